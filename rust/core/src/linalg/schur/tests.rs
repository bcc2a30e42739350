use std::sync::Arc;

use super::{Newton, Pattern};
use crate::Threads;
use crate::linalg::kkt::{Refinement, Regularisation, Signs};
use crate::linalg::vector::max_norm;
use crate::linalg::{Analyses, symmetric};
use crate::model::options::Density;
use crate::model::{Entry, MatrixInequality, Options};
use crate::run::{Run, Silent};
use crate::sparse::{RowBuilder, Sparse};

/// Single entries, arrows, matrices of rank one, diagonal ones and full ones, for some of the variables.
fn block(order: u32, nvar: u32, random: &mut fastrand::Rng) -> Arc<MatrixInequality> {
    let mut block = MatrixInequality { order: order as usize, ..Default::default() };
    for variable in 0..nvar {
        let (kind, p, q) = (random.u32(..7), random.u32(..order), random.u32(..order));
        let places = (0..order).flat_map(|row| (row..order).map(move |column| (row, column)));
        let entries = places.filter_map(|(row, column)| {
            let value = match kind {
                0 if (row, column) == (p.min(q), p.max(q)) => 1.5,
                1 if [p, q].contains(&row) || [p, q].contains(&column) => random.f64() - 0.5,
                2 if row >= p => -f64::from((row + 1) * (column + 1)) / 300.0,
                3 if row == column => random.f64(),
                4 if row >= p.min(q) => random.f64() - 0.5,
                _ => return None,
            };
            Some(Entry { row, column, value })
        });
        block.linear.push(variable, entries);
    }
    Arc::new(block)
}

fn definite(order: usize, random: &mut fastrand::Rng) -> Vec<f64> {
    let mut matrix: Vec<f64> = (0..order * order).map(|_| random.f64() - 0.5).collect();
    symmetric::symmetrise(&mut matrix, order);
    symmetric::shift_diagonal(&mut matrix, order, order as f64);
    matrix
}

#[test]
fn each_storage_holds_the_operator_and_solves_with_it() {
    for (density, threads) in [(Density::Dense, 1), (Density::Dense, 2), (Density::Sparse, 2)] {
        let (mut random, nvar) = (fastrand::Rng::with_seed(1), 90);
        let blocks = [1, 2, 7, 45].map(|order| block(order, nvar as u32, &mut random));
        let pairs = blocks.each_ref().map(|block| [(); 2].map(|()| definite(block.order, &mut random)));
        let mut rows = RowBuilder::new(nvar, 0);
        [1, 2, 30, 40].into_iter().for_each(|step| rows.push_row((0..nvar).step_by(step).map(|j| (j, 1.0))));
        let (h, b) = (Arc::new(Sparse::zeros(nvar, nvar)), Arc::new(rows.finish()));
        let options = Options { hessian_density: density, threads: Some(threads), ..Options::default() };
        let analyses = Analyses::default();
        let run = Run::new(&options, &analyses, &Silent);
        let pattern = Pattern { h: &h, b: &b, equalities: &[1, 3], blocks: &blocks };
        let mut newton = Newton::new(pattern, Signs::Unknown, &run).unwrap();
        newton.assemble(&h, 2.0, &|k| (&pairs[k][0], &pairs[k][1]), &run).unwrap();

        let mut diagonal = [vec![-1e9; nvar], vec![0.5, 0.0, 2.0, 1e-3]].concat();
        assert!(newton.factor(&b, &diagonal, Regularisation::default()).is_err());
        diagonal[..nvar].fill(1.0);
        newton.factor(&b, &diagonal, Regularisation::default()).unwrap();
        let (rhs, mut x) = (vec![1.0; nvar + 4], vec![0.0; nvar + 4]);
        let error = newton.solve(&b, &diagonal, &rhs, &mut x, Refinement { tolerance: 1e-12, steps: 3 });
        assert!(error < 1e-14 * max_norm(newton.diagonal()) * max_norm(&x[..nvar]), "{error}");

        let mut difference = vec![0.0; nvar];
        newton.multiply(&x[..nvar], &mut difference);
        let size = max_norm(&difference);
        for (block, [w, z]) in blocks.iter().zip(&pairs) {
            let [mut a, mut wa] = [(); 2].map(|()| vec![0.0; w.len()]);
            block.evaluate(&x, &mut a);
            symmetric::product(&mut wa, w, &a, block.order, Threads::ONE);
            symmetric::product(&mut a, &wa, z, block.order, Threads::ONE);
            symmetric::symmetrise(&mut a, block.order);
            block.add_adjoint(-2.0, &x, &a, &mut difference);
        }
        assert!(max_norm(&difference) < 1e-10 * size);
    }
}

#[test]
fn inverses_invert_on_both_sides_of_the_looped_orders() {
    for order in 1..20 {
        let matrix = definite(order, &mut fastrand::Rng::with_seed(2));
        let [mut factor, mut inverse] = [matrix.clone(), matrix.clone()];
        symmetric::cholesky(&mut factor, order, Threads::ONE).unwrap();
        symmetric::invert(&mut inverse, &factor, order, Threads::ONE);
        symmetric::product(&mut factor, &matrix, &inverse, order, Threads::ONE);
        symmetric::shift_diagonal(&mut factor, order, -1.0);
        assert!(max_norm(&factor) < 1e-13);
    }
}
