//! The three solvers. None imports another.

pub mod interior;
pub mod nonlinear;
pub mod penalty;
