//! A primal-dual interior-point method with a filter line search, for models with callbacks.
//!
//! It follows Wächter and Biegler, Math. Program. 106 (2006), 25–57, with an adaptive barrier parameter, a
//! least-squares restoration phase, and steps along negative curvature at saddle points.

mod barrier;
mod curvature;
mod differences;
mod filter;
mod form;
mod functions;
mod krylov;
mod matrices;
mod newton;
mod progress;
mod quasi_newton;
mod restoration;
mod search;
mod start;
mod verify;

use std::iter::zip;

use barrier::{Barrier, Errors};
use curvature::Saddle;
use differences::Order;
use filter::Filter;
use form::{Direction, Form, Iterate};
pub use functions::Functions;
use newton::{Curvature, Newton};
use progress::{Circling, Divergence, Progress};
use quasi_newton::QuasiNewton;
use restoration::Relapses;
pub use start::first_point;

use crate::Result;
use crate::certify::nonlinear::{Candidate, Judge, Sample};
use crate::linalg::vector::max_norm;
use crate::run::{Iteration, Point, Run, Status};
use crate::sparse::Sparse;

const DEFAULT_ITERATIONS: usize = 3000;

const MOST_SHORT_STEPS: usize = 10;

/// A scaled multiplier beyond this size says that the linearised rows can hardly be met.
const EXPLODED: f64 = 1e10;

/// One beyond this size, at a point that meets the rows, says that they leave no interior.
const SQUEEZED: f64 = 1e6;

/// The error below which first-order differences no longer tell the way.
const NEEDS_ACCURACY: f64 = 1e-3;

/// Iterates until `judge` accepts a point or there is a reason to stop. The judge holds the best point.
///
/// The status is a claim: `Unbounded` only says that the iterates diverge.
pub fn solve<'a>(
    functions: &mut Functions<'a>,
    judge: &mut Judge<'a>,
    start: &Point,
    run: &mut Run,
) -> Result<Status> {
    let (form, iterate) = start::begin(functions, judge, start, run.options)?;
    let approximation = (!functions.has_exact_hessian()).then(|| QuasiNewton::new(form.n));
    let mut solver = Solver {
        newton: Newton::new(&form, approximation.as_ref().map_or(0, QuasiNewton::rank)),
        barrier: Barrier::new(0.1 * iterate.complementarity().min(1.0)),
        filter: Filter::new(iterate.primal.infeasibility()),
        random: fastrand::Rng::with_seed(run.options.seed as u64),
        saddle: None,
        relapses: Relapses::NONE,
        trials: 0,
        short_steps: 0,
        has_widened: false,
        progress: Progress::default(),
        approximation,
        form,
        iterate,
        functions,
        judge,
        run,
    };
    if !start.has_duals() {
        solver.estimate_multipliers()?;
    }
    solver.iterate()
}

struct Solver<'s, 'a, 'r> {
    functions: &'s mut Functions<'a>,
    judge: &'s mut Judge<'a>,
    run: &'s mut Run<'r>,
    form: Form,
    iterate: Iterate,
    newton: Newton,
    barrier: Barrier,
    filter: Filter,
    approximation: Option<QuasiNewton>,
    random: fastrand::Rng,
    saddle: Option<Saddle>,
    relapses: Relapses,
    progress: Progress,
    /// Trial points since the last record.
    trials: usize,
    /// How many of the latest steps were cut to a small part of their length.
    short_steps: usize,
    has_widened: bool,
}

impl Solver<'_, '_, '_> {
    fn iterate(&mut self) -> Result<Status> {
        let mut divergence = Divergence::new(&self.iterate.primal.w[..self.form.n]);
        let mut circling = Circling::new(f64::INFINITY, self.iterate.primal.objective);
        loop {
            let mut hessian = self.exact_hessian(1.0)?;
            let candidate = self.measure_accurately(hessian.as_ref())?;
            let limit = self.report(&candidate)?;
            let stationary = self.judge.accepts(&candidate.residuals);
            if stationary && !self.leave_saddle(hessian.take())? {
                return Ok(Status::Optimal);
            }
            if let Some(status) = limit {
                return Ok(status);
            }
            if stationary {
                circling = Circling::new(f64::INFINITY, self.iterate.primal.objective);
                continue;
            }
            if divergence.shows_in(&candidate.point.x) {
                return Ok(Status::Unbounded);
            }
            if circling.shows_in(candidate.residuals.worst(), candidate.objective) {
                return Ok(Status::Stalled);
            }
            let infeasible = candidate.residuals.feasibility > self.run.options.tolerance
                || !self.meets_rows(&self.iterate.primal, 1e-6);
            let moved = !self.is_stuck(&candidate, infeasible) && self.step(hessian.as_ref())?;
            if !moved && let Some(status) = self.recover(infeasible)? {
                return Ok(status);
            }
        }
    }

    /// Whether another Newton step is not worth trying: nothing has changed for long, the steps toward the rows
    /// creep, or the multipliers explode far from them.
    fn is_stuck(&mut self, candidate: &Candidate, infeasible: bool) -> bool {
        let margin = 1e-10 * self.gap_scale() / self.form.objective + 1e-13 * candidate.objective.abs();
        self.progress.note(candidate.residuals.worst(), candidate.objective, margin);
        self.progress.is_exhausted()
            || (infeasible && self.short_steps >= MOST_SHORT_STEPS)
            || (candidate.residuals.feasibility > 1e-3 && max_norm(&self.iterate.y) > EXPLODED)
    }

    /// Takes a Newton step for the barrier problem, and returns whether the line search found a point.
    fn step(&mut self, hessian: Option<&Sparse>) -> Result<bool> {
        let (form, iterate) = (&self.form, &self.iterate);
        let mut gradient = form.lagrangian_gradient(&iterate.slopes, 1.0, &iterate.y);
        let errors = Errors::new(form, iterate, &gradient);
        if !form.sides.is_empty() {
            let smallest = 1e-3 * self.run.options.tolerance * self.gap_scale() / form.sides.len() as f64;
            self.barrier.review(iterate, &errors, smallest);
        }
        let curvature = match (hessian, &self.approximation) {
            (Some(hessian), _) => Curvature::Exact(hessian),
            (None, Some(approximation)) => Curvature::Approximate(approximation),
            (None, None) => Curvature::None,
        };
        self.newton.load(form, &iterate.slopes.jacobian, curvature, form.stiffness(iterate), self.run)?;
        self.run.counts.newton_steps += 1;
        let Some(direction) = self.direction(&mut gradient, &errors)? else { return Ok(false) };
        self.filter.follow(self.barrier.mu);
        let moved = self.search(&direction, &gradient)?;
        if moved && self.newton.softness > 0.0 {
            self.estimate_multipliers()?;
        }
        Ok(moved)
    }

    /// The Newton direction for the `μ` that it settles on, whose barrier it adds to `gradient`.
    fn direction(&mut self, gradient: &mut [f64], errors: &Errors) -> Result<Option<Direction>> {
        let (form, iterate, residual) = (&self.form, &self.iterate, &self.iterate.primal.residual);
        if form.sides.is_empty() || !self.barrier.is_adaptive() {
            form.add_barrier_gradient(self.barrier.mu, &iterate.primal, gradient);
            return self.newton.step(form, gradient, residual, self.run);
        }
        let mut pull = vec![0.0; gradient.len()];
        form.add_barrier_gradient(1.0, &iterate.primal, &mut pull);
        let Some(mut direction) = self.newton.step(form, gradient, residual, self.run)? else {
            return Ok(None);
        };
        let Some(centring) = self.newton.solve(form, &pull, &vec![0.0; residual.len()]) else {
            return Ok(None);
        };
        self.barrier.choose(form, iterate, errors, &direction.w, &centring.w, self.newton.shift == 0.0);
        direction.add(self.barrier.mu, &centring);
        form.add_barrier_gradient(self.barrier.mu, &iterate.primal, gradient);
        Ok(Some(direction))
    }

    /// When steps fail or creep: tries the remedies in order of cost, and says why the solve ends if none is left.
    fn recover(&mut self, infeasible: bool) -> Result<Option<Status>> {
        if let Some(status) = self.run.poll()? {
            return Ok(Some(status));
        }
        self.short_steps = 0;
        if self.sharpen()? || self.make_interior()? {
            return Ok(None);
        }
        if infeasible {
            self.progress.renew();
            return self.restore();
        }
        let remedied = !self.progress.is_exhausted()
            && (self.filter.clear()
                || self.approximation.as_mut().is_some_and(QuasiNewton::reset)
                || (!self.form.sides.is_empty()
                    && (self.barrier.hold(&self.iterate) || self.barrier.lower())));
        Ok((!remedied).then_some(Status::Stalled))
    }

    /// Without an interior the multipliers grow without end. So once in a solve the inequality rows may be widened
    /// by a hundredth of the tolerance; the judge keeps their true limits. Returns whether they were.
    fn make_interior(&mut self) -> Result<bool> {
        let is_squeezed = max_norm(&self.iterate.z) > SQUEEZED && self.meets_rows(&self.iterate.primal, 1e-6);
        if !is_squeezed || std::mem::replace(&mut self.has_widened, true) {
            return Ok(false);
        }
        let room = 1e-2 * self.run.options.tolerance;
        self.form.widen_rows(room, &mut self.iterate.primal);
        self.filter.clear();
        self.recentre(self.barrier.mu.min(room))?;
        Ok(true)
    }

    /// Turns to more accurate finite differences, and returns whether there were any to turn to.
    fn sharpen(&mut self) -> Result<bool> {
        if !self.functions.sharpen() {
            return Ok(false);
        }
        let slopes = self.functions.slopes(&self.iterate.primal.w[..self.form.n])?;
        if slopes.is_finite() {
            self.iterate.slopes = slopes;
        }
        self.judge.discredit_best();
        self.progress = Progress::default();
        Ok(true)
    }

    /// The Hessian of `σ·f − yᵀc`, if the model has one and it is defined here.
    fn exact_hessian(&mut self, sigma: f64) -> Result<Option<Sparse>> {
        if !self.functions.has_exact_hessian() {
            return Ok(None);
        }
        let (x, y) = (&self.iterate.primal.w[..self.form.n], self.form.unscaled(&self.iterate.y));
        let hessian = self.functions.lagrangian_hessian(x, sigma, &y)?;
        if self.run.history.is_empty() {
            start::require_finite("hessian", hessian.entries())?;
        }
        Ok(max_norm(hessian.values()).is_finite().then_some(hessian))
    }

    /// Sets `y` to the least-squares multipliers, or to zero if those are implausibly large.
    fn estimate_multipliers(&mut self) -> Result<()> {
        let (form, iterate) = (&self.form, &mut self.iterate);
        iterate.y.fill(0.0);
        if iterate.y.is_empty() {
            return Ok(());
        }
        let mut gradient = form.lagrangian_gradient(&iterate.slopes, 1.0, &iterate.y);
        form.add_forces(-1.0, &iterate.z, &mut gradient);
        self.newton.load(
            form,
            &iterate.slopes.jacobian,
            Curvature::None,
            vec![1.0; gradient.len()],
            self.run,
        )?;
        self.newton.softness = 1e-8;
        let estimate = self.newton.step(form, &gradient, &iterate.y, self.run)?;
        if let Some(Direction { y, .. }) = estimate.filter(|estimate| max_norm(&estimate.y) <= 1e3) {
            iterate.y = y;
        }
        Ok(())
    }

    /// After a jump to another point: starts again from the barrier problem for `mu`.
    fn restart_barrier(&mut self, mu: f64) {
        for (z, distance) in zip(&mut self.iterate.z, &self.iterate.primal.distances) {
            *z = z.max((mu / distance).min(1e3));
        }
        self.barrier = Barrier::new(mu);
        self.progress = Progress::default();
    }

    /// After restoration, whose multipliers belong to another problem.
    fn recentre(&mut self, mu: f64) -> Result<()> {
        self.iterate.z.fill(0.0);
        self.restart_barrier(mu);
        self.estimate_multipliers()
    }

    /// What the judge takes the gap relative to, in the scaled objective's units.
    fn gap_scale(&self) -> f64 {
        let Iterate { primal, slopes, .. } = &self.iterate;
        self.form.objective
            * self.judge.gap_scale(primal.objective, &primal.w[..self.form.n], &slopes.gradient)
    }

    /// Measures the iterate, again with finer differences if it is nearly optimal by the coarse ones.
    fn measure_accurately(&mut self, hessian: Option<&Sparse>) -> Result<Candidate> {
        let candidate = self.measure(hessian);
        let close = candidate.residuals.worst() <= NEEDS_ACCURACY.max(self.run.options.tolerance);
        Ok(if close && self.sharpen()? { self.measure(hessian) } else { candidate })
    }

    fn measure(&mut self, hessian: Option<&Sparse>) -> Candidate {
        let (form, Iterate { primal, slopes, y, z }) = (&self.form, &self.iterate);
        let (mut forces, mut multipliers) = (vec![0.0; form.bounds.len()], vec![0.0; y.len()]);
        // Without an objective every feasible point is optimal, with zero multipliers.
        if max_norm(&slopes.gradient) > 0.0 || self.judge.slopes().0 > 0.0 {
            form.add_forces(form.objective.recip(), z, &mut forces);
            multipliers = form.unscaled(y);
        }
        forces.truncate(form.n);
        let sample = Sample {
            x: &primal.w[..form.n],
            objective: primal.objective,
            rows: &primal.rows,
            gradient: &slopes.gradient,
            jacobian: &slopes.jacobian,
            hessian,
            difference_step: self.functions.difference_order().map(|_| Order::Second.step()),
        };
        self.judge.measure(sample, forces, multipliers)
    }

    fn report(&mut self, candidate: &Candidate) -> Result<Option<Status>> {
        let record = Iteration {
            iteration: 0,
            objective: candidate.objective,
            optimality: candidate.residuals.stationarity,
            feasibility: candidate.residuals.feasibility,
            complementarity: candidate.residuals.gap,
            penalty: self.barrier.mu,
            inner_steps: std::mem::take(&mut self.trials),
        };
        self.run.report(record, DEFAULT_ITERATIONS, || candidate.point.clone())
    }
}
