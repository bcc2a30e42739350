//! Square matrices held by columns in plain slices. Tiny ones take loops, where a call to faer costs more
//! than the arithmetic.

use std::iter::zip;

pub use super::sweeps::{multiply, solve_lower, solve_lower_transposed};
use super::vector::axpy;
use super::{Breakdown, MatMut, MatRef, dense};
use crate::Threads;
use crate::model::Entry;

/// The largest order that is factored and inverted by loops.
const LOOPED: usize = 12;

pub fn view(a: &[f64], order: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(a, order, order)
}

pub fn view_mut(a: &mut [f64], order: usize) -> MatMut<'_, f64> {
    MatMut::from_column_major_slice_mut(a, order, order)
}

/// `a += shift·I`.
pub fn shift_diagonal(a: &mut [f64], order: usize, shift: f64) {
    a.iter_mut().step_by(order + 1).for_each(|entry| *entry += shift);
}

/// Overwrites the lower triangle of `a` with `L`, where `a = L·Lᵀ`. Fails unless `a` is positive definite.
pub fn cholesky(a: &mut [f64], order: usize, threads: Threads) -> Result<(), Breakdown> {
    if order > LOOPED {
        return dense::cholesky(view_mut(a, order), threads);
    }
    for j in 0..order {
        let (done, rest) = a.split_at_mut(j * order);
        let column = &mut rest[j..order];
        done.chunks_exact(order).for_each(|earlier| axpy(-earlier[j], &earlier[j..], column));
        if !(column[0] > 0.0 && column[0].is_finite()) {
            return Err(Breakdown);
        }
        let scale = column[0].sqrt().recip();
        column.iter_mut().for_each(|entry| *entry *= scale);
    }
    Ok(())
}

/// Writes both triangles of `(L·Lᵀ)⁻¹` to `out`, given the factor that [`cholesky`] left.
pub fn invert(out: &mut [f64], factor: &[f64], order: usize, threads: Threads) {
    if order > LOOPED {
        return dense::cholesky_inverse(view_mut(out, order), view(factor, order), threads);
    }
    // Takahashi's recurrence: Lᵀ·Z = L⁻¹, whose upper triangle holds only the diagonal.
    for j in (0..order).rev() {
        let column = &factor[j * order..][..order];
        let pivot = column[j].recip();
        for i in (j..order).rev() {
            let sum: f64 = (j + 1..order).map(|k| column[k] * out[i * order + k]).sum();
            let value = (if i == j { pivot } else { 0.0 } - sum) * pivot;
            (out[i * order + j], out[j * order + i]) = (value, value);
        }
    }
}

/// `out = a·b`.
pub fn product(out: &mut [f64], a: &[f64], b: &[f64], order: usize, threads: Threads) {
    if order > 3 {
        return dense::product(view_mut(out, order), false, 1.0, view(a, order), view(b, order), threads);
    }
    for (out, weights) in zip(out.chunks_exact_mut(order), b.chunks_exact(order)) {
        for (i, out) in out.iter_mut().enumerate() {
            *out = (0..order).map(|k| a[k * order + i] * weights[k]).sum();
        }
    }
}

/// `a ← (a + aᵀ)/2`, in tiles that stay in the cache.
pub fn symmetrise(a: &mut [f64], order: usize) {
    const TILE: usize = 8;
    // A tile on the diagonal does each pair twice, and a small matrix has few others.
    let tiled = if order < 3 * TILE { 0 } else { order - order % TILE };
    for j in (0..tiled).step_by(TILE) {
        for i in (j..tiled).step_by(TILE) {
            let (mut lower, mut upper) = ([[0.0; TILE]; TILE], [[0.0; TILE]; TILE]);
            for k in 0..TILE {
                lower[k].copy_from_slice(&a[(j + k) * order + i..][..TILE]);
                upper[k].copy_from_slice(&a[(i + k) * order + j..][..TILE]);
            }
            for k in 0..TILE {
                for (l, out) in a[(j + k) * order + i..][..TILE].iter_mut().enumerate() {
                    *out = 0.5 * (lower[k][l] + upper[l][k]);
                }
                for (l, out) in a[(i + k) * order + j..][..TILE].iter_mut().enumerate() {
                    *out = 0.5 * (lower[l][k] + upper[k][l]);
                }
            }
        }
    }
    for i in tiled..order {
        let (earlier, column) = a.split_at_mut(i * order);
        for (j, upper) in column[..i].iter_mut().enumerate() {
            let lower = &mut earlier[j * order + i];
            *lower = 0.5 * (*upper + *lower);
            *upper = *lower;
        }
    }
}

/// The smallest eigenvalue of the matrix whose lower triangle is in `a`; `−∞` if it cannot be found.
pub fn smallest_eigenvalue(a: &[f64], order: usize, threads: Threads) -> f64 {
    let smallest = match order {
        0 => f64::INFINITY,
        1 => a[0],
        2 => 0.5 * (a[0] + a[3]) - (0.5 * (a[0] - a[3])).hypot(a[1]),
        _ => {
            let mut values = vec![0.0; order];
            dense::eigen(view(a, order), &mut values, None, threads).map_or(f64::NAN, |()| values[0])
        }
    };
    if smallest.is_nan() { f64::NEG_INFINITY } else { smallest }
}

/// `⟨A, matrix⟩`, from the lower triangle of a symmetric matrix.
#[inline]
pub fn inner(a: &[Entry], matrix: &[f64], order: usize) -> f64 {
    let term = |entry: &Entry| {
        let times = [2.0, 1.0][usize::from(entry.row == entry.column)];
        times * entry.value * matrix[entry.row as usize * order + entry.column as usize]
    };
    let (pairs, rest) = a.as_chunks::<2>();
    let sums = pairs.iter().fold((0.0, 0.0), |sums, [a, b]| (sums.0 + term(a), sums.1 + term(b)));
    sums.0 + sums.1 + rest.first().map_or(0.0, term)
}

/// Adds `weight·A` to the lower triangle of `out`.
#[inline]
pub fn add_lower(weight: f64, a: &[Entry], out: &mut [f64], order: usize) {
    a.iter()
        .for_each(|entry| out[entry.row as usize * order + entry.column as usize] += weight * entry.value);
}
