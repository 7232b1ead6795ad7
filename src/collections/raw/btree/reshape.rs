//! Splits the B+ tree's full pages, merges its sparse ones, and unlinks its empty ones.
//!
//! A change to a branch alone changes no value, so it wakes no parked transaction. Those wait on the
//! leaves, or on the root if there is no leaf.

use std::borrow::Borrow;

use super::page::{Branch, Child, FANOUT, Kind, Node, Page, read};
use super::search::child_index;
use crate::tx::{Label, Object};
use crate::{Tx, TxResult};

/// A merged page keeps some room, or it would soon be split again.
const MERGED_MAX: usize = FANOUT * 3 / 4;

/// Takes a leaf with room for `key`, splitting every full page on the way to it.
///
/// # Safety
/// `root` is that of a tree which `tx` has protected, and no reference into the tree is alive.
#[cold]
pub(crate) unsafe fn make_room<K, V>(
    root: &Object<Branch<K, V>>,
    tx: &mut Tx<'_>,
    label: &Label,
    key: &K,
) -> TxResult<*mut Page<K, V>>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    // SAFETY: `tx` protects the tree, and the caller has no reference into it. We reach each page
    // through a locked parent, and keep no reference to a page across a change to it.
    unsafe {
        match read(tx, label, root)?.keys.len() {
            0 => {
                tx.write(&root.ownership, label)?;
                Page::insert(root.as_ptr(), tx, 0, key.clone(), Child::leaf(Node::new()));
            }
            FANOUT => {
                tx.write_quietly(&root.ownership, label)?;
                let (filler, below) = (key.clone(), Node::new());
                let page = below.object().as_ptr();
                // A rollback discards the new node and then moves its entries back. That is sound
                // because a discarded value is dropped only after the release.
                Page::move_to(root.as_ptr(), tx, 0, page);
                Page::insert(root.as_ptr(), tx, 0, filler, Child::branch(below));
            }
            _ => {}
        }
        let mut parent = root;
        loop {
            let branch = read(tx, label, parent)?;
            let index = child_index(&branch.keys, key);
            match branch.items[index].object() {
                Kind::Branch(child) => {
                    parent = with_room(parent, index, child, Child::branch, tx, label, key)?
                }
                Kind::Leaf(leaf) => {
                    let leaf = with_room(parent, index, leaf, Child::leaf, tx, label, key)?;
                    return tx.write(&leaf.ownership, label).map(|()| leaf.as_ptr());
                }
            }
        }
    }
}

/// Returns `child`, or if that is full, the half of it that `key` belongs in. `parent` has room.
///
/// # Safety
/// `tx` protects the tree, and no reference to a page's contents is alive. `child` is at `index` in
/// `parent`, which `tx` has reached from the root.
unsafe fn with_room<'a, K, T, V>(
    parent: &Object<Branch<K, V>>,
    index: usize,
    child: &'a Object<Page<K, T>>,
    wrap: impl Fn(Node<Page<K, T>>) -> Child<K, V>,
    tx: &mut Tx<'_>,
    label: &Label,
    key: &K,
) -> TxResult<&'a Object<Page<K, T>>>
where
    K: Ord + Clone + Send + Sync + 'static,
    T: Send + 'static,
    V: Send + Sync + 'static,
{
    // SAFETY: `tx` protects the tree and has reached `parent` from the root. The user's code runs,
    // and both pages are locked, before the first change.
    unsafe {
        let page = read(tx, label, child)?;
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
        // A leaf that is split has been written already.
        tx.write_quietly(&parent.ownership, label)?;
        tx.write_quietly(&child.ownership, label)?;
        let sibling = Node::new();
        let right = sibling.object();
        (*right.as_ptr()).saved_for = (*child.as_ptr()).saved_for;
        Page::insert(parent.as_ptr(), tx, index + 1, bound, wrap(sibling));
        Page::move_to(child.as_ptr(), tx, kept, right.as_ptr());
        Ok(if goes_right { right } else { child })
    }
}

/// Whether a page that has just shrunk to `length` looks for a neighbour to merge with. Only 0 and
/// small powers of two do, since a queue's first page shrinks at every removal.
#[inline]
pub(crate) fn is_sparse(length: usize) -> bool {
    length <= FANOUT / 4 && length & length.wrapping_sub(1) == 0
}

/// Unlinks or merges the sparse pages on the way to `key`. Returns whether `parent` has lost a
/// child and is now sparse.
///
/// # Safety
/// `tx` protects the tree, and no reference to a page's contents is alive. `parent` is the root, or
/// a page that `tx` has reached from the root.
#[cold]
pub(crate) unsafe fn prune<K, V, Q>(
    parent: &Object<Branch<K, V>>,
    tx: &mut Tx<'_>,
    label: &Label,
    key: &Q,
) -> TxResult<bool>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    Q: Ord + ?Sized,
{
    // SAFETY: `tx` protects the tree, and we reach each page through a locked parent. The undo log
    // keeps unlinked pages alive.
    unsafe {
        let branch = read(tx, label, parent)?;
        let (index, before) = (child_index(&branch.keys, key), branch.keys.len());
        let is_empty = match branch.items.get(index).map(|child| child.object()) {
            Some(Kind::Branch(child)) if prune(child, tx, label, key)? => {
                read(tx, label, child)?.keys.is_empty()
            }
            Some(Kind::Leaf(leaf)) => read(tx, label, leaf)?.keys.is_empty(),
            _ => return Ok(false),
        };
        if is_empty {
            tx.write_quietly(&parent.ownership, label)?;
            Page::remove(parent.as_ptr(), tx, index);
        } else if !merge_with_previous(parent, index, tx, label)? {
            merge_with_previous(parent, index + 1, tx, label)?;
        }
        let length = (*parent.as_ptr()).keys.len();
        Ok(length < before && is_sparse(length))
    }
}

/// Moves all of child `index` into the child before it, if both exist and that leaves room.
///
/// # Safety
/// As for `prune`.
unsafe fn merge_with_previous<K, V>(
    parent: &Object<Branch<K, V>>,
    index: usize,
    tx: &mut Tx<'_>,
    label: &Label,
) -> TxResult<bool>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    // SAFETY: `tx` protects the tree and has reached `parent` from the root. `left` and `right` are
    // its children at `index - 1` and `index`.
    unsafe {
        let children = &read(tx, label, parent)?.items;
        let Some([left, right]) = children.get(index.wrapping_sub(1)..index + 1) else {
            return Ok(false);
        };
        match (left.object(), right.object()) {
            (Kind::Leaf(left), Kind::Leaf(right)) => {
                merge(parent, index, [left, right], false, tx, label)
            }
            (Kind::Branch(left), Kind::Branch(right)) => {
                merge(parent, index, [left, right], true, tx, label)
            }
            _ => unreachable!("all leaves are at one depth"),
        }
    }
}

/// # Safety
/// As for `prune`. `right` is child `index` of `parent`, and `left` the one before.
unsafe fn merge<K, T, V>(
    parent: &Object<Branch<K, V>>,
    index: usize,
    [left, right]: [&Object<Page<K, T>>; 2],
    are_branches: bool,
    tx: &mut Tx<'_>,
    label: &Label,
) -> TxResult<bool>
where
    K: Send + Sync + 'static,
    T: Send + 'static,
    V: Send + Sync + 'static,
{
    // SAFETY: `tx` protects the tree, and the undo log keeps `right` alive once it is unlinked. All
    // three pages are locked for writing before the first change.
    unsafe {
        if read(tx, label, left)?.keys.len() + read(tx, label, right)?.keys.len() > MERGED_MAX {
            return Ok(false);
        }
        tx.write_quietly(&parent.ownership, label)?;
        for lock in [&left.ownership, &right.ownership] {
            match are_branches {
                true => tx.write_quietly(lock, label)?,
                false => tx.write(lock, label)?,
            }
        }
        if are_branches {
            // A branch's first key is a placeholder. The true bound is in the parent.
            Page::swap_key(parent.as_ptr(), tx, index, right.as_ptr());
        }
        Page::move_to(right.as_ptr(), tx, 0, left.as_ptr());
        Page::remove(parent.as_ptr(), tx, index);
        Ok(true)
    }
}
