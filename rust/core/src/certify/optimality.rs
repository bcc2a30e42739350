//! The optimality conditions, measured from a point and its multipliers.

use std::iter::zip;

use super::{Units, matrix};
use crate::linalg::vector::{larger, max_norm};
use crate::model::Bounds;
use crate::run::{Point, Problem, Residuals};

/// The share of `|B||x|` that counts towards a row's size. Counting all of it would let a point far out,
/// where large terms cancel, pass for feasible.
pub const CANCELLED_SHARE: f64 = 1e-3;

/// The violation of `lower ≤ value ≤ upper`, relative to the unit, the bound and the terms that form the value.
#[inline]
pub fn violation(value: f64, (lower, upper): (f64, f64), unit: f64, terms: f64) -> f64 {
    let nearest = if value < lower {
        lower
    } else if value > upper {
        upper
    } else {
        return 0.0;
    };
    (value - nearest).abs() / (unit + nearest.abs() + CANCELLED_SHARE * terms)
}

/// The likely rounding error of an objective whose terms have these magnitudes. Far along a flat direction the
/// other errors can all vanish while the objective has no digit left.
pub fn objective_rounding(terms: f64) -> f64 {
    0.1 * f64::EPSILON * terms
}

/// The bound that a multiplier of this sign belongs to.
#[inline]
pub fn side(multiplier: f64, (lower, upper): (f64, f64)) -> f64 {
    if multiplier > 0.0 {
        lower
    } else if multiplier < 0.0 {
        upper
    } else {
        0.0
    }
}

/// Zeroes the multipliers that belong to a bound that is not there.
pub fn drop_absent_sides(multipliers: &mut [f64], bounds: &Bounds) {
    for (multiplier, (&lower, &upper)) in zip(multipliers, zip(&bounds.lower, &bounds.upper)) {
        if side(*multiplier, (lower, upper)).is_infinite() {
            *multiplier = 0.0;
        }
    }
}

/// The duality gap as a sum of small products, which keeps its digits where the two objectives are large.
#[derive(Clone, Copy, Default)]
pub struct Gap {
    /// Products of multipliers with the slacks of inequalities that hold.
    pub complementarity: f64,
    /// Products of multipliers with violations, and of `x` with the stationarity residual.
    pub leftover: f64,
}

impl Gap {
    #[inline]
    pub fn add(&mut self, multiplier: f64, value: f64, bounds: (f64, f64)) {
        let product = multiplier * (value - side(multiplier, bounds));
        if product > 0.0 && bounds.0 < bounds.1 {
            self.complementarity += product;
        } else {
            self.leftover += product;
        }
    }

    /// Relative to the objective, with or without its constant, whichever is smaller. The leftover may not
    /// cancel the complementarity.
    #[inline]
    pub fn relative(self, objective: f64, constant: f64, unit: f64) -> f64 {
        let size = objective.abs().min((objective - constant).abs());
        larger((self.complementarity + self.leftover).abs(), self.complementarity) / (unit + size)
    }
}

/// The errors of a point whose multipliers have passed [`drop_absent_sides`].
pub fn residuals(problem: &Problem, units: &Units, point: &Point) -> Residuals {
    let (x, duals) = (&point.x[..], &point.duals);
    if ![x, &duals.bounds, &duals.linear].into_iter().all(|vector| max_norm(vector).is_finite()) {
        return Residuals::UNKNOWN;
    }
    // Each entry of `Bᵀy + ⟨U, ∂A⟩`, and the sum of its terms' magnitudes.
    let (mut force, mut terms) = (vec![0.0; x.len()], vec![0.0; x.len()]);
    let (mut feasibility, mut gap) = (0.0, Gap::default());
    for (i, &y) in duals.linear.iter().enumerate() {
        let (mut activity, mut size) = (0.0, 0.0);
        for (j, value) in problem.b.row(i) {
            (activity, size) = (activity + value * x[j], size + (value * x[j]).abs());
            force[j] += value * y;
            terms[j] += (value * y).abs();
        }
        feasibility = larger(feasibility, violation(activity, problem.rows.get(i), units.rows[i], size));
        gap.add(y, activity, problem.rows.get(i));
    }
    let blocks = matrix::measure(&problem.blocks, x, &duals.matrix, &mut force, &mut terms);
    gap.complementarity += blocks.complementarity;

    let (mut objective, mut stationarity, mut largest_term) = (problem.constant, 0.0, 0.0);
    let (mut imbalance, mut objective_terms) = (force, 0.0);
    for (j, (&c, &z)) in zip(&problem.c, &duals.bounds).enumerate() {
        let (hx, size) = problem
            .h
            .row(j)
            .fold((0.0, 0.0), |(sum, size), (k, value)| (sum + value * x[k], size + (value * x[k]).abs()));
        largest_term = [hx, c, z, imbalance[j]].into_iter().map(f64::abs).fold(largest_term, larger);
        imbalance[j] += z - hx - c;
        stationarity = larger(
            stationarity,
            imbalance[j].abs() / (units.gradient[j] + size + c.abs() + z.abs() + terms[j]),
        );
        feasibility = larger(feasibility, violation(x[j], problem.bounds.get(j), 1.0, 0.0));
        gap.add(z, x[j], problem.bounds.get(j));
        gap.leftover -= x[j] * imbalance[j];
        objective += x[j] * (0.5 * hx + c);
        objective_terms += x[j].abs() * (0.5 * size + c.abs());
    }
    if !objective.is_finite() {
        return Residuals::UNKNOWN;
    }
    let mut residuals = Residuals {
        feasibility,
        stationarity: stationarity.max(max_norm(&imbalance) / (1.0 + largest_term)),
        gap: gap.relative(objective, problem.constant, units.objective),
        dimacs: None,
    };
    if !problem.blocks.is_empty() {
        matrix::complete(&mut residuals, problem, &blocks, &imbalance, objective, gap);
    }
    let size = units.objective + objective.abs().max((objective - problem.constant).abs());
    residuals.gap = residuals.gap.max(objective_rounding(objective_terms) / size);
    residuals
}
