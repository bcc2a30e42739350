//! The trust-region subproblem of the cover, solved in the eigenvectors of its Hessian.

use std::iter::zip;

use crate::Threads;
use crate::linalg::vector::norm;
use crate::linalg::{Breakdown, Mat, MatMut, MatRef, dense};

/// `m(d) = −rᵀd + ½dᵀHd`, with lengths `‖d‖² = dᵀNd`.
pub struct Region {
    /// Columns `b` with `bᵀNb = 1` that diagonalise `H`.
    basis: Mat<f64>,
    curvatures: Vec<f64>,
    /// `r` in the basis.
    slopes: Vec<f64>,
}

/// A step in the basis of a [`Region`].
pub struct Move {
    coordinates: Vec<f64>,
    pub length: f64,
    /// The decrease that the model expects.
    pub gain: f64,
}

impl Region {
    /// `metric` is read in its lower triangle, and may be singular up to rounding.
    pub fn new(
        mut hessian: Mat<f64>,
        metric: Mat<f64>,
        r: &[f64],
        threads: Threads,
    ) -> Result<Self, Breakdown> {
        let order = r.len();
        let factor = [0.0, 1e-10, 1e-6, 1e-2, 1e2]
            .into_iter()
            .find_map(|shift| {
                let mut factor = metric.clone();
                (0..order).for_each(|i| factor[(i, i)] = (1.0 + shift) * factor[(i, i)].abs());
                dense::cholesky(factor.as_mut(), threads).ok().map(|()| factor)
            })
            .ok_or(Breakdown)?;
        dense::mirror_lower(hessian.as_mut());
        dense::solve_lower(factor.as_ref(), hessian.as_mut(), threads);
        dense::solve_lower(factor.as_ref(), hessian.as_mut().transpose_mut(), threads);
        let (mut basis, mut curvatures) = (metric, vec![0.0; order]);
        if order > 0 {
            dense::eigen(hessian.as_ref(), &mut curvatures, Some(basis.as_mut()), threads)?;
        }
        dense::solve_lower_transposed(factor.as_ref(), basis.as_mut(), threads);
        let slopes = (0..order).map(|j| (0..order).map(|i| basis[(i, j)] * r[i]).sum()).collect();
        Ok(Self { basis, curvatures, slopes })
    }

    /// The minimiser of the model within `radius` (Moré and Sorensen, SIAM J. Sci. Stat. Comput. 4, 1983).
    pub fn best_move(&self, radius: f64) -> Move {
        let lowest = self.curvatures.first().map_or(0.0, |curvature| curvature.min(0.0));
        let shifted = |shift: f64| self.curvatures.iter().map(move |curvature| curvature - lowest + shift);
        let at = |shift: f64| zip(&self.slopes, shifted(shift)).map(|(r, h)| r / h).collect::<Vec<f64>>();
        // Newton's method on 1/‖d(shift)‖ = 1/radius rises to the root from any point below it.
        let mut shift =
            zip(&self.slopes, shifted(0.0)).map(|(r, h)| r.abs() / radius - h).fold(1e-30, f64::max);
        let mut coordinates = at(shift);
        for _ in 0..30 {
            let length = norm(&coordinates);
            if length <= 1.01 * radius {
                break;
            }
            let slope: f64 = zip(&coordinates, shifted(shift)).map(|(d, h)| d * d / h).sum();
            shift += (length / radius - 1.0) * length * length / slope;
            coordinates = at(shift);
        }
        if lowest < 0.0 {
            // What is left of the radius goes along the negative curvature, which leaves a saddle point.
            let left = radius * radius - norm(&coordinates[1..]).powi(2);
            coordinates[0] = left.max(coordinates[0].powi(2)).sqrt().copysign(coordinates[0]);
        }
        let terms = zip(&coordinates, zip(&self.slopes, &self.curvatures));
        let gain = terms.map(|(d, (r, h))| d * (r - 0.5 * h * d)).sum();
        Move { length: norm(&coordinates), coordinates, gain }
    }

    /// The change of the cover that `step` stands for.
    pub fn write(&self, step: &Move, out: &mut [f64]) {
        let order = out.len();
        let out = MatMut::from_column_major_slice_mut(out, order, 1);
        let coordinates = MatRef::from_column_major_slice(&step.coordinates, order, 1);
        dense::product(out, false, 1.0, self.basis.as_ref(), coordinates, Threads::ONE);
    }
}
