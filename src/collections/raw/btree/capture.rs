//! A tree's side of its snapshots.
//!
//! They save by ranges of keys, which splits and merges do not disturb. Before a leaf is changed
//! they are shown its range and its entries. The leaf then notes the newest capture in `saved_for`,
//! so that later writes need not show it again.
//!
//! That note has to stay true when the leaf's range grows. It grows over a neighbour that has been
//! emptied, and so has been saved too, or by a merge, which keeps the older of the two notes.
//! A split hands it on. So each showing covers a leaf of the cut that none did before, which bounds
//! what is saved.

use std::borrow::Borrow;
use std::cell::Cell;

use super::page::Page;
use super::search::child_index;
use super::tree::Tree;
use crate::collections::raw::coarse_lock::{CoarseLock, Membership};
use crate::{Tx, TxResult};

/// What a snapshot of a tree is told. No method unwinds.
pub(crate) trait TreeCapture<K, V>: Send + Sync {
    /// Above 0, and above that of any capture that joined the tree before it.
    fn number(&self) -> u64;

    /// These are the entries from `start` up to `end`, and they are about to be changed.
    fn save(&self, start: Option<&K>, end: Option<&K>, keys: &[K], values: &[V]);

    /// `clear` has moved all entries to this tree, which nobody writes.
    fn keep_cleared(&self, cleared: &Tree<K, V>);

    /// The clearing is being rolled back.
    fn give_back(&self, cleared: &Tree<K, V>);

    /// The clearing has committed, and its locks have been released.
    fn settle_cleared(&self);
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Tree<K, V> {
    /// Keeps out whoever would clear the tree or change its captures.
    pub(crate) fn read_root(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        tx.read(&self.root().ownership)
    }

    pub(crate) fn write_root(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        // SAFETY: the root's lock protects the tree.
        unsafe { tx.write(&self.root().ownership) }
    }

    pub(crate) fn change_captures(
        &self,
        tx: &mut Tx<'_>,
        membership: Membership<dyn TreeCapture<K, V>>,
    ) -> TxResult<()> {
        // SAFETY: the root is the tree's one coarse lock, and protects it.
        unsafe { CoarseLock::change_captures(tx, &[self.coarse_lock()], membership) }
    }

    /// Its number, or 0.
    ///
    /// # Safety
    /// The caller holds the root.
    pub(super) unsafe fn newest_capture(&self) -> u64 {
        // SAFETY: by the caller.
        let captures = unsafe { self.coarse_lock().captures() };
        captures.last().map_or(0, |capture| capture.number())
    }

    /// Saves the leaf for `key`, unless that has been done.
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
        // SAFETY: by the caller. The bounds are in branches that `descend` has left us holding.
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
            // Only an `Ord` that lies leads elsewhere.
            if self.descend(tx, choose, |tx, leaf| tx.read(leaf))? == Some(leaf) {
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

/// Gives `left` the note for a range that is about to take in that of `right`.
///
/// # Safety
/// `tx` holds both for writing, and they stay in place for its undo log.
pub(super) unsafe fn merge_notes<K, T>(tx: &mut Tx<'_>, [left, right]: [*mut Page<K, T>; 2]) {
    // SAFETY: by the caller.
    unsafe {
        let old = (*left).saved_for;
        (*left).saved_for = old.min((*right).saved_for);
        // What is saved for both meanwhile stays saved for each.
        tx.log(old, move |old, _| {
            let both = (*left).saved_for;
            ((*left).saved_for, (*right).saved_for) = (both.max(old), both.max((*right).saved_for));
        });
    }
}
