//! A tree's side of its snapshots.
//!
//! Before a leaf's entries or its range of keys change, both go to the history. The leaf then notes
//! the newest view's number in `saved_for`, so that later writes skip the save. A split copies the
//! note. A leaf's range grows only when a neighbour is unlinked or merged, so a removal that may
//! lead to that first saves the leaves on both sides.
//!
//! So for each view, a key is either in a leaf whose note is below the view's number, and which is
//! as it was at the cut, or in exactly one saved range.

use std::borrow::Borrow;
use std::cell::Cell;
use std::ptr;
use std::sync::Arc;

use super::page::{Branch, Kind, Page};
use super::search::child_index;
use super::tree::Tree;
use crate::collections::raw::coarse_lock::Recorder;
use crate::lock::Ownership;
use crate::{Tx, TxResult};

/// Where a tree's writers save old leaves for its views. No method unwinds.
pub(crate) trait TreeHistory<K, V>: Recorder {
    /// Saves a copy of `leaf`, for the views after its note and up to `newest`.
    fn save(&self, leaf: &Leaf<'_, K, V>, newest: u64);

    /// Like `save`, for a leaf that has left the tree, and whose entries need no copying.
    fn keep(&self, leaf: &Leaf<'_, K, V>, newest: u64, keys: Vec<K>, values: Vec<V>);
}

/// A leaf, and the keys from `start` up to `end` that belong in it. `None` is no bound.
pub(crate) struct Leaf<'a, K, V> {
    pub(crate) start: Option<&'a K>,
    pub(crate) end: Option<&'a K>,
    pub(crate) keys: &'a [K],
    pub(crate) values: &'a [V],
    pub(crate) saved_for: u64,
}

/// A place among the keys.
pub(crate) enum Probe<'a, Q: ?Sized> {
    First,
    At(&'a Q),
    JustBefore(&'a Q),
    Last,
}

impl<Q: ?Sized> Clone for Probe<'_, Q> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<Q: ?Sized> Copy for Probe<'_, Q> {}

type Found<'a, K, V> = (*mut Page<K, V>, Leaf<'a, K, V>);

/// The bounds of child `index`, within those of its parent. Key 0 is only a placeholder.
fn bounds_of<K>(
    keys: &[K],
    index: usize,
    [start, end]: [Option<*const K>; 2],
) -> [Option<*const K>; 2] {
    let bound = |index: usize| keys.get(index).filter(|_| index > 0).map(ptr::from_ref);
    [bound(index).or(start), bound(index.wrapping_add(1)).or(end)]
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Tree<K, V> {
    /// Locks the whole tree, and returns its history. `new` makes one if there is none.
    pub(crate) fn attach(
        &self,
        tx: &mut Tx<'_>,
        new: impl FnOnce() -> Arc<dyn TreeHistory<K, V>>,
    ) -> TxResult<Arc<dyn TreeHistory<K, V>>> {
        self.coarse_lock().attach(tx, self.label(), new)
    }

    pub(crate) fn detach(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.coarse_lock().detach(tx, self.label())
    }

    /// The newest view's number, or 0 if there is no view.
    ///
    /// # Safety
    /// The caller holds the root.
    pub(super) unsafe fn newest_view(&self) -> u64 {
        // SAFETY: the caller holds the root, and the history is not used after this call.
        unsafe { self.coarse_lock().history() }.map_or(0, |history| history.newest())
    }

    /// The leaf at `probe`, or `None` if the tree is empty.
    pub(crate) fn read_leaf<'a, Q>(
        &'a self,
        tx: &'a mut Tx<'_>,
        probe: Probe<'_, Q>,
    ) -> TxResult<Option<Leaf<'a, K, V>>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        // SAFETY: `tx` can neither write nor end during `'a`.
        let found = unsafe { self.find_leaf(tx, probe, |tx, leaf| tx.read(leaf, self.label())) }?;
        Ok(found.map(|(_, leaf)| leaf))
    }

    /// # Safety
    /// `lock` takes the leaf. During `'a`, `tx` does not end or change any key or value of the tree.
    unsafe fn find_leaf<'a, Q>(
        &self,
        tx: &mut Tx<'_>,
        probe: Probe<'_, Q>,
        lock: impl FnOnce(&mut Tx<'_>, &Ownership) -> TxResult<()>,
    ) -> TxResult<Option<Found<'a, K, V>>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let bounds = Cell::new([None; 2]);
        let choose = |_: &mut _, keys: &[K]| {
            let index = match probe {
                Probe::First => 0,
                Probe::At(key) => child_index(keys, key),
                Probe::JustBefore(key) => (keys.get(1..))
                    .map_or(0, |bounds| bounds.partition_point(|it| it.borrow() < key)),
                Probe::Last => keys.len().wrapping_sub(1),
            };
            bounds.set(bounds_of(keys, index, bounds.get()));
            index
        };
        let page = self.descend(tx, choose, lock)?;
        // SAFETY: we hold the leaf, and the bounds point into branches that `descend` leaves locked.
        Ok(page.map(|page| (page, unsafe { Leaf::of(page, bounds.get()) })))
    }

    /// Saves the leaf at `probe`, unless it has been saved for the newest view. Returns its bounds.
    ///
    /// # Safety
    /// `tx` holds the root. During `'a` it does not end or change any key or value of the tree.
    #[cold]
    pub(super) unsafe fn save_leaf<'a, Q>(
        &self,
        tx: &mut Tx<'_>,
        probe: Probe<'_, Q>,
    ) -> TxResult<Option<[Option<&'a K>; 2]>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let lock = |tx: &mut Tx<'_>, leaf: &Ownership| tx.write_quietly(leaf, self.label());
        // SAFETY: the caller holds the root, and we take the leaf for writing.
        unsafe {
            let Some((page, leaf)) = self.find_leaf(tx, probe, lock)? else {
                return Ok(None);
            };
            let newest = self.newest_view();
            if let Some(history) = self.coarse_lock().history()
                && leaf.saved_for < newest
            {
                history.save(&leaf, newest);
                (*page).saved_for = newest;
            }
            Ok(Some([leaf.start, leaf.end]))
        }
    }

    /// Saves the leaves on both sides of the one for `key`.
    ///
    /// # Safety
    /// `tx` holds the root.
    #[cold]
    pub(super) unsafe fn save_neighbours<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<()>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        // SAFETY: the caller holds the root, and saving changes no key or value.
        unsafe {
            let [start, end] = self.save_leaf(tx, Probe::At(key))?.unwrap_or_default();
            let left = start.map(|start| Probe::JustBefore(start.borrow()));
            for probe in left
                .into_iter()
                .chain(end.map(|end| Probe::At(end.borrow())))
            {
                self.save_leaf::<Q>(tx, probe)?;
            }
        }
        Ok(())
    }
}

impl<K, V> Leaf<'_, K, V> {
    /// # Safety
    /// The page and the bounds are valid, and their keys and values unchanged, while this is used.
    unsafe fn of(page: *mut Page<K, V>, bounds: [Option<*const K>; 2]) -> Self {
        // SAFETY: the caller keeps the page and the bounds valid.
        unsafe {
            let [start, end] = bounds.map(|bound| bound.map(|key| &*key));
            Self {
                start,
                end,
                keys: &(*page).keys,
                values: &(*page).items,
                saved_for: (*page).saved_for,
            }
        }
    }
}

/// Moves the entries that views still need from under `branch` to `history`.
///
/// # Safety
/// Nobody else can use these pages, which a committed `clear` has taken out of their tree.
pub(super) unsafe fn keep_cleared<K: 'static, V: 'static>(
    branch: &Branch<K, V>,
    bounds: [Option<*const K>; 2],
    history: &dyn TreeHistory<K, V>,
) {
    let newest = history.newest();
    for (index, child) in branch.items.iter().enumerate() {
        let bounds = bounds_of(&branch.keys, index, bounds);
        // SAFETY: the caller has all the pages to itself, and the bounds point into branches.
        unsafe {
            match child.object() {
                Kind::Branch(child) => keep_cleared(&*child.as_ptr(), bounds, history),
                Kind::Leaf(leaf) if (*leaf.as_ptr()).saved_for < newest => {
                    let Page { keys, items, .. } = &mut *leaf.as_ptr();
                    let (keys, values) = (keys.drain(..).collect(), items.drain(..).collect());
                    history.keep(&Leaf::of(leaf.as_ptr(), bounds), newest, keys, values);
                }
                Kind::Leaf(_) => {}
            }
        }
    }
}
