//! Families of problems that share their matrices.
//!
//! A member tries three routes in turn, until [`crate::certify`] accepts its answer: the active-set method,
//! the interior-point method in lanes, and [`crate::strategy::solve`]. The model alone decides which routes exist,
//! and a member's own vectors where it ends, so an answer never depends on the rest of the family.

mod active_set;
mod group;
mod interior;
mod ldl;
mod share;
mod stacks;
#[cfg(test)]
mod tests;
mod vector;

use std::sync::atomic::{AtomicBool, Ordering};

pub use stacks::{Answers, FAILED, Members, Varying};
use vector::{Plan, Worker};

use crate::linalg::lanes::WIDTH;
use crate::model::{Model, Options};
use crate::run::{Method, Observer, Run, Solution};
use crate::{Error, Kind, Result, Threads};

/// Enough chunks for each thread that none waits long for the last.
const CHUNKS_PER_THREAD: usize = 32;
const LARGEST_CHUNK: usize = 1024;

/// A model with all that its members share, ready for any number of calls from any thread.
pub struct Family {
    model: Model,
    /// The options of one member, which has one thread.
    options: Options,
    method: Method,
    threads: Threads,
    varying: Varying,
    plan: Option<Plan>,
}

/// The members that have no answer, each with its position and the cause.
pub type Failures = Vec<(usize, Error)>;

/// Whoever runs a family. Its methods are called from every thread.
pub trait Caller: Observer {
    /// Hears that `count` more members have their answers.
    fn advance(&self, count: usize);

    /// Runs [`crate::strategy::solve`] on one member, with whatever guards the caller puts round a solve.
    fn solve_alone(
        &self,
        model: Model,
        options: &Options,
        method: Method,
        observer: &dyn Observer,
    ) -> Result<Solution>;
}

/// Passes on the caller's interrupts alone, and adds those of a thread whose error ends the whole call.
struct Interrupts<'a> {
    caller: &'a dyn Caller,
    aborted: AtomicBool,
}

impl Observer for Interrupts<'_> {
    fn interrupted(&self) -> bool {
        self.aborted.load(Ordering::Relaxed) || self.caller.interrupted()
    }
}

impl Family {
    pub fn new(
        model: Model,
        options: Options,
        method: Method,
        varying: Varying,
        observer: &dyn Observer,
    ) -> Result<Self> {
        // Callbacks need not be safe to call from other threads.
        let threads = if model.nonlinear.is_empty() { Threads::new(options.threads) } else { Threads::ONE };
        let options = Options { threads: Some(1), verbose: false, ..options };
        let plan =
            Plan::new(&model, method, varying, &Run::new(&options, &model.analyses, observer), threads)?;
        Ok(Self { model, options, method, threads, varying, plan })
    }

    fn dual_count(&self) -> usize {
        let blocks: usize = self.model.blocks.iter().map(|block| block.multiplier_len()).sum();
        self.model.nvar + self.model.nrows() + self.model.nonlinear.nrows() + blocks
    }

    /// Fills `answers`. An error that is no single member's ends the call.
    pub fn solve(&self, members: Members, answers: Answers, caller: &dyn Caller) -> Result<Failures> {
        let (n, count) = (self.model.nvar, answers.len());
        members.check(self.varying, count, n, self.model.nrows())?;
        answers.check(n, self.dual_count())?;
        let size = match self.plan {
            Some(_) => (count / (CHUNKS_PER_THREAD * self.threads.count()))
                .clamp(1, LARGEST_CHUNK)
                .next_multiple_of(WIDTH),
            None => 1,
        };
        let interrupts = Interrupts { caller, aborted: AtomicBool::new(false) };
        let work = |chunks: &mut dyn Iterator<Item = (usize, Answers)>| {
            let failures = self.solve_chunks(members, chunks, &interrupts);
            interrupts.aborted.fetch_or(failures.is_err(), Ordering::Relaxed);
            failures
        };
        let threads = self.threads.count().min(count.div_ceil(size));
        let mut outcomes = share::share(threads, answers.chunks(size), work, || _ = interrupts.interrupted());
        // A thread that was ended by another's error reports an interrupt, which must not hide that error.
        outcomes.sort_by_key(|outcome| outcome.as_ref().is_err_and(|error| error.kind == Kind::Interrupted));
        let mut failures = outcomes.into_iter().collect::<Result<Vec<_>>>()?.concat();
        failures.sort_unstable_by_key(|&(position, _)| position);
        Ok(failures)
    }

    fn solve_chunks(
        &self,
        members: Members,
        chunks: &mut dyn Iterator<Item = (usize, Answers)>,
        observer: &Interrupts,
    ) -> Result<Failures> {
        let run = Run::new(&self.options, &self.model.analyses, observer);
        let mut worker = self.plan.as_ref().map(|plan| Worker::new(plan, &run));
        let (mut unsolved, mut failures) = (Vec::new(), Failures::new());
        for (first, mut answers) in chunks {
            let members = members.from(first);
            unsolved.clear();
            unsolved.extend(0..answers.len());
            if let Some(worker) = &mut worker {
                worker.solve(members, &mut answers, &mut unsolved)?;
            }
            observer.caller.advance(answers.len() - unsolved.len());
            for &k in &unsolved {
                run.poll()?;
                let model = members.model(k, &self.model, &self.options);
                match model.and_then(|model| {
                    observer.caller.solve_alone(model, &self.options, self.method, observer)
                }) {
                    Ok(solution) => answers.store_solution(k, solution),
                    Err(error) if matches!(error.kind, Kind::Interrupted | Kind::Unsupported) => {
                        return Err(error);
                    }
                    Err(error) => {
                        answers.store_failure(k);
                        failures.push((first + k, error));
                    }
                }
                observer.caller.advance(1);
            }
        }
        Ok(failures)
    }
}
