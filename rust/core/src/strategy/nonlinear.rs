//! Models with callbacks, and `method="nonlinear"` on the others.

use super::conclusion::{USABLE, describe, heading, summarised};
use super::{Plan, diagnosis};
use crate::certify::nonlinear::{Candidate, Judge};
use crate::linalg::convexity::is_semidefinite;
use crate::model::Model;
use crate::run::{Certificate, Counts, Method, Outcome, Point, Problem, Run, Solution, Status};
use crate::solvers::nonlinear::{self, Functions};
use crate::{Error, Kind, Result, certify};

/// Solves `model`, whose other parts are `problem`. The solution is that of the minimisation.
pub(super) fn solve(
    model: &Model,
    problem: &Problem,
    method: Method,
    start: Option<Point>,
    mut run: Run,
) -> Result<Solution> {
    admit(model, method)?;
    let (tolerance, has_callbacks) = (run.options.tolerance, !model.nonlinear.is_empty());
    let plan =
        Plan { method: Method::Nonlinear, convex: !has_callbacks && is_semidefinite(&problem.h, &run)? };
    let mut start = start.unwrap_or_else(|| Point { x: vec![0.0; model.nvar], ..Point::default() });
    let parts = model.nonlinear.sized(nonlinear::first_point(&problem.bounds, &start))?;
    run.log(|| format!("{}, {} nonlinear constraints", heading(problem, plan.method), parts.nrows()));
    if start.duals.nonlinear.len() != parts.nrows() {
        start.duals = Default::default();
    }

    let mut functions = Functions::new(problem, &parts, run.options)?;
    let rows = functions.row_bounds();
    let mut judge = Judge::new(&problem.bounds, &rows, problem.nrows(), tolerance);
    let claim = nonlinear::solve(&mut functions, &mut judge, &start, &mut run)?;
    let Some(Candidate { mut point, mut objective, mut residuals }) = judge.into_best() else {
        return Err(Error::new(Kind::Internal, "the nonlinear method measured no point"));
    };
    let mut status = match claim {
        Status::Optimal if residuals.worst() <= tolerance => Status::Optimal,
        Status::IterationLimit | Status::TimeLimit | Status::Stopped => claim,
        Status::LocallyInfeasible if residuals.feasibility > tolerance => claim,
        _ if residuals.worst() <= USABLE * tolerance => Status::Inaccurate,
        _ => Status::Stalled,
    };

    // The linear constraints alone can prove a model infeasible, but a ray proves nothing about callbacks.
    let mut certificate = None;
    if status == Status::LocallyInfeasible || (status == Status::Stalled && !has_callbacks) {
        let known = if has_callbacks { &problem.without_objective() } else { problem };
        let mut judge = certify::Judge::new(known, tolerance);
        let settled =
            diagnosis::settle(known, plan, Outcome { status, point: point.clone() }, &mut run, &mut judge)?;
        if matches!(settled.status, Status::Infeasible | Status::Unbounded) {
            (status, certificate) = (settled.status, judge.certificate.take());
        }
        match &mut certificate {
            Some(Certificate::Farkas(farkas)) => farkas.nonlinear = vec![0.0; parts.nrows()],
            Some(Certificate::Ray(_)) => {
                (point, residuals) = judge.inspect(&settled.point);
                objective = problem.objective(&point.x);
            }
            None => {}
        }
    }

    let is_global = plan.convex && status == Status::Optimal;
    let mut message = describe(status, is_global, &residuals, tolerance);
    if claim == Status::Unbounded && certificate.is_none() {
        message += "; the iterates diverge, so the problem may be unbounded";
    }
    let Counts { iterations, newton_steps, line_search_steps, .. } = run.counts;
    let counts = Counts { iterations, newton_steps, line_search_steps, ..functions.counts };
    let (history, method, seconds) = (Vec::new(), plan.method, run.seconds());
    let solution = Solution {
        status,
        point,
        objective,
        residuals,
        certificate,
        counts,
        history,
        method,
        is_global,
        seconds,
        message,
    };
    Ok(summarised(run, solution))
}

fn admit(model: &Model, method: Method) -> Result<()> {
    if !model.blocks.is_empty() {
        let template = "method 'nonlinear' takes no matrix inequalities; use 'auto'";
        return Err(Error::new(Kind::Unsupported, template));
    }
    if !matches!(method, Method::Auto | Method::Nonlinear) {
        let template = "method '{method}' takes no nonlinear functions; use 'nonlinear' or 'auto'";
        return Err(Error::new(Kind::Unsupported, template).text("method", method.name()));
    }
    Ok(())
}
