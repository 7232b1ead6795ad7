//! Where a change in place leaves its result: one allocation with two owners.
//!
//! The *filler* may write the value until it lets go, and the reader may take it from then on. Each
//! owner lets go by swapping `is_shared`, and the second frees the slot. The swaps are `AcqRel`,
//! and pair with each other and with the reader's Acquire load.
#![allow(unsafe_code)]

use std::cell::{Cell, UnsafeCell};
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr::NonNull;

use super::arena::{Arena, Share};
use crate::sync::{AcqRel, Acquire, AtomicBool};

struct Slot<R> {
    is_shared: AtomicBool,
    /// A flag and not an `Option`, whose tag would take another word. `map` has a slot for each
    /// item, and pays for their page faults.
    is_filled: Cell<bool>,
    value: UnsafeCell<MaybeUninit<R>>,
}

/// One owner of a slot. Only the reader's is called by this name outside the module.
pub(crate) struct ResultSlot<R> {
    slot: NonNull<Slot<R>>,
    /// Both owners have a copy, and the second to let go drops its own.
    memory: ManuallyDrop<Share>,
}

// SAFETY: the value is only moved in and out, by one thread at a time.
unsafe impl<R: Send> Send for ResultSlot<R> {}
// SAFETY: nothing can be done with a shared reference.
unsafe impl<R: Send> Sync for ResultSlot<R> {}

/// The owner that may write the value.
pub(super) struct Filler<R>(ResultSlot<R>);

impl<R> Filler<R> {
    /// Stores `value`. Dropping the result lets go, and drops the value if the reader has gone.
    #[inline]
    pub(super) fn fill(self, value: R) -> ResultSlot<R> {
        // SAFETY: until the filler lets go, the slot is alive and the reader leaves the value
        // and its flag alone.
        unsafe {
            let slot = self.0.slot.as_ref();
            slot.value.get().write(MaybeUninit::new(value));
            slot.is_filled.set(true);
        }
        self.0
    }
}

impl<R> ResultSlot<R> {
    #[inline]
    pub(super) fn new(arena: &mut Arena) -> (Self, Filler<R>) {
        let (slot, memory) = arena.allocate();
        let memory = ManuallyDrop::new(memory);
        // SAFETY: the arena has just allocated `slot` for a `Slot<R>`. Only one of the two copies
        // of `memory` is ever dropped.
        unsafe {
            slot.write(Slot {
                is_shared: AtomicBool::new(true),
                is_filled: Cell::new(false),
                value: UnsafeCell::new(MaybeUninit::uninit()),
            });
            let reader = Self { slot, memory };
            let filler = Filler((&raw const reader).read());
            (reader, filler)
        }
    }

    /// `None` unless the slot has been filled.
    #[inline]
    pub(crate) fn take(self) -> Option<R> {
        // SAFETY: `self` keeps the slot alive, and is its only owner once `is_shared` is false.
        unsafe {
            if self.slot.as_ref().is_shared.load(Acquire) {
                return None;
            }
            ManuallyDrop::new(self).free()
        }
    }

    /// Returns the value, if there is one and this is the last owner.
    ///
    /// # Safety
    /// `self` is not used or dropped afterwards.
    #[inline]
    unsafe fn let_go(&mut self) -> Option<R> {
        // SAFETY: the slot lives until the second swap, after which it is ours.
        unsafe {
            match (*self.slot.as_ptr()).is_shared.swap(false, AcqRel) {
                true => None,
                false => self.free(),
            }
        }
    }

    /// # Safety
    /// The other owner has let go, and `self` is not used or dropped afterwards.
    #[inline]
    unsafe fn free(&mut self) -> Option<R> {
        // SAFETY: nobody else refers to the slot, and it is read before its memory is given back.
        // The flag says whether it has a value.
        unsafe {
            let Slot {
                is_filled, value, ..
            } = self.slot.read();
            let value = is_filled.get().then(|| value.into_inner().assume_init());
            ManuallyDrop::drop(&mut self.memory);
            value
        }
    }
}

impl<R> Drop for ResultSlot<R> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the last use of `self`.
        drop(unsafe { self.let_go() });
    }
}
