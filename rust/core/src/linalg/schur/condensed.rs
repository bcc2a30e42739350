//! Dense storage. The rows are condensed into `H + M`, and the equalities form a second, small complement.
//!
//! One square holds the matrix above its diagonal and the Cholesky factor below, so there is no second copy.

use std::iter::zip;

use crate::Threads;
use crate::linalg::dense::{self, Shape};
use crate::linalg::kkt::{Regularisation, Signs};
use crate::linalg::symmetric::{self, view, view_mut};
use crate::linalg::vector::{axpy, dot, max_norm, vectorised};
use crate::linalg::{Breakdown, MatMut, MatRef};
use crate::sparse::Sparse;

/// How many long rows are condensed by one dense product.
const PANEL: usize = 64;

/// The entries above the diagonal that are saved from the factorisation.
const BAND: usize = dense::CHOLESKY_SPILL;

pub(super) struct Condensed {
    order: usize,
    square: Vec<f64>,
    /// Whether the lower triangle still mirrors the upper one.
    mirrored: bool,
    signs: Signs,
    threads: Threads,
    /// The weight of each row in `Bᵀ·diag(weights)·B`.
    weights: Vec<f64>,
    equalities: Vec<usize>,
    /// Each equality's multiplier, over the unknown that stands for it in the second complement.
    stretches: Vec<f64>,
    /// `L⁻¹·Bᵀ` for the equalities.
    border: Vec<f64>,
    complement: Vec<f64>,
    /// The diagonal that the second complement gains while it is factored, and its unknowns in a solve.
    multipliers: Vec<f64>,
    panel: Vec<f64>,
    band: Vec<f64>,
}

impl Condensed {
    pub fn bytes(order: usize, equalities: usize) -> f64 {
        8.0 * (order as f64 * (order + equalities + PANEL + BAND) as f64 + (equalities as f64).powi(2))
    }

    pub fn new(b: &Sparse, equalities: &[usize], signs: Signs, threads: Threads) -> Self {
        let (order, count) = (b.ncols(), equalities.len());
        Self {
            order,
            square: vec![0.0; order * order],
            mirrored: true,
            signs,
            threads,
            weights: vec![0.0; b.nrows()],
            equalities: equalities.to_vec(),
            stretches: vec![0.0; count],
            border: vec![0.0; order * count],
            complement: vec![0.0; count * count],
            multipliers: vec![0.0; count],
            panel: Vec::new(),
            band: vec![0.0; order * BAND],
        }
    }

    pub fn columns(&mut self) -> impl Iterator<Item = &mut [f64]> {
        self.square.chunks_exact_mut(self.order.max(1))
    }

    /// Turns the assembled `T` into `H + T + Tᵀ`.
    pub fn finish(&mut self, h: &Sparse, diagonal: &mut [f64]) {
        dense::add_transpose(view_mut(&mut self.square, self.order), self.threads);
        h.entries().for_each(|(i, j, value)| self.square[i * self.order + j] += value);
        zip(diagonal, self.square.iter().step_by(self.order + 1)).for_each(|(out, &entry)| *out = entry);
        self.mirrored = true;
    }

    pub fn multiply(&self, diagonal: &[f64], x: &[f64], out: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                for j in 0..self.order {
                    let above = &self.square[j * self.order..][..j];
                    out[j] = diagonal[j] * x[j] + dot(above, &x[..j]);
                    zip(&mut *out, above).for_each(|(out, entry)| *out += x[j] * entry);
                }
            },
        )
    }

    /// `stored` is the diagonal of `H + M`.
    pub fn factor(
        &mut self,
        stored: &[f64],
        b: &Sparse,
        diagonal: &[f64],
        regularisation: Regularisation,
    ) -> Result<(), Breakdown> {
        let (order, (top, bottom)) = (self.order, diagonal.split_at(self.order));
        if !std::mem::replace(&mut self.mirrored, false) {
            dense::mirror_lower(view_mut(&mut self.square, order).transpose_mut());
        }
        (0..order).for_each(|j| self.square[j * (order + 1)] = stored[j] + top[j] + regularisation.top);
        zip(&mut self.weights, bottom).for_each(|(weight, d)| *weight = 1.0 / (d + regularisation.bottom));
        // H + M may be singular where only equalities hold a variable, so they are added as well, at a
        // moderate weight ρ. Since Bx − δy = r, that changes only the unknown, to y/(1 + ρδ).
        for (k, &i) in self.equalities.iter().enumerate() {
            let (rho, delta) = (self.moderate_weight(stored, top, b, i), bottom[i] + regularisation.bottom);
            self.stretches[k] = 1.0 + rho * delta;
            self.weights[i] = rho / self.stretches[k];
            self.multipliers[k] = delta * self.stretches[k];
        }
        self.condense(b);
        self.visit_band(|matrix, saved| saved.copy_from_slice(matrix));
        let factored = symmetric::cholesky(&mut self.square, order, self.threads);
        self.visit_band(|matrix, saved| matrix.copy_from_slice(saved));
        factored?;
        if self.equalities.is_empty() { Ok(()) } else { self.factor_complement(b) }
    }

    fn visit_band(&mut self, visit: impl Fn(&mut [f64], &mut [f64])) {
        for (j, saved) in self.band.chunks_exact_mut(BAND).enumerate() {
            visit(&mut self.square[j * self.order..][j.saturating_sub(BAND)..j], &mut saved[..j.min(BAND)]);
        }
    }

    /// A weight for row `i` that drowns no diagonal entry, or one that outweighs negative curvature.
    fn moderate_weight(&self, stored: &[f64], top: &[f64], b: &Sparse, i: usize) -> f64 {
        let ratios = b.row(i).map(|(j, value)| (stored[j] + top[j]).abs() / (value * value));
        let least = ratios.filter(|&ratio| ratio > 0.0).fold(f64::INFINITY, f64::min);
        match self.signs {
            Signs::QuasiDefinite if least.is_finite() => least,
            Signs::QuasiDefinite => 1.0,
            Signs::Unknown => 1e6 * max_norm(stored).max(1.0),
        }
    }

    /// Adds `Bᵀ·diag(weights)·B` to the lower triangle.
    fn condense(&mut self, b: &Sparse) {
        let order = self.order;
        for (i, &weight) in self.weights.iter().enumerate() {
            let (columns, values) = b.row_slices(i);
            if columns.len() > 8 + order / 5 {
                let (first, root) = (self.panel.len(), weight.sqrt());
                self.panel.resize(first + order, 0.0);
                b.row(i).for_each(|(j, value)| self.panel[first + j] = root * value);
            } else {
                for (k, (j, value)) in b.row(i).enumerate() {
                    let (column, scaled) = (&mut self.square[j * order..][..order], weight * value);
                    zip(&columns[k..], &values[k..])
                        .for_each(|(&l, other)| column[l as usize] += scaled * other);
                }
            }
            if !self.panel.is_empty() && (self.panel.len() == PANEL * order || i + 1 == b.nrows()) {
                let panel = MatRef::from_column_major_slice(&self.panel, order, self.panel.len() / order);
                add_gram(view_mut(&mut self.square, order), panel, self.threads);
                self.panel.clear();
            }
        }
    }

    /// Factors `B·(L·Lᵀ)⁻¹·Bᵀ + diag(multipliers)`, shifted just enough where equalities are dependent.
    fn factor_complement(&mut self, b: &Sparse) -> Result<(), Breakdown> {
        let (order, count) = (self.order, self.equalities.len());
        self.border.fill(0.0);
        for (k, &i) in self.equalities.iter().enumerate() {
            b.row(i).for_each(|(j, value)| self.border[k * order + j] = value);
        }
        let border = MatMut::from_column_major_slice_mut(&mut self.border, order, count);
        dense::solve_lower(view(&self.square, order), border, self.threads);
        let mut factor_with = |shift: f64| {
            self.complement.fill(0.0);
            let rows = MatRef::from_row_major_slice(&self.border, count, order);
            add_gram(view_mut(&mut self.complement, count), rows, self.threads);
            for (entry, delta) in zip(self.complement.iter_mut().step_by(count + 1), &self.multipliers) {
                *entry += shift * *entry + delta;
            }
            symmetric::cholesky(&mut self.complement, count, self.threads)
        };
        factor_with(1e-14).or_else(|_| factor_with(1e-11)).or_else(|_| factor_with(1e-8))
    }

    pub fn substitute(&mut self, b: &Sparse, rhs: &[f64], solution: &mut [f64]) {
        let (order, count) = (self.order, self.equalities.len());
        let ((x, y), (top, bottom)) = (solution.split_at_mut(order), rhs.split_at(order));
        x.copy_from_slice(top);
        (0..y.len()).for_each(|i| y[i] = self.weights[i] * bottom[i]);
        b.add_transposed_product(1.0, y, x);
        symmetric::solve_lower(&self.square, x);
        if count > 0 {
            let column = |k: usize| &self.border[k * order..][..order];
            (0..count).for_each(|k| self.multipliers[k] = dot(column(k), x) - bottom[self.equalities[k]]);
            symmetric::solve_lower(&self.complement, &mut self.multipliers);
            symmetric::solve_lower_transposed(&self.complement, &mut self.multipliers);
            (0..count).for_each(|k| axpy(-self.multipliers[k], column(k), x));
        }
        symmetric::solve_lower_transposed(&self.square, x);
        (0..y.len()).for_each(|i| y[i] = self.weights[i] * (b.row_dot(i, x) - bottom[i]));
        (0..count).for_each(|k| y[self.equalities[k]] = self.stretches[k] * self.multipliers[k]);
    }
}

/// Adds `a·aᵀ` to the lower triangle of `out`.
fn add_gram(out: MatMut<f64>, a: MatRef<f64>, threads: Threads) {
    let (left, right) = ((a, Shape::Rectangular), (a.transpose(), Shape::Rectangular));
    dense::shaped_product((out, Shape::TriangularLower), true, 1.0, left, right, threads);
}
