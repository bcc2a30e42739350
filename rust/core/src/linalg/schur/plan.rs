//! The choice of formula for each matrix of a block, by counted work.
//!
//! This follows Fujisawa, Kojima and Nakata, Math. Program. 79 (1997), 235–253: matrices are sorted by
//! their entries, and each meets only those after it. `W·Aⱼ·Z` is formed only where those have entries, and
//! for [`LANES`] matrices at once, so that the sparse inner products run on vector registers.

use std::cmp::Reverse;
use std::ops::Range;

use super::terms::{Shape, Splitter, Terms};
use crate::model::{Entry, MatrixList};

pub(super) const LANES: usize = 8;

/// How `W·A·Z` is formed.
pub(super) enum Formula {
    /// `Σ (W·uₜ)(Z·vₜ)ᵀ` over these terms, place by place.
    Terms(Range<usize>),
    /// `W[:, S]·(Z[:, S]·A[S, S])ᵀ` by dense products. The entries are numbered within the support `S`.
    Dense { support: Vec<u32>, entries: Vec<Entry> },
}

/// Up to [`LANES`] matrices, whose variables belong to one thread.
pub(super) struct Group {
    pub owner: usize,
    /// The position of each matrix in the sorted order, increasing, and its formula.
    pub members: Vec<(usize, Formula)>,
    /// The most terms that a member has.
    pub rank: usize,
    /// How many places the first member and the matrices after it touch.
    pub places: usize,
}

pub(super) struct Plan {
    pub order: usize,
    /// The variable of each matrix, fullest matrix first.
    pub variables: Vec<u32>,
    /// The places of the upper triangle that have entries, those of the last matrices first.
    pub places: Vec<(u32, u32)>,
    pub starts: Vec<usize>,
    /// The place of each entry, and its weight in an inner product with `G + Gᵀ`.
    pub entries: Vec<(u32, f64)>,
    pub terms: Terms,
    pub groups: Vec<Group>,
}

impl Plan {
    /// `owners` gives the thread of each variable.
    pub fn new(order: usize, matrices: &MatrixList<u32>, owners: &[usize]) -> Self {
        let mut sorted: Vec<(u32, &[Entry])> = matrices.iter().collect();
        sorted.sort_by_key(|(_, a)| Reverse(a.len()));
        let mut plan = Self {
            order,
            variables: sorted.iter().map(|&(variable, _)| variable).collect(),
            places: Vec::new(),
            starts: vec![0; sorted.len() + 1],
            entries: vec![(0, 0.0); matrices.entries().len()],
            terms: Terms::new(),
            groups: Vec::new(),
        };
        let touched = plan.number_places(&sorted);
        let owner = |k: usize| owners[sorted[k].0 as usize];
        let mut by_owner: Vec<usize> = (0..sorted.len()).collect();
        by_owner.sort_by_key(|&k| owner(k));
        let mut splitter = Splitter::new(order);
        for members in by_owner.chunk_by(|&a, &b| owner(a) == owner(b)).flat_map(|own| own.chunks(LANES)) {
            let places = touched[members[0]];
            let shapes: Vec<Shape> = members.iter().map(|&k| splitter.shape(sorted[k].1)).collect();
            let rank = cheapest_rank(&shapes, order as f64, places as f64);
            let formulas = members.iter().zip(shapes).map(|(&k, shape)| {
                let (a, first) = (sorted[k].1, plan.terms.len());
                if shape.rank > rank {
                    return (k, dense_formula(a, splitter.support(a)));
                }
                splitter.split(a, shape, &mut plan.terms);
                (k, Formula::Terms(first..first + shape.rank))
            });
            plan.groups.push(Group { owner: owner(members[0]), members: formulas.collect(), rank, places });
        }
        plan
    }

    /// Fills `places` and `entries`, and returns how many places each matrix and those after it touch.
    fn number_places(&mut self, sorted: &[(u32, &[Entry])]) -> Vec<usize> {
        sorted.iter().enumerate().for_each(|(k, (_, a))| self.starts[k + 1] = self.starts[k] + a.len());
        let (mut numbers, mut touched) = (vec![0u32; self.order * self.order], vec![0; sorted.len()]);
        for (k, (_, a)) in sorted.iter().enumerate().rev() {
            for (entry, out) in a.iter().zip(&mut self.entries[self.starts[k]..]) {
                let number = &mut numbers[entry.row as usize * self.order + entry.column as usize];
                if *number == 0 {
                    self.places.push((entry.row, entry.column));
                    *number = self.places.len() as u32;
                }
                *out = (*number - 1, if entry.row == entry.column { 0.5 * entry.value } else { entry.value });
            }
            touched[k] = self.places.len();
        }
        touched
    }

    /// Each member of `owner`'s groups, as its variable and those of the matrices that it meets.
    pub fn columns(&self, owner: usize) -> impl Iterator<Item = (usize, &[u32])> {
        let members = self.groups.iter().filter(move |group| group.owner == owner).flat_map(|g| &g.members);
        members.map(|&(k, _)| (self.variables[k] as usize, &self.variables[k..]))
    }
}

/// The rank above which the members of a group take dense products. Costs are in processor cycles.
fn cheapest_rank(shapes: &[Shape], order: f64, places: f64) -> usize {
    let cost = |rank: usize| {
        let own = shapes.iter().map(|shape| {
            let (support, vectors) = (shape.support as f64, 0.4 * order * shape.length as f64);
            if shape.rank <= rank {
                vectors
            } else {
                let inner = vectors.min(0.17 * order * support * support);
                600.0 + inner + support * order * (1.0 + 0.17 * order) + 3.0 * places
            }
        });
        own.sum::<f64>() + rank as f64 * (5.0 * places + 24.0 * order)
    };
    let costs = shapes.iter().map(|shape| shape.rank).chain([0]).map(|rank| (cost(rank), rank));
    costs.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, rank)| rank)
}

fn dense_formula(a: &[Entry], support: &[u32]) -> Formula {
    let mut local = vec![0; support[support.len() - 1] as usize + 1];
    (0..).zip(support).for_each(|(k, &row)| local[row as usize] = k);
    let renumbered = |e: &Entry| Entry { row: local[e.row as usize], column: local[e.column as usize], ..*e };
    Formula::Dense { support: support.to_vec(), entries: a.iter().map(renumbered).collect() }
}
