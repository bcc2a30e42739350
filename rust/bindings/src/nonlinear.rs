//! Python callbacks as the nonlinear parts of a model.
//!
//! The model holds weak references only, and `optihandle.Handle` owns the callbacks. So the garbage collector
//! sees every cycle through a callback, and dropping a model, on any thread, runs none of the user's code.

use std::sync::Arc;

use numpy::PyArray1;
use optihandle_core::model::Bounds;
use optihandle_core::model::input::{Matrix, check_length};
use optihandle_core::model::nonlinear::{self, Callback, Constraints, Function, Pattern};
use optihandle_core::sparse::Sparse;
use optihandle_core::{Error, Kind, Result};
use pyo3::prelude::*;
use pyo3::types::PyWeakrefReference;

use crate::arrays::{Integers, PyMatrix, Reals};
use crate::errors::{OrRaise, carry};
use crate::handle::PyHandle;

type Positions<'py> = (Integers<'py>, Integers<'py>);

/// A `_nonlinear._Callback`, which returns its result in the form that is read here.
struct Weak {
    name: String,
    reference: Py<PyWeakrefReference>,
}

impl Weak {
    fn new(callback: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(Self {
            name: callback.getattr("name")?.extract()?,
            reference: PyWeakrefReference::new(callback)?.unbind(),
        })
    }

    /// Attaches to the interpreter and uses the callback. An exception leaves the solve as itself.
    fn with<T>(&self, code: impl FnOnce(&Bound<'_, PyAny>) -> PyResult<Result<T>>) -> Result<T> {
        let call = |py: Python<'_>| {
            let callback = self.reference.bind(py).upgrade()?;
            Some(code(&callback).unwrap_or_else(|exception| Err(carry(exception))))
        };
        Python::try_attach(call).flatten().unwrap_or_else(|| {
            Err(Error::new(Kind::Closed, "the handle that owns {argument} was closed")
                .text("argument", &self.name))
        })
    }

    /// Each call gets an array of its own, which the callback may keep or overwrite.
    fn of_point<T: 'static>(
        self,
        read: impl Fn(&str, Bound<'_, PyAny>) -> PyResult<Result<T>> + Send + Sync + 'static,
    ) -> Callback<T> {
        Arc::new(move |x| {
            self.with(|callback| read(&self.name, callback.call1((PyArray1::from_slice(callback.py(), x),))?))
        })
    }

    fn vector(self, length: Option<usize>) -> Callback<Vec<f64>> {
        self.of_point(move |name, result| {
            let values = result.extract::<Reals>()?.as_slice()?.to_vec();
            Ok(check_length(name, values.len(), length.unwrap_or(values.len())).map(|()| values))
        })
    }
}

/// A derivative from a whole matrix, or from the values for `pattern`.
fn derivative(
    name: &str,
    result: Bound<'_, PyAny>,
    pattern: Option<&Pattern>,
    whole: fn(&str, Matrix) -> Result<Sparse>,
) -> PyResult<Result<Sparse>> {
    if let (Some(pattern), Ok(listed)) = (pattern, result.extract::<Reals>()) {
        let values = listed.as_slice()?;
        return Ok(check_length(name, values.len(), pattern.listed()).map(|()| pattern.matrix(|k| values[k])));
    }
    Ok(whole(name, result.extract::<PyMatrix>()?.view()?))
}

#[pyfunction]
fn set_nonlinear_objective(
    handle: &PyHandle,
    f: &Bound<'_, PyAny>,
    gradient: Option<&Bound<'_, PyAny>>,
) -> PyResult<()> {
    let nvar = handle.snapshot()?.model.nvar;
    let value = Weak::new(f)?.of_point(|_, result| result.extract().map(Ok));
    let gradient = gradient.map(Weak::new).transpose()?.map(|gradient| gradient.vector(Some(nvar)));
    handle.edit(|model, _| model.set_nonlinear_objective(Function { value, gradient }))
}

#[pyfunction]
fn set_nonlinear_constraints(
    handle: &PyHandle,
    g: &Bound<'_, PyAny>,
    lower: Reals,
    upper: Reals,
    broadcast: bool,
    jacobian: Option<&Bound<'_, PyAny>>,
    pattern: Option<Positions>,
) -> PyResult<()> {
    let (lower, upper) = (lower.as_slice()?, upper.as_slice()?);
    let shape = (lower.len(), handle.snapshot()?.model.nvar);
    let pattern = match pattern {
        Some((rows, columns)) => {
            Some(Arc::new(Pattern::new("pattern", shape, rows.as_slice()?, columns.as_slice()?).or_raise()?))
        }
        None => None,
    };
    let (values, listed) = (Weak::new(g)?.vector((!broadcast).then_some(shape.0)), pattern.clone());
    let jacobian = jacobian.map(Weak::new).transpose()?.map(|jacobian| {
        jacobian.of_point(move |name, result| {
            derivative(name, result, listed.as_deref(), nonlinear::jacobian_from)
        })
    });
    handle.edit(|model, options| {
        let bounds = Bounds::checked(["lower", "upper"], shape.0, lower, upper, options.infinite_bound_size)?;
        model.set_nonlinear_constraints(Constraints { values, bounds, broadcast, jacobian, pattern })
    })
}

#[pyfunction]
fn set_lagrangian_hessian(
    handle: &PyHandle,
    hessian: &Bound<'_, PyAny>,
    pattern: Option<Positions>,
) -> PyResult<()> {
    let nvar = handle.snapshot()?.model.nvar;
    let pattern = match pattern {
        Some((rows, columns)) => {
            Some(Pattern::symmetric("pattern", nvar, rows.as_slice()?, columns.as_slice()?).or_raise()?)
        }
        None => None,
    };
    let weak = Weak::new(hessian)?;
    let hessian = Arc::new(move |x: &[f64], sigma: f64, weights: &[f64]| {
        weak.with(|callback| {
            let array = |values| PyArray1::from_slice(callback.py(), values);
            let result = callback.call1((array(x), sigma, array(weights)))?;
            derivative(&weak.name, result, pattern.as_ref(), nonlinear::hessian_from)
        })
    });
    handle.edit(|model, _| model.set_lagrangian_hessian(hessian))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(set_nonlinear_objective, module)?)?;
    module.add_function(wrap_pyfunction!(set_nonlinear_constraints, module)?)?;
    module.add_function(wrap_pyfunction!(set_lagrangian_hessian, module)?)
}
