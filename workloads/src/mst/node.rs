//! What contraction keeps for each node, and the places where it can be kept.

use std::convert::Infallible;

use keylane::{Tx, TxArray, TxError, TxResult};

use crate::Graph;

/// No node: an empty heap, or the end of a list of siblings.
pub(super) const NONE: u32 = u32::MAX;

/// A node is in two trees: its component's union-find tree, and its component's heap.
#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    /// In the union-find tree. A root is its own parent.
    pub(super) parent: u32,
    /// For a root, how many nodes its component has. For any other node, 0.
    pub(super) size: u32,
    /// For a root, the top of its component's heap.
    pub(super) top: u32,
    /// The node's edges before this one are known to stay inside its component.
    pub(super) place: u32,
    /// The weight of the edge at `place`, by which the heap is ordered.
    pub(super) weight: i64,
    /// In the heap. The `sibling` of a top means nothing.
    pub(super) child: u32,
    pub(super) sibling: u32,
}

impl Node {
    /// Each node of `graph` as a component by itself.
    pub(super) fn all(graph: &Graph) -> impl Iterator<Item = Self> {
        (0..graph.nodes() as u32).map(|id| {
            let lightest = graph.weights(id).first().copied();
            Self {
                parent: id,
                size: 1,
                top: lightest.map_or(NONE, |_| id),
                place: 0,
                weight: lightest.unwrap_or_default(),
                child: NONE,
                sibling: NONE,
            }
        })
    }
}

/// The nodes, in a vector or behind a transaction.
pub(super) trait Store {
    /// Why a step cannot go on.
    type Stop;
    fn get(&mut self, id: u32) -> Result<Node, Self::Stop>;
    fn change<R>(&mut self, id: u32, change: impl FnOnce(&mut Node) -> R) -> Result<R, Self::Stop>;

    #[inline(always)]
    fn parent(&mut self, id: u32) -> Result<u32, Self::Stop> {
        Ok(self.get(id)?.parent)
    }

    /// The root of the component that `id` is in, unless that is `own`. Union by size keeps the way
    /// short. Compressing it would turn reads, which transactions share, into writes.
    #[inline(always)]
    fn other_root(&mut self, mut id: u32, own: u32) -> Result<Option<u32>, Self::Stop> {
        while id != own {
            match self.parent(id)? {
                parent if parent == id => return Ok(Some(id)),
                parent => id = parent,
            }
        }
        Ok(None)
    }
}

impl Store for Vec<Node> {
    type Stop = Infallible;

    #[inline(always)]
    fn get(&mut self, id: u32) -> Result<Node, Infallible> {
        Ok(self[id as usize])
    }

    #[inline(always)]
    fn change<R>(&mut self, id: u32, change: impl FnOnce(&mut Node) -> R) -> Result<R, Infallible> {
        Ok(change(&mut self[id as usize]))
    }
}

impl Store for (&TxArray<Node>, &mut Tx<'_>) {
    type Stop = TxError;

    #[inline(always)]
    fn get(&mut self, id: u32) -> TxResult<Node> {
        self.0.get_ref(self.1, id as usize).copied()
    }

    #[inline(always)]
    fn change<R>(&mut self, id: u32, change: impl FnOnce(&mut Node) -> R) -> TxResult<R> {
        self.0.modify(self.1, id as usize, change)
    }
}
