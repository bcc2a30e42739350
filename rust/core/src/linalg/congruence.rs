//! Equilibration of a matrix inequality by a diagonal congruence, which keeps its meaning.

use std::iter::zip;

use super::vector::larger;
use crate::model::{Entry, MatrixInequality};

impl MatrixInequality {
    /// The entries of `A₀`, of all `Aᵢ` and of all `Qᵢⱼ`.
    pub fn all_entries(&self) -> impl Iterator<Item = &Entry> {
        self.constant.iter().chain(self.linear.entries()).chain(self.bilinear.entries())
    }

    /// Powers of two `d` for which each row of `diag(d)·A·diag(d)` has a largest entry of about 1, over all
    /// matrices of the block (Knight, Ruiz and Uçar, SIAM J. Matrix Anal. Appl. 35 (2014), 931–955).
    pub fn balance(&self) -> Vec<f64> {
        const PASSES: usize = 10;
        let (mut scales, mut sizes) = (vec![1.0; self.order], vec![0.0f64; self.order]);
        for _ in 0..PASSES {
            sizes.fill(0.0);
            self.all_entries().for_each(|entry| {
                let (i, j) = (entry.row as usize, entry.column as usize);
                let size = entry.value.abs() * scales[i] * scales[j];
                if size > sizes[i].min(sizes[j]) {
                    (sizes[i], sizes[j]) = (larger(sizes[i], size), larger(sizes[j], size));
                }
            });
            let mut settled = true;
            for (scale, size) in zip(&mut scales, &sizes).filter(|(_, size)| size.is_normal()) {
                let exponent = (-0.5 * size.log2()).round();
                *scale = (*scale * exponent.exp2()).clamp(1e-60, 1e60);
                settled &= exponent.abs() <= 1.0;
            }
            if settled {
                break;
            }
        }
        scales
    }
}
