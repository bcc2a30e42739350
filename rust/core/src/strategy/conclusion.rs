//! From a solver's claim to the certified result and its summary.

use super::Plan;
use crate::certify::{Judge, heaviest_constraints};
use crate::model::Names;
use crate::run::{Certificate, Method, Outcome, Point, Problem, Residuals, Run, Solution, Status};

/// A point whose errors are within this multiple of the tolerance is `inaccurate`, and beyond it `stalled`.
const USABLE: f64 = 1e4;

pub(super) fn sizes(problem: &Problem) -> String {
    let (variables, rows, entries) = (problem.nvar(), problem.nrows(), problem.b.nnz());
    let mut text = format!("{variables} variables, {rows} rows with {entries} entries");
    if let Some(largest) = problem.blocks.iter().map(|block| block.order).max() {
        text += &format!(", {} matrix inequalities of order up to {largest}", problem.blocks.len());
    }
    text
}

pub(super) fn heading(problem: &Problem, method: Method) -> String {
    format!("optihandle {}, method {}: {}", env!("CARGO_PKG_VERSION"), method.name(), sizes(problem))
}

/// What was established about the minimisation.
pub(super) struct Finding {
    pub status: Status,
    pub point: Point,
    pub objective: f64,
    pub residuals: Residuals,
    pub certificate: Option<Certificate>,
    /// What the message adds to the status.
    pub remark: Option<&'static str>,
}

/// The status of a point that is not optimal, where no limit ended the solve.
pub(super) fn shortfall(residuals: &Residuals, tolerance: f64) -> Status {
    if residuals.worst() <= USABLE * tolerance { Status::Inaccurate } else { Status::Stalled }
}

/// The result, with the status that the judge's own records support.
pub(super) fn certified(
    problem: &Problem,
    names: &Names,
    plan: Plan,
    outcome: Outcome,
    run: Run,
    mut judge: Judge,
) -> Solution {
    let tolerance = run.options.tolerance;
    let certificate = judge.certificate.take().filter(|certificate| {
        matches!(
            (certificate, outcome.status),
            (Certificate::Farkas(_), Status::Infeasible) | (Certificate::Ray(_), Status::Unbounded)
        )
    });
    // Among local solutions the one with the least error need not be the lowest, so there the solver chooses.
    let (point, residuals) = match judge.best.take().filter(|_| plan.convex && certificate.is_none()) {
        Some(best) if best.1.worst() <= tolerance => best,
        best => {
            let last = judge.inspect(&outcome.point);
            best.filter(|best| best.1.worst() < last.1.worst()).unwrap_or(last)
        }
    };
    let status = match outcome.status {
        status if certificate.is_some() => status,
        // Stationary is not enough where the solver may still be leaving a saddle point.
        status
            if residuals.worst() <= tolerance
                && (status == Status::Optimal || (plan.convex && status != Status::Stopped)) =>
        {
            Status::Optimal
        }
        status @ (Status::IterationLimit | Status::TimeLimit | Status::Stopped) => status,
        Status::LocallyInfeasible if !plan.convex => Status::LocallyInfeasible,
        _ => shortfall(&residuals, tolerance),
    };
    let objective = problem.objective(&point.x);
    let finding = Finding { status, point, objective, residuals, certificate, remark: None };
    conclude(problem, names, plan, finding, run)
}

/// Puts the finding into words, logs it, and gives it the run's counts and history.
pub(super) fn conclude(problem: &Problem, names: &Names, plan: Plan, finding: Finding, run: Run) -> Solution {
    let Finding { status, point, objective, residuals, certificate, remark } = finding;
    let is_global = plan.convex && status == Status::Optimal;
    let mut message = describe(status, is_global, &residuals, run.options.tolerance);
    if let Some(Certificate::Farkas(farkas)) = &certificate {
        message += &format!("; these conflict most: {}", heaviest_constraints(problem, names, farkas));
    }
    if let Some(remark) = remark {
        message += &format!("; {remark}");
    }
    let (counts, seconds, method, history) = (run.counts, run.seconds(), plan.method, Vec::new());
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
    log_summary(&run, &solution);
    Solution { history: run.history, ..solution }
}

fn describe(status: Status, is_global: bool, residuals: &Residuals, tolerance: f64) -> String {
    let short = |cause: &str| {
        format!("{cause}; the largest error is {:.1e}, and the tolerance {tolerance:.1e}", residuals.worst())
    };
    match status {
        Status::Optimal if is_global => "found an optimum".into(),
        Status::Optimal => "found a local optimum".into(),
        Status::Infeasible => "no point meets the constraints".into(),
        Status::Unbounded => "the objective improves without end along a feasible ray".into(),
        Status::LocallyInfeasible => short("found no feasible point, though there may be one elsewhere"),
        Status::Inaccurate => short("came close to an optimum"),
        Status::Stalled => short("made no further progress"),
        Status::IterationLimit => short("reached the iteration limit"),
        Status::TimeLimit => short("reached the time limit"),
        Status::Stopped => short("stopped at the callback's request"),
    }
}

/// The solution's objective is still the minimised one.
fn log_summary(run: &Run, solution: &Solution) {
    let Solution { residuals, counts, .. } = solution;
    run.log(|| format!("status: {} ({})", solution.status.name(), solution.message));
    run.log(|| format!("objective: {:.10e}", run.objective_factor * solution.objective));
    run.log(|| {
        format!(
            "errors: feasibility {:.1e}, stationarity {:.1e}, gap {:.1e}",
            residuals.feasibility, residuals.stationarity, residuals.gap
        )
    });
    if let Some(errors) = residuals.dimacs {
        run.log(|| format!("DIMACS errors: {}", errors.map(|error| format!("{error:.1e}")).join(" ")));
    }
    run.log(|| {
        let (iterations, newton, searches, seconds) =
            (counts.iterations, counts.newton_steps, counts.line_search_steps, solution.seconds);
        format!(
            "{iterations} iterations, {newton} Newton steps, {searches} line search steps, {seconds:.3} s"
        )
    });
}
