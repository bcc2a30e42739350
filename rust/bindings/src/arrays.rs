//! Borrowing the arrays that `optihandle._arrays` prepared: aligned, contiguous and of native byte order.

use numpy::{PyArray1, PyReadonlyArray1};
use optihandle_core::model::input::{Indices, Layout, Matrix};
use optihandle_core::{Error, Kind};
use pyo3::prelude::*;

use crate::errors::to_py;

pub type Reals<'py> = PyReadonlyArray1<'py, f64>;
pub type Integers<'py> = PyReadonlyArray1<'py, i64>;

pub fn optional<'a>(array: &'a Option<Reals<'_>>) -> PyResult<Option<&'a [f64]>> {
    Ok(array.as_ref().map(|array| array.as_slice()).transpose()?)
}

enum Positions<'py> {
    Narrow(PyReadonlyArray1<'py, i32>, PyReadonlyArray1<'py, i32>),
    Wide(Integers<'py>, Integers<'py>),
}

/// An `_arrays.Matrix`.
pub struct PyMatrix<'py> {
    shape: (usize, usize),
    values: Reals<'py>,
    positions: Option<Positions<'py>>,
    summed: bool,
    epsilon: f64,
}

impl<'py> FromPyObject<'_, 'py> for PyMatrix<'py> {
    type Error = PyErr;

    fn extract(matrix: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let (shape, values, positions, summed, epsilon): (_, _, Option<(Bound<PyAny>, Bound<PyAny>)>, _, _) =
            matrix.extract()?;
        let positions = match positions {
            None => None,
            Some((rows, columns)) if rows.is_instance_of::<PyArray1<i32>>() => {
                Some(Positions::Narrow(rows.extract()?, columns.extract()?))
            }
            Some((rows, columns)) => Some(Positions::Wide(rows.extract()?, columns.extract()?)),
        };
        Ok(Self { shape, values, positions, summed, epsilon })
    }
}

impl PyMatrix<'_> {
    pub fn view(&self) -> PyResult<Matrix<'_>> {
        let sparse = if self.summed { Layout::Summed } else { Layout::Triplets };
        let layout = match &self.positions {
            None => Layout::Dense,
            Some(Positions::Narrow(i, j)) => sparse(Indices::Narrow(i.as_slice()?, j.as_slice()?)),
            Some(Positions::Wide(i, j)) => sparse(Indices::Wide(i.as_slice()?, j.as_slice()?)),
        };
        Ok(Matrix { shape: self.shape, layout, values: self.values.as_slice()?, epsilon: self.epsilon })
    }
}

pub fn views<'a, Key: Copy>(terms: &'a [(Key, PyMatrix<'_>)]) -> PyResult<Vec<(Key, Matrix<'a>)>> {
    terms.iter().map(|(key, matrix)| Ok((*key, matrix.view()?))).collect()
}

/// Upper triangles stored one after another, with `counts[k]` triplets for `keys[k]`.
pub fn unpack<'a, Key>(
    order: i64,
    keys: impl ExactSizeIterator<Item = Key>,
    counts: &[i64],
    (values, rows, columns): (&'a [f64], &'a [i64], &'a [i64]),
) -> PyResult<Vec<(Key, Matrix<'a>)>> {
    let total = counts.iter().try_fold(0usize, |total, &count| total.checked_add(count.try_into().ok()?));
    if keys.len() != counts.len() || [values.len(), rows.len(), columns.len()].map(Some) != [total; 3] {
        return Err(to_py(Error::new(Kind::Size, "the counts of the matrices do not match their triplets")));
    }
    let (shape, mut end) = ((order as usize, order as usize), 0);
    let matrices = counts.iter().map(|&count| {
        let span = end..end + count as usize;
        end = span.end;
        let layout = Layout::Triplets(Indices::Wide(&rows[span.clone()], &columns[span.clone()]));
        Matrix { shape, layout, values: &values[span], epsilon: f64::EPSILON }
    });
    Ok(keys.zip(matrices).collect())
}
