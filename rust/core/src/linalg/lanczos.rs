//! The smallest eigenvalue of a symmetric operator, for step lengths
//! (Toh, Comput. Optim. Appl. 21 (2002), 301–310).

use std::iter::zip;

use super::vector::{axpy, dot, norm};

const MOST_STEPS: usize = 40;

pub struct Lanczos {
    start: Vec<f64>,
    vectors: [Vec<f64>; 3],
}

impl Lanczos {
    pub fn new(order: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(order as u64);
        let mut start: Vec<f64> =
            (0..order).map(|_| (0.5 + random.f64()).copysign(random.f64() - 0.5)).collect();
        let length = norm(&start);
        start.iter_mut().for_each(|entry| *entry /= length);
        Self { start, vectors: [(); 3].map(|()| vec![0.0; order]) }
    }

    /// An estimate from below, within `accuracy` times its size unless it lies above `−floor`. It can miss an
    /// eigenvalue, so callers check what they conclude. `apply(v, out)` multiplies by the operator.
    pub fn smallest(&mut self, accuracy: f64, floor: f64, mut apply: impl FnMut(&[f64], &mut [f64])) -> f64 {
        let [previous, current, next] = &mut self.vectors;
        current.copy_from_slice(&self.start);
        let (mut diagonal, mut squares) = ([0.0; MOST_STEPS], [0.0; MOST_STEPS]);
        let (mut ritz, mut coupling, mut error) = (f64::INFINITY, 0.0, 0.0);
        for k in 0..MOST_STEPS.min(self.start.len()) {
            apply(current, next);
            if k > 0 {
                axpy(-coupling, previous, next);
            }
            (diagonal[k], squares[k]) = (dot(current, next), coupling * coupling);
            axpy(-diagonal[k], current, next);
            let below = ritz.min(diagonal[k]) - coupling;
            let (value, weight) = leftmost(&diagonal[..=k], &squares[..=k], below, floor);
            coupling = norm(next);
            (ritz, error) = (value, coupling * weight);
            let allowed = (-accuracy * ritz).max(0.3 * (ritz + floor));
            if (k >= 3 && error <= allowed) || !(coupling > 1e-9 * (ritz.abs() + floor)) {
                break;
            }
            zip(&mut *previous, &*next).for_each(|(out, next)| *out = next * coupling.recip());
            std::mem::swap(previous, current);
        }
        // A Ritz value is much nearer to its eigenvalue than its residual says.
        ritz - 0.25 * error
    }
}

/// The smallest eigenvalue of a tridiagonal matrix, and the last entry of its eigenvector, by Laguerre's
/// iteration from `below`. `squares[k]` is the square of the entry between `k − 1` and `k`.
fn leftmost(diagonal: &[f64], squares: &[f64], below: f64, floor: f64) -> (f64, f64) {
    let (order, mut value) = (diagonal.len() as f64, below);
    let mut last_slope = -1.0;
    for _ in 0..30 {
        // The pivots of T − value·I with two derivatives give Σ1/(λ − value) and Σ1/(λ − value)².
        let (mut inverse, mut slope, mut bend, mut first, mut second) = (0.0, 0.0, 0.0, 0.0, 0.0);
        for (entry, square) in zip(diagonal, squares) {
            let ratio = square * inverse * inverse;
            (bend, slope) = (ratio * (bend - 2.0 * slope * slope * inverse), ratio * slope - 1.0);
            inverse = (entry - value - square * inverse).recip();
            first -= slope * inverse;
            second += (slope * inverse).powi(2) - bend * inverse;
        }
        if !(first > 0.0 && second.is_finite()) {
            break;
        }
        let step = order / (first + ((order - 1.0) * (order * second - first * first)).max(0.0).sqrt());
        (value, last_slope) = (value + 0.999_999 * step, slope);
        if step <= 1e-5 * (value.abs() + floor) {
            break;
        }
    }
    (value, (-last_slope).sqrt().recip())
}
