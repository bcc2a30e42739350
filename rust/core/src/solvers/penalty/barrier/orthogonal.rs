//! The Cholesky factor of the Newton matrix without forming that matrix, for when forming it loses every digit.
//!
//! With `S = L·Lᵀ` and `Z = R·Rᵀ`, `M + diag w` is the Gram matrix of the columns `(L⁻¹·Jᵢ·R, √wᵢ·eᵢ)`. Modified
//! Gram–Schmidt finds its factor with errors that grow with the square root of its condition number
//! (Björck, BIT 7, 1967). Stiff or badly balanced matrices need that, and so do the last stages.

use std::iter::zip;
use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use super::block::{Derivatives, Lower, Part};
use super::landscape::Form;
use super::newton::Iterate;
use crate::Threads;
use crate::linalg::vector::dot;
use crate::linalg::{Breakdown, dense, symmetric};

/// Above this many operations a factorisation is too slow to be of use, and the diagonal is shifted instead.
const MOST_FLOPS: f64 = 5e8;

/// Columns are padded to whole groups of four vector registers, each of at most eight numbers.
const GROUP: usize = 32;

/// Orthonormal columns, one for each variable that has been taken in.
#[derive(Default)]
pub struct Orthogonal {
    columns: Vec<f64>,
    /// The least share of its diagonal entry that a pivot of the convex variables was.
    pub least_pivot: f64,
    scratch: Vec<f64>,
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
        let height = (at.s.len() + form.nvar()).next_multiple_of(GROUP);
        let variables =
            if part == Part::Convex { 0..form.first_cover } else { form.first_cover..form.nvar() };
        self.columns.truncate(variables.start * height);
        self.columns.resize(variables.end * height, 0.0);
        variables.clone().for_each(|i| self.columns[i * height + at.s.len() + i] = pull[i].sqrt());
        for (block, (order, range)) in zip(derivatives, form.cones()) {
            let (slack, right) = (root(&at.s[range.clone()], order)?, root(&at.z[range.clone()], order)?);
            let mut left = vec![0.0; range.len()];
            dense::invert_lower(
                symmetric::view_mut(&mut left, order),
                symmetric::view(&slack, order),
                Threads::ONE,
            );
            let out = (&mut self.columns[range.start..], height);
            block.add_scaled(part, [&left, &right], out, &mut self.scratch);
        }
        let pivot =
            Arch::new().dispatch(GramSchmidt { columns: &mut self.columns, height, variables, factor });
        if part == Part::Convex {
            self.least_pivot = pivot;
        }
        Ok(())
    }
}

/// Makes the columns of `variables` orthonormal to all before them, and writes their rows of `factor`.
/// Gives the least share of its squared length that a column kept.
struct GramSchmidt<'a> {
    columns: &'a mut [f64],
    height: usize,
    variables: Range<usize>,
    factor: &'a mut Lower,
}

impl WithSimd for GramSchmidt<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let Self { columns, height, variables, factor } = self;
        let mut least_pivot = 1.0f64;
        for j in variables {
            let (earlier, column) = columns[..(j + 1) * height].split_at_mut(j * height);
            let unit = |i: usize| &earlier[i * height..][..height];
            let whole = dot(column, column);
            let mut weight = if j > 0 { dot(unit(0), column) } else { 0.0 };
            for i in 0..j {
                factor.column(i)[j] = weight;
                weight = project_out(simd, column, weight, unit(i), unit((i + 1).min(j - 1)));
            }
            let length = dot(column, column).sqrt();
            column.iter_mut().for_each(|entry| *entry *= length.recip());
            factor.column(j)[j] = length;
            least_pivot = least_pivot.min(length * length / whole);
        }
        least_pivot
    }
}

/// `column −= weight·unit`, and in the same pass the inner product of the result with `next`.
#[inline(always)]
fn project_out<S: Simd>(simd: S, column: &mut [f64], weight: f64, unit: &[f64], next: &[f64]) -> f64 {
    let (weight, mut sums) = (simd.splat_f64s(-weight), [simd.splat_f64s(0.0); 4]);
    let groups = zip(S::as_simd_f64s(unit).0.as_chunks::<4>().0, S::as_simd_f64s(next).0.as_chunks::<4>().0);
    for (column, (unit, next)) in zip(S::as_mut_simd_f64s(column).0.as_chunks_mut::<4>().0, groups) {
        for k in 0..4 {
            column[k] = simd.mul_add_e_f64s(weight, unit[k], column[k]);
            sums[k] = simd.mul_add_e_f64s(column[k], next[k], sums[k]);
        }
    }
    simd.reduce_sum_f64s(simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3])))
}

/// The Cholesky factor of `matrix`, with zeros above the diagonal.
fn root(matrix: &[f64], order: usize) -> Result<Vec<f64>, Breakdown> {
    let mut factor = matrix.to_vec();
    symmetric::cholesky(&mut factor, order, Threads::ONE)?;
    (0..order).for_each(|j| factor[j * order..][..j].fill(0.0));
    Ok(factor)
}
