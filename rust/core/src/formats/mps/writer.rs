//! Writing a linear or quadratic program so that it reads back bit for bit.

use std::fmt::{self, Write};

use super::{EXACT_LIMIT, INFINITE};
use crate::Result;
use crate::formats::{ReadOptions, read, refuse_parts};
use crate::model::options::Task;
use crate::model::{Bounds, Model, Names};

/// Fields start in the fixed columns wherever the names are short enough. Numbers take all their digits.
pub fn write(model: &Model, task: Task) -> Result<String> {
    let no_rows = Bounds::default();
    let rows = model.linear.as_ref().map_or(&no_rows, |linear| &linear.bounds);
    let mut limits =
        model.bounds.iter().chain([rows]).flat_map(|bounds| bounds.lower.iter().chain(&bounds.upper));
    refuse_parts(
        "MPS",
        model,
        task,
        &[
            (!model.blocks.is_empty(), "matrix inequalities"),
            (limits.any(|limit| limit.is_finite() && limit.abs() >= INFINITE), "finite bounds from 1e20 up"),
        ],
    )?;
    let mut writer = Writer { model, rows, names: complete_names(model), text: String::new() };
    writer.sections(task).expect("writing to a string cannot fail");
    // The format has no quoting, so whether a name survives is best seen by reading it.
    let Writer { names, text, .. } = writer;
    let survive = || {
        read(text.as_bytes(), "", ReadOptions::default()).is_ok_and(|back| {
            let read = &back.model.names;
            (&read.variables, &read.rows, &read.problem) == (&names.variables, &names.rows, &names.problem)
        })
    };
    refuse_parts("MPS", model, task, &[(*model.names != Names::default() && !survive(), "these names")])?;
    Ok(text)
}

fn complete_names(model: &Model) -> Names {
    let mut names = (*model.names).clone();
    if names.variables.is_empty() {
        names.variables = (0..model.nvar).map(|j| format!("X{j}")).collect();
    }
    if names.rows.is_empty() {
        names.rows = (0..model.nrows()).map(|i| format!("R{i}")).collect();
    }
    if names.objective.is_empty() {
        names.objective = "COST".to_owned();
    }
    while names.rows.contains(&names.objective) {
        names.objective.push('_');
    }
    names
}

/// A row's limits as the format states them.
struct RowForm {
    code: &'static str,
    rhs: f64,
    range: Option<f64>,
    /// The upper limit, where `rhs + range` misses it by rounding.
    exact_limit: Option<f64>,
}

impl RowForm {
    fn new((lower, upper): (f64, f64)) -> Self {
        let plain = |code, rhs| Self { code, rhs, range: None, exact_limit: None };
        let range = upper - lower;
        match (lower.is_finite(), upper.is_finite()) {
            _ if lower == upper => plain("E", lower),
            (false, false) => plain("L", 1e30),
            (false, true) => plain("L", upper),
            (true, false) => plain("G", lower),
            _ if range < INFINITE && upper - range == lower => {
                Self { range: Some(range), ..plain("L", upper) }
            }
            _ => {
                let exact_limit = (range >= INFINITE || lower + range != upper).then_some(upper);
                Self { code: "G", rhs: lower, range: Some(range), exact_limit }
            }
        }
    }
}

struct Writer<'a> {
    model: &'a Model,
    rows: &'a Bounds,
    names: Names,
    text: String,
}

impl Writer<'_> {
    fn sections(&mut self, task: Task) -> fmt::Result {
        let forms: Vec<_> = (0..self.rows.len()).map(|i| RowForm::new(self.rows.get(i))).collect();
        writeln!(self.text, "{}", format!("NAME          {}", self.names.problem).trim_end())?;
        if task == Task::Maximize {
            self.text.push_str("OBJSENSE\n    MAX\n");
        }
        self.text.push_str("ROWS\n");
        let by_column = self.model.linear.as_ref().map(|linear| linear.matrix.transpose());
        let column = |j| by_column.iter().flat_map(move |matrix| matrix.row(j));
        // A column exists only through its entries, so an empty one needs a cost.
        if self.model.objective.is_some() || (0..self.model.nvar).any(|j| column(j).next().is_none()) {
            writeln!(self.text, " N  {}", self.names.objective)?;
        }
        for (form, name) in std::iter::zip(&forms, &self.names.rows) {
            writeln!(self.text, " {}  {name}", form.code)?;
        }
        self.text.push_str("COLUMNS\n");
        for (j, name) in self.names.variables.iter().enumerate() {
            let cost = self.model.objective.as_ref().map_or(0.0, |objective| objective.c[j]);
            if cost.to_bits() != 0 || column(j).next().is_none() {
                line(&mut self.text, "", name, &self.names.objective, cost)?;
            }
            column(j)
                .try_for_each(|(i, value)| line(&mut self.text, "", name, &self.names.rows[i], value))?;
        }
        self.right_hand_sides(&forms)?;
        self.ranges(&forms)?;
        self.bounds()?;
        self.hessian()?;
        writeln!(self.text, "ENDATA")
    }

    fn right_hand_sides(&mut self, forms: &[RowForm]) -> fmt::Result {
        self.text.push_str("RHS\n");
        if let Some(objective) = self.model.objective.as_ref().filter(|objective| objective.constant != 0.0) {
            line(&mut self.text, "", "RHS", &self.names.objective, -objective.constant)?;
        }
        std::iter::zip(forms, &self.names.rows)
            .filter(|(form, _)| form.rhs.to_bits() != 0)
            .try_for_each(|(form, name)| line(&mut self.text, "", "RHS", name, form.rhs))
    }

    fn ranges(&mut self, forms: &[RowForm]) -> fmt::Result {
        let mut lines = String::new();
        for (form, name) in std::iter::zip(forms, &self.names.rows) {
            if let Some(limit) = form.exact_limit {
                writeln!(lines, "{EXACT_LIMIT}{name} {limit:?}")?;
            }
            if let Some(range) = form.range {
                line(&mut lines, "", "RANGE", name, range)?;
            }
        }
        self.optional_section("RANGES", &lines)
    }

    fn bounds(&mut self) -> fmt::Result {
        let mut lines = String::new();
        for (j, name) in self.names.variables.iter().enumerate() {
            let (lower, upper) =
                self.model.bounds.as_ref().map_or((f64::NEG_INFINITY, f64::INFINITY), |b| b.get(j));
            if lower == upper {
                line(&mut lines, "FX", "BOUND", name, lower)?;
                continue;
            }
            if lower.is_infinite() {
                writeln!(lines, " {} BOUND     {name}", if upper.is_infinite() { "FR" } else { "MI" })?;
            } else if lower.to_bits() != 0 {
                line(&mut lines, "LO", "BOUND", name, lower)?;
            }
            if upper.is_finite() {
                line(&mut lines, "UP", "BOUND", name, upper)?;
            }
        }
        self.optional_section("BOUNDS", &lines)
    }

    fn hessian(&mut self) -> fmt::Result {
        let (mut lines, names) = (String::new(), &self.names.variables);
        let h = self.model.objective.iter().flat_map(|objective| &objective.h);
        for (i, j, value) in h.flat_map(|h| h.entries()).filter(|&(i, j, _)| i <= j) {
            line(&mut lines, "", &names[i], &names[j], value)?;
        }
        self.optional_section("QUADOBJ", &lines)
    }

    fn optional_section(&mut self, keyword: &str, lines: &str) -> fmt::Result {
        if lines.is_empty() { Ok(()) } else { write!(self.text, "{keyword}\n{lines}") }
    }
}

fn line(text: &mut String, code: &str, first: &str, second: &str, value: f64) -> fmt::Result {
    writeln!(text, " {code:2} {first:8}  {second:8}  {value:?}")
}
