use super::*;
use crate::model::Options;
use crate::model::options::Ordering;
use crate::run::Silent;
use crate::sparse::RowBuilder;

fn random(
    rng: &mut fastrand::Rng,
    (nrows, ncols): (usize, usize),
    keep: impl Fn(usize, usize) -> f64,
) -> Sparse {
    let mut matrix = RowBuilder::new(ncols, 0);
    for i in 0..nrows {
        let columns: Vec<usize> = (0..ncols).filter(|&j| rng.f64() < keep(i, j)).collect();
        matrix.push_row(columns.into_iter().map(|j| (j, rng.f64() - 0.5)));
    }
    matrix.finish()
}

/// The residual of one unrefined solve, and the inertia, of a system whose `P + diag(top)` is definite.
fn solve_random(
    seed: u64,
    (n, m): (usize, usize),
    densities: (f64, f64),
    signs: Signs,
    ordering: Ordering,
) -> (f64, Inertia) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let p = Arc::new(random(&mut rng, (n, n), |i, j| if j >= i { densities.0 } else { 0.0 }).mirrored());
    let b = Arc::new(random(&mut rng, (m, n), |i, j| if i == 3 || j == 5 { 0.9 } else { densities.1 }));
    let dominant = |k: usize| if k < n { p.row(k).map(|(_, value)| value.abs()).sum() } else { 0.0 };
    let diagonal: Vec<f64> = (0..n + m).map(|k| dominant(k) + 0.1 + rng.f64()).collect();
    let (options, analyses) = (Options { ordering, ..Options::default() }, Analyses::default());
    let mut kkt = Kkt::new(&p, &b, signs, &Run::new(&options, &analyses, &Silent)).unwrap();
    let system = System { p: &p, b: &b, diagonal: &diagonal };
    for _ in 0..2 {
        kkt.factor(system, Regularisation::default()).unwrap();
    }
    let (rhs, mut x): (Vec<f64>, _) = ((0..n + m).map(|_| rng.f64()).collect(), vec![0.0; n + m]);
    (kkt.solve(system, &rhs, &mut x, Refinement { tolerance: 0.0, steps: 0 }), kkt.inertia())
}

#[test]
fn every_shape_and_ordering_solves_to_rounding() {
    let shapes = [(1, 0), (7, 4), (60, 0), (20, 400), (400, 30), (300, 200)];
    let densities = [(0.0, 0.005), (0.0, 0.03), (0.01, 0.01), (0.0, 0.8), (1.0, 0.1)];
    for (seed, (shape, density)) in
        (0..).zip(shapes.into_iter().flat_map(|shape| densities.map(|density| (shape, density))))
    {
        for (signs, ordering) in [(Signs::QuasiDefinite, Ordering::Auto), (Signs::Unknown, Ordering::Metis)] {
            let (error, inertia) = solve_random(seed, shape, density, signs, ordering);
            assert!(error < 1e-10, "{shape:?} {density:?} {ordering:?}: {error:e}");
            assert_eq!((inertia.positive, inertia.negative), shape);
        }
    }
}

#[test]
fn an_analysis_is_reused_for_its_own_pattern_only() {
    let mut rng = fastrand::Rng::with_seed(1);
    let (p, b) = (Arc::new(Sparse::zeros(30, 30)), Arc::new(random(&mut rng, (20, 30), |_, _| 0.2)));
    let (mut scaled, other) = ((*b).clone(), Arc::new(random(&mut rng, (20, 30), |_, _| 0.2)));
    scaled.scale(&[2.0; 20], &[3.0; 30]);
    let analyses = Analyses::default();
    let of = |b: &Arc<Sparse>| analyses.of(&p, b, Ordering::Auto).unwrap();
    assert!(Arc::ptr_eq(&of(&b), &of(&Arc::new(scaled))));
    assert!(!Arc::ptr_eq(&of(&b), &of(&other)));
}

#[test]
fn a_pivoted_factorisation_keeps_nothing_of_the_one_before() {
    let (mut rng, n) = (fastrand::Rng::with_seed(2), 12);
    let p = Arc::new(random(&mut rng, (n, n), |i, j| f64::from(j > i)).mirrored());
    let (b, options, analyses) = (Arc::new(Sparse::zeros(0, n)), Options::default(), Analyses::default());
    let mut kkt = Kkt::new(&p, &b, Signs::Unknown, &Run::new(&options, &analyses, &Silent)).unwrap();
    // The zero diagonal needs 2 × 2 pivots, and the dominant one needs none.
    for diagonal in [0.0, 100.0].map(|value| vec![value; n]) {
        let system = System { p: &p, b: &b, diagonal: &diagonal };
        kkt.factor(system, Regularisation::default()).unwrap();
        let error =
            kkt.solve(system, &vec![1.0; n], &mut vec![0.0; n], Refinement { tolerance: 0.0, steps: 0 });
        assert!(error < 1e-10, "{error:e}");
    }
    assert_eq!(kkt.inertia().positive, n);
}
