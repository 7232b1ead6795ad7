//! The parts of the line of hashes. Segments and buckets are in the order of their hashes, so a
//! range of keys is a range of memory.

use crate::sync::unless_modelled;

/// A table starts with this many segments, and a segment splits into as many.
pub(super) const WAYS: usize = unless_modelled(4, 2);
const WAY_BITS: u32 = WAYS.ilog2();

/// A segment's hashes: those that agree in their top `depth` bits.
#[derive(Clone, Copy)]
pub(super) struct Span {
    /// The top bits of its first hash. No span is so narrow as to need more.
    top: u16,
    depth: u8,
}

impl Span {
    pub(super) const ALL: Self = Self { top: 0, depth: 0 };

    #[inline]
    pub(super) fn depth(self) -> u32 {
        self.depth.into()
    }

    pub(super) fn start(self) -> u64 {
        u64::from(self.top) << (u64::BITS - u16::BITS)
    }

    pub(super) fn part(self, index: usize) -> Self {
        let depth = self.depth + WAY_BITS as u8;
        let top = self.top | (index as u16) << (u16::BITS - u32::from(depth));
        Self { top, depth }
    }

    /// Which `part` has `hash`.
    #[inline]
    pub(super) fn part_for(self, hash: u64) -> usize {
        (hash << self.depth >> (u64::BITS - WAY_BITS)) as usize
    }

    /// Where the next span starts, if there is one.
    pub(super) fn end(self) -> Option<u64> {
        (self.start() | u64::MAX >> self.depth).checked_add(1)
    }

    /// Gives `hash` this span's top bits. It has them already, unless the user's `Hash` is erratic.
    pub(super) fn confine(self, hash: u64) -> u64 {
        self.start() | hash & u64::MAX >> self.depth
    }

    /// A number from 0 to 1 that differs between spans, and is evenly spread among any few of them.
    pub(super) fn phase(self) -> f64 {
        let golden =
            (self.start().rotate_left(self.depth()) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        golden as f64 / u64::MAX as f64
    }
}

/// A bucket's hashes: part `index` of the whole line, cut into `scale` equal parts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Slice {
    pub(crate) scale: u64,
    pub(crate) index: u64,
}

impl Slice {
    #[inline]
    pub(crate) fn of(hash: u64, scale: u64) -> Self {
        let index = ((u128::from(hash) * u128::from(scale)) >> 64) as u64;
        Self { scale, index }
    }

    pub(crate) fn start(self) -> u64 {
        (u128::from(self.index) << 64).div_ceil(self.scale.into()) as u64
    }

    /// The slice after this one, if there is any.
    pub(crate) fn next(self) -> Option<Self> {
        let index = self.index + 1;
        (index < self.scale).then_some(Self { index, ..self })
    }
}
