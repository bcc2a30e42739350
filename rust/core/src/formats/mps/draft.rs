//! What the lines of an MPS file say, and the limits that follow once all are read.

use super::INFINITE;
use super::document::{Document, Selection};
use super::entries::Entries;
use crate::formats::fault::{Cause, Fault, Parsed, Quoted, refuse};
use crate::model::Bounds;
use crate::model::limits::MAX_VARIABLES;

/// A number from the file.
#[derive(Clone, Copy)]
pub struct Given {
    pub value: f64,
    pub line: u32,
}

impl Given {
    pub fn is_finite(self) -> bool {
        self.value.abs() < INFINITE
    }

    fn limit(self) -> f64 {
        if self.is_finite() { self.value } else { f64::INFINITY.copysign(self.value) }
    }

    pub fn set_once(self, slot: &mut Option<Self>, what: &str, name: &str) -> Parsed<()> {
        match slot.replace(self) {
            Some(Self { value, line }) if value != self.value => {
                refuse!(
                    Repeat,
                    "the {what} of {} is given twice, first as {value:?} on line {line}",
                    Quoted(name)
                )
            }
            _ => Ok(()),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RowType {
    Free,
    Less,
    Greater,
    Equal,
}

pub struct Row<'a> {
    name: &'a str,
    kind: RowType,
    pub rhs: Option<Given>,
    pub range: Option<Given>,
    pub exact_limit: Option<f64>,
}

impl<'a> Row<'a> {
    pub fn new(name: &'a str, kind: RowType) -> Self {
        Self { name, kind, rhs: None, range: None, exact_limit: None }
    }

    fn limits(&self) -> Parsed<(f64, f64)> {
        let rhs = self.rhs.map_or(0.0, Given::limit);
        // A range between two finite limits can be twice as large as either.
        let range =
            self.range.map(|range| if self.exact_limit.is_some() { range.value } else { range.limit() });
        let width = match (self.kind, range) {
            (RowType::Free, _) => return Ok((f64::NEG_INFINITY, f64::INFINITY)),
            (RowType::Less, _) => -range.map_or(f64::INFINITY, f64::abs),
            (RowType::Greater, _) => range.map_or(f64::INFINITY, f64::abs),
            (RowType::Equal, _) => range.unwrap_or(0.0),
        };
        let far = match self.exact_limit {
            _ if width.is_infinite() => width,
            // After an edit of the numbers the comment no longer applies.
            Some(exact) if (rhs + width - exact).abs() <= 2.0 * f64::EPSILON * width.abs() => exact,
            _ => rhs + width,
        };
        let far = Given { value: far, line: 0 }.limit();
        let limits = if width < 0.0 { (far, rhs) } else { (rhs, far) };
        check_limits(limits, "row", self.name, [self.rhs, self.range])
    }
}

pub struct Column<'a> {
    name: &'a str,
    pub lower: Option<Given>,
    pub upper: Option<Given>,
    integer: bool,
}

impl<'a> Column<'a> {
    pub fn new(name: &'a str) -> Self {
        Self { name, lower: None, upper: None, integer: false }
    }

    fn limits(&self) -> Parsed<(f64, f64)> {
        let upper = self.upper.map_or(f64::INFINITY, Given::limit);
        let lower = self.lower.map_or(if upper < 0.0 { f64::NEG_INFINITY } else { 0.0 }, Given::limit);
        check_limits((lower, upper), "column", self.name, [self.lower, self.upper])
    }
}

fn check_limits(
    (lower, upper): (f64, f64),
    what: &str,
    name: &str,
    sources: [Option<Given>; 2],
) -> Parsed<(f64, f64)> {
    if lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY {
        return Ok((lower, upper));
    }
    let message = format!(
        "no value lies between the lower bound {lower:?} and the upper bound {upper:?} of the {what} {}",
        Quoted(name)
    );
    let line = sources.into_iter().flatten().map(|given| given.line).max();
    Err(Fault::new(Cause::Bounds, message).at(line.unwrap_or_default()))
}

/// The one set of RHS, RANGES or BOUNDS that counts: the one asked for, or else the first.
pub struct Set<'a> {
    section: &'static str,
    name: &'a str,
    requested: bool,
    found: bool,
    /// The first other set, and its line.
    other: Option<(&'a str, u32)>,
}

impl<'a> Set<'a> {
    fn new(section: &'static str, name: &'a str) -> Self {
        Self { section, name, requested: !name.is_empty(), found: false, other: None }
    }

    pub fn admits(&mut self, name: &'a str, line: u32) -> bool {
        if self.name.is_empty() {
            self.name = name;
        }
        if name == self.name {
            self.found = true;
        } else {
            self.other.get_or_insert((name, line));
        }
        name == self.name
    }

    fn warning(&self) -> Option<String> {
        let (other, line) = self.other.filter(|_| !self.requested)?;
        let (section, first, other) = (self.section, Quoted(self.name), Quoted(other));
        Some(format!("line {line}: only the first {section} set, {first}, is used; {other} is ignored"))
    }
}

pub struct Draft<'a> {
    pub name: &'a str,
    pub maximize: Option<bool>,
    /// The line of the comment by which PuLP records the sense.
    pub maximize_comment: Option<u32>,
    requested_objective: &'a str,
    pub objective_name: Option<(&'a str, u32)>,
    /// The row that the quadratic section names, and the line.
    pub quadratic_row: Option<(&'a str, u32)>,
    pub rows: Vec<Row<'a>>,
    pub columns: Vec<Column<'a>>,
    pub matrix: Entries,
    pub hessian: Entries,
    pub both_triangles: bool,
    pub sets: [Set<'a>; 3],
    pub headers: Vec<(&'static str, u32)>,
    integer_line: Option<u32>,
}

impl<'a> Draft<'a> {
    pub fn new(selection: &'a Selection) -> Self {
        Self {
            name: "",
            maximize: None,
            maximize_comment: None,
            requested_objective: &selection.objective,
            objective_name: None,
            quadratic_row: None,
            rows: Vec::new(),
            columns: Vec::new(),
            matrix: Entries::default(),
            hessian: Entries::default(),
            both_triangles: false,
            sets: [
                Set::new("RHS", &selection.rhs),
                Set::new("RANGES", &selection.ranges),
                Set::new("BOUNDS", &selection.bounds),
            ],
            headers: Vec::new(),
            integer_line: None,
        }
    }

    pub fn make_integer(&mut self, column: u32, line: u32) {
        self.columns[column as usize].integer = true;
        self.integer_line.get_or_insert(line);
    }

    pub fn finish(self) -> Parsed<Document> {
        if self.columns.is_empty() {
            refuse!(Section, "COLUMNS is empty, so the problem has no variables");
        }
        if self.columns.len() > MAX_VARIABLES {
            refuse!(Limit, "there are more columns than the limit of {MAX_VARIABLES}");
        }
        if let Some(set) = self.sets.iter().find(|set| set.requested && !set.found) {
            refuse!(Name, "{} has no set {}", set.section, Quoted(set.name));
        }
        let objective = self.objective()?;
        let row_names: Vec<_> = self.rows.iter().map(|row| row.name.to_owned()).collect();
        let column_names: Vec<_> = self.columns.iter().map(|column| column.name.to_owned()).collect();
        let [rhs, ranges, bounds] = self.sets.each_ref().map(|set| set.name.to_owned());
        let objective_name = objective.map(|row| row_names[row].clone()).unwrap_or_default();
        Ok(Document {
            name: self.name.to_owned(),
            maximize: self.maximize == Some(true),
            objective,
            constant: self.constant(objective)?,
            matrix: self.matrix.compress(&row_names, &column_names, "")?,
            free_rows: self.rows.iter().map(|row| row.kind == RowType::Free).collect(),
            row_bounds: collect_limits(self.rows.iter().map(Row::limits))?,
            bounds: collect_limits(self.columns.iter().map(Column::limits))?,
            integers: (0..self.columns.len()).filter(|&j| self.columns[j].integer).collect(),
            integer_line: self.integer_line,
            selection: Selection { objective: objective_name, rhs, ranges, bounds },
            warnings: self.warnings(),
            hessian: if self.both_triangles {
                self.hessian.symmetric_half(&column_names)?
            } else {
                self.hessian
            },
            row_names,
            column_names,
            headers: self.headers,
        })
    }

    /// The N row that was asked for, or that OBJNAME names, or else the first.
    fn objective(&self) -> Parsed<Option<usize>> {
        let (name, line) = match self.objective_name {
            Some((name, line)) if self.requested_objective.is_empty() => (name, Some(line)),
            _ => (self.requested_objective, None),
        };
        let found = self
            .rows
            .iter()
            .position(|row| row.kind == RowType::Free && (name.is_empty() || row.name == name));
        if found.is_none() && !name.is_empty() {
            let fault = Fault::new(Cause::Name, format!("the objective {} is not an N row", Quoted(name)));
            return Err(line.into_iter().fold(fault, Fault::at));
        }
        match self.quadratic_row {
            Some((name, line)) if found.is_none_or(|row| self.rows[row].name != name) => {
                let message = format!(
                    "{} is not the objective, and quadratic constraints are not supported",
                    Quoted(name)
                );
                Err(Fault::new(Cause::Section, message).at(line))
            }
            _ => Ok(found),
        }
    }

    fn constant(&self, objective: Option<usize>) -> Parsed<f64> {
        match objective.and_then(|row| self.rows[row].rhs) {
            Some(rhs) if rhs.value.is_infinite() => {
                Err(Fault::new(Cause::Number, "the constant of the objective is not finite").at(rhs.line))
            }
            rhs => Ok(0.0 - rhs.map_or(0.0, |rhs| rhs.value)),
        }
    }

    fn warnings(&self) -> Vec<String> {
        let sense = self.maximize_comment.filter(|_| self.maximize.is_none()).map(|line| {
            format!("line {line}: a comment says to maximise, but without an OBJSENSE section the objective is minimised")
        });
        sense.into_iter().chain(self.sets.iter().filter_map(Set::warning)).collect()
    }
}

fn collect_limits(limits: impl Iterator<Item = Parsed<(f64, f64)>>) -> Parsed<Bounds> {
    let (lower, upper) = limits.collect::<Parsed<_>>()?;
    Ok(Bounds { lower, upper })
}
