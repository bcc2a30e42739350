//! The penalty/barrier multiplier method, for LP, QP, SDP and BMI.
//!
//! Each iteration minimises an augmented Lagrangian roughly by Newton's method, moves the multipliers to
//! the forces that the penalty terms exert there, and shrinks the penalties.

pub mod barrier;
mod bilinear;
mod errors;
mod faces;
mod inner;
mod lagrangian;
mod matrix;
mod scalar;
mod schedule;
mod system;

use std::iter::zip;

use errors::Errors;
use faces::Escape;
use inner::{Ending, Minimiser, Progress};
use lagrangian::{Lagrangian, Step};
use schedule::{Schedule, least_squares_start};

use crate::Result;
use crate::certify::Referee;
use crate::linalg::Breakdown;
use crate::linalg::vector::{larger, max_norm};
use crate::model::Options;
use crate::run::{Duals, Iteration, Outcome, Point, Problem, Run, Status};

const DEFAULT_ITERATION_LIMIT: usize = 200;

/// Solves `problem` from `start`, whose multipliers are used if it has them and they nearly fit.
///
/// It is `convex` if it has no bilinear terms and `H` is semidefinite.
pub fn solve(
    problem: &Problem,
    convex: bool,
    start: Option<&Point>,
    run: &mut Run,
    referee: &mut dyn Referee,
) -> Result<Outcome> {
    let mut point =
        start.filter(|start| start.has_duals()).cloned().unwrap_or_else(|| Point::origin(problem));
    if let Some(start) = start {
        point.x.clone_from(&start.x);
    }
    let mut lagrangian = Lagrangian::new(problem, point.x.clone(), convex, run)?;
    let violation = lagrangian.blocks.iter_mut().map(|block| block.violation_at(&point.x)).fold(0.0, larger);
    let errors = Errors::of(&lagrangian, &point, violation);
    let warm = start.is_some_and(Point::has_duals) && errors.worst() < 1.0;
    if start.is_none() && convex && problem.blocks.is_empty() {
        run.counts.newton_steps += 1;
        least_squares_start(&mut lagrangian);
    }
    let warm = warm.then(|| (&point.duals, errors.worst().max(1e-6)));
    let Ok(schedule) = Schedule::start(&mut lagrangian, warm, run.options) else {
        return Ok(Outcome { status: Status::Stalled, point });
    };
    let mut solver = Solver {
        options: run.options,
        lagrangian,
        schedule,
        best: (f64::INFINITY, point.clone()),
        point,
        errors,
        progress: Default::default(),
        minimiser: Minimiser::default(),
        referee,
    };
    let status = solver.iterate(run)?;
    let latest = matches!(status, Status::Optimal | Status::Unbounded);
    Ok(Outcome { status, point: if latest { solver.point } else { solver.best.1 } })
}

struct Solver<'a> {
    options: &'a Options,
    lagrangian: Lagrangian<'a>,
    schedule: Schedule<'a>,
    /// The latest iterate, and its errors.
    point: Point,
    errors: Errors,
    /// The least error so far, and its iterate.
    best: (f64, Point),
    /// By the referee's measures, and by the method's own.
    progress: [Progress; 2],
    minimiser: Minimiser,
    referee: &'a mut dyn Referee,
}

/// What follows an iterate.
enum Verdict {
    End(Status),
    Advance,
    /// The iterate is a saddle point, and `x` is lower by `gain`.
    Restart {
        x: Vec<f64>,
        gain: f64,
    },
}

impl Solver<'_> {
    fn iterate(&mut self, run: &mut Run) -> Result<Status> {
        let mut steps = 0;
        loop {
            let limit = self.report(steps, run)?;
            let updated = match (self.verdict(steps > 0, run)?, limit) {
                (Verdict::End(Status::Optimal), None) if steps > 0 => return self.polish(run),
                (Verdict::End(status), _) | (_, Some(status)) => return Ok(status),
                (Verdict::Restart { x, gain }, None) => self.restart(x, gain),
                (Verdict::Advance, None) if steps > 0 => {
                    self.schedule.advance(&mut self.lagrangian, &self.errors)
                }
                (Verdict::Advance, None) => Ok(()),
            };
            if updated.is_err() {
                return Ok(self.failure());
            }
            let before = run.counts.newton_steps;
            if let Some(status) = self.minimise(run)? {
                return Ok(status);
            }
            steps = run.counts.newton_steps - before;
            let violation =
                self.lagrangian.blocks.iter_mut().map(|block| block.violation()).fold(0.0, larger);
            let previous = std::mem::replace(&mut self.point, self.lagrangian.candidate());
            self.errors = Errors::of(&self.lagrangian, &self.point, violation);
            if let Some(status) = self.certificate(&previous) {
                return Ok(status);
            }
        }
    }

    /// Follows the optimum of an LP or QP by an iteration without the pull of inactive sides, which gains
    /// digits in `x`. The new point is kept if its error is smaller.
    fn polish(&mut self, run: &mut Run) -> Result<Status> {
        const MOST_STEPS: usize = 3;
        if !self.lagrangian.blocks.is_empty() || self.schedule.release(&mut self.lagrangian).is_err() {
            return Ok(Status::Optimal);
        }
        for steps in 1..=MOST_STEPS.min(self.options.max_inner_iterations) {
            let Step::Taken(taken) = self.lagrangian.newton_step(run)? else { break };
            let point = self.lagrangian.candidate();
            if self.referee.measure(&point).worst() < self.best.0 {
                (self.errors, self.point) = (Errors::of(&self.lagrangian, &point, 0.0), point);
                self.report(steps, run)?;
                break;
            }
            if taken.mismatch < 0.1 || run.poll()?.is_some() {
                break;
            }
        }
        Ok(Status::Optimal)
    }

    fn report(&mut self, inner_steps: usize, run: &mut Run) -> Result<Option<Status>> {
        let Errors { objective, optimality, feasibility, complementarity, .. } = self.errors;
        let Lagrangian { blocks, scalars, matrix_penalty, .. } = &self.lagrangian;
        let penalty = if blocks.is_empty() { scalars.penalty } else { *matrix_penalty };
        let record = Iteration {
            iteration: 0,
            objective,
            optimality,
            feasibility,
            complementarity,
            penalty,
            inner_steps,
        };
        run.report(record, DEFAULT_ITERATION_LIMIT, || self.referee.restore(&self.point))
    }

    /// Judges the latest iterate, which is the start unless the solver has `moved`.
    fn verdict(&mut self, moved: bool, run: &Run) -> Result<Verdict> {
        let (tolerance, mut error) = (self.options.tolerance, self.errors.worst());
        let (convex, scalar) = (self.lagrangian.convex, self.lagrangian.blocks.is_empty());
        let near = error <= tolerance.max(1e-9) * if convex { 100.0 } else { 10.0 };
        if near && !convex && scalar {
            match faces::escape(&mut self.lagrangian, &self.point, run, self.referee)? {
                Some(Escape::Lower { x, gain }) => return Ok(Verdict::Restart { x, gain }),
                Some(Escape::Ray) => return Ok(Verdict::End(Status::Unbounded)),
                None if run.poll()?.is_some() => return Ok(Verdict::End(Status::TimeLimit)),
                None => {}
            }
        }
        // The referee cannot tell a saddle point, and its measures of a block cost two eigenvalue problems.
        let ask = match (convex, scalar) {
            (true, true) => true,
            (false, false) => near && moved,
            _ => near,
        };
        if ask {
            error = self.referee.measure(&self.point).worst();
        }
        if error <= self.best.0 {
            self.best = (error, self.point.clone());
        }
        if ask && error <= tolerance {
            self.best.0 = error;
            return Ok(Verdict::End(Status::Optimal));
        }
        Ok(if moved && self.gives_up(error) { Verdict::End(self.failure()) } else { Verdict::Advance })
    }

    /// Whether the iterates diverge, or their errors have ceased to fall. Patience is short near the solution.
    fn gives_up(&mut self, error: f64) -> bool {
        zip(&mut self.progress, [error, self.errors.worst()])
            .for_each(|(progress, error)| progress.note(error));
        let stalls = |progress: &Progress| progress.idle >= if progress.record < 1e-5 { 6 } else { 30 };
        let bounded = max_norm(&self.point.x) < 1e30 && self.errors.conflict < 1e30;
        !bounded || self.progress.iter().all(stalls)
    }

    fn failure(&self) -> Status {
        let conflicting = !self.lagrangian.convex && self.errors.conflict > 1e6;
        if conflicting { Status::LocallyInfeasible } else { Status::Stalled }
    }

    /// Begins again at `x`, with penalty terms that weigh less than `gain`, so that they cannot undo it.
    fn restart(&mut self, x: Vec<f64>, gain: f64) -> std::result::Result<(), Breakdown> {
        let weight = max_norm(&self.lagrangian.objective_gradient(&x)).max(1.0)
            * self.lagrangian.scalars.sides.len() as f64;
        let level = (0.1 * gain / weight).sqrt().min(0.1);
        self.lagrangian.x = x;
        self.schedule =
            Schedule::start(&mut self.lagrangian, Some((&self.point.duals, level)), self.options)?;
        (self.progress, self.best.0) = (Default::default(), f64::INFINITY);
        Ok(())
    }

    /// Offers the referee a Farkas vector if the multipliers diverge, and a ray if `x` does.
    fn certificate(&mut self, previous: &Point) -> Option<Status> {
        let Point { x, duals } = &self.point;
        let difference =
            |now: &[f64], before: &[f64]| zip(now, before).map(|(a, b)| a - b).collect::<Vec<_>>();
        if self.errors.conflict > 10.0 {
            let growth =
                || Duals { linear: difference(&duals.linear, &previous.duals.linear), ..duals.clone() };
            if self.referee.proves_infeasible(duals) || self.referee.proves_infeasible(&growth()) {
                return Some(Status::Infeasible);
            }
        }
        let leapt = max_norm(x) > 100.0 * (1.0 + max_norm(&previous.x));
        (leapt && self.referee.proves_unbounded(&difference(x, &previous.x))).then_some(Status::Unbounded)
    }

    /// Minimises, with firmer penalties each time that the iterates run away from the constraints.
    fn minimise(&mut self, run: &mut Run) -> Result<Option<Status>> {
        const MOST_RETREATS: usize = 12;
        for _ in 0..MOST_RETREATS {
            match self.minimiser.minimise(&mut self.lagrangian, self.errors.worst(), run, self.referee)? {
                Ending::Status(status) => return Ok(Some(status)),
                Ending::Minimum => return Ok(None),
                Ending::Runaway if self.schedule.retreat(&mut self.lagrangian).is_ok() => {}
                Ending::Runaway => break,
            }
        }
        Ok(Some(Status::Stalled))
    }
}
