//! Limits, interrupts, the log and the history of one solve.

use std::time::Instant;

use super::{Counts, Iteration, Point, Status};
use crate::linalg::Analyses;
use crate::model::Options;
use crate::{Error, Kind, Result, Threads};

/// The caller's view of a running solve. Its methods may be called from any thread.
pub trait Observer: Sync {
    /// Shows one line of the log.
    fn log(&self, _line: &str) {}

    /// Whether [`Self::iteration`] should be called, which costs a point in the user's variables each time.
    fn watches_iterations(&self) -> bool {
        false
    }

    /// Sees an iteration, and returns whether the solve should stop.
    fn iteration(&self, _record: &Iteration, _point: &Point) -> bool {
        false
    }

    /// Whether to give up at once, without a result. It is asked often, so it must be cheap.
    fn interrupted(&self) -> bool {
        false
    }
}

/// An observer that shows nothing and never stops a solve.
pub struct Silent;

impl Observer for Silent {}

/// The settings and the running totals of one solve.
pub struct Run<'a> {
    pub options: &'a Options,
    pub threads: Threads,
    pub analyses: &'a Analyses,
    /// [`Self::report`] keeps `iterations`; solvers add to the rest.
    pub counts: Counts,
    pub history: Vec<Iteration>,
    /// The user's objective is this multiple of the one that the solver minimises.
    pub objective_factor: f64,
    observer: &'a dyn Observer,
    started: Instant,
    quiet: bool,
}

impl<'a> Run<'a> {
    pub fn new(options: &'a Options, analyses: &'a Analyses, observer: &'a dyn Observer) -> Self {
        Self {
            options,
            threads: Threads::new(options.threads),
            analyses,
            counts: Counts::default(),
            history: Vec::with_capacity(32),
            objective_factor: 1.0,
            observer,
            started: Instant::now(),
            quiet: false,
        }
    }

    /// A run for a subproblem or a restart: the same clock and interrupts, but no log and no callback.
    pub fn branch<'b>(&self, options: &'b Options, threads: Threads) -> Run<'b>
    where
        'a: 'b,
    {
        Run { options, threads, counts: Counts::default(), history: Vec::new(), quiet: true, ..*self }
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// Logs a line, which is built only if it will be shown.
    pub fn log(&self, line: impl FnOnce() -> String) {
        if self.options.verbose && !self.quiet {
            self.observer.log(&line());
        }
    }

    /// An error if the caller interrupted, and a status if the time is up. Call it between Newton steps.
    pub fn poll(&self) -> Result<Option<Status>> {
        if self.observer.interrupted() {
            return Err(Error::new(Kind::Interrupted, "the solve was interrupted"));
        }
        Ok((self.seconds() >= self.options.time_limit).then_some(Status::TimeLimit))
    }

    /// Records an iterate, the starting point included, and says why the solve must end there, if it must.
    ///
    /// The run numbers the records itself, so that solvers in sequence share one count and one limit, which
    /// is `default_limit` unless the user set one. `point` gives the iterate in the user's variables.
    pub fn report(
        &mut self,
        mut record: Iteration,
        default_limit: usize,
        point: impl FnOnce() -> Point,
    ) -> Result<Option<Status>> {
        record.iteration = self.history.len();
        record.objective *= self.objective_factor;
        self.counts.iterations = record.iteration;
        self.history.push(record);
        if record.iteration == 0 {
            self.log(|| {
                " iter        objective  optimality  feasibility  complement.     penalty  inner".into()
            });
        }
        self.log(|| {
            let Iteration { iteration, objective, optimality, feasibility, complementarity, penalty, inner_steps } = record;
            format!("{iteration:5} {objective:16.8e} {optimality:11.2e} {feasibility:12.2e} {complementarity:12.2e} {penalty:11.2e} {inner_steps:6}")
        });
        let stopped =
            !self.quiet && self.observer.watches_iterations() && self.observer.iteration(&record, &point());
        let out_of_time = self.poll()?;
        let exhausted = record.iteration >= self.options.max_iterations.unwrap_or(default_limit);
        Ok(stopped.then_some(Status::Stopped).or(out_of_time).or(exhausted.then_some(Status::IterationLimit)))
    }
}
