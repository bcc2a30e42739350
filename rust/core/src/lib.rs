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

/// A constant that is still being measured.
#[macro_export]
macro_rules! tune {
    ($name:literal, $default:expr) => {{
        static VALUE: std::sync::OnceLock<f64> = std::sync::OnceLock::new();
        *VALUE.get_or_init(|| {
            std::env::var(concat!("OH_", $name)).ok().and_then(|v| v.parse().ok()).unwrap_or($default)
        })
    }};
}
