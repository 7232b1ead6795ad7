//! Pairing heaps of nodes. Two of them meld in constant time, however many edges they stand for.

use std::mem;

use super::node::{NONE, Store};

/// The top of a heap that is not empty.
#[derive(Clone, Copy)]
pub(super) struct Top {
    pub(super) id: u32,
    pub(super) weight: i64,
}

/// Makes one heap of two.
#[inline(always)]
pub(super) fn meld<S: Store>(nodes: &mut S, left: Top, right: Top) -> Result<Top, S::Stop> {
    let (top, below) = if left.weight <= right.weight {
        (left, right.id)
    } else {
        (right, left.id)
    };
    let sibling = nodes.change(top.id, |node| mem::replace(&mut node.child, below))?;
    nodes.change(below, |node| node.sibling = sibling)?;
    Ok(top)
}

/// Makes one heap of `first`, its siblings and `extra`. `pairs` is room to work in, and is empty
/// before and after.
#[inline]
pub(super) fn meld_siblings<S: Store>(
    nodes: &mut S,
    first: u32,
    extra: Option<Top>,
    pairs: &mut Vec<Top>,
) -> Result<Option<Top>, S::Stop> {
    let (mut id, mut unpaired) = (first, extra);
    while id != NONE {
        let node = nodes.get(id)?;
        let weight = node.weight;
        match unpaired.take() {
            Some(other) => pairs.push(meld(nodes, other, Top { id, weight })?),
            None => unpaired = Some(Top { id, weight }),
        }
        id = node.sibling;
    }
    let Some(mut top) = unpaired.or_else(|| pairs.pop()) else {
        return Ok(None);
    };
    while let Some(pair) = pairs.pop() {
        top = meld(nodes, pair, top)?;
    }
    Ok(Some(top))
}
