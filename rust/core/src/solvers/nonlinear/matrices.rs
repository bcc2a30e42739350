//! Sums and stacks of sparse matrices, and storage for a matrix whose pattern changes.

use std::iter::{from_fn, zip};

use crate::sparse::{RowBuilder, Sparse};

/// `a + weight·b`, on the union of the patterns.
pub fn sum(a: &Sparse, weight: f64, b: &Sparse) -> Sparse {
    let mut sum = RowBuilder::new(a.ncols(), a.nnz().max(b.nnz()));
    for i in 0..a.nrows() {
        let (mut left, mut right) = (a.row(i).peekable(), b.row(i).peekable());
        sum.push_row(from_fn(|| {
            let column = [left.peek(), right.peek()].into_iter().flatten().map(|&(j, _)| j).min()?;
            let value = |entry: Option<(usize, f64)>| entry.map_or(0.0, |(_, value)| value);
            let here = |&(j, _): &(usize, f64)| j == column;
            Some((column, value(left.next_if(here)) + weight * value(right.next_if(here))))
        }));
    }
    sum.finish()
}

/// The rows of `top` and then those of `bottom`.
pub fn stack(top: &Sparse, bottom: &Sparse) -> Sparse {
    let mut stacked = RowBuilder::new(top.ncols(), top.nnz() + bottom.nnz());
    for matrix in [top, bottom] {
        (0..matrix.nrows()).for_each(|i| stacked.push_row(matrix.row(i)));
    }
    stacked.finish()
}

/// Gives `storage` the values of `matrix`, and returns whether its pattern had to grow for that. It never
/// shrinks, so entries that come and go cost one analysis each at the most.
pub fn store(matrix: &Sparse, storage: &mut Sparse) -> bool {
    if matrix.starts() == storage.starts() && matrix.columns() == storage.columns() {
        zip(storage.values_mut(), matrix.values()).for_each(|(stored, value)| *stored = *value);
        return false;
    }
    let before = storage.nnz();
    storage.values_mut().fill(0.0);
    *storage = sum(storage, 1.0, matrix);
    storage.nnz() > before
}
