//! The first-order conditions of a nonlinear program, from a point, its multipliers and the functions there.
//!
//! Each residual is relative to the terms that form it, plus a *unit* where those vanish. A function's unit is 1,
//! or its steepest slope at any point seen if that is smaller, so that scaling it down hides nothing.

use std::iter::zip;

use super::Units;
use super::optimality::{CANCELLED_SHARE, drop_absent_sides, objective_rounding};
use crate::linalg::vector::max_norm;
use crate::model::Bounds;
use crate::run::{Duals, Point, Residuals};
use crate::sparse::Sparse;

/// The relative error that rounding leaves in a sum.
const ROUNDING: f64 = 10.0 * f64::EPSILON;

/// Below this error the residuals rank points better than their objectives do.
const CONVERGING: f64 = 1e-4;

/// The functions at a point, in the user's units. The linear rows come before the nonlinear ones.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub x: &'a [f64],
    pub objective: f64,
    pub rows: &'a [f64],
    pub gradient: &'a [f64],
    pub jacobian: &'a Sparse,
    /// The Hessian of the Lagrangian, if it is known.
    pub hessian: Option<&'a Sparse>,
    /// The relative step of the finite differences that gave first derivatives, if any did.
    pub difference_step: Option<f64>,
}

/// A point that was measured.
#[derive(Clone, Debug)]
pub struct Candidate {
    pub point: Point,
    pub objective: f64,
    pub residuals: Residuals,
}

impl Candidate {
    /// Nearly optimal points come first, then feasible ones by their objective, then the least infeasible.
    fn rank(&self, violation: f64) -> (u8, f64) {
        match self.residuals {
            residuals if residuals.worst() <= CONVERGING => (0, residuals.worst()),
            residuals if residuals.feasibility <= 0.01 * CONVERGING => (1, self.objective),
            _ => (2, violation),
        }
    }
}

/// Measures points, and keeps the best.
pub struct Judge<'a> {
    bounds: &'a Bounds,
    rows: &'a Bounds,
    linear_rows: usize,
    tolerance: f64,
    /// The steepest slope of the objective round the starting point.
    first_slope: f64,
    objective_slope: f64,
    row_slopes: Vec<f64>,
    /// `Σₖ|∂²L/∂xⱼ∂xₖ|·|xₖ|`: how far each stationarity residual moves with a relative change of `x`.
    sensitivity: Vec<f64>,
    /// The variables and the gradient of the last sample.
    previous: (Vec<f64>, Vec<f64>),
    best: Option<(Candidate, (u8, f64))>,
}

impl<'a> Judge<'a> {
    pub fn new(bounds: &'a Bounds, rows: &'a Bounds, linear_rows: usize, tolerance: f64) -> Self {
        Self {
            bounds,
            rows,
            linear_rows,
            tolerance,
            first_slope: 0.0,
            objective_slope: 0.0,
            row_slopes: vec![0.0; rows.len()],
            sensitivity: vec![0.0; bounds.len()],
            previous: Default::default(),
            best: None,
        }
    }

    /// Learns the sizes of the functions from their derivatives at or near the starting point.
    pub fn survey(&mut self, gradient: &[f64], jacobian: &Sparse) {
        self.note_slopes(gradient, jacobian);
        self.first_slope = self.objective_slope;
    }

    /// The steepest slope seen of the objective and of each row, along the variables that are not fixed.
    pub fn slopes(&self) -> (f64, &[f64]) {
        (self.objective_slope, &self.row_slopes)
    }

    pub fn accepts(&self, residuals: &Residuals) -> bool {
        residuals.worst() <= self.tolerance
    }

    pub fn into_best(self) -> Option<Candidate> {
        self.best.map(|(candidate, _)| candidate)
    }

    /// Lets the next point replace the best, which proved to be a saddle point or was measured too coarsely.
    pub fn discredit_best(&mut self) {
        self.best.iter_mut().for_each(|(_, rank)| *rank = (u8::MAX, 0.0));
    }

    /// What the gap is relative to. A constant in the objective does not count.
    pub fn gap_scale(&self, objective: f64, x: &[f64], gradient: &[f64]) -> f64 {
        Units::unit(self.objective_slope) + objective.abs().min(variation(x, gradient))
    }

    /// The errors of the sample with multipliers `z` for the bounds and `y` for the rows, and the point as it was
    /// judged: an absent bound gets no multiplier, and a variable on a bound the one that balances it.
    pub fn measure(&mut self, sample: Sample, mut z: Vec<f64>, mut y: Vec<f64>) -> Candidate {
        self.note_slopes(sample.gradient, sample.jacobian);
        self.note_sensitivity(sample);
        drop_absent_sides(&mut z, self.bounds);
        drop_absent_sides(&mut y, self.rows);

        let (mut feasibility, mut violation, mut gap, mut weighted_terms) = (0.0f64, 0.0, 0.0, 0.0);
        for (i, &value) in sample.rows.iter().enumerate() {
            let terms: f64 = sample.jacobian.row(i).map(|(j, slope)| (slope * sample.x[j]).abs()).sum();
            let excess = (value - self.rows.project(i, value)).abs();
            feasibility = feasibility
                .max(excess / (Units::unit(self.row_slopes[i]) + value.abs() + CANCELLED_SHARE * terms));
            violation += excess * excess;
            gap += (complementarity(self.rows, i, value, y[i]) - ROUNDING * terms * y[i].abs()).max(0.0);
            weighted_terms += y[i].abs() * (value.abs() + terms);
        }
        let stationarity = self.stationarity(sample, &mut z, &y, weighted_terms);
        for (j, &x) in sample.x.iter().enumerate() {
            feasibility = feasibility.max((x - self.bounds.project(j, x)).abs() / (1.0 + x.abs()));
            gap += complementarity(self.bounds, j, x, z[j]);
        }
        gap = gap.max(objective_rounding(variation(sample.x, sample.gradient)));
        gap /= self.gap_scale(sample.objective, sample.x, sample.gradient);

        let finite = [sample.x, sample.rows, &z, &y].into_iter().all(|values| max_norm(values).is_finite());
        let residuals = if finite {
            Residuals { feasibility, stationarity, gap, dimacs: None }
        } else {
            Residuals::UNKNOWN
        };
        let nonlinear = y.split_off(self.linear_rows);
        let duals = Duals { bounds: z, linear: y, nonlinear, matrix: Vec::new() };
        let point = Point { x: sample.x.to_vec(), duals };
        let candidate = Candidate { point, objective: sample.objective, residuals };
        let rank = candidate.rank(violation);
        if self.best.as_ref().is_none_or(|(_, best)| rank <= *best) {
            self.best = Some((candidate.clone(), rank));
        }
        candidate
    }

    /// The largest relative entry of `∇f − z − Jᵀy`, beyond what rounding explains.
    ///
    /// Multipliers that cancel each other do not count as terms. The unit shrinks for a large variable, so that
    /// moving it by its own size cannot change the objective by more than the tolerance.
    ///
    /// Far down an endless descent the terms outgrow any slope. So the share of the objective that such a move would
    /// gain counts too, squared, and with it what slopes that have grown a thousandfold can no longer resolve.
    fn stationarity(&self, sample: Sample, z: &mut [f64], y: &[f64], weighted_terms: f64) -> f64 {
        let (mut pull, mut magnitude) = (vec![0.0; z.len()], vec![0.0; z.len()]);
        for (i, j, slope) in sample.jacobian.entries() {
            pull[j] += slope * y[i];
            magnitude[j] += (slope * y[i]).abs();
        }
        let (unit, objective) = (Units::unit(self.objective_slope), sample.objective.abs());
        let difference_noise =
            sample.difference_step.map_or(0.0, |step| f64::EPSILON / step * (objective + weighted_terms));
        let resolution = f64::EPSILON / sample.difference_step.unwrap_or(1.0);
        let spare_gap = 0.01 * self.tolerance * unit / z.len() as f64;
        let mut worst = 0.0f64;
        for (j, z) in z.iter_mut().enumerate() {
            let (slope, size) = (sample.gradient[j], sample.x[j].abs().max(1.0));
            let balancing = slope - pull[j];
            let added_gap = complementarity(self.bounds, j, sample.x[j], balancing)
                - complementarity(self.bounds, j, sample.x[j], *z);
            let close = (sample.x[j] - side(self.bounds, j, balancing)).abs() <= self.tolerance * size;
            if self.bounds.is_equality(j) || (close && added_gap <= spare_gap) {
                *z = balancing;
                continue;
            }
            let rounding = ROUNDING * (magnitude[j] + self.sensitivity[j]);
            let noise = rounding.min(self.tolerance * self.first_slope)
                + difference_noise.min(self.tolerance * (unit + objective)) / size;
            let (residual, telling) = ((slope - pull[j] - *z).abs() - noise, (unit + objective) / size);
            let terms = unit.min(telling) + slope.abs() + (pull[j] + *z).abs();
            let unresolved = resolution * (slope.abs() - 1e3 * self.first_slope).max(0.0);
            let gain = ((residual.max(0.0) + unresolved) / telling).min(1.0);
            worst = worst.max(residual / terms).max(gain * gain);
        }
        worst
    }

    fn note_slopes(&mut self, gradient: &[f64], jacobian: &Sparse) {
        let bounds = self.bounds;
        let steeper = |steepest: f64, (j, slope): (usize, f64)| {
            if bounds.is_equality(j) { steepest } else { steepest.max(slope.abs()) }
        };
        self.objective_slope = gradient.iter().copied().enumerate().fold(self.objective_slope, steeper);
        for (i, steepest) in self.row_slopes.iter_mut().enumerate() {
            *steepest = jacobian.row(i).fold(*steepest, steeper);
        }
    }

    /// Without a Hessian, the change of the gradient over a short step bounds the sensitivity from below.
    fn note_sensitivity(&mut self, Sample { x, gradient, hessian, .. }: Sample) {
        if let Some(hessian) = hessian {
            for (j, sensitivity) in self.sensitivity.iter_mut().enumerate() {
                *sensitivity = hessian.row(j).map(|(k, curvature)| (curvature * x[k]).abs()).sum();
            }
            return;
        }
        let (old_x, old_gradient) = std::mem::replace(&mut self.previous, (x.to_vec(), gradient.to_vec()));
        let step = zip(old_x, x).map(|(old, new)| (new - old).abs() / new.abs().max(1.0)).fold(0.0, f64::max);
        // A shorter step could mistake a kink for curvature.
        if (1e-9..1e-3).contains(&step) {
            zip(&mut self.sensitivity, zip(old_gradient, gradient))
                .for_each(|(sensitivity, (old, new))| *sensitivity = (new - old).abs() / step);
        } else if step >= 1e-3 {
            self.sensitivity.fill(0.0);
        }
    }
}

/// To first order, how much the objective can change as each variable changes by its own size.
fn variation(x: &[f64], gradient: &[f64]) -> f64 {
    zip(x, gradient).map(|(x, slope)| (x * slope).abs()).sum()
}

/// The bound that a multiplier of this sign belongs to.
fn side(bounds: &Bounds, i: usize, multiplier: f64) -> f64 {
    if multiplier > 0.0 { bounds.lower[i] } else { bounds.upper[i] }
}

/// To first order, what moving `value` to its multiplier's bound does to the objective.
fn complementarity(bounds: &Bounds, i: usize, value: f64, multiplier: f64) -> f64 {
    if multiplier == 0.0 { 0.0 } else { (multiplier * (value - side(bounds, i, multiplier))).abs() }
}
