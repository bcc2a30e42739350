//! The Newton system: its factorisation, and solves that are refined against the true operator.

use std::iter::zip;

use super::Iterate;
use crate::linalg::Breakdown;
use crate::linalg::kkt::{Regularisation, Signs};
use crate::linalg::schur::{Newton, Pattern};
use crate::linalg::vector::{axpy, dot, max_norm, norm};
use crate::run::{Problem, Run};
use crate::{Result, tune};

/// The multiples of its own diagonal that are added to the Schur complement, in turn, when it is not definite.
const SHIFTS: [f64; 9] = [0.0, 1e-15, 8e-15, 6e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-3];

/// The proximal weight of a variable that nothing else holds, and the relative one of an equality.
const PROXIMAL: f64 = 1e-9;

pub(super) struct System {
    newton: Newton,
    equalities: Vec<usize>,
    /// The true diagonal, and the one that is factored.
    diagonal: Vec<f64>,
    shifted: Vec<f64>,
    /// The place in [`SHIFTS`] that the last factorisation needed.
    level: usize,
    residual: Vec<f64>,
    correction: Vec<f64>,
    search: Vec<f64>,
    image: Vec<f64>,
}

impl System {
    pub fn new(problem: &Problem, run: &Run) -> Result<Self> {
        let equalities: Vec<usize> = (0..problem.nrows()).filter(|&i| problem.rows.is_equality(i)).collect();
        let pattern =
            Pattern { h: &problem.h, b: &problem.b, equalities: &equalities, blocks: &problem.blocks };
        let newton = Newton::new(pattern, Signs::QuasiDefinite, run)?;
        let [diagonal, shifted, residual, correction, search, image] =
            [(); 6].map(|()| vec![0.0; problem.nvar() + problem.nrows()]);
        Ok(Self { newton, equalities, diagonal, shifted, level: 0, residual, correction, search, image })
    }

    pub fn assemble(&mut self, iterate: &mut Iterate, run: &Run) -> Result<()> {
        iterate.scalars.scale(0.0, 0.0, &mut self.diagonal);
        iterate.matrices.for_each(|block| block.invert());
        let blocks = &iterate.matrices.blocks;
        self.newton.assemble(&iterate.problem.h, 1.0, &|k| (&blocks[k].multiplier.u, &blocks[k].z), run)
    }

    /// Factors with the least shift that works. The matrix only gets worse, so the search goes on from the last.
    pub fn factor(&mut self, problem: &Problem) -> std::result::Result<(), Breakdown> {
        self.shifted.copy_from_slice(&self.diagonal);
        for &i in &self.equalities {
            let softness = problem
                .b
                .row(i)
                .map(|(j, value)| value * value / (self.newton.diagonal()[j] + self.diagonal[j]));
            let softest = softness.filter(|softness| softness.is_finite()).reduce(f64::max);
            self.shifted[problem.nvar() + i] = PROXIMAL * softest.unwrap_or(1.0);
        }
        while let Some(shift) = SHIFTS.get(self.level) {
            for (shifted, (own, stored)) in
                zip(&mut self.shifted, zip(&self.diagonal, self.newton.diagonal()))
            {
                *shifted =
                    if own + stored > 0.0 { own + shift * (own + stored) } else { PROXIMAL.max(*shift) };
            }
            if self.newton.factor(&problem.b, &self.shifted, Regularisation::default()).is_ok() {
                return Ok(());
            }
            self.level += 1;
        }
        Err(Breakdown)
    }

    pub fn solve(&mut self, iterate: &mut Iterate) -> std::result::Result<(), Breakdown> {
        self.newton.substitute(&iterate.problem.b, &iterate.rhs, &mut iterate.direction);
        if !max_norm(&iterate.direction).is_finite() {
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
        let (mut tried, first, mut last) = (0, norm(&self.residual), 1.0);
        while tried < tune!("REF", 4.0) as usize && !negligible(&iterate.x, &self.residual) {
            self.newton.substitute(&problem.b, &self.residual, &mut self.correction);
            let energy = dot(&self.residual, &self.correction);
            let beta = if tried > 0 && tune!("CG", 0.0) > 0.0 { energy / last } else { 0.0 };
            last = energy;
            zip(&mut self.search, &self.correction).for_each(|(p, z)| *p = z + beta * *p);
            tried += 1;
            iterate.matrices.for_each(|block| block.try_correction(&self.search));
            multiply_without_blocks(problem, &self.diagonal, &self.search, &mut self.image);
            iterate.matrices.scatter(|block| &block.pull, &mut self.image);
            let length = if tune!("CG", 0.0) > 0.0 {
                energy / dot(&self.search, &self.image)
            } else {
                dot(&self.residual, &self.image) / dot(&self.image, &self.image)
            };
            if !length.is_finite() {
                break;
            }
            let before = norm(&self.residual);
            axpy(length, &self.search, &mut iterate.direction);
            axpy(-length, &self.image, &mut self.residual);
            iterate.matrices.for_each(|block| block.take_correction(length));
            if norm(&self.residual) > tune!("REFSTOP", 0.7) * before {
                break;
            }
        }
        if tune!("V", 0.0) > 0.0 {
            eprint!("   lvl {} ref {tried} {first:.1e} -> {:.1e}", self.level, norm(&self.residual));
        }
        if tried > 0 {
            iterate.matrices.for_each(|block| block.finish_corrections());
        }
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
