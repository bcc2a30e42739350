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
/// The default number of starts, where the budget allows them.
const STARTS: f64 = 24.0;
/// This share of the starts lies near the best point so far.
const NEAR_SHARE: f64 = 0.3;
/// The floating-point operations after which no default start begins.
const BUDGET: f64 = 4e10;
/// Starts and budget grow by this factor while no feasible point is known.
const PERSISTENCE: f64 = 4.0;
/// The operations of one descent in one round.
const ROUND: f64 = 2e8;
/// Descents side by side take no more memory than this, in bytes.
const MEMORY: f64 = 5e8;

/// Whether `descent` has gone far enough to be ranked. `least_gap` serves where the objective is near zero.
pub(super) fn is_explored(descent: &Descent, least_gap: f64) -> bool {
    let close = || descent.gap() <= EXPLORED * descent.value().abs() + least_gap;
    descent.has_ended() || (descent.is_feasible() && descent.is_between_stages() && close())
}

fn is_better(descent: &Descent, than: &Descent) -> bool {
    let rank = |descent: &Descent| (!descent.is_feasible(), !descent.meets_linear_part(), descent.value());
    rank(descent) < rank(than)
}

struct Lane<'a> {
    number: usize,
    descent: Descent<'a>,
    counted_steps: usize,
    done: bool,
}

impl Lane<'_> {
    fn advance(&mut self, least_gap: f64, record: f64) {
        let descent = &mut self.descent;
        let end = descent.flops() + ROUND;
        while !self.done && descent.flops() < end {
            self.done = descent.step() != Event::Moving
                && (is_explored(descent, least_gap)
                    || (descent.is_feasible() && descent.value() - HOPELESS * descent.gap() > record));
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
    let mut work = search.best.flops();
    loop {
        let feasible = search.best.is_feasible();
        if feasible && !search.has_objective {
            return Ok(None);
        }
        let patience = if feasible { 1.0 } else { PERSISTENCE };
        let is_wanted = |begun: usize| match options.starts {
            Some(starts) => begun < starts,
            None if (feasible && has_start) || !search.best.meets_linear_part() => false,
            None => (begun as f64) < patience * STARTS && (work < patience * BUDGET || begun < 2),
        };
        while lanes.len() < width && is_wanted(begun) {
            begun += 1;
            let is_near = rng.f64() < NEAR_SHARE;
            let start =
                if is_near { search.best.neighbour(&mut rng) } else { landscape.random_start(&mut rng) };
            let descent = Descent::new(landscape, start, own_threads);
            lanes.push(Lane { number: begun, descent, counted_steps: 0, done: false });
        }
        if lanes.is_empty() {
            return Ok(None);
        }

        let (least_gap, record) =
            (search.ranking_gap(), if feasible { search.best.value() } else { f64::INFINITY });
        threads.for_each(&mut lanes, |_, lane| lane.advance(least_gap, record));
        for lane in &mut lanes {
            let steps = lane.descent.newton_steps();
            search.run.counts.newton_steps += steps - std::mem::replace(&mut lane.counted_steps, steps);
        }
        let mut limit = search.run.poll()?;
        let out_of_time = limit.is_some();
        for lane in lanes.extract_if(.., |lane| lane.done || out_of_time) {
            work += lane.descent.flops();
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
