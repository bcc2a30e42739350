//! The penalty/barrier multiplier method, for LP, QP, SDP and BMI.
//!
//! Each iteration minimises an augmented Lagrangian roughly by Newton's method, moves the multipliers to
//! the forces that the penalty terms exert there, and shrinks the penalties.

pub mod barrier;
mod bilinear;
mod errors;
mod faces;
mod lagrangian;
mod matrix;
mod scalar;
mod schedule;
mod system;

use std::iter::zip;
use std::ops::ControlFlow::{self, Break, Continue};

use errors::Errors;
use faces::Escape;
use lagrangian::{Lagrangian, Step};
use schedule::{Schedule, least_squares_start};

use crate::certify::Referee;
use crate::linalg::Breakdown;
use crate::linalg::convexity::is_semidefinite;
use crate::linalg::vector::{larger, max_norm};
use crate::model::Options;
use crate::run::{Duals, Iteration, Outcome, Point, Problem, Run, Status};
use crate::{Result, tune};

const DEFAULT_ITERATION_LIMIT: usize = 200;

pub fn solve(
    problem: &Problem,
    start: Option<&Point>,
    run: &mut Run,
    referee: &mut dyn Referee,
) -> Result<Outcome> {
    let convex = !problem.is_bilinear() && is_semidefinite(&problem.h, run)?;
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
        progress: Progress::default(),
        sought_ray: false,
        referee,
    };
    let status = solver.iterate(run)?;
    let latest = matches!(status, Status::Optimal | Status::Unbounded);
    Ok(Outcome { status, point: if latest { solver.point } else { solver.best.1 } })
}

/// Tells when the errors have ceased to fall.
struct Progress {
    record: f64,
    idle: usize,
}

impl Default for Progress {
    fn default() -> Self {
        Self { record: f64::INFINITY, idle: 0 }
    }
}

impl Progress {
    /// Notes an iteration's error, and returns whether to give up. Patience is short near the solution.
    fn stalls(&mut self, error: f64) -> bool {
        (self.record, self.idle) =
            if error < 0.8 * self.record { (error, 0) } else { (self.record, self.idle + 1) };
        self.idle >= if self.record < 1e-5 { tune!("IDLE", 8.0) as usize } else { 25 }
    }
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
    progress: Progress,
    sought_ray: bool,
    referee: &'a mut dyn Referee,
}

/// How a minimisation ended, if the solve goes on.
enum Minimum {
    Reached,
    /// The penalties were too weak for the objective's negative curvature.
    Runaway,
}

impl Solver<'_> {
    fn iterate(&mut self, run: &mut Run) -> Result<Status> {
        let mut steps = 0;
        loop {
            let limit = self.report(steps, run)?;
            let escape = match self.verdict(run)? {
                Break(status) => return Ok(status),
                Continue(escape) => escape,
            };
            if let Some(status) = limit {
                return Ok(status);
            }
            let updated = match escape {
                Some((x, gain)) => self.restart(x, gain),
                None if steps > 0 => self.schedule.advance(&mut self.lagrangian, &self.errors),
                None => Ok(()),
            };
            if updated.is_err() {
                return Ok(self.failure());
            }
            let before = run.counts.newton_steps;
            if let Break(status) = self.minimise_firmly(run)? {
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

    /// Ends the solve at an optimum or a standstill. At a saddle point it gives a lower point and the gain.
    fn verdict(&mut self, run: &Run) -> Result<ControlFlow<Status, Option<(Vec<f64>, f64)>>> {
        let (tolerance, mut error) = (self.options.tolerance, self.errors.worst());
        let (convex, scalar) = (self.lagrangian.convex, self.lagrangian.blocks.is_empty());
        // The referee's measures of a block cost two eigenvalue problems, and it cannot tell a saddle point.
        let near = error <= tolerance.max(1e-9) * if convex { tune!("NEAR", 100.0) } else { 10.0 };
        if near && !convex && scalar {
            match faces::escape(&mut self.lagrangian, &self.point, run, self.referee)? {
                Some(Escape::Lower { x, gain }) => return Ok(Continue(Some((x, gain)))),
                Some(Escape::Ray) => return Ok(Break(Status::Unbounded)),
                None if run.poll()?.is_some() => return Ok(Break(Status::TimeLimit)),
                None => {}
            }
        }
        let unexamined = !convex && !scalar && run.counts.newton_steps == 0;
        if (near || (convex && scalar)) && !unexamined {
            let residuals = self.referee.measure(&self.point);
            if tune!("TRACE", 0.0) > 0.0 {
                eprintln!(
                    "      referee {residuals:.1?} {:.1e} {:.1e} {:.1e} {:.1e} x {:.1e} y {:.1e}",
                    residuals.feasibility,
                    residuals.stationarity,
                    residuals.gap,
                    residuals.worst(),
                    max_norm(&self.point.x),
                    max_norm(&self.point.duals.linear)
                );
            }
            error = residuals.worst();
            if error <= tolerance {
                return Ok(Break(Status::Optimal));
            }
        }
        if error <= self.best.0 {
            self.best = (error, self.point.clone());
        }
        let diverged = !(max_norm(&self.point.x) < 1e30 && self.errors.conflict < 1e30);
        let stalled = run.counts.iterations > 0 && self.progress.stalls(error);
        Ok(if diverged || stalled { Break(self.failure()) } else { Continue(None) })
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
        (self.progress, self.best.0) = (Progress::default(), f64::INFINITY);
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
    fn minimise_firmly(&mut self, run: &mut Run) -> Result<ControlFlow<Status>> {
        for _ in 0..12 {
            match self.minimise(run)? {
                Break(status) => return Ok(Break(status)),
                Continue(Minimum::Reached) => return Ok(Continue(())),
                Continue(Minimum::Runaway) if self.schedule.retreat(&mut self.lagrangian).is_ok() => {}
                Continue(Minimum::Runaway) => break,
            }
        }
        Ok(Break(Status::Stalled))
    }

    /// Newton's method on the augmented Lagrangian, until its predictions of the forces come true.
    fn minimise(&mut self, run: &mut Run) -> Result<ControlFlow<Status, Minimum>> {
        let accuracy = self.options.inner_tolerance;
        let largest_mismatch = (tune!("MIS", 50.0) * accuracy).min(0.9);
        let largest_decrement = match (self.lagrangian.convex, self.lagrangian.blocks.is_empty()) {
            (true, true) => f64::INFINITY,
            (true, false) if self.errors.worst() > tune!("END", 1e-5) => tune!("DEC", 10.0) * accuracy,
            _ => tune!("DECE", 0.1) * accuracy,
        };
        for _ in 0..self.options.max_inner_iterations {
            let mut step = self.lagrangian.newton_step(run)?;
            if let Step::Taken { decrement, mismatch } = step {
                if tune!("TRACE", 0.0) > 1.0 {
                    eprintln!(
                        "        step {:.2e} dec {decrement:.1e} mis {mismatch:.1e} shift {:.0e} rho {:.0e} delta {:.0e}",
                        self.lagrangian.length,
                        self.lagrangian.system.shift,
                        self.lagrangian.proximal,
                        self.lagrangian.scalars.equality_penalty
                    );
                }
                if decrement <= largest_decrement && mismatch <= largest_mismatch {
                    match self.lagrangian.curvature_step(run)? {
                        Some(downhill) => step = downhill,
                        None => break,
                    }
                }
            }
            if matches!(step, Step::Stuck) {
                break;
            }
            if let Some(status) = run.poll()? {
                return Ok(Break(status));
            }
            if self.lagrangian.convex {
                continue;
            }
            let (size, endless) = (max_norm(&self.lagrangian.x), matches!(step, Step::Endless));
            if endless || size > 1e3 * (1.0 + max_norm(&self.lagrangian.centre)) {
                if self.finds_ray(run)? {
                    return Ok(Break(Status::Unbounded));
                }
                if endless || self.lagrangian.scalars.violation() > 0.01 * size {
                    return Ok(Continue(Minimum::Runaway));
                }
                if size > 1e30 {
                    break;
                }
            }
        }
        Ok(Continue(Minimum::Reached))
    }

    /// Whether the last direction is a ray, or else, the first time, a search finds one.
    fn finds_ray(&mut self, run: &Run) -> Result<bool> {
        if self.referee.proves_unbounded(&self.lagrangian.changes[..self.point.x.len()]) {
            return Ok(true);
        }
        let search = self.lagrangian.blocks.is_empty() && !std::mem::replace(&mut self.sought_ray, true);
        Ok(search && faces::find_ray(&mut self.lagrangian, run, self.referee)?)
    }
}
