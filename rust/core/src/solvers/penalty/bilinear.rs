//! First and second derivatives of bilinear matrix inequalities.

use std::sync::Arc;

use crate::model::{Entry, MatrixInequality, MatrixList};
use crate::run::Problem;
use crate::sparse::{RowBuilder, Sparse};

/// `entry`, times `x[partner]` if there is one, is a term of `∂A/∂x[variable]`.
struct Term {
    variable: u32,
    partner: Option<u32>,
    entry: Entry,
}

/// The matrices `∂A/∂xᵢ` of one block.
pub struct Derivatives(Vec<Term>);

impl Derivatives {
    pub fn new(block: &MatrixInequality) -> Self {
        let mut terms = Vec::new();
        let mut add = |variable, partner, entries: &[Entry]| {
            terms.extend(entries.iter().map(|&entry| Term { variable, partner, entry }))
        };
        block.linear.iter().for_each(|(i, a)| add(i, None, a));
        for ((i, j), q) in block.bilinear.iter() {
            add(i, Some(j), q);
            add(j, Some(i), q);
        }
        terms.sort_by_key(|term| (term.variable, term.entry.row, term.entry.column));
        Self(terms)
    }

    /// Their values at `x`. Zeros are kept, so the pattern is the same at every point.
    pub fn at(&self, x: &[f64]) -> MatrixList<u32> {
        let value = |term: &Term| term.entry.value * term.partner.map_or(1.0, |j| x[j as usize]);
        let mut list = MatrixList::default();
        for matrix in self.0.chunk_by(|a, b| a.variable == b.variable) {
            let places =
                matrix.chunk_by(|a, b| (a.entry.row, a.entry.column) == (b.entry.row, b.entry.column));
            let entries =
                places.map(|terms| Entry { value: terms.iter().map(value).sum(), ..terms[0].entry });
            list.push(matrix[0].variable, entries);
        }
        list
    }
}

/// The Hessian of the Lagrangian, `H − Σₖ ⟨Uₖ, ∂²Aᵏ⟩`.
pub struct Curvature(Arc<Sparse>);

impl Curvature {
    pub fn new(problem: &Problem) -> Self {
        if !problem.is_bilinear() {
            return Self(problem.h.clone());
        }
        let n = problem.nvar();
        let mut rows: Vec<Vec<usize>> = (0..n).map(|i| problem.h.row(i).map(|(j, _)| j).collect()).collect();
        for &(i, j) in problem.blocks.iter().flat_map(|block| block.bilinear.keys()) {
            rows[i as usize].push(j as usize);
            rows[j as usize].push(i as usize);
        }
        let mut pattern = RowBuilder::new(n, problem.h.nnz());
        for (i, mut row) in rows.into_iter().enumerate() {
            row.sort_unstable();
            row.dedup();
            pattern.push_row(row.into_iter().map(|j| (j, problem.h.get(i, j))));
        }
        Self(pattern.finish().into())
    }

    /// The latest matrix. Its pattern never changes.
    pub fn matrix(&self) -> &Arc<Sparse> {
        &self.0
    }

    /// Sets the matrix for the blocks' multipliers.
    pub fn update<'a>(&mut self, problem: &Problem, multiplier: impl Fn(usize) -> &'a [f64]) {
        if !problem.is_bilinear() {
            return;
        }
        let matrix = Arc::make_mut(&mut self.0);
        matrix.values_mut().fill(0.0);
        let mut add = |i: usize, j: usize, value: f64| {
            let place = matrix.starts()[i] + matrix.row_slices(i).0.partition_point(|&k| (k as usize) < j);
            matrix.values_mut()[place] += value;
        };
        problem.h.entries().for_each(|(i, j, value)| add(i, j, value));
        for (k, block) in problem.blocks.iter().enumerate() {
            for ((i, j), q) in block.bilinear.iter() {
                let value = -block.inner(q, multiplier(k));
                add(i as usize, j as usize, value);
                add(j as usize, i as usize, value);
            }
        }
    }
}
