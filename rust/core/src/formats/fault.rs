//! What is wrong with a file, and where.

use std::fmt;

use crate::{Error, Kind};

pub type Parsed<T> = Result<T, Fault>;

/// The kind of a fault, which errors carry in lower case as `fault`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Encoding,
    Limit,
    Memory,
    /// A section is unknown, missing, repeated or out of order.
    Section,
    /// A line has the wrong fields.
    Fields,
    /// A name is unknown or declared twice.
    Name,
    Number,
    Index,
    /// A value is given twice.
    Repeat,
    /// A type of row or bound is unknown.
    Type,
    Bounds,
    Marker,
    Integer,
}

#[derive(Clone, Debug)]
pub struct Fault {
    pub cause: Cause,
    message: String,
    line: Option<u32>,
}

impl Fault {
    #[cold]
    pub fn new(cause: Cause, message: impl Into<String>) -> Self {
        Self { cause, message: message.into(), line: None }
    }

    /// Places the fault on `line`, unless it has a place already.
    pub fn at(mut self, line: u32) -> Self {
        self.line.get_or_insert(line);
        self
    }

    pub fn into_error(self, path: &str) -> Error {
        let kind = if self.cause == Cause::Memory { Kind::Memory } else { Kind::Format };
        let error = match self.line {
            Some(line) => Error::new(kind, "{path}, line {line}: {cause}").count("line", line),
            None => Error::new(kind, "{path}: {cause}"),
        };
        let fault = format!("{:?}", self.cause).to_lowercase();
        error.text("path", path).text("cause", self.message).text("fault", fault)
    }
}

/// A fault unless `bytes` more can be had for `purpose`.
pub fn ensure_fits(bytes: f64, purpose: &str) -> Parsed<()> {
    crate::linalg::memory::ensure_fits(bytes, purpose)
        .map_err(|error| Fault::new(Cause::Memory, error.to_string()))
}

/// Shows text from a file in quotes, cut to a length that suits a message.
pub struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.char_indices().nth(60) {
            Some((end, _)) => write!(f, "'{}...'", &self.0[..end]),
            None => write!(f, "'{}'", self.0),
        }
    }
}

/// Returns a [`Fault`] with this cause and a formatted message.
macro_rules! refuse {
    ($cause:ident, $($message:tt)+) => {
        return Err($crate::formats::Fault::new($crate::formats::Cause::$cause, format!($($message)+)))
    };
}
pub(super) use refuse;
