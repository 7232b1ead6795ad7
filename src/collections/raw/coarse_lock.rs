//! The lock above many objects: over an array's elements, a segment's buckets or a tree's pages.
//!
//! A transaction *enters* the coarse lock before it uses one of those objects. Entering reads the
//! lock, or takes it for writing in the objects' place (see `lock::escalation`). Either way the
//! lock *protects* the collection: it keeps the memory alive for the undo log.
//!
//! The lock also guards the list of *captures*: the snapshots that writers must save old values
//! for. A transaction that has entered may read the list. Changing the list needs the write lock.

use std::cell::UnsafeCell;
use std::ops::Deref;
use std::sync::Arc;

use crate::lock::{Extent, Ownership};
use crate::tx::Label;
use crate::{Tx, TxResult};

/// The value that contains a coarse lock's ownership word.
pub(super) trait Guarded {
    const EXTENT: Extent;
    /// Whether the word also guards data. If not, a recorded read of it is marked auxiliary.
    const HAS_DATA: bool = true;

    fn ownership(&self) -> &Ownership;
}

/// The captures, oldest first. The list takes one word, and a table's segments all share one list.
type Captures<C> = Option<Arc<Vec<Arc<C>>>>;

/// A capture to add to a collection's list, or to remove from it.
pub(crate) enum Membership<C: ?Sized> {
    Joins(Arc<C>),
    Leaves(Arc<C>),
}

#[repr(C)]
pub(super) struct CoarseLock<G, C: ?Sized> {
    pub(super) guarded: G,
    captures: UnsafeCell<Captures<C>>,
}

// SAFETY: the lock admits many readers or one writer of the captures, as an `RwLock` does.
unsafe impl<G: Sync, C: ?Sized + Send + Sync> Sync for CoarseLock<G, C> {}

impl<G, C: ?Sized> Deref for CoarseLock<G, C> {
    type Target = G;

    fn deref(&self) -> &G {
        &self.guarded
    }
}

impl<G: Guarded, C: ?Sized> CoarseLock<G, C> {
    pub(super) fn new(guarded: G) -> Self {
        let captures = UnsafeCell::new(None);
        Self { guarded, captures }
    }

    /// Whether `tx` holds the lock for writing, and so needs no lock below it. Always false while
    /// accesses are observed or the lock is watched, because each object must then be locked.
    #[inline]
    pub(super) fn is_held(&self, tx: &Tx<'_>) -> bool {
        tx.locker.holds(self.ownership())
    }

    /// Takes the lock, at least for reading. Returns true if `tx` needs no lock below it.
    #[inline(always)]
    pub(super) fn enter(&self, tx: &mut Tx<'_>, label: &Label) -> TxResult<bool> {
        if self.is_held(tx) {
            return Ok(true);
        }
        match G::EXTENT {
            Extent::Collection if tx.locker.has_entered(self.ownership()) => Ok(false),
            Extent::Collection => enter_collection(tx, label, self.ownership(), G::HAS_DATA),
            Extent::Segment => enter(tx, label, self.ownership(), Extent::Segment),
        }
    }

    /// # Safety
    /// The caller holds the lock, and does not change the captures while it uses the result.
    #[inline]
    pub(super) unsafe fn captures(&self) -> &[Arc<C>] {
        // SAFETY: the caller holds the lock, so no other transaction changes the list.
        unsafe { &*self.captures.get() }
            .as_deref()
            .map_or(&[], |list| list)
    }

    /// # Safety
    /// The caller holds the lock, at least for reading.
    #[inline]
    pub(super) unsafe fn is_captured(&self) -> bool {
        // SAFETY: the caller holds the lock, so no other transaction changes the list.
        unsafe { &*self.captures.get() }.is_some()
    }

    /// Takes each of `locks` for writing, and makes the same change to their captures.
    ///
    /// # Safety
    /// `locks` are all the coarse locks of one collection, and holding any of them protects it.
    pub(super) unsafe fn change_captures(
        tx: &mut Tx<'_>,
        label: &Label,
        locks: &[&Self],
        membership: Membership<C>,
    ) -> TxResult<()>
    where
        C: Send + Sync + 'static,
    {
        // SAFETY: each lock is taken for writing before its list is used, and stays held until the
        // records have run. The collection, and so each list, is protected for as long.
        unsafe {
            (locks.iter()).try_for_each(|lock| tx.write(lock.ownership(), label))?;
            let mut new = locks[0].captures().to_vec();
            match membership {
                Membership::Joins(capture) => new.push(capture),
                Membership::Leaves(capture) => new.retain(|other| !Arc::ptr_eq(other, &capture)),
            }
            let new = (!new.is_empty()).then(|| Arc::new(new));
            for list in locks.iter().map(|lock| lock.captures.get()) {
                tx.log(list.replace(new.clone()), move |old, effects| {
                    effects.discard(list.replace(old))
                });
            }
        }
        Ok(())
    }
}

#[inline(always)]
fn enter(tx: &mut Tx<'_>, label: &Label, lock: &Ownership, extent: Extent) -> TxResult<bool> {
    match tx.locker.try_enter(lock, extent) {
        Some(is_held) => Ok(is_held),
        None => tx.read(lock, label).map(|()| false),
    }
}

/// Out of line, so that each access in a body stays small. Later accesses in the region skip this
/// call, since the locker remembers the last two collections that it entered.
#[inline(never)]
fn enter_collection(
    tx: &mut Tx<'_>,
    label: &Label,
    lock: &Ownership,
    has_data: bool,
) -> TxResult<bool> {
    let is_held = enter(tx, label, lock, Extent::Collection)?;
    if !is_held {
        tx.locker.note_entered(lock);
        if !has_data {
            tx.locker.observers.mark_last_auxiliary();
        }
    }
    Ok(is_held)
}
