//! From triplets in any order to compressed rows, with duplicate detection in linear time.
//!
//! One scatter straight to the rows would miss the cache on every entry. So the entries are first dealt
//! into buckets of neighbouring rows, in the arrays that the matrix will keep. Each bucket then fits the
//! cache, where a radix sort orders it by row and column, which puts repeats side by side.

use std::iter::zip;

use super::Sparse;
use crate::linalg::memory::ensure_fits;
use crate::{Error, Kind, Result};

/// An integer type in which callers hold indices.
pub trait Index: Copy + Into<i64> + Sync {}
impl<T: Copy + Into<i64> + Sync> Index for T {}

/// The entries in an average bucket. It and its two working copies should fit the second-level cache.
const BUCKET_ENTRIES: usize = 16_384;
/// The widest digit of the radix sort.
const DIGIT_BITS: u32 = 11;
/// Up to this many entries are sorted by comparison, which beats clearing the counters.
const FEW_ENTRIES: usize = 64;

impl Sparse {
    /// The matrix with these 0-based triplets, which errors call `argument`. No position may occur twice.
    pub fn from_triplets<I: Index>(
        argument: &str,
        shape: (usize, usize),
        rows: &[I],
        columns: &[I],
        values: &[f64],
    ) -> Result<Self> {
        Buckets::deal(argument, shape, rows, columns, values)?.compress(argument, false)
    }

    /// Like [`Self::from_triplets`], but the values of a repeated position add up, in the order given.
    pub fn summing_triplets<I: Index>(
        argument: &str,
        shape: (usize, usize),
        rows: &[I],
        columns: &[I],
        values: &[f64],
    ) -> Result<Self> {
        Buckets::deal(argument, shape, rows, columns, values)?.compress(argument, true)
    }
}

/// Entries grouped by `row >> row_bits`. A key holds the rest of the row above the column.
struct Buckets {
    shape: (usize, usize),
    row_bits: u32,
    column_bits: u32,
    ends: Vec<usize>,
    keys: Vec<u32>,
    values: Vec<f64>,
}

impl Buckets {
    fn deal<I: Index>(
        argument: &str,
        shape: (usize, usize),
        rows: &[I],
        columns: &[I],
        values: &[f64],
    ) -> Result<Self> {
        let (count, (nrows, ncols)) = (values.len(), shape);
        check_triplet_lengths(argument, rows.len(), columns.len(), count)?;
        ensure_fits(12.0 * count as f64 + 8.0 * nrows as f64, argument)?;
        let column_bits = ncols.next_power_of_two().ilog2();
        let rows_per_bucket = (nrows.saturating_mul(BUCKET_ENTRIES) / count.max(1)).min(nrows);
        let row_bits = rows_per_bucket.next_power_of_two().ilog2().min(u32::BITS.saturating_sub(column_bits));

        // The last counter takes the rows that are out of range, which the second pass refuses.
        let outside = nrows.div_ceil(1 << row_bits);
        let mut next = vec![0; outside + 1];
        for &i in rows {
            next[(i.into() as u64 >> row_bits).min(outside as u64) as usize] += 1;
        }
        counts_to_starts(&mut next);
        next.pop();

        let (mut keys, mut dealt) = (vec![0; count], vec![0.0; count]);
        let low_rows = (1 << row_bits) - 1;
        for (k, ((&i, &j), &value)) in zip(zip(rows, columns), values).enumerate() {
            let (i, j) = check_entry(argument, shape, k, (i.into(), j.into()), value)?;
            let at = &mut next[i as usize >> row_bits];
            keys[*at] = ((u64::from(i) & low_rows) << column_bits) as u32 | j;
            dealt[*at] = value;
            *at += 1;
        }
        Ok(Self { shape, row_bits, column_bits, ends: next, keys, values: dealt })
    }

    fn compress(self, argument: &str, sum_repeats: bool) -> Result<Sparse> {
        let Self { shape: (nrows, ncols), row_bits, column_bits, ends, mut keys, mut values } = self;
        let split = |key: u32| {
            ((u64::from(key) >> column_bits) as usize, (u64::from(key) % (1 << column_bits)) as u32)
        };
        let (mut starts, mut sorter) = (vec![0; nrows + 1], Sorter::default());
        let (mut begin, mut kept) = (0, 0);
        for (bucket, end) in ends.into_iter().enumerate() {
            let mut previous = None;
            for &(key, value) in sorter.sort(&keys[begin..end], &values[begin..end], row_bits + column_bits) {
                let (row, column) = split(key);
                let row = (bucket << row_bits) + row;
                if previous.replace(key) != Some(key) {
                    (keys[kept], values[kept]) = (column, value);
                    starts[row] += 1;
                    kept += 1;
                } else if sum_repeats {
                    values[kept - 1] += value;
                    if !values[kept - 1].is_finite() {
                        return Err(not_finite(argument, row, column as usize, values[kept - 1]));
                    }
                } else {
                    return Err(repeated_entry(argument, row, column as usize));
                }
            }
            begin = end;
        }
        counts_to_starts(&mut starts);
        keys.truncate(kept);
        values.truncate(kept);
        Ok(Sparse { ncols, starts, columns: keys, values })
    }
}

fn counts_to_starts(counts: &mut [usize]) {
    counts.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
}

/// A stable radix sort, least digit first, with its working space.
#[derive(Default)]
struct Sorter {
    entries: Vec<(u32, f64)>,
    spare: Vec<(u32, f64)>,
    next: Vec<usize>,
}

impl Sorter {
    fn sort(&mut self, keys: &[u32], values: &[f64], key_bits: u32) -> &[(u32, f64)] {
        let Self { entries, spare, next } = self;
        entries.clear();
        entries.extend(zip(keys, values).map(|(&key, &value)| (key, value)));
        if keys.len() <= FEW_ENTRIES {
            entries.sort_by_key(|&(key, _)| key);
        } else if !keys.is_sorted() {
            let passes = key_bits.div_ceil(DIGIT_BITS.min(keys.len().ilog2()));
            let digit_bits = key_bits.div_ceil(passes);
            spare.resize(keys.len(), (0, 0.0));
            for shift in (0..key_bits).step_by(digit_bits as usize) {
                let digit = |key: u32| (key >> shift) as usize % (1 << digit_bits);
                next.clear();
                next.resize(1 << digit_bits, 0);
                let (next, sorted) = (&mut next[..], &mut spare[..]);
                keys.iter().for_each(|&key| next[digit(key)] += 1);
                counts_to_starts(next);
                for &entry in entries.iter() {
                    let at = &mut next[digit(entry.0)];
                    sorted[*at] = entry;
                    *at += 1;
                }
                std::mem::swap(entries, spare);
            }
        }
        entries
    }
}

pub(crate) fn check_triplet_lengths(
    argument: &str,
    rows: usize,
    columns: usize,
    values: usize,
) -> Result<()> {
    if rows == values && columns == values {
        return Ok(());
    }
    let template = "{argument} has {values} values, {rows} row indices and {columns} column indices; \
                    the three lengths must be equal";
    let error = Error::new(Kind::Shape, template).text("argument", argument);
    Err(error.count("values", values).count("rows", rows).count("columns", columns))
}

/// The row and column of triplet `position`, if they are in range and its value is finite.
#[inline(always)]
pub(crate) fn check_entry(
    argument: &str,
    shape: (usize, usize),
    position: usize,
    (row, column): (i64, i64),
    value: f64,
) -> Result<(u32, u32)> {
    if (row as u64) < shape.0 as u64 && (column as u64) < shape.1 as u64 && value.is_finite() {
        return Ok((row as u32, column as u32));
    }
    Err(entry_fault(argument, shape, position, (row, column), value))
}

#[cold]
fn entry_fault(
    argument: &str,
    shape: (usize, usize),
    position: usize,
    (row, column): (i64, i64),
    value: f64,
) -> Error {
    let template = if column as u64 >= shape.1 as u64 {
        "{argument}: entry {position} has column index {column}, but there are {ncols} columns"
    } else if row as u64 >= shape.0 as u64 {
        "{argument}: entry {position} has row index {row}, but there are {nrows} rows"
    } else {
        "{argument}: entry {position}, at row {row}, column {column}, is {value}, but it must be finite"
    };
    let error = Error::new(Kind::Entry, template).text("argument", argument).index("position", position);
    let error = error.index("row", row).index("column", column).real("value", value);
    error.count("nrows", shape.0).count("ncols", shape.1)
}

pub(crate) fn not_finite(argument: &str, row: usize, column: usize, value: f64) -> Error {
    let template = "{argument}: the entry at row {row}, column {column} is {value}, but it must be finite";
    let error = Error::new(Kind::Entry, template).text("argument", argument);
    error.index("row", row).index("column", column).real("value", value)
}

pub(crate) fn repeated_entry(argument: &str, row: usize, column: usize) -> Error {
    let error = Error::new(Kind::Entry, "{argument}: row {row}, column {column} is given twice");
    error.text("argument", argument).index("row", row).index("column", column)
}
