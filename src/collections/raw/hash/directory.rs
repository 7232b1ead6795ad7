//! Finds a hash table's segments, and makes each one's header when it is first needed.
//!
//! The first few headers go in a short list, and the directory is *sparse*. When more are needed it
//! becomes *full*, with a table of them all. Headers never move, and a segment that has none is
//! empty and unlocked. So transactions cannot see a header being made, and no rollback removes one.
//!
//! A scan of a sparse directory must not miss an entry that is added to a new segment. So the scan
//! takes the `gate` for writing, and a writer reads the gate before it gives a segment buckets. If
//! the gate is not free, the scan makes the directory full instead of waiting.
//!
//! The table also has a copy of where each segment's buckets are, so that a key can name its bucket
//! without a lock. The copy may be stale or torn, and is used only to fetch ahead. So its accesses
//! are `Relaxed`.
//!
//! The Release store of `table` pairs with its Acquire loads.

use std::ops::RangeInclusive;
use std::ptr::{self, NonNull};

use super::capture::HashCapture;
use super::segment::{AlignedBucket, Segment};
use super::split_hash::{Fraction, SegmentCount, SplitHash};
use crate::collections::raw::coarse_lock::{CoarseLock, Guarded};
use crate::lock::{Extent, Ownership};
use crate::platform::{cores, peek, peek_pointer, prefetch};
use crate::sync::{Acquire, AtomicPtr, AtomicUsize, OnceLock, Relaxed, Release, unless_modelled};
use crate::tx::{Label, Object};
use crate::{Tx, TxResult};

pub(super) const SPARSE_MAX: usize = unless_modelled(8, 1);
/// A worker has eight lanes. With two segments for each, most lie within one lane, so that its
/// worker can lock them whole.
const SEGMENTS_PER_CORE: usize = 16;
const SEGMENTS: RangeInclusive<usize> = unless_modelled(64, 2)..=unless_modelled(2048, 2);

pub(super) fn segment_count() -> SegmentCount {
    SegmentCount::at_least((SEGMENTS_PER_CORE * cores()).clamp(*SEGMENTS.start(), *SEGMENTS.end()))
}

/// A segment's lock and state. It has its own cache line, since each insert or removal writes it.
#[repr(C, align(64))]
pub(super) struct Header<K, V> {
    pub(super) state: CoarseLock<Object<SegmentState<K, V>>, dyn HashCapture<K, V>>,
    pub(super) index: usize,
}

/// What a full directory knows of one segment.
#[repr(C, align(32))]
pub(super) struct Row<K, V> {
    first_bucket: AtomicPtr<AlignedBucket<K, V>>,
    buckets: AtomicUsize,
    header: NonNull<Header<K, V>>,
}

impl<K, V> Row<K, V> {
    #[inline]
    pub(super) fn header(&self) -> &Header<K, V> {
        // SAFETY: the directory owns the header, as it does the row.
        unsafe { self.header.as_ref() }
    }

    /// The bucket's likely address, for a prefetch. The compiler may omit unused loads.
    #[inline]
    pub(super) fn address_of(&self, within: Fraction) -> usize {
        let first = peek_pointer(&self.first_bucket);
        first.wrapping_add(within.of(peek(&self.buckets))).addr()
    }
}

pub(super) struct SegmentState<K, V> {
    pub(super) segment: Segment<K, V>,
    /// The net number of entries added while the segment was locked whole. The table's striped
    /// length leaves these out. The count wraps.
    pub(super) length_delta: usize,
}

impl<K, V> Guarded for Object<SegmentState<K, V>> {
    const EXTENT: Extent = Extent::Segment;

    fn ownership(&self) -> &Ownership {
        &self.ownership
    }
}

impl<K, V> Header<K, V> {
    fn new(index: usize) -> Self {
        let state = SegmentState {
            segment: Segment::for_entries(0),
            length_delta: 0,
        };
        let state = CoarseLock::new(Object::new(state));
        Self { state, index }
    }

    /// Enters the segment, and locks the bucket unless `tx` then holds the whole segment. Returns
    /// whether `tx` holds the whole segment, or `None` if the attempt must roll back.
    ///
    /// Out of line, so that the code for a segment that is held already stays small.
    #[inline(never)]
    pub(super) fn lock<const WRITES: bool>(
        &self,
        tx: &mut Tx<'_>,
        label: &Label,
        within: Fraction,
    ) -> Option<bool> {
        let is_held = self.state.enter(tx, label).ok()?;
        // SAFETY: we have entered the segment, so nobody replaces its buckets.
        if !is_held && let Some(bucket) = unsafe { &(*self.state.as_ptr()).segment }.bucket(within)
        {
            // Fetch the bucket's second line now, or the compare-and-swap delays that load. Small
            // entries are mostly in the first line, so they skip the fetch.
            if size_of::<(K, V)>() > 16 {
                prefetch(bucket.ownership.address() + align_of::<AlignedBucket<K, V>>());
            }
            match WRITES {
                // SAFETY: the segment's lock protects the table. The log keeps replaced buckets.
                true => unsafe { tx.write(&bucket.ownership, label) }.ok()?,
                false => tx.read(&bucket.ownership, label).ok()?,
            }
        }
        Some(is_held)
    }
}

struct Full<K, V> {
    table: Vec<Row<K, V>>,
    /// The headers that are not in the short list.
    rest: Vec<Header<K, V>>,
}

// SAFETY: the rows point only to headers that the directory owns, and that are sent with it.
unsafe impl<K, V> Send for Full<K, V> where Header<K, V>: Send {}
// SAFETY: a shared `Full` gives only atomics and shared references to headers.
unsafe impl<K, V> Sync for Full<K, V> where Header<K, V>: Sync {}

/// Finds the segments' headers. It moves only to be taken apart, and no row is followed after that.
#[repr(C)]
pub(super) struct Directory<K, V> {
    /// The start of the full table, or null.
    table: AtomicPtr<Row<K, V>>,
    count: SegmentCount,
    gate: Ownership,
    full: OnceLock<Box<Full<K, V>>>,
    sparse: [OnceLock<Box<Header<K, V>>>; SPARSE_MAX],
}

impl<K, V> Directory<K, V> {
    pub(super) fn new() -> Self {
        Self {
            table: AtomicPtr::new(ptr::null_mut()),
            count: segment_count(),
            gate: Ownership::new(),
            full: OnceLock::new(),
            sparse: std::array::from_fn(|_| OnceLock::new()),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.count.get()
    }

    pub(super) fn is_full(&self) -> bool {
        self.full.get().is_some()
    }

    #[inline]
    pub(super) fn split(&self, hash: u64) -> SplitHash {
        SplitHash::new(hash, self.count)
    }

    /// # Safety
    /// `table` was loaded from `self.table`.
    #[inline]
    unsafe fn look_up(&self, table: *mut Row<K, V>, hash: u64) -> Option<&Row<K, V>> {
        // SAFETY: a table has `count` rows, and the hash is split for that many.
        NonNull::new(table).map(|table| unsafe { table.add(self.split(hash).segment()).as_ref() })
    }

    /// The row for `hash`, if the directory is full. The compiler may leave this out if the result
    /// is unused.
    #[inline]
    pub(super) fn peek(&self, hash: u64) -> Option<&Row<K, V>> {
        // SAFETY: the pointer is loaded from `self.table`.
        unsafe { self.look_up(peek_pointer(&self.table), hash) }
    }

    /// The row for `hash`, if the directory is full.
    #[inline]
    pub(super) fn find(&self, hash: u64) -> Option<&Row<K, V>> {
        // SAFETY: the pointer is loaded from `self.table`.
        unsafe { self.look_up(self.table.load(Acquire), hash) }
    }

    #[inline]
    pub(super) fn header_for(&self, hash: u64) -> &Header<K, V> {
        let row = self.find(hash);
        row.map_or_else(|| self.header(self.split(hash).segment()), Row::header)
    }

    #[cold]
    pub(super) fn header(&self, index: usize) -> &Header<K, V> {
        self.in_short_list(index)
            .unwrap_or_else(|| self.fill().table[index].header())
    }

    /// Panics unless the directory is full.
    pub(super) fn row(&self, index: usize) -> &Row<K, V> {
        &self.full.get().expect("it has been made full").table[index]
    }

    /// Returns a function that records a segment's new buckets in the row for `header`.
    ///
    /// # Safety
    /// The result is called only while the directory lives, and the segment is held for writing.
    pub(super) unsafe fn announcer(
        &self,
        header: &Header<K, V>,
    ) -> impl Fn(&Segment<K, V>) + Copy + use<K, V> {
        let (directory, index) = (ptr::from_ref(self), header.index);
        move |segment| {
            // SAFETY: `announcer`'s caller calls this closure only while the directory lives.
            let directory = unsafe { &*directory };
            if let Some(full) = directory.full.get() {
                let (row, buckets) = (&full.table[index], &segment.buckets);
                row.first_bucket.store(buckets.as_ptr().cast_mut(), Relaxed);
                row.buckets.store(buckets.len(), Relaxed);
            }
        }
    }

    /// Finds or adds the header in the short list. `None` if the list is full, which is permanent.
    fn in_short_list(&self, index: usize) -> Option<&Header<K, V>> {
        let new = || Box::new(Header::new(index));
        let mut headers = self.sparse.iter().map(|place| &**place.get_or_init(new));
        headers.find(|header| header.index == index)
    }

    pub(super) fn make_full(&self) {
        self.fill();
    }

    fn fill(&self) -> &Full<K, V> {
        let full = self.full.get_or_init(|| {
            let unlisted = (0..self.len()).filter(|&index| self.in_short_list(index).is_none());
            let rest = Vec::from_iter(unlisted.map(Header::new));
            let mut unlisted = rest.iter();
            let header = |index: usize| self.in_short_list(index).or_else(|| unlisted.next());
            let row = |header: &Header<K, V>| Row {
                header: header.into(),
                first_bucket: AtomicPtr::new(ptr::null_mut()),
                buckets: AtomicUsize::new(0),
            };
            let table = (0..self.len()).filter_map(header).map(row).collect();
            Box::new(Full { table, rest })
        });
        self.table.store(full.table.as_ptr().cast_mut(), Release);
        full
    }

    fn listed(&self) -> impl Iterator<Item = &Header<K, V>> {
        self.sparse
            .iter()
            .map_while(|place| place.get().map(|header| &**header))
    }

    fn present(&self) -> impl Iterator<Item = &Header<K, V>> {
        let rest = self.full.get().into_iter().flat_map(|full| &full.rest);
        self.listed().chain(rest)
    }

    /// Every segment that has buckets, or can get them before `tx` ends.
    pub(super) fn headers(
        &self,
        tx: &mut Tx<'_>,
        label: &Label,
    ) -> impl Iterator<Item = &Header<K, V>> + use<'_, K, V> {
        // SAFETY: the gate is one of the locks that protect the table.
        let takes_gate = |tx: &mut Tx<'_>| unsafe { tx.write_if_free(&self.gate, label) };
        // An observer would record the gate as a write, although the attempt may only be reading.
        if !self.is_full() && (tx.locker.is_observed() || !takes_gate(tx)) {
            self.make_full();
        }
        self.present()
    }

    /// Takes a segment for writing, so that the caller may read or replace its buckets without
    /// their own locks. The segment's lock protects the table.
    pub(super) fn write(
        &self,
        tx: &mut Tx<'_>,
        label: &Label,
        header: &Header<K, V>,
    ) -> TxResult<*mut SegmentState<K, V>> {
        debug_assert!(ptr::eq(header, self.header(header.index)));
        tx.read(&self.gate, label)?;
        // SAFETY: the header is in this directory, so its lock protects the table. We take that
        // lock before we look at the buckets.
        unsafe {
            tx.write(&header.state.ownership, label)?;
            if tx.is_watching() {
                // A retry restores these buckets, so the write that it waits for goes to them.
                for AlignedBucket(bucket) in &*(*header.state.as_ptr()).segment.buckets {
                    tx.read(&bucket.ownership, label)?;
                }
            }
        }
        Ok(header.state.as_ptr())
    }

    pub(super) fn locks(&self) -> impl Iterator<Item = &Ownership> {
        self.present()
            .map(|header| &header.state.ownership)
            .chain([&self.gate])
    }

    pub(super) fn into_segments(self) -> impl Iterator<Item = Segment<K, V>> {
        let listed = self.sparse.into_iter().filter_map(OnceLock::into_inner);
        let rest = self
            .full
            .into_inner()
            .into_iter()
            .flat_map(|full| full.rest);
        let headers = listed.map(|header| *header).chain(rest);
        headers.map(|header| header.state.guarded.into_inner().segment)
    }
}
