//! Nonconvex problems: which iteration runs, and from how many starts.

mod bilinear;
mod quadratic;
mod restarts;

use crate::Result;
use crate::certify::Referee;
use crate::linalg::convexity::is_semidefinite;
use crate::run::{Outcome, Point, Problem, Run, Status};
use crate::solvers::penalty::{self, barrier::Landscape};

/// The best local minimum that is found of a problem with bilinear terms or an indefinite objective.
pub(super) fn solve(
    problem: &Problem,
    start: Option<&Point>,
    run: &mut Run,
    referee: &mut dyn Referee,
) -> Result<Outcome> {
    if !problem.is_bilinear() {
        return quadratic::solve(problem, start, run, referee);
    }
    let Some(landscape) = Landscape::new(problem, is_semidefinite(&problem.h, run)?)? else {
        return Ok(Outcome { status: Status::LocallyInfeasible, point: Point::origin(problem) });
    };
    let outcome = bilinear::solve(problem, &landscape, start, run, referee)?;
    // Each Newton step of the barrier path evaluates its function and both derivatives once.
    let counts = &mut run.counts;
    (counts.objective_evaluations, counts.gradient_evaluations, counts.hessian_evaluations) =
        (counts.newton_steps, counts.newton_steps, counts.newton_steps);
    if outcome.status != Status::LocallyInfeasible {
        return Ok(outcome);
    }
    // A feasible set without an interior has no barrier path, but the exterior iteration can reach it.
    run.log(|| "no strictly feasible point was found; trying the exterior iteration".into());
    let nearest = Point { x: outcome.point.x.clone(), ..Point::default() };
    let exterior = penalty::solve(problem, false, start.or(Some(&nearest)), run, referee)?;
    Ok(match exterior.status {
        Status::Optimal | Status::Infeasible | Status::Unbounded => exterior,
        _ if referee.measure(&exterior.point).feasibility <= run.options.tolerance => exterior,
        status @ (Status::TimeLimit | Status::Stopped) => Outcome { status, ..outcome },
        Status::IterationLimit if run.options.max_iterations.is_some() => {
            Outcome { status: Status::IterationLimit, ..outcome }
        }
        _ => outcome,
    })
}
