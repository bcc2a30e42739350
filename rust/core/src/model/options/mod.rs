//! Options, each declared once in [`table`], and set or read by any of their spellings.

mod table;
mod value;

pub use table::{Density, HessianMode, Options, Ordering, TABLE, Task};
pub use value::{Range, Value};

use crate::{Error, Kind, Result};

/// Where an option acts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Solver,
    /// Only `optihandle.nag` reads it.
    NagLayer,
    /// It is checked and stored, so that scripts written for NAG's suite run.
    Ignored,
}

/// One row of the table.
pub struct Declaration {
    pub name: &'static str,
    /// Empty where NAG has no such option.
    pub nag_name: &'static str,
    pub range: Range,
    pub effect: Effect,
    pub help: &'static str,
    read: fn(&Options, Range) -> Value,
    write: fn(&mut Options, &Value, Range),
}

impl Declaration {
    pub fn value_in(&self, options: &Options) -> Value {
        (self.read)(options, self.range)
    }

    fn spellings(&self) -> impl Iterator<Item = String> {
        [self.name, self.nag_name].into_iter().filter(|name| !name.is_empty()).map(folded)
    }
}

/// `text` in lower case, with single underscores between its words.
fn folded(text: &str) -> String {
    let words = text.split(|c: char| c.is_whitespace() || c == '_' || c == '-');
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_").to_lowercase()
}

/// The row of [`TABLE`] for a Python or NAG name, or for a prefix of just one option's names.
pub fn find(name: &str) -> Result<usize> {
    if let Some(row) = TABLE.iter().position(|option| option.name == name) {
        return Ok(row);
    }
    let wanted = folded(name);
    if let Some(row) = TABLE.iter().position(|option| option.spellings().any(|own| own == wanted)) {
        return Ok(row);
    }
    let begins =
        |row: &usize| !wanted.is_empty() && TABLE[*row].spellings().any(|own| own.starts_with(&wanted));
    let unknown = |template| Error::new(Kind::UnknownOption, template).text("option", name.trim());
    match (0..TABLE.len()).filter(begins).collect::<Vec<_>>()[..] {
        [row] => Ok(row),
        [] => Err(unknown("there is no option '{option}'; the nearest is '{suggestion}'")
            .text("suggestion", nearest(&wanted))),
        ref rows => Err(unknown("option '{option}' could be any of {suggestion}")
            .text("suggestion", rows.iter().map(|&row| TABLE[row].name).collect::<Vec<_>>().join(", "))),
    }
}

/// The spelling that is most like `wanted`, and of equals the first.
fn nearest(wanted: &str) -> &'static str {
    // Each comparison costs the product of the two lengths, and no option has a longer name.
    let wanted: String = wanted.chars().take(32).collect();
    let likeness = |name: &str| {
        let name = folded(name);
        let longer = wanted.chars().count().max(name.len());
        strsim::jaro_winkler(&wanted, &name) - strsim::osa_distance(&wanted, &name) as f64 / longer as f64
    };
    let names = TABLE.iter().flat_map(|option| [option.name, option.nag_name]);
    let ranked = names.filter(|name| !name.is_empty()).map(|name| (likeness(name), name)).rev();
    ranked.max_by(|a, b| a.0.total_cmp(&b.0)).map_or("", |(_, name)| name)
}

impl Options {
    pub fn get(&self, name: &str) -> Result<Value> {
        Ok(TABLE[find(name)?].value_in(self))
    }

    /// Sets one option. Text is parsed, and [`Value::Unset`] or the word `Default` resets it.
    pub fn set(&mut self, name: &str, value: Value) -> Result<()> {
        let row = find(name)?;
        let option = &TABLE[row];
        let default = option.value_in(&Self::default());
        let word = if let Value::Text(text) = &value { folded(text) } else { String::new() };
        if value == Value::Unset || word == "default" || (word == "auto" && default == Value::Unset) {
            (option.write)(self, &default, option.range);
            self.given &= !(1 << row);
        } else {
            let value = option.range.admit(value).map_err(|error| error.text("option", option.name))?;
            (option.write)(self, &value, option.range);
            self.given |= 1 << row;
        }
        Ok(())
    }

    /// Obeys `Name = value` or `Defaults`.
    pub fn apply(&mut self, statement: &str) -> Result<()> {
        if let Some((name, value)) = statement.split_once('=') {
            return self.set(name, Value::Text(value.trim().to_owned()));
        }
        if folded(statement) != "defaults" {
            return Err(Error::new(Kind::OptionSyntax, "'{statement}' has no '=': write 'name = value'")
                .text("statement", statement));
        }
        *self = Self::default();
        Ok(())
    }

    /// The options that the user set.
    pub fn given(&self) -> impl Iterator<Item = &'static Declaration> + '_ {
        TABLE.iter().enumerate().filter(|(row, _)| self.given >> row & 1 == 1).map(|(_, option)| option)
    }

    /// Folds NAG's three tolerances into the one that the solvers read.
    pub fn tighten_tolerance(&mut self) {
        let tightest = self.given().fold(self.tolerance, |tightest, option| match option.name {
            "stop_tolerance_1" => tightest.min(self.stop_tolerance_1),
            "stop_tolerance_feasibility" => tightest.min(self.stop_tolerance_feasibility),
            _ => tightest,
        });
        self.tolerance = tightest;
    }
}
