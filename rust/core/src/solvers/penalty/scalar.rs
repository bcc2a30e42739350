//! The penalty terms of bounds and rows.
//!
//! Bounds and rows share one numbering: first the variables, then the rows. A side with slack `s ≥ 0` adds
//! `u·p·φ(−s/p)`, where `φ(t) = t + t²/2` for `t ≥ −½` and `−¼·log(−2t) − ⅜` below. An equality with residual
//! `r` adds `−u·r + r²/(2δ)`.

use crate::linalg::vector::larger;
use crate::run::Problem;

/// The lower and the upper bound of variable or row `k`.
pub fn limits(problem: &Problem, k: usize) -> (f64, f64) {
    if k < problem.nvar() { problem.bounds.get(k) } else { problem.rows.get(k - problem.nvar()) }
}

/// One side of an inequality: `slack = sign·(value − bound) ≥ 0`.
pub struct Side {
    pub index: usize,
    pub sign: f64,
    pub bound: f64,
    /// It follows the steps instead of being recomputed, so that small penalties do not magnify rounding.
    pub slack: f64,
    pub multiplier: f64,
    /// Newton's estimate of the force at the minimum, which may be negative.
    pub predicted: f64,
    /// The same, kept positive.
    estimate: f64,
    curvature: f64,
    change: f64,
}

impl Side {
    /// `u·φ′(−s/p)`: the multiplier that the penalty exerts at slack `s`.
    #[inline]
    fn force(&self, s: f64, p: f64) -> f64 {
        self.multiplier * if s <= 0.5 * p { 1.0 - s / p } else { 0.25 * p / s }
    }

    /// The fall of the force per unit of slack, between two slacks in either order.
    #[inline]
    fn chord(&self, s: f64, t: f64, p: f64) -> f64 {
        let (low, high, knee) = (s.min(t), s.max(t), 0.5 * p);
        let stiff = self.multiplier / p;
        if high <= knee {
            return stiff;
        }
        let soft = 0.25 * self.multiplier * p / (low.max(knee) * high);
        if low >= knee { soft } else { (stiff * (knee - low) + soft * (high - knee)) / (high - low) }
    }

    /// The slack at which the force equals the estimate.
    #[inline]
    fn estimated_slack(&self, p: f64) -> f64 {
        let ratio = self.estimate / self.multiplier;
        p * if ratio >= 0.5 { 1.0 - ratio } else { 0.25 / ratio }
    }

    fn value(&self, s: f64, p: f64) -> f64 {
        let t = -s / p;
        self.multiplier * p * if t >= -0.5 { t + 0.5 * t * t } else { -0.25 * (-2.0 * t).ln() - 0.375 }
    }
}

pub struct Equality {
    pub index: usize,
    pub bound: f64,
    pub multiplier: f64,
    /// Newton's estimate of the force at the minimum.
    pub predicted: f64,
    residual: f64,
    change: f64,
}

pub struct Scalars {
    pub sides: Vec<Side>,
    pub equalities: Vec<Equality>,
    /// `p`.
    pub penalty: f64,
    /// `δ`.
    pub equality_penalty: f64,
}

impl Scalars {
    pub fn new(problem: &Problem) -> Self {
        let (mut sides, mut equalities) = (Vec::new(), Vec::new());
        for index in 0..problem.nvar() + problem.nrows() {
            let (lower, upper) = limits(problem, index);
            if lower == upper {
                let (multiplier, predicted, residual, change) = Default::default();
                equalities.push(Equality { index, bound: lower, multiplier, predicted, residual, change });
                continue;
            }
            for (bound, sign) in [(lower, 1.0), (upper, -1.0)].into_iter().filter(|side| side.0.is_finite()) {
                let (slack, multiplier, predicted, estimate, curvature, change) = Default::default();
                sides.push(Side {
                    index,
                    sign,
                    bound,
                    slack,
                    multiplier,
                    predicted,
                    estimate,
                    curvature,
                    change,
                });
            }
        }
        Self { sides, equalities, penalty: 1.0, equality_penalty: 1.0 }
    }

    /// Takes slacks and residuals from the values of the variables and rows.
    pub fn place(&mut self, values: &[f64]) {
        self.sides.iter_mut().for_each(|side| side.slack = side.sign * (values[side.index] - side.bound));
        self.equalities.iter_mut().for_each(|row| row.residual = values[row.index] - row.bound);
    }

    /// Forgets what earlier Newton steps predicted.
    pub fn reset_estimates(&mut self) {
        self.sides.iter_mut().for_each(|side| side.estimate = side.force(side.slack, self.penalty));
    }

    pub fn violation(&self) -> f64 {
        let residuals = self.equalities.iter().map(|row| row.residual.abs());
        self.sides.iter().map(|side| -side.slack).chain(residuals).fold(0.0, larger)
    }

    /// The sum of the products of forces with violations.
    pub fn conflict(&self) -> f64 {
        self.sides.iter().map(|side| side.force(side.slack, self.penalty) * larger(0.0, -side.slack)).sum()
    }

    /// The signed force on each variable and row, and the curvature that Newton's method gives it.
    ///
    /// The curvature is the chord of the force from the slack to where the estimate puts it. On the
    /// logarithmic branch that is `estimate/slack`, so the step is primal-dual, and it still descends.
    pub fn linearise(&mut self, forces: &mut [f64], curvatures: &mut [f64]) {
        let p = self.penalty;
        forces.fill(0.0);
        curvatures.fill(0.0);
        for side in &mut self.sides {
            side.curvature = side.chord(side.slack, side.estimated_slack(p), p);
            forces[side.index] += side.sign * side.force(side.slack, p);
            curvatures[side.index] += side.curvature;
        }
        for row in &self.equalities {
            forces[row.index] = row.multiplier - row.residual / self.equality_penalty;
            curvatures[row.index] = 1.0 / self.equality_penalty;
        }
    }

    /// Sets the direction, given how it changes each variable and row.
    pub fn aim(&mut self, changes: &[f64]) {
        for side in &mut self.sides {
            side.change = side.sign * changes[side.index];
            side.predicted = side.force(side.slack, self.penalty) - side.curvature * side.change;
        }
        for row in &mut self.equalities {
            row.change = changes[row.index];
            row.predicted = row.multiplier - (row.residual + row.change) / self.equality_penalty;
        }
    }

    /// How much the terms' slope along the direction has risen at `step`, and their curvature there.
    pub fn bend(&self, step: f64) -> (f64, f64) {
        let p = self.penalty;
        let mut curvature = self.equality_curvature();
        let mut rise = step * curvature;
        for side in &self.sides {
            let (s, square) = (side.slack + step * side.change, side.change * side.change);
            rise += step * square * side.chord(side.slack, s, p);
            curvature += square * side.chord(s, s, p);
        }
        (rise, curvature)
    }

    fn equality_curvature(&self) -> f64 {
        self.equalities.iter().map(|row| row.change * row.change).sum::<f64>() / self.equality_penalty
    }

    /// The curvature along the direction that the Newton matrix holds.
    pub fn model_curvature(&self) -> f64 {
        self.equality_curvature()
            + self.sides.iter().map(|side| side.curvature * side.change.powi(2)).sum::<f64>()
    }

    /// How far the terms lie above their tangent at `step`.
    pub fn excess(&self, step: f64) -> f64 {
        let p = self.penalty;
        let excess = |side: &Side| {
            let (s, change) = (side.slack, step * side.change);
            side.value(s + change, p) - side.value(s, p) + side.force(s, p) * change
        };
        0.5 * step * step * self.equality_curvature() + self.sides.iter().map(excess).sum::<f64>()
    }

    /// The size of the terms, with which a Newton decrement is compared.
    pub fn weight(&self) -> f64 {
        self.penalty * self.sides.iter().map(|side| side.multiplier).sum::<f64>()
    }

    /// Takes the step, and returns the largest relative difference between a force and its prediction.
    pub fn advance(&mut self, step: f64) -> f64 {
        let (p, mut mismatch) = (self.penalty, 0.0);
        for side in &mut self.sides {
            side.slack += step * side.change;
            let force = side.force(side.slack, p);
            side.estimate = larger(0.1 * side.estimate.min(force), side.predicted);
            let size = force + side.multiplier * p / larger(p, side.slack);
            mismatch = larger(mismatch, (force - side.predicted).abs() / size);
        }
        self.equalities.iter_mut().for_each(|row| row.residual += step * row.change);
        mismatch
    }

    /// The predicted multiplier of each variable and row.
    pub fn predictions(&self, multipliers: &mut [f64]) {
        multipliers.fill(0.0);
        self.sides.iter().for_each(|side| multipliers[side.index] += side.sign * side.predicted.max(0.0));
        self.equalities.iter().for_each(|row| multipliers[row.index] = row.predicted);
    }

    /// Moves the multipliers to the forces. Each keeps the share `kept` of its value, and at least `floor`,
    /// since a side that has lost its multiplier is slow to hold again.
    pub fn update_multipliers(&mut self, kept: f64, floor: f64) {
        for side in &mut self.sides {
            side.multiplier = side.force(side.slack, self.penalty).max(kept * side.multiplier).max(floor);
        }
        self.equalities.iter_mut().for_each(|row| row.multiplier = row.predicted);
    }
}
