//! Splitting matrix inequalities into independent blocks, and the way back.

use crate::run::{Point, Problem};
use crate::sparse::RowBuilder;

/// A problem with the same variables, whose scalar inequalities follow the original rows.
pub struct Split {
    pub problem: Problem,
    /// Which of the original blocks became rows.
    scalar: Vec<bool>,
}

impl Split {
    /// `None` where nothing changes.
    pub fn new(original: &Problem, _by_components: bool) -> Option<Self> {
        let scalar: Vec<bool> = original
            .blocks
            .iter()
            .map(|block| (block.diagonal || block.order == 1) && block.bilinear.is_empty())
            .collect();
        if !scalar.contains(&true) {
            return None;
        }
        let mut problem = Problem { blocks: Vec::new(), ..original.clone() };
        let mut b = RowBuilder::new(original.nvar(), original.b.nnz());
        (0..original.nrows()).for_each(|i| b.push_row(original.b.row(i)));
        for (block, &scalar) in original.blocks.iter().zip(&scalar) {
            if !scalar {
                problem.blocks.push(block.clone());
                continue;
            }
            let mut rows = vec![(0.0, Vec::new()); block.order];
            block.constant.iter().for_each(|entry| rows[entry.row as usize].0 = entry.value);
            block.linear.iter().for_each(|(j, a)| {
                a.iter().for_each(|entry| rows[entry.row as usize].1.push((j as usize, entry.value)))
            });
            for (lower, row) in rows {
                problem.rows.push(lower, f64::INFINITY);
                b.push_row(row);
            }
        }
        problem.b = b.finish().into();
        Some(Self { problem, scalar })
    }

    pub fn forward(&self, _original: &Problem, start: &Point) -> Point {
        let mut point = start.clone();
        for (u, &scalar) in std::mem::take(&mut point.duals.matrix).into_iter().zip(&self.scalar) {
            if scalar { point.duals.linear.extend(u) } else { point.duals.matrix.push(u) }
        }
        point
    }

    pub fn backward(&self, original: &Problem, mut point: Point) -> Point {
        let mut rows = point.duals.linear.split_off(original.nrows()).into_iter();
        let mut kept = std::mem::take(&mut point.duals.matrix).into_iter();
        for (block, &scalar) in original.blocks.iter().zip(&self.scalar) {
            point.duals.matrix.extend(if scalar {
                Some(rows.by_ref().take(block.order).collect())
            } else {
                kept.next()
            });
        }
        point
    }
}
