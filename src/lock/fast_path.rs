//! The inlined cases of locking: an object that the region holds already, which costs one
//! comparison, and a free one, which costs one compare-and-swap. `acquire` has all the others.

use super::acquire::join_readers;
use super::region::descriptor::EpochCache;
use super::region::id::RegionId;
use super::region::marks::Marks;
use super::word::{Ownership, SHARED, WATCHED, WRITE};

/// What one runner compares words with.
#[derive(Default)]
pub(crate) struct FastPath {
    /// The word of an object that this region alone reads, and of one that it writes.
    reading: u64,
    writing: u64,
    /// Bits of a word that force the slow path.
    slow_bits: u64,
    /// The addresses of the last two locks over whole collections that this region has read, or 0.
    /// Soundness rests on `reset` or `advance` being called whenever its marks are cleared.
    entered: [usize; 2],
    /// The parent's region, if this helper is its whole reader. No word holds the default id.
    wholly_read: RegionId,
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
        self.wholly_read = RegionId::default();
        self.entered = [0; _];
    }

    /// Like `reset`, for the next region of the same runner, if the observers have not changed.
    #[inline]
    pub(crate) fn advance(&mut self, region: RegionId) {
        if self.reading != 0 {
            (self.reading, self.writing) = (region.bits(), region.bits() | WRITE);
        }
        self.entered = [0; _];
    }

    #[inline]
    pub(crate) fn holds_for_writing(&self, object: &Ownership) -> bool {
        object.load() == self.writing
    }

    /// Ignores the flags: any word keeps other writers out while the region that it names lives.
    #[inline]
    fn is_readable(&self, word: u64) -> bool {
        let holder = RegionId::of(word);
        holder.bits() == self.reading || holder == self.wholly_read
    }

    /// Takes an object whose `word` has no slow bits, if its holder has ended.
    #[inline]
    fn read_if_free(&mut self, object: &Ownership, word: u64) -> bool {
        self.epochs.has_ended(RegionId::of(word)) && object.replace(word, self.reading)
    }

    #[inline]
    pub(crate) fn try_read(&mut self, object: &Ownership, marks: &mut Marks) -> bool {
        let word = object.load();
        if self.is_readable(word) {
            true
        } else if word & self.slow_bits == 0 {
            self.read_if_free(object, word)
        } else {
            word & (SHARED | WRITE) == SHARED
                && self.reading != 0
                && (marks.has_read(object.address()) || join_readers(marks, object, word))
        }
    }

    /// Like `try_read` for a hash segment's lock, in the cases that call no function: the lock is
    /// free, or it is shared and is the first that this region marks.
    #[inline]
    pub(crate) fn try_read_segment(&mut self, coarse: &Ownership, marks: &mut Marks) -> bool {
        let word = coarse.load();
        if word & self.slow_bits == 0 {
            word == self.reading || self.read_if_free(coarse, word)
        } else if word & (SHARED | WRITE) != SHARED || self.reading == 0 {
            false
        } else if marks.has_first() {
            marks.has_read(coarse.address())
        } else {
            marks.add_first(coarse.address());
            coarse.is_still(word)
        }
    }

    #[inline]
    pub(crate) fn try_write(&mut self, object: &Ownership) -> bool {
        let word = object.load();
        word == self.writing
            || word & self.slow_bits == 0
                && (word == self.reading || self.epochs.has_ended(RegionId::of(word)))
                && object.replace(word, self.writing)
    }

    /// Lets a whole reader read every object whose word names `parent`. `advance` need not undo
    /// this, since a helper has only one region.
    pub(crate) fn read_all_of(&mut self, parent: RegionId) {
        self.wholly_read = parent;
    }

    /// Whether `coarse` is one of the last two locks noted. The region may have read others too.
    #[inline]
    pub(crate) fn has_entered(&self, coarse: &Ownership) -> bool {
        self.entered[0] == coarse.address() || self.entered[1] == coarse.address()
    }

    /// The read lock on `coarse` keeps its collection alive, so its address is not reused.
    pub(crate) fn note_entered(&mut self, coarse: &Ownership) {
        self.entered = [coarse.address(), self.entered[0]];
    }
}
