//! The symbolic analysis of a KKT pattern, and its reuse between solves.

use std::iter::zip;
use std::sync::{Arc, Mutex};

use super::{System, ordering};
use crate::linalg::ldl::Structure;
use crate::linalg::memory::ensure_fits;
use crate::model::options::Ordering;
use crate::sparse::Sparse;
use crate::{Error, Kind, Result};

pub(super) struct Analysis {
    pub structure: Arc<Structure>,
    pub factor_cost: f64,
    /// Where the entries of `P`, of `B` and of the diagonal go in the factor.
    addresses: [Vec<u32>; 3],
    analysed: (Arc<Sparse>, Arc<Sparse>, Ordering),
}

impl Analysis {
    fn new(p: &Arc<Sparse>, b: &Arc<Sparse>, choice: Ordering) -> Result<Self> {
        let too_large =
            || Error::new(Kind::Memory, "the factor of the Newton system has more than 2³² entries");
        let n = p.nrows();
        i32::try_from(p.nnz() + 2 * b.nnz() + n + b.nrows()).map_err(|_| too_large())?;
        let graph = ordering::graph(p, b);
        let tree = ordering::cheapest(&graph, n, choice);
        // Panels are rectangles, and the largest update needs a copy.
        ensure_fits(24.0 * tree.entries(), "the factor of the Newton system")?;
        let structure = Structure::new(&graph, &tree).ok_or_else(too_large)?;
        let addresses_of = |matrix: &Sparse, first_row: usize| {
            let mut addresses = Vec::with_capacity(matrix.nnz());
            matrix.entries().for_each(|(i, j, _)| addresses.push(structure.address(first_row + i, j)));
            addresses
        };
        let diagonal = (0..graph.order()).map(|k| structure.address(k, k)).collect();
        Ok(Self {
            addresses: [addresses_of(p, 0), addresses_of(b, n), diagonal],
            // Dense products run about four times as fast as substitution.
            factor_cost: 1.0 + tree.flops() / (16.0 * (tree.entries() + graph.links() as f64) + 1.0),
            structure: Arc::new(structure),
            analysed: (p.clone(), b.clone(), choice),
        })
    }

    fn fits(&self, p: &Sparse, b: &Sparse, choice: Ordering) -> bool {
        let same = |a: &Sparse, b: &Sparse| a.starts() == b.starts() && a.columns() == b.columns();
        self.analysed.2 == choice && same(&self.analysed.0, p) && same(&self.analysed.1, b)
    }

    /// Writes the matrix into the factor's storage.
    pub fn load(&self, system: System, diagonal: impl Fn(usize) -> f64, values: &mut [f64]) {
        let [in_p, in_b, on_diagonal] = &self.addresses;
        debug_assert!(in_p.len() == system.p.nnz() && in_b.len() == system.b.nnz());
        values.fill(0.0);
        zip(in_p, system.p.values()).for_each(|(&at, &value)| values[at as usize] = value);
        zip(in_b, system.b.values()).for_each(|(&at, &value)| values[at as usize] = value);
        on_diagonal.iter().enumerate().for_each(|(k, &at)| values[at as usize] += diagonal(k));
    }
}

/// The latest analyses of a model and of the models made from it by `updated`.
#[derive(Default)]
pub struct Analyses(Mutex<Vec<Arc<Analysis>>>);

impl Analyses {
    const KEPT: usize = 3;

    /// An analysis depends on the pattern alone, so finding one here never changes a result. The lock is
    /// only ever tried: nobody waits for it, not even a forked child that inherits it held.
    pub(super) fn of(&self, p: &Arc<Sparse>, b: &Arc<Sparse>, choice: Ordering) -> Result<Arc<Analysis>> {
        let kept = self.0.try_lock().map(|kept| kept.clone()).unwrap_or_default();
        if let Some(analysis) = kept.into_iter().find(|analysis| analysis.fits(p, b, choice)) {
            return Ok(analysis);
        }
        let analysis = Arc::new(Analysis::new(p, b, choice)?);
        if let Ok(mut kept) = self.0.try_lock() {
            kept.insert(0, analysis.clone());
            kept.truncate(Self::KEPT);
        }
        Ok(analysis)
    }
}
