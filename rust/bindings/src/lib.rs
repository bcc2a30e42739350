//! The private extension module `optihandle._core`.

mod arrays;
mod batch;
mod errors;
mod export;
mod formats;
mod handle;
mod interrupts;
mod nonlinear;
mod options;
mod solution;
mod solve;

use pyo3::prelude::*;

#[pymodule(gil_used = false)]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<handle::PyHandle>()?;
    module.add_class::<solution::PySolution>()?;
    module.add_function(wrap_pyfunction!(options::option_named, module)?)?;
    module.add_function(wrap_pyfunction!(options::option_table, module)?)?;
    module.add_function(wrap_pyfunction!(handle::check_rows, module)?)?;
    batch::register(module)?;
    formats::register(module)?;
    nonlinear::register(module)
}
