//! The course of a bilinear solve: a first descent, restarts, and the best of them carried to the tolerance.

use super::restarts;
use crate::Result;
use crate::certify::Referee;
use crate::linalg::vector::max_norm;
use crate::run::{Duals, Iteration, Outcome, Point, Problem, Run, Status};
use crate::solvers::penalty::barrier::{Descent, Event, Landscape};

/// Descents end by rules of their own, so this default is only a backstop.
const ITERATION_LIMIT: usize = 10_000;
/// The referee is asked once the gap is within this multiple of the tolerance ...
const FIRST_APPEAL: f64 = 30.0;
/// ... and until it is this share of it.
const LAST_APPEAL: f64 = 1e-3;
/// Further Newton steps at one `μ` for a point that is complementary, but not yet stationary.
const SHARPENINGS: usize = 2;

pub(super) fn solve(
    problem: &Problem,
    landscape: &Landscape,
    start: Option<&Point>,
    run: &mut Run,
    referee: &mut dyn Referee,
) -> Result<Outcome> {
    let best = Descent::new(landscape, landscape.first_start(start), run.threads);
    let unit = run.objective_factor.abs().recip().min(1.0);
    let has_objective = max_norm(&problem.c).max(max_norm(problem.h.values())) > 0.0;
    let mut search =
        Search { problem, run, referee, best, unit, has_objective, reported_steps: 0, lowest: None };
    let limit = match search.explore()? {
        None => restarts::improve(&mut search, landscape, start.is_some())?,
        limit => limit,
    };
    match limit {
        Some(status) => Ok(search.outcome(status)),
        None if !search.best.is_feasible() => Ok(search.outcome(Status::LocallyInfeasible)),
        None if search.has_objective => search.finish(),
        None => {
            let point = Point { duals: Duals::zeros(problem), ..search.best.point() };
            let holds = search.referee.measure(&point).worst() <= search.run.options.tolerance;
            Ok(Outcome { status: if holds { Status::Optimal } else { Status::Stalled }, point })
        }
    }
}

/// The best descent so far, which is the one that the log, the history and the callback follow.
pub(super) struct Search<'a, 'b, 'c> {
    problem: &'b Problem,
    pub run: &'b mut Run<'c>,
    referee: &'b mut dyn Referee,
    pub best: Descent<'a>,
    /// An objective below this size is judged by absolute errors.
    unit: f64,
    pub has_objective: bool,
    reported_steps: usize,
    /// The lowest feasible point that was reported, with its objective. A barrier path need not only fall.
    lowest: Option<(f64, Point)>,
}

impl Search<'_, '_, '_> {
    /// The gap at which descents can be ranked: any at all without an objective.
    pub fn ranking_gap(&self) -> f64 {
        if self.has_objective { FIRST_APPEAL * self.run.options.tolerance * self.unit } else { f64::INFINITY }
    }

    fn outcome(&self, status: Status) -> Outcome {
        Outcome {
            status,
            point: self.lowest.as_ref().map_or_else(|| self.best.point(), |lowest| lowest.1.clone()),
        }
    }

    /// Records the best descent's point as an iteration.
    pub fn report(&mut self) -> Result<Option<Status>> {
        let (point, steps) = (self.best.point(), self.run.counts.newton_steps);
        let inner_steps = steps.saturating_sub(std::mem::replace(&mut self.reported_steps, steps));
        let record =
            Iteration { objective: self.problem.objective(&point.x), inner_steps, ..self.best.record() };
        if self.best.is_feasible() && self.lowest.as_ref().is_none_or(|lowest| record.objective <= lowest.0) {
            self.lowest = Some((record.objective, point.clone()));
        }
        self.run.report(record, ITERATION_LIMIT, || self.referee.restore(&point))
    }

    /// Takes the best descent through one stage, and says which limit, if any, ends the solve there.
    fn stage(&mut self) -> Result<Option<Status>> {
        loop {
            let before = self.best.newton_steps();
            let event = self.best.step();
            self.run.counts.newton_steps += self.best.newton_steps() - before;
            if event != Event::Moving || self.run.poll()?.is_some() {
                return self.report();
            }
        }
    }

    fn explore(&mut self) -> Result<Option<Status>> {
        let mut limit = self.report()?;
        while limit.is_none() && !restarts::is_explored(&self.best, self.ranking_gap()) {
            limit = self.stage()?;
        }
        Ok(limit)
    }

    /// Lowers `μ` until the referee accepts the point, or no more can be gained.
    fn finish(mut self) -> Result<Outcome> {
        let tolerance = self.run.options.tolerance;
        self.best.set_threads(self.run.threads);
        // Rounding can spoil the multipliers of the last stages, so the most accurate point is kept.
        let (mut accurate, mut sharpenings): (Option<(f64, Point)>, _) = (None, 0);
        loop {
            let gap = self.best.gap() / (self.unit + self.best.value().abs());
            if gap <= FIRST_APPEAL * tolerance {
                let point = self.best.point();
                let errors = self.referee.measure(&point);
                if errors.worst() <= tolerance && self.best.is_centred() {
                    return Ok(Outcome { status: Status::Optimal, point });
                }
                accurate = accurate.filter(|kept| kept.0 < errors.worst()).or(Some((errors.worst(), point)));
                sharpenings = if gap <= tolerance && sharpenings < SHARPENINGS { sharpenings + 1 } else { 0 };
                if sharpenings > 0 {
                    self.best.sharpen();
                } else if gap <= LAST_APPEAL * tolerance {
                    break;
                }
            }
            if self.best.has_ended() {
                break;
            }
            if let Some(status) = self.stage()? {
                return Ok(self.outcome(status));
            }
        }

        let last = self.outcome(Status::Stalled).point;
        let reach = max_norm(&last.x);
        let ray: Vec<f64> =
            last.x.iter().map(|&x| if x.abs() > 1e-9 * reach { x / reach } else { 0.0 }).collect();
        if reach > 1e9 && self.referee.proves_unbounded(&ray) {
            return Ok(Outcome { status: Status::Unbounded, point: last });
        }
        let level = self.problem.objective(&last.x)
            + FIRST_APPEAL * tolerance * (self.unit + self.best.value().abs());
        let is_level = |point: &Point| self.problem.objective(&point.x) <= level;
        Ok(Outcome {
            status: Status::Stalled,
            point: accurate.map(|kept| kept.1).filter(is_level).unwrap_or(last),
        })
    }
}
