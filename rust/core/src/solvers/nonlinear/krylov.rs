//! Refinement of a KKT solution by conjugate residuals.
//!
//! The factors belong to a regularised matrix. Plain refinement stalls on each eigenvalue that is smaller than the
//! regularisation, as the slow modes of a long control horizon are; a Krylov method spends about one step on it.

use crate::linalg::kkt::{Kkt, System};
use crate::linalg::vector::{axpy, dot, max_norm, norm};

const MOST_STEPS: usize = 12;

/// Solves `K·x = rhs` by GCR (Eisenstat, Elman and Schultz, 1983), and returns `x` and `rhs − K·x`.
pub fn solve(kkt: &mut Kkt, system: System, rhs: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let n = system.p.nrows();
    // Large multipliers inflate the upper block, which must not drown the errors in the constraints.
    let weight = (max_norm(&rhs[..n]) / max_norm(&rhs[n..]).max(1.0)).max(1.0);
    let weighted = |mut vector: Vec<f64>, weight: f64| {
        vector[n..].iter_mut().for_each(|entry| *entry *= weight);
        vector
    };
    let zeros = || vec![0.0; rhs.len()];
    let residual_of = |rhs: &[f64], x: &[f64]| {
        let mut residual = zeros();
        system.residual(rhs, x, &mut residual);
        weighted(residual, weight)
    };
    let mut x = zeros();
    kkt.substitute(rhs, &mut x);
    let (mut residual, goal) = (residual_of(rhs, &x), 1e-13 * max_norm(rhs));
    // Directions, each with its image under −K. The images are orthonormal.
    let mut basis: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
    let mut idle_steps = 0;
    while basis.len() < MOST_STEPS && idle_steps < 2 && max_norm(&residual) > goal {
        let mut direction = zeros();
        kkt.substitute(&weighted(residual.clone(), weight.recip()), &mut direction);
        let mut image = residual_of(&zeros(), &direction);
        for (old_direction, old_image) in &basis {
            let overlap = dot(&image, old_image);
            axpy(-overlap, old_direction, &mut direction);
            axpy(-overlap, old_image, &mut image);
        }
        let factor = norm(&image).recip();
        direction.iter_mut().chain(&mut image).for_each(|entry| *entry *= factor);
        let mut better = x.clone();
        axpy(-dot(&residual, &image), &direction, &mut better);
        let left = residual_of(rhs, &better);
        let ratio = norm(&left) / norm(&residual);
        if !(ratio < 0.99) {
            break;
        }
        idle_steps += usize::from(ratio > 0.7);
        (x, residual) = (better, left);
        basis.push((direction, image));
    }
    (x, weighted(residual, weight.recip()))
}
