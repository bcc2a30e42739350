//! Linear and convex quadratic programs in the interior-point loop.

mod progress;
mod start;

use super::cone::{Cone, Steps, Target};
use super::path::{Iterate, Policy, follow};
use crate::certify::Referee;
use crate::linalg::Breakdown;
use crate::linalg::kkt::{Kkt, Regularisation, Signs, System};
use crate::linalg::vector::max_norm;
use crate::run::{Outcome, Point, Problem, Run, Status};
use crate::tune;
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
    kkt: &'a mut Kkt,
    diagonal: Vec<f64>,
    /// The direction before the last centrality correction.
    earlier: Vec<f64>,
    progress: Progress,
    /// The weights of the proximal terms, relative to the sizes of `x` and of the multipliers.
    rho: f64,
    delta: f64,
    /// The absolute weights in the last factorisation.
    weights: (f64, f64),
    /// The errors in stationarity and in the rows that a direction may have.
    allowed: (f64, f64),
    /// The last corrector needed refinement, so the other directions get it too.
    careful: bool,
    target: f64,
    breakdowns: usize,
}

impl<'a> Polyhedral<'a> {
    fn new(problem: &Problem, kkt: &'a mut Kkt, run: &Run, warm: bool) -> Self {
        let order = problem.nvar() + problem.nrows();
        Self {
            kkt,
            diagonal: vec![0.0; order],
            earlier: vec![0.0; order],
            progress: Progress::new(run, warm),
            rho: tune!("RHO", 1e-10),
            delta: tune!("DELTA", 1e-10),
            weights: (0.0, 0.0),
            allowed: (0.0, 0.0),
            careful: false,
            target: 0.0,
            breakdowns: 0,
        }
    }

    /// Refines the direction, and returns its error as a multiple of what is allowed.
    fn refine(&mut self, iterate: &mut Iterate<()>, steps: usize) -> f64 {
        let (problem, allowed) = (iterate.problem, self.allowed);
        let system = System { p: &problem.h, b: &problem.b, diagonal: &self.diagonal };
        let first = std::cell::Cell::new(None);
        let error = self.kkt.refine(system, &iterate.rhs, &mut iterate.direction, steps, 1.0, |residual| {
            let (top, bottom) = residual.split_at(problem.nvar());
            let error = (max_norm(top) / allowed.0).max(max_norm(bottom) / allowed.1);
            first.set(first.get().or(Some(error)));
            error
        });
        self.careful = first.get().is_some_and(|first| first > tune!("CAREFUL", 10.0));
        error
    }

    /// Lengthens the steps by centrality corrections, as many as the cost of a factorisation justifies.
    fn recentre(&mut self, iterate: &mut Iterate<()>, mut limits: Steps) -> Result<Steps, Breakdown> {
        let cost = self.kkt.factor_cost();
        let corrections = (tune!("GA", 1.0) + tune!("GB", 1.0) * cost.log2()).min(6.0) as usize;
        for _ in 0..corrections {
            let now = limits.damped(1.0);
            if now.shorter() >= tune!("GSTOP", 0.9) {
                break;
            }
            let further = |step: f64| (tune!("GM", 1.5) * step + tune!("GP", 0.1)).min(1.0);
            let trial = Steps { primal: further(now.primal), dual: further(now.dual) };
            std::mem::swap(&mut iterate.direction, &mut self.earlier);
            iterate.reset_rhs();
            let mu = self.target.max(tune!("GMU", 0.0) * iterate.mu_after(now));
            iterate.scalars.add_recentred_rhs(
                trial,
                (tune!("GLO", 0.1) * mu, tune!("GHI", 10.0) * mu),
                &mut iterate.rhs,
            );
            self.solve(iterate, Target::Affine)?;
            let corrected = iterate.scalars.recover(&iterate.direction)?;
            let new = corrected.damped(1.0);
            let gain = (new.primal * new.dual) / (now.primal * now.dual);
            if !(gain > 1.0) {
                iterate.scalars.undo_recentring();
                std::mem::swap(&mut iterate.direction, &mut self.earlier);
                break;
            }
            limits = corrected;
            if gain < tune!("GGAIN", 1.1) {
                break;
            }
        }
        Ok(limits)
    }
}

impl Policy for Polyhedral<'_> {
    type Matrices = ();

    fn verdict(&mut self, iterate: &mut Iterate<()>, referee: &mut dyn Referee) -> Option<Status> {
        self.progress.verdict(iterate, referee)
    }

    fn factor(&mut self, iterate: &mut Iterate<()>) -> Result<(), Breakdown> {
        let (problem, measures) = (iterate.problem, iterate.measures);
        let (primal_size, dual_size) = self.progress.sizes;
        let ratio = (dual_size / primal_size).powf(tune!("RATIO", 0.5));
        self.weights = (self.rho * ratio, self.delta / ratio);
        let (share, floor) = (tune!("SHARE", 0.01), tune!("FLOOR", 1e-13));
        let gap = tune!("GAPSHARE", 1e-3) * measures.mu;
        self.allowed = (
            (share * measures.stationarity).max(floor * dual_size).max(gap / primal_size),
            (share * measures.violation).max(floor * primal_size).max(gap / dual_size),
        );
        iterate.scalars.scale(self.weights.0, self.weights.1, &mut self.diagonal);
        self.kkt.factor(
            System { p: &problem.h, b: &problem.b, diagonal: &self.diagonal },
            Regularisation::default(),
        )
    }

    fn solve(&mut self, iterate: &mut Iterate<()>, target: Target) -> Result<(), Breakdown> {
        self.kkt.substitute(&iterate.rhs, &mut iterate.direction);
        if matches!(target, Target::Affine) {
            if self.careful {
                self.refine(iterate, 3);
                self.careful = true;
            }
            return Ok(());
        }
        let error = self.refine(iterate, 6);
        let n = iterate.x.len();
        let (dx, dy) = (max_norm(&iterate.direction[..n]), max_norm(&iterate.direction[n..]));
        if tune!("TRACE", 0.0) > 0.0 {
            let m = iterate.measures;
            eprintln!(
                "obj {:.8e} {:.8e} rp {:.1e} rd {:.1e} mu {:.1e} err {:.1e} careful {} rep {} rho {:.0e} delta {:.0e} prox {:.1e} {:.1e} sizes {:.1e} {:.1e}",
                m.objective,
                m.dual_objective,
                m.violation,
                m.stationarity,
                m.mu,
                error,
                self.careful as u8,
                self.kkt.repaired(),
                self.weights.0,
                self.weights.1,
                self.weights.0 * dx,
                self.weights.1 * dy,
                self.progress.sizes.0,
                self.progress.sizes.1
            );
        }
        if !error.is_finite()
            || (error > tune!("BAD", 1e3)
                && self.rho.min(self.delta) < tune!("MAXREG", 1e-8)
                && self.breakdowns < 8)
        {
            return Err(Breakdown);
        }
        // A proximal term that holds a residual up is too heavy, as long as the solves can do with less.
        if error <= tune!("GOOD", 10.0) {
            let (hold, cut, least) = (tune!("HOLD", 10.0), tune!("CUT", 0.1), tune!("MINREG", 1e-18));
            if self.weights.0 * dx > hold * self.allowed.0 {
                self.rho = (self.rho * cut).max(least);
            }
            if self.weights.1 * dy > hold * self.allowed.1 {
                self.delta = (self.delta * cut).max(least);
            }
        }
        Ok(())
    }

    fn centring(&mut self, iterate: &Iterate<()>, limits: Steps) -> Target {
        let (mu, steps) = (iterate.measures.mu, limits.damped(1.0));
        let sigma = if mu > 0.0 {
            (iterate.mu_after(steps) / mu).clamp(0.0, 1.0).powf(tune!("POW", 3.0))
        } else {
            0.0
        };
        self.target = sigma * mu;
        // After a short predictor the second-order term is no guide at its full size.
        Target::Corrected { mu: self.target, weight: (tune!("WEIGHT", 10.0) * steps.shorter()).min(1.0) }
    }

    fn steps(&mut self, iterate: &mut Iterate<()>, limits: Steps) -> Result<Steps, Breakdown> {
        let limits = self.recentre(iterate, limits)?;
        let reduction = iterate.mu_after(limits.damped(1.0)) / iterate.measures.mu;
        let fraction =
            1.0 - (tune!("FRAC", 0.1) * reduction).max(tune!("FMAX", 1e-4)).min(tune!("FMIN", 0.05));
        let mut steps = limits.damped(fraction);
        if iterate.problem.h.nnz() > 0 && steps.primal != steps.dual {
            // Unequal steps add `(αₚ − α_d)·H·dx` to the dual residual, so they may differ only as far as that is harmless.
            let (n, measures) = (iterate.x.len(), iterate.measures);
            iterate.problem.h.multiply(&iterate.direction[..n], &mut self.earlier[..n]);
            let harmless = tune!("UNEQ", 10.0) * measures.stationarity
                + tune!("UNEQMU", 0.0) * measures.mu / self.progress.sizes.0;
            let longest = steps.shorter() + harmless / max_norm(&self.earlier[..n]);
            steps = steps.min(Steps { primal: longest, dual: longest });
        }
        if tune!("TRACE", 0.0) > 0.0 {
            eprintln!("    steps {:.4} {:.4}", steps.primal, steps.dual);
        }
        if steps.shorter() > 0.0 { Ok(steps) } else { Err(Breakdown) }
    }

    fn recover_from_breakdown(&mut self, _: &mut Iterate<()>) -> bool {
        self.breakdowns += 1;
        let cap = if self.breakdowns > 8 { 1e-4 } else { tune!("MAXREG", 1e-8) };
        (self.rho, self.delta) = ((self.rho * 100.0).min(cap), (self.delta * 100.0).min(cap));
        self.breakdowns <= 12
    }
}
