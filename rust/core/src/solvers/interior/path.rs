//! The predictor-corrector loop (Mehrotra, SIAM J. Optim. 2 (1992), 575–601).

use std::iter::zip;

use super::cone::{Cone, Steps, Target};
use super::scalar::Scalars;
use crate::Result;
use crate::certify::Referee;
use crate::linalg::Breakdown;
use crate::linalg::vector::{axpy, dot, max_norm};
use crate::run::{Duals, Iteration, Point, Problem, Run, Status};

const ITERATION_LIMIT: usize = 250;

/// The measures of an iterate, in the solver's scaling.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measures {
    /// The primal objective, with its constant.
    pub objective: f64,
    pub dual_objective: f64,
    /// The dual objective's linear part, which is positive along a Farkas vector.
    pub support: f64,
    pub violation: f64,
    /// `‖Hx + c − Aᵀz‖∞`.
    pub stationarity: f64,
    pub complementarity: f64,
    pub mu: f64,
}

/// The iterate, and the vectors of its Newton system.
pub struct Iterate<'a, Matrices> {
    pub problem: &'a Problem,
    pub x: Vec<f64>,
    pub scalars: Scalars<'a>,
    pub matrices: Matrices,
    pub measures: Measures,
    pub hx: Vec<f64>,
    /// `Aᵀ·z`, over all cones.
    pub force: Vec<f64>,
    /// `Aᵀ·z − Hx − c`.
    pub imbalance: Vec<f64>,
    pub rhs: Vec<f64>,
    /// `(dx, −dy)`.
    pub direction: Vec<f64>,
}

/// The choices that differ between classes of problems.
pub trait Policy {
    /// The cone beside the bounds and rows.
    type Matrices: Cone;

    /// The status to end with, if it is time. Only the referee grants a final one.
    fn verdict(&mut self, iterate: &Iterate<Self::Matrices>, referee: &mut dyn Referee) -> Option<Status>;

    /// Scales the cones at the iterate, and forms and factors the Newton system.
    fn factor(&mut self, iterate: &mut Iterate<Self::Matrices>) -> std::result::Result<(), Breakdown>;

    /// Solves for `iterate.direction` from `iterate.rhs`.
    fn solve(
        &mut self,
        iterate: &mut Iterate<Self::Matrices>,
        target: Target,
    ) -> std::result::Result<(), Breakdown>;

    /// The corrector's target, from how far the predictor could go.
    fn centring(&mut self, iterate: &Iterate<Self::Matrices>, limits: Steps) -> Target;

    /// The steps to take along the corrector, which this may still improve.
    fn steps(
        &mut self,
        iterate: &mut Iterate<Self::Matrices>,
        limits: Steps,
    ) -> std::result::Result<Steps, Breakdown>;

    /// Whether a breakdown was met with a change that makes another try worthwhile.
    fn recover_from_breakdown(&mut self) -> bool;
}

/// Follows the central path from `iterate` until the policy, a limit or a breakdown ends it.
pub fn follow<P: Policy>(
    iterate: &mut Iterate<P::Matrices>,
    policy: &mut P,
    run: &mut Run,
    referee: &mut dyn Referee,
) -> Result<Status> {
    loop {
        iterate.measure();
        let limit = run.report(iterate.record(), ITERATION_LIMIT, || referee.restore(&iterate.point()))?;
        if let Some(status) = policy.verdict(iterate, referee).or(limit) {
            return Ok(status);
        }
        let steps = loop {
            run.counts.newton_steps += 1;
            match predict_and_correct(iterate, policy) {
                Ok(steps) => break steps,
                Err(Breakdown) if policy.recover_from_breakdown() => continue,
                Err(Breakdown) => return Ok(Status::Stalled),
            }
        };
        iterate.advance(steps);
    }
}

fn predict_and_correct<P: Policy>(
    iterate: &mut Iterate<P::Matrices>,
    policy: &mut P,
) -> std::result::Result<Steps, Breakdown> {
    policy.factor(iterate)?;
    let predicted = iterate.find_direction(policy, Target::Affine)?;
    let target = policy.centring(iterate, predicted);
    let limits = iterate.find_direction(policy, target)?;
    policy.steps(iterate, limits)
}

impl<'a, Matrices: Cone> Iterate<'a, Matrices> {
    pub fn new(problem: &'a Problem, x: Vec<f64>, scalars: Scalars<'a>, matrices: Matrices) -> Self {
        let (n, order) = (problem.nvar(), problem.nvar() + problem.nrows());
        let [hx, force, imbalance, rhs, direction] = [n, n, n, order, order].map(|len| vec![0.0; len]);
        Self {
            problem,
            x,
            scalars,
            matrices,
            measures: Measures::default(),
            hx,
            force,
            imbalance,
            rhs,
            direction,
        }
    }

    pub fn degree(&self) -> usize {
        self.scalars.degree() + self.matrices.degree()
    }

    pub fn measure(&mut self) {
        let problem = self.problem;
        problem.h.multiply(&self.x, &mut self.hx);
        self.force.fill(0.0);
        let scalars = self.scalars.measure(&self.x, &mut self.force);
        let matrices = self.matrices.measure(&self.x, &mut self.force);
        for ((out, force), (hx, c)) in zip(zip(&mut self.imbalance, &self.force), zip(&self.hx, &problem.c)) {
            *out = force - hx - c;
        }
        let (curvature, support) = (0.5 * dot(&self.x, &self.hx), scalars.support + matrices.support);
        let complementarity = scalars.complementarity + matrices.complementarity;
        self.measures = Measures {
            objective: curvature + dot(&problem.c, &self.x) + problem.constant,
            dual_objective: support - curvature + problem.constant,
            support,
            violation: scalars.violation.max(matrices.violation),
            stationarity: max_norm(&self.imbalance),
            complementarity,
            mu: complementarity / self.degree().max(1) as f64,
        };
    }

    /// Solves the factored system for `target`, and returns how far the cones let that direction go.
    pub fn find_direction<P: Policy<Matrices = Matrices>>(
        &mut self,
        policy: &mut P,
        target: Target,
    ) -> std::result::Result<Steps, Breakdown> {
        self.reset_rhs();
        self.scalars.add_rhs(target, &mut self.rhs);
        self.matrices.add_rhs(target, &mut self.rhs);
        policy.solve(self, target)?;
        Ok(self.scalars.recover(&self.direction)?.min(self.matrices.recover(&self.direction)?))
    }

    /// The right-hand side before the cones add to it.
    pub fn reset_rhs(&mut self) {
        let (top, bottom) = self.rhs.split_at_mut(self.x.len());
        top.copy_from_slice(&self.imbalance);
        bottom.fill(0.0);
    }

    pub fn mu_after(&self, steps: Steps) -> f64 {
        (self.scalars.complementarity_after(steps) + self.matrices.complementarity_after(steps))
            / self.degree().max(1) as f64
    }

    fn advance(&mut self, steps: Steps) {
        axpy(steps.primal, &self.direction[..self.problem.nvar()], &mut self.x);
        self.scalars.advance(steps);
        self.matrices.advance(steps);
    }

    pub fn point(&self) -> Point {
        let mut duals = Duals::zeros(self.problem);
        self.scalars.write_duals(&mut duals);
        self.matrices.write_duals(&mut duals);
        Point { x: self.x.clone(), duals }
    }

    fn record(&self) -> Iteration {
        let Measures { objective, violation, stationarity, complementarity, mu, .. } = self.measures;
        Iteration {
            objective,
            optimality: stationarity,
            feasibility: violation,
            complementarity,
            penalty: mu,
            inner_steps: 1,
            iteration: 0,
        }
    }
}
