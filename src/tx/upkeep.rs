//! Work that changes no value, such as a table's growth, and so should not be rolled back.
//!
//! A collection asks for it during an attempt. It is done once the transaction has committed,
//! when the undo log is empty and so points at nothing that may move. The region has not been
//! released by then. Upkeep never waits for a lock: if it cannot have one, it is left undone,
//! and a later transaction asks again.
#![allow(unsafe_code)]

use super::undo_log::AttemptEnd;
use super::{Tx, retry};
use crate::error::contain;
use crate::lock::word::{Ownership, WATCHED};

/// Gets the `Tx`, and how many writes its transaction made. One that is dropped was not done.
pub(super) type Upkeep = Box<dyn FnOnce(&mut Tx<'_>, usize) + Send>;

impl Tx<'_> {
    pub(crate) fn request_upkeep(
        &mut self,
        upkeep: impl FnOnce(&mut Tx<'_>, usize) + Send + 'static,
    ) {
        self.attempt.add_upkeep(Box::new(upkeep));
    }

    /// Does the upkeep after a transaction of this many `writes`. The undo log is empty.
    #[cold]
    pub(super) fn do_upkeep(&mut self, writes: usize) {
        for upkeep in self.attempt.take_upkeep() {
            // A panic is from a user's `Hash`. It leaves the collection as it was, and the outcome
            // of the transaction stands.
            let _ = contain(|| upkeep(self, writes));
            self.attempt.commit(&mut self.locker.assembly);
        }
    }

    /// Lets the transactions that are parked on the coarse lock `from` follow objects that have
    /// moved below it, or below its successor `to`. The attempt holds both locks for writing.
    pub(crate) fn move_watchers(&mut self, [from, to]: [&Ownership; 2], objects: retry::Cover<'_>) {
        if from.load() & WATCHED == 0 {
            return;
        }
        let address = from.address();
        if self.may_have_unenrolled_waiters() {
            // SAFETY: the record owns only a number.
            unsafe {
                self.attempt.log_both_ways(move |end, effects| {
                    if end == AttemptEnd::Committed {
                        effects.push(move || retry::wake(address));
                    }
                });
            }
        } else {
            retry::follow(address, to, objects);
            self.unwatch_if_deserted(from);
        }
    }

    /// A worker enrols what it has parked only at the end of its run, and a helper does not know
    /// what its root's worker has parked.
    fn may_have_unenrolled_waiters(&self) -> bool {
        self.parked_in == self.epoch() || !self.locker.ancestors().is_empty()
    }

    /// Clears WATCHED if nobody waits on `object` any more, since the bit keeps a coarse lock from
    /// being taken whole. The attempt holds the object for writing.
    pub(super) fn unwatch_if_deserted(&self, object: &Ownership) {
        let is_known = !(self.is_watching() || self.may_have_unenrolled_waiters());
        if object.load() & WATCHED != 0 && is_known && !retry::has_waiters(object.address()) {
            object.set_watched(false);
        }
    }
}
