//! What the loop needs from a constraint `A·x − b = s ∈ K` with multiplier `z ∈ K`.
//!
//! Every cone eliminates its own `ds` and `dz`, which leaves one Newton system in `(dx, −dy)`, with `y` the
//! multipliers of the rows. Its vectors have an entry for each variable and then one for each row.

use crate::linalg::Breakdown;
use crate::run::Duals;

/// Step lengths for `(x, s)` and for the multipliers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Steps {
    pub primal: f64,
    pub dual: f64,
}

impl Steps {
    pub const UNLIMITED: Self = Self { primal: f64::INFINITY, dual: f64::INFINITY };

    pub fn min(self, other: Self) -> Self {
        Self { primal: self.primal.min(other.primal), dual: self.dual.min(other.dual) }
    }

    pub fn shorter(self) -> f64 {
        self.primal.min(self.dual)
    }

    /// This fraction of the steps, but no more than the full Newton step.
    pub fn damped(self, fraction: f64) -> Self {
        Self { primal: (fraction * self.primal).min(1.0), dual: (fraction * self.dual).min(1.0) }
    }
}

/// The products `s∘z` that a direction aims at.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    /// Zero: the predictor.
    Affine,
    /// `μ·e − weight·ds∘dz`, with `ds` and `dz` from the last direction (Mehrotra, 1992).
    Corrected { mu: f64, weight: f64 },
}

/// What a cone adds to the measures of an iterate.
#[derive(Clone, Copy, Debug, Default)]
pub struct ConeMeasures {
    /// The size of `A·x − b − s`.
    pub violation: f64,
    /// `⟨b, z⟩`, its share of the dual objective.
    pub support: f64,
    /// `⟨s, z⟩`.
    pub complementarity: f64,
}

pub trait Cone {
    /// `⟨e, e⟩`: on the central path `⟨s, z⟩ = degree·μ`.
    fn degree(&self) -> usize;

    /// Updates the residual at `x`, and adds `Aᵀ·z` to `force`.
    fn measure(&mut self, x: &[f64], force: &mut [f64]) -> ConeMeasures;

    /// Adds the cone's part of the Newton system's right-hand side.
    fn add_rhs(&mut self, target: Target, rhs: &mut [f64]);

    /// Finds `ds` and `dz` from the system's solution, and returns the longest steps that stay in the cone.
    fn recover(&mut self, solution: &[f64]) -> Result<Steps, Breakdown>;

    /// `⟨s, z⟩` after these steps.
    fn complementarity_after(&self, steps: Steps) -> f64;

    fn advance(&mut self, steps: Steps);

    fn write_duals(&self, duals: &mut Duals);
}

/// No constraint.
impl Cone for () {
    fn degree(&self) -> usize {
        0
    }

    fn measure(&mut self, _: &[f64], _: &mut [f64]) -> ConeMeasures {
        ConeMeasures::default()
    }

    fn add_rhs(&mut self, _: Target, _: &mut [f64]) {}

    fn recover(&mut self, _: &[f64]) -> Result<Steps, Breakdown> {
        Ok(Steps::UNLIMITED)
    }

    fn complementarity_after(&self, _: Steps) -> f64 {
        0.0
    }

    fn advance(&mut self, _: Steps) {}

    fn write_duals(&self, _: &mut Duals) {}
}
