//! Compressed rows and the products on them.

use std::iter::zip;

use crate::linalg::vector::sparse_dot;

/// A matrix in compressed rows. Within a row the columns increase strictly; explicit zeros are kept.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse {
    pub(super) ncols: usize,
    pub(super) starts: Vec<usize>,
    pub(super) columns: Vec<u32>,
    pub(super) values: Vec<f64>,
}

impl Sparse {
    pub fn zeros(nrows: usize, ncols: usize) -> Self {
        Self { ncols, starts: vec![0; nrows + 1], columns: Vec::new(), values: Vec::new() }
    }

    #[inline]
    pub fn nrows(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn ncols(&self) -> usize {
        self.ncols
    }

    #[inline]
    pub fn nnz(&self) -> usize {
        self.values.len()
    }

    #[inline]
    pub fn starts(&self) -> &[usize] {
        &self.starts
    }

    #[inline]
    pub fn columns(&self) -> &[u32] {
        &self.columns
    }

    #[inline]
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    #[inline]
    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    /// The columns and the values of row `i`.
    #[inline]
    pub fn row_slices(&self, i: usize) -> (&[u32], &[f64]) {
        let span = self.starts[i]..self.starts[i + 1];
        (&self.columns[span.clone()], &self.values[span])
    }

    /// The `(column, value)` pairs of row `i`.
    #[inline]
    pub fn row(&self, i: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone + '_ {
        let (columns, values) = self.row_slices(i);
        zip(columns, values).map(|(&j, &value)| (j as usize, value))
    }

    /// Every `(row, column, value)`, row by row.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> + Clone + '_ {
        (0..self.nrows()).flat_map(|i| self.row(i).map(move |(j, value)| (i, j, value)))
    }

    /// The entry at `(i, j)`, which is zero if it is not stored.
    pub fn get(&self, i: usize, j: usize) -> f64 {
        let (columns, values) = self.row_slices(i);
        columns.binary_search(&(j as u32)).map_or(0.0, |k| values[k])
    }

    /// Row `i` times `x`.
    #[inline]
    pub fn row_dot(&self, i: usize, x: &[f64]) -> f64 {
        let (columns, values) = self.row_slices(i);
        sparse_dot(columns, values, x)
    }

    /// `out = A·x`.
    pub fn multiply(&self, x: &[f64], out: &mut [f64]) {
        debug_assert_eq!(out.len(), self.nrows());
        if self.values.is_empty() {
            return out.fill(0.0);
        }
        out.iter_mut().enumerate().for_each(|(i, out)| *out = self.row_dot(i, x));
    }

    /// `out += α·Aᵀ·y`.
    pub fn add_transposed_product(&self, alpha: f64, y: &[f64], out: &mut [f64]) {
        debug_assert_eq!(y.len(), self.nrows());
        for (i, weight) in y.iter().map(|y| alpha * y).enumerate() {
            self.row(i).for_each(|(j, value)| out[j] += weight * value);
        }
    }

    /// Multiplies entry `(i, j)` by `rows[i]·columns[j]`.
    pub fn scale(&mut self, rows: &[f64], columns: &[f64]) {
        for (span, row) in zip(self.starts.windows(2), rows) {
            for (value, &j) in zip(&mut self.values[span[0]..span[1]], &self.columns[span[0]..span[1]]) {
                *value *= row * columns[j as usize];
            }
        }
    }

    pub fn transpose(&self) -> Self {
        let mut starts = vec![0; self.ncols + 2];
        self.columns.iter().for_each(|&j| starts[j as usize + 2] += 1);
        (2..starts.len()).for_each(|j| starts[j] += starts[j - 1]);
        let (mut columns, mut values) = (vec![0; self.nnz()], vec![0.0; self.nnz()]);
        for i in 0..self.nrows() {
            for (j, value) in self.row(i) {
                let next = &mut starts[j + 1];
                (columns[*next], values[*next]) = (i as u32, value);
                *next += 1;
            }
        }
        starts.pop();
        Self { ncols: self.nrows(), starts, columns, values }
    }

    /// The whole symmetric matrix whose upper triangle this is.
    pub fn mirrored(&self) -> Self {
        let lower = self.transpose();
        let mut whole = RowBuilder::new(self.ncols, 2 * self.nnz());
        for i in 0..self.nrows() {
            whole.push_row(lower.row(i).filter(|&(j, _)| j < i).chain(self.row(i)));
        }
        whole.finish()
    }
}

/// Builds a [`Sparse`] row by row, from entries whose columns increase.
pub struct RowBuilder(Sparse);

impl RowBuilder {
    pub fn new(ncols: usize, expected_entries: usize) -> Self {
        let (columns, values) = (Vec::with_capacity(expected_entries), Vec::with_capacity(expected_entries));
        Self(Sparse { ncols, starts: vec![0], columns, values })
    }

    pub fn push_row(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        let matrix = &mut self.0;
        entries.into_iter().for_each(|(j, value)| {
            debug_assert!(j < matrix.ncols);
            matrix.columns.push(j as u32);
            matrix.values.push(value);
        });
        matrix.starts.push(matrix.values.len());
        debug_assert!(matrix.row_slices(matrix.nrows() - 1).0.is_sorted_by(|a, b| a < b));
    }

    pub fn finish(self) -> Sparse {
        self.0
    }
}
