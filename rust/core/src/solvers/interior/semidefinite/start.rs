//! The starting point: multiples of the identity, or a blend of those with an earlier solution.

use std::iter::zip;

use super::super::scalar::Scalars;
use super::Iterate;
use super::block::gather;
use super::blocks::Blocks;
use crate::linalg::symmetric::{shift_diagonal, symmetrise};
use crate::linalg::vector::{dot, max_norm};
use crate::model::Entry;
use crate::run::{Point, Problem};
use crate::{Threads, tune};

/// The share of the cold start in a warm one (Skajaa, Andersen and Ye, Math. Program. Comput. 5 (2013), 1–25).
const COLD_SHARE: f64 = 1e-3;

fn frobenius(a: &[Entry]) -> f64 {
    a.iter()
        .map(|entry| entry.value.powi(2) * if entry.row == entry.column { 1.0 } else { 2.0 })
        .sum::<f64>()
        .sqrt()
}

/// The sizes of the slacks and of the multipliers. They should exceed those of the solution.
fn sizes(problem: &Problem) -> (f64, f64) {
    let (mut squares, mut traces) = (vec![0.0; problem.nvar()], vec![0.0; problem.nvar()]);
    let (mut slack, mut order) = (0.0f64, 0.0f64);
    for block in &problem.blocks {
        for (j, a) in block.linear.iter() {
            squares[j as usize] += frobenius(a).powi(2);
            traces[j as usize] +=
                a.iter().filter(|entry| entry.row == entry.column).map(|entry| entry.value).sum::<f64>();
        }
        let mut sums = vec![0.0; block.order];
        for entry in &block.constant {
            sums[entry.row as usize] += entry.value.abs();
            sums[entry.column as usize] += if entry.row == entry.column { 0.0 } else { entry.value.abs() };
        }
        (slack, order) = (slack.max(max_norm(&sums)), order.max(block.order as f64));
    }
    problem.b.entries().for_each(|(_, j, value)| squares[j] += value * value);
    for bounds in [&problem.bounds, &problem.rows] {
        slack = (0..bounds.len()).map(|i| bounds.project(i, 0.0).abs()).fold(slack, f64::max);
    }
    let slack = if slack > 0.0 { slack } else { 1.0 };
    let fit = dot(&problem.c, &traces) / dot(&traces, &traces);
    if fit > 0.0 && zip(&problem.c, &traces).all(|(c, trace)| (c - fit * trace).abs() <= 1e-9) {
        return (tune!("FS", 2.0) * slack, tune!("FU", 1.0) * fit);
    }
    let multiplier =
        zip(&problem.c, &squares).map(|(c, square)| c.abs() / square.sqrt().max(1.0)).fold(0.0, f64::max);
    let multiplier = if multiplier > 0.0 { multiplier } else { 1.0 };
    (
        tune!("SS", 10.0) * order.powf(tune!("SSE", 0.0)) * slack,
        tune!("SU", 10.0) * order.powf(tune!("SUE", 0.5)) * multiplier,
    )
}

/// An iterate inside all cones, whose blocks are factored. `None` if the data overflow.
pub(super) fn iterate<'a>(
    problem: &'a Problem,
    start: Option<&Point>,
    threads: Threads,
) -> Option<Iterate<'a, 'a>> {
    let warm = start.filter(|start| start.has_duals());
    let share = if warm.is_some() { COLD_SHARE } else { 1.0 };
    let (slack, multiplier) = sizes(problem);
    let (slack, multiplier) = (share * slack, share * multiplier);
    let x: Vec<f64> =
        (0..problem.nvar()).map(|j| problem.bounds.project(j, warm.map_or(0.0, |warm| warm.x[j]))).collect();

    let mut scalars = Scalars::new(problem);
    scalars.set_slacks(&x);
    let earlier = |entry: usize| match (warm, entry.checked_sub(problem.nvar())) {
        (None, _) => 0.0,
        (Some(warm), None) => warm.duals.bounds[entry],
        (Some(warm), Some(row)) => warm.duals.linear[row],
    };
    for k in 0..scalars.s.len() {
        scalars.s[k] = scalars.s[k].abs() + slack;
        let earlier = scalars.signs[k] * earlier(scalars.entries[k] as usize);
        scalars.z[k] = earlier.max(0.0) + slack * multiplier / scalars.s[k];
    }
    zip(&mut scalars.y, &scalars.equalities).for_each(|(y, &i)| *y = earlier(problem.nvar() + i as usize));

    let mut matrices = Blocks::new(problem, threads);
    for (k, block) in matrices.blocks.iter_mut().enumerate() {
        let order = block.data.order;
        gather(block.data, &x, &mut block.slack.x);
        if let Some(warm) = warm {
            block.multiplier.u.copy_from_slice(&warm.duals.matrix[k]);
            symmetrise(&mut block.multiplier.u, order);
        }
        // Each side is shifted until it is inside, and then as far again.
        let (mut shifts, mut inside) = ([0.5 * slack, 0.5 * multiplier], [false; 2]);
        shift_diagonal(&mut block.multiplier.u, order, shifts[1]);
        while inside != [true; 2] {
            block.slack.rho = Some(shifts[0]).filter(|_| (shifts[0] + shifts[1]).is_finite())?;
            inside = if warm.is_none() && max_norm(&block.slack.x) == 0.0 {
                [true; 2]
            } else {
                block.factor_after(super::STILL)
            };
            if !inside[0] {
                shifts[0] *= 4.0;
            }
            if !inside[1] {
                shift_diagonal(&mut block.multiplier.u, order, 3.0 * shifts[1]);
                shifts[1] *= 4.0;
            }
        }
        block.slack.rho *= 2.0;
        shift_diagonal(&mut block.multiplier.u, order, shifts[1]);
    }
    matrices.confirm(super::STILL, true).ok()?;
    Some(Iterate::new(problem, x, scalars, matrices))
}
