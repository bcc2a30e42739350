//! Reductions that remove rows and columns without changing an entry of the matrix
//! (Andersen and Andersen, Math. Program. 71 (1995), 221–245).
//!
//! They never declare a problem infeasible or unbounded. What looks so is left in place for `certify`.

use super::undo::{Step, Trail};
use crate::linalg::vector::geometric_mean;
use crate::model::Bounds;
use crate::run::Problem;
use crate::sparse::Sparse;

/// Two quantities that differ by less than this, relative to their terms, are taken as equal.
pub(super) const ROUNDING: f64 = 1e-12;

/// A problem while it shrinks. Its matrices keep their numbering.
pub(super) struct Shrinking<'a> {
    pub problem: &'a Problem,
    pub columns: Sparse,
    pub c: Vec<f64>,
    pub constant: f64,
    pub bounds: Bounds,
    pub rows: Bounds,
    /// The magnitudes that have been moved into each row's bounds.
    pub moved: Vec<f64>,
    pub row_kept: Vec<bool>,
    pub column_kept: Vec<bool>,
    pub row_counts: Vec<u32>,
    column_counts: Vec<u32>,
    /// The variable is neither in `H` nor in a matrix inequality.
    linear: Vec<bool>,
    typical_cost: f64,
    row_changed: Vec<bool>,
    column_changed: Vec<bool>,
    pub steps: Vec<Step>,
    /// Multipliers for rows that cannot hold.
    pub conflict: Vec<(usize, f64)>,
}

/// Without `thorough`, only what no solver takes is removed: fixed variables, and empty and free rows.
pub(super) fn reduce(problem: &Problem, thorough: bool) -> (Problem, Trail) {
    /// A chain of implications may need a pass for each link, and each pass looks at every flag.
    const PASSES: usize = 30;
    let mut shrinking = Shrinking::new(problem);
    for pass in 0.. {
        let (before, thorough) =
            (shrinking.steps.len(), thorough && pass < PASSES && shrinking.conflict.is_empty());
        for j in 0..problem.nvar() {
            if std::mem::take(&mut shrinking.column_changed[j]) && shrinking.column_kept[j] {
                shrinking.reduce_column(j, thorough);
            }
        }
        for i in 0..problem.nrows() {
            if std::mem::take(&mut shrinking.row_changed[i]) && shrinking.row_kept[i] {
                shrinking.reduce_row(i, thorough && shrinking.conflict.is_empty());
            }
        }
        if shrinking.steps.len() == before {
            break;
        }
    }
    if thorough && shrinking.conflict.is_empty() {
        shrinking.merge_parallel_rows();
    }
    shrinking.compact()
}

impl<'a> Shrinking<'a> {
    fn new(problem: &'a Problem) -> Self {
        let (n, m, columns) = (problem.nvar(), problem.nrows(), problem.b.transpose());
        let counts = |matrix: &Sparse| {
            (0..matrix.nrows()).map(|i| matrix.row(i).filter(|entry| entry.1 != 0.0).count() as u32).collect()
        };
        let mut linear: Vec<bool> = (0..n).map(|j| problem.h.row(j).all(|entry| entry.1 == 0.0)).collect();
        for block in &problem.blocks {
            let paired = block.bilinear.keys().iter().flat_map(|&(i, j)| [i, j]);
            block.linear.keys().iter().copied().chain(paired).for_each(|j| linear[j as usize] = false);
        }
        Self {
            problem,
            c: problem.c.clone(),
            constant: problem.constant,
            bounds: problem.bounds.clone(),
            rows: problem.rows.clone(),
            moved: vec![0.0; m],
            row_kept: vec![true; m],
            column_kept: vec![true; n],
            row_counts: counts(&problem.b),
            column_counts: counts(&columns),
            linear,
            typical_cost: geometric_mean(problem.c.iter().map(|c| c.abs())),
            row_changed: vec![true; m],
            column_changed: vec![true; n],
            steps: Vec::new(),
            conflict: Vec::new(),
            columns,
        }
    }

    /// The nonzeros that are left in row `i`.
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        self.problem.b.row(i).filter(|&(j, value)| self.column_kept[j] && value != 0.0)
    }

    fn column(&self, j: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.columns.row(j).filter(|&(i, value)| self.row_kept[i] && value != 0.0)
    }

    fn reduce_column(&mut self, j: usize, thorough: bool) {
        let (lower, upper) = self.bounds.get(j);
        if lower == upper {
            return self.fix(j, lower);
        }
        if !thorough || !self.linear[j] {
            return;
        }
        let (mut may_fall, mut may_rise) = (self.c[j] >= 0.0, self.c[j] <= 0.0);
        for (i, value) in self.column(j) {
            let (below, above) = (self.rows.lower[i].is_finite(), self.rows.upper[i].is_finite());
            may_fall &= !if value > 0.0 { below } else { above };
            may_rise &= !if value > 0.0 { above } else { below };
            if !may_fall && !may_rise {
                break;
            }
        }
        // Without a cost, a move to a far bound would gain nothing and lose digits.
        let worthwhile = |bound: f64| bound.is_finite() && (self.c[j] != 0.0 || bound.abs() <= 1e4);
        if may_fall && may_rise {
            self.fix(j, self.bounds.project(j, 0.0))
        } else if may_fall && worthwhile(lower) {
            self.fix(j, lower)
        } else if may_rise && worthwhile(upper) {
            self.fix(j, upper)
        } else if self.column_counts[j] == 1 {
            self.absorb_slack(j)
        }
    }

    fn fix(&mut self, j: usize, value: f64) {
        self.column_kept[j] = false;
        for (i, entry) in self.columns.row(j).filter(|&(i, entry)| self.row_kept[i] && entry != 0.0) {
            self.rows.lower[i] -= entry * value;
            self.rows.upper[i] -= entry * value;
            self.moved[i] += (entry * value).abs();
            self.row_counts[i] -= 1;
            self.row_changed[i] = true;
        }
        self.constant += self.c[j] * value;
        self.steps.push(Step::Fixed { column: j, value, cost: self.c[j] });
    }

    /// A variable that occurs in one equality alone is that row's slack: its bounds become the row's.
    fn absorb_slack(&mut self, j: usize) {
        let Some((i, entry)) =
            self.column(j).next().filter(|&(i, _)| self.rows.is_equality(i) && self.row_counts[i] > 1)
        else {
            return;
        };
        // Its cost goes to the other variables of the row, and must not swamp theirs.
        let (rhs, price) = (self.rows.lower[i], self.c[j] / entry);
        if price != 0.0 && self.row(i).any(|(_, other)| (price * other).abs() > 1e2 * self.typical_cost) {
            return;
        }
        let ends = [rhs - entry * self.bounds.lower[j], rhs - entry * self.bounds.upper[j]];
        (self.rows.lower[i], self.rows.upper[i]) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
        if self.rows.is_equality(i) {
            return (self.rows.lower[i], self.rows.upper[i]) = (rhs, rhs);
        }
        self.column_kept[j] = false;
        self.row_counts[i] -= 1;
        self.row_changed[i] = true;
        self.moved[i] += rhs.abs();
        self.constant += price * rhs;
        for (k, other) in self.problem.b.row(i).filter(|&(k, _)| self.column_kept[k]) {
            let cost = self.c[k] - price * other;
            self.c[k] = if cost.abs() <= 4.0 * f64::EPSILON * self.c[k].abs() { 0.0 } else { cost };
            self.column_changed[k] = true;
        }
        self.steps.push(Step::Slack { column: j, row: i, entry, price });
    }

    fn reduce_row(&mut self, i: usize, thorough: bool) {
        let (lower, upper) = self.rows.get(i);
        if lower.is_infinite() && upper.is_infinite() {
            return self.drop_row(i, Step::Dropped);
        }
        if !thorough && self.row_counts[i] > 0 {
            return;
        }
        let (mut least, mut most, mut least_terms, mut most_terms) = (0.0, 0.0, self.moved[i], self.moved[i]);
        for (j, value) in self.row(i) {
            let (low, high) = (value * self.bounds.lower[j], value * self.bounds.upper[j]);
            let (low, high) = if value > 0.0 { (low, high) } else { (high, low) };
            (least, most, least_terms, most_terms) =
                (least + low, most + high, least_terms + low.abs(), most_terms + high.abs());
            if least == f64::NEG_INFINITY && most == f64::INFINITY {
                break;
            }
        }
        let (room_above, room_below) = (upper - least, most - lower);
        if room_above < -ROUNDING * least_terms || room_below < -ROUNDING * most_terms {
            if self.conflict.is_empty() {
                self.conflict.push((i, if room_above < room_below { -1.0 } else { 1.0 }));
            }
        } else if self.row_counts[i] == 0 || (least >= lower && most <= upper) {
            self.drop_row(i, Step::Dropped)
        } else if room_above.is_finite() && room_above <= 4.0 * f64::EPSILON * least_terms {
            self.force(i, -1.0)
        } else if room_below.is_finite() && room_below <= 4.0 * f64::EPSILON * most_terms {
            self.force(i, 1.0)
        } else if self.row_counts[i] == 1 {
            self.turn_into_bounds(i)
        } else if lower < upper {
            if least >= lower {
                self.rows.lower[i] = f64::NEG_INFINITY;
            } else if most <= upper {
                self.rows.upper[i] = f64::INFINITY;
            }
        }
    }

    pub fn drop_row(&mut self, i: usize, step: Step) {
        self.row_kept[i] = false;
        for (j, _) in self.problem.b.row(i).filter(|entry| entry.1 != 0.0) {
            self.column_counts[j] -= 1;
            self.column_changed[j] = true;
        }
        self.steps.push(step);
    }

    /// The row holds only at the corner where `sign` times its activity is largest.
    fn force(&mut self, i: usize, sign: f64) {
        let entries: Vec<(usize, f64)> = self.row(i).collect();
        self.drop_row(i, Step::Forcing { row: i, sign, entries: entries.clone() });
        for (j, value) in entries {
            self.fix(j, if sign * value > 0.0 { self.bounds.upper[j] } else { self.bounds.lower[j] });
        }
    }

    fn turn_into_bounds(&mut self, i: usize) {
        let Some((j, entry)) = self.row(i).next() else { return };
        let ends = [self.rows.lower[i] / entry, self.rows.upper[i] / entry];
        let (lower, upper) =
            (self.bounds.project(j, ends[0].min(ends[1])), self.bounds.project(j, ends[0].max(ends[1])));
        if lower == f64::INFINITY || upper == f64::NEG_INFINITY {
            return;
        }
        let tightened = (lower > self.bounds.lower[j], upper < self.bounds.upper[j]);
        (self.bounds.lower[j], self.bounds.upper[j]) = (lower, upper);
        self.columns.row(j).for_each(|(k, _)| self.row_changed[k] = true);
        self.drop_row(i, Step::Singleton { row: i, column: j, entry, tightened });
    }
}
