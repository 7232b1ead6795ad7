//! The ownership word in front of every transactional object.
//!
//! ```text
//!  63            19 18        3     2         1        0
//! |     epoch      |   descriptor    | WATCHED | SHARED | WRITE |
//! ```
//!
//! Descriptor and epoch together are an *id*, which names one region. It is live while its descriptor
//! still shows that epoch, so a region frees all that it holds by moving to the next.
//!
//! | WRITE | SHARED | While the id is live                  | Once it is dead      |
//! |-------|--------|---------------------------------------------|----------------------|
//! | 0     | 0      | It is the only reader                       | Free                 |
//! | 0     | 1      | It reads, and so may any who have a mark    | Marked readers only  |
//! | 1     | 0      | It may write                                | Free                 |
//! | 1     | 1      | It has a *claim*: no new reader may come in | Marked readers only  |
//!
//! WATCHED says that a parked transaction has read the object. Every change of owner hazards it.

use crate::sync::{AcqRel, Acquire, AtomicU64, Relaxed};

pub(crate) const WRITE: u64 = 1;
pub(crate) const SHARED: u64 = 1 << 1;
pub(crate) const WATCHED: u64 = 1 << 2;
pub(crate) const FLAGS: u64 = WRITE | SHARED | WATCHED;

const INDEX_SHIFT: u32 = 3;
pub(crate) const DESCRIPTORS_MAX: usize = 1 << 16;
const EPOCH: u64 = (DESCRIPTORS_MAX as u64) << INDEX_SHIFT;

/// The name of one region, unique in the life of the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RegionId(u64);

impl RegionId {
    /// Never live, because descriptor 0 is never used and shows epoch 0.
    pub(crate) const NOBODY: Self = Self(EPOCH);

    pub(crate) fn first(descriptor: usize) -> Self {
        Self(EPOCH | (descriptor as u64) << INDEX_SHIFT)
    }

    #[inline(always)]
    pub(crate) fn of(word: u64) -> Self {
        Self(word & !FLAGS)
    }

    #[inline(always)]
    pub(crate) fn bits(self) -> u64 {
        self.0
    }

    #[inline(always)]
    pub(crate) fn index(self) -> usize {
        (self.0 >> INDEX_SHIFT) as usize % DESCRIPTORS_MAX
    }

    /// Whether it is an earlier region of the same descriptor.
    #[inline(always)]
    pub(crate) fn is_before(self, other: Self) -> bool {
        self.0 < other.0 && self.index() == other.index()
    }

    /// The same descriptor's next region. `None` after 2^45, since a repeat would revive stale words.
    #[inline]
    pub(crate) fn next(self) -> Option<Self> {
        self.0.checked_add(EPOCH).map(Self)
    }
}

/// Says who may access the object that it is part of.
#[derive(Debug)]
pub(crate) struct Ownership(AtomicU64);

impl Ownership {
    #[inline]
    pub(crate) fn new() -> Self {
        Self(AtomicU64::new(RegionId::NOBODY.0))
    }

    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// Acquire: pairs with `replace`, so the descriptor is seen at the word's epoch or a later one.
    #[inline(always)]
    pub(crate) fn load(&self) -> u64 {
        self.0.load(Acquire)
    }

    /// AcqRel: pairs with `load` and with itself, and so passes on what earlier owners wrote.
    #[inline(always)]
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
