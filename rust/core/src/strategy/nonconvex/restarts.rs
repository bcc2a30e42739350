//! Descents from random starts, side by side on the threads.
//!
//! They advance in rounds of counted work and learn of each other only between rounds, so the result does not
//! depend on the clock, and the calling thread sees an interrupt after every round.

use fastrand::Rng;

use super::bilinear::Search;
use crate::run::Status;
use crate::solvers::penalty::barrier::{Descent, Event, Landscape};
use crate::{Result, Threads};

/// Descents are ranked at this relative gap, and only the best goes further.
const EXPLORED: f64 = 1e-3;
/// A descent is dropped once it lies this many gaps above the best.
const HOPELESS: f64 = 2.0;
/// One that is still infeasible, when another is not, once its shift is this many gaps above zero.
const STUCK: f64 = 10.0;
/// The default number of starts, where the budget allows them.
const STARTS: f64 = 24.0;
/// Fewer do once this many independent ones have reached the best minimum. In trials on
/// output-feedback plants, stopping at four sometimes missed a lower minimum, and at five never did.
const WITNESSES: usize = 8;
/// This share of the starts lies near the best point so far.
const NEAR_SHARE: f64 = 0.3;
/// The floating-point operations after which no default start begins.
const BUDGET: f64 = 4e10;
/// Starts and budget grow by this factor while no feasible point is known.
const PERSISTENCE: f64 = 4.0;
/// The operations of one descent in one round: a small part of a descent, so that the threads get equal work.
const ROUND: f64 = 1e7;
/// Descents side by side take no more memory than this, in bytes.
const MEMORY: f64 = 5e8;

/// Whether `descent` has gone far enough to be ranked. `least_gap` serves where the objective is near zero.
pub(super) fn is_explored(descent: &Descent, least_gap: f64) -> bool {
    let close = || descent.gap() <= EXPLORED * descent.value().abs() + least_gap;
    descent.has_ended() || (descent.is_feasible() && descent.is_between_stages() && close())
}

/// Whether `descent` is unlikely to pass `record`, the best feasible objective, if there is one.
fn is_hopeless(descent: &Descent, record: Option<f64>) -> bool {
    let (level, gaps) =
        if descent.is_feasible() { (record, HOPELESS) } else { (record.and(Some(0.0)), STUCK) };
    descent.meets_linear_part() && level.is_some_and(|level| descent.value() - gaps * descent.gap() > level)
}

fn is_better(descent: &Descent, than: &Descent) -> bool {
    let rank = |descent: &Descent| (!descent.is_feasible(), !descent.meets_linear_part(), descent.value());
    rank(descent) < rank(than)
}

/// Whether enough of the `reached` objectives are the `best` one, as far as descents are ranked.
fn is_confirmed(best: f64, reached: &[f64], least_gap: f64) -> bool {
    let level = best + 2.0 * EXPLORED * best.abs() + least_gap;
    reached.iter().filter(|&&value| value <= level).count() >= WITNESSES
}

struct Lane<'a> {
    number: usize,
    /// Whether it began near the best point, so that finding that again says nothing.
    is_near: bool,
    descent: Descent<'a>,
    counted_steps: usize,
    done: bool,
}

impl Lane<'_> {
    fn advance(&mut self, least_gap: f64, record: Option<f64>) {
        let descent = &mut self.descent;
        let end = descent.flops() + ROUND;
        while !self.done && descent.flops() < end {
            self.done = descent.step() != Event::Moving
                && (is_explored(descent, least_gap) || is_hopeless(descent, record));
        }
    }
}

/// Replaces the search's descent by the best of the restarts, and says which limit, if any, ended them.
///
/// By default a start that the user gave is left only if it led to no feasible point.
pub(super) fn improve<'a>(
    search: &mut Search<'a, '_, '_>,
    landscape: &'a Landscape,
    has_start: bool,
) -> Result<Option<Status>> {
    let (options, threads) = (search.run.options, search.run.threads);
    let width = if threads == Threads::ONE { 1 } else { 2 * threads.count() };
    let width = width.min((MEMORY / landscape.bytes()) as usize).max(1);
    let own_threads = if width == 1 { threads } else { Threads::ONE };
    let (mut rng, mut lanes, mut begun) = (Rng::with_seed(options.seed as u64), Vec::new(), 1);
    let (mut work, least_gap) = (search.best.flops(), search.ranking_gap());
    let mut reached = Vec::from_iter(search.best.is_feasible().then(|| search.best.value()));
    loop {
        let feasible = search.best.is_feasible();
        if feasible && !search.has_objective {
            return Ok(None);
        }
        let patience = if feasible { 1.0 } else { PERSISTENCE };
        let is_wanted = |begun: usize| match options.starts {
            Some(starts) => begun < starts,
            None if (feasible && has_start) || !search.best.meets_linear_part() => false,
            None if is_confirmed(search.best.value(), &reached, least_gap) => false,
            None => (begun as f64) < patience * STARTS && (work < patience * BUDGET || begun < 2),
        };
        while lanes.len() < width && is_wanted(begun) {
            begun += 1;
            let is_near = rng.f64() < NEAR_SHARE;
            let start =
                if is_near { search.best.neighbour(&mut rng) } else { landscape.random_start(&mut rng) };
            let descent = Descent::new(landscape, start, own_threads);
            lanes.push(Lane { number: begun, is_near, descent, counted_steps: 0, done: false });
        }
        if lanes.is_empty() {
            return Ok(None);
        }

        let record = feasible.then(|| search.best.value());
        threads.for_each(&mut lanes, |_, lane| lane.advance(least_gap, record));
        for lane in &mut lanes {
            let steps = lane.descent.newton_steps();
            search.run.counts.newton_steps += steps - std::mem::replace(&mut lane.counted_steps, steps);
        }
        let mut limit = search.run.poll()?;
        let out_of_time = limit.is_some();
        for lane in lanes.extract_if(.., |lane| lane.done || out_of_time) {
            work += lane.descent.flops();
            reached.extend((lane.descent.is_feasible() && !lane.is_near).then(|| lane.descent.value()));
            if limit.is_none_or(|_| out_of_time) && is_better(&lane.descent, &search.best) {
                search.run.log(|| format!("start {} is the best so far", lane.number));
                search.best = lane.descent;
                limit = search.report()?;
            }
        }
        if limit.is_some() {
            return Ok(limit);
        }
    }
}
