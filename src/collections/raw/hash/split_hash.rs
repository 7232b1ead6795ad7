//! How a hash chooses a segment, a bucket and a tag.

use super::bucket::Tag;

/// A power of two.
#[derive(Clone, Copy)]
pub(crate) struct SegmentCount {
    bits: u32,
    last: usize,
}

impl SegmentCount {
    pub(crate) fn at_least(count: usize) -> Self {
        let count = count.next_power_of_two();
        Self {
            bits: count.ilog2(),
            last: count - 1,
        }
    }

    pub(crate) fn get(self) -> usize {
        self.last + 1
    }
}

/// A hash, read as a fraction of the table. Segments and buckets are in the order of their hashes,
/// so a range of keys is a range of memory.
#[derive(Clone, Copy)]
pub(crate) struct SplitHash {
    hash: u64,
    /// The hash with the segment's number rotated to the bottom, which leaves the fraction of that
    /// segment at the top.
    rotated: u64,
    last_segment: usize,
}

impl SplitHash {
    #[inline]
    pub(crate) fn new(hash: u64, segments: SegmentCount) -> Self {
        Self {
            hash,
            rotated: hash.rotate_left(segments.bits),
            last_segment: segments.last,
        }
    }

    /// The segment's index, which is below the count that the hash was split for.
    #[inline]
    pub(crate) fn segment(self) -> usize {
        self.rotated as usize & self.last_segment
    }

    #[inline]
    pub(crate) fn tag(self) -> Tag {
        Tag::of(self.hash)
    }

    #[inline]
    pub(crate) fn within(self) -> Fraction {
        Fraction(self.rotated)
    }
}

/// Where in its segment a hash falls.
#[derive(Clone, Copy)]
pub(crate) struct Fraction(u64);

impl Fraction {
    /// The bucket's index, which is below `buckets` unless `buckets` is 0.
    #[inline]
    pub(crate) fn of(self, buckets: usize) -> usize {
        ((u128::from(self.0) * buckets as u128) >> 64) as usize
    }
}
