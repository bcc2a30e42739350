//! Leaving saddle points and maxima along negative curvature.

use std::iter::zip;

use super::Solver;
use super::form::Primal;
use super::newton::Curvature;
use crate::Result;
use crate::linalg::vector::{dot, max_norm};
use crate::sparse::Sparse;

/// Negative curvature within this share of the variables' own curvature is taken for rounding.
const NEGLIGIBLE: f64 = 1e-7;

/// With multipliers that are not unique, a minimum can show negative curvature. One that draws the iteration
/// back this many times is accepted.
const MOST_RETURNS: i32 = 3;

/// The objective at the last stationary point that was left, and how often the iteration came back to it.
#[derive(Clone, Copy)]
pub struct Saddle {
    objective: f64,
    returns: i32,
}

impl Solver<'_, '_, '_> {
    /// At a point that meets the first-order conditions: moves on if the Lagrangian falls along some direction that
    /// keeps to the rows, and returns whether it did.
    pub(super) fn leave_saddle(&mut self, mut hessian: Option<Sparse>) -> Result<bool> {
        if !self.functions.has_objective() {
            return Ok(false);
        }
        if hessian.is_none() {
            let (x, y) = (&self.iterate.primal.w[..self.form.n], self.form.unscaled(&self.iterate.y));
            hessian = self.functions.estimated_hessian(x, &self.iterate.slopes, &y)?;
        }
        let Some(hessian) = &hessian else { return Ok(false) };
        let objective = self.form.objective * self.iterate.primal.objective;
        let noticeable = self.run.options.tolerance * self.gap_scale();
        let revisited = self.saddle.filter(|saddle| objective > saddle.objective - 10.0 * noticeable);
        let returns = revisited.map_or(0, |saddle| saddle.returns + 1);
        if returns >= MOST_RETURNS {
            return Ok(false);
        }
        let Some(mut dw) = self.negative_curvature(hessian, 0.0)? else { return Ok(false) };
        let curvature = self.newton.curvature_along(&dw);
        let lagrangian = |solver: &Self, primal: &Primal| {
            solver.form.objective * primal.objective - dot(&solver.iterate.y, &primal.residual)
        };
        for _ in 0..2 {
            let mut alpha =
                self.form.longest_step(&self.iterate.primal, &dw, 0.9) * 0.5 * 0.2f64.powi(returns);
            while -0.5 * alpha * alpha * curvature > noticeable {
                let fall = -0.1 * alpha * alpha * curvature;
                if let Some(mut trial) = self.trial(alpha, &dw)?
                    && self.evaluate_objective(&mut trial)?
                    && lagrangian(self, &trial) <= lagrangian(self, &self.iterate.primal) - fall
                    && let Some(slopes) = self.slopes_at(&trial)?
                {
                    self.run.log(|| "leaving a saddle point along negative curvature".into());
                    (self.iterate.primal, self.iterate.slopes) = (trial, slopes);
                    self.saddle = Some(Saddle { objective, returns });
                    self.judge.discredit_best();
                    self.restart_barrier(0.01 * fall / self.form.sides.len().max(1) as f64);
                    return Ok(true);
                }
                alpha *= 0.25;
            }
            dw.iter_mut().for_each(|dw| *dw = -*dw);
        }
        Ok(false)
    }

    /// A direction of unit reach along which `W + Σ` is negative and the rows stay as they are, if there is one.
    ///
    /// The inertia tells whether there is. Bisection then finds a shift just beyond the lowest eigenvalue, with
    /// which inverse iteration converges in a few steps.
    pub(super) fn negative_curvature(&mut self, hessian: &Sparse, softness: f64) -> Result<Option<Vec<f64>>> {
        let (form, newton) = (&self.form, &mut self.newton);
        newton.load(
            form,
            &self.iterate.slopes.jacobian,
            Curvature::Exact(hessian),
            form.net_stiffness(&self.iterate),
            self.run,
        )?;
        // The shift is the same for all variables, so each gets the rest of its allowance as stiffness.
        let sizes = newton.curvature_sizes();
        let mut low = NEGLIGIBLE * sizes.iter().copied().fold(f64::INFINITY, f64::min);
        zip(&mut newton.stiffness, sizes).for_each(|(stiffness, size)| *stiffness += NEGLIGIBLE * size - low);
        (newton.shift, newton.softness) = (low, softness);
        if low == 0.0 || newton.is_convex(form) {
            return Ok(None);
        }
        // No eigenvalue exceeds n times the largest entry. The time limit must not cut this search short, or a
        // saddle point would pass as optimal.
        let mut high = 2.0 * form.n as f64 * newton.largest_curvature();
        while high > 1.1 * low {
            self.run.poll()?;
            newton.shift = low.sqrt() * high.sqrt();
            *if newton.is_convex(form) { &mut high } else { &mut low } = newton.shift;
        }
        newton.shift = 1.01 * high;
        if !newton.is_convex(form) {
            return Ok(None);
        }
        let (mut dw, zeros) =
            (self.random_direction(self.form.bounds.len()), vec![0.0; self.form.rows.len()]);
        for _ in 0..12 {
            let Some(direction) = self.newton.solve(&self.form, &dw, &zeros) else { return Ok(None) };
            let size = self.reach(&direction.w);
            dw = direction.w.into_iter().map(|dw| dw / size).collect();
        }
        Ok((max_norm(&dw).is_finite() && self.newton.curvature_along(&dw) < 0.0).then_some(dw))
    }

    /// A seeded direction in the first `count` entries of `w`, each moving by up to its size.
    pub(super) fn random_direction(&mut self, count: usize) -> Vec<f64> {
        let entry = |(index, w): (usize, &f64)| {
            let moves = index < count && !self.form.is_fixed(index);
            if moves { (2.0 * self.random.f64() - 1.0) * (1.0 + w.abs()) } else { 0.0 }
        };
        self.iterate.primal.w.iter().enumerate().map(entry).collect()
    }
}
