//! Families and batches of problems.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::thread::{self, ThreadId};
use std::time::Instant;

use numpy::{PyReadonlyArray2, PyReadwriteArray1, PyReadwriteArray2, PyUntypedArrayMethods};
use optihandle_core::batch::{Answers, Caller, Family, Members, Varying};
use optihandle_core::linalg::memory;
use optihandle_core::model::{Model, Options, Snapshot};
use optihandle_core::run::{Method, Observer, Solution};
use optihandle_core::{Result, Threads, strategy};
use pyo3::exceptions::PyBaseException;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::{OrRaise, caught, to_py};
use crate::handle::PyHandle;
use crate::interrupts::{Watch, detached, on_worker};
use crate::options::override_with;
use crate::solution::method_named;
use crate::solve::may_block_for_long;

/// Each report of progress takes the GIL, so reports are this far apart.
const REPORT_MILLISECONDS: u64 = 100;
/// With up to this many variables and rows, a family's analysis ends before anyone misses it after Ctrl-C.
const QUICKLY_ANALYSED: usize = 600;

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

/// `x`, the multipliers, and the objective, status and iterations of each member.
type Outputs<'py> = (
    PyReadwriteArray2<'py, f64>,
    PyReadwriteArray2<'py, f64>,
    PyReadwriteArray1<'py, f64>,
    PyReadwriteArray1<'py, u8>,
    PyReadwriteArray1<'py, i64>,
);

#[pyclass(frozen, name = "Family", module = "optihandle._core")]
struct PyFamily(Family);

#[pymethods]
impl PyFamily {
    #[new]
    fn new(
        handle: &PyHandle,
        method: &str,
        keywords: &Bound<'_, PyDict>,
        varying: [bool; 5],
    ) -> PyResult<Self> {
        let (Snapshot { model, mut options }, method) = (handle.snapshot()?, method_named(method)?);
        override_with(&mut options, Some(keywords))?;
        let is_large = model.nvar + model.nrows() > QUICKLY_ANALYSED;
        let analyse = move |observer: &dyn Observer| {
            Family::new(Model::clone(&model), options, method, Varying(varying), observer)
        };
        detached(keywords.py(), |watch| if is_large { on_worker(watch, analyse) } else { analyse(watch) })
            .map(Self)
    }

    /// Fills `outputs`, and returns the members that failed. `report` is told how many are done, now and then.
    fn solve(
        &self,
        py: Python<'_>,
        vectors: [Option<PyReadonlyArray2<f64>>; 5],
        mut outputs: Outputs,
        report: Option<Py<PyAny>>,
    ) -> PyResult<Vec<(usize, Py<PyBaseException>)>> {
        let mut members = Members([None; 5]);
        for (stack, array) in std::iter::zip(&mut members.0, &vectors) {
            if let Some(array) = array {
                *stack = Some((array.as_slice()?, array.shape()[1]));
            }
        }
        let answers = Answers {
            x: outputs.0.as_slice_mut()?,
            duals: outputs.1.as_slice_mut()?,
            objective: outputs.2.as_slice_mut()?,
            status: outputs.3.as_slice_mut()?,
            iterations: outputs.4.as_slice_mut()?,
        };
        let failures =
            detached(py, |watch| self.0.solve(members, answers, &Progress::new(watch, report.as_ref())))?;
        Ok(failures.into_iter().map(|(position, error)| (position, to_py(error).into_value(py))).collect())
    }
}

/// Counts the finished members on all threads, and reports them on the calling one.
struct Progress<'a> {
    watch: &'a Watch,
    report: Option<&'a Py<PyAny>>,
    caller: ThreadId,
    done: AtomicUsize,
    started: Instant,
    /// In milliseconds from `started`.
    next_report: AtomicU64,
}

impl<'a> Progress<'a> {
    fn new(watch: &'a Watch, report: Option<&'a Py<PyAny>>) -> Self {
        let (caller, started) = (thread::current().id(), Instant::now());
        Self { watch, report, caller, done: 0.into(), started, next_report: REPORT_MILLISECONDS.into() }
    }

    fn report_if_due(&self, report: &Py<PyAny>) {
        let now = self.started.elapsed().as_millis() as u64;
        if now >= self.next_report.load(Ordering::Relaxed) && thread::current().id() == self.caller {
            self.next_report.store(now + REPORT_MILLISECONDS, Ordering::Relaxed);
            let done = self.done.load(Ordering::Relaxed);
            if let Some(Err(exception)) = Python::try_attach(|py| report.call1(py, (done,)).map(drop)) {
                self.watch.fail(exception);
            }
        }
    }
}

impl Observer for Progress<'_> {
    fn interrupted(&self) -> bool {
        if let Some(report) = self.report {
            self.report_if_due(report);
        }
        self.watch.interrupted()
    }
}

impl Caller for Progress<'_> {
    fn advance(&self, count: usize) {
        self.done.fetch_add(count, Ordering::Relaxed);
    }

    fn solve_alone(
        &self,
        model: Model,
        options: &Options,
        method: Method,
        observer: &dyn Observer,
    ) -> Result<Solution> {
        if !may_block_for_long(&model, options) {
            return caught(|| strategy::solve(&model, options, method, None, observer));
        }
        let options = options.clone();
        on_worker(observer, move |observer| strategy::solve(&model, &options, method, None, observer))
    }
}

/// The number of threads that `keywords` ask for, once they and `method` have been found valid.
#[pyfunction]
fn checked_threads(method: &str, keywords: &Bound<'_, PyDict>) -> PyResult<usize> {
    let mut options = Options::default();
    method_named(method)?;
    override_with(&mut options, Some(keywords))?;
    Ok(Threads::new(options.threads).count())
}

#[pyfunction]
fn ensure_fits(bytes: f64, purpose: &str) -> PyResult<()> {
    memory::ensure_fits(bytes, purpose).or_raise()
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(checked_threads, module)?)?;
    module.add_function(wrap_pyfunction!(ensure_fits, module)?)?;
    module.add_class::<PyFamily>()?;
    module.add_class::<Cancellation>()
}
