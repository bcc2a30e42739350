//! Convex problems that always have a solution, and whose solutions show what is wrong with another.

use std::iter::zip;
use std::sync::Arc;

use crate::linalg::vector::{dot, max_norm};
use crate::model::{Bounds, Entry, MatrixInequality, largest_entry};
use crate::run::{Duals, Problem};
use crate::sparse::{RowBuilder, Sparse};

/// Minimise the violations, each relative to its constraint's largest entry. Bilinear blocks are left out.
/// If the minimum is positive, its multipliers are a Farkas vector.
pub(super) fn elastic(problem: &Problem) -> Problem {
    elastic_in(problem, problem.blocks.iter().filter(|block| block.bilinear.is_empty()))
}

/// Like [`elastic`], with the variables of bilinear terms fixed at `x`, which makes all blocks linear.
pub(super) fn pinned_elastic(problem: &Problem, x: &[f64]) -> Problem {
    let mut elastic = elastic_in(problem, problem.blocks.iter());
    for &(i, j) in problem.blocks.iter().flat_map(|block| block.bilinear.keys()) {
        for k in [i as usize, j as usize] {
            (elastic.bounds.lower[k], elastic.bounds.upper[k]) = (x[k], x[k]);
        }
    }
    elastic
}

fn elastic_in<'a>(
    problem: &Problem,
    blocks: impl Iterator<Item = &'a Arc<MatrixInequality>> + Clone,
) -> Problem {
    let n = problem.nvar();
    let sides = |i: usize| {
        [(problem.rows.lower[i], 1.0), (problem.rows.upper[i], -1.0)]
            .into_iter()
            .filter(|side| side.0.is_finite())
    };
    let total = n + (0..problem.nrows()).flat_map(sides).count() + blocks.clone().count();
    let (mut b, mut next) = (RowBuilder::new(total, problem.b.nnz() + total - n), n..);
    let or_one = |size: f64| if size > 0.0 { size } else { 1.0 };
    for i in 0..problem.nrows() {
        let size = or_one(max_norm(problem.b.row_slices(i).1));
        b.push_row(problem.b.row(i).chain(sides(i).zip(&mut next).map(|((_, sign), j)| (j, sign * size))));
    }
    let blocks = blocks.zip(next).map(|(block, j)| {
        let (mut block, value) = ((**block).clone(), or_one(largest_entry(block.linear.entries())));
        block.linear.push(j as u32, (0..block.order as u32).map(|k| Entry { row: k, column: k, value }));
        Arc::new(block)
    });
    let mut bounds = problem.bounds.clone();
    (n..total).for_each(|_| bounds.push(0.0, f64::INFINITY));
    Problem {
        h: Sparse::zeros(total, total).into(),
        c: (0..total).map(|j| f64::from(j >= n)).collect(),
        constant: 0.0,
        bounds,
        blocks: blocks.collect(),
        b: b.finish().into(),
        rows: problem.rows.clone(),
    }
}

/// The multipliers of [`elastic`] as those of `problem`.
pub(super) fn without_elastic_part(problem: &Problem, elastic: &Duals) -> Duals {
    let mut duals = Duals { linear: elastic.linear.clone(), ..Duals::zeros(problem) };
    let linear_blocks =
        duals.matrix.iter_mut().zip(&problem.blocks).filter(|(_, block)| block.bilinear.is_empty());
    linear_blocks.zip(&elastic.matrix).for_each(|((u, _), found)| u.clone_from(found));
    duals
}

/// Minimise the slope over the directions in the unit box that keep every constraint and have `H·d = 0`.
pub(super) fn recession(problem: &Problem) -> Problem {
    let cone = |bounds: &Bounds, reach: f64| {
        let side = |bounds: &[f64]| {
            bounds.iter().map(|bound| if bound.is_finite() { 0.0 } else { reach.copysign(*bound) }).collect()
        };
        Bounds { lower: side(&bounds.lower), upper: side(&bounds.upper) }
    };
    let (mut b, mut rows) = (
        RowBuilder::new(problem.nvar(), problem.b.nnz() + problem.h.nnz()),
        cone(&problem.rows, f64::INFINITY),
    );
    (0..problem.nrows()).for_each(|i| b.push_row(problem.b.row(i)));
    for j in (0..problem.nvar()).filter(|&j| problem.h.row(j).len() > 0) {
        b.push_row(problem.h.row(j));
        rows.push(0.0, 0.0);
    }
    let mut recession = Problem {
        c: problem.c.clone(),
        bounds: cone(&problem.bounds, 1.0),
        b: b.finish().into(),
        rows,
        ..problem.without_objective()
    };
    recession.blocks.iter_mut().for_each(|block| Arc::make_mut(block).constant.clear());
    recession
}

/// Minimise the slope `(c + Hx)ᵀd` over the feasible `x`, down to a floor that is clearly negative and below
/// the slope at the feasible point `known`.
pub(super) fn least_slope(problem: &Problem, d: &[f64], known: &[f64]) -> Problem {
    let mut hd = vec![0.0; d.len()];
    problem.h.multiply(d, &mut hd);
    let depth =
        dot(&problem.c, d).abs() + zip(&hd, known).map(|(hd, x)| hd.abs() * (1.0 + x.abs())).sum::<f64>();
    let (mut b, mut rows) = (RowBuilder::new(d.len(), problem.b.nnz() + d.len()), problem.rows.clone());
    (0..problem.nrows()).for_each(|i| b.push_row(problem.b.row(i)));
    b.push_row(hd.iter().copied().enumerate().filter(|entry| entry.1 != 0.0));
    rows.push(-2.0 * depth, f64::INFINITY);
    Problem { c: hd, b: b.finish().into(), rows, ..problem.without_objective() }
}
