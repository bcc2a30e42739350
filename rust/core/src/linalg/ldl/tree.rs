//! The elimination tree of an ordering, and the length of each column of its factor.

use super::Graph;

pub(super) const NONE: u32 = u32::MAX;

/// An elimination order, rearranged so that each subtree is consecutive. That leaves the fill as it was.
pub struct Tree {
    /// The node of the graph that each pivot eliminates.
    pub(super) nodes: Vec<u32>,
    pub(super) parents: Vec<u32>,
    /// The entries below the diagonal in each column of `L`.
    pub(super) counts: Vec<u32>,
}

impl Tree {
    pub fn new(graph: &Graph, order: &[u32]) -> Self {
        let first_parents = parents(graph, order);
        let place = postorder(&first_parents);
        let (mut nodes, mut parents) = (vec![0; order.len()], vec![NONE; order.len()]);
        for (k, &at) in place.iter().enumerate() {
            nodes[at as usize] = order[k];
            if first_parents[k] != NONE {
                parents[at as usize] = place[first_parents[k] as usize];
            }
        }
        let counts = column_counts(graph, &nodes, &parents);
        Self { nodes, parents, counts }
    }

    /// The floating-point operations of one factorisation.
    pub fn flops(&self) -> f64 {
        self.counts.iter().map(|&count| (count as f64 + 1.0).powi(2)).sum()
    }

    /// The entries of the factor.
    pub fn entries(&self) -> f64 {
        self.counts.iter().map(|&count| count as f64 + 1.0).sum()
    }
}

pub(super) fn inverse(order: &[u32]) -> Vec<u32> {
    let mut place = vec![0; order.len()];
    order.iter().enumerate().for_each(|(k, &node)| place[node as usize] = k as u32);
    place
}

/// Liu's algorithm with path compression, ACM Trans. Math. Software 12 (1986), 127–148.
fn parents(graph: &Graph, order: &[u32]) -> Vec<u32> {
    let place = inverse(order);
    let (mut parents, mut ancestors) = (vec![NONE; order.len()], vec![NONE; order.len()]);
    for (k, &node) in (0..).zip(order) {
        for &neighbour in graph.neighbours(node as usize) {
            let mut j = place[neighbour as usize];
            while j < k {
                let next = std::mem::replace(&mut ancestors[j as usize], k);
                if next == NONE {
                    parents[j as usize] = k;
                }
                j = next;
            }
        }
    }
    parents
}

/// The place of each pivot in a postorder, from the sizes of the subtrees.
fn postorder(parents: &[u32]) -> Vec<u32> {
    let mut sizes = vec![1; parents.len()];
    for (k, &parent) in parents.iter().enumerate().filter(|&(_, &parent)| parent != NONE) {
        sizes[parent as usize] += sizes[k];
    }
    let (mut place, mut free_below, mut free_root) =
        (vec![0; parents.len()], vec![0; parents.len()], parents.len() as u32);
    for k in (0..parents.len()).rev() {
        let end = if parents[k] == NONE { &mut free_root } else { &mut free_below[parents[k] as usize] };
        place[k] = *end - 1;
        *end -= sizes[k];
        free_below[k] = place[k];
    }
    place
}

/// Gilbert, Ng and Peyton, SIAM J. Matrix Anal. Appl. 15 (1994), 1075–1091: a column's count is a sum over
/// its subtree, in which each row adds one at its entries and takes one away where their paths meet.
fn column_counts(graph: &Graph, nodes: &[u32], parents: &[u32]) -> Vec<u32> {
    let (order, place) = (nodes.len(), inverse(nodes));
    let (mut weights, mut latest) = (vec![0i64; order], vec![NONE; order]);
    let mut sets: Vec<u32> = (0..order as u32).collect();
    for j in 0..order {
        for i in graph
            .neighbours(nodes[j] as usize)
            .iter()
            .map(|&node| place[node as usize] as usize)
            .filter(|&i| i > j)
        {
            weights[j] += 1;
            let mut meeting = std::mem::replace(&mut latest[i], j as u32) as usize;
            if meeting == NONE as usize {
                meeting = i;
            }
            while sets[meeting] as usize != meeting {
                sets[meeting] = sets[sets[meeting] as usize];
                meeting = sets[meeting] as usize;
            }
            weights[meeting] -= 1;
        }
        if parents[j] != NONE {
            sets[j] = parents[j];
            weights[parents[j] as usize] += weights[j];
        }
    }
    weights.into_iter().map(|count| count as u32).collect()
}
