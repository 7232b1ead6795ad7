//! Users' code that waits for a region's release: callbacks, wakers and destructors.
//!
//! Such code may start transactions of its own, which would deadlock on the region's locks.
#![allow(unsafe_code)]

use std::any::TypeId;
use std::mem;
use std::sync::Arc;

use super::closure_list::{Callback, Consume, ENTRIES_KEPT, Entry, consume, make_room, push};
use crate::error::{Panic, contain};

/// Whether dropping a `T` may run a user's code. The usual text and byte strings do not, and
/// freeing them at once lets the allocator reuse their memory while it is in cache.
#[inline]
fn may_run_users_code<T: 'static>() -> bool {
    macro_rules! is_any_of {
        ($($kind:ty),+) => { false $(|| TypeId::of::<T>() == TypeId::of::<$kind>())+ };
    }
    mem::needs_drop::<T>() && !is_any_of!(String, Box<str>, Vec<u8>, Box<[u8]>, Arc<str>)
}

#[derive(Default)]
pub(crate) struct Effects(Vec<Entry<Consume>>);

impl Effects {
    /// # Safety
    /// `effect` may be sent to another thread, and what it borrows lives until it has run.
    #[inline]
    pub(crate) unsafe fn push_unchecked<F: FnOnce()>(&mut self, effect: F) {
        make_room(&mut self.0);
        // SAFETY: room has just been made.
        unsafe { push(&mut self.0, consume::<F>, effect) }
    }

    /// # Safety
    /// What `callback` borrows lives until it has run.
    pub(crate) unsafe fn push_callback(&mut self, callback: Callback<'_>) {
        make_room(&mut self.0);
        self.0.push(callback.into_entry());
    }

    pub(crate) fn push(&mut self, effect: impl FnOnce() + Send + 'static) {
        // SAFETY: `effect` is `Send`, and is `'static`, so nothing that it borrows can expire.
        unsafe { self.push_unchecked(effect) }
    }

    /// Like `push`, for an effect that the others may be waiting for.
    pub(crate) fn push_first(&mut self, effect: impl FnOnce() + Send + 'static) {
        self.push(effect);
        self.0.rotate_right(1);
    }

    /// Drops `value` after the release, if its destructor may be the user's code.
    #[inline]
    pub(crate) fn discard<T: Send + 'static>(&mut self, value: T) {
        if may_run_users_code::<T>() {
            self.push(move || drop(value));
        }
    }

    pub(crate) fn append(&mut self, later: &mut Self) {
        self.0.append(&mut later.0);
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Runs the effects in order. One that panics does not stop the rest.
    pub(crate) fn run(&mut self, mut on_panic: impl FnMut(Panic)) {
        for entry in self.0.drain(..) {
            // SAFETY: the entry has left the list, so this is its only call.
            if let Err(panic) = contain(|| unsafe { (entry.call)(&entry.payload, true) }) {
                on_panic(panic);
            }
        }
        self.0.shrink_to(ENTRIES_KEPT);
    }
}
