//! Square matrices held by columns in plain slices. Tiny ones take loops, where a call to faer costs more
//! than the arithmetic.

use std::iter::zip;

use super::vector::{axpy, dot};
use super::{Breakdown, MatMut, MatRef, dense};
use crate::Threads;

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

/// `x ← L⁻¹·x`, with `L` the lower triangle of `factor`.
pub fn solve_lower(factor: &[f64], x: &mut [f64]) {
    let order = x.len();
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            for j in 0..order {
                let column = &factor[j * order..][j..order];
                x[j] /= column[0];
                let weight = x[j];
                zip(&mut x[j + 1..], &column[1..]).for_each(|(x, entry)| *x -= weight * entry);
            }
        },
    )
}

/// `x ← L⁻ᵀ·x`, with `L` the lower triangle of `factor`.
pub fn solve_lower_transposed(factor: &[f64], x: &mut [f64]) {
    let order = x.len();
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            for j in (0..order).rev() {
                let column = &factor[j * order..][j..order];
                x[j] = (x[j] - dot(&column[1..], &x[j + 1..])) / column[0];
            }
        },
    )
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
    for first in (0..order).step_by(TILE) {
        for i in first + 1..order {
            let (before, column) = a.split_at_mut(i * order);
            let mirrors = before[first * order..].chunks_exact_mut(order);
            for (entry, mirror) in zip(&mut column[first..i.min(first + TILE)], mirrors) {
                *entry = 0.5 * (*entry + mirror[i]);
                mirror[i] = *entry;
            }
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
