//! One solve: its start, its thread, and the way to the caller's log and hook.

use std::sync::Arc;

use numpy::{PyArray1, PyReadonlyArrayDyn};
use optihandle_core::model::{Handle, Model, Options};
use optihandle_core::run::{Duals, Iteration, Observer, Point};
use optihandle_core::strategy;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::Reals;
use crate::errors::OrRaise;
use crate::interrupts::{Watch, detached, on_main_thread, on_worker};
use crate::options::override_with;
use crate::solution::{PySolution, duals_to_python, method_named, record_to_python, square_orders};

/// A step of a model within this many operations ends long before anyone misses it after Ctrl-C.
const SHORT_STEP_FLOPS: f64 = 4e9;

type StartDuals<'py> = (Reals<'py>, Reals<'py>, Reals<'py>, Vec<PyReadonlyArrayDyn<'py, f64>>);
/// `x`, and its multipliers if there are any.
pub type Start<'py> = (Reals<'py>, Option<StartDuals<'py>>);

pub struct Hooks {
    /// `iteration(record, x, duals)` returns whether to stop.
    pub iteration: Option<Py<PyAny>>,
    pub log: Py<PyAny>,
}

pub fn solve(
    handle: &Handle,
    start: Option<Start>,
    method: &Bound<'_, PyAny>,
    keywords: &Bound<'_, PyDict>,
    hooks: Hooks,
) -> PyResult<PySolution> {
    let py = method.py();
    let mut solving = handle.begin_solve().or_raise()?;
    let method = method_named(&method.str()?.to_string_lossy())?;
    override_with(&mut solving.options, Some(keywords))?;
    let (model, options) = (&solving.model, &solving.options);
    let start = start.map(copied).transpose()?;
    let needs_worker = may_block_for_long(model, options) && on_main_thread(py)?;
    let solution = detached(py, |watch| {
        let caller = Caller { watch, hooks: &hooks, model };
        if !needs_worker {
            return strategy::solve(model, options, method, start.as_ref(), &caller);
        }
        let (model, options) = (Arc::clone(model), options.clone());
        on_worker(&caller, move |observer| {
            strategy::solve(&model, &options, method, start.as_ref(), observer)
        })
    })?;
    let solution = PySolution::new(solution, model);
    solving.finish();
    Ok(solution)
}

/// Whether the calling thread might not get to look at signals in time: in a large factorisation, or while
/// it waits for restarts on a pool. Callbacks keep a solve on the calling thread, where Python sees signals.
pub fn may_block_for_long(model: &Model, options: &Options) -> bool {
    let n = model.nvar as f64;
    let dense_step = model.blocks.iter().fold((n + model.nrows() as f64).powi(3) / 3.0, |flops, block| {
        let (order, entries) = (block.order as f64, block.linear.entries().len() as f64);
        flops + n * entries + if block.diagonal { n * order } else { (n + 30.0) * order.powi(3) }
    });
    let restarts = options.starts.is_some() || model.blocks.iter().any(|block| !block.bilinear.is_empty());
    model.nonlinear.is_empty() && (restarts || dense_step > SHORT_STEP_FLOPS)
}

fn copied((x, duals): Start) -> PyResult<Point> {
    let mut point = Point { x: x.as_slice()?.to_vec(), duals: Duals::default() };
    if let Some((bounds, linear, nonlinear, matrix)) = duals {
        point.duals = Duals {
            bounds: bounds.as_slice()?.to_vec(),
            linear: linear.as_slice()?.to_vec(),
            nonlinear: nonlinear.as_slice()?.to_vec(),
            matrix: matrix.iter().map(|block| Ok(block.as_slice()?.to_vec())).collect::<PyResult<_>>()?,
        };
    }
    Ok(point)
}

struct Caller<'a> {
    watch: &'a Watch,
    hooks: &'a Hooks,
    model: &'a Model,
}

impl Caller<'_> {
    /// Runs Python code. Its exception ends the solve, and no more is run after one.
    fn call<T>(&self, code: impl FnOnce(Python<'_>) -> PyResult<T>) -> Option<T> {
        if self.watch.interrupted() {
            return None;
        }
        Python::try_attach(|py| code(py).map_err(|exception| self.watch.fail(exception)).ok()).flatten()
    }
}

impl Observer for Caller<'_> {
    fn log(&self, line: &str) {
        self.call(|py| self.hooks.log.call1(py, (line,)).map(drop));
    }

    fn watches_iterations(&self) -> bool {
        self.hooks.iteration.is_some()
    }

    fn iteration(&self, record: &Iteration, point: &Point) -> bool {
        let Some(hook) = &self.hooks.iteration else { return false };
        let stop = self.call(|py| {
            let duals = duals_to_python(py, &point.duals, &square_orders(self.model))?;
            hook.bind(py)
                .call1((record_to_python(record), PyArray1::from_slice(py, &point.x), duals))?
                .is_truthy()
        });
        stop.unwrap_or(true)
    }

    fn interrupted(&self) -> bool {
        self.watch.interrupted()
    }
}
