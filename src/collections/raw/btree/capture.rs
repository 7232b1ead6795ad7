//! A tree's side of its snapshots.
//!
//! They save by ranges of keys, which splits and merges do not disturb. Before a leaf is changed
//! they are shown its range and its entries. The leaf then notes the newest capture in `saved_for`,
//! so that later writes need not show it again.
//!
//! That note has to stay true when the leaf's range grows. It grows over a neighbour that has been
//! emptied, and so has been saved too, or by a merge, which keeps the older of the two notes.

use std::borrow::Borrow;
use std::cell::Cell;

use super::page::{Page, child_index};
use super::tree::Tree;
use crate::collections::raw::captures::Membership;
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
        self.write_root(tx)?;
        // SAFETY: we hold the root for writing.
        unsafe { self.captures().change(tx, membership) };
        Ok(())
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
            let captures = self.captures().get();
            let newest = captures.last().map_or(0, |capture| capture.number());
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
                for capture in captures {
                    capture.save(start, end, &(*leaf).keys, &(*leaf).items);
                }
                (*leaf).saved_for = newest;
            }
        }
        Ok(())
    }
}
