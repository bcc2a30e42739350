//! What matrix inequalities add to each check.

use std::iter::zip;
use std::sync::Arc;

use super::Units;
use super::optimality::Gap;
use crate::Threads;
use crate::linalg::vector::{dot, max_norm, norm};
use crate::linalg::{MatRef, dense};
use crate::model::{Entry, MatrixInequality};
use crate::run::{Problem, Residuals};

type Blocks<'a> = &'a [Arc<MatrixInequality>];

fn size(entries: &[Entry]) -> f64 {
    entries.iter().fold(0.0, |size, entry| size.max(entry.value.abs()))
}

/// `max(0, −λ_min)` of a matrix that is stored like the block's multiplier.
fn negativity(block: &MatrixInequality, matrix: &[f64]) -> f64 {
    if !max_norm(matrix).is_finite() {
        return f64::INFINITY;
    }
    if block.diagonal {
        return matrix.iter().fold(0.0, |worst, value| worst.max(-value));
    }
    let (matrix, mut values) =
        (MatRef::from_column_major_slice(matrix, block.order, block.order), vec![0.0; block.order]);
    if dense::cholesky(matrix.to_owned().as_mut(), Threads::ONE).is_ok() {
        return 0.0;
    }
    dense::eigen(matrix, &mut values, None, Threads::ONE).map_or(f64::INFINITY, |()| (-values[0]).max(0.0))
}

/// Raises each column's size to that of its matrices, with every block scaled to a largest entry of 1.
pub(super) fn widen_column_sizes(blocks: Blocks, columns: &mut [f64]) {
    for block in blocks {
        let largest = size(block.linear.entries()).max(size(block.bilinear.entries()));
        let pairs = block.bilinear.iter().flat_map(|((i, j), q)| [(i, q), (j, q)]);
        block
            .linear
            .iter()
            .chain(pairs)
            .for_each(|(j, a)| columns[j as usize] = columns[j as usize].max(size(a) / largest));
    }
}

#[derive(Default)]
pub(super) struct Measures {
    /// `Σ ⟨A(x), U⟩`.
    pub complementarity: f64,
    /// `max(0, −λ_min)` over all `A(x)`, absolute and relative to its own block, and over all `U`.
    violation: f64,
    relative_violation: f64,
    dual_violation: f64,
    constant_size: f64,
}

/// Adds `⟨U, ∂A/∂xᵢ⟩` to `force`, and the size of its terms to `terms`.
pub(super) fn measure(
    blocks: Blocks,
    x: &[f64],
    multipliers: &[Vec<f64>],
    force: &mut [f64],
    terms: &mut [f64],
) -> Measures {
    let mut measures = Measures::default();
    for (block, u) in zip(blocks, multipliers) {
        let mut slack = vec![0.0; u.len()];
        block.evaluate(x, &mut slack);
        block.add_adjoint(1.0, x, u, force);
        let largest = max_norm(u);
        block.linear.iter().for_each(|(j, a)| terms[j as usize] += size(a) * largest);
        let (violation, constant) = (negativity(block, &slack), size(&block.constant));
        let unit = Units::unit(size(block.linear.entries()).max(size(block.bilinear.entries())));
        measures.complementarity += dot(&slack, u);
        measures.violation = measures.violation.max(violation);
        measures.relative_violation = measures.relative_violation.max(violation / (unit + constant));
        measures.dual_violation = measures.dual_violation.max(negativity(block, u));
        measures.constant_size = measures.constant_size.max(constant);
    }
    measures
}

/// Adds the blocks' own errors, and for a linear problem the six DIMACS errors (Mittelmann, 2003).
pub(super) fn complete(
    residuals: &mut Residuals,
    problem: &Problem,
    measures: &Measures,
    imbalance: &[f64],
    objective: f64,
    gap: Gap,
) {
    let costs = 1.0 + max_norm(&problem.c);
    residuals.feasibility = residuals.feasibility.max(measures.relative_violation);
    residuals.stationarity = residuals.stationarity.max(measures.dual_violation / costs);
    if !problem.is_bilinear() && problem.h.nnz() == 0 {
        let (primal, difference) = (objective - problem.constant, gap.complementarity + gap.leftover);
        let both = 1.0 + primal.abs() + (primal - difference).abs();
        // The slack is computed from x, so the third error, its distance from A(x), is zero.
        let violation = measures.violation / (1.0 + measures.constant_size);
        residuals.dimacs = Some([
            norm(imbalance) / costs,
            measures.dual_violation / costs,
            0.0,
            violation,
            difference / both,
            gap.complementarity / both,
        ]);
    }
}

/// The blocks' part of a Farkas vector.
pub(super) struct Combination {
    /// `Σ ⟨A₀, U⟩`, and the size of its terms.
    pub support: f64,
    pub support_terms: f64,
    /// How far a multiplier is from semidefinite, relative to its size.
    pub error: f64,
}

/// Like [`measure`], without a point. A bilinear block cannot take part, so its multiplier is zeroed.
pub(super) fn combine(
    blocks: Blocks,
    multipliers: &mut [Vec<f64>],
    force: &mut [f64],
    terms: &mut [f64],
) -> Option<Combination> {
    let mut combination = Combination { support: 0.0, support_terms: 0.0, error: 0.0 };
    for (block, u) in zip(blocks, multipliers) {
        if !block.bilinear.is_empty() {
            u.fill(0.0);
        }
        let largest = Some(max_norm(u)).filter(|largest| largest.is_finite())?;
        for (j, a) in block.linear.iter() {
            force[j as usize] += block.inner(a, u);
            terms[j as usize] += size(a) * largest;
        }
        combination.support += block.inner(&block.constant, u);
        combination.support_terms += size(&block.constant) * largest;
        combination.error = combination.error.max(negativity(block, u) / largest);
    }
    Some(combination)
}

/// How far `Σ dᵢAᵢ` is from semidefinite, relative to its terms. A ray may not move a bilinear term.
pub(super) fn recession_error(blocks: Blocks, d: &[f64]) -> f64 {
    let error = |block: &Arc<MatrixInequality>| {
        if block.bilinear.keys().iter().any(|&(i, j)| d[i as usize] != 0.0 || d[j as usize] != 0.0) {
            return f64::INFINITY;
        }
        let (mut change, mut terms) = (vec![0.0; block.multiplier_len()], 0.0f64);
        for (j, a) in block.linear.iter() {
            block.add(d[j as usize], a, &mut change);
            terms = terms.max(size(a) * d[j as usize].abs());
        }
        negativity(block, &change) / terms
    };
    blocks.iter().map(error).fold(0.0, f64::max)
}
