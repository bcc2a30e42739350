//! Removing equalities by substitution, so that the barrier path meets inequalities only.

use std::collections::BTreeMap;
use std::iter::zip;

use crate::linalg::vector::{axpy, max_norm};
use crate::model::{Entry, MatrixInequality, MatrixList};

/// An entry that elimination has brought down to this share of its row is rounding error.
const CANCELLED: f64 = 1e-11;
/// An avoided variable is a pivot only where the others are smaller by this factor.
const AVOIDANCE: f64 = 1e-3;

/// `Ex = e` in reduced echelon form.
pub struct Echelon {
    nvar: usize,
    /// Each independent equality under its pivot, as `[E | e | the combination of equalities that gave it]`.
    rows: Vec<(usize, Vec<f64>)>,
}

impl Echelon {
    /// Gauss–Jordan elimination of the rows `[E | e]`. `None` if they contradict each other.
    pub fn new(equalities: Vec<Vec<f64>>, avoided: &[bool]) -> Option<Self> {
        let (nvar, count) = (avoided.len(), equalities.len());
        let mut rows: Vec<(usize, Vec<f64>)> = Vec::new();
        for (i, mut row) in equalities.into_iter().enumerate() {
            let (size, mut right_size) = (max_norm(&row[..nvar]), max_norm(&row));
            row.extend((0..count).map(|j| f64::from(i == j)));
            for (pivot, earlier) in &rows {
                right_size = right_size.max((row[*pivot] * earlier[nvar]).abs());
                axpy(-row[*pivot], earlier, &mut row);
            }
            row[..nvar]
                .iter_mut()
                .filter(|value| value.abs() <= CANCELLED * size)
                .for_each(|value| *value = 0.0);
            let worth = |j: usize| row[j].abs() * if avoided[j] { AVOIDANCE } else { 1.0 };
            match (0..nvar).filter(|&j| row[j] != 0.0).max_by(|&i, &j| worth(i).total_cmp(&worth(j))) {
                Some(pivot) => {
                    let divisor = row[pivot];
                    row.iter_mut().for_each(|value| *value /= divisor);
                    rows.iter_mut().for_each(|(_, earlier)| axpy(-earlier[pivot], &row, earlier));
                    rows.push((pivot, row));
                }
                None if row[nvar].abs() > CANCELLED.sqrt() * right_size => return None,
                None => {}
            }
        }
        Some(Self { nvar, rows })
    }

    pub fn is_pivot(&self, j: usize) -> bool {
        self.rows.iter().any(|(pivot, _)| *pivot == j)
    }

    /// The solutions of the equalities, in the variables that are not pivots.
    pub fn solutions(&self) -> Affine {
        let mut map = Affine::renumbering((0..self.nvar).map(Some));
        for (pivot, row) in &self.rows {
            let others =
                (0..self.nvar).filter(|&j| j != *pivot && row[j] != 0.0).map(|j| (Some(j as u32), -row[j]));
            map.0[*pivot] = others.chain([(None, row[self.nvar])]).filter(|term| term.1 != 0.0).collect();
        }
        map
    }

    /// The `λ` of length `count` for which `Eᵀλ` agrees with `gradient` at the pivots.
    pub fn multipliers(&self, count: usize, gradient: &[f64]) -> Vec<f64> {
        let mut multipliers = vec![0.0; count];
        self.rows
            .iter()
            .for_each(|(pivot, row)| axpy(gradient[*pivot], &row[self.nvar + 1..], &mut multipliers));
        multipliers
    }
}

/// A variable, or the constant 1.
type Factor = Option<u32>;

/// Each old variable as a weighted sum of new ones and a constant.
pub struct Affine(Vec<Vec<(Factor, f64)>>);

impl Affine {
    /// Old variable `i` is the `i`-th of `places`, or zero.
    pub fn renumbering(places: impl Iterator<Item = Option<usize>>) -> Self {
        Self(places.map(|place| place.map(|j| (Some(j as u32), 1.0)).into_iter().collect()).collect())
    }

    pub fn apply(&self, x: &[f64]) -> Vec<f64> {
        let term = |&(factor, weight): &(Factor, f64)| factor.map_or(weight, |j| weight * x[j as usize]);
        self.0.iter().map(|terms| terms.iter().map(term).sum()).collect()
    }

    /// `block` in the new variables.
    pub fn substitute(&self, block: &MatrixInequality) -> MatrixInequality {
        let mut sums: BTreeMap<(Factor, Factor), Vec<Entry>> = BTreeMap::new();
        let mut add = |a: Factor, b: Factor, weight: f64, entries: &[Entry]| {
            let scaled = entries.iter().map(|&entry| Entry { value: weight * entry.value, ..entry });
            sums.entry((a.min(b), a.max(b))).or_default().extend(scaled);
        };
        add(None, None, -1.0, &block.constant);
        for (i, matrix) in block.linear.iter() {
            self.0[i as usize].iter().for_each(|&(a, weight)| add(None, a, weight, matrix));
        }
        for ((i, j), matrix) in block.bilinear.iter() {
            for &(a, first) in &self.0[i as usize] {
                self.0[j as usize].iter().for_each(|&(b, second)| add(a, b, first * second, matrix));
            }
        }

        let (mut constant, mut linear, mut bilinear) =
            (Vec::new(), MatrixList::default(), MatrixList::default());
        for (key, entries) in sums {
            let entries = summed(entries);
            match key {
                (Some(i), Some(j)) => bilinear.push((i, j), entries),
                (None, Some(i)) => linear.push(i, entries),
                _ => constant.extend(entries.into_iter().map(|entry| Entry { value: -entry.value, ..entry })),
            }
        }
        MatrixInequality { order: block.order, diagonal: false, constant, linear, bilinear }
    }
}

/// Sorted, with the entries of one place added up and zeros left out.
fn summed(mut entries: Vec<Entry>) -> Vec<Entry> {
    let place = |entry: &Entry| (entry.row, entry.column);
    entries.sort_by_key(place);
    let sums = entries.chunk_by(|a, b| place(a) == place(b));
    zip(sums.clone().map(|same| same.iter().map(|entry| entry.value).sum::<f64>()), sums)
        .filter(|&(value, _)| value != 0.0)
        .map(|(value, same)| Entry { value, ..same[0] })
        .collect()
}
