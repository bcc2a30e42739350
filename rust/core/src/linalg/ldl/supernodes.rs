//! Which columns of a factor are eliminated together.

use super::Tree;
use super::tree::NONE;

/// The longest column that is eliminated through precomputed addresses, of which it needs `count²/2`.
/// `with_height!` lists each length up to this one.
const LONGEST_SIMPLE: usize = 10;

/// Columns that share one dense panel.
pub(super) struct Group {
    pub width: usize,
    /// An upper bound on the rows below them.
    pub height: usize,
    /// The columns do not touch each other, so the panel has no triangle: it is one `B·D⁻¹·Bᵀ` of the
    /// normal equations.
    pub independent: bool,
    pub parent: u32,
}

/// The final elimination order: the simple columns, each a group of its own, and then the supernodes.
pub(super) struct Partition {
    pub nodes: Vec<u32>,
    pub simple: usize,
    pub groups: Vec<Group>,
}

impl Partition {
    pub fn new(tree: &Tree) -> Self {
        let order = tree.nodes.len();
        let (mut simple, mut childless) = (vec![true; order], vec![true; order]);
        for j in 0..order {
            simple[j] &= tree.counts[j] as usize <= LONGEST_SIMPLE;
            if tree.parents[j] != NONE {
                simple[tree.parents[j] as usize] &= simple[j];
                childless[tree.parents[j] as usize] = false;
            }
        }
        let (mut top, mut widths) = amalgamate(tree, &simple);
        let independent = gather_independent(tree, &simple, &childless, &mut top, &mut widths);

        let simple_columns = interleave(tree, &simple);
        let supernodes = (0..order).filter(|&j| !simple[j] && top[j] as usize == j);
        let (leaves, inner): (Vec<usize>, Vec<usize>) = supernodes.partition(|&j| independent[j]);
        let tops: Vec<usize> =
            simple_columns.iter().map(|&j| j as usize).chain(leaves).chain(inner).collect();
        let (mut number, mut next, mut first) = (vec![NONE; order], vec![0; order], 0);
        for (k, &j) in tops.iter().enumerate() {
            (number[j], next[j]) = (k as u32, first);
            first += widths[j] as usize;
        }
        let mut nodes = vec![0; order];
        for j in 0..order {
            nodes[next[top[j] as usize]] = tree.nodes[j];
            next[top[j] as usize] += 1;
        }
        let group = |&j: &usize| {
            let above = top.get(tree.parents[j] as usize).map(|&above| above as usize);
            let height =
                above.filter(|_| independent[j]).map_or(tree.counts[j], |k| widths[k] + tree.counts[k]);
            let parent = above.map_or(NONE, |k| number[k]);
            Group { width: widths[j] as usize, height: height as usize, independent: independent[j], parent }
        };
        Self { nodes, simple: simple_columns.len(), groups: tops.iter().map(group).collect() }
    }
}

/// Merges columns into their parents while few zeros are stored (Ashcraft and Grimes, 1989).
/// Returns the last column of each column's group, and at that column the group's width.
fn amalgamate(tree: &Tree, simple: &[bool]) -> (Vec<u32>, Vec<u32>) {
    let order = simple.len();
    let (mut top, mut widths, mut zeros): (Vec<u32>, _, _) =
        ((0..order as u32).collect(), vec![1u32; order], vec![0.0; order]);
    for j in (0..order).filter(|&j| !simple[j] && tree.parents[j] != NONE) {
        let parent = tree.parents[j] as usize;
        let added = widths[j] as f64 * (widths[parent] + tree.counts[parent] - tree.counts[j]) as f64;
        let (width, wasted) = ((widths[j] + widths[parent]) as f64, zeros[j] + zeros[parent] + added);
        let allowed = match width as usize {
            ..=8 => 0.25,
            9..=32 => 0.15,
            _ => 0.05,
        };
        // Siblings that do not touch are cheaper in a panel without a triangle.
        let sibling = widths[j] == 1 && widths[parent] > 1;
        if added == 0.0
            || (!sibling && wasted <= allowed * width * (0.5 * width + tree.counts[parent] as f64))
        {
            (top[j], widths[parent], zeros[parent]) = (parent as u32, width as u32, wasted);
        }
    }
    (0..order).rev().for_each(|j| top[j] = top[top[j] as usize]);
    (top, widths)
}

/// Groups the long childless columns below each supernode, and marks the last column of each such group.
fn gather_independent(
    tree: &Tree,
    simple: &[bool],
    childless: &[bool],
    top: &mut [u32],
    widths: &mut [u32],
) -> Vec<bool> {
    let order = simple.len();
    let (mut independent, mut gathered) = (vec![false; order], vec![NONE; order]);
    for j in (0..order).rev().filter(|&j| !simple[j] && childless[j]) {
        let above = top[tree.parents[j] as usize] as usize;
        // A dense product is about 16 times faster for each entry than scattered updates.
        if top[j] as usize != j || 4 * tree.counts[j] < widths[above] + tree.counts[above] {
            continue;
        }
        if gathered[above] == NONE {
            gathered[above] = j as u32;
        } else {
            top[j] = gathered[above];
            widths[top[j] as usize] += 1;
            independent[top[j] as usize] = true;
        }
    }
    independent
}

/// The simple columns, sorted by level and length within windows that fit the cache. Neighbours then
/// neither wait for each other nor differ in their loops' lengths.
fn interleave(tree: &Tree, simple: &[bool]) -> Vec<u32> {
    const WINDOW: usize = 4096;
    let mut levels = vec![0u32; simple.len()];
    for (j, &parent) in tree.parents.iter().enumerate().filter(|&(_, &parent)| parent != NONE) {
        levels[parent as usize] = levels[parent as usize].max(levels[j] + 1);
    }
    let key = |j: usize| (levels[j] as u64) << 36 | (tree.counts[j] as u64) << 32 | j as u64;
    let mut keys: Vec<u64> = (0..simple.len()).filter(|&j| simple[j]).map(key).collect();
    keys.chunks_mut(WINDOW).for_each(|window| window.sort_unstable());
    keys.into_iter().map(|key| key as u32).collect()
}
