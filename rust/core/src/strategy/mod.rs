//! What `auto` picks, and solvers in combination.

mod auxiliary;
mod conclusion;
mod diagnosis;
mod dual_form;
mod nonconvex;
mod nonlinear;

use crate::certify::{Judge, Referee};
use crate::linalg::convexity::is_semidefinite;
use crate::linalg::memory::ensure_fits;
use crate::model::options::Task;
use crate::model::{Model, Options};
use crate::presolve::Presolved;
use crate::run::{Method, Observer, Outcome, Point, Problem, Run, Solution, Status};
use crate::solvers::{interior, penalty};
use crate::{Error, Kind, Result};

/// Solves `model` from `start`, whose multipliers are used if they fit it.
pub fn solve(
    model: &Model,
    options: &Options,
    method: Method,
    start: Option<&Point>,
    observer: &dyn Observer,
) -> Result<Solution> {
    let mut run = Run::new(options, &model.analyses, observer);
    let sense = if options.task == Task::Maximize { -1.0 } else { 1.0 };
    run.objective_factor = sense;
    ensure_fits(least_memory(model), "solving this model")?;
    let problem = Problem::new(model, options.task);
    let start = start.map(|start| checked_start(&problem, start, sense)).transpose()?;
    let mut solution = if method == Method::Nonlinear || !model.nonlinear.is_empty() {
        nonlinear::solve(model, &problem, method, start, run)?
    } else {
        let plan = Plan::choose(&problem, method, is_convex(&problem, &run)?)?;
        run.log(|| conclusion::heading(&problem, plan.method));

        let mut judge = Judge::new(&problem, options.tolerance);
        let outcome = plan.solve(&problem, start.as_ref(), &mut run, &mut judge)?;
        let outcome = diagnosis::settle(&problem, plan, start.as_ref(), outcome, &mut run, &mut judge)?;
        conclusion::certified(&problem, &model.names, plan, outcome, run, judge)
    };
    if sense < 0.0 {
        solution.objective = -solution.objective;
        solution.point.duals.values_mut().for_each(|value| *value = -*value);
    }
    Ok(solution)
}

fn is_convex(problem: &Problem, run: &Run) -> Result<bool> {
    Ok(!problem.is_bilinear() && is_semidefinite(&problem.h, run)?)
}

/// A lower bound on the bytes that any method needs: its vectors, and a few copies of each block's multiplier.
fn least_memory(model: &Model) -> f64 {
    let multipliers: f64 = model.blocks.iter().map(|block| block.multiplier_len() as f64).sum();
    8.0 * (40.0 * (model.nvar + model.nrows()) as f64 + 4.0 * multipliers)
}

fn checked_start(problem: &Problem, start: &Point, sense: f64) -> Result<Point> {
    if start.x.len() != problem.nvar() {
        let error =
            Error::new(Kind::Shape, "{argument} has length {length}, but the model has {expected} variables");
        return Err(error
            .text("argument", "x0")
            .count("length", start.x.len())
            .count("expected", problem.nvar()));
    }
    if let Some(j) = start.x.iter().position(|value| !value.is_finite()) {
        let error =
            Error::new(Kind::Start, "{argument}[{position}] is {value}; a starting point must be finite");
        return Err(error.text("argument", "x0").index("position", j).real("value", start.x[j]));
    }
    let mut start = start.clone();
    let duals = &mut start.duals;
    let fit = (duals.bounds.len(), duals.linear.len()) == (problem.nvar(), problem.nrows())
        && duals.matrix.iter().map(Vec::len).eq(problem.blocks.iter().map(|block| block.multiplier_len()));
    if fit && duals.values_mut().all(|value| value.is_finite()) {
        duals.values_mut().for_each(|value| *value *= sense);
    } else {
        *duals = Default::default();
    }
    Ok(start)
}

/// The solver for a problem without callbacks.
#[derive(Clone, Copy)]
struct Plan {
    method: Method,
    convex: bool,
}

impl Plan {
    fn choose(problem: &Problem, method: Method, convex: bool) -> Result<Self> {
        let refusal = |template| Err(Error::new(Kind::Unsupported, template));
        match method {
            Method::Auto => {
                Ok(Self { method: if convex { Method::Interior } else { Method::Penalty }, convex })
            }
            Method::Interior if problem.is_bilinear() => {
                refusal("method 'interior' takes no bilinear terms; use 'penalty' or 'auto'")
            }
            Method::Interior if !convex => refusal(
                "method 'interior' needs a convex problem, but H is indefinite or curves the wrong way for the task; use 'penalty' or 'auto'",
            ),
            _ => Ok(Self { method, convex }),
        }
    }

    /// Presolves and solves. The outcome's point is in the referee's variables.
    fn solve(
        self,
        problem: &Problem,
        start: Option<&Point>,
        run: &mut Run,
        referee: &mut dyn Referee,
    ) -> Result<Outcome> {
        let presolved = Presolved::new(problem, run.options);
        let (start, mut referee) = (start.map(|start| presolved.forward(start)), presolved.referee(referee));
        // Fixed variables, or bilinear terms that are zero, may have been all that made it nonconvex.
        let may_be_convex = problem.is_bilinear() || presolved.problem.nvar() < problem.nvar();
        let (problem, outer_factor) = (&presolved.problem, run.objective_factor);
        let convex = self.convex || (may_be_convex && is_convex(problem, run)?);
        run.log(|| format!("after presolve: {}", conclusion::sizes(problem)));
        run.objective_factor *= presolved.objective_factor();
        let outcome =
            if presolved.suspected_conflict().is_some_and(|farkas| referee.proves_infeasible(&farkas)) {
                Outcome { status: Status::Infeasible, point: Point::origin(problem) }
            } else if problem.nvar() == 0 {
                let point = Point::origin(problem);
                let optimal = referee.measure(&point).worst() <= run.options.tolerance;
                Outcome { status: if optimal { Status::Optimal } else { Status::Stalled }, point }
            } else {
                Self { convex, ..self }.dispatch(problem, start.as_ref(), run, &mut referee)?
            };
        run.objective_factor = outer_factor;
        Ok(Outcome { point: referee.restore(&outcome.point), ..outcome })
    }

    fn dispatch(
        self,
        problem: &Problem,
        start: Option<&Point>,
        run: &mut Run,
        referee: &mut dyn Referee,
    ) -> Result<Outcome> {
        match self.method {
            Method::Interior => dual_form::solve(problem, start, run, referee)
                .unwrap_or_else(|| interior::solve(problem, start, run, referee)),
            _ if self.convex => penalty::solve(problem, true, start, run, referee),
            _ => nonconvex::solve(problem, start, run, referee),
        }
    }
}
