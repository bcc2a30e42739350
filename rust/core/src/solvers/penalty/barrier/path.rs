//! Minimising the barrier function for one `μ`, a Newton step at a time.

use super::block::Part;
use super::landscape::Form;
use super::newton::{Newton, Weights};
use super::region::{Move, Region};
use super::start::Start;
use crate::Threads;
use crate::linalg::Breakdown;
use crate::linalg::vector::axpy;

/// The convex variables count as centred below this squared Newton decrement.
const CENTRED_DECREMENT: f64 = 0.5;
/// The multipliers count as centred below this `‖I − ZS‖²`.
const CENTRED_IMBALANCE: f64 = 1.0;
/// The cover counts as centred where its model promises less than this.
const CENTRED_GAIN: f64 = 0.1;
/// Newton steps that may be spent on centring the convex variables at a trial point.
const CORRECTORS: usize = 6;
/// The trust region grows only after a trial that took at most this many.
const EASY_CORRECTORS: usize = 4;
/// A corrector shorter than this will not reach a feasible point soon.
const SHORTEST_CORRECTOR: f64 = 0.1;
/// Changes of the barrier function below this may be rounding error.
const NOISE: f64 = 0.01;
/// The first radius, and the least one after `μ` has fallen.
const RADIUS: f64 = 2.0;
/// The range of the pull on the convex variables while a feasible point is sought.
const FEASIBILITY_RANGE: f64 = 10.0;
/// The range for each of them that enters only diagonals, such as a bound that is to be minimised.
const DIAGONAL_RANGE: f64 = 1e8;
/// The pull gives way faster above this multiple of the stretch that the cones can cause.
const SLACK_STRAIN: f64 = 2.0;
/// The pull on each variable of the cover. The barrier rewards large values, which cost accuracy.
const COVER_PULL: f64 = 6.0;
/// The same while a feasible point is sought.
const FEASIBILITY_PULL: f64 = 2.0;

/// What a call of [`Path::step`] found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    Moving,
    Centred,
}

/// What the next call of [`Path::step`] does.
enum Task {
    /// Factors at the current point. With `leap`, a joint step follows even if the point is off centre.
    Factor {
        leap: bool,
    },
    Choose,
    /// Tries a step in the region. A leap is tried once.
    Propose {
        region: Region,
        leap: bool,
    },
    Correct {
        region: Region,
        leap: bool,
        step: Move,
        spent: usize,
    },
}

/// A strictly feasible point on its way to the minimum of the barrier function.
pub struct Path<'a> {
    form: &'a Form,
    pub weights: Weights,
    pub current: Newton<'a>,
    trial: Newton<'a>,
    task: Task,
    radius: f64,
    cover_range: f64,
    strength: f64,
    convex_range: f64,
    /// Whether the cover is held fixed.
    pub frozen: bool,
    pub newton_steps: usize,
}

impl<'a> Path<'a> {
    /// A path from the strictly feasible `x`, with the cover fixed and the objective left out.
    pub fn new(form: &'a Form, x: &[f64], start: &Start, threads: Threads) -> Result<Self, Breakdown> {
        let mut current = Newton::new(form, threads);
        current.at.x.copy_from_slice(x);
        if !current.cover_moved() {
            return Err(Breakdown);
        }
        current.reset_multipliers()?;
        let mut path = Self {
            form,
            weights: Weights { mu: f64::INFINITY, anchor: start.x.clone(), pull: vec![0.0; x.len()] },
            current,
            trial: Newton::new(form, threads),
            task: Task::Choose,
            radius: RADIUS,
            cover_range: start.cover_range,
            convex_range: if form.seeks_feasibility { FEASIBILITY_RANGE } else { start.convex_range },
            strength: start.strength * if form.seeks_feasibility { FEASIBILITY_PULL } else { COVER_PULL },
            frozen: true,
            newton_steps: 1,
        };
        path.relax_pull();
        path.current.factor(&path.weights)?;
        Ok(path)
    }

    pub fn flops(&self) -> f64 {
        self.current.flops + self.trial.flops
    }

    pub fn set_threads(&mut self, threads: Threads) {
        (self.current.threads, self.trial.threads) = (threads, threads);
    }

    /// How far above a local minimum the cones and the pull hold the objective of a centre.
    pub fn gap(&self) -> f64 {
        self.weights.mu * (self.form.degree() + self.weights.stretch(&self.current.at.x))
    }

    /// Aims at the centre for `mu`. From a centre, the first step is along the tangent of the path.
    pub fn set_mu(&mut self, mu: f64) {
        let leap = self.weights.mu.is_finite() && is_centred(&self.current);
        if leap {
            self.current.at.z.iter_mut().for_each(|z| *z *= self.weights.mu / mu);
        } else if self.current.reset_multipliers().is_err() {
            self.current.decrement = f64::INFINITY;
        }
        self.weights.mu = mu;
        self.relax_pull();
        self.radius = self.radius.max(RADIUS);
        self.task = Task::Factor { leap: leap && !self.frozen };
    }

    /// Without a pull the barrier would have no minimum along a direction in which the cones recede. Its
    /// weights are those of `log(range² + ‖x − anchor‖²)`, so it costs `O(μ)` however large the solution is.
    fn relax_pull(&mut self) {
        let strain = self.strain().clamp(1.0, 1e4);
        let (form, Weights { anchor, pull, .. }) = (self.form, &mut self.weights);
        let distance = |i: usize| (self.current.at.x[i] - anchor[i]).powi(2);
        let size =
            strain * (0..form.first_cover).filter(|&i| !form.on_diagonal[i]).map(distance).sum::<f64>();
        for (i, &apart) in form.on_diagonal.iter().enumerate() {
            let (range, size) = if apart { (DIAGONAL_RANGE, distance(i)) } else { (self.convex_range, size) };
            pull[i] = form.degree() / (range * range + size);
        }
        for (i, unit) in (form.first_cover..).zip(&form.cover_units) {
            pull[i] = self.strength / ((self.cover_range * unit).powi(2) + distance(i));
        }
    }

    /// Above 1, the pull on the convex variables is holding back the objective, and not just the barrier.
    pub fn strain(&self) -> f64 {
        let (form, Weights { anchor, pull, .. }) = (self.form, &self.weights);
        let together = (0..form.first_cover).filter(|&i| !form.on_diagonal[i]);
        let stretch: f64 = together.map(|i| pull[i] * (self.current.at.x[i] - anchor[i]).powi(2)).sum();
        stretch / (SLACK_STRAIN * form.degree())
    }

    /// From here on, keeps each linear matrix block above `share` of its present value.
    ///
    /// Shrinking a homogeneous block towards a singular matrix lowers the shift without bringing a feasible
    /// point nearer. With a margin, the shift falls only as the worst violation does.
    pub fn keep_margin(&mut self, share: f64) {
        for (block, (order, range)) in std::iter::zip(&self.form.blocks, self.form.cones()) {
            if order > 1 && block.inequality.bilinear.is_empty() {
                axpy(share, &self.current.at.s[range.clone()], &mut self.current.margin[range]);
            }
        }
        self.trial.margin.clone_from(&self.current.margin);
        self.current.cover_moved();
    }

    /// Makes the next steps joint Newton steps, which sharpen the multipliers of a centre.
    pub fn sharpen(&mut self) {
        self.task = Task::Factor { leap: true };
    }

    /// Does about one factorisation's worth of work. After an error the current point is still feasible.
    pub fn step(&mut self) -> Result<Progress, Breakdown> {
        match std::mem::replace(&mut self.task, Task::Choose) {
            Task::Factor { leap } => {
                self.newton_steps += 1;
                self.current.factor(&self.weights)?;
                if leap {
                    self.task = Task::Propose { region: self.current.reduce(&self.weights)?, leap };
                }
            }
            Task::Choose if !is_centred(&self.current) => self.centre()?,
            Task::Choose if self.frozen => return Ok(Progress::Centred),
            Task::Choose => {
                let region = self.current.reduce(&self.weights)?;
                if region.best_move(self.radius.max(RADIUS)).gain < CENTRED_GAIN {
                    return Ok(Progress::Centred);
                }
                self.task = Task::Propose { region, leap: false };
            }
            Task::Propose { region, leap } => {
                let step = region.best_move(self.radius);
                region.write(&step, &mut self.current.step.x[self.form.first_cover..]);
                self.current.direction(&[Part::Convex, Part::Cover]);
                self.trial.follow(&mut self.current);
                self.task = Task::Correct { region, leap, step, spent: 0 };
            }
            Task::Correct { region, leap, step, spent } => match self.correct(&step, leap, spent) {
                None => self.task = Task::Correct { region, leap, step, spent: spent + 1 },
                Some(quality) if quality > 0.0 => {
                    std::mem::swap(&mut self.current, &mut self.trial);
                    if quality < 0.25 && !leap {
                        self.radius = 0.5 * step.length;
                    } else if quality > 0.6 && (!leap || spent <= 1) && spent <= EASY_CORRECTORS {
                        self.radius = self.radius.max(2.0 * step.length);
                    }
                }
                Some(_) if leap => self.radius = (0.5 * self.radius).min(step.length).max(RADIUS),
                Some(_) if step.length > 1e-3 => {
                    self.radius = 0.3 * step.length;
                    self.task = Task::Propose { region, leap };
                }
                Some(_) => return Err(Breakdown),
            },
        }
        Ok(Progress::Moving)
    }

    /// A damped Newton step in the convex variables that lowers the barrier function.
    fn centre(&mut self) -> Result<(), Breakdown> {
        let (newton, before) = (&mut self.current, self.trial.at.x.as_mut_slice());
        let value = newton.value(&self.weights);
        before.copy_from_slice(&newton.at.x);
        let [mut primal, mut dual] = newton.centring_step();
        loop {
            newton.advance(primal, dual);
            if newton.value(&self.weights) <= value - 0.01 * primal * newton.decrement + NOISE * primal {
                break;
            }
            newton.at.x.copy_from_slice(before);
            (primal, dual) = (0.5 * primal, 0.0);
            if primal < 1e-10 {
                newton.cover_moved();
                return Err(Breakdown);
            }
        }
        self.task = Task::Factor { leap: false };
        Ok(())
    }

    /// One Newton step towards the centre at the trial cover. Once that is decided, the share of the
    /// promised decrease that the trial gives, which is zero if it is to be rejected.
    fn correct(&mut self, step: &Move, leap: bool, spent: usize) -> Option<f64> {
        self.newton_steps += 1;
        if self.trial.factor(&self.weights).is_err() {
            return Some(0.0);
        }
        let decrease = self.current.value(&self.weights) - self.trial.value(&self.weights);
        let (before, after) = (0.5 * self.current.decrement, 0.5 * self.trial.decrement);
        let quality = (decrease + after.min(1.0) + NOISE) / (step.gain + before + NOISE);
        let (lower, last) = (decrease > -NOISE, spent >= CORRECTORS);
        if lower && (leap || last || is_centred(&self.trial)) {
            return Some(quality.max(f64::EPSILON));
        }
        if last || (after < 1.0 && decrease.is_finite() && decrease + 3.0 * after < 0.0) {
            return Some(0.0);
        }
        let [primal, dual] = self.trial.centring_step();
        self.trial.advance(primal, dual);
        (primal < SHORTEST_CORRECTOR).then_some(0.0)
    }
}

fn is_centred(newton: &Newton) -> bool {
    newton.decrement < CENTRED_DECREMENT && newton.imbalance < CENTRED_IMBALANCE
}
