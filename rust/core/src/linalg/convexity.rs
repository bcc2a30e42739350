//! Whether a sparse symmetric matrix is positive semidefinite.

use std::sync::Arc;

use super::kkt::{Kkt, Regularisation, Signs, System};
use crate::Result;
use crate::run::Run;
use crate::sparse::{RowBuilder, Sparse};

/// How far below zero an eigenvalue may lie once the diagonal is scaled to 1. A singular matrix that was
/// computed in floating point is indefinite by rounding.
const SLACK: f64 = 1e-10;

/// Diagonal dominance settles most matrices in one pass. The rest take a Cholesky factorisation.
pub fn is_semidefinite(h: &Sparse, run: &Run) -> Result<bool> {
    if h.nnz() == 0 {
        return Ok(true);
    }
    let (mut dominant, mut coupled) = (true, Vec::new());
    for i in 0..h.nrows() {
        let (diagonal, others) =
            h.row(i).fold(
                (0.0, 0.0),
                |(d, sum), (j, value)| if j == i { (value, sum) } else { (d, sum + value.abs()) },
            );
        if diagonal < 0.0 || (diagonal == 0.0 && others > 0.0) {
            return Ok(false);
        }
        dominant &= others <= diagonal * (1.0 + SLACK);
        if others > 0.0 {
            coupled.push((i, diagonal));
        }
    }
    if dominant {
        return Ok(true);
    }
    let (mut numbers, mut part) = (vec![0; h.nrows()], RowBuilder::new(coupled.len(), h.nnz()));
    coupled.iter().enumerate().for_each(|(k, &(i, _))| numbers[i] = k);
    coupled.iter().for_each(|&(i, _)| {
        part.push_row(h.row(i).filter(|entry| entry.1 != 0.0).map(|(j, value)| (numbers[j], value)))
    });
    let (p, b) = (Arc::new(part.finish()), Arc::new(Sparse::zeros(0, coupled.len())));
    let diagonal: Vec<f64> = coupled.iter().map(|&(_, diagonal)| SLACK * diagonal).collect();
    let mut kkt = Kkt::new(&p, &b, Signs::QuasiDefinite, run)?;
    let factored = kkt.factor(System { p: &p, b: &b, diagonal: &diagonal }, Regularisation::default());
    // Among tiny entries the test for a repair underflows, and leaves a negative pivot as it is.
    Ok(factored.is_ok() && kkt.repaired() == 0 && kkt.inertia().negative == 0)
}
