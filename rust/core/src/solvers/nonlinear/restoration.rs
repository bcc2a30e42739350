//! The restoration phase: when the line search is stuck, lower the infeasibility alone.
//!
//! It minimises `½‖c(x) − s‖² + μ·barrier` by damped Newton steps. With `y = s − c(x)` and `γ = 1` these come from
//! the main iteration's own system, so no larger problem is built or analysed.

use std::iter::zip;

use super::Solver;
use super::form::{Direction, Iterate, Primal};
use super::newton::Curvature;
use crate::Result;
use crate::linalg::vector::{axpy, dot, max_norm, norm};
use crate::run::Status;

/// A relative fall of the squared residual that is too small to count as progress.
const FLAT: f64 = 1e-9;

/// How often a stationary point of the infeasibility is probed for a way down.
const PROBES: usize = 6;

/// After this many relapses, a phase must go well beyond the earlier ones.
const MOST_RELAPSES: usize = 8;

/// The least infeasibility at which a phase has ended, and how often one began above that.
///
/// The filter forgets its entries when `μ` changes, so the main iteration can undo a phase again and again.
pub struct Relapses {
    least: f64,
    count: usize,
}

impl Relapses {
    pub const NONE: Self = Self { least: f64::INFINITY, count: 0 };

    /// The infeasibility that a phase which begins at `theta` must get below, whatever else it must do.
    fn begin(&mut self, theta: f64) -> f64 {
        self.count += usize::from(theta > self.least);
        if self.count > MOST_RELAPSES { 0.1 * self.least } else { f64::INFINITY }
    }
}

fn half_square(primal: &Primal) -> f64 {
    0.5 * dot(&primal.residual, &primal.residual)
}

impl Solver<'_, '_, '_> {
    /// Returns to the main iteration at a less infeasible point that the filter admits, or says why the solve ends.
    pub(super) fn restore(&mut self) -> Result<Option<Status>> {
        self.run.log(|| "restoring feasibility".into());
        let start = self.merit(&self.iterate.primal);
        self.filter.add(start);
        let goal = self.relapses.begin(start.theta);
        let sides = self.form.sides.len().max(1) as f64;
        // The barrier's share of the function, and the Levenberg–Marquardt damping.
        let (mut share, mut damping) = (0.1f64, 1e-4);
        let mu = share * half_square(&self.iterate.primal) / sides;
        self.iterate.z = self.iterate.primal.distances.iter().map(|distance| mu / distance).collect();
        // Gauss–Newton steps serve while the residual falls fast, as it does toward zero (Fletcher and Xu, 1987).
        let mut falls_fast = true;
        for steps in 1.. {
            let before = half_square(&self.iterate.primal);
            let gain = self
                .restoration_step(share * before / sides, &mut damping, falls_fast)?
                .map(|fall| fall / before);
            falls_fast = half_square(&self.iterate.primal) < 0.8 * before;
            let merit = self.merit(&self.iterate.primal);
            // A short phase goes well inside the filter; a long one hands back as soon as it may.
            let required = if steps < 5 { 0.1 } else { 0.9 };
            if merit.theta <= goal.min(required * start.theta) && self.filter.admits(merit) {
                break;
            }
            let centred = gain.is_none_or(|gain| gain <= FLAT.max(0.1 * share));
            let flat = centred
                && (share <= FLAT || self.form.sides.is_empty())
                && gain.is_none_or(|gain| gain <= FLAT);
            if centred {
                share = (0.1 * share).min(share.powf(1.5)).max(0.1 * FLAT);
            }
            let candidate = self.measure(None);
            let residuals = candidate.residuals;
            if residuals.feasibility <= self.run.options.tolerance
                && (flat || merit.theta <= 1e-3 * start.theta)
            {
                self.filter.clear();
                break;
            }
            if let Some(status) = self.report(&candidate)? {
                return Ok(Some(status));
            }
            if flat {
                if !self.leave_plateau()? {
                    let infeasible = residuals.feasibility > 100.0 * self.run.options.tolerance;
                    return Ok(Some(if infeasible { Status::LocallyInfeasible } else { Status::Stalled }));
                }
                share = 1e-3;
            }
        }
        self.relapses.least = self.relapses.least.min(self.iterate.primal.infeasibility());
        self.recentre(self.barrier.mu.max(max_norm(&self.iterate.primal.residual).min(1.0)))?;
        Ok(None)
    }

    /// Takes one step, and returns the fall that its model predicted, or `None` if there is no way down.
    fn restoration_step(&mut self, mu: f64, damping: &mut f64, gauss_newton: bool) -> Result<Option<f64>> {
        self.iterate.y = self.iterate.primal.residual.iter().map(|r| -r).collect();
        let hessian = if gauss_newton { None } else { self.exact_hessian(0.0)? };
        let (form, iterate) = (&self.form, &self.iterate);
        let mut gradient = form.lagrangian_gradient(&iterate.slopes, 0.0, &iterate.y);
        form.add_barrier_gradient(mu, &iterate.primal, &mut gradient);
        let mut stiffness = form.stiffness(iterate);
        let weight = *damping * norm(&iterate.primal.residual);
        zip(&mut stiffness[..form.n], &iterate.primal.w)
            .for_each(|(stiffness, x)| *stiffness += weight / (1.0 + x * x));
        let curvature = hessian.as_ref().map_or(Curvature::None, Curvature::Exact);
        self.newton.load(form, &iterate.slopes.jacobian, curvature, stiffness.clone(), self.run)?;
        self.newton.softness = 1.0;
        if hessian.is_some() && !self.newton.is_convex(form) {
            self.newton.load(form, &iterate.slopes.jacobian, Curvature::None, stiffness, self.run)?;
            self.newton.softness = 1.0;
        }
        self.run.counts.newton_steps += 1;
        let Some(direction) = self.newton.step(form, &gradient, &vec![0.0; iterate.y.len()], self.run)?
        else {
            return Ok(None);
        };

        let (slope, reach) = (dot(&gradient, &direction.w), self.reach(&direction.w));
        let (square, barrier) = (half_square(&iterate.primal), form.barrier(&iterate.primal));
        let longest = form.longest_step(&iterate.primal, &direction.w, 0.99).min(10.0 / reach);
        let mut alpha = longest;
        while -alpha * slope > 1e-14 * square && self.run.poll()?.is_none() {
            let falls = |solver: &Self, trial: &Primal| {
                half_square(trial) - square + mu * (solver.form.barrier(trial) - barrier)
                    <= 1e-4 * alpha * slope
            };
            let mut trial = self.trial(alpha, &direction.w)?;
            if let Some(rejected) = trial.take_if(|trial| !falls(self, trial)) {
                trial = self.bent(&rejected, alpha, &direction.w)?.filter(|trial| falls(self, trial));
            }
            if let Some(mut trial) = trial
                && self.evaluate_objective(&mut trial)?
                && let Some(slopes) = self.slopes_at(&trial)?
            {
                *damping =
                    (*damping * if alpha == longest { 0.2 } else { 2.0 * longest / alpha }).clamp(1e-12, 1e6);
                self.move_to(trial, slopes, &direction.w, mu);
                return Ok(Some(-slope));
            }
            alpha *= 0.5;
        }
        Ok(None)
    }

    /// The step `α·dw` with a correction for what the rows did beyond their linear model, to follow curved valleys.
    fn bent(&mut self, rejected: &Primal, alpha: f64, dw: &[f64]) -> Result<Option<Primal>> {
        let (form, Iterate { primal, slopes, .. }) = (&self.form, &self.iterate);
        let excess: Vec<f64> = (0..form.rows.len())
            .map(|i| {
                form.rows[i] * (rejected.rows[i] - primal.rows[i] - alpha * slopes.jacobian.row_dot(i, dw))
            })
            .collect();
        let Some(Direction { w: mut bent, .. }) = self.newton.solve(form, &vec![0.0; dw.len()], &excess)
        else {
            return Ok(None);
        };
        if self.reach(&bent) > alpha * self.reach(dw) {
            return Ok(None);
        }
        axpy(alpha, dw, &mut bent);
        self.trial(self.form.longest_step(&self.iterate.primal, &bent, 0.99), &bent)
    }

    /// Looks for less infeasible points round a stationary one, such as the centre of a circle that `x` must lie
    /// on: along negative curvature, and then at random. Returns whether it moved to one.
    fn leave_plateau(&mut self) -> Result<bool> {
        let square = half_square(&self.iterate.primal);
        let mut bend = None;
        if let Some(hessian) = self.exact_hessian(0.0)? {
            bend = self.negative_curvature(&hessian, 1.0)?;
        }
        for _ in 0..PROBES {
            let mut dw = bend.take().unwrap_or_else(|| self.random_direction(self.form.n));
            for _ in 0..2 {
                // Entries that are held at a bound stay there.
                let mut open = dw.clone();
                for (side, distance) in zip(&self.form.sides, &self.iterate.primal.distances) {
                    open[side.index] = side.sign * (side.sign * open[side.index]).max(-0.9 * distance);
                }
                for alpha in [1.0, 0.1, 0.01] {
                    if let Some(mut trial) = self.trial(alpha, &open)?
                        && half_square(&trial) < (1.0 - 1e3 * FLAT) * square
                        && self.evaluate_objective(&mut trial)?
                        && let Some(slopes) = self.slopes_at(&trial)?
                    {
                        (self.iterate.primal, self.iterate.slopes) = (trial, slopes);
                        return Ok(true);
                    }
                }
                dw.iter_mut().for_each(|dw| *dw = -*dw);
            }
        }
        Ok(false)
    }
}
