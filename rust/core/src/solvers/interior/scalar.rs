//! The cone of bounds and rows.
//!
//! Each finite side of a variable or of an inequality row has a slack `s = ±a − bound` and a multiplier `z`,
//! where `a` is the entry of `(x, Bx)`. With the proximal term `δ`, the Newton equations
//!
//! ```text
//! ds = ±da + r + δ·dz        z·ds + s·dz = t
//! ```
//!
//! give `dz = w·(t/z − r ∓ da)` with `w = z/(s + δ·z)`. Both sides of an entry add their `w` to one diagonal
//! element, so no row is doubled. An equality has a free multiplier and no slack.

use std::iter::zip;

use super::cone::{Cone, ConeMeasures, Steps, Target};
use crate::linalg::Breakdown;
use crate::linalg::vector::{axpy, dot, larger, max_norm};
use crate::run::{Duals, Problem};

/// The changes of the slacks and multipliers along one direction.
#[derive(Clone)]
struct Change {
    s: Vec<f64>,
    z: Vec<f64>,
    y: Vec<f64>,
    /// The `t` that it aims at.
    aim: Vec<f64>,
}

pub struct Scalars<'a> {
    problem: &'a Problem,
    /// For each side: its entry of `(x, Bx)`, +1 if it is a lower side or else −1, and its bound times that sign.
    pub entries: Vec<u32>,
    pub signs: Vec<f64>,
    pub bounds: Vec<f64>,
    pub s: Vec<f64>,
    pub z: Vec<f64>,
    /// The rows that are equalities, and their multipliers.
    pub equalities: Vec<u32>,
    pub y: Vec<f64>,
    /// `(x, Bx)` at the last measure.
    pub activity: Vec<f64>,
    residuals: Vec<f64>,
    equality_residuals: Vec<f64>,
    inverse_s: Vec<f64>,
    inverse_z: Vec<f64>,
    weights: Vec<f64>,
    /// `1/Σw` for each row.
    compliances: Vec<f64>,
    delta: f64,
    /// `t/z − r` for each side, and `Σ ±w·(t/z − r)` for each entry.
    offsets: Vec<f64>,
    pulls: Vec<f64>,
    change: Change,
    previous: Change,
}

impl<'a> Scalars<'a> {
    /// Unit slacks and multipliers. No row of `problem` may be free.
    pub fn new(problem: &'a Problem) -> Self {
        let (n, m) = (problem.nvar(), problem.nrows());
        let (mut entries, mut signs, mut bounds) =
            (Vec::with_capacity(n + m), Vec::with_capacity(n + m), Vec::with_capacity(n + m));
        for (sign, variables, rows) in [
            (1.0, &problem.bounds.lower, &problem.rows.lower),
            (-1.0, &problem.bounds.upper, &problem.rows.upper),
        ] {
            for (k, bound) in variables.iter().chain(rows).enumerate() {
                if bound.is_finite() && (k < n || !problem.rows.is_equality(k - n)) {
                    entries.push(k as u32);
                    signs.push(sign);
                    bounds.push(sign * bound);
                }
            }
        }
        let equalities: Vec<u32> = (0..m as u32).filter(|&i| problem.rows.is_equality(i as usize)).collect();
        let (count, equality_count) = (entries.len(), equalities.len());
        let (sides, free) = (|| vec![0.0; count], || vec![0.0; equality_count]);
        let change = || Change { s: sides(), z: sides(), y: free(), aim: sides() };
        Self {
            problem,
            entries,
            signs,
            bounds,
            s: vec![1.0; count],
            z: vec![1.0; count],
            equalities,
            y: free(),
            activity: vec![0.0; n + m],
            residuals: sides(),
            equality_residuals: free(),
            inverse_s: sides(),
            inverse_z: sides(),
            weights: sides(),
            compliances: vec![0.0; m],
            delta: 0.0,
            offsets: sides(),
            pulls: vec![0.0; n + m],
            change: change(),
            previous: change(),
        }
    }

    /// Sets `activity` from `x`, and each slack to the distance from its bound, which may be negative.
    pub fn set_slacks(&mut self, x: &[f64]) {
        self.set_activity(x);
        for k in 0..self.s.len() {
            self.s[k] = self.signs[k] * self.activity[self.entries[k] as usize] - self.bounds[k];
        }
    }

    fn set_activity(&mut self, x: &[f64]) {
        let (variables, rows) = self.activity.split_at_mut(x.len());
        variables.copy_from_slice(x);
        self.problem.b.multiply(x, rows);
    }

    /// Writes the diagonal of the Newton system: `ρ + Σw` for a variable, `1/Σw` for an inequality row, and
    /// `δ` for an equality. `ρ` and `δ` weigh proximal terms about the iterate.
    pub fn scale(&mut self, rho: f64, delta: f64, diagonal: &mut [f64]) {
        let count = self.s.len();
        let (s, z) = (&self.s[..count], &self.z[..count]);
        let (inverse_s, inverse_z, weights) =
            (&mut self.inverse_s[..count], &mut self.inverse_z[..count], &mut self.weights[..count]);
        for k in 0..count {
            let inverse = 1.0 / (s[k] * z[k]);
            (inverse_s[k], inverse_z[k], weights[k]) =
                (z[k] * inverse, s[k] * inverse, z[k] / (s[k] + delta * z[k]));
        }
        let n = self.problem.nvar();
        diagonal[..n].fill(rho);
        diagonal[n..].fill(0.0);
        zip(&self.entries, weights).for_each(|(&entry, w)| diagonal[entry as usize] += *w);
        zip(&mut self.compliances, &diagonal[n..]).for_each(|(out, total)| *out = 1.0 / total);
        self.equalities.iter().for_each(|&i| self.compliances[i as usize] = delta);
        diagonal[n..].copy_from_slice(&self.compliances);
        self.delta = delta;
    }

    /// Aims the next direction like the last one, but with the products that would lie outside `low..high` after
    /// `trial` pulled back into it (Gondzio, Comput. Optim. Appl. 6 (1996), 137–156).
    pub fn add_recentred_rhs(&mut self, trial: Steps, (low, high): (f64, f64), rhs: &mut [f64]) {
        std::mem::swap(&mut self.change, &mut self.previous);
        let count = self.s.len();
        let (s, z, ds, dz) =
            (&self.s[..count], &self.z[..count], &self.previous.s[..count], &self.previous.z[..count]);
        let (aim, earlier) = (&mut self.change.aim[..count], &self.previous.aim[..count]);
        for k in 0..count {
            let product = (s[k] + trial.primal * ds[k]) * (z[k] + trial.dual * dz[k]);
            aim[k] = earlier[k] + larger(0.0, low - product) + larger(-high, -larger(0.0, product - high));
        }
        self.add_aimed_rhs(rhs);
    }

    /// Returns to the direction that was there before [`Self::add_recentred_rhs`].
    pub fn undo_recentring(&mut self) {
        std::mem::swap(&mut self.change, &mut self.previous);
    }

    /// The last direction's change of the multipliers of the rows.
    pub fn row_changes(&self) -> Vec<f64> {
        let mut all = vec![0.0; self.activity.len()];
        self.sum_sides(&self.change.z, &self.change.y, &mut all);
        all.split_off(self.problem.nvar())
    }

    /// One signed multiplier for each entry of `(x, Bx)`.
    fn sum_sides(&self, z: &[f64], y: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        zip(&self.entries, zip(&self.signs, z))
            .for_each(|(&entry, (sign, z))| out[entry as usize] += sign * z);
        let rows = &mut out[self.problem.nvar()..];
        zip(&self.equalities, y).for_each(|(&i, &y)| rows[i as usize] = y);
    }

    fn add_aimed_rhs(&mut self, rhs: &mut [f64]) {
        let count = self.s.len();
        let (aim, inverse_z, residuals) =
            (&self.change.aim[..count], &self.inverse_z[..count], &self.residuals[..count]);
        let (offsets, signs, weights, entries) = (
            &mut self.offsets[..count],
            &self.signs[..count],
            &self.weights[..count],
            &self.entries[..count],
        );
        (0..count).for_each(|k| offsets[k] = aim[k] * inverse_z[k] - residuals[k]);
        let pulls = &mut self.pulls[..];
        pulls.fill(0.0);
        (0..count).for_each(|k| pulls[entries[k] as usize] += signs[k] * weights[k] * offsets[k]);
        let n = self.problem.nvar();
        let (top, bottom) = rhs.split_at_mut(n);
        axpy(1.0, &pulls[..n], top);
        zip(&mut *bottom, zip(&pulls[n..], &self.compliances))
            .for_each(|(out, (pull, compliance))| *out += pull * compliance);
        zip(&self.equalities, &self.equality_residuals)
            .for_each(|(&i, residual)| bottom[i as usize] -= residual);
    }
}

impl Cone for Scalars<'_> {
    fn degree(&self) -> usize {
        self.s.len()
    }

    fn measure(&mut self, x: &[f64], force: &mut [f64]) -> ConeMeasures {
        self.set_activity(x);
        let (n, count) = (x.len(), self.s.len());
        let (entries, signs, bounds, s) =
            (&self.entries[..count], &self.signs[..count], &self.bounds[..count], &self.s[..count]);
        let (residuals, activity) = (&mut self.residuals[..count], &self.activity[..]);
        for k in 0..count {
            // A far bound and its slack cancel only to rounding, which is no violation.
            let residual = signs[k] * activity[entries[k] as usize] - bounds[k] - s[k];
            residuals[k] = if residual.abs() <= 4.0 * f64::EPSILON * s[k] { 0.0 } else { residual };
        }
        let mut support = dot(&self.bounds, &self.z);
        for ((&i, y), residual) in zip(zip(&self.equalities, &self.y), &mut self.equality_residuals) {
            let value = self.problem.rows.lower[i as usize];
            *residual = activity[n + i as usize] - value;
            support += value * y;
        }
        let mut multipliers = std::mem::take(&mut self.pulls);
        self.sum_sides(&self.z, &self.y, &mut multipliers);
        axpy(1.0, &multipliers[..n], force);
        self.problem.b.add_transposed_product(1.0, &multipliers[n..], force);
        self.pulls = multipliers;
        let violation = max_norm(&self.residuals).max(max_norm(&self.equality_residuals));
        ConeMeasures { violation, support, complementarity: dot(&self.s, &self.z) }
    }

    fn add_rhs(&mut self, target: Target, rhs: &mut [f64]) {
        let Change { s: ds, z: dz, aim, .. } = &mut self.change;
        let products = zip(aim, zip(&self.s, &self.z));
        match target {
            Target::Affine => products.for_each(|(aim, (s, z))| *aim = -s * z),
            Target::Corrected { mu, weight } => zip(products, zip(&*ds, &*dz))
                .for_each(|((aim, (s, z)), (ds, dz))| *aim = mu - s * z - weight * ds * dz),
        }
        self.add_aimed_rhs(rhs);
    }

    fn recover(&mut self, solution: &[f64]) -> Result<Steps, Breakdown> {
        // A row's `da` comes from its multiplier, not from `B·dx`, so that stationarity holds to rounding.
        let (n, count, moves) = (self.problem.nvar(), self.s.len(), &mut self.pulls[..]);
        moves[..n].copy_from_slice(&solution[..n]);
        zip(&mut moves[n..], zip(&solution[n..], &self.compliances))
            .for_each(|(out, (v, compliance))| *out = (*out + v) * compliance);
        zip(&mut self.change.y, &self.equalities).for_each(|(dy, &i)| *dy = -solution[n + i as usize]);
        let (ds, dz) = (&mut self.change.s[..count], &mut self.change.z[..count]);
        zip(&mut *ds, &self.entries).for_each(|(ds, &entry)| *ds = moves[entry as usize]);
        let (signs, weights, offsets, residuals) =
            (&self.signs[..count], &self.weights[..count], &self.offsets[..count], &self.residuals[..count]);
        for k in 0..count {
            let moved = signs[k] * ds[k];
            dz[k] = weights[k] * (offsets[k] - moved);
            ds[k] = moved + residuals[k] + self.delta * dz[k];
        }
        Ok(Steps { primal: longest_step(ds, &self.inverse_s), dual: longest_step(dz, &self.inverse_z) })
    }

    fn complementarity_after(&self, steps: Steps) -> f64 {
        let term = |s: f64, ds: f64, z: f64, dz: f64| (s + steps.primal * ds) * (z + steps.dual * dz);
        let [(s, s_rest), (ds, ds_rest), (z, z_rest), (dz, dz_rest)] =
            [&self.s, &self.change.s, &self.z, &self.change.z].map(|v| v.as_chunks::<4>());
        let mut sums = [0.0; 4];
        for ((s, ds), (z, dz)) in zip(zip(s, ds), zip(z, dz)) {
            (0..4).for_each(|k| sums[k] += term(s[k], ds[k], z[k], dz[k]));
        }
        (0..s_rest.len()).map(|k| term(s_rest[k], ds_rest[k], z_rest[k], dz_rest[k])).chain(sums).sum()
    }

    fn advance(&mut self, steps: Steps) {
        axpy(steps.primal, &self.change.s, &mut self.s);
        axpy(steps.dual, &self.change.z, &mut self.z);
        axpy(steps.dual, &self.change.y, &mut self.y);
    }

    fn write_duals(&self, duals: &mut Duals) {
        duals.bounds.resize(self.activity.len(), 0.0);
        self.sum_sides(&self.z, &self.y, &mut duals.bounds);
        duals.linear = duals.bounds.split_off(self.problem.nvar());
    }
}

/// `max { α : v + α·change ≥ 0 }`, from the inverses of a positive `v`.
fn longest_step(change: &[f64], inverses: &[f64]) -> f64 {
    let ((changes, last_changes), (groups, last_inverses)) =
        (change.as_chunks::<8>(), inverses.as_chunks::<8>());
    let mut rates = [0.0; 8];
    for (change, inverse) in zip(changes, groups) {
        (0..8).for_each(|k| rates[k] = larger(rates[k], -change[k] * inverse[k]));
    }
    1.0 / zip(last_changes, last_inverses)
        .map(|(change, inverse)| -change * inverse)
        .chain(rates)
        .fold(0.0, larger)
}
