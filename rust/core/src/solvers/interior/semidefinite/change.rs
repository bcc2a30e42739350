//! The change of a slack, `dS = Σ dxᵢAᵢ + shift·I`, where it is sparse but for a few matrices of rank one.

use std::iter::zip;

use crate::Threads;
use crate::linalg::schur::is_rank_one;
use crate::linalg::strips::Row;
use crate::linalg::vector::{axpy, dot, vectorised};
use crate::model::{Entry, MatrixInequality};
use crate::sparse::{RowBuilder, Sparse};

/// The matrix `scale·a·aᵀ`, which is the block's `index`-th.
struct Outer {
    index: usize,
    a: Vec<f64>,
    scale: f64,
    /// Its multiple of `a·aᵀ` in `dS`.
    weight: f64,
}

pub(super) struct SparseChange {
    matrix: Sparse,
    outers: Vec<Outer>,
    /// Where the entries of the other matrices, and then their mirror images, lie in `matrix`.
    slots: Vec<[u32; 2]>,
    diagonal: Vec<u32>,
    /// A product of dense matrices on the pattern of `matrix`.
    sampled: Vec<f64>,
}

/// The diagonal and both triangles of `entries`, unless that is more than `limit` places.
pub(super) fn pattern<'a>(
    order: usize,
    entries: impl Iterator<Item = &'a Entry>,
    limit: usize,
) -> Option<Sparse> {
    let (mut seen, mut places) = (vec![false; order * order], Vec::new());
    for (row, column) in
        (0..order as u32).map(|k| (k, k)).chain(entries.map(|entry| (entry.row, entry.column)))
    {
        if !std::mem::replace(&mut seen[row as usize * order + column as usize], true) {
            places.push((row, column));
            if 2 * places.len() > limit + order {
                return None;
            }
        }
    }
    places.sort_unstable();
    let mut upper = RowBuilder::new(order, places.len());
    for row in places.chunk_by(|a, b| a.0 == b.0) {
        upper.push_row(row.iter().map(|place| (place.1 as usize, 0.0)));
    }
    Some(upper.finish().mirrored())
}

fn light<'a>(block: &'a MatrixInequality, outers: &'a [Outer]) -> impl Iterator<Item = (usize, &'a [Entry])> {
    let is_light = |k: &usize| outers.binary_search_by_key(k, |outer| outer.index).is_err();
    (0..block.linear.len()).filter(is_light).map(|k| (k, block.linear.matrix(k)))
}

impl SparseChange {
    /// `None` where dense products are faster.
    pub fn new(block: &MatrixInequality) -> Option<Self> {
        let order = block.order;
        // Dense products run about four times as fast, and more so for small orders.
        if order < 32 {
            return None;
        }
        let matrices = block.linear.iter().map(|(_, a)| a).enumerate();
        let outer = |(index, entries): (usize, &[Entry])| {
            let (mut a, first) = (vec![0.0; order], entries[0]);
            let first_row = entries.iter().take_while(|entry| entry.row == first.row);
            first_row.for_each(|entry| a[entry.column as usize] = entry.value);
            Outer { index, a, scale: first.value.recip(), weight: 0.0 }
        };
        let outers: Vec<Outer> =
            matrices.filter(|(_, a)| a.len() > 4 * order && is_rank_one(a)).map(outer).collect();
        let entries = || light(block, &outers).flat_map(|(_, a)| a);
        let limit = (order * order / 4).checked_sub(2 * order * outers.len())?;
        let matrix = pattern(order, entries(), limit)?;
        let slot = |i: u32, j: u32| {
            (matrix.starts()[i as usize] + matrix.row_slices(i as usize).0.partition_point(|&k| k < j)) as u32
        };
        Some(Self {
            slots: entries()
                .map(|entry| [slot(entry.row, entry.column), slot(entry.column, entry.row)])
                .collect(),
            diagonal: (0..order as u32).map(|k| slot(k, k)).collect(),
            sampled: vec![0.0; matrix.nnz()],
            matrix,
            outers,
        })
    }

    /// The multiplications in a product with one vector.
    pub fn work(&self) -> usize {
        self.matrix.nnz() + 2 * self.diagonal.len() * self.outers.len()
    }

    /// `weights` has an entry for each matrix of the block.
    pub fn set(&mut self, block: &MatrixInequality, weights: &[f64], shift: f64) {
        let (values, mut slots) = (self.matrix.values_mut(), self.slots.iter());
        values.fill(0.0);
        self.diagonal.iter().for_each(|&at| values[at as usize] = shift);
        for (k, a) in light(block, &self.outers) {
            for (entry, &[at, mirror]) in zip(a, &mut slots) {
                values[at as usize] += weights[k] * entry.value;
                values[mirror as usize] = values[at as usize];
            }
        }
        self.outers.iter_mut().for_each(|outer| outer.weight = outer.scale * weights[outer.index]);
    }

    pub fn multiply(&self, x: &[f64], out: &mut [f64]) {
        self.matrix.multiply(x, out);
        self.outers.iter().for_each(|outer| axpy(outer.weight * dot(&outer.a, x), &outer.a, out));
    }

    /// `out = dS·strip`.
    pub fn multiply_strip(&self, strip: &[Row], out: &mut [Row]) {
        vectorised(
            #[inline(always)]
            || {
                for (i, out) in out.iter_mut().enumerate() {
                    let (columns, values) = self.matrix.row_slices(i);
                    *out = Row::default().plus(columns, values, strip);
                }
                for outer in &self.outers {
                    let mut sum = Row::default();
                    for (&a, row) in zip(&outer.a, strip) {
                        sum.add(a, row);
                    }
                    for (&a, out) in zip(&outer.a, &mut *out) {
                        out.add(outer.weight * a, &sum);
                    }
                }
            },
        )
    }

    /// `outₖ = ⟨Aₖ, Z·Y⟩` for a symmetric `Z`, from only those entries of the product that it takes.
    pub fn adjoint_of_product(
        &mut self,
        block: &MatrixInequality,
        [z, y]: [&[f64]; 2],
        out: &mut [f64],
        threads: Threads,
    ) {
        let (order, matrix) = (block.order, &self.matrix);
        let threads = threads.for_flops(8.0 * (order * matrix.nnz()) as f64);
        let share = matrix.nnz().div_ceil(threads.count());
        let mut parts: Vec<&mut [f64]> = self.sampled.chunks_mut(share).collect();
        threads.for_each(&mut parts, |k, part| {
            vectorised(
                #[inline(always)]
                || {
                    for (out, (i, j, _)) in zip(&mut **part, matrix.entries().skip(k * share)) {
                        *out = dot(&z[j * order..][..order], &y[i * order..][..order]);
                    }
                },
            )
        });
        let mut slots = self.slots.iter();
        for (k, a) in light(block, &self.outers) {
            let both = |&[at, mirror]: &[u32; 2]| {
                self.sampled[at as usize] + if at == mirror { 0.0 } else { self.sampled[mirror as usize] }
            };
            out[k] = zip(a, &mut slots).map(|(entry, slots)| entry.value * both(slots)).sum();
        }
        for outer in &self.outers {
            let za: Vec<f64> = z.chunks_exact(order).map(|column| dot(column, &outer.a)).collect();
            let terms = zip(&outer.a, y.chunks_exact(order)).map(|(a, column)| a * dot(column, &za));
            out[outer.index] = outer.scale * terms.sum::<f64>();
        }
    }
}
