//! The sizes that residuals are measured against when their own terms vanish.

use std::iter::zip;

use super::matrix;
use crate::linalg::vector::{larger, max_norm};
use crate::run::Problem;
use crate::sparse::Sparse;

/// For each residual, the smaller of 1 and what 1 means once rows, columns and the objective are scaled to a
/// largest entry of 1. A test against it holds on the user's data and on the equilibrated data at once.
#[derive(Clone, Debug)]
pub struct Units {
    pub rows: Vec<f64>,
    /// For each variable's entry of the stationarity condition.
    pub gradient: Vec<f64>,
    pub objective: f64,
    /// The largest entry of each column after the rows are scaled; zero for a variable in no constraint.
    pub columns: Vec<f64>,
}

impl Units {
    pub fn new(problem: &Problem) -> Self {
        let (mut rows, mut columns) = (Vec::with_capacity(problem.nrows()), vec![0.0; problem.nvar()]);
        for i in 0..problem.nrows() {
            let size = problem.b.row(i).fold(0.0, |size, (_, value)| larger(size, value.abs()));
            let inverse = 1.0 / size;
            problem.b.row(i).for_each(|(j, value)| columns[j] = larger(columns[j], value.abs() * inverse));
            rows.push(Self::unit(size));
        }
        matrix::widen_column_sizes(&problem.blocks, &mut columns);
        let own_size = |j: usize| {
            problem.h.row(j).fold(problem.c[j].abs(), |size, (_, value)| larger(size, value.abs()))
        };
        let mut gradient: Vec<f64> = (0..problem.nvar()).map(own_size).collect();
        let constrained = zip(&gradient, &columns).filter(|&(_, &column)| column > 0.0);
        let objective = match constrained.fold(0.0, |size, (own, column)| larger(size, own / column)) {
            0.0 => max_norm(&gradient),
            size => size,
        };
        zip(&mut gradient, &columns)
            .for_each(|(own, column)| *own = Self::unit(larger(*own, objective * column)));
        Self { rows, gradient, objective: Self::unit(objective), columns }
    }

    /// The unit of a quantity whose coefficients have this size.
    #[inline]
    pub fn unit(size: f64) -> f64 {
        if size > 0.0 && size < 1.0 { size } else { 1.0 }
    }
}

/// What each variable's curvature is measured against: the largest entry in its row of `hessian`, so that a stiff
/// variable hides nothing in the others. A row that is empty, or negligible, takes the largest entry of all.
pub fn curvature_sizes(hessian: &Sparse) -> Vec<f64> {
    let largest = max_norm(hessian.values());
    let rows = (0..hessian.nrows()).map(|j| max_norm(hessian.row_slices(j).1));
    rows.map(|size| if size > 1e-14 * largest { size } else { largest }).collect()
}
