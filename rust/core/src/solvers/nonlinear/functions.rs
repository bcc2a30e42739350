//! A model's objective and rows as one set of functions to minimise over, in the user's units.

use std::sync::Arc;

use super::differences::{Differences, Order, Target};
use super::matrices::{stack, sum};
use crate::linalg::vector::max_norm;
use crate::model::input::check_length;
use crate::model::nonlinear::{Constraints, Function, Hessian, Parts};
use crate::model::options::{HessianMode, Task};
use crate::model::{Bounds, Options};
use crate::run::{Counts, Problem};
use crate::sparse::Sparse;
use crate::{Error, Kind, Result};

/// First derivatives at a point.
#[derive(Clone)]
pub struct Slopes {
    pub gradient: Vec<f64>,
    pub jacobian: Arc<Sparse>,
}

impl Slopes {
    pub fn is_finite(&self) -> bool {
        max_norm(&self.gradient).is_finite() && max_norm(self.jacobian.values()).is_finite()
    }
}

/// A function's last argument and result, so that a step in the slacks alone costs no evaluation.
#[derive(Default)]
struct Last<T>(Option<(Vec<f64>, T)>);

impl<T: Clone> Last<T> {
    fn at(&mut self, x: &[f64], evaluate: impl FnOnce() -> Result<T>) -> Result<T> {
        match &self.0 {
            Some((last, value)) if last == x => Ok(value.clone()),
            _ => Ok(self.0.insert((x.to_vec(), evaluate()?)).1.clone()),
        }
    }
}

/// The linear rows come first, and never go through a callback.
pub struct Functions<'a> {
    /// The linear and quadratic parts.
    pub problem: &'a Problem,
    pub objective: Option<&'a Function>,
    pub constraints: Option<&'a Constraints>,
    pub hessian: Option<&'a Hessian>,
    /// Only the evaluations are counted here.
    pub counts: Counts,
    /// −1 to maximise the objective's callback.
    sign: f64,
    exact_hessian: bool,
    order: Order,
    differences: Differences,
    last_objective: Last<f64>,
    last_constraints: Last<Vec<f64>>,
}

impl<'a> Functions<'a> {
    /// `problem` already follows the task.
    pub fn new(problem: &'a Problem, parts: &'a Parts, options: &Options) -> Result<Self> {
        let objective = parts.objective.as_ref().filter(|_| options.task != Task::FeasiblePoint);
        let constraints = parts.constraints.as_deref();
        let has_callbacks = objective.is_some() || constraints.is_some();
        let has_hessian = parts.hessian.is_some() || !has_callbacks;
        if options.hessian_mode == HessianMode::Exact && !has_hessian {
            let template = "hessian_mode is exact, but the model has no Hessian; call set_lagrangian_hessian";
            return Err(Error::new(Kind::Unsupported, template));
        }
        let pattern = constraints.filter(|own| own.jacobian.is_none()).and_then(|own| own.pattern.as_ref());
        Ok(Self {
            problem,
            objective,
            constraints,
            hessian: parts.hessian.as_ref().filter(|_| has_callbacks),
            counts: Counts::default(),
            sign: if options.task == Task::Maximize { -1.0 } else { 1.0 },
            exact_hessian: has_hessian && options.hessian_mode != HessianMode::Approximate,
            order: Order::First,
            differences: Differences::new(pattern.map(|pattern| pattern.matrix(|_| 0.0)).as_ref()),
            last_objective: Last::default(),
            last_constraints: Last::default(),
        })
    }

    /// The bounds of all rows.
    pub fn row_bounds(&self) -> Bounds {
        let mut bounds = self.problem.rows.clone();
        if let Some(constraints) = self.constraints {
            bounds.lower.extend(&constraints.bounds.lower);
            bounds.upper.extend(&constraints.bounds.upper);
        }
        bounds
    }

    pub fn has_objective(&self) -> bool {
        self.objective.is_some() || max_norm(&self.problem.c) > 0.0 || self.problem.h.nnz() > 0
    }

    pub fn has_exact_hessian(&self) -> bool {
        self.exact_hessian
    }

    /// The order of the finite differences, if a first derivative needs them.
    pub fn difference_order(&self) -> Option<Order> {
        let differenced = self.objective.is_some_and(|objective| objective.gradient.is_none())
            || self.constraints.is_some_and(|constraints| constraints.jacobian.is_none());
        differenced.then_some(self.order)
    }

    /// Turns to differences of second order, and returns whether that changes anything.
    pub fn sharpen(&mut self) -> bool {
        let coarse = self.difference_order() == Some(Order::First);
        self.order = Order::Second;
        coarse
    }

    pub fn value(&mut self, x: &[f64]) -> Result<f64> {
        let Some(objective) = self.objective else { return Ok(self.problem.objective(x)) };
        self.last_objective.at(x, || {
            self.counts.objective_evaluations += 1;
            Ok(self.sign * (objective.value)(x)?)
        })
    }

    pub fn rows(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        let mut rows = vec![0.0; self.problem.nrows()];
        self.problem.b.multiply(x, &mut rows);
        if let Some(constraints) = self.constraints {
            rows.extend(self.last_constraints.at(x, || {
                self.counts.constraint_evaluations += 1;
                (constraints.values)(x)
            })?);
        }
        Ok(rows)
    }

    pub fn slopes(&mut self, x: &[f64]) -> Result<Slopes> {
        let mut gradient = self.gradient(x)?;
        for (j, slope) in gradient.iter_mut().enumerate() {
            if !slope.is_finite() && self.problem.bounds.is_equality(j) {
                *slope = 0.0;
            }
        }
        Ok(Slopes { gradient, jacobian: self.jacobian(x)? })
    }

    fn gradient(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        let Some(objective) = self.objective else {
            return Ok((0..x.len()).map(|j| self.problem.c[j] + self.problem.h.row_dot(j, x)).collect());
        };
        self.counts.gradient_evaluations += 1;
        if let Some(gradient) = &objective.gradient {
            return Ok(gradient(x)?.into_iter().map(|slope| self.sign * slope).collect());
        }
        let value = &[self.value(x)?];
        let function = &mut |x: &[f64]| {
            self.counts.objective_evaluations += 1;
            Ok(vec![self.sign * (objective.value)(x)?])
        };
        let target = Target { function, x, value, bounds: &self.problem.bounds };
        let mut gradient = vec![0.0; x.len()];
        Differences::ByColumn.jacobian(target, self.order)?.row(0).for_each(|(j, slope)| gradient[j] = slope);
        Ok(gradient)
    }

    fn jacobian(&mut self, x: &[f64]) -> Result<Arc<Sparse>> {
        let Some(constraints) = self.constraints else { return Ok(self.problem.b.clone()) };
        self.counts.jacobian_evaluations += 1;
        let mut jacobian = if let Some(jacobian) = &constraints.jacobian {
            let given = jacobian(x)?;
            check_length("a column of jacobian(x)", given.nrows(), constraints.bounds.len())?;
            given
        } else {
            let value = &self.rows(x)?[self.problem.nrows()..];
            let function = &mut |x: &[f64]| {
                self.counts.constraint_evaluations += 1;
                (constraints.values)(x)
            };
            self.differences
                .jacobian(Target { function, x, value, bounds: &self.problem.bounds }, self.order)?
        };
        self.excuse(&mut jacobian, |_, j| self.problem.bounds.is_equality(j));
        Ok(Arc::new(if self.problem.nrows() == 0 { jacobian } else { stack(&self.problem.b, &jacobian) }))
    }

    /// `σ∇²f − Σ yᵢ∇²cᵢ`, with `y` over all rows.
    pub fn lagrangian_hessian(&mut self, x: &[f64], sigma: f64, y: &[f64]) -> Result<Sparse> {
        let mut hessian = Sparse::zeros(x.len(), x.len());
        if let Some(callback) = self.hessian {
            self.counts.hessian_evaluations += 1;
            let weights: Vec<f64> = y[self.problem.nrows()..].iter().map(|y| -y).collect();
            hessian = callback(x, if self.objective.is_some() { self.sign * sigma } else { 0.0 }, &weights)?;
            self.excuse(&mut hessian, |i, j| {
                self.problem.bounds.is_equality(i) || self.problem.bounds.is_equality(j)
            });
        }
        Ok(if self.problem.h.nnz() == 0 { hessian } else { sum(&hessian, sigma, &self.problem.h) })
    }

    /// The Hessian of `f − yᵀc` from differences of the `slopes` at `x`, where a few hundred evaluations give it.
    pub fn estimated_hessian(&mut self, x: &[f64], slopes: &Slopes, y: &[f64]) -> Result<Option<Sparse>> {
        let (order, most_variables) =
            if self.difference_order().is_some() { (Order::Second, 10) } else { (Order::First, 100) };
        if x.len() > most_variables {
            return Ok(None);
        }
        let balance = |Slopes { mut gradient, jacobian }: Slopes| {
            jacobian.add_transposed_product(-1.0, y, &mut gradient);
            gradient
        };
        let (value, problem) = (&balance(slopes.clone()), self.problem);
        let function = &mut |x: &[f64]| self.slopes(x).map(balance);
        let columns =
            Differences::ByColumn.jacobian(Target { function, x, value, bounds: &problem.bounds }, order)?;
        let mut hessian = sum(&columns, 1.0, &columns.transpose());
        hessian.values_mut().iter_mut().for_each(|entry| *entry *= 0.5);
        Ok(max_norm(hessian.values()).is_finite().then_some(hessian))
    }

    /// A derivative along a fixed variable steers nothing, so it need not exist.
    fn excuse(&self, matrix: &mut Sparse, is_fixed: impl Fn(usize, usize) -> bool) {
        if !max_norm(matrix.values()).is_finite() {
            let kept = matrix
                .entries()
                .map(|(i, j, value)| if is_fixed(i, j) && !value.is_finite() { 0.0 } else { value });
            let values: Vec<f64> = kept.collect();
            matrix.values_mut().copy_from_slice(&values);
        }
    }
}
