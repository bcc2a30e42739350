//! Sparse storage.

mod compressed;
mod triplets;

pub use compressed::{RowBuilder, Sparse};
pub use triplets::Index;
