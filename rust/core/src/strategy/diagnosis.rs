//! Finding out why a solver failed: the search for a certificate, and for the feasible point that a ray needs.

use std::iter::zip;

use super::{Plan, auxiliary};
use crate::Result;
use crate::certify::{Judge, Referee};
use crate::linalg::vector::max_norm;
use crate::model::Options;
use crate::run::{Duals, Method, Outcome, Point, Problem, Residuals, Run, Status};

/// The `outcome` of the solve from `start`, or a better one. It is `Unbounded` only with a feasible point.
pub(super) fn settle(
    problem: &Problem,
    plan: Plan,
    start: Option<&Point>,
    outcome: Outcome,
    run: &mut Run,
    judge: &mut Judge,
) -> Result<Outcome> {
    let has_ray = outcome.status == Status::Unbounded;
    if !has_ray && !is_in_doubt(problem, plan, &outcome, run.options, judge) {
        return Ok(outcome);
    }
    run.log(|| "checking whether the problem is infeasible or unbounded".into());
    // Far out along a ray a violation is lost among the row's terms, so the solver's own point proves nothing.
    let mut found = Feasibility::Unknown;
    if has_ray && problem.is_bilinear() {
        found = examine(problem, &auxiliary::pinned_elastic(problem, &outcome.point.x), run, judge)?;
    }
    if matches!(found, Feasibility::Unknown) {
        found = examine(problem, &auxiliary::elastic(problem), run, judge)?;
    }
    let base = match found {
        Feasibility::Disproved => return Ok(Outcome { status: Status::Infeasible, ..outcome }),
        Feasibility::Shown(point) if has_ray || finds_linear_ray(problem, run, judge)? => Some(point),
        Feasibility::Shown(point) if !plan.convex && !problem.is_bilinear() && problem.h.nnz() > 0 => {
            find_indefinite_ray(problem, start, &outcome.point, point, run, judge)?
        }
        _ => None,
    };
    if let Some(point) = base {
        return Ok(Outcome { status: Status::Unbounded, point });
    }
    let status = run.poll()?.unwrap_or(if has_ray { Status::Stalled } else { outcome.status });
    Ok(Outcome { status, ..outcome })
}

/// Whether the solver failed, and a certificate might say why.
fn is_in_doubt(problem: &Problem, plan: Plan, outcome: &Outcome, options: &Options, judge: &Judge) -> bool {
    let own_limit = outcome.status == Status::IterationLimit && options.max_iterations.is_none();
    if !own_limit && !matches!(outcome.status, Status::Stalled | Status::LocallyInfeasible) {
        return false;
    }
    if problem.is_bilinear() {
        return judge.inspect(&outcome.point).1.feasibility > options.tolerance;
    }
    // A convex problem with a point that is both feasible and stationary has an optimum.
    let has_optimum =
        |errors: &Residuals| errors.feasibility.max(errors.stationarity) <= 10.0 * options.tolerance;
    !(plan.convex && judge.best.as_ref().is_some_and(|best| has_optimum(&best.1)))
}

enum Feasibility {
    Shown(Point),
    /// The judge holds the Farkas vector.
    Disproved,
    Unknown,
}

/// What the iterates of an `elastic` form of `problem` show. One with pinned variables can disprove nothing.
fn examine(problem: &Problem, elastic: &Problem, run: &mut Run, judge: &mut Judge) -> Result<Feasibility> {
    let (tolerance, mut found) = (run.options.tolerance, Feasibility::Unknown);
    search(elastic, run, |iterate| {
        let (point, violation) = judge.inspect_variables(&iterate.x[..problem.nvar()]);
        if violation <= tolerance {
            found = Feasibility::Shown(point);
        } else if !elastic.is_bilinear()
            && judge.proves_infeasible(&auxiliary::without_elastic_part(problem, &iterate.duals))
        {
            found = Feasibility::Disproved;
        }
        !matches!(found, Feasibility::Unknown)
    })?;
    Ok(found)
}

/// Whether the judge accepts a ray with `H·d = 0`.
fn finds_linear_ray(problem: &Problem, run: &mut Run, judge: &mut Judge) -> Result<bool> {
    Ok(!problem.is_bilinear()
        && max_norm(&problem.c) > 0.0
        && search(&auxiliary::recession(problem), run, |found| judge.proves_unbounded(&found.x))?)
}

/// Looks for a ray with `H·d ≠ 0`, and returns the feasible point where it begins.
///
/// No convex problem yields such a direction, so it is taken from the `last` iterate, or from those of the penalty
/// method as they diverge. If it is flat, a linear program then finds the point from which it falls.
fn find_indefinite_ray(
    problem: &Problem,
    start: Option<&Point>,
    last: &Point,
    feasible: Point,
    run: &mut Run,
    judge: &mut Judge,
) -> Result<Option<Point>> {
    const MOST_DIRECTIONS: usize = 4;
    let mut scout = Scout { judge, base: &feasible.x, flat: Vec::new() };
    if scout.proves_unbounded(&last.x) {
        return Ok(Some(feasible));
    }
    let options = Options { max_iterations: None, starts: Some(1), ..run.options.clone() };
    let mut branch = run.branch(&options, run.threads);
    let plan = Plan { method: Method::Penalty, convex: false };
    let status = plan.solve(problem, start, &mut branch, &mut scout)?.status;
    run.counts.newton_steps += branch.counts.newton_steps;
    if status == Status::Unbounded {
        return Ok(Some(feasible));
    }
    let mut base = None;
    for d in scout.flat.iter().rev().take(MOST_DIRECTIONS) {
        if search(&auxiliary::least_slope(problem, d, &feasible.x), run, |found| {
            base = scout.judge.proves_unbounded_from(&found.x, d).then(|| found.x.clone());
            base.is_some()
        })? {
            break;
        }
    }
    Ok(base.map(|x| Point { x, ..feasible }))
}

/// A referee who also takes the rays that fall from `base` only, and collects the other flat directions.
struct Scout<'a, 'b> {
    judge: &'a mut Judge<'b>,
    base: &'a [f64],
    flat: Vec<Vec<f64>>,
}

impl Referee for Scout<'_, '_> {
    fn measure(&mut self, point: &Point) -> Residuals {
        self.judge.inspect(point).1
    }

    fn proves_infeasible(&mut self, _: &Duals) -> bool {
        false
    }

    fn proves_unbounded(&mut self, ray: &[f64]) -> bool {
        if self.judge.proves_unbounded(ray) || self.judge.proves_unbounded_from(self.base, ray) {
            return true;
        }
        if let Some(d) = self.judge.flat_direction(ray) {
            self.flat.retain(|old| zip(old, &d).any(|(old, new)| (old - new).abs() > 1e-6));
            self.flat.push(d);
        }
        false
    }

    fn restore(&self, point: &Point) -> Point {
        self.judge.restore(point)
    }
}

/// Iterates on `auxiliary` until `accept` takes a point, or the iteration can do no better.
fn search(auxiliary: &Problem, run: &mut Run, accept: impl FnMut(&Point) -> bool + Send) -> Result<bool> {
    let options =
        Options { max_iterations: None, tolerance: run.options.tolerance.max(1e-7), ..run.options.clone() };
    let (mut branch, mut seeker) = (run.branch(&options, run.threads), Seeker { accept, found: false });
    let outcome =
        Plan { method: Method::Interior, convex: true }.solve(auxiliary, None, &mut branch, &mut seeker)?;
    run.counts.newton_steps += branch.counts.newton_steps;
    seeker.measure(&outcome.point);
    Ok(seeker.found)
}

/// A referee to whom a point is optimal once it serves.
struct Seeker<Accept> {
    accept: Accept,
    found: bool,
}

impl<Accept: FnMut(&Point) -> bool + Send> Referee for Seeker<Accept> {
    fn measure(&mut self, point: &Point) -> Residuals {
        self.found = self.found || (self.accept)(point);
        if self.found { Residuals::default() } else { Residuals::UNKNOWN }
    }

    fn proves_infeasible(&mut self, _: &Duals) -> bool {
        false
    }

    fn proves_unbounded(&mut self, _: &[f64]) -> bool {
        false
    }

    fn restore(&self, point: &Point) -> Point {
        point.clone()
    }
}
