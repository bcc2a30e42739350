//! The penalty term of a matrix inequality.
//!
//! `A(x) ⪰ 0` adds `⟨U, p²Z − pI⟩`, with `Z = (A + pI)⁻¹`. Its force is `W = p²·Z·U·Z`, its gradient
//! `−⟨W, ∂ᵢA⟩`, and its Hessian `2⟨W, ∂ᵢA·Z·∂ⱼA⟩ − ⟨W, ∂ᵢⱼA⟩` (Kočvara and Stingl's PENNON). The Newton matrix
//! has an estimate `Λ ≻ 0` in the place of `W`, which makes the step primal-dual.

use std::iter::zip;

use super::bilinear::Derivatives;
use crate::linalg::Breakdown;
use crate::linalg::dense::{self, Shape};
use crate::linalg::symmetric::{self, shift_diagonal, view, view_mut};
use crate::linalg::vector::{axpy, dot, max_norm};
use crate::model::{MatrixInequality, MatrixList};
use crate::{Threads, tune};

/// How many matrices of its order a [`Block`] holds.
pub const MATRICES_PER_BLOCK: f64 = 10.0;

pub struct Block<'a> {
    pub data: &'a MatrixInequality,
    /// For a bilinear block, `∂A/∂xᵢ` and its latest value.
    derivatives: Option<(Derivatives, MatrixList<u32>)>,
    threads: Threads,
    penalty: f64,
    /// `A + pI`. It follows the steps instead of being recomputed, as a side's slack does.
    shifted: Vec<f64>,
    /// `Z`.
    pub inverse: Vec<f64>,
    /// `U`, and its Cholesky factor.
    pub multiplier: Vec<f64>,
    root: Vec<f64>,
    /// `W`.
    pub force: Vec<f64>,
    /// Newton's estimate of the force at the minimum, which may be indefinite.
    pub predicted: Vec<f64>,
    /// `Λ`.
    pub estimate: Vec<f64>,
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
            inverse: zeros(),
            multiplier: zeros(),
            root: zeros(),
            force: zeros(),
            predicted: zeros(),
            estimate: zeros(),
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

    /// The same at the current point.
    pub fn violation(&mut self) -> f64 {
        (self.penalty - symmetric::smallest_eigenvalue(&self.shifted, self.data.order, self.threads)).max(0.0)
    }

    /// Evaluates the block at `x`. It fails unless `penalty` exceeds the violation.
    pub fn place(&mut self, x: &[f64], penalty: f64) -> Result<(), Breakdown> {
        self.penalty = penalty;
        self.data.evaluate(x, &mut self.shifted);
        shift_diagonal(&mut self.shifted, self.data.order, penalty);
        self.work.copy_from_slice(&self.shifted);
        symmetric::cholesky(&mut self.work, self.data.order, self.threads)?;
        symmetric::invert(&mut self.inverse, &self.work, self.data.order, self.threads);
        Ok(())
    }

    /// Factors the multiplier, after a shift if rounding or a warm start has left it indefinite.
    pub fn settle_multiplier(&mut self) -> Result<(), Breakdown> {
        let size = max_norm(&self.multiplier).max(1e-100);
        for shift in [1e-14, 1e-11, 1e-7, 1e-3, 1.0, self.data.order as f64] {
            shift_diagonal(&mut self.multiplier, self.data.order, shift * size);
            self.root.copy_from_slice(&self.multiplier);
            if symmetric::cholesky(&mut self.root, self.data.order, self.threads).is_ok() {
                return Ok(());
            }
        }
        Err(Breakdown)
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

    /// Factors `A + pI` at `step` along the direction, which fails outside the term's domain.
    pub fn try_step(&mut self, direction: &[f64], step: f64) -> Result<(), Breakdown> {
        zip(&mut self.trial, zip(&self.shifted, &self.change)).for_each(|(out, (s, d))| *out = s + step * d);
        for ((i, j), q) in self.data.bilinear.iter() {
            self.data.add(step * step * direction[i as usize] * direction[j as usize], q, &mut self.trial);
        }
        self.work.copy_from_slice(&self.trial);
        symmetric::cholesky(&mut self.work, self.data.order, self.threads)
    }

    /// The term's value at the step that was just tried. [`Self::inverse`] is then that of the trial point.
    pub fn trial_value(&mut self) -> f64 {
        symmetric::invert(&mut self.inverse, &self.work, self.data.order, self.threads);
        self.value()
    }

    /// Takes the step that was last tried, and moves the estimate as far towards the prediction as it can go.
    pub fn advance(&mut self) {
        std::mem::swap(&mut self.shifted, &mut self.trial);
        zip(&mut self.change, zip(&self.predicted, &self.estimate))
            .for_each(|(out, (to, from))| *out = to - from);
        let mut step = 1.0;
        while step > 0.01 {
            self.work.copy_from_slice(&self.estimate);
            axpy(step / tune!("TAUD", 0.95), &self.change, &mut self.work);
            if symmetric::cholesky(&mut self.work, self.data.order, self.threads).is_ok() {
                return axpy(step, &self.change, &mut self.estimate);
            }
            step *= tune!("DBACK", 0.75);
        }
        self.reset_estimate();
    }

    /// Moves the multiplier to the estimate, keeping the share `kept` of it.
    pub fn update_multiplier(&mut self, kept: f64) -> Result<(), Breakdown> {
        zip(&mut self.multiplier, &self.estimate).for_each(|(u, to)| *u = kept * *u + (1.0 - kept) * to);
        self.settle_multiplier()
    }
}
