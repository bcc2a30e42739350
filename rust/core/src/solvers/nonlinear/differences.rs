//! Finite differences that stay within the bounds, with columns grouped by the pattern.

use std::iter::zip;

use crate::Result;
use crate::linalg::memory::ensure_fits;
use crate::linalg::vector::max_norm;
use crate::model::Bounds;
use crate::sparse::{RowBuilder, Sparse};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// One evaluation for each group.
    First,
    /// Two evaluations: central, or one-sided beside a bound.
    Second,
}

impl Order {
    /// The relative step that balances truncation and rounding: `ε^½` or `ε^⅓`.
    pub fn step(self) -> f64 {
        match self {
            Self::First => 1.5e-8,
            Self::Second => 6e-6,
        }
    }
}

/// A function with its value at the point where it is differentiated.
pub struct Target<'a> {
    pub function: &'a mut dyn FnMut(&[f64]) -> Result<Vec<f64>>,
    pub x: &'a [f64],
    pub value: &'a [f64],
    pub bounds: &'a Bounds,
}

/// How to estimate one Jacobian. Fixed variables cannot move, so their columns are zero.
pub enum Differences {
    ByColumn,
    /// The transposed pattern, and groups of columns that share no row (Curtis, Powell and Reid, 1974).
    Grouped {
        columns: Sparse,
        groups: Vec<Vec<usize>>,
    },
}

impl Differences {
    pub fn new(pattern: Option<&Sparse>) -> Self {
        // The columns of a long row all need groups of their own.
        let pays = |pattern: &&Sparse| {
            pattern.starts().windows(2).all(|row| 2 * (row[1] - row[0]) <= pattern.ncols() + 2)
        };
        let Some(pattern) = pattern.filter(pays) else { return Self::ByColumn };
        let mut columns = pattern.transpose();
        columns.values_mut().fill(0.0);
        let (mut groups, mut group_of, mut barred_for) = (Vec::<Vec<usize>>::new(), Vec::new(), Vec::new());
        for j in 0..pattern.ncols() {
            for (i, _) in columns.row(j) {
                pattern.row(i).take_while(|&(k, _)| k < j).for_each(|(k, _)| barred_for[group_of[k]] = j);
            }
            let group = barred_for.iter().position(|&barred| barred != j).unwrap_or(groups.len());
            if group == groups.len() {
                groups.push(Vec::new());
                barred_for.push(j);
            }
            groups[group].push(j);
            group_of.push(group);
        }
        Self::Grouped { columns, groups }
    }

    pub fn jacobian(&self, mut target: Target, order: Order) -> Result<Sparse> {
        let mut moved = target.x.to_vec();
        match self {
            Self::ByColumn => {
                let mut columns = RowBuilder::new(target.value.len(), 0);
                let (mut entries, mut allowed) = (0, 1 << 20);
                for j in 0..moved.len() {
                    let stencil = target.stencil(&[j], order, &mut moved)?;
                    let slopes = (0..target.value.len()).map(|i| (i, stencil.slope(0, i, target.value)));
                    columns.push_row(slopes.filter(|&(_, slope)| slope != 0.0).inspect(|_| entries += 1));
                    if entries > allowed {
                        allowed *= 2;
                        ensure_fits(24.0 * allowed as f64, "a Jacobian without a pattern")?;
                    }
                }
                Ok(columns.finish().transpose())
            }
            Self::Grouped { columns, groups } => {
                let mut estimate = columns.clone();
                for group in groups {
                    let stencil = target.stencil(group, order, &mut moved)?;
                    for (member, &j) in group.iter().enumerate() {
                        zip(&mut estimate.values_mut()[columns.starts()[j]..], columns.row(j))
                            .for_each(|(slope, (i, _))| *slope = stencil.slope(member, i, target.value));
                    }
                }
                Ok(estimate.transpose())
            }
        }
    }
}

/// The function at one or two points, in which the members of a group moved together.
#[derive(Default)]
struct Stencil {
    offsets: Vec<Vec<f64>>,
    values: Vec<Vec<f64>>,
}

impl Stencil {
    /// The slope of the line or parabola through `base` and the stencil's points.
    fn slope(&self, member: usize, row: usize, base: &[f64]) -> f64 {
        let offset = |k: usize| self.offsets[k][member];
        let secant = |k: usize| (self.values[k][row] - base[row]) / offset(k);
        match self.values.len() {
            0 => 0.0,
            _ if offset(0) == 0.0 => 0.0,
            2 if offset(1) != 0.0 && offset(1) != offset(0) => {
                (offset(1) * secant(0) - offset(0) * secant(1)) / (offset(1) - offset(0))
            }
            _ => secant(0),
        }
    }
}

impl Target<'_> {
    /// Where the function is undefined on one side, the stencil moves to the other.
    fn stencil(&mut self, group: &[usize], order: Order, moved: &mut [f64]) -> Result<Stencil> {
        let shapes: &[&[f64]] = match order {
            Order::First => &[&[1.0], &[-1.0]],
            Order::Second => &[&[1.0, -1.0], &[1.0, 2.0], &[-1.0, -2.0]],
        };
        let mut stencil = Stencil::default();
        if group.iter().all(|&j| self.bounds.is_equality(j)) {
            return Ok(stencil);
        }
        for shape in shapes {
            stencil = Stencil::default();
            for k in 0..shape.len() {
                group.iter().for_each(|&j| moved[j] = self.coordinate(j, shape, k, order));
                stencil.offsets.push(group.iter().map(|&j| moved[j] - self.x[j]).collect());
                stencil.values.push((self.function)(moved)?);
            }
            if stencil.values.iter().all(|values| max_norm(values).is_finite()) {
                break;
            }
        }
        group.iter().for_each(|&j| moved[j] = self.x[j]);
        Ok(stencil)
    }

    /// Variable `j` in the `k`th point of `shape`, or of a shape that points inward if that one does not fit.
    fn coordinate(&self, j: usize, shape: &[f64], k: usize, order: Order) -> f64 {
        let (x, (lower, upper)) = (self.x[j], self.bounds.get(j));
        let step = (order.step() * x.abs().max((upper - lower).min(1.0))).min((upper - lower) / 4.0);
        let fits = shape.iter().all(|multiple| (lower..=upper).contains(&(x + multiple * step)));
        let inward = if upper - x >= x - lower { 1.0 } else { -1.0 };
        self.bounds.project(j, x + step * if fits { shape[k] } else { inward * (k + 1) as f64 })
    }
}
