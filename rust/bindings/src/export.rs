//! A model's sizes and arrays as Python dictionaries.

use numpy::PyArray1;
use optihandle_core::error::printable;
use optihandle_core::model::options::Task;
use optihandle_core::model::{Bounds, Entry, MatrixInequality, Model, Phase, Snapshot};
use pyo3::prelude::*;
use pyo3::types::PyDict;

type Integers<'py> = Bound<'py, PyArray1<i64>>;
pub type Triplets<'py> = (Bound<'py, PyArray1<f64>>, Integers<'py>, Integers<'py>);

fn objective_kind(model: &Model) -> Option<&'static str> {
    match &model.objective {
        Some(objective) => Some(if objective.h.is_some() { "quadratic" } else { "linear" }),
        None => model.nonlinear.has_objective().then_some("nonlinear"),
    }
}

/// The model in one line, for `repr`.
pub fn description(Snapshot { model, options }: &Snapshot, phase: Phase) -> String {
    let counted = |count: usize, one: &str, many: &str| match count {
        0 => None,
        1 => Some(format!("1 {one}")),
        _ => Some(format!("{count} {many}")),
    };
    let task = match options.task {
        Task::Minimize => "",
        Task::Maximize => " to maximize",
        Task::FeasiblePoint => " (ignored)",
    };
    let nonzeros =
        counted(model.linear.as_ref().map_or(0, |linear| linear.matrix.nnz()), "nonzero", "nonzeros");
    let bilinear = model.blocks.iter().filter(|block| !block.bilinear.is_empty()).count();
    let largest = model.blocks.iter().map(|block| block.order).max().unwrap_or_default();
    let parts = [
        Some(&model.names.problem)
            .filter(|name| !name.is_empty())
            .map(|name| format!("'{}'", printable(name))),
        counted(model.nvar, "variable", "variables"),
        Some(objective_kind(model).map_or("no objective".into(), |kind| format!("{kind} objective{task}"))),
        model.bounds.as_ref().map(|_| "bounds".into()),
        counted(model.nrows(), "linear constraint", "linear constraints")
            .map(|rows| format!("{rows} with {}", nonzeros.as_deref().unwrap_or("no nonzeros"))),
        counted(model.nonlinear.nrows(), "nonlinear constraint", "nonlinear constraints"),
        counted(model.blocks.len(), "matrix inequality of order", "matrix inequalities of order up to")
            .map(|blocks| format!("{blocks} {largest}")),
        counted(bilinear, "bilinear", "bilinear"),
        (phase != Phase::Formulating).then(|| "frozen".into()),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

pub fn summary<'py>(py: Python<'py>, model: &Model, phase: Phase) -> PyResult<Bound<'py, PyDict>> {
    let h = model.objective.as_ref().and_then(|objective| objective.h.as_ref());
    let blocks = model.blocks.iter().map(|block| (block.order, block.diagonal, !block.bilinear.is_empty()));
    let summary = PyDict::new(py);
    summary.set_item("phase", format!("{phase:?}").to_lowercase())?;
    summary.set_item("name", &model.names.problem)?;
    summary.set_item("nvar", model.nvar)?;
    summary.set_item("objective", objective_kind(model))?;
    summary.set_item("constant", model.objective.as_ref().map_or(0.0, |objective| objective.constant))?;
    summary.set_item("h_nonzeros", h.map_or(0, |h| h.nnz()))?;
    summary.set_item("has_bounds", model.bounds.is_some())?;
    summary.set_item("nrows", model.nrows())?;
    summary.set_item("b_nonzeros", model.linear.as_ref().map_or(0, |linear| linear.matrix.nnz()))?;
    summary.set_item("nonlinear_rows", model.nonlinear.nrows())?;
    summary.set_item("blocks", blocks.collect::<Vec<_>>())?;
    summary.set_item("has_callbacks", !model.nonlinear.is_empty())?;
    Ok(summary)
}

/// Everything but the callbacks, names and options. A part that is not set has no key.
pub fn arrays<'py>(py: Python<'py>, model: &Model) -> PyResult<Bound<'py, PyDict>> {
    let arrays = PyDict::new(py);
    let set_bounds = |[lower, upper]: [&str; 2], bounds: &Bounds| {
        arrays.set_item(lower, PyArray1::from_slice(py, &bounds.lower))?;
        arrays.set_item(upper, PyArray1::from_slice(py, &bounds.upper))
    };
    arrays.set_item("nvar", model.nvar)?;
    if let Some(objective) = &model.objective {
        arrays.set_item("c", PyArray1::from_slice(py, &objective.c))?;
        arrays.set_item("constant", objective.constant)?;
        if let Some(h) = &objective.h {
            arrays.set_item("h", triplets(py, h.entries().filter(|&(i, j, _)| i <= j)))?;
        }
    }
    if let Some(bounds) = &model.bounds {
        set_bounds(["lower", "upper"], bounds)?;
    }
    if let Some(linear) = &model.linear {
        arrays.set_item("b", triplets(py, linear.matrix.entries()))?;
        set_bounds(["row_lower", "row_upper"], &linear.bounds)?;
    }
    arrays.set_item(
        "blocks",
        model.blocks.iter().map(|block| packed(py, block)).collect::<PyResult<Vec<_>>>()?,
    )?;
    Ok(arrays)
}

/// The arguments of `add_packed_inequality` and `add_packed_bilinear`.
fn packed<'py>(py: Python<'py>, block: &MatrixInequality) -> PyResult<Bound<'py, PyDict>> {
    let packed = PyDict::new(py);
    packed.set_item("order", block.order)?;
    packed.set_item("diagonal", block.diagonal)?;

    let terms =
        [(-1, &block.constant[..])].into_iter().chain(block.linear.iter().map(|(i, a)| (i.into(), a)));
    let variables = PyArray1::<i64>::from_iter(py, terms.clone().map(|(i, _)| i));
    let (counts, (values, rows, columns)) = concatenated(py, terms.map(|(_, a)| a));
    packed.set_item("linear", (variables, counts, values, rows, columns))?;

    let pairs = block.bilinear.keys().iter();
    let first = PyArray1::<i64>::from_iter(py, pairs.clone().map(|pair| pair.0.into()));
    let second = PyArray1::<i64>::from_iter(py, pairs.map(|pair| pair.1.into()));
    let (counts, (values, rows, columns)) = concatenated(py, block.bilinear.iter().map(|(_, q)| q));
    packed.set_item("bilinear", (first, second, counts, values, rows, columns))?;
    Ok(packed)
}

fn concatenated<'py, 'a>(
    py: Python<'py>,
    matrices: impl Iterator<Item = &'a [Entry]> + Clone,
) -> (Integers<'py>, Triplets<'py>) {
    let counts = PyArray1::from_iter(py, matrices.clone().map(|entries| entries.len() as i64));
    (counts, triplets(py, matrices.flatten().map(|e| (e.row as usize, e.column as usize, e.value))))
}

pub fn triplets(py: Python<'_>, entries: impl Iterator<Item = (usize, usize, f64)>) -> Triplets<'_> {
    let (values, rows, columns): (Vec<_>, Vec<_>, Vec<_>) =
        entries.map(|(i, j, value)| (value, i as i64, j as i64)).collect();
    (PyArray1::from_vec(py, values), PyArray1::from_vec(py, rows), PyArray1::from_vec(py, columns))
}
