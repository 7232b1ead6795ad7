//! The lock above many objects: over an array's elements, a segment's buckets or a tree's pages.
//!
//! Whoever uses one of those objects *enters* the coarse lock first. That reads it, or takes it for
//! writing in the objects' place: see `lock::escalation`. Either way it protects the collection for
//! the undo log.
//!
//! It also guards the list of *captures*: the snapshots that writers have to save old values for.
//! Whoever has entered may read that list, and whoever holds the lock for writing may change it. So
//! a writer learns of a snapshot from a line that it has just read anyway.

use std::cell::UnsafeCell;
use std::ops::Deref;
use std::sync::Arc;

use crate::lock::{Extent, Ownership};
use crate::{Tx, TxResult};

/// What a coarse lock's word is part of.
pub(super) trait Guarded {
    const EXTENT: Extent;
    /// Whether the word guards data of its own, so that reading it says what a transaction used.
    const HAS_DATA: bool = true;

    fn ownership(&self) -> &Ownership;
}

/// The oldest first. It takes one word, and all the segments of a table share it.
type Captures<C> = Option<Arc<Vec<Arc<C>>>>;

/// What becomes of one capture.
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

    /// Whether `tx` holds it for writing, and so needs no lock below it.
    #[inline]
    pub(super) fn is_held(&self, tx: &Tx<'_>) -> bool {
        tx.locker.holds(self.ownership())
    }

    /// Returns whether `tx` holds it for writing. Otherwise it holds it for reading.
    #[inline(always)]
    pub(super) fn enter(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        if self.is_held(tx) {
            return Ok(true);
        }
        match G::EXTENT {
            Extent::Collection if tx.locker.has_entered(self.ownership()) => Ok(false),
            Extent::Collection => enter_collection(tx, self.ownership(), G::HAS_DATA),
            Extent::Segment => enter(tx, self.ownership(), Extent::Segment),
        }
    }

    /// # Safety
    /// The caller has entered, and does not change the captures while it uses the result.
    #[inline]
    pub(super) unsafe fn captures(&self) -> &[Arc<C>] {
        // SAFETY: the caller's hold on the lock keeps out whoever would change the list.
        unsafe { &*self.captures.get() }
            .as_deref()
            .map_or(&[], |list| list)
    }

    /// # Safety
    /// The caller has entered.
    #[inline]
    pub(super) unsafe fn is_captured(&self) -> bool {
        // SAFETY: the caller's hold on the lock keeps out whoever would change the list.
        unsafe { &*self.captures.get() }.is_some()
    }

    /// Takes each of `locks` for writing, and makes the same change to their captures.
    ///
    /// # Safety
    /// `locks` are all the coarse locks of one collection, and holding any of them protects it.
    pub(super) unsafe fn change_captures(
        tx: &mut Tx<'_>,
        locks: &[&Self],
        membership: Membership<C>,
    ) -> TxResult<()>
    where
        C: Send + Sync + 'static,
    {
        // SAFETY: each lock is taken for writing before its list is used, and stays held until the
        // records have run. The collection, and so each list, is protected for as long.
        unsafe {
            (locks.iter()).try_for_each(|lock| tx.write(lock.ownership()))?;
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
fn enter(tx: &mut Tx<'_>, lock: &Ownership, extent: Extent) -> TxResult<bool> {
    match tx.locker.try_enter(lock, extent) {
        Some(is_held) => Ok(is_held),
        None => tx.read(lock).map(|()| false),
    }
}

/// It is a call, so that each access in a body stays small. A region makes it once.
#[inline(never)]
fn enter_collection(tx: &mut Tx<'_>, lock: &Ownership, has_data: bool) -> TxResult<bool> {
    let is_held = enter(tx, lock, Extent::Collection)?;
    if !is_held {
        tx.locker.note_entered(lock);
        if !has_data {
            tx.locker.observers.mark_last_auxiliary();
        }
    }
    Ok(is_held)
}
