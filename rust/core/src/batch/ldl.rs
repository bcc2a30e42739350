//! `L·D·Lᵀ` of eight KKT matrices that differ only on the diagonal, replayed from one analysis.

use std::iter::zip;

use optihandle_kernels::ordering::{Pattern, minimum_degree};

use crate::linalg::lanes::{Lanes, vectorised};
use crate::sparse::{RowBuilder, Sparse};

/// With a cache line for each entry, a factor of this many takes 32 MB.
const MOST_ENTRIES: usize = 500_000;
/// A pivot below this share of its largest partial sum has no digits left.
const ROUNDING: f64 = 1e-14;

/// Where the rows of `B` come in the elimination order.
#[derive(Clone, Copy, PartialEq)]
pub enum Rows {
    Anywhere,
    /// Each after all its variables, so that its pivot needs no regularisation if `H` is definite.
    AfterVariables,
}

/// The pattern of the factor of `[H Bᵀ; B 0]`. Its nodes are the variables and then the rows.
pub struct Structure {
    nvar: usize,
    /// The node that each pivot eliminates.
    nodes: Vec<u32>,
    /// The diagonal of the matrix, by node.
    diagonal: Vec<f64>,
    column_starts: Vec<usize>,
    /// The node of each entry of `L`, column by column.
    below: Vec<u32>,
    row_starts: Vec<usize>,
    /// The entries of `L` again, row by row.
    links: Vec<Link>,
}

struct Link {
    /// The node of the entry's column.
    node: u32,
    /// Where that column starts, and where the entry lies in it.
    start: u32,
    place: u32,
    /// The matrix's own value there.
    value: f64,
}

impl Structure {
    /// `None` if the factor would be too large for lanes.
    pub fn new(h: &Sparse, b: &Sparse, rows: Rows) -> Option<Self> {
        if h.nnz() / 2 + b.nnz() > MOST_ENTRIES {
            return None;
        }
        let matrix = kkt_matrix(h, b);
        let starts: Vec<u32> = matrix.starts().iter().map(|&start| start as u32).collect();
        let mut nodes = minimum_degree(Pattern { starts: &starts, indices: matrix.columns() })?;
        if rows == Rows::AfterVariables {
            delay_rows(b, &mut nodes);
        }
        let (row_starts, columns) = row_patterns(&matrix, &nodes)?;

        let order = nodes.len();
        let mut column_starts = vec![0; order + 1];
        columns.iter().for_each(|&j| column_starts[j + 1] += 1);
        (0..order).for_each(|j| column_starts[j + 1] += column_starts[j]);
        let (mut next, mut below) = (column_starts.clone(), vec![0; columns.len()]);
        let (mut links, mut values) = (Vec::with_capacity(columns.len()), vec![0.0; order]);
        for (k, &node) in nodes.iter().enumerate() {
            matrix.row(node as usize).for_each(|(other, value)| values[other] = value);
            for &j in &columns[row_starts[k]..row_starts[k + 1]] {
                let (start, place) = (column_starts[j] as u32, next[j] as u32);
                links.push(Link { node: nodes[j], start, place, value: values[nodes[j] as usize] });
                below[next[j]] = node;
                next[j] += 1;
            }
            matrix.row(node as usize).for_each(|(other, _)| values[other] = 0.0);
        }
        let diagonal = (0..order).map(|node| matrix.get(node, node)).collect();
        Some(Self { nvar: h.nrows(), nodes, diagonal, column_starts, below, row_starts, links })
    }

    pub fn order(&self) -> usize {
        self.nodes.len()
    }

    pub fn entries(&self) -> usize {
        self.below.len() + self.order()
    }

    /// The multiplications of one factorisation.
    pub fn factor_work(&self) -> usize {
        self.column_starts.windows(2).map(|span| (span[1] - span[0] + 1).pow(2) / 2).sum()
    }
}

/// Both triangles of `[H Bᵀ; B 0]`.
fn kkt_matrix(h: &Sparse, b: &Sparse) -> Sparse {
    let (n, columns) = (h.nrows(), b.transpose());
    let mut matrix = RowBuilder::new(n + b.nrows(), h.nnz() + 2 * b.nnz());
    (0..n).for_each(|j| matrix.push_row(h.row(j).chain(columns.row(j).map(|(i, value)| (n + i, value)))));
    (0..b.nrows()).for_each(|i| matrix.push_row(b.row(i)));
    matrix.finish()
}

fn places(nodes: &[u32]) -> Vec<usize> {
    let mut places = vec![0; nodes.len()];
    nodes.iter().enumerate().for_each(|(k, &node)| places[node as usize] = k);
    places
}

fn delay_rows(b: &Sparse, nodes: &mut [u32]) {
    let (n, mut places) = (b.ncols(), places(nodes));
    for i in 0..b.nrows() {
        places[n + i] = b.row(i).map(|(j, _)| places[j]).fold(places[n + i], usize::max);
    }
    nodes.sort_unstable_by_key(|&node| (places[node as usize], node));
}

/// The columns in each row of `L`: all that the row's entries reach in the elimination tree (Liu, 1986).
fn row_patterns(matrix: &Sparse, nodes: &[u32]) -> Option<(Vec<usize>, Vec<usize>)> {
    let (places, order) = (places(nodes), nodes.len());
    let (mut parents, mut seen) = (vec![order; order], vec![order; order]);
    let (mut starts, mut columns) = (vec![0], Vec::new());
    for (k, &node) in nodes.iter().enumerate() {
        for mut j in matrix.row(node as usize).map(|(other, _)| places[other]) {
            while j < k && std::mem::replace(&mut seen[j], k) != k {
                columns.push(j);
                parents[j] = parents[j].min(k);
                j = parents[j];
            }
        }
        columns[starts[k]..].sort_unstable();
        starts.push(columns.len());
        if columns.len() > MOST_ENTRIES {
            return None;
        }
    }
    Some((starts, columns))
}

/// Factors with a value for each lane, or with one `f64` that all lanes share.
pub struct Factor<T> {
    lower: Vec<T>,
    /// `D⁻¹`, by node.
    inverse_pivots: Vec<T>,
}

impl Factor<Lanes> {
    pub fn new(structure: &Structure) -> Self {
        Self { lower: Lanes::zeros(structure.below.len()), inverse_pivots: Lanes::zeros(structure.order()) }
    }

    /// Factors the matrix with `shifts ≥ 0` added to the diagonal of the variables, and taken from that of
    /// the rows. No pivot of such a matrix is smaller than its shift, so one that rounding made so is raised,
    /// as is one that is lost in the rounding of its own sum.
    pub fn compute(&mut self, structure: &Structure, shifts: &[Lanes], work: &mut [Lanes]) {
        let (lower, inverse_pivots) = (&mut self.lower[..], &mut self.inverse_pivots[..]);
        let below = &structure.below[..];
        work.fill(Lanes::ZERO);
        vectorised!(for (&node, row) in zip(&structure.nodes, structure.row_starts.windows(2)) {
            let node = node as usize;
            let sign = if node < structure.nvar { 1.0 } else { -1.0 };
            let mut pivot = shifts[node] * sign + structure.diagonal[node];
            let mut peak = pivot.abs();
            for link in &structure.links[row[0]..row[1]] {
                let (start, place) = (link.start as usize, link.place as usize);
                let value = std::mem::take(&mut work[link.node as usize]) + link.value;
                for (&other, &entry) in zip(&below[start..place], &lower[start..place]) {
                    work[other as usize] -= entry * value;
                }
                let entry = value * inverse_pivots[link.node as usize];
                lower[place] = entry;
                pivot -= entry * value;
                peak = peak.max(pivot.abs());
            }
            inverse_pivots[node] = Lanes::from(sign) / (pivot * sign).max(shifts[node].max(peak * ROUNDING));
        })
    }

    pub fn first_lane(&self) -> Factor<f64> {
        let first = |values: &[Lanes]| values.iter().map(|value| value[0]).collect();
        Factor { lower: first(&self.lower), inverse_pivots: first(&self.inverse_pivots) }
    }
}

impl<T: Copy + Into<Lanes>> Factor<T> {
    /// Replaces the right-hand side `x` by the solution.
    pub fn solve(&self, structure: &Structure, x: &mut [Lanes]) {
        let (lower, inverse_pivots, below) =
            (&self.lower[..], &self.inverse_pivots[..], &structure.below[..]);
        let columns = zip(&structure.nodes, structure.column_starts.windows(2));
        vectorised!({
            for (&node, span) in columns.clone() {
                let value = x[node as usize];
                for (&other, &entry) in zip(&below[span[0]..span[1]], &lower[span[0]..span[1]]) {
                    x[other as usize] -= value * entry;
                }
            }
            for (&node, span) in columns.rev() {
                let mut value = x[node as usize] * inverse_pivots[node as usize];
                // The entry that was solved last comes last, so that this sum need not wait for it.
                for (&other, &entry) in zip(&below[span[0]..span[1]], &lower[span[0]..span[1]]).rev() {
                    value -= x[other as usize] * entry;
                }
                x[node as usize] = value;
            }
        })
    }
}
