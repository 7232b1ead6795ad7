//! The snapshots that a collection's writers have to save old values for. See `crate::snapshot`.
//!
//! The list has no lock of its own. Whoever holds one of the collection's coarse locks may read it,
//! and whoever holds them all for writing may change it.

use std::cell::UnsafeCell;
use std::sync::Arc;

use crate::Tx;

/// The oldest first. It is boxed, so that it takes one word of a small collection.
type List<C> = Option<Box<Box<[Arc<C>]>>>;

pub(super) struct Captures<C: ?Sized>(UnsafeCell<List<C>>);

// SAFETY: the coarse locks admit many readers or one writer, as an `RwLock` does.
unsafe impl<C: ?Sized + Send + Sync> Sync for Captures<C> {}

/// What becomes of one capture.
pub(crate) enum Membership<C: ?Sized> {
    Joins(Arc<C>),
    Leaves(Arc<C>),
}

impl<C: ?Sized> Captures<C> {
    pub(super) fn new() -> Self {
        Self(UnsafeCell::new(None))
    }

    /// # Safety
    /// The caller holds a coarse lock, and does not call `change`, while it uses the result.
    #[inline(always)]
    pub(super) unsafe fn get(&self) -> &[Arc<C>] {
        // SAFETY: by the caller.
        unsafe { &*self.0.get() }
            .as_deref()
            .map_or(&[], |list| list)
    }

    /// # Safety
    /// The caller holds a coarse lock.
    #[inline(always)]
    pub(super) unsafe fn is_empty(&self) -> bool {
        // SAFETY: by the caller.
        unsafe { &*self.0.get() }.is_none()
    }
}

impl<C: ?Sized + Send + Sync + 'static> Captures<C> {
    /// # Safety
    /// `tx` holds every coarse lock for writing, which protects the collection.
    pub(super) unsafe fn change(&self, tx: &mut Tx<'_>, membership: Membership<C>) {
        let list = self.0.get();
        // SAFETY: by the caller, now and when the record runs.
        unsafe {
            let mut new = self.get().to_vec();
            match membership {
                Membership::Joins(capture) => new.push(capture),
                Membership::Leaves(capture) => new.retain(|other| !Arc::ptr_eq(other, &capture)),
            }
            let new: List<C> = (!new.is_empty()).then(|| Box::new(new.into()));
            tx.log(list.replace(new), move |old, effects| {
                effects.discard(list.replace(old))
            });
        }
    }
}
