//! Dense `L·D·Lᵀ` of one panel, and the rule for its pivots.

use std::iter::zip;

use crate::Threads;
use crate::linalg::dense::{self, Shape};
use crate::linalg::vector::{larger, vectorised};
use crate::linalg::{MatMut, MatRef};

/// Panels up to this width are factored column by column.
const NARROW: usize = 16;

/// The pivots of a factor, in elimination order.
pub(super) struct Pivots {
    /// `1/d` for each pivot that has been taken.
    pub inverses: Vec<f64>,
    /// Pivot `k` must have the sign of `floors[k]` and at least its size. Zero allows any pivot.
    pub floors: Vec<f64>,
    pub repaired: usize,
}

impl Pivots {
    /// Raises the floors of a panel's pivots to the rounding error that its present diagonal leaves in them.
    #[inline(always)]
    pub fn note_rounding(&mut self, columns: std::ops::Range<usize>, panel: &[f64], stride: usize) {
        for (k, floor) in self.floors[columns].iter_mut().enumerate().filter(|(_, floor)| **floor != 0.0) {
            *floor = larger(floor.abs(), 1e-15 * panel[k * (stride + 1)].abs()).copysign(*floor);
        }
    }

    /// Accepts or replaces pivot `k`, and returns it.
    #[inline(always)]
    pub fn take(&mut self, k: usize, mut pivot: f64) -> f64 {
        let floor = self.floors[k];
        if pivot * floor < floor * floor {
            // Rounding has eaten the pivot, and its size shows the noise in its column. A pivot far above
            // that noise keeps it out of later columns.
            pivot = (1e6 * pivot.abs().max(floor.abs())).copysign(floor);
            self.repaired += 1;
        }
        self.inverses[k] = 1.0 / pivot;
        pivot
    }
}

/// Columns of a column-major matrix, from the diagonal entry of the first one down.
pub(super) struct Panel<'a> {
    pub values: &'a mut [f64],
    pub stride: usize,
    pub rows: usize,
    pub width: usize,
    /// The number of its first pivot.
    pub first: usize,
}

impl Panel<'_> {
    /// Halves the panel until it is narrow, so that nearly all work is in products.
    pub fn factor(self, pivots: &mut Pivots, scratch: &mut [f64], threads: Threads) {
        let Self { values, stride, rows, width, first } = self;
        if width <= NARROW {
            return vectorised(
                #[inline(always)]
                || Panel { values, stride, rows, width, first }.factor_narrow(pivots),
            );
        }
        let done = (width / 2).next_multiple_of(8);
        let (rest, (left, right)) = (width - done, values.split_at_mut(done * stride));
        Panel { values: left, stride, rows, width: done, first }.factor(pivots, scratch, threads);
        for (k, scaled) in scratch.chunks_exact_mut(rest).take(done).enumerate() {
            let pivot = left[k * stride + k];
            zip(scaled, &left[k * stride + done..]).for_each(|(scaled, l)| *scaled = pivot * l);
        }
        let l = MatRef::from_column_major_slice_with_stride(&left[done..], rows - done, done, stride);
        let target =
            MatMut::from_column_major_slice_with_stride_mut(&mut right[done..], rows - done, rest, stride);
        trapezoid_product(
            target,
            true,
            l,
            MatRef::from_column_major_slice(&scratch[..rest * done], rest, done),
            threads,
        );
        Panel { values: &mut right[done..], stride, rows: rows - done, width: rest, first: first + done }
            .factor(pivots, scratch, threads)
    }

    #[inline(always)]
    fn factor_narrow(self, pivots: &mut Pivots) {
        let Self { values, stride, rows, width, first } = self;
        for j in 0..width {
            let (left, right) = values.split_at_mut(j * stride);
            let column = &mut right[j..rows];
            let earlier =
                |k: usize| (&left[k * stride + j..][..rows - j], left[k * stride + j] * left[k * stride + k]);
            for k in (0..j / 4).map(|k| 4 * k) {
                subtract_columns(column, [earlier(k), earlier(k + 1), earlier(k + 2), earlier(k + 3)]);
            }
            for k in j / 4 * 4..j {
                subtract_columns(column, [earlier(k)]);
            }
            column[0] = pivots.take(first + j, column[0]);
            let inverse = pivots.inverses[first + j];
            column[1..].iter_mut().for_each(|l| *l *= inverse);
        }
    }
}

/// `out −= Σ weight·column`.
#[inline(always)]
pub(super) fn subtract_columns<const N: usize>(out: &mut [f64], mut columns: [(&[f64], f64); N]) {
    let len = out.len();
    for column in &mut columns {
        column.0 = &column.0[..len];
    }
    for i in 0..len {
        let mut sum = columns[0].0[i] * columns[0].1;
        for k in 1..N {
            sum += columns[k].0[i] * columns[k].1;
        }
        out[i] -= sum;
    }
}

/// `out = −a·bᵀ`, or `out −= a·bᵀ` with `add`, on and below the diagonal. Above it `out` may hold anything.
pub(super) fn trapezoid_product(
    out: MatMut<f64>,
    add: bool,
    a: MatRef<f64>,
    b: MatRef<f64>,
    threads: Threads,
) {
    let width = out.ncols();
    if width <= 2 * NARROW {
        return dense::product(out, add, -1.0, a, b.transpose(), threads);
    }
    let ((triangle, below), (a_top, a_below)) = (out.split_at_row_mut(width), a.split_at_row(width));
    let whole = Shape::Rectangular;
    dense::shaped_product(
        (triangle, Shape::TriangularLower),
        add,
        -1.0,
        (a_top, whole),
        (b.transpose(), whole),
        threads,
    );
    dense::product(below, add, -1.0, a_below, b.transpose(), threads)
}
