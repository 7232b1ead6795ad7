//! Greedy graph colouring, from Janus.
//!
//! Each node in turn takes the lowest colour that no earlier neighbour has. The result depends on
//! the order, so some serial order is not enough: it has to be the given one.

#[cfg(feature = "baselines")]
#[doc(hidden)]
pub mod baselines;

use keylane::speculate::Speculation;
use keylane::{Executor, Tx, TxArray, TxResult};

use crate::error::require;
use crate::{Error, Graph};

/// The lowest colour from 1 that is not in `used`.
fn lowest_free(used: &mut [u32]) -> u32 {
    used.sort_unstable();
    used.iter()
        .fold(1, |free, &colour| free + u32::from(colour == free))
}

fn earlier_neighbours(graph: &Graph, node: usize) -> impl Iterator<Item = usize> {
    let neighbours = graph
        .neighbours(node as u32)
        .iter()
        .map(|&other| other as usize);
    neighbours.filter(move |&other| other < node)
}

/// Each node's colour, from 1, on one thread.
pub fn sequential(graph: &Graph) -> Vec<u32> {
    let (mut colours, mut used) = (Vec::with_capacity(graph.nodes()), Vec::new());
    for node in 0..graph.nodes() {
        used.clear();
        used.extend(earlier_neighbours(graph, node).map(|other| colours[other]));
        colours.push(lowest_free(&mut used));
    }
    colours
}

/// The task for one node, which returns its colour.
#[inline]
fn colour_node(
    tx: &mut Tx<'_>,
    graph: &Graph,
    colours: &TxArray<u32>,
    node: usize,
) -> TxResult<u32> {
    let used = earlier_neighbours(graph, node).map(|other| colours.get(tx, other));
    let colour = lowest_free(&mut used.collect::<TxResult<Vec<u32>>>()?);
    colours.set(tx, node, colour).map(|()| colour)
}

/// The same colours, by speculation. A node runs again if a neighbour came just before it.
///
/// # Errors
/// If the executor fails.
pub fn parallel(executor: &Executor, graph: &Graph) -> Result<Vec<u32>, Error> {
    let colours = TxArray::from_fn(graph.nodes(), |_| 0);
    let nodes = Vec::from_iter(0..graph.nodes());
    let outcome = Speculation::in_order().run(executor, &nodes, |&node, tx| {
        colour_node(tx, graph, &colours, node)
    })?;
    Ok(outcome.results.into_iter().collect::<Result<_, _>>()?)
}

/// How many colours there are.
pub fn count(colours: &[u32]) -> u32 {
    colours.iter().copied().max().unwrap_or(0)
}

/// Checks that no edge joins equal colours, and that each node has an earlier neighbour of every
/// lower colour. Only the greedy colouring passes both.
///
/// # Errors
/// [`Error::Wrong`] with the first fault.
pub fn check(graph: &Graph, colours: &[u32]) -> Result<(), Error> {
    require!(
        colours.len() == graph.nodes(),
        "{} nodes have a colour",
        colours.len()
    );
    let mut lower = std::collections::HashSet::new();
    for edge in graph.edges() {
        let (early, late) = (colours[edge.from as usize], colours[edge.to as usize]);
        require!(
            early != late,
            "nodes {} and {} share a colour",
            edge.from,
            edge.to
        );
        if early < late {
            lower.insert((edge.to, early));
        }
    }
    for (node, &colour) in (0..).zip(colours) {
        require!(
            colour > 0 && (1..colour).all(|other| lower.contains(&(node, other))),
            "node {node} does not have the lowest free colour"
        );
    }
    Ok(())
}
