//! The vectors of a family's members and their answers, one row for each member.

use std::iter::zip;

use crate::linalg::lanes::Lanes;
use crate::model::{Model, Options, Update};
use crate::run::{Solution, Status};
use crate::{Error, Kind, Result};

/// The status code of a member that could not be solved at all. Any other code is `Status as u8`.
pub const FAILED: u8 = Status::Stopped as u8 + 1;

/// Which of `c`, `lower`, `upper`, `row_lower` and `row_upper` differ between members.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Varying(pub [bool; 5]);

impl Varying {
    pub(super) fn cost(self) -> bool {
        self.0[0]
    }

    pub(super) fn bounds(self) -> bool {
        self.0[1] || self.0[2]
    }

    pub(super) fn rows(self) -> bool {
        self.0[3] || self.0[4]
    }
}

/// The vectors that differ, in the order of [`Varying`]: all their rows end to end, and the length of a row.
#[derive(Clone, Copy)]
pub struct Members<'a>(pub [Option<(&'a [f64], usize)>; 5]);

impl<'a> Members<'a> {
    pub(super) fn check(self, varying: Varying, count: usize, n: usize, m: usize) -> Result<()> {
        let expected =
            zip(varying.0, [n, n, n, m, m]).map(|(varies, len)| varies.then_some((count * len, len)));
        if self.0.into_iter().map(|stack| stack.map(|(values, len)| (values.len(), len))).eq(expected) {
            return Ok(());
        }
        Err(Error::new(Kind::Shape, "the members' vectors do not fit the family"))
    }

    /// The members from position `first` on.
    pub(super) fn from(self, first: usize) -> Self {
        Self(self.0.map(|stack| stack.map(|(values, len)| (&values[first * len..], len))))
    }

    /// Member `k`'s row of one of the vectors.
    #[inline(always)]
    pub(super) fn row(&self, vector: usize, k: usize) -> Option<&'a [f64]> {
        self.0[vector].map(|(values, len)| &values[k * len..][..len])
    }

    /// Member `k` as a model of its own.
    pub(super) fn model(&self, k: usize, shared: &Model, options: &Options) -> Result<Model> {
        let [c, lower, upper, row_lower, row_upper] = std::array::from_fn(|vector| self.row(vector, k));
        let update = Update { c, bounds: [lower, upper], row_bounds: [row_lower, row_upper] };
        shared.updated(update, options.infinite_bound_size)
    }
}

pub struct Answers<'a> {
    pub x: &'a mut [f64],
    /// The multipliers of the bounds, the rows, the nonlinear rows, and then of each block.
    pub duals: &'a mut [f64],
    pub objective: &'a mut [f64],
    pub status: &'a mut [u8],
    pub iterations: &'a mut [i64],
}

impl<'a> Answers<'a> {
    pub(super) fn len(&self) -> usize {
        self.status.len()
    }

    pub(super) fn check(&self, nvar: usize, nduals: usize) -> Result<()> {
        let lengths = [self.x.len(), self.duals.len(), self.objective.len(), self.iterations.len()];
        if lengths == [nvar, nduals, 1, 1].map(|len| len * self.len()) {
            return Ok(());
        }
        Err(Error::new(Kind::Shape, "the arrays for the answers do not fit the family"))
    }

    /// The lengths of a member's rows of `x` and of `duals`.
    fn widths(&self) -> (usize, usize) {
        (self.x.len() / self.len(), self.duals.len() / self.len())
    }

    /// Pieces of `size` members, each with the position of its first.
    pub(super) fn chunks(mut self, size: usize) -> impl Iterator<Item = (usize, Answers<'a>)> {
        (0..self.len()).step_by(size).map_while(move |first| {
            let ((nvar, nduals), size) = (self.widths(), size.min(self.len()));
            let chunk = Answers {
                x: self.x.split_off_mut(..size * nvar)?,
                duals: self.duals.split_off_mut(..size * nduals)?,
                objective: self.objective.split_off_mut(..size)?,
                status: self.status.split_off_mut(..size)?,
                iterations: self.iterations.split_off_mut(..size)?,
            };
            Some((first, chunk))
        })
    }

    fn store(&mut self, k: usize, status: u8, objective: f64, iterations: usize) {
        (self.status[k], self.objective[k], self.iterations[k]) = (status, objective, iterations as i64);
    }

    /// Stores an optimal member from one lane of `x` and `duals`.
    pub(super) fn store_lane(
        &mut self,
        k: usize,
        lane: usize,
        [x, duals]: [&[Lanes]; 2],
        objective: f64,
        iterations: usize,
    ) {
        zip(&mut self.x[k * x.len()..], x).for_each(|(out, x)| *out = x[lane]);
        zip(&mut self.duals[k * duals.len()..], duals).for_each(|(out, dual)| *out = dual[lane]);
        self.store(k, Status::Optimal as u8, objective, iterations);
    }

    pub(super) fn store_solution(&mut self, k: usize, mut solution: Solution) {
        let (nvar, nduals) = self.widths();
        self.x[k * nvar..][..nvar].copy_from_slice(&solution.point.x);
        let duals = &mut self.duals[k * nduals..][..nduals];
        zip(duals, solution.point.duals.values_mut()).for_each(|(out, dual)| *out = *dual);
        self.store(k, solution.status as u8, solution.objective, solution.counts.iterations);
    }

    pub(super) fn store_failure(&mut self, k: usize) {
        let (nvar, nduals) = self.widths();
        self.x[k * nvar..][..nvar].fill(f64::NAN);
        self.duals[k * nduals..][..nduals].fill(f64::NAN);
        self.store(k, FAILED, f64::NAN, 0);
    }
}
