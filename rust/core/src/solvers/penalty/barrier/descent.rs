//! One local search: into the linear blocks, then into the bilinear ones, then down the objective.

use std::iter::zip;

use super::landscape::{Form, Landscape, SHIFT};
use super::path::{Path, Progress};
use super::start::Start;
use crate::Threads;
use crate::linalg::vector::max_norm;
use crate::linalg::{Breakdown, dense, symmetric};
use crate::run::{Iteration, Point};

/// `μ` falls by this factor from one centre to the next.
const MU_FACTOR: f64 = 0.2;
/// It falls by this one in a probe, and while the cover is held and the gap exceeds the objective.
const FALL_FACTOR: f64 = 0.1;
/// While the cover is held, `μ` waits for a pull that is strained beyond this to give way.
const HELD_STRAIN: f64 = 1.5;
/// After this many Newton steps `μ` falls although no centre was reached.
const STAGE_STEPS: usize = 300;
/// A probe gives up after this many in one stage ...
const PROBE_STEPS: usize = 40;
/// ... or once its gap is this share of the shift, which then cannot become negative.
const PROBE_GAP: f64 = 0.1;
/// The first `μ` of a given start is this share of the usual one, so that the barrier leaves it in its basin.
const WARM_SHARE: f64 = 0.05;
/// A phase ends after this many such stages in a row.
const MISSED_CENTRES: usize = 3;
/// The most stages for which the cover is held.
const FROZEN_STAGES: usize = 32;
/// The most stages of a feasibility phase. A shift that only tends to zero never shows a gap to stop at.
const FEASIBILITY_STAGES: usize = 20;
/// A feasibility phase has failed once its gap is this share of the shift.
const FEASIBILITY_GAP: f64 = 1e-3;
/// It goes on all the same while the point grows by this factor in a stage, since then the pull holds it back.
const GROWTH: f64 = 1.5;
/// The most stages of the last phase: enough to cross the range of numbers that a model can mean.
const STAGES: usize = 70;

/// What a call of [`Descent::step`] led to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Moving,
    /// The work for one `μ` is done. The next step lowers it.
    Stage,
    /// No more progress is possible.
    Ended,
}

/// A local search that its owner drives step by step, and may drop at any time.
pub struct Descent<'a> {
    landscape: &'a Landscape<'a>,
    start: Start,
    threads: Threads,
    /// An index into the landscape's phases.
    phase: usize,
    /// `None` before the first step, and if a phase could not begin.
    path: Option<Path<'a>>,
    last: Event,
    /// Stages of this phase, and how many of the latest ended off centre.
    stages: usize,
    missed: usize,
    /// Newton steps in earlier phases, and in this one before its latest stage.
    earlier_steps: usize,
    stage_began: usize,
    earlier_flops: f64,
    /// The largest variable when the latest stage began.
    reach: f64,
    /// The latest point outside a path.
    x: Vec<f64>,
}

impl<'a> Descent<'a> {
    pub fn new(landscape: &'a Landscape<'a>, start: Start, threads: Threads) -> Self {
        let mut descent = Self {
            landscape,
            x: start.x.clone(),
            start,
            threads,
            phase: 0,
            path: None,
            last: Event::Moving,
            stages: 0,
            missed: 0,
            earlier_steps: 0,
            stage_began: 0,
            earlier_flops: 0.0,
            reach: 0.0,
        };
        if descent.enter_phase().is_err() {
            descent.last = Event::Ended;
        }
        descent
    }

    /// A random start in the neighbourhood of the present point.
    pub fn neighbour(&self, rng: &mut fastrand::Rng) -> Start {
        self.landscape.start_near(self.x(), rng)
    }

    pub fn set_threads(&mut self, threads: Threads) {
        self.threads = threads;
        self.path.iter_mut().for_each(|path| path.set_threads(threads));
    }

    fn form(&self) -> &'a Form {
        &self.landscape.phases[self.phase]
    }

    fn x(&self) -> &[f64] {
        self.path.as_ref().map_or(&self.x, |path| &path.current.at.x)
    }

    fn mu(&self) -> f64 {
        self.path.as_ref().map_or(f64::INFINITY, |path| path.weights.mu)
    }

    /// Whether the point is strictly inside every inequality.
    pub fn is_feasible(&self) -> bool {
        self.phase == 2
    }

    /// Whether the bilinear blocks are being tried with the cover held.
    fn is_probing(&self) -> bool {
        self.phase == 1 && self.start.probes
    }

    /// Whether it is strictly inside the linear ones.
    pub fn meets_linear_part(&self) -> bool {
        self.phase > 0
    }

    /// The objective without its constant; before a feasible point is found, the shift.
    pub fn value(&self) -> f64 {
        self.form().objective(self.x())
    }

    /// How far above a local minimum [`Self::value`] lies at a centre. Infinite while the cover is held.
    pub fn gap(&self) -> f64 {
        self.path.as_ref().filter(|path| !path.frozen).map_or(f64::INFINITY, Path::gap)
    }

    pub fn has_ended(&self) -> bool {
        self.last == Event::Ended
    }

    pub fn is_between_stages(&self) -> bool {
        self.last == Event::Stage
    }

    /// Whether the latest stage reached its centre.
    pub fn is_centred(&self) -> bool {
        self.is_between_stages() && self.missed == 0
    }

    pub fn newton_steps(&self) -> usize {
        self.earlier_steps + self.path.as_ref().map_or(0, |path| path.newton_steps)
    }

    /// About how many operations the descent has taken.
    pub fn flops(&self) -> f64 {
        self.earlier_flops + self.path.as_ref().map_or(0.0, Path::flops)
    }

    /// The point in the problem's variables. Its multipliers are zero until it is feasible.
    pub fn point(&self) -> Point {
        let path = self.path.as_ref().filter(|path| self.is_feasible() && path.weights.mu.is_finite());
        let (mu, z) = path.map_or((0.0, &[][..]), |path| (path.weights.mu, &path.current.at.z));
        self.landscape.restore(self.x(), mu, z)
    }

    /// The line of the history, but for its objective and its number.
    pub fn record(&self) -> Iteration {
        let mu = if self.mu().is_finite() { self.mu() } else { 0.0 };
        Iteration {
            optimality: self.path.as_ref().map_or(0.0, |path| mu * path.current.decrement.sqrt()),
            feasibility: if self.is_feasible() { 0.0 } else { self.value().max(0.0) },
            complementarity: mu * self.form().degree(),
            penalty: mu,
            ..Iteration::default()
        }
    }

    /// Makes the next stage one more joint Newton step at the same `μ`.
    pub fn sharpen(&mut self) {
        if let (Some(path), Event::Stage) = (&mut self.path, self.last) {
            path.sharpen();
            (self.last, self.stage_began) = (Event::Moving, path.newton_steps);
        }
    }

    /// Does about one factorisation's worth of work.
    pub fn step(&mut self) -> Event {
        self.last = match self.last {
            Event::Moving => self.follow_path().unwrap_or(Event::Ended),
            Event::Stage => self.begin_stage(),
            Event::Ended => Event::Ended,
        };
        self.last
    }

    fn follow_path(&mut self) -> Result<Event, Breakdown> {
        let allowed = if self.is_probing() { PROBE_STEPS } else { STAGE_STEPS };
        let path = self.path.as_mut().ok_or(Breakdown)?;
        let progress = path.step();
        let overdue = path.newton_steps - self.stage_began > allowed;
        if self.phase < 2 && path.current.at.x[SHIFT] < 0.0 {
            self.x.copy_from_slice(&path.current.at.x);
            self.start.is_warm = false;
            self.phase += 1;
            return self.enter_phase().map(|()| Event::Moving);
        }
        match progress {
            Ok(Progress::Centred) => self.missed = 0,
            Ok(Progress::Moving) if !overdue => return Ok(Event::Moving),
            // While the cover is held, a lower `μ` is the best cure for rounding errors.
            Err(Breakdown) if path.frozen => {}
            _ => self.missed += 1,
        }
        Ok(Event::Stage)
    }

    /// Begins the first phase, from the present one on, whose blocks do not hold strictly.
    fn enter_phase(&mut self) -> Result<(), Breakdown> {
        (self.earlier_steps, self.earlier_flops) = (self.newton_steps(), self.flops());
        (self.path, self.x[SHIFT]) = (None, 0.0);
        while self.phase < 2 {
            let (lowest, size) = self.lowest_eigenvalue()?;
            if lowest <= 0.0 {
                self.x[SHIFT] = -2.0 * lowest + if size > 0.0 { 1e-3 * size } else { 1.0 };
                break;
            }
            self.phase += 1;
        }
        (self.stages, self.missed, self.stage_began) = (0, 0, 0);
        self.path = Some(Path::new(self.form(), &self.x, &self.start, self.threads)?);
        // The last phase first seeks the centre of the convex part, where the objective's scale can be read.
        if self.phase < 2 || self.start.is_warm {
            self.begin_stage();
        }
        Ok(())
    }

    /// The least eigenvalue of a block of this phase that has no Cholesky factor, and the largest entry of one.
    fn lowest_eigenvalue(&self) -> Result<(f64, f64), Breakdown> {
        let (mut lowest, mut size) = (f64::INFINITY, 0.0f64);
        for block in &self.form().blocks {
            let (order, mut values) = (block.order(), vec![0.0; block.order()]);
            let mut matrix = vec![0.0; order * order];
            block.inequality.evaluate(&self.x, &mut matrix);
            if symmetric::cholesky(&mut matrix.clone(), order, self.threads).is_err() {
                dense::eigen(symmetric::view(&matrix, order), &mut values, None, self.threads)?;
                (lowest, size) = (lowest.min(values[0]).min(0.0), size.max(max_norm(&matrix)));
            }
        }
        Ok((lowest, size))
    }

    /// Goes on to the next `μ`, unless the phase has no more to give.
    fn begin_stage(&mut self) -> Event {
        let reach = max_norm(&self.x()[SHIFT + 1..]);
        let is_growing = reach > GROWTH * std::mem::replace(&mut self.reach, reach);
        if self.is_probing() && self.has_probe_failed(is_growing) {
            self.start.probes = false;
            return self.enter_phase().map_or(Event::Ended, |()| Event::Moving);
        }
        if self.is_exhausted(is_growing) {
            return Event::Ended;
        }
        let (Some((mu, frozen)), Some(path)) = (self.next_stage(), &mut self.path) else {
            return Event::Ended;
        };
        if self.phase == 1 && self.stages == 1 {
            path.keep_margin(self.start.margin);
        }
        path.set_mu(mu);
        path.frozen = frozen;
        self.stages += 1;
        self.stage_began = path.newton_steps;
        Event::Moving
    }

    fn has_probe_failed(&self, is_growing: bool) -> bool {
        let is_bounded = |path: &Path| path.gap() < PROBE_GAP * self.value() && !is_growing;
        self.stages >= FEASIBILITY_STAGES || self.missed > 0 || self.path.as_ref().is_some_and(is_bounded)
    }

    fn is_exhausted(&self, is_growing: bool) -> bool {
        self.missed >= MISSED_CENTRES
            || match self.phase {
                0 => self.stages >= STAGES / 2,
                1 if self.gap() < FEASIBILITY_GAP * self.value() => self.stages >= STAGES / 2 || !is_growing,
                1 => self.stages >= FEASIBILITY_STAGES,
                _ => self.stages >= STAGES || self.reach > 1e30,
            }
    }

    /// The next `μ`, and whether the cover stays held.
    fn next_stage(&self) -> Option<(f64, bool)> {
        let (form, path) = (self.form(), self.path.as_ref()?);
        let mut gradient = vec![0.0; form.nvar()];
        form.gradient(self.x(), &mut gradient);
        let sway: f64 =
            zip(&gradient[form.first_cover..], &form.cover_units).map(|(g, unit)| g.abs() * unit).sum();
        let size = self.value().abs() + sway;
        let is_strained = path.frozen && path.strain() > HELD_STRAIN;
        let first_share = if self.start.is_warm { WARM_SHARE } else { 1.0 };
        let mu = match path.weights.mu {
            f64::INFINITY => {
                Some((path.current.reach() + sway) * first_share).filter(|mu| mu.is_normal()).unwrap_or(1.0)
            }
            mu if self.is_probing() => FALL_FACTOR * mu,
            mu if is_strained => mu,
            mu if path.frozen && mu * form.degree() > size => FALL_FACTOR * mu,
            mu => MU_FACTOR * mu,
        };
        if !path.frozen || self.phase < 2 || (self.start.is_warm && sway > 0.0) {
            return Some((mu, self.is_probing()));
        }
        let wanted_gap = self.start.release * size;
        if (!is_strained && path.gap() <= wanted_gap) || size == 0.0 || self.stages >= FROZEN_STAGES {
            // Waiting for the pull may have left `μ` far too low, and the cover would creep.
            return Some((mu.max(MU_FACTOR * wanted_gap / form.degree()), false));
        }
        Some((mu, true))
    }
}
