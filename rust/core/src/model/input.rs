//! Vectors and matrices as callers hold them, and the checks that make them parts of a model.

use std::iter::zip;

use super::Entry;
use crate::sparse::{
    Index, RowBuilder, Sparse, check_entry, check_triplet_lengths, not_finite, repeated_entry,
};
use crate::{Error, Kind, Result};

pub fn check_length(argument: &str, length: usize, expected: usize) -> Result<()> {
    if length == expected {
        return Ok(());
    }
    Err(Error::new(Kind::Shape, "{argument} has length {length}, but {expected} entries are needed")
        .text("argument", argument)
        .count("length", length)
        .count("expected", expected))
}

/// An error of `kind` for the first entry that is NaN or infinite.
pub fn check_finite(kind: Kind, argument: &str, values: &[f64]) -> Result<()> {
    values.iter().position(|value| !value.is_finite()).map_or(Ok(()), |position| {
        Err(Error::new(kind, "{argument}[{position}] is {value}, but it must be finite")
            .text("argument", argument)
            .index("position", position)
            .real("value", values[position]))
    })
}

#[derive(Clone, Copy)]
pub enum Indices<'a> {
    Narrow(&'a [i32], &'a [i32]),
    Wide(&'a [i64], &'a [i64]),
}

#[derive(Clone, Copy)]
pub enum Layout<'a> {
    /// Every entry, row after row. Zeros are dropped.
    Dense,
    /// No position twice, and of a symmetric matrix the upper triangle alone.
    Triplets(Indices<'a>),
    /// Repeated positions add up, and a symmetric matrix is whole, as in SciPy.
    Summed(Indices<'a>),
}

#[derive(Clone, Copy)]
pub struct Matrix<'a> {
    pub shape: (usize, usize),
    pub layout: Layout<'a>,
    pub values: &'a [f64],
    /// The precision in which the caller computed the values, which decides what counts as symmetric.
    pub epsilon: f64,
}

/// An entry of the upper triangle, with the value given for its mirror.
type Mirrored = (Entry, f64);

impl Matrix<'_> {
    pub fn to_sparse(&self, argument: &str) -> Result<Sparse> {
        let Self { shape, values, .. } = *self;
        match self.layout {
            Layout::Triplets(Indices::Narrow(i, j)) => Sparse::from_triplets(argument, shape, i, j, values),
            Layout::Triplets(Indices::Wide(i, j)) => Sparse::from_triplets(argument, shape, i, j, values),
            Layout::Summed(Indices::Narrow(i, j)) => Sparse::summing_triplets(argument, shape, i, j, values),
            Layout::Summed(Indices::Wide(i, j)) => Sparse::summing_triplets(argument, shape, i, j, values),
            Layout::Dense => {
                self.check_dense(argument)?;
                let mut matrix =
                    RowBuilder::new(shape.1, values.iter().filter(|&&value| value != 0.0).count());
                for row in values.chunks_exact(shape.1) {
                    matrix.push_row(row.iter().copied().enumerate().filter(|&(_, value)| value != 0.0));
                }
                Ok(matrix.finish())
            }
        }
    }

    /// The nonzeros in the upper triangle of a square matrix, sorted by row and then by column.
    ///
    /// Sparse input costs time for its entries alone, since one inequality can have thousands of
    /// large matrices with a few entries each.
    pub fn upper_triangle(&self, argument: &str) -> Result<Vec<Entry>> {
        match self.layout {
            Layout::Triplets(Indices::Narrow(i, j)) => self.given_triangle(argument, i, j),
            Layout::Triplets(Indices::Wide(i, j)) => self.given_triangle(argument, i, j),
            Layout::Summed(Indices::Narrow(i, j)) => {
                self.averaged(argument, self.summed_pairs(argument, i, j)?)
            }
            Layout::Summed(Indices::Wide(i, j)) => {
                self.averaged(argument, self.summed_pairs(argument, i, j)?)
            }
            Layout::Dense => self.averaged(argument, self.dense_pairs(argument)?),
        }
    }

    /// The nonzeros of triplets that must lie in the upper triangle, each position once.
    fn given_triangle<I: Index>(&self, argument: &str, rows: &[I], columns: &[I]) -> Result<Vec<Entry>> {
        check_triplet_lengths(argument, rows.len(), columns.len(), self.values.len())?;
        let mut entries = Vec::with_capacity(self.values.len());
        for (k, ((&i, &j), &value)) in zip(zip(rows, columns), self.values).enumerate() {
            let (row, column) = check_entry(argument, self.shape, k, (i.into(), j.into()), value)?;
            if row > column {
                let template = "{argument}: entry {position} is at row {row}, column {column}, below the \
                                diagonal; triplets give the upper triangle only";
                let error = Error::new(Kind::Entry, template).text("argument", argument);
                return Err(error.index("position", k).index("row", row).index("column", column));
            }
            entries.push(Entry { row, column, value });
        }
        if !entries.is_sorted_by(|a, b| a.position() < b.position()) {
            entries.sort_unstable_by_key(Entry::position);
            if let Some(twice) = entries.windows(2).find(|two| two[0].position() == two[1].position()) {
                return Err(repeated_entry(argument, twice[0].row as usize, twice[0].column as usize));
            }
        }
        entries.retain(|entry| entry.value != 0.0);
        Ok(entries)
    }

    fn check_dense(&self, argument: &str) -> Result<()> {
        let (nrows, ncols) = self.shape;
        check_length(argument, self.values.len(), nrows.saturating_mul(ncols))?;
        let bad = self.values.iter().position(|value| !value.is_finite());
        bad.map_or(Ok(()), |k| Err(not_finite(argument, k / ncols, k % ncols, self.values[k])))
    }

    fn dense_pairs(&self, argument: &str) -> Result<Vec<Mirrored>> {
        self.check_dense(argument)?;
        let (order, mut pairs) = (self.shape.0, Vec::new());
        for i in 0..order {
            for j in i..order {
                let (value, mirror) = (self.values[i * order + j], self.values[j * order + i]);
                if value != 0.0 || mirror != 0.0 {
                    pairs.push((Entry { row: i as u32, column: j as u32, value }, mirror));
                }
            }
        }
        Ok(pairs)
    }

    /// The triplets of a whole matrix, with the repeats of each position added up in the order given.
    fn summed_pairs<I: Index>(&self, argument: &str, rows: &[I], columns: &[I]) -> Result<Vec<Mirrored>> {
        check_triplet_lengths(argument, rows.len(), columns.len(), self.values.len())?;
        let mut pairs = Vec::with_capacity(self.values.len());
        for (k, ((&i, &j), &given)) in zip(zip(rows, columns), self.values).enumerate() {
            let (i, j) = check_entry(argument, self.shape, k, (i.into(), j.into()), given)?;
            let (value, mirror) = (if i <= j { given } else { 0.0 }, if i >= j { given } else { 0.0 });
            pairs.push((Entry { row: i.min(j), column: i.max(j), value }, mirror));
        }
        pairs.sort_by_key(|(entry, _)| entry.position());
        pairs.dedup_by(|later, kept| {
            let same = later.0.position() == kept.0.position();
            if same {
                kept.0.value += later.0.value;
                kept.1 += later.1;
            }
            same
        });
        Ok(pairs)
    }

    /// The mean of each entry and its mirror, if they differ by no more than rounding explains: half the
    /// digits of the entry or of its diagonal neighbours, or a few hundred ulps of the largest entry.
    fn averaged(&self, argument: &str, pairs: Vec<Mirrored>) -> Result<Vec<Entry>> {
        if let Some((entry, mirror)) =
            pairs.iter().find(|(e, mirror)| !e.value.is_finite() || !mirror.is_finite())
        {
            let sum = if entry.value.is_finite() { *mirror } else { entry.value };
            return Err(not_finite(argument, entry.row as usize, entry.column as usize, sum));
        }
        let largest = pairs.iter().fold(0.0, |largest: f64, (entry, _)| largest.max(entry.value.abs()));
        let root_of_diagonal = |i| {
            let found = pairs.binary_search_by_key(&(i, i), |(entry, _)| entry.position());
            found.map_or(0.0, |k| pairs[k].1.abs().sqrt())
        };
        let gap = |(entry, mirror): &Mirrored| (entry.value - mirror).abs();
        let beyond_rounding = |pair: &&Mirrored| {
            let unexplained = gap(pair) - 512.0 * self.epsilon * largest;
            let neighbours = || root_of_diagonal(pair.0.row) * root_of_diagonal(pair.0.column);
            unexplained > 0.0 && unexplained > self.epsilon.sqrt() * neighbours().max(pair.1.abs())
        };
        if let Some((entry, mirror)) =
            pairs.iter().filter(beyond_rounding).max_by(|a, b| gap(a).total_cmp(&gap(b)))
        {
            let template = "{argument} is not symmetric: entry ({row}, {column}) is {value}, but entry \
                            ({column}, {row}) is {mirror}; give it whole, or its upper triangle as triplets";
            let error = Error::new(Kind::Entry, template).text("argument", argument);
            let error = error.index("row", entry.row).index("column", entry.column);
            return Err(error.real("value", entry.value).real("mirror", *mirror));
        }
        let mean =
            |(entry, mirror): Mirrored| Entry { value: entry.value + 0.5 * (mirror - entry.value), ..entry };
        Ok(pairs.into_iter().map(mean).filter(|entry| entry.value != 0.0).collect())
    }
}
