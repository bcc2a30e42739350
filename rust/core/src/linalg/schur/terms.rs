//! A symmetric matrix as a short sum of outer products of sparse vectors, `A = Σ uₜvₜᵀ`.

use crate::model::Entry;

/// How a matrix is written as such a sum.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// One term, `a₁·a₁ᵀ/a₁₁`.
    RankOne,
    /// A term `eₛ·aₛᵀ` for each row that has entries.
    Rows,
    /// Terms `eₛ·vₛᵀ + vₛ·eₛᵀ` for a few rows that cover all entries, as in Lyapunov inequalities.
    Arrows,
}

/// The shortest sum that was found for a matrix.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    form: Form,
    pub rank: usize,
    /// How many rows have entries.
    pub support: usize,
    /// The entries of all its vectors.
    pub length: usize,
}

/// Sparse vectors in one allocation. Term `t` is vectors `2t` and `2t + 1`.
pub(super) struct Terms {
    starts: Vec<usize>,
    entries: Vec<(u32, f64)>,
}

impl Terms {
    pub fn new() -> Self {
        Self { starts: vec![0], entries: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.starts.len() / 2
    }

    #[inline(always)]
    pub fn vector(&self, term: usize, side: usize) -> &[(u32, f64)] {
        &self.entries[self.starts[2 * term + side]..self.starts[2 * term + side + 1]]
    }

    fn push(&mut self, vector: impl IntoIterator<Item = (u32, f64)>) {
        self.entries.extend(vector);
        self.starts.push(self.entries.len());
    }
}

/// Finds the sums for the matrices of one block.
pub(super) struct Splitter {
    degrees: Vec<u32>,
    covers: Vec<bool>,
    support: Vec<u32>,
    by_row: Vec<(u32, u32, f64)>,
}

impl Splitter {
    pub fn new(order: usize) -> Self {
        Self { degrees: vec![0; order], covers: vec![false; order], support: Vec::new(), by_row: Vec::new() }
    }

    /// The rows of `a` that have entries, in increasing order.
    pub fn support(&mut self, a: &[Entry]) -> &[u32] {
        for row in self.support.drain(..) {
            (self.degrees[row as usize], self.covers[row as usize]) = (0, false);
        }
        for row in a.iter().flat_map(|entry| [entry.row, entry.column]) {
            if self.degrees[row as usize] == 0 {
                self.support.push(row);
            }
            self.degrees[row as usize] += 1;
        }
        self.support.sort_unstable();
        &self.support
    }

    /// The row that covers `entry`, which is the fuller of its two, and then the other.
    fn covering(&self, entry: &Entry) -> (u32, u32) {
        let (i, j) = (entry.row, entry.column);
        if self.degrees[i as usize] >= self.degrees[j as usize] { (i, j) } else { (j, i) }
    }

    pub fn shape(&mut self, a: &[Entry]) -> Shape {
        let support = self.support(a).len();
        if is_rank_one(a) {
            return Shape { form: Form::RankOne, rank: 1, support, length: 2 * support };
        }
        let mut rank = 0;
        for entry in a {
            let row = self.covering(entry).0 as usize;
            rank += if std::mem::replace(&mut self.covers[row], true) { 0 } else { 2 };
        }
        let (form, rank) = if rank < support { (Form::Arrows, rank) } else { (Form::Rows, support) };
        Shape { form, rank, support, length: rank + 2 * a.len() }
    }

    /// Appends the `shape.rank` terms of `a`.
    pub fn split(&mut self, a: &[Entry], shape: Shape, terms: &mut Terms) {
        if shape.form == Form::RankOne {
            let first_row = a[..shape.support].iter();
            terms.push(first_row.clone().map(|entry| (entry.column, entry.value / a[0].value)));
            return terms.push(first_row.map(|entry| (entry.column, entry.value)));
        }
        self.support(a);
        self.by_row.clear();
        for entry in a {
            let ((i, j), value) = (self.covering(entry), entry.value);
            match shape.form {
                Form::Arrows => self.by_row.push((i, j, if i == j { 0.5 * value } else { value })),
                _ if i == j => self.by_row.push((i, i, value)),
                _ => self.by_row.extend([(i, j, value), (j, i, value)]),
            }
        }
        self.by_row.sort_by_key(|entry| entry.0);
        for row in self.by_row.chunk_by(|a, b| a.0 == b.0) {
            let (unit, rest) = ([(row[0].0, 1.0)], row.iter().map(|&(_, j, value)| (j, value)));
            terms.push(unit);
            terms.push(rest.clone());
            if shape.form == Form::Arrows {
                terms.push(rest);
                terms.push(unit);
            }
        }
    }
}

/// Whether `a` is full on its support and each entry is that of `a₁·a₁ᵀ/a₁₁`, up to its own rounding.
pub fn is_rank_one(a: &[Entry]) -> bool {
    let support = a.partition_point(|entry| entry.row == a[0].row);
    let pairs = (0..support).flat_map(|i| (i..support).map(move |j| (i, j)));
    a.len() == support * (support + 1) / 2
        && pairs.zip(a).all(|((i, j), entry)| {
            (entry.row, entry.column) == (a[i].column, a[j].column)
                && (a[i].value / a[0].value * a[j].value - entry.value).abs()
                    <= 8.0 * f64::EPSILON * entry.value.abs()
        })
}
