//! An MPS file as it stands, and the model that it means.

use std::sync::Arc;

use super::entries::Entries;
use crate::formats::fault::Parsed;
use crate::formats::{Loaded, ReadOptions, check_integers};
use crate::model::{Bounds, LinearConstraints, Model, Names, Objective};
use crate::sparse::{RowBuilder, Sparse};

/// Names of the objective row and of the sets that count. An empty name stands for the first in the file.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub objective: String,
    pub rhs: String,
    pub ranges: String,
    pub bounds: String,
}

/// Rows and columns are in the order of the file, with the N rows in place.
pub struct Document {
    pub name: String,
    pub maximize: bool,
    pub row_names: Vec<String>,
    pub column_names: Vec<String>,
    /// Which rows are N rows.
    pub free_rows: Vec<bool>,
    /// The row that holds the costs.
    pub objective: Option<usize>,
    /// Minus the right-hand side of that row.
    pub constant: f64,
    pub matrix: Sparse,
    pub row_bounds: Bounds,
    pub bounds: Bounds,
    /// One triangle of H, with entries on either side of the diagonal. Repeats are still there.
    pub hessian: Entries,
    pub integers: Vec<usize>,
    /// The first line that makes a column integer.
    pub integer_line: Option<u32>,
    pub selection: Selection,
    /// Each section's keyword and line.
    pub headers: Vec<(&'static str, u32)>,
    pub warnings: Vec<String>,
}

impl Document {
    pub(in crate::formats) fn into_problem(mut self, options: ReadOptions) -> Parsed<Loaded> {
        check_integers(self.integer_line, options)?;
        let nvar = self.column_names.len();
        let objective = self.take_objective(options)?;
        let mut matrix = RowBuilder::new(nvar, self.matrix.nnz());
        let (mut bounds, mut rows) = (Bounds::default(), Vec::new());
        for (i, name) in self.row_names.into_iter().enumerate().filter(|&(i, _)| !self.free_rows[i]) {
            matrix.push_row(self.matrix.row(i));
            bounds.push(self.row_bounds.lower[i], self.row_bounds.upper[i]);
            rows.push(name);
        }
        let names = Names {
            problem: self.name,
            objective: self.selection.objective,
            variables: self.column_names,
            rows,
        };
        let model = Model {
            nvar,
            objective,
            bounds: Some(self.bounds).filter(|bounds| *bounds != Bounds::free(nvar)),
            linear: (!bounds.is_empty())
                .then(|| LinearConstraints { matrix: Arc::new(matrix.finish()), bounds }),
            names: Arc::new(names),
            ..Model::default()
        };
        Ok(Loaded { model, maximize: self.maximize, warnings: self.warnings })
    }

    fn take_objective(&mut self, options: ReadOptions) -> Parsed<Option<Objective>> {
        let mut h = None;
        if !self.hessian.values.is_empty() {
            self.hessian.fold();
            let advice = "; this section takes one triangle, and QMATRIX both";
            let upper = self.hessian.compress(&self.column_names, &self.column_names, advice)?;
            let mut nonzeros = RowBuilder::new(upper.ncols(), upper.nnz());
            (0..upper.nrows()).for_each(|i| nonzeros.push_row(upper.row(i).filter(|entry| entry.1 != 0.0)));
            h = Some(nonzeros.finish().mirrored()).filter(|h| h.nnz() > 0).map(Arc::new);
        }
        let mut c = vec![0.0; self.column_names.len()];
        self.objective.into_iter().flat_map(|row| self.matrix.row(row)).for_each(|(j, cost)| c[j] = cost);
        let constant = if options.objective_constant { self.constant } else { 0.0 };
        Ok((h.is_some() || self.objective.is_some()).then_some(Objective { h, c, constant }))
    }
}
