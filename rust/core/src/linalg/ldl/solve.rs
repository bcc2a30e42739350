//! Forward and backward substitution.

use std::iter::zip;

use super::Factor;
use super::factor::with_height;
use super::panel::subtract_columns;
use super::structure::{Node, Stretch};
use crate::linalg::vector::{dot, sparse_dot, vectorised};

impl Factor {
    /// `x = (L·D·Lᵀ)⁻¹·rhs`.
    pub fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        let (structure, values, permuted) = (&*self.structure, &self.values[..], &mut self.permuted[..]);
        let simple_part = |stretch: &Stretch| {
            let node = &structure.nodes[stretch.columns.start];
            (&values[node.offset as usize..], &structure.rows[node.row_start as usize..])
        };
        zip(&mut *permuted, &structure.pivots).for_each(|(out, &node)| *out = rhs[node as usize]);
        for stretch in &structure.stretches {
            with_height!(stretch.height, forward_stretch(stretch, simple_part(stretch), permuted));
        }
        vectorised(
            #[inline(always)]
            || {
                let (supernodes, below) = (&structure.nodes[structure.simple..], &mut self.work.product[..]);
                for node in supernodes {
                    forward_panel(node, &values[node.values()], structure.rows_of(node), permuted, below);
                }
                zip(&mut *permuted, &self.pivots.inverses).for_each(|(x, inverse)| *x *= inverse);
                for node in supernodes.iter().rev() {
                    backward_panel(node, &values[node.values()], structure.rows_of(node), permuted, below);
                }
            },
        );
        for stretch in structure.stretches.iter().rev() {
            with_height!(stretch.height, backward_stretch(stretch, simple_part(stretch), permuted));
        }
        zip(&*permuted, &structure.pivots).for_each(|(&value, &node)| x[node as usize] = value);
    }
}

#[inline(always)]
fn forward_stretch<const N: usize>(stretch: &Stretch, (values, rows): (&[f64], &[u32]), x: &mut [f64]) {
    for (k, j) in stretch.columns.clone().enumerate() {
        let (column, rows, known) = (&values[k * (N + 1) + 1..][..N], &rows[k * N..][..N], x[j]);
        (0..N).for_each(|a| x[rows[a] as usize] -= column[a] * known);
    }
}

#[inline(always)]
fn backward_stretch<const N: usize>(stretch: &Stretch, (values, rows): (&[f64], &[u32]), x: &mut [f64]) {
    for (k, j) in stretch.columns.clone().enumerate().rev() {
        let (column, rows) = (&values[k * (N + 1) + 1..][..N], &rows[k * N..][..N]);
        // The nearest row was computed last, so it is used last.
        x[j] = (0..N).rev().fold(x[j], |rest, a| rest - column[a] * x[rows[a] as usize]);
    }
}

#[inline(always)]
fn forward_panel(node: &Node, values: &[f64], rows: &[u32], x: &mut [f64], below: &mut [f64]) {
    let (width, head, stride) = (node.width as usize, node.head as usize, node.stride());
    if width == 1 {
        let known = x[node.first as usize];
        return zip(rows, &values[1..]).for_each(|(&i, l)| x[i as usize] -= l * known);
    }
    let (own, below) = (&mut x[node.columns()], &mut below[..rows.len()]);
    below.fill(0.0);
    for first in (0..width).step_by(4) {
        let end = width.min(first + 4);
        let (known, later) = own.split_at_mut(end);
        if !node.is_independent() {
            for j in first..end {
                (j + 1..end).for_each(|i| known[i] -= values[j * stride + i] * known[j]);
            }
        }
        let term = |j: usize, row: usize| (&values[j * stride + row..], known[j]);
        let four =
            |row: usize| [term(first, row), term(first + 1, row), term(first + 2, row), term(first + 3, row)];
        if end - first < 4 {
            for j in first..end {
                subtract_columns(below, [term(j, head)]);
            }
        } else {
            if !node.is_independent() {
                subtract_columns(later, four(end));
            }
            subtract_columns(below, four(head));
        }
    }
    zip(rows, below).for_each(|(&i, sum)| x[i as usize] += *sum);
}

#[inline(always)]
fn backward_panel(node: &Node, values: &[f64], rows: &[u32], x: &mut [f64], below: &mut [f64]) {
    let (head, stride) = (node.head as usize, node.stride());
    if node.width == 1 {
        return x[node.first as usize] -= sparse_dot(rows, &values[1..], x);
    }
    let below = &mut below[..rows.len()];
    zip(&mut *below, rows).for_each(|(known, &i)| *known = x[i as usize]);
    let own = &mut x[node.columns()];
    for (j, own) in own.iter_mut().enumerate() {
        *own -= dot(&values[j * stride + head..][..rows.len()], below);
    }
    for j in (0..head - 1).rev() {
        own[j] -= dot(&values[j * stride..][j + 1..head], &own[j + 1..]);
    }
}
