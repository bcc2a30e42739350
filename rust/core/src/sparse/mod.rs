//! Sparse storage.

mod compressed;
mod triplets;

pub use compressed::{RowBuilder, Sparse};
pub use triplets::Index;
pub(crate) use triplets::{check_entry, check_triplet_lengths, not_finite, repeated_entry};
