//! Merging rows that are multiples of each other. Two opposite inequalities become one equality, which gives
//! the problem back its interior.

use super::reductions::{ROUNDING, Shrinking};
use super::undo::Step;

impl Shrinking<'_> {
    pub(super) fn merge_parallel_rows(&mut self) {
        let mut keys: Vec<(u64, u32)> = (0..self.rows.len())
            .filter(|&i| self.row_kept[i])
            .map(|i| (self.fingerprint(i), i as u32))
            .collect();
        keys.sort_unstable();
        for alike in keys.chunk_by(|a, b| a.0 == b.0) {
            for &(_, other) in &alike[1..] {
                if !self.conflict.is_empty() {
                    return;
                }
                self.merge(alike[0].1 as usize, other as usize);
            }
        }
    }

    /// A hash of the pattern and of a weighted sum of the values over the first, which multiples share.
    fn fingerprint(&self, i: usize) -> u64 {
        let mix = |hash: u64, word: u64| (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let first = self.row(i).next().map_or(1.0, |entry| entry.1);
        let (hash, weighted) = self
            .row(i)
            .fold((0, 0.0), |(hash, sum), (j, value)| (mix(hash, j as u64 + 1), 0.97 * sum + value));
        mix(hash, ((weighted / first) as f32).to_bits().into())
    }

    fn merge(&mut self, kept: usize, other: usize) {
        let pairs = std::iter::zip(self.row(kept), self.row(other));
        let Some(ratio) = pairs.clone().next().map(|(a, b)| b.1 / a.1) else { return };
        let differs = |(a, b): ((usize, f64), (usize, f64))| {
            a.0 != b.0 || (ratio * a.1 - b.1).abs() > 4.0 * f64::EPSILON * b.1.abs()
        };
        if self.row_counts[kept] != self.row_counts[other] || { pairs }.any(differs) {
            return;
        }
        let ends = [self.rows.lower[other] / ratio, self.rows.upper[other] / ratio];
        let (lower, upper) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
        let (own_lower, own_upper) = self.rows.get(kept);
        let (both_lower, both_upper) = (lower.max(own_lower), upper.min(own_upper));
        let terms = both_lower.abs() + self.moved[kept] + self.moved[other] / ratio.abs();
        if both_lower - both_upper > ROUNDING * terms {
            let sign = if lower > own_upper { 1.0 } else { -1.0 };
            return self.conflict = vec![(kept, -sign), (other, sign / ratio)];
        }
        let meet = both_lower.is_finite() && both_upper - both_lower <= 4.0 * f64::EPSILON * terms;
        (self.rows.lower[kept], self.rows.upper[kept]) =
            (both_lower, if meet { both_lower } else { both_upper });
        self.drop_row(
            other,
            Step::Parallel { kept, other, ratio, tightened: (lower > own_lower, upper < own_upper) },
        );
    }
}
