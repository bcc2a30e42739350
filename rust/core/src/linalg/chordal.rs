//! The sparse Cholesky factor of a slack matrix, kept by rows and by columns for solves with many vectors.

use std::iter::zip;

use optihandle_kernels::ordering::{Pattern, minimum_degree};

use super::Breakdown;
use super::strips::Row;
use super::vector::vectorised;
use crate::sparse::{RowBuilder, Sparse};

/// `P·S·Pᵀ = (I − N)·D·(I − N)ᵀ`. Vectors keep the numbering of `S`.
pub struct Chordal {
    /// The row of `S` that each pivot eliminates.
    nodes: Vec<u32>,
    /// The columns of `N`, and its rows, in the numbering of the pivots.
    columns: Sparse,
    rows: Sparse,
    /// The same two patterns in the numbering of `S`.
    column_nodes: Vec<u32>,
    row_nodes: Vec<u32>,
    /// Where each entry of `rows` lies in `columns`.
    sources: Vec<u32>,
    pivots: Vec<f64>,
    inverse_roots: Vec<f64>,
    accumulator: Vec<f64>,
}

impl Chordal {
    /// The analysis of a symmetric pattern, unless its factor has more than `limit` entries.
    pub fn new(pattern: &Sparse, limit: usize) -> Option<Self> {
        let order = pattern.nrows();
        let starts: Vec<u32> = pattern.starts().iter().map(|&start| start as u32).collect();
        let nodes = minimum_degree(Pattern { starts: &starts, indices: pattern.columns() })?;
        let mut places = vec![0; order];
        nodes.iter().enumerate().for_each(|(k, &node)| places[node as usize] = k);
        // Row k of the factor is the part of the elimination tree between the entries of row k and k.
        let (mut parents, mut seen) = (vec![usize::MAX; order], vec![usize::MAX; order]);
        let (mut rows, mut row, mut count) = (RowBuilder::new(order, pattern.nnz()), Vec::new(), 0);
        for (k, &node) in nodes.iter().enumerate() {
            for mut j in pattern.row(node as usize).map(|(neighbour, _)| places[neighbour]) {
                while j < k && std::mem::replace(&mut seen[j], k) != k {
                    row.push(j);
                    parents[j] = parents[j].min(k);
                    j = parents[j];
                }
            }
            count += row.len();
            if count > limit {
                return None;
            }
            row.sort_unstable();
            rows.push_row(row.drain(..).map(|j| (j, 0.0)));
        }
        let rows = rows.finish();
        let columns = rows.transpose();
        let mut next = columns.starts().to_vec();
        let source = |&j: &u32| {
            next[j as usize] += 1;
            next[j as usize] as u32 - 1
        };
        let renumbered = |matrix: &Sparse| matrix.columns().iter().map(|&k| nodes[k as usize]).collect();
        Some(Self {
            sources: rows.columns().iter().map(source).collect(),
            column_nodes: renumbered(&columns),
            row_nodes: renumbered(&rows),
            pivots: vec![0.0; order],
            inverse_roots: vec![0.0; order],
            accumulator: vec![0.0; order],
            nodes,
            columns,
            rows,
        })
    }

    pub fn entries(&self) -> usize {
        self.columns.nnz()
    }

    /// Factors the matrix whose lower triangle is in the square `dense`. Fails unless it is positive definite.
    pub fn factor(&mut self, dense: &[f64]) -> Result<(), Breakdown> {
        let order = self.nodes.len();
        let entry = |i: u32, j: u32| dense[i.min(j) as usize * order + i.max(j) as usize];
        vectorised(
            #[inline(always)]
            || {
                for (k, &node) in self.nodes.iter().enumerate() {
                    let mut pivot = entry(node, node);
                    for at in self.rows.starts()[k]..self.rows.starts()[k + 1] {
                        let (j, source) = (self.rows.columns()[at] as usize, self.sources[at] as usize);
                        let (value, below) =
                            (self.columns.values()[source], source + 1..self.columns.starts()[j + 1]);
                        self.rows.values_mut()[at] = value;
                        let weight = value * self.pivots[j];
                        pivot -= weight * value;
                        let (rows, values) =
                            (&self.columns.columns()[below.clone()], &self.columns.values()[below]);
                        scatter(&mut self.accumulator, weight, rows, values);
                    }
                    for at in self.columns.starts()[k]..self.columns.starts()[k + 1] {
                        let sum = std::mem::take(&mut self.accumulator[self.columns.columns()[at] as usize]);
                        self.columns.values_mut()[at] = (sum - entry(self.column_nodes[at], node)) / pivot;
                    }
                    if !(pivot > 0.0 && pivot.is_finite()) {
                        return Err(Breakdown);
                    }
                    (self.pivots[k], self.inverse_roots[k]) = (pivot, pivot.sqrt().recip());
                }
                Ok(())
            },
        )
    }

    #[inline(always)]
    fn line<'a>(matrix: &'a Sparse, nodes: &'a [u32], k: usize) -> (&'a [u32], &'a [f64]) {
        let span = matrix.starts()[k]..matrix.starts()[k + 1];
        (&nodes[span.clone()], &matrix.values()[span])
    }

    /// `out = F⁻¹·x`, where `S = F·Fᵀ`.
    pub fn solve_lower(&self, x: &[f64], out: &mut [f64]) {
        (0..x.len()).for_each(|k| out[k] = x[self.nodes[k] as usize] + self.rows.row_dot(k, out));
        zip(out, &self.inverse_roots).for_each(|(out, scale)| *out *= scale);
    }

    /// `out = F⁻ᵀ·x`, which overwrites `x`.
    pub fn solve_lower_transposed(&self, x: &mut [f64], out: &mut [f64]) {
        for k in (0..x.len()).rev() {
            x[k] = x[k] * self.inverse_roots[k] + self.columns.row_dot(k, x);
            out[self.nodes[k] as usize] = x[k];
        }
    }

    /// `strip ← S⁻¹·strip`.
    pub fn solve(&self, strip: &mut [Row]) {
        vectorised(
            #[inline(always)]
            || {
                for (k, &node) in self.nodes.iter().enumerate() {
                    let (nodes, values) = Self::line(&self.rows, &self.row_nodes, k);
                    strip[node as usize] = strip[node as usize].plus(nodes, values, strip);
                }
                for (k, &node) in self.nodes.iter().enumerate().rev() {
                    let ((nodes, values), mut row) =
                        (Self::line(&self.columns, &self.column_nodes, k), Row::default());
                    row.add(self.pivots[k].recip(), &strip[node as usize]);
                    strip[node as usize] = row.plus(nodes, values, strip);
                }
            },
        )
    }
}

/// `out[rows] += weight·values`. The last columns of a factor are full, and need no indices.
#[inline(always)]
fn scatter(out: &mut [f64], weight: f64, rows: &[u32], values: &[f64]) {
    match rows {
        &[first, .., last] if (last - first) as usize == rows.len() - 1 => {
            zip(&mut out[first as usize..], values).for_each(|(out, value)| *out += weight * value)
        }
        _ => zip(rows, values).for_each(|(&i, value)| out[i as usize] += weight * value),
    }
}
