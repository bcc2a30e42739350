//! The parts of a model that callbacks evaluate.
//!
//! A callback is called on the thread that solves, and only within the simple bounds. It returns a result of
//! the model's shape, in which a value that is not finite says that the point cannot be evaluated.

use std::sync::Arc;

use super::input::{Layout, Matrix, check_length};
use super::setters::{refuse_second, symmetric};
use super::{Bounds, Model};
use crate::sparse::{Index, Sparse};
use crate::{Error, Kind, Result};

/// A function of the variables.
pub type Callback<T> = Arc<dyn Fn(&[f64]) -> Result<T> + Send + Sync>;

/// `(x, σ, weights) ↦ σ∇²f + Σ weightsᵢ∇²gᵢ`, with both triangles. The pattern may change between calls.
pub type Hessian = Arc<dyn Fn(&[f64], f64, &[f64]) -> Result<Sparse> + Send + Sync>;

/// `f(x)`.
#[derive(Clone)]
pub struct Function {
    pub value: Callback<f64>,
    pub gradient: Option<Callback<Vec<f64>>>,
}

/// `lower ≤ g(x) ≤ upper`.
#[derive(Clone)]
pub struct Constraints {
    pub values: Callback<Vec<f64>>,
    pub bounds: Bounds,
    /// Whether `bounds` is one pair for however many values `g` has; see [`Parts::sized`].
    pub broadcast: bool,
    /// Its pattern may change between calls.
    pub jacobian: Option<Callback<Sparse>>,
    /// Where the Jacobian can be nonzero, if that is known.
    pub pattern: Option<Arc<Pattern>>,
}

#[derive(Clone, Default)]
pub struct Parts {
    pub objective: Option<Function>,
    pub constraints: Option<Arc<Constraints>>,
    pub hessian: Option<Hessian>,
}

impl Parts {
    pub fn is_empty(&self) -> bool {
        self.objective.is_none() && self.constraints.is_none()
    }

    pub fn has_objective(&self) -> bool {
        self.objective.is_some()
    }

    /// The number of nonlinear constraints.
    pub fn nrows(&self) -> usize {
        self.constraints.as_ref().map_or(0, |constraints| constraints.bounds.len())
    }

    /// These parts with broadcast bounds spread over as many rows as `g` has at `x`.
    pub fn sized(&self, x: Vec<f64>) -> Result<Self> {
        let Some(given) = self.constraints.clone().filter(|constraints| constraints.broadcast) else {
            return Ok(self.clone());
        };
        let (values, (lower, upper)) = (given.values.clone(), given.bounds.get(0));
        let first = values(&x)?;
        let bounds = Bounds { lower: vec![lower; first.len()], upper: vec![upper; first.len()] };
        let values = Arc::new(move |at: &[f64]| {
            let found = if at == x { first.clone() } else { values(at)? };
            check_length("the constraints g(x)", found.len(), first.len()).map(|()| found)
        });
        let constraints = Constraints { values, bounds, broadcast: false, ..(*given).clone() };
        Ok(Self { constraints: Some(Arc::new(constraints)), ..self.clone() })
    }
}

/// The positions of a matrix's entries, in the order in which a callback lists their values.
pub struct Pattern {
    /// Each entry holds its place in the list.
    places: Sparse,
    listed: usize,
}

impl Pattern {
    /// The pattern with these 0-based positions, which errors call `argument`.
    pub fn new<I: Index>(argument: &str, shape: (usize, usize), rows: &[I], columns: &[I]) -> Result<Self> {
        check_length(&format!("{argument}: columns"), columns.len(), rows.len())?;
        let places: Vec<f64> = (0..rows.len()).map(|k| k as f64).collect();
        Ok(Self {
            places: Sparse::from_triplets(argument, shape, rows, columns, &places)?,
            listed: rows.len(),
        })
    }

    /// The pattern of a symmetric matrix, from the positions in its upper triangle.
    pub fn symmetric<I: Index>(argument: &str, order: usize, rows: &[I], columns: &[I]) -> Result<Self> {
        let upper = Self::new(argument, (order, order), rows, columns)?;
        if let Some((row, column, place)) = upper.places.entries().find(|&(i, j, _)| i > j) {
            let template = "{argument}: entry {position} (row {row}, column {column}) is below the diagonal; give the upper triangle";
            let error = Error::new(Kind::Entry, template).text("argument", argument);
            return Err(error.index("position", place as usize).index("row", row).index("column", column));
        }
        Ok(Self { places: upper.places.mirrored(), ..upper })
    }

    /// How many values a callback must list.
    pub fn listed(&self) -> usize {
        self.listed
    }

    /// The matrix whose `k`th listed entry is `value(k)`.
    pub fn matrix(&self, value: impl Fn(usize) -> f64) -> Sparse {
        let mut matrix = self.places.clone();
        matrix.values_mut().iter_mut().for_each(|entry| *entry = value(*entry as usize));
        matrix
    }
}

/// A Jacobian that a callback returned whole. Unlike a model's own matrices it may be undefined in places.
pub fn jacobian_from(callback: &str, matrix: Matrix) -> Result<Sparse> {
    keeping_undefined(matrix, |matrix, _| matrix.to_sparse(callback))
}

/// The same for a Hessian, which may come from differences and so need only be roughly symmetric.
pub fn hessian_from(callback: &str, matrix: Matrix) -> Result<Sparse> {
    keeping_undefined(Matrix { epsilon: 1e-6, ..matrix }, |matrix, defined| {
        if defined || matches!(matrix.layout, Layout::Triplets(_)) {
            Ok(symmetric(matrix.shape.0, &matrix.upper_triangle(callback)?))
        } else {
            matrix.to_sparse(callback)
        }
    })
}

/// Takes entries that are not finite past the checks of `convert`, which is told whether there are none, as NaN.
fn keeping_undefined(matrix: Matrix, convert: impl Fn(Matrix, bool) -> Result<Sparse>) -> Result<Sparse> {
    const MARK: f64 = 1e290;
    let is_defined = |value: f64| value.abs() < 0.5 * MARK;
    if matrix.values.iter().all(|&value| is_defined(value)) {
        return convert(matrix, true);
    }
    let marked: Vec<f64> =
        matrix.values.iter().map(|&value| if is_defined(value) { value } else { MARK }).collect();
    let mut converted = convert(Matrix { values: &marked, ..matrix }, false)?;
    converted
        .values_mut()
        .iter_mut()
        .filter(|value| !is_defined(**value))
        .for_each(|value| *value = f64::NAN);
    Ok(converted)
}

impl Model {
    pub fn set_nonlinear_objective(&mut self, objective: Function) -> Result<()> {
        self.admit_nonlinear("an objective", self.has_objective())?;
        self.nonlinear.objective = Some(objective);
        Ok(())
    }

    /// No constraints at all leave the model as it is.
    pub fn set_nonlinear_constraints(&mut self, constraints: Constraints) -> Result<()> {
        if !constraints.bounds.is_empty() {
            self.admit_nonlinear("a block of nonlinear constraints", self.nonlinear.constraints.is_some())?;
            self.nonlinear.constraints = Some(Arc::new(constraints));
        }
        Ok(())
    }

    pub fn set_lagrangian_hessian(&mut self, hessian: Hessian) -> Result<()> {
        if self.nonlinear.is_empty() {
            let template = "a Hessian needs a nonlinear objective or nonlinear constraints; set them first";
            return Err(Error::new(Kind::Phase, template));
        }
        refuse_second(self.nonlinear.hessian.is_some(), "a Hessian")?;
        self.nonlinear.hessian = Some(hessian);
        Ok(())
    }

    fn admit_nonlinear(&self, part: &str, exists: bool) -> Result<()> {
        if !self.blocks.is_empty() {
            return Err(Error::new(
                Kind::Phase,
                "nonlinear functions cannot join a model with matrix inequalities",
            ));
        }
        refuse_second(exists, part)?;
        if self.nonlinear.hessian.is_some() {
            let template = "{part} cannot be added once the Hessian is set; set the Hessian last";
            return Err(Error::new(Kind::Phase, template).text("part", part));
        }
        Ok(())
    }
}
