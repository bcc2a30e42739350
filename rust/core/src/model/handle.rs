//! A model and its options behind a lock, with the phases that say what may change.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Model, Options, limits};
use crate::{Error, Kind, Result};

/// A handle's contents at one moment. Later changes to the handle do not reach it.
#[derive(Clone)]
pub struct Snapshot {
    pub model: Arc<Model>,
    pub options: Options,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Parts may be added and options set.
    Formulating,
    /// Nothing may change.
    Solving,
    /// Only options may change.
    Solved,
}

struct Open {
    contents: Snapshot,
    solved: bool,
    /// The process of each running solve. A child of `fork` inherits this list, but not the threads.
    solvers: Vec<u32>,
}

impl Open {
    fn phase(&self) -> Phase {
        if self.solvers.iter().any(|&process| process == std::process::id()) {
            Phase::Solving
        } else if self.solved {
            Phase::Solved
        } else {
            Phase::Formulating
        }
    }
}

/// Any thread may call any method. The lock is never held during a solve or a call to foreign code.
pub struct Handle(Mutex<Option<Open>>);

impl Handle {
    pub fn new(nvar: i64) -> Result<Self> {
        let model = Model { nvar: limits::check_variables(nvar)?, ..Model::default() };
        Ok(Self::from_parts(model, Options::default()))
    }

    /// A handle that can still be added to.
    pub fn from_parts(model: impl Into<Arc<Model>>, options: Options) -> Self {
        let contents = Snapshot { model: model.into(), options };
        Self(Mutex::new(Some(Open { contents, solved: false, solvers: Vec::new() })))
    }

    fn lock(&self) -> MutexGuard<'_, Option<Open>> {
        // Edits check first and assign last, so a panic leaves nothing half done.
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn with_open<T>(&self, work: impl FnOnce(&mut Open) -> Result<T>) -> Result<T> {
        work(self.lock().as_mut().ok_or_else(|| Error::new(Kind::Closed, "the handle is closed"))?)
    }

    pub fn phase(&self) -> Result<Phase> {
        self.with_open(|open| Ok(open.phase()))
    }

    pub fn snapshot(&self) -> Result<Snapshot> {
        self.with_open(|open| Ok(open.contents.clone()))
    }

    /// Changes the model, if the phase allows. `change` must leave it alone when it fails.
    pub fn edit<T>(&self, change: impl FnOnce(&mut Model, &Options) -> Result<T>) -> Result<T> {
        self.with_open(|open| match open.phase() {
            Phase::Formulating => change(Arc::make_mut(&mut open.contents.model), &open.contents.options),
            _ => Err(Error::new(
                Kind::Phase,
                "the model is frozen, since a solver has been called; copy() gives one that can be added to",
            )),
        })
    }

    /// Changes the options, if no solve is running. `change` must leave them alone when it fails.
    pub fn edit_options(&self, change: impl FnOnce(&mut Options) -> Result<()>) -> Result<()> {
        self.with_open(|open| match open.phase() {
            Phase::Solving => Err(Error::new(
                Kind::Phase,
                "options cannot be set while the handle is being solved; pass them to solve() instead",
            )),
            _ => change(&mut open.contents.options),
        })
    }

    pub fn begin_solve(&self) -> Result<Solving<'_>> {
        let process = std::process::id();
        self.with_open(|open| {
            open.solvers.push(process);
            let Snapshot { model, options } = open.contents.clone();
            Ok(Solving { model, options, handle: self, process, finished: false })
        })
    }

    /// Releases the model. Running solves go on with their snapshots.
    pub fn close(&self) {
        let open = self.lock().take();
        // Dropping a callback can run foreign code, so the lock must be free by now.
        drop(open);
    }
}

/// A running solve, during which the handle refuses changes.
pub struct Solving<'a> {
    pub model: Arc<Model>,
    pub options: Options,
    handle: &'a Handle,
    process: u32,
    finished: bool,
}

impl Solving<'_> {
    /// Freezes the model for good. A solve that fails leaves the handle as it was.
    pub fn finish(mut self) {
        self.finished = true;
    }
}

impl Drop for Solving<'_> {
    fn drop(&mut self) {
        if let Some(open) = self.handle.lock().as_mut() {
            open.solved |= self.finished;
            if let Some(own) = open.solvers.iter().position(|&process| process == self.process) {
                open.solvers.swap_remove(own);
            }
        }
    }
}
