//! A remedy for a start whose multipliers are far too small.
//!
//! In a quadratic program `H` takes up most of the gradient in the least-squares estimate of the multipliers.
//! Where rows are nearly dependent, as differences along a grid are, the true ones are larger by orders of
//! magnitude, and an infeasible method that starts below the solution creeps up to it in short steps. A start that
//! is always larger costs other problems iterations, so the multipliers are raised once the creeping shows.

use std::iter::zip;

use crate::solvers::interior::cone::Steps;
use crate::solvers::interior::path::Iterate;

const MOST_LIFTS: usize = 3;
const SHORT_STEP: f64 = 0.5;
/// Each product `s·z` is raised to this multiple of `μ`.
const HEIGHT: f64 = 100.0;

pub struct Lift {
    left: usize,
    after_short_step: bool,
}

impl Lift {
    pub fn new(wanted: bool) -> Self {
        Self { left: if wanted { MOST_LIFTS } else { 0 }, after_short_step: false }
    }

    pub fn note(&mut self, steps: Steps) {
        self.after_short_step = steps.primal < SHORT_STEP;
    }

    /// Raises the multipliers if the last step was short, and the violation is worth more than the
    /// complementarity, so that the dual objective lies above the primal one.
    pub fn apply_if_creeping(&mut self, iterate: &mut Iterate<()>, primal_size: f64) {
        let measures = iterate.measures;
        let creeping = std::mem::take(&mut self.after_short_step)
            && measures.violation > 1e-6 * primal_size
            && measures.dual_objective > measures.objective;
        if creeping && self.left > 0 {
            self.left -= 1;
            zip(&mut iterate.scalars.z, &iterate.scalars.s)
                .for_each(|(z, s)| *z = z.max(HEIGHT * measures.mu / s));
            iterate.measure();
        }
    }
}
