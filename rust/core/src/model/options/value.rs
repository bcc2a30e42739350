//! The values that options take, and their ranges.

use std::fmt;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use super::folded;
use crate::{Error, Kind, Result};

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// Left to the solver.
    Unset,
    Flag(bool),
    Integer(i64),
    Real(f64),
    Text(String),
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unset => f.write_str("auto"),
            Self::Flag(flag) => write!(f, "{flag}"),
            Self::Integer(integer) => write!(f, "{integer}"),
            Self::Real(real) => write!(f, "{real:?}"),
            Self::Text(text) => f.write_str(text),
        }
    }
}

impl Value {
    /// The number that this is or spells. Fortran's `1.0D-6` counts.
    fn number(&self) -> Option<f64> {
        match self {
            Self::Integer(integer) => Some(*integer as f64),
            Self::Real(real) => Some(*real),
            Self::Text(text) => text.trim().replace(['d', 'D'], "e").replace('\u{2212}', "-").parse().ok(),
            Self::Unset | Self::Flag(_) => None,
        }
    }

    fn integer(&self) -> Option<i64> {
        let exact = match self {
            Self::Integer(integer) => Some(*integer),
            Self::Text(text) => text.trim().parse().ok(),
            _ => None,
        };
        exact.or_else(|| self.number().filter(|real| real.fract() == 0.0).map(|real| real as i64))
    }
}

/// An option's type, with the values that it allows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Range {
    YesNo,
    Integers(i64, i64),
    Reals(Bound<f64>, Bound<f64>),
    /// In NAG's spelling. Python's is in lower case, with underscores.
    Choices(&'static [&'static str]),
}

impl Range {
    /// `value` as this type. An error lacks only the field `option`.
    pub(super) fn admit(self, value: Value) -> Result<Value> {
        let fault = |kind, template| Error::new(kind, template).text("range", self.to_string());
        let quoting = |kind| {
            fault(kind, "option {option} must be {range}, not '{value}'").text("value", value.to_string())
        };
        let no_number = || match &value {
            Value::Text(text)
                if Value::Text(text.replace(',', "")).number().is_some() && text.contains(',') =>
            {
                let template = "option {option} must be {range}, not '{value}', which could have a decimal \
                                comma or group digits; write a decimal point and no separators";
                fault(Kind::OptionType, template).text("value", text)
            }
            _ => quoting(Kind::OptionType),
        };
        let outside = |kind| fault(kind, "option {option} must be {range}, not {value}");
        match self {
            Self::YesNo => match folded(&value.to_string()).as_str() {
                _ if value.number().is_some_and(|number| number < 0.0) => Err(quoting(Kind::OptionChoice)),
                "y" | "ye" | "yes" | "true" | "on" | "1" => Ok(Value::Flag(true)),
                "n" | "no" | "false" | "off" | "0" => Ok(Value::Flag(false)),
                _ => Err(quoting(Kind::OptionChoice)),
            },
            Self::Integers(least, most) => match value.integer() {
                Some(integer) if (least..=most).contains(&integer) => Ok(Value::Integer(integer)),
                Some(integer) => Err(outside(Kind::IntegerOptionRange).count("value", integer)),
                None => Err(no_number()),
            },
            Self::Reals(low, high) => match value.number() {
                Some(real) if (low, high).contains(&real) => Ok(Value::Real(real)),
                Some(real) => Err(outside(Kind::RealOptionRange).real("value", real)),
                None => Err(no_number()),
            },
            Self::Choices(choices) => {
                let word = match value {
                    Value::Flag(flag) => if flag { "yes" } else { "no" }.to_owned(),
                    _ => folded(&value.to_string()).replace("imise", "imize"),
                };
                let mut matches =
                    choices.iter().map(|choice| folded(choice)).filter(|own| own.starts_with(&word));
                match (matches.next(), matches.next()) {
                    (Some(choice), None) => Ok(Value::Text(choice)),
                    _ => Err(quoting(Kind::OptionChoice)),
                }
            }
        }
    }

    pub fn choices(self) -> &'static [&'static str] {
        if let Self::Choices(choices) = self { choices } else { &[] }
    }

    /// The place among the choices of an admitted value.
    pub(super) fn place_of(self, value: &Value) -> usize {
        self.choices().iter().position(|choice| folded(choice) == value.to_string()).unwrap_or_default()
    }
}

impl fmt::Display for Range {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let side = |bound, [closed, open]: [&str; 2]| match bound {
            Included(limit) => format!(" {closed} {limit:?}"),
            Excluded(limit) => format!(" {open} {limit:?}"),
            Unbounded => String::new(),
        };
        match *self {
            Self::YesNo => f.write_str("yes or no"),
            Self::Integers(least, i64::MAX) => write!(f, "an integer >= {least}"),
            Self::Integers(least, most) => write!(f, "an integer from {least} to {most}"),
            Self::Reals(low, high) => {
                write!(f, "a number{}{}", side(low, [">=", ">"]), side(high, ["and <=", "and <"]))
            }
            Self::Choices(choices) => {
                write!(f, "one of {}", choices.iter().map(|own| folded(own)).collect::<Vec<_>>().join(", "))
            }
        }
    }
}

/// A field of `Options`. It is only ever given values that its range admitted.
pub(super) trait Setting {
    fn to_value(&self, range: Range) -> Value;
    fn from_value(value: &Value, range: Range) -> Self;
}

impl Setting for bool {
    fn to_value(&self, _: Range) -> Value {
        Value::Flag(*self)
    }

    fn from_value(value: &Value, _: Range) -> Self {
        *value == Value::Flag(true)
    }
}

impl Setting for f64 {
    fn to_value(&self, _: Range) -> Value {
        Value::Real(*self)
    }

    fn from_value(value: &Value, _: Range) -> Self {
        value.number().unwrap_or_default()
    }
}

impl Setting for i64 {
    fn to_value(&self, _: Range) -> Value {
        Value::Integer(*self)
    }

    fn from_value(value: &Value, _: Range) -> Self {
        value.integer().unwrap_or_default()
    }
}

impl Setting for usize {
    fn to_value(&self, _: Range) -> Value {
        Value::Integer(*self as i64)
    }

    fn from_value(value: &Value, range: Range) -> Self {
        i64::from_value(value, range).try_into().unwrap_or(Self::MAX)
    }
}

impl Setting for &'static str {
    fn to_value(&self, _: Range) -> Value {
        Value::Text(folded(self))
    }

    fn from_value(value: &Value, range: Range) -> Self {
        range.choices()[range.place_of(value)]
    }
}

impl<T: Setting> Setting for Option<T> {
    fn to_value(&self, range: Range) -> Value {
        self.as_ref().map_or(Value::Unset, |setting| setting.to_value(range))
    }

    fn from_value(value: &Value, range: Range) -> Self {
        (*value != Value::Unset).then(|| T::from_value(value, range))
    }
}
