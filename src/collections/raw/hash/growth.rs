//! When and how a segment grows.
//!
//! An entry whose bucket is full spills into a list, so an insert never has to wait for growth. Once
//! a segment has enough spills, the insert asks for *upkeep*, which is done after its transaction
//! has committed, and is never rolled back. One step of upkeep splits a small segment, or moves a
//! bounded number of a large one's buckets to an array of twice the size.
//!
//! Only a transaction that itself adds about as many entries as the segment had grows it on the
//! spot, with a logged `rebuild`. Those inserts pay for that, and for undoing it.

use std::hash::{BuildHasher, Hash};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use super::bucket::Bucket;
use super::directory::Header;
use super::rebuild::Shape;
use super::segment::{AlignedBucket, Segment, buckets_for};
use super::span::{Span, WAYS};
use super::table::{HashTable, Locked};
use crate::error::contain;
use crate::lock::observers::Interest;
use crate::sync::unless_modelled;
use crate::{Tx, TxResult};

/// One step of upkeep moves buckets of about this size in all, in some 10 µs and its page faults.
const STEP_BYTES: usize = unless_modelled(16 << 10, 0);
/// A segment with this many buckets splits when it grows, if it can.
const SPLIT_BUCKETS: usize = unless_modelled(24, 1);
/// Entries for every ten buckets after growing by a rebuild, on average.
pub(super) const GROWN_LOAD: usize = 24;
/// With this many more spills for each bucket than upkeep waits for, a segment is rebuilt on the
/// spot if it is free. That is a load of about 8.
const SPILLS_TO_TRY: usize = 2;
/// With this many, the insert waits for the segment.
const SPILLS_TO_WAIT: usize = 16;

/// A request for upkeep. When it is over or has been given up, another may be made.
struct Request<K, V, S> {
    table: HashTable<K, V, S>,
    header: NonNull<Header<K, V>>,
}

// SAFETY: the header belongs to the table, and may be used wherever that may.
unsafe impl<K, V, S> Send for Request<K, V, S> where HashTable<K, V, S>: Send {}

impl<K, V, S> Request<K, V, S> {
    fn header(&self) -> &Header<K, V> {
        // SAFETY: the handle keeps the table's headers alive.
        unsafe { self.header.as_ref() }
    }
}

impl<K, V, S> Drop for Request<K, V, S> {
    fn drop(&mut self) {
        self.header().hints.has_asked.store(false, Relaxed);
    }
}

/// How many buckets each part of a split gets, for `entries` in all. The parts differ, and so go on
/// to double at different times, which keeps a table's bytes an entry steady.
pub(super) fn staggered(entries: usize) -> impl Fn(Span) -> usize {
    let mean = buckets_for(entries, GROWN_LOAD) as f64 / WAYS as f64;
    move |span| (mean * (0.75 + 0.75 * span.phase())) as usize + 1
}

impl<K, V> Header<K, V> {
    /// Counts an entry that goes into a list, or with `-1` leaves one.
    ///
    /// # Safety
    /// `tx` holds the header.
    #[cold]
    pub(super) unsafe fn count_spill(&self, tx: &mut Tx<'_>, change: isize) {
        let change = change.cast_unsigned();
        // SAFETY: the header's lock protects the table. When the record runs, the same segment is
        // in the header.
        unsafe {
            let spills = &raw const (*self.segment()).spills;
            (*spills).fetch_add(change, Relaxed);
            tx.log((), move |(), _| _ = (*spills).fetch_sub(change, Relaxed));
        }
    }

    /// Lets those who were parked on `old` follow its entries to this header's buckets.
    ///
    /// # Safety
    /// `tx` holds both headers for writing.
    pub(super) unsafe fn move_watchers(&self, tx: &mut Tx<'_>, old: &Self) {
        // SAFETY: `tx` holds the header.
        let segment = unsafe { &*self.segment() };
        tx.move_watchers([old.lock(), self.lock()], &|interest, enrol| {
            match interest {
                Interest::Hash(hash) if self.span.confine(hash) != hash => return false,
                Interest::Hash(hash) => _ = segment.bucket(hash).map(|it| enrol(&it.1.ownership)),
                Interest::All => segment.buckets().for_each(|it| enrol(&it.1.ownership)),
                Interest::Count => {}
            }
            true
        });
    }
}

impl<K, V, S> HashTable<K, V, S> {
    const STEP_BUCKETS: usize = 1 + STEP_BYTES / size_of::<AlignedBucket<K, V>>();

    /// How a segment is to be rebuilt so as to have this many buckets.
    pub(super) fn shape_for(&self, header: &Header<K, V>, buckets: usize) -> Shape {
        let is_large = buckets >= 2 * SPLIT_BUCKETS.min(Self::STEP_BUCKETS);
        match is_large && self.0.directory.can_split(header) {
            true => Shape::Split,
            false => Shape::Same,
        }
    }
}

impl<K, V, S> HashTable<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// The bucket for a new entry, whose bucket under `header` is full or missing, and its header.
    ///
    /// # Safety
    /// `tx` holds the header, which is live, and no reference into its buckets is alive.
    #[cold]
    pub(super) unsafe fn make_room(
        &self,
        tx: &mut Tx<'_>,
        header: &Header<K, V>,
        hash: u64,
    ) -> TxResult<Locked<'_, K, V>> {
        // SAFETY: `tx` holds the header, and `site` locks the new one and its bucket for writing.
        unsafe {
            let segment = &*header.segment();
            let (buckets, spills) = (segment.buckets.len(), segment.spills.load(Relaxed));
            let excess = (spills + 1).saturating_sub(segment.spills_max);
            if excess > 0 || segment.is_doubling() {
                self.request_upkeep(tx, header);
            }
            let must_wait = buckets == 0 || excess > SPILLS_TO_WAIT * (buckets + 2);
            if must_wait
                || excess > SPILLS_TO_TRY * (buckets + 2) && tx.write_quietly_if_free(header.lock())
            {
                self.grow_now(tx, header)?;
            }
            let site = self.site::<true>(tx, hash)?;
            let bucket = site.bucket.expect("an empty segment always grows");
            if Bucket::is_full(bucket) {
                site.header.count_spill(tx, 1);
            }
            Ok((site.header, bucket))
        }
    }

    /// # Safety
    /// `tx` holds the header, which is live, and no reference into its buckets is alive.
    unsafe fn grow_now(&self, tx: &mut Tx<'_>, header: &Header<K, V>) -> TxResult<()> {
        // SAFETY: `take_whole` and `take_successors` take the headers for writing.
        unsafe {
            self.take_whole(tx, header)?;
            let entries = (*header.segment()).len() + 1;
            let buckets = buckets_for(entries, GROWN_LOAD);
            let shape = self.shape_for(header, buckets);
            self.take_successors(tx, header, shape)?;
            match shape {
                Shape::Same => self.rebuild(tx, header, shape, &|_| buckets),
                Shape::Split => self.rebuild(tx, header, shape, &staggered(entries)),
            }
        }
        Ok(())
    }

    /// Takes a segment for writing, so that the caller may read or replace its buckets without
    /// their own locks. It wakes nobody.
    pub(super) fn take_whole(&self, tx: &mut Tx<'_>, header: &Header<K, V>) -> TxResult<()> {
        tx.write_quietly(header.lock(), self.0.label())?;
        if tx.is_watching() {
            // A retry restores these buckets, so the write that it waits for goes to them.
            tx.locker.observers.note_interest(Interest::All);
            // SAFETY: we hold the header.
            for (_, bucket) in unsafe { &*header.segment() }.buckets() {
                tx.read(&bucket.ownership, self.0.label())?;
            }
        }
        Ok(())
    }

    pub(super) fn take_successors(
        &self,
        tx: &mut Tx<'_>,
        header: &Header<K, V>,
        shape: Shape,
    ) -> TxResult<()> {
        (shape.successors(header).iter())
            .try_for_each(|it| tx.write_quietly(it.lock(), self.0.label()))
    }

    /// Notes whether a worker could take a segment whole. One that it once could not is split.
    #[cold]
    pub(super) fn note_escalation(&self, tx: &mut Tx<'_>, header: &Header<K, V>) {
        match header.state.is_held(tx) {
            true if header.hints.is_contended.load(Relaxed) => self.request_upkeep(tx, header),
            true => {}
            false => header.hints.is_contended.store(true, Relaxed),
        }
    }

    #[cold]
    pub(super) fn request_upkeep(&self, tx: &mut Tx<'_>, header: &Header<K, V>) {
        let has_asked = &header.hints.has_asked;
        if !(has_asked.load(Relaxed) || has_asked.swap(true, Relaxed)) {
            let request = Request {
                table: self.clone(),
                header: header.into(),
            };
            tx.request_upkeep(move |tx, writes| {
                let request = request;
                // SAFETY: upkeep runs between transactions, when the undo log is empty.
                unsafe { request.table.do_upkeep(tx, request.header(), writes) }
            });
        }
    }

    /// Does one step, and more in proportion to the `writes` of the transaction that asked.
    ///
    /// # Safety
    /// No transaction of `tx`'s region is running.
    unsafe fn do_upkeep(&self, tx: &mut Tx<'_>, header: &Header<K, V>, writes: usize) {
        let was_held = header.state.is_held(tx);
        if !tx.write_quietly_if_free(header.lock()) {
            return;
        }
        if !was_held {
            tx.locker.assembly.request_release();
        }
        // SAFETY: we hold the header for writing, so no other region has an undo record or a
        // reference that points into its buckets. Ours has none either.
        unsafe {
            let is_contended = header.hints.is_contended.load(Relaxed);
            let mut budget = Self::STEP_BUCKETS + writes;
            while budget > 0 && header.is_live() {
                let segment: &mut Segment<K, V> = &mut *header.segment();
                let buckets = segment.buckets.len();
                if !segment.is_doubling() {
                    let is_due = *segment.spills.get_mut() >= segment.spills_max;
                    let grows = is_due && segment.is_crowded();
                    if is_due && !grows {
                        segment.set_spills_max(header.span);
                    }
                    if is_contended && self.0.directory.can_split(header)
                        || grows && self.shape_for(header, 2 * buckets) == Shape::Split
                    {
                        return self.split_if_free(tx, header);
                    } else if !grows {
                        return;
                    }
                }
                let count = budget.min(buckets);
                let moved = contain(|| segment.double(header.span, count, |key| self.hash(key)));
                self.0.directory.announce(header);
                header.move_watchers(tx, header);
                budget = if moved.is_ok() { budget - count } else { 0 };
            }
        }
    }

    /// # Safety
    /// `tx` holds the header, which is live, for writing, and no reference into its buckets is alive.
    unsafe fn split_if_free(&self, tx: &mut Tx<'_>, header: &Header<K, V>) {
        if (header.parts().iter()).all(|part| tx.write_quietly_if_free(part.lock())) {
            // SAFETY: we hold the header and its parts for writing.
            unsafe {
                let entries = (*header.segment()).len();
                self.rebuild(tx, header, Shape::Split, &staggered(entries + entries / 4));
            }
        }
    }
}
