//! A region's name: the index of its descriptor, and an epoch.
//!
//! ```text
//!  63            19 18          3 2     0
//! |     epoch      | descriptor  | flags |
//! ```
//!
//! The flag bits are zero here. The words that store an id use them for their own ends.

const FLAG_BITS: u32 = 3;
pub(crate) const DESCRIPTORS_MAX: usize = 1 << 16;
const ONE_EPOCH: u64 = (DESCRIPTORS_MAX as u64) << FLAG_BITS;

/// The name of one region, unique in the life of the process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct RegionId(u64);

impl RegionId {
    /// Never live, because descriptor 0 is never used and shows epoch 0.
    pub(crate) const NOBODY: Self = Self(ONE_EPOCH);

    pub(super) fn first(index: usize) -> Self {
        Self(ONE_EPOCH | (index as u64) << FLAG_BITS)
    }

    /// The id in `word`, without the flags.
    #[inline]
    pub(crate) fn of(word: u64) -> Self {
        Self(word >> FLAG_BITS << FLAG_BITS)
    }

    #[inline]
    pub(crate) fn bits(self) -> u64 {
        self.0
    }

    /// The index of the region's descriptor.
    #[inline]
    pub(crate) fn index(self) -> usize {
        (self.0 >> FLAG_BITS) as usize % DESCRIPTORS_MAX
    }

    /// Whether `self` is an earlier region than `other`, of the same descriptor.
    #[inline]
    pub(super) fn is_before(self, other: Self) -> bool {
        self.0 < other.0 && (self.0 ^ other.0).is_multiple_of(ONE_EPOCH)
    }

    /// The same descriptor's next region. `None` after 2^45, since a repeated id would make the
    /// words that still hold it look locked.
    #[inline]
    pub(super) fn next(self) -> Option<Self> {
        self.0.checked_add(ONE_EPOCH).map(Self)
    }
}
