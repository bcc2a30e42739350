//! Writing a linear semidefinite program so that it reads back bit for bit.

use std::fmt::{self, Write};

use crate::Result;
use crate::formats::refuse_parts;
use crate::model::options::Task;
use crate::model::{Bounds, Entry, MatrixInequality, Model};

pub fn write(model: &Model, task: Task) -> Result<String> {
    let objective = model.objective.as_ref();
    refuse_parts(
        "SDPA",
        model,
        task,
        &[
            (model.blocks.is_empty(), "a model without matrix inequalities"),
            (model.blocks.iter().any(|block| !block.bilinear.is_empty()), "bilinear terms"),
            (model.linear.is_some(), "linear constraints"),
            (model.bounds.as_ref().is_some_and(|bounds| *bounds != Bounds::free(model.nvar)), "bounds"),
            (objective.is_some_and(|objective| objective.h.is_some()), "a quadratic objective"),
            (objective.is_some_and(|objective| objective.constant != 0.0), "a constant in the objective"),
            (task == Task::Maximize, "maximisation"),
        ],
    )?;
    let mut text = String::new();
    write_model(&mut text, model).expect("writing to a string cannot fail");
    Ok(text)
}

fn write_model(text: &mut String, model: &Model) -> fmt::Result {
    let sizes =
        model.blocks.iter().map(|block| format!("{}{}", if block.diagonal { "-" } else { "" }, block.order));
    let costs = (0..model.nvar)
        .map(|j| format!("{:?}", model.objective.as_ref().map_or(0.0, |objective| objective.c[j])));
    writeln!(text, "{}\n{}", model.nvar, model.blocks.len())?;
    writeln!(text, "{}\n{}", sizes.collect::<Vec<_>>().join(" "), costs.collect::<Vec<_>>().join(" "))?;
    for (block, number) in std::iter::zip(&model.blocks, 1..) {
        let constant = block.constant.iter().copied().chain(padding(block)).map(|entry| (0, entry));
        let linear = block.linear.iter().flat_map(|(i, a)| a.iter().map(move |&entry| (i + 1, entry)));
        for (matrix, Entry { row, column, value }) in constant.chain(linear) {
            writeln!(text, "{matrix} {number} {} {} {value:?}", row + 1, column + 1)?;
        }
    }
    Ok(())
}

/// Zeros on the diagonal of `A₀`, for a block so empty that the reader would take its order for a mistake.
fn padding(block: &MatrixInequality) -> impl Iterator<Item = Entry> {
    let hollow = block.order > 2 * (block.constant.len() + block.linear.entries().len());
    (0..if hollow { block.order as u32 } else { 0 })
        .filter(|&i| block.constant.binary_search_by_key(&(i, i), Entry::position).is_err())
        .map(|i| Entry { row: i, column: i, value: 0.0 })
}
