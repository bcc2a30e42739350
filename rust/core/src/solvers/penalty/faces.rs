//! Feasible directions of negative curvature in an indefinite QP.
//!
//! The directions that keep some constraints form a cone. If the curvature is negative anywhere in it, its
//! minimum is the least eigenvector on one of the cone's faces. Finding that face is NP-hard, so the faces
//! are searched depth first within a budget, leaving out all that lie below a face of positive curvature.

use std::collections::BTreeSet;
use std::iter::zip;

use super::lagrangian::Lagrangian;
use super::scalar::limits;
use crate::Result;
use crate::certify::{Referee, curvature_sizes};
use crate::linalg::vector::{axpy, dot, max_norm};
use crate::run::{Point, Run};

/// Negative curvature within this share of the variables' [`curvature_sizes`] counts as none.
const FLAT: f64 = 1e-6;
/// A direction of largest entry 1 keeps a constraint that it violates by less than this.
const KEPT: f64 = 1e-11;

/// Directions `d` with `sign·value(d) ≥ 0` for each `(index, sign)` of `sides`, and `value(d) = 0` where `held`.
struct Cone {
    held: Vec<bool>,
    sides: Vec<(usize, f64)>,
}

impl Cone {
    fn of_equalities(lagrangian: &Lagrangian) -> Self {
        let mut held = vec![false; lagrangian.changes.len()];
        lagrangian.scalars.equalities.iter().for_each(|row| held[row.index] = true);
        Self { held, sides: Vec::new() }
    }
}

/// Whether the referee accepts some ray of negative curvature.
pub fn find_ray(lagrangian: &mut Lagrangian, run: &Run, referee: &mut dyn Referee) -> Result<bool> {
    let mut cone = Cone::of_equalities(lagrangian);
    for side in &lagrangian.scalars.sides {
        let (lower, upper) = limits(lagrangian.problem, side.index);
        if (upper - lower).is_finite() {
            cone.held[side.index] = true
        } else {
            cone.sides.push((side.index, side.sign))
        }
    }
    let n = lagrangian.x.len();
    Ok(search(lagrangian, &cone, run, |changes| referee.proves_unbounded(&changes[..n]).then_some(()))?
        .is_some())
}

/// A way down from a stationary point that is no minimum.
pub enum Escape {
    /// A feasible point whose objective is lower by `gain`.
    Lower { x: Vec<f64>, gain: f64 },
    /// A ray that the referee accepted.
    Ray,
}

/// Looks for negative curvature that holds the constraints with clear multipliers and keeps the other active ones.
pub fn escape(
    lagrangian: &mut Lagrangian,
    point: &Point,
    run: &Run,
    referee: &mut dyn Referee,
) -> Result<Option<Escape>> {
    let (problem, n) = (lagrangian.problem, point.x.len());
    let (values, size) = (lagrangian.values(&point.x), lagrangian.system.curvature_size());
    let (mut cone, mut blocking) = (Cone::of_equalities(lagrangian), Vec::new());
    for side in &lagrangian.scalars.sides {
        let (k, slack) = (side.index, (side.sign * (values[side.index] - side.bound)).max(0.0));
        let multiplier = side.sign * if k < n { point.duals.bounds[k] } else { point.duals.linear[k - n] };
        // Where a slack and its multiplier both vanish, each is about the root of the tolerance. A narrow
        // interval sets its own scale, or both its sides would count as active.
        let (lower, upper) = limits(problem, k);
        let small = (0.01 * (upper - lower)).min(1e-3);
        if multiplier > size * (1e3 * slack).max(0.1 * small) {
            cone.held[k] = true;
        } else if slack < small {
            cone.sides.push((k, side.sign));
        }
        blocking.push((k, side.sign, slack));
    }
    let (gradient, objective) = (lagrangian.objective_gradient(&point.x), problem.objective(&point.x));
    let widest = (0..n).map(|j| problem.bounds.upper[j] - problem.bounds.lower[j]).fold(0.0, f64::max);
    let least_gain =
        run.options.tolerance * ((size * widest * widest).min(1.0) + (objective - problem.constant).abs());
    search(lagrangian, &cone, run, |changes| {
        let blocked = blocking.iter().filter(|&&(k, sign, _)| sign * changes[k] < -KEPT);
        let mut step = blocked.map(|&(k, _, slack)| slack / changes[k].abs()).fold(f64::INFINITY, f64::min);
        let direction = &changes[..n];
        if step.is_infinite() {
            if referee.proves_unbounded(direction) {
                return Some(Escape::Ray);
            }
            step = 1.0 + max_norm(&point.x);
        }
        let curvature: f64 = (0..n).map(|j| direction[j] * problem.h.row_dot(j, direction)).sum();
        let gain = -step * (dot(&gradient, direction) + 0.5 * step * curvature);
        let mut x = point.x.clone();
        axpy(step, direction, &mut x);
        (gain > least_gain).then_some(Escape::Lower { x, gain })
    })
}

/// Offers directions of negative curvature in `cone`, as changes of the variables and rows, until one is accepted.
fn search<T>(
    lagrangian: &mut Lagrangian,
    cone: &Cone,
    run: &Run,
    mut accept: impl FnMut(&[f64]) -> Option<T>,
) -> Result<Option<T>> {
    let problem = lagrangian.problem;
    let budget = (100_000 / (cone.held.len() + problem.h.nnz() + problem.b.nnz())).clamp(20, 1000);
    // A face is the list of the sides that it holds.
    let (mut pending, mut seen) = (vec![Vec::<usize>::new()], BTreeSet::new());
    while let Some(face) = pending.pop().filter(|_| seen.len() < budget) {
        if run.poll()?.is_some() {
            break;
        }
        if !seen.insert(face.clone()) {
            continue;
        }
        let mut held = cone.held.clone();
        face.iter().for_each(|&k| held[k] = true);
        let Some(mut changes) = least_eigenvector(lagrangian, &held) else { continue };
        let free = || cone.sides.iter().filter(|side| !held[side.0]);
        let with =
            |more: &[usize]| face.iter().chain(more).copied().collect::<BTreeSet<_>>().into_iter().collect();
        pending.extend(free().take(budget).map(|side| with(&[side.0])));
        let mut violated = Vec::new();
        for _ in 0..2 {
            let sides: Vec<_> =
                free().filter(|&&(k, sign)| sign * changes[k] < -KEPT).map(|side| side.0).collect();
            if let Some(found) = sides.is_empty().then(|| accept(&changes)).flatten() {
                return Ok(Some(found));
            }
            violated.push(sides);
            changes.iter_mut().for_each(|change| *change = -*change);
        }
        // The most promising face holds all that the better of the two signs violates.
        violated.sort_by_key(|sides| std::cmp::Reverse(sides.len()));
        pending.extend(violated.iter().map(|sides| with(sides)));
    }
    Ok(None)
}

/// The changes along the direction of least curvature that leaves `held` alone, if that curvature is negative.
fn least_eigenvector(lagrangian: &mut Lagrangian, held: &[bool]) -> Option<Vec<f64>> {
    let (h, system) = (&lagrangian.problem.h, &mut lagrangian.system);
    let (n, size) = (h.nrows(), system.curvature_size());
    let flat: Vec<f64> = curvature_sizes(h).into_iter().map(|size| FLAT * size).collect();
    let least_flat = flat.iter().copied().fold(f64::INFINITY, f64::min);
    // The shift is the same for all variables, so each gets the rest of its allowance here.
    let mut curvatures: Vec<f64> = held.iter().map(|&held| if held { 1e30 * size } else { 0.0 }).collect();
    zip(&mut curvatures, &flat).for_each(|(curvature, flat)| *curvature += flat - least_flat);
    system.set_curvatures(&curvatures, 0.0);
    let mut outweighs = |shift: f64| system.factor(shift, 1e-8 / size).is_ok();
    let widest_row = (0..n).map(|j| h.row(j).map(|entry| entry.1.abs()).sum()).fold(0.0, f64::max);
    let (mut low, mut high) = (least_flat, 2.0 * widest_row);
    if outweighs(low) {
        return None;
    }
    // Inverse iteration is quick once the shift is close to the eigenvalue.
    while high > 1.05 * low {
        let middle = (low * high).sqrt();
        if outweighs(middle) { high = middle } else { low = middle }
    }
    outweighs(1.01 * high).then_some(())?;
    let mut direction: Vec<f64> = (0..n).map(|_| lagrangian.random.f64() - 0.5).collect();
    system.inverse_iteration(&mut direction, 10);
    (0..n).filter(|&j| held[j]).for_each(|j| direction[j] = 0.0);
    let allowance: f64 = zip(&flat, &direction).map(|(flat, d)| flat * d * d).sum();
    let negative = system.curvature_along(&direction) < -0.5 * allowance;
    let changes = lagrangian.values(&direction);
    let holds = (n..held.len()).all(|k| !held[k] || changes[k].abs() <= KEPT);
    (negative && holds).then_some(changes)
}
