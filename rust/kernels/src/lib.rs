//! Every call into faer, behind functions without type parameters.
//!
//! faer is generic, so its routines are compiled in the crate that names their types. Naming them here
//! compiles them once, instead of at each change to a solver.

pub mod dense;
pub mod ordering;
mod threads;

pub use faer::reborrow::{Reborrow, ReborrowMut};
pub use faer::{Mat, MatMut, MatRef};
pub use threads::Threads;

/// A factorisation met a pivot that it cannot use, or an eigensolver did not converge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Breakdown;
