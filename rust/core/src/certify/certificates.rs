//! Farkas vectors and rays.
//!
//! Each condition must hold relative to the terms that form it. An accepted certificate is therefore exact
//! for data that differ from the user's by that relative error, however they are scaled.

use std::iter::zip;

use super::optimality::{drop_absent_sides, side};
use super::{Units, matrix};
use crate::linalg::vector::{dot, larger, max_norm};
use crate::run::{Duals, Problem};

/// An iterate's entries that ought to be zero are only small. These are the levels, relative to the largest
/// entry, below which they are dropped in turn.
const NOISE_LEVELS: [f64; 5] = [1e-14, 1e-11, 1e-9, 1e-7, 1e-5];

/// What is proved must exceed the errors, and rounding, by this factor.
const MARGIN: f64 = 1e3;

fn holds(problem: &Problem, tolerance: f64, error: f64, proved: f64, terms: f64) -> bool {
    let allowed = tolerance * if problem.blocks.is_empty() { 1e-3 } else { 1e-1 };
    error <= allowed && proved > MARGIN * error.max(1e-15) * terms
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
            if bound.is_finite() && force[j].abs() > 1e-15 * terms[j] {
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

/// A direction of largest entry 1 that keeps a feasible point feasible, and has either negative curvature or
/// none and a negative slope, if `candidate` leads to one.
pub(super) fn ray(problem: &Problem, units: &Units, tolerance: f64, candidate: &[f64]) -> Option<Vec<f64>> {
    let blocked = |change: f64, bounds| side(-change, bounds).is_finite();
    let mut d: Vec<f64> = candidate
        .iter()
        .enumerate()
        .map(|(j, &d)| if blocked(d, problem.bounds.get(j)) { 0.0 } else { d })
        .collect();
    let length = max_norm(&d);
    if !(length > 0.0 && length.is_finite()) {
        return None;
    }
    d.iter_mut().for_each(|d| *d /= length);
    let weights: Vec<f64> = zip(&d, &units.columns).map(|(d, &size)| d.abs() * Units::unit(size)).collect();
    let heaviest = max_norm(&weights);
    for level in NOISE_LEVELS {
        zip(&mut d, &weights).filter(|&(_, &weight)| weight <= level * heaviest).for_each(|(d, _)| *d = 0.0);
        let product = |matrix: &crate::sparse::Sparse, i: usize| {
            matrix.row(i).fold((0.0, 0.0), |(sum, terms), (j, value)| {
                (sum + value * d[j], terms + (value * d[j]).abs())
            })
        };
        let mut error = matrix::recession_error(&problem.blocks, &d);
        for (i, (change, terms)) in (0..problem.nrows()).map(|i| (i, product(&problem.b, i))) {
            if blocked(change, problem.rows.get(i)) {
                error = larger(error, change.abs() / terms);
            }
        }
        let (mut bend, mut curvature, mut curvature_terms) = (0.0, 0.0, 0.0);
        for (j, (hd, terms)) in (0..d.len()).map(|j| (j, product(&problem.h, j))) {
            bend = larger(bend, hd.abs() / terms);
            (curvature, curvature_terms) = (curvature + d[j] * hd, curvature_terms + d[j].abs() * terms);
        }
        let slope_terms = zip(&problem.c, &d).map(|(c, d)| (c * d).abs()).sum();
        if holds(problem, tolerance, error.max(bend), -dot(&problem.c, &d), slope_terms)
            || (holds(problem, tolerance, error, -curvature, curvature_terms)
                && -curvature > tolerance * curvature_terms)
        {
            return Some(d);
        }
    }
    None
}
