//! What the benchmark compares [`parallel`](super::parallel) with. This is not a stable API.
//!
//! The caller of a version with locks brings the threads. Each gets a `worker`, and feeds it
//! batches until none is left. A worker may hand back a batch, which has to be run too.

use std::mem;
use std::sync::Mutex;

use keylane::Executor;

use super::contract::{Component, Contractor};
pub use super::fine_locks::FineLocks;
use super::node::Node;
use super::{COMPONENTS_PER_TRANSACTION, in_transactions};
use crate::{Edge, Error, Graph};

/// As many components as a transaction takes.
#[derive(Debug)]
pub struct Batch(pub(super) Vec<Component>);

impl Batch {
    /// The batches to start with, in the order of the nodes.
    pub fn all(graph: &Graph) -> Vec<Self> {
        let components = Component::all(graph);
        let batches = components.chunks(COMPONENTS_PER_TRANSACTION);
        batches.map(|batch| Self(batch.to_vec())).collect()
    }

    /// The components that `contractor` has left waiting, in exchange for this batch's room.
    pub(super) fn next(mut self, contractor: &mut Contractor<'_>) -> Option<Self> {
        self.0.clear();
        mem::swap(&mut self.0, &mut contractor.waiting);
        (!self.0.is_empty()).then_some(self)
    }
}

/// One lock over all nodes, taken once for each batch.
#[derive(Debug)]
pub struct CoarseLock<'a> {
    graph: &'a Graph,
    state: Mutex<(Vec<Node>, Vec<Edge>)>,
}

impl<'a> CoarseLock<'a> {
    /// Each node as a component by itself.
    pub fn new(graph: &'a Graph) -> Self {
        let forest = Vec::with_capacity(graph.nodes());
        let state = Mutex::new((Node::all(graph).collect(), forest));
        Self { graph, state }
    }

    /// What one thread calls for each batch.
    pub fn worker(&self) -> impl FnMut(Batch) -> Option<Batch> {
        let mut contractor = Contractor::new(self.graph, COMPONENTS_PER_TRANSACTION);
        move |batch| {
            let (nodes, forest) = &mut *self.state.lock().expect("no worker panics");
            let Ok(()) = contractor.contract(nodes, &batch.0);
            forest.append(&mut contractor.forest);
            batch.next(&mut contractor)
        }
    }

    /// The result, once all batches have been run.
    pub fn into_forest(self) -> Vec<Edge> {
        self.state.into_inner().expect("no worker panics").1
    }
}

/// [`parallel`](super::parallel) with a transaction for each contraction, as in the paper.
///
/// # Errors
/// If the executor fails.
pub fn unbatched(executor: &Executor, graph: &Graph) -> Result<Vec<Edge>, Error> {
    in_transactions(executor, graph, 1)
}

/// Sorts `edges` and files them by node, which is the input that Boruvka's versions need.
pub fn graph_of(nodes: usize, edges: Vec<Edge>) -> Graph {
    Graph::new(nodes as u32, edges)
}

/// Kruskal's algorithm on edges that are sorted by weight already.
pub fn kruskal_of_sorted(nodes: usize, edges: &[Edge]) -> Vec<Edge> {
    super::kruskal_of_sorted(nodes, edges)
}
