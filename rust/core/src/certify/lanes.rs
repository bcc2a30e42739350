//! The check of [`super::optimality`] on eight linear or quadratic problems that share their matrices.

use std::iter::zip;

use super::Units;
use super::optimality::{CANCELLED_SHARE, Gap};
use crate::linalg::lanes::{Lanes, WIDTH, vectorised};
use crate::linalg::vector::max_norm;
use crate::run::{Problem, Residuals};
use crate::sparse::Sparse;

/// What may differ between the problems. The bounds are those of the variables and then of the rows.
#[derive(Clone)]
pub struct Vectors {
    pub c: Vec<Lanes>,
    pub lower: Vec<Lanes>,
    pub upper: Vec<Lanes>,
}

impl Vectors {
    /// The vectors of `problem` in every lane.
    pub fn new(Problem { c, bounds, rows, .. }: &Problem) -> Self {
        let spread =
            |first: &[f64], second: &[f64]| first.iter().chain(second).map(|&value| value.into()).collect();
        Self {
            c: spread(c, &[]),
            lower: spread(&bounds.lower, &rows.lower),
            upper: spread(&bounds.upper, &rows.upper),
        }
    }
}

/// A point for each lane. The multipliers are those of the variables and then of the rows.
pub struct Points {
    pub x: Vec<Lanes>,
    pub duals: Vec<Lanes>,
}

impl Points {
    pub fn zeros(problem: &Problem) -> Self {
        Self { x: Lanes::zeros(problem.nvar()), duals: Lanes::zeros(problem.nvar() + problem.nrows()) }
    }
}

/// The part of the check that the matrices fix.
pub struct Check {
    problem: Problem,
    b_transposed: Sparse,
    /// Only `rows` and `columns` count, since the other units depend on `c`.
    units: Units,
    /// The largest entry in each row of `H`.
    curvatures: Vec<f64>,
}

/// [`Gap`] in lanes.
#[derive(Default)]
struct Gaps {
    complementarity: Lanes,
    leftover: Lanes,
}

impl Gaps {
    #[inline(always)]
    fn add(&mut self, multiplier: Lanes, value: Lanes, lower: Lanes, upper: Lanes) {
        let product =
            multiplier * (value - multiplier.if_positive(lower, (-multiplier).if_positive(upper, 0.0)));
        let counts = (upper - lower).if_positive(product, 0.0);
        self.complementarity += counts.if_positive(product, 0.0);
        self.leftover += counts.if_positive(0.0, product);
    }
}

/// [`super::optimality::violation`] in lanes.
#[inline(always)]
fn violation(value: Lanes, lower: Lanes, upper: Lanes, unit: f64, terms: Lanes) -> Lanes {
    let nearest = value.max(lower).min(upper);
    (value - nearest).abs() / (nearest.abs() + unit + terms * CANCELLED_SHARE)
}

/// [`Units::unit`] in lanes.
#[inline(always)]
fn unit(size: Lanes) -> Lanes {
    size.if_positive(size.min(1.0), 1.0)
}

/// Row `i` of `a` times `x`, and the sum of its terms' magnitudes.
#[inline(always)]
fn product_and_size(a: &Sparse, i: usize, x: &[Lanes]) -> (Lanes, Lanes) {
    let ((columns, values), mut sum, mut size) = (a.row_slices(i), Lanes::ZERO, Lanes::ZERO);
    for (&j, &value) in zip(columns, values) {
        let term = x[j as usize] * value;
        (sum, size) = (sum + term, size + term.abs());
    }
    (sum, size)
}

impl Check {
    pub fn new(problem: &Problem) -> Self {
        let curvatures = (0..problem.nvar()).map(|j| max_norm(problem.h.row_slices(j).1)).collect();
        Self {
            problem: problem.clone(),
            b_transposed: problem.b.transpose(),
            units: Units::new(problem),
            curvatures,
        }
    }

    /// The objective and the errors of each lane. A multiplier of an absent bound is an infinite error.
    pub fn measure(&self, vectors: &Vectors, points: &Points) -> (Lanes, [Residuals; WIDTH]) {
        let Problem { h, b, constant, .. } = &self.problem;
        let (x, n) = (&points.x[..], points.x.len());
        vectorised!({
            let (mut feasibility, mut gaps) = (Lanes::ZERO, Gaps::default());
            for (i, &unit) in self.units.rows.iter().enumerate() {
                let ((activity, size), lower, upper) =
                    (product_and_size(b, i, x), vectors.lower[n + i], vectors.upper[n + i]);
                feasibility = feasibility.max(violation(activity, lower, upper, unit, size));
                gaps.add(points.duals[n + i], activity, lower, upper);
            }
            let (objective_size, mut objective) = (self.objective_size(&vectors.c), Lanes::from(*constant));
            let [mut stationarity, mut largest_term, mut largest_imbalance] = [Lanes::ZERO; 3];
            for j in 0..n {
                let (c, z, lower, upper) =
                    (vectors.c[j], points.duals[j], vectors.lower[j], vectors.upper[j]);
                let (force, terms) = product_and_size(&self.b_transposed, j, &points.duals[n..]);
                let (hx, size) = product_and_size(h, j, x);
                let imbalance = force + (z - hx - c);
                let unit = unit(c.abs().max(self.curvatures[j]).max(objective_size * self.units.columns[j]));
                stationarity = stationarity.max(imbalance.abs() / (unit + size + c.abs() + z.abs() + terms));
                largest_term = largest_term.max(hx.abs().max(c.abs())).max(z.abs().max(force.abs()));
                largest_imbalance = largest_imbalance.max(imbalance.abs());
                feasibility = feasibility.max(violation(x[j], lower, upper, 1.0, Lanes::ZERO));
                gaps.add(z, x[j], lower, upper);
                gaps.leftover -= x[j] * imbalance;
                objective += x[j] * (hx * 0.5 + c);
            }
            let stationarity = stationarity.max(largest_imbalance / (largest_term + 1.0));
            (objective, self.by_lane(objective, feasibility, stationarity, gaps, unit(objective_size)))
        })
    }

    /// The size of the objective's coefficients, as [`Units::new`] finds it.
    #[inline(always)]
    fn objective_size(&self, c: &[Lanes]) -> Lanes {
        let (mut constrained, mut any) = (Lanes::ZERO, Lanes::ZERO);
        for (c, (&curvature, &column)) in zip(c, zip(&self.curvatures, &self.units.columns)) {
            let own = c.abs().max(curvature);
            any = any.max(own);
            if column > 0.0 {
                constrained = constrained.max(own / column);
            }
        }
        constrained.if_positive(constrained, any)
    }

    /// An entry of a point that is not finite reaches the objective or the gap, and so is caught here.
    #[inline(never)]
    fn by_lane(
        &self,
        objective: Lanes,
        feasibility: Lanes,
        stationarity: Lanes,
        gaps: Gaps,
        unit: Lanes,
    ) -> [Residuals; WIDTH] {
        std::array::from_fn(|k| {
            let gap = Gap { complementarity: gaps.complementarity[k], leftover: gaps.leftover[k] };
            if !(objective[k] + gap.complementarity + gap.leftover).is_finite() {
                return Residuals::UNKNOWN;
            }
            let gap = gap.relative(objective[k], self.problem.constant, unit[k]);
            Residuals { feasibility: feasibility[k], stationarity: stationarity[k], gap, dimacs: None }
        })
    }
}
