//! From triplets in any order to compressed rows, with duplicate detection in linear time.
//!
//! One scatter straight to the rows would miss the cache on every entry. So the entries are first dealt
//! into buckets of neighbouring rows, in the arrays that the matrix will keep. Each bucket then fits the
//! cache, where a radix sort orders it by row and column, which puts repeats side by side.

use std::iter::zip;

use super::Sparse;
use crate::linalg::memory::{ensure_fits, zeros_to_scatter_into};
use crate::{Error, Kind, Result};

/// An integer type in which callers hold indices.
pub trait Index: Copy + Into<i64> + Sync {}
impl<T: Copy + Into<i64> + Sync> Index for T {}

/// The entries in an average bucket. It and its two working copies should fit the second-level cache.
const BUCKET_ENTRIES: usize = 16_384;
/// How many values a digit of the radix sort can have. Three digits cover a key of 32 bits.
const DIGITS: usize = 1 << 11;
/// Up to this many entries are sorted by comparison, which beats clearing the counters.
const FEW_ENTRIES: usize = 256;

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
    ends: Vec<u32>,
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
        if u32::try_from(count).is_err() {
            let error = Error::new(Kind::Size, "{argument} has {size} entries, but the limit is {limit}");
            return Err(error.text("argument", argument).count("size", count).count("limit", u32::MAX));
        }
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

        let (mut keys, mut dealt) = (zeros_to_scatter_into(count), zeros_to_scatter_into(count));
        let low_rows = (1 << row_bits) - 1;
        for (k, ((&i, &j), &value)) in zip(zip(rows, columns), values).enumerate() {
            let (i, j) = check_entry(argument, shape, k, (i.into(), j.into()), value)?;
            let next = &mut next[(u64::from(i) >> row_bits) as usize];
            let at = std::mem::replace(next, *next + 1) as usize;
            keys[at] = ((u64::from(i) & low_rows) << column_bits) as u32 | j;
            dealt[at] = value;
        }
        Ok(Self { shape, row_bits, column_bits, ends: next, keys, values: dealt })
    }

    fn compress(self, argument: &str, sum_repeats: bool) -> Result<Sparse> {
        let Self { shape: (nrows, ncols), row_bits, column_bits, ends, mut keys, mut values } = self;
        let (mut starts, mut sorter, mut unsorted) = (vec![0; nrows + 1], Sorter::default(), Vec::new());
        let (mut begin, mut kept) = (0, 0);
        for (bucket, end) in ends.into_iter().map(|end| end as usize).enumerate() {
            unsorted.clear();
            unsorted.extend_from_slice(&values[begin..end]);
            let mut previous = u64::MAX;
            for &item in sorter.sort(&keys[begin..end], row_bits + column_bits) {
                let (key, value) = (item >> 32, unsorted[item as u32 as usize]);
                let row = (bucket << row_bits) + (key >> column_bits) as usize;
                let column = (key % (1 << column_bits)) as u32;
                if std::mem::replace(&mut previous, key) != key {
                    (keys[kept], values[kept]) = (column, value);
                    kept += 1;
                    starts[row + 1] = kept;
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
        // An empty row ends where it starts.
        (0..nrows).for_each(|i| starts[i + 1] = starts[i + 1].max(starts[i]));
        keys.truncate(kept);
        values.truncate(kept);
        Ok(Sparse { ncols, starts, columns: keys, values })
    }
}

fn counts_to_starts(counts: &mut [u32]) {
    counts.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
}

/// A stable radix sort in three digits, the least first, with its working space.
#[derive(Default)]
struct Sorter {
    items: Vec<u64>,
    spare: Vec<u64>,
    next: Vec<[u32; DIGITS]>,
}

impl Sorter {
    /// The keys in order, each in the upper half of a word whose lower half is its place in `keys`.
    fn sort(&mut self, keys: &[u32], key_bits: u32) -> &[u64] {
        let Self { items, spare, next } = self;
        items.clear();
        items.extend(keys.iter().enumerate().map(|(place, &key)| u64::from(key) << 32 | place as u64));
        if keys.len() <= FEW_ENTRIES || keys.is_sorted() {
            items.sort_unstable();
            return items;
        }
        let digit_bits = key_bits.div_ceil(3);
        let digit = |item: u64, pass: usize| {
            (item >> (32 + pass as u32 * digit_bits)) as usize & ((1 << digit_bits) - 1) & (DIGITS - 1)
        };
        next.clear();
        next.resize(3, [0; DIGITS]);
        let next = &mut next[..3];
        for &item in items.iter() {
            (0..3).for_each(|pass| next[pass][digit(item, pass)] += 1);
        }
        spare.resize(keys.len(), 0);
        for (pass, next) in next.iter_mut().enumerate() {
            counts_to_starts(&mut next[..1 << digit_bits]);
            let sorted = &mut spare[..];
            for &item in items.iter() {
                let at = &mut next[digit(item, pass)];
                sorted[*at as usize] = item;
                *at += 1;
            }
            std::mem::swap(items, spare);
        }
        items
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
