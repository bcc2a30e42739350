//! The class behind `optihandle.Handle`.
//!
//! The handle's lock is taken only while attached to the interpreter, and no Python runs under it. So it
//! cannot deadlock with the GIL, and `os.fork` never copies it in a held state.

use optihandle_core::Result;
use optihandle_core::model::input::check_length;
use optihandle_core::model::{Handle, Model, Names, Options, Snapshot, Update, limits};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use crate::arrays::{Integers, PyMatrix, Reals, optional, unpack, views};
use crate::errors::{OrRaise, caught, guarded};
use crate::solution::PySolution;
use crate::solve::{self, Hooks, Start};
use crate::{export, options};

#[pyclass(frozen, name = "Handle", module = "optihandle._core")]
pub struct PyHandle(pub Handle);

impl PyHandle {
    pub fn snapshot(&self) -> PyResult<Snapshot> {
        self.0.snapshot().or_raise()
    }

    pub fn edit<T>(&self, change: impl FnOnce(&mut Model, &Options) -> Result<T>) -> PyResult<T> {
        caught(|| self.0.edit(change)).or_raise()
    }
}

/// Refuses a number of rows before bounds are spread over it.
#[pyfunction]
pub fn check_rows(nrows: i64) -> PyResult<usize> {
    limits::check_rows(nrows).or_raise()
}

#[pymethods]
impl PyHandle {
    #[new]
    fn new(nvar: i64) -> PyResult<Self> {
        Handle::new(nvar).map(Self).or_raise()
    }

    fn close(&self) {
        self.0.close();
    }

    fn copy(&self) -> PyResult<Self> {
        let Snapshot { model, options } = self.snapshot()?;
        Ok(Self(Handle::from_parts(model, options)))
    }

    /// The number of variables, if the model can be added to.
    fn check_editable(&self) -> PyResult<usize> {
        self.edit(|model, _| Ok(model.nvar))
    }

    /// Refuses when options cannot be set.
    fn check_idle(&self) -> PyResult<()> {
        self.0.edit_options(|_| Ok(())).or_raise()
    }

    fn describe(&self) -> String {
        match (self.0.snapshot(), self.0.phase()) {
            (Ok(contents), Ok(phase)) => export::description(&contents, phase),
            _ => "closed".into(),
        }
    }

    fn freeze(&self) -> PyResult<()> {
        self.0.begin_solve().map(|solving| solving.finish()).or_raise()
    }

    /// Calls `work` as one solve of this handle: setters are refused meanwhile, and for good if it succeeds.
    fn while_solving<'py>(&self, work: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let solving = self.0.begin_solve().or_raise()?;
        work.call0().inspect(|_| solving.finish())
    }

    /// The numbers of variables and of linear rows.
    fn sizes(&self) -> PyResult<(usize, usize)> {
        self.snapshot().map(|Snapshot { model, .. }| (model.nvar, model.nrows()))
    }

    fn order_of(&self, block: i64) -> PyResult<usize> {
        self.snapshot()?.model.order_of(block).or_raise()
    }

    fn summary<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        export::summary(py, &self.snapshot()?.model, self.0.phase().or_raise()?)
    }

    fn export<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        guarded(|| export::arrays(py, &self.snapshot()?.model))
    }

    /// Of the problem, the objective, the variables and the rows.
    fn names(&self) -> PyResult<(String, String, Vec<String>, Vec<String>)> {
        let names = (*self.snapshot()?.model.names).clone();
        Ok((names.problem, names.objective, names.variables, names.rows))
    }

    fn set_names(
        &self,
        problem: String,
        objective: String,
        variables: Vec<String>,
        rows: Vec<String>,
    ) -> PyResult<()> {
        self.edit(|model, _| {
            for (argument, names, count) in
                [("variable names", &variables, model.nvar), ("row names", &rows, model.nrows())]
            {
                check_length(argument, names.len(), if names.is_empty() { 0 } else { count })?;
            }
            model.names = Names { problem, objective, variables, rows }.into();
            Ok(())
        })
    }

    fn set_objective(&self, h: Option<PyMatrix>, c: Reals, constant: f64) -> PyResult<()> {
        let (h, c) = (h.as_ref().map(PyMatrix::view).transpose()?, c.as_slice()?);
        self.edit(|model, _| model.set_objective(h, c, constant))
    }

    fn set_bounds(&self, lower: Reals, upper: Reals) -> PyResult<()> {
        let (lower, upper) = (lower.as_slice()?, upper.as_slice()?);
        self.edit(|model, options| model.set_bounds(lower, upper, options.infinite_bound_size))
    }

    fn set_linear_constraints(&self, b: PyMatrix, lower: Reals, upper: Reals) -> PyResult<usize> {
        let (b, lower, upper) = (b.view()?, lower.as_slice()?, upper.as_slice()?);
        self.edit(|model, options| model.set_linear_constraints(b, lower, upper, options.infinite_bound_size))
    }

    fn add_inequality(
        &self,
        order: i64,
        constant: Option<PyMatrix>,
        terms: Vec<(i64, PyMatrix)>,
    ) -> PyResult<usize> {
        let (constant, terms) = (constant.as_ref().map(PyMatrix::view).transpose()?, views(&terms)?);
        self.edit(|model, _| model.add_inequality(order, false, constant, &terms))
    }

    fn add_bilinear_terms(&self, block: i64, terms: Vec<((i64, i64), PyMatrix)>) -> PyResult<()> {
        let terms = views(&terms)?;
        self.edit(|model, _| model.add_bilinear_terms(block, &terms))
    }

    /// `A₀` comes first, if at all, under variable −1.
    #[expect(clippy::too_many_arguments, reason = "the arrays of the packed layout")]
    fn add_packed_inequality(
        &self,
        order: i64,
        diagonal: bool,
        variables: Integers,
        counts: Integers,
        values: Reals,
        rows: Integers,
        columns: Integers,
    ) -> PyResult<usize> {
        let triplets = (values.as_slice()?, rows.as_slice()?, columns.as_slice()?);
        let terms = unpack(order, variables.as_slice()?.iter().copied(), counts.as_slice()?, triplets)?;
        let (constant, terms) = match &terms[..] {
            [(-1, constant), rest @ ..] => (Some(*constant), rest),
            all => (None, all),
        };
        self.edit(|model, _| model.add_inequality(order, diagonal, constant, terms))
    }

    #[expect(clippy::too_many_arguments, reason = "the arrays of the packed layout")]
    fn add_packed_bilinear(
        &self,
        block: i64,
        order: i64,
        first: Integers,
        second: Integers,
        counts: Integers,
        values: Reals,
        rows: Integers,
        columns: Integers,
    ) -> PyResult<()> {
        let (first, second) = (first.as_slice()?, second.as_slice()?);
        check_length("the second variables", second.len(), first.len()).or_raise()?;
        let pairs = first.iter().copied().zip(second.iter().copied());
        let triplets = (values.as_slice()?, rows.as_slice()?, columns.as_slice()?);
        let terms = unpack(order, pairs, counts.as_slice()?, triplets)?;
        self.edit(|model, _| model.add_bilinear_terms(block, &terms))
    }

    fn updated(
        &self,
        c: Option<Reals>,
        lower: Option<Reals>,
        upper: Option<Reals>,
        row_lower: Option<Reals>,
        row_upper: Option<Reals>,
    ) -> PyResult<Self> {
        let update = Update {
            c: optional(&c)?,
            bounds: [optional(&lower)?, optional(&upper)?],
            row_bounds: [optional(&row_lower)?, optional(&row_upper)?],
        };
        let Snapshot { model, options } = self.snapshot()?;
        let model = caught(|| model.updated(update, options.infinite_bound_size)).or_raise()?;
        Ok(Self(Handle::from_parts(model, options)))
    }

    fn set_option(&self, name: &Bound<'_, PyString>, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let (name, value) = (name.to_string_lossy(), options::from_python(value)?);
        caught(|| self.0.edit_options(|options| options.set(&name, value))).or_raise()
    }

    fn apply_option(&self, statement: &Bound<'_, PyString>) -> PyResult<()> {
        let statement = statement.to_string_lossy();
        caught(|| self.0.edit_options(|options| options.apply(&statement))).or_raise()
    }

    fn get_option<'py>(&self, name: &Bound<'py, PyString>) -> PyResult<Bound<'py, PyAny>> {
        options::to_python(name.py(), self.snapshot()?.options.get(&name.to_string_lossy()).or_raise()?)
    }

    fn given_options<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (options, given) = (self.snapshot()?.options, PyDict::new(py));
        for option in options.given() {
            given.set_item(option.name, options::to_python(py, option.value_in(&options))?)?;
        }
        Ok(given)
    }

    fn solve(
        &self,
        start: Option<Start>,
        method: &Bound<'_, PyAny>,
        keywords: &Bound<'_, PyDict>,
        hook: Option<Py<PyAny>>,
        log: Py<PyAny>,
    ) -> PyResult<PySolution> {
        guarded(|| solve::solve(&self.0, start, method, keywords, Hooks { iteration: hook, log }))
    }
}
