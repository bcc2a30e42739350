//! All matrix inequalities as one cone.

use std::iter::zip;

use super::super::cone::{Cone, ConeMeasures, Steps, Target};
use super::block::Block;
use crate::Threads;
use crate::linalg::Breakdown;
use crate::run::{Duals, Problem};

/// No step goes beyond 1, so a limit beyond this one makes no difference, even after damping.
const FAR: Steps = Steps { primal: 1.25, dual: 1.25 };

pub(super) struct Blocks<'a> {
    pub blocks: Vec<Block<'a>>,
    /// What the last [`Cone::add_rhs`] added.
    pub pull: Vec<f64>,
    /// The threads that share the blocks, in runs of `share`.
    threads: Threads,
    share: usize,
}

impl<'a> Blocks<'a> {
    pub fn new(problem: &'a Problem, threads: Threads) -> Self {
        let work = problem.blocks.iter().map(|block| 4.0 * (block.order as f64 + 16.0).powi(3));
        let (total, largest) =
            work.fold((0.0, 0.0f64), |(total, largest), work| (total + work, largest.max(work)));
        let across = threads.for_flops(total - largest);
        Self {
            blocks: problem.blocks.iter().map(|block| Block::new(block, threads)).collect(),
            pull: vec![0.0; problem.nvar()],
            share: problem.blocks.len().div_ceil(4 * across.count() - 3),
            threads: across,
        }
    }

    pub fn for_each(&mut self, work: impl Fn(&mut Block) + Sync) {
        self.fold((), |(), block| work(block), |(), ()| ())
    }

    /// Folds each run of blocks from `start`, and merges the results in order.
    fn fold<T: Copy + Send>(
        &mut self,
        start: T,
        work: impl Fn(T, &mut Block) -> T + Sync,
        merge: fn(T, T) -> T,
    ) -> T {
        if self.threads == Threads::ONE {
            return self.blocks.iter_mut().fold(start, work);
        }
        let mut runs: Vec<_> = self.blocks.chunks_mut(self.share).map(|run| (run, start)).collect();
        self.threads.for_each(&mut runs, |_, (run, result)| *result = run.iter_mut().fold(*result, &work));
        runs.into_iter().map(|run| run.1).fold(start, merge)
    }

    /// Adds each block's `own` vector to the entries of its variables.
    pub fn scatter(&self, own: impl for<'b> Fn(&'b Block) -> &'b [f64], out: &mut [f64]) {
        for block in &self.blocks {
            zip(block.data.linear.keys(), own(block)).for_each(|(&j, value)| out[j as usize] += value);
        }
    }

    /// Shortens `steps` until a Cholesky factorisation confirms that they stay inside, and keeps the factors.
    pub fn confirm(&mut self, mut steps: Steps, together: bool) -> Option<Steps> {
        let both = |a: [bool; 2], b: [bool; 2]| [a[0] && b[0], a[1] && b[1]];
        for shrink in [0.9, 0.8, 0.7, 0.5, 0.5, 0.25, 0.1, 0.01, 0.0, 0.0] {
            let inside = self.fold([true; 2], |so_far, block| both(so_far, block.factor_after(steps)), both);
            if inside == [true; 2] {
                return Some(steps);
            }
            for (step, inside) in zip([&mut steps.primal, &mut steps.dual], inside) {
                *step *= if inside && !together { 1.0 } else { shrink };
            }
        }
        None
    }
}

impl Cone for Blocks<'_> {
    fn degree(&self) -> usize {
        self.blocks.iter().map(|block| block.data.order).sum()
    }

    fn measure(&mut self, _: &[f64], force: &mut [f64]) -> ConeMeasures {
        self.for_each(|block| block.measure());
        self.scatter(|block| &block.of_u.linear, force);
        ConeMeasures {
            violation: self.blocks.iter().map(|block| block.slack.rho).fold(0.0, f64::max),
            support: self.blocks.iter().map(|block| block.of_u.constant).sum(),
            complementarity: self.complementarity_after(Steps { primal: 0.0, dual: 0.0 }),
        }
    }

    fn add_rhs(&mut self, target: Target, rhs: &mut [f64]) {
        self.for_each(|block| block.aim(target));
        let mut pull = std::mem::take(&mut self.pull);
        pull.fill(0.0);
        self.scatter(|block| &block.pull, &mut pull);
        zip(rhs, &pull).for_each(|(rhs, pull)| *rhs += pull);
        self.pull = pull;
    }

    /// The changes are already there: refining the solution has formed them.
    fn recover(&mut self, _: &[f64]) -> Result<Steps, Breakdown> {
        Ok(self.fold(FAR, |limits, block| block.limit(limits), Steps::min))
    }

    fn complementarity_after(&self, steps: Steps) -> f64 {
        self.blocks.iter().map(|block| block.complementarity_after(steps).abs()).sum()
    }

    fn advance(&mut self, steps: Steps) {
        self.for_each(|block| block.advance(steps));
    }

    fn write_duals(&self, duals: &mut Duals) {
        zip(&mut duals.matrix, &self.blocks).for_each(|(u, block)| u.copy_from_slice(&block.multiplier.u));
    }
}
