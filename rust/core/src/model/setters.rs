//! Adding parts to a model. Each setter checks everything before it changes anything.

use std::sync::Arc;

use super::input::{Layout, Matrix, check_finite, check_length};
use super::{Bounds, Entry, LinearConstraints, MatrixInequality, MatrixList, Model, Objective, limits};
use crate::linalg::memory::ensure_fits;
use crate::sparse::{RowBuilder, Sparse, not_finite};
use crate::{Error, Kind, Result};

const BOUND_NAMES: [&str; 2] = ["lower", "upper"];

/// New vectors for a model. An absent one stays as it is.
#[derive(Clone, Copy, Default)]
pub struct Update<'a> {
    pub c: Option<&'a [f64]>,
    pub bounds: [Option<&'a [f64]>; 2],
    pub row_bounds: [Option<&'a [f64]>; 2],
}

impl Model {
    pub fn has_objective(&self) -> bool {
        self.objective.is_some() || self.nonlinear.has_objective()
    }

    pub fn set_objective(&mut self, h: Option<Matrix>, c: &[f64], constant: f64) -> Result<()> {
        refuse_second(self.has_objective(), "an objective")?;
        let c = self.checked_costs(c)?;
        if !constant.is_finite() {
            let error = Error::new(Kind::Value, "{argument} is {value}, but it must be finite");
            return Err(error.text("argument", "constant").real("value", constant));
        }
        let mut upper = Vec::new();
        if let Some(h) = h {
            check_shape(Kind::Shape, "H", h.shape, (self.nvar, self.nvar))?;
            upper = h.upper_triangle("H")?;
        }
        let h = (!upper.is_empty()).then(|| Arc::new(symmetric(self.nvar, &upper)));
        self.objective = Some(Objective { h, c, constant });
        Ok(())
    }

    pub fn set_bounds(&mut self, lower: &[f64], upper: &[f64], infinity: f64) -> Result<()> {
        refuse_second(self.bounds.is_some(), "bounds")?;
        self.bounds = Some(Bounds::checked(BOUND_NAMES, self.nvar, lower, upper, infinity)?);
        Ok(())
    }

    /// Returns the number of rows. With none, nothing else is looked at and nothing is set.
    pub fn set_linear_constraints(
        &mut self,
        b: Matrix,
        lower: &[f64],
        upper: &[f64],
        infinity: f64,
    ) -> Result<usize> {
        let nrows = limits::check_rows(b.shape.0 as i64)?;
        if nrows == 0 {
            return Ok(0);
        }
        refuse_second(self.linear.is_some(), "linear constraints")?;
        check_shape(Kind::Shape, "B", b.shape, (nrows, self.nvar))?;
        if b.values.is_empty() && matches!(b.layout, Layout::Triplets(_)) {
            let error = Error::new(
                Kind::Size,
                "{argument} has {nrows} rows but {size} triplets; it needs at least one",
            );
            return Err(error.text("argument", "B").count("nrows", nrows).count("size", 0));
        }
        let bounds = Bounds::checked(BOUND_NAMES, nrows, lower, upper, infinity)?;
        self.linear = Some(LinearConstraints { matrix: Arc::new(b.to_sparse("B")?), bounds });
        Ok(nrows)
    }

    /// Adds `Σ xᵢAᵢ − A₀ ⪰ 0` and returns its number. The `Aᵢ` come under `i`, in any order.
    pub fn add_inequality(
        &mut self,
        order: i64,
        diagonal: bool,
        constant: Option<Matrix>,
        terms: &[(i64, Matrix)],
    ) -> Result<usize> {
        if !self.nonlinear.is_empty() {
            return Err(Error::new(
                Kind::Phase,
                "a matrix inequality cannot join a model with nonlinear functions",
            ));
        }
        let mut block =
            MatrixInequality { order: limits::check_order(order, diagonal)?, diagonal, ..Default::default() };
        if let Some(constant) = constant {
            block.constant = block.checked_entries("A0", &constant)?;
        }
        let keyed = terms.iter().map(|(i, a)| Ok((self.checked_variable(Kind::Shape, "A", *i)?, a)));
        let repeated = |i| {
            Error::new(Kind::AlreadyDefined, "A has two matrices for variable {variable}")
                .index("variable", i)
        };
        block.linear = block.checked_list(keyed.collect::<Result<_>>()?, |i| format!("A[{i}]"), repeated)?;
        self.blocks.push(Arc::new(block));
        Ok(self.blocks.len() - 1)
    }

    /// The order of inequality `block`.
    pub fn order_of(&self, block: i64) -> Result<usize> {
        let found = usize::try_from(block).ok().and_then(|block| self.blocks.get(block));
        found.map(|found| found.order).ok_or_else(|| {
            Error::new(Kind::Shape, "there is no matrix inequality {block}: the model has {count}")
                .index("block", block)
                .count("count", self.blocks.len())
        })
    }

    /// Adds `Σ xᵢxⱼQᵢⱼ` to an inequality, once. `(i, j)` and `(j, i)` are two terms, which add up.
    pub fn add_bilinear_terms(&mut self, number: i64, terms: &[((i64, i64), Matrix)]) -> Result<()> {
        self.order_of(number)?;
        let block = &self.blocks[number as usize];
        if !block.bilinear.is_empty() {
            let error =
                Error::new(Kind::AlreadyDefined, "matrix inequality {block} has bilinear terms already");
            return Err(error.index("block", number));
        }
        let variable = |i| self.checked_variable(Kind::Pair, "Q", i);
        let keyed = terms.iter().map(|((i, j), q)| {
            let (i, j) = (variable(*i)?, variable(*j)?);
            Ok(((i.min(j), i.max(j), i > j), q))
        });
        let as_given = |(i, j, swapped)| if swapped { (j, i) } else { (i, j) };
        let repeated = |key| {
            let error = Error::new(Kind::Pair, "Q has two matrices for the pair ({first}, {second})");
            error.index("first", as_given(key).0).index("second", as_given(key).1)
        };
        let name = |key| format!("Q[{}, {}]", as_given(key).0, as_given(key).1);
        let bilinear = merged_pairs(block.checked_list(keyed.collect::<Result<_>>()?, name, repeated)?)?;
        Arc::make_mut(&mut self.blocks[number as usize]).bilinear = bilinear;
        Ok(())
    }

    /// A model with other vectors, which shares this one's matrices and their analyses.
    pub fn updated(&self, update: Update, infinity: f64) -> Result<Self> {
        let mut model = self.clone();
        if let Some(c) = update.c {
            if self.nonlinear.has_objective() {
                return Err(Error::new(Kind::Unsupported, "a nonlinear objective has no c to replace"));
            }
            let empty = Objective { h: None, c: Vec::new(), constant: 0.0 };
            model.objective.get_or_insert(empty).c = self.checked_costs(c)?;
        }
        if update.bounds.iter().any(Option::is_some) {
            let bounds = model.bounds.get_or_insert_with(|| Bounds::free(self.nvar));
            bounds.replace(BOUND_NAMES, update.bounds, infinity)?;
        }
        let mut no_rows = Bounds::default();
        let rows = model.linear.as_mut().map_or(&mut no_rows, |linear| &mut linear.bounds);
        rows.replace(["row_lower", "row_upper"], update.row_bounds, infinity)?;
        Ok(model)
    }

    fn checked_costs(&self, c: &[f64]) -> Result<Vec<f64>> {
        check_length("c", c.len(), self.nvar)?;
        let c = c.to_vec();
        check_finite(Kind::Value, "c", &c).map(|()| c)
    }

    fn checked_variable(&self, kind: Kind, argument: &str, variable: i64) -> Result<u32> {
        u32::try_from(variable).ok().filter(|&i| (i as usize) < self.nvar).ok_or_else(|| {
            Error::new(kind, "{argument} names variable {variable}, but the model has {nvar} variables")
                .text("argument", argument)
                .index("variable", variable)
                .count("nvar", self.nvar)
        })
    }
}

impl MatrixInequality {
    fn checked_entries(&self, argument: &str, matrix: &Matrix) -> Result<Vec<Entry>> {
        check_shape(Kind::Order, argument, matrix.shape, (self.order, self.order))?;
        let entries = matrix.upper_triangle(argument)?;
        if let Some(entry) = entries.iter().find(|entry| self.diagonal && entry.row != entry.column) {
            let template = "{argument}: row {row}, column {column} is off the diagonal of a diagonal block";
            let error = Error::new(Kind::Entry, template).text("argument", argument);
            return Err(error.index("row", entry.row).index("column", entry.column));
        }
        Ok(entries)
    }

    fn checked_list<Key: Copy + Ord>(
        &self,
        mut terms: Vec<(Key, &Matrix)>,
        name: impl Fn(Key) -> String,
        repeated: impl Fn(Key) -> Error,
    ) -> Result<MatrixList<Key>> {
        terms.sort_by_key(|&(key, _)| key);
        if let Some(twice) = terms.windows(2).find(|two| two[0].0 == two[1].0) {
            return Err(repeated(twice[0].0));
        }
        let triplets = terms.iter().filter(|(_, matrix)| matches!(matrix.layout, Layout::Triplets(_)));
        let expected: usize = triplets.map(|(_, matrix)| matrix.values.len()).sum();
        ensure_fits(expected as f64 * size_of::<Entry>() as f64, "the matrix inequality")?;
        let mut list = MatrixList::with_capacity(expected);
        for (key, matrix) in terms {
            list.push(key, self.checked_entries(&name(key), matrix)?);
        }
        Ok(list)
    }
}

/// One matrix for each `(i, j)`, from a list that may hold two.
fn merged_pairs(terms: MatrixList<(u32, u32, bool)>) -> Result<MatrixList<(u32, u32)>> {
    let pair = |(i, j, _)| (i, j);
    if terms.keys().is_sorted_by(|&a, &b| pair(a) < pair(b)) {
        return Ok(terms.rekeyed(pair));
    }
    let (terms, mut merged): (Vec<_>, _) = (terms.iter().collect(), MatrixList::default());
    for same_pair in terms.chunk_by(|a, b| pair(a.0) == pair(b.0)) {
        let (i, j) = pair(same_pair[0].0);
        let mut entries: Vec<Entry> = same_pair.iter().flat_map(|(_, entries)| *entries).copied().collect();
        entries.sort_by_key(Entry::position);
        let sum = |same: &[Entry]| Entry { value: same.iter().map(|entry| entry.value).sum(), ..same[0] };
        let sums: Vec<Entry> = entries.chunk_by(|a, b| a.position() == b.position()).map(sum).collect();
        if let Some(Entry { row, column, value }) = sums.iter().find(|entry| !entry.value.is_finite()) {
            let argument = format!("Q[{i}, {j}] + Q[{j}, {i}]");
            return Err(not_finite(&argument, *row as usize, *column as usize, *value));
        }
        merged.push((i, j), sums.into_iter().filter(|entry| entry.value != 0.0));
    }
    Ok(merged)
}

pub(super) fn symmetric(order: usize, mut upper: &[Entry]) -> Sparse {
    let mut matrix = RowBuilder::new(order, upper.len());
    for i in 0..order {
        let row;
        (row, upper) = upper.split_at(upper.iter().take_while(|entry| entry.row as usize == i).count());
        matrix.push_row(row.iter().map(|entry| (entry.column as usize, entry.value)));
    }
    matrix.finish().mirrored()
}

pub(super) fn refuse_second(exists: bool, part: &str) -> Result<()> {
    if exists {
        return Err(Error::new(Kind::AlreadyDefined, "the model has {part} already").text("part", part));
    }
    Ok(())
}

fn check_shape(kind: Kind, argument: &str, shape: (usize, usize), expected: (usize, usize)) -> Result<()> {
    if shape == expected {
        return Ok(());
    }
    Err(Error::new(
        kind,
        "{argument} is {nrows} by {ncols}, but it must be {expected_nrows} by {expected_ncols}",
    )
    .text("argument", argument)
    .count("nrows", shape.0)
    .count("ncols", shape.1)
    .count("expected_nrows", expected.0)
    .count("expected_ncols", expected.1))
}
