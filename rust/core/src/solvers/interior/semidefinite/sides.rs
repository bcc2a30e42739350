//! The two sides of a block, `S` and `U`: their factors, and how far each can move.

use std::iter::zip;

use super::block::strip_threads;
use super::change::{SparseChange, pattern};
use crate::Threads;
use crate::linalg::chordal::Chordal;
use crate::linalg::dense;
use crate::linalg::lanczos::Lanczos;
use crate::linalg::strips::{Row, WIDTH, fill_columns};
use crate::linalg::symmetric::{self, add_lower, view_mut};
use crate::linalg::vector::axpy;
use crate::model::MatrixInequality;

/// Up to this order, a Cholesky factorisation shows more cheaply than Lanczos that a step is no limit.
const TRIED_FIRST: usize = 31;

pub(super) enum Change {
    Dense(Vec<f64>),
    Sparse(SparseChange),
}

impl Change {
    /// `dS = Σ weightsₖAₖ + shift·I`.
    pub fn set(&mut self, data: &MatrixInequality, weights: &[f64], shift: f64) {
        match self {
            Self::Sparse(change) => change.set(data, weights, shift),
            Self::Dense(change) => {
                combine(change, data, weights.iter().copied(), shift);
                dense::mirror_lower(view_mut(change, data.order));
            }
        }
    }

    fn multiply(&self, x: &[f64], out: &mut [f64]) {
        match self {
            Self::Sparse(change) => change.multiply(x, out),
            Self::Dense(change) => symmetric::multiply(change, x, out),
        }
    }
}

/// Writes the lower triangle of `Σ weightsₖAₖ + shift·I`.
fn combine(out: &mut [f64], data: &MatrixInequality, weights: impl Iterator<Item = f64>, shift: f64) {
    out.fill(0.0);
    zip(weights, data.linear.iter()).for_each(|(weight, (_, a))| add_lower(weight, a, out, data.order));
    symmetric::shift_diagonal(out, data.order, shift);
}

enum Factor {
    Dense(Vec<f64>),
    Sparse(Box<Chordal>),
}

/// A Cholesky factor `F`, as the search for a step length sees it.
enum Root<'a> {
    Dense(&'a [f64]),
    Sparse(&'a Chordal),
}

/// Finds `max { α ≤ limit : X + α·dX ⪰ 0 }` from the smallest eigenvalue of `F⁻¹·dX·F⁻ᵀ`, where `X = F·Fᵀ`.
struct Search {
    lanczos: Lanczos,
    vectors: [Vec<f64>; 2],
}

impl Search {
    fn new(order: usize) -> Self {
        Self { lanczos: Lanczos::new(order), vectors: [vec![0.0; order], vec![0.0; order]] }
    }

    fn limit(&mut self, limit: f64, accuracy: f64, factor: Root, change: impl Fn(&[f64], &mut [f64])) -> f64 {
        let [first, second] = &mut self.vectors;
        let smallest = self.lanczos.smallest(accuracy, limit.recip(), |v, out| {
            first.copy_from_slice(v);
            match factor {
                Root::Dense(factor) => {
                    symmetric::solve_lower_transposed(factor, first);
                    change(first, out);
                    symmetric::solve_lower(factor, out);
                }
                Root::Sparse(factor) => {
                    factor.solve_lower_transposed(first, second);
                    change(second, first);
                    factor.solve_lower(first, out);
                }
            }
        });
        if smallest * limit >= -1.0 { limit } else { (-smallest.recip()).max(0.0) }
    }
}

/// Overwrites `out` with the factor of `matrix + step·change`, if that is positive definite.
fn factor_moved(
    out: &mut [f64],
    [matrix, change]: [&[f64]; 2],
    step: f64,
    order: usize,
    threads: Threads,
) -> bool {
    for j in 0..order {
        let lower = j * (order + 1)..(j + 1) * order;
        for (out, (entry, change)) in
            zip(&mut out[lower.clone()], zip(&matrix[lower.clone()], &change[lower]))
        {
            *out = entry + step * change;
        }
    }
    symmetric::cholesky(out, order, threads).is_ok()
}

pub(super) struct Slack<'a> {
    data: &'a MatrixInequality,
    pub x: Vec<f64>,
    pub dx: Vec<f64>,
    pub rho: f64,
    pub change: Change,
    factor: Factor,
    /// The lower triangle of `S`, for small orders only.
    kept: Vec<f64>,
    search: Search,
}

impl<'a> Slack<'a> {
    pub fn new(data: &'a MatrixInequality) -> Self {
        let (order, square) = (data.order, data.order * data.order);
        let change = SparseChange::new(data);
        // Up to here, two sweeps over the factor beat an inverse and a dense product.
        let limit = square / 5;
        let entries = data.linear.entries().iter().chain(&data.constant);
        let sparse = change.as_ref().and_then(|_| Chordal::new(&pattern(order, entries, 2 * limit)?, limit));
        Self {
            data,
            x: vec![0.0; data.linear.len()],
            dx: vec![0.0; data.linear.len()],
            rho: 0.0,
            change: change.map_or_else(|| Change::Dense(vec![0.0; square]), Change::Sparse),
            factor: sparse
                .map_or_else(|| Factor::Dense(vec![0.0; square]), |factor| Factor::Sparse(factor.into())),
            kept: vec![0.0; if order <= TRIED_FIRST { square } else { 0 }],
            search: Search::new(order),
        }
    }

    pub fn sparse_factor(&self) -> Option<&Chordal> {
        match &self.factor {
            Factor::Dense(_) => None,
            Factor::Sparse(factor) => Some(factor),
        }
    }

    pub fn form_change(&mut self) {
        self.change.set(self.data, &self.dx, -self.rho);
    }

    pub fn factor_after(&mut self, step: f64, spare: &mut [f64], threads: Threads) -> bool {
        let mut form = |out: &mut [f64]| {
            combine(
                out,
                self.data,
                zip(&self.x, &self.dx).map(|(x, dx)| x + step * dx),
                (1.0 - step) * self.rho,
            );
            add_lower(-1.0, &self.data.constant, out, self.data.order);
            if !self.kept.is_empty() {
                self.kept.copy_from_slice(out);
            }
        };
        match &mut self.factor {
            Factor::Dense(factor) => {
                form(factor);
                symmetric::cholesky(factor, self.data.order, threads).is_ok()
            }
            Factor::Sparse(factor) => {
                form(spare);
                factor.factor(spare).is_ok()
            }
        }
    }

    pub fn advance(&mut self, step: f64) {
        axpy(step, &self.dx, &mut self.x);
        self.rho *= 1.0 - step;
    }

    pub fn invert(&self, z: &mut [f64], threads: Threads) {
        let order = self.data.order;
        match &self.factor {
            Factor::Dense(factor) => symmetric::invert(z, factor, order, threads),
            Factor::Sparse(factor) => {
                fill_columns(
                    z,
                    order,
                    false,
                    strip_threads(threads, order, 2 * factor.entries()),
                    |first, strip, _| {
                        strip.fill(Row::default());
                        zip(0..WIDTH, &mut strip[first..]).for_each(|(lane, row)| row.0[lane] = 1.0);
                        factor.solve(strip);
                    },
                );
            }
        }
    }

    pub fn limit(&mut self, limit: f64, accuracy: f64, spare: &mut [f64]) -> f64 {
        if let Change::Dense(change) = &self.change
            && !self.kept.is_empty()
            && factor_moved(spare, [&self.kept, change], limit, self.data.order, Threads::ONE)
        {
            return limit;
        }
        let root = match &self.factor {
            Factor::Dense(factor) => Root::Dense(factor),
            Factor::Sparse(factor) => Root::Sparse(factor),
        };
        self.search.limit(limit, accuracy, root, |v, out| self.change.multiply(v, out))
    }
}

pub(super) struct Multiplier {
    order: usize,
    pub u: Vec<f64>,
    pub du: Vec<f64>,
    factor: Vec<f64>,
    /// Room for a trial factor, for small orders only.
    spare: Vec<f64>,
    search: Search,
}

impl Multiplier {
    pub fn new(order: usize) -> Self {
        let [u, du, factor] = [(); 3].map(|()| vec![0.0; order * order]);
        let spare = vec![0.0; if order <= TRIED_FIRST { order * order } else { 0 }];
        Self { order, u, du, factor, spare, search: Search::new(order) }
    }

    pub fn factor_after(&mut self, step: f64, threads: Threads) -> bool {
        factor_moved(&mut self.factor, [&self.u, &self.du], step, self.order, threads)
    }

    pub fn limit(&mut self, limit: f64, accuracy: f64) -> f64 {
        if !self.spare.is_empty()
            && factor_moved(&mut self.spare, [&self.u, &self.du], limit, self.order, Threads::ONE)
        {
            return limit;
        }
        self.search
            .limit(limit, accuracy, Root::Dense(&self.factor), |v, out| symmetric::multiply(&self.du, v, out))
    }
}
