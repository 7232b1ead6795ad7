//! An undirected, weighted graph that never changes.

mod dimacs;
mod edge_list;
mod edges;
pub(crate) mod forest;
mod header;
mod matrix_market;
mod numbers;
mod read;

use std::ops::Range;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::Error;

const NODES_MAX: u32 = 1 << 26;
const EDGES_MAX: usize = 1 << 27;

/// An edge between two nodes, which count from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edge {
    /// One end.
    pub from: u32,
    /// The other end.
    pub to: u32,
    /// Its weight, or 1 if the input gave none.
    pub weight: i64,
}

/// An undirected graph of up to 2^26 nodes and 2^27 weighted edges, without loops.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Graph {
    /// Each edge is stored at both its ends. Node `n` has those from `starts[n]` to `starts[n +
    /// 1]`.
    starts: Vec<u32>,
    neighbours: Vec<u32>,
    weights: Vec<i64>,
}

impl Graph {
    pub(crate) fn new(nodes: u32, mut edges: Vec<Edge>) -> Self {
        edges.retain(|edge| edge.from != edge.to);
        edges.sort_unstable_by_key(|edge| edge.weight);
        let mut starts = vec![0; nodes as usize + 1];
        for edge in &edges {
            starts[edge.from as usize] += 1;
            starts[edge.to as usize] += 1;
        }
        // Each entry becomes its node's end, and moves back to its start as the edges go in.
        for node in 1..starts.len() {
            starts[node] += starts[node - 1];
        }
        let (mut neighbours, mut weights) = (vec![0; 2 * edges.len()], vec![0; 2 * edges.len()]);
        for edge in edges.iter().rev() {
            for (from, to) in [(edge.from, edge.to), (edge.to, edge.from)] {
                starts[from as usize] -= 1;
                let place = starts[from as usize] as usize;
                (neighbours[place], weights[place]) = (to, edge.weight);
            }
        }
        Self {
            starts,
            neighbours,
            weights,
        }
    }

    /// A random graph in which each node has `degree` distinct neighbours, and weights run from 1
    /// to a million. From degree 2 it is connected. If both numbers are odd, one node has a
    /// neighbour fewer.
    ///
    /// # Errors
    /// [`Error::Invalid`] if `degree` is not below `nodes`, or the graph would be too large.
    pub fn random(nodes: usize, degree: usize, seed: u64) -> Result<Self, Error> {
        if nodes > NODES_MAX as usize || nodes.saturating_mul(degree) / 2 > EDGES_MAX {
            let limit = format!("a graph has at most {NODES_MAX} nodes and {EDGES_MAX} edges");
            return Err(Error::Invalid(limit));
        }
        if degree >= nodes {
            return Err(Error::Invalid(format!(
                "the degree, {degree}, must be less than the number of nodes, {nodes}"
            )));
        }
        // The nodes stand in a ring in random order. Each stride joins every node to the one that
        // far ahead, and so gives it two new neighbours. An odd degree keeps the longest stride
        // for pairing opposite nodes.
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut shuffle = |items: &mut [u32]| {
            (1..items.len()).for_each(|end| items.swap(end, random.random_range(0..=end)));
        };
        let mut ring: Vec<u32> = (0..nodes as u32).collect();
        let mut strides: Vec<u32> = (2..(nodes + 1 - degree % 2) as u32 / 2).collect();
        shuffle(&mut ring);
        shuffle(&mut strides);
        let strides = [1].into_iter().chain(strides).take(degree / 2);
        let pairs = strides.flat_map(|stride| (0..nodes).map(move |at| (at, at + stride as usize)));
        let opposites = (0..degree % 2 * (nodes / 2)).map(|at| (at, at + nodes / 2));
        let edges = pairs.chain(opposites).map(|(from, to)| Edge {
            from: ring[from],
            to: ring[to % nodes],
            weight: random.random_range(1..=1_000_000),
        });
        Ok(Self::new(nodes as u32, edges.collect()))
    }

    /// The number of nodes.
    pub fn nodes(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    fn places(&self, node: u32) -> Range<usize> {
        self.starts[node as usize] as usize..self.starts[node as usize + 1] as usize
    }

    /// The nodes that share an edge with `node`.
    #[inline]
    pub fn neighbours(&self, node: u32) -> &[u32] {
        &self.neighbours[self.places(node)]
    }

    /// The weights of the edges to those nodes, in rising order.
    #[inline]
    pub(crate) fn weights(&self, node: u32) -> &[i64] {
        &self.weights[self.places(node)]
    }

    /// The edges from `node`, lightest first.
    pub fn edges_from(&self, node: u32) -> impl Iterator<Item = Edge> {
        let ends = self.neighbours(node).iter().zip(self.weights(node));
        ends.map(move |(&to, &weight)| Edge {
            from: node,
            to,
            weight,
        })
    }

    /// Every edge, once.
    pub fn edges(&self) -> impl Iterator<Item = Edge> {
        let both_ways = (0..self.nodes() as u32).flat_map(|node| self.edges_from(node));
        both_ways.filter(|edge| edge.from < edge.to)
    }
}
