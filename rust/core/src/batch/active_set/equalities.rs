//! The KKT system of the objective and the equalities, factored once for a whole family.

use std::iter::zip;
use std::sync::Arc;

use crate::batch::ldl::{Factor, Rows, Structure};
use crate::linalg::lanes::{Lanes, add_transposed_product, largest, multiply, vectorised};
use crate::sparse::Sparse;

/// The relative residual that random right-hand sides must reach.
const ACCURACY: f64 = 1e-10;
const MOST_REFINEMENTS: usize = 4;
const REGULARISATION: f64 = 1e-7;

/// `K = [H Eᵀ; E 0]`.
pub struct Equalities {
    h: Arc<Sparse>,
    e: Sparse,
    structure: Structure,
    factor: Factor<f64>,
    refinements: usize,
}

impl Equalities {
    /// `None` unless `H` is safely definite on the null space of `E`, whose rows may be dependent.
    pub fn new(h: &Arc<Sparse>, e: &Sparse) -> Option<Self> {
        let flat = (0..h.nrows()).filter(|&j| h.get(j, j) == 0.0).count();
        if flat > e.nrows() {
            return None;
        }
        let exact = Self::factored(h, e, Rows::AfterVariables, 0.0);
        exact.or_else(|| (e.nrows() > 0).then(|| Self::factored(h, e, Rows::Anywhere, REGULARISATION))?)
    }

    fn factored(h: &Arc<Sparse>, e: &Sparse, rows: Rows, regularisation: f64) -> Option<Self> {
        let structure = Structure::new(h, e, rows)?;
        let (mut factor, order) = (Factor::new(&structure), structure.order());
        factor.compute(&structure, &vec![regularisation.into(); order], &mut Lanes::zeros(order));
        let factor = factor.first_lane();
        let mut system = Self { h: h.clone(), e: e.clone(), structure, factor, refinements: 0 };
        system.refinements = system.refinements_needed()?;
        Some(system)
    }

    fn refinements_needed(&self) -> Option<usize> {
        let (mut random, n) = (fastrand::Rng::with_seed(0), self.h.nrows());
        let mut rhs = Lanes::zeros(self.order());
        let (top, bottom) = rhs.split_at_mut(n);
        top.iter_mut().flat_map(|value| &mut value.0).for_each(|value| *value = random.f64() - 0.5);
        multiply(&self.e, top, bottom);
        let (mut x, mut residual) = (Lanes::zeros(rhs.len()), rhs.clone());
        (0..=MOST_REFINEMENTS).find(|_| {
            self.correct(&mut residual, &mut x);
            self.residual(&rhs, &x, &mut residual);
            let allowed = largest(&rhs) * ACCURACY;
            residual
                .iter()
                .all(|error| zip(error.0, allowed.0).all(|(error, allowed)| error.abs() <= allowed))
        })
    }

    pub fn order(&self) -> usize {
        self.structure.order()
    }

    /// `x = K⁻¹·rhs`.
    pub fn solve(&self, rhs: &[Lanes], x: &mut [Lanes], work: &mut [Lanes]) {
        x.copy_from_slice(rhs);
        self.factor.solve(&self.structure, x);
        for _ in 0..self.refinements {
            self.residual(rhs, x, work);
            self.correct(work, x);
        }
    }

    fn correct(&self, residual: &mut [Lanes], x: &mut [Lanes]) {
        self.factor.solve(&self.structure, residual);
        vectorised!(for (x, &change) in zip(x, &*residual) {
            *x += change;
        })
    }

    /// `out = rhs − K·x`.
    fn residual(&self, rhs: &[Lanes], x: &[Lanes], out: &mut [Lanes]) {
        let n = self.h.nrows();
        multiply(&self.h, x, &mut out[..n]);
        multiply(&self.e, x, &mut out[n..]);
        add_transposed_product(&self.e, 1.0, &x[n..], out);
        vectorised!(for (out, &rhs) in zip(out, rhs) {
            *out = rhs - *out;
        })
    }
}
