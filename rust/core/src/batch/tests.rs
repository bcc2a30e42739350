//! What results alone cannot show: that the vector routes do the work, and that their check is the scalar one.

use std::sync::Arc;

use fastrand::Rng;

use super::vector::{Plan, Worker};
use super::{Answers, Members, Varying};
use crate::Threads;
use crate::certify::lanes::{Check, Points, Vectors};
use crate::certify::{Judge, Referee};
use crate::linalg::lanes::WIDTH;
use crate::model::options::Task;
use crate::model::{Bounds, LinearConstraints, Model, Objective, Options};
use crate::run::{Method, Point, Problem, Run, Silent};
use crate::sparse::{RowBuilder, Sparse};

const N: usize = 7;
const M: usize = 5;

fn values(random: &mut Rng, len: usize, size: f64) -> Vec<f64> {
    (0..len).map(|_| size * (2.0 * random.f64() - 1.0)).collect()
}

fn matrix(nrows: usize, entry: impl Fn(usize, usize) -> f64) -> Arc<Sparse> {
    let mut matrix = RowBuilder::new(N, nrows * N);
    (0..nrows).for_each(|i| matrix.push_row((0..N).map(|j| (j, entry(i, j))).filter(|entry| entry.1 != 0.0)));
    matrix.finish().into()
}

/// Bounded and feasible, with `H` of this rank, one equality, one-sided rows and a variable in no row.
fn model(random: &mut Rng, rank: usize, size: f64) -> Model {
    let (root, b) = (values(random, N * rank, size.sqrt()), values(random, M * N, size));
    let h = matrix(N, |i, j| (0..rank).map(|k| root[i * rank + k] * root[j * rank + k]).sum());
    let mut rows = Bounds { lower: vec![-0.5 * size; M], upper: vec![0.3 * size; M] };
    (rows.lower[0], rows.upper[0], rows.lower[1], rows.upper[2]) =
        (0.0, 0.0, f64::NEG_INFINITY, f64::INFINITY);
    Model {
        nvar: N,
        objective: Some(Objective { h: Some(h), c: vec![0.0; N], constant: 2.0 * size }),
        bounds: Some(Bounds { lower: vec![-1.0; N], upper: vec![2.0; N] }),
        linear: Some(LinearConstraints {
            matrix: matrix(M, |i, j| if j == 0 { 0.0 } else { b[i * N + j] }),
            bounds: rows,
        }),
        ..Model::default()
    }
}

#[test]
fn the_check_in_lanes_agrees_with_the_scalar_one() {
    let mut random = Rng::with_seed(1);
    for (rank, size) in [(0, 1.0), (3, 1e-5), (N, 0.3), (N, 1e4)] {
        let mut problem = Problem::new(&model(&mut random, rank, size), Task::Minimize);
        let (check, mut vectors, mut points) =
            (Check::new(&problem), Vectors::new(&problem), Points::zeros(&problem));
        let mut expected = Vec::new();
        for lane in 0..WIDTH {
            problem.c = values(&mut random, N, size * 10f64.powi(lane as i32 - 4));
            let mut point = Point::origin(&problem);
            point.x = values(&mut random, N, 0.5 * lane as f64);
            (point.duals.bounds, point.duals.linear) =
                (values(&mut random, N, size), values(&mut random, M, 1.0));
            if lane == 5 {
                point.duals.linear[3] = f64::NAN;
            }
            let (point, residuals) = Judge::new(&problem, 1e-7).inspect(&point);
            (0..N).for_each(|j| (vectors.c[j][lane], points.x[j][lane]) = (problem.c[j], point.x[j]));
            let duals = point.duals.bounds.iter().chain(&point.duals.linear);
            duals.enumerate().for_each(|(i, &dual)| points.duals[i][lane] = dual);
            expected.push((problem.objective(&point.x), residuals));
        }
        let (objectives, found) = check.measure(&vectors, &points);
        for (lane, (objective, scalar)) in expected.into_iter().enumerate() {
            let pairs = [
                (objectives[lane], objective),
                (found[lane].feasibility, scalar.feasibility),
                (found[lane].stationarity, scalar.stationarity),
                (found[lane].gap, scalar.gap),
            ];
            assert!(
                pairs.iter().all(|&(a, b)| a == b || (a / b - 1.0).abs() < 1e-11),
                "lane {lane}: {pairs:?}"
            );
        }
    }
}

#[test]
fn each_vector_route_answers_on_its_own_and_the_judge_agrees() {
    const COUNT: usize = 100;
    let mut random = Rng::with_seed(2);
    for (rank, size, method) in [
        (2 * N, 1.0, Method::Auto),
        (N, 1e3, Method::Interior),
        (3, 1e-4, Method::Auto),
        (0, 1.0, Method::Auto),
    ] {
        let (model, options, c) =
            (model(&mut random, rank, size), Options::default(), values(&mut random, COUNT * N, 3.0 * size));
        let run = Run::new(&options, &model.analyses, &Silent);
        let varying = Varying([true, false, false, false, false]);
        let mut plan = Plan::new(&model, method, varying, &run, Threads::ONE).unwrap().unwrap();
        assert_eq!(plan.active_set.is_some(), rank >= N && method == Method::Auto);
        plan.interior.take_if(|_| plan.active_set.is_some());

        let (mut x, mut duals, mut unsolved) =
            (vec![0.0; COUNT * N], vec![0.0; COUNT * (N + M)], (0..COUNT).collect());
        let (objective, status, iterations) = (&mut [0.0; COUNT], &mut [0; COUNT], &mut [0; COUNT]);
        let mut answers = Answers { x: &mut x, duals: &mut duals, objective, status, iterations };
        let members = Members([Some((&c, N)), None, None, None, None]);
        Worker::new(&plan, &run).solve(members, &mut answers, &mut unsolved).unwrap();
        assert_eq!(unsolved, [], "rank {rank}");

        let mut problem = Problem::new(&model, Task::Minimize);
        for k in 0..COUNT {
            problem.c = c[k * N..][..N].to_vec();
            let (mut point, (bounds, linear)) =
                (Point::origin(&problem), duals[k * (N + M)..][..N + M].split_at(N));
            (point.x, point.duals.bounds, point.duals.linear) =
                (x[k * N..][..N].to_vec(), bounds.to_vec(), linear.to_vec());
            assert!(Judge::new(&problem, options.tolerance).measure(&point).worst() <= options.tolerance);
        }
    }
}
