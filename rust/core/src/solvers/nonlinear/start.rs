//! The first iterate and the scaling, from a point or from an earlier result.

use std::iter::zip;

use super::form::{Form, Iterate, Primal, Side};
use super::functions::{Functions, Slopes};
use super::verify::verify;
use crate::certify::nonlinear::{Judge, Sample};
use crate::linalg::vector::max_norm;
use crate::model::{Bounds, Options};
use crate::run::{Point, Problem};
use crate::{Error, Kind, Result};

/// How far inside its bounds a cold start puts each entry, relative to the bound and to the range.
const COLD_PUSH: f64 = 1e-2;

/// A slope below this may belong to a small function, or only to a flat spot of an ordinary one.
const DOUBTFUL_SLOPE: f64 = 0.1;

/// The functions at a point.
struct Evaluated {
    x: Vec<f64>,
    objective: f64,
    rows: Vec<f64>,
    slopes: Slopes,
}

/// The scaled problem and its first iterate. Without earlier multipliers, those of the rows are left at zero.
pub fn begin(
    functions: &mut Functions,
    judge: &mut Judge,
    start: &Point,
    options: &Options,
) -> Result<(Form, Iterate)> {
    let (bounds, mut rows) = (&functions.problem.bounds, functions.row_bounds());
    let inside = |push: f64| pushed_point(bounds, &start.x, push);
    let y = [&start.duals.linear[..], &start.duals.nonlinear].concat();
    let mut push = COLD_PUSH;
    let mut at = match evaluate(functions, first_point(bounds, start)) {
        Err(error) if error.kind == Kind::Start && start.has_duals() => {
            evaluate(functions, inside(COLD_PUSH))?
        }
        evaluated => evaluated?,
    };
    if options.verify_derivatives {
        verify(functions, &inside(COLD_PUSH))?;
    }
    survey(functions, judge, &at)?;
    if start.has_duals() {
        // The further the old answer is from solving this problem, the more room its bounds must give.
        let Evaluated { x, objective, rows, slopes: Slopes { gradient, jacobian } } = &at;
        let sample = Sample {
            x,
            objective: *objective,
            rows,
            gradient,
            jacobian,
            hessian: None,
            difference_step: None,
        };
        let residuals = judge.measure(sample, start.duals.bounds.clone(), y.clone()).residuals;
        judge.discredit_best();
        push = if judge.accepts(&residuals) { 1e-16 } else { (0.1 * residuals.worst()).min(COLD_PUSH) };
        if inside(push) != at.x {
            at = evaluate(functions, inside(push))?;
        }
    }

    release_constant_rows(functions.problem, &at, &mut rows);
    let form = Form::new(bounds, &rows, judge.slopes());
    let mut w = at.x;
    w.extend((0..rows.len()).map(|i| pushed(&form.bounds, form.n + i, form.rows[i] * at.rows[i], push)));
    let distance = |side: &Side| {
        (side.sign * (w[side.index] - side.bound)).max(margin(&form.bounds, side.index, side.bound, push))
    };
    let distances = form.sides.iter().map(distance).collect();
    let mut primal = Primal { w, distances, objective: at.objective, ..Primal::default() };
    form.set_rows(&mut primal, at.rows);
    let mut iterate =
        Iterate { primal, slopes: at.slopes, y: vec![0.0; rows.len()], z: vec![1.0; form.sides.len()] };
    if start.has_duals() {
        iterate.y = zip(&y, &form.rows).map(|(y, factor)| y * form.objective / factor).collect();
        let forces: Vec<f64> =
            start.duals.bounds.iter().map(|z| z * form.objective).chain(iterate.y.iter().copied()).collect();
        let sides = zip(&form.sides, &iterate.primal.distances);
        iterate.z = sides
            .map(|(side, distance)| (side.sign * forces[side.index]).max(push * push / distance))
            .collect();
    }
    Ok((form, iterate))
}

/// Takes the limits off linear rows that hold, up to rounding, and that no variable can move. One that sits on its
/// limit would leave the barrier no interior.
fn release_constant_rows(problem: &Problem, at: &Evaluated, rows: &mut Bounds) {
    for (i, &value) in at.rows[..problem.nrows()].iter().enumerate() {
        if problem.b.row(i).all(|(j, entry)| entry == 0.0 || problem.bounds.is_equality(j)) {
            let terms: f64 = problem.b.row(i).map(|(j, entry)| (entry * at.x[j]).abs()).sum();
            if (value - rows.project(i, value)).abs() <= 1e-12 * terms {
                (rows.lower[i], rows.upper[i]) = (f64::NEG_INFINITY, f64::INFINITY);
            }
        }
    }
}

/// Where the functions are first evaluated.
pub fn first_point(bounds: &Bounds, start: &Point) -> Vec<f64> {
    pushed_point(bounds, &start.x, if start.has_duals() { 0.0 } else { COLD_PUSH })
}

fn pushed_point(bounds: &Bounds, x: &[f64], push: f64) -> Vec<f64> {
    x.iter().enumerate().map(|(j, &value)| pushed(bounds, j, value, push)).collect()
}

/// The least distance from `bound`.
fn margin(bounds: &Bounds, index: usize, bound: f64, push: f64) -> f64 {
    push * bound.abs().max(1.0).min(bounds.upper[index] - bounds.lower[index])
}

fn pushed(bounds: &Bounds, index: usize, value: f64, push: f64) -> f64 {
    let (lower, upper) = bounds.get(index);
    let inner = |bound: f64, sign: f64| {
        if bound.is_finite() { bound + sign * margin(bounds, index, bound, push) } else { bound }
    };
    value.max(inner(lower, 1.0)).min(inner(upper, -1.0))
}

/// Shows the judge the slopes at the start and, if some are small there, at a point nearby.
fn survey(functions: &mut Functions, judge: &mut Judge, at: &Evaluated) -> Result<()> {
    judge.survey(&at.slopes.gradient, &at.slopes.jacobian);
    let (objective, rows) = judge.slopes();
    let doubtful = (functions.has_objective() && objective < DOUBTFUL_SLOPE)
        || rows[functions.problem.nrows()..].iter().any(|&slope| slope < DOUBTFUL_SLOPE);
    if doubtful {
        let (bounds, mut random) = (&functions.problem.bounds, fastrand::Rng::with_seed(0));
        let nearby = |(j, x): (usize, &f64)| {
            let size = x.abs().max(1.0).min(bounds.upper[j] - bounds.lower[j]);
            let sign = if bounds.upper[j] - x >= x - bounds.lower[j] { 1.0 } else { -1.0 };
            bounds.project(j, x + sign * 0.05 * (1.0 + random.f64()) * size)
        };
        let slopes = functions.slopes(&at.x.iter().enumerate().map(nearby).collect::<Vec<_>>())?;
        if slopes.is_finite() {
            judge.survey(&slopes.gradient, &slopes.jacobian);
        }
    }
    Ok(())
}

fn evaluate(functions: &mut Functions, x: Vec<f64>) -> Result<Evaluated> {
    let first = |values: &[f64]| values.iter().copied().enumerate().find(|(_, value)| !value.is_finite());
    let linear = functions.problem.nrows();
    let objective = functions.value(&x)?;
    if !objective.is_finite() {
        return Err(undefined(
            "objective",
            "the {callback} is not finite at the starting point; give an x0 where it is",
        ));
    }
    let rows = functions.rows(&x)?;
    if max_norm(&rows[..linear]).is_infinite() {
        return Err(Error::new(Kind::Start, "the linear constraints overflow at the starting point"));
    }
    if let Some((row, value)) = first(&rows[linear..]) {
        let template =
            "entry {row} of the {callback} is {value} at the starting point; give an x0 where it is finite";
        return Err(undefined("constraints", template).index("row", row).real("value", value));
    }
    let slopes = functions.slopes(&x)?;
    if let Some((column, value)) = first(&slopes.gradient) {
        let template = "entry {column} of the {callback} is {value} at the starting point; give an x0 where it is finite";
        return Err(undefined("gradient", template).index("column", column).real("value", value));
    }
    require_finite(
        "jacobian",
        slopes.jacobian.entries().skip(functions.problem.b.nnz()).map(|(i, j, value)| (i - linear, j, value)),
    )?;
    Ok(Evaluated { x, objective, rows, slopes })
}

/// An error that names the first entry of a matrix at the starting point that is not finite.
pub fn require_finite(callback: &str, mut entries: impl Iterator<Item = (usize, usize, f64)>) -> Result<()> {
    let Some((row, column, value)) = entries.find(|(_, _, value)| !value.is_finite()) else { return Ok(()) };
    let template = "row {row}, column {column} of the {callback} is {value} at the starting point; give an x0 where it is finite";
    Err(undefined(callback, template).index("row", row).index("column", column).real("value", value))
}

fn undefined(callback: &str, template: &'static str) -> Error {
    Error::new(Kind::Start, template).text("callback", callback)
}
