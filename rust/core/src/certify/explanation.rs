//! Saying which constraints make a problem infeasible.

use crate::error::printable;
use crate::linalg::vector::max_norm;
use crate::model::{Names, largest_entry};
use crate::run::{Duals, Problem};

/// The constraints that weigh most in a Farkas vector, by their names where they have them. A weight is the
/// multiplier times the size of its constraint, so that it does not depend on scaling.
pub fn heaviest_constraints(problem: &Problem, names: &Names, farkas: &Duals) -> String {
    const SHOWN: usize = 5;
    let label = |names: &[String], k: usize| {
        names.get(k).map_or_else(|| k.to_string(), |name| format!("'{}'", printable(name)))
    };
    let side = |multiplier: f64| if multiplier > 0.0 { "lower" } else { "upper" };
    let row_weight =
        |i: usize| farkas.linear[i].abs() * max_norm(problem.b.row_slices(i).1).max(f64::MIN_POSITIVE);
    let block_weight = |k: usize| {
        max_norm(&farkas.matrix[k]) * largest_entry(problem.blocks[k].linear.entries()).max(f64::MIN_POSITIVE)
    };
    let list = |count: usize, weight: &dyn Fn(usize) -> f64, describe: &dyn Fn(usize) -> String| {
        let mut used: Vec<(f64, usize)> =
            (0..count).map(|k| (weight(k), k)).filter(|&(weight, _)| weight > 0.0).collect();
        used.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut shown: Vec<String> = used.iter().take(SHOWN).map(|&(_, k)| describe(k)).collect();
        if used.len() > SHOWN {
            shown.push(format!("and {} more", used.len() - SHOWN));
        }
        shown.join(", ")
    };
    let parts = [
        list(problem.nrows(), &row_weight, &|i| format!("row {}", label(&names.rows, i))),
        list(problem.blocks.len(), &block_weight, &|k| format!("matrix inequality {k}")),
        list(problem.nvar(), &|j| farkas.bounds[j].abs(), &|j| {
            format!("the {} bound of variable {}", side(farkas.bounds[j]), label(&names.variables, j))
        }),
    ];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("; ")
}
