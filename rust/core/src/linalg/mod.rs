//! The linear algebra that the solvers share.

pub mod chordal;
mod congruence;
pub mod convexity;
pub mod kkt;
pub mod lanczos;
pub mod lanes;
pub mod ldl;
pub mod memory;
mod refinement;
pub mod schur;
pub mod strips;
mod sweeps;
pub mod symmetric;
pub mod vector;

pub use kkt::Analyses;
pub use optihandle_kernels::{Breakdown, Mat, MatMut, MatRef, Reborrow, ReborrowMut, dense};
