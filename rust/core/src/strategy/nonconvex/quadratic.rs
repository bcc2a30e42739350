//! Indefinite objectives under linear constraints: the exterior iteration from several starts.

use std::sync::Mutex;

use fastrand::Rng;

use crate::certify::Referee;
use crate::linalg::convexity::is_semidefinite;
use crate::linalg::vector::max_norm;
use crate::model::Options;
use crate::run::{Certificate, Duals, Iteration, Outcome, Point, Problem, Residuals, Run, Status};
use crate::solvers::penalty::{self, barrier::draw};
use crate::sparse::RowBuilder;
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
    let first = penalty::solve(problem, false, start, run, referee)?;
    let is_final = match first.status {
        Status::IterationLimit => run.options.max_iterations.is_some(),
        status => {
            matches!(status, Status::Infeasible | Status::Unbounded | Status::TimeLimit | Status::Stopped)
        }
    };
    let order = (problem.nvar() + problem.nrows()) as f64
        + problem.blocks.iter().map(|b| b.order as f64).sum::<f64>();
    let affordable = (BUDGET / (order.powi(3) * (1 + run.counts.newton_steps) as f64)).clamp(1.0, STARTS);
    let starts = match run.options.starts {
        _ if is_final => 1,
        Some(starts) => starts,
        None if start.is_some() || affordable < 2.0 || is_lowest(problem, &first, run)? => 1,
        None => affordable as usize,
    };
    // The calling thread waits for a whole round, and only it can see an interrupt: so rounds must be short.
    let width = if affordable > 1.0 { run.threads.count() } else { 1 };
    improve(problem, first, starts, width, run, referee)
}

/// Whether `outcome` is a minimum that no other start can beat.
///
/// A step `δ` off a bound with multiplier `z` costs `|z·δ| ≥ |z|·δ²/width`. So the objective rises by at least
/// `½δᵀ(H + 2·diag(|z|/width))δ`, and it is enough for that matrix to be semidefinite.
fn is_lowest(problem: &Problem, outcome: &Outcome, run: &Run) -> Result<bool> {
    if outcome.status != Status::Optimal {
        return Ok(false);
    }
    let (h, bounds) = (&problem.h, &problem.bounds);
    let mut stiffened = RowBuilder::new(h.ncols(), h.nnz() + h.nrows());
    for (i, z) in outcome.point.duals.bounds.iter().enumerate() {
        let diagonal = h.get(i, i) + 2.0 * z.abs() / (bounds.upper[i] - bounds.lower[i]);
        let (left, right) = (h.row(i).filter(|entry| entry.0 < i), h.row(i).filter(|entry| entry.0 > i));
        stiffened.push_row(left.chain([(i, diagonal)]).chain(right));
    }
    is_semidefinite(&stiffened.finish(), run)
}

/// The best of `starts` solves, of which `best` is the first. The others run `width` at a time.
fn improve(
    problem: &Problem,
    mut best: Outcome,
    starts: usize,
    width: usize,
    run: &mut Run,
    referee: &mut dyn Referee,
) -> Result<Outcome> {
    let size = if best.status == Status::Optimal { max_norm(&best.point.x).max(1.0) } else { 1.0 };
    let mut rng = Rng::with_seed(run.options.seed as u64);
    for first in (1..starts).step_by(width) {
        let random = |_| (0..problem.nvar()).map(|j| draw(&problem.bounds, j, size, &mut rng)).collect();
        let points = (first..starts.min(first + width)).map(random).collect();
        let threads = if width == 1 { run.threads } else { Threads::ONE };
        for (number, attempt) in (first + 1..).zip(side_by_side(problem, points, threads, run, referee)) {
            let Attempt { outcome, last, proof } = attempt?;
            run.counts.newton_steps += last.inner_steps;
            // The referee keeps the proof that came last, which depends on the threads' timing: so repeat this one.
            let proved = proof.is_some_and(|proof| match proof {
                Certificate::Farkas(farkas) => referee.proves_infeasible(&farkas),
                Certificate::Ray(ray) => referee.proves_unbounded(&ray),
            });
            if proved {
                return Ok(outcome);
            }
            let (objective, record) = (problem.objective(&outcome.point.x), problem.objective(&best.point.x));
            let lower = objective < record - 10.0 * run.options.tolerance * (1.0 + record.abs());
            if outcome.status == Status::Optimal && (lower || best.status != Status::Optimal) {
                run.log(|| format!("start {number} is the best so far"));
                best = outcome;
                let record = Iteration { objective, ..last };
                if let Some(status) = run.report(record, usize::MAX, || referee.restore(&best.point))? {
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

/// The solve from one start.
struct Attempt {
    outcome: Outcome,
    /// Its last record, with all its Newton steps.
    last: Iteration,
    /// What the referee accepted from it.
    proof: Option<Certificate>,
}

/// Solves from each of the `points`, on `threads` each.
fn side_by_side(
    problem: &Problem,
    points: Vec<Vec<f64>>,
    threads: Threads,
    run: &Run,
    referee: &mut dyn Referee,
) -> Vec<Result<Attempt>> {
    let (options, referee) = (Options { max_iterations: None, ..run.options.clone() }, Mutex::new(referee));
    let mut lanes: Vec<_> = points.into_iter().map(|x| (Point { x, ..Point::default() }, None)).collect();
    run.threads.for_each(&mut lanes, |_, (start, attempt)| {
        let (mut branch, mut shared) =
            (run.branch(&options, threads), Shared { referee: &referee, proof: None });
        let outcome = penalty::solve(problem, false, Some(start), &mut branch, &mut shared);
        let last =
            Iteration { inner_steps: branch.counts.newton_steps, ..branch.history.pop().unwrap_or_default() };
        *attempt = Some(outcome.map(|outcome| Attempt { outcome, last, proof: shared.proof }));
    });
    lanes.into_iter().filter_map(|lane| lane.1).collect()
}

/// One solve's access to a referee that serves several.
struct Shared<'a, 'b> {
    referee: &'a Mutex<&'b mut dyn Referee>,
    proof: Option<Certificate>,
}

impl Shared<'_, '_> {
    fn ask<Answer>(&self, question: impl FnOnce(&mut dyn Referee) -> Answer) -> Answer {
        question(*self.referee.lock().unwrap_or_else(|poisoned| poisoned.into_inner()))
    }
}

impl Referee for Shared<'_, '_> {
    fn measure(&mut self, point: &Point) -> Residuals {
        self.ask(|referee| referee.measure(point))
    }

    fn proves_infeasible(&mut self, farkas: &Duals) -> bool {
        let accepted = self.ask(|referee| referee.proves_infeasible(farkas));
        if accepted {
            self.proof = Some(Certificate::Farkas(farkas.clone()));
        }
        accepted
    }

    fn proves_unbounded(&mut self, ray: &[f64]) -> bool {
        let accepted = self.ask(|referee| referee.proves_unbounded(ray));
        if accepted {
            self.proof = Some(Certificate::Ray(ray.to_vec()));
        }
        accepted
    }

    fn restore(&self, point: &Point) -> Point {
        self.ask(|referee| referee.restore(point))
    }
}
