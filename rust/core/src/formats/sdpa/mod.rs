//! Sparse SDPA files: minimise `cᵀx` subject to `Σ xᵢAᵢ − A₀ ⪰ 0`, with block-diagonal matrices.

mod parser;
mod writer;

pub(super) use parser::{can_begin_with, is_comment, load};
pub use writer::write;

use super::{ReadOptions, decode};
use crate::Result;
use crate::model::Model;

/// The problem in a file that must be in this format.
pub fn read(bytes: &[u8], path: &str) -> Result<Model> {
    decode::parse(bytes, path, |text| Ok(load(text, ReadOptions::default())?.model))
}
