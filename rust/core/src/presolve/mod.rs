//! Block splitting, reductions and scaling, in that order, and the way back.

mod blocks;
mod compact;
mod parallel;
mod reductions;
mod scaling;
mod undo;

use crate::certify::Referee;
use crate::model::Options;
use crate::run::{Duals, Point, Problem, Residuals};
use blocks::Split;
pub(crate) use scaling::Scaling;
use undo::Trail;

/// What vectors are mapped back as. A certificate is homogeneous: constants do not enter it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Vectors {
    Point,
    Certificate,
}

/// An equivalent problem with entries of about unit size. It has no fixed variable and no free row, and an empty
/// row only if that cannot hold.
pub struct Presolved<'a> {
    pub problem: Problem,
    original: &'a Problem,
    split: Option<Split>,
    trail: Trail,
    scaling: Scaling,
}

impl<'a> Presolved<'a> {
    pub fn new(original: &'a Problem, options: &Options) -> Self {
        let split = Split::new(original, options.split_blocks);
        let (mut problem, trail) =
            reductions::reduce(split.as_ref().map_or(original, |split| &split.problem), options.presolve);
        let scaling = Scaling::apply(&mut problem);
        Self { problem, original, split, trail, scaling }
    }

    /// The original objective is this multiple of the presolved one.
    pub fn objective_factor(&self) -> f64 {
        1.0 / self.scaling.objective
    }

    /// Multipliers for rows that the reductions saw cannot hold. They still have to be certified.
    pub fn suspected_conflict(&self) -> Option<Duals> {
        let mut duals = Duals::zeros(&self.problem);
        self.trail.conflict.iter().for_each(|&(i, y)| duals.linear[i] = y / self.scaling.rows[i]);
        (!self.trail.conflict.is_empty()).then_some(duals)
    }

    /// A starting point in the presolved variables.
    pub fn forward(&self, start: &Point) -> Point {
        let split = self
            .split
            .as_ref()
            .filter(|_| start.has_duals())
            .map(|split| split.forward(self.original, start));
        let mut point = self.trail.forward(split.as_ref().unwrap_or(start));
        self.scaling.forward(&mut point);
        if start.has_duals() {
            point.duals.bounds = self.problem.reduced_costs(&point);
        }
        point
    }

    pub fn backward(&self, mut point: Point, vectors: Vectors) -> Point {
        self.scaling.backward(&mut point);
        let Some(split) = &self.split else {
            return self.trail.backward(self.original, point, vectors);
        };
        split.backward(self.original, self.trail.backward(&split.problem, point, vectors))
    }

    /// The referee for the presolved problem that asks `outer` about the original one.
    pub fn referee<'b>(&'b self, outer: &'b mut dyn Referee) -> impl Referee + 'b {
        Mapped { presolved: self, outer }
    }
}

struct Mapped<'a> {
    presolved: &'a Presolved<'a>,
    outer: &'a mut dyn Referee,
}

impl Referee for Mapped<'_> {
    fn measure(&mut self, point: &Point) -> Residuals {
        self.outer.measure(&self.presolved.backward(point.clone(), Vectors::Point))
    }

    fn proves_infeasible(&mut self, farkas: &Duals) -> bool {
        let problem = &self.presolved.problem;
        let mut point = Point { x: vec![0.0; problem.nvar()], duals: farkas.clone() };
        point.duals.bounds.fill(0.0);
        let mut taken_up = std::mem::take(&mut point.duals.bounds);
        problem.subtract_forces(&point, &mut taken_up);
        point.duals.bounds = taken_up;
        self.outer.proves_infeasible(&self.presolved.backward(point, Vectors::Certificate).duals)
    }

    fn proves_unbounded(&mut self, ray: &[f64]) -> bool {
        let point = Point { x: ray.to_vec(), duals: Duals::zeros(&self.presolved.problem) };
        self.outer.proves_unbounded(&self.presolved.backward(point, Vectors::Certificate).x)
    }

    fn restore(&self, point: &Point) -> Point {
        self.outer.restore(&self.presolved.backward(point.clone(), Vectors::Point))
    }
}
