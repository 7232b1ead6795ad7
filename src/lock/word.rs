//! The ownership word in front of every transactional object: a reader-writer lock that names its
//! holder.
//!
//! ```text
//!  63                   3     2         1        0
//! |      region id       | WATCHED | SHARED | WRITE |
//! ```
//!
//! Nobody unlocks a word. A region releases all its locks at once by ending, which makes its id
//! dead.
//!
//! | WRITE | SHARED | While the region is live                    | Once it is dead      |
//! |-------|--------|---------------------------------------------|----------------------|
//! | 0     | 0      | It is the only reader                       | Free                 |
//! | 0     | 1      | It reads, and so may any who have a mark    | Marked readers only  |
//! | 1     | 0      | It may write                                | Free                 |
//! | 1     | 1      | It has a *claim*: no new reader may come in | Marked readers only  |
//!
//! WATCHED says that a parked transaction has read the object. Every change of owner keeps it.

use super::region::id::RegionId;
use crate::sync::{AcqRel, Acquire, AtomicU64, Relaxed, SeqCst};

pub(crate) const WRITE: u64 = 1;
pub(crate) const SHARED: u64 = 1 << 1;
pub(crate) const WATCHED: u64 = 1 << 2;

/// Says who may access the object that it is part of.
#[derive(Debug)]
pub(crate) struct Ownership(AtomicU64);

impl Ownership {
    #[inline]
    pub(crate) fn new() -> Self {
        Self(AtomicU64::new(RegionId::NOBODY.bits()))
    }

    #[inline]
    pub(crate) fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// Acquire: pairs with `replace`, so the descriptor is seen at the word's epoch or a later one.
    #[inline]
    pub(crate) fn load(&self) -> u64 {
        self.0.load(Acquire)
    }

    /// SeqCst: orders this load after the load of the summary in `Marks::publish`.
    #[inline]
    pub(super) fn is_still(&self, word: u64) -> bool {
        self.0.load(SeqCst) == word
    }

    /// AcqRel: pairs with `load` and with itself, and so passes on what earlier owners wrote.
    #[inline]
    pub(crate) fn replace(&self, old: u64, new: u64) -> bool {
        self.0.compare_exchange(old, new, AcqRel, Relaxed).is_ok()
    }

    /// Relaxed: the caller holds the object, so its release publishes the bit to the next writer.
    pub(crate) fn set_watched(&self, watched: bool) {
        if watched {
            self.0.fetch_or(WATCHED, Relaxed);
        } else {
            self.0.fetch_and(!WATCHED, Relaxed);
        }
    }
}
