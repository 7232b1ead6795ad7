//! Splits the B+ tree's full pages and unlinks its empty ones.

use std::borrow::Borrow;

use super::page::{Branch, Child, FANOUT, Node, Page, child_index, read};
use crate::isolation::Object;
use crate::{Tx, TxResult};

/// Takes a leaf with room for `key`, splitting every full page on the way to it.
///
/// # Safety
/// `root` is that of a tree which `tx` has protected, and no reference into the tree is alive.
#[cold]
pub(crate) unsafe fn make_room<K, V>(
    root: &Object<Branch<K, V>>,
    tx: &mut Tx<'_>,
    key: &K,
) -> TxResult<*mut Page<K, V>>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    // SAFETY: by the caller. No reference to a page is kept across a change to it.
    unsafe {
        match read(tx, root)?.keys.len() {
            0 => {
                tx.write(&root.ownership)?;
                Page::insert(
                    root.as_ptr(),
                    tx,
                    0,
                    key.clone(),
                    Child::Leaf(Node::new(Page::new())),
                );
            }
            FANOUT => {
                tx.write(&root.ownership)?;
                let (filler, below) = (key.clone(), Node::new(Page::new()));
                let page = below.object().as_ptr();
                // A rollback discards the node before it empties it, but drops it only later.
                Page::split(root.as_ptr(), tx, 0, page);
                Page::insert(root.as_ptr(), tx, 0, filler, Child::Branch(below));
            }
            _ => {}
        }
        let mut parent = root;
        loop {
            let branch = read(tx, parent)?;
            let index = child_index(&branch.keys, key);
            match &branch.items[index] {
                Child::Branch(child) => {
                    parent = with_room(parent, index, child.object(), Child::Branch, tx, key)?;
                }
                Child::Leaf(leaf) => {
                    let leaf = with_room(parent, index, leaf.object(), Child::Leaf, tx, key)?;
                    return tx.write(&leaf.ownership).map(|()| leaf.as_ptr());
                }
            }
        }
    }
}

/// Returns `child`, or if that is full, the half of it that `key` belongs in. `parent` has room.
///
/// # Safety
/// As for `make_room`. `child` is at `index` in `parent`, which `tx` has reached from the root.
unsafe fn with_room<'a, K, T, V>(
    parent: &Object<Branch<K, V>>,
    index: usize,
    child: &'a Object<Page<K, T>>,
    wrap: impl Fn(Node<Page<K, T>>) -> Child<K, V>,
    tx: &mut Tx<'_>,
    key: &K,
) -> TxResult<&'a Object<Page<K, T>>>
where
    K: Ord + Clone + Send + Sync + 'static,
    T: Send + 'static,
    V: Send + Sync + 'static,
{
    // SAFETY: by the caller. The user's code runs before the first change.
    unsafe {
        let page = read(tx, child)?;
        if !page.keys.is_full() {
            return Ok(child);
        }
        // Rising keys never come back to the left page, so it may as well stay nearly full.
        let is_append = page.keys.last().is_some_and(|last| key > last);
        let kept = if is_append {
            FANOUT * 7 / 8
        } else {
            FANOUT / 2
        };
        let bound = page.keys[kept].clone();
        let goes_right = *key >= bound;
        tx.write(&parent.ownership)?;
        tx.write(&child.ownership)?;
        let sibling = Node::new(Page::new());
        let right = sibling.object();
        Page::insert(parent.as_ptr(), tx, index + 1, bound, wrap(sibling));
        Page::split(child.as_ptr(), tx, kept, right.as_ptr());
        Ok(if goes_right { right } else { child })
    }
}

/// Unlinks the empty pages on the way to `key`. Returns whether `parent` is then empty.
///
/// # Safety
/// As for `make_room`, with `parent` the root or a page that `tx` has reached from it.
#[cold]
pub(crate) unsafe fn prune<K, V, Q>(
    parent: &Object<Branch<K, V>>,
    tx: &mut Tx<'_>,
    key: &Q,
) -> TxResult<bool>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
{
    // SAFETY: by the caller. The log keeps what is unlinked.
    unsafe {
        let branch = read(tx, parent)?;
        let index = child_index(&branch.keys, key);
        let is_empty = match branch.items.get(index) {
            Some(Child::Branch(child)) => prune(child.object(), tx, key)?,
            Some(Child::Leaf(leaf)) => read(tx, leaf.object())?.keys.is_empty(),
            None => false,
        };
        if is_empty {
            tx.write(&parent.ownership)?;
            Page::remove(parent.as_ptr(), tx, index);
        }
        Ok((*parent.as_ptr()).keys.is_empty())
    }
}
