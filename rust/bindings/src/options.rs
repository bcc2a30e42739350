//! Option values to and from Python, and the table for the CLI, the NAG layer and the manual.

use optihandle_core::model::Options;
use optihandle_core::model::options::{Declaration, Effect, Range, TABLE, Value, find};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFloat, PyString};

use crate::errors::OrRaise;

/// Anything that is no number becomes its text, which the option's range then judges.
pub fn from_python(value: &Bound<'_, PyAny>) -> PyResult<Value> {
    Ok(if value.is_none() {
        Value::Unset
    } else if let Ok(text) = value.cast::<PyString>() {
        Value::Text(text.to_string_lossy().into_owned())
    } else if let Ok(real) = value.cast::<PyFloat>() {
        Value::Real(real.value())
    } else if let Ok(flag) = value.extract() {
        Value::Flag(flag)
    } else if let Ok(integer) = value.extract() {
        Value::Integer(integer)
    } else {
        Value::Text(value.str()?.to_string_lossy().into_owned())
    })
}

pub fn to_python(py: Python<'_>, value: Value) -> PyResult<Bound<'_, PyAny>> {
    match value {
        Value::Unset => py.None().into_bound_py_any(py),
        Value::Flag(flag) => flag.into_bound_py_any(py),
        Value::Integer(integer) => integer.into_bound_py_any(py),
        Value::Real(real) => real.into_bound_py_any(py),
        Value::Text(text) => text.into_bound_py_any(py),
    }
}

/// Makes a handle's options those of one solve, with its keyword arguments.
pub fn override_with(options: &mut Options, keywords: Option<&Bound<'_, PyDict>>) -> PyResult<()> {
    for (name, value) in keywords.into_iter().flatten() {
        options.set(&name.cast::<PyString>()?.to_string_lossy(), from_python(&value)?).or_raise()?;
    }
    options.tighten_tolerance();
    Ok(())
}

/// The Python name of the option that `text` spells.
#[pyfunction]
pub fn option_named(text: &Bound<'_, PyString>) -> PyResult<&'static str> {
    Ok(TABLE[find(&text.to_string_lossy()).or_raise()?].name)
}

#[pyfunction]
pub fn option_table(py: Python<'_>) -> PyResult<Vec<Bound<'_, PyDict>>> {
    let describe = |option: &Declaration| {
        let row = PyDict::new(py);
        row.set_item("name", option.name)?;
        row.set_item("nag_name", Some(option.nag_name).filter(|name| !name.is_empty()))?;
        let type_name = match option.range {
            Range::YesNo => "bool",
            Range::Integers(..) => "int",
            Range::Reals(..) => "float",
            Range::Choices(_) => "str",
        };
        row.set_item("type", type_name)?;
        row.set_item("default", to_python(py, option.value_in(&Options::default()))?)?;
        row.set_item("range", option.range.to_string())?;
        row.set_item("choices", option.range.choices())?;
        let effect = match option.effect {
            Effect::Solver => "solver",
            Effect::NagLayer => "nag",
            Effect::Ignored => "none",
        };
        row.set_item("effect", effect)?;
        row.set_item("help", option.help.trim())?;
        Ok(row)
    };
    TABLE.iter().map(describe).collect()
}
