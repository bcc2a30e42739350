//! KKT systems: analyse once, then factor and solve without allocating.

mod analysis;
mod ordering;
#[cfg(test)]
mod tests;

use std::iter::zip;
use std::sync::Arc;

pub use analysis::Analyses;
use analysis::Analysis;

use crate::linalg::Breakdown;
use crate::linalg::dense::{Inertia, PivotedLdlt};
use crate::linalg::ldl::Factor;
use crate::linalg::refinement::Refiner;
pub use crate::linalg::refinement::{Errors, Refinement};
use crate::linalg::vector::max_norm;
use crate::run::Run;
use crate::sparse::Sparse;
use crate::{Result, Threads};

/// The matrix
///
/// ```text
/// ⎡ P + diag(top)   Bᵀ            ⎤
/// ⎣ B               −diag(bottom) ⎦
/// ```
///
/// where `P` holds both triangles and `diagonal` is `top` followed by `bottom`.
#[derive(Clone, Copy)]
pub struct System<'a> {
    pub p: &'a Sparse,
    pub b: &'a Sparse,
    pub diagonal: &'a [f64],
}

impl System<'_> {
    /// `out = rhs − K·x`.
    pub fn residual(&self, rhs: &[f64], x: &[f64], out: &mut [f64]) {
        let n = self.p.nrows();
        let (top, bottom) = out.split_at_mut(n);
        self.p.multiply(x, top);
        zip(zip(&mut *top, rhs), zip(self.diagonal, x))
            .for_each(|((out, rhs), (d, x))| *out = rhs - *out - d * x);
        for (i, out) in bottom.iter_mut().enumerate() {
            let (y, mut sum) = (x[n + i], 0.0);
            for (j, value) in self.b.row(i) {
                sum += value * x[j];
                top[j] -= value * y;
            }
            *out = rhs[n + i] - sum + self.diagonal[n + i] * y;
        }
    }
}

/// What is known of the signs of the pivots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signs {
    /// `P + diag(top)` is semidefinite and `bottom ≥ 0`, so a pivot of the wrong sign is rounding, and is repaired.
    QuasiDefinite,
    /// The pivots are left as they come, and the inertia tells what the matrix is. Small systems are pivoted.
    Unknown,
}

/// Added to `top` and to `bottom` for the factorisation only; refinement solves the system without it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Regularisation {
    pub top: f64,
    pub bottom: f64,
}

enum Backend {
    Sparse { analysis: Arc<Analysis>, factor: Box<Factor> },
    Pivoted(PivotedLdlt),
}

/// The factors of [`System`]s that share one pattern.
pub struct Kkt {
    backend: Backend,
    signs: Signs,
    threads: Threads,
    repaired: usize,
    refiner: Refiner,
}

impl Kkt {
    /// Analyses the patterns of `p` and `b`, or takes their analysis from an earlier solve.
    pub fn new(p: &Arc<Sparse>, b: &Arc<Sparse>, signs: Signs, run: &Run) -> Result<Self> {
        /// Up to this order, dense pivoting costs about as little as the rest of an iteration.
        const LARGEST_PIVOTED: usize = 160;
        let order = p.nrows() + b.nrows();
        let backend = if signs == Signs::Unknown && order <= LARGEST_PIVOTED {
            Backend::Pivoted(PivotedLdlt::new(order))
        } else {
            let analysis = run.analyses.of(p, b, run.options.ordering)?;
            Backend::Sparse { factor: Box::new(Factor::new(analysis.structure.clone())), analysis }
        };
        Ok(Self { backend, signs, threads: run.threads, repaired: 0, refiner: Refiner::new(order) })
    }

    /// The work of a factorisation, counted in solves.
    pub fn factor_cost(&self) -> f64 {
        match &self.backend {
            Backend::Sparse { analysis, .. } => analysis.factor_cost,
            Backend::Pivoted(dense) => dense.order() as f64 / 20.0,
        }
    }

    /// Whether the factorisation chooses its pivots by size, and so needs no regularisation to be stable.
    pub fn is_pivoted(&self) -> bool {
        matches!(self.backend, Backend::Pivoted(_))
    }

    /// How many pivots the last factorisation replaced.
    pub fn repaired(&self) -> usize {
        self.repaired
    }

    pub fn factor(
        &mut self,
        system: System,
        regularisation: Regularisation,
    ) -> std::result::Result<(), Breakdown> {
        let n = system.p.nrows();
        let diagonal = |k: usize| {
            if k < n {
                system.diagonal[k] + regularisation.top
            } else {
                -system.diagonal[k] - regularisation.bottom
            }
        };
        match &mut self.backend {
            Backend::Sparse { analysis, factor } => {
                analysis.load(system, diagonal, factor.values());
                // In exact arithmetic elimination only moves a quasi-definite pivot away from zero.
                let share = if self.signs == Signs::QuasiDefinite { 0.01 } else { 0.0 };
                self.repaired = factor.compute(|k| share * diagonal(k), self.threads)?;
                Ok(())
            }
            Backend::Pivoted(dense) => {
                let mut matrix = dense.matrix();
                matrix.fill(0.0);
                system.p.entries().for_each(|(i, j, value)| matrix[(i, j)] = value);
                system.b.entries().for_each(|(i, j, value)| matrix[(n + i, j)] = value);
                (0..system.diagonal.len()).for_each(|k| matrix[(k, k)] += diagonal(k));
                let finite = [system.p.values(), system.b.values(), system.diagonal]
                    .into_iter()
                    .all(|values| max_norm(values).is_finite());
                if finite && dense.factor(self.threads).zero == 0 { Ok(()) } else { Err(Breakdown) }
            }
        }
    }

    /// The inertia of the matrix that was last factored, with its regularisation.
    pub fn inertia(&self) -> Inertia {
        match &self.backend {
            Backend::Sparse { factor, .. } => factor.inertia(),
            Backend::Pivoted(dense) => dense.inertia(),
        }
    }

    /// Solves with the factors alone.
    pub fn substitute(&mut self, rhs: &[f64], x: &mut [f64]) {
        self.backend.solve(rhs, x)
    }

    /// Solves `K·x = rhs` with iterative refinement, and returns `‖rhs − K·x‖∞ / ‖rhs‖∞`, which callers must check.
    pub fn solve(&mut self, system: System, rhs: &[f64], x: &mut [f64], refinement: Refinement) -> f64 {
        let size = max_norm(rhs).max(f64::MIN_POSITIVE);
        self.backend.solve(rhs, x);
        self.refine(system, rhs, x, refinement, |residual| max_norm(residual) / size).refined
    }

    /// Improves the solution `x`, whose error is `measure(rhs − K·x)`.
    pub fn refine(
        &mut self,
        system: System,
        rhs: &[f64],
        x: &mut [f64],
        refinement: Refinement,
        measure: impl Fn(&[f64]) -> f64,
    ) -> Errors {
        let error = |_: &Backend, x: &[f64], residual: &mut [f64]| {
            system.residual(rhs, x, residual);
            measure(residual)
        };
        self.refiner.refine(&mut self.backend, x, refinement, error, Backend::solve)
    }
}

impl Backend {
    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        match self {
            Self::Sparse { factor, .. } => factor.solve(rhs, x),
            Self::Pivoted(dense) => {
                x.copy_from_slice(rhs);
                dense.solve(x);
            }
        }
    }
}
