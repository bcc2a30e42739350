//! Matrix inequalities in the interior-point loop.
//!
//! `block` is the algebra of one inequality and `blocks` the cone of all. `system` solves for the directions,
//! `progress` decides when to end, and this file holds the rules for centring and for steps.

mod block;
mod blocks;
mod change;
mod progress;
mod sides;
mod start;
mod system;

use super::cone::{Steps, Target};
use super::path::{self, Policy};
use crate::certify::Referee;
use crate::linalg::Breakdown;
use crate::linalg::memory::ensure_fits;
use crate::run::{Outcome, Point, Problem, Run, Status};
use crate::{Error, Result};
use block::Block;
use blocks::Blocks;
use progress::Progress;
use start::Start;
use system::System;

type Iterate<'a, 'b> = path::Iterate<'a, Blocks<'b>>;

/// Within this multiple of the tolerance, a second run is not worth its time.
const NEAR_ENOUGH: f64 = 4.0;

const STILL: Steps = Steps { primal: 0.0, dual: 0.0 };

/// Follows the path from each start in turn, until one run ends with a verdict or very near an optimum.
pub fn solve(
    problem: &Problem,
    start: Option<&Point>,
    run: &mut Run,
    referee: &mut dyn Referee,
) -> Result<Outcome> {
    // Beside a block's own matrices there are the best iterate and the copies that the referee judges.
    let squares: f64 = problem.blocks.iter().map(|block| (block.order as f64).powi(2)).sum();
    let bytes = 8.0 * (Block::SQUARES + 6.0) * squares;
    ensure_fits(bytes, "the interior method")?;
    let mut system = System::new(problem, run)?;
    ensure_fits(bytes + system.bytes(), "the interior method")?;

    let mut outcome = Outcome { status: Status::Stalled, point: Point::origin(problem) };
    let warm = start.filter(|start| start.has_duals()).map(Start::Warm);
    for start in warm.into_iter().chain([Start::Cold, Start::Far]) {
        let Some(mut iterate) = start.iterate(problem, run.threads) else { continue };
        let mut rules = Rules::new(problem, &mut system, start, run);
        let status = path::follow(&mut iterate, &mut rules, run, referee)?;
        if let Some(interrupt) = rules.interrupt {
            return Err(interrupt);
        }
        outcome = Outcome { status, point: iterate.point() };
        let (assembly, factorisation) = rules.seconds;
        run.log(|| {
            format!("Schur complement: {assembly:.4} s in assembly, {factorisation:.4} s in factorisation")
        });
        let error = rules.progress.finish(referee);
        if status != Status::Stalled
            || matches!(start, Start::Cold if error <= NEAR_ENOUGH * run.options.tolerance)
        {
            break;
        }
        run.log(|| "the iteration stalled".into());
    }
    Ok(outcome)
}

struct Rules<'a, 'b> {
    run: Run<'a>,
    system: &'b mut System,
    progress: Progress,
    /// The share of the way to the boundary that a very short step takes, and that a full one takes.
    fractions: (f64, f64),
    /// No step could be confirmed, and the factors of the iterate are gone.
    stuck: bool,
    interrupt: Option<Error>,
    /// The time in assembly and in factorisation, for the log.
    seconds: (f64, f64),
}

impl<'a, 'b> Rules<'a, 'b> {
    fn new(problem: &Problem, system: &'b mut System, start: Start, run: &Run<'a>) -> Self {
        system.restart();
        Self {
            run: run.branch(run.options, run.threads),
            system,
            progress: Progress::new(problem, run),
            fractions: if matches!(start, Start::Far) { (0.6, 0.9) } else { (0.7, 0.98) },
            stuck: false,
            interrupt: None,
            seconds: (0.0, 0.0),
        }
    }
}

/// With a quadratic objective, unequal steps would spoil stationarity.
fn admissible(problem: &Problem, steps: Steps) -> Steps {
    if problem.h.nnz() == 0 { steps } else { Steps { primal: steps.shorter(), dual: steps.shorter() } }
}

impl<'a> Policy for Rules<'a, '_> {
    type Matrices = Blocks<'a>;

    fn verdict(&mut self, iterate: &Iterate<'_, 'a>, referee: &mut dyn Referee) -> Option<Status> {
        self.progress.verdict(iterate, referee)
    }

    fn factor(&mut self, iterate: &mut Iterate<'_, 'a>) -> std::result::Result<(), Breakdown> {
        iterate.matrices.for_each(|block| block.invert());
        let started = self.run.seconds();
        self.interrupt = self.system.assemble(iterate, &self.run).err();
        if self.interrupt.is_some() {
            return Err(Breakdown);
        }
        let assembled = self.run.seconds();
        self.system.factor(iterate.problem)?;
        self.seconds =
            (self.seconds.0 + assembled - started, self.seconds.1 + self.run.seconds() - assembled);
        if self.progress.suspects_infeasibility(iterate) {
            self.progress.farkas = self.system.balanced_multipliers(iterate);
        }
        Ok(())
    }

    fn solve(&mut self, iterate: &mut Iterate<'_, 'a>, target: Target) -> std::result::Result<(), Breakdown> {
        self.system.solve(iterate)?;
        if let Target::Corrected { .. } = target {
            self.system.refine(iterate, |x, residual| self.progress.is_negligible(x, residual));
        }
        Ok(())
    }

    /// Mehrotra's rule, with a lower power after a short predictor (Toh, Todd and Tütüncü, 1999). Once rounding
    /// shows in the directions, the iterates must keep near the path, where they can bear the most of it.
    fn centring(&mut self, iterate: &Iterate<'_, 'a>, limits: Steps) -> Target {
        let (steps, mu) = (admissible(iterate.problem, limits.damped(1.0)), iterate.measures.mu);
        let power = (3.0 * steps.shorter().powi(2)).max(1.0);
        let least = if self.system.is_strained() { 0.2 } else { 1e-4 };
        Target::Corrected {
            mu: (iterate.mu_after(steps) / mu).powf(power).clamp(least, 1.0) * mu,
            weight: 1.0,
        }
    }

    fn steps(
        &mut self,
        iterate: &mut Iterate<'_, 'a>,
        limits: Steps,
    ) -> std::result::Result<Steps, Breakdown> {
        let (short, full) = self.fractions;
        let steps =
            admissible(iterate.problem, limits.damped(short + (full - short) * limits.shorter().min(1.0)));
        let confirmed =
            iterate.matrices.confirm(steps, iterate.problem.h.nnz() > 0).filter(|&steps| steps != STILL);
        self.stuck = confirmed.is_none();
        confirmed.ok_or(Breakdown)
    }

    fn recover_from_breakdown(&mut self) -> bool {
        self.interrupt.is_none() && !self.stuck && self.system.stiffen()
    }
}
