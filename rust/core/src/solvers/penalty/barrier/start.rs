//! Where descents begin. No one setting suits every scale and every basin, so restarts draw those too.

use fastrand::Rng;

use super::landscape::Landscape;
use crate::model::Bounds;
use crate::run::Point;

/// The least and the greatest size of a random cover, in its units.
const SMALLEST_DRAW: f64 = 1e-4;
const LARGEST_DRAW: f64 = 3e2;
/// The limits of a random [`Start::release`].
const LATEST_RELEASE: f64 = 0.03;
const EARLIEST_RELEASE: f64 = 5.0;
/// The limits of a random [`Start::convex_range`].
const NARROWEST_RANGE: f64 = 1e-7;
const WIDEST_RANGE: f64 = 1e2;
/// That of the first start.
const FIRST_RANGE: f64 = 1e-3;
/// The limits of a random [`Start::margin`].
const THINNEST_MARGIN: f64 = 1e-6;
const THICKEST_MARGIN: f64 = 0.3;
/// That of the first start.
const FIRST_MARGIN: f64 = 3e-3;

/// Where a descent begins, and how it proceeds.
#[derive(Clone)]
pub struct Start {
    pub(super) x: Vec<f64>,
    /// The cover is held until the convex problem is solved to this relative gap. A small one keeps the
    /// descent in the basin of its start; at a large one the barrier smooths shallow minima away.
    pub(super) release: f64,
    /// The pull on the convex variables weakens once they are this far from the start.
    pub(super) convex_range: f64,
    /// The same for the cover, in its units.
    pub(super) cover_range: f64,
    /// A factor on the pull on the cover.
    pub(super) strength: f64,
    /// The share of each linear block that is kept while a feasible point is sought.
    pub(super) margin: f64,
    /// Whether the convex variables are worth keeping if they are feasible.
    pub(super) is_warm: bool,
    /// Whether to try the bilinear blocks with the cover held, before it may move to satisfy them.
    pub(super) probes: bool,
}

impl Landscape<'_> {
    /// The start at the user's point, or else at the point of the bounds nearest to the origin.
    pub fn first_start(&self, given: Option<&Point>) -> Start {
        let value = |&j: &usize| self.problem.bounds.project(j, given.map_or(0.0, |point| point.x[j]));
        Start {
            x: [0.0].into_iter().chain(self.variables.iter().map(value)).collect(),
            release: if given.is_some() { 0.1 } else { 1.0 },
            convex_range: if given.is_some() { 1.0 } else { FIRST_RANGE },
            cover_range: 1.0,
            strength: 1.0,
            margin: FIRST_MARGIN,
            is_warm: given.is_some(),
            probes: true,
        }
    }

    /// A start with a random cover, whose size is itself drawn over several powers of ten.
    pub fn random_start(&self, rng: &mut Rng) -> Start {
        let (form, size) = (&self.phases[2], between(SMALLEST_DRAW, LARGEST_DRAW, rng));
        let mut start = Start {
            release: between(LATEST_RELEASE, EARLIEST_RELEASE, rng),
            convex_range: between(NARROWEST_RANGE, WIDEST_RANGE, rng),
            cover_range: size * between(0.3, 10.0, rng),
            strength: between(0.3, 3.0, rng),
            margin: between(THINNEST_MARGIN, THICKEST_MARGIN, rng),
            probes: false,
            ..self.first_start(None)
        };
        for (i, unit) in (form.first_cover..).zip(&form.cover_units) {
            start.x[i] = draw(&self.problem.bounds, self.variables[i - 1], size * unit, rng);
        }
        start
    }

    /// A start whose cover is that of `x`, scaled and changed at random by a share of its size.
    pub(super) fn start_near(&self, x: &[f64], rng: &mut Rng) -> Start {
        let (form, mut start) = (&self.phases[2], self.random_start(rng));
        let cover = || (form.first_cover..).zip(&form.cover_units);
        let size = cover().map(|(i, unit)| x[i].abs() / unit).fold(SMALLEST_DRAW, f64::max);
        let (scale, share) = (between(0.1, 2.0, rng), between(0.03, 1.0, rng));
        for (i, unit) in cover() {
            let change = share * (x[i].abs() + 0.3 * size * unit) * (2.0 * rng.f64() - 1.0);
            start.x[i] = self.problem.bounds.project(self.variables[i - 1], scale * (x[i] + change));
        }
        start.cover_range = scale * size;
        start
    }
}

/// A random number with a uniform logarithm.
fn between(low: f64, high: f64, rng: &mut Rng) -> f64 {
    low * (high / low).powf(rng.f64())
}

/// A random value of variable `j`: uniform between two bounds, and else about `size` from zero or its one bound.
pub fn draw(bounds: &Bounds, j: usize, size: f64, rng: &mut Rng) -> f64 {
    let ((lower, upper), nearest) = (bounds.get(j), bounds.project(j, 0.0));
    let reach = if upper - lower <= 1e3 * size { upper - lower } else { 2.0 * size };
    let (lower, upper) = (lower.max(nearest - reach), upper.min(nearest + reach));
    lower + (upper - lower) * rng.f64()
}
