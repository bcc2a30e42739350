//! Eliminating the convex variables from the Newton system, which leaves a model of the cover alone.

use std::iter::zip;

use super::super::block::{Pair, Part};
use super::super::region::Region;
use super::{Newton, Weights, leading};
use crate::linalg::vector::{axpy, dot};
use crate::linalg::{Breakdown, Mat, dense, symmetric};

impl Newton<'_> {
    /// The quadratic model of the cover with the convex variables eliminated, at a feasible, factored point.
    ///
    /// Its metric is the same Schur complement without the second derivatives `E`, plus `EᵀM⁻¹E`. Both are
    /// unchanged by a linear change of either group of variables, and by a congruence of a block.
    pub fn reduce(&mut self, weights: &Weights) -> Result<Region, Breakdown> {
        let (n, convex, threads) = (self.form.nvar(), self.form.first_cover, self.threads);
        let size = n - convex;
        let mut rhs = self.rhs.clone();
        let (mut twist, mut hessian) = (Mat::zeros(convex, size), Mat::<f64>::zeros(size, size));
        let mut add_second = |i: usize, j: usize, value: f64| match i.checked_sub(convex) {
            Some(i) => hessian[(j - convex, i)] += value,
            None => twist[(i, j - convex)] += value,
        };
        for (block, (_, range)) in zip(&mut self.derivatives, self.form.cones()) {
            let (w, z) = (&self.w[range.clone()], &self.at.z[range]);
            block.update(Part::Cover, &self.at.x);
            block.add_adjoint(Part::Cover, w, &mut rhs);
            let inequality = &block.block.inequality;
            for ((i, j), q) in inequality.bilinear.iter() {
                add_second(i as usize, j as usize, inequality.inner(q, z) * if i == j { -2.0 } else { -1.0 });
            }
        }
        if !self.form.is_convex {
            self.form.curvature().for_each(|(i, j, value)| add_second(i, j, value / weights.mu));
        }

        // With U = L⁻¹·M_yk, V = L⁻¹·E_yk and G = M_kk − UᵀU, the Hessian is G + E_kk − UᵀV − Vᵀ(U + V).
        let mut metric = self.eliminate_convex_part(weights)?;
        dense::solve_lower(leading(&self.matrix, convex), twist.as_mut(), threads);
        let add_product = |out: &mut Mat<f64>, weight: f64, a: &Mat<f64>, b: &Mat<f64>| {
            dense::product(out.as_mut(), true, weight, a.transpose(), b.as_ref(), threads);
        };
        (0..size).for_each(|j| axpy(1.0, metric.col_as_slice(j), hessian.col_as_slice_mut(j)));
        add_product(&mut metric, 1.0, &twist, &twist);
        add_product(&mut hessian, -1.0, &self.coupling, &twist);
        (0..size).for_each(|j| axpy(1.0, twist.col_as_slice(j), self.coupling.col_as_slice_mut(j)));
        add_product(&mut hessian, -1.0, &twist, &self.coupling);
        let (eliminated, cover) = rhs.split_at_mut(convex);
        (0..size).for_each(|j| cover[j] -= dot(self.coupling.col_as_slice(j), eliminated));
        Region::new(hessian, metric, cover, threads)
    }

    /// Sets `coupling` to `U = L⁻¹·M_yk`, and returns the lower triangle of `M_kk − UᵀU`.
    fn eliminate_convex_part(&mut self, weights: &Weights) -> Result<Mat<f64>, Breakdown> {
        let (n, convex, threads) = (self.form.nvar(), self.form.first_cover, self.threads);
        let size = n - convex;
        (0..n).for_each(|j| self.matrix.column(j)[convex..].fill(0.0));
        if self.is_orthogonal {
            self.orthogonalise(Part::Cover, weights)?;
        } else {
            for (block, (_, range)) in zip(&self.derivatives, self.form.cones()) {
                let pair = Pair { w: &self.w[range.clone()], z: &self.at.z[range], threads };
                block.add_cover_rows(pair, &mut self.matrix, &mut self.scratch);
            }
            for (i, j, value) in self.form.curvature().filter(|&(_, j, _)| self.form.is_convex && j >= convex)
            {
                self.matrix.add(i, j, value / weights.mu);
            }
        }
        let whole = symmetric::view(&self.matrix.values, n);
        self.coupling.copy_from(whole.submatrix(convex, 0, size, convex).transpose());
        let corner = whole.submatrix(convex, convex, size, size);
        let mut complement = corner.to_owned();
        if self.is_orthogonal {
            dense::product(complement.as_mut(), false, 1.0, corner, corner.transpose(), threads);
        } else {
            (0..size)
                .for_each(|j| complement[(j, j)] = (1.0 + 1e-15) * corner[(j, j)] + weights.pull[convex + j]);
            dense::solve_lower(leading(&self.matrix, convex), self.coupling.as_mut(), threads);
            dense::product(
                complement.as_mut(),
                true,
                -1.0,
                self.coupling.transpose(),
                self.coupling.as_ref(),
                threads,
            );
        }
        Ok(complement)
    }
}
