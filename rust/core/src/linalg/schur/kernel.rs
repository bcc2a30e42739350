//! The inner products `⟨Aᵢ, W·Aⱼ·Z⟩` of one group of matrices `Aⱼ`.

use std::array::from_fn;
use std::iter::zip;

use super::plan::{Formula, Group, LANES, Plan};
use crate::Threads;
use crate::linalg::symmetric::{view, view_mut};
use crate::linalg::vector::vectorised;
use crate::linalg::{MatMut, MatRef, dense};
use crate::model::Entry;

/// One number for each member of a group, on one cache line.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Lanes(pub [f64; LANES]);

/// The terms that are applied in one pass over the places.
const TERMS_AT_ONCE: usize = 4;

/// The workspace of one thread. It grows to its size in the first assembly.
#[derive(Default)]
pub(super) struct Kernel {
    /// `W·uₜ` and `Z·vₜ`, by row and then by term.
    vectors: Vec<[Lanes; 2]>,
    /// `G + Gᵀ` at each place, where `G = W·Aⱼ·Z`.
    sums: Vec<Lanes>,
    products: Vec<Lanes>,
    scratch: Vec<f64>,
}

#[inline(always)]
fn grown<T: Clone + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    if buffer.len() < len {
        buffer.resize(len, T::default());
    }
    &mut buffer[..len]
}

#[inline(always)]
fn add_column(out: &mut [f64], weight: f64, matrix: &[f64], column: u32) {
    let column = &matrix[column as usize * out.len()..][..out.len()];
    zip(out, column).for_each(|(out, entry)| *out += weight * entry);
}

impl Kernel {
    /// The products of the members with the first member and with each matrix after it.
    pub fn products(&mut self, plan: &Plan, group: &Group, pair: [&[f64]; 2]) -> &[Lanes] {
        let starts = &plan.starts[group.members[0].0..];
        vectorised(
            #[inline(always)]
            || {
                grown(&mut self.sums, group.places).fill(Lanes::default());
                for first in (0..group.rank).step_by(TERMS_AT_ONCE) {
                    let count = TERMS_AT_ONCE.min(group.rank - first);
                    self.multiply_terms(plan, group, first, count, pair);
                    match count {
                        1 => self.add_terms::<1>(&plan.places[..group.places]),
                        2 => self.add_terms::<2>(&plan.places[..group.places]),
                        3 => self.add_terms::<3>(&plan.places[..group.places]),
                        _ => self.add_terms::<TERMS_AT_ONCE>(&plan.places[..group.places]),
                    }
                }
                for (lane, (_, formula)) in group.members.iter().enumerate() {
                    if let Formula::Dense { support, entries } = formula {
                        let g = dense_product(&mut self.scratch, plan.order, support, entries, pair);
                        for (sum, &(p, q)) in zip(&mut self.sums, &plan.places[..group.places]) {
                            let (p, q) = (p as usize, q as usize);
                            sum.0[lane] = g[p * plan.order + q] + g[q * plan.order + p];
                        }
                    }
                }
                for (out, span) in zip(grown(&mut self.products, starts.len() - 1), starts.windows(2)) {
                    *out = inner_product(&plan.entries[span[0]..span[1]], &self.sums);
                }
            },
        );
        &self.products[..starts.len() - 1]
    }

    /// Fills `vectors` for `count` terms of each member, from its term `first` on.
    #[inline(always)]
    fn multiply_terms(&mut self, plan: &Plan, group: &Group, first: usize, count: usize, pair: [&[f64]; 2]) {
        let order = plan.order;
        let (vectors, scratch) =
            (grown(&mut self.vectors, order * count), grown(&mut self.scratch, order * LANES));
        for t in 0..count {
            for (side, matrix) in pair.into_iter().enumerate() {
                let mut columns = [(0.0, &matrix[..order]); LANES];
                for ((column, sum), (_, formula)) in
                    zip(zip(&mut columns, scratch.chunks_exact_mut(order)), &group.members)
                {
                    let Formula::Terms(terms) = formula else { continue };
                    if first + t >= terms.len() {
                        continue;
                    }
                    *column = match plan.terms.vector(terms.start + first + t, side) {
                        &[(j, weight)] => (weight, &matrix[j as usize * order..][..order]),
                        vector => {
                            sum.fill(0.0);
                            for &(j, weight) in vector {
                                add_column(sum, weight, matrix, j);
                            }
                            (1.0, &*sum)
                        }
                    };
                }
                for (p, row) in zip(0..order, vectors.chunks_exact_mut(count)) {
                    for lane in 0..LANES {
                        row[t][side].0[lane] = columns[lane].0 * columns[lane].1[p];
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn add_terms<const COUNT: usize>(&mut self, places: &[(u32, u32)]) {
        let rows = self.vectors.as_chunks::<COUNT>().0;
        for (sum, &(p, q)) in zip(&mut self.sums, places) {
            let mut total = sum.0;
            for ([wp, zp], [wq, zq]) in zip(&rows[p as usize], &rows[q as usize]) {
                for lane in 0..LANES {
                    total[lane] += wp.0[lane] * zq.0[lane] + wq.0[lane] * zp.0[lane];
                }
            }
            sum.0 = total;
        }
    }
}

#[inline(always)]
fn inner_product(entries: &[(u32, f64)], sums: &[Lanes]) -> Lanes {
    #[inline(always)]
    fn add(total: &mut [f64; LANES], (place, weight): (u32, f64), sums: &[Lanes]) {
        let sum = &sums[place as usize].0;
        for lane in 0..LANES {
            total[lane] += weight * sum[lane];
        }
    }
    // Two totals hide the latency of the additions.
    let ((pairs, rest), mut even, mut odd) = (entries.as_chunks::<2>(), [0.0; LANES], [0.0; LANES]);
    for pair in pairs {
        add(&mut even, pair[0], sums);
        add(&mut odd, pair[1], sums);
    }
    if let [last] = rest {
        add(&mut even, *last, sums);
    }
    Lanes(from_fn(|lane| even[lane] + odd[lane]))
}

/// `W·A·Z`, in `scratch`.
#[inline(always)]
fn dense_product<'a>(
    scratch: &'a mut Vec<f64>,
    order: usize,
    support: &[u32],
    entries: &[Entry],
    [w, z]: [&[f64]; 2],
) -> &'a [f64] {
    let size = support.len();
    let (g, rest) = grown(scratch, order * (order + 2 * size)).split_at_mut(order * order);
    let (za, gathered) = rest.split_at_mut(order * size);
    if 5 * entries.len() < size * size {
        za.fill(0.0);
        for &Entry { row, column, value } in entries {
            add_column(&mut za[row as usize * order..][..order], value, z, support[column as usize]);
            if row != column {
                add_column(&mut za[column as usize * order..][..order], value, z, support[row as usize]);
            }
        }
    } else {
        let a = &mut g[..size * size];
        a.fill(0.0);
        for &Entry { row, column, value } in entries {
            a[row as usize * size + column as usize] = value;
            a[column as usize * size + row as usize] = value;
        }
        let out = MatMut::from_column_major_slice_mut(za, order, size);
        dense::product(out, false, 1.0, columns(z, order, support, gathered), view(a, size), Threads::ONE);
    }
    let az = MatRef::from_row_major_slice(za, size, order);
    dense::product(view_mut(g, order), false, 1.0, columns(w, order, support, gathered), az, Threads::ONE);
    g
}

/// The columns `support` of `matrix`, copied to `buffer` unless they are all of them.
fn columns<'a>(matrix: &'a [f64], order: usize, support: &[u32], buffer: &'a mut [f64]) -> MatRef<'a, f64> {
    if support.len() == order {
        return view(matrix, order);
    }
    for (out, &j) in zip(buffer.chunks_exact_mut(order), support) {
        out.copy_from_slice(&matrix[j as usize * order..][..order]);
    }
    MatRef::from_column_major_slice(buffer, order, support.len())
}
