//! Finding out why a solver failed, with two auxiliary problems that always have a solution.

use std::sync::Arc;

use super::Plan;
use crate::Result;
use crate::certify::{Judge, Referee};
use crate::model::{Bounds, Entry, Options};
use crate::run::{Duals, Method, Outcome, Point, Problem, Residuals, Run, Status};
use crate::sparse::RowBuilder;

/// Looks for a certificate after a failure, and for the feasible point that a ray needs.
pub(super) fn settle(
    problem: &Problem,
    plan: Plan,
    outcome: Outcome,
    run: &mut Run,
    judge: &mut Judge,
) -> Result<Outcome> {
    let tolerance = run.options.tolerance;
    let own_limit = outcome.status == Status::IterationLimit && run.options.max_iterations.is_none();
    let failed = own_limit
        || matches!(outcome.status, Status::Stalled | Status::LocallyInfeasible | Status::Unbounded);
    // A convex problem with a point that is both feasible and stationary has an optimum.
    let has_optimum = |errors: &Residuals| errors.feasibility.max(errors.stationarity) <= 10.0 * tolerance;
    let settled = plan.convex && judge.best.as_ref().is_some_and(|best| has_optimum(&best.1));
    if !failed || (settled && outcome.status != Status::Unbounded) {
        return Ok(outcome);
    }
    // Far out along a ray a violation is lost among the row's terms, so there feasibility proves nothing.
    let feasible = judge.inspect(&outcome.point).1.feasibility <= tolerance;
    if problem.is_bilinear() && feasible {
        return Ok(outcome);
    }
    run.log(|| "checking whether the problem is infeasible or unbounded".into());
    let mut witness = None;
    let infeasible = search(&elastic(problem), run, |found| {
        let point = Point { x: found.x[..problem.nvar()].to_vec(), duals: Duals::zeros(problem) };
        let (point, residuals) = judge.inspect(&point);
        witness = (residuals.feasibility <= tolerance).then_some(point);
        witness.is_some() || judge.proves_infeasible(&without_elastic_part(problem, &found.duals))
    })? && witness.is_none();
    if infeasible {
        return Ok(Outcome { status: Status::Infeasible, ..outcome });
    }
    let has_ray = outcome.status == Status::Unbounded;
    if let Some(point) = witness
        && (has_ray
            || (!problem.is_bilinear()
                && search(&recession(problem), run, |found| judge.proves_unbounded(&found.x))?))
    {
        return Ok(Outcome { status: Status::Unbounded, point });
    }
    Ok(Outcome {
        status: run.poll()?.unwrap_or(if has_ray { Status::Stalled } else { outcome.status }),
        ..outcome
    })
}

/// Iterates on `auxiliary` until `accept` takes a point, or the iteration can do no better.
fn search(auxiliary: &Problem, run: &mut Run, accept: impl FnMut(&Point) -> bool + Send) -> Result<bool> {
    let options =
        Options { max_iterations: None, tolerance: run.options.tolerance.max(1e-7), ..run.options.clone() };
    let (mut branch, mut seeker) = (run.branch(&options, run.threads), Seeker { accept, found: false });
    branch.objective_factor = 1.0;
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

/// Minimise the violations, each relative to its constraint's largest entry. Bilinear blocks are left out.
/// If the minimum is positive, its multipliers are a Farkas vector.
fn elastic(problem: &Problem) -> Problem {
    let n = problem.nvar();
    let sides = |i: usize| {
        [(problem.rows.lower[i], 1.0), (problem.rows.upper[i], -1.0)]
            .into_iter()
            .filter(|side| side.0.is_finite())
    };
    let linear_blocks = problem.blocks.iter().filter(|block| block.bilinear.is_empty());
    let total = n + (0..problem.nrows()).flat_map(sides).count() + linear_blocks.clone().count();
    let (mut b, mut next) = (RowBuilder::new(total, problem.b.nnz() + total - n), n..);
    let size = |values: &mut dyn Iterator<Item = f64>| {
        Some(values.map(f64::abs).fold(0.0, f64::max)).filter(|&size| size > 0.0).unwrap_or(1.0)
    };
    for i in 0..problem.nrows() {
        let size = size(&mut problem.b.row(i).map(|entry| entry.1));
        b.push_row(problem.b.row(i).chain(sides(i).zip(&mut next).map(|((_, sign), j)| (j, sign * size))));
    }
    let blocks = linear_blocks.zip(next).map(|(block, j)| {
        let (mut block, value) =
            ((**block).clone(), size(&mut block.linear.entries().iter().map(|entry| entry.value)));
        block.linear.push(j as u32, (0..block.order as u32).map(|k| Entry { row: k, column: k, value }));
        Arc::new(block)
    });
    let mut bounds = problem.bounds.clone();
    (n..total).for_each(|_| bounds.push(0.0, f64::INFINITY));
    Problem {
        h: crate::sparse::Sparse::zeros(total, total).into(),
        c: (0..total).map(|j| f64::from(j >= n)).collect(),
        constant: 0.0,
        bounds,
        blocks: blocks.collect(),
        b: b.finish().into(),
        rows: problem.rows.clone(),
    }
}

fn without_elastic_part(problem: &Problem, elastic: &Duals) -> Duals {
    let mut duals = Duals { linear: elastic.linear.clone(), ..Duals::zeros(problem) };
    let linear_blocks =
        duals.matrix.iter_mut().zip(&problem.blocks).filter(|(_, block)| block.bilinear.is_empty());
    linear_blocks.zip(&elastic.matrix).for_each(|((u, _), found)| u.clone_from(found));
    duals
}

/// Minimise the slope over the directions in the unit box that keep every constraint and have `H·d = 0`.
fn recession(problem: &Problem) -> Problem {
    let cone = |bounds: &Bounds, reach: f64| {
        let side = |bounds: &[f64]| {
            bounds.iter().map(|bound| if bound.is_finite() { 0.0 } else { reach.copysign(*bound) }).collect()
        };
        Bounds { lower: side(&bounds.lower), upper: side(&bounds.upper) }
    };
    let (mut b, mut rows) = (
        RowBuilder::new(problem.nvar(), problem.b.nnz() + problem.h.nnz()),
        cone(&problem.rows, f64::INFINITY),
    );
    (0..problem.nrows()).for_each(|i| b.push_row(problem.b.row(i)));
    for j in (0..problem.nvar()).filter(|&j| problem.h.row(j).len() > 0) {
        b.push_row(problem.h.row(j));
        rows.push(0.0, 0.0);
    }
    let mut recession = Problem {
        c: problem.c.clone(),
        bounds: cone(&problem.bounds, 1.0),
        b: b.finish().into(),
        rows,
        ..problem.without_objective()
    };
    recession.blocks.iter_mut().for_each(|block| Arc::make_mut(block).constant.clear());
    recession
}
