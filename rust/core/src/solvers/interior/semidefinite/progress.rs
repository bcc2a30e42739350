//! When to ask the referee, and when to give up.

use super::Iterate;
use crate::certify::Referee;
use crate::linalg::vector::{dot, max_norm, norm};
use crate::run::{Point, Problem, Run, Status};
use crate::tune;

/// From this error on, an iterate may turn out to be the best there will be.
const WORTH_KEEPING: f64 = 1e-3;

pub(super) struct Progress {
    tolerance: f64,
    /// What 1 in the user's objective is here, but no more than 1.
    objective_unit: f64,
    costs: f64,
    constants: f64,
    /// What the gap is relative to, at the last verdict.
    objective_size: f64,
    /// The estimated error of the last iterate.
    pub error: f64,
    least_error: f64,
    /// The least complementarity, violation and stationarity so far.
    records: [f64; 3],
    idle: usize,
    /// The best iterate, while the referee has not seen it.
    pub unseen: Option<Point>,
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
            records: [f64::INFINITY; 3],
            idle: 0,
            unseen: None,
        }
    }

    /// The error that this residual of the linear equations causes, itself and through the gap.
    pub fn weigh(&self, x: &[f64], residual: &[f64]) -> f64 {
        let in_gap = dot(x, &residual[..x.len()]).abs() / self.objective_size;
        in_gap.max(norm(residual) / (self.objective_unit + self.costs))
    }

    pub fn verdict(&mut self, iterate: &Iterate, referee: &mut dyn Referee) -> Option<Status> {
        let (measures, problem) = (iterate.measures, iterate.problem);
        self.objective_size =
            self.objective_unit + measures.objective.abs().min((measures.objective - problem.constant).abs());
        self.costs = max_norm(&problem.c).max(max_norm(&iterate.hx));
        let gap = measures.complementarity.max((measures.objective - measures.dual_objective).abs())
            / self.objective_size;
        let infeasibility = (norm(&iterate.imbalance) / (self.objective_unit + self.costs))
            .max(measures.violation / self.constants);
        self.error = gap.max(infeasibility);
        if tune!("V", 0.0) > 0.0 {
            eprintln!(
                "\nobj {:.8e} comp {:.1e} gap {:.1e} viol {:.1e} stat {:.1e} |x| {:.1e}",
                measures.objective,
                measures.complementarity / self.objective_size,
                (measures.objective - measures.dual_objective) / self.objective_size,
                measures.violation,
                norm(&iterate.imbalance),
                max_norm(&iterate.x)
            );
        }
        if !(measures.complementarity + measures.objective + measures.stationarity).is_finite() {
            return Some(Status::Stalled);
        }
        if gap <= 1.5 * self.tolerance && infeasibility <= 100.0 * self.tolerance {
            if referee.measure(&iterate.point()).worst() <= self.tolerance {
                self.unseen = None;
                return Some(Status::Optimal);
            }
        } else if self.error < self.least_error.min(WORTH_KEEPING) {
            self.unseen = Some(iterate.point());
        }
        self.certificate(iterate, referee).or_else(|| self.stalled(iterate).then_some(Status::Stalled))
    }

    /// Where there is no solution, the multipliers or the variables grow along the proof of it.
    fn certificate(&self, iterate: &Iterate, referee: &mut dyn Referee) -> Option<Status> {
        let (measures, slope) = (iterate.measures, dot(&iterate.problem.c, &iterate.x));
        if max_norm(&iterate.force) * self.constants < 1e-6 * measures.support
            && referee.proves_infeasible(&iterate.point().duals)
        {
            return Some(Status::Infeasible);
        }
        let far = -slope > 1e3 * (self.constants + measures.violation) * self.costs
            && -slope > 10.0 * measures.support.abs();
        (far && referee.proves_unbounded(&iterate.x)).then_some(Status::Unbounded)
    }

    fn stalled(&mut self, iterate: &Iterate) -> bool {
        let measures = iterate.measures;
        let late = self.least_error < 1e-5;
        let mut gained = self.error < 0.8 * self.least_error;
        self.least_error = self.least_error.min(self.error);
        for (record, now) in
            self.records.iter_mut().zip([measures.complementarity, measures.violation, measures.stationarity])
        {
            if now < 0.8 * *record {
                *record = now;
                gained |= !late || (self.error < self.tolerance && now > 1e-6 * self.tolerance);
            }
        }
        self.idle = if gained { 0 } else { self.idle + 1 };
        self.idle >= if late { tune!("IDLE", 5.0) as usize } else { 15 }
    }
}
