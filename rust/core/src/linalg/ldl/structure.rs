//! Where every number of a factor lies, and which columns update which.

use std::ops::Range;

use super::supernodes::Partition;
use super::tree::{NONE, inverse};
use super::{Graph, Tree};

/// Consecutive columns stored as one column-major panel: their triangle, and below it their `rows`.
pub(super) struct Node {
    pub first: u32,
    pub width: u32,
    /// The rows of the panel above `rows`: `width`, or 1 for independent columns, which keep only pivots there.
    pub head: u32,
    pub height: u32,
    pub row_start: u32,
    pub offset: u32,
}

impl Node {
    #[inline(always)]
    pub fn columns(&self) -> Range<usize> {
        self.first as usize..(self.first + self.width) as usize
    }

    #[inline(always)]
    pub fn stride(&self) -> usize {
        (self.head + self.height) as usize
    }

    #[inline(always)]
    pub fn values(&self) -> Range<usize> {
        self.offset as usize..self.offset as usize + self.stride() * self.width as usize
    }

    #[inline(always)]
    pub fn is_independent(&self) -> bool {
        self.head < self.width
    }
}

/// The rows `start..start + len` of `source` are columns of the node that this list entry belongs to.
#[derive(Clone, Copy, Default)]
pub(super) struct Update {
    pub source: u32,
    pub start: u32,
    pub len: u32,
}

/// Consecutive simple columns that have equally many rows.
pub(super) struct Stretch {
    pub columns: Range<usize>,
    pub height: usize,
}

/// The symbolic factorisation.
pub struct Structure {
    /// The node of the graph that each pivot eliminates, and the reverse.
    pub(super) pivots: Vec<u32>,
    places: Vec<u32>,
    node_of: Vec<u32>,
    pub(super) nodes: Vec<Node>,
    pub(super) rows: Vec<u32>,
    /// The first nodes are single short columns, whose updates go to `addresses`.
    pub(super) simple: usize,
    pub(super) stretches: Vec<Stretch>,
    pub(super) addresses: Vec<u32>,
    update_starts: Vec<u32>,
    updates: Vec<Update>,
    pub(super) stored: usize,
}

impl Structure {
    /// `None` if the factor is too large for 32-bit addresses.
    pub fn new(graph: &Graph, tree: &Tree) -> Option<Self> {
        let partition = Partition::new(tree);
        let places = inverse(&partition.nodes);
        let node_of: Vec<u32> =
            (0..).zip(&partition.groups).flat_map(|(k, group)| std::iter::repeat_n(k, group.width)).collect();
        let (mut nodes, rows) = find_rows(graph, &partition, &places, &node_of)?;
        let mut stored = 0usize;
        for node in &mut nodes {
            node.offset = stored as u32;
            stored += node.stride() * node.width as usize;
        }
        u32::try_from(stored).ok()?;
        let mut stretches: Vec<Stretch> = Vec::new();
        for run in nodes[..partition.simple].chunk_by(|a, b| a.height == b.height) {
            let first = run[0].first as usize;
            stretches.push(Stretch { columns: first..first + run.len(), height: run[0].height as usize });
        }
        let (pivots, simple) = (partition.nodes, partition.simple);
        let (addresses, update_starts, updates) = Default::default();
        let mut structure = Self {
            pivots,
            places,
            node_of,
            nodes,
            rows,
            simple,
            stretches,
            addresses,
            update_starts,
            updates,
            stored,
        };
        // The updates from simple columns are listed only to find their addresses.
        structure.list_updates(0..simple);
        structure.list_addresses();
        structure.list_updates(simple..structure.nodes.len());
        Some(structure)
    }

    pub fn order(&self) -> usize {
        self.pivots.len()
    }

    /// Where the matrix entry between two nodes of the graph lies in [`super::Factor::values`].
    #[inline]
    pub fn address(&self, a: usize, b: usize) -> u32 {
        let (row, column) = (self.places[a].max(self.places[b]), self.places[a].min(self.places[b]));
        let node = &self.nodes[self.node_of[column as usize] as usize];
        let local = if row >= node.first + node.width {
            node.head + self.rows_of(node).partition_point(|&i| i < row) as u32
        } else if node.is_independent() {
            0
        } else {
            row - node.first
        };
        node.offset + (column - node.first) * node.stride() as u32 + local
    }

    #[inline(always)]
    pub(super) fn rows_of(&self, node: &Node) -> &[u32] {
        &self.rows[node.row_start as usize..(node.row_start + node.height) as usize]
    }

    #[inline(always)]
    pub(super) fn updates_of(&self, node: usize) -> &[Update] {
        &self.updates[self.update_starts[node] as usize..self.update_starts[node + 1] as usize]
    }

    /// Writes the place in `node`'s panel of each of its rows.
    #[inline(always)]
    pub(super) fn map_rows(&self, node: &Node, local: &mut [u32]) {
        (0..).zip(&mut local[node.columns()]).for_each(|(k, local)| *local = k);
        (node.head..).zip(self.rows_of(node)).for_each(|(k, &row)| local[row as usize] = k);
    }

    /// Lists, for each node, the updates that it gets from `sources`.
    fn list_updates(&mut self, sources: Range<usize>) {
        let pieces = |source: usize| {
            let mut start = 0;
            self.rows_of(&self.nodes[source])
                .chunk_by(|&a, &b| self.node_of[a as usize] == self.node_of[b as usize])
                .map(move |rows| {
                    start += rows.len() as u32;
                    (
                        rows[0] as usize,
                        Update {
                            source: source as u32,
                            start: start - rows.len() as u32,
                            len: rows.len() as u32,
                        },
                    )
                })
        };
        let mut starts = vec![0u32; self.nodes.len() + 2];
        sources.clone().flat_map(pieces).for_each(|(row, _)| starts[self.node_of[row] as usize + 2] += 1);
        (2..starts.len()).for_each(|k| starts[k] += starts[k - 1]);
        let mut updates = vec![Update::default(); starts[self.nodes.len() + 1] as usize];
        sources.flat_map(pieces).for_each(|(row, update)| {
            let next = &mut starts[self.node_of[row] as usize + 1];
            updates[*next as usize] = update;
            *next += 1;
        });
        (self.update_starts, self.updates) = (starts, updates);
    }

    /// For each simple column and each pair `a ≤ b` of its rows, the address of the entry `(b, a)`.
    fn list_addresses(&mut self) {
        let (mut next, mut total) = (Vec::with_capacity(self.simple), 0);
        for node in &self.nodes[..self.simple] {
            next.push(total);
            total += (node.height * (node.height + 1) / 2) as usize;
        }
        let (mut addresses, mut local) = (vec![0; total], vec![0; self.order()]);
        for (k, target) in self.nodes.iter().enumerate().filter(|&(k, _)| !self.updates_of(k).is_empty()) {
            self.map_rows(target, &mut local);
            for update in self.updates_of(k) {
                let rows = &self.rows_of(&self.nodes[update.source as usize])[update.start as usize..];
                let next = &mut next[update.source as usize];
                for a in 0..update.len as usize {
                    let column = target.offset + (rows[a] - target.first) * target.stride() as u32;
                    for &row in &rows[a..] {
                        addresses[*next] = column + local[row as usize];
                        *next += 1;
                    }
                }
            }
        }
        self.addresses = addresses;
    }
}

/// Row `i` of the factor lies on the paths from the entries of row `i` of the matrix up to `i`.
/// Walking them row by row leaves every node's rows sorted.
fn find_rows(
    graph: &Graph,
    partition: &Partition,
    places: &[u32],
    node_of: &[u32],
) -> Option<(Vec<Node>, Vec<u32>)> {
    let (mut nodes, mut first, mut row_start) = (Vec::with_capacity(partition.groups.len()), 0, 0u32);
    for group in &partition.groups {
        let width = group.width as u32;
        nodes.push(Node {
            first,
            width,
            head: if group.independent { 1 } else { width },
            height: 0,
            row_start,
            offset: 0,
        });
        first += width;
        row_start = row_start.checked_add(group.height as u32)?;
    }
    let (mut rows, mut seen) = (vec![0; row_start as usize], vec![NONE; nodes.len()]);
    for (i, &pivot) in (0..).zip(&partition.nodes) {
        seen[node_of[i as usize] as usize] = i;
        for j in graph
            .neighbours(pivot as usize)
            .iter()
            .map(|&neighbour| places[neighbour as usize])
            .filter(|&j| j < i)
        {
            let mut k = node_of[j as usize] as usize;
            while seen[k] != i {
                seen[k] = i;
                rows[(nodes[k].row_start + nodes[k].height) as usize] = i;
                nodes[k].height += 1;
                k = partition.groups[k].parent as usize;
            }
        }
    }
    Some((nodes, rows))
}
