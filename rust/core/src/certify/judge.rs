//! The referee on the user's own data.

use super::optimality::{drop_absent_sides, residuals};
use super::{Referee, Units, certificates};
use crate::run::{Certificate, Duals, Point, Problem, Residuals};

/// Judges vectors against one problem, and keeps the best point and the proofs that it has accepted.
pub struct Judge<'a> {
    problem: &'a Problem,
    units: Units,
    tolerance: f64,
    pub best: Option<(Point, Residuals)>,
    pub certificate: Option<Certificate>,
}

impl<'a> Judge<'a> {
    pub fn new(problem: &'a Problem, tolerance: f64) -> Self {
        Self { problem, units: Units::new(problem), tolerance, best: None, certificate: None }
    }

    /// `point` without the multipliers of absent bounds, and its errors. Nothing is kept.
    pub fn inspect(&self, point: &Point) -> (Point, Residuals) {
        let point = self.restore(point);
        let residuals = residuals(self.problem, &self.units, &point);
        (point, residuals)
    }

    /// `x` with zero multipliers, and its error of feasibility.
    pub fn inspect_variables(&self, x: &[f64]) -> (Point, f64) {
        let point = Point { x: x.to_vec(), duals: Duals::zeros(self.problem) };
        let violation = residuals(self.problem, &self.units, &point).feasibility;
        (point, violation)
    }

    /// `candidate` without its noise, if it may be a ray from some feasible points but not from all.
    pub fn flat_direction(&self, candidate: &[f64]) -> Option<Vec<f64>> {
        certificates::flat_direction(self.problem, &self.units, self.tolerance, candidate)
    }

    /// Whether `x` is feasible, and the objective falls without end from there along a flat direction.
    pub fn proves_unbounded_from(&mut self, x: &[f64], direction: &[f64]) -> bool {
        let base = (x, self.inspect_variables(x).1);
        let proof = certificates::ray_from(self.problem, &self.units, self.tolerance, base, direction);
        proof.map(|proof| self.certificate = Some(Certificate::Ray(proof))).is_some()
    }
}

impl Referee for Judge<'_> {
    fn measure(&mut self, point: &Point) -> Residuals {
        let (point, residuals) = self.inspect(point);
        if self.best.as_ref().is_none_or(|(_, best)| residuals.worst() < best.worst()) {
            self.best = Some((point, residuals));
        }
        residuals
    }

    fn proves_infeasible(&mut self, farkas: &Duals) -> bool {
        let proof = certificates::farkas(self.problem, self.tolerance, farkas);
        proof.map(|proof| self.certificate = Some(Certificate::Farkas(proof))).is_some()
    }

    fn proves_unbounded(&mut self, ray: &[f64]) -> bool {
        let proof = certificates::ray(self.problem, &self.units, self.tolerance, ray);
        proof.map(|proof| self.certificate = Some(Certificate::Ray(proof))).is_some()
    }

    fn restore(&self, point: &Point) -> Point {
        let mut point = point.clone();
        drop_absent_sides(&mut point.duals.bounds, &self.problem.bounds);
        drop_absent_sides(&mut point.duals.linear, &self.problem.rows);
        point
    }
}
