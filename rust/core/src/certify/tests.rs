//! Points and certificates that look right at first sight, and must be refused.

use super::{Judge, Referee};
use crate::model::Bounds;
use crate::run::{Duals, Point, Problem};
use crate::sparse::{RowBuilder, Sparse};

const INF: f64 = f64::INFINITY;

/// A linear program in two variables that are at least zero.
fn program(c: [f64; 2], rows: &[(f64, [f64; 2], f64)]) -> Problem {
    let (mut b, mut limits) = (RowBuilder::new(2, 0), Bounds::default());
    for &(lower, row, upper) in rows {
        b.push_row(row.into_iter().enumerate());
        limits.push(lower, upper);
    }
    let (h, bounds) = (Sparse::zeros(2, 2).into(), Bounds { lower: vec![0.0; 2], upper: vec![INF; 2] });
    Problem { h, c: c.into(), constant: 0.0, bounds, b: b.finish().into(), rows: limits, blocks: Vec::new() }
}

fn duals(linear: &[f64], bounds: [f64; 2]) -> Duals {
    Duals { linear: linear.into(), bounds: bounds.into(), ..Duals::default() }
}

fn is_optimal(problem: &Problem, x: [f64; 2], y: &[f64], z: [f64; 2]) -> bool {
    Judge::new(problem, 1e-7).measure(&Point { x: x.into(), duals: duals(y, z) }).worst() <= 1e-7
}

#[test]
fn a_tiny_row_hides_no_violation() {
    let problem = program([1.0, 2.0], &[(1e-9, [1e-9, 1e-9], INF)]);
    assert!(is_optimal(&problem, [1.0, 0.0], &[1e9], [0.0, 1.0]));
    assert!(!is_optimal(&problem, [0.0, 0.0], &[0.0], [1.0, 2.0]));
}

#[test]
fn a_tiny_objective_hides_no_slope() {
    let problem = program([-1e-9, 0.0], &[(-INF, [1.0, 1.0], 1e9)]);
    assert!(is_optimal(&problem, [1e9, 0.0], &[-1e-9], [0.0, 1e-9]));
    assert!(!is_optimal(&problem, [0.0, 0.0], &[0.0], [0.0, 0.0]));
}

#[test]
fn a_huge_constant_hides_no_gap() {
    let problem = Problem { constant: 1e12, ..program([1.0, 1.0], &[]) };
    assert!(is_optimal(&problem, [0.0, 0.0], &[], [1.0, 1.0]));
    assert!(!is_optimal(&problem, [1.0, 0.0], &[], [1.0, 1.0]));
}

#[test]
fn a_multiplier_of_an_absent_bound_counts_for_nothing() {
    assert!(!is_optimal(&program([-1.0, 1.0], &[]), [0.0, 0.0], &[], [-1.0, 1.0]));
}

#[test]
fn nan_is_never_optimal() {
    let problem = program([1.0, 1.0], &[]);
    assert!(!is_optimal(&problem, [f64::NAN, 0.0], &[], [1.0, 1.0]));
    assert!(!is_optimal(&problem, [0.0, 0.0], &[], [f64::NAN, 1.0]));
}

#[test]
fn nearly_parallel_rows_are_not_a_contradiction() {
    let proves = |slope: f64| {
        let problem = program([0.0; 2], &[(1.0, [1.0, -1.0], INF), (-INF, [1.0, -slope], 0.0)]);
        Judge::new(&problem, 1e-7).proves_infeasible(&duals(&[1.0, -1.0], [0.0; 2]))
    };
    assert!(proves(1.0));
    assert!(!proves(1.0 + 1e-8));
}

#[test]
fn a_slowly_closing_cone_has_no_ray() {
    let proves = |slope: f64| {
        let problem = program([-1.0, 0.0], &[(-INF, [1.0, -1.0], 1.0), (0.0, [slope, -1.0], INF)]);
        Judge::new(&problem, 1e-7).proves_unbounded(&[1.0, 1.0])
    };
    assert!(proves(1.0));
    assert!(!proves(1.0 - 1e-8));
}

/// `problem` with the objective `diagonal·(x₀² + x₁²)/2 − x₀·x₁`.
fn coupled(diagonal: f64, problem: Problem) -> Problem {
    let mut h = RowBuilder::new(2, 4);
    h.push_row([(0, diagonal), (1, -1.0)]);
    h.push_row([(0, -1.0), (1, diagonal)]);
    Problem { h: h.finish().into(), ..problem }
}

#[test]
fn a_flat_ray_needs_a_point_that_it_falls_from() {
    let falls_from = |x: f64, limit: f64| {
        let problem = coupled(0.0, program([0.0; 2], &[(-INF, [1.0, 0.0], limit)]));
        Judge::new(&problem, 1e-7).proves_unbounded_from(&[x, 0.0], &[0.0, 1.0])
    };
    assert!(falls_from(1.0, 1.0));
    assert!(!falls_from(0.0, 1.0));
    assert!(!falls_from(1.0, 0.0));
    assert!(!falls_from(1e-12, 0.0));
}

#[test]
fn a_direction_slightly_off_a_level_valley_is_no_ray() {
    let problem = coupled(1.0, program([0.0; 2], &[]));
    assert!(!Judge::new(&problem, 1e-7).proves_unbounded_from(&[0.0, 1.0], &[1.0, 1.0 - 1e-6]));
}
