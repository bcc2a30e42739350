//! Eight members side by side: their way into lanes and scaled units, and their answers' way back.

use std::iter::zip;

use super::{Answers, Members, Varying};
use crate::certify::lanes::{Check, Points, Vectors};
use crate::linalg::lanes::{Flags, Lanes, WIDTH, vectorised};
use crate::model::Options;
use crate::model::options::Task;
use crate::presolve::Scaling;
use crate::run::{Point, Problem};

/// The model in the user's units and in equilibrated ones.
pub struct Forms {
    pub scaled: Problem,
    given: Problem,
    check: Check,
    /// What takes the variables, the multipliers, `c` and the bounds from the scaled form or to it.
    x_back: Vec<f64>,
    duals_back: Vec<f64>,
    cost_factors: Vec<f64>,
    bound_factors: Vec<f64>,
}

impl Forms {
    pub fn new(given: Problem, varying: Varying) -> Self {
        let mut scaled = given.clone();
        if varying.cost() {
            scaled.c.fill(0.0);
        }
        let scaling = Scaling::apply(&mut scaled);
        let mut ones = Point::origin(&given);
        ones.x.iter_mut().chain(ones.duals.values_mut()).for_each(|value| *value = 1.0);
        scaling.backward(&mut ones);
        Self {
            check: Check::new(&given),
            duals_back: [ones.duals.bounds, ones.duals.linear].concat(),
            cost_factors: ones.x.iter().map(|column| column * scaling.objective).collect(),
            bound_factors: ones.x.iter().map(|column| column.recip()).chain(scaling.rows).collect(),
            x_back: ones.x,
            scaled,
            given,
        }
    }
}

pub struct Group<'a> {
    forms: &'a Forms,
    options: &'a Options,
    /// −1 where the task is to maximise.
    sense: f64,
    /// The position of each lane's member in its chunk.
    positions: [usize; WIDTH],
    given: Vectors,
    pub scaled: Vectors,
    /// A solver leaves its scaled points here for [`Self::accept`].
    pub points: Points,
}

impl<'a> Group<'a> {
    pub fn new(forms: &'a Forms, options: &'a Options) -> Self {
        let (given, points) = (Vectors::new(&forms.given), Points::zeros(&forms.given));
        let sense = if options.task == Task::Maximize { -1.0 } else { 1.0 };
        Self { forms, options, sense, positions: [0; WIDTH], scaled: given.clone(), given, points }
    }

    /// Takes up to eight members, and returns the lanes that hold a valid one.
    pub fn load(&mut self, members: &Members, positions: &[usize]) -> Flags {
        self.positions = std::array::from_fn(|lane| positions[lane.min(positions.len() - 1)]);
        let faults = vectorised!({
            let (n, infinite, sense) = (self.given.c.len(), self.options.infinite_bound_size, self.sense);
            let bound = |value: Lanes| {
                (Lanes::from(infinite) - value.abs()).if_positive(value, value * f64::INFINITY)
            };
            let ((lower, row_lower), (upper, row_upper)) =
                (self.given.lower.split_at_mut(n), self.given.upper.split_at_mut(n));
            gather(members, 0, self.positions, &mut self.given.c, |c| c * sense);
            for (vector, out) in zip(1.., [lower, upper, row_lower, row_upper]) {
                gather(members, vector, self.positions, out, bound);
            }
            self.scale()
        });
        std::array::from_fn(|lane| lane < positions.len() && faults[lane] == 0.0)
    }

    /// Scales the vectors. The result is zero in the lanes with a finite `c` and bounds that leave room.
    #[inline(always)]
    fn scale(&mut self) -> Lanes {
        let (Self { forms, given, scaled, .. }, mut faults) = (self, Lanes::ZERO);
        for (out, (&c, &factor)) in zip(&mut scaled.c, zip(&given.c, &forms.cost_factors)) {
            *out = c * factor;
            faults += c * 0.0;
        }
        for (i, &factor) in forms.bound_factors.iter().enumerate() {
            let (lower, upper) = (given.lower[i], given.upper[i]);
            (scaled.lower[i], scaled.upper[i]) = (lower * factor, upper * factor);
            // The width is NaN if a bound is, or if both are the same infinity.
            faults += (upper - lower).min(0.0);
        }
        faults
    }

    /// Certifies the lanes that have a count of iterations, stores those that pass, and returns the others.
    pub fn accept(&mut self, iterations: [Option<usize>; WIDTH], answers: &mut Answers) -> Flags {
        if iterations == [None; WIDTH] {
            return [false; WIDTH];
        }
        let Self { forms, points, .. } = self;
        rescale(&mut points.x, &forms.x_back);
        rescale(&mut points.duals, &forms.duals_back);
        let (objective, residuals) = forms.check.measure(&self.given, points);
        if self.sense < 0.0 {
            points.duals.iter_mut().for_each(|dual| *dual = -*dual);
        }
        std::array::from_fn(|lane| match iterations[lane] {
            Some(iterations) if residuals[lane].worst() <= self.options.tolerance => {
                let (k, objective) = (self.positions[lane], self.sense * objective[lane]);
                answers.store_lane(k, lane, [&points.x, &points.duals], objective, iterations);
                false
            }
            iterations => iterations.is_some(),
        })
    }
}

/// Turns the members' rows of one vector into lanes, if that vector varies.
#[inline(always)]
fn gather(
    members: &Members,
    vector: usize,
    positions: [usize; WIDTH],
    out: &mut [Lanes],
    convert: impl Fn(Lanes) -> Lanes,
) {
    let mut rows: [&[f64]; WIDTH] = [&[]; WIDTH];
    for (row, k) in zip(&mut rows, positions) {
        let Some(own) = members.row(vector, k) else { return };
        *row = &own[..out.len()];
    }
    for (i, out) in out.iter_mut().enumerate() {
        *out = convert(Lanes::each(|lane| rows[lane][i]));
    }
}

fn rescale(values: &mut [Lanes], factors: &[f64]) {
    vectorised!(for (value, &factor) in zip(values, factors) {
        *value = *value * factor;
    })
}
