//! Families and batches of problems.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use pyo3::prelude::*;

thread_local! {
    static CANCELLATION: RefCell<Option<Arc<AtomicBool>>> = const { RefCell::new(None) };
}

/// The flag that ends the solves which this thread starts, if it works for a batch.
pub(crate) fn cancellation() -> Option<Arc<AtomicBool>> {
    CANCELLATION.with_borrow(Clone::clone)
}

/// Ends solves on threads that signals do not reach.
#[pyclass(frozen, module = "optihandle._core")]
#[derive(Default)]
struct Cancellation(Arc<AtomicBool>);

#[pymethods]
impl Cancellation {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    #[getter]
    fn cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Calls `work`, whose solves end when this is cancelled.
    fn run<'py>(&self, work: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let outer = CANCELLATION.replace(Some(self.0.clone()));
        let result = work.call0();
        CANCELLATION.set(outer);
        result
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Cancellation>()
}
