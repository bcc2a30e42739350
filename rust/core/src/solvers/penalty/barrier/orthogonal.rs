//! The Cholesky factor of the Newton matrix without forming that matrix, for when forming it loses every digit.
//!
//! With `S = L·Lᵀ` and `Z = R·Rᵀ`, `M + diag w` is the Gram matrix of the columns `(L⁻¹·Jᵢ·R, √wᵢ·eᵢ)`. Modified
//! Gram–Schmidt finds its factor with errors that grow with the square root of its condition number
//! (Björck, BIT 7, 1967). Stiff or badly balanced matrices need that, and so do the last stages.

use std::iter::zip;
use std::ops::Range;

use super::block::{Derivatives, Lower, Part};
use super::landscape::Form;
use super::newton::Iterate;
use crate::Threads;
use crate::linalg::vector::{dot, vectorised};
use crate::linalg::{Breakdown, dense, symmetric};

/// Above this many operations a factorisation is too slow to be of use, and the diagonal is shifted instead.
const MOST_FLOPS: f64 = 5e8;

/// Orthonormal columns, one for each variable that has been taken in.
#[derive(Default)]
pub struct Orthogonal {
    columns: Vec<f64>,
}

impl Orthogonal {
    /// The operations of a factorisation, if it can serve `form`.
    pub fn flops(form: &Form) -> Option<f64> {
        let n = form.nvar() as f64;
        let flops =
            form.cones().map(|(order, range)| range.len() as f64 * n * (2.0 * n + 4.0 * order as f64));
        let is_gram = !form.is_convex || form.curvature().next().is_none();
        Some(flops.sum::<f64>() + 2.0 * n.powi(3)).filter(|&flops| is_gram && flops <= MOST_FLOPS)
    }

    /// Writes the rows of `part` to `factor`. Those of the cover come after those of the convex variables.
    pub fn extend(
        &mut self,
        (form, derivatives): (&Form, &[Derivatives]),
        part: Part,
        at: &Iterate,
        pull: &[f64],
        factor: &mut Lower,
    ) -> Result<(), Breakdown> {
        let height = at.s.len() + form.nvar();
        let variables =
            if part == Part::Convex { 0..form.first_cover } else { form.first_cover..form.nvar() };
        self.columns.truncate(variables.start * height);
        self.columns.resize(variables.end * height, 0.0);
        variables.clone().for_each(|i| self.columns[i * height + at.s.len() + i] = pull[i].sqrt());
        for (block, (order, range)) in zip(derivatives, form.cones()) {
            let (mut whole, right) = (root(&at.s[range.clone()], order)?, root(&at.z[range.clone()], order)?);
            let (mut left, mut half) = (vec![0.0; range.len()], vec![0.0; range.len()]);
            dense::invert_lower(
                symmetric::view_mut(&mut left, order),
                symmetric::view(&whole, order),
                Threads::ONE,
            );
            block.for_each_whole(part, &mut whole, |i, whole| {
                symmetric::product(&mut half, whole, &right, order, Threads::ONE);
                symmetric::product(
                    &mut self.columns[i * height..][range.clone()],
                    &left,
                    &half,
                    order,
                    Threads::ONE,
                );
            });
        }
        self.orthogonalise(variables, height, factor);
        Ok(())
    }

    fn orthogonalise(&mut self, variables: Range<usize>, height: usize, factor: &mut Lower) {
        vectorised(
            #[inline(always)]
            || {
                for j in variables {
                    let (earlier, column) = self.columns[..(j + 1) * height].split_at_mut(j * height);
                    for (i, unit) in earlier.chunks_exact(height).enumerate() {
                        let weight = dot(unit, column);
                        zip(&mut *column, unit).for_each(|(entry, unit)| *entry -= weight * unit);
                        factor.column(i)[j] = weight;
                    }
                    let length = dot(column, column).sqrt();
                    column.iter_mut().for_each(|entry| *entry *= length.recip());
                    factor.column(j)[j] = length;
                }
            },
        )
    }
}

/// The Cholesky factor of `matrix`, with zeros above the diagonal.
fn root(matrix: &[f64], order: usize) -> Result<Vec<f64>, Breakdown> {
    let mut factor = matrix.to_vec();
    symmetric::cholesky(&mut factor, order, Threads::ONE)?;
    (0..order).for_each(|j| factor[j * order..][..j].fill(0.0));
    Ok(factor)
}
