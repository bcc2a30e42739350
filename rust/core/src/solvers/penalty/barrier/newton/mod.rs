//! Primal-dual Newton steps on the barrier function, in the convex variables alone or together with the cover.
//!
//! With slacks `S`, `W = S⁻¹`, residuals `R = A(x) − S` and multipliers `μZ`, the HKM direction is
//!
//! `(∇²f/μ + diag w + M − ⟨Z, ∂²A⟩)·dx = −∇f/μ − w∘(x − anchor) + ⟨∂A, W − Z·R·W⟩`,
//! `dS = R + ∂A·dx`, `dZ = W − Z − Z·dS·W` (symmetrised).

mod reduction;
mod step;

use std::iter::zip;

use super::block::{Derivatives, Lower, Pair, Part, carve};
use super::landscape::Form;
use super::orthogonal::Orthogonal;
use crate::Threads;
use crate::linalg::vector::{axpy, dot};
use crate::linalg::{Breakdown, Mat, MatMut, MatRef, dense, symmetric};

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
            // Forming is not worth a try while the last factor shows that it would have failed.
            self.is_orthogonal = (self.is_orthogonal && self.orthogonal.least_pivot <= LEAST_PIVOT)
                || !self.factor_formed(weights).is_ok_and(|pivot| pivot > LEAST_PIVOT);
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
