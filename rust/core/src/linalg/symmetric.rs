//! Square matrices held by columns in plain slices. Tiny ones take loops, where a call to faer costs more
//! than the arithmetic.

use std::iter::zip;

use pulp::{Simd, WithSimd};

use super::vector::{axpy, dot};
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

/// Four columns from `first` on, below their square on the diagonal.
#[inline(always)]
fn panel(a: &[f64], order: usize, first: usize) -> [&[f64]; 4] {
    let column = |k: usize| &a[(first + k) * order..][first + 4..order];
    [column(0), column(1), column(2), column(3)]
}

/// `out += panel·weights`.
#[inline(always)]
fn add_panel(out: &mut [f64], [a, b, c, d]: [&[f64]; 4], weights: [f64; 4]) {
    for ((out, (a, b)), (c, d)) in zip(zip(out, zip(a, b)), zip(c, d)) {
        *out += (weights[0] * a + weights[1] * b) + (weights[2] * c + weights[3] * d);
    }
}

/// `panelᵀ·x`.
#[inline(always)]
fn panel_dots<S: Simd>(simd: S, panel: [&[f64]; 4], x: &[f64]) -> [f64; 4] {
    let (groups, rest) = S::as_simd_f64s(x);
    let column = |k: usize| S::as_simd_f64s(panel[k]).0;
    let mut sums = [simd.splat_f64s(0.0); 4];
    for ((&x, (&a, &b)), (&c, &d)) in zip(zip(groups, zip(column(0), column(1))), zip(column(2), column(3))) {
        for (sum, entry) in zip(&mut sums, [a, b, c, d]) {
            *sum = simd.mul_add_e_f64s(entry, x, *sum);
        }
    }
    let mut dots = [0.0; 4];
    for k in 0..4 {
        let last = zip(&panel[k][x.len() - rest.len()..], rest);
        dots[k] = last.fold(simd.reduce_sum_f64s(sums[k]), |sum, (a, x)| sum + a * x);
    }
    dots
}

/// Work on a lower triangle and a vector. The first `order % 4` columns go singly, and the rest by panels.
enum Sweep<'a> {
    Forward(&'a [f64], &'a mut [f64]),
    Backward(&'a [f64], &'a mut [f64]),
    Multiply(&'a [f64], &'a [f64], &'a mut [f64]),
}

impl WithSimd for Sweep<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (Self::Forward(a, x) | Self::Backward(a, x) | Self::Multiply(a, _, x)) = &self;
        let (a, order) = (*a, x.len());
        let (single, panels) = (0..order % 4, (order % 4..order).step_by(4));
        let column = |j: usize| &a[j * order..][j..order];
        match self {
            Self::Forward(_, x) => {
                for j in single {
                    x[j] /= column(j)[0];
                    axpy(-x[j], &column(j)[1..], &mut x[j + 1..]);
                }
                for j in panels {
                    let (own, below) = x[j..].split_at_mut(4);
                    for k in 0..4 {
                        own[k] *= column(j + k)[0].recip();
                        (k + 1..4).for_each(|i| own[i] -= column(j + k)[i - k] * own[k]);
                    }
                    add_panel(below, panel(a, order, j), [-own[0], -own[1], -own[2], -own[3]]);
                }
            }
            Self::Backward(_, x) => {
                for j in panels.rev() {
                    let (own, below) = x[j..].split_at_mut(4);
                    let dots = panel_dots(simd, panel(a, order, j), below);
                    for k in (0..4).rev() {
                        let sum = (k + 1..4).fold(dots[k], |sum, i| sum + column(j + k)[i - k] * own[i]);
                        own[k] = (own[k] - sum) * column(j + k)[0].recip();
                    }
                }
                single.rev().for_each(|j| x[j] = (x[j] - dot(&column(j)[1..], &x[j + 1..])) / column(j)[0]);
            }
            Self::Multiply(_, x, out) => {
                out.fill(0.0);
                for j in single {
                    out[j] += dot(column(j), &x[j..]);
                    axpy(x[j], &column(j)[1..], &mut out[j + 1..]);
                }
                for j in panels {
                    let dots = panel_dots(simd, panel(a, order, j), &x[j + 4..]);
                    for k in 0..4 {
                        out[j + k] +=
                            (0..4).fold(dots[k], |sum, i| sum + a[(j + k) * order + j + i] * x[j + i]);
                    }
                    add_panel(&mut out[j + 4..], panel(a, order, j), [x[j], x[j + 1], x[j + 2], x[j + 3]]);
                }
            }
        }
    }
}

/// `x ← L⁻¹·x`, with `L` the lower triangle of `factor`.
pub fn solve_lower(factor: &[f64], x: &mut [f64]) {
    pulp::Arch::new().dispatch(Sweep::Forward(factor, x))
}

/// `x ← L⁻ᵀ·x`, with `L` the lower triangle of `factor`.
pub fn solve_lower_transposed(factor: &[f64], x: &mut [f64]) {
    pulp::Arch::new().dispatch(Sweep::Backward(factor, x))
}

/// `out = a·x` for a symmetric `a`, of which little more than half is read.
pub fn multiply(a: &[f64], x: &[f64], out: &mut [f64]) {
    pulp::Arch::new().dispatch(Sweep::Multiply(a, x, out))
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
    let tiled = order - order % TILE;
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
    for (i, j) in (tiled..order).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let mean = 0.5 * (a[i * order + j] + a[j * order + i]);
        (a[i * order + j], a[j * order + i]) = (mean, mean);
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
