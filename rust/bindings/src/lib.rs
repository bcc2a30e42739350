//! The private extension module `optihandle._core`.

mod batch;
mod formats;
mod nonlinear;

use pyo3::prelude::*;

#[pymodule(gil_used = false)]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    batch::register(module)?;
    formats::register(module)?;
    nonlinear::register(module)
}
