//! What the checks know about spanning forests. The programs use none of it.

use super::Graph;
use crate::Error;
use crate::error::require;

/// Disjoint sets, with path halving.
pub(crate) struct Sets(Vec<u32>);

impl Sets {
    pub(crate) fn new(count: usize) -> Self {
        Self((0..count as u32).collect())
    }

    pub(crate) fn find(&mut self, mut item: u32) -> u32 {
        while self.0[item as usize] != item {
            let grandparent = self.0[self.0[item as usize] as usize];
            self.0[item as usize] = grandparent;
            item = grandparent;
        }
        item
    }

    /// Returns false if the two were in one set already.
    pub(crate) fn join(&mut self, left: u32, right: u32) -> bool {
        let (left, right) = (self.find(left), self.find(right));
        self.0[left.max(right) as usize] = left.min(right);
        left != right
    }
}

/// Checks that `edges` belong to `graph`, have no cycle, and connect all that it does.
pub(crate) fn check(graph: &Graph, edges: impl Iterator<Item = (u32, u32)>) -> Result<(), Error> {
    let mut trees = Sets::new(graph.nodes());
    for (from, to) in edges {
        require!(
            has_edge(graph, from, to),
            "the graph has no edge from {from} to {to}"
        );
        require!(
            trees.join(from, to),
            "the edge from {from} to {to} closes a cycle"
        );
    }
    for super::Edge { from, to, .. } in graph.edges() {
        require!(
            trees.find(from) == trees.find(to),
            "nodes {from} and {to} are left apart"
        );
    }
    Ok(())
}

/// The two ends, first the one with fewer edges. Searching from there keeps a star from costing
/// quadratic time.
pub(crate) fn quieter_first(graph: &Graph, from: u32, to: u32) -> (u32, u32) {
    match graph.neighbours(from).len() <= graph.neighbours(to).len() {
        true => (from, to),
        false => (to, from),
    }
}

fn has_edge(graph: &Graph, from: u32, to: u32) -> bool {
    (from.max(to) as usize) < graph.nodes() && {
        let (from, to) = quieter_first(graph, from, to);
        graph.neighbours(from).contains(&to)
    }
}
