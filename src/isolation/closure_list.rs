//! Closures of any type, stored by value in a `Vec`. The undo log and the effects are such lists.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;

use crate::error::without_unwinding;

/// Room for a 64-byte closure and a word beside it. A larger one is boxed.
pub(super) type Payload = MaybeUninit<[usize; 9]>;
pub(super) const ENTRIES_FIRST: usize = 16;
/// A list that grew past this for one large transaction gives the memory back.
pub(super) const ENTRIES_KEPT: usize = 4096;

/// A closure with its type erased. Dropping one without calling it leaks what it captured.
pub(super) struct Entry<Call> {
    /// The function that knows the payload's type.
    pub(super) call: Call,
    pub(super) payload: Payload,
}

/// Whether an `F` is stored without a box.
pub(super) const fn fits<F>() -> bool {
    size_of::<F>() <= size_of::<Payload>() && align_of::<F>() <= align_of::<Payload>()
}

/// Appends `closure` in place, so that only its own bytes are written.
///
/// # Safety
/// `entries` has spare capacity.
#[inline(always)]
pub(super) unsafe fn push<Call, F>(entries: &mut Vec<Entry<Call>>, call: Call, closure: F) {
    let length = entries.len();
    // SAFETY: both fields of the entry are valid once `call` is written. The payload is large and
    // aligned enough for what each branch puts there.
    unsafe {
        let entry = entries.as_mut_ptr().add(length);
        (&raw mut (*entry).call).write(call);
        let payload = &raw mut (*entry).payload;
        if fits::<F>() {
            payload.cast::<F>().write(closure);
        } else {
            payload.cast::<Box<F>>().write(Box::new(closure));
        }
        entries.set_len(length + 1);
    }
}

/// Leaves `entries` with spare capacity. It never unwinds, since a write may be half logged.
#[inline(always)]
pub(super) fn make_room<T>(entries: &mut Vec<T>) {
    #[cold]
    fn grow<T>(entries: &mut Vec<T>) {
        without_unwinding(|| entries.reserve(ENTRIES_FIRST));
    }
    if entries.len() == entries.capacity() {
        grow(entries);
    }
}

/// Moves the closure out of `payload`.
///
/// # Safety
/// `push` filled `payload` with an `F`, and it is taken only once.
pub(super) unsafe fn take<F>(payload: &Payload) -> F {
    // SAFETY: this reads what the same branch of `push` wrote.
    unsafe {
        if fits::<F>() {
            payload.as_ptr().cast::<F>().read()
        } else {
            *payload.as_ptr().cast::<Box<F>>().read()
        }
    }
}
