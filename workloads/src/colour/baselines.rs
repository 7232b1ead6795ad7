//! The tasks of [`parallel`](super::parallel) one by one as transactions, for the benchmark to
//! compare speculation with. This is not a stable API.

use keylane::{Executor, Key, TxArray, atomically};

use super::colour_node;
use crate::{Error, Graph};

/// Through [`Executor::for_each`]. All tasks have one key, which keeps them in order.
///
/// # Errors
/// If the executor fails.
pub fn by_for_each(executor: &Executor, graph: &Graph) -> Result<Vec<u32>, Error> {
    let colours = TxArray::from_fn(graph.nodes(), |_| 0);
    executor.for_each(
        &Vec::from_iter(0..graph.nodes()),
        |_| Key::CONSTANT,
        |&node, tx| colour_node(tx, graph, &colours, node),
    )?;
    Ok(colours.into_inner().expect("the array has no clone"))
}

/// With one [`atomically`] for each node, on the calling thread.
///
/// # Errors
/// If called inside a transaction.
pub fn by_atomically(graph: &Graph) -> Result<Vec<u32>, Error> {
    let colours = TxArray::from_fn(graph.nodes(), |_| 0);
    let colour = |node| atomically(|tx| colour_node(tx, graph, &colours, node));
    Ok((0..graph.nodes()).map(colour).collect::<Result<_, _>>()?)
}
