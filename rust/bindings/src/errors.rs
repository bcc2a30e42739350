//! The core's errors and panics as Python exceptions.

use std::any::Any;
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use optihandle_core::error::Field;
use optihandle_core::{Error, Kind, Result};
use pyo3::prelude::*;
use pyo3::types::PyDict;

thread_local! {
    static CARRIED: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

/// An error that takes `exception` through the core. On this thread, [`to_py`] gives it back.
pub fn carry(exception: PyErr) -> Error {
    drop(CARRIED.replace(Some(exception)));
    Error::new(Kind::Interrupted, "a callback raised an exception")
}

pub fn to_py(error: Error) -> PyErr {
    if let Some(exception) = CARRIED.take().filter(|_| error.kind == Kind::Interrupted) {
        return exception;
    }
    Python::attach(|py| {
        let fields = PyDict::new(py);
        for (name, field) in &error.fields {
            match field {
                Field::Index(integer) | Field::Count(integer) => fields.set_item(name, integer),
                Field::Real(real) => fields.set_item(name, real),
                Field::Text(text) => fields.set_item(name, text),
            }?;
        }
        let arguments = (format!("{:?}", error.kind), error.message(0), error.message(1), fields);
        py.import("optihandle._errors")?.call_method1("from_core", arguments).map(PyErr::from_value)
    })
    .unwrap_or_else(|failure| failure)
}

pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for Result<T> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(to_py)
    }
}

/// The result of `work`, with a panic as IFAIL −99.
pub fn caught<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| Err(internal(&*panic)))
}

/// Like [`caught`], for work that uses Python.
pub fn guarded<T>(work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    caught(|| Ok(work())).or_raise()?
}

fn internal(panic: &(dyn Any + Send)) -> Error {
    let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    Error::new(Kind::Internal, "a fault in optihandle, not in the input: {cause}")
        .text("cause", cause.unwrap_or("unknown"))
}
