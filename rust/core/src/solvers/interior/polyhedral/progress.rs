//! When to ask the referee, and when to give up.

use crate::certify::Referee;
use crate::linalg::vector::{dot, max_norm};
use crate::run::{Duals, Run, Status};
use crate::solvers::interior::path::Iterate;

pub struct Progress {
    tolerance: f64,
    /// One unit of the user's objective, in the solver's.
    objective_unit: f64,
    /// The sizes of `x` and of the multipliers at the last iterate.
    pub sizes: (f64, f64),
    /// The least violation, stationarity and gap so far.
    least: [f64; 3],
    /// Iterations since one of them fell.
    idle: usize,
    patience: usize,
}

impl Progress {
    pub fn new(run: &Run, warm: bool) -> Self {
        Self {
            tolerance: run.options.tolerance,
            objective_unit: 1.0 / run.objective_factor.abs(),
            sizes: (1.0, 1.0),
            least: [f64::INFINITY; 3],
            idle: 0,
            patience: if warm { 4 } else { 15 },
        }
    }

    pub fn verdict(&mut self, iterate: &Iterate<()>, referee: &mut dyn Referee) -> Option<Status> {
        let (measures, scalars) = (iterate.measures, &iterate.scalars);
        let floor = 1e-2;
        self.sizes =
            (max_norm(&iterate.x).max(floor), max_norm(&scalars.z).max(max_norm(&scalars.y)).max(floor));
        let gap = measures.complementarity.max((measures.objective - measures.dual_objective).abs());
        let errors = [
            measures.violation / (1.0 + self.sizes.0),
            measures.stationarity / (1.0 + self.sizes.1),
            gap / (self.objective_unit + measures.objective.abs()),
        ];
        if !errors.iter().all(|error| error.is_finite()) {
            return Some(Status::Stalled);
        }
        // While the gap falls fast, one more step buys two more digits of `x`.
        let racing =
            errors[2] > 0.01 * self.tolerance && gap < 0.02 * self.least[2] && self.least[2].is_finite();
        let reach = if self.idle > 0 { 1e3 } else { 1.0 } * self.tolerance;
        let near = !racing && errors.iter().all(|&error| error <= reach);
        if near && referee.measure(&iterate.point()).worst() <= self.tolerance {
            return Some(Status::Optimal);
        }
        if let Some(status) = self.diverges(iterate, referee) {
            return Some(status);
        }
        self.idle += 1;
        for (least, (now, error)) in std::iter::zip(
            &mut self.least,
            std::iter::zip([measures.violation, measures.stationarity, gap], errors),
        ) {
            if now < 0.9 * *least && error > 1e-16 {
                (*least, self.idle) = (now, 0);
            }
        }
        (self.idle > self.patience).then_some(Status::Stalled)
    }

    /// Offers the referee the iterate and its last step, where they have grown to look like a certificate.
    ///
    /// A sum over many entries is large beside any one of them even near an optimum. But there `support` is about
    /// `xᵀ·force`, and where `x` is inside its bounds the descent is about `xᵀHx`; a certificate outgrows these.
    fn diverges(&self, iterate: &Iterate<()>, referee: &mut dyn Referee) -> Option<Status> {
        const SUSPICIOUS: f64 = 1e-3;
        const OUTGROWN: f64 = 10.0;
        let (problem, measures) = (iterate.problem, iterate.measures);
        if SUSPICIOUS * measures.support > max_norm(&iterate.force) * self.sizes.0.max(1.0)
            && measures.dual_objective > measures.objective
            && measures.support > OUTGROWN * dot(&iterate.x, &iterate.force)
        {
            let step = Duals { linear: iterate.scalars.row_changes(), ..Duals::zeros(problem) };
            if referee.proves_infeasible(&iterate.point().duals) || referee.proves_infeasible(&step) {
                return Some(Status::Infeasible);
            }
        }
        let descent = -dot(&problem.c, &iterate.x);
        if measures.objective < measures.dual_objective
            && SUSPICIOUS * descent > (max_norm(&iterate.hx) + 1.0) * self.sizes.1.max(1.0)
            && descent > OUTGROWN * dot(&iterate.x, &iterate.hx)
        {
            let step = &iterate.direction[..problem.nvar()];
            if referee.proves_unbounded(step) || referee.proves_unbounded(&iterate.x) {
                return Some(Status::Unbounded);
            }
        }
        None
    }
}
