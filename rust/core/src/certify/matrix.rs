//! What matrix inequalities add to each check.

use std::iter::zip;
use std::sync::Arc;

use super::Units;
use super::optimality::Gap;
use crate::Threads;
use crate::linalg::symmetric;
use crate::linalg::vector::{dot, larger, max_norm, norm};
use crate::model::{Entry, MatrixInequality, largest_entry};
use crate::run::{Problem, Residuals};

type Blocks<'a> = &'a [Arc<MatrixInequality>];

/// The connected components of the nonzero pattern of a symmetric matrix.
fn components(matrix: &[f64], order: usize) -> Vec<Vec<usize>> {
    let (mut left, mut groups): (Vec<usize>, _) = ((0..order).collect(), Vec::new());
    while let Some(seed) = left.pop() {
        let (mut group, mut next) = (vec![seed], 0);
        while let Some(&j) = group.get(next) {
            group.extend(left.extract_if(.., |&mut i| matrix[j * order + i] != 0.0));
            next += 1;
        }
        group.sort_unstable();
        groups.push(group);
    }
    groups
}

/// `max(0, −λ_min)` of `W·matrix·W` with `W = diag(weight)`, for a matrix that is stored like the block's
/// multiplier. Most matrices are definite, which a Cholesky factorisation shows at a tenth of the cost.
fn negativity(block: &MatrixInequality, matrix: &[f64], weight: impl Fn(usize) -> f64) -> f64 {
    if !max_norm(matrix).is_finite() {
        return f64::INFINITY;
    }
    if block.diagonal {
        return (0..block.order).fold(0.0, |worst, i| worst.max(-matrix[i] * weight(i).powi(2)));
    }
    let of_component = |rows: &Vec<usize>| {
        let weights: Vec<f64> = rows.iter().map(|&i| weight(i)).collect();
        let gathered = || {
            let mut part = Vec::with_capacity(rows.len() * rows.len());
            for (&j, own) in zip(rows, &weights) {
                part.extend(zip(rows, &weights).map(|(&i, other)| matrix[j * block.order + i] * own * other));
            }
            part
        };
        if symmetric::cholesky(&mut gathered(), rows.len(), Threads::ONE).is_ok() {
            return 0.0;
        }
        -symmetric::smallest_eigenvalue(&gathered(), rows.len(), Threads::ONE)
    };
    components(matrix, block.order).iter().map(of_component).fold(0.0, larger)
}

/// Where the `i`-th diagonal entry lies in a matrix that is stored like the block's multiplier.
fn diagonal_place(block: &MatrixInequality, i: usize) -> usize {
    if block.diagonal { i } else { i * (block.order + 1) }
}

/// The weight that scales a diagonal entry of this size to 1.
fn normaliser(size: f64) -> f64 {
    size.max(1e-200).sqrt().recip()
}

/// `Σ |Aᵢⱼ|·rootᵢ·rootⱼ`. With `rootᵢ = √Uᵢᵢ` it bounds the terms of `⟨A, U⟩`, and no diagonal scaling changes it.
fn magnitude(a: &[Entry], roots: &[f64]) -> f64 {
    let term = |entry: &Entry| {
        let times = if entry.row == entry.column { 1.0 } else { 2.0 };
        times * entry.value.abs() * roots[entry.row as usize] * roots[entry.column as usize]
    };
    a.iter().map(term).sum()
}

fn diagonal_roots(block: &MatrixInequality, u: &[f64]) -> Vec<f64> {
    (0..block.order).map(|i| u[diagonal_place(block, i)].abs().sqrt()).collect()
}

/// Raises each column's size to that of its matrices, with every block scaled to a largest entry of 1.
pub(super) fn widen_column_sizes(blocks: Blocks, columns: &mut [f64]) {
    for block in blocks {
        let largest = largest_entry(block.linear.entries()).max(largest_entry(block.bilinear.entries()));
        let pairs = block.bilinear.iter().flat_map(|((i, j), q)| [(i, q), (j, q)]);
        block
            .linear
            .iter()
            .chain(pairs)
            .for_each(|(j, a)| columns[j as usize] = columns[j as usize].max(largest_entry(a) / largest));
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
    /// The violation of `U`, times the coefficients that it multiplies.
    dual_force: f64,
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
        let roots = diagonal_roots(block, u);
        block.linear.iter().for_each(|(j, a)| terms[j as usize] += magnitude(a, &roots));
        for ((i, j), q) in
            block.bilinear.iter().map(|((i, j), q)| ((i as usize, j as usize), magnitude(q, &roots)))
        {
            terms[i] += q * x[j].abs();
            terms[j] += q * x[i].abs();
        }
        measures.complementarity += dot(&slack, u);
        let (violation, constant) = (negativity(block, &slack, |_| 1.0), largest_entry(&block.constant));
        let coefficients = largest_entry(block.linear.entries()).max(largest_entry(block.bilinear.entries()));
        if violation > 0.0 {
            // Each row counts at its own size, where that is below the block's.
            let (scales, whole) = (block.balance(), Units::unit(coefficients) + constant);
            let relative = negativity(block, &slack, |i| normaliser(whole).max(0.5 * scales[i]));
            measures.relative_violation = measures.relative_violation.max(relative);
        }
        let dual_violation = negativity(block, u, |_| 1.0);
        measures.violation = measures.violation.max(violation);
        measures.dual_violation = measures.dual_violation.max(dual_violation);
        measures.dual_force = measures.dual_force.max(dual_violation * coefficients);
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
    residuals.stationarity =
        residuals.stationarity.max(measures.dual_violation.max(measures.dual_force) / costs);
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

/// How much each row of a block weighs in a Farkas vector: its multiplier times its size.
pub(super) fn row_weights(blocks: Blocks, multipliers: &[Vec<f64>]) -> Vec<f64> {
    let of_block = |(block, u): (&Arc<MatrixInequality>, &Vec<f64>)| {
        zip(diagonal_roots(block, u), block.balance()).map(|(root, scale)| (root / scale).powi(2))
    };
    zip(blocks, multipliers).flat_map(of_block).collect()
}

/// Like [`measure`], without a point. The multipliers of rows whose [`row_weights`] are at most `noise` are
/// zeroed, and so are those of bilinear blocks, which cannot take part.
pub(super) fn combine(
    blocks: Blocks,
    multipliers: &mut [Vec<f64>],
    (weights, noise): (&[f64], f64),
    force: &mut [f64],
    terms: &mut [f64],
) -> Combination {
    let (mut combination, mut weights) =
        (Combination { support: 0.0, support_terms: 0.0, error: 0.0 }, weights.iter());
    for (block, u) in zip(blocks, multipliers) {
        for (i, _) in zip(0..block.order, &mut weights)
            .filter(|&(_, &weight)| weight <= noise || !block.bilinear.is_empty())
        {
            u[diagonal_place(block, i)] = 0.0;
            for j in (0..block.order).filter(|_| !block.diagonal) {
                (u[i * block.order + j], u[j * block.order + i]) = (0.0, 0.0);
            }
        }
        let roots = diagonal_roots(block, u);
        for (j, a) in block.linear.iter() {
            force[j as usize] += block.inner(a, u);
            terms[j as usize] += magnitude(a, &roots);
        }
        combination.support += block.inner(&block.constant, u);
        combination.support_terms += magnitude(&block.constant, &roots);
        combination.error = combination.error.max(negativity(block, u, |i| normaliser(roots[i].powi(2))));
    }
    combination
}

/// How far `Σ dᵢAᵢ` is from semidefinite, each row relative to the terms of its diagonal entry. A ray may not
/// move a bilinear term.
pub(super) fn recession_error(blocks: Blocks, d: &[f64]) -> f64 {
    let error = |block: &Arc<MatrixInequality>| {
        if block.bilinear.keys().iter().any(|&(i, j)| d[i as usize] != 0.0 || d[j as usize] != 0.0) {
            return f64::INFINITY;
        }
        let (mut change, mut terms) = (vec![0.0; block.multiplier_len()], vec![0.0; block.order]);
        for (j, a) in block.linear.iter() {
            block.add(d[j as usize], a, &mut change);
            let diagonal = a.iter().filter(|entry| entry.row == entry.column);
            diagonal.for_each(|entry| terms[entry.row as usize] += (entry.value * d[j as usize]).abs());
        }
        negativity(block, &change, |i| normaliser(terms[i]))
    };
    blocks.iter().map(error).fold(0.0, f64::max)
}
