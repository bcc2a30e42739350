//! The largest dimensions of a model. They keep every index within 32 bits.

use crate::linalg::memory::ensure_fits;
use crate::{Error, Kind, Result};

pub const MAX_VARIABLES: usize = 100_000_000;
pub const MAX_ROWS: usize = 100_000_000;
/// Of a matrix inequality that is not diagonal. Its multiplier is dense.
pub const MAX_ORDER: usize = 50_000;

/// Bounds, costs, values and multipliers: what a variable or a row needs before any solver's work.
const BYTES_PER_INDEX: f64 = 48.0;

pub fn check_variables(nvar: i64) -> Result<usize> {
    check("the number of variables", nvar, (1, MAX_VARIABLES), BYTES_PER_INDEX * nvar as f64)
}

pub fn check_rows(nrows: i64) -> Result<usize> {
    check("the number of rows", nrows, (0, MAX_ROWS), BYTES_PER_INDEX * nrows as f64)
}

pub fn check_order(order: i64, diagonal: bool) -> Result<usize> {
    let (most, bytes_per_row) =
        if diagonal { (MAX_ROWS, BYTES_PER_INDEX) } else { (MAX_ORDER, 8.0 * order as f64) };
    check("the order of a matrix inequality", order, (1, most), bytes_per_row * order as f64)
}

fn check(dimension: &str, size: i64, (least, most): (usize, usize), bytes: f64) -> Result<usize> {
    if size > 0 {
        ensure_fits(bytes, "").map_err(|error| Error {
            template: "{dimension} is {size}, which needs about {gigabytes} GB: more memory than is available",
            ..error.text("dimension", dimension).count("size", size)
        })?;
    }
    usize::try_from(size).ok().filter(|size| (least..=most).contains(size)).ok_or_else(|| {
        Error::new(Kind::Size, "{dimension} must be from {least} to {limit}, not {size}")
            .text("dimension", dimension)
            .count("size", size)
            .count("least", least)
            .count("limit", most)
    })
}
