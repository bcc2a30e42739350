//! The way back from the reductions, for `x` and all multipliers.

use std::iter::zip;

use super::Vectors;
use crate::run::{Duals, Point, Problem};
use crate::sparse::Sparse;

/// One reduction. `tightened` says whether the removed row gave the lower and the upper limit that remain.
pub(super) enum Step {
    /// A row that could not be active.
    Dropped,
    /// `cost` is the variable's linear cost at that time.
    Fixed {
        column: usize,
        value: f64,
        cost: f64,
    },
    /// `price` times the row was taken off the costs.
    Slack {
        column: usize,
        row: usize,
        entry: f64,
        price: f64,
    },
    Singleton {
        row: usize,
        column: usize,
        entry: f64,
        tightened: (bool, bool),
    },
    /// The row's multiplier has this sign, and its variables are fixed by the next steps.
    Forcing {
        row: usize,
        sign: f64,
        entries: Vec<(usize, f64)>,
    },
    /// Row `other` is `ratio` times row `kept`.
    Parallel {
        kept: usize,
        other: usize,
        ratio: f64,
        tightened: (bool, bool),
    },
}

pub(super) struct Trail {
    /// The original number of each column and row that is left.
    pub columns: Vec<usize>,
    pub rows: Vec<usize>,
    /// The values of the fixed variables, and zero for the others.
    pub fixed: Vec<f64>,
    pub steps: Vec<Step>,
    /// The original `Bᵀ`.
    pub transposed: Sparse,
    /// Multipliers, in the reduced problem, for rows that cannot hold.
    pub conflict: Vec<(usize, f64)>,
}

impl Trail {
    /// `start` in the reduced problem, but for the multipliers of the bounds.
    pub fn forward(&self, start: &Point) -> Point {
        let x = self.columns.iter().map(|&j| start.x[j]).collect();
        if !start.has_duals() {
            return Point { x, duals: Duals::default() };
        }
        let mut y = start.duals.linear.clone();
        for step in &self.steps {
            match *step {
                Step::Slack { row, price, .. } => y[row] -= price,
                Step::Parallel { kept, other, ratio, .. } => y[kept] += ratio * y[other],
                _ => {}
            }
        }
        let linear = self.rows.iter().map(|&i| y[i]).collect();
        Point { x, duals: Duals { linear, matrix: start.duals.matrix.clone(), ..Duals::default() } }
    }

    pub fn backward(&self, original: &Problem, reduced: Point, vectors: Vectors) -> Point {
        let x = self.restore_variables(original, &reduced.x, vectors);
        let (mut z, mut y) = (vec![0.0; original.nvar()], vec![0.0; original.nrows()]);
        zip(&self.columns, &reduced.duals.bounds).for_each(|(&j, &value)| z[j] = value);
        zip(&self.rows, &reduced.duals.linear).for_each(|(&i, &value)| y[i] = value);
        let mut from_blocks = vec![0.0; if original.blocks.is_empty() { 0 } else { x.len() }];
        zip(&original.blocks, &reduced.duals.matrix)
            .for_each(|(block, u)| block.add_adjoint(1.0, &x, u, &mut from_blocks));
        let costs = f64::from(vectors == Vectors::Point);
        let owns = |multiplier: f64, tightened: (bool, bool)| {
            if multiplier > 0.0 { tightened.0 } else { tightened.1 }
        };
        for step in self.steps.iter().rev() {
            match *step {
                Step::Dropped => {}
                Step::Fixed { column: j, cost, .. } => {
                    let force = self.transposed.row_dot(j, &y) + from_blocks.get(j).unwrap_or(&0.0);
                    z[j] = costs * (cost + original.h.row_dot(j, &x)) - force;
                }
                Step::Slack { column, row, entry, price } => {
                    z[column] = -entry * y[row];
                    y[row] += costs * price;
                }
                Step::Singleton { row, column, entry, tightened } if owns(z[column], tightened) => {
                    y[row] = std::mem::take(&mut z[column]) / entry;
                }
                Step::Forcing { row, sign, ref entries } => {
                    // The least multiplier that leaves each variable pressing on the bound where it sits.
                    y[row] = sign
                        * entries.iter().fold(0.0, |least: f64, &(j, entry)| least.max(sign * z[j] / entry));
                    entries.iter().for_each(|&(j, entry)| z[j] -= entry * y[row]);
                }
                Step::Parallel { kept, other, ratio, tightened } if owns(y[kept], tightened) => {
                    y[other] = std::mem::take(&mut y[kept]) / ratio;
                }
                Step::Singleton { .. } | Step::Parallel { .. } => {}
            }
        }
        Point { x, duals: Duals { bounds: z, linear: y, ..reduced.duals } }
    }

    /// A point is moved into its bounds, which an iterate may miss by its residual.
    fn restore_variables(&self, original: &Problem, reduced: &[f64], vectors: Vectors) -> Vec<f64> {
        let is_point = vectors == Vectors::Point;
        let within = |j: usize, value: f64| {
            if is_point && !value.is_nan() { original.bounds.project(j, value) } else { value }
        };
        let mut x = if is_point { self.fixed.clone() } else { vec![0.0; self.fixed.len()] };
        zip(&self.columns, reduced).for_each(|(&j, &value)| x[j] = within(j, value));
        for step in self.steps.iter().rev() {
            if let Step::Slack { column, row, entry, .. } = *step {
                let rhs = if is_point { original.rows.lower[row] } else { 0.0 };
                x[column] = within(column, (rhs - original.b.row_dot(row, &x)) / entry);
            }
        }
        x
    }
}
