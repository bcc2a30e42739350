//! Telling when the iterates stand still or run away.

use crate::linalg::vector::max_norm;

/// How many iterations either may go on.
const PATIENCE: usize = 30;

/// The error and the objective when one of them last changed by a margin, and the iterations since.
#[derive(Default)]
pub struct Progress {
    mark: Option<(f64, f64)>,
    idle: usize,
}

impl Progress {
    pub fn note(&mut self, error: f64, objective: f64, margin: f64) {
        self.idle += 1;
        if self.mark.is_none_or(|mark| error < 0.9 * mark.0 || (objective - mark.1).abs() > margin) {
            *self = Self { mark: Some((error, objective)), idle: 0 };
        }
    }

    pub fn is_exhausted(&self) -> bool {
        self.idle >= PATIENCE
    }

    pub fn renew(&mut self) {
        self.idle = 0;
    }
}

pub struct Divergence {
    first_size: f64,
    far_iterations: usize,
}

impl Divergence {
    pub fn new(start: &[f64]) -> Self {
        Self { first_size: 1.0 + max_norm(start), far_iterations: 0 }
    }

    /// Whether the variables passed 10²⁰ times their first size, or linger beyond 10¹², where rounding slows them.
    pub fn shows_in(&mut self, x: &[f64]) -> bool {
        let growth = max_norm(x) / self.first_size;
        self.far_iterations += usize::from(growth > 1e12);
        growth > 1e20 || self.far_iterations > PATIENCE
    }
}
