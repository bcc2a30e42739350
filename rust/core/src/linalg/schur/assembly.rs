//! The sum over all blocks, shared among threads by columns.
//!
//! Each pair of matrices meets once, in the column of the fuller one, so the result is a matrix `T` with
//! `M = T + Tᵀ`. A column has one owner, who adds to it in a fixed order: there is no lock and no race.

use std::iter::zip;
use std::sync::Arc;

use super::Pair;
use super::kernel::Kernel;
use super::plan::Plan;
use crate::model::{MatrixInequality, MatrixList};
use crate::run::Run;
use crate::sparse::Sparse;
use crate::{Result, Threads};

#[derive(Default)]
struct Worker {
    kernel: Kernel,
    /// For sparse storage: where each product of each block lies within its column.
    offsets: Vec<Vec<u32>>,
}

pub(super) struct Assembly {
    plans: Vec<Plan>,
    owners: Vec<usize>,
    workers: Vec<Worker>,
    threads: Threads,
}

impl Assembly {
    /// `pattern` is that of sparse storage.
    pub fn new(
        nvar: usize,
        blocks: &[Arc<MatrixInequality>],
        pattern: Option<&Sparse>,
        threads: Threads,
    ) -> Self {
        let mut work = vec![0.0; nvar];
        for block in blocks {
            let (order, shared) =
                (block.order as f64, (block.linear.entries().len() + 8 * block.linear.len()) as f64);
            for (j, a) in block.linear.iter() {
                work[j as usize] += 4.0 * shared + order * (40.0 + 4.0 * a.len() as f64);
            }
        }
        let threads = threads.for_flops(work.iter().sum());
        let mut loads = vec![0.0; threads.count()];
        let least_loaded = |work: &f64| {
            let owner = (0..loads.len()).fold(0, |best, k| if loads[k] < loads[best] { k } else { best });
            loads[owner] += work;
            owner
        };
        let owners: Vec<usize> = work.iter().map(least_loaded).collect();
        let plans = blocks.iter().map(|block| Plan::new(block.order, &block.linear, &owners)).collect();
        let worker = |_| Worker { offsets: vec![Vec::new(); blocks.len()], ..Worker::default() };
        let mut assembly =
            Self { plans, owners, workers: (0..threads.count()).map(worker).collect(), threads };
        (0..blocks.len()).for_each(|block| assembly.locate(block, pattern));
        assembly
    }

    pub fn replace(&mut self, block: usize, matrices: &MatrixList<u32>, pattern: Option<&Sparse>) {
        self.plans[block] = Plan::new(self.plans[block].order, matrices, &self.owners);
        self.locate(block, pattern);
    }

    fn locate(&mut self, block: usize, pattern: Option<&Sparse>) {
        let Some(pattern) = pattern else { return };
        for (owner, worker) in self.workers.iter_mut().enumerate() {
            worker.offsets[block].clear();
            for (j, met) in self.plans[block].columns(owner) {
                let stored = pattern.row_slices(j).0;
                worker.offsets[block].extend(met.iter().map(|i| stored.partition_point(|k| k < i) as u32));
            }
        }
    }

    /// Overwrites `columns` with `α·T`.
    pub fn run<'c>(
        &mut self,
        columns: impl Iterator<Item = &'c mut [f64]>,
        alpha: f64,
        pair: Pair,
        run: &Run,
    ) -> Result<()> {
        let mut shares: Vec<_> = self.workers.iter_mut().map(|worker| (worker, Vec::new(), Ok(()))).collect();
        shares.iter_mut().for_each(|share| share.1.resize_with(self.owners.len(), <&mut [f64]>::default));
        zip(columns, &self.owners).enumerate().for_each(|(j, (column, &owner))| shares[owner].1[j] = column);
        self.threads.for_each(&mut shares, |owner, (worker, columns, outcome)| {
            columns.iter_mut().for_each(|column| column.fill(0.0));
            *outcome = self.plans.iter().enumerate().try_for_each(|(block, plan)| {
                worker.add_block(owner, (block, plan), columns, alpha, pair(block).into(), run)
            });
        });
        shares.into_iter().try_for_each(|share| share.2)
    }
}

impl Worker {
    fn add_block(
        &mut self,
        owner: usize,
        (block, plan): (usize, &Plan),
        columns: &mut [&mut [f64]],
        alpha: f64,
        pair: [&[f64]; 2],
        run: &Run,
    ) -> Result<()> {
        /// From this order on, a group can take long enough to be worth a look for an interrupt.
        const POLLED_ORDER: usize = 200;
        let mut offsets = &self.offsets[block][..];
        for group in plan.groups.iter().filter(|group| group.owner == owner) {
            if plan.order >= POLLED_ORDER {
                run.poll()?;
            }
            let products = self.kernel.products(plan, group, pair);
            for (lane, &(k, _)) in group.members.iter().enumerate() {
                let (met, products) = (&plan.variables[k..], &products[k - group.members[0].0..]);
                let column = &mut *columns[met[0] as usize];
                let at = offsets.split_off(..met.len()).unwrap_or(met);
                column[at[0] as usize] += 0.5 * alpha * products[0].0[lane];
                for (&at, product) in zip(&at[1..], &products[1..]) {
                    column[at as usize] += alpha * product.0[lane];
                }
            }
        }
        Ok(())
    }
}
