//! Sparse operators applied to all columns of a dense matrix, a strip of columns at a time.
//!
//! A strip is held by rows, so each sparse entry costs a few vector instructions and the strip stays in the cache.

use std::iter::zip;

use crate::Threads;

pub const WIDTH: usize = 16;

/// So many rows of a strip stay in the first cache while they are transposed.
const TILE: usize = 64;

/// One row of a strip.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Row(pub [f64; WIDTH]);

impl Row {
    #[inline(always)]
    pub fn add(&mut self, weight: f64, other: &Self) {
        for lane in 0..WIDTH {
            self.0[lane] += weight * other.0[lane];
        }
    }

    /// This row plus `Σ weightsₖ·strip[rowsₖ]`.
    #[inline(always)]
    pub fn plus(mut self, rows: &[u32], weights: &[f64], strip: &[Self]) -> Self {
        for (&row, &weight) in zip(rows, weights) {
            self.add(weight, &strip[row as usize]);
        }
        self
    }
}

/// The columns of a symmetric matrix from `first` on, which are also its rows.
pub fn load_symmetric(strip: &mut [Row], matrix: &[f64], first: usize) {
    let order = strip.len();
    for (row, column) in zip(strip, matrix.chunks_exact(order)) {
        match column[first..].first_chunk() {
            Some(whole) => row.0 = *whole,
            None => {
                *row = Row::default();
                row.0[..order - first].copy_from_slice(&column[first..]);
            }
        }
    }
}

/// Writes to `out`, or with `add` adds to it, what `fill(first column, strip, spare strip)` leaves in each strip.
pub fn fill_columns(
    out: &mut [f64],
    order: usize,
    add: bool,
    threads: Threads,
    fill: impl Fn(usize, &mut [Row], &mut [Row]) + Sync,
) {
    let share = order.div_ceil(WIDTH).div_ceil(threads.count()) * WIDTH;
    let mut parts: Vec<&mut [f64]> = out.chunks_mut(share * order).collect();
    threads.for_each(&mut parts, |k, part| {
        let mut rows = vec![Row::default(); 2 * order];
        let (strip, spare) = rows.split_at_mut(order);
        for (first, columns) in zip((k * share..).step_by(WIDTH), part.chunks_mut(WIDTH * order)) {
            fill(first, strip, spare);
            for (tile, start) in zip(strip.chunks(TILE), (0..).step_by(TILE)) {
                for (lane, column) in zip(0..WIDTH, columns.chunks_exact_mut(order)) {
                    if add {
                        zip(&mut column[start..], tile).for_each(|(out, row)| *out += row.0[lane]);
                    } else {
                        zip(&mut column[start..], tile).for_each(|(out, row)| *out = row.0[lane]);
                    }
                }
            }
        }
    })
}
