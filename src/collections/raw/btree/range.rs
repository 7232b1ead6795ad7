//! Walking a range of the B+ tree, in either direction.
//!
//! A walk reads every leaf that a key in the range could go to, so there are no phantoms.

use std::borrow::Borrow;
use std::iter::Zip;
use std::ops::{Bound, RangeBounds};
use std::slice::Iter;

use super::page::{Branch, Kind, Page, fetch, read};
use super::search::child_index;
use super::tree::Tree;
use crate::collections::raw::until_error;
use crate::tx::{Label, Object, Reads};
use crate::{Tx, TxResult};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Up,
    Down,
}

struct Walk<'a, K, V> {
    direction: Direction,
    /// A branch that is to be read next.
    unread: Option<&'a Object<Branch<K, V>>>,
    /// Each branch on the path, with its next child to visit. The index wraps below child 0.
    path: Vec<(&'a Branch<K, V>, usize)>,
    entries: Zip<Iter<'a, K>, Iter<'a, V>>,
}

fn is_before<Q: Ord + ?Sized>(range: &impl RangeBounds<Q>, key: &Q) -> bool {
    match range.start_bound() {
        Bound::Included(start) => key < start,
        Bound::Excluded(start) => key <= start,
        Bound::Unbounded => false,
    }
}

fn is_past<Q: Ord + ?Sized>(range: &impl RangeBounds<Q>, key: &Q) -> bool {
    match range.end_bound() {
        Bound::Included(end) => key > end,
        Bound::Excluded(end) => key >= end,
        Bound::Unbounded => false,
    }
}

impl<'a, K, V> Walk<'a, K, V> {
    /// # Safety
    /// The walk began at the root. `tx` is always the same, and neither writes nor ends in `'a`.
    #[inline]
    unsafe fn next<Q>(
        &mut self,
        tx: &mut Tx<'_>,
        label: &Label,
        range: &impl RangeBounds<Q>,
    ) -> TxResult<Option<(&'a K, &'a V)>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let goes_up = self.direction == Direction::Up;
        let is_beyond = |key: &K| match goes_up {
            true => is_past(range, key.borrow()),
            false => is_before(range, key.borrow()),
        };
        loop {
            let entry = if goes_up {
                self.entries.next()
            } else {
                self.entries.next_back()
            };
            if let Some(entry) = entry {
                return Ok(Some(entry).filter(|(key, _)| !is_beyond(key)));
            }
            if let Some(branch) = self.unread.take() {
                // SAFETY: the branch is the root or we hold its parent. The caller's `tx` neither
                // writes nor ends during `'a`.
                let branch = unsafe { read(tx, label, branch) }?;
                let first = match if goes_up {
                    range.start_bound()
                } else {
                    range.end_bound()
                } {
                    Bound::Included(key) | Bound::Excluded(key) => child_index(&branch.keys, key),
                    Bound::Unbounded if goes_up => 0,
                    Bound::Unbounded => branch.keys.len().wrapping_sub(1),
                };
                self.path.push((branch, first));
            }
            let Some((branch, index)) = self.path.pop() else {
                return Ok(None);
            };
            let Some(child) = branch.items.get(index) else {
                continue;
            };
            // The key between this child and the one that the walk comes from.
            let border = index + usize::from(!goes_up);
            if border > 0 && branch.keys.get(border).is_some_and(is_beyond) {
                return Ok(None);
            }
            self.path.push((
                branch,
                index.wrapping_add_signed(if goes_up { 1 } else { -1 }),
            ));
            // SAFETY: we hold the parent during `'a`.
            match unsafe { child.object() } {
                Kind::Branch(child) => self.unread = Some(child),
                Kind::Leaf(leaf) => {
                    // SAFETY: we hold the leaf's parent, and `tx` neither writes nor ends in `'a`.
                    let leaf: &'a Page<K, V> = unsafe { read(tx, label, fetch(leaf)) }?;
                    let keys = &leaf.keys;
                    let part = match goes_up {
                        true => {
                            keys.partition_point(|key| is_before(range, key.borrow()))..keys.len()
                        }
                        false => 0..keys.partition_point(|key| !is_past(range, key.borrow())),
                    };
                    self.entries = keys[part.clone()].iter().zip(&leaf.items[part]);
                }
            }
        }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Tree<K, V> {
    /// The entries in `range`. Nothing follows an error.
    #[inline]
    pub(crate) fn range<'a, Q>(
        &'a self,
        mut reads: impl Reads<'a>,
        range: impl RangeBounds<Q>,
        direction: Direction,
    ) -> TxResult<impl Iterator<Item = TxResult<(&'a K, &'a V)>>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut walk = Walk {
            direction,
            unread: Some(self.root()),
            path: Vec::new(),
            entries: [].iter().zip(&[]),
        };
        // SAFETY: the walk starts at the root and only reads. `reads` always gives the same `tx`,
        // and lets nothing else write during `'a`.
        unsafe {
            reads.with(|tx| tx.require_no_buffer(self.address()))?;
            Ok(until_error(move || {
                reads.with(|tx| tx.guarded(|tx| walk.next(tx, self.label(), &range)))
            }))
        }
    }
}
