//! Building the problem that the reductions have left.

use std::sync::Arc;

use super::reductions::Shrinking;
use super::undo::{Step, Trail};
use crate::model::{Bounds, Entry, MatrixInequality, MatrixList};
use crate::run::Problem;
use crate::sparse::{RowBuilder, Sparse};

const REMOVED: u32 = u32::MAX;

impl Shrinking<'_> {
    pub(super) fn compact(mut self) -> (Problem, Trail) {
        let original = self.problem;
        let kept = |flags: &[bool]| (0..flags.len()).filter(|&k| flags[k]).collect::<Vec<usize>>();
        let (columns, rows) = (kept(&self.column_kept), kept(&self.row_kept));
        let (mut numbers, mut fixed) = (vec![REMOVED; original.nvar()], vec![0.0; original.nvar()]);
        columns.iter().enumerate().for_each(|(k, &j)| numbers[j] = k as u32);
        for step in &self.steps {
            if let Step::Fixed { column, value, .. } = *step {
                fixed[column] = value;
            }
        }
        for (j, &value) in fixed.iter().enumerate().filter(|&(_, &value)| value != 0.0) {
            original.h.row(j).for_each(|(k, entry)| self.c[k] += entry * value);
            self.constant += 0.5 * value * original.h.row_dot(j, &fixed);
        }
        let select = |bounds: &Bounds, kept: &[usize]| Bounds {
            lower: kept.iter().map(|&k| bounds.lower[k]).collect(),
            upper: kept.iter().map(|&k| bounds.upper[k]).collect(),
        };
        let submatrix = |matrix: &Sparse, rows: &[usize]| {
            if rows.len() == matrix.nrows()
                && columns.len() == matrix.ncols()
                && !matrix.values().contains(&0.0)
            {
                return Arc::new(matrix.clone());
            }
            let mut part = RowBuilder::new(columns.len(), matrix.nnz());
            for &i in rows {
                part.push_row(
                    matrix
                        .row(i)
                        .filter(|&(j, value)| numbers[j] != REMOVED && value != 0.0)
                        .map(|(j, value)| (numbers[j] as usize, value)),
                );
            }
            Arc::new(part.finish())
        };
        let block = |block: &Arc<MatrixInequality>| {
            if columns.len() == original.nvar() {
                block.clone()
            } else {
                Arc::new(substitute(block, &numbers, &fixed))
            }
        };
        let problem = Problem {
            h: submatrix(&original.h, &columns),
            c: columns.iter().map(|&j| self.c[j]).collect(),
            constant: self.constant,
            bounds: select(&self.bounds, &columns),
            b: submatrix(&original.b, &rows),
            rows: select(&self.rows, &rows),
            blocks: original.blocks.iter().map(block).collect(),
        };
        let renumbered = |&(i, y): &(usize, f64)| Some((rows.binary_search(&i).ok()?, y));
        let conflict = self.conflict.iter().filter_map(renumbered).collect();
        (problem, Trail { columns, rows, fixed, steps: self.steps, transposed: self.columns, conflict })
    }
}

/// The block in the variables that are left, with the others at their `fixed` values.
fn substitute(block: &MatrixInequality, numbers: &[u32], fixed: &[f64]) -> MatrixInequality {
    // Each term is a variable, or `REMOVED` for `A₀`, with a weight and a matrix.
    let mut terms: Vec<(u32, f64, &[Entry])> = vec![(REMOVED, 1.0, &block.constant)];
    let mut bilinear = MatrixList::default();
    for (j, a) in block.linear.iter() {
        terms.push((
            numbers[j as usize],
            if numbers[j as usize] == REMOVED { -fixed[j as usize] } else { 1.0 },
            a,
        ));
    }
    for ((i, j), q) in block.bilinear.iter().map(|((i, j), q)| ((i as usize, j as usize), q)) {
        match (numbers[i], numbers[j]) {
            (REMOVED, REMOVED) => terms.push((REMOVED, -fixed[i] * fixed[j], q)),
            (REMOVED, free) => terms.push((free, fixed[i], q)),
            (free, REMOVED) => terms.push((free, fixed[j], q)),
            pair => bilinear.push(pair, q.iter().copied()),
        }
    }
    terms.retain(|term| term.1 != 0.0);
    terms.sort_by_key(|term| term.0);
    let mut reduced =
        MatrixInequality { order: block.order, diagonal: block.diagonal, bilinear, ..Default::default() };
    for alike in terms.chunk_by(|a, b| a.0 == b.0) {
        let mut entries: Vec<Entry> = alike
            .iter()
            .flat_map(|&(_, weight, a)| a.iter().map(move |&e| Entry { value: weight * e.value, ..e }))
            .collect();
        entries.sort_by_key(|entry| (entry.row, entry.column));
        let same_places = entries.chunk_by(|a, b| (a.row, a.column) == (b.row, b.column));
        let sums = same_places
            .map(|same| Entry { value: same.iter().map(|entry| entry.value).sum(), ..same[0] })
            .filter(|sum| sum.value != 0.0);
        match alike[0].0 {
            REMOVED => reduced.constant.extend(sums),
            variable => reduced.linear.push(variable, sums),
        }
    }
    reduced
}
