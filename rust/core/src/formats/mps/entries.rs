//! Matrix entries that remember their lines.

use foldhash::HashMap;

use crate::formats::fault::{Cause, Fault, Parsed, Quoted};
use crate::sparse::Sparse;

#[derive(Clone, Default)]
pub struct Entries {
    pub rows: Vec<u32>,
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
    lines: Vec<u32>,
}

impl Entries {
    #[inline]
    pub(super) fn push(&mut self, row: u32, column: u32, value: f64, line: u32) {
        self.rows.push(row);
        self.columns.push(column);
        self.values.push(value);
        self.lines.push(line);
    }

    /// The matrix whose rows and columns have these names. Readers disagree on whether a repeated
    /// entry adds to the first or replaces it, so it is a fault; `advice` ends its message.
    pub(super) fn compress(&self, rows: &[String], columns: &[String], advice: &str) -> Parsed<Sparse> {
        let shape = (rows.len(), columns.len());
        Sparse::from_triplets("the matrix", shape, &self.rows, &self.columns, &self.values).map_err(|error| {
            let mut seen = HashMap::default();
            let repeat = (0..self.values.len())
                .find_map(|k| Some((seen.insert((self.rows[k], self.columns[k]), self.lines[k])?, k)));
            let Some((first, k)) = repeat else { return Fault::new(Cause::Memory, error.to_string()) };
            let (row, column) =
                (Quoted(&rows[self.rows[k] as usize]), Quoted(&columns[self.columns[k] as usize]));
            let message =
                format!("the entry for {column} and {row} is given twice, first on line {first}{advice}");
            Fault::new(Cause::Repeat, message).at(self.lines[k])
        })
    }

    /// Moves every entry to the upper triangle.
    pub(super) fn fold(&mut self) {
        for (row, column) in std::iter::zip(&mut self.rows, &mut self.columns) {
            (*row, *column) = (*row.min(column), *row.max(column));
        }
    }

    /// One triangle of a matrix that is given whole, and must be symmetric up to rounding.
    pub(super) fn symmetric_half(&self, names: &[String]) -> Parsed<Self> {
        let whole = self.compress(names, names, "")?;
        let mut half = Self::default();
        for k in 0..self.values.len() {
            let (i, j, value) = (self.rows[k], self.columns[k], self.values[k]);
            let mirror = whole.get(j as usize, i as usize);
            if (value - mirror).abs() > 1e-10 * value.abs() {
                let (row, column) = (Quoted(&names[i as usize]), Quoted(&names[j as usize]));
                let message = format!(
                    "QMATRIX must list both triangles, but has {value:?} for {column} and {row} and \
                     {mirror:?} the other way round; QUADOBJ takes one triangle"
                );
                return Err(Fault::new(Cause::Number, message).at(self.lines[k]));
            }
            if i <= j {
                half.push(i, j, value + 0.5 * (mirror - value), self.lines[k]);
            }
        }
        Ok(half)
    }
}
