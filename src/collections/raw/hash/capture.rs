//! A hash table's side of its snapshots.
//!
//! A capture knows a bucket by its segment and its index at the cut. So before a resize, each
//! capture saves all of the segment's buckets. A `clear` hands it the old buckets instead.
//!
//! A bucket notes in `saved_for` the newest capture that has saved it, and no rollback undoes that.
//! The note is in the bucket because a table in the capture would cost each writer a cache miss.

use std::hash::{BuildHasher, Hash};
use std::ops::Range;
use std::sync::Arc;

use super::bucket::Bucket;
use super::directory::Header;
use super::segment::{AlignedBucket, Segment};
use super::split_hash::Fraction;
use super::table::HashTable;
use crate::collections::raw::coarse_lock::{CoarseLock, Membership};
use crate::platform::prefetch_once;
use crate::{Tx, TxResult};

/// The calls that a hash table's writers make to a snapshot. No method unwinds.
pub(crate) trait HashCapture<K, V>: Send + Sync {
    /// The capture's number: above 0, and above that of each earlier capture of the table.
    fn number(&self) -> u64;

    /// Saves buckets that are about to change.
    fn save(&self, segment: usize, buckets: Buckets<'_, K, V>);

    /// Saves all of a segment's buckets, before a resize moves their entries.
    fn save_all(&self, segment: usize, buckets: Buckets<'_, K, V>);

    fn keep_cleared(&self, segment: usize, cleared: Cleared<K, V>);

    /// Called when a `clear` rolls back. The capture must drop its share of `cleared`, if any.
    fn give_back(&self, segment: usize, cleared: &Cleared<K, V>);

    /// Called after a `clear` has committed and released its locks.
    fn settle_cleared(&self, segment: usize);
}

/// Neighbouring buckets that nobody changes during `'a`.
pub(crate) struct Buckets<'a, K, V> {
    first: usize,
    buckets: &'a [AlignedBucket<K, V>],
}

impl<'a, K, V> Buckets<'a, K, V> {
    /// The segment's buckets at `indices`. Indices past the end are ignored.
    ///
    /// # Safety
    /// Nobody changes these buckets while the result is read.
    unsafe fn new(segment: &'a Segment<K, V>, indices: Range<usize>) -> Self {
        let end = indices.end.min(segment.buckets.len());
        let first = indices.start.min(end);
        Self {
            first,
            buckets: &segment.buckets[first..end],
        }
    }

    /// The indices of the buckets that have not been saved for the capture with this number.
    pub(crate) fn unsaved(&self, number: u64) -> impl Iterator<Item = usize> {
        // SAFETY: `new` requires that nobody changes these buckets while they are read.
        let saved_for = |bucket: &AlignedBucket<K, V>| unsafe { (*bucket.0.as_ptr()).saved_for };
        let buckets = (self.first..).zip(self.buckets);
        buckets.filter_map(move |(index, bucket)| (saved_for(bucket) < number).then_some(index))
    }

    pub(crate) fn entries(&self, index: usize) -> impl Iterator<Item = &'a (K, V)> + use<'a, K, V> {
        let bucket = self.buckets[index - self.first].0.as_ptr();
        // SAFETY: `new` requires that nobody changes these buckets while their entries are used.
        unsafe { Bucket::entries(bucket).map(|entry| &*entry) }
    }
}

/// A share of a segment that `clear` has taken out of its table.
pub(crate) struct Cleared<K, V>(Arc<Segment<K, V>>);

impl<K, V> Cleared<K, V> {
    pub(crate) fn buckets(&self, indices: Range<usize>) -> Buckets<'_, K, V> {
        // SAFETY: only a rollback changes a cleared segment, after all other shares are dropped.
        unsafe { Buckets::new(&self.0, indices) }
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<K, V> Header<K, V> {
    /// # Safety
    /// The caller holds the segment, and for writing the bucket at `within`, if there is one.
    #[cold]
    pub(super) unsafe fn save_bucket_within(&self, within: Fraction) {
        // SAFETY: the caller holds the segment, and the bucket that `within` leads to.
        unsafe { self.save_bucket(within.of((*self.state.as_ptr()).segment.buckets.len())) }
    }

    /// # Safety
    /// The caller holds the segment, and the bucket for writing if there is one at `index`.
    pub(super) unsafe fn save_bucket(&self, index: usize) {
        // SAFETY: the caller's locks keep the list of captures and the bucket from changing.
        unsafe {
            let segment = &(*self.state.as_ptr()).segment;
            let Some(AlignedBucket(bucket)) = segment.buckets.get(index) else {
                return;
            };
            let saved_for = &raw mut (*bucket.as_ptr()).saved_for;
            for capture in self.state.captures() {
                if *saved_for < capture.number() {
                    capture.save(self.index, Buckets::new(segment, index..index + 1));
                    *saved_for = capture.number();
                }
            }
        }
    }
}

impl<K, V, S> HashTable<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Takes every segment for writing, and returns how many buckets each has.
    pub(crate) fn lock_segments(&self, tx: &mut Tx<'_>) -> TxResult<Vec<usize>> {
        self.0.directory.make_full();
        let lock = |index: usize| {
            // SAFETY: a segment's lock protects the table.
            let state = unsafe {
                self.0
                    .directory
                    .row(index)
                    .header()
                    .state
                    .write(tx, self.0.label())
            }?;
            Ok(state.get().segment.buckets.len())
        };
        (0..self.0.directory.len()).map(lock).collect()
    }

    pub(crate) fn change_captures(
        &self,
        tx: &mut Tx<'_>,
        membership: Membership<dyn HashCapture<K, V>>,
    ) -> TxResult<()> {
        let directory = &self.0.directory;
        directory.make_full();
        let lock = |index: usize| &directory.row(index).header().state;
        let locks = Vec::from_iter((0..directory.len()).map(lock));
        // SAFETY: a full directory has every segment, and each one's lock protects the table.
        unsafe { CoarseLock::change_captures(tx, self.0.label(), &locks, membership) }
    }

    /// The segment for `key`, and its bucket given how many each segment has.
    pub(crate) fn place_of(&self, key: &(impl Hash + ?Sized), buckets: &[usize]) -> (usize, usize) {
        let hash = self.0.directory.split(self.hash(key));
        (hash.segment(), hash.within().of(buckets[hash.segment()]))
    }

    /// Read-locks the segment's buckets at `indices`, ignoring indices past the end. Panics unless
    /// the directory is full, as `lock_segments` leaves it.
    pub(crate) fn read_buckets<'a>(
        &'a self,
        tx: &'a mut Tx<'_>,
        segment: usize,
        indices: Range<usize>,
    ) -> TxResult<Buckets<'a, K, V>> {
        let state = &self.0.directory.row(segment).header().state;
        tx.read(&state.ownership, self.0.label())?;
        // SAFETY: we hold the segment and then each bucket, and `tx` can neither write nor end
        // during `'a`.
        let buckets = unsafe { Buckets::new(&(*state.as_ptr()).segment, indices) };
        let locks = || buckets.buckets.iter().map(|bucket| &bucket.0.ownership);
        locks().for_each(|lock| {
            [0, 64]
                .into_iter()
                .for_each(|at| prefetch_once(lock.address() + at))
        });
        locks().try_for_each(|lock| tx.read(lock, self.0.label()))?;
        Ok(buckets)
    }

    /// Moves a segment's entries to new buckets, sized for `room` entries.
    ///
    /// # Safety
    /// `tx` holds the segment for writing, and `room` is at least its number of entries.
    pub(super) unsafe fn resize_segment(
        &self,
        tx: &mut Tx<'_>,
        header: &Header<K, V>,
        room: usize,
    ) {
        let directory = &self.0.directory;
        // SAFETY: the caller's write lock covers the buckets and the captures, and keeps the
        // directory alive for the announcer. The caller's `room` fits all the entries.
        unsafe {
            let segment = &raw mut (*header.state.as_ptr()).segment;
            for capture in header.state.captures() {
                capture.save_all(header.index, Buckets::new(&*segment, 0..usize::MAX));
            }
            Segment::resize(segment, directory.announcer(header), tx, room, |key| {
                directory.split(self.hash(key))
            });
        }
    }

    /// Empties a segment, and returns how many entries it had.
    ///
    /// # Safety
    /// `tx` holds the segment for writing, which protects the table.
    pub(super) unsafe fn clear_segment(&self, tx: &mut Tx<'_>, header: &Header<K, V>) -> usize {
        let (lock, index) = (&raw const header.state, header.index);
        // SAFETY: `tx` holds the segment for writing, now and when the record runs. The record
        // finds the same captures, and they drop their shares before the segment is put back.
        unsafe {
            let segment = &raw mut (*header.state.as_ptr()).segment;
            let (count, announce) = ((*segment).len(), self.0.directory.announcer(header));
            if (*segment).buckets.is_empty() {
                return 0;
            }
            let old = Cleared(Arc::new(segment.replace(Segment::for_entries(0))));
            announce(&*segment);
            for capture in (*lock).captures() {
                capture.keep_cleared(index, Cleared(old.0.clone()));
                let capture = capture.clone();
                tx.on_commit(move || capture.settle_cleared(index));
            }
            tx.log(old, move |old, effects| {
                (*lock)
                    .captures()
                    .iter()
                    .for_each(|capture| capture.give_back(index, &old));
                let old = Arc::into_inner(old.0).unwrap_or_else(|| std::process::abort());
                effects.discard(segment.replace(old));
                announce(&*segment);
            });
            count
        }
    }
}
