//! Starting points for linear and quadratic programs.

use std::iter::zip;

use crate::linalg::kkt::{Kkt, Regularisation, System};
use crate::linalg::vector::{dot, geometric_mean, max_norm};
use crate::run::{Point, Problem};
use crate::solvers::interior::path::Iterate;
use crate::solvers::interior::scalar::Scalars;

/// Mehrotra's start: least-squares estimates of `x` and of the multipliers, shifted well inside the cone.
pub fn cold<'a>(problem: &'a Problem, kkt: &mut Kkt) -> Iterate<'a, ()> {
    let (n, m) = (problem.nvar(), problem.nrows());
    let mut iterate = Iterate::new(problem, vec![0.0; n], Scalars::new(problem), ());
    let is_free = |j: usize| problem.bounds.lower[j].is_infinite() && problem.bounds.upper[j].is_infinite();
    let variables = (0..n).map(|j| if is_free(j) { 1e-4 } else { 1.0 });
    let rows = (0..m).map(|i| if problem.rows.is_equality(i) { 1e-8 } else { 1.0 });
    let diagonal: Vec<f64> = variables.chain(rows).collect();
    let mut multipliers = vec![0.0; n + m];
    if kkt
        .factor(System { p: &problem.h, b: &problem.b, diagonal: &diagonal }, Regularisation::default())
        .is_ok()
    {
        // Every entry is drawn to its feasible value nearest to zero, so a far bound has no say.
        let Iterate { x, rhs, direction, hx, .. } = &mut iterate;
        (0..n).for_each(|j| rhs[j] = diagonal[j] * problem.bounds.project(j, 0.0));
        (0..m).for_each(|i| rhs[n + i] = problem.rows.project(i, 0.0));
        kkt.substitute(rhs, direction);
        x.copy_from_slice(&direction[..n]);
        problem.h.multiply(x, hx);
        (0..n).for_each(|j| rhs[j] = hx[j] + problem.c[j]);
        rhs[n..].fill(0.0);
        kkt.substitute(rhs, &mut multipliers);
        zip(&mut multipliers[..n], &diagonal).for_each(|(z, weight)| *z *= weight);
    }
    if !(max_norm(&iterate.x) + max_norm(&multipliers)).is_finite() {
        iterate.x.fill(0.0);
        multipliers.fill(0.0);
    }
    iterate.scalars.set_slacks(&iterate.x);
    set_multipliers(&mut iterate.scalars, &multipliers[..n], &multipliers[n..]);
    shift_inside(problem, &mut iterate.scalars);
    iterate
}

fn set_multipliers(scalars: &mut Scalars, bounds: &[f64], rows: &[f64]) {
    for (z, (&entry, sign)) in zip(&mut scalars.z, zip(&scalars.entries, &scalars.signs)) {
        *z = sign * bounds.get(entry as usize).unwrap_or_else(|| &rows[entry as usize - bounds.len()]);
    }
    zip(&mut scalars.y, &scalars.equalities).for_each(|(y, &i)| *y = rows[i as usize]);
}

fn shift_inside(problem: &Problem, scalars: &mut Scalars) {
    let n = problem.nvar();
    for (z, &entry) in zip(&mut scalars.z, &scalars.entries) {
        let (lower, upper) = if (entry as usize) < n {
            problem.bounds.get(entry as usize)
        } else {
            problem.rows.get(entry as usize - n)
        };
        // A multiplier of the wrong sign belongs to the other side, where there is one.
        if lower.is_finite() && upper.is_finite() {
            *z = z.max(0.0);
        }
    }
    let (s, z) = (&mut scalars.s, &mut scalars.z);
    let deficit = |v: &[f64]| -1.5 * v.iter().fold(0.0, |least: f64, &v| least.min(v));
    // Where the estimates happen to lie inside the cone, their typical size still has to set the scale.
    let typical = |v: &[f64]| {
        let noise = 1e-6 * max_norm(v).min(1.0);
        geometric_mean(v.iter().map(|v| v.abs()).filter(|&v| v > noise))
    };
    let s_shift = deficit(s).max(0.5 * typical(s));
    let z_shift = deficit(z).max(0.3 * typical(z));
    // A bound that is far beyond the rest must not set `μ`; it gets a multiplier to match instead.
    let far = 1e3 * (s_shift + max_norm(&scalars.activity));
    let (mut product, mut s_sum, mut z_sum, mut near) = (0.0, 0.0, 0.0, 0.0);
    for (s, z) in zip(&*s, &*z).filter(|&(&s, _)| s <= far) {
        product += (s + s_shift) * (z + z_shift);
        (s_sum, z_sum, near) = (s_sum + s + s_shift, z_sum + z + z_shift, near + 1.0);
    }
    let (s_more, z_more, mu) = if near > 0.0 {
        (0.5 * product / z_sum, 0.5 * product / s_sum, product / near)
    } else {
        (0.0, 0.0, far * max_norm(z).max(z_shift))
    };
    for (s, z) in zip(s, z) {
        let is_far = *s > far;
        *s += s_shift + s_more;
        *z += z_shift + z_more;
        if is_far {
            *z = z.min(mu / *s);
        }
    }
}

/// The earlier point, with its products `s·z` lifted to a `μ` that matches the residuals it has in this problem.
pub fn warm<'a>(problem: &'a Problem, start: &Point) -> Iterate<'a, ()> {
    let mut iterate = Iterate::new(problem, start.x.clone(), Scalars::new(problem), ());
    iterate.scalars.set_slacks(&start.x);
    set_multipliers(&mut iterate.scalars, &start.duals.bounds, &start.duals.linear);
    iterate.scalars.s.iter_mut().chain(&mut iterate.scalars.z).for_each(|value| *value = value.max(0.0));
    iterate.measure();
    let Iterate { scalars, measures, x, .. } = &mut iterate;
    let typical = |v: &[f64]| (dot(v, v) / v.len().max(1) as f64).sqrt().max(1e-2);
    let (s_size, z_size) = (typical(x), typical(&scalars.z));
    let distance = (measures.violation / s_size).max(measures.stationarity / z_size);
    let mu = (s_size * z_size * (0.1 * distance.min(1.0)).powf(1.5).max(1e-12)).max(measures.mu);
    for (s, z) in zip(&mut scalars.s, &mut scalars.z) {
        // The larger of the pair, relative to its kind, stays; the smaller is raised.
        if *s * z_size >= *z * s_size {
            *s = s.max((mu * s_size / z_size).sqrt());
            *z = z.max(mu / *s);
        } else {
            *z = z.max((mu * z_size / s_size).sqrt());
            *s = s.max(mu / *z);
        }
    }
    iterate
}
