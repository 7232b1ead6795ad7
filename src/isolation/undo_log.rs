//! Lists of closures stored by value: the undo log, and the effects that follow a release.
#![allow(unsafe_code)]

use std::mem::{self, MaybeUninit};

use crate::error::{Panic, contain, without_unwinding};

/// Room for a 64-byte closure and a word beside it. A larger one is boxed.
type Payload = MaybeUninit<[usize; 9]>;
const ENTRIES_FIRST: usize = 16;
/// A list that grew past this for one large transaction gives the memory back.
const ENTRIES_KEPT: usize = 4096;

/// A closure with its type erased. Dropping one without calling it leaks what it captured.
struct Entry<Call> {
    call: Call,
    payload: Payload,
}

const fn fits<F>() -> bool {
    size_of::<F>() <= size_of::<Payload>() && align_of::<F>() <= align_of::<Payload>()
}

/// Appends `closure` in place, so that only its own bytes are written.
///
/// # Safety
/// There is room for one more entry.
#[inline(always)]
unsafe fn push<Call, F>(entries: &mut Vec<Entry<Call>>, call: Call, closure: F) {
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

#[inline(always)]
fn make_room<T>(entries: &mut Vec<T>) {
    #[cold]
    fn grow<T>(entries: &mut Vec<T>) {
        without_unwinding(|| entries.reserve(ENTRIES_FIRST));
    }
    if entries.len() == entries.capacity() {
        grow(entries);
    }
}

/// # Safety
/// `push` filled `payload` with an `F`, and it is taken only once.
unsafe fn take<F>(payload: &Payload) -> F {
    // SAFETY: this reads what the same branch of `push` wrote.
    unsafe {
        if fits::<F>() {
            payload.as_ptr().cast::<F>().read()
        } else {
            *payload.as_ptr().cast::<Box<F>>().read()
        }
    }
}

/// Users' code that waits for a region's end: callbacks, wakers and destructors.
#[derive(Default)]
pub(crate) struct Effects(Vec<Entry<unsafe fn(&Payload)>>);

impl Effects {
    /// # Safety
    /// `effect` may be sent to another thread, and what it borrows lives until it has run.
    #[inline]
    pub(crate) unsafe fn push_unchecked<F: FnOnce()>(&mut self, effect: F) {
        unsafe fn call<F: FnOnce()>(payload: &Payload) {
            // SAFETY: `run` calls each entry once, with its own payload.
            unsafe { take::<F>(payload)() }
        }
        make_room(&mut self.0);
        // SAFETY: room has just been made.
        unsafe { push(&mut self.0, call::<F>, effect) }
    }

    pub(crate) fn push(&mut self, effect: impl FnOnce() + Send + 'static) {
        // SAFETY: by the bounds.
        unsafe { self.push_unchecked(effect) }
    }

    /// Drops `value` after the release, since its destructor is the user's code.
    #[inline(always)]
    pub(crate) fn discard<T: Send + 'static>(&mut self, value: T) {
        if mem::needs_drop::<T>() {
            self.push(move || drop(value));
        }
    }

    pub(super) fn append(&mut self, later: &mut Self) {
        self.0.append(&mut later.0);
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Runs the effects in order. One that panics does not stop the rest.
    pub(super) fn run(&mut self, mut on_panic: impl FnMut(Panic)) {
        for entry in self.0.drain(..) {
            // SAFETY: the entry has left the list, so this is its only call.
            if let Err(panic) = contain(|| unsafe { (entry.call)(&entry.payload) }) {
                on_panic(panic);
            }
        }
        self.0.shrink_to(ENTRIES_KEPT);
    }
}

/// What became of the attempt that wrote a record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AttemptEnd {
    Committed,
    RolledBack,
}

/// How to take back each write of the running attempt. Records run no user's code: they move
/// values, and leave what must be dropped in the effects.
///
/// It always has room for one more. Growing first would put a call between computing a record
/// and storing it, and so spill every value in it to the stack.
pub(super) struct UndoLog(Vec<Entry<Settle>>);

impl Default for UndoLog {
    fn default() -> Self {
        Self(Vec::with_capacity(ENTRIES_FIRST))
    }
}

type Settle = unsafe fn(&Payload, AttemptEnd, &mut Effects);

impl UndoLog {
    /// # Safety
    /// `record` may be sent to another thread, and is sound to call at any time until the
    /// transaction ends, once all later records have been.
    #[inline(always)]
    pub(super) unsafe fn push<F: FnOnce(AttemptEnd, &mut Effects)>(&mut self, record: F) {
        unsafe fn call<F: FnOnce(AttemptEnd, &mut Effects)>(
            payload: &Payload,
            end: AttemptEnd,
            effects: &mut Effects,
        ) {
            // SAFETY: `settle` calls each entry once, with its own payload.
            unsafe { take::<F>(payload)(end, effects) }
        }
        // SAFETY: the log always has room.
        unsafe { push(&mut self.0, call::<F>, record) };
        make_room(&mut self.0);
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn append(&mut self, later: &mut Self) {
        self.0.append(&mut later.0);
        make_room(&mut self.0);
    }

    /// Commits records that own nothing and do nothing on commit.
    #[inline(always)]
    pub(super) fn forget(&mut self) {
        self.0.clear();
    }

    /// Calls the records after the first `kept`, newest first.
    pub(super) fn settle(&mut self, kept: usize, end: AttemptEnd, effects: &mut Effects) {
        for entry in self.0.drain(kept..).rev() {
            // SAFETY: the entry has left the list, and all later ones have been called.
            unsafe { (entry.call)(&entry.payload, end, effects) }
        }
    }

    #[inline]
    pub(super) fn trim(&mut self) {
        if self.0.capacity() > ENTRIES_KEPT && self.0.is_empty() {
            self.0.shrink_to(ENTRIES_KEPT);
        }
    }
}

/// Whether a record that captures `F` must be called on commit, to free what it owns.
pub(super) const fn owns_something<F>() -> bool {
    mem::needs_drop::<F>() || !fits::<F>()
}
