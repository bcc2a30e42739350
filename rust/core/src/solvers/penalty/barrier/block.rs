//! One matrix inequality's derivatives `Jᵢ = ∂A/∂xᵢ`, and its part `Mᵢⱼ = ⟨Jᵢ, Z·Jⱼ·W⟩` of the Newton matrix.
//!
//! Each derivative is a sum of *arrows* `e_r·vᵀ + v·e_rᵀ`. An entry of a matrix variable that multiplies a
//! dense matrix fills two rows and columns, which is two arrows whatever the values of the cover. The vectors
//! `v` are the columns of one dense matrix `V`, so most of the work is done by matrix products.

use std::collections::BTreeMap;
use std::iter::zip;
use std::ops::Range;

use crate::Threads;
use crate::linalg::vector::{axpy, dot, vectorised};
use crate::linalg::{MatMut, MatRef, dense, symmetric};
use crate::model::{Entry, MatrixInequality};

/// Pairs of arrows cost less than a dense product up to this many arrows in a derivative.
const THIN_ARROWS: usize = 3;
/// Columns of `VᵀWV` and `VᵀZV` that are held at once.
const PANEL: usize = 48;

/// `V[at] += value·x[partner]`.
struct Product {
    at: u32,
    partner: u32,
    value: f64,
}

/// A variable and its columns of `V`.
struct Slot {
    variable: usize,
    arrows: Range<usize>,
}

/// The part of a block that does not depend on the point.
pub struct Block {
    pub inequality: MatrixInequality,
    /// The terms without a variable outside the cover.
    cover_terms: MatrixInequality,
    /// The convex variables with few arrows, those with many, and then the cover.
    slots: Vec<Slot>,
    thin: usize,
    convex: usize,
    /// The row `r` and the variable of each arrow.
    arrows: Vec<(usize, usize)>,
    /// `V` at `x = 0`.
    base: Vec<f64>,
    convex_products: Vec<Product>,
    cover_products: Vec<Product>,
}

/// The matrices that make up one derivative, each with the variable that multiplies it.
type Terms<'a> = Vec<(Option<u32>, &'a [Entry])>;

impl Block {
    /// The variables from `first_cover` on are the cover.
    pub fn new(inequality: MatrixInequality, first_cover: usize) -> Self {
        let order = inequality.order;
        let mut derivatives: BTreeMap<u32, Terms> = BTreeMap::new();
        let mut cover_terms =
            MatrixInequality { order, constant: inequality.constant.clone(), ..Default::default() };
        for (i, matrix) in inequality.linear.iter() {
            derivatives.entry(i).or_default().push((None, matrix));
            if i as usize >= first_cover {
                cover_terms.linear.push(i, matrix.iter().copied());
            }
        }
        for ((i, j), matrix) in inequality.bilinear.iter() {
            derivatives.entry(i).or_default().push((Some(j), matrix));
            derivatives.entry(j).or_default().push((Some(i), matrix));
            if i as usize >= first_cover {
                cover_terms.bilinear.push((i, j), matrix.iter().copied());
            }
        }
        let mut planned: Vec<_> = (derivatives.into_iter())
            .map(|(i, terms)| (i as usize, covering_rows(order, &terms), terms))
            .collect();
        planned.sort_by_key(|(i, rows, _)| (*i >= first_cover, rows.len() > THIN_ARROWS));
        let convex = planned.partition_point(|(i, ..)| *i < first_cover);
        let thin = planned[..convex].partition_point(|(_, rows, _)| rows.len() <= THIN_ARROWS);

        let (mut slots, mut arrows, mut base) = (Vec::new(), Vec::new(), Vec::new());
        let (mut convex_products, mut cover_products) = (Vec::new(), Vec::new());
        for (variable, rows, terms) in planned {
            let first = arrows.len();
            arrows.extend(rows.iter().map(|&row| (row, variable)));
            slots.push(Slot { variable, arrows: first..arrows.len() });
            base.resize(arrows.len() * order, 0.0);
            let mut arrow_of = vec![usize::MAX; order];
            zip(&rows, first..).for_each(|(&row, arrow)| arrow_of[row] = arrow);
            let products = if variable < first_cover { &mut convex_products } else { &mut cover_products };
            for (partner, matrix) in terms {
                for entry in matrix {
                    let (i, j) = (entry.row as usize, entry.column as usize);
                    let (arrow, place) = (arrow_of[i], j).min((arrow_of[j], i));
                    let (at, value) =
                        (arrow * order + place, if i == j { 0.5 * entry.value } else { entry.value });
                    match partner {
                        Some(partner) => products.push(Product { at: at as u32, partner, value }),
                        None => base[at] = value,
                    }
                }
            }
        }
        Self { inequality, cover_terms, slots, thin, convex, arrows, base, convex_products, cover_products }
    }

    pub fn order(&self) -> usize {
        self.inequality.order
    }

    /// About how many operations [`Derivatives::add_convex_rows`] takes.
    pub fn flops(&self) -> f64 {
        let (order, arrows) = (self.order() as f64, self.arrows_before(self.convex) as f64);
        let thin = self.arrows_before(self.thin) as f64;
        let wide = (self.convex - self.thin + 2) as f64;
        2.0 * thin * thin * (order + 10.0) + 4.0 * order * (order * thin + wide * (order * order + arrows))
    }

    fn arrows_before(&self, slot: usize) -> usize {
        self.slots.get(slot).map_or(self.arrows.len(), |slot| slot.arrows.start)
    }

    fn slots(&self, part: Part) -> &[Slot] {
        match part {
            Part::Convex => &self.slots[..self.convex],
            Part::Cover => &self.slots[self.convex..],
        }
    }
}

/// Few rows that, with their columns, hold every entry of `terms`.
fn covering_rows(order: usize, terms: &Terms) -> Vec<usize> {
    let entries = terms.iter().flat_map(|(_, matrix)| *matrix);
    let mut places: Vec<_> = entries.map(|entry| (entry.row as usize, entry.column as usize)).collect();
    places.sort_unstable();
    places.dedup();
    let (mut rows, mut counts) = (Vec::new(), vec![0; order]);
    while !places.is_empty() {
        counts.fill(0);
        places.iter().flat_map(|&(i, j)| [i, j]).for_each(|i| counts[i] += 1);
        let fullest = (0..order).max_by_key(|&i| counts[i]).unwrap_or(0);
        places.retain(|&(i, j)| i != fullest && j != fullest);
        rows.push(fullest);
    }
    rows
}

/// One of the two groups of variables.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Convex,
    Cover,
}

/// A block's derivatives at a point.
pub struct Derivatives<'a> {
    pub block: &'a Block,
    v: Vec<f64>,
    /// The block at `y = 0`.
    offset: Vec<f64>,
}

impl<'a> Derivatives<'a> {
    pub fn new(block: &'a Block) -> Self {
        Self { block, v: block.base.clone(), offset: vec![0.0; block.order().pow(2)] }
    }

    /// Brings one group's derivatives to `x`. Those of the convex variables change only with the cover.
    pub fn update(&mut self, part: Part, x: &[f64]) {
        let block = self.block;
        let split = block.arrows_before(block.convex) * block.order();
        let (range, products) = match part {
            Part::Convex => {
                block.cover_terms.evaluate(x, &mut self.offset);
                (0..split, &block.convex_products)
            }
            Part::Cover => (split..self.v.len(), &block.cover_products),
        };
        self.v[range.clone()].copy_from_slice(&block.base[range]);
        products.iter().for_each(|term| self.v[term.at as usize] += term.value * x[term.partner as usize]);
    }

    /// The block at `x`, whose cover is that of the last update.
    pub fn evaluate(&self, x: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&self.offset);
        self.add_combination(&[Part::Convex], x, out);
    }

    /// `out += Σ weightsᵢ·Jᵢ`, for a symmetric `out`.
    pub fn add_combination(&self, parts: &[Part], weights: &[f64], out: &mut [f64]) {
        let slots = parts.iter().flat_map(|&part| self.block.slots(part));
        slots.for_each(|slot| self.add_half(slot, 2.0 * weights[slot.variable], out));
        symmetric::symmetrise(out, self.block.order());
    }

    /// `outᵢ += ⟨Jᵢ, u⟩`, for a symmetric `u`.
    pub fn add_adjoint(&self, part: Part, u: &[f64], out: &mut [f64]) {
        self.block.slots(part).iter().for_each(|slot| out[slot.variable] += self.inner(slot, u));
    }

    /// Adds the rows of the convex variables to the lower triangle of `matrix`.
    pub fn add_convex_rows(&self, pair: Pair, matrix: &mut Lower, scratch: &mut Vec<f64>) {
        self.add_thin_rows(pair, matrix, scratch);
        self.add_wide_rows(self.block.thin..self.block.convex, pair, matrix, scratch);
    }

    /// Adds the rows of the cover to the lower triangle of `matrix`.
    pub fn add_cover_rows(&self, pair: Pair, matrix: &mut Lower, scratch: &mut Vec<f64>) {
        self.add_wide_rows(self.block.convex..self.block.slots.len(), pair, matrix, scratch);
    }

    /// Arrows `(r, u)` and `(s, v)` give `Z_rs·uᵀWv + W_rs·uᵀZv + (Zv)_r·(Wu)_s + (Wv)_r·(Zu)_s`.
    fn add_thin_rows(&self, Pair { w, z, threads }: Pair, matrix: &mut Lower, scratch: &mut Vec<f64>) {
        let (order, count) = (self.block.order(), self.block.arrows_before(self.block.thin));
        let arrows = &self.block.arrows[..count];
        let v = MatRef::from_column_major_slice(&self.v[..order * count], order, count);
        let [wv, zv, vwv, vzv, weights] =
            carve(scratch, [order * count, order * count, PANEL * count, PANEL * count, 4 * order]);
        let weights = weights.as_chunks_mut::<4>().0;
        // Stored transposed, so that the loop over arrows reads them in sequence.
        for (out, factor) in [(&mut *wv, w), (&mut *zv, z)] {
            let out = MatMut::from_column_major_slice_mut(out, count, order);
            dense::product(out, false, 1.0, v.transpose(), symmetric::view(factor, order), threads);
        }
        for first in (0..count).step_by(PANEL) {
            let (width, height) = (PANEL.min(count - first), count - first);
            for (out, left) in [(&mut *vwv, &*wv), (&mut *vzv, &*zv)] {
                let out = MatMut::from_column_major_slice_mut(&mut out[..height * width], height, width);
                let left = MatRef::from_column_major_slice(left, count, order).subrows(first, height);
                dense::product(out, false, 1.0, left, v.subcols(first, width), threads);
            }
            for a in first..first + width {
                let (r, i) = arrows[a];
                // All that depends on the other arrow's row `s`, side by side, so that a pair needs one look-up.
                for (s, weights) in weights.iter_mut().enumerate() {
                    *weights = [z[r * order + s], w[r * order + s], wv[s * count + a], zv[s * count + a]];
                }
                let (later, at) = (&arrows[a..], (a - first) * (height + 1));
                let (vwv, vzv) = (&vwv[at..][..later.len()], &vzv[at..][..later.len()]);
                let (wv_r, zv_r) = (&wv[r * count + a..][..later.len()], &zv[r * count + a..][..later.len()]);
                let own = later.iter().take_while(|arrow| arrow.1 == i).count();
                let value = |b: usize| {
                    let [z, w, wu, zu] = weights[later[b].0];
                    z * vwv[b] + w * vzv[b] + (zv_r[b] * wu + wv_r[b] * zu)
                };
                let column = matrix.column(i);
                column[i] += (1..own).fold(value(0), |sum, b| sum + 2.0 * value(b));
                for b in own..later.len() {
                    column[later[b].1] += value(b);
                }
            }
        }
    }

    /// Forms `Z·Jᵢ·W` for each of `slots`, and takes its inner product with the derivatives up to it.
    fn add_wide_rows(&self, slots: Range<usize>, pair: Pair, matrix: &mut Lower, scratch: &mut Vec<f64>) {
        let order = self.block.order();
        let [whole, half] = carve(scratch, [order * order; 2]);
        for last in slots {
            let slot = &self.block.slots[last];
            self.write_whole(slot, whole);
            symmetric::product(half, pair.z, whole, order, pair.threads);
            symmetric::product(whole, half, pair.w, order, pair.threads);
            symmetric::symmetrise(whole, order);
            for other in &self.block.slots[..=last] {
                matrix.add(slot.variable, other.variable, self.inner(other, whole));
            }
        }
    }

    /// Adds `left·Jᵢ·right` for each variable `i` of `part` to the start of `out[i·stride..]`.
    ///
    /// An arrow `(r, v)` gives `(left·e_r)(rightᵀ·v)ᵀ + (left·v)(rightᵀ·e_r)ᵀ`.
    pub fn add_scaled(
        &self,
        part: Part,
        [left, right]: [&[f64]; 2],
        (out, stride): (&mut [f64], usize),
        scratch: &mut Vec<f64>,
    ) {
        let (order, slots) = (self.block.order(), self.block.slots(part));
        let (Some(first), Some(last)) = (slots.first(), slots.last()) else { return };
        let (first, count) = (first.arrows.start, last.arrows.end - first.arrows.start);
        let v = MatRef::from_column_major_slice(&self.v[first * order..][..count * order], order, count);
        let [lv, rv] = carve(scratch, [order * count; 2]);
        let factors = [symmetric::view(left, order), symmetric::view(right, order).transpose()];
        for (out, factor) in zip([&mut *lv, &mut *rv], factors) {
            let out = MatMut::from_column_major_slice_mut(out, order, count);
            dense::product(out, false, 1.0, factor, v, Threads::ONE);
        }
        vectorised(
            #[inline(always)]
            || {
                let arrows = &self.block.arrows[first..][..count];
                for (&(r, i), (lv, rv)) in zip(arrows, zip(lv.chunks_exact(order), rv.chunks_exact(order))) {
                    let (out, left) = (&mut out[i * stride..][..order * order], &left[r * order..][..order]);
                    for j in 0..order {
                        let (p, q) = (rv[j], right[j * order + r]);
                        let column = &mut out[j * order..][..order];
                        zip(column, zip(left, lv)).for_each(|(out, (l, lv))| *out += p * l + q * lv);
                    }
                }
            },
        )
    }

    fn write_whole(&self, slot: &Slot, out: &mut [f64]) {
        out.fill(0.0);
        self.add_half(slot, 2.0, out);
        symmetric::symmetrise(out, self.block.order());
    }

    /// `out += weight·Σ v·e_rᵀ` over the arrows of `slot`.
    fn add_half(&self, slot: &Slot, weight: f64, out: &mut [f64]) {
        let order = self.block.order();
        for arrow in slot.arrows.clone() {
            let row = self.block.arrows[arrow].0;
            axpy(weight, &self.v[arrow * order..][..order], &mut out[row * order..][..order]);
        }
    }

    fn inner(&self, slot: &Slot, u: &[f64]) -> f64 {
        let order = self.block.order();
        let half =
            |a: usize| dot(&self.v[a * order..][..order], &u[self.block.arrows[a].0 * order..][..order]);
        2.0 * slot.arrows.clone().map(half).sum::<f64>()
    }
}

/// The inverse slack and the multiplier of a block.
#[derive(Clone, Copy)]
pub struct Pair<'a> {
    pub w: &'a [f64],
    pub z: &'a [f64],
    pub threads: Threads,
}

/// A symmetric matrix by columns, of which the lower triangle counts.
pub struct Lower {
    pub order: usize,
    pub values: Vec<f64>,
}

impl Lower {
    pub fn add(&mut self, i: usize, j: usize, value: f64) {
        self.values[i.min(j) * self.order + i.max(j)] += value;
    }

    pub fn column(&mut self, j: usize) -> &mut [f64] {
        &mut self.values[j * self.order..][..self.order]
    }
}

/// Disjoint pieces of `scratch`, which grows to hold them.
pub fn carve<const N: usize>(scratch: &mut Vec<f64>, lengths: [usize; N]) -> [&mut [f64]; N] {
    scratch.resize(scratch.len().max(lengths.iter().sum()), 0.0);
    let mut rest = scratch.as_mut_slice();
    lengths.map(|length| {
        let (piece, after) = std::mem::take(&mut rest).split_at_mut(length);
        rest = after;
        piece
    })
}
