//! The filter line search, with second-order corrections.

use std::iter::zip;

use super::Solver;
use super::filter::Merit;
use super::form::{Direction, Primal, fraction_to_boundary, multiplier_changes};
use super::functions::Slopes;
use crate::Result;
use crate::linalg::vector::{axpy, dot};

const MOST_CORRECTIONS: usize = 4;
const MOST_TRIALS: usize = 60;

/// No step moves a variable by more than this multiple of its size, which spares callbacks absurd points.
const FURTHEST: f64 = 1e3;

/// A step that is cut to less than this share of its length counts as creeping.
const SHORT: f64 = 1e-2;

/// How far a side's multiplier may stray from `μ/distance`, as a factor.
const STRAY: f64 = 1e10;

/// What the trial points of one search are compared with.
#[derive(Clone, Copy)]
struct Line {
    current: Merit,
    /// The derivative of `φ` along the direction.
    slope: f64,
}

impl Solver<'_, '_, '_> {
    /// Moves along `direction`, which solves the Newton system for `gradient`. Returns whether a point was accepted.
    pub(super) fn search(&mut self, direction: &Direction, gradient: &[f64]) -> Result<bool> {
        let (form, iterate, n) = (&self.form, &self.iterate, self.form.n);
        let mut barrier_gradient = vec![0.0; direction.w.len()];
        form.add_barrier_gradient(self.barrier.mu, &iterate.primal, &mut barrier_gradient);
        let slope = form.objective * dot(&iterate.slopes.gradient, &direction.w[..n])
            + dot(&barrier_gradient, &direction.w);
        let line = Line { current: self.merit(&iterate.primal), slope };
        let reach = self.reach(&direction.w);
        let mut alpha =
            form.longest_step(&iterate.primal, &direction.w, self.barrier.tau()).min(FURTHEST / reach);
        let shortest = self.filter.shortest_step(line.current, slope);

        for attempt in 0..MOST_TRIALS {
            let mut shrink = 0.5;
            if let Some(mut trial) = self.trial(alpha, &direction.w)? {
                if self.is_acceptable(&mut trial, line, alpha)? {
                    if let Some(slopes) = self.slopes_at(&trial)? {
                        self.advance(trial, slopes, alpha, direction);
                        return Ok(true);
                    }
                } else {
                    let worse = trial.infeasibility() >= line.current.theta && trial.infeasibility() > 0.0;
                    if attempt == 0 && worse && self.correct(&trial, line, alpha, gradient)? {
                        return Ok(true);
                    }
                    shrink = self.shrinkage(&trial, line, alpha);
                }
            }
            alpha *= shrink;
            if alpha < shortest || alpha * reach < f64::EPSILON || self.run.poll()?.is_some() {
                break;
            }
        }
        Ok(false)
    }

    /// The largest change that `dw` makes to a variable, relative to the variables' size.
    pub(super) fn reach(&self, dw: &[f64]) -> f64 {
        zip(&dw[..self.form.n], &self.iterate.primal.w)
            .map(|(dx, x)| dx.abs() / (1.0 + x.abs()))
            .fold(0.0, f64::max)
    }

    /// Whether the residuals are below this share of the variables and slacks.
    pub(super) fn meets_rows(&self, primal: &Primal, share: f64) -> bool {
        primal.infeasibility() <= share * primal.w.iter().map(|w| 1.0 + w.abs()).sum::<f64>()
    }

    pub(super) fn merit(&self, primal: &Primal) -> Merit {
        let phi = self.form.objective * primal.objective + self.barrier.mu * self.form.barrier(primal);
        Merit { theta: primal.infeasibility(), phi }
    }

    /// The point `α·dw` away with its rows evaluated, unless they are undefined there.
    pub(super) fn trial(&mut self, alpha: f64, dw: &[f64]) -> Result<Option<Primal>> {
        self.trials += 1;
        self.run.counts.line_search_steps += 1;
        let mut trial = self.form.moved(&self.iterate.primal, alpha, dw);
        let rows = self.functions.rows(&trial.w[..self.form.n])?;
        self.form.set_rows(&mut trial, rows);
        trial.objective = f64::NAN;
        Ok(trial.infeasibility().is_finite().then_some(trial))
    }

    /// Evaluates the objective, and returns whether it is defined.
    pub(super) fn evaluate_objective(&mut self, trial: &mut Primal) -> Result<bool> {
        trial.objective = self.functions.value(&trial.w[..self.form.n])?;
        Ok(trial.objective.is_finite())
    }

    /// The first derivatives, unless they are undefined.
    pub(super) fn slopes_at(&mut self, trial: &Primal) -> Result<Option<Slopes>> {
        let x = &trial.w[..self.form.n];
        if x == &self.iterate.primal.w[..x.len()] {
            return Ok(Some(self.iterate.slopes.clone()));
        }
        Ok(Some(self.functions.slopes(x)?).filter(Slopes::is_finite))
    }

    fn is_acceptable(
        &mut self,
        trial: &mut Primal,
        Line { current, slope }: Line,
        alpha: f64,
    ) -> Result<bool> {
        if trial.infeasibility() > self.filter.ceiling || !self.evaluate_objective(trial)? {
            return Ok(false);
        }
        let merit = self.merit(trial);
        // Where a whole step changes less than the functions' rounding errors, their values cannot judge it.
        let noise = 1e-11 * (1.0 + current.phi.abs());
        let negligible = slope.abs().max(merit.phi - current.phi) <= noise
            && self.meets_rows(trial, 1e-12)
            && self.meets_rows(&self.iterate.primal, 1e-12);
        Ok(negligible || self.filter.accepts(current, merit, alpha, slope))
    }

    /// The factor for the next step length, from parabolas through what the rejected point showed.
    fn shrinkage(&self, trial: &Primal, Line { current, slope }: Line, alpha: f64) -> f64 {
        let merit = self.merit(trial);
        let minimiser =
            |fall: f64, rise: f64| if fall > 0.0 && rise > 0.0 { 0.5 * fall / (fall + rise) } else { 0.0 };
        let best = minimiser(-alpha * slope, merit.phi - current.phi)
            .max(minimiser(alpha * current.theta, merit.theta - current.theta));
        if merit.phi > current.phi { best.clamp(0.1, 0.5) } else { 0.5 }
    }

    /// Bends the step back toward the rows, whose curvature spoilt it, and returns whether that gave a point.
    fn correct(&mut self, rejected: &Primal, line: Line, first_alpha: f64, gradient: &[f64]) -> Result<bool> {
        let (mut alpha, mut theta) = (first_alpha, rejected.infeasibility());
        let (mut target, mut latest) = (self.iterate.primal.residual.clone(), rejected.residual.clone());
        for _ in 0..MOST_CORRECTIONS {
            axpy(alpha, &target, &mut latest);
            target = latest;
            let Some(direction) = self.newton.solve(&self.form, gradient, &target) else { break };
            alpha = self.form.longest_step(&self.iterate.primal, &direction.w, self.barrier.tau());
            if alpha * self.reach(&direction.w) > FURTHEST {
                break;
            }
            let Some(mut trial) = self.trial(alpha, &direction.w)? else { break };
            if trial.infeasibility() > 0.99 * theta {
                break;
            }
            if self.is_acceptable(&mut trial, line, first_alpha)? {
                let Some(slopes) = self.slopes_at(&trial)? else { break };
                self.advance(trial, slopes, alpha, &direction);
                return Ok(true);
            }
            (theta, latest) = (trial.infeasibility(), trial.residual);
        }
        Ok(false)
    }

    fn advance(&mut self, primal: Primal, slopes: Slopes, alpha: f64, direction: &Direction) {
        self.short_steps = if alpha < SHORT { self.short_steps + 1 } else { 0 };
        // The multipliers of contradictory rows grow like 1/γ, and mean nothing.
        if self.newton.softness == 0.0 {
            axpy(alpha, &direction.y, &mut self.iterate.y);
        }
        if let Some(approximation) = &mut self.approximation {
            let (form, old) = (&self.form, &self.iterate);
            let difference = |new: &[f64], old: &[f64]| (0..form.n).map(|j| new[j] - old[j]).collect();
            let [after, before] =
                [&slopes, &old.slopes].map(|slopes| form.lagrangian_gradient(slopes, 1.0, &old.y));
            approximation.update(difference(&primal.w, &old.primal.w), difference(&after, &before));
        }
        self.move_to(primal, slopes, &direction.w, self.barrier.mu);
    }

    /// Makes `primal` the iterate, and gives the sides' multipliers their own longest step for the direction `dw`.
    pub(super) fn move_to(&mut self, primal: Primal, slopes: Slopes, dw: &[f64], mu: f64) {
        let iterate = &mut self.iterate;
        let dz = multiplier_changes(iterate, &self.form.distance_changes(dw), mu);
        axpy(fraction_to_boundary(&iterate.z, &dz, self.barrier.tau()), &dz, &mut iterate.z);
        (iterate.primal, iterate.slopes) = (primal, slopes);
        let centre = iterate.complementarity();
        for (z, distance) in zip(&mut iterate.z, &iterate.primal.distances) {
            *z = z.max(mu.min(centre) / (STRAY * distance)).min(STRAY * mu.max(centre) / distance);
        }
    }
}
