//! The method's own measures of a point, which fill the log and say when to ask the referee.

use std::iter::zip;

use super::lagrangian::Lagrangian;
use super::scalar::limits;
use crate::certify::optimality::side;
use crate::linalg::vector::{dot, larger, max_norm};
use crate::run::Point;

#[derive(Clone, Copy, Debug)]
pub struct Errors {
    pub objective: f64,
    pub optimality: f64,
    pub feasibility: f64,
    pub complementarity: f64,
    /// The largest `−λ_min` of a block.
    pub block_violation: f64,
    /// The products of multipliers with violations, relative to the objective. They grow without end if no
    /// point is feasible.
    pub conflict: f64,
}

impl Errors {
    /// The errors of `point`, whose blocks have the given violation.
    pub fn of(lagrangian: &Lagrangian, point: &Point, block_violation: f64) -> Self {
        let (problem, Point { x, duals }) = (lagrangian.problem, point);
        let (mut feasibility, mut gap, mut signed_gap) = (0.0, 0.0, 0.0);
        let multipliers = duals.bounds.iter().chain(&duals.linear);
        for (k, (value, &multiplier)) in zip(lagrangian.values(x), multipliers).enumerate() {
            let (lower, upper) = limits(problem, k);
            let nearest = value.max(lower).min(upper);
            feasibility = larger(feasibility, (value - nearest).abs() / (1.0 + nearest.abs()));
            let product = multiplier * (value - side(multiplier, (lower, upper)));
            if product.is_finite() {
                (gap, signed_gap) = (gap + product.abs(), signed_gap + product);
            }
        }
        let (mut force, mut block_size) = (duals.bounds.clone(), 0.0);
        problem.b.add_transposed_product(1.0, &duals.linear, &mut force);
        for (block, u) in zip(&problem.blocks, &duals.matrix) {
            block.add_adjoint(1.0, x, u, &mut force);
            let mut value = vec![0.0; u.len()];
            block.evaluate(x, &mut value);
            let product = dot(u, &value);
            (gap, signed_gap) = (gap + product.abs(), signed_gap + product);
            block_size = block.constant.iter().map(|entry| entry.value.abs()).fold(block_size, larger);
        }
        let (gradient, objective) = (lagrangian.objective_gradient(x), problem.objective(x));
        zip(&mut force, &gradient).for_each(|(force, gradient)| *force -= gradient);
        let size = 1.0 + (objective - problem.constant).abs();
        Self {
            objective,
            optimality: max_norm(&force) / (1.0 + max_norm(&gradient).max(max_norm(&problem.c))),
            feasibility: feasibility.max(block_violation / (1.0 + block_size)),
            complementarity: gap / size,
            block_violation,
            conflict: -signed_gap / size,
        }
    }

    pub fn worst(&self) -> f64 {
        max_norm(&[self.optimality, self.feasibility, self.complementarity])
    }
}
