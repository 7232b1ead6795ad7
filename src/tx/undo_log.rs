//! The undo log: one record for each write of the running attempt.
#![allow(unsafe_code)]

use std::mem;

use crate::lock::closure_list::{
    ENTRIES_FIRST, ENTRIES_KEPT, Entry, Payload, fits, make_room, push, take,
};
use crate::lock::effects::Effects;

/// What became of the attempt that wrote a record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AttemptEnd {
    Committed,
    RolledBack,
}

/// How to take back each write of the running attempt. Records move values, and leave what must be
/// dropped in the effects. The only user's code that they run is `Edit::field`'s selector.
///
/// The log always has room for one more record. Growing first would put a call between computing a
/// record and storing it, and so spill every value in it to the stack.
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
    /// transaction ends, once all later records have been called.
    #[inline]
    pub(super) unsafe fn push<F: FnOnce(AttemptEnd, &mut Effects)>(&mut self, record: F) {
        /// # Safety
        /// `payload` holds an `F`, which has not been taken and is not used again.
        unsafe fn call<F: FnOnce(AttemptEnd, &mut Effects)>(
            payload: &Payload,
            end: AttemptEnd,
            effects: &mut Effects,
        ) {
            // SAFETY: the caller passes a payload that holds an `F`, and never uses it again.
            unsafe { take::<F>(payload)(end, effects) }
        }
        // SAFETY: the log starts with spare capacity, and every method leaves it with some.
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
    #[inline]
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
    pub(super) fn capacity(&self) -> usize {
        self.0.capacity()
    }

    pub(super) fn shrink(&mut self) {
        self.0.shrink_to(ENTRIES_KEPT.max(self.0.len() + 1));
    }
}

/// Whether a record that captures `F` must be called on commit, to free what it owns.
pub(super) const fn owns_something<F>() -> bool {
    mem::needs_drop::<F>() || !fits::<F>()
}
