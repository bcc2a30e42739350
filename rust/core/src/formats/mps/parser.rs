//! One pass over the lines of an MPS file, in one layout.

use std::collections::hash_map::Entry;

use foldhash::HashMap;

use super::EXACT_LIMIT;
use super::document::{Document, Selection};
use super::draft::{Column, Draft, Given, Row, RowType};
use super::layout::{Layout, Record, takes_value};
use super::section::{Header, Section, first_word, is_marker, unquoted};
use crate::formats::fault::{Cause, Fault, Parsed, Quoted, refuse};
use crate::formats::text::{Line, MAX_LINE, finite_number, lines, number, try_number};

/// A fault, and the line up to which the layout fitted.
pub struct Failure {
    pub fault: Fault,
    pub reached: u32,
}

pub fn parse(text: &str, layout: Layout, selection: &Selection) -> Result<Document, Failure> {
    let mut parser = Parser::new(layout, selection);
    for line in lines(text) {
        parser.take(line).map_err(|fault| Failure { fault: fault.at(line.number), reached: line.number })?;
    }
    parser.finish().map_err(|fault| Failure { fault, reached: u32::MAX })
}

struct Parser<'a> {
    layout: Layout,
    draft: Draft<'a>,
    rows: HashMap<&'a str, u32>,
    columns: HashMap<&'a str, u32>,
    sections: Vec<Section>,
    line: u32,
    /// The column of the line before.
    column: Option<(&'a str, u32)>,
    /// The set of the line before.
    set: &'a str,
    /// The line of the INTORG marker in force.
    marker: Option<u32>,
    /// OBJSENSE or OBJNAME has not had its value yet.
    awaits_value: bool,
}

impl<'a> Parser<'a> {
    fn new(layout: Layout, selection: &'a Selection) -> Self {
        Self {
            layout,
            draft: Draft::new(selection),
            rows: HashMap::default(),
            columns: HashMap::default(),
            sections: Vec::new(),
            line: 0,
            column: None,
            set: "",
            marker: None,
            awaits_value: false,
        }
    }

    fn section(&self) -> Option<Section> {
        self.sections.last().copied()
    }

    fn take(&mut self, line: Line<'a>) -> Parsed<()> {
        let (text, section) = (self.layout.without_card_number(line.text), self.section());
        self.line = line.number;
        if text.is_empty() {
            return Ok(());
        }
        if is_comment(text, section) {
            self.comment(text);
            return Ok(());
        }
        line.check_length(MAX_LINE)?;
        let names_objective =
            self.awaits_value && section == Some(Section::ObjectiveName) && text.starts_with([' ', '\t']);
        match (Header::on(text, section).filter(|_| !names_objective), section) {
            (Some(header), Some(Section::End)) => after_the_end(header),
            (None, Some(Section::End)) => Ok(()),
            (Some(header), _) => self.begin(header),
            (None, None) => refuse!(
                Section,
                "{} begins neither an MPS file (NAME, ROWS) nor a sparse SDPA file (the number of variables)",
                Quoted(text)
            ),
            (None, Some(Section::Name | Section::Sense | Section::ObjectiveName)) => {
                self.setting(text.trim_ascii())
            }
            (None, Some(section)) => self.data(text, section),
        }
    }

    fn comment(&mut self, text: &str) {
        if let Some((row, limit)) = text.strip_prefix(EXACT_LIMIT).and_then(|rest| rest.rsplit_once(' ')) {
            if let Some(&row) = self.rows.get(row) {
                self.draft.rows[row as usize].exact_limit = try_number(limit);
            }
        } else if text.trim_ascii_start().eq_ignore_ascii_case("*SENSE:Maximize") {
            self.draft.maximize_comment = Some(self.line);
        }
    }

    fn begin(&mut self, header: Header<'a>) -> Parsed<()> {
        header.check_order(&self.sections)?;
        if self.awaits_value && self.section() != Some(Section::Name) {
            refuse!(Section, "the section before {} has no value", header.keyword);
        }
        self.sections.push(header.section);
        self.draft.headers.push((header.keyword, self.line));
        (self.set, self.column) = ("", None);
        self.awaits_value = matches!(header.section, Section::Name | Section::Sense | Section::ObjectiveName);
        let argument = if header.argument.starts_with(['*', '$']) { "" } else { header.argument };
        match header.section {
            _ if argument.is_empty() => {}
            _ if self.awaits_value => self.setting(argument)?,
            Section::Square if self.rows.contains_key(argument) => {
                self.draft.quadratic_row = Some((argument, self.line))
            }
            Section::Triangle if header.keyword == "QSECTION" => {
                self.draft.quadratic_row = Some((argument, self.line))
            }
            _ => {}
        }
        self.draft.both_triangles |= header.section == Section::Square;
        Ok(())
    }

    /// The value of NAME, OBJSENSE or OBJNAME.
    fn setting(&mut self, value: &'a str) -> Parsed<()> {
        if !std::mem::take(&mut self.awaits_value) {
            refuse!(Section, "expected a section such as ROWS, but found {}", Quoted(value));
        }
        match self.section() {
            Some(Section::Name) => self.draft.name = value,
            Some(Section::ObjectiveName) => self.draft.objective_name = Some((value, self.line)),
            _ => match first_word(value).0.to_ascii_uppercase().as_str() {
                "MIN" | "MINIMIZE" | "MINIMISE" => self.draft.maximize = Some(false),
                "MAX" | "MAXIMIZE" | "MAXIMISE" => self.draft.maximize = Some(true),
                _ => refuse!(Type, "OBJSENSE must be MIN or MAX, not {}", Quoted(value)),
            },
        }
        Ok(())
    }

    fn data(&mut self, text: &'a str, section: Section) -> Parsed<()> {
        if section == Section::Columns && self.marker(text)? {
            return Ok(());
        }
        let of_rows = matches!(section, Section::Columns | Section::Rhs | Section::Ranges);
        let names = if of_rows { &self.rows } else { &self.columns };
        let record = match self.layout.split(text, section, |name| names.contains_key(name)) {
            Err(_) if first_word(text).1.is_empty() && !text.starts_with([' ', '\t']) => {
                refuse!(Section, "{} is not a known section", Quoted(text))
            }
            record => record?,
        };
        match section {
            Section::Rows => self.declare_row(&record),
            Section::Columns => self.matrix_entries(&record),
            Section::Rhs | Section::Ranges => self.row_values(&record, section),
            Section::Bounds => self.bound(&record),
            _ => self.hessian_entries(&record),
        }
    }

    fn declare_row(&mut self, record: &Record<'a>) -> Parsed<()> {
        let kind = match record.code {
            "N" | "n" => RowType::Free,
            "L" | "l" => RowType::Less,
            "G" | "g" => RowType::Greater,
            "E" | "e" => RowType::Equal,
            code => refuse!(Type, "{} is not a type of row (N, L, G or E)", Quoted(code)),
        };
        if self.rows.insert(record.name, self.draft.rows.len() as u32).is_some() {
            refuse!(Name, "the row {} is declared twice", Quoted(record.name));
        }
        self.draft.rows.push(Row::new(record.name, kind));
        Ok(())
    }

    /// Takes the line if it is a marker. Writers put a marker's words in any columns.
    fn marker(&mut self, text: &str) -> Parsed<bool> {
        if text.ends_with(|c: char| c.is_ascii_digit() || c == '.') {
            return Ok(false);
        }
        let mut words = text.split_ascii_whitespace().rev();
        let (Some(kind), true) = (words.next(), words.next().is_some_and(is_marker)) else {
            return Ok(false);
        };
        self.marker = match unquoted(kind).to_ascii_uppercase().as_str() {
            "INTORG" => Some(self.line),
            "INTEND" if self.marker.is_some() => None,
            "INTEND" => refuse!(Marker, "INTEND has no INTORG before it"),
            _ => refuse!(Marker, "the marker {} is not supported", Quoted(unquoted(kind))),
        };
        Ok(true)
    }

    fn matrix_entries(&mut self, record: &Record<'a>) -> Parsed<()> {
        let column = match self.column {
            // In fixed columns, a blank name repeats the one above.
            Some((name, column)) if name == record.name || record.name.is_empty() => column,
            _ => self.enter_column(record.name)?,
        };
        if let Some(line) = self.marker {
            self.draft.make_integer(column, line);
        }
        for (row, value) in pairs(record) {
            let row = find(&self.rows, row, "row", "ROWS")?;
            self.draft.matrix.push(row, column, finite_number(value)?, self.line);
        }
        Ok(())
    }

    /// A column's entries need not be together.
    fn enter_column(&mut self, name: &'a str) -> Parsed<u32> {
        if name.is_empty() {
            refuse!(Fields, "the name of the column is missing");
        }
        let column = match self.columns.entry(name) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                self.draft.columns.push(Column::new(name));
                *entry.insert(self.draft.columns.len() as u32 - 1)
            }
        };
        self.column = Some((name, column));
        Ok(column)
    }

    /// Whether the line belongs to the chosen set of `section`. A blank name repeats the one above.
    fn in_chosen_set(&mut self, name: &'a str, section: Section) -> bool {
        if !name.is_empty() {
            self.set = name;
        }
        let sets = &mut self.draft.sets;
        let set = match section {
            Section::Rhs => &mut sets[0],
            Section::Ranges => &mut sets[1],
            _ => &mut sets[2],
        };
        set.admits(self.set, self.line)
    }

    fn row_values(&mut self, record: &Record<'a>, section: Section) -> Parsed<()> {
        let chosen = self.in_chosen_set(record.name, section);
        for (name, value) in pairs(record) {
            let row = &mut self.draft.rows[find(&self.rows, name, "row", "ROWS")? as usize];
            let given = Given { value: number(value)?, line: self.line };
            match section {
                _ if !chosen => {}
                Section::Rhs => given.set_once(&mut row.rhs, "right-hand side", name)?,
                _ => given.set_once(&mut row.range, "range", name)?,
            }
        }
        Ok(())
    }

    fn bound(&mut self, record: &Record<'a>) -> Parsed<()> {
        let (code, (name, value)) = (record.code.to_ascii_uppercase(), record.pairs[0]);
        let index = find(&self.columns, name, "column", "COLUMNS")?;
        let value = if takes_value(&code) || !value.is_empty() { number(value)? } else { 0.0 };
        let (lower, upper) = match code.as_str() {
            "LO" | "LI" => (Some(value), None),
            "UP" | "UI" => (None, Some(value)),
            "FX" => (Some(value), Some(value)),
            "FR" => (Some(f64::NEG_INFINITY), Some(f64::INFINITY)),
            "MI" => (Some(f64::NEG_INFINITY), None),
            "PL" => (None, Some(f64::INFINITY)),
            "BV" => (Some(0.0), Some(1.0)),
            "SC" | "SI" => refuse!(Type, "semi-continuous variables ({code}) are not supported"),
            _ => refuse!(Type, "{} is not a type of bound", Quoted(record.code)),
        };
        if !self.in_chosen_set(record.name, Section::Bounds) {
            return Ok(());
        }
        if matches!(code.as_str(), "LI" | "UI" | "BV") {
            self.draft.make_integer(index, self.line);
        }
        let column = &mut self.draft.columns[index as usize];
        for (value, side, what) in
            [(lower, &mut column.lower, "lower bound"), (upper, &mut column.upper, "upper bound")]
        {
            let Some(value) = value else { continue };
            // FR and then UP is a common way to state a bound. Two finite values contradict each other.
            *side = side.filter(|earlier| earlier.is_finite() && Given { value, line: 0 }.is_finite());
            Given { value, line: self.line }.set_once(side, what, name)?;
        }
        Ok(())
    }

    fn hessian_entries(&mut self, record: &Record<'a>) -> Parsed<()> {
        let column = match self.column {
            Some((name, column)) if name == record.name || record.name.is_empty() => column,
            _ => find(&self.columns, record.name, "column", "COLUMNS")?,
        };
        self.column = Some((record.name, column));
        for (other, value) in pairs(record) {
            let other = find(&self.columns, other, "column", "COLUMNS")?;
            self.draft.hessian.push(other, column, finite_number(value)?, self.line);
        }
        Ok(())
    }

    fn finish(self) -> Parsed<Document> {
        match self.draft.headers.last() {
            None => refuse!(Section, "the file holds no problem"),
            Some(("ENDATA", _)) => self.draft.finish(),
            Some((keyword, _)) => {
                let message =
                    format!("the file ends inside {keyword} with no ENDATA, so it may be cut short");
                Err(Fault::new(Cause::Section, message).at(self.line))
            }
        }
    }
}

/// A name may start with `*`, so an indented `*` starts a comment only where it cannot start a name.
#[inline]
fn is_comment(text: &str, section: Option<Section>) -> bool {
    use Section::{Columns, Ranges, Rhs, Square, Triangle};
    match text.trim_ascii_start().as_bytes() {
        [b'*' | b'#', ..] if text.starts_with(['*', '#']) => true,
        [b'*' | b'#'] | [b'*' | b'#', b' ' | b'\t', ..] => true,
        [b'*' | b'#', ..] => {
            !matches!(section, Some(Columns | Rhs | Ranges | Triangle | Square))
                || text.split_ascii_whitespace().all(|word| try_number(word).is_none())
        }
        _ => false,
    }
}

/// Notes may follow ENDATA. A section there would be lost without a word.
fn after_the_end(header: Header) -> Parsed<()> {
    let bare = header.argument.is_empty() || header.keyword == "QSECTION";
    if bare && !matches!(header.section, Section::Name | Section::End) {
        refuse!(Section, "the section {} comes after ENDATA", header.keyword);
    }
    Ok(())
}

fn pairs<'a>(record: &Record<'a>) -> impl Iterator<Item = (&'a str, &'a str)> {
    record.pairs.into_iter().filter(|(name, _)| !name.is_empty())
}

#[inline]
fn find(names: &HashMap<&str, u32>, name: &str, what: &str, section: &str) -> Parsed<u32> {
    match names.get(name) {
        Some(&index) => Ok(index),
        None => refuse!(Name, "the {what} {} is not declared in {section}", Quoted(name)),
    }
}
