//! The form in which solvers see a model, and points in it.

use std::iter::zip;
use std::sync::Arc;

use crate::linalg::vector::dot;
use crate::model::options::Task;
use crate::model::{Bounds, MatrixInequality, Model};
use crate::sparse::Sparse;

/// Minimise `½xᵀHx + cᵀx + constant` subject to `x ∈ bounds`, `Bx ∈ rows` and the matrix inequalities.
#[derive(Clone, Debug)]
pub struct Problem {
    /// Both triangles.
    pub h: Arc<Sparse>,
    pub c: Vec<f64>,
    pub constant: f64,
    pub bounds: Bounds,
    pub b: Arc<Sparse>,
    pub rows: Bounds,
    pub blocks: Vec<Arc<MatrixInequality>>,
}

impl Problem {
    /// Everything in `model` but its callbacks. To maximise is to minimise the negated objective.
    pub fn new(model: &Model, task: Task) -> Self {
        let n = model.nvar;
        let objective = model.objective.as_ref().filter(|_| task != Task::FeasiblePoint);
        let mut problem = Self {
            h: objective
                .and_then(|objective| objective.h.clone())
                .unwrap_or_else(|| Sparse::zeros(n, n).into()),
            c: objective.map_or_else(|| vec![0.0; n], |objective| objective.c.clone()),
            constant: objective.map_or(0.0, |objective| objective.constant),
            bounds: model.bounds.clone().unwrap_or_else(|| Bounds::free(n)),
            b: model
                .linear
                .as_ref()
                .map_or_else(|| Sparse::zeros(0, n).into(), |linear| linear.matrix.clone()),
            rows: model.linear.as_ref().map(|linear| linear.bounds.clone()).unwrap_or_default(),
            blocks: model.blocks.clone(),
        };
        if task == Task::Maximize {
            problem.scale_objective(-1.0);
        }
        problem
    }

    #[inline]
    pub fn nvar(&self) -> usize {
        self.c.len()
    }

    #[inline]
    pub fn nrows(&self) -> usize {
        self.rows.len()
    }

    pub fn is_bilinear(&self) -> bool {
        self.blocks.iter().any(|block| !block.bilinear.is_empty())
    }

    pub fn objective(&self, x: &[f64]) -> f64 {
        let curvature: f64 = (0..self.nvar()).map(|j| x[j] * self.h.row_dot(j, x)).sum();
        0.5 * curvature + dot(&self.c, x) + self.constant
    }

    /// `out −= Bᵀy + Σₖ⟨Uₖ, ∂Aᵏ/∂x⟩`.
    pub fn subtract_forces(&self, point: &Point, out: &mut [f64]) {
        self.b.add_transposed_product(-1.0, &point.duals.linear, out);
        zip(&self.blocks, &point.duals.matrix)
            .for_each(|(block, u)| block.add_adjoint(-1.0, &point.x, u, out));
    }

    /// The multipliers of the bounds that would make `point` stationary.
    pub fn reduced_costs(&self, point: &Point) -> Vec<f64> {
        let mut costs: Vec<f64> = (0..self.nvar()).map(|j| self.c[j] + self.h.row_dot(j, &point.x)).collect();
        self.subtract_forces(point, &mut costs);
        costs
    }

    pub fn scale_objective(&mut self, factor: f64) {
        Arc::make_mut(&mut self.h)
            .values_mut()
            .iter_mut()
            .chain(&mut self.c)
            .for_each(|value| *value *= factor);
        self.constant *= factor;
    }

    /// The same constraints under a zero objective.
    pub fn without_objective(&self) -> Self {
        let n = self.nvar();
        Self { h: Sparse::zeros(n, n).into(), c: vec![0.0; n], constant: 0.0, ..self.clone() }
    }
}

/// Multipliers with `∇f − bounds − Bᵀ·linear − Jᵀ·nonlinear − Σₖ⟨matrix[k], ∂Aᵏ/∂x⟩ = 0` at a minimum.
/// A positive one belongs to a lower bound and a negative one to an upper bound.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Duals {
    pub bounds: Vec<f64>,
    pub linear: Vec<f64>,
    pub nonlinear: Vec<f64>,
    /// Both triangles of each block's multiplier, or the diagonal for a diagonal block.
    pub matrix: Vec<Vec<f64>>,
}

impl Duals {
    pub fn zeros(problem: &Problem) -> Self {
        Self {
            bounds: vec![0.0; problem.nvar()],
            linear: vec![0.0; problem.nrows()],
            nonlinear: Vec::new(),
            matrix: problem.blocks.iter().map(|block| vec![0.0; block.multiplier_len()]).collect(),
        }
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        [&mut self.bounds, &mut self.linear, &mut self.nonlinear]
            .into_iter()
            .chain(&mut self.matrix)
            .flatten()
    }
}

/// Variables with their multipliers. In a starting point `duals` may be empty.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Point {
    pub x: Vec<f64>,
    pub duals: Duals,
}

impl Point {
    /// The point of the bounds that is nearest to the origin, with zero multipliers.
    pub fn origin(problem: &Problem) -> Self {
        Self {
            x: (0..problem.nvar()).map(|j| problem.bounds.project(j, 0.0)).collect(),
            duals: Duals::zeros(problem),
        }
    }

    pub fn has_duals(&self) -> bool {
        !self.duals.bounds.is_empty()
    }
}
