//! The shared handle behind every cell and collection.
//!
//! An undo log points into what it wrote, but the last handle to that may be dropped, on any
//! thread, before the transaction ends. Counting references for each write would have all cores
//! write one cache line. So a writer publishes a hazard pointer in its own descriptor. The last
//! handle looks for those, and leaves the memory in their regions' inboxes, to be freed when the
//! last of them ends.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

use super::id::RegionId;
use super::inbox::Inbox;
use super::marks::protectors_of;
use crate::TxResult;
use crate::isolation::Tx;
use crate::isolation::lock::word::{Ownership, WRITE};
use crate::sync::{AcqRel, AtomicUsize, Relaxed};

/// What a [`HazardArc`] can hold.
pub(crate) trait Protectable: Send + Sync + 'static {
    /// Whether any writer calls [`HazardArc::protect`].
    const HAS_HAZARD_POINTERS: bool = true;

    /// The words of its outermost locks. A word names its writer, so it serves as a hazard pointer,
    /// and whoever holds one of these for writing need not call [`HazardArc::protect`].
    fn outer_locks(&self) -> impl Iterator<Item = &Ownership> {
        std::iter::empty()
    }
}

struct Inner<T> {
    handles: AtomicUsize,
    /// A function, so that `HazardArc<T>` needs no bound on its `Drop`.
    retire: unsafe fn(NonNull<Inner<T>>),
    value: T,
}

/// Like `Arc<T>`, but the value also outlives the undo logs that protect it.
pub(crate) struct HazardArc<T>(NonNull<Inner<T>>, PhantomData<Inner<T>>);

// SAFETY: as for `Arc`: `new` takes only values that are `Send + Sync`.
unsafe impl<T: Send + Sync> Send for HazardArc<T> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync> Sync for HazardArc<T> {}

/// Frees the value when dropped. Not a `Box`, which would claim to be the only pointer to it.
struct Retired<T>(NonNull<Inner<T>>);

// SAFETY: the value is `Send + Sync`, and this does nothing but drop it.
unsafe impl<T: Protectable> Send for Retired<T> {}
// SAFETY: as above.
unsafe impl<T: Protectable> Sync for Retired<T> {}

impl<T> Drop for Retired<T> {
    fn drop(&mut self) {
        // SAFETY: it came from a box, no handle is left, and each region that protected it has
        // ended.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

/// # Safety
/// The last handle to `inner` has just been dropped.
unsafe fn retire<T: Protectable>(inner: NonNull<Inner<T>>) {
    // SAFETY: nothing frees it before the retired below is dropped.
    let words = unsafe { inner.as_ref() }
        .value
        .outer_locks()
        .map(Ownership::load);
    let writers = words.filter(|word| word & WRITE != 0).map(RegionId::of);
    let mut protectors: Vec<RegionId> = writers.filter(|writer| writer.is_current()).collect();
    protectors.dedup();
    if T::HAS_HAZARD_POINTERS {
        protectors.extend(protectors_of(inner.addr().get()));
    }
    let retired = Retired(inner);
    if !protectors.is_empty() {
        let retired = Arc::new(retired);
        for protector in protectors {
            if let Some(mut inbox) = Inbox::of_root(protector) {
                inbox.add_retired(Box::new(retired.clone()));
            }
        }
    }
}

impl<T: Protectable> HazardArc<T> {
    pub(crate) fn new(value: T) -> Self {
        let inner = Box::new(Inner {
            handles: AtomicUsize::new(1),
            retire: retire::<T>,
            value,
        });
        Self(NonNull::from(Box::leak(inner)), PhantomData)
    }

    /// Keeps the value in place until the records that `tx` logs from now on are settled.
    #[inline(always)]
    pub(crate) fn protect(&self, tx: &mut Tx<'_>) {
        if !tx.assembly.guard().marks.has_hazard(self.address()) {
            self.publish_hazard(tx);
        }
    }

    /// Returns whether the value is protected for the whole region, and not only this attempt.
    #[inline(never)]
    fn publish_hazard(&self, tx: &mut Tx<'_>) -> bool {
        let is_published = tx.assembly.guard().marks.add_hazard(self.address());
        if !is_published {
            // SAFETY: the record only passes a counted handle on to be dropped.
            unsafe { tx.log(self.clone(), |handle, effects| effects.discard(handle)) }
        }
        is_published
    }

    /// Protects the value and reads `coarse`, the lock over all of it, which guards no data of
    /// its own. Returns whether `tx` holds that for writing, and so needs no other lock.
    #[inline(always)]
    pub(crate) fn enter(&self, tx: &mut Tx<'_>, coarse: &Ownership) -> TxResult<bool> {
        if tx.holds_coarse(coarse) {
            Ok(true)
        } else if tx.fast_path.has_entered(coarse) {
            Ok(false)
        } else {
            self.enter_anew(tx, coarse)
        }
    }

    #[inline(never)]
    fn enter_anew(&self, tx: &mut Tx<'_>, coarse: &Ownership) -> TxResult<bool> {
        if tx.enter_collection(coarse)? {
            return Ok(true);
        }
        tx.observers.mark_last_auxiliary();
        if self.publish_hazard(tx) && !tx.is_observed() {
            tx.fast_path.note_entered(coarse);
        }
        Ok(false)
    }
}

impl<T> HazardArc<T> {
    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        self.0.addr().get()
    }

    #[inline(always)]
    fn inner(&self) -> &Inner<T> {
        // SAFETY: it is freed only after the last handle is dropped.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Deref for HazardArc<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.inner().value
    }
}

impl<T> Clone for HazardArc<T> {
    #[inline]
    fn clone(&self) -> Self {
        // Relaxed: this handle keeps the value alive meanwhile.
        if self.inner().handles.fetch_add(1, Relaxed) > isize::MAX as usize {
            std::process::abort(); // Leaked handles must not wrap the count.
        }
        Self(self.0, PhantomData)
    }
}

impl<T> Drop for HazardArc<T> {
    #[inline]
    fn drop(&mut self) {
        // AcqRel: pairs with itself, so the last drop sees every use and every mark.
        if self.inner().handles.fetch_sub(1, AcqRel) == 1 {
            // SAFETY: this was the last handle.
            unsafe { (self.inner().retire)(self.0) }
        }
    }
}
