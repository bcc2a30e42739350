//! Schur complements, `Mᵢⱼ = Σₖ ⟨Aᵢᵏ, Wₖ·Aⱼᵏ·Zₖ⟩`, and the Newton systems that hold them.

mod assembly;
mod condensed;
mod kernel;
mod merged;
mod plan;
mod terms;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use assembly::Assembly;
use condensed::Condensed;
use merged::Merged;
pub use terms::is_rank_one;

use super::Breakdown;
use super::kkt::{Refinement, Regularisation, Signs, System};
use super::memory::ensure_fits;
use super::refinement::Refiner;
use super::vector::max_norm;
use crate::Result;
use crate::model::options::Density;
use crate::model::{MatrixInequality, MatrixList};
use crate::run::Run;
use crate::sparse::Sparse;

/// `(Wₖ, Zₖ)` for block `k`: symmetric, with both triangles.
pub type Pair<'a, 'b> = &'b (dyn Fn(usize) -> (&'a [f64], &'a [f64]) + Sync);

/// What stays the same from one Newton system to the next.
#[derive(Clone, Copy)]
pub struct Pattern<'a> {
    /// Both triangles.
    pub h: &'a Arc<Sparse>,
    pub b: &'a Arc<Sparse>,
    /// The rows whose `bottom` may be zero.
    pub equalities: &'a [usize],
    /// Only their orders and their linear terms are read.
    pub blocks: &'a [Arc<MatrixInequality>],
}

enum Storage {
    Dense(Condensed),
    Sparse(Merged),
}

/// The matrix
///
/// ```text
/// ⎡ H + M + diag(top)   Bᵀ            ⎤
/// ⎣ B                   −diag(bottom) ⎦
/// ```
///
/// and its factors, where `diagonal` is `top` followed by `bottom`.
pub struct Newton {
    assembly: Assembly,
    storage: Storage,
    signs: Signs,
    bytes: f64,
    diagonal: Vec<f64>,
    refiner: Refiner,
}

impl Storage {
    fn pattern(&self) -> Option<&Sparse> {
        match self {
            Self::Dense(_) => None,
            Self::Sparse(merged) => Some(&merged.matrix),
        }
    }

    fn multiply(&self, diagonal: &[f64], x: &[f64], out: &mut [f64]) {
        match self {
            Self::Dense(dense) => dense.multiply(diagonal, x, out),
            Self::Sparse(merged) => merged.matrix.multiply(x, out),
        }
    }

    fn substitute(&mut self, b: &Sparse, rhs: &[f64], x: &mut [f64]) {
        match self {
            Self::Dense(dense) => dense.substitute(b, rhs, x),
            Self::Sparse(merged) => merged.kkt.substitute(rhs, x),
        }
    }
}

impl Newton {
    /// Chooses the storage, and fails before allocating it if it cannot fit.
    pub fn new(pattern: Pattern, signs: Signs, run: &Run) -> Result<Self> {
        let (nvar, nrows, equalities) = (pattern.h.nrows(), pattern.b.nrows(), pattern.equalities.len());
        // From about a fifth of the entries on, a sparse factor fills in nearly all the rest.
        let crowded = 0.2 * (nvar as f64).powi(2);
        let limit = if run.options.hessian_density == Density::Sparse { 1e9 } else { crowded };
        let entries = merged::count_entries(pattern, limit);
        let dense = match run.options.hessian_density {
            Density::Auto => entries >= crowded || nvar + nrows <= 24,
            choice => choice == Density::Dense,
        };
        let stored =
            if dense { Condensed::bytes(nvar, equalities) } else { Merged::BYTES_PER_ENTRY * entries };
        let bytes = stored + workspace_bytes(pattern, run);
        ensure_fits(bytes, "the Schur complement")?;
        let storage = if dense {
            Storage::Dense(Condensed::new(pattern.b, pattern.equalities, signs, run.threads))
        } else {
            Storage::Sparse(Merged::new(pattern, signs, run)?)
        };
        Ok(Self {
            assembly: Assembly::new(nvar, pattern.blocks, storage.pattern(), run.threads),
            storage,
            signs,
            bytes,
            diagonal: vec![0.0; nvar],
            refiner: Refiner::new(nvar + nrows),
        })
    }

    /// Gives a block other matrices `Aᵢ`, for the same variables or for some of them.
    pub fn set_derivatives(&mut self, block: usize, derivatives: &MatrixList<u32>) {
        self.assembly.replace(block, derivatives, self.storage.pattern());
    }

    /// Stores `H + α·M`, where `h` has the pattern that [`Self::new`] saw. It fails only on an interrupt.
    pub fn assemble(&mut self, h: &Sparse, alpha: f64, pair: Pair, run: &Run) -> Result<()> {
        match &mut self.storage {
            Storage::Dense(dense) => {
                self.assembly.run(dense.columns(), alpha, pair, run)?;
                dense.finish(h, &mut self.diagonal);
            }
            Storage::Sparse(merged) => {
                self.assembly.run(merged.columns(), alpha, pair, run)?;
                merged.finish(h, &mut self.diagonal);
            }
        }
        Ok(())
    }

    /// The estimate of its memory.
    pub fn bytes(&self) -> f64 {
        self.bytes
    }

    /// Sparse factors take the pivots in any order, so they need a positive `top` and `bottom` where dense ones do not.
    pub fn is_sparse(&self) -> bool {
        self.storage.pattern().is_some()
    }

    /// The diagonal of `H + M`.
    pub fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    /// `out = (H + M)·x`.
    pub fn multiply(&self, x: &[f64], out: &mut [f64]) {
        self.storage.multiply(&self.diagonal, x, out)
    }

    /// Factors the system, which may be tried again with another diagonal. With [`Signs::Unknown`] it fails
    /// unless condensing the rows leaves a positive definite matrix.
    pub fn factor(
        &mut self,
        b: &Sparse,
        diagonal: &[f64],
        regularisation: Regularisation,
    ) -> std::result::Result<(), Breakdown> {
        match &mut self.storage {
            Storage::Dense(dense) => dense.factor(&self.diagonal, b, diagonal, regularisation),
            Storage::Sparse(Merged { matrix, kkt, .. }) => {
                kkt.factor(System { p: matrix, b, diagonal }, regularisation)?;
                let definite = || kkt.repaired() == 0 && kkt.inertia().positive == self.diagonal.len();
                if self.signs == Signs::QuasiDefinite || definite() { Ok(()) } else { Err(Breakdown) }
            }
        }
    }

    /// Solves with the factors alone.
    pub fn substitute(&mut self, b: &Sparse, rhs: &[f64], x: &mut [f64]) {
        self.storage.substitute(b, rhs, x)
    }

    /// Solves with iterative refinement, and returns `‖rhs − K·x‖∞ / ‖rhs‖∞`, which callers must check.
    pub fn solve(
        &mut self,
        b: &Sparse,
        diagonal: &[f64],
        rhs: &[f64],
        x: &mut [f64],
        refinement: Refinement,
    ) -> f64 {
        let (nvar, size) = (self.diagonal.len(), max_norm(rhs).max(f64::MIN_POSITIVE));
        let measure = |storage: &Storage, x: &[f64], out: &mut [f64]| {
            storage.multiply(&self.diagonal, &x[..nvar], &mut out[..nvar]);
            b.add_transposed_product(1.0, &x[nvar..], out);
            b.multiply(x, &mut out[nvar..]);
            for (k, out) in out.iter_mut().enumerate() {
                *out = rhs[k] - *out - if k < nvar { diagonal[k] } else { -diagonal[k] } * x[k];
            }
            max_norm(out) / size
        };
        let substitute = |storage: &mut Storage, rhs: &[f64], x: &mut [f64]| storage.substitute(b, rhs, x);
        substitute(&mut self.storage, rhs, x);
        self.refiner.refine(&mut self.storage, x, refinement, measure, substitute).refined
    }
}

/// The plans, and what each thread needs for the largest block.
fn workspace_bytes(pattern: Pattern, run: &Run) -> f64 {
    let (mut plans, mut largest) = (0.0, 0.0f64);
    for block in pattern.blocks {
        let (entries, square) = (block.linear.entries().len() as f64, (block.order as f64).powi(2));
        plans += 48.0 * entries;
        largest = largest.max(24.0 * square + 64.0 * entries.min(0.5 * square));
    }
    plans + largest * run.threads.count() as f64
}
