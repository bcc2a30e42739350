//! Primal-dual Newton steps on the barrier function, in the convex variables alone or together with the cover.
//!
//! With slacks `S`, `W = S⁻¹`, residuals `R = A(x) − S` and multipliers `μZ`, the HKM direction is
//!
//! `(∇²f/μ + diag w + M − ⟨Z, ∂²A⟩)·dx = −∇f/μ − w∘(x − anchor) + ⟨∂A, W − Z·R·W⟩`,
//! `dS = R + ∂A·dx`, `dZ = W − Z − Z·dS·W` (symmetrised).

use std::iter::zip;

use super::block::{Derivatives, Lower, Pair, Part, carve};
use super::landscape::Form;
use super::orthogonal::Orthogonal;
use super::region::Region;
use crate::Threads;
use crate::linalg::vector::{axpy, dot};
use crate::linalg::{Breakdown, Mat, MatMut, MatRef, dense, symmetric};

/// A step goes at most this share of the way to a cone's boundary.
const TO_BOUNDARY: f64 = 0.9;
/// A step that is too long shrinks by this factor.
const BACKTRACK: f64 = 0.7;

/// A Cholesky pivot that is a smaller share of its diagonal entry has too few digits left.
const LEAST_PIVOT: f64 = 1e-11;

/// The terms of the barrier function beside the cones.
pub struct Weights {
    pub mu: f64,
    pub anchor: Vec<f64>,
    pub pull: Vec<f64>,
}

impl Weights {
    /// `‖x − anchor‖²_w`.
    pub fn stretch(&self, x: &[f64]) -> f64 {
        zip(&self.pull, zip(x, &self.anchor)).map(|(pull, (x, anchor))| pull * (x - anchor).powi(2)).sum()
    }
}

/// A point, or a direction. The blocks' matrices lie one after another.
#[derive(Clone)]
pub struct Iterate {
    pub x: Vec<f64>,
    pub s: Vec<f64>,
    pub z: Vec<f64>,
}

/// An iterate with its Newton system.
pub struct Newton<'a> {
    form: &'a Form,
    pub at: Iterate,
    /// `−Σ log det S` if `S = A(x)`, and `None` while the slacks are variables of their own.
    barrier: Option<f64>,
    /// The squared Newton decrement of the convex variables.
    pub decrement: f64,
    /// `‖I − ZS‖²`.
    pub imbalance: f64,
    pub step: Iterate,
    pub threads: Threads,
    derivatives: Vec<Derivatives<'a>>,
    /// The slacks are `A(x)` less this.
    pub margin: Vec<f64>,
    w: Vec<f64>,
    residual: Vec<f64>,
    /// Holds the Cholesky factor `L` of the convex part.
    matrix: Lower,
    /// The right-hand side, with `L⁻¹` applied to its convex part.
    rhs: Vec<f64>,
    /// `L⁻¹` times the Hessian's block between the convex variables and the cover.
    coupling: Mat<f64>,
    /// The relative shift of the diagonal that the last factorisation needed.
    shift: f64,
    orthogonal: Orthogonal,
    /// Whether the factor came from `orthogonal`.
    is_orthogonal: bool,
    /// About how many operations the factorisations have taken.
    pub flops: f64,
    scratch: Vec<f64>,
}

impl<'a> Newton<'a> {
    pub fn new(form: &'a Form, threads: Threads) -> Self {
        let (n, cones) = (form.nvar(), form.cones().last().map_or(0, |(_, range)| range.end));
        let at = Iterate { x: vec![0.0; n], s: vec![0.0; cones], z: vec![0.0; cones] };
        Self {
            form,
            step: at.clone(),
            at,
            barrier: None,
            decrement: 0.0,
            imbalance: 0.0,
            threads,
            derivatives: form.blocks.iter().map(Derivatives::new).collect(),
            margin: vec![0.0; cones],
            w: vec![0.0; cones],
            residual: vec![0.0; cones],
            matrix: Lower { order: n, values: vec![0.0; n * n] },
            rhs: vec![0.0; n],
            coupling: Mat::zeros(form.first_cover, n - form.first_cover),
            shift: 0.0,
            orthogonal: Orthogonal::default(),
            is_orthogonal: false,
            flops: 0.0,
            scratch: Vec::new(),
        }
    }

    /// The barrier function, which is infinite at a point that is not known to be feasible.
    pub fn value(&self, weights: &Weights) -> f64 {
        let x = &self.at.x;
        self.barrier.map_or(f64::INFINITY, |barrier| {
            self.form.objective(x) / weights.mu + barrier + 0.5 * weights.stretch(x)
        })
    }

    /// Takes in a new cover in `at.x`, and says whether the point is strictly feasible.
    pub fn cover_moved(&mut self) -> bool {
        self.derivatives.iter_mut().for_each(|block| block.update(Part::Convex, &self.at.x));
        self.adopt_slacks()
    }

    /// Sets `S = A(x)` if that is positive definite, and else leaves `A(x)` in `residual`.
    fn adopt_slacks(&mut self) -> bool {
        for (block, (_, range)) in zip(&self.derivatives, self.form.cones()) {
            block.evaluate(&self.at.x, &mut self.residual[range]);
        }
        axpy(-1.0, &self.margin, &mut self.residual);
        let mut logarithms = self.form.cones().map(|(order, range)| {
            let [factor] = carve(&mut self.scratch, [range.len()]);
            factor.copy_from_slice(&self.residual[range]);
            symmetric::cholesky(factor, order, self.threads).ok()?;
            Some(-2.0 * factor.iter().step_by(order + 1).map(|pivot| pivot.ln()).sum::<f64>())
        });
        self.barrier = logarithms.try_fold(0.0, |sum, logarithm| Some(sum + logarithm?));
        if self.barrier.is_some() {
            self.at.s.copy_from_slice(&self.residual);
        }
        self.barrier.is_some()
    }

    fn invert_slacks(&mut self) -> Result<(), Breakdown> {
        for (order, range) in self.form.cones() {
            let [factor] = carve(&mut self.scratch, [range.len()]);
            factor.copy_from_slice(&self.at.s[range.clone()]);
            symmetric::cholesky(factor, order, self.threads)?;
            symmetric::invert(&mut self.w[range], factor, order, self.threads);
        }
        Ok(())
    }

    /// Sets `Z = S⁻¹`, which makes the next step the primal Newton step.
    pub fn reset_multipliers(&mut self) -> Result<(), Breakdown> {
        self.invert_slacks()?;
        self.at.z.copy_from_slice(&self.w);
        Ok(())
    }

    /// Factors the system of the convex variables, and measures how far they are from their centre.
    pub fn factor(&mut self, weights: &Weights) -> Result<(), Breakdown> {
        self.invert_slacks()?;
        self.factor_convex_part(weights)?;

        self.form.gradient(&self.at.x, &mut self.rhs);
        for i in 0..self.rhs.len() {
            self.rhs[i] = -self.rhs[i] / weights.mu - weights.pull[i] * (self.at.x[i] - weights.anchor[i]);
        }
        self.imbalance = 0.0;
        for (block, (order, range)) in zip(&self.derivatives, self.form.cones()) {
            let (s, z, w) = (&self.at.s[range.clone()], &self.at.z[range.clone()], &self.w[range.clone()]);
            let [first, target] = carve(&mut self.scratch, [range.len(); 2]);
            if self.barrier.is_some() {
                block.add_adjoint(Part::Convex, w, &mut self.rhs);
                symmetric::product(first, z, s, order, self.threads);
                first.iter_mut().step_by(order + 1).for_each(|diagonal| *diagonal -= 1.0);
                let square =
                    |i: usize| (0..order).map(|j| first[i * order + j] * first[j * order + i]).sum::<f64>();
                self.imbalance += (0..order).map(square).sum::<f64>();
            } else {
                target.copy_from_slice(&self.residual[range]);
                axpy(-1.0, s, target);
                complement(Pair { w, z, threads: self.threads }, order, target, first);
                block.add_adjoint(Part::Convex, target, &mut self.rhs);
            }
        }
        let convex = &mut self.rhs[..self.form.first_cover];
        dense::solve_lower(leading(&self.matrix, convex.len()), column(convex), Threads::ONE);
        self.decrement = dot(convex, convex);
        if self.decrement.is_finite() { Ok(()) } else { Err(Breakdown) }
    }

    fn factor_convex_part(&mut self, weights: &Weights) -> Result<(), Breakdown> {
        self.flops += self.form.step_flops;
        if let Some(flops) = Orthogonal::flops(self.form) {
            self.is_orthogonal = !self.factor_formed(weights).is_ok_and(|pivot| pivot > LEAST_PIVOT);
            self.flops += if self.is_orthogonal { flops } else { 0.0 };
            return if self.is_orthogonal { self.orthogonalise(Part::Convex, weights) } else { Ok(()) };
        }
        self.shift *= if self.shift > 1e-15 { 0.3 } else { 0.0 };
        while self.factor_formed(weights).is_err() {
            self.shift = (30.0 * self.shift).max(1e-14);
            if self.shift > 1e-6 {
                return Err(Breakdown);
            }
        }
        Ok(())
    }

    fn orthogonalise(&mut self, part: Part, weights: &Weights) -> Result<(), Breakdown> {
        self.orthogonal.extend(
            (self.form, &self.derivatives),
            part,
            &self.at,
            &weights.pull,
            &mut self.matrix,
        )
    }

    /// Forms and factors the convex part of the matrix. Returns the least share of its entry that a pivot is.
    fn factor_formed(&mut self, weights: &Weights) -> Result<f64, Breakdown> {
        let (n, convex) = (self.form.nvar(), self.form.first_cover);
        self.matrix.values.fill(0.0);
        for (block, (_, range)) in zip(&self.derivatives, self.form.cones()) {
            let pair = Pair { w: &self.w[range.clone()], z: &self.at.z[range], threads: self.threads };
            block.add_convex_rows(pair, &mut self.matrix, &mut self.scratch);
        }
        for (i, j, value) in self.form.curvature().filter(|&(_, j, _)| j < convex) {
            self.matrix.add(i, j, value / weights.mu);
        }
        let [diagonal] = carve(&mut self.scratch, [convex]);
        for i in 0..convex {
            diagonal[i] = (1.0 + self.shift) * self.matrix.column(i)[i] + weights.pull[i];
            self.matrix.column(i)[i] = diagonal[i];
        }
        let matrix = symmetric::view_mut(&mut self.matrix.values, n);
        dense::cholesky(matrix.submatrix_mut(0, 0, convex, convex), self.threads)?;
        Ok(zip(self.matrix.values.iter().step_by(n + 1), diagonal)
            .map(|(l, entry)| l * l / *entry)
            .fold(1.0, f64::min))
    }

    /// How much the objective can change within the Dikin ellipsoid of the convex variables.
    pub fn reach(&self) -> f64 {
        let mut gradient = vec![0.0; self.form.nvar()];
        self.form.gradient(&self.at.x, &mut gradient);
        let convex = &mut gradient[..self.form.first_cover];
        dense::solve_lower(leading(&self.matrix, convex.len()), column(convex), Threads::ONE);
        dot(convex, convex).sqrt()
    }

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

    /// Completes `step`. With [`Part::Cover`] among `parts`, the cover's change is read from `step.x`.
    pub fn direction(&mut self, parts: &[Part]) {
        let (convex, cover) = self.step.x.split_at_mut(self.form.first_cover);
        convex.copy_from_slice(&self.rhs[..self.form.first_cover]);
        if parts.contains(&Part::Cover) {
            cover
                .iter()
                .enumerate()
                .for_each(|(j, change)| axpy(-change, self.coupling.col_as_slice(j), convex));
        } else {
            cover.fill(0.0);
        }
        dense::solve_lower_transposed(leading(&self.matrix, convex.len()), column(convex), Threads::ONE);

        for (block, (order, range)) in zip(&self.derivatives, self.form.cones()) {
            let (ds, dz) = (&mut self.step.s[range.clone()], &mut self.step.z[range.clone()]);
            let pair =
                Pair { w: &self.w[range.clone()], z: &self.at.z[range.clone()], threads: self.threads };
            if self.barrier.is_some() {
                ds.fill(0.0);
            } else {
                ds.copy_from_slice(&self.residual[range.clone()]);
                axpy(-1.0, &self.at.s[range.clone()], ds);
            }
            block.add_combination(parts, &self.step.x, ds);
            dz.copy_from_slice(ds);
            complement(pair, order, dz, carve(&mut self.scratch, [range.len()])[0]);
            axpy(-1.0, pair.z, dz);
        }
    }

    /// Step lengths up to 1 that keep the slacks and the multipliers well inside their cones.
    pub fn step_lengths(&mut self) -> [f64; 2] {
        [(&self.at.s, &self.step.s), (&self.at.z, &self.step.z)].map(|(at, step)| {
            let mut length = 1.0;
            for (order, range) in self.form.cones() {
                let [trial] = carve(&mut self.scratch, [range.len()]);
                while length > 1e-12 {
                    trial.copy_from_slice(&at[range.clone()]);
                    axpy(length / TO_BOUNDARY, &step[range.clone()], trial);
                    if symmetric::cholesky(trial, order, self.threads).is_ok() {
                        break;
                    }
                    length *= if length > 0.05 { BACKTRACK } else { 0.3 };
                }
            }
            length
        })
    }

    /// Moves along a step of the convex variables, and says whether the new point is strictly feasible.
    pub fn advance(&mut self, primal: f64, dual: f64) -> bool {
        axpy(primal, &self.step.x, &mut self.at.x);
        axpy(primal, &self.step.s, &mut self.at.s);
        axpy(dual, &self.step.z, &mut self.at.z);
        self.adopt_slacks()
    }

    /// Goes the whole of `origin`'s step in the variables, and as far as the cones allow in `S` and `Z`.
    pub fn follow(&mut self, origin: &mut Self) -> bool {
        let [primal, dual] = origin.step_lengths();
        self.at.clone_from(&origin.at);
        axpy(1.0, &origin.step.x, &mut self.at.x);
        axpy(primal, &origin.step.s, &mut self.at.s);
        axpy(dual, &origin.step.z, &mut self.at.z);
        self.cover_moved()
    }
}

/// `change ← W − sym(Z·change·W)`: the multiplier that complements a slack after it has changed.
fn complement(Pair { w, z, threads }: Pair, order: usize, change: &mut [f64], scratch: &mut [f64]) {
    symmetric::product(scratch, z, change, order, threads);
    symmetric::product(change, scratch, w, order, threads);
    symmetric::symmetrise(change, order);
    zip(change, w).for_each(|(change, w)| *change = w - *change);
}

fn leading(matrix: &Lower, order: usize) -> MatRef<'_, f64> {
    symmetric::view(&matrix.values, matrix.order).submatrix(0, 0, order, order)
}

fn column(vector: &mut [f64]) -> MatMut<'_, f64> {
    let length = vector.len();
    MatMut::from_column_major_slice_mut(vector, length, 1)
}
