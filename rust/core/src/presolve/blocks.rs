//! Splitting matrix inequalities into independent blocks, and the way back.

use std::iter::zip;
use std::sync::Arc;

use crate::model::{Entry, MatrixInequality, MatrixList};
use crate::run::{Point, Problem};
use crate::sparse::RowBuilder;

/// A problem with the same variables, whose scalar inequalities follow the original rows.
pub struct Split {
    pub problem: Problem,
    /// For each original block, its pieces, or `None` if it is as it was.
    layouts: Vec<Option<Vec<Piece>>>,
}

/// A principal submatrix `A[rows, rows]`, which becomes `D·A[rows, rows]·D` with `D = diag(scales)`.
struct Piece {
    rows: Vec<u32>,
    scales: Vec<f64>,
    /// Whether it became a row, and not a block.
    scalar: bool,
}

impl Piece {
    /// For each entry of its multiplier: the place in the whole block's, and the ratio of that entry to it.
    fn places<'a>(&'a self, whole: &'a MatrixInequality) -> impl Iterator<Item = (usize, f64)> + 'a {
        let (lines, stride) = (zip(&self.rows, &self.scales), if whole.diagonal { 0 } else { whole.order });
        lines.clone().flat_map(move |(&i, a)| {
            lines.clone().map(move |(&j, b)| (i as usize * stride + j as usize, a * b))
        })
    }
}

impl Split {
    /// `None` where nothing changes. Without `by_components`, only diagonal blocks are taken apart.
    pub fn new(original: &Problem, by_components: bool) -> Option<Self> {
        let mut layouts: Vec<_> = original.blocks.iter().map(|block| layout(block, by_components)).collect();
        if layouts.iter().all(Option::is_none) {
            return None;
        }
        let mut problem = Problem { blocks: Vec::new(), ..original.clone() };
        let mut b = RowBuilder::new(original.nvar(), original.b.nnz());
        (0..original.nrows()).for_each(|i| b.push_row(original.b.row(i)));
        for (block, layout) in zip(&original.blocks, &mut layouts) {
            let Some(pieces) = layout else {
                problem.blocks.push(block.clone());
                continue;
            };
            for (part, piece) in zip(cut(block, pieces), pieces) {
                piece.scalar = part.order == 1 && part.bilinear.is_empty();
                if piece.scalar {
                    problem.rows.push(part.constant.first().map_or(0.0, |entry| entry.value), f64::INFINITY);
                    b.push_row(part.linear.iter().map(|(j, a)| (j as usize, a[0].value)));
                } else {
                    problem.blocks.push(Arc::new(part));
                }
            }
        }
        problem.b = b.finish().into();
        Some(Self { problem, layouts })
    }

    pub fn forward(&self, original: &Problem, start: &Point) -> Point {
        let mut point = start.clone();
        let multipliers = std::mem::take(&mut point.duals.matrix);
        for (u, (block, layout)) in zip(multipliers, zip(&original.blocks, &self.layouts)) {
            let Some(pieces) = layout else {
                point.duals.matrix.push(u);
                continue;
            };
            for piece in pieces {
                let own = piece.places(block).map(|(at, ratio)| u[at] / ratio);
                if piece.scalar {
                    point.duals.linear.extend(own)
                } else {
                    point.duals.matrix.push(own.collect())
                }
            }
        }
        point
    }

    pub fn backward(&self, original: &Problem, mut point: Point) -> Point {
        let rows = point.duals.linear.split_off(original.nrows());
        let (mut rows, mut matrices) = (rows.chunks(1), std::mem::take(&mut point.duals.matrix).into_iter());
        for (block, layout) in zip(&original.blocks, &self.layouts) {
            let Some(pieces) = layout else {
                point.duals.matrix.extend(matrices.next());
                continue;
            };
            let mut u = vec![0.0; block.multiplier_len()];
            for piece in pieces {
                let mut put = |own: &[f64]| {
                    zip(piece.places(block), own).for_each(|((at, ratio), own)| u[at] = ratio * own)
                };
                if piece.scalar {
                    put(rows.next().unwrap_or_default())
                } else {
                    put(&matrices.next().unwrap_or_default())
                }
            }
            point.duals.matrix.push(u);
        }
        point
    }
}

fn layout(block: &MatrixInequality, by_components: bool) -> Option<Vec<Piece>> {
    /// Scales that differ by less than this do the solvers no harm, and may be the problem's own.
    const SPREAD: f64 = 64.0;
    let groups = if by_components || block.diagonal {
        components(block)
    } else {
        vec![(0..block.order as u32).collect()]
    };
    // The sizes of bilinear terms depend on x, so those blocks are scaled by their solver.
    let scales = if block.bilinear.is_empty() { block.balance() } else { vec![1.0; block.order] };
    let piece = |rows: Vec<u32>| {
        let mut own: Vec<f64> = rows.iter().map(|&row| scales[row as usize]).collect();
        if own.iter().fold(0.0, |most, scale| scale.max(most))
            < SPREAD * own.iter().fold(f64::INFINITY, |least, scale| scale.min(least))
        {
            own.fill(1.0);
        }
        Piece { rows, scales: own, scalar: false }
    };
    let pieces: Vec<Piece> = groups.into_iter().map(piece).collect();
    let unchanged = matches!(&pieces[..], [whole] if whole.rows.len() > 1 && whole.scales.iter().all(|&scale| scale == 1.0));
    (!unchanged).then_some(pieces)
}

/// The rows of each connected component of the block's pattern, by union and find.
fn components(block: &MatrixInequality) -> Vec<Vec<u32>> {
    fn root(parents: &mut [u32], mut node: u32) -> u32 {
        while parents[node as usize] != node {
            parents[node as usize] = parents[parents[node as usize] as usize];
            node = parents[node as usize];
        }
        node
    }
    let (mut parents, mut count): (Vec<u32>, _) = ((0..block.order as u32).collect(), block.order);
    for entry in block.all_entries().filter(|entry| entry.value != 0.0) {
        let (a, b) = (root(&mut parents, entry.row), root(&mut parents, entry.column));
        parents[a.max(b) as usize] = a.min(b);
        count -= usize::from(a != b);
        if count == 1 {
            break;
        }
    }
    let mut groups = vec![Vec::new(); block.order];
    (0..block.order as u32).for_each(|row| groups[root(&mut parents, row) as usize].push(row));
    groups.retain(|group| !group.is_empty());
    groups
}

fn cut(block: &MatrixInequality, pieces: &[Piece]) -> Vec<MatrixInequality> {
    let mut homes = vec![(0, 0, 0.0); block.order];
    for (k, piece) in pieces.iter().enumerate() {
        zip(0.., zip(&piece.rows, &piece.scales))
            .for_each(|(place, (&row, &scale))| homes[row as usize] = (k, place, scale));
    }
    let moved = |entry: &Entry| {
        let ((k, row, a), (_, column, b)) = (homes[entry.row as usize], homes[entry.column as usize]);
        (entry.value != 0.0).then_some((k, Entry { row, column, value: a * b * entry.value }))
    };
    let empty = |piece: &Piece| MatrixInequality { order: piece.rows.len(), ..Default::default() };
    let mut parts: Vec<MatrixInequality> = pieces.iter().map(empty).collect();
    block.constant.iter().filter_map(moved).for_each(|(k, entry)| parts[k].constant.push(entry));
    distribute(&block.linear, moved, |k, key, entries| parts[k].linear.push(key, entries));
    distribute(&block.bilinear, moved, |k, key, entries| parts[k].bilinear.push(key, entries));
    parts
}

/// Gives `push` the entries that each matrix has in each piece.
fn distribute<Key: Copy + Ord>(
    matrices: &MatrixList<Key>,
    moved: impl Fn(&Entry) -> Option<(usize, Entry)>,
    mut push: impl FnMut(usize, Key, &mut dyn Iterator<Item = Entry>),
) {
    let mut sorted = Vec::new();
    for (key, a) in matrices.iter() {
        sorted.clear();
        sorted.extend(a.iter().filter_map(&moved));
        sorted.sort_by_key(|entry| entry.0);
        for own in sorted.chunk_by(|a, b| a.0 == b.0) {
            push(own[0].0, key, &mut own.iter().map(|entry| entry.1));
        }
    }
}
