//! The inner iteration: Newton's method on the augmented Lagrangian, and when to end it.

use super::faces;
use super::lagrangian::{Lagrangian, Step, Taken};
use crate::Result;
use crate::certify::Referee;
use crate::linalg::vector::max_norm;
use crate::run::{Run, Status};

/// How a minimisation ended.
pub enum Ending {
    Minimum,
    /// The penalties were too weak for the objective's negative curvature.
    Runaway,
    /// The whole solve ends.
    Status(Status),
}

/// Tells when a sequence of errors has ceased to fall.
pub struct Progress {
    pub record: f64,
    /// How many errors have come since the record.
    pub idle: usize,
}

impl Default for Progress {
    fn default() -> Self {
        Self { record: f64::INFINITY, idle: 0 }
    }
}

impl Progress {
    pub fn note(&mut self, error: f64) {
        (self.record, self.idle) =
            if error < 0.85 * self.record { (error, 0) } else { (self.record, self.idle + 1) };
    }
}

/// What a Newton step must show for the minimisation to end.
struct Goal {
    decrement: f64,
    mismatch: f64,
    estimate_step: f64,
}

impl Goal {
    /// `error` is that of the last outer iterate.
    fn new(lagrangian: &Lagrangian, tolerance: f64, error: f64) -> Self {
        let (decrement, estimate_step) = match (lagrangian.convex, lagrangian.blocks.is_empty()) {
            (true, true) => (f64::INFINITY, 0.0),
            (true, false) if error > 1e-5 => (10.0 * tolerance, 0.0),
            // Near the end the predicted multipliers must be semidefinite, which a long step towards them shows.
            _ => (0.1 * tolerance, 0.5),
        };
        Self { decrement, mismatch: (50.0 * tolerance).min(0.9), estimate_step }
    }

    fn is_met_by(&self, step: &Taken) -> bool {
        let share = if step.estimate_step >= self.estimate_step { 1.0 } else { 0.01 };
        step.decrement <= share * self.decrement && step.mismatch <= self.mismatch
    }
}

/// The state that minimisations share.
#[derive(Default)]
pub struct Minimiser {
    sought_ray: bool,
}

impl Minimiser {
    /// Takes Newton steps until their predictions of the forces come true, the more exactly the smaller `error` is.
    pub fn minimise(
        &mut self,
        lagrangian: &mut Lagrangian,
        error: f64,
        run: &mut Run,
        referee: &mut dyn Referee,
    ) -> Result<Ending> {
        let goal = Goal::new(lagrangian, run.options.inner_tolerance, error);
        let is_sdp = lagrangian.convex && !lagrangian.blocks.is_empty();
        let (mut progress, mut far) = (Progress::default(), 1e3 * (1.0 + max_norm(&lagrangian.centre)));
        for _ in 0..run.options.max_inner_iterations {
            let mut step = lagrangian.newton_step(run)?;
            if let Step::Taken(taken) = &step {
                progress.note(taken.decrement);
                let drowned_in_rounding = is_sdp && progress.record < 1.0 && progress.idle >= 6;
                if goal.is_met_by(taken) || drowned_in_rounding {
                    step = lagrangian.curvature_step(run)?.unwrap_or(Step::Stuck);
                }
            }
            if matches!(step, Step::Stuck) {
                break;
            }
            if let Some(status) = run.poll()? {
                return Ok(Ending::Status(status));
            }
            let (size, endless) = (max_norm(&lagrangian.x), matches!(step, Step::Endless));
            if endless || size > far {
                far = 10.0 * size;
                if self.finds_ray(lagrangian, run, referee)? {
                    return Ok(Ending::Status(Status::Unbounded));
                }
                if endless || (!lagrangian.convex && lagrangian.scalars.violation() > 0.01 * size) {
                    return Ok(Ending::Runaway);
                }
                if size > 1e30 {
                    break;
                }
            }
        }
        Ok(Ending::Minimum)
    }

    /// Whether `x` or the last direction is a ray, or else, once for an indefinite QP, a search finds one.
    fn finds_ray(
        &mut self,
        lagrangian: &mut Lagrangian,
        run: &Run,
        referee: &mut dyn Referee,
    ) -> Result<bool> {
        let x = &lagrangian.x;
        if referee.proves_unbounded(x) || referee.proves_unbounded(&lagrangian.changes[..x.len()]) {
            return Ok(true);
        }
        let indefinite_qp = !lagrangian.convex && lagrangian.blocks.is_empty();
        let search = indefinite_qp && !std::mem::replace(&mut self.sought_ray, true);
        Ok(search && faces::find_ray(lagrangian, run, referee)?)
    }
}
