//! Models with callbacks, and `method="nonlinear"` on the others.

use super::conclusion::{Finding, conclude, heading, shortfall};
use super::{Plan, diagnosis, is_convex};
use crate::certify::nonlinear::{Candidate, Judge};
use crate::model::Model;
use crate::run::{Certificate, Counts, Method, Outcome, Point, Problem, Run, Solution, Status};
use crate::solvers::nonlinear::{self, Functions};
use crate::{Error, Kind, Result, certify};

/// The two judges scale their errors differently, by up to about this factor.
const DISAGREEMENT: f64 = 10.0;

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
    let plan = Plan { method: Method::Nonlinear, convex: !has_callbacks && is_convex(problem, &run)? };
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
    let Some(Candidate { point, objective, mut residuals }) = judge.into_best() else {
        return Err(Error::new(Kind::Internal, "the nonlinear method measured no point"));
    };
    if !has_callbacks {
        // Far along a flat direction the gradient is still small, but the objective is lost in rounding. Only
        // the matrices show that.
        let whole = certify::Judge::new(problem, tolerance).inspect(&point).1;
        residuals = if whole.worst() > DISAGREEMENT * tolerance { whole } else { residuals };
    }
    let status = match claim {
        Status::Optimal if residuals.worst() <= tolerance => Status::Optimal,
        Status::IterationLimit | Status::TimeLimit | Status::Stopped => claim,
        Status::LocallyInfeasible if residuals.feasibility > tolerance => claim,
        // Relative errors shrink as the iterates diverge, but no optimum is near.
        Status::Unbounded => Status::Stalled,
        _ => shortfall(&residuals, tolerance),
    };
    let remark =
        (claim == Status::Unbounded).then_some("the iterates diverge, so the problem may be unbounded");
    let mut finding = Finding { status, point, objective, residuals, certificate: None, remark };
    if matches!(status, Status::LocallyInfeasible | Status::Stalled | Status::IterationLimit) {
        // The linear constraints alone can prove a model infeasible, but a ray proves nothing about callbacks.
        let known = if has_callbacks { &problem.without_objective() } else { problem };
        finding = diagnosed(known, plan, &start, finding, &mut run)?;
    }
    if let Some(Certificate::Farkas(farkas)) = &mut finding.certificate {
        farkas.nonlinear = vec![0.0; parts.nrows()];
    }
    let Counts { iterations, newton_steps, line_search_steps, .. } = run.counts;
    run.counts = Counts { iterations, newton_steps, line_search_steps, ..functions.counts };
    Ok(conclude(problem, &model.names, plan, finding, run))
}

/// `failure`, unless the `known` part of the model proves to be infeasible or unbounded.
fn diagnosed(known: &Problem, plan: Plan, start: &Point, failure: Finding, run: &mut Run) -> Result<Finding> {
    let mut judge = certify::Judge::new(known, run.options.tolerance);
    let outcome = Outcome { status: failure.status, point: failure.point.clone() };
    let Outcome { status, point } = diagnosis::settle(known, plan, Some(start), outcome, run, &mut judge)?;
    let certificate = judge.certificate.take();
    Ok(match status {
        Status::Infeasible => Finding { status, certificate, remark: None, ..failure },
        Status::Unbounded => {
            let (objective, (point, residuals)) = (known.objective(&point.x), judge.inspect(&point));
            Finding { status, point, objective, residuals, certificate, remark: None }
        }
        _ => failure,
    })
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
