//! `verify_derivatives`: the callbacks' derivatives against finite differences.

use super::differences::{Differences, Order, Target};
use super::functions::Functions;
use super::matrices::sum;
use crate::linalg::vector::max_norm;
use crate::model::Bounds;
use crate::sparse::{RowBuilder, Sparse};
use crate::{Error, Kind, Result};

/// How many wrong entries the message lists.
const LISTED: usize = 10;

/// Up to this many columns each is differenced alone, which also finds entries that a pattern leaves out.
const MOST_UNGROUPED: usize = 2000;

struct Fault {
    callback: &'static str,
    row: usize,
    column: usize,
    given: f64,
    estimate: f64,
}

/// An error that names the wrong entries at `x`, if there are any.
pub fn verify(functions: &Functions, x: &[f64]) -> Result<()> {
    let mut check = Check { x, bounds: &functions.problem.bounds, faults: Vec::new() };
    let gradient = functions.objective.and_then(|objective| objective.gradient.as_ref());
    let jacobian = functions.constraints.and_then(|constraints| constraints.jacobian.as_ref());
    if let (Some(objective), Some(gradient)) = (functions.objective, gradient) {
        let mut given = RowBuilder::new(x.len(), x.len());
        given.push_row(gradient(x)?.into_iter().enumerate());
        check.compare("gradient", &given.finish(), &mut |x| Ok(vec![(objective.value)(x)?]))?;
    }
    if let (Some(constraints), Some(jacobian)) = (functions.constraints, jacobian) {
        check.compare("jacobian", &jacobian(x)?, &mut |x| (constraints.values)(x))?;
    }
    // The Hessian is compared with differences of those first derivatives that are given and right.
    if let Some(hessian) = functions.hessian.filter(|_| check.faults.is_empty()) {
        let mut random = fastrand::Rng::with_seed(0);
        let weight = |_| if jacobian.is_some() { 0.5 + random.f64() } else { 0.0 };
        let weights: Vec<f64> =
            (0..functions.constraints.map_or(0, |own| own.bounds.len())).map(weight).collect();
        let sigma = if gradient.is_some() { 0.75 } else { 0.0 };
        check.compare("hessian", &hessian(x, sigma, &weights)?, &mut |x| {
            let mut total = gradient.map_or_else(|| Ok(vec![0.0; x.len()]), |gradient| gradient(x))?;
            total.iter_mut().for_each(|slope| *slope *= sigma);
            if let Some(jacobian) = jacobian {
                jacobian(x)?.add_transposed_product(1.0, &weights, &mut total);
            }
            Ok(total)
        })?;
        check.faults.retain(|fault| fault.callback != "hessian" || fault.row <= fault.column);
    }
    check.verdict()
}

struct Check<'a> {
    x: &'a [f64],
    bounds: &'a Bounds,
    faults: Vec<Fault>,
}

impl Check<'_> {
    fn compare(
        &mut self,
        callback: &'static str,
        given: &Sparse,
        function: &mut dyn FnMut(&[f64]) -> Result<Vec<f64>>,
    ) -> Result<()> {
        let (x, bounds, value) = (self.x, self.bounds, &function(self.x)?);
        let differences = Differences::new((x.len() > MOST_UNGROUPED).then_some(given));
        let coarse = differences.jacobian(Target { function, x, value, bounds }, Order::First)?;
        let fine = differences.jacobian(Target { function, x, value, bounds }, Order::Second)?;
        let errors = sum(given, -1.0, &fine);
        for row in 0..given.nrows() {
            let terms: f64 = fine.row(row).map(|(j, slope)| (slope * x[j]).abs()).sum();
            let floor = 1e-8 * max_norm(fine.row_slices(row).1).min(1.0) + 1e-9 * (value[row].abs() + terms);
            for (column, error) in errors.row(row).filter(|&(j, _)| !bounds.is_equality(j)) {
                let estimate = fine.get(row, column);
                // The two estimates differ by about the error of the worse.
                let doubt = 2.0 * (estimate - coarse.get(row, column)).abs();
                if error.abs() > 1e-5 * estimate.abs() + doubt + floor / x[column].abs().max(1.0) {
                    self.faults.push(Fault {
                        callback,
                        row,
                        column,
                        given: given.get(row, column),
                        estimate,
                    });
                }
            }
        }
        Ok(())
    }

    fn verdict(&self) -> Result<()> {
        let Some(first) = self.faults.first() else { return Ok(()) };
        let describe = |&Fault { callback, row, column, given, estimate }: &Fault| {
            let position =
                if callback == "gradient" { format!("{column}") } else { format!("{row}, {column}") };
            format!("{callback}[{position}] is {given:.6e}, not {estimate:.6e}")
        };
        let entries: Vec<String> = self.faults.iter().take(LISTED).map(describe).collect();
        let template = "derivatives differ from finite differences near the starting point ({count} in all, indexed from 0): {entries}";
        Err(Error::new(Kind::Callback, template)
            .count("count", self.faults.len())
            .text("entries", entries.join("; "))
            .text("callback", first.callback)
            .index("row", first.row)
            .index("column", first.column))
    }
}
