//! The lock above many objects: over an array's elements, a segment's buckets or a tree's pages.
//!
//! A transaction *enters* the coarse lock before it uses one of those objects. Entering reads the
//! lock, or takes it for writing in the objects' place (see `lock::escalation`). Either way the
//! lock *protects* the collection: it keeps the memory alive for the undo log.
//!
//! The lock also guards the *history*, if there are snapshots: that is where writers save old values
//! for them. A transaction that has entered may use it. Attaching or detaching one needs the write
//! lock, changes no value, and is not rolled back.

use std::any::Any;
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

/// What every kind of history tells its writers.
pub(crate) trait Recorder: Any + Send + Sync {
    /// The number of the newest view, or 0 if there is none. Later views have higher numbers. Only
    /// the holder of the write lock raises it, but it may fall at any time.
    fn newest(&self) -> u64;
}

#[repr(C)]
pub(super) struct CoarseLock<G, C: ?Sized> {
    /// Boxed, to take one word.
    history: UnsafeCell<Option<Box<Arc<C>>>>,
    pub(super) guarded: G,
}

// SAFETY: the lock admits many readers or one writer of the history's place, as an `RwLock` does.
unsafe impl<G: Sync, C: ?Sized + Send + Sync> Sync for CoarseLock<G, C> {}

impl<G, C: ?Sized> Deref for CoarseLock<G, C> {
    type Target = G;

    fn deref(&self) -> &G {
        &self.guarded
    }
}

impl<G: Guarded, C: ?Sized> CoarseLock<G, C> {
    pub(super) fn new(guarded: G) -> Self {
        let history = UnsafeCell::new(None);
        Self { history, guarded }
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
    /// The caller holds the lock, and does not replace the history while it uses the result.
    #[inline]
    pub(super) unsafe fn history(&self) -> Option<&Arc<C>> {
        // SAFETY: the caller holds the lock, so no other transaction replaces the history.
        unsafe { &*self.history.get() }.as_deref()
    }

    /// # Safety
    /// The caller holds the lock, at least for reading.
    #[inline]
    pub(super) unsafe fn has_history(&self) -> bool {
        // SAFETY: the caller holds the lock, so no other transaction replaces the history.
        unsafe { &*self.history.get() }.is_some()
    }

    /// # Safety
    /// The caller holds the lock for writing, and has no result of `history` in use.
    pub(super) unsafe fn replace_history(&self, new: Option<Arc<C>>) -> Option<Arc<C>> {
        // SAFETY: the write lock keeps all other transactions out.
        unsafe { self.history.get().replace(new.map(Box::new)) }.map(|old| *old)
    }
}

impl<G: Guarded, C: ?Sized + Recorder> CoarseLock<G, C> {
    /// Takes the lock for writing, and returns the history. `new` makes one if there is none.
    pub(super) fn attach(
        &self,
        tx: &mut Tx<'_>,
        label: &Label,
        new: impl FnOnce() -> Arc<C>,
    ) -> TxResult<Arc<C>> {
        tx.write_quietly(self.ownership(), label)?;
        // SAFETY: we hold the lock for writing, and the borrowed `tx` is in no other operation.
        unsafe {
            let history = self.replace_history(None).unwrap_or_else(new);
            self.replace_history(Some(history.clone()));
            Ok(history)
        }
    }

    /// Takes the lock for writing, and removes the history unless it has a view.
    pub(super) fn detach(&self, tx: &mut Tx<'_>, label: &Label) -> TxResult<()> {
        tx.write_quietly(self.ownership(), label)?;
        // SAFETY: we hold the lock for writing, and the borrowed `tx` is in no other operation.
        unsafe {
            if self.history().is_some_and(|history| history.newest() == 0) {
                tx.discard(self.replace_history(None));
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
