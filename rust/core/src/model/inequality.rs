//! Matrix inequalities, linear and bilinear.

use crate::linalg::vector::larger;

/// An entry of a symmetric matrix, with `row ≤ column`. Off the diagonal it stands for its mirror too.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    pub row: u32,
    pub column: u32,
    pub value: f64,
}

impl Entry {
    /// The row and the column, by which a matrix's entries are sorted.
    #[inline]
    pub fn position(&self) -> (u32, u32) {
        (self.row, self.column)
    }
}

/// The largest magnitude among `entries`, or zero if there are none.
#[inline]
pub fn largest_entry(entries: &[Entry]) -> f64 {
    entries.iter().fold(0.0, |largest, entry| larger(largest, entry.value.abs()))
}

/// Sparse symmetric matrices in one allocation, each under a key. Keys increase strictly, no matrix is
/// empty, and a matrix's entries are sorted by row and then by column.
#[derive(Clone, Debug, PartialEq)]
pub struct MatrixList<Key> {
    keys: Vec<Key>,
    starts: Vec<usize>,
    entries: Vec<Entry>,
}

impl<Key> Default for MatrixList<Key> {
    fn default() -> Self {
        Self { keys: Vec::new(), starts: vec![0], entries: Vec::new() }
    }
}

impl<Key: Copy + Ord> MatrixList<Key> {
    pub(super) fn with_capacity(entries: usize) -> Self {
        Self { entries: Vec::with_capacity(entries), ..Self::default() }
    }

    /// The same matrices under other keys, which must increase strictly too.
    pub(super) fn rekeyed<New: Ord>(self, new: impl Fn(Key) -> New) -> MatrixList<New> {
        let keys: Vec<New> = self.keys.into_iter().map(new).collect();
        debug_assert!(keys.is_sorted_by(|a, b| a < b));
        MatrixList { keys, starts: self.starts, entries: self.entries }
    }

    /// Appends a matrix, unless it has no entries.
    pub fn push(&mut self, key: Key, entries: impl IntoIterator<Item = Entry>) {
        debug_assert!(self.keys.last().is_none_or(|&last| last < key));
        self.entries.extend(entries);
        if self.entries.len() > self.starts[self.keys.len()] {
            self.keys.push(key);
            self.starts.push(self.entries.len());
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    #[inline]
    pub fn keys(&self) -> &[Key] {
        &self.keys
    }

    /// The entries of the `k`-th matrix.
    #[inline]
    pub fn matrix(&self, k: usize) -> &[Entry] {
        &self.entries[self.starts[k]..self.starts[k + 1]]
    }

    /// The entries of all matrices, one matrix after another.
    #[inline]
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Key, &[Entry])> + Clone {
        (0..self.len()).map(|k| (self.keys[k], self.matrix(k)))
    }

    /// Multiplies each entry by `factor(key, entry)`.
    pub fn scale(&mut self, factor: impl Fn(Key, &Entry) -> f64) {
        for (k, &key) in self.keys.iter().enumerate() {
            self.entries[self.starts[k]..self.starts[k + 1]]
                .iter_mut()
                .for_each(|e| e.value *= factor(key, e));
        }
    }
}

/// `Σ xᵢxⱼQᵢⱼ + Σ xᵢAᵢ − A₀ ⪰ 0`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MatrixInequality {
    pub order: usize,
    /// A diagonal block of an SDPA file. Its multiplier is a vector, where any other's is `order × order`.
    pub diagonal: bool,
    /// `A₀`, sorted by row and then by column.
    pub constant: Vec<Entry>,
    /// `Aᵢ` under `i`.
    pub linear: MatrixList<u32>,
    /// `Qᵢⱼ` under `(i, j)` with `i ≤ j`.
    pub bilinear: MatrixList<(u32, u32)>,
}

impl MatrixInequality {
    /// How many numbers its multiplier has.
    pub fn multiplier_len(&self) -> usize {
        if self.diagonal { self.order } else { self.order * self.order }
    }

    /// Where `entry` lies in the multiplier, and how often it occurs in the whole matrix.
    #[inline]
    fn place(&self, entry: &Entry) -> (usize, f64) {
        let (i, j) = (entry.row as usize, entry.column as usize);
        (if self.diagonal { i } else { i * self.order + j }, if i == j { 1.0 } else { 2.0 })
    }

    /// `⟨A, U⟩`, for `A` given by its entries and a symmetric `U` stored like the multiplier.
    #[inline]
    pub fn inner(&self, entries: &[Entry], u: &[f64]) -> f64 {
        entries
            .iter()
            .map(|entry| (self.place(entry), entry.value))
            .map(|((at, times), value)| times * value * u[at])
            .sum()
    }

    /// `out += weight·A`, in both triangles of a matrix stored like the multiplier.
    #[inline]
    pub fn add(&self, weight: f64, entries: &[Entry], out: &mut [f64]) {
        for entry in entries {
            out[self.place(entry).0] += weight * entry.value;
            if entry.row != entry.column {
                out[entry.column as usize * self.order + entry.row as usize] += weight * entry.value;
            }
        }
    }

    /// The left-hand side at `x`, stored like the multiplier.
    pub fn evaluate(&self, x: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        self.add(-1.0, &self.constant, out);
        self.linear.iter().for_each(|(i, a)| self.add(x[i as usize], a, out));
        self.bilinear.iter().for_each(|((i, j), q)| self.add(x[i as usize] * x[j as usize], q, out));
    }

    /// `outᵢ += α·⟨U, ∂A/∂xᵢ⟩` at `x`.
    pub fn add_adjoint(&self, alpha: f64, x: &[f64], u: &[f64], out: &mut [f64]) {
        self.linear.iter().for_each(|(i, a)| out[i as usize] += alpha * self.inner(a, u));
        for ((i, j), q) in self.bilinear.iter() {
            let product = alpha * self.inner(q, u);
            out[i as usize] += product * x[j as usize];
            out[j as usize] += product * x[i as usize];
        }
    }
}
