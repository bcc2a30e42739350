//! The Newton system of the augmented Lagrangian, with the shifts that make it solvable.

use std::iter::zip;
use std::sync::Arc;

use super::bilinear::Curvature;
use super::matrix::Block;
use crate::Result;
use crate::linalg::Breakdown;
use crate::linalg::kkt::{Refinement, Regularisation, Signs};
use crate::linalg::schur::{Newton, Pattern};
use crate::linalg::vector::{dot, max_norm};
use crate::model::MatrixInequality;
use crate::run::{Problem, Run};

/// A row without curvature gets this `bottom`.
const SLACKEST: f64 = 1e40;

/// ```text
/// ⎡ H + M + diag(top)   Bᵀ            ⎤
/// ⎣ B                   −diag(bottom) ⎦
/// ```
///
/// A bound's curvature is in `top`, and the reciprocal of a row's is in `bottom`.
pub struct System<'a> {
    problem: &'a Problem,
    newton: Newton,
    curvature: Curvature,
    convex: bool,
    /// `top` and then `bottom`, without shifts.
    pub diagonal: Vec<f64>,
    shifted: Vec<f64>,
    pub rhs: Vec<f64>,
    pub solution: Vec<f64>,
    work: Vec<f64>,
    /// What the last factorisation added to `top`, against rounding if the problem is convex, and else
    /// against negative curvature.
    pub shift: f64,
}

impl<'a> System<'a> {
    pub fn new(problem: &'a Problem, blocks: &mut [Block], convex: bool, run: &Run) -> Result<Self> {
        let (order, ones) = (problem.nvar() + problem.nrows(), vec![1.0; problem.nvar()]);
        let linearised = zip(blocks, &problem.blocks).map(|(block, data)| match block.differentiate(&ones) {
            Some(linear) => {
                Arc::new(MatrixInequality { order: data.order, linear: linear.clone(), ..Default::default() })
            }
            None => data.clone(),
        });
        let blocks: Vec<_> = linearised.collect();
        let equalities: Vec<_> = (0..problem.nrows()).filter(|&i| problem.rows.is_equality(i)).collect();
        let curvature = Curvature::new(problem);
        let pattern =
            Pattern { h: curvature.matrix(), b: &problem.b, equalities: &equalities, blocks: &blocks };
        let mut newton =
            Newton::new(pattern, if convex { Signs::QuasiDefinite } else { Signs::Unknown }, run)?;
        if blocks.is_empty() {
            newton.assemble(&problem.h, 0.0, &|_| (&[], &[]), run)?;
        }
        let zeros = || vec![0.0; order];
        Ok(Self {
            problem,
            newton,
            curvature,
            convex,
            diagonal: zeros(),
            shifted: zeros(),
            rhs: zeros(),
            solution: zeros(),
            work: zeros(),
            shift: 0.0,
        })
    }

    /// Forms `H + M` at `x`. Without blocks it never changes.
    pub fn assemble(&mut self, x: &[f64], blocks: &mut [Block], run: &Run) -> Result<()> {
        if blocks.is_empty() {
            return Ok(());
        }
        for (k, block) in blocks.iter_mut().enumerate() {
            if let Some(derivatives) = block.differentiate(x) {
                self.newton.set_derivatives(k, derivatives);
            }
        }
        let blocks = &*blocks;
        self.curvature.update(self.problem, |k| &blocks[k].estimate);
        self.newton.assemble(
            self.curvature.matrix(),
            2.0,
            &|k| (&blocks[k].estimate, &blocks[k].inverse),
            run,
        )
    }

    /// Sets the diagonal from the curvatures of the bounds and rows, and the proximal weight.
    pub fn set_curvatures(&mut self, curvatures: &[f64], proximal: f64) {
        let n = self.problem.nvar();
        for (k, (out, curvature)) in zip(&mut self.diagonal, curvatures).enumerate() {
            *out = if k < n { curvature + proximal } else { curvature.recip().min(SLACKEST) };
        }
    }

    /// The largest entry of the part of the matrix that may be indefinite.
    pub fn curvature_size(&self) -> f64 {
        max_norm(self.curvature.matrix().values())
    }

    /// `dᵀ(H + M)d`.
    pub fn curvature_along(&mut self, direction: &[f64]) -> f64 {
        let product = &mut self.work[..direction.len()];
        self.newton.multiply(direction, product);
        dot(direction, product)
    }

    /// `dᵀ·diag(shifts)·d`, for the shifts of the last factorisation.
    pub fn shift_along(&self, direction: &[f64]) -> f64 {
        direction.iter().enumerate().map(|(j, d)| self.shift_of(j) * d * d).sum()
    }

    fn shift_of(&self, j: usize) -> f64 {
        // A Schur complement's rounding errors are in proportion to its diagonal.
        let relative = self.convex && !self.problem.blocks.is_empty();
        self.shift * if relative { 1e-4 * self.newton.diagonal()[j] + 1e-12 } else { 1.0 }
    }

    /// Factors with a shift of `top`, and with `softening` added to `bottom` for the factors only.
    /// For a nonconvex problem it fails unless the shift outweighs all negative curvature.
    pub fn factor(&mut self, shift: f64, softening: f64) -> std::result::Result<(), Breakdown> {
        self.shift = shift;
        self.shifted.copy_from_slice(&self.diagonal);
        (0..self.problem.nvar()).for_each(|j| self.shifted[j] += self.shift_of(j));
        self.newton.factor(&self.problem.b, &self.shifted, Regularisation { top: 0.0, bottom: softening })
    }

    /// Solves for [`Self::rhs`], and returns the relative residual.
    fn substitute(&mut self, tolerance: f64) -> f64 {
        let refinement = Refinement { tolerance, steps: 5 };
        self.newton.solve(&self.problem.b, &self.shifted, &self.rhs, &mut self.solution, refinement)
    }

    /// Factors and solves, with about the least shift under which that succeeds.
    pub fn solve(&mut self) -> std::result::Result<(), Breakdown> {
        let least = if self.convex { 1e-11 } else { 1e-8 * self.curvature_size().max(1e-8) };
        let (mut shift, resumed) = (0.0, least.max(self.shift / 4.0));
        if self.convex && self.shift > 10.0 * least {
            shift = self.shift / 10.0;
        }
        while shift < 1e12 * least.max(1.0) {
            if self.factor(shift, 0.0).is_ok() && self.substitute(1e-13) <= self.allowed_error() {
                return Ok(());
            }
            shift = resumed.max(shift * if self.convex { 10.0 } else { 4.0 });
        }
        Err(Breakdown)
    }

    /// Slacks follow the steps, so an error in a row would part them from `x`. With blocks the matrix itself
    /// is inexact, and the line search judges the direction.
    fn allowed_error(&self) -> f64 {
        if !self.problem.blocks.is_empty() {
            return 1e3;
        }
        let rounding = 1e-15 * max_norm(&self.solution) / max_norm(&self.rhs);
        (1e-10 + rounding + self.shift).min(1e-3)
    }

    /// Turns `vector` towards the eigenvector of the least eigenvalue by inverse iteration with the last
    /// factors, and leaves its largest entry at 1.
    pub fn inverse_iteration(&mut self, vector: &mut [f64], steps: usize) {
        self.rhs.fill(0.0);
        for _ in 0..steps {
            self.rhs[..vector.len()].copy_from_slice(vector);
            self.substitute(1e-14);
            let size = max_norm(&self.solution[..vector.len()]).max(f64::MIN_POSITIVE);
            zip(&mut *vector, &self.solution).for_each(|(out, value)| *out = value / size);
        }
    }
}
