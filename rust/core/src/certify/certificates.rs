//! Farkas vectors and rays.
//!
//! Each condition must hold relative to the terms that form it. An accepted certificate is therefore exact
//! for data that differ from the user's by that relative error, however they are scaled.

use std::iter::zip;

use super::optimality::{drop_absent_sides, side};
use super::{Units, curvature_sizes, matrix};
use crate::linalg::vector::{dot, larger, max_norm};
use crate::run::{Duals, Problem};
use crate::sparse::Sparse;

/// An iterate's entries that ought to be zero are only small. These are the levels, relative to the largest
/// entry, below which they are dropped in turn.
const NOISE_LEVELS: [f64; 5] = [1e-14, 1e-11, 1e-9, 1e-7, 1e-5];

/// What is proved must exceed the errors, and rounding, by this factor.
const MARGIN: f64 = 1e3;

/// The relative error that rounding leaves in a sum.
const ROUNDING: f64 = 1e-15;

fn allowed_error(problem: &Problem, tolerance: f64) -> f64 {
    tolerance * if problem.blocks.is_empty() { 1e-3 } else { 1e-1 }
}

fn holds(problem: &Problem, tolerance: f64, error: f64, proved: f64, terms: f64) -> bool {
    error <= allowed_error(problem, tolerance) && proved > MARGIN * error.max(ROUNDING) * terms
}

/// Multipliers with `bounds + Bᵀ·linear + ⟨matrix, Aᵢ⟩ = 0` whose right-hand sides sum to 1, if `candidate` leads to such.
pub(super) fn farkas(problem: &Problem, tolerance: f64, candidate: &Duals) -> Option<Duals> {
    let mut duals = candidate.clone();
    drop_absent_sides(&mut duals.linear, &problem.rows);
    let block_weights = matrix::row_weights(&problem.blocks, &duals.matrix);
    let row_size = |i: usize| match max_norm(problem.b.row_slices(i).1) {
        0.0 => 1.0,
        size => size,
    };
    let weights: Vec<f64> = duals.linear.iter().enumerate().map(|(i, y)| y.abs() * row_size(i)).collect();
    let heaviest = max_norm(&weights).max(max_norm(&block_weights));
    for level in NOISE_LEVELS {
        let (mut force, mut terms) = (vec![0.0; problem.nvar()], vec![0.0; problem.nvar()]);
        let noise = (&block_weights[..], level * heaviest);
        let blocks = matrix::combine(&problem.blocks, &mut duals.matrix, noise, &mut force, &mut terms);
        let (mut proved, mut proved_terms, mut error) = (blocks.support, blocks.support_terms, blocks.error);
        for (i, y) in duals.linear.iter_mut().enumerate() {
            if weights[i] <= level * heaviest {
                *y = 0.0;
                continue;
            }
            for (j, value) in problem.b.row(i) {
                force[j] += value * *y;
                terms[j] += (value * *y).abs();
            }
            let share = *y * side(*y, problem.rows.get(i));
            (proved, proved_terms) = (proved + share, proved_terms + share.abs());
        }
        for (j, z) in duals.bounds.iter_mut().enumerate() {
            let bound = side(-force[j], problem.bounds.get(j));
            // A bound takes up what is left in its column, unless that is mere rounding.
            if bound.is_finite() && force[j].abs() > ROUNDING * terms[j] {
                *z = -force[j];
                (proved, proved_terms) = (proved + *z * bound, proved_terms + terms[j] * bound.abs());
            } else {
                *z = 0.0;
                error = larger(error, force[j].abs() / terms[j]);
            }
        }
        if heaviest.is_finite() && holds(problem, tolerance, error, proved, proved_terms) {
            duals.values_mut().for_each(|value| *value /= proved);
            return Some(duals);
        }
    }
    None
}

/// A direction of largest entry 1 along which the objective falls without end from every feasible point, if
/// `candidate` leads to one. It has negative curvature, or `H·d = 0` and a negative slope.
pub(super) fn ray(problem: &Problem, units: &Units, tolerance: f64, candidate: &[f64]) -> Option<Vec<f64>> {
    first_cleaned(problem, units, candidate, |d, &Along { error, bend, curvature, curvature_terms }| {
        let slope_terms = zip(&problem.c, d).map(|(c, d)| (c * d).abs()).sum();
        holds(problem, tolerance, error.max(bend), -dot(&problem.c, d), slope_terms)
            || (holds(problem, tolerance, error, -curvature, curvature_terms)
                && -curvature > tolerance * curvature_terms)
    })
}

/// A direction that keeps the constraints and has `dᵀHd = 0` but `H·d ≠ 0`, if `candidate` leads to one. Its
/// slope depends on where it begins.
pub(super) fn flat_direction(
    problem: &Problem,
    units: &Units,
    tolerance: f64,
    candidate: &[f64],
) -> Option<Vec<f64>> {
    let allowed = allowed_error(problem, tolerance);
    first_cleaned(problem, units, candidate, |_, along| along.is_flat(allowed) && along.bend > allowed)
}

/// A flat direction along which the objective falls from `x`, whose error of feasibility is `violation`.
pub(super) fn ray_from(
    problem: &Problem,
    units: &Units,
    tolerance: f64,
    (x, violation): (&[f64], f64),
    candidate: &[f64],
) -> Option<Vec<f64>> {
    let allowed = allowed_error(problem, tolerance);
    let (reach, sizes) = (reach(problem, units, x), curvature_sizes(&problem.h));
    first_cleaned(problem, units, candidate, |d, along| {
        let (mut slope, mut terms, mut pull) = (0.0, 0.0, 0.0);
        for (j, &c) in problem.c.iter().enumerate() {
            let (hx, hx_terms) = product(&problem.h, j, x);
            slope += d[j] * (c + hx);
            terms += (c * d[j]).abs() + product(&problem.h, j, d).1 * reach[j];
            if d[j] != 0.0 {
                pull += (c.abs() + hx_terms) / sizes[j].sqrt();
            }
        }
        // An error δ in `d` gives a slope of order δ but a curvature of only δ², and so passes for flat. The fall
        // `slope²/curvature` must dwarf `pull²`, which is what the variables could gain under their own curvature.
        let curvature = along.curvature.max(0.0) + ROUNDING * along.curvature_terms;
        along.is_flat(allowed)
            && holds(problem, tolerance, along.error.max(violation), -slope, terms)
            && allowed * slope * slope > curvature * pull * pull
    })
}

/// How far each variable must move to change itself, or a row that it is in, by its whole size.
fn reach(problem: &Problem, units: &Units, x: &[f64]) -> Vec<f64> {
    let mut reach: Vec<f64> = x.iter().map(|x| x.abs()).collect();
    for (i, unit) in units.rows.iter().enumerate() {
        let size = unit + product(&problem.b, i, x).1;
        for (j, value) in problem.b.row(i).filter(|entry| entry.1 != 0.0) {
            reach[j] = reach[j].max(size / value.abs());
        }
    }
    if !problem.blocks.is_empty() {
        let size = 1.0 + max_norm(x);
        reach.iter_mut().for_each(|reach| *reach = reach.max(size));
    }
    reach
}

/// Row `i` of `matrix` times `vector`, and the sum of its terms' magnitudes.
fn product(matrix: &Sparse, i: usize, vector: &[f64]) -> (f64, f64) {
    let terms = matrix.row(i).map(|(j, value)| value * vector[j]);
    terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()))
}

/// Whether a change in this direction runs into one of the bounds.
fn is_blocked(change: f64, bounds: (f64, f64)) -> bool {
    side(-change, bounds).is_finite()
}

/// What the constraints and `H` do along a direction `d`.
struct Along {
    /// The largest relative amount by which it leaves a constraint.
    error: f64,
    /// The largest entry of `H·d`, relative to its terms.
    bend: f64,
    /// `dᵀHd`, and the size of its terms.
    curvature: f64,
    curvature_terms: f64,
}

impl Along {
    fn new(problem: &Problem, d: &[f64]) -> Self {
        let mut error = matrix::recession_error(&problem.blocks, d);
        for (i, (change, terms)) in (0..problem.nrows()).map(|i| (i, product(&problem.b, i, d))) {
            if is_blocked(change, problem.rows.get(i)) {
                error = larger(error, change.abs() / terms);
            }
        }
        let (mut bend, mut curvature, mut curvature_terms) = (0.0, 0.0, 0.0);
        for (j, (hd, terms)) in (0..d.len()).map(|j| (j, product(&problem.h, j, d))) {
            bend = larger(bend, hd.abs() / terms);
            (curvature, curvature_terms) = (curvature + d[j] * hd, curvature_terms + d[j].abs() * terms);
        }
        Self { error, bend, curvature, curvature_terms }
    }

    fn is_flat(&self, allowed: f64) -> bool {
        self.error <= allowed && self.curvature <= allowed * self.curvature_terms
    }
}

/// The first direction that `accept` takes as `candidate` loses its blocked entries, and then more and more noise.
fn first_cleaned(
    problem: &Problem,
    units: &Units,
    candidate: &[f64],
    accept: impl Fn(&[f64], &Along) -> bool,
) -> Option<Vec<f64>> {
    let open = |(j, &d): (usize, &f64)| if is_blocked(d, problem.bounds.get(j)) { 0.0 } else { d };
    let mut d = normalised(candidate.iter().enumerate().map(open).collect())?;
    let weights: Vec<f64> = zip(&d, &units.columns).map(|(d, &size)| d.abs() * Units::unit(size)).collect();
    let heaviest = max_norm(&weights);
    for level in NOISE_LEVELS {
        zip(&mut d, &weights).filter(|&(_, &weight)| weight <= level * heaviest).for_each(|(d, _)| *d = 0.0);
        if accept(&d, &Along::new(problem, &d)) {
            return normalised(d);
        }
    }
    None
}

fn normalised(mut d: Vec<f64>) -> Option<Vec<f64>> {
    let length = max_norm(&d);
    d.iter_mut().for_each(|d| *d /= length);
    (length > 0.0 && length.is_finite()).then_some(d)
}
