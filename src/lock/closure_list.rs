//! Closures of any type, stored by value in a `Vec`. The undo log and the effects are such lists.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};

use crate::error::without_unwinding;

/// Room for a 64-byte closure and a word beside it. A larger one is boxed.
pub(crate) type Payload = MaybeUninit<[u64; 9]>;
pub(crate) const ENTRIES_FIRST: usize = 16;
/// A list that grew past this for one large transaction gives the memory back.
pub(crate) const ENTRIES_KEPT: usize = 4096;

/// A closure with its type erased. Dropping one without calling it leaks what it captured.
pub(crate) struct Entry<Call> {
    /// The function that knows the payload's type.
    pub(crate) call: Call,
    pub(crate) payload: Payload,
}

/// Whether an `F` is stored without a box.
pub(crate) const fn fits<F>() -> bool {
    size_of::<F>() <= size_of::<Payload>() && align_of::<F>() <= align_of::<Payload>()
}

/// Appends `closure` in place, so that only its own bytes are written.
///
/// # Safety
/// `entries` has spare capacity.
#[inline]
pub(crate) unsafe fn push<Call, F>(entries: &mut Vec<Entry<Call>>, call: Call, closure: F) {
    let length = entries.len();
    // SAFETY: `entries` has spare capacity, and the entry is written before the length grows.
    unsafe {
        let entry = entries.as_mut_ptr().add(length);
        (&raw mut (*entry).call).write(call);
        store(&raw mut (*entry).payload, closure);
        entries.set_len(length + 1);
    }
}

/// # Safety
/// `payload` is aligned and valid for writes.
#[inline]
unsafe fn store<F>(payload: *mut Payload, closure: F) {
    // SAFETY: the payload is large and aligned enough for what each branch puts there.
    unsafe {
        if const { fits::<F>() } {
            payload.cast::<F>().write(closure);
        } else {
            payload.cast::<Box<F>>().write(Box::new(closure));
        }
    }
}

/// Leaves `entries` with spare capacity. It never unwinds, since a write may be half logged.
#[inline]
pub(crate) fn make_room<T>(entries: &mut Vec<T>) {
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
/// `store` filled `payload` with an `F`, and it is taken only once.
pub(crate) unsafe fn take<F>(payload: &Payload) -> F {
    // SAFETY: this reads what the same branch of `store` wrote.
    unsafe {
        if const { fits::<F>() } {
            payload.as_ptr().cast::<F>().read()
        } else {
            *payload.as_ptr().cast::<Box<F>>().read()
        }
    }
}

/// Calls the closure in a payload if the flag is set, and otherwise drops it.
pub(crate) type Consume = unsafe fn(&Payload, bool);

/// # Safety
/// `store` filled `payload` with an `F`, which has not been taken and is not used again.
pub(crate) unsafe fn consume<F: FnOnce()>(payload: &Payload, calls: bool) {
    // SAFETY: the caller passes a payload that holds an `F`, and never uses it again.
    let closure = unsafe { take::<F>(payload) };
    if calls {
        closure();
    }
}

/// A `Box<dyn FnOnce() + Send + 'a>` that needs no allocation if it is small.
pub(crate) struct Callback<'a>(Entry<Consume>, PhantomData<Box<dyn FnOnce() + Send + 'a>>);

impl<'a> Callback<'a> {
    #[inline]
    pub(crate) fn new<F: FnOnce() + Send + 'a>(closure: F) -> Self {
        let (call, mut payload): (Consume, _) = (consume::<F>, Payload::uninit());
        // SAFETY: `payload` is a local variable, so it is aligned and valid for writes.
        unsafe { store(&raw mut payload, closure) };
        Self(Entry { call, payload }, PhantomData)
    }

    #[inline]
    pub(crate) fn into_entry(self) -> Entry<Consume> {
        let this = ManuallyDrop::new(self);
        Entry { ..this.0 }
    }
}

impl Drop for Callback<'_> {
    fn drop(&mut self) {
        // SAFETY: `new` stored the closure, and nothing has taken it.
        unsafe { (self.0.call)(&self.0.payload, false) }
    }
}
