//! One pass over the lower triangle of a square matrix, with one vector.
//!
//! The first `order % 4` columns go singly, and the rest by panels of four. The passes that take inner products
//! need pulp's own fused multiply-add, so they implement [`WithSimd`] where [`vectorised`] would not do:
//! `f64::mul_add` is a slow library call on a processor without the instruction.

use std::iter::zip;

use pulp::{Arch, Simd, WithSimd};

use super::vector::{axpy, dot, vectorised};

/// `x ← L⁻¹·x`, with `L` the lower triangle of `factor`.
pub fn solve_lower(factor: &[f64], x: &mut [f64]) {
    vectorised(
        #[inline(always)]
        move || {
            let order = x.len();
            let column = |j: usize| &factor[j * order..][j..order];
            for j in 0..order % 4 {
                x[j] /= column(j)[0];
                axpy(-x[j], &column(j)[1..], &mut x[j + 1..]);
            }
            for j in (order % 4..order).step_by(4) {
                let (own, below) = x[j..].split_at_mut(4);
                for k in 0..4 {
                    own[k] *= column(j + k)[0].recip();
                    (k + 1..4).for_each(|i| own[i] -= column(j + k)[i - k] * own[k]);
                }
                add_panel(below, panel(factor, order, j), [-own[0], -own[1], -own[2], -own[3]]);
            }
        },
    )
}

/// `x ← L⁻ᵀ·x`, with `L` the lower triangle of `factor`.
pub fn solve_lower_transposed(factor: &[f64], x: &mut [f64]) {
    Arch::new().dispatch(Backward(factor, x))
}

struct Backward<'a>(&'a [f64], &'a mut [f64]);

impl WithSimd for Backward<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(factor, x) = self;
        let order = x.len();
        let column = |j: usize| &factor[j * order..][j..order];
        for j in (order % 4..order).step_by(4).rev() {
            let (own, below) = x[j..].split_at_mut(4);
            let dots = panel_dots(simd, panel(factor, order, j), below);
            for k in (0..4).rev() {
                let sum = (k + 1..4).fold(dots[k], |sum, i| sum + column(j + k)[i - k] * own[i]);
                own[k] = (own[k] - sum) * column(j + k)[0].recip();
            }
        }
        for j in (0..order % 4).rev() {
            x[j] = (x[j] - dot(&column(j)[1..], &x[j + 1..])) / column(j)[0];
        }
    }
}

/// `out = a·x` for a symmetric `a` with both triangles, of which little more than half is read.
pub fn multiply(a: &[f64], x: &[f64], out: &mut [f64]) {
    Arch::new().dispatch(Multiply(a, x, out))
}

struct Multiply<'a>(&'a [f64], &'a [f64], &'a mut [f64]);

impl WithSimd for Multiply<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(a, x, out) = self;
        let order = out.len();
        out.fill(0.0);
        for j in 0..order % 4 {
            let column = &a[j * order..][j..order];
            out[j] += dot(column, &x[j..]);
            axpy(x[j], &column[1..], &mut out[j + 1..]);
        }
        for j in (order % 4..order).step_by(4) {
            let dots = panel_dots(simd, panel(a, order, j), &x[j + 4..]);
            for k in 0..4 {
                out[j + k] += (0..4).fold(dots[k], |sum, i| sum + a[(j + k) * order + j + i] * x[j + i]);
            }
            add_panel(&mut out[j + 4..], panel(a, order, j), [x[j], x[j + 1], x[j + 2], x[j + 3]]);
        }
    }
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
