//! The variables that make the problem convex when they are held fixed.

use crate::model::MatrixInequality;

/// A variable of a linear matrix inequality costs this many others: Newton's method keeps it inside that cone
/// better than a trust region does, and a restart cannot draw it at random.
const CONFINED_COST: f64 = 4.0;

/// Marks a small set with a factor of every bilinear term, and both factors of those of `nonconvex`: a greedy vertex cover.
pub fn cover(nvar: usize, blocks: &[MatrixInequality], nonconvex: Option<&MatrixInequality>) -> Vec<bool> {
    let mut pairs: Vec<(u32, u32)> = blocks.iter().flat_map(|block| block.bilinear.keys()).copied().collect();
    pairs.sort_unstable();
    pairs.dedup();

    let mut chosen = vec![false; nvar];
    pairs.iter().filter(|(i, j)| i == j).for_each(|&(i, _)| chosen[i as usize] = true);
    let curved = nonconvex.into_iter().flat_map(|objective| objective.bilinear.keys());
    curved.flat_map(|&(i, j)| [i, j]).for_each(|j| chosen[j as usize] = true);

    let mut neighbours = vec![Vec::new(); nvar];
    for (i, j) in pairs.into_iter().map(|(i, j)| (i as usize, j as usize)) {
        if !chosen[i] && !chosen[j] {
            neighbours[i].push(j);
            neighbours[j].push(i);
        }
    }
    let mut cost = vec![1.0; nvar];
    for block in blocks.iter().filter(|block| block.order > 1 && block.bilinear.is_empty()) {
        block.linear.keys().iter().for_each(|&i| cost[i as usize] = CONFINED_COST);
    }

    let mut uncovered: Vec<usize> = neighbours.iter().map(Vec::len).collect();
    loop {
        let worth = |i: usize| uncovered[i] as f64 / cost[i];
        let open = (0..nvar).filter(|&i| !chosen[i] && uncovered[i] > 0);
        let Some(best) = open.max_by(|&i, &j| worth(i).total_cmp(&worth(j))) else { return chosen };
        chosen[best] = true;
        neighbours[best].iter().for_each(|&j| uncovered[j] -= 1);
    }
}
