//! A spanning forest by parallel search, from Otello's Figure 3.
//!
//! A visit adopts the node's neighbours that have no parent yet, and starts a visit to each. The
//! visits are children of one transaction, so they are isolated from each other with no lock in
//! sight, and to the outside the whole forest appears in one step.

use keylane::{Children, Executor, Key, TxArray};

use crate::graph::forest;
use crate::{Error, Graph};

const NOBODY: u32 = u32::MAX;

fn visit<'a>(
    visits: &mut Children<'a, '_>,
    graph: &'a Graph,
    parents: &'a TxArray<u32>,
    node: u32,
) {
    visits.start(move |tx, visits| {
        for &neighbour in graph.neighbours(node) {
            if parents.get(tx, neighbour as usize)? == NOBODY {
                parents.set(tx, neighbour as usize, node)?;
                visit(visits, graph, parents, neighbour);
            }
        }
        Ok(())
    });
}

/// Each node's parent in a spanning forest. A root is its own parent.
///
/// # Errors
/// If the executor fails.
pub fn parallel(executor: &Executor, graph: &Graph) -> Result<Vec<u32>, Error> {
    let parents = &TxArray::from_fn(graph.nodes(), |_| NOBODY);
    let forest = executor.scope(|scope| {
        scope.submit(Key::CONSTANT, |tx| {
            for root in 0..graph.nodes() {
                if parents.get(tx, root)? == NOBODY {
                    parents.set(tx, root, root as u32)?;
                    tx.finish(|visits| visit(visits, graph, parents, root as u32))?;
                }
            }
            parents.to_vec(tx)
        })
    })?;
    Ok(forest.wait()?)
}

/// The same on one thread.
pub fn sequential(graph: &Graph) -> Vec<u32> {
    let (mut parents, mut visits) = (vec![NOBODY; graph.nodes()], Vec::new());
    for root in 0..graph.nodes() as u32 {
        if parents[root as usize] == NOBODY {
            parents[root as usize] = root;
            visits.push(root);
        }
        while let Some(node) = visits.pop() {
            for &neighbour in graph.neighbours(node) {
                if parents[neighbour as usize] == NOBODY {
                    parents[neighbour as usize] = node;
                    visits.push(neighbour);
                }
            }
        }
    }
    parents
}

/// The forest's edges, from child to parent.
pub fn edges(parents: &[u32]) -> impl Iterator<Item = (u32, u32)> {
    (0..)
        .zip(parents.iter().copied())
        .filter(|(node, parent)| node != parent)
}

/// Checks with disjoint sets that `parents` is a forest which connects all that `graph` does.
///
/// # Errors
/// [`Error::Wrong`] with the first fault.
pub fn check(graph: &Graph, parents: &[u32]) -> Result<(), Error> {
    forest::check(graph, edges(parents))
}
