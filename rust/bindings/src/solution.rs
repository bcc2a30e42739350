//! The class behind `optihandle.Result`. Each field becomes a Python object only when it is asked for.

use std::sync::Arc;

use numpy::{PyArray1, PyArrayMethods};
use optihandle_core::model::{Model, Names};
use optihandle_core::run::{Certificate, Duals, Iteration, Method, Residuals, Solution};
use optihandle_core::{Error, Kind};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyTuple};

use crate::errors::{guarded, to_py};

type Record = (usize, f64, f64, f64, f64, f64, usize);

pub fn method_named(name: &str) -> PyResult<Method> {
    Method::ALL.into_iter().find(|method| method.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
        let error = Error::new(Kind::OptionChoice, "{option} must be one of {range}, not '{value}'");
        let choices = Method::ALL.map(Method::name).join(", ");
        to_py(error.text("option", "method").text("range", choices).text("value", name))
    })
}

/// The order of each block's multiplier, or `None` where it is a vector.
pub fn square_orders(model: &Model) -> Vec<Option<usize>> {
    model.blocks.iter().map(|block| (!block.diagonal).then_some(block.order)).collect()
}

pub fn record_to_python(record: &Iteration) -> Record {
    let Iteration { iteration, objective, optimality, feasibility, complementarity, penalty, inner_steps } =
        *record;
    (iteration, objective, optimality, feasibility, complementarity, penalty, inner_steps)
}

/// The fields of `optihandle.Duals`.
pub fn duals_to_python<'py>(
    py: Python<'py>,
    duals: &Duals,
    orders: &[Option<usize>],
) -> PyResult<Bound<'py, PyTuple>> {
    let array = |values: &[f64]| PyArray1::from_slice(py, values);
    let matrix = std::iter::zip(&duals.matrix, orders).map(|(values, order)| match *order {
        Some(order) => Ok(array(values).reshape([order, order])?.into_any()),
        None => Ok(array(values).into_any()),
    });
    let matrix = matrix.collect::<PyResult<Vec<_>>>()?;
    (array(&duals.bounds), array(&duals.linear), array(&duals.nonlinear), matrix).into_pyobject(py)
}

#[pyclass(frozen, name = "Solution", module = "optihandle._core")]
pub struct PySolution {
    solution: Solution,
    orders: Vec<Option<usize>>,
    names: Arc<Names>,
}

impl PySolution {
    pub fn new(solution: Solution, model: &Model) -> Self {
        Self { solution, orders: square_orders(model), names: model.names.clone() }
    }
}

// rust-numpy panics when NumPy cannot allocate, so the getters of arrays are guarded.
#[pymethods]
impl PySolution {
    /// The place of the status in `_result.STATUSES`.
    #[getter]
    fn status(&self) -> usize {
        self.solution.status as usize
    }

    #[getter]
    fn x<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        guarded(|| Ok(PyArray1::from_slice(py, &self.solution.point.x)))
    }

    #[getter]
    fn objective(&self) -> f64 {
        self.solution.objective
    }

    #[getter]
    fn duals<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        guarded(|| duals_to_python(py, &self.solution.point.duals, &self.orders))
    }

    #[getter]
    fn residuals(&self) -> (f64, f64, f64, Option<[f64; 6]>) {
        let Residuals { feasibility, stationarity, gap, dimacs } = self.solution.residuals;
        (feasibility, stationarity, gap, dimacs)
    }

    /// The fields of `Duals` for a Farkas certificate, or an array for a ray.
    #[getter]
    fn certificate<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        guarded(|| match &self.solution.certificate {
            Some(Certificate::Farkas(duals)) => duals_to_python(py, duals, &self.orders).map(Bound::into_any),
            Some(Certificate::Ray(ray)) => Ok(PyArray1::from_slice(py, ray).into_any()),
            None => py.None().into_bound_py_any(py),
        })
    }

    #[getter]
    fn counts<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let counts = &self.solution.counts;
        [
            ("iterations", counts.iterations),
            ("newton_steps", counts.newton_steps),
            ("line_search_steps", counts.line_search_steps),
            ("objective_evaluations", counts.objective_evaluations),
            ("gradient_evaluations", counts.gradient_evaluations),
            ("hessian_evaluations", counts.hessian_evaluations),
            ("constraint_evaluations", counts.constraint_evaluations),
            ("jacobian_evaluations", counts.jacobian_evaluations),
        ]
        .into_py_dict(py)
    }

    #[getter]
    fn history(&self) -> Vec<Record> {
        self.solution.history.iter().map(record_to_python).collect()
    }

    #[getter]
    fn method(&self) -> &'static str {
        self.solution.method.name()
    }

    #[getter]
    fn is_global(&self) -> bool {
        self.solution.is_global
    }

    #[getter]
    fn seconds(&self) -> f64 {
        self.solution.seconds
    }

    #[getter]
    fn variable_names(&self) -> &[String] {
        &self.names.variables
    }

    #[getter]
    fn message(&self) -> &str {
        &self.solution.message
    }
}
