//! Sparse `L·D·Lᵀ` without pivoting, simplicial, supernodal and dense in one factor.
//!
//! The cost of each column decides how it is eliminated. Short columns at the bottom of the elimination tree
//! go one by one through precomputed addresses. The rest form supernodes, which faer's dense products
//! update; a dense matrix is a single supernode.

mod factor;
mod graph;
mod panel;
mod solve;
mod structure;
mod supernodes;
mod tree;

pub use factor::Factor;
pub use graph::Graph;
pub use structure::Structure;
pub use tree::Tree;
