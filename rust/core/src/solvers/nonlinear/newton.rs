//! The Newton system, with its inertia corrected.
//!
//! ```text
//! (W + Σ + δ)·dw − Aᵀ·dy = −gradient        A = [J, −I]
//!          A·dw + γ·dy   = −residual
//! ```
//!
//! The slacks are eliminated. A limited-memory `W` borders the matrix with two dense rows for each pair, so that
//! one factorisation serves for both kinds of Hessian.

use std::sync::Arc;

use super::form::{Direction, Form};
use super::krylov;
use super::matrices::{stack, store};
use super::quasi_newton::QuasiNewton;
use crate::Result;
use crate::certify::curvature_sizes;
use crate::linalg::kkt::{Kkt, Regularisation, Signs, System};
use crate::linalg::vector::max_norm;
use crate::run::Run;
use crate::sparse::Sparse;

/// The regularisation that lets any order of pivots through. Refinement takes it out again.
const STATIC: f64 = 1e-10;
const LARGEST_STATIC: f64 = 1e-6;
/// The shares of a variable's own curvature and of its squared slopes that are added to its diagonal. Along a
/// direction that changes nothing, the step would otherwise be the quotient of two rounding errors.
const ANCHOR: f64 = 1e-13;
const SLOPE_ANCHOR: f64 = 1e-15;
/// `γ` for linearised rows that contradict each other, which are then met in the least-squares sense.
const CONTRADICTORY: f64 = 1e-8;
const LARGEST_SHIFT: f64 = 1e40;
/// A solution with a larger relative residual is not used.
const LARGEST_ERROR: f64 = 1e-7;

/// `W`.
#[derive(Clone, Copy)]
pub enum Curvature<'a> {
    None,
    /// In the user's units.
    Exact(&'a Sparse),
    Approximate(&'a QuasiNewton),
}

pub struct Newton {
    /// `Σ`, over `w`.
    pub stiffness: Vec<f64>,
    /// `δ`.
    pub shift: f64,
    /// `γ`.
    pub softness: f64,
    hessian: Sparse,
    /// The Jacobian and then the border.
    rows: Sparse,
    /// The multiple of the identity in `W`.
    identity: f64,
    /// See [`ANCHOR`].
    anchors: Vec<f64>,
    diagonal: Vec<f64>,
    kkt: Option<Kkt>,
    regularisation: f64,
    last_shift: f64,
}

enum Inertia {
    Right,
    /// `W + Σ + δ` is not positive definite along the rows.
    Indefinite,
    /// Rounding has the upper hand.
    Unclear,
}

impl Newton {
    pub fn new(form: &Form, border: usize) -> Self {
        let (n, m) = (form.n, form.rows.len());
        Self {
            stiffness: Vec::new(),
            shift: 0.0,
            softness: 0.0,
            hessian: Sparse::zeros(n, n),
            rows: Sparse::zeros(m + border, n),
            identity: 0.0,
            anchors: vec![0.0; n],
            diagonal: (0..n + m + border)
                .map(|k| if k >= n + m && (k - n - m) % 2 == 1 { -1.0 } else { 1.0 })
                .collect(),
            kkt: None,
            regularisation: STATIC,
            last_shift: 0.0,
        }
    }

    /// Takes the matrices of a new point, and sets `δ = γ = 0`.
    pub fn load(
        &mut self,
        form: &Form,
        jacobian: &Sparse,
        curvature: Curvature,
        stiffness: Vec<f64>,
        run: &Run,
    ) -> Result<()> {
        (self.stiffness, self.shift, self.softness, self.identity) = (stiffness, 0.0, 0.0, 0.0);
        self.regularisation = STATIC.max(self.regularisation / 10.0);
        let free: Vec<f64> = (0..form.n).map(|j| if form.is_fixed(j) { 0.0 } else { 1.0 }).collect();
        let mut grown = false;
        if let Curvature::Exact(hessian) = curvature {
            grown = store(hessian, &mut self.hessian);
            self.hessian.scale(&free.iter().map(|free| free * form.objective).collect::<Vec<_>>(), &free);
        } else {
            self.hessian.values_mut().fill(0.0);
        }
        grown |= match (curvature, self.rows.nrows() - jacobian.nrows()) {
            (Curvature::Approximate(approximation), _) => {
                self.identity = approximation.scale;
                store(&stack(jacobian, &approximation.border()), &mut self.rows)
            }
            (_, 0) => store(jacobian, &mut self.rows),
            (_, border) => store(&stack(jacobian, &Sparse::zeros(border, form.n)), &mut self.rows),
        };
        self.rows.scale(&form.rows, &free);
        (0..form.n).for_each(|j| self.anchors[j] = ANCHOR * self.hessian.get(j, j).abs());
        for (j, slope) in (0..jacobian.nrows()).flat_map(|i| self.rows.row(i)) {
            self.anchors[j] += SLOPE_ANCHOR * slope * slope;
        }
        if grown || self.kkt.is_none() {
            self.kkt = None;
            let (p, b) = (Arc::new(self.hessian.clone()), Arc::new(self.rows.clone()));
            self.kkt = Some(Kkt::new(&p, &b, Signs::Unknown, run)?);
        }
        Ok(())
    }

    /// The largest entry of an exact `W`.
    pub fn largest_curvature(&self) -> f64 {
        max_norm(self.hessian.values())
    }

    /// The [`curvature_sizes`] of an exact `W`.
    pub fn curvature_sizes(&self) -> Vec<f64> {
        curvature_sizes(&self.hessian)
    }

    /// `dwᵀ(W + Σ)dw` for an exact `W`.
    pub fn curvature_along(&self, dw: &[f64]) -> f64 {
        let barrier: f64 = dw.iter().zip(&self.stiffness).map(|(dw, stiffness)| stiffness * dw * dw).sum();
        barrier + (0..self.hessian.nrows()).map(|j| dw[j] * self.hessian.row_dot(j, dw)).sum::<f64>()
    }

    /// Factors with the present `δ`, and tells whether the step would be a minimiser of its model.
    pub fn is_convex(&mut self, form: &Form) -> bool {
        loop {
            match self.factor(form) {
                Inertia::Right => return true,
                Inertia::Unclear if self.regularise() => {}
                _ => return false,
            }
        }
    }

    /// Factors with the first `δ` from the present one upward that gives the right inertia (algorithm IC of
    /// Wächter and Biegler), and returns whether there is one.
    fn convexify(&mut self, form: &Form, run: &Run) -> Result<bool> {
        let given = self.shift;
        while !self.is_convex(form) {
            if run.poll()?.is_some() || !self.raise_shift() {
                return Ok(false);
            }
        }
        if self.shift > given {
            self.last_shift = self.shift;
        }
        Ok(true)
    }

    /// Factors and solves, regularising further until the solution is accurate.
    pub fn step(
        &mut self,
        form: &Form,
        gradient: &[f64],
        residual: &[f64],
        run: &Run,
    ) -> Result<Option<Direction>> {
        while self.convexify(form, run)? {
            let (direction, [dual_error, primal_error]) = self.solve_with_errors(form, gradient, residual);
            if dual_error.max(primal_error) <= LARGEST_ERROR {
                return Ok(Some(direction));
            }
            if primal_error > dual_error && self.softness == 0.0 {
                self.softness = CONTRADICTORY;
            } else if (self.is_pivoted() || !self.regularise()) && !self.raise_shift() {
                break;
            }
        }
        Ok(None)
    }

    /// Solves with the last factors.
    pub fn solve(&mut self, form: &Form, gradient: &[f64], residual: &[f64]) -> Option<Direction> {
        let (direction, [dual_error, primal_error]) = self.solve_with_errors(form, gradient, residual);
        (dual_error.max(primal_error) <= LARGEST_ERROR.sqrt()).then_some(direction)
    }

    fn is_pivoted(&self) -> bool {
        self.kkt.as_ref().is_some_and(Kkt::is_pivoted)
    }

    fn regularise(&mut self) -> bool {
        let possible = self.regularisation < LARGEST_STATIC;
        self.regularisation = LARGEST_STATIC.min(100.0 * self.regularisation);
        possible
    }

    fn raise_shift(&mut self) -> bool {
        let first = if self.last_shift == 0.0 { 1e-4 } else { (self.last_shift / 3.0).max(1e-20) };
        let growth = if self.last_shift == 0.0 { 100.0 } else { 8.0 };
        self.shift = first.max(growth * self.shift);
        self.shift <= LARGEST_SHIFT
    }

    /// `1/(Σ + δ)` for the slack of row `i`, which is zero if that is fixed.
    fn compliance(&self, form: &Form, i: usize) -> f64 {
        if form.is_fixed(form.n + i) {
            0.0
        } else {
            (self.stiffness[form.n + i] + self.shift).max(1e-100).recip()
        }
    }

    fn factor(&mut self, form: &Form) -> Inertia {
        let (n, m) = (form.n, form.rows.len());
        for j in 0..n {
            let added = self.anchors[j] + self.identity + self.shift;
            self.diagonal[j] = if form.is_fixed(j) { 1.0 } else { self.stiffness[j] + added };
        }
        (0..m).for_each(|i| self.diagonal[n + i] = self.compliance(form, i) + self.softness);
        let pivoted = self.is_pivoted();
        // The rows' pivots are of the order of 1/W.
        let bottom =
            self.regularisation / (self.largest_curvature() + self.identity + self.shift).clamp(1.0, 1e4);
        let Some(kkt) = &mut self.kkt else { return Inertia::Unclear };
        let top = if pivoted { 0.0 } else { self.regularisation };
        let mut diagonal = self.diagonal.clone();
        // A slack's compliance keeps its row's pivot from zero, which is all that pivoting needs.
        (n..n + m)
            .filter(|&k| !pivoted || form.is_fixed(k) || self.regularisation > STATIC)
            .for_each(|k| diagonal[k] += bottom);
        let system = System { p: &self.hessian, b: &self.rows, diagonal: &diagonal };
        if kkt.factor(system, Regularisation { top, bottom: 0.0 }).is_err() {
            return if pivoted { Inertia::Indefinite } else { Inertia::Unclear };
        }
        match kkt.inertia().negative.cmp(&(m + (self.rows.nrows() - m) / 2)) {
            std::cmp::Ordering::Equal => Inertia::Right,
            std::cmp::Ordering::Greater => Inertia::Indefinite,
            std::cmp::Ordering::Less => Inertia::Unclear,
        }
    }

    /// The direction, and the relative residuals of the first and of the second block of equations.
    fn solve_with_errors(
        &mut self,
        form: &Form,
        gradient: &[f64],
        residual: &[f64],
    ) -> (Direction, [f64; 2]) {
        let (n, m) = (form.n, form.rows.len());
        let mut rhs = vec![0.0; self.diagonal.len()];
        (0..n).filter(|&j| !form.is_fixed(j)).for_each(|j| rhs[j] = -gradient[j]);
        // The unknown of a row is −dy. For a loose row it is −dy − gradient, which keeps its large compliance
        // out of the right-hand side.
        let mut offsets = vec![0.0; m];
        for i in 0..m {
            let (compliance, slope) = (self.compliance(form, i), gradient[n + i]);
            if compliance > 1.0 {
                offsets[i] = slope;
                rhs[n + i] = self.softness * slope - residual[i];
                self.rows.row(i).for_each(|(j, entry)| rhs[j] -= entry * slope);
            } else {
                rhs[n + i] = -residual[i] - compliance * slope;
            }
        }
        let system = System { p: &self.hessian, b: &self.rows, diagonal: &self.diagonal };
        let kkt = self.kkt.as_mut().expect("a system is loaded before it is solved");
        let (mut w, left) = krylov::solve(kkt, system, &rhs);
        let size = (max_norm(&rhs) + max_norm(&w).min(1e4 * max_norm(&rhs))).max(f64::MIN_POSITIVE);
        let errors = [&left[..n], &left[n..]].map(|left| max_norm(left) / size);
        w.truncate(n + m);
        let y = (0..m).map(|i| -w[n + i] - offsets[i]).collect();
        (0..m)
            .for_each(|i| w[n + i] = self.compliance(form, i) * (w[n + i] + (offsets[i] - gradient[n + i])));
        (Direction { w, y }, errors.map(|error| if error.is_nan() { f64::INFINITY } else { error }))
    }
}
