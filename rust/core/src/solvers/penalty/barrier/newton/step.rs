//! Directions from a factored Newton system, and how far to go along them.

use std::iter::zip;

use super::super::block::{Pair, Part, carve};
use super::{Newton, column, complement, leading};
use crate::Threads;
use crate::linalg::vector::{axpy, dot};
use crate::linalg::{dense, symmetric};

/// A step goes at most this share of the way to a cone's boundary.
const TO_BOUNDARY: f64 = 0.9;
/// A step that is too long shrinks by this factor.
const BACKTRACK: f64 = 0.7;
/// A centring step that is shorter than this is bent, at most [`BENDS`] times.
const SHORT_STEP: f64 = 0.6;
const BENDS: usize = 3;
/// A bend aims at a step this many times as long.
const AMBITION: f64 = 4.0;
/// A bent direction must keep this share of the Newton direction's slope.
const LEAST_SLOPE: f64 = 0.1;

impl Newton<'_> {
    /// Sets `step` to a direction of the convex variables towards their centre, and returns its lengths.
    ///
    /// Plain steps that meet a cone's boundary leave the iterate close to it, and the next ones are shorter
    /// still. Repeated second-order corrections cost no factorisation and prevent that (Carpenter, Lustig, Mulvey
    /// and Shanno, SIAM J. Optim. 3, 1993; weighted as by Colombo and Gondzio, Comput. Optim. Appl. 41, 2008).
    pub fn centring_step(&mut self) -> [f64; 2] {
        let shorter = |[primal, dual]: [f64; 2]| primal.min(dual);
        self.direction(&[Part::Convex]);
        let mut lengths = self.step_lengths();
        for _ in 0..BENDS {
            if shorter(lengths) >= SHORT_STEP {
                break;
            }
            let before = self.step.clone();
            let bent = self.bend((AMBITION * shorter(lengths)).min(1.0)).then(|| self.step_lengths());
            match bent.filter(|&bent| shorter(bent) > shorter(lengths)) {
                Some(bent) => lengths = bent,
                None => {
                    self.step = before;
                    break;
                }
            }
        }
        lengths
    }

    /// Solves again with `weight·dZ·dS·W` of the present step taken from `dZ`: the term of `(Z + dZ)(S + dS) = I`
    /// that Newton's method drops. Says whether the new direction still descends.
    fn bend(&mut self, weight: f64) -> bool {
        let (mut dropped, mut change) = (vec![0.0; self.w.len()], vec![0.0; self.rhs.len()]);
        for (block, (order, range)) in zip(&self.derivatives, self.form.cones()) {
            let ([half], term) = (carve(&mut self.scratch, [range.len()]), &mut dropped[range.clone()]);
            symmetric::product(
                half,
                &self.step.z[range.clone()],
                &self.step.s[range.clone()],
                order,
                self.threads,
            );
            symmetric::product(term, half, &self.w[range], order, self.threads);
            symmetric::symmetrise(term, order);
            block.add_adjoint(Part::Convex, term, &mut change);
        }
        let convex = self.form.first_cover;
        dense::solve_lower(leading(&self.matrix, convex), column(&mut change[..convex]), Threads::ONE);
        let plain = self.rhs.clone();
        axpy(-weight, &change, &mut self.rhs);
        let slope = dot(&self.rhs[..convex], &plain[..convex]);
        self.direction(&[Part::Convex]);
        axpy(-weight, &dropped, &mut self.step.z);
        self.rhs = plain;
        slope > LEAST_SLOPE * self.decrement
    }

    /// Completes `step`. With [`Part::Cover`] among `parts`, the cover's change is read from `step.x`.
    pub fn direction(&mut self, parts: &[Part]) {
        let (convex, cover) = self.step.x.split_at_mut(self.form.first_cover);
        convex.copy_from_slice(&self.rhs[..self.form.first_cover]);
        if parts.contains(&Part::Cover) {
            cover
                .iter()
                .enumerate()
                .for_each(|(j, change)| axpy(-change, self.coupling.col_as_slice(j), convex));
        } else {
            cover.fill(0.0);
        }
        dense::solve_lower_transposed(leading(&self.matrix, convex.len()), column(convex), Threads::ONE);

        for (block, (order, range)) in zip(&self.derivatives, self.form.cones()) {
            let (ds, dz) = (&mut self.step.s[range.clone()], &mut self.step.z[range.clone()]);
            let pair =
                Pair { w: &self.w[range.clone()], z: &self.at.z[range.clone()], threads: self.threads };
            if self.barrier.is_some() {
                ds.fill(0.0);
            } else {
                ds.copy_from_slice(&self.residual[range.clone()]);
                axpy(-1.0, &self.at.s[range.clone()], ds);
            }
            block.add_combination(parts, &self.step.x, ds);
            dz.copy_from_slice(ds);
            complement(pair, order, dz, carve(&mut self.scratch, [range.len()])[0]);
            axpy(-1.0, pair.z, dz);
        }
    }

    /// Step lengths up to 1 that keep the slacks and the multipliers well inside their cones.
    fn step_lengths(&mut self) -> [f64; 2] {
        [(&self.at.s, &self.step.s), (&self.at.z, &self.step.z)].map(|(at, step)| {
            let mut length = 1.0;
            for (order, range) in self.form.cones() {
                let [trial] = carve(&mut self.scratch, [range.len()]);
                while length > 1e-12 {
                    trial.copy_from_slice(&at[range.clone()]);
                    axpy(length / TO_BOUNDARY, &step[range.clone()], trial);
                    if symmetric::cholesky(trial, order, self.threads).is_ok() {
                        break;
                    }
                    length *= if length > 0.05 { BACKTRACK } else { 0.3 };
                }
            }
            length
        })
    }

    /// Moves along a step of the convex variables, and says whether the new point is strictly feasible.
    pub fn advance(&mut self, primal: f64, dual: f64) -> bool {
        axpy(primal, &self.step.x, &mut self.at.x);
        axpy(primal, &self.step.s, &mut self.at.s);
        axpy(dual, &self.step.z, &mut self.at.z);
        self.adopt_slacks()
    }

    /// Goes the whole of `origin`'s step in the variables, and as far as the cones allow in `S` and `Z`.
    pub fn follow(&mut self, origin: &mut Self) -> bool {
        let [primal, dual] = origin.step_lengths();
        self.at.clone_from(&origin.at);
        axpy(1.0, &origin.step.x, &mut self.at.x);
        axpy(primal, &origin.step.s, &mut self.at.s);
        axpy(dual, &origin.step.z, &mut self.at.z);
        self.cover_moved()
    }
}
