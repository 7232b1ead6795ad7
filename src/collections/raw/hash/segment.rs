//! The buckets of one span of hashes, and how they double a few at a time.
//!
//! While a segment doubles it has two arrays. Buckets move from the top down, bucket `i` becoming
//! `2i` and `2i + 1`. So the old array is in use below `unmoved`, and the new one from twice that.
//! One comparison with `unmoved` is then the bounds check too, and lookups pay nothing for this.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::bucket::{Bucket, Tag};
use super::span::{Slice, Span};
use crate::error::contain;
use crate::platform::{RawSlice, prefetch};
use crate::tx::Object;

/// Entries for every ten buckets in a table that is made for a known number. A 16-byte entry then
/// takes 58 bytes.
pub(super) const PLANNED_LOAD: usize = 22;
/// A segment grows only if it has more entries than this for each bucket.
pub(super) const CROWDED_LOAD: usize = 3;
/// Growth is considered at a number of spilled entries for each bucket, which is in this range. That
/// is a load of 3.2 to 4.3. Segments differ, so that they do not all double at the same time.
const SPILLS_PER_BUCKET: Range<f64> = 0.07..0.25;
/// The load of a large segment is estimated from this many buckets.
const SAMPLED_BUCKETS: usize = 256;
/// Doubling fetches the old buckets this many ahead.
const FETCH_AHEAD: usize = 16;

#[repr(C, align(64))]
pub(super) struct AlignedBucket<K, V>(pub(super) Object<Bucket<K, V>>);

pub(super) fn buckets_for(entries: usize, load: usize) -> usize {
    entries.saturating_mul(10).div_ceil(load)
}

/// Room for buckets. Its segment knows which of them are in use.
#[repr(C)]
pub(super) struct BucketArray<K, V> {
    /// Not a `Box`, since undo records point into the buckets while the segment is moved.
    room: RawSlice<AlignedBucket<K, V>>,
    /// The first bucket's hashes.
    pub(super) first: Slice,
}

impl<K, V> BucketArray<K, V> {
    fn new(span: Span, count: usize) -> Self {
        let room = RawSlice::uninitialized(count);
        let first = Slice::of(span.start(), (count as u64) << span.depth());
        Self { room, first }
    }

    pub(super) fn len(&self) -> usize {
        self.room.len()
    }

    pub(super) fn as_ptr(&self) -> *mut AlignedBucket<K, V> {
        self.room.as_ptr()
    }

    /// The index for `hash`. It is out of range if the hash is another segment's.
    #[inline]
    fn index_of(&self, hash: u64) -> u64 {
        (Slice::of(hash, self.first.scale).index).wrapping_sub(self.first.index)
    }

    /// # Safety
    /// The bucket at `index` has been initialized.
    #[inline]
    unsafe fn at(&self, index: usize) -> &Object<Bucket<K, V>> {
        // SAFETY: an initialized bucket lies within the room.
        unsafe { &(*self.as_ptr().add(index)).0 }
    }

    /// # Safety
    /// `index` is in range, and nobody uses that bucket.
    #[inline]
    unsafe fn init(&self, index: usize, saved_for: u64) {
        // SAFETY: an `AlignedBucket` starts with its object, which this initializes in full.
        unsafe { Bucket::<K, V>::init(Object::init(self.as_ptr().add(index).cast()), saved_for) }
    }
}

/// A bucket that is in use, and its hashes.
pub(super) type Placed<'a, K, V> = (Slice, &'a Object<Bucket<K, V>>);

#[repr(C)]
pub(super) struct Segment<K, V> {
    unmoved: usize,
    pub(super) buckets: BucketArray<K, V>,
    doubled: Option<Box<BucketArray<K, V>>>,
    /// How many entries are in lists. Relaxed: it only decides when to grow.
    pub(super) spills: AtomicUsize,
    /// At this many, growth is considered.
    pub(super) spills_max: usize,
    /// While there are no buckets, the note that they would have. See `history`.
    pub(super) saved_for: u64,
    /// Whether its entries have been moved to another segment.
    pub(super) moved_out: bool,
}

impl<K, V> Segment<K, V> {
    /// A segment with no entries. `saved_for` gives each bucket's note.
    pub(super) fn new(span: Span, count: usize, saved_for: impl Fn(Slice) -> u64) -> Self {
        let buckets = BucketArray::new(span, count);
        // An array that fills by doubling does without, since one huge page's fault can take
        // milliseconds on a virtual machine.
        buckets.room.advise_huge_pages();
        for offset in 0..count {
            let index = buckets.first.index + offset as u64;
            // SAFETY: the index is in range, and the array is new.
            unsafe {
                buckets.init(
                    offset,
                    saved_for(Slice {
                        index,
                        ..buckets.first
                    }),
                )
            };
        }
        let mut segment = Self {
            unmoved: count,
            buckets,
            doubled: None,
            spills: AtomicUsize::new(0),
            spills_max: 0,
            saved_for: 0,
            moved_out: false,
        };
        segment.set_spills_max(span);
        segment
    }

    pub(super) fn empty(span: Span, saved_for: u64) -> Self {
        let mut segment = Self::new(span, 0, |_| 0);
        segment.saved_for = saved_for;
        segment
    }

    /// Sets the next time to consider growing. It is past the spills that there are, which more
    /// buckets do not cure if the hash is poor.
    pub(super) fn set_spills_max(&mut self, span: Span) {
        let Range { start, end } = SPILLS_PER_BUCKET;
        let usual = self.buckets.len() as f64 * (start + (end - start) * span.phase());
        let spills = *self.spills.get_mut();
        self.spills_max = (usual as usize).max(spills + spills / 4) + 1;
    }

    pub(super) fn is_doubling(&self) -> bool {
        self.doubled.is_some()
    }

    /// The finest scale that any of its buckets has, or 0 if it has none.
    pub(super) fn scale(&self) -> u64 {
        self.doubled.as_deref().unwrap_or(&self.buckets).first.scale
    }

    /// The bucket for `hash`, unless it has moved, there is none, or the hash is another segment's.
    #[inline]
    pub(super) fn unmoved_bucket(&self, hash: u64) -> Option<&Object<Bucket<K, V>>> {
        let index = self.buckets.index_of(hash);
        // SAFETY: the buckets below `unmoved` are in use.
        (index < self.unmoved as u64).then(|| unsafe { self.buckets.at(index as usize) })
    }

    /// `None` if there are no buckets, or the hash is another segment's.
    pub(super) fn bucket(&self, hash: u64) -> Option<Placed<'_, K, V>> {
        if let Some(bucket) = self.unmoved_bucket(hash) {
            return Some((Slice::of(hash, self.buckets.first.scale), bucket));
        }
        let doubled = self.doubled.as_deref()?;
        let index = doubled.index_of(hash);
        let is_in_use = (2 * self.unmoved as u64..doubled.len() as u64).contains(&index);
        // SAFETY: the index is that of a bucket in use.
        let bucket = is_in_use.then(|| unsafe { doubled.at(index as usize) })?;
        Some((Slice::of(hash, doubled.first.scale), bucket))
    }

    /// The buckets in use, in order, from that of `hash` on. `hash` is in the segment's span.
    pub(super) fn buckets_from(&self, hash: u64) -> Buckets<'_, K, V> {
        let old = self.buckets.index_of(hash) as usize..self.unmoved;
        let new = self.doubled.as_deref().map_or(0..0, |doubled| {
            (doubled.index_of(hash) as usize).max(2 * self.unmoved)..doubled.len()
        });
        Buckets {
            segment: self,
            old,
            new,
        }
    }

    pub(super) fn buckets(&self) -> Buckets<'_, K, V> {
        let end = self.doubled.as_deref().map_or(0, BucketArray::len);
        Buckets {
            segment: self,
            old: 0..self.unmoved,
            new: 2 * self.unmoved..end,
        }
    }

    /// # Safety
    /// The caller holds the segment for writing, or owns it.
    pub(super) unsafe fn entries(&self) -> impl Iterator<Item = *mut (K, V)> {
        // SAFETY: the caller holds the segment for writing or owns it, which covers every bucket.
        (self.buckets()).flat_map(|(_, bucket)| unsafe { Bucket::entries(bucket.as_ptr()) })
    }

    /// # Safety
    /// The caller holds the segment for writing, or owns it.
    pub(super) unsafe fn len(&self) -> usize {
        // SAFETY: the caller holds the segment for writing or owns it, which covers every bucket.
        (self
            .buckets()
            .map(|(_, bucket)| unsafe { Bucket::len(bucket.as_ptr()) }))
        .sum()
    }

    /// Whether more buckets would help. If not, the spills come from bad luck or a poor hash.
    ///
    /// # Safety
    /// The caller holds the segment for writing, or owns it.
    pub(super) unsafe fn is_crowded(&self) -> bool {
        let (mut buckets, mut entries) = (0, 0);
        for (_, bucket) in self.buckets().take(SAMPLED_BUCKETS) {
            // SAFETY: the caller holds the segment for writing or owns it, which covers the bucket.
            (buckets, entries) = (
                buckets + 1,
                entries + unsafe { Bucket::len(bucket.as_ptr()) },
            );
        }
        entries > CROWDED_LOAD * buckets || self.spills.load(Relaxed) > self.buckets.len() + 4
    }

    /// Adds an entry without logging it. The segment has buckets, and `hash` is in its span.
    pub(super) fn add(&mut self, hash: u64, entry: (K, V)) -> *mut (K, V) {
        let bucket = self.unmoved_bucket(hash).expect("it has a bucket").as_ptr();
        // SAFETY: `&mut self` gives exclusive access to every bucket.
        unsafe {
            *self.spills.get_mut() += usize::from(Bucket::is_full(bucket));
            Bucket::add(bucket, Tag::of(hash), entry)
        }
    }

    /// Starts or goes on doubling, by up to `count` old buckets. If `hash_of` panics, the buckets
    /// that have moved by then stay moved.
    ///
    /// # Safety
    /// No undo record or reference points into the buckets, and there are some.
    pub(super) unsafe fn double(&mut self, span: Span, count: usize, hash_of: impl Fn(&K) -> u64) {
        let new = || Box::new(BucketArray::new(span, 2 * self.buckets.len()));
        let doubled = self.doubled.get_or_insert_with(new);
        let moving = self.unmoved.saturating_sub(count)..self.unmoved;
        for index in moving.clone().rev() {
            // SAFETY: `&mut self` gives exclusive access to every bucket. The halves are not in use
            // until `unmoved` falls, and then the old bucket no longer is.
            unsafe {
                if let Some(ahead) = index.checked_sub(FETCH_AHEAD) {
                    let lines = [0, 64].map(|at| self.buckets.as_ptr().add(ahead).addr() + at);
                    lines.into_iter().for_each(prefetch);
                    Bucket::prefetch_list(self.buckets.at(ahead + FETCH_AHEAD / 2).as_ptr());
                }
                let old = self.buckets.at(index).as_ptr();
                let halves = [2 * index, 2 * index + 1].map(|half| {
                    doubled.init(half, (*old).saved_for);
                    doubled.at(half).as_ptr()
                });
                let place = |key: &K| {
                    let hash = hash_of(key);
                    (doubled.index_of(hash) % 2 == 1, Tag::of(hash))
                };
                *self.spills.get_mut() -= Bucket::divide(old, halves, place);
            }
            self.unmoved = index;
        }
        // SAFETY: the old buckets from `unmoved` on are not in use, and never will be.
        unsafe { self.buckets.room.give_back(moving) };
        // glibc merges all the small blocks that have been freed at its next large request. Make
        // one now, or the lists of a whole segment would be merged in one pause.
        drop(std::hint::black_box(Vec::<u8>::with_capacity(2 << 10)));
        if let Some(doubled) = self.doubled.take_if(|_| self.unmoved == 0) {
            (self.unmoved, self.buckets) = (doubled.len(), *doubled);
            self.set_spills_max(span);
        }
    }

    pub(super) fn move_entries_to(&mut self, entries: &mut Vec<(K, V)>) {
        if !std::mem::replace(&mut self.moved_out, true) {
            // SAFETY: we have the segment to ourselves, and it will not drop its entries now.
            unsafe { entries.extend(self.entries().map(|entry| entry.read())) }
        }
    }
}

/// Some of a segment's buckets that are in use.
pub(super) struct Buckets<'a, K, V> {
    segment: &'a Segment<K, V>,
    old: Range<usize>,
    new: Range<usize>,
}

impl<'a, K, V> Iterator for Buckets<'a, K, V> {
    type Item = Placed<'a, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (array, offset) = match self.old.next() {
            Some(offset) => (&self.segment.buckets, offset),
            None => (self.segment.doubled.as_deref()?, self.new.next()?),
        };
        let index = array.first.index + offset as u64;
        // SAFETY: both ranges are of buckets in use.
        Some((
            Slice {
                index,
                ..array.first
            },
            unsafe { array.at(offset) },
        ))
    }
}

impl<K, V> Drop for Segment<K, V> {
    fn drop(&mut self) {
        let mut panic = None;
        // SAFETY: we own the buckets, and their entries unless those have been moved out.
        unsafe {
            if !self.moved_out && std::mem::needs_drop::<(K, V)>() {
                for entry in self.entries() {
                    panic = panic.or(contain(|| entry.drop_in_place()).err());
                }
            }
            for (_, bucket) in self.buckets() {
                Bucket::free_list(bucket.as_ptr());
            }
        }
        if let Some(panic) = panic {
            std::panic::resume_unwind(Box::new(panic.to_string()));
        }
    }
}
