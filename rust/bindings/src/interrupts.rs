//! Work that runs detached from the interpreter, and that Ctrl-C can end.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use optihandle_core::run::{Iteration, Observer, Point};
use optihandle_core::{Error, Kind, Result};
use pyo3::prelude::*;

use crate::errors::{OrRaise, caught};

/// Each look at the signals takes the GIL, so looks are this far apart.
const POLL_MILLISECONDS: u64 = 50;
/// How long an interrupted worker is waited for, before it is left to end by itself.
const GRACE: Duration = Duration::from_millis(200);
const WORKER_STACK_BYTES: usize = 16 << 20;

/// Notices signals, and keeps the exception that ends the work.
pub struct Watch {
    caller: ThreadId,
    started: Instant,
    /// In milliseconds from `started`.
    next_poll: AtomicU64,
    exception: OnceLock<PyErr>,
    /// Stands in for signals on the threads of a batch.
    cancelled: Option<Arc<AtomicBool>>,
}

impl Watch {
    /// Ends the work with `exception`, unless an earlier one did.
    pub fn fail(&self, exception: PyErr) {
        let _ = self.exception.set(exception);
    }

    fn poll_signals(&self) {
        let now = self.started.elapsed().as_millis() as u64;
        if now < self.next_poll.load(Relaxed) || thread::current().id() != self.caller {
            return;
        }
        // `None` while the interpreter shuts down.
        match Python::try_attach(|py| py.check_signals().and_then(|()| on_main_thread(py))) {
            Some(Ok(true)) => self.next_poll.store(now + POLL_MILLISECONDS, Relaxed),
            Some(Ok(false)) | None => self.next_poll.store(u64::MAX, Relaxed),
            Some(Err(exception)) => self.fail(exception),
        }
    }
}

impl Observer for Watch {
    fn interrupted(&self) -> bool {
        if self.exception.get().is_none() {
            self.poll_signals();
        }
        self.exception.get().is_some() || self.cancelled.as_ref().is_some_and(|flag| flag.load(Relaxed))
    }
}

/// Whether this is the one thread on which Python handles signals.
pub fn on_main_thread(py: Python<'_>) -> PyResult<bool> {
    let threading = py.import("threading")?;
    threading.call_method0("main_thread")?.getattr("ident")?.eq(threading.call_method0("get_ident")?)
}

/// Runs `work` on this thread without the GIL. It should ask the watch often whether to give up.
pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce(&Watch) -> Result<T> + Send) -> PyResult<T> {
    let watch = Watch {
        caller: thread::current().id(),
        started: Instant::now(),
        next_poll: AtomicU64::new(POLL_MILLISECONDS),
        exception: OnceLock::new(),
        cancelled: crate::batch::cancellation(),
    };
    // Converted in any case, so that a callback's exception is not left behind for a later solve.
    let outcome = py.detach(|| caught(|| work(&watch))).or_raise();
    watch.exception.into_inner().map_or(outcome, Err)
}

enum Message<T> {
    Log(String),
    Iteration(Iteration, Point, Sender<bool>),
    Done(Result<T>),
}

/// The worker's observer, which passes everything to the calling thread. So a worker never runs Python.
struct Relay<T> {
    caller: Sender<Message<T>>,
    watches_iterations: bool,
    abandoned: Arc<AtomicBool>,
}

impl<T: Send> Observer for Relay<T> {
    fn log(&self, line: &str) {
        let _ = self.caller.send(Message::Log(line.to_owned()));
    }

    fn watches_iterations(&self) -> bool {
        self.watches_iterations
    }

    fn iteration(&self, record: &Iteration, point: &Point) -> bool {
        let (reply, answer) = mpsc::channel();
        let _ = self.caller.send(Message::Iteration(*record, point.clone(), reply));
        answer.recv().unwrap_or(true)
    }

    fn interrupted(&self) -> bool {
        self.abandoned.load(Relaxed)
    }
}

/// Runs `work` on a new thread while this one serves `observer`, so that an interrupt need not wait for
/// the end of a long factorisation. Call it while detached.
pub fn on_worker<T: Send + 'static>(
    observer: &dyn Observer,
    work: impl FnOnce(&dyn Observer) -> Result<T> + Send + 'static,
) -> Result<T> {
    let (caller, messages) = mpsc::channel();
    let abandoned = Arc::new(AtomicBool::new(false));
    let relay =
        Relay { caller, watches_iterations: observer.watches_iterations(), abandoned: abandoned.clone() };
    // The work stays within reach, to be done here if the system refuses a thread.
    let shared = Arc::new(Mutex::new(Some(work)));
    let run = move |observer: &dyn Observer| {
        let work = shared.lock().unwrap_or_else(PoisonError::into_inner).take();
        caught(|| work.expect("the work runs once")(observer))
    };
    let run_there = run.clone();
    let worker = thread::Builder::new().name("optihandle".into()).stack_size(WORKER_STACK_BYTES);
    if worker.spawn(move || drop(relay.caller.send(Message::Done(run_there(&relay))))).is_err() {
        return run(observer);
    }
    while !observer.interrupted() {
        match messages.recv_timeout(Duration::from_millis(POLL_MILLISECONDS)) {
            Ok(Message::Log(line)) => observer.log(&line),
            Ok(Message::Iteration(record, point, reply)) => {
                let _ = reply.send(observer.iteration(&record, &point));
            }
            Ok(Message::Done(outcome)) => return outcome,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(Error::new(Kind::Internal, "the solver's thread ended without a result"));
            }
        }
    }
    abandoned.store(true, Relaxed);
    let deadline = Instant::now() + GRACE;
    while messages.recv_timeout(deadline.saturating_duration_since(Instant::now())).is_ok() {}
    Err(Error::new(Kind::Interrupted, "the solve was interrupted"))
}
