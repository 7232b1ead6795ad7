//! Finds the segment for a hash.
//!
//! A table starts with four segments, so that distant keys run in parallel even while it is empty.
//! Their headers are part of the directory. A segment that outgrows a few buckets, or that workers
//! contend for, *splits* into four. Splitting stops when there are enough segments for each worker
//! to have many of its own, since more would only cost more locking.
//!
//! # Protocol
//!
//! Headers never move, and live as long as the table. A header is *live* from the split that makes
//! its segment until that segment splits, and a rollback reverses both. Only the holder of its write
//! lock changes that. The live headers' spans cover every hash once.
//!
//! From the first split on there is a table of *rows*, which lead to the live headers. A transaction
//! follows a row with no lock, locks the header, and starts again if that is not live. A splitter
//! holds the old header and the new ones while it changes their rows, so the second look finds the
//! change. A header that is not live has no buckets, so the fast path needs no test for this.
//!
//! The Release stores of `table` and of a row's header pair with their Acquire loads.
//!
//! A row also says where its segment's buckets are, so that a key can name its bucket without a
//! lock. That may be stale or torn, and is used only to fetch ahead. So its accesses are `Relaxed`.

use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicBool;

use super::history::HashHistory;
use super::segment::{AlignedBucket, Segment};
use super::span::{Slice, Span, WAYS};
use crate::collections::raw::coarse_lock::{CoarseLock, Guarded};
use crate::lock::{Extent, Ownership};
use crate::platform::{cores, peek, peek_pointer};
use crate::sync::{Acquire, AtomicPtr, AtomicUsize, OnceLock, Relaxed, Release, unless_modelled};
use crate::tx::Object;
use crate::{Tx, TxResult};

/// A worker has eight lanes. With two segments for each, most lie within one lane, so that its
/// worker can lock them whole.
const SEGMENTS_PER_CORE: usize = 16;
const SEGMENTS_MIN: usize = unless_modelled(64, 4);
const SEGMENTS_MAX: usize = unless_modelled(1024, 4);

/// A segment's lock and state. All that an access needs is in its first cache line.
#[repr(C, align(64))]
pub(super) struct Header<K, V> {
    pub(super) state: CoarseLock<Object<SegmentState<K, V>>, dyn HashHistory<K, V>>,
    /// What it has split into, or was about to.
    parts: OnceLock<Box<[Self; WAYS]>>,
    pub(super) span: Span,
    /// Relaxed: the lock guards it. It is not in the state, so that a header fits in two lines.
    is_live: AtomicBool,
    pub(super) hints: Hints,
}

/// What decides when upkeep is asked for. Relaxed: a wrong value only delays or repeats it.
#[derive(Default)]
pub(super) struct Hints {
    pub(super) has_asked: AtomicBool,
    pub(super) is_contended: AtomicBool,
}

#[repr(C)]
pub(super) struct SegmentState<K, V> {
    /// The net number of entries added while the segment was locked whole. The table's striped
    /// length leaves these out. The count wraps.
    pub(super) length_delta: usize,
    pub(super) segment: Segment<K, V>,
}

impl<K, V> Guarded for Object<SegmentState<K, V>> {
    const EXTENT: Extent = Extent::Segment;

    fn ownership(&self) -> &Ownership {
        &self.ownership
    }
}

impl<K, V> Header<K, V> {
    fn parts_of(whole: Span, is_live: bool) -> [Self; WAYS] {
        std::array::from_fn(|index| Self {
            state: CoarseLock::new(Object::new(SegmentState {
                length_delta: 0,
                segment: Segment::empty(whole.part(index), 0),
            })),
            span: whole.part(index),
            parts: OnceLock::new(),
            is_live: is_live.into(),
            hints: Hints::default(),
        })
    }

    pub(super) fn is_live(&self) -> bool {
        self.is_live.load(Relaxed)
    }

    pub(super) fn set_live(&self, is_live: bool) {
        self.is_live.store(is_live, Relaxed);
    }

    pub(super) fn parts(&self) -> &[Self; WAYS] {
        (self.parts).get_or_init(|| Box::new(Self::parts_of(self.span, false)))
    }

    #[inline]
    pub(super) fn lock(&self) -> &Ownership {
        &self.state.ownership
    }

    /// The segment, which is valid for whoever holds the lock.
    #[inline]
    pub(super) fn segment(&self) -> *mut Segment<K, V> {
        // SAFETY: the state is valid as long as the header, and this makes no reference to it.
        unsafe { &raw mut (*self.state.as_ptr()).segment }
    }

    fn with_descendants<'a>(&'a self, all: &mut Vec<&'a Self>) {
        all.push(self);
        let parts = self.parts.get().into_iter().flat_map(|parts| &**parts);
        parts.for_each(|part| part.with_descendants(all));
    }
}

#[repr(C, align(32))]
pub(super) struct Row<K, V> {
    /// Where bucket 0 of the whole line would be, at the segment's scale.
    origin: AtomicPtr<AlignedBucket<K, V>>,
    scale: AtomicUsize,
    header: AtomicPtr<Header<K, V>>,
}

impl<K, V> Row<K, V> {
    /// The bucket's likely address, for a prefetch. The compiler may omit unused loads.
    #[inline]
    pub(super) fn address_of(&self, hash: u64) -> usize {
        let index = Slice::of(hash, peek(&self.scale) as u64).index;
        peek_pointer(&self.origin)
            .wrapping_add(index as usize)
            .addr()
    }
}

/// It moves only to be taken apart, and no row is followed after that.
#[repr(C)]
pub(super) struct Directory<K, V> {
    /// The first of `rows`, or null.
    table: AtomicPtr<Row<K, V>>,
    /// The bits of a hash that do not choose its row.
    shift: u32,
    rows: OnceLock<Box<[Row<K, V>]>>,
    roots: [Header<K, V>; WAYS],
}

impl<K, V> Directory<K, V> {
    pub(super) fn new() -> Self {
        let wanted = (SEGMENTS_PER_CORE * cores()).clamp(SEGMENTS_MIN, SEGMENTS_MAX);
        let depth = (wanted.next_power_of_two().ilog2()).next_multiple_of(WAYS.ilog2());
        Self {
            table: AtomicPtr::new(ptr::null_mut()),
            shift: u64::BITS - depth,
            rows: OnceLock::new(),
            roots: Header::parts_of(Span::ALL, true),
        }
    }

    pub(super) fn roots(&self) -> &[Header<K, V>; WAYS] {
        &self.roots
    }

    pub(super) fn can_split(&self, header: &Header<K, V>) -> bool {
        header.span.depth() + self.shift < u64::BITS
    }

    /// # Safety
    /// `table` was loaded from `self.table`.
    #[inline]
    unsafe fn look_up(&self, table: *mut Row<K, V>, hash: u64) -> Option<&Row<K, V>> {
        // SAFETY: a table has a row for every value of the bits that the shift leaves.
        NonNull::new(table)
            .map(|table| unsafe { table.add((hash >> self.shift) as usize).as_ref() })
    }

    /// The row for `hash`, if there are rows. The compiler may leave this out if it is unused.
    #[inline]
    pub(super) fn peek(&self, hash: u64) -> Option<&Row<K, V>> {
        // SAFETY: the pointer is loaded from `self.table`.
        unsafe { self.look_up(peek_pointer(&self.table), hash) }
    }

    /// The header that was live for `hash` a moment ago.
    #[inline]
    pub(super) fn header_for(&self, hash: u64) -> &Header<K, V> {
        // SAFETY: the pointer is loaded from `self.table`. A row points to one of our headers.
        unsafe {
            match self.look_up(self.table.load(Acquire), hash) {
                Some(row) => &*row.header.load(Acquire),
                None => {
                    std::hint::cold_path();
                    &self.roots[Span::ALL.part_for(hash)]
                }
            }
        }
    }

    /// The live header for `hash`, which `lock` takes.
    #[inline]
    pub(super) fn live_header<'scope>(
        &self,
        tx: &mut Tx<'scope>,
        hash: u64,
        mut lock: impl FnMut(&mut Tx<'scope>, &Header<K, V>) -> TxResult<()>,
    ) -> TxResult<&Header<K, V>> {
        loop {
            let header = self.header_for(hash);
            lock(tx, header)?;
            if header.is_live() {
                return Ok(header);
            }
        }
    }

    /// Makes the rows, before a split.
    pub(super) fn make_rows(&self) {
        let row = |index: u64| Row {
            origin: AtomicPtr::new(ptr::null_mut()),
            scale: AtomicUsize::new(0),
            header: AtomicPtr::new(
                ptr::from_ref(&self.roots[Span::ALL.part_for(index << self.shift)]).cast_mut(),
            ),
        };
        let rows = (self.rows).get_or_init(|| (0..=u64::MAX >> self.shift).map(row).collect());
        self.table.store(rows.as_ptr().cast_mut(), Release);
    }

    /// Leads the rows of a live header's span to it, and to its present buckets.
    ///
    /// # Safety
    /// The caller holds the header for writing, and it is one of this directory's.
    pub(super) unsafe fn announce(&self, header: &Header<K, V>) {
        let Some(rows) = self.rows.get() else {
            return;
        };
        // SAFETY: the caller holds the header.
        let buckets = unsafe { &(*header.segment()).buckets };
        let first = (header.span.start() >> self.shift) as usize;
        for row in &rows[first..][..rows.len() >> header.span.depth()] {
            let origin = buckets.as_ptr().wrapping_sub(buckets.first.index as usize);
            row.origin.store(origin, Relaxed);
            row.scale.store(buckets.first.scale as usize, Relaxed);
            row.header.store(ptr::from_ref(header).cast_mut(), Release);
        }
    }

    /// Every header, live or not.
    pub(super) fn headers(&self) -> Vec<&Header<K, V>> {
        let mut all = Vec::new();
        (self.roots.iter()).for_each(|root| root.with_descendants(&mut all));
        all
    }
}
