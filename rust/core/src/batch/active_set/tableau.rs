//! The dual active-set method of Goldfarb and Idnani, Math. Program. 27 (1983), 1–33, as principal pivots.
//!
//! It finds `λ` such that `w = w₀ + Mλ` lies within its bounds, with `λᵢ > 0` only at a lower bound and
//! `λᵢ < 0` only at an upper one. `M` is semidefinite with a unit diagonal.
//!
//! Sweeping `M` on the active set gives a symmetric tableau `S`. Raising an inactive `λₚ` by `t` then moves
//! the vector of inactive `wᵢ` and active `−λᵢ` by `t·S[:, p]`. A sweep that adds (`σ = 1`) or drops
//! (`σ = −1`) constraint `p` is
//!
//! ```text
//! S ← S − g·gᵀ/Sₚₚ − 2σ·eₚeₚᵀ,    g = S[:, p] − σ·eₚ,
//! ```
//!
//! so `S` is never formed: any column is that of `M` less a combination of the `g` so far. There is no
//! triangular solve, and the lanes of a vector run along the constraints of a single problem.

use std::iter::zip;

use bytemuck::{cast_slice, cast_slice_mut};

use crate::linalg::lanes::{Lanes, WIDTH, largest, vectorised};
use crate::linalg::vector::larger;

/// Below this pivot, a constraint counts as a combination of the active ones.
const DEPENDENT: f64 = 1e-11;
/// A violation below this share of the largest `w₀` is rounding.
const ROUNDING: f64 = 1e-12;
/// The low bits of a violation carry its constraint's number, so that one maximum finds both.
const NUMBER_BITS: u64 = (1 << 12) - 1;
/// With this many, `M` takes 64 MB.
pub const MOST_CONSTRAINTS: usize = 2896;
const FREE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);
/// The least pivot of a constraint in a [`Corner`], whose rounding every member inherits.
const INDEPENDENT: f64 = 1e-4;

/// A second place to start from, at which many constraints are active. Where most variables end on a bound,
/// releasing the few others takes far fewer pivots than adding all those.
pub struct Corner {
    /// The number and the side of each active constraint.
    active: Vec<(usize, f64)>,
    /// `M − Σ g·gᵀ/pivot` over their sweeps, which takes the place of `M`.
    m: Vec<Lanes>,
}

impl Corner {
    /// Activates as many of the `candidates` as are independent.
    pub fn new(m: &[Lanes], constraints: usize, candidates: Vec<(usize, f64)>) -> Option<Self> {
        let mut tableau = Tableau::new(constraints, candidates.len() + 1);
        let (mut active, mut swept) = (Vec::new(), Vec::with_capacity(m.len()));
        vectorised!({
            for (p, side) in candidates {
                tableau.form_column(m, p, 0)?;
                let pivot = flat(tableau.pending())[p];
                if pivot > INDEPENDENT {
                    tableau.sweep(p, pivot, 1.0);
                    active.push((p, side));
                }
            }
            for p in 0..constraints {
                tableau.form_column(m, p, 0)?;
                swept.extend_from_slice(tableau.pending());
            }
            Some(Self { active, m: swept })
        })
    }
}

pub struct Tableau {
    /// `wᵢ` for an inactive constraint and `−λᵢ` for an active one.
    values: Vec<Lanes>,
    /// The bounds, which are infinite while a constraint is active.
    lower: Vec<Lanes>,
    upper: Vec<Lanes>,
    numbers: Vec<Lanes>,
    active: Vec<Active>,
    /// The vectors `g`, with room for two more columns.
    sweeps: Vec<Lanes>,
    inverse_pivots: Vec<f64>,
    weights: Vec<f64>,
    most_pivots: usize,
}

#[derive(Clone, Copy)]
struct Active {
    number: usize,
    /// 1 at the lower bound and −1 at the upper.
    side: f64,
    bounds: (f64, f64),
}

impl Active {
    #[inline(always)]
    fn bound(&self) -> f64 {
        if self.side > 0.0 { self.bounds.0 } else { self.bounds.1 }
    }
}

#[inline(always)]
fn marked(value: f64, number: u64) -> f64 {
    f64::from_bits((value.to_bits() & !NUMBER_BITS) | number)
}

#[inline(always)]
fn add_multiple(values: &mut [Lanes], column: &[Lanes], weight: f64) {
    for (value, &entry) in zip(values, column) {
        *value += entry * weight;
    }
}

#[inline(always)]
fn flat(values: &mut [Lanes]) -> &mut [f64] {
    cast_slice_mut(values)
}

impl Tableau {
    pub fn new(constraints: usize, most_pivots: usize) -> Self {
        let len = constraints.div_ceil(WIDTH);
        Self {
            values: Lanes::zeros(len),
            lower: vec![f64::NEG_INFINITY.into(); len],
            upper: vec![f64::INFINITY.into(); len],
            numbers: (0..len).map(|i| Lanes::each(|k| f64::from_bits((i * WIDTH + k) as u64))).collect(),
            active: Vec::with_capacity(constraints),
            sweeps: Vec::with_capacity(len * (most_pivots + 2)),
            inverse_pivots: Vec::with_capacity(most_pivots),
            weights: vec![0.0; most_pivots.max(constraints)],
            most_pivots,
        }
    }

    /// Takes the problem in one lane of `[w₀, lower, upper]`.
    pub fn load(&mut self, problems: &[[Lanes; 3]], lane: usize) {
        let own = zip(flat(&mut self.values), zip(flat(&mut self.lower), flat(&mut self.upper)));
        for ((value, (lower, upper)), given) in zip(own, problems) {
            (*value, *lower, *upper) = (given[0][lane], given[1][lane], given[2][lane]);
        }
        flat(&mut self.values)[problems.len()..].fill(0.0);
        self.active.clear();
        self.inverse_pivots.clear();
    }

    /// The active constraints with their `λ`.
    pub fn multipliers(&self) -> impl Iterator<Item = (usize, f64)> {
        let values: &[f64] = cast_slice(&self.values);
        self.active.iter().map(|a| (a.number, a.side * larger(0.0, -a.side * values[a.number])))
    }

    /// The number of pivots to a solution. `None` if there seems to be none, if the pivots allowed run out,
    /// or if `interrupted` says so.
    pub fn solve(
        &mut self,
        m: &[Lanes],
        corner: Option<&Corner>,
        interrupted: &dyn Fn() -> bool,
    ) -> Option<usize> {
        vectorised!({
            let rounding = ROUNDING * largest(&self.values).0.into_iter().fold(f64::MIN_POSITIVE, larger);
            let corner = corner.filter(|corner| self.is_near(corner));
            let m = corner.map_or(m, |corner| &corner.m);
            if let Some(corner) = corner {
                self.move_to(corner);
                while let Some(place) = self.most_wrongly_signed() {
                    self.release(m, place)?;
                }
            }
            while let Some(p) = self.most_violated(rounding) {
                self.activate(m, p)?;
                if self.inverse_pivots.len().is_multiple_of(64) && interrupted() {
                    return None;
                }
            }
            Some(self.inverse_pivots.len())
        })
    }

    /// Whether the corner's bounds exist, and `w₀` violates so many that most are likely to end active.
    #[inline(always)]
    fn is_near(&self, corner: &Corner) -> bool {
        let (values, mut violated, mut finite): (&[f64], _, _) = (cast_slice(&self.values), 0, true);
        for &(p, side) in &corner.active {
            let bound = self.constraint(p, side).bound();
            violated += usize::from(side * (bound - values[p]) > 0.0);
            finite &= bound.is_finite();
        }
        finite && 5 * violated > 2 * corner.active.len()
    }

    /// Puts the corner's constraints on their bounds, whatever signs their multipliers take.
    #[inline(always)]
    fn move_to(&mut self, corner: &Corner) {
        for &(p, side) in &corner.active {
            let active = self.constraint(p, side);
            let distance = active.bound() - flat(&mut self.values)[p];
            self.place(p, -2.0 * distance, FREE);
            self.weights[self.active.len()] = distance;
            self.active.push(active);
        }
        let len = self.values.len();
        for (&(p, _), &distance) in zip(&corner.active, &self.weights) {
            add_multiple(&mut self.values, &corner.m[p * len..], distance);
        }
    }

    /// The active constraint with the highest positive score, and its place.
    #[inline(always)]
    fn highest(&self, score: impl Fn(&Active) -> f64) -> Option<(usize, &Active)> {
        let mut best = 0.0;
        for (place, active) in self.active.iter().enumerate() {
            best = larger(best, marked(score(active), place as u64));
        }
        let place = (best.to_bits() & NUMBER_BITS) as usize;
        (best >= f64::MIN_POSITIVE).then(|| (place, &self.active[place]))
    }

    #[inline(always)]
    fn most_wrongly_signed(&self) -> Option<usize> {
        let values: &[f64] = cast_slice(&self.values);
        self.highest(|active| active.side * values[active.number]).map(|(place, _)| place)
    }

    /// Lets an active constraint go from its bound until its multiplier is zero, and drops it.
    #[inline(always)]
    fn release(&mut self, m: &[Lanes], place: usize) -> Option<()> {
        let active = self.active.swap_remove(place);
        let (q, at) = (active.number, self.inverse_pivots.len() * self.values.len());
        self.form_column(m, q, 0)?;
        let pivot = flat(self.pending())[q] - 2.0;
        let step = -flat(&mut self.values)[q] / pivot;
        add_multiple(&mut self.values, &self.sweeps[at..], step);
        self.place(q, active.bound() + step, active.bounds);
        self.sweep(q, pivot, -1.0);
        Some(())
    }

    #[inline(always)]
    fn constraint(&self, number: usize, side: f64) -> Active {
        let (lower, upper): (&[f64], &[f64]) = (cast_slice(&self.lower), cast_slice(&self.upper));
        Active { number, side, bounds: (lower[number], upper[number]) }
    }

    /// The first column behind the sweeps.
    #[inline(always)]
    fn pending(&mut self) -> &mut [Lanes] {
        let len = self.values.len();
        &mut self.sweeps[self.inverse_pivots.len() * len..][..len]
    }

    #[inline(always)]
    fn most_violated(&self, rounding: f64) -> Option<usize> {
        let mut worst = Lanes::ZERO;
        for ((&value, number), (&lower, &upper)) in
            zip(zip(&self.values, &self.numbers), zip(&self.lower, &self.upper))
        {
            let excess = (lower - value).max(value - upper).max(-1.0);
            worst = worst.max(Lanes::each(|k| marked(excess[k], number[k].to_bits())));
        }
        let half = |k: usize| larger(worst[k], worst[k + 4]);
        let worst = larger(larger(half(0), half(2)), larger(half(1), half(3)));
        (worst > rounding).then_some((worst.to_bits() & NUMBER_BITS) as usize)
    }

    /// Raises `|λₚ|` until constraint `p` holds, and drops each constraint whose multiplier reaches zero.
    #[inline(always)]
    fn activate(&mut self, m: &[Lanes], p: usize) -> Option<()> {
        let len = self.values.len();
        let bounds = (flat(&mut self.lower)[p], flat(&mut self.upper)[p]);
        let (side, target) =
            if flat(&mut self.values)[p] < bounds.0 { (1.0, bounds.0) } else { (-1.0, bounds.1) };
        let mut multiplier = 0.0;
        self.form_column(m, p, 0)?;
        loop {
            let at = self.inverse_pivots.len() * len;
            let pivot = flat(self.pending())[p];
            let distance = side * (target - flat(&mut self.values)[p]);
            let full = if pivot > DEPENDENT { distance / pivot } else { f64::INFINITY };
            let (step, blocking) = self.ratio_test(cast_slice(&self.sweeps[at..]), side, full);
            if !step.is_finite() {
                return None;
            }
            add_multiple(&mut self.values, &self.sweeps[at..], side * step);
            multiplier += side * step;
            match blocking {
                Some(place) => self.deactivate(m, place, p)?,
                None => break self.sweep(p, pivot, 1.0),
            }
        }
        self.place(p, -multiplier, FREE);
        self.active.push(Active { number: p, side, bounds });
        Some(())
    }

    /// The longest step up to `step` that turns no multiplier's sign, and the place of the one that limits it.
    #[inline(always)]
    fn ratio_test(&self, column: &[f64], side: f64, step: f64) -> (f64, Option<usize>) {
        let values: &[f64] = cast_slice(&self.values);
        let room = |active: &Active| larger(1e-200, -active.side * values[active.number]);
        let rate = |active: &Active| active.side * side * column[active.number];
        match self.highest(|active| (rate(active) - DEPENDENT) / room(active)) {
            Some((place, active)) if room(active) < step * rate(active) => {
                (room(active) / rate(active), Some(place))
            }
            _ => (step, None),
        }
    }

    /// Drops an active constraint, and brings the pending column of constraint `p` up to date.
    #[inline(always)]
    fn deactivate(&mut self, m: &[Lanes], place: usize, p: usize) -> Option<()> {
        let active = self.active.swap_remove(place);
        let q = active.number;
        self.place(q, active.bound(), active.bounds);
        self.form_column(m, q, 1)?;
        let len = self.values.len();
        let (first, second) = self.sweeps[self.inverse_pivots.len() * len..].split_at_mut(len);
        let pivot = flat(second)[q] - 2.0;
        flat(second)[q] = pivot + 1.0;
        let weight = flat(second)[p] / pivot;
        for (first, second) in zip(first, second) {
            (*first, *second) = (*second, *first - *second * weight);
        }
        self.sweep(q, pivot, -1.0);
        Some(())
    }

    /// Turns the first pending column into the `g` of a sweep.
    #[inline(always)]
    fn sweep(&mut self, p: usize, pivot: f64, sigma: f64) {
        flat(self.pending())[p] = pivot - sigma;
        self.inverse_pivots.push(1.0 / pivot);
    }

    #[inline(always)]
    fn place(&mut self, p: usize, value: f64, (lower, upper): (f64, f64)) {
        flat(&mut self.values)[p] = value;
        flat(&mut self.lower)[p] = lower;
        flat(&mut self.upper)[p] = upper;
    }

    /// Writes `M[:, p] − Σ g·gₚ/pivot` behind the sweeps and `pending` other columns, if a pivot is left for it.
    #[inline(always)]
    fn form_column(&mut self, m: &[Lanes], p: usize, pending: usize) -> Option<()> {
        let (len, count) = (self.values.len(), self.inverse_pivots.len());
        if count + pending >= self.most_pivots {
            return None;
        }
        if self.sweeps.len() < (count + 2) * len {
            self.sweeps.resize((count + 2) * len, Lanes::ZERO);
        }
        let (sweeps, free) = self.sweeps.split_at_mut(count * len);
        let (weights, entries): (_, &[f64]) = (&mut self.weights[..count], cast_slice(sweeps));
        for (t, (weight, inverse)) in zip(&mut *weights, &self.inverse_pivots).enumerate() {
            *weight = entries[t * len * WIDTH + p] * inverse;
        }
        let (given, out) = (&m[p * len..][..len], &mut free[pending * len..][..len]);
        let mut at = 0;
        while at < len {
            at += match len - at {
                1 => combine::<1>(given, sweeps, weights, at, out),
                2 => combine::<2>(given, sweeps, weights, at, out),
                3 => combine::<3>(given, sweeps, weights, at, out),
                _ => combine::<4>(given, sweeps, weights, at, out),
            };
        }
        Some(())
    }
}

/// `out = given − sweeps·weights` in the `N` vectors from `at`, which stay in registers. Returns `N`.
#[inline(always)]
fn combine<const N: usize>(
    given: &[Lanes],
    sweeps: &[Lanes],
    weights: &[f64],
    at: usize,
    out: &mut [Lanes],
) -> usize {
    let mut sums = [Lanes::ZERO; N];
    sums.copy_from_slice(&given[at..at + N]);
    for (t, &weight) in weights.iter().enumerate() {
        let sweep = &sweeps[t * given.len() + at..][..N];
        for k in 0..N {
            sums[k] -= sweep[k] * weight;
        }
    }
    out[at..at + N].copy_from_slice(&sums);
    N
}
