//! The shared handle behind every cell and collection.
//!
//! An undo log points into what it wrote, but that collection's last handle may be dropped, on any
//! thread, before the transaction ends. Counting references for each write would have all cores
//! write one cache line. But a writer holds one of the collection's *outer locks* anyway, and a
//! lock names its holders. So the lock serves as a hazard pointer, and is said to *protect* the
//! collection. The last handle looks for those holders, and leaves the memory in their regions'
//! inboxes, to be freed when the last of them ends.
#![allow(unsafe_code)]

use std::any::{Any, type_name};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::panic::Location;
use std::ptr::NonNull;
use std::sync::Arc;

use super::flat_drop::drop_flat;
use super::label::{Kind, Label};
use crate::lock::region::id::RegionId;
use crate::lock::region::inbox::Inbox;
use crate::lock::region::marks::find_reader;
use crate::lock::word::{Ownership, SHARED, WRITE};
use crate::sync::{AcqRel, Acquire, AtomicUsize, Relaxed};
use crate::tx::{Tx, atomically};

/// What a [`HazardArc`] can hold.
pub(crate) trait Protectable: Send + Sync + 'static {
    /// Whether a writer may hold an outer lock only for reading, and write the objects below it.
    const READERS_PROTECT: bool = true;

    /// Soundness rests on every writer holding one of these.
    fn outer_locks(&self) -> impl Iterator<Item = &Ownership>;
}

#[repr(C)]
struct Inner<T> {
    handles: AtomicUsize,
    /// Its kind has `retire`, so that `HazardArc<T>` needs no bound on its `Drop`.
    label: Label,
    value: T,
}

/// Like `Arc<T>`, but the value also outlives the undo logs that protect it.
pub(crate) struct HazardArc<T>(NonNull<Inner<T>>, PhantomData<Inner<T>>);

// SAFETY: the count is atomic, and `T: Send + Sync` lets any thread use and drop the value.
unsafe impl<T: Send + Sync> Send for HazardArc<T> {}
// SAFETY: a shared handle gives only `&T` and clones, which `T: Send + Sync` allows on any thread.
unsafe impl<T: Send + Sync> Sync for HazardArc<T> {}

/// Frees the value when dropped. Not a `Box`, which would claim to be the only pointer to it.
struct Retired(NonNull<dyn Any + Send + Sync>);

// SAFETY: the value is `Send + Sync`, and this does nothing but drop it.
unsafe impl Send for Retired {}
// SAFETY: a `&Retired` gives no access to the value.
unsafe impl Sync for Retired {}

impl Retired {
    /// Frees the value when the last of `protectors` has ended.
    fn leave_to(self, protectors: Vec<RegionId>) {
        if !protectors.is_empty() {
            let retired = Arc::new(self);
            for protector in protectors {
                if let Some(mut inbox) = Inbox::of_root(protector) {
                    inbox.add_retired(Box::new(retired.clone()));
                }
            }
        }
    }
}

impl Drop for Retired {
    fn drop(&mut self) {
        // SAFETY: the value came from a box, no handle is left, and all its protectors have ended.
        drop_flat(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

/// The regions whose undo logs may point into `value`. The caller has seen the count of its other
/// handles fall to 0.
fn protectors_of<T: Protectable>(value: &T) -> Vec<RegionId> {
    let mut protectors = Vec::new();
    for lock in value.outer_locks() {
        add_holders(lock, T::READERS_PROTECT, &mut protectors);
    }
    protectors
}

fn add_holders(lock: &Ownership, with_readers: bool, holders: &mut Vec<RegionId>) {
    let mut note = |holder: RegionId| {
        if holder.is_current() && !holders.contains(&holder) {
            holders.push(holder);
        }
        false
    };
    let word = lock.load();
    if with_readers || word & WRITE != 0 {
        note(RegionId::of(word));
    }
    if with_readers && word & SHARED != 0 {
        // No fence: each reader had a handle, whose drop orders its mark before this.
        find_reader(lock.address(), &mut note);
    }
}

/// # Safety
/// `inner` is an `Inner<T>`, whose last handle has just been dropped.
unsafe fn retire<T: Protectable>(inner: NonNull<()>) {
    let inner = inner.cast::<Inner<T>>();
    // SAFETY: only a `Retired` frees `inner`, and none exists yet.
    let protectors = protectors_of(unsafe { &inner.as_ref().value });
    Retired(inner).leave_to(protectors);
}

impl<T: Protectable> HazardArc<T> {
    #[inline]
    #[track_caller]
    fn label_for<Public>() -> Label {
        let kind = const {
            &Kind {
                type_name: type_name::<Public>,
                retire: retire::<T>,
            }
        };
        Label::new(kind, Location::caller())
    }

    /// Labels a new collection as a `Public`, made by the caller.
    #[inline]
    #[track_caller]
    pub(crate) fn known_as<Public>(self) -> Self {
        assert!(self.is_unique());
        // SAFETY: this is the only handle, and a label is read only through one.
        unsafe { (*self.0.as_ptr()).label = Self::label_for::<Public>() };
        self
    }

    pub(crate) fn is_unique(&self) -> bool {
        // Acquire: pairs with the drops of the other handles.
        self.inner().handles.load(Acquire) == 1
    }

    pub(crate) fn new(value: T) -> Self {
        let inner = Box::new(Inner {
            handles: AtomicUsize::new(1),
            label: Self::label_for::<T>(),
            value,
        });
        Self(NonNull::from(Box::leak(inner)), PhantomData)
    }

    /// The value, if this is the only handle. Waits for the regions that still protect the value,
    /// and fails if this thread may not wait.
    pub(crate) fn try_unwrap(self) -> Result<T, Self> {
        if !self.is_unique() {
            return Err(self);
        }
        let lock_all = |tx: &mut Tx<'_>| {
            let mut locks = self.outer_locks();
            // SAFETY: `self` outlasts the transaction.
            locks.try_for_each(|lock| unsafe { tx.write(lock, self.label()) })
        };
        if !protectors_of(&*self).is_empty() && atomically(lock_all).is_err() {
            return Err(self);
        }
        let inner = ManuallyDrop::new(self).0;
        // SAFETY: `inner` came from a box. No undo log points into it, and no other handle exists.
        Ok(unsafe { Box::from_raw(inner.as_ptr()) }.value)
    }
}

impl<T> HazardArc<T> {
    #[inline]
    pub(crate) fn address(&self) -> usize {
        self.0.addr().get()
    }

    #[inline]
    pub(crate) fn label(&self) -> &Label {
        &self.inner().label
    }

    #[inline]
    fn inner(&self) -> &Inner<T> {
        // SAFETY: `Inner` is freed only after the last handle is dropped.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Deref for HazardArc<T> {
    type Target = T;

    #[inline]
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
            // SAFETY: this was the last handle, and `label_for` chose `retire` for this `T`.
            unsafe { (self.label().kind.retire)(self.0.cast()) }
        }
    }
}
