//! Mehrotra's predictor-corrector method (SIAM J. Optim. 2, 1992) on eight convex problems in step.
//!
//! With `w = (x, Bx)`, each finite side of an inequality is `sign·(wᵢ − bound) = s ≥ 0` with a multiplier
//! `z ≥ 0`. Proximal terms `ρ` and `δ` keep the Newton system quasi-definite. Eliminating the sides leaves
//! `Δyᵢ = gᵢ − θᵢ·Δwᵢ` for the multiplier of each variable and row, and
//!
//! ```text
//! ⎡ H + θₓ + ρ   Bᵀ    ⎤ ⎡  Δx  ⎤   ⎡ gₓ − (Hx + c − yₓ − Bᵀyᵣ) ⎤
//! ⎣ B            −1/θᵣ ⎦ ⎣ −Δyᵣ ⎦ = ⎣ gᵣ/θᵣ                     ⎦
//! ```
//!
//! A lane that has arrived or given up stands still, so its point does not depend on the others.

use std::iter::zip;

use super::ldl::{Factor, Rows, Structure};
use crate::certify::lanes::{Points, Vectors};
use crate::linalg::lanes::{Flags, Lanes, WIDTH, add_transposed_product, largest, multiply, vectorised};
use crate::linalg::vector::max_norm;
use crate::run::Problem;

const MOST_ITERATIONS: usize = 60;
/// A lane gives up after this many iterations without progress, which is how an infeasible one ends.
const PATIENCE: usize = 8;
/// `ρ` and `δ` in a lane's own units. With less, the steps of a degenerate LP drown in rounding.
const PROXIMAL: f64 = 1e-8;
/// The `θ` of a row without bounds.
const FREE: f64 = 1e-40;
/// An iteration's work on each variable and row, counted in entries of the factor.
const VECTOR_WORK: usize = 100;

/// What a family's members share.
pub struct Plan(Structure);

impl Plan {
    pub fn new(problem: &Problem) -> Option<Self> {
        Structure::new(&problem.h, &problem.b, Rows::Anywhere).map(Self)
    }

    /// Whether lanes beat the ordinary solver, whose dense products win where columns are long.
    pub fn pays(&self) -> bool {
        self.0.factor_work() <= 60 * self.0.entries()
    }

    /// The multiplications of a typical solve.
    pub fn work(&self) -> f64 {
        12.0 * (self.0.factor_work() + 6 * self.0.entries() + VECTOR_WORK * self.0.order()) as f64
    }
}

/// One side of a variable or row. In lanes where it is absent, `s = 1` and everything else is zero.
#[derive(Clone, Default)]
struct Side {
    place: usize,
    sign: f64,
    present: Lanes,
    bound: Lanes,
    s: Lanes,
    z: Lanes,
    ds: Lanes,
    dz: Lanes,
    /// `sign·(w − bound) − s`.
    residual: Lanes,
    /// `1/(s + δ·z)`.
    inverse: Lanes,
}

/// A variable or row that is an equality in some lanes.
struct Equality {
    place: usize,
    present: Lanes,
    target: Lanes,
    y: Lanes,
}

#[derive(Clone, Copy, Default)]
struct Progress {
    alive: bool,
    iterations: usize,
    best_merit: f64,
    best_iteration: usize,
}

/// The sizes that make a lane's errors relative.
#[derive(Clone, Copy, Default)]
struct Sizes {
    primal: Lanes,
    dual: Lanes,
    /// One over the number of sides.
    share: Lanes,
    rho: Lanes,
    delta: Lanes,
}

/// One thread's workspace.
pub struct Interior<'a> {
    problem: &'a Problem,
    structure: &'a Structure,
    factor: Factor<Lanes>,
    curvature: f64,
    iteration_limit: usize,
    sides: Vec<Side>,
    equalities: Vec<Equality>,
    sizes: Sizes,
    progress: [Progress; WIDTH],
    w: Vec<Lanes>,
    y: Vec<Lanes>,
    dual_residual: Vec<Lanes>,
    /// `θₓ + ρ` and `1/θᵣ`.
    shifts: Vec<Lanes>,
    g: Vec<Lanes>,
    /// The right-hand side, then the solution, then `Δw`.
    step: Vec<Lanes>,
    dy: Vec<Lanes>,
}

impl<'a> Interior<'a> {
    pub fn new(problem: &'a Problem, Plan(structure): &'a Plan, iteration_limit: usize) -> Self {
        let order = structure.order();
        let [w, y, shifts, g, step, dy] = [(); 6].map(|()| Lanes::zeros(order));
        Self {
            problem,
            structure,
            factor: Factor::new(structure),
            curvature: max_norm(problem.h.values()),
            iteration_limit: iteration_limit.min(MOST_ITERATIONS),
            sides: Vec::with_capacity(2 * order),
            equalities: Vec::with_capacity(order),
            sizes: Sizes::default(),
            progress: Default::default(),
            dual_residual: Lanes::zeros(problem.nvar()),
            w,
            y,
            shifts,
            g,
            step,
            dy,
        }
    }

    /// Starts the `wanted` lanes at the point of the bounds nearest to the origin, with equal products `s·z`.
    pub fn start(&mut self, vectors: &Vectors, wanted: Flags) {
        self.progress =
            wanted.map(|alive| Progress { alive, best_merit: f64::INFINITY, ..Progress::default() });
        vectorised!({
            let n = self.problem.nvar();
            for j in 0..n {
                self.w[j] = Lanes::ZERO.max(vectors.lower[j]).min(vectors.upper[j]);
            }
            let (x, rows) = self.w.split_at_mut(n);
            multiply(&self.problem.b, x, rows);
            let mut primal = largest(x).max(1.0);
            for (&w, (&lower, &upper)) in zip(&self.w, zip(&vectors.lower, &vectors.upper)) {
                primal = primal.max(lower - w).max(w - upper);
            }
            let dual = largest(&vectors.c).max(primal * self.curvature);
            let dual = dual.if_positive(dual, 1.0);
            let share = self.list_constraints(vectors, primal, dual).max(1.0).recip();
            self.sizes =
                Sizes { primal, dual, share, rho: dual / primal * PROXIMAL, delta: primal / dual * PROXIMAL };
        })
    }

    /// Lists the sides and equalities that any lane has, and returns the number of sides in each.
    #[inline(always)]
    fn list_constraints(&mut self, vectors: &Vectors, primal: Lanes, dual: Lanes) -> Lanes {
        self.sides.clear();
        self.equalities.clear();
        let mut count = Lanes::ZERO;
        for (place, (&lower, &upper)) in zip(&vectors.lower, &vectors.upper).enumerate() {
            let open = (upper - lower).if_positive(1.0, 0.0);
            if open.0 != Lanes::ONE.0 {
                let (present, target) = (Lanes::ONE - open, open.if_positive(0.0, lower));
                self.equalities.push(Equality { place, present, target, y: Lanes::ZERO });
            }
            for (sign, bound) in [(1.0, lower), (-1.0, upper)] {
                let present = (Lanes::from(f64::INFINITY) - bound.abs()).if_positive(open, 0.0);
                if present.0 != Lanes::ZERO.0 {
                    let bound = present.if_positive(bound, 0.0);
                    let s = present.if_positive(((self.w[place] - bound) * sign).max(primal), 1.0);
                    let z = present * primal * dual / s;
                    self.sides.push(Side { place, sign, present, bound, s, z, ..Side::default() });
                    count += present;
                }
            }
        }
        count
    }

    /// Iterates until each of the `wanted` lanes has given up or has errors below `target`, and returns the
    /// iterations of the latter. It may be called again with a smaller target.
    pub fn solve(
        &mut self,
        vectors: &Vectors,
        wanted: Flags,
        target: f64,
        points: &mut Points,
        interrupted: &dyn Fn() -> bool,
    ) -> [Option<usize>; WIDTH] {
        zip(&mut self.progress, wanted).for_each(|(progress, wanted)| progress.alive &= wanted);
        loop {
            let (error, mu, merit) = self.measure(vectors);
            let running = self.still_running(error, merit, target);
            if running.0 == Lanes::ZERO.0 {
                break;
            }
            if interrupted() {
                return [None; WIDTH];
            }
            self.factor_newton_system();
            let affine = self.find_direction::<false>(Lanes::ZERO);
            let steps = self.find_direction::<true>(self.centring(affine, mu));
            self.advance(steps, running);
        }
        points.x.copy_from_slice(&self.w[..self.problem.nvar()]);
        points.duals.copy_from_slice(&self.y);
        self.progress.map(|progress| progress.alive.then_some(progress.iterations))
    }

    /// The largest relative error, the mean of `s·z`, and a sum of errors that falls while a lane progresses.
    fn measure(&mut self, vectors: &Vectors) -> (Lanes, Lanes, Lanes) {
        let Self { problem, sides, equalities, sizes, w, y, dual_residual, .. } = self;
        let n = problem.nvar();
        vectorised!({
            let (x, rows) = w.split_at_mut(n);
            multiply(&problem.b, x, rows);
            multiply(&problem.h, x, dual_residual);
            let (mut primal, mut gap, mut objective) = (Lanes::ZERO, Lanes::ZERO, Lanes::ZERO);
            y.fill(Lanes::ZERO);
            for side in sides {
                side.residual = ((w[side.place] - side.bound) * side.sign - side.s) * side.present;
                // The slack of a distant bound cannot be more exact than its own rounding.
                primal = primal.max(side.residual.abs() - side.s * (4.0 * f64::EPSILON));
                gap += side.s * side.z;
                y[side.place] += side.z * side.sign;
            }
            for equality in equalities {
                primal = primal.max(((w[equality.place] - equality.target) * equality.present).abs());
                y[equality.place] += equality.y;
            }
            for j in 0..n {
                objective += w[j] * (dual_residual[j] * 0.5 + vectors.c[j]);
                dual_residual[j] += vectors.c[j] - y[j];
            }
            add_transposed_product(&problem.b, -1.0, &y[n..], dual_residual);
            let (dual, mu) = (largest(dual_residual) / sizes.dual, gap * sizes.share);
            let error = (gap / (objective.abs() + sizes.dual.min(1.0))).max(primal / sizes.primal).max(dual);
            (error, mu, primal / sizes.primal + dual + mu / (sizes.primal * sizes.dual))
        })
    }

    /// 1 in the lanes that take another step, and 0 in the rest.
    fn still_running(&mut self, error: Lanes, merit: Lanes, target: f64) -> Lanes {
        let mut running = Lanes::ZERO;
        for (k, lane) in self.progress.iter_mut().enumerate().filter(|&(k, _)| !(error[k] <= target)) {
            if merit[k] < 0.9 * lane.best_merit {
                (lane.best_merit, lane.best_iteration) = (merit[k], lane.iterations);
            }
            let limit = self.iteration_limit.min(lane.best_iteration + PATIENCE);
            lane.alive &= merit[k].is_finite() && lane.iterations < limit;
            if lane.alive {
                lane.iterations += 1;
                running[k] = 1.0;
            }
        }
        running
    }

    fn factor_newton_system(&mut self) {
        let Self { problem, structure, factor, sides, equalities, sizes, shifts, step, .. } = self;
        vectorised!({
            shifts.fill(Lanes::ZERO);
            for side in sides {
                side.inverse = (side.s + sizes.delta * side.z).recip();
                shifts[side.place] += side.z * side.inverse;
            }
            let stiffness = sizes.delta.recip();
            for equality in equalities {
                shifts[equality.place] += equality.present * stiffness;
            }
            let (top, bottom) = shifts.split_at_mut(problem.nvar());
            for theta in top {
                *theta += sizes.rho;
            }
            for theta in bottom {
                *theta = theta.max(FREE).recip();
            }
            factor.compute(structure, shifts, step);
        })
    }

    /// Solves for the direction with `z·Δs + s·Δz = centre − s·z`, less the last direction's `Δs·Δz` for a
    /// corrector. Returns the reciprocals of the primal and dual steps to the boundary.
    fn find_direction<const CORRECTOR: bool>(&mut self, centre: Lanes) -> (Lanes, Lanes) {
        let Self {
            problem,
            structure,
            factor,
            sides,
            equalities,
            sizes,
            w,
            dual_residual,
            shifts,
            g,
            step,
            dy,
            ..
        } = self;
        let n = problem.nvar();
        vectorised!({
            g.fill(Lanes::ZERO);
            for side in &mut *sides {
                let aim = if CORRECTOR { centre * side.present - side.ds * side.dz } else { Lanes::ZERO };
                side.dz = (aim - side.z * (side.s + side.residual)) * side.inverse;
                g[side.place] += side.dz * side.sign;
            }
            let stiffness = sizes.delta.recip();
            for equality in equalities {
                g[equality.place] += (equality.target - w[equality.place]) * equality.present * stiffness;
            }
            for i in 0..g.len() {
                step[i] = if i < n { g[i] - dual_residual[i] } else { g[i] * shifts[i] };
            }
            factor.solve(structure, step);
            for j in 0..n {
                dy[j] = g[j] - (shifts[j] - sizes.rho) * step[j];
            }
            for i in n..g.len() {
                (dy[i], step[i]) = (-step[i], (g[i] + step[i]) * shifts[i]);
            }
            let (mut primal, mut dual) = (Lanes::ZERO, Lanes::ZERO);
            for side in sides {
                let change = step[side.place] * side.sign * side.present;
                side.dz -= side.z * side.inverse * change;
                side.ds = change + side.residual + sizes.delta * side.dz;
                primal = primal.max(-side.ds / side.s);
                dual = dual.max(-side.dz / side.z);
            }
            // With curvature, unequal steps would leave a dual residual of their own.
            if problem.h.nnz() == 0 { (primal, dual) } else { (primal.max(dual), primal.max(dual)) }
        })
    }

    /// `σ·μ`, with `σ` the cube of the share of `μ` that the affine step would leave.
    fn centring(&self, (primal, dual): (Lanes, Lanes), mu: Lanes) -> Lanes {
        vectorised!({
            let (primal, dual) = (primal.max(1.0).recip(), dual.max(1.0).recip());
            let mut gap = Lanes::ZERO;
            for side in &self.sides {
                gap += (side.s + primal * side.ds) * (side.z + dual * side.dz);
            }
            let left = Lanes::ZERO.max(gap * self.sizes.share / mu).min(1.0);
            left * left * left * mu
        })
    }

    fn advance(&mut self, (primal, dual): (Lanes, Lanes), running: Lanes) {
        const TO_BOUNDARY: f64 = 0.995;
        let Self { problem, sides, equalities, w, step, dy, .. } = self;
        vectorised!({
            let (primal, dual) =
                ((primal / TO_BOUNDARY).max(1.0).recip(), (dual / TO_BOUNDARY).max(1.0).recip());
            for (x, &dx) in zip(&mut w[..problem.nvar()], &*step) {
                *x += running.if_positive(primal * dx, 0.0);
            }
            for side in sides {
                side.s += running.if_positive(primal * side.ds, 0.0);
                side.z += running.if_positive(dual * side.dz, 0.0);
            }
            for equality in equalities {
                equality.y += (running * equality.present).if_positive(dual * dy[equality.place], 0.0);
            }
        })
    }
}
