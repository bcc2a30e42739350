//! MPS and QPS files.

mod document;
mod draft;
mod entries;
mod layout;
mod parser;
mod section;
mod writer;

pub use document::{Document, Selection};
pub use writer::write;

use super::decode;
use super::fault::Parsed;
use crate::Result;
use layout::Layout;

/// Limits of this magnitude or more are infinite.
const INFINITE: f64 = 1e20;
/// Starts a comment with a row's name and the limit that its range gives only up to rounding.
const EXACT_LIMIT: &str = "*LIMIT ";

/// Everything that the file states, with its N rows and integer columns.
pub fn read(bytes: &[u8], path: &str, selection: &Selection) -> Result<Document> {
    decode::parse(bytes, path, |text| parse(text, selection))
}

/// Reads the whole text in the first layout that fits it. If none does, the layout that came furthest
/// is taken to be the file's, and its fault is reported.
pub(super) fn parse(text: &str, selection: &Selection) -> Parsed<Document> {
    let attempt = |text, layout| parser::parse(text, layout, selection);
    let mut faults = Vec::new();
    for layout in [Layout::Fixed, Layout::Free, Layout::Gapped] {
        match attempt(text, layout) {
            Ok(document) => return Ok(document),
            Err(fault) => faults.push(fault),
        }
    }
    if let Some(expanded) = layout::expand_tabs(text) {
        match attempt(&expanded, Layout::Fixed) {
            Ok(document) => return Ok(document),
            Err(fault) => faults.push(fault),
        }
    }
    // Among equals the free layout wins, since its messages do not depend on columns.
    let free = faults.swap_remove(1);
    Err(faults
        .into_iter()
        .fold(free, |best, next| if next.reached > best.reached { next } else { best })
        .fault)
}
