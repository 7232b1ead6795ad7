//! Where a change in place leaves its result: one allocation with two owners.
//!
//! The transaction may write the value until it *closes* the slot, after its region's release. The
//! reader may take it from then on. Each owner lets go by swapping `is_shared`, and the second
//! frees the slot. The swaps are `AcqRel`, and pair with each other and with the reader's Acquire
//! load.
#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::arena::Share;
use crate::sync::{AcqRel, Acquire, AtomicBool};
use crate::tx::Tx;

struct Slot<R> {
    is_shared: AtomicBool,
    value: UnsafeCell<Option<R>>,
    memory: Share,
}

impl<R> Slot<R> {
    /// Gives back the memory that the slot has been moved out of.
    #[inline]
    fn into_value(self) -> Option<R> {
        drop(self.memory);
        self.value.into_inner()
    }
}

/// One owner of a slot. Only the reader's handle leaves this module.
pub(crate) struct ResultSlot<R>(NonNull<Slot<R>>);

// SAFETY: the value is only moved in and out, by one thread at a time.
unsafe impl<R: Send> Send for ResultSlot<R> {}
// SAFETY: nothing can be done with a shared reference.
unsafe impl<R: Send> Sync for ResultSlot<R> {}

/// The right to fill a slot. It owns nothing.
struct Filler<R>(NonNull<Slot<R>>);

// SAFETY: a filler only moves in an `R`, which is `Send`, before the reader may touch the value.
unsafe impl<R: Send> Send for Filler<R> {}

impl<R> ResultSlot<R> {
    /// A slot, and the function that fills it.
    ///
    /// # Safety
    /// The function is called, if at all, before the running attempt has ended.
    #[inline]
    pub(in crate::tx) unsafe fn new<'scope>(
        tx: &mut Tx<'scope>,
    ) -> (Self, impl FnOnce(R) + Send + use<'scope, R>)
    where
        R: Send + 'scope,
    {
        let (slot, memory) = tx.arena.allocate();
        let empty = Slot {
            is_shared: AtomicBool::new(true),
            value: UnsafeCell::new(None),
            memory,
        };
        // SAFETY: the arena has just allocated `slot`, with the size and alignment of a `Slot<R>`.
        unsafe { slot.write(empty) };
        tx.dispose(Self(slot));
        let filler = Filler(slot);
        let fill = move |value: R| {
            let filler = filler;
            // SAFETY: the caller fills the slot before the attempt ends, and it closes only after
            // the release. Until then the slot is alive, and the reader leaves the value alone.
            unsafe { *filler.0.as_ref().value.get() = Some(value) };
        };
        (Self(slot), fill)
    }

    /// `None` unless the slot has been filled and closed.
    #[inline]
    pub(crate) fn take(self) -> Option<R> {
        // SAFETY: `self` keeps the slot alive, and is its only owner once `is_shared` is false.
        unsafe {
            if self.0.as_ref().is_shared.load(Acquire) {
                return None;
            }
            ManuallyDrop::new(self).0.read().into_value()
        }
    }
}

impl<R> Drop for ResultSlot<R> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the slot lives until the second swap, after which it is ours to move.
        unsafe {
            if !(*self.0.as_ptr()).is_shared.swap(false, AcqRel) {
                drop(self.0.read().into_value());
            }
        }
    }
}
