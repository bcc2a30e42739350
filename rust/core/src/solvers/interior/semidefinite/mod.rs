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
use crate::{Error, Result, tune};
use block::Block;
use blocks::Blocks;
use progress::Progress;
use system::System;

type Iterate<'a, 'b> = path::Iterate<'a, Blocks<'b>>;

const STILL: Steps = Steps { primal: 0.0, dual: 0.0 };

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
    let system = System::new(problem, run)?;
    ensure_fits(bytes, "the interior method")?;
    let Some(mut iterate) = start::iterate(problem, start, run.threads) else {
        return Ok(Outcome { status: Status::Stalled, point: Point::origin(problem) });
    };
    let mut policy = Rules {
        run: run.branch(run.options, run.threads),
        system,
        progress: Progress::new(problem, run),
        interrupt: None,
        last: Steps { primal: 0.0, dual: 0.0 },
    };
    let status = path::follow(&mut iterate, &mut policy, run, referee)?;
    if let Some(interrupt) = policy.interrupt {
        return Err(interrupt);
    }
    if let Some(best) = policy.progress.unseen {
        referee.measure(&best);
    }
    Ok(Outcome { status, point: iterate.point() })
}

struct Rules<'a> {
    run: Run<'a>,
    system: System,
    progress: Progress,
    interrupt: Option<Error>,
    last: Steps,
}

/// With a quadratic objective, unequal steps would spoil stationarity.
fn admissible(problem: &Problem, steps: Steps) -> Steps {
    if problem.h.nnz() == 0 { steps } else { Steps { primal: steps.shorter(), dual: steps.shorter() } }
}

impl<'a> Policy for Rules<'a> {
    type Matrices = Blocks<'a>;

    fn verdict(&mut self, iterate: &mut Iterate<'_, 'a>, referee: &mut dyn Referee) -> Option<Status> {
        self.progress.verdict(iterate, referee)
    }

    fn factor(&mut self, iterate: &mut Iterate<'_, 'a>) -> std::result::Result<(), Breakdown> {
        self.interrupt = self.system.assemble(iterate, &self.run).err();
        if self.interrupt.is_some() { Err(Breakdown) } else { self.system.factor(iterate.problem) }
    }

    fn solve(&mut self, iterate: &mut Iterate<'_, 'a>, target: Target) -> std::result::Result<(), Breakdown> {
        if let Target::Corrected { mu, .. } = target {
            let sigma = mu / iterate.measures.mu;
            let share = crate::linalg::vector::dot(&iterate.x, &iterate.imbalance).abs()
                / iterate.measures.complementarity;
            let keep = (tune!("KEEP", 0.0) * sigma / share).min(sigma * tune!("KEEPMAX", 1.0)).min(1.0);
            if keep > 0.0 {
                crate::linalg::vector::axpy(-keep, &iterate.imbalance, &mut iterate.rhs[..iterate.x.len()]);
            }
        }
        self.system.solve(iterate)?;
        if let Target::Corrected { .. } = target {
            let allowed = (tune!("RT", 0.1) * self.run.options.tolerance)
                .max(tune!("RE", 1e-3) * self.progress.error.min(1.0));
            self.system.refine(iterate, |x, residual| self.progress.weigh(x, residual) <= allowed);
        }
        Ok(())
    }

    /// Mehrotra's rule, with a lower power after a short predictor (Toh, Todd and Tütüncü, 1999).
    fn centring(&mut self, iterate: &Iterate<'_, 'a>, limits: Steps) -> Target {
        let (steps, mu) = (admissible(iterate.problem, limits.damped(tune!("PD", 1.0))), iterate.measures.mu);
        let power = (tune!("PW", 3.0) * steps.shorter().powi(2)).max(tune!("PMIN", 1.0));
        let sigma = (iterate.mu_after(steps) / mu).powf(power).clamp(tune!("SMIN", 1e-4), 1.0);
        if tune!("V", 0.0) > 0.0 {
            eprint!("   pred {:.2} {:.2} sigma {sigma:.1e}", steps.primal, steps.dual);
        }
        self.last = steps;
        Target::Corrected { mu: sigma * mu, weight: (steps.shorter() / tune!("WT", 1e-9)).min(1.0) }
    }

    fn steps(
        &mut self,
        iterate: &mut Iterate<'_, 'a>,
        limits: Steps,
    ) -> std::result::Result<Steps, Breakdown> {
        let reach = if tune!("GP", 0.0) > 0.0 { self.last.shorter() } else { limits.shorter().min(1.0) };
        let fraction =
            tune!("G0", 0.9) + (tune!("G1", 0.98) - tune!("G0", 0.9)) * reach.powf(tune!("GE", 1.0));
        let steps = admissible(iterate.problem, limits.damped(fraction));
        let taken = iterate.matrices.confirm(steps, iterate.problem.h.nnz() > 0)?;
        if tune!("V", 0.0) > 0.0 {
            eprint!(
                "   step {:.3} {:.3} {}",
                taken.primal,
                taken.dual,
                if taken == steps { "" } else { "CUT" }
            );
        }
        if taken == STILL { Err(Breakdown) } else { Ok(taken) }
    }

    fn recover_from_breakdown(&mut self, _: &mut Iterate<'_, 'a>) -> bool {
        false
    }
}
