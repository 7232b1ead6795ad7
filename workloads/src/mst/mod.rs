//! Boruvka's minimum spanning forest by concurrent contraction, from Aida.
//!
//! Every node starts as a component. A transaction takes a component, finds the lightest edge that
//! leaves it, merges it with the component at the other end, and spawns the merged one. There are
//! no rounds. Being atomic, the step needs no rule for equal weights and can never close a cycle.
//!
//! The paper moves one component's edges to the other, and renames their ends. Here the graph stays
//! as it is: a component is a union-find tree, with a heap of its nodes by their lightest edges.

#[cfg(feature = "baselines")]
#[doc(hidden)]
pub mod baselines;
mod contract;
#[cfg(feature = "baselines")]
mod fine_locks;
mod heap;
mod node;

use std::mem;
use std::sync::Mutex;

use contract::{Component, Contractor};
use keylane::{Executor, Tx, TxArray, TxResult};
use node::Node;

use crate::error::require;
use crate::graph::forest::{self, Sets};
use crate::{Edge, Error, Graph};

/// One contraction is too little work to pay for a transaction and a spawn.
const COMPONENTS_PER_TRANSACTION: usize = 128;

struct Contraction<'a> {
    graph: &'a Graph,
    nodes: TxArray<Node>,
    /// No transaction reads it, so each adds its edges once it has committed.
    forest: Mutex<Vec<Edge>>,
}

impl Contraction<'_> {
    fn run<'scope>(
        &'scope self,
        tx: &mut Tx<'scope>,
        key: u64,
        components: &[Component],
    ) -> TxResult<()> {
        let mut contractor = Contractor::new(self.graph, components.len());
        contractor.contract(&mut (&self.nodes, &mut *tx), components)?;
        let (edges, waiting) = (contractor.forest, contractor.waiting);
        if !edges.is_empty() {
            tx.on_commit(move || self.forest.lock().expect("no holder panics").extend(edges));
        }
        if !waiting.is_empty() {
            tx.spawn(key, move |tx| self.run(tx, key, &waiting));
        }
        Ok(())
    }
}

/// The edges of a minimum spanning forest.
///
/// # Errors
/// If the executor fails.
pub fn parallel(executor: &Executor, graph: &Graph) -> Result<Vec<Edge>, Error> {
    in_transactions(executor, graph, COMPONENTS_PER_TRANSACTION)
}

fn in_transactions(
    executor: &Executor,
    graph: &Graph,
    components_per_transaction: usize,
) -> Result<Vec<Edge>, Error> {
    let shared = Contraction {
        graph,
        nodes: Node::all(graph).collect(),
        forest: Mutex::new(Vec::with_capacity(graph.nodes())),
    };
    let components = Component::all(graph);
    let batches = Vec::from_iter(components.chunks(components_per_transaction));
    // Nodes with close numbers are often close in the graph, so keys keep their order.
    let stride = u64::MAX / graph.nodes().max(1) as u64;
    let key = |batch: &&[Component]| stride * u64::from(batch[0].root);
    executor.for_each(&batches, key, |batch, tx| shared.run(tx, key(batch), batch))?;
    Ok(shared.forest.into_inner().expect("no holder panics"))
}

/// The same on one thread. Components take their turns first in, first out.
pub fn sequential(graph: &Graph) -> Vec<Edge> {
    let (mut nodes, mut components) = (Vec::from_iter(Node::all(graph)), Component::all(graph));
    let mut contractor = Contractor::new(graph, components.len());
    while !components.is_empty() {
        let Ok(()) = contractor.contract(&mut nodes, &components);
        components.clear();
        mem::swap(&mut components, &mut contractor.waiting);
    }
    contractor.forest
}

/// A minimum spanning forest by Kruskal's algorithm, which shares no code with Boruvka's.
pub fn kruskal(graph: &Graph) -> Vec<Edge> {
    let mut edges = Vec::from_iter(graph.edges());
    edges.sort_unstable_by_key(|edge| edge.weight);
    kruskal_of_sorted(graph.nodes(), &edges)
}

fn kruskal_of_sorted(nodes: usize, edges: &[Edge]) -> Vec<Edge> {
    let (mut trees, mut forest) = (Sets::new(nodes), Vec::with_capacity(nodes));
    let joining = edges.iter().filter(|edge| trees.join(edge.from, edge.to));
    forest.extend(joining.take(nodes.saturating_sub(1)));
    forest
}

/// The sum of the edges' weights.
pub fn weight(edges: &[Edge]) -> i64 {
    edges.iter().map(|edge| edge.weight).sum()
}

/// Checks that `edges` are a spanning forest of `graph`, and as light as Kruskal's.
///
/// # Errors
/// [`Error::Wrong`] with the first fault.
pub fn check(graph: &Graph, edges: &[Edge]) -> Result<(), Error> {
    forest::check(graph, edges.iter().map(|edge| (edge.from, edge.to)))?;
    for &Edge { from, to, weight } in edges {
        let (from, to) = forest::quieter_first(graph, from, to);
        require!(
            graph
                .edges_from(from)
                .any(|edge| edge == Edge { from, to, weight }),
            "no edge from {from} to {to} weighs {weight}"
        );
    }
    let (found, least) = (weight(edges), weight(&kruskal(graph)));
    require!(
        found == least,
        "the forest weighs {found}, and Kruskal's {least}"
    );
    Ok(())
}
