//! The models, file formats and solvers of optihandle.
//!
//! Data flows one way: [`formats`] or arrays → [`model`] → [`presolve`] → one of the [`solvers`] →
//! [`certify`] → a [`run::Solution`]. [`strategy::solve`] drives that path.

pub mod batch;
pub mod certify;
pub mod error;
pub mod formats;
pub mod linalg;
pub mod model;
pub mod presolve;
pub mod run;
pub mod solvers;
pub mod sparse;
pub mod strategy;

pub use error::{Error, Kind, Result};
pub use optihandle_kernels::Threads;
