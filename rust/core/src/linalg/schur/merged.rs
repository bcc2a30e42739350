//! Sparse storage: the pattern of `M` merged into that of `H`, for the KKT kernel.

use std::iter::zip;
use std::sync::Arc;

use super::Pattern;
use crate::Result;
use crate::linalg::kkt::{Kkt, Signs};
use crate::linalg::memory::ensure_fits;
use crate::run::Run;
use crate::sparse::{RowBuilder, Sparse};

pub(super) struct Merged {
    /// Both triangles of `H + M`.
    pub matrix: Arc<Sparse>,
    pub kkt: Kkt,
    assembled: Vec<f64>,
    /// Where the mirror image of each entry lies.
    mirrors: Vec<u32>,
    /// Where each entry of `H` lies.
    places_of_h: Vec<u32>,
}

/// Calls `visit` with the columns of each row of `H + M`, in no order, until it returns false.
fn visit_rows(pattern: Pattern, mut visit: impl FnMut(&mut [u32]) -> bool) {
    let nvar = pattern.h.nrows();
    let mut incidence = RowBuilder::new(nvar, 0);
    for block in pattern.blocks {
        incidence.push_row(block.linear.keys().iter().map(|&j| (j as usize, 0.0)));
    }
    let blocks_of = incidence.finish().transpose();
    let (mut seen, mut row) = (vec![usize::MAX; nvar], Vec::new());
    for j in 0..nvar {
        let in_blocks = blocks_of.row(j).flat_map(|(block, _)| pattern.blocks[block].linear.keys());
        let columns = pattern.h.row_slices(j).0.iter().chain(in_blocks);
        row.clear();
        row.extend(columns.filter(|&&i| std::mem::replace(&mut seen[i as usize], j) != j));
        if !visit(&mut row) {
            return;
        }
    }
}

/// The entries of `H + M`, counted no further than to `limit`.
pub(super) fn count_entries(pattern: Pattern, limit: f64) -> f64 {
    let clique = pattern.blocks.iter().map(|block| (block.linear.len() as f64).powi(2)).fold(0.0, f64::max);
    let mut count = 0.0;
    if clique < limit {
        visit_rows(pattern, |row| {
            count += row.len() as f64;
            count < limit
        });
    }
    count.max(clique)
}

impl Merged {
    /// The storage, with its analysis, for each entry.
    pub const BYTES_PER_ENTRY: f64 = 56.0;

    pub fn new(pattern: Pattern, signs: Signs, run: &Run) -> Result<Self> {
        let nvar = pattern.h.nrows();
        let products: f64 = pattern.blocks.iter().map(|block| (block.linear.len() as f64).powi(2)).sum();
        ensure_fits(2.0 * products, "the Schur complement")?;
        let mut builder = RowBuilder::new(nvar, pattern.h.nnz());
        visit_rows(pattern, |row| {
            row.sort_unstable();
            builder.push_row(row.iter().map(|&i| (i as usize, 0.0)));
            true
        });
        let matrix = Arc::new(builder.finish());
        let kkt = Kkt::new(&matrix, pattern.b, signs, run)?;
        let place = |i: usize, j: usize| {
            (matrix.starts()[i] + matrix.row_slices(i).0.partition_point(|&k| (k as usize) < j)) as u32
        };
        Ok(Self {
            kkt,
            assembled: vec![0.0; matrix.nnz()],
            mirrors: matrix.entries().map(|(i, j, _)| place(j, i)).collect(),
            places_of_h: pattern.h.entries().map(|(i, j, _)| place(i, j)).collect(),
            matrix,
        })
    }

    pub fn columns(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let mut rest = &mut self.assembled[..];
        self.matrix.starts().windows(2).filter_map(move |span| rest.split_off_mut(..span[1] - span[0]))
    }

    /// Turns the assembled `T` into `H + T + Tᵀ`.
    pub fn finish(&mut self, h: &Sparse, diagonal: &mut [f64]) {
        let values = Arc::make_mut(&mut self.matrix).values_mut();
        for (value, (own, &mirror)) in zip(&mut *values, zip(&self.assembled, &self.mirrors)) {
            *value = own + self.assembled[mirror as usize];
        }
        zip(&self.places_of_h, h.values()).for_each(|(&at, value)| values[at as usize] += value);
        diagonal.iter_mut().enumerate().for_each(|(j, out)| *out = self.matrix.get(j, j));
    }
}
