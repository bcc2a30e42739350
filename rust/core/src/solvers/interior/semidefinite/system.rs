//! The Newton system: its factorisation, and solves that are refined against the true operator.

use std::iter::zip;

use super::Iterate;
use crate::Result;
use crate::linalg::Breakdown;
use crate::linalg::kkt::{Refinement, Regularisation, Signs};
use crate::linalg::schur::{Newton, Pattern};
use crate::linalg::vector::{axpy, dot, max_norm, norm};
use crate::run::{Duals, Problem, Run};

/// The multiples of its own diagonal that are added to the Schur complement, in turn, when it is not definite.
const SHIFTS: [f64; 9] = [0.0, 1e-15, 8e-15, 6e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-3];

/// The relative size of the pivots that sparse factors are given for equalities and free variables.
const PROXIMAL: f64 = 1e-8;

const MOST_CORRECTIONS: usize = 6;

pub(super) struct System {
    newton: Newton,
    equalities: Vec<usize>,
    /// The true diagonal, and the one that is factored.
    diagonal: Vec<f64>,
    shifted: Vec<f64>,
    /// The place in [`SHIFTS`] that the last factorisation needed.
    level: usize,
    /// Whether the last corrector needed refinement.
    refined: bool,
    residual: Vec<f64>,
    correction: Vec<f64>,
    image: Vec<f64>,
}

impl System {
    pub fn new(problem: &Problem, run: &Run) -> Result<Self> {
        let equalities: Vec<usize> = (0..problem.nrows()).filter(|&i| problem.rows.is_equality(i)).collect();
        let pattern =
            Pattern { h: &problem.h, b: &problem.b, equalities: &equalities, blocks: &problem.blocks };
        let newton = Newton::new(pattern, Signs::QuasiDefinite, run)?;
        let [diagonal, shifted, residual, correction, image] =
            [(); 5].map(|()| vec![0.0; problem.nvar() + problem.nrows()]);
        Ok(Self {
            newton,
            equalities,
            diagonal,
            shifted,
            level: 0,
            refined: false,
            residual,
            correction,
            image,
        })
    }

    pub fn bytes(&self) -> f64 {
        self.newton.bytes()
    }

    pub fn restart(&mut self) {
        (self.level, self.refined) = (0, false);
    }

    /// Whether rounding has begun to show.
    pub fn is_strained(&self) -> bool {
        self.refined || self.level > 0
    }

    /// Moves on to the next shift, if there is one.
    pub fn stiffen(&mut self) -> bool {
        self.level += 1;
        self.level < SHIFTS.len()
    }

    pub fn assemble(&mut self, iterate: &mut Iterate, run: &Run) -> Result<()> {
        iterate.scalars.scale(0.0, 0.0, &mut self.diagonal);

        let blocks = &iterate.matrices.blocks;
        self.newton.assemble(&iterate.problem.h, 1.0, &|k| (&blocks[k].multiplier.u, &blocks[k].z), run)
    }

    /// Factors with the least shift that works. The matrix only gets worse, so the search goes on from the last.
    pub fn factor(&mut self, problem: &Problem) -> std::result::Result<(), Breakdown> {
        let (nvar, proximal) = (problem.nvar(), if self.newton.is_sparse() { PROXIMAL } else { 0.0 });
        // The diagonal once the inequalities are condensed, to which the rounding is relative.
        let sizes = &mut self.image[..nvar];
        (0..nvar).for_each(|j| sizes[j] = self.diagonal[j] + self.newton.diagonal()[j]);
        for (i, &compliance) in self.diagonal[nvar..].iter().enumerate().filter(|row| *row.1 > 0.0) {
            problem.b.row(i).for_each(|(j, value)| sizes[j] += value * value / compliance);
        }
        let least = sizes.iter().copied().filter(|&size| size > 0.0).reduce(f64::min).unwrap_or(1.0);
        sizes.iter_mut().for_each(|size| *size = size.max(least));
        self.shifted.copy_from_slice(&self.diagonal);
        for &i in &self.equalities {
            let softness = problem.b.row(i).map(|(j, value)| value * value / sizes[j]);
            self.shifted[nvar + i] = proximal * softness.fold(0.0, f64::max);
        }
        while let Some(&shift) = SHIFTS.get(self.level) {
            for (j, stored) in self.newton.diagonal().iter().enumerate() {
                let shift = if self.diagonal[j] + stored > 0.0 { shift } else { shift.max(proximal) };
                self.shifted[j] = self.diagonal[j] + shift * sizes[j];
            }
            if self.newton.factor(&problem.b, &self.shifted, Regularisation::default()).is_ok() {
                return Ok(());
            }
            self.level += 1;
        }
        Err(Breakdown)
    }

    pub fn solve(&mut self, iterate: &mut Iterate) -> std::result::Result<(), Breakdown> {
        let Iterate { problem, rhs, direction, .. } = iterate;
        // A plain Cholesky solve is backward stable. One through condensed rows or repaired pivots is not.
        let error = if problem.nrows() > 0 || self.newton.is_sparse() {
            self.newton.solve(
                &problem.b,
                &self.diagonal,
                rhs,
                direction,
                Refinement { tolerance: 1e-12, steps: 3 },
            )
        } else {
            self.newton.substitute(&problem.b, rhs, direction);
            0.0
        };
        if !(max_norm(direction).is_finite() && error < 2.0) {
            return Err(Breakdown);
        }
        iterate.matrices.for_each(|block| block.set_direction(&iterate.direction));
        Ok(())
    }

    /// Corrects the direction until what a full step leaves of the linear equations is `negligible`.
    ///
    /// The residual is taken from `dU` itself. It therefore shows the rounding in `M`, its shift, and the
    /// rounding in `dU`, none of which a product with the stored matrix would reveal.
    pub fn refine(&mut self, iterate: &mut Iterate, negligible: impl Fn(&[f64], &[f64]) -> bool) {
        let problem = iterate.problem;
        multiply_without_blocks(problem, &self.diagonal, &iterate.direction, &mut self.image);
        zip(&mut self.residual, zip(&iterate.rhs, &self.image))
            .for_each(|(out, (rhs, image))| *out = rhs - image);
        axpy(-1.0, &iterate.matrices.pull, &mut self.residual[..problem.nvar()]);
        iterate.matrices.scatter(|block| &block.of_du.linear, &mut self.residual);
        self.refined = false;
        for _ in 0..MOST_CORRECTIONS {
            if negligible(&iterate.x, &self.residual) || !self.correct(iterate) {
                break;
            }
        }
        if self.refined {
            iterate.matrices.for_each(|block| block.finish_corrections());
        }
    }

    /// One step of the minimal-residual iteration. Returns whether another is likely to pay.
    fn correct(&mut self, iterate: &mut Iterate) -> bool {
        self.newton.substitute(&iterate.problem.b, &self.residual, &mut self.correction);
        // Beyond this length in the barrier's metric, a correction would block the step for the sake of noise.
        if dot(&self.residual, &self.correction) > 100.0 * iterate.measures.mu {
            return false;
        }
        self.refined = true;
        iterate.matrices.for_each(|block| block.try_correction(&self.correction));
        multiply_without_blocks(iterate.problem, &self.diagonal, &self.correction, &mut self.image);
        iterate.matrices.scatter(|block| &block.pull, &mut self.image);
        let (length, before) =
            (dot(&self.residual, &self.image) / dot(&self.image, &self.image), norm(&self.residual));
        if !length.is_finite() {
            return false;
        }
        axpy(length, &self.correction, &mut iterate.direction);
        axpy(-length, &self.image, &mut self.residual);
        iterate.matrices.for_each(|block| block.take_correction(length));
        norm(&self.residual) <= 0.7 * before
    }

    /// The multipliers projected, in the barrier's metric, onto those whose force is zero, if they stay
    /// semidefinite. That gives a Farkas vector many iterations before the iterate has grown into one.
    pub fn balanced_multipliers(&mut self, iterate: &mut Iterate) -> Option<Duals> {
        let nvar = iterate.problem.nvar();
        self.residual[..nvar].copy_from_slice(&iterate.force);
        self.residual[nvar..].fill(0.0);
        self.newton.substitute(&iterate.problem.b, &self.residual, &mut self.correction);
        iterate.matrices.for_each(|block| block.try_correction(&self.correction));
        let matrix = iterate
            .matrices
            .blocks
            .iter_mut()
            .map(|block| block.corrected_multiplier())
            .collect::<Option<_>>()?;
        let mut duals = Duals { matrix, ..iterate.point().duals };
        axpy(-1.0, &self.correction[nvar..], &mut duals.linear);
        Some(duals)
    }
}

/// The Newton matrix without `M`, times `v`.
fn multiply_without_blocks(problem: &Problem, diagonal: &[f64], v: &[f64], out: &mut [f64]) {
    let nvar = problem.nvar();
    let (top, bottom) = out.split_at_mut(nvar);
    problem.h.multiply(v, top);
    problem.b.add_transposed_product(1.0, &v[nvar..], top);
    problem.b.multiply(v, bottom);
    zip(top, zip(diagonal, v)).for_each(|(out, (d, v))| *out += d * v);
    zip(bottom, zip(&diagonal[nvar..], &v[nvar..])).for_each(|(out, (d, v))| *out -= d * v);
}
