//! The augmented Lagrangian, and Newton's method on it.

use std::iter::zip;

use super::matrix::{Block, MATRICES_PER_BLOCK};
use super::scalar::Scalars;
use super::system::System;
use crate::Result;
use crate::linalg::Breakdown;
use crate::linalg::memory::ensure_fits;
use crate::linalg::vector::{axpy, dot, max_norm};
use crate::run::{Duals, Point, Problem, Run};

/// The objective, the penalty terms of all constraints, and `ρ/2·‖x − centre‖²`, at the point `x`.
pub struct Lagrangian<'a> {
    pub problem: &'a Problem,
    pub convex: bool,
    pub x: Vec<f64>,
    pub centre: Vec<f64>,
    /// `ρ`.
    pub proximal: f64,
    pub scalars: Scalars,
    pub blocks: Vec<Block<'a>>,
    pub matrix_penalty: f64,
    pub system: System<'a>,
    /// How the direction changes each variable, and then each row.
    pub changes: Vec<f64>,
    pub random: fastrand::Rng,
    /// The gradient, without the forces of the rows.
    gradient: Vec<f64>,
    forces: Vec<f64>,
    curvatures: Vec<f64>,
    /// The length of the last step.
    length: f64,
}

pub struct Taken {
    /// The decrease that Newton's model promised, relative to the penalty terms.
    pub decrement: f64,
    /// The largest relative error in its prediction of a side's force.
    pub mismatch: f64,
    /// The shortest step that a block's estimate took towards its prediction.
    pub estimate_step: f64,
}

/// What came of a step.
pub enum Step {
    Taken(Taken),
    /// The function falls without end along the direction.
    Endless,
    /// Rounding hides any further decrease.
    Stuck,
}

impl<'a> Lagrangian<'a> {
    pub fn new(problem: &'a Problem, x: Vec<f64>, convex: bool, run: &Run) -> Result<Self> {
        let entries: f64 = problem.blocks.iter().map(|block| block.multiplier_len() as f64).sum();
        ensure_fits(8.0 * (MATRICES_PER_BLOCK + 4.0) * entries, "the penalty method's matrices")?;
        let mut blocks: Vec<_> = problem.blocks.iter().map(|data| Block::new(data, run.threads)).collect();
        let zeros = || vec![0.0; problem.nvar() + problem.nrows()];
        Ok(Self {
            problem,
            convex,
            centre: x.clone(),
            x,
            proximal: 0.0,
            scalars: Scalars::new(problem),
            system: System::new(problem, &mut blocks, convex, run)?,
            blocks,
            matrix_penalty: 1.0,
            changes: zeros(),
            random: fastrand::Rng::with_seed(run.options.seed as u64),
            gradient: vec![0.0; problem.nvar()],
            forces: zeros(),
            curvatures: zeros(),
            length: 1.0,
        })
    }

    /// `x`, followed by `Bx`.
    pub fn values(&self, x: &[f64]) -> Vec<f64> {
        x.iter().copied().chain((0..self.problem.nrows()).map(|i| self.problem.b.row_dot(i, x))).collect()
    }

    /// The objective's gradient at `x`.
    pub fn objective_gradient(&self, x: &[f64]) -> Vec<f64> {
        self.problem.c.iter().enumerate().map(|(j, c)| c + self.problem.h.row_dot(j, x)).collect()
    }

    /// Evaluates the constraints afresh and centres the proximal term on `x`. The matrix penalty is raised
    /// if a block is outside its domain.
    pub fn place(&mut self) -> std::result::Result<(), Breakdown> {
        self.centre.copy_from_slice(&self.x);
        self.scalars.place(&self.values(&self.x));
        while self.blocks.iter_mut().any(|block| block.place(&self.x, self.matrix_penalty).is_err()) {
            self.matrix_penalty *= 2.0;
            if self.matrix_penalty > 1e100 {
                return Err(Breakdown);
            }
        }
        Ok(())
    }

    /// Forgets what earlier Newton steps predicted, so that the next one is purely primal.
    pub fn reset_estimates(&mut self) {
        self.scalars.reset_estimates();
        self.blocks.iter_mut().for_each(Block::reset_estimate);
    }

    /// The point that the last Newton step predicts, inside the bounds.
    pub fn candidate(&self) -> Point {
        let (n, bounds) = (self.x.len(), &self.problem.bounds);
        let rest = if self.blocks.is_empty() && self.convex { 1.0 - self.length } else { 0.0 };
        let x = (0..n).map(|j| bounds.project(j, self.x[j] + rest * self.changes[j])).collect();
        let mut bounds = vec![0.0; self.changes.len()];
        self.scalars.predictions(&mut bounds);
        let linear = bounds.split_off(n);
        let matrix = self.blocks.iter().map(|block| block.predicted.clone()).collect();
        Point { x, duals: Duals { bounds, linear, matrix, nonlinear: Vec::new() } }
    }

    /// One Newton step with its line search.
    pub fn newton_step(&mut self, run: &mut Run) -> Result<Step> {
        run.counts.newton_steps += 1;
        self.linearise(run)?;
        Ok(match self.find_direction() {
            Ok(()) => self.descend(false, run),
            Err(Breakdown) => Step::Stuck,
        })
    }

    /// A step along negative curvature, if the last Newton matrix needed a shift and has some.
    pub fn curvature_step(&mut self, run: &mut Run) -> Result<Option<Step>> {
        let (n, threshold) = (self.x.len(), 1e-6 * self.system.curvature_size());
        if self.convex || self.system.shift <= threshold {
            return Ok(None);
        }
        self.linearise(run)?;
        if self.find_direction().is_err() {
            return Ok(None);
        }
        let mut direction: Vec<f64> = (0..n).map(|_| self.random.f64() - 0.5).collect();
        self.system.inverse_iteration(&mut direction, 20);
        let mut changes = self.values(&direction);
        self.scalars.aim(&changes);
        let curvature = self.system.curvature_along(&direction) + self.scalars.model_curvature();
        if !(curvature < -threshold * dot(&direction, &direction)) {
            // The predictions were overwritten, and the search had nothing to offer.
            self.scalars.aim(&self.changes);
            return Ok(None);
        }
        if self.slope(&changes) > 0.0 {
            changes.iter_mut().for_each(|change| *change = -*change);
        }
        self.changes = changes;
        let step = self.descend(true, run);
        self.reset_estimates();
        Ok(Some(step))
    }

    fn linearise(&mut self, run: &mut Run) -> Result<()> {
        run.counts.gradient_evaluations += 1;
        run.counts.hessian_evaluations += 1;
        self.scalars.linearise(&mut self.forces, &mut self.curvatures);
        self.problem.h.multiply(&self.x, &mut self.gradient);
        for (j, gradient) in self.gradient.iter_mut().enumerate() {
            *gradient += self.problem.c[j] + self.proximal * (self.x[j] - self.centre[j]) - self.forces[j];
        }
        for block in &mut self.blocks {
            block.update_force();
            block.data.add_adjoint(-1.0, &self.x, &block.force, &mut self.gradient);
        }
        self.system.set_curvatures(&self.curvatures, self.proximal);
        self.system.assemble(&self.x, &mut self.blocks, run)
    }

    /// Solves the Newton system for [`Self::changes`].
    fn find_direction(&mut self) -> std::result::Result<(), Breakdown> {
        let (n, b, system) = (self.x.len(), &self.problem.b, &mut self.system);
        // An equality's force is its residual over a tiny penalty. Only its multiplier goes into the top of
        // the right-hand side, and the residual into the bottom, where it does not drown the rest.
        let (anchors, bottom) = (&mut self.changes, &system.diagonal);
        anchors.copy_from_slice(&self.forces);
        self.scalars.equalities.iter().for_each(|row| anchors[row.index] = row.predicted);
        zip(&mut system.rhs, &self.gradient).for_each(|(out, gradient)| *out = -gradient);
        b.add_transposed_product(1.0, &anchors[n..], &mut system.rhs);
        (n..anchors.len()).for_each(|k| system.rhs[k] = bottom[k] * (self.forces[k] - anchors[k]));
        system.solve()?;
        let System { solution, rhs, diagonal, .. } = system;
        self.changes[..n].copy_from_slice(&solution[..n]);
        for k in n..solution.len() {
            // A stiff row's change is taken from its multiplier, since that would magnify any error in `B·d`.
            self.changes[k] = if diagonal[k] < 1.0 {
                rhs[k] + diagonal[k] * solution[k]
            } else {
                b.row_dot(k - n, solution)
            };
        }
        Ok(())
    }

    fn slope(&self, changes: &[f64]) -> f64 {
        let n = self.x.len();
        dot(&self.gradient, &changes[..n]) - dot(&self.forces[n..], &changes[n..])
    }

    /// Searches along [`Self::changes`], and moves.
    fn descend(&mut self, along_curvature: bool, run: &mut Run) -> Step {
        let direction = &self.changes[..self.x.len()];
        self.scalars.aim(&self.changes);
        let block_slope: f64 = self.blocks.iter_mut().map(|block| block.aim(direction)).sum();
        let curvature = self.system.curvature_along(direction) + self.proximal * dot(direction, direction);
        // Newton's equations give the slope as a sum of squares, which keeps its digits near the minimum.
        let slope = if self.blocks.is_empty() && !along_curvature {
            -(curvature + self.scalars.model_curvature() + self.system.shift_along(direction))
        } else {
            self.slope(&self.changes)
        };
        let longest = match (self.blocks.is_empty(), self.convex) {
            (true, true) => 4.0,
            (true, false) => f64::INFINITY,
            (false, _) => 1.0,
        };
        let longest = self.blocks.iter_mut().fold(longest, |limit, block| block.longest_step(limit));
        let block_value: f64 = self.blocks.iter().map(Block::value).sum();
        let length = if slope < 0.0 || along_curvature {
            self.scalar_minimum(slope, curvature, longest, run)
        } else {
            longest.min(1.0)
        };
        if length.is_infinite() {
            return Step::Endless;
        }
        let Some(length) = self.backtrack(length, slope, (block_value, block_slope), run) else {
            return Step::Stuck;
        };
        self.length = length;
        axpy(length, &self.changes[..self.x.len()], &mut self.x);
        let estimate_step = self.blocks.iter_mut().map(Block::advance).fold(1.0, f64::min);
        let weight = block_value + self.scalars.weight() + 1e-12;
        Step::Taken(Taken {
            decrement: slope.abs() / weight,
            mismatch: self.scalars.advance(length),
            estimate_step,
        })
    }

    /// The first minimum along the direction, with the sides exact and all else as Newton's model has it.
    fn scalar_minimum(&self, slope: f64, curvature: f64, longest: f64, run: &mut Run) -> f64 {
        let (mut low, mut high, mut step) = (0.0, f64::INFINITY, longest.min(1.0));
        let reach = 1e25 / max_norm(&self.changes);
        for _ in 0..200 {
            run.counts.line_search_steps += 1;
            let (rise, bend) = self.scalars.bend(step);
            let (derivative, second) = (slope + step * curvature + rise, curvature + bend);
            if second > 0.0 && derivative.abs() <= 0.01 * slope.abs().min(step * second) {
                break;
            }
            if derivative < 0.0 {
                low = step
            } else {
                high = step
            }
            if low >= longest || high - low <= 1e-9 * low {
                break;
            }
            if low > reach {
                return f64::INFINITY;
            }
            let newton = step - derivative / second;
            let halfway = if high.is_finite() { 0.5 * (low + high) } else { 4.0 * low };
            step = longest.min(if low < newton && newton < high.min(4.0 * step) { newton } else { halfway });
        }
        step
    }

    /// Shortens the step until the blocks stay in their domains and the function falls (Armijo's rule).
    fn backtrack(
        &mut self,
        mut step: f64,
        slope: f64,
        (value, block_slope): (f64, f64),
        run: &mut Run,
    ) -> Option<f64> {
        if self.blocks.is_empty() {
            return Some(step);
        }
        let direction = &self.changes[..self.x.len()];
        let bend = |(j, d): (usize, &f64)| d * (self.problem.h.row_dot(j, direction) + self.proximal * d);
        let curvature: f64 = direction.iter().enumerate().map(bend).sum();
        let noise = 1e-6 * value + 1e-13 * self.scalars.weight();
        for _ in 0..60 {
            run.counts.objective_evaluations += 1;
            if self.blocks.iter_mut().all(|block| block.try_step(direction, step).is_ok()) {
                let trial: f64 = self.blocks.iter_mut().map(Block::trial_value).sum();
                let excess = trial - value - step * block_slope
                    + self.scalars.excess(step)
                    + 0.5 * step * step * curvature;
                if excess <= -0.99 * step * slope.min(0.0) + noise {
                    return Some(step);
                }
            }
            run.counts.line_search_steps += 1;
            step *= 0.6;
        }
        None
    }
}
