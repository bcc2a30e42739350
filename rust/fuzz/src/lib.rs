//! What must hold of every model, however it was made.

use optihandle_core::formats::{self, ReadOptions, mps, sdpa};
use optihandle_core::model::options::Task;
use optihandle_core::model::{Bounds, Entry, Model};
use optihandle_core::sparse::Sparse;
use optihandle_core::{Error, Kind};

/// Reads `bytes` as a problem. It must be refused clearly, or be sound and survive being written.
pub fn check_file(bytes: &[u8]) {
    match formats::read(bytes, "file", ReadOptions { relax_integers: true, objective_constant: true }) {
        Ok(loaded) => {
            check_model(&loaded.model, if loaded.maximize { Task::Maximize } else { Task::Minimize })
        }
        Err(error) => {
            assert!(matches!(error.kind, Kind::Format | Kind::Memory), "{error}");
            check_error(&error);
        }
    }
}

pub fn check_error(error: &Error) {
    assert_ne!(error.kind, Kind::Internal);
    assert!(!error.message(1).contains(char::is_control), "{error:?}");
    for name in error.template.split('{').skip(1).filter_map(|piece| Some(piece.split_once('}')?.0)) {
        assert!(error.field(name).is_some(), "{error:?} lacks {name}");
    }
}

pub fn check_model(model: &Model, task: Task) {
    check_parts(model);
    // The writer pads an empty block, which takes long for a large one.
    if model.blocks.iter().any(|block| block.order > 1000) {
        return;
    }
    let written = if model.blocks.is_empty() { mps::write(model, task) } else { sdpa::write(model, task) };
    let Ok(text) = written.inspect_err(|error| assert_eq!(error.kind, Kind::Unsupported)) else { return };
    let back = formats::read(text.as_bytes(), "copy", ReadOptions::default()).expect("a written file reads");
    assert_eq!(back.maximize, task == Task::Maximize);
    assert!(model.objective.is_none() || back.model.objective == model.objective);
    let bounds = |model: &Model| model.bounds.clone().unwrap_or_else(|| Bounds::free(model.nvar));
    assert_eq!(bounds(&back.model), bounds(model));
    assert_eq!((&back.model.linear, &back.model.blocks), (&model.linear, &model.blocks));
}

fn check_parts(model: &Model) {
    assert!(model.nvar > 0);
    if let Some(objective) = &model.objective {
        assert_eq!(objective.c.len(), model.nvar);
        assert!(objective.c.iter().chain([&objective.constant]).all(|value| value.is_finite()));
        if let Some(h) = &objective.h {
            check_matrix(h, (model.nvar, model.nvar));
            assert_eq!(h.transpose(), **h);
        }
    }
    if let Some(bounds) = &model.bounds {
        check_bounds(bounds, model.nvar);
    }
    if let Some(linear) = &model.linear {
        check_bounds(&linear.bounds, model.nrows());
        check_matrix(&linear.matrix, (model.nrows(), model.nvar));
    }
    for block in &model.blocks {
        assert!(block.linear.keys().iter().all(|&i| (i as usize) < model.nvar));
        assert!(block.bilinear.keys().iter().all(|&(i, j)| i <= j && (j as usize) < model.nvar));
        let terms = block.linear.iter().map(|(_, a)| a).chain(block.bilinear.iter().map(|(_, q)| q));
        for entries in terms.chain([&block.constant[..]]) {
            assert!(entries.is_sorted_by(|a, b| (a.row, a.column) < (b.row, b.column)));
            for &Entry { row, column, value } in entries {
                assert!(row <= column && (column as usize) < block.order && value.is_finite());
                assert!(row == column || !block.diagonal);
            }
        }
    }
}

fn check_bounds(bounds: &Bounds, len: usize) {
    assert_eq!((bounds.lower.len(), bounds.upper.len()), (len, len));
    for (lower, upper) in (0..len).map(|i| bounds.get(i)) {
        assert!(lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY);
    }
}

fn check_matrix(matrix: &Sparse, shape: (usize, usize)) {
    assert_eq!((matrix.nrows(), matrix.ncols()), shape);
    assert!(matrix.entries().all(|(_, j, value)| j < shape.1 && value.is_finite()));
    assert!((0..shape.0).all(|i| matrix.row_slices(i).0.is_sorted_by(|a, b| a < b)));
}
