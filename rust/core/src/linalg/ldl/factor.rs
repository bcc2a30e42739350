//! The numeric factorisation: simple columns push their updates, and supernodes pull theirs.

use std::iter::zip;
use std::sync::Arc;

use super::Structure;
use super::panel::{Panel, Pivots, subtract_columns, trapezoid_product};
use super::structure::{Node, Update};
use crate::Threads;
use crate::linalg::dense::Inertia;
use crate::linalg::vector::vectorised;
use crate::linalg::{Breakdown, MatMut, MatRef};

/// Calls `$function::<N>` with `N` the number of rows of a simple column, so that its loops unroll.
macro_rules! with_height {
    ($height:expr, $function:ident $arguments:tt) => {
        with_height!($height, $function $arguments, 0 1 2 3 4 5 6 7 8 9 10)
    };
    ($height:expr, $function:ident $arguments:tt, $($n:literal)*) => {
        match $height {
            $($n => $function::<$n> $arguments,)*
            _ => unreachable!("longer columns are supernodes"),
        }
    };
}
pub(super) use with_height;

/// A matrix and, after [`Self::compute`], its factors. Nothing is allocated after [`Self::new`].
pub struct Factor {
    pub(super) structure: Arc<Structure>,
    pub(super) values: Vec<f64>,
    pub(super) pivots: Pivots,
    pub(super) permuted: Vec<f64>,
    pub(super) work: Work,
}

pub(super) struct Work {
    /// The place of each row in the panel that is being updated.
    local: Vec<u32>,
    /// The same for the rows of one source.
    places: Vec<u32>,
    scaled: Vec<f64>,
    pub product: Vec<f64>,
}

impl Factor {
    pub fn new(structure: Arc<Structure>) -> Self {
        let order = structure.order();
        let (mut scaled, mut product, mut tallest) = (0, 0, 0);
        for (k, node) in structure.nodes.iter().enumerate().skip(structure.simple) {
            scaled = scaled.max((node.head as usize / 2 + 8).pow(2));
            tallest = tallest.max(node.height as usize);
            for update in structure.updates_of(k) {
                let source = &structure.nodes[update.source as usize];
                scaled = scaled.max(update.len as usize * source.width as usize);
                product = product.max(update.len as usize * (source.height - update.start) as usize);
            }
        }
        let work = Work {
            local: vec![0; order],
            places: vec![0; tallest],
            scaled: vec![0.0; scaled],
            product: vec![0.0; product.max(tallest)],
        };
        let pivots = Pivots { inverses: vec![0.0; order], floors: vec![0.0; order], repaired: 0 };
        Self { values: vec![0.0; structure.stored], pivots, permuted: vec![0.0; order], work, structure }
    }

    /// The storage that the matrix is written to, at [`Structure::address`], with zeros elsewhere.
    pub fn values(&mut self) -> &mut [f64] {
        &mut self.values
    }

    /// Factors the matrix. The pivot of each node gets the sign and at least the size of `floor(node)`,
    /// unless that is zero. Returns how many pivots had to be replaced.
    pub fn compute(&mut self, floor: impl Fn(usize) -> f64, threads: Threads) -> Result<usize, Breakdown> {
        zip(&mut self.pivots.floors, &self.structure.pivots)
            .for_each(|(out, &node)| *out = floor(node as usize));
        self.pivots.repaired = 0;
        self.eliminate_simple_columns();
        vectorised(
            #[inline(always)]
            || self.eliminate_supernodes(threads),
        );
        let usable = self
            .pivots
            .inverses
            .iter()
            .fold(true, |usable, &inverse| usable & inverse.is_finite() & (inverse != 0.0));
        if usable { Ok(self.pivots.repaired) } else { Err(Breakdown) }
    }

    pub fn inertia(&self) -> Inertia {
        let mut inertia = Inertia::default();
        self.pivots.inverses.iter().for_each(|&inverse| inertia.count(inverse));
        inertia
    }

    fn eliminate_simple_columns(&mut self) {
        let (mut offset, mut addresses) = (0, &self.structure.addresses[..]);
        for stretch in &self.structure.stretches {
            let (values, pivots) = (&mut self.values[..], &mut self.pivots);
            with_height!(
                stretch.height,
                eliminate_stretch(stretch.columns.clone(), values, &mut offset, &mut addresses, pivots)
            );
        }
    }

    #[inline(always)]
    fn eliminate_supernodes(&mut self, threads: Threads) {
        let structure = &*self.structure;
        for (k, node) in structure.nodes.iter().enumerate().skip(structure.simple) {
            let (earlier, panel) = self.values[..node.values().end].split_at_mut(node.offset as usize);
            if node.is_independent() {
                for (j, column) in zip(node.columns(), panel.chunks_exact_mut(node.stride())) {
                    column[0] = self.pivots.take(j, column[0]);
                    let inverse = self.pivots.inverses[j];
                    column[1..].iter_mut().for_each(|l| *l *= inverse);
                }
                continue;
            }
            self.pivots.note_rounding(node.columns(), panel, node.stride());
            structure.map_rows(node, &mut self.work.local);
            for &update in structure.updates_of(k) {
                self.work.apply(structure, update, earlier, panel, node, threads);
            }
            self.pivots.note_rounding(node.columns(), panel, node.stride());
            let (stride, width, first) = (node.stride(), node.width as usize, node.first as usize);
            Panel { values: panel, stride, rows: stride, width, first }.factor(
                &mut self.pivots,
                &mut self.work.scaled,
                threads,
            );
        }
    }
}

#[inline(always)]
fn eliminate_stretch<const N: usize>(
    columns: std::ops::Range<usize>,
    values: &mut [f64],
    offset: &mut usize,
    addresses: &mut &[u32],
    pivots: &mut Pivots,
) {
    for j in columns {
        let stored = &mut values[*offset..][..=N];
        pivots.take(j, stored[0]);
        let column: [f64; N] = std::array::from_fn(|a| stored[a + 1]);
        let scaled = column.map(|value| value * pivots.inverses[j]);
        stored[1..].copy_from_slice(&scaled);
        let (own, later) = addresses.split_at(N * (N + 1) / 2);
        let mut pair = 0;
        for a in 0..N {
            for b in a..N {
                values[own[pair] as usize] -= scaled[a] * column[b];
                pair += 1;
            }
        }
        (*offset, *addresses) = (*offset + N + 1, later);
    }
}

impl Work {
    /// Subtracts one source's `L·D·Lᵀ` from the `panel` of `target`.
    #[inline(always)]
    fn apply(
        &mut self,
        structure: &Structure,
        update: Update,
        earlier: &[f64],
        panel: &mut [f64],
        target: &Node,
        threads: Threads,
    ) {
        /// Below this many multiplications a call to the dense product does not pay.
        const SMALL_PRODUCT: usize = 600;
        let source = &structure.nodes[update.source as usize];
        let rows = &structure.rows_of(source)[update.start as usize..];
        let (len, width, stride) = (update.len as usize, source.width as usize, source.stride());
        let (values, skip) = (&earlier[source.values()], (source.head + update.start) as usize);
        let pivot = |k: usize| values[k * stride + if source.is_independent() { 0 } else { k }];
        let column = |k: usize| &values[k * stride + skip..][..rows.len()];
        let places = &mut self.places[..rows.len()];
        zip(&mut *places, rows).for_each(|(place, &row)| *place = self.local[row as usize]);
        let first_place = places[0] as usize;
        let contiguous = places[rows.len() - 1] as usize - first_place == rows.len() - 1;

        if width == 1 {
            let (l, d) = (column(0), pivot(0));
            for a in 0..len {
                let (out, weight) = (&mut panel[places[a] as usize * target.stride()..], d * l[a]);
                zip(&places[a..], &l[a..]).for_each(|(&place, l)| out[place as usize] -= weight * l);
            }
        } else if width < 4 || rows.len() * len * width < SMALL_PRODUCT {
            for a in 0..len {
                let sums = &mut self.product[a..rows.len()];
                let term = |k: usize| (&column(k)[a..], pivot(k) * column(k)[a]);
                sums.fill(0.0);
                for k in (0..width / 2).map(|k| 2 * k) {
                    subtract_columns(sums, [term(k), term(k + 1)]);
                }
                if width % 2 == 1 {
                    subtract_columns(sums, [term(width - 1)]);
                }
                let out = &mut panel[places[a] as usize * target.stride()..];
                zip(&places[a..], sums).for_each(|(&place, sum)| out[place as usize] += *sum);
            }
        } else {
            for (k, scaled) in self.scaled.chunks_exact_mut(len).take(width).enumerate() {
                let d = pivot(k);
                zip(scaled, column(k)).for_each(|(scaled, l)| *scaled = d * l);
            }
            let l = MatRef::from_column_major_slice_with_stride(&values[skip..], rows.len(), width, stride);
            let scaled = MatRef::from_column_major_slice(&self.scaled[..len * width], len, width);
            if contiguous {
                let corner = &mut panel[first_place * (target.stride() + 1)..];
                let out =
                    MatMut::from_column_major_slice_with_stride_mut(corner, rows.len(), len, target.stride());
                return trapezoid_product(out, true, l, scaled, threads);
            }
            let product = &mut self.product[..rows.len() * len];
            trapezoid_product(
                MatMut::from_column_major_slice_mut(product, rows.len(), len),
                false,
                l,
                scaled,
                threads,
            );
            for (a, sums) in product.chunks_exact(rows.len()).enumerate() {
                let out = &mut panel[places[a] as usize * target.stride()..];
                zip(&places[a..], &sums[a..]).for_each(|(&place, sum)| out[place as usize] += sum);
            }
        }
    }
}
