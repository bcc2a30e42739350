//! The first multipliers and penalties, and their updates between minimisations.

use std::iter::zip;

use super::errors::Errors;
use super::lagrangian::Lagrangian;
use super::matrix::Block;
use super::scalar::limits;
use crate::linalg::Breakdown;
use crate::linalg::symmetric::shift_diagonal;
use crate::linalg::vector::{axpy, larger, max_norm, norm};
use crate::model::Options;
use crate::run::{Duals, Problem};

/// Moves `x` to the minimum of the objective plus a pull towards the bounds and rows. That shows how large
/// the solution is, which equilibration cannot.
pub fn least_squares_start(lagrangian: &mut Lagrangian) {
    let (problem, n) = (lagrangian.problem, lagrangian.x.len());
    let (values, gradient) = (lagrangian.values(&lagrangian.x), lagrangian.objective_gradient(&lagrangian.x));
    let mut weights = vec![1e-2; values.len()];
    lagrangian.scalars.sides.iter().for_each(|side| weights[side.index] = 1.0);
    lagrangian.scalars.equalities.iter().for_each(|row| weights[row.index] = 1e4);
    let system = &mut lagrangian.system;
    system.set_curvatures(&weights, 0.0);
    for (k, value) in values.into_iter().enumerate() {
        let (lower, upper) = limits(problem, k);
        let pull = value.max(lower).min(upper) - value;
        system.rhs[k] = if k < n { weights[k] * pull - gradient[k] } else { pull };
    }
    if system.solve().is_ok() {
        axpy(1.0, &system.solution[..n], &mut lagrangian.x);
    }
}

pub struct Schedule<'a> {
    options: &'a Options,
    /// The sizes of the first violations and of the first multipliers.
    primal_size: f64,
    dual_size: f64,
    /// The share of their first values that the penalties have fallen to, floors apart.
    level: f64,
    /// A multiplier is at least this many times its penalty, so that its term outweighs negative curvature.
    least_stiffness: f64,
}

impl<'a> Schedule<'a> {
    /// Sets the first multipliers and penalties. A warm start gives its multipliers and its error, below 1.
    pub fn start(
        lagrangian: &mut Lagrangian,
        warm: Option<(&Duals, f64)>,
        options: &'a Options,
    ) -> Result<Self, Breakdown> {
        let x = lagrangian.x.clone();
        lagrangian.scalars.place(&lagrangian.values(&x));
        let block_violation =
            lagrangian.blocks.iter_mut().map(|block| block.violation_at(&x)).fold(0.0, larger);
        let violation = lagrangian.scalars.sides.iter().map(|side| -side.slack).fold(block_violation, larger);
        let level = warm.map_or(1.0, |(_, error)| error);
        // Wide penalties would draw a nonconvex problem out of the valley in which it starts.
        let width = if lagrangian.convex || !lagrangian.blocks.is_empty() { 1.0 } else { 0.1 };
        let primal_size = violation.max(1.0);
        lagrangian.scalars.penalty = options.initial_penalty * width * level * primal_size;
        lagrangian.matrix_penalty = (options.initial_matrix_penalty * level).max(2.0 * block_violation);
        lagrangian.place()?;

        let gradient = lagrangian.objective_gradient(&x);
        let dual_size = if lagrangian.blocks.is_empty() || warm.is_some() {
            max_norm(&gradient).max(1.0)
        } else {
            balancing_multiplier(lagrangian, &gradient)?
        };
        let least_stiffness = if lagrangian.convex { 0.0 } else { 10.0 * concavity(lagrangian.problem) };
        let schedule = Self { options, primal_size, dual_size, level, least_stiffness };
        let floor = (level * dual_size).max(least_stiffness * lagrangian.scalars.penalty);
        set_multipliers(lagrangian, warm.map(|warm| warm.0), floor)?;
        schedule.set_regularisation(lagrangian);
        lagrangian.reset_estimates();
        Ok(schedule)
    }

    /// Updates the multipliers, and shrinks the penalties as far as the blocks' domains allow.
    pub fn advance(&mut self, lagrangian: &mut Lagrangian, errors: &Errors) -> Result<(), Breakdown> {
        let options = self.options;
        let violated_share = errors.block_violation / lagrangian.matrix_penalty;
        let factor = if lagrangian.blocks.is_empty() {
            10f64.powf(-8.0 / options.penalty_update_speed as f64)
        } else {
            let keeps_domain = (1.5 * violated_share).min(0.5 * (1.0 + violated_share));
            10f64.powf(-4.0 / options.penalty_update_speed as f64).max(keeps_domain)
        };
        let factor = factor.max(0.01);
        let shrink = |penalty: f64, floor: f64| (factor * penalty).max(floor.min(penalty));

        // While constraints are violated the active set is still changing, so no multiplier may fall far
        // below the mean. The floors vanish with the violations.
        let scalars = &mut lagrangian.scalars;
        let penalty = shrink(scalars.penalty, options.min_penalty);
        let floor = 0.3 * scalars.conflict() / (scalars.sides.len() as f64 * scalars.penalty);
        scalars.update_multipliers(options.multiplier_restriction, floor.max(self.least_multiplier(penalty)));
        let trace: f64 = lagrangian.blocks.iter().map(Block::multiplier_trace).sum();
        let order: usize = lagrangian.blocks.iter().map(|block| block.data.order).sum();
        for block in &mut lagrangian.blocks {
            block.update_multiplier(
                options.matrix_multiplier_restriction,
                violated_share * trace / order as f64,
            )?;
        }

        lagrangian.scalars.penalty = penalty;
        lagrangian.matrix_penalty = shrink(lagrangian.matrix_penalty, options.min_matrix_penalty);
        self.level *= factor;
        self.set_regularisation(lagrangian);
        lagrangian.place()
    }

    /// Lets the multipliers of inactive sides vanish at once, so that the next minimum lies on the active ones.
    pub fn release(&self, lagrangian: &mut Lagrangian) -> Result<(), Breakdown> {
        let floor = self.least_multiplier(lagrangian.scalars.penalty);
        lagrangian.scalars.update_multipliers(0.0, floor);
        lagrangian.place()
    }

    /// Goes back to where the minimisation began, with penalties that hold the sides more firmly.
    pub fn retreat(&mut self, lagrangian: &mut Lagrangian) -> Result<(), Breakdown> {
        lagrangian.x.copy_from_slice(&lagrangian.centre);
        lagrangian.scalars.penalty *= 0.1;
        self.least_stiffness *= 10.0;
        self.level *= 0.1;
        self.set_regularisation(lagrangian);
        lagrangian.place()?;
        lagrangian.reset_estimates();
        Ok(())
    }

    fn least_multiplier(&self, penalty: f64) -> f64 {
        (self.least_stiffness * penalty).max(1e-16 * self.dual_size)
    }

    /// Sets the equalities' penalty and the proximal weight, which shrink with the other penalties.
    fn set_regularisation(&self, lagrangian: &mut Lagrangian) {
        let stiffness = self.dual_size / self.primal_size;
        let softness = (1e-4 * self.level / stiffness).max(1e-11);
        lagrangian.scalars.equality_penalty = softness.min(0.01 / self.least_stiffness);
        let reach = self.primal_size.max(max_norm(&lagrangian.x));
        // The barriers push `x` out along an unbounded set of optima, where it loses digits. An SDP, though, may
        // reach its optimum only far out.
        let first = if lagrangian.blocks.is_empty() { 1e-4 } else { 1e-8 };
        lagrangian.proximal = (first * self.level).max(1e-14) * self.dual_size / reach;
    }
}

/// The size of the negative curvature in `H`: its largest entry, unless Gershgorin's discs show it to be far less.
/// Penalties to match a stiff convex variable would push the others back to the saddle point between their bounds.
fn concavity(problem: &Problem) -> f64 {
    let (h, largest) = (&problem.h, max_norm(problem.h.values()));
    if problem.is_bilinear() {
        return largest;
    }
    let depth = |i: usize| h.row(i).map(|(j, value)| if j == i { -value } else { value.abs() }).sum();
    largest.min(100.0 * (0..h.nrows()).map(depth).fold(0.0, larger))
}

/// The multiple of the identity under which the blocks' forces are well above the gradient.
fn balancing_multiplier(lagrangian: &mut Lagrangian, gradient: &[f64]) -> Result<f64, Breakdown> {
    set_multipliers(lagrangian, None, 1.0)?;
    let mut force = vec![0.0; gradient.len()];
    for block in &mut lagrangian.blocks {
        block.update_force();
        block.data.add_adjoint(1.0, &lagrangian.x, &block.force, &mut force);
    }
    let ratio = 10.0 * norm(gradient) / norm(&force);
    Ok(if ratio.is_normal() { ratio.clamp(0.1, 1e4) } else { 1.0 })
}

/// Takes the given multipliers, or none, and lifts those of inequalities by `lift`.
fn set_multipliers(lagrangian: &mut Lagrangian, duals: Option<&Duals>, lift: f64) -> Result<(), Breakdown> {
    let n = lagrangian.x.len();
    let given =
        |k: usize| duals.map_or(0.0, |duals| if k < n { duals.bounds[k] } else { duals.linear[k - n] });
    for side in &mut lagrangian.scalars.sides {
        side.multiplier = (side.sign * given(side.index)).max(0.0) + lift;
    }
    for row in &mut lagrangian.scalars.equalities {
        (row.multiplier, row.predicted) = (given(row.index), given(row.index));
    }
    for (block, k) in zip(&mut lagrangian.blocks, 0..) {
        match duals {
            Some(duals) => block.multiplier.copy_from_slice(&duals.matrix[k]),
            None => block.multiplier.fill(0.0),
        }
        shift_diagonal(&mut block.multiplier, block.data.order, lift);
        block.settle_multiplier()?;
    }
    Ok(())
}
