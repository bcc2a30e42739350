//! The choice of the barrier parameter (Nocedal, Wächter and Waltz, SIAM J. Optim. 19 (2009), 1674–1693).
//!
//! `μ` is chosen afresh at each iteration for as long as the error of the optimality conditions falls. When it
//! does not, `μ` is held until its barrier problem is solved, which is the method that is known to converge.

use std::collections::VecDeque;
use std::iter::zip;

use super::form::{Form, Iterate, fraction_to_boundary, multiplier_changes};
use crate::linalg::vector::{dot, max_norm};

/// The error must fall below the largest of this many earlier ones.
const REMEMBERED: usize = 4;

/// The mean squares of the dual and primal residuals and of the complementarity products.
#[derive(Clone, Copy)]
pub struct Errors {
    dual: f64,
    primal: f64,
    products: f64,
    /// The largest residual, with the dual ones relative to large multipliers.
    largest: f64,
    multiplier_scale: f64,
}

impl Errors {
    /// `gradient` is that of the Lagrangian without the sides.
    pub fn new(form: &Form, iterate: &Iterate, gradient: &[f64]) -> Self {
        let mut dual = gradient.to_vec();
        form.add_forces(-1.0, &iterate.z, &mut dual);
        let products: Vec<f64> =
            zip(&iterate.z, &iterate.primal.distances).map(|(z, distance)| z * distance).collect();
        let mean_square = |values: &[f64]| dot(values, values) / values.len().max(1) as f64;
        let multipliers: f64 = iterate.y.iter().chain(&iterate.z).map(|multiplier| multiplier.abs()).sum();
        let multiplier_scale =
            (multipliers / (100 * (iterate.y.len() + iterate.z.len())).max(1) as f64).max(1.0);
        Self {
            dual: mean_square(&dual),
            primal: mean_square(&iterate.primal.residual),
            products: mean_square(&products),
            largest: (max_norm(&dual) / multiplier_scale).max(max_norm(&iterate.primal.residual)),
            multiplier_scale,
        }
    }

    fn total(&self) -> f64 {
        self.dual + self.primal + self.products
    }
}

pub struct Barrier {
    pub mu: f64,
    adaptive: bool,
    largest: f64,
    smallest: f64,
    references: VecDeque<f64>,
}

impl Barrier {
    pub fn new(mu: f64) -> Self {
        Self { mu, adaptive: true, largest: 1e3 * mu.max(1.0), smallest: 0.0, references: VecDeque::new() }
    }

    pub fn is_adaptive(&self) -> bool {
        self.adaptive
    }

    /// The fraction of the way to the boundary that a step may go.
    pub fn tau(&self) -> f64 {
        (1.0 - self.mu).clamp(0.99, 1.0 - 1e-8)
    }

    /// Holds `μ` near the iterate's complementarity, and returns whether it was adaptive.
    pub fn hold(&mut self, iterate: &Iterate) -> bool {
        let adaptive = std::mem::replace(&mut self.adaptive, false);
        if adaptive {
            self.mu = (0.8 * iterate.complementarity()).min(self.largest).max(self.smallest);
        }
        adaptive
    }

    /// Picks the mode for this iteration, and lowers a held `μ` whose barrier problem is solved.
    pub fn review(&mut self, iterate: &Iterate, errors: &Errors, smallest: f64) {
        self.smallest = smallest;
        let progress = self.references.len() < REMEMBERED
            || self.references.iter().any(|&reference| errors.total() <= 0.9999 * reference);
        if progress {
            self.adaptive = true;
            if self.references.len() == REMEMBERED {
                self.references.pop_front();
            }
            self.references.push_back(errors.total());
        } else if !self.hold(iterate) {
            while self.mu > smallest && self.is_solved(iterate, errors) {
                self.lower();
            }
        }
    }

    /// Takes a held `μ` one stage down, and returns whether it could go lower.
    pub fn lower(&mut self) -> bool {
        let before = self.mu;
        self.mu = (0.2 * before).min(before.powf(1.5)).max(self.smallest.min(before));
        self.mu < before
    }

    fn is_solved(&self, iterate: &Iterate, errors: &Errors) -> bool {
        let off_centre =
            zip(&iterate.z, &iterate.primal.distances).map(|(z, distance)| (z * distance - self.mu).abs());
        errors.largest.max(off_centre.fold(0.0, f64::max) / errors.multiplier_scale) <= 10.0 * self.mu
    }

    /// Takes the `μ` for which the step `affine + μ·centring` leaves the least error in the linearised conditions.
    pub fn choose(
        &mut self,
        form: &Form,
        iterate: &Iterate,
        errors: &Errors,
        affine: &[f64],
        centring: &[f64],
        convex: bool,
    ) {
        let (affine, centring) = (form.distance_changes(affine), form.distance_changes(centring));
        let (distances, z) = (&iterate.primal.distances, &iterate.z);
        let quality = |log_mu: f64| {
            let mu = log_mu.exp();
            let changes: Vec<f64> =
                zip(&affine, &centring).map(|(affine, centring)| affine + mu * centring).collect();
            let dz = multiplier_changes(iterate, &changes, mu);
            let tau = (1.0 - mu).max(0.99);
            let (primal, dual) =
                (fraction_to_boundary(distances, &changes, tau), fraction_to_boundary(z, &dz, tau));
            let products =
                (0..z.len()).map(|k| ((distances[k] + primal * changes[k]) * (z[k] + dual * dz[k])).powi(2));
            (1.0 - dual).powi(2) * errors.dual
                + (1.0 - primal).powi(2) * errors.primal
                + products.sum::<f64>() / z.len() as f64
        };
        let mean = iterate.complementarity();
        // A shifted Hessian does not remove the dual error as the model supposes, so there μ falls slowly.
        let guard = if convex { 0.0 } else { 0.2 * mean };
        let within = |mu: f64| mu.min(self.largest).max(self.smallest).max(guard).ln();
        let (low, middle, high) = (within(1e-6 * mean), within(mean), within(100.0 * mean));
        let (low, high) =
            if quality(middle - 0.01) <= quality(middle) { (low, middle) } else { (middle, high) };
        self.mu = golden_section(low, high, quality).exp();
    }
}

/// An approximate minimiser of `function` between `low` and `high`.
fn golden_section(mut low: f64, mut high: f64, function: impl Fn(f64) -> f64) -> f64 {
    const RATIO: f64 = 0.381_966_011_250_105;
    let at = |point: f64| (point, function(point));
    let (mut left, mut right) = (at(low + RATIO * (high - low)), at(high - RATIO * (high - low)));
    while high - low > 0.5 {
        if left.1 <= right.1 {
            (high, right) = (right.0, left);
            left = at(low + RATIO * (high - low));
        } else {
            (low, left) = (left.0, right);
            right = at(high - RATIO * (high - low));
        }
    }
    if left.1 <= right.1 { left.0 } else { right.0 }
}
