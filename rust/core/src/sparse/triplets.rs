//! From triplets in any order to compressed rows, with duplicate detection in linear time.

use super::Sparse;
use crate::{Error, Kind, Result};

/// An integer type in which callers hold indices.
pub trait Index: Copy + Into<i64> + Sync {}
impl<T: Copy + Into<i64> + Sync> Index for T {}

impl Sparse {
    /// The matrix with these 0-based triplets, which errors call `argument`.
    pub fn from_triplets<I: Index>(
        argument: &str,
        (nrows, ncols): (usize, usize),
        rows: &[I],
        columns: &[I],
        values: &[f64],
    ) -> Result<Self> {
        let fault = |template| Error::new(Kind::Entry, template).text("argument", argument);
        let mut starts = vec![0; ncols + 2];
        for k in 0..values.len() {
            let (i, j) = (rows[k].into(), columns[k].into());
            if i as u64 >= nrows as u64 || j as u64 >= ncols as u64 {
                return Err(fault("{argument}: entry {position} is outside the matrix").index("position", k));
            }
            starts[j as usize + 2] += 1;
        }
        (2..starts.len()).for_each(|j| starts[j] += starts[j - 1]);
        let (mut indices, mut sorted) = (vec![0; values.len()], vec![0.0; values.len()]);
        for k in 0..values.len() {
            let next = &mut starts[columns[k].into() as usize + 1];
            (indices[*next], sorted[*next]) = (rows[k].into() as u32, values[k]);
            *next += 1;
        }
        starts.pop();
        let matrix = Self { ncols: nrows, starts, columns: indices, values: sorted }.transpose();
        for i in 0..nrows {
            if let Some(pair) = matrix.row_slices(i).0.windows(2).find(|pair| pair[0] == pair[1]) {
                let error = fault("{argument}: row {row}, column {column} is given twice");
                return Err(error.index("row", i).index("column", pair[0]));
            }
        }
        Ok(matrix)
    }
}
