//! Linear and convex quadratic programs in the interior-point loop.

mod lift;
mod newton;
mod progress;
mod start;

use super::cone::{Cone, Steps, Target};
use super::path::{Iterate, Policy, follow};
use crate::certify::Referee;
use crate::linalg::Breakdown;
use crate::linalg::kkt::{Kkt, Signs};
use crate::linalg::vector::max_norm;
use crate::run::{Outcome, Point, Problem, Run, Status};
use lift::Lift;
use newton::Newton;
use progress::Progress;

pub fn solve(
    problem: &Problem,
    start: Option<&Point>,
    run: &mut Run,
    referee: &mut dyn Referee,
) -> crate::Result<Outcome> {
    let mut kkt = Kkt::new(&problem.h, &problem.b, Signs::QuasiDefinite, run)?;
    if let Some(start) = start.filter(|start| start.has_duals()) {
        let mut iterate = start::warm(problem, start);
        let status = follow(&mut iterate, &mut Polyhedral::new(problem, &mut kkt, run, true), run, referee)?;
        if status != Status::Stalled {
            return Ok(Outcome { status, point: iterate.point() });
        }
        run.log(|| "the warm start stalled; starting afresh".into());
    }
    let mut iterate = start::cold(problem, &mut kkt);
    let status = follow(&mut iterate, &mut Polyhedral::new(problem, &mut kkt, run, false), run, referee)?;
    Ok(Outcome { status, point: iterate.point() })
}

struct Polyhedral<'a> {
    /// How many centrality corrections the cost of a factorisation justifies.
    corrections: usize,
    newton: Newton<'a>,
    progress: Progress,
    lift: Lift,
    /// The `μ` that the corrector aims at.
    target: f64,
    spare: Vec<f64>,
}

impl<'a> Polyhedral<'a> {
    fn new(problem: &Problem, kkt: &'a mut Kkt, run: &Run, warm: bool) -> Self {
        let order = problem.nvar() + problem.nrows();
        Self {
            corrections: (1.0 + kkt.factor_cost().log2()).min(6.0) as usize,
            newton: Newton::new(kkt, order),
            progress: Progress::new(run, warm),
            lift: Lift::new(!warm && problem.h.nnz() > 0),
            target: 0.0,
            spare: vec![0.0; order],
        }
    }

    /// Lengthens short steps by Gondzio's centrality corrections, for as long as each gains a tenth.
    fn recentre(&mut self, iterate: &mut Iterate<()>, mut limits: Steps) -> Result<Steps, Breakdown> {
        for _ in 0..self.corrections {
            let now = limits.damped(1.0);
            if now.shorter() >= 0.9 {
                break;
            }
            let further = |step: f64| (1.5 * step + 0.1).min(1.0);
            let trial = Steps { primal: further(now.primal), dual: further(now.dual) };
            std::mem::swap(&mut iterate.direction, &mut self.spare);
            iterate.reset_rhs();
            iterate.scalars.add_recentred_rhs(
                trial,
                (0.1 * self.target, 10.0 * self.target),
                &mut iterate.rhs,
            );
            self.newton.solve_like_the_last(iterate);
            let corrected = iterate.scalars.recover(&iterate.direction)?;
            let new = corrected.damped(1.0);
            let gain = (new.primal * new.dual) / (now.primal * now.dual);
            if !(gain > 1.0) {
                iterate.scalars.undo_recentring();
                std::mem::swap(&mut iterate.direction, &mut self.spare);
                break;
            }
            limits = corrected;
            if gain < 1.1 {
                break;
            }
        }
        Ok(limits)
    }

    /// Unequal steps add `(αₚ − α_d)·H·dx` to the dual residual, so they may differ only as far as that keeps
    /// the residual at its order of magnitude.
    fn limit_difference(&mut self, iterate: &Iterate<()>, steps: Steps) -> Steps {
        if iterate.problem.h.nnz() == 0 || steps.primal == steps.dual {
            return steps;
        }
        let bend = &mut self.spare[..iterate.x.len()];
        iterate.problem.h.multiply(&iterate.direction, bend);
        let longest = steps.shorter() + 10.0 * iterate.measures.stationarity / max_norm(bend);
        steps.min(Steps { primal: longest, dual: longest })
    }
}

impl Policy for Polyhedral<'_> {
    type Matrices = ();

    fn verdict(&mut self, iterate: &Iterate<()>, referee: &mut dyn Referee) -> Option<Status> {
        self.progress.verdict(iterate, referee)
    }

    fn factor(&mut self, iterate: &mut Iterate<()>) -> Result<(), Breakdown> {
        self.lift.apply_if_creeping(iterate, self.progress.sizes.0);
        self.newton.factor(iterate, self.progress.sizes)
    }

    fn solve(&mut self, iterate: &mut Iterate<()>, target: Target) -> Result<(), Breakdown> {
        match target {
            Target::Affine => self.newton.solve_like_the_last(iterate),
            Target::Corrected { .. } => self.newton.solve_and_check(iterate)?,
        }
        Ok(())
    }

    /// Mehrotra's rule, `σ = (μ_affine/μ)³`.
    fn centring(&mut self, iterate: &Iterate<()>, limits: Steps) -> Target {
        let (mu, steps) = (iterate.measures.mu, limits.damped(1.0));
        self.target =
            if mu > 0.0 { mu * (iterate.mu_after(steps) / mu).clamp(0.0, 1.0).powi(3) } else { 0.0 };
        // After a short predictor the second-order term is no guide at its full size.
        Target::Corrected { mu: self.target, weight: (10.0 * steps.shorter()).min(1.0) }
    }

    /// The more a step reduces `μ`, the closer it goes to the boundary.
    fn steps(&mut self, iterate: &mut Iterate<()>, limits: Steps) -> Result<Steps, Breakdown> {
        let limits = self.recentre(iterate, limits)?;
        let left = iterate.mu_after(limits.damped(1.0)) / iterate.measures.mu;
        let margin = if left > 1e-3 { (0.1 * left).min(0.05) } else { 1e-4 };
        let steps = self.limit_difference(iterate, limits.damped(1.0 - margin));
        self.lift.note(steps);
        if steps.shorter() > 0.0 { Ok(steps) } else { Err(Breakdown) }
    }

    fn recover_from_breakdown(&mut self) -> bool {
        self.newton.stiffen()
    }
}
