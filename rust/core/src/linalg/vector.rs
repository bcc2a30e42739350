//! Operations on dense vectors, written so that they vectorise.

use std::iter::zip;

#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    debug_assert_eq!(a.len(), b.len());
    let ((a_groups, a_rest), (b_groups, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in zip(a_groups, b_groups) {
        (0..8).for_each(|k| sums[k] += a[k] * b[k]);
    }
    let halves = [sums[0] + sums[4], sums[1] + sums[5], sums[2] + sums[6], sums[3] + sums[7]];
    zip(a_rest, b_rest).fold((halves[0] + halves[2]) + (halves[1] + halves[3]), |sum, (a, b)| sum + a * b)
}

/// `Σ values[k]·x[indices[k]]`. Four sums hide the latency of the additions.
#[inline(always)]
pub fn sparse_dot(indices: &[u32], values: &[f64], x: &[f64]) -> f64 {
    let ((index_groups, last_indices), (groups, last_values)) =
        (indices.as_chunks::<4>(), values.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (indices, values) in zip(index_groups, groups) {
        (0..4).for_each(|k| sums[k] += values[k] * x[indices[k] as usize]);
    }
    let sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    zip(last_indices, last_values).fold(sum, |sum, (&j, value)| sum + value * x[j as usize])
}

pub fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

/// The largest magnitude; infinite if an entry is NaN.
pub fn max_norm(a: &[f64]) -> f64 {
    let (groups, rest) = a.as_chunks::<4>();
    let (mut largest, mut sums) = ([0.0; 4], [0.0; 4]);
    let mut take = |k: usize, value: f64| {
        largest[k] = larger(largest[k], value.abs());
        sums[k] += value.abs();
    };
    groups.iter().for_each(|group| (0..4).for_each(|k| take(k, group[k])));
    rest.iter().for_each(|&value| take(0, value));
    if sums.iter().sum::<f64>().is_nan() { f64::INFINITY } else { largest.into_iter().fold(0.0, larger) }
}

/// The maximum as one instruction. Unlike `f64::max`, it keeps `a` whenever either is NaN.
#[inline]
pub fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

/// `y += α·x`.
pub fn axpy(alpha: f64, x: &[f64], y: &mut [f64]) {
    debug_assert_eq!(x.len(), y.len());
    zip(y, x).for_each(|(y, x)| *y += alpha * x);
}

/// The geometric mean of the positive values to within a factor of two, from their exponents; 1 without any.
pub fn geometric_mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values
        .filter(|&value| value > 0.0)
        .fold((0, 0), |(sum, count), value| (sum + (value.to_bits() >> 52), count + 1));
    (sum + count / 2).checked_div(count).map_or(1.0, |exponent| f64::from_bits(exponent << 52))
}

/// Runs `work` compiled for the best vector instructions of this processor. Only code that is inlined into it
/// gains, so the closure and what it calls need `#[inline(always)]`. Asking for `FnOnce` here keeps the
/// compiler from putting an adapter, compiled for the baseline, in between.
#[inline(always)]
pub fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}
