//! The scaled problem with slacks, and points in it.
//!
//! With `w = (x, s)` the problem is to minimise `f(x)` subject to `c(x) − s = 0` and bounds on `w`. An equality
//! has a fixed slack. Each finite bound of an entry that is not fixed is a [`Side`] with a barrier term.

use std::iter::zip;

use super::functions::Slopes;
use crate::linalg::vector::{axpy, dot};
use crate::model::Bounds;

/// An entry with one bound has the barrier `2·log(1 + d/r) − log d`, whose minimum lies at `r`: this many times the
/// bound's size. `−log d` alone would push it out along a flat direction until rounding swamps the objective,
/// and a linear term would hold back a solution that does lie far out.
const RESTING_DISTANCE: f64 = 1e3;

/// `sign·(w[index] − bound) ≥ 0`.
#[derive(Clone, Copy)]
pub struct Side {
    pub index: usize,
    pub sign: f64,
    pub bound: f64,
    /// The `r` of [`RESTING_DISTANCE`], which is infinite where the entry has two bounds.
    rest: f64,
}

pub struct Form {
    pub n: usize,
    /// The factors of the objective and of each row.
    pub objective: f64,
    pub rows: Vec<f64>,
    pub bounds: Bounds,
    pub sides: Vec<Side>,
}

/// Variables and slacks, with the functions' values.
#[derive(Clone, Default)]
pub struct Primal {
    pub w: Vec<f64>,
    /// The distance to each side. It is carried along, since `w` cannot resolve a small one from a large bound.
    pub distances: Vec<f64>,
    /// `f(x)` and `c(x)` in the user's units.
    pub objective: f64,
    pub rows: Vec<f64>,
    /// `c(x) − s`, scaled.
    pub residual: Vec<f64>,
}

impl Primal {
    /// `θ = ‖c(x) − s‖₁`.
    pub fn infeasibility(&self) -> f64 {
        self.residual.iter().map(|r| r.abs()).sum()
    }
}

pub struct Iterate {
    pub primal: Primal,
    pub slopes: Slopes,
    /// The multipliers of the rows and of the sides.
    pub y: Vec<f64>,
    pub z: Vec<f64>,
}

impl Iterate {
    /// The mean of `distance·z`.
    pub fn complementarity(&self) -> f64 {
        dot(&self.primal.distances, &self.z) / self.z.len().max(1) as f64
    }
}

/// A change of `w` and of the rows' multipliers.
#[derive(Clone)]
pub struct Direction {
    pub w: Vec<f64>,
    pub y: Vec<f64>,
}

impl Direction {
    pub fn add(&mut self, weight: f64, other: &Self) {
        axpy(weight, &other.w, &mut self.w);
        axpy(weight, &other.y, &mut self.y);
    }
}

/// The power of two that brings a function's steepest slope into a range where the method's constants suit it.
fn scale_factor(slope: f64) -> f64 {
    let target = if slope < 0.01 { 1.0 } else { slope.min(100.0) };
    if slope > 0.0 { (target / slope).log2().round().clamp(-200.0, 200.0).exp2() } else { 1.0 }
}

impl Form {
    pub fn new(variables: &Bounds, rows: &Bounds, (objective_slope, row_slopes): (f64, &[f64])) -> Self {
        let factors: Vec<f64> = row_slopes.iter().map(|&slope| scale_factor(slope)).collect();
        let mut bounds = variables.clone();
        for (i, factor) in factors.iter().enumerate() {
            bounds.push(factor * rows.lower[i], factor * rows.upper[i]);
        }
        let mut sides = Vec::new();
        for index in (0..bounds.len()).filter(|&index| !bounds.is_equality(index)) {
            let (lower, upper) = bounds.get(index);
            let rest = if lower.is_finite() && upper.is_finite() { f64::INFINITY } else { RESTING_DISTANCE };
            let finite = [(1.0, lower), (-1.0, upper)].into_iter().filter(|(_, bound)| bound.is_finite());
            sides.extend(finite.map(|(sign, bound)| Side {
                index,
                sign,
                bound,
                rest: rest * bound.abs().max(1.0),
            }));
        }
        Self { n: variables.len(), objective: scale_factor(objective_slope), rows: factors, bounds, sides }
    }

    /// Moves the limits of the inequality rows outward by `share` of their size.
    pub fn widen_rows(&mut self, share: f64, primal: &mut Primal) {
        for (side, distance) in
            zip(&mut self.sides, &mut primal.distances).filter(|(side, _)| side.index >= self.n)
        {
            let room = share * side.bound.abs().max(1.0);
            (side.bound, *distance) = (side.bound - side.sign * room, *distance + room);
            let limits = if side.sign > 0.0 { &mut self.bounds.lower } else { &mut self.bounds.upper };
            limits[side.index] = side.bound;
        }
    }

    #[inline]
    pub fn is_fixed(&self, index: usize) -> bool {
        self.bounds.is_equality(index)
    }

    /// Multipliers of the rows in the user's units.
    pub fn unscaled(&self, y: &[f64]) -> Vec<f64> {
        zip(y, &self.rows).map(|(y, factor)| y * factor / self.objective).collect()
    }

    /// The gradient in `w` of `σ·f − yᵀ(c − s)`, which is zero along fixed entries.
    pub fn lagrangian_gradient(&self, slopes: &Slopes, sigma: f64, y: &[f64]) -> Vec<f64> {
        let mut gradient = Vec::with_capacity(self.bounds.len());
        gradient.extend(slopes.gradient.iter().map(|slope| sigma * self.objective * slope));
        slopes.jacobian.add_transposed_product(-self.objective, &self.unscaled(y), &mut gradient);
        gradient.extend(y);
        (0..gradient.len()).filter(|&index| self.is_fixed(index)).for_each(|index| gradient[index] = 0.0);
        gradient
    }

    /// `out += weight·Σ sign·z`, the force of the sides on each entry.
    pub fn add_forces(&self, weight: f64, z: &[f64], out: &mut [f64]) {
        zip(&self.sides, z).for_each(|(side, z)| out[side.index] += weight * side.sign * z);
    }

    /// The sum of the sides' barriers.
    pub fn barrier(&self, primal: &Primal) -> f64 {
        zip(&self.sides, &primal.distances)
            .map(|(side, distance)| 2.0 * (distance / side.rest).ln_1p() - distance.ln())
            .sum()
    }

    /// `out += μ·∇barrier`.
    pub fn add_barrier_gradient(&self, mu: f64, primal: &Primal, out: &mut [f64]) {
        for (side, distance) in zip(&self.sides, &primal.distances) {
            out[side.index] += mu * side.sign * (2.0 / (distance + side.rest) - 1.0 / distance);
        }
    }

    /// `Σ z/distance` for each entry: the primal-dual Hessian of the barrier.
    pub fn stiffness(&self, iterate: &Iterate) -> Vec<f64> {
        let mut stiffness = vec![0.0; self.bounds.len()];
        for (side, (z, distance)) in zip(&self.sides, zip(&iterate.z, &iterate.primal.distances)) {
            stiffness[side.index] += z / distance;
        }
        stiffness
    }

    /// The stiffness from each entry's net multiplier. Two far sides that push against each other add none.
    pub fn net_stiffness(&self, iterate: &Iterate) -> Vec<f64> {
        let (mut forces, mut stiffness) = (vec![0.0; self.bounds.len()], vec![0.0; self.bounds.len()]);
        self.add_forces(1.0, &iterate.z, &mut forces);
        forces[self.n..].copy_from_slice(&iterate.y);
        for (side, distance) in zip(&self.sides, &iterate.primal.distances) {
            stiffness[side.index] += (side.sign * forces[side.index]).max(0.0) / distance;
        }
        stiffness
    }

    /// How the distances change along `dw`.
    pub fn distance_changes(&self, dw: &[f64]) -> Vec<f64> {
        self.sides.iter().map(|side| side.sign * dw[side.index]).collect()
    }

    /// The longest step along `dw`, up to 1, that leaves each distance `1 − τ` of its value.
    pub fn longest_step(&self, primal: &Primal, dw: &[f64], tau: f64) -> f64 {
        fraction_to_boundary(&primal.distances, &self.distance_changes(dw), tau)
    }

    /// The point `α·dw` away, with the functions still to be evaluated.
    pub fn moved(&self, from: &Primal, alpha: f64, dw: &[f64]) -> Primal {
        let mut w = from.w.clone();
        axpy(alpha, dw, &mut w);
        let mut distances = from.distances.clone();
        for (side, distance) in zip(&self.sides, &mut distances) {
            let resolved = side.sign * (w[side.index] - side.bound);
            if resolved > 1e-8 * side.bound.abs() {
                *distance = resolved;
            } else {
                *distance = (*distance + alpha * side.sign * dw[side.index]).max(f64::EPSILON * *distance);
                w[side.index] = self.bounds.project(side.index, side.bound + side.sign * *distance);
            }
        }
        Primal { w, distances, ..Primal::default() }
    }

    /// Takes the rows' values. A slack follows its row wherever that takes it further from its bounds.
    pub fn set_rows(&self, primal: &mut Primal, rows: Vec<f64>) {
        let scaled = |i: usize| self.rows[i] * rows[i];
        let mut next = self.sides.partition_point(|side| side.index < self.n);
        for sides in self.sides[next..].chunk_by(|a, b| a.index == b.index) {
            let (value, distances) =
                (scaled(sides[0].index - self.n), &mut primal.distances[next..][..sides.len()]);
            let room = |side: &Side| side.sign * (value - side.bound);
            let resolved = sides.iter().all(|side| room(side) > 1e-8 * side.bound.abs());
            if resolved && sides.iter().map(room).product::<f64>() > distances.iter().product() {
                primal.w[sides[0].index] = value;
                zip(distances, sides).for_each(|(distance, side)| *distance = room(side));
            }
            next += sides.len();
        }
        for i in (0..rows.len()).filter(|i| self.bounds.get(self.n + i) == (f64::NEG_INFINITY, f64::INFINITY))
        {
            primal.w[self.n + i] = scaled(i);
        }
        primal.residual = (0..rows.len()).map(|i| scaled(i) - primal.w[self.n + i]).collect();
        primal.rows = rows;
    }
}

/// `max { α ∈ (0, 1] : values + α·changes ≥ (1 − τ)·values }`, for positive values.
pub fn fraction_to_boundary(values: &[f64], changes: &[f64], tau: f64) -> f64 {
    tau / zip(values, changes).map(|(value, change)| -change / value).fold(tau, f64::max)
}

/// `dz` from `z·d(distance) + distance·dz = μ − distance·z`.
pub fn multiplier_changes(iterate: &Iterate, distance_changes: &[f64], mu: f64) -> Vec<f64> {
    zip(zip(&iterate.z, &iterate.primal.distances), distance_changes)
        .map(|((z, distance), change)| (mu - z * change) / distance - z)
        .collect()
}
