//! The model as the user states it.

mod bounds;
mod handle;
mod inequality;
pub mod input;
pub mod limits;
pub mod nonlinear;
pub mod options;
mod setters;

use std::sync::Arc;

pub use bounds::Bounds;
pub use handle::{Handle, Phase, Snapshot, Solving};
pub use inequality::{Entry, MatrixInequality, MatrixList, largest_entry};
pub use options::Options;
pub use setters::Update;

use crate::linalg::Analyses;
use crate::sparse::Sparse;

/// `½xᵀHx + cᵀx + constant`.
#[derive(Clone, Debug, PartialEq)]
pub struct Objective {
    /// Both triangles; `None` for a linear objective.
    pub h: Option<Arc<Sparse>>,
    pub c: Vec<f64>,
    pub constant: f64,
}

/// `lower ≤ Bx ≤ upper`.
#[derive(Clone, Debug, PartialEq)]
pub struct LinearConstraints {
    pub matrix: Arc<Sparse>,
    pub bounds: Bounds,
}

/// The names that a file gave. A list is empty, or has one name for each variable or row.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Names {
    pub problem: String,
    pub objective: String,
    pub variables: Vec<String>,
    pub rows: Vec<String>,
}

/// A problem's parts, each absent until it is set. Clones share the matrices.
#[derive(Clone, Default)]
pub struct Model {
    pub nvar: usize,
    pub objective: Option<Objective>,
    pub bounds: Option<Bounds>,
    pub linear: Option<LinearConstraints>,
    pub blocks: Vec<Arc<MatrixInequality>>,
    pub nonlinear: nonlinear::Parts,
    pub names: Arc<Names>,
    /// Orderings kept from earlier solves. They are checked against the pattern before each use.
    pub analyses: Arc<Analyses>,
}

impl Model {
    pub fn nrows(&self) -> usize {
        self.linear.as_ref().map_or(0, |linear| linear.bounds.len())
    }
}
