//! A tree's side of its snapshots.
//!
//! Captures save by ranges of keys, which splits and merges do not disturb. Before a leaf changes,
//! each capture gets its range and its entries. The leaf then notes the newest capture's number in
//! `saved_for`, so that later writes skip the save.
//!
//! The note must stay true when the leaf's range grows. The range grows over an emptied neighbour,
//! which has been saved too, or by a merge, which keeps the older of the two notes. A split copies
//! the note to the new leaf. So each save covers a leaf of the cut that no earlier save did, which
//! bounds the saved data.

use std::borrow::Borrow;
use std::cell::Cell;

use super::page::Page;
use super::search::child_index;
use super::tree::Tree;
use crate::collections::raw::coarse_lock::{CoarseLock, Membership};
use crate::{Tx, TxResult};

/// The calls that a tree's writers make to a snapshot. No method unwinds.
pub(crate) trait TreeCapture<K, V>: Send + Sync {
    /// The capture's number: above 0, and above that of each earlier capture of the tree.
    fn number(&self) -> u64;

    /// Saves the entries from `start` up to `end`, which are about to change.
    fn save(&self, start: Option<&K>, end: Option<&K>, keys: &[K], values: &[V]);

    /// Called when `clear` has moved all entries to `cleared`, a tree that nobody writes.
    fn keep_cleared(&self, cleared: &Tree<K, V>);

    /// Called when a `clear` rolls back. The capture must drop its handle to `cleared`, if any.
    fn give_back(&self, cleared: &Tree<K, V>);

    /// Called after a `clear` has committed and released its locks.
    fn settle_cleared(&self);
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Tree<K, V> {
    /// Keeps out whoever would clear the tree or change its captures.
    pub(crate) fn read_root(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        tx.read(&self.root().ownership, self.label())
    }

    pub(crate) fn write_root(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        // SAFETY: the root's lock protects the tree.
        unsafe { tx.write(&self.root().ownership, self.label()) }
    }

    pub(crate) fn change_captures(
        &self,
        tx: &mut Tx<'_>,
        membership: Membership<dyn TreeCapture<K, V>>,
    ) -> TxResult<()> {
        // SAFETY: the root is the tree's one coarse lock, and protects it.
        unsafe { CoarseLock::change_captures(tx, self.label(), &[self.coarse_lock()], membership) }
    }

    /// The newest capture's number, or 0 if there is no capture.
    ///
    /// # Safety
    /// The caller holds the root.
    pub(super) unsafe fn newest_capture(&self) -> u64 {
        // SAFETY: the caller holds the root, and the list is not used after this call.
        let captures = unsafe { self.coarse_lock().captures() };
        captures.last().map_or(0, |capture| capture.number())
    }

    /// Saves the leaf for `key` in each capture that has not saved it yet.
    ///
    /// # Safety
    /// `tx` has come down to `leaf` for `key`, and holds it for writing.
    #[cold]
    pub(super) unsafe fn save_leaf<Q>(
        &self,
        tx: &mut Tx<'_>,
        leaf: *mut Page<K, V>,
        key: &Q,
    ) -> TxResult<()>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        // SAFETY: the caller holds the root, and the leaf for writing. The bounds point into
        // branches that `descend` leaves locked.
        unsafe {
            let (captures, newest) = (self.coarse_lock().captures(), self.newest_capture());
            if (*leaf).saved_for >= newest {
                return Ok(());
            }
            let (start, end) = (Cell::new(None::<*const K>), Cell::new(None::<*const K>));
            let choose = |_: &mut _, keys: &[K]| {
                let index = child_index(keys, key);
                let bound = |index: usize| {
                    keys.get(index)
                        .filter(|_| index > 0)
                        .map(std::ptr::from_ref)
                };
                start.set(bound(index).or(start.get()));
                end.set(bound(index + 1).or(end.get()));
                index
            };
            // Only an inconsistent `Ord` leads to another leaf.
            if self.descend(tx, choose, |tx, leaf| tx.read(leaf, self.label()))? == Some(leaf) {
                let [start, end] = [start, end].map(|bound| bound.get().map(|key| &*key));
                let saved_for = (*leaf).saved_for;
                for capture in captures.iter().filter(|it| it.number() > saved_for) {
                    capture.save(start, end, &(*leaf).keys, &(*leaf).items);
                }
                (*leaf).saved_for = newest;
            }
        }
        Ok(())
    }
}

/// Gives `left` the older `saved_for` of the two pages, before it takes over `right`'s range.
///
/// # Safety
/// `tx` holds both for writing, and they stay in place for its undo log.
pub(super) unsafe fn merge_notes<K, T>(tx: &mut Tx<'_>, [left, right]: [*mut Page<K, T>; 2]) {
    // SAFETY: `tx` holds both pages for writing, and they stay in place for the record.
    unsafe {
        let old = (*left).saved_for;
        (*left).saved_for = old.min((*right).saved_for);
        // A rollback keeps later saves of the merged page, which cover both pages.
        tx.log(old, move |old, _| {
            let both = (*left).saved_for;
            ((*left).saved_for, (*right).saved_for) = (both.max(old), both.max((*right).saved_for));
        });
    }
}
