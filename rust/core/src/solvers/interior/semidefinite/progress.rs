//! When to ask the referee, and when to give up.

use super::Iterate;
use crate::certify::Referee;
use crate::linalg::vector::{dot, max_norm, norm};
use crate::run::{Duals, Point, Problem, Run, Status};

/// From this error on, an iterate may turn out to be the best there will be.
const WORTH_KEEPING: f64 = 1e-3;

/// From this error on, only a fall of the error itself counts as progress.
const END_GAME: f64 = 1e-5;

pub(super) struct Progress {
    tolerance: f64,
    /// What 1 in the user's objective is here, but no more than 1.
    objective_unit: f64,
    costs: f64,
    constants: f64,
    /// What the gap is relative to, at the last verdict.
    objective_size: f64,
    /// The estimated error of the last iterate, and the least so far.
    error: f64,
    least_error: f64,
    /// The least error that the referee has found.
    least_judged: f64,
    /// The least complementarity, violation and stationarity so far.
    records: [f64; 3],
    idle: usize,
    /// The best iterate, while the referee has not seen it.
    unseen: Option<Point>,
    /// Multipliers that may prove infeasibility.
    pub farkas: Option<Duals>,
}

impl Progress {
    pub fn new(problem: &Problem, run: &Run) -> Self {
        let constants = problem.blocks.iter().flat_map(|block| &block.constant);
        Self {
            tolerance: run.options.tolerance,
            objective_unit: run.objective_factor.abs().recip().min(1.0),
            costs: max_norm(&problem.c),
            constants: constants.fold(1.0, |size, entry| entry.value.abs().max(size)),
            objective_size: 1.0,
            error: f64::INFINITY,
            least_error: f64::INFINITY,
            least_judged: f64::INFINITY,
            records: [f64::INFINITY; 3],
            idle: 0,
            unseen: None,
            farkas: None,
        }
    }

    /// Whether this residual of the linear equations is harmless, both itself and through the gap.
    pub fn is_negligible(&self, x: &[f64], residual: &[f64]) -> bool {
        let in_gap = dot(x, &residual[..x.len()]).abs() / self.objective_size;
        let allowed = (0.1 * self.tolerance).max(1e-4 * self.error.min(1.0));
        in_gap.max(norm(residual) / (self.objective_unit + self.costs)) <= allowed
    }

    pub fn verdict(&mut self, iterate: &Iterate, referee: &mut dyn Referee) -> Option<Status> {
        let (measures, problem) = (iterate.measures, iterate.problem);
        if !(measures.complementarity + measures.objective + measures.stationarity).is_finite() {
            return Some(Status::Stalled);
        }
        self.objective_size =
            self.objective_unit + measures.objective.abs().min((measures.objective - problem.constant).abs());
        self.costs = max_norm(&problem.c).max(max_norm(&iterate.hx));
        let gap = measures.complementarity.max((measures.objective - measures.dual_objective).abs())
            / self.objective_size;
        let infeasibility = (norm(&iterate.imbalance) / (self.objective_unit + self.costs))
            .max(measures.violation / self.constants);
        self.error = gap.max(infeasibility);
        if gap <= 1.5 * self.tolerance && infeasibility <= 100.0 * self.tolerance {
            self.least_judged = self.least_judged.min(referee.measure(&iterate.point()).worst());
            if self.least_judged <= self.tolerance {
                self.unseen = None;
                return Some(Status::Optimal);
            }
        } else if self.error < self.least_error.min(WORTH_KEEPING) {
            self.unseen = Some(iterate.point());
        }
        self.certificate(iterate, referee).or_else(|| self.stalled(iterate).then_some(Status::Stalled))
    }

    /// Shows the referee the best iterate, and returns the least error that it found in this run.
    pub fn finish(self, referee: &mut dyn Referee) -> f64 {
        self.unseen.map_or(f64::INFINITY, |best| referee.measure(&best).worst()).min(self.least_judged)
    }

    /// Whether the dual objective has overtaken the primal one, and outgrown the force of the multipliers.
    pub fn suspects_infeasibility(&self, iterate: &Iterate) -> bool {
        let measures = iterate.measures;
        measures.violation > self.tolerance
            && measures.dual_objective > measures.objective
            && max_norm(&iterate.force) * self.constants < measures.support
    }

    /// Where there is no solution, the multipliers or the variables grow along the proof of it.
    fn certificate(&mut self, iterate: &Iterate, referee: &mut dyn Referee) -> Option<Status> {
        let (measures, slope) = (iterate.measures, dot(&iterate.problem.c, &iterate.x));
        let grown = max_norm(&iterate.force) * self.constants < 1e-6 * measures.support;
        if self.farkas.take().is_some_and(|farkas| referee.proves_infeasible(&farkas))
            || (grown && referee.proves_infeasible(&iterate.point().duals))
        {
            return Some(Status::Infeasible);
        }
        let far = -slope > 1e3 * (self.constants + measures.violation) * self.costs
            && -slope > 10.0 * measures.support.abs();
        (far && referee.proves_unbounded(&iterate.x)).then_some(Status::Unbounded)
    }

    fn stalled(&mut self, iterate: &Iterate) -> bool {
        let (measures, late) = (iterate.measures, self.least_error < END_GAME);
        let mut gained = self.error < 0.8 * self.least_error;
        self.least_error = self.least_error.min(self.error);
        for (record, now) in
            self.records.iter_mut().zip([measures.complementarity, measures.violation, measures.stationarity])
        {
            if now < 0.8 * *record {
                *record = now;
                // Where the referee is stricter than the estimate, any measure may be the one it waits for.
                gained |= !late || (self.error < self.tolerance && now > 1e-6 * self.tolerance);
            }
        }
        self.idle = if gained { 0 } else { self.idle + 1 };
        self.idle >= if late { 5 } else { 15 }
    }
}
