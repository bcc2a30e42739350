//! The choice of elimination order for a KKT matrix, by counted work.

use optihandle_kernels::ordering::{minimum_degree, nested_dissection};

use crate::linalg::ldl::{Graph, Tree};
use crate::model::options::Ordering;
use crate::sparse::Sparse;

/// Operations per matrix entry from which another ordering costs less than it may save over a solve.
const WORTH_MINIMUM_DEGREE: f64 = 150.0;
const WORTH_DISSECTION: f64 = 4000.0;

/// The variables and then the rows, each with its neighbours in increasing order.
pub(super) fn graph(p: &Sparse, b: &Sparse) -> Graph {
    let (n, columns) = (p.nrows(), b.transpose());
    let mut graph = Graph::with_capacity(n + b.nrows(), p.nnz() + 2 * b.nnz());
    for j in 0..n {
        p.row(j).filter(|&(i, _)| i != j).for_each(|(i, _)| graph.link(i));
        columns.row(j).for_each(|(i, _)| graph.link(n + i));
        graph.finish_node();
    }
    for i in 0..b.nrows() {
        b.row(i).for_each(|(j, _)| graph.link(j));
        graph.finish_node();
    }
    graph
}

/// The cheapest of the orders that are worth trying. The first `n` nodes are variables.
pub(super) fn cheapest(graph: &Graph, n: usize, choice: Ordering) -> Tree {
    let (order, size) = (graph.order(), (graph.links() / 2 + graph.order()) as f64);
    let natural = || Tree::new(graph, &(0..order as u32).collect::<Vec<_>>());
    if order <= 16 {
        return natural();
    }
    let tree = |order: Option<Vec<u32>>| order.map(|order| Tree::new(graph, &order));
    let worth = |best: &Option<Tree>, threshold: f64| {
        choice == Ordering::Best || best.as_ref().is_none_or(|best| best.flops() > threshold * size)
    };
    // A later order must be clearly cheaper, since the normal equations are the more stable.
    let cheaper = |best: Option<Tree>, other: Option<Tree>| match (best, other) {
        (Some(best), Some(other)) => Some(if other.flops() < 0.7 * best.flops() { other } else { best }),
        (best, other) => best.or(other),
    };
    let mut best = None;
    if choice != Ordering::Metis {
        best = tree(normal_equations(graph, n));
        if worth(&best, WORTH_MINIMUM_DEGREE) {
            best = cheaper(best, tree(reduced(graph, &vec![false; order])));
        }
    }
    if choice != Ordering::Amd && worth(&best, WORTH_DISSECTION) && size < 0.1 * (order as f64).powi(2) {
        best = cheaper(best, tree(nested_dissection(graph.pattern())));
    }
    best.unwrap_or_else(natural)
}

/// Eliminates first the variables that `P` does not couple, which leaves `B·Θ·Bᵀ`. Dense columns wait, since
/// each would fill that matrix. `None` if it would be far larger than the KKT matrix even so.
fn normal_equations(graph: &Graph, n: usize) -> Option<Vec<u32>> {
    let uncoupled = |j: usize| j < n && graph.neighbours(j).first().is_none_or(|&i| i as usize >= n);
    let longest = 40.max(2 * (graph.order() - n).isqrt());
    let early: Vec<bool> =
        (0..graph.order()).map(|j| uncoupled(j) && graph.neighbours(j).len() <= longest).collect();
    let pairs: usize = (0..n).filter(|&j| early[j]).map(|j| graph.neighbours(j).len().pow(2)).sum();
    (early.contains(&true) && pairs <= 20 * graph.links()).then(|| reduced(graph, &early)).flatten()
}

/// The `early` nodes, no two of which are neighbours, and then minimum degree on what they leave.
fn reduced(graph: &Graph, early: &[bool]) -> Option<Vec<u32>> {
    let (mut order, late): (Vec<u32>, Vec<u32>) =
        (0..graph.order() as u32).partition(|&node| early[node as usize]);
    let (mut number, mut seen) = (vec![0; graph.order()], vec![u32::MAX; graph.order()]);
    late.iter().enumerate().for_each(|(k, &node)| number[node as usize] = k);
    let mut left = Graph::with_capacity(late.len(), graph.links());
    for &node in &late {
        for neighbour in graph.neighbours(node as usize) {
            let reached = if early[*neighbour as usize] {
                graph.neighbours(*neighbour as usize)
            } else {
                std::slice::from_ref(neighbour)
            };
            for &other in reached.iter().take_while(|&&other| other < node) {
                if std::mem::replace(&mut seen[other as usize], node) != node {
                    left.link(number[other as usize]);
                }
            }
        }
        left.finish_node();
    }
    // Where nearly every entry is there, no order is better than another.
    if 5 * left.links() >= 2 * late.len() * late.len().saturating_sub(1) {
        order.extend(late);
    } else {
        order.extend(minimum_degree(left.pattern())?.into_iter().map(|k| late[k as usize]));
    }
    Some(order)
}
