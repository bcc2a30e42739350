//! The adjacency graph of a symmetric matrix.

use optihandle_kernels::ordering::Pattern;

/// The neighbours of each node, without the node itself.
pub struct Graph {
    starts: Vec<u32>,
    neighbours: Vec<u32>,
}

impl Graph {
    pub fn with_capacity(nodes: usize, neighbours: usize) -> Self {
        let mut starts = Vec::with_capacity(nodes + 1);
        starts.push(0);
        Self { starts, neighbours: Vec::with_capacity(neighbours) }
    }

    /// Adds a neighbour to the node that is being built.
    #[inline]
    pub fn link(&mut self, neighbour: usize) {
        self.neighbours.push(neighbour as u32);
    }

    #[inline]
    pub fn finish_node(&mut self) {
        self.starts.push(self.neighbours.len() as u32);
    }

    #[inline]
    pub fn order(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn links(&self) -> usize {
        self.neighbours.len()
    }

    #[inline]
    pub fn neighbours(&self, node: usize) -> &[u32] {
        &self.neighbours[self.starts[node] as usize..self.starts[node + 1] as usize]
    }

    pub fn pattern(&self) -> Pattern<'_> {
        Pattern { starts: &self.starts, indices: &self.neighbours }
    }
}
