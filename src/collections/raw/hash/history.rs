//! A hash table's side of its snapshots.
//!
//! Before a bucket changes, its entries go to its segment's history, under its slice of the hashes.
//! The bucket then notes the newest view's number in `saved_for`, so that later writes skip the
//! save. No rollback undoes that. The note is in the bucket because a table in the history would
//! cost each writer a cache miss.
//!
//! Growth saves nothing. While there is a history, each new bucket lies within one old bucket and
//! has its note, and the parts of a split share their parent's history.
//!
//! So for each view, a hash is either in a bucket whose note is below the view's number, and which
//! is as it was at the cut, or in a saved slice.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use super::bucket::Bucket;
use super::directory::Header;
use super::rebuild::Notes;
use super::segment::{Placed, Segment};
use super::span::Slice;
use super::table::HashTable;
use crate::collections::raw::coarse_lock::Recorder;
use crate::platform::prefetch_once;
use crate::tx::AttemptEnd;
use crate::{Tx, TxResult};

/// Where a segment's writers save old buckets for its views. No method unwinds.
pub(crate) trait HashHistory<K, V>: Recorder {
    /// Saves a copy of `bucket`, for the views after its note and up to `newest`.
    fn save(&self, bucket: &LiveBucket<'_, K, V>, newest: u64);

    /// Like `save`, for a bucket that has left the table, and whose `entries` need no copying.
    fn keep(&self, bucket: &LiveBucket<'_, K, V>, newest: u64, entries: Box<[(K, V)]>);

    /// Frees what has been saved twice. It is called with no lock held.
    fn drop_repeats(&self);
}

/// Histories in order, each with the first hash that it covers.
pub(crate) type ByFirstHash<H> = Vec<(u64, Arc<H>)>;

/// A bucket that nobody changes during `'a`. A segment with no buckets counts as one empty bucket.
pub(crate) struct LiveBucket<'a, K, V> {
    pub(crate) slice: Slice,
    pub(crate) saved_for: u64,
    bucket: Option<&'a crate::tx::Object<Bucket<K, V>>>,
}

impl<'a, K, V> LiveBucket<'a, K, V> {
    /// # Safety
    /// Nobody changes the bucket while the result is used.
    unsafe fn new((slice, bucket): Placed<'a, K, V>) -> Self {
        Self {
            slice,
            // SAFETY: nobody changes the bucket.
            saved_for: unsafe { (*bucket.as_ptr()).saved_for },
            bucket: Some(bucket),
        }
    }

    pub(crate) fn len(&self) -> usize {
        // SAFETY: `new` requires that nobody changes the bucket.
        (self.bucket).map_or(0, |bucket| unsafe { Bucket::len(bucket.as_ptr()) })
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = &'a (K, V)> + use<'a, K, V> {
        // SAFETY: `new` requires that nobody changes the bucket while its entries are used.
        (self.bucket.into_iter())
            .flat_map(|it| unsafe { Bucket::entries(it.as_ptr()).map(|entry| &*entry) })
    }
}

impl<K: 'static, V: 'static> Header<K, V> {
    /// Saves a bucket, if a view needs that.
    ///
    /// # Safety
    /// The caller holds the header, and the bucket for writing.
    #[cold]
    pub(super) unsafe fn save(&self, placed: Placed<'_, K, V>) {
        // SAFETY: the caller's locks keep the history in place, and others out of the bucket.
        unsafe {
            if let Some(history) = self.state.history()
                && let (bucket, newest) = (LiveBucket::new(placed), history.newest())
                && bucket.saved_for < newest
            {
                history.save(&bucket, newest);
                (*placed.1.as_ptr()).saved_for = newest;
            }
        }
    }

    /// # Safety
    /// The caller has the segment to itself while it uses the result.
    pub(super) unsafe fn notes(&self) -> Notes<'_, K, V> {
        // SAFETY: the caller has the segment and its buckets to itself.
        unsafe {
            let (segment, Some(history)) = (&*self.segment(), self.state.history()) else {
                return Notes::Uniform(0);
            };
            let notes = segment.buckets().map(|(_, it)| (*it.as_ptr()).saved_for);
            match notes.min() {
                None => Notes::Uniform(segment.saved_for),
                Some(least) if least >= history.newest() => Notes::Uniform(least),
                Some(_) => Notes::Inherited(segment),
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
    /// Locks the whole table, and returns each history with the first hash that it covers. `new`
    /// makes one for a segment that has none.
    pub(crate) fn attach(
        &self,
        tx: &mut Tx<'_>,
        new: impl Fn() -> Arc<dyn HashHistory<K, V>>,
    ) -> TxResult<ByFirstHash<dyn HashHistory<K, V>>> {
        let mut histories = Vec::new();
        self.for_each_segment(tx, Tx::write_quietly, |tx, header| {
            let history = header.state.attach(tx, self.0.label(), &new)?;
            histories.push((header.span.start(), history));
            Ok(())
        })?;
        histories.dedup_by(|(_, later), (_, earlier)| Arc::ptr_eq(later, earlier));
        Ok(histories)
    }

    pub(crate) fn detach(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.for_each_segment(tx, Tx::write_quietly, |tx, header| {
            header.state.detach(tx, self.0.label())
        })
    }

    /// Locks up to `count` buckets of one segment, from that of `hash` on. There is at least one.
    pub(crate) fn read_buckets<'a>(
        &'a self,
        tx: &'a mut Tx<'_>,
        hash: u64,
        count: usize,
    ) -> TxResult<impl Iterator<Item = LiveBucket<'a, K, V>> + use<'a, K, V, S>> {
        let header = self.read_segment(tx, hash)?;
        // SAFETY: we hold the segment.
        let segment = unsafe { &*header.segment() };
        let buckets = || segment.buckets_from(hash).take(count);
        for (_, bucket) in buckets() {
            [0, 64]
                .into_iter()
                .for_each(|at| prefetch_once(bucket.ownership.address() + at));
        }
        buckets().try_for_each(|(_, bucket)| tx.read(&bucket.ownership, self.0.label()))?;
        let whole = (segment.scale() == 0).then(|| LiveBucket {
            slice: Slice::of(hash, 1 << header.span.depth()),
            saved_for: segment.saved_for,
            bucket: None,
        });
        // SAFETY: we hold each bucket, and `tx` can neither write nor end during `'a`.
        Ok(buckets()
            .map(|placed| unsafe { LiveBucket::new(placed) })
            .chain(whole))
    }

    /// Empties a segment, and returns how many entries it had. When that commits, the entries that
    /// views still need go to the history.
    ///
    /// # Safety
    /// `tx` holds the segment for writing, which protects the table.
    pub(super) unsafe fn clear_segment(&self, tx: &mut Tx<'_>, header: &Header<K, V>) -> usize {
        let (directory, place) = (&raw const self.0.directory, std::ptr::from_ref(header));
        // SAFETY: `tx` holds the segment for writing, now and when the record runs. After a commit
        // nobody can reach the old buckets.
        unsafe {
            if (*header.segment()).scale() == 0 {
                return 0;
            }
            let history = header.state.history().cloned();
            let newest = history.as_ref().map_or(0, |history| history.newest());
            let old = header
                .segment()
                .replace(Segment::empty(header.span, newest));
            let count = old.len();
            (*directory).announce(header);
            tx.log_both_ways(move |end, effects| {
                let mut unused = old;
                match (end, &history) {
                    (AttemptEnd::RolledBack, _) => {
                        unused = (*place).segment().replace(unused);
                        (*directory).announce(&*place);
                    }
                    (AttemptEnd::Committed, Some(history)) => {
                        let buckets = unused.buckets().map(|it| (LiveBucket::new(it), it.1));
                        for (bucket, object) in buckets.filter(|(it, _)| it.saved_for < newest) {
                            history.keep(&bucket, newest, Bucket::drain(object.as_ptr()));
                        }
                    }
                    (AttemptEnd::Committed, None) => {}
                }
                effects.discard((unused, history));
            });
            count
        }
    }
}
