//! Strictly convex families: everything but the choice of the active set is computed once.
//!
//! With `A` the inequalities and `K` the KKT matrix of the equalities, multipliers `λ` give the point
//! `x = K⁻¹(Aᵀλ − c, b)`, so `Ax = w₀ + Mλ`, where `M = A·K⁻¹·Aᵀ` is the same for every member.

mod equalities;
mod tableau;

use std::iter::zip;

use equalities::Equalities;
use tableau::{Corner, MOST_CONSTRAINTS, Tableau};

use super::Varying;
use crate::Threads;
use crate::certify::lanes::{Points, Vectors};
use crate::linalg::lanes::{Flags, Lanes, WIDTH, add_transposed_product, multiply, vectorised};
use crate::linalg::vector::max_norm;
use crate::run::Problem;
use crate::sparse::{RowBuilder, Sparse};

/// What a family's members share.
pub struct Plan {
    system: Equalities,
    /// Places among the variables and the rows, as in [`Vectors`].
    equalities: Vec<usize>,
    inequalities: Vec<usize>,
    /// The factor of each inequality that gives `M` a unit diagonal; zero if the equalities fix its value.
    scales: Vec<f64>,
    a: Sparse,
    /// The columns of `M`, each padded to whole vectors.
    m: Vec<Lanes>,
    corner: Option<Corner>,
    most_pivots: usize,
}

impl Plan {
    /// `None` if the family is not strictly convex, or has too many inequalities. A member may take as many
    /// pivots as cost `budget` multiplications.
    pub fn new(problem: &Problem, varying: Varying, budget: f64, threads: Threads) -> Option<Self> {
        let n = problem.nvar();
        let is_equality = |&i: &usize| i >= n && problem.rows.is_equality(i - n);
        let (equalities, mut inequalities): (Vec<_>, Vec<_>) =
            (0..n + problem.nrows()).partition(is_equality);
        inequalities.retain(|&i| {
            let (varies, (lower, upper)) = if i < n {
                (varying.bounds(), problem.bounds.get(i))
            } else {
                (varying.rows(), problem.rows.get(i - n))
            };
            varies || lower.is_finite() || upper.is_finite()
        });
        let count = inequalities.len();
        if count > MOST_CONSTRAINTS {
            return None;
        }
        let system = Equalities::new(&problem.h, &gradients(problem, &equalities))?;
        let mut a = gradients(problem, &inequalities);
        let mut m = couplings(&system, &a, threads);
        let scales = normalise(&mut m, count);
        a.scale(&scales, &vec![1.0; n]);
        // `t` pivots cost `count·t²/2` multiplications.
        let most_pivots = ((2.0 * budget / count as f64).sqrt() as usize).min(3 * count + 16);
        let corner = corner(problem, &inequalities, &m);
        Some(Self { system, equalities, inequalities, scales, a, m, corner, most_pivots })
    }
}

/// The corner where each variable with bounds as lopsided as `x ≥ 0` rests on the one nearer to zero. `None`
/// unless most inequalities are such bounds.
fn corner(problem: &Problem, inequalities: &[usize], m: &[Lanes]) -> Option<Corner> {
    /// Sweeping takes the cube of this many multiplications, and cannot be interrupted.
    const MOST_SWEPT: usize = 1024;
    let bounds = inequalities.iter().take_while(|&&j| j < problem.nvar()).map(|&j| problem.bounds.get(j));
    let lopsided = bounds.enumerate().filter_map(|(p, (lower, upper))| {
        (lower.abs() != upper.abs()).then_some((p, if lower.abs() < upper.abs() { 1.0 } else { -1.0 }))
    });
    let (candidates, count): (Vec<_>, _) = (lopsided.collect(), inequalities.len());
    (2 * candidates.len() > count && count <= MOST_SWEPT).then(|| Corner::new(m, count, candidates))?
}

/// The rows of `[I; B]` at `places`.
fn gradients(problem: &Problem, places: &[usize]) -> Sparse {
    let n = problem.nvar();
    let mut matrix = RowBuilder::new(n, places.len());
    for &i in places {
        if i < n { matrix.push_row([(i, 1.0)]) } else { matrix.push_row(problem.b.row(i - n)) }
    }
    matrix.finish()
}

/// `A·K⁻¹·Aᵀ`, with one column in each lane of a solve.
fn couplings(system: &Equalities, a: &Sparse, threads: Threads) -> Vec<Lanes> {
    let (count, len) = (a.nrows(), a.nrows().div_ceil(WIDTH));
    let mut m = Lanes::zeros(count * len);
    let threads = threads.for_flops(50.0 * (count * system.order()) as f64);
    let share = WIDTH * len.div_ceil(threads.count());
    let mut shares: Vec<_> = m.chunks_mut((share * len).max(1)).collect();
    threads.for_each(&mut shares, |number, columns| {
        let [mut rhs, mut x, mut work] = [(); 3].map(|()| Lanes::zeros(system.order()));
        let mut products = Lanes::zeros(count);
        for (first, columns) in zip((number * share..).step_by(WIDTH), columns.chunks_mut(WIDTH * len)) {
            rhs.fill(Lanes::ZERO);
            for (lane, i) in (first..count).take(WIDTH).enumerate() {
                a.row(i).for_each(|(j, value)| rhs[j][lane] = value);
            }
            system.solve(&rhs, &mut x, &mut work);
            multiply(a, &x, &mut products);
            for (lane, column) in columns.chunks_mut(len).enumerate() {
                let column: &mut [f64] = bytemuck::cast_slice_mut(column);
                zip(column, &products).for_each(|(entry, product)| *entry = product[lane]);
            }
        }
    });
    m
}

/// Scales `m` to a unit diagonal, and returns the factors.
fn normalise(m: &mut [Lanes], count: usize) -> Vec<f64> {
    let (m, len): (&mut [f64], _) = (bytemuck::cast_slice_mut(m), count.next_multiple_of(WIDTH));
    let diagonal: Vec<f64> = (0..count).map(|i| m[i * len + i]).collect();
    let rounding = 1e-14 * max_norm(&diagonal);
    let scales: Vec<f64> =
        diagonal.iter().map(|&d| if d > rounding { d.sqrt().recip() } else { 0.0 }).collect();
    for (j, own) in scales.iter().enumerate() {
        zip(&mut m[j * len..], &scales).for_each(|(entry, other)| *entry *= own * other);
    }
    scales
}

/// One thread's workspace.
pub struct ActiveSet<'a> {
    plan: &'a Plan,
    tableau: Tableau,
    rhs: Vec<Lanes>,
    solution: Vec<Lanes>,
    work: Vec<Lanes>,
    /// `w₀`, and later `λ`.
    values: Vec<Lanes>,
    problems: Vec<[Lanes; 3]>,
}

impl<'a> ActiveSet<'a> {
    pub fn new(plan: &'a Plan, iteration_limit: usize) -> Self {
        let count = plan.inequalities.len();
        let [rhs, solution, work] = [(); 3].map(|()| Lanes::zeros(plan.system.order()));
        let tableau = Tableau::new(count, plan.most_pivots.min(iteration_limit));
        let (values, problems) = (Lanes::zeros(count), vec![[Lanes::ZERO; 3]; count]);
        Self { plan, tableau, rhs, solution, work, values, problems }
    }

    /// Solves the `wanted` lanes, and returns the pivots of those that ended at a candidate point.
    pub fn solve(
        &mut self,
        vectors: &Vectors,
        wanted: Flags,
        points: &mut Points,
        interrupted: &dyn Fn() -> bool,
    ) -> [Option<usize>; WIDTH] {
        let plan = self.plan;
        self.minimise_on_equalities(vectors);
        self.values.fill(Lanes::ZERO);
        let pivots = std::array::from_fn(|lane| {
            let equal = |&i: &usize| vectors.lower[i][lane] == vectors.upper[i][lane];
            if !(wanted[lane] && plan.equalities.iter().all(equal)) {
                return None;
            }
            self.tableau.load(&self.problems, lane);
            let pivots = self.tableau.solve(&plan.m, plan.corner.as_ref(), interrupted)?;
            self.tableau.multipliers().for_each(|(i, multiplier)| self.values[i][lane] = multiplier);
            Some(pivots)
        });
        self.recover(vectors, points);
        pivots
    }

    /// Fills `problems` with `w₀` and its bounds.
    fn minimise_on_equalities(&mut self, vectors: &Vectors) {
        let Self { plan, rhs, solution, work, values, problems, .. } = self;
        vectorised!({
            let (top, bottom) = rhs.split_at_mut(vectors.c.len());
            for (rhs, &c) in zip(top, &vectors.c) {
                *rhs = -c;
            }
            for (rhs, &i) in zip(bottom, &plan.equalities) {
                *rhs = vectors.lower[i];
            }
            plan.system.solve(rhs, solution, work);
            multiply(&plan.a, solution, values);
            for ((problem, &value), (&i, &scale)) in
                zip(zip(problems, &*values), zip(&plan.inequalities, &plan.scales))
            {
                *problem = if scale > 0.0 {
                    [value, vectors.lower[i] * scale, vectors.upper[i] * scale]
                } else {
                    [Lanes::ZERO; 3]
                };
            }
        })
    }

    /// The points that belong to the multipliers in `values`, with active variables exactly on their bounds.
    fn recover(&mut self, vectors: &Vectors, points: &mut Points) {
        let Self { plan, rhs, solution, work, values, .. } = self;
        add_transposed_product(&plan.a, 1.0, values, rhs);
        plan.system.solve(rhs, solution, work);
        vectorised!({
            let n = points.x.len();
            points.duals.fill(Lanes::ZERO);
            for (&i, &value) in zip(&plan.equalities, &solution[n..]) {
                points.duals[i] = -value;
            }
            for (&i, (&value, &scale)) in zip(&plan.inequalities, zip(&*values, &plan.scales)) {
                points.duals[i] = value * scale;
            }
            for j in 0..n {
                let dual = points.duals[j];
                points.x[j] =
                    dual.if_positive(vectors.lower[j], (-dual).if_positive(vectors.upper[j], solution[j]));
            }
        })
    }
}
