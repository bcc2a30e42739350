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

use std::borrow::Cow;

use super::decode;
use super::fault::{Cause, Parsed};
use crate::Result;
use layout::Layout;
use parser::Failure;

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
    let expanded = std::iter::once_with(|| layout::expand_tabs(text)).flatten();
    let attempts = [Layout::Fixed, Layout::Free, Layout::Gapped].map(|layout| (Cow::Borrowed(text), layout));
    let mut faults = Vec::new();
    for (text, layout) in attempts.into_iter().chain(expanded.map(|text| (Cow::Owned(text), Layout::Fixed))) {
        match parser::parse(&text, layout, selection) {
            Ok(document) => return Ok(document),
            Err(failure) => faults.push((layout, failure)),
        }
    }
    // Of those that came as far, one that could cut the line has the most to say about it.
    let merit = |(layout, failure): &(Layout, Failure)| {
        (failure.reached, failure.fault.cause != Cause::Fields, *layout == Layout::Free)
    };
    Err(faults.into_iter().max_by_key(merit).expect("a layout was tried").1.fault)
}
