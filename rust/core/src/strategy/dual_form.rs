//! Solving the dual of a semidefinite program that arrives in primal form.
//!
//! A variable *owns* a place of a block if its matrix there is the one entry `a`, and no other variable has an
//! entry at that place. Its stationarity condition then gives that entry of the multiplier:
//!
//! ```text
//! t·a·Uₚ = cⱼ − Σᵣ Gᵣⱼ·vᵣ        with t = 1 on the diagonal and 2 off it.
//! ```
//!
//! The `vᵣ` are the multipliers of all other conditions `Gᵣ·x ≥ gᵣ` or `= gᵣ`: the rows, the bounds, and the
//! places without an owner. They are the variables of the dual, which maximises `gᵀv + Σ t·A₀ₚ·Uₚ` under `U ⪰ 0`.
//! A variable that owns no place leaves its condition as an equality.

use std::iter::zip;
use std::sync::Arc;

use crate::Result;
use crate::certify::Referee;
use crate::model::{Bounds, Entry, MatrixInequality};
use crate::presolve::{Presolved, Vectors};
use crate::run::{Duals, Outcome, Point, Problem, Residuals, Run, Status};
use crate::solvers::interior;
use crate::sparse::{RowBuilder, Sparse};

/// The interior method on the dual of `problem`, or `None` unless that has clearly the smaller Newton system.
pub(super) fn solve(
    problem: &Problem,
    start: Option<&Point>,
    run: &mut Run,
    referee: &mut dyn Referee,
) -> Option<Result<Outcome>> {
    let form = DualForm::new(problem, run)?;
    let presolved = Presolved::new(&form.dual, run.options);
    let dual = &presolved.problem;
    run.log(|| format!("solving the dual: {}", super::conclusion::sizes(dual)));
    let start = start.filter(|start| start.has_duals()).map(|start| presolved.forward(&form.forward(start)));
    let mut swapped = Swapped { form: &form, outer: referee };
    let (mut referee, outer_factor) = (presolved.referee(&mut swapped), run.objective_factor);
    run.objective_factor *= -presolved.objective_factor();
    let outcome = if presolved.suspected_conflict().is_some_and(|farkas| referee.proves_infeasible(&farkas)) {
        Ok(Outcome { status: Status::Infeasible, point: Point::origin(dual) })
    } else {
        interior::solve(dual, start.as_ref(), run, &mut referee)
    };
    run.objective_factor = outer_factor;
    Some(outcome.map(|Outcome { status, point }| Outcome {
        status: match status {
            Status::Infeasible => Status::Unbounded,
            Status::Unbounded => Status::Infeasible,
            other => other,
        },
        point: form.backward(&presolved.backward(point, Vectors::Point), Vectors::Point),
    }))
}

/// The place that a variable owns, with its entry `a` and the entry of `A₀` there.
#[derive(Clone, Copy)]
struct Home {
    block: usize,
    entry: Entry,
    constant: f64,
}

/// What a variable of the dual is the multiplier of. A sign is that of a side, or 0 for an equality.
#[derive(Clone, Copy)]
enum Condition {
    Row(usize, f64),
    Bound(usize, f64),
    Place { block: usize, row: u32, column: u32 },
}

struct DualForm<'a> {
    primal: &'a Problem,
    dual: Problem,
    homes: Vec<Option<Home>>,
    conditions: Vec<Condition>,
}

fn times(entry: &Entry) -> f64 {
    if entry.row == entry.column { 1.0 } else { 2.0 }
}

fn place(block: &MatrixInequality, entry: &Entry) -> usize {
    entry.row as usize * block.order + entry.column as usize
}

/// The finite sides of a pair of bounds, each with its sign, or the one value of an equality with sign 0.
fn sides((lower, upper): (f64, f64)) -> impl Iterator<Item = (f64, f64)> {
    let both =
        if lower == upper { [(0.0, lower), (0.0, f64::INFINITY)] } else { [(1.0, lower), (-1.0, upper)] };
    both.into_iter().filter(|side| side.1.is_finite())
}

fn find_homes(problem: &Problem) -> Vec<Option<Home>> {
    let mut homes = vec![None; problem.nvar()];
    for (k, block) in problem.blocks.iter().enumerate() {
        let (mut users, mut constants) =
            (vec![0u8; block.multiplier_len()], vec![0.0; block.multiplier_len()]);
        for at in block.linear.entries().iter().map(|entry| place(block, entry)) {
            users[at] = users[at].saturating_add(1);
        }
        block.constant.iter().for_each(|entry| constants[place(block, entry)] = entry.value);
        for (j, a) in block.linear.iter() {
            if let &[entry] = a
                && entry.value != 0.0
                && users[place(block, &entry)] == 1
            {
                homes[j as usize].get_or_insert(Home {
                    block: k,
                    entry,
                    constant: constants[place(block, &entry)],
                });
            }
        }
    }
    homes
}

impl<'a> DualForm<'a> {
    fn new(primal: &'a Problem, run: &Run) -> Option<Self> {
        let (n, m) = (primal.nvar(), primal.nrows());
        let places: usize = primal.blocks.iter().map(|block| block.order * (block.order + 1) / 2).sum();
        if !run.options.presolve || primal.h.nnz() > 0 || places == 0 || places >= 2 * n {
            return None;
        }
        let homes = find_homes(primal);
        // The orders of the two systems. Inequalities are condensed, but multipliers in the dual's blocks are not.
        let owners = homes.iter().flatten().count();
        let equalities = (0..m).filter(|&i| primal.rows.is_equality(i)).count();
        let own_sides = (0..n).filter(|&j| homes[j].is_some()).flat_map(|j| sides(primal.bounds.get(j)));
        let conditions =
            places - owners + own_sides.chain((0..m).flat_map(|i| sides(primal.rows.get(i)))).count();
        if 3 * (conditions + n - owners) > 2 * (n + equalities) {
            return None;
        }
        let (conditions, g, rhs) = list_conditions(primal, &homes);
        Some(Self { dual: build_dual(primal, &homes, &conditions, &g, &rhs), primal, homes, conditions })
    }

    fn homeless(&self) -> impl Iterator<Item = usize> {
        (0..self.homes.len()).filter(|&j| self.homes[j].is_none())
    }

    fn forward(&self, start: &Point) -> Point {
        let of_side = |multiplier: f64, sign: f64| if sign * multiplier < 0.0 { 0.0 } else { multiplier };
        let value = |condition: &Condition| match *condition {
            Condition::Row(i, sign) => of_side(start.duals.linear[i], sign),
            Condition::Bound(j, sign) => of_side(start.duals.bounds[j], sign),
            Condition::Place { block, row, column } => {
                start.duals.matrix[block][row as usize * self.primal.blocks[block].order + column as usize]
            }
        };
        let mut duals =
            Duals { linear: self.homeless().map(|j| -start.x[j]).collect(), ..Duals::zeros(&self.dual) };
        zip(&self.primal.blocks, &mut duals.matrix)
            .for_each(|(block, slack)| block.evaluate(&start.x, slack));
        Point { x: self.conditions.iter().map(value).collect(), duals }
    }

    fn backward(&self, dual: &Point, vectors: Vectors) -> Point {
        let constants = f64::from(vectors == Vectors::Point);
        let mut point = Point { x: vec![0.0; self.homes.len()], duals: Duals::zeros(self.primal) };
        zip(self.homeless(), &dual.duals.linear).for_each(|(j, multiplier)| point.x[j] = -multiplier);
        for (x, home) in zip(&mut point.x, &self.homes) {
            if let Some(Home { block, entry, constant }) = home {
                let slack = dual.duals.matrix[*block][place(&self.primal.blocks[*block], entry)];
                *x = (slack + constants * constant) / entry.value;
            }
        }
        for (condition, v) in zip(&self.conditions, &dual.x) {
            match *condition {
                Condition::Row(i, _) => point.duals.linear[i] += v,
                Condition::Bound(j, _) => point.duals.bounds[j] += v,
                Condition::Place { .. } => {}
            }
        }
        for (block, u) in zip(&self.dual.blocks, &mut point.duals.matrix) {
            block.add(-constants, &block.constant, u);
            block.linear.iter().for_each(|(r, a)| block.add(dual.x[r as usize], a, u));
        }
        point
    }
}

/// The conditions, with `G` and `g`.
fn list_conditions(primal: &Problem, homes: &[Option<Home>]) -> (Vec<Condition>, Sparse, Vec<f64>) {
    let (mut conditions, mut g, mut rhs) =
        (Vec::new(), RowBuilder::new(primal.nvar(), primal.b.nnz()), Vec::new());
    for (i, (sign, bound)) in
        (0..primal.nrows()).flat_map(|i| sides(primal.rows.get(i)).map(move |side| (i, side)))
    {
        conditions.push(Condition::Row(i, sign));
        g.push_row(primal.b.row(i));
        rhs.push(bound);
    }
    for (j, (sign, bound)) in
        (0..primal.nvar()).flat_map(|j| sides(primal.bounds.get(j)).map(move |side| (j, side)))
    {
        conditions.push(Condition::Bound(j, sign));
        g.push_row([(j, 1.0)]);
        rhs.push(bound);
    }
    for (k, block) in primal.blocks.iter().enumerate() {
        let (mut owned, mut others) = (vec![false; block.multiplier_len()], Vec::new());
        for (j, a) in block.linear.iter().map(|(j, a)| (j as usize, a)) {
            if homes[j].is_some_and(|home| home.block == k) {
                owned[place(block, &a[0])] = true;
            } else {
                others.extend(a.iter().map(|entry| (place(block, entry), j, times(entry) * entry.value)));
            }
        }
        others.sort_by_key(|other| other.0);
        let (mut others, mut constants) = (&others[..], vec![0.0; block.multiplier_len()]);
        block.constant.iter().for_each(|entry| constants[place(block, entry)] = times(entry) * entry.value);
        for (row, column) in
            (0..block.order as u32).flat_map(|row| (row..block.order as u32).map(move |column| (row, column)))
        {
            let at = row as usize * block.order + column as usize;
            if !owned[at] {
                let here;
                (here, others) = others.split_at(others.partition_point(|other| other.0 == at));
                conditions.push(Condition::Place { block: k, row, column });
                g.push_row(here.iter().map(|&(_, j, value)| (j, value)));
                rhs.push(constants[at]);
            }
        }
    }
    (conditions, g.finish(), rhs)
}

/// The dual, as a minimisation of the negated objective.
fn build_dual(
    primal: &Problem,
    homes: &[Option<Home>],
    conditions: &[Condition],
    g: &Sparse,
    rhs: &[f64],
) -> Problem {
    // The entry of U that `weight` times a variable's stationarity term makes.
    let in_u = |home: &Home, weight: f64| Entry {
        value: weight / (times(&home.entry) * home.entry.value),
        ..home.entry
    };
    let empty = |block: &Arc<MatrixInequality>| MatrixInequality { order: block.order, ..Default::default() };
    let mut blocks: Vec<MatrixInequality> = primal.blocks.iter().map(empty).collect();
    let (mut b, mut rows, mut constant) =
        (RowBuilder::new(rhs.len(), 0), Bounds::default(), -primal.constant);
    let columns = g.transpose();
    for (j, (home, &cost)) in zip(homes, &primal.c).enumerate() {
        match home {
            None => {
                b.push_row(columns.row(j));
                rows.push(cost, cost);
            }
            Some(home) if cost != 0.0 => {
                blocks[home.block].constant.push(in_u(home, -cost));
                constant -= cost * home.constant / home.entry.value;
            }
            Some(_) => {}
        }
    }
    blocks.iter_mut().for_each(|block| block.constant.sort_by_key(|entry| (entry.row, entry.column)));
    let (mut c, mut bounds, mut entries) = (Vec::new(), Bounds::default(), Vec::new());
    for (r, condition) in conditions.iter().enumerate() {
        let owners = g.row(r).filter_map(|(j, value)| Some((homes[j].as_ref()?, value)));
        c.push(
            owners.clone().map(|(home, value)| value * home.constant / home.entry.value).sum::<f64>()
                - rhs[r],
        );
        entries.clear();
        entries.extend(owners.map(|(home, value)| (home.block, in_u(home, -value))));
        let sign = match *condition {
            Condition::Row(_, sign) | Condition::Bound(_, sign) => sign,
            Condition::Place { block, row, column } => {
                entries.push((block, Entry { row, column, value: 1.0 }));
                0.0
            }
        };
        bounds.push(
            if sign > 0.0 { 0.0 } else { f64::NEG_INFINITY },
            if sign < 0.0 { 0.0 } else { f64::INFINITY },
        );
        entries.sort_by_key(|(block, entry)| (*block, entry.row, entry.column));
        for own in entries.chunk_by(|a, b| a.0 == b.0) {
            blocks[own[0].0].linear.push(r as u32, own.iter().map(|own| own.1));
        }
    }
    let (h, blocks) = (Sparse::zeros(c.len(), c.len()).into(), blocks.into_iter().map(Arc::new).collect());
    Problem { h, c, constant, bounds, b: b.finish().into(), rows, blocks }
}

/// The referee for the dual. A proof that the dual has no point is a ray of the primal, and the other way round.
struct Swapped<'a> {
    form: &'a DualForm<'a>,
    outer: &'a mut dyn Referee,
}

impl Referee for Swapped<'_> {
    fn measure(&mut self, point: &Point) -> Residuals {
        self.outer.measure(&self.form.backward(point, Vectors::Point))
    }

    fn proves_infeasible(&mut self, farkas: &Duals) -> bool {
        let point = Point { x: vec![0.0; self.form.dual.nvar()], duals: farkas.clone() };
        self.outer.proves_unbounded(&self.form.backward(&point, Vectors::Certificate).x)
    }

    fn proves_unbounded(&mut self, ray: &[f64]) -> bool {
        let point = Point { x: ray.to_vec(), duals: Duals::zeros(&self.form.dual) };
        self.outer.proves_infeasible(&self.form.backward(&point, Vectors::Certificate).duals)
    }

    fn restore(&self, point: &Point) -> Point {
        self.outer.restore(&self.form.backward(point, Vectors::Point))
    }
}
