//! Limited-memory BFGS with Powell's damping.

use std::collections::VecDeque;
use std::iter::zip;

use crate::linalg::vector::{axpy, dot, norm};
use crate::sparse::{RowBuilder, Sparse};

/// `B = scale·I + Σ (bbᵀ − aaᵀ)`, with one `(b, a)` for each remembered step (Nocedal and Wright, section 7.2).
pub struct QuasiNewton {
    pub scale: f64,
    n: usize,
    memory: usize,
    /// Steps, and the changes of the Lagrangian's gradient over them.
    pairs: VecDeque<(Vec<f64>, Vec<f64>)>,
    terms: Vec<[Vec<f64>; 2]>,
}

impl QuasiNewton {
    pub fn new(n: usize) -> Self {
        // Each pair adds two dense rows to the Newton system, so a small problem can afford more of them.
        let memory = (20_000 / n.max(1)).clamp(6, 24);
        Self { scale: 1.0, n, memory, pairs: VecDeque::new(), terms: Vec::new() }
    }

    /// The number of rows of [`Self::border`].
    pub fn rank(&self) -> usize {
        2 * self.memory
    }

    /// The rows `b, a, b, a, …`, with zeros for the pairs to come so that the pattern stays the same.
    pub fn border(&self) -> Sparse {
        let mut border = RowBuilder::new(self.n, self.rank() * self.n);
        self.terms.iter().flatten().for_each(|term| border.push_row(term.iter().copied().enumerate()));
        (2 * self.terms.len()..self.rank()).for_each(|_| border.push_row((0..self.n).map(|j| (j, 0.0))));
        border.finish()
    }

    /// Forgets all steps, and returns whether there were any.
    pub fn reset(&mut self) -> bool {
        !std::mem::replace(self, Self::new(self.n)).pairs.is_empty()
    }

    pub fn update(&mut self, step: Vec<f64>, mut change: Vec<f64>) {
        let predicted = self.times(&step);
        let (expected, found) = (dot(&step, &predicted), dot(&step, &change));
        if !(expected > 0.0 && norm(&change).is_finite()) {
            return;
        }
        if found > 1e-8 * norm(&step) * norm(&change) {
            self.scale = (found / dot(&step, &step)).clamp(1e-20, 1e20);
        } else if found < 0.2 * expected {
            let share = 0.8 * expected / (expected - found);
            zip(&mut change, predicted)
                .for_each(|(change, predicted)| *change = share * *change + (1.0 - share) * predicted);
        }
        if self.pairs.len() == self.memory {
            self.pairs.pop_front();
        }
        self.pairs.push_back((step, change));
        self.unroll();
    }

    fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut product: Vec<f64> = vector.iter().map(|entry| self.scale * entry).collect();
        for [b, a] in &self.terms {
            axpy(dot(b, vector), b, &mut product);
            axpy(-dot(a, vector), a, &mut product);
        }
        product
    }

    /// `b = y/√(sᵀy)` and `a = Bs/√(sᵀBs)`, with `B` from the earlier pairs.
    fn unroll(&mut self) {
        self.terms.clear();
        for (step, change) in &self.pairs {
            let normalised = |vector: &[f64]| {
                let curvature = dot(step, vector);
                let factor = curvature.sqrt().recip();
                (curvature > 0.0).then(|| vector.iter().map(|entry| factor * entry).collect())
            };
            if let (Some(b), Some(a)) = (normalised(change), normalised(&self.times(step))) {
                self.terms.push([b, a]);
            }
        }
    }
}
