//! The penalty term of a matrix inequality.
//!
//! `A(x) ⪰ 0` adds `⟨U, p²Z − pI⟩`, with `Z = (A + pI)⁻¹`. Its force is `W = p²·Z·U·Z`, its gradient
//! `−⟨W, ∂ᵢA⟩`, and its Hessian `2⟨W, ∂ᵢA·Z·∂ⱼA⟩ − ⟨W, ∂ᵢⱼA⟩` (Kočvara and Stingl's PENNON). The Newton matrix
//! has an estimate `Λ ≻ 0` in the place of `W`, which makes the step primal-dual.

use std::iter::zip;

use super::bilinear::Derivatives;
use crate::Threads;
use crate::linalg::Breakdown;
use crate::linalg::dense::{self, Shape};
use crate::linalg::lanczos::Lanczos;
use crate::linalg::symmetric::{self, shift_diagonal, view, view_mut};
use crate::linalg::vector::{axpy, dot, max_norm};
use crate::model::{MatrixInequality, MatrixList};

/// How many matrices of its order a [`Block`] holds.
pub const MATRICES_PER_BLOCK: f64 = 12.0;

/// The share of a definite matrix that one step may use up, in any direction.
const STEP_SHARE: f64 = 0.8;

pub struct Block<'a> {
    pub data: &'a MatrixInequality,
    /// For a bilinear block, `∂A/∂xᵢ` and its latest value.
    derivatives: Option<(Derivatives, MatrixList<u32>)>,
    threads: Threads,
    penalty: f64,
    /// `A + pI`, and its Cholesky factor. It follows the steps instead of being recomputed, as a slack does.
    shifted: Vec<f64>,
    shifted_root: Vec<f64>,
    /// `Z`.
    pub inverse: Vec<f64>,
    /// `U`, and its Cholesky factor.
    pub multiplier: Vec<f64>,
    root: Vec<f64>,
    /// `W`.
    pub force: Vec<f64>,
    /// Newton's estimate of the force at the minimum, which may be indefinite.
    pub predicted: Vec<f64>,
    /// `Λ`, and its Cholesky factor.
    pub estimate: Vec<f64>,
    estimate_root: Vec<f64>,
    lanczos: Lanczos,
    /// The derivative of `A` along the direction.
    change: Vec<f64>,
    trial: Vec<f64>,
    work: Vec<f64>,
}

impl<'a> Block<'a> {
    pub fn new(data: &'a MatrixInequality, threads: Threads) -> Self {
        let zeros = || vec![0.0; data.order * data.order];
        Self {
            data,
            derivatives: (!data.bilinear.is_empty()).then(|| (Derivatives::new(data), MatrixList::default())),
            threads,
            penalty: 0.0,
            shifted: zeros(),
            shifted_root: zeros(),
            inverse: zeros(),
            multiplier: zeros(),
            root: zeros(),
            force: zeros(),
            predicted: zeros(),
            estimate: zeros(),
            estimate_root: zeros(),
            lanczos: Lanczos::new(data.order),
            change: zeros(),
            trial: zeros(),
            work: zeros(),
        }
    }

    /// `−λ_min(A(x))`, or zero where the inequality holds.
    pub fn violation_at(&mut self, x: &[f64]) -> f64 {
        self.data.evaluate(x, &mut self.work);
        (-symmetric::smallest_eigenvalue(&self.work, self.data.order, self.threads)).max(0.0)
    }

    /// An estimate of the same at the current point, from the largest eigenvalue of `Z`.
    pub fn violation(&mut self) -> f64 {
        let largest = -self.lanczos.smallest(1e-4, 0.0, |v, out| {
            symmetric::multiply(&self.inverse, v, out);
            out.iter_mut().for_each(|out| *out = -*out);
        });
        (self.penalty - largest.recip()).max(0.0)
    }

    /// Evaluates the block at `x`. It fails unless `penalty` exceeds the violation.
    pub fn place(&mut self, x: &[f64], penalty: f64) -> Result<(), Breakdown> {
        self.penalty = penalty;
        self.data.evaluate(x, &mut self.shifted);
        shift_diagonal(&mut self.shifted, self.data.order, penalty);
        self.shifted_root.copy_from_slice(&self.shifted);
        symmetric::cholesky(&mut self.shifted_root, self.data.order, self.threads)?;
        symmetric::invert(&mut self.inverse, &self.shifted_root, self.data.order, self.threads);
        Ok(())
    }

    pub fn settle_multiplier(&mut self) -> Result<(), Breakdown> {
        make_definite(&mut self.multiplier, &mut self.root, self.data.order, self.threads)
    }

    /// `W = V·Vᵀ`, with `V = p·Z·R` and `U = R·Rᵀ`.
    pub fn update_force(&mut self) {
        let (n, full, lower) = (self.data.order, Shape::Rectangular, Shape::TriangularLower);
        let (z, r) = ((view(&self.inverse, n), full), (view(&self.root, n), lower));
        dense::shaped_product((view_mut(&mut self.work, n), full), false, self.penalty, z, r, self.threads);
        let (v, out) = (view(&self.work, n), (view_mut(&mut self.force, n), lower));
        dense::shaped_product(out, false, 1.0, (v, full), (v.transpose(), full), self.threads);
        dense::mirror_lower(view_mut(&mut self.force, n));
    }

    /// Forgets what earlier Newton steps predicted.
    pub fn reset_estimate(&mut self) {
        self.update_force();
        self.estimate.copy_from_slice(&self.force);
        // This fails only on a force that is not finite, and then so does the next Newton system.
        let _ = make_definite(&mut self.estimate, &mut self.estimate_root, self.data.order, self.threads);
    }

    /// The derivatives at `x` of a bilinear block. Those of a linear block never change.
    pub fn differentiate(&mut self, x: &[f64]) -> Option<&MatrixList<u32>> {
        let (derivatives, value) = self.derivatives.as_mut()?;
        *value = derivatives.at(x);
        Some(value)
    }

    /// The term, up to a constant: `p²⟨U, Z⟩`.
    pub fn value(&self) -> f64 {
        self.penalty.powi(2) * dot(&self.multiplier, &self.inverse)
    }

    /// Sets the direction, predicts the force `W − Z·ΔA·Λ − Λ·ΔA·Z`, and returns the term's slope.
    pub fn aim(&mut self, direction: &[f64]) -> f64 {
        let n = self.data.order;
        let derivatives = self.derivatives.as_ref().map_or(&self.data.linear, |(_, value)| value);
        self.change.fill(0.0);
        derivatives.iter().for_each(|(i, a)| self.data.add(direction[i as usize], a, &mut self.change));
        if 12 * self.change.iter().filter(|&&value| value != 0.0).count() < n * n {
            self.work.fill(0.0);
            for (out, weights) in zip(self.work.chunks_exact_mut(n), self.change.chunks_exact(n)) {
                let terms = zip(weights, self.estimate.chunks_exact(n)).filter(|term| *term.0 != 0.0);
                terms.for_each(|(&weight, column)| axpy(weight, column, out));
            }
        } else {
            symmetric::product(&mut self.work, &self.estimate, &self.change, n, self.threads);
        }
        symmetric::product(&mut self.predicted, &self.work, &self.inverse, n, self.threads);
        symmetric::symmetrise(&mut self.predicted, n);
        zip(&mut self.predicted, &self.force).for_each(|(out, w)| *out = w - 2.0 * *out);
        -dot(&self.force, &self.change)
    }

    /// The longest step up to `limit` that leaves a share of `A + pI`, to first order.
    pub fn longest_step(&mut self, limit: f64) -> f64 {
        longest_step(&mut self.lanczos, &self.shifted_root, &self.change, &mut self.work, limit)
    }

    /// Factors `A + pI` at `step` along the direction, which fails outside the term's domain.
    pub fn try_step(&mut self, direction: &[f64], step: f64) -> Result<(), Breakdown> {
        zip(&mut self.trial, zip(&self.shifted, &self.change)).for_each(|(out, (s, d))| *out = s + step * d);
        for ((i, j), q) in self.data.bilinear.iter() {
            self.data.add(step * step * direction[i as usize] * direction[j as usize], q, &mut self.trial);
        }
        self.shifted_root.copy_from_slice(&self.trial);
        symmetric::cholesky(&mut self.shifted_root, self.data.order, self.threads)
    }

    /// The term's value at the step that was just tried. [`Self::inverse`] is then that of the trial point.
    pub fn trial_value(&mut self) -> f64 {
        symmetric::invert(&mut self.inverse, &self.shifted_root, self.data.order, self.threads);
        self.value()
    }

    /// Takes the step that was last tried, and moves the estimate towards the prediction. Returns how far.
    pub fn advance(&mut self) -> f64 {
        std::mem::swap(&mut self.shifted, &mut self.trial);
        zip(&mut self.change, zip(&self.predicted, &self.estimate))
            .for_each(|(out, (to, from))| *out = to - from);
        let (n, root) = (self.data.order, &mut self.estimate_root);
        let longest = longest_step(&mut self.lanczos, root, &self.change, &mut self.work, 1.0);
        for step in [longest, 0.7 * longest, 0.3 * longest] {
            root.copy_from_slice(&self.estimate);
            axpy(step, &self.change, root);
            if symmetric::cholesky(root, n, self.threads).is_ok() {
                axpy(step, &self.change, &mut self.estimate);
                return step;
            }
        }
        self.reset_estimate();
        0.0
    }

    /// Moves the multiplier to the estimate, keeping the share `kept` of it, and lifts it by `lift`.
    pub fn update_multiplier(&mut self, kept: f64, lift: f64) -> Result<(), Breakdown> {
        zip(&mut self.multiplier, &self.estimate).for_each(|(u, to)| *u = kept * *u + (1.0 - kept) * to);
        shift_diagonal(&mut self.multiplier, self.data.order, lift);
        self.settle_multiplier()
    }

    pub fn multiplier_trace(&self) -> f64 {
        self.multiplier.iter().step_by(self.data.order + 1).sum()
    }
}

/// The longest step up to `limit` along `change` that uses at most [`STEP_SHARE`] of `root·rootᵀ`.
fn longest_step(lanczos: &mut Lanczos, root: &[f64], change: &[f64], work: &mut [f64], limit: f64) -> f64 {
    let smallest = lanczos.smallest(0.03, STEP_SHARE / limit, |v, out| {
        let vector = &mut work[..v.len()];
        vector.copy_from_slice(v);
        symmetric::solve_lower_transposed(root, vector);
        symmetric::multiply(change, vector, out);
        symmetric::solve_lower(root, out);
    });
    if -smallest * limit > STEP_SHARE { STEP_SHARE / -smallest } else { limit }
}

/// Factors `matrix` into `root`, after the least shift that undoes what rounding or a warm start did to it.
fn make_definite(
    matrix: &mut [f64],
    root: &mut [f64],
    order: usize,
    threads: Threads,
) -> Result<(), Breakdown> {
    let size = max_norm(matrix).max(1e-100);
    for shift in [0.0, 1e-15, 1e-13, 1e-10, 1e-7, 1e-3, 1.0, order as f64] {
        shift_diagonal(matrix, order, shift * size);
        root.copy_from_slice(matrix);
        if symmetric::cholesky(root, order, threads).is_ok() {
            return Ok(());
        }
    }
    Err(Breakdown)
}
