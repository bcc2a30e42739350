//! One matrix inequality, with the slack `S = Σ xᵢAᵢ − A₀ + ρ·I` and the multiplier `U`.
//!
//! The slack is formed anew from `x`, so its whole residual is the number `ρ`, and its change is as sparse as
//! the `Aᵢ`. With `Z = S⁻¹`, the direction is that of Helmberg, Rendl, Vanderbei and Wolkowicz, of Kojima,
//! Shindoh and Hara, and of Monteiro, with Mehrotra's second-order term from the predictor `(dS′, dU′)`:
//!
//! ```text
//! dS = Σ dxᵢAᵢ − ρ·I        dU = μ·Z − U − sym(Z·(dS·U + dS′·dU′))
//! ```

use std::iter::zip;

use super::super::cone::{Steps, Target};
use super::change::SparseChange;
use super::sides::{Change, Multiplier, Slack};
use crate::Threads;
use crate::linalg::dense;
use crate::linalg::strips::{WIDTH, fill_columns, load_symmetric};
use crate::linalg::symmetric::{self, view, view_mut};
use crate::linalg::vector::{axpy, dot};
use crate::model::MatrixInequality;

/// The inner products of a matrix with each `Aᵢ`, with `A₀` and with `I`.
#[derive(Clone)]
pub(super) struct Image {
    pub linear: Vec<f64>,
    pub constant: f64,
    trace: f64,
}

impl Image {
    fn set(&mut self, data: &MatrixInequality, matrix: &[f64]) {
        adjoint(data, matrix, &mut self.linear);
        self.constant = symmetric::inner(&data.constant, matrix, data.order);
        self.trace = matrix.iter().step_by(data.order + 1).sum();
    }
}

fn adjoint(data: &MatrixInequality, matrix: &[f64], out: &mut [f64]) {
    zip(out, data.linear.iter()).for_each(|(out, (_, a))| *out = symmetric::inner(a, matrix, data.order));
}

/// Vectors here have an entry for each of the block's own matrices.
pub(super) struct Block<'a> {
    pub data: &'a MatrixInequality,
    pub slack: Slack<'a>,
    pub multiplier: Multiplier,
    pub z: Vec<f64>,
    pub of_u: Image,
    pub of_du: Image,
    /// Its part of the right-hand side, or of the Newton matrix times a correction.
    pub pull: Vec<f64>,
    /// `ρ·⟨Aᵢ, Z·U⟩ − ⟨Aᵢ, U⟩`, which both directions share.
    affine_pull: Vec<f64>,
    target: Target,
    /// The last correction of `dx`.
    correction: Vec<f64>,
    /// `dS·Z` where `dS` is dense. Where it is sparse, `dS·U` or the second-order term without its `Z`.
    half: Vec<f64>,
    whole: Vec<f64>,
    threads: Threads,
}

impl<'a> Block<'a> {
    /// How many matrices of its order a block holds, at most.
    pub const SQUARES: f64 = 8.0;

    pub fn new(data: &'a MatrixInequality, threads: Threads) -> Self {
        let (square, vector) = (|| vec![0.0; data.order * data.order], || vec![0.0; data.linear.len()]);
        let image = Image { linear: vector(), constant: 0.0, trace: 0.0 };
        Self {
            data,
            slack: Slack::new(data),
            multiplier: Multiplier::new(data.order),
            z: square(),
            of_u: image.clone(),
            of_du: image,
            pull: vector(),
            affine_pull: vector(),
            target: Target::Affine,
            correction: vector(),
            half: square(),
            whole: square(),
            threads,
        }
    }

    pub fn measure(&mut self) {
        self.of_u.set(self.data, &self.multiplier.u);
    }

    /// `⟨S, U⟩` after these steps, from the images alone.
    pub fn complementarity_after(&self, steps: Steps) -> f64 {
        let Slack { x, dx, rho, .. } = &self.slack;
        let with = |image: &Image| {
            dot(x, &image.linear) - image.constant
                + steps.primal * dot(dx, &image.linear)
                + (1.0 - steps.primal) * rho * image.trace
        };
        with(&self.of_u) + steps.dual * with(&self.of_du)
    }

    pub fn invert(&mut self) {
        self.slack.invert(&mut self.z, self.threads);
    }

    /// Sets `pull` to `⟨Aᵢ, dU⟩` at `dx = 0`.
    pub fn aim(&mut self, target: Target) {
        self.target = target;
        match target {
            Target::Affine => {
                self.pull.fill(0.0);
                if self.slack.rho > 0.0 {
                    self.pull_of_residual();
                }
                zip(&mut self.pull, &self.of_u.linear)
                    .for_each(|(pull, u)| *pull = self.slack.rho * *pull - u);
                self.affine_pull.copy_from_slice(&self.pull);
            }
            Target::Corrected { mu, weight } => {
                self.pull_of_second_order(weight);
                adjoint(self.data, &self.z, &mut self.correction);
                for (pull, (affine, z)) in zip(&mut self.pull, zip(&self.affine_pull, &self.correction)) {
                    *pull = affine + mu * z - *pull;
                }
            }
        }
    }

    /// `pullᵢ = ⟨Aᵢ, Z·U⟩`.
    fn pull_of_residual(&mut self) {
        let u = &self.multiplier.u;
        if let Change::Sparse(change) = &mut self.slack.change {
            return change.adjoint_of_product(self.data, [&self.z, u], &mut self.pull, self.threads);
        }
        symmetric::product(&mut self.whole, u, &self.z, self.data.order, self.threads);
        self.pull_of_whole();
    }

    /// `pullᵢ = weight·⟨Aᵢ, Z·dS·dU⟩`. The product is kept for the corrector.
    fn pull_of_second_order(&mut self, weight: f64) {
        let (order, du) = (self.data.order, &mut self.multiplier.du);
        if weight != 1.0 {
            du.iter_mut().for_each(|entry| *entry *= weight);
        }
        if let Change::Sparse(change) = &mut self.slack.change {
            sparse_product(&mut self.half, false, change, du, order, self.threads);
            return change.adjoint_of_product(self.data, [&self.z, &self.half], &mut self.pull, self.threads);
        }
        symmetric::product(&mut self.whole, du, &self.half, order, self.threads);
        self.pull_of_whole();
    }

    fn pull_of_whole(&mut self) {
        symmetric::symmetrise(&mut self.whole, self.data.order);
        adjoint(self.data, &self.whole, &mut self.pull);
    }

    /// `whole = sym(Z·dS·U)`, plus the second-order term with `add`.
    fn sandwich(&mut self, add: bool) {
        let (order, u, threads) = (self.data.order, &self.multiplier.u, self.threads);
        match (&self.slack.change, self.slack.sparse_factor()) {
            (Change::Dense(change), _) => {
                symmetric::product(&mut self.half, change, &self.z, order, threads);
                let (whole, half) = (view_mut(&mut self.whole, order), view(&self.half, order));
                dense::product(whole, add, 1.0, view(u, order), half, threads);
            }
            (Change::Sparse(change), None) => {
                sparse_product(&mut self.half, add, change, u, order, threads);
                symmetric::product(&mut self.whole, &self.z, &self.half, order, threads);
            }
            (Change::Sparse(change), Some(factor)) => {
                let threads = strip_threads(threads, order, change.work() + 2 * factor.entries());
                fill_columns(&mut self.whole, order, false, threads, |first, strip, spare| {
                    load_symmetric(spare, u, first);
                    change.multiply_strip(spare, strip);
                    if add {
                        for (lane, column) in zip(0..WIDTH, self.half[first * order..].chunks_exact(order)) {
                            zip(&mut *strip, column).for_each(|(row, entry)| row.0[lane] += entry);
                        }
                    }
                    factor.solve(strip);
                });
            }
        }
        symmetric::symmetrise(&mut self.whole, order);
    }

    /// Finds `dS` and `dU` for the target of the last [`Self::aim`].
    pub fn set_direction(&mut self, dx: &[f64]) {
        gather(self.data, dx, &mut self.slack.dx);
        self.slack.form_change();
        let mu = match self.target {
            Target::Affine => None,
            Target::Corrected { mu, .. } => Some(mu),
        };
        self.sandwich(mu.is_some());
        let (Multiplier { u, du, .. }, mu) = (&mut self.multiplier, mu.unwrap_or(0.0));
        zip(zip(&mut *du, &*u), zip(&self.z, &self.whole))
            .for_each(|((du, u), (z, whole))| *du = mu * z - u - whole);
        self.of_du.set(self.data, du);
    }

    /// Sets `pull` to `M·correction` by the products that form `dU`, with their rounding.
    pub fn try_correction(&mut self, correction: &[f64]) {
        gather(self.data, correction, &mut self.correction);
        self.slack.change.set(self.data, &self.correction, 0.0);
        self.sandwich(false);
        adjoint(self.data, &self.whole, &mut self.pull);
    }

    /// Adds a multiple of the last correction. `dU` is not formed anew, so the new rounding is only that of
    /// the correction.
    pub fn take_correction(&mut self, length: f64) {
        axpy(length, &self.correction, &mut self.slack.dx);
        axpy(-length, &self.whole, &mut self.multiplier.du);
    }

    /// `U` with the whole of the last correction, if that is positive definite.
    pub fn corrected_multiplier(&mut self) -> Option<Vec<f64>> {
        let corrected: Vec<f64> =
            zip(&self.multiplier.u, &self.whole).map(|(u, change)| u - change).collect();
        self.whole.copy_from_slice(&corrected);
        symmetric::cholesky(&mut self.whole, self.data.order, self.threads).ok().map(|()| corrected)
    }

    pub fn finish_corrections(&mut self) {
        self.slack.form_change();
        self.of_du.set(self.data, &self.multiplier.du);
    }

    /// `limits`, shortened to what this block allows.
    pub fn limit(&mut self, limits: Steps) -> Steps {
        let accuracy = if matches!(self.target, Target::Affine) { 0.1 } else { 0.01 };
        let threads = self.threads.for_flops(400.0 * self.z.len() as f64);
        let (primal, dual) = side_by_side(
            threads,
            || self.slack.limit(limits.primal, accuracy, &mut self.whole),
            || self.multiplier.limit(limits.dual, accuracy),
        );
        Steps { primal, dual }
    }

    /// Factors `S` and `U` as they would be after these steps, and says whether each is positive definite.
    pub fn factor_after(&mut self, steps: Steps) -> [bool; 2] {
        let threads = self.threads.for_flops((self.data.order as f64).powi(3));
        let (primal, dual) = side_by_side(
            threads,
            || self.slack.factor_after(steps.primal, &mut self.whole, self.threads),
            || self.multiplier.factor_after(steps.dual, self.threads),
        );
        [primal, dual]
    }

    pub fn advance(&mut self, steps: Steps) {
        self.slack.advance(steps.primal);
        axpy(steps.dual, &self.multiplier.du, &mut self.multiplier.u);
    }
}

pub(super) fn gather(data: &MatrixInequality, all: &[f64], own: &mut [f64]) {
    zip(own, data.linear.keys()).for_each(|(own, &j)| *own = all[j as usize]);
}

/// The threads for a pass over all strips, with `work` multiplications for each column.
pub(super) fn strip_threads(threads: Threads, order: usize, work: usize) -> Threads {
    threads.for_flops(4.0 * order as f64 * (work + 8 * order) as f64)
}

/// `out = dS·matrix`, or `out += dS·matrix` with `add`, for a symmetric matrix.
fn sparse_product(
    out: &mut [f64],
    add: bool,
    change: &SparseChange,
    matrix: &[f64],
    order: usize,
    threads: Threads,
) {
    fill_columns(out, order, add, strip_threads(threads, order, change.work()), |first, strip, spare| {
        load_symmetric(spare, matrix, first);
        change.multiply_strip(spare, strip);
    })
}

fn side_by_side<T: Default + Send>(
    threads: Threads,
    mut first: impl FnMut() -> T + Send,
    mut second: impl FnMut() -> T + Send,
) -> (T, T) {
    let mut jobs: [(&mut (dyn FnMut() -> T + Send), T); 2] =
        [(&mut first, T::default()), (&mut second, T::default())];
    threads.for_each(&mut jobs, |_, (job, result)| *result = job());
    jobs.map(|job| job.1).into()
}
