//! The starting point: multiples of the identity, or an earlier solution moved inside the cones.

use std::iter::zip;

use super::super::scalar::Scalars;
use super::block::{Block, gather};
use super::blocks::Blocks;
use super::{Iterate, STILL};
use crate::Threads;
use crate::linalg::symmetric::{shift_diagonal, symmetrise};
use crate::linalg::vector::{dot, max_norm};
use crate::run::{Point, Problem};

#[derive(Clone, Copy)]
pub(super) enum Start<'a> {
    Warm(&'a Point),
    Cold,
    /// Further out than the cold start, for problems whose solution is large or is not attained.
    Far,
}

/// The sizes that the data suggest for the slacks and the multipliers.
struct Sizes {
    slack: f64,
    multiplier: f64,
    /// The largest order of a block.
    order: f64,
    /// Whether `multiplier·I` meets the stationarity condition, as in most relaxations of graph problems.
    stationary: bool,
}

impl Sizes {
    fn new(problem: &Problem) -> Self {
        let (mut squares, mut traces) = (vec![0.0; problem.nvar()], vec![0.0; problem.nvar()]);
        let (mut slack, mut order) = (0.0f64, 0.0f64);
        for block in &problem.blocks {
            for (j, a) in block.linear.iter() {
                for entry in a {
                    let on_diagonal = f64::from(entry.row == entry.column);
                    squares[j as usize] += (2.0 - on_diagonal) * entry.value * entry.value;
                    traces[j as usize] += on_diagonal * entry.value;
                }
            }
            // Gershgorin's bound on the eigenvalues of A₀.
            let mut sums = vec![0.0; block.order];
            for entry in &block.constant {
                sums[entry.row as usize] += entry.value.abs();
                sums[entry.column as usize] += f64::from(entry.row != entry.column) * entry.value.abs();
            }
            (slack, order) = (slack.max(max_norm(&sums)), order.max(block.order as f64));
        }
        problem.b.entries().for_each(|(_, j, value)| squares[j] += value * value);
        for bounds in [&problem.bounds, &problem.rows] {
            slack = (0..bounds.len()).map(|i| bounds.project(i, 0.0).abs()).fold(slack, f64::max);
        }
        let fit = dot(&problem.c, &traces) / dot(&traces, &traces);
        let stationary =
            fit > 0.0 && zip(&problem.c, &traces).all(|(c, trace)| (c - fit * trace).abs() <= 1e-9);
        let ratios = zip(&problem.c, &squares).map(|(c, square)| c.abs() / square.sqrt().max(1.0));
        let positive = |size: f64| if size > 0.0 { size } else { 1.0 };
        let multiplier = if stationary { fit } else { positive(ratios.fold(0.0, f64::max)) };
        Self { slack: positive(slack), multiplier, order, stationary }
    }
}

impl Start<'_> {
    /// How far inside their cones the slacks and the multipliers begin. An infeasible start must exceed the
    /// solution; too large a one costs an iteration or two, and too small a one the final accuracy.
    fn margins(self, problem: &Problem) -> [f64; 2] {
        let Sizes { slack, multiplier, order, stationary } = Sizes::new(problem);
        match self {
            Self::Warm(_) => [1e-3 * slack, 1e-3 * multiplier],
            Self::Cold if stationary => [2.0 * slack, multiplier],
            Self::Cold => [1e3 * slack, 3.0 * order.sqrt() * multiplier],
            Self::Far => [1e4 * slack, 3.0 * order.sqrt() * multiplier],
        }
    }

    /// An iterate inside all cones, whose blocks are factored. `None` if the data overflow.
    pub fn iterate(self, problem: &Problem, threads: Threads) -> Option<Iterate<'_, '_>> {
        let (margins, nvar) = (self.margins(problem), problem.nvar());
        let warm = if let Self::Warm(point) = self { Some(point) } else { None };
        let x: Vec<f64> =
            (0..nvar).map(|j| problem.bounds.project(j, warm.map_or(0.0, |warm| warm.x[j]))).collect();

        let mut scalars = Scalars::new(problem);
        scalars.set_slacks(&x);
        let earlier = |entry: usize| match (warm, entry.checked_sub(nvar)) {
            (None, _) => 0.0,
            (Some(warm), None) => warm.duals.bounds[entry],
            (Some(warm), Some(row)) => warm.duals.linear[row],
        };
        for k in 0..scalars.s.len() {
            scalars.s[k] = scalars.s[k].abs() + margins[0];
            let earlier = scalars.signs[k] * earlier(scalars.entries[k] as usize);
            scalars.z[k] = earlier.max(0.0) + margins[0] * margins[1] / scalars.s[k];
        }
        zip(&mut scalars.y, &scalars.equalities).for_each(|(y, &i)| *y = earlier(nvar + i as usize));

        let mut matrices = Blocks::new(problem, threads);
        for (k, block) in matrices.blocks.iter_mut().enumerate() {
            gather(block.data, &x, &mut block.slack.x);
            if let Some(warm) = warm {
                block.multiplier.u.copy_from_slice(&warm.duals.matrix[k]);
                symmetrise(&mut block.multiplier.u, block.data.order);
            }
            move_inside(block, margins, warm.is_none() && max_norm(&block.slack.x) == 0.0)?;
        }
        matrices.confirm(STILL, true)?;
        Some(Iterate::new(problem, x, scalars, matrices))
    }
}

/// Shifts each side by half its margin or more, until it is inside, and then as far again.
fn move_inside(block: &mut Block, margins: [f64; 2], surely_inside: bool) -> Option<()> {
    let ([slack, mut multiplier], order) = (margins.map(|margin| 0.5 * margin), block.data.order);
    block.slack.rho = slack;
    shift_diagonal(&mut block.multiplier.u, order, multiplier);
    loop {
        if !(block.slack.rho.is_normal() && multiplier.is_normal()) {
            return None;
        }
        match if surely_inside { [true; 2] } else { block.factor_after(STILL) } {
            [true, true] => break,
            [false, _] => block.slack.rho *= 4.0,
            [_, false] => {
                shift_diagonal(&mut block.multiplier.u, order, 3.0 * multiplier);
                multiplier *= 4.0;
            }
        }
    }
    block.slack.rho *= 2.0;
    shift_diagonal(&mut block.multiplier.u, order, multiplier);
    Some(())
}
