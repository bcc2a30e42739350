//! Telling when the iterates stand still, run away or go in circles.

use crate::linalg::vector::max_norm;

/// For how many iterations they may stand still, or linger far out.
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

/// What the objective has done since the error last fell to a new low.
///
/// The filter forgets its entries when `μ` changes, so it cannot stop a cycle round a jump in the functions.
pub struct Circling {
    least_error: f64,
    iterations: usize,
    /// The sum of the objective's changes, its range, and its last value.
    travelled: f64,
    range: (f64, f64),
    objective: f64,
}

impl Circling {
    pub fn new(least_error: f64, objective: f64) -> Self {
        Self { least_error, iterations: 0, travelled: 0.0, range: (objective, objective), objective }
    }

    /// Whether the objective has crossed the same range 50 times in 500 iterations or more. A slow descent does not.
    pub fn shows_in(&mut self, error: f64, objective: f64) -> bool {
        if error < 0.9 * self.least_error {
            *self = Self::new(error, objective);
        }
        self.iterations += 1;
        self.travelled += (objective - std::mem::replace(&mut self.objective, objective)).abs();
        self.range = (self.range.0.min(objective), self.range.1.max(objective));
        self.iterations >= 500 && self.travelled > 50.0 * (self.range.1 - self.range.0)
    }
}
