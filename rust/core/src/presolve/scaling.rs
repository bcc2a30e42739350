//! Equilibration of rows, columns and the objective. All factors are powers of two, so it adds no rounding.

use std::iter::zip;
use std::sync::Arc;

use crate::linalg::vector::{geometric_mean, larger};
use crate::model::largest_entry;
use crate::run::{Point, Problem};
use crate::sparse::Sparse;

/// The scaled problem has the variables `x/columns`, and its rows, blocks and objective times their factors.
pub(crate) struct Scaling {
    columns: Vec<f64>,
    pub rows: Vec<f64>,
    blocks: Vec<f64>,
    pub objective: f64,
}

/// The nearest power of two, or 1 for a factor that comes from an empty row or column.
fn power_of_two(factor: f64) -> f64 {
    const EXPONENT: u64 = 0x7ff << 52;
    if factor.is_normal() {
        f64::from_bits((factor.clamp(1e-100, 1e100) * std::f64::consts::SQRT_2).to_bits() & EXPONENT)
    } else {
        1.0
    }
}

impl Scaling {
    pub fn apply(problem: &mut Problem) -> Self {
        let (n, m) = (problem.nvar(), problem.nrows());
        let mut scaling = Self {
            columns: vec![1.0; n],
            rows: vec![1.0; m],
            blocks: vec![1.0; problem.blocks.len()],
            objective: 1.0,
        };
        if problem.blocks.is_empty() {
            // Balancing ignores `H`, so a quadratic program gets less of it.
            for _ in 0..if problem.h.nnz() == 0 { 2 } else { 1 } {
                scaling.balance(&problem.b);
            }
        }
        scaling.equilibrate(problem);
        scaling.objective = scaling.objective_factor(problem);
        scaling.transform(problem);
        scaling
    }

    /// Makes the largest and the smallest entry of each row, and then of each column, reciprocal.
    fn balance(&mut self, b: &Sparse) {
        let widen = |(least, most): (f64, f64), size: f64| {
            (if size < least { size } else { least }, larger(most, size))
        };
        // An entry far below the others of its line is noise, and must not set the scale.
        let factor = |(least, most): (f64, f64)| {
            if most > 0.0 { 1.0 / (larger(least, 1e-6 * most) * most).sqrt() } else { 1.0 }
        };
        let mut ranges = vec![(f64::INFINITY, 0.0); self.columns.len()];
        for (i, row) in self.rows.iter_mut().enumerate() {
            *row =
                factor(b.row(i).fold((f64::INFINITY, 0.0), |range, (j, value)| {
                    widen(range, value.abs() * self.columns[j])
                }));
            b.row(i).for_each(|(j, value)| ranges[j] = widen(ranges[j], value.abs() * *row));
        }
        zip(&mut self.columns, ranges).for_each(|(column, range)| *column = factor(range));
    }

    /// Gives each row and block, and then each column, a largest entry of about 1.
    fn equilibrate(&mut self, problem: &Problem) {
        let mut sizes = vec![0.0; self.columns.len()];
        for (i, row) in self.rows.iter_mut().enumerate() {
            *row = power_of_two(
                1.0 / problem
                    .b
                    .row(i)
                    .fold(0.0, |size, (j, value)| larger(size, value.abs() * self.columns[j])),
            );
            problem.b.row(i).for_each(|(j, value)| sizes[j] = larger(sizes[j], value.abs() * *row));
        }
        for (factor, block) in zip(&mut self.blocks, &problem.blocks) {
            *factor = power_of_two(
                1.0 / largest_entry(block.linear.entries()).max(largest_entry(block.bilinear.entries())),
            );
            block
                .linear
                .iter()
                .for_each(|(j, a)| sizes[j as usize] = larger(sizes[j as usize], largest_entry(a) * *factor));
        }
        // The size of a variable in a product shows in no single matrix.
        for &(i, j) in problem.blocks.iter().flat_map(|block| block.bilinear.keys()) {
            (sizes[i as usize], sizes[j as usize]) = (1.0, 1.0);
        }
        zip(&mut self.columns, &sizes).for_each(|(column, size)| *column = power_of_two(1.0 / size));
        // Where curvature outweighs a variable's constraints, next to that of the others, it sets the scale.
        if problem.h.nnz() > 0 && !problem.is_bilinear() {
            let curvature = |j: usize| problem.h.get(j, j).abs();
            let constrained = (0..sizes.len()).filter(|&j| sizes[j] > 0.0);
            let typical = geometric_mean(constrained.map(|j| curvature(j) * self.columns[j].powi(2)));
            for (j, column) in self.columns.iter_mut().enumerate() {
                let by_curvature = (typical / curvature(j)).sqrt();
                if sizes[j] == 0.0 {
                    *column = power_of_two(by_curvature);
                } else if 100.0 * by_curvature < *column {
                    *column = power_of_two(100.0 * by_curvature);
                }
            }
        }
    }

    fn objective_factor(&self, problem: &Problem) -> f64 {
        let own_size = |j: usize| {
            self.columns[j]
                * problem
                    .h
                    .row(j)
                    .fold(problem.c[j].abs(), |size, (k, value)| larger(size, value.abs() * self.columns[k]))
        };
        let sizes = (0..problem.nvar()).map(own_size);
        power_of_two(
            1.0 / if problem.blocks.is_empty() { geometric_mean(sizes) } else { sizes.fold(0.0, larger) },
        )
    }

    fn transform(&self, problem: &mut Problem) {
        let columns = &self.columns[..];
        Arc::make_mut(&mut problem.b).scale(&self.rows, columns);
        Arc::make_mut(&mut problem.h).scale(columns, columns);
        zip(&mut problem.c, columns).for_each(|(c, column)| *c *= column);
        problem.scale_objective(self.objective);
        for (variables, rows) in [
            (&mut problem.bounds.lower, &mut problem.rows.lower),
            (&mut problem.bounds.upper, &mut problem.rows.upper),
        ] {
            zip(variables, columns).for_each(|(bound, column)| *bound /= column);
            zip(rows, &self.rows).for_each(|(bound, row)| *bound *= row);
        }
        for (block, &factor) in zip(&mut problem.blocks, &self.blocks) {
            if factor != 1.0 || block.linear.keys().iter().any(|&j| columns[j as usize] != 1.0) {
                let block = Arc::make_mut(block);
                block.constant.iter_mut().for_each(|entry| entry.value *= factor);
                block.linear.scale(|j, _| factor * columns[j as usize]);
                block.bilinear.scale(|(i, j), _| factor * columns[i as usize] * columns[j as usize]);
            }
        }
    }

    pub fn forward(&self, point: &mut Point) {
        self.convert(point, |value, factor| value / factor)
    }

    pub fn backward(&self, point: &mut Point) {
        self.convert(point, |value, factor| value * factor)
    }

    fn convert(&self, point: &mut Point, apply: impl Fn(f64, f64) -> f64) {
        let (duals, unit) = (&mut point.duals, 1.0 / self.objective);
        zip(&mut point.x, &self.columns).for_each(|(x, &column)| *x = apply(*x, column));
        zip(&mut duals.bounds, &self.columns).for_each(|(z, column)| *z = apply(*z, unit / column));
        zip(&mut duals.linear, &self.rows).for_each(|(y, row)| *y = apply(*y, unit * row));
        zip(&mut duals.matrix, &self.blocks)
            .for_each(|(u, block)| u.iter_mut().for_each(|u| *u = apply(*u, unit * block)));
    }
}
