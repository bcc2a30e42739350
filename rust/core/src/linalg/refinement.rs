//! Iterative refinement, for any factored matrix.

use super::vector::axpy;

/// When iterative refinement ends: at an error of `tolerance`, after `steps`, or once it stops paying.
#[derive(Clone, Copy, Debug)]
pub struct Refinement {
    pub tolerance: f64,
    pub steps: usize,
}

/// The error of a solution before and after refinement.
#[derive(Clone, Copy, Debug)]
pub struct Errors {
    pub unrefined: f64,
    pub refined: f64,
}

/// The vectors that refinement works in.
pub(super) struct Refiner {
    residual: Vec<f64>,
    trial: Vec<f64>,
}

impl Refiner {
    pub fn new(order: usize) -> Self {
        Self { residual: vec![0.0; order], trial: vec![0.0; order] }
    }

    /// Improves `x`, and never makes it worse. `measure(matrix, x, out)` writes the residual of `x` and returns its
    /// error; `substitute(matrix, rhs, out)` solves with the factors.
    pub fn refine<M>(
        &mut self,
        matrix: &mut M,
        x: &mut [f64],
        refinement: Refinement,
        measure: impl Fn(&M, &[f64], &mut [f64]) -> f64,
        substitute: impl Fn(&mut M, &[f64], &mut [f64]),
    ) -> Errors {
        let unrefined = measure(matrix, x, &mut self.residual);
        let mut error = unrefined;
        for _ in 0..refinement.steps {
            if error <= refinement.tolerance || !error.is_finite() {
                break;
            }
            substitute(matrix, &self.residual, &mut self.trial);
            axpy(1.0, x, &mut self.trial);
            let (before, after) = (error, measure(matrix, &self.trial, &mut self.residual));
            if after < before {
                x.copy_from_slice(&self.trial);
                error = after;
            }
            if !(after < 0.3 * before) {
                break;
            }
        }
        Errors { unrefined, refined: error }
    }
}
