//! Errors that carry their kind and the offending indices and values.

use std::fmt::{self, Write};

pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong. By its name `optihandle._errors` finds the class, which has the IFAIL code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The handle was closed.
    Closed,
    /// The handle's phase forbids the call.
    Phase,
    /// The method does not take this model, or the format cannot hold it.
    Unsupported,
    /// That part of the model exists already.
    AlreadyDefined,
    /// A length, shape or block number does not fit the model.
    Shape,
    /// A matrix does not have the order of its inequality.
    Order,
    /// A count is negative, zero or above the limits.
    Size,
    /// An entry of a vector is not usable.
    Value,
    /// An entry of a matrix is out of range, repeated, unsymmetric or not finite.
    Entry,
    /// A pair of variables is out of range or repeated.
    Pair,
    Bounds,
    UnknownOption,
    /// An option string has no `=`.
    OptionSyntax,
    /// An option's value is not of its type.
    OptionType,
    IntegerOptionRange,
    RealOptionRange,
    OptionChoice,
    /// The starting point cannot be used.
    Start,
    /// A callback failed or returned something unusable.
    Callback,
    /// A file is malformed.
    Format,
    /// The caller's interrupt check ended the work.
    Interrupted,
    Internal,
    Memory,
}

/// A fact about an error, which Python exposes as an attribute.
#[derive(Clone, Debug, PartialEq)]
pub enum Field {
    /// A 0-based position, which NAG's interface shows 1-based.
    Index(i64),
    Count(i64),
    Real(f64),
    Text(String),
}

/// An error whose message is a template with a `{name}` for each field.
#[derive(Clone, Debug, PartialEq)]
pub struct Error {
    pub kind: Kind,
    pub template: &'static str,
    pub fields: Vec<(&'static str, Field)>,
}

impl Error {
    #[cold]
    pub fn new(kind: Kind, template: &'static str) -> Self {
        Self { kind, template, fields: Vec::new() }
    }

    pub fn index(self, name: &'static str, index: impl TryInto<i64>) -> Self {
        self.with(name, Field::Index(index.try_into().unwrap_or(i64::MAX)))
    }

    pub fn count(self, name: &'static str, count: impl TryInto<i64>) -> Self {
        self.with(name, Field::Count(count.try_into().unwrap_or(i64::MAX)))
    }

    pub fn real(self, name: &'static str, value: f64) -> Self {
        self.with(name, Field::Real(value))
    }

    pub fn text(self, name: &'static str, text: impl Into<String>) -> Self {
        self.with(name, Field::Text(text.into()))
    }

    fn with(mut self, name: &'static str, field: Field) -> Self {
        self.fields.push((name, field));
        self
    }

    pub fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|(own, _)| *own == name).map(|(_, field)| field)
    }

    /// The message, with positions counted from `base`.
    pub fn message(&self, base: i64) -> String {
        let mut pieces = self.template.split('{');
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let (name, rest) = piece.split_once('}').unwrap_or(("", piece));
            let _ = match self.field(name) {
                Some(Field::Index(index)) => write!(text, "{}{rest}", index.saturating_add(base)),
                Some(Field::Count(count)) => write!(text, "{count}{rest}"),
                Some(Field::Real(value)) => write!(text, "{value:?}{rest}"),
                Some(Field::Text(value)) => write!(text, "{}{rest}", printable(value)),
                None => write!(text, "{{{piece}"),
            };
        }
        text
    }
}

/// `text` with control characters escaped, so that a name from a file cannot steer a terminal.
pub fn printable(text: &str) -> String {
    let steers = |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut shown = String::with_capacity(text.len());
    text.chars().for_each(|c| if steers(c) { shown.extend(c.escape_default()) } else { shown.push(c) });
    shown
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message(0))
    }
}

impl std::error::Error for Error {}
