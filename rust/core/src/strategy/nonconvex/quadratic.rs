//! Indefinite objectives under linear constraints: the exterior iteration from several starts.

use std::sync::Mutex;

use fastrand::Rng;

use crate::certify::Referee;
use crate::linalg::vector::max_norm;
use crate::model::Options;
use crate::run::{Duals, Iteration, Outcome, Point, Problem, Residuals, Run, Status};
use crate::solvers::penalty::{self, barrier::draw};
use crate::{Result, Threads};

/// The default number of starts for a small problem.
const STARTS: f64 = 8.0;
/// The default starts together take about this many operations, were the Newton matrix dense.
const BUDGET: f64 = 2e9;

pub(super) fn solve(
    problem: &Problem,
    start: Option<&Point>,
    run: &mut Run,
    referee: &mut dyn Referee,
) -> Result<Outcome> {
    let mut best = penalty::solve(problem, start, run, referee)?;
    let is_final = |outcome: &Outcome| match outcome.status {
        Status::IterationLimit => run.options.max_iterations.is_some(),
        status => {
            matches!(status, Status::Infeasible | Status::Unbounded | Status::TimeLimit | Status::Stopped)
        }
    };
    if is_final(&best) {
        return Ok(best);
    }
    let order = (problem.nvar() + problem.nrows()) as f64
        + problem.blocks.iter().map(|b| b.order as f64).sum::<f64>();
    let affordable = (BUDGET / (order.powi(3) * (1 + run.counts.newton_steps) as f64)).clamp(1.0, STARTS);
    let starts = run.options.starts.unwrap_or(if start.is_some() { 1 } else { affordable as usize });
    // The calling thread waits for a whole round, and only it can see an interrupt: so rounds must be short.
    let width = if affordable > 1.0 { run.threads.count() } else { 1 };

    let options = Options { max_iterations: None, ..run.options.clone() };
    let size = if best.status == Status::Optimal { max_norm(&best.point.x).max(1.0) } else { 1.0 };
    let (mut rng, referee) = (Rng::with_seed(options.seed as u64), Mutex::new(referee));
    for first in (1..starts).step_by(width) {
        let random = |_| (0..problem.nvar()).map(|j| draw(&problem.bounds, j, size, &mut rng)).collect();
        let mut round: Vec<_> = (first..starts.min(first + width)).map(random).map(|x| (x, None)).collect();
        run.threads.for_each(&mut round, |_, (x, result)| {
            let mut branch = run.branch(&options, if width == 1 { run.threads } else { Threads::ONE });
            let start = Point { x: std::mem::take(x), duals: Duals::default() };
            let outcome = penalty::solve(problem, Some(&start), &mut branch, &mut Shared(&referee));
            *result = Some((outcome, branch.counts.newton_steps, branch.history.pop()));
        });
        for (number, (outcome, inner_steps, last)) in
            (first + 1..).zip(round.into_iter().filter_map(|lane| lane.1))
        {
            let outcome = outcome?;
            run.counts.newton_steps += inner_steps;
            if matches!(outcome.status, Status::Infeasible | Status::Unbounded) {
                return Ok(outcome);
            }
            let (objective, record) = (problem.objective(&outcome.point.x), problem.objective(&best.point.x));
            let lower = objective < record - 10.0 * options.tolerance * (1.0 + record.abs());
            if outcome.status == Status::Optimal && (lower || best.status != Status::Optimal) {
                run.log(|| format!("start {number} is the best so far"));
                best = outcome;
                let record = Iteration { objective, inner_steps, ..last.unwrap_or_default() };
                if let Some(status) =
                    run.report(record, usize::MAX, || Shared(&referee).restore(&best.point))?
                {
                    return Ok(Outcome { status, ..best });
                }
            }
        }
        if let Some(status) = run.poll()? {
            return Ok(Outcome { status, ..best });
        }
    }
    Ok(best)
}

/// One referee for solves that run side by side.
struct Shared<'a, 'b>(&'a Mutex<&'b mut dyn Referee>);

impl Shared<'_, '_> {
    fn ask<Answer>(&self, question: impl FnOnce(&mut dyn Referee) -> Answer) -> Answer {
        question(*self.0.lock().unwrap_or_else(|poisoned| poisoned.into_inner()))
    }
}

impl Referee for Shared<'_, '_> {
    fn measure(&mut self, point: &Point) -> Residuals {
        self.ask(|referee| referee.measure(point))
    }

    fn proves_infeasible(&mut self, farkas: &Duals) -> bool {
        self.ask(|referee| referee.proves_infeasible(farkas))
    }

    fn proves_unbounded(&mut self, ray: &[f64]) -> bool {
        self.ask(|referee| referee.proves_unbounded(ray))
    }

    fn restore(&self, point: &Point) -> Point {
        self.ask(|referee| referee.restore(point))
    }
}
