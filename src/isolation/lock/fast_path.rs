//! The inlined cases of locking: an object that the region holds already, which costs one
//! comparison, and a free one, which costs one compare-and-swap. `acquire` has all the others.

use super::acquire::join_readers;
use super::word::{Ownership, SHARED, WATCHED, WRITE};
use crate::isolation::region::descriptor::EpochCache;
use crate::isolation::region::id::RegionId;
use crate::isolation::region::marks::Marks;

/// What one runner compares words with.
#[derive(Default)]
pub(crate) struct FastPath {
    /// The word of an object that this region alone reads, and of one that it writes.
    reading: u64,
    writing: u64,
    /// Bits of a word that force the slow path.
    slow_bits: u64,
    /// The first collections that this region has hazard pointers to, or 0. Soundness rests on
    /// `reset` being called whenever the region's marks have been cleared.
    protected: [usize; 3],
    epochs: EpochCache,
}

impl FastPath {
    /// Starts afresh for `region`. With `None` no word matches, so that every access takes the
    /// slow path and can be observed.
    #[inline]
    pub(crate) fn reset(&mut self, region: Option<RegionId>) {
        (self.reading, self.writing, self.slow_bits) = match region {
            Some(region) => (region.bits(), region.bits() | WRITE, SHARED | WATCHED),
            None => (0, 0, u64::MAX),
        };
        self.protected = [0; _];
    }

    #[inline(always)]
    pub(crate) fn holds_for_writing(&self, object: &Ownership) -> bool {
        object.load() == self.writing
    }

    #[inline(always)]
    pub(crate) fn try_read(&mut self, object: &Ownership, marks: &mut Marks) -> bool {
        let word = object.load();
        if word | WRITE == self.writing {
            true
        } else if word & self.slow_bits == 0 {
            self.epochs.has_ended(RegionId::of(word)) && object.replace(word, self.reading)
        } else {
            word & (SHARED | WRITE) == SHARED
                && self.reading != 0
                && (marks.has_read(object.address()) || join_readers(marks, object, word))
        }
    }

    #[inline(always)]
    pub(crate) fn try_write(&mut self, object: &Ownership) -> bool {
        let word = object.load();
        word == self.writing
            || word & self.slow_bits == 0
                && (word == self.reading || self.epochs.has_ended(RegionId::of(word)))
                && object.replace(word, self.writing)
    }

    /// It may say no although the collection is protected.
    #[inline(always)]
    pub(crate) fn is_protected(&self, address: usize) -> bool {
        let protected = &self.protected;
        protected[0] == address || protected[1] == address || protected[2] == address
    }

    pub(crate) fn note_protected(&mut self, address: usize) {
        if let Some(free) = self.protected.iter_mut().find(|other| **other == 0) {
            *free = address;
        }
    }
}
