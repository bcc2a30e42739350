//! A problem as the barrier path sees it: matrix inequalities only, with the cover last.

use std::iter::zip;
use std::ops::Range;

use super::block::Block;
use super::cover::cover;
use super::equalities::{Affine, Echelon};
use crate::Result;
use crate::linalg::memory::ensure_fits;
use crate::linalg::vector::axpy;
use crate::model::{Entry, MatrixInequality};
use crate::run::{Duals, Point, Problem};

/// Variable 0 is the shift `t` by which a feasibility phase relaxes its blocks to `A(x) + tI ⪰ 0`.
pub const SHIFT: usize = 0;

/// The problem of one phase.
pub struct Form {
    pub blocks: Vec<Block>,
    /// The objective, as a block of order 1.
    goal: MatrixInequality,
    pub is_convex: bool,
    pub seeks_feasibility: bool,
    pub first_cover: usize,
    /// For each variable of the cover, the size at which its products weigh as much as the linear terms.
    pub cover_units: Vec<f64>,
    /// For each convex variable, whether it enters only diagonals, where its size costs no accuracy.
    pub on_diagonal: Vec<bool>,
    /// About how many operations a Newton step takes, with an allowance for the overhead of small ones.
    pub step_flops: f64,
}

impl Form {
    pub fn nvar(&self) -> usize {
        self.first_cover + self.cover_units.len()
    }

    /// The sum of the blocks' orders: the duality gap at a centre is about this times `μ`.
    pub fn degree(&self) -> f64 {
        self.blocks.iter().map(Block::order).sum::<usize>().max(1) as f64
    }

    /// Each block's order, and its place among all the blocks' entries.
    pub fn cones(&self) -> impl Iterator<Item = (usize, Range<usize>)> + '_ {
        self.blocks.iter().map(Block::order).scan(0, |end, order| {
            *end += order * order;
            Some((order, *end - order * order..*end))
        })
    }

    /// The objective without its constant.
    pub fn objective(&self, x: &[f64]) -> f64 {
        let mut value = [0.0];
        self.goal.evaluate(x, &mut value);
        value[0]
    }

    pub fn gradient(&self, x: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        self.goal.add_adjoint(1.0, x, &[1.0], out);
    }

    /// The upper triangle of the objective's Hessian.
    pub fn curvature(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        let terms = self.goal.bilinear.iter();
        terms.map(|((i, j), q)| (i as usize, j as usize, if i == j { 2.0 * q[0].value } else { q[0].value }))
    }
}

/// The constraint that a block or an equality stands for.
#[derive(Clone, Copy)]
enum Origin {
    Matrix(usize),
    /// A variable or, counted after them, a row; and −1 for its upper side.
    Scalar(usize, f64),
}

/// What all descents on one problem share.
pub struct Landscape<'a> {
    pub(super) problem: &'a Problem,
    /// To satisfy the linear blocks, to satisfy the bilinear ones too, and to minimise.
    pub(super) phases: [Form; 3],
    /// Of the blocks of the last phase, of which every phase has the first few.
    origins: Vec<Origin>,
    equalities: Vec<usize>,
    echelon: Echelon,
    /// The problem's variable that each one here stands for, but for the shift.
    pub(super) variables: Vec<usize>,
    renumbering: Affine,
}

impl<'a> Landscape<'a> {
    /// `is_convex` speaks of the objective. `None` if the equalities contradict each other.
    pub fn new(problem: &'a Problem, is_convex: bool) -> Result<Option<Self>> {
        let n = problem.nvar();
        let sides = |i: usize| if i < n { problem.bounds.get(i) } else { problem.rows.get(i - n) };
        let terms = |i: usize| if i < n { vec![(i, 1.0)] } else { problem.b.row(i - n).collect() };
        let (equalities, ranges): (Vec<_>, Vec<_>) =
            (0..n + problem.nrows()).partition(|&i| sides(i).0 == sides(i).1);
        ensure_fits(Self::bytes_for(problem, equalities.len()), "the barrier method's Newton system")?;

        let mut blocks: Vec<_> = problem.blocks.iter().map(|block| MatrixInequality::clone(block)).collect();
        let mut origins: Vec<_> = (0..blocks.len()).map(Origin::Matrix).collect();
        for i in ranges {
            for (side, sign) in
                [(sides(i).0, 1.0), (sides(i).1, -1.0)].into_iter().filter(|side| side.0.is_finite())
            {
                blocks.push(scalar_block(
                    terms(i).into_iter().map(|(j, value)| (j, sign * value)),
                    sign * side,
                ));
                origins.push(Origin::Scalar(i, sign));
            }
        }
        let dense_row = |&i: &usize| {
            let mut row = vec![0.0; n + 1];
            terms(i).into_iter().chain([(n, sides(i).0)]).for_each(|(j, value)| row[j] = value);
            row
        };
        let Some(echelon) =
            Echelon::new(equalities.iter().map(dense_row).collect(), &cover(n, &blocks, None))
        else {
            return Ok(None);
        };
        let solutions = echelon.solutions();
        let goal = solutions.substitute(&objective_block(problem));
        if !equalities.is_empty() {
            blocks.iter_mut().for_each(|block| *block = solutions.substitute(block));
        }

        let in_cover = cover(n, &blocks, (!is_convex).then_some(&goal));
        let mut variables: Vec<usize> = (0..n).filter(|&j| !echelon.is_pivot(j)).collect();
        variables.sort_by_key(|&j| in_cover[j]);
        let first_cover = 1 + variables.partition_point(|&j| !in_cover[j]);
        let mut places = vec![None; n];
        zip(&variables, 1..).for_each(|(&j, place)| places[j] = Some(place));
        let renumbering = Affine::renumbering(places.into_iter());

        // A block without variables has no barrier. Whether it holds is for the referee to say.
        let renumbered = zip(blocks.into_iter().map(|block| renumbering.substitute(&block)), origins);
        let mut kept: Vec<_> =
            renumbered.filter(|(block, _)| block.linear.len() + block.bilinear.len() > 0).collect();
        kept.sort_by_key(|(block, _)| !block.bilinear.is_empty());
        let (blocks, origins): (Vec<_>, Vec<_>) = kept.into_iter().unzip();
        let linear = blocks.partition_point(|block| block.bilinear.is_empty());
        let cover_units = units(&blocks, 1 + variables.len()).split_off(first_cover);
        let on_diagonal = on_diagonal(&blocks, 1 + variables.len())[..first_cover].to_vec();
        let form = |count: usize, shifted_from: usize, goal: MatrixInequality, is_convex: bool| {
            let block = |k: usize| if k < shifted_from { blocks[k].clone() } else { shifted(&blocks[k]) };
            let blocks: Vec<_> = (0..count).map(|k| Block::new(block(k), first_cover)).collect();
            let factors = (variables.len() as f64).powi(3) / 3.0 + 10.0 * (cover_units.len() as f64).powi(3);
            let step_flops = blocks.iter().map(|block| block.flops() + 2e4).sum::<f64>() + factors + 1e5;
            let (cover_units, on_diagonal) = (cover_units.clone(), on_diagonal.clone());
            let seeks_feasibility = goal.linear.keys() == [SHIFT as u32];
            Form {
                blocks,
                goal,
                is_convex,
                seeks_feasibility,
                first_cover,
                cover_units,
                on_diagonal,
                step_flops,
            }
        };
        let shift = || scalar_block([(SHIFT, 1.0)], 0.0);
        let goal = MatrixInequality { constant: Vec::new(), ..renumbering.substitute(&goal) };
        let all = blocks.len();
        let phases = [
            form(linear, 0, shift(), true),
            form(all, linear, shift(), true),
            form(all, all, goal, is_convex),
        ];
        Ok(Some(Self { problem, phases, origins, equalities, echelon, variables, renumbering }))
    }

    /// The memory of the shared forms and of one descent.
    pub fn bytes(&self) -> f64 {
        Self::bytes_for(self.problem, self.equalities.len())
    }

    fn bytes_for(problem: &Problem, equalities: usize) -> f64 {
        let n = problem.nvar() as f64;
        let block = |block: &MatrixInequality| {
            let (order, entries) =
                (block.order as f64, block.linear.entries().len() + block.bilinear.entries().len());
            20.0 * order * order + 10.0 * order * n.min(entries as f64) + 20.0 * entries as f64
        };
        let echelon = equalities as f64 * (n + equalities as f64);
        8.0 * (3.0 * n * n + echelon + problem.blocks.iter().map(|b| block(b)).sum::<f64>())
    }

    /// The problem's variables at `x`, with the multipliers `mu·z` of the blocks, and those of the equalities
    /// that balance them.
    pub(super) fn restore(&self, x: &[f64], mu: f64, z: &[f64]) -> Point {
        let (problem, n) = (self.problem, self.problem.nvar());
        let x = self.echelon.solutions().apply(&self.renumbering.apply(x));
        let (mut duals, mut scalars) = (Duals::zeros(problem), vec![0.0; n + problem.nrows()]);
        for (origin, (order, range)) in zip(&self.origins, self.phases[2].cones()) {
            let Some(z) = z.get(range) else { break };
            match *origin {
                Origin::Scalar(i, sign) => scalars[i] += sign * mu * z[0],
                Origin::Matrix(k) => {
                    let stride = if problem.blocks[k].diagonal { order + 1 } else { 1 };
                    duals.matrix[k] = z.iter().step_by(stride).map(|z| mu * z).collect();
                }
            }
        }

        let mut point = Point { x, duals };
        point.duals.linear.copy_from_slice(&scalars[n..]);
        let mut unbalanced = problem.reduced_costs(&point);
        axpy(-1.0, &scalars[..n], &mut unbalanced);
        let multipliers = self.echelon.multipliers(self.equalities.len(), &unbalanced);
        zip(&self.equalities, multipliers).for_each(|(&i, multiplier)| scalars[i] = multiplier);
        point.duals.linear = scalars.split_off(n);
        point.duals.bounds = scalars;
        point
    }
}

fn scalar(value: f64) -> Option<Entry> {
    (value != 0.0).then_some(Entry { row: 0, column: 0, value })
}

/// `Σ termsⱼ·xⱼ − side ≥ 0`.
fn scalar_block(terms: impl IntoIterator<Item = (usize, f64)>, side: f64) -> MatrixInequality {
    let mut block =
        MatrixInequality { order: 1, constant: scalar(side).into_iter().collect(), ..Default::default() };
    terms.into_iter().for_each(|(j, value)| block.linear.push(j as u32, scalar(value)));
    block
}

fn objective_block(problem: &Problem) -> MatrixInequality {
    let mut block = scalar_block(problem.c.iter().copied().enumerate(), 0.0);
    for (i, j, value) in problem.h.entries().filter(|(i, j, _)| i <= j) {
        block.bilinear.push((i as u32, j as u32), scalar(if i == j { 0.5 * value } else { value }));
    }
    block
}

/// `A(x) + tI`.
fn shifted(block: &MatrixInequality) -> MatrixInequality {
    let mut shifted = MatrixInequality { linear: Default::default(), ..block.clone() };
    shifted
        .linear
        .push(SHIFT as u32, (0..block.order as u32).map(|i| Entry { row: i, column: i, value: 1.0 }));
    block.linear.iter().for_each(|(i, matrix)| shifted.linear.push(i, matrix.iter().copied()));
    shifted
}

/// Marks the variables that are in no product and whose matrices are diagonal.
fn on_diagonal(blocks: &[MatrixInequality], nvar: usize) -> Vec<bool> {
    let mut marks = vec![true; nvar];
    for block in blocks {
        block.bilinear.keys().iter().flat_map(|&(i, j)| [i, j]).for_each(|i| marks[i as usize] = false);
        block
            .linear
            .iter()
            .for_each(|(i, matrix)| marks[i as usize] &= matrix.iter().all(|e| e.row == e.column));
    }
    marks
}

/// For each `j`, `√(Σᵢ‖Aᵢ‖² / Σᵢ‖Qᵢⱼ‖²)` over its partners `i` and the rows that products touch; or else 1.
fn units(blocks: &[MatrixInequality], nvar: usize) -> Vec<f64> {
    let square = |entry: &Entry| entry.value * entry.value;
    let (mut linear, mut bilinear) = (vec![0.0; nvar], vec![0.0; nvar]);
    for block in blocks.iter().filter(|block| !block.bilinear.is_empty()) {
        let mut touched = vec![false; block.order];
        block
            .bilinear
            .entries()
            .iter()
            .flat_map(|e| [e.row, e.column])
            .for_each(|i| touched[i as usize] = true);
        let met = |entry: &&Entry| touched[entry.row as usize] && touched[entry.column as usize];
        let squares: Vec<f64> =
            block.linear.iter().map(|(_, a)| a.iter().filter(met).map(square).sum()).collect();
        let of = |i: u32| block.linear.keys().binary_search(&i).map_or(0.0, |k| squares[k]);
        for ((i, j), q) in block.bilinear.iter() {
            for (own, partner) in [(i, j), (j, i)] {
                linear[own as usize] += of(partner);
                bilinear[own as usize] += q.iter().map(square).sum::<f64>();
            }
        }
    }
    zip(linear, bilinear)
        .map(|(a, q)| Some((a / q).sqrt()).filter(|unit| unit.is_normal()).unwrap_or(1.0))
        .collect()
}
