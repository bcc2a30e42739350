//! Reading and writing the contents of files. Python opens them.

use numpy::PyArray1;
use optihandle_core::formats::mps::{self, Selection};
use optihandle_core::formats::{self, ReadOptions, sdpa};
use optihandle_core::model::{Handle, Options, Snapshot};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::errors::{OrRaise, caught};
use crate::export::triplets;
use crate::handle::PyHandle;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MAX_FILE_BYTES", formats::MAX_BYTES)?;
    module.add_function(wrap_pyfunction!(read_problem, module)?)?;
    module.add_function(wrap_pyfunction!(read_mps_document, module)?)?;
    module.add_function(wrap_pyfunction!(read_sdpa, module)?)?;
    module.add_function(wrap_pyfunction!(read_option_lines, module)?)?;
    module.add_function(wrap_pyfunction!(write_problem, module)?)
}

/// The handle for an MPS or SDPA file, and the reader's warnings.
#[pyfunction]
fn read_problem(
    py: Python<'_>,
    data: &[u8],
    path: &str,
    relax_integers: bool,
    objective_constant: bool,
) -> PyResult<(PyHandle, Vec<String>)> {
    let switches = ReadOptions { relax_integers, objective_constant };
    let loaded = py.detach(|| caught(|| formats::read(data, path, switches))).or_raise()?;
    let mut options = Options::default();
    if loaded.maximize {
        options.apply("task = maximize").or_raise()?;
    }
    Ok((PyHandle(Handle::from_parts(loaded.model, options)), loaded.warnings))
}

/// An MPS file in its own terms. `names` asks for the objective row and the RHS, RANGES and BOUNDS sets.
#[pyfunction]
fn read_mps_document<'py>(
    py: Python<'py>,
    data: &[u8],
    path: &str,
    names: [String; 4],
) -> PyResult<Bound<'py, PyDict>> {
    let [objective, rhs, ranges, bounds] = names;
    let selection = Selection { objective, rhs, ranges, bounds };
    let file = py.detach(|| caught(|| mps::read(data, path, &selection))).or_raise()?;
    let (h, Selection { objective, rhs, ranges, bounds }) = (&file.hessian, file.selection);
    let hessian = (0..h.values.len()).map(|k| (h.rows[k] as usize, h.columns[k] as usize, h.values[k]));

    let document = PyDict::new(py);
    document.set_item("names", (file.name, objective, rhs, ranges, bounds))?;
    document.set_item("maximize", file.maximize)?;
    document.set_item("row_names", file.row_names)?;
    document.set_item("column_names", file.column_names)?;
    document.set_item("objective", file.objective)?;
    document.set_item("matrix", triplets(py, file.matrix.entries()))?;
    document.set_item("hessian", triplets(py, hessian))?;
    document.set_item("lower", PyArray1::from_vec(py, file.bounds.lower))?;
    document.set_item("upper", PyArray1::from_vec(py, file.bounds.upper))?;
    document.set_item("row_lower", PyArray1::from_vec(py, file.row_bounds.lower))?;
    document.set_item("row_upper", PyArray1::from_vec(py, file.row_bounds.upper))?;
    document.set_item("integers", file.integers)?;
    document.set_item("headers", file.headers)?;
    Ok(document)
}

#[pyfunction]
fn read_sdpa(py: Python<'_>, data: &[u8], path: &str) -> PyResult<PyHandle> {
    let model = py.detach(|| caught(|| sdpa::read(data, path))).or_raise()?;
    Ok(PyHandle(Handle::from_parts(model, Options::default())))
}

/// The settings of an options file, each after its line number.
#[pyfunction]
fn read_option_lines(data: &[u8], path: &str) -> PyResult<Vec<(u32, String)>> {
    caught(|| formats::options::read(data, path)).or_raise()
}

/// The contents of an SDPA file, or else of an MPS file.
#[pyfunction]
fn write_problem<'py>(py: Python<'py>, handle: &PyHandle, as_sdpa: bool) -> PyResult<Bound<'py, PyBytes>> {
    let Snapshot { model, options } = handle.snapshot()?;
    let write = if as_sdpa { sdpa::write } else { mps::write };
    let text = py.detach(|| caught(|| write(&model, options.task))).or_raise()?;
    Ok(PyBytes::new(py, text.as_bytes()))
}
