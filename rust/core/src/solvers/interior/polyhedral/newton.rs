//! The Newton system of a linear or quadratic program, and the weights of its proximal terms.
//!
//! Each direction is one step of the proximal method of multipliers about the iterate (Friedlander and Orban,
//! 2012; Schwan, Jiang, Kuhn and Jones, 2023). The terms `ρ·dx` and `δ·dy` make the matrix quasi-definite, but
//! stay behind in the residuals, so they are kept as light as the factorisation bears.

use crate::linalg::Breakdown;
use crate::linalg::kkt::{Errors, Kkt, Refinement, Regularisation, System};
use crate::linalg::vector::max_norm;
use crate::solvers::interior::path::Iterate;

const FIRST_WEIGHT: f64 = 1e-10;
const LEAST_WEIGHT: f64 = 1e-18;
/// The weights that an inaccurate solve may raise them to, and that a failed one may.
const HEAVY_WEIGHT: f64 = 1e-8;
const HEAVIEST_WEIGHT: f64 = 1e-4;
/// After this many retries an inaccurate direction is taken as it is; after the second number the solve ends.
const RETRIES: (usize, usize) = (8, 12);

/// A quantity for the variables and stationarity, and its counterpart for the multipliers and the rows.
type Pair = (f64, f64);

pub struct Newton<'a> {
    kkt: &'a mut Kkt,
    diagonal: Vec<f64>,
    /// `ρ` and `δ` for variables and multipliers of equal size, and as last factored.
    weights: Pair,
    factored: Pair,
    /// The errors that a direction may have.
    allowed: Pair,
    /// The last checked direction needed refinement.
    careful: bool,
    retries: usize,
}

impl<'a> Newton<'a> {
    pub fn new(kkt: &'a mut Kkt, order: usize) -> Self {
        let weights = (FIRST_WEIGHT, FIRST_WEIGHT);
        Self {
            kkt,
            diagonal: vec![0.0; order],
            weights,
            factored: weights,
            allowed: (0.0, 0.0),
            careful: false,
            retries: 0,
        }
    }

    pub fn factor(
        &mut self,
        iterate: &mut Iterate<()>,
        (primal_size, dual_size): Pair,
    ) -> Result<(), Breakdown> {
        let (problem, measures, balance) =
            (iterate.problem, iterate.measures, (dual_size / primal_size).sqrt());
        self.factored = (self.weights.0 * balance, self.weights.1 / balance);
        // An error is harmless next to the present residual, to rounding, or to what it does to the gap.
        let harmless = |residual: f64, rounding: f64, partner: f64| {
            (0.01 * residual).max(rounding).max(1e-3 * measures.mu / partner)
        };
        // Each row is judged by its own terms, so one variable that has drifted far out excuses few of them.
        let rounding_in_rows = (1e-13 * primal_size).min(1e-11).max(1e-16 * primal_size);
        self.allowed = (
            harmless(measures.stationarity, 1e-13 * dual_size, primal_size),
            harmless(measures.violation, rounding_in_rows, dual_size),
        );
        iterate.scalars.scale(self.factored.0, self.factored.1, &mut self.diagonal);
        self.kkt.factor(
            System { p: &problem.h, b: &problem.b, diagonal: &self.diagonal },
            Regularisation::default(),
        )
    }

    /// Solves, and refines only if the last checked direction needed it.
    pub fn solve_like_the_last(&mut self, iterate: &mut Iterate<()>) {
        self.kkt.substitute(&iterate.rhs, &mut iterate.direction);
        if self.careful {
            self.refine(iterate, 3);
        }
    }

    /// Solves with refinement. Fails if heavier terms could mend the error, and lightens those that hold a residual up.
    pub fn solve_and_check(&mut self, iterate: &mut Iterate<()>) -> Result<(), Breakdown> {
        self.kkt.substitute(&iterate.rhs, &mut iterate.direction);
        let Errors { unrefined, refined: error } = self.refine(iterate, 6);
        self.careful = unrefined > 10.0;
        let mendable = self.weights.0.min(self.weights.1) < HEAVY_WEIGHT && self.retries < RETRIES.0;
        if !error.is_finite() || (error > 1e3 && mendable) {
            return Err(Breakdown);
        }
        if error <= 10.0 {
            let (dx, dy) = iterate.direction.split_at(iterate.x.len());
            let lightened = |weight: f64, left_behind: f64| {
                if left_behind > 10.0 { (0.1 * weight).max(LEAST_WEIGHT) } else { weight }
            };
            self.weights = (
                lightened(self.weights.0, self.factored.0 * max_norm(dx) / self.allowed.0),
                lightened(self.weights.1, self.factored.1 * max_norm(dy) / self.allowed.1),
            );
        }
        Ok(())
    }

    /// Makes the terms heavier after a breakdown, and says whether to try again.
    pub fn stiffen(&mut self) -> bool {
        self.retries += 1;
        let cap = if self.retries > RETRIES.0 { HEAVIEST_WEIGHT } else { HEAVY_WEIGHT };
        self.weights = ((100.0 * self.weights.0).min(cap), (100.0 * self.weights.1).min(cap));
        self.retries <= RETRIES.1
    }

    /// The direction's error before and after refinement, as multiples of what is allowed.
    fn refine(&mut self, iterate: &mut Iterate<()>, steps: usize) -> Errors {
        let (problem, allowed, refinement) =
            (iterate.problem, self.allowed, Refinement { tolerance: 1.0, steps });
        let system = System { p: &problem.h, b: &problem.b, diagonal: &self.diagonal };
        self.kkt.refine(system, &iterate.rhs, &mut iterate.direction, refinement, |residual| {
            let (top, bottom) = residual.split_at(problem.nvar());
            (max_norm(top) / allowed.0).max(max_norm(bottom) / allowed.1)
        })
    }
}
