//! The operations on all of a hash table, which go through it a segment at a time.

use std::hash::{BuildHasher, Hash};

use super::bucket::Bucket;
use super::directory::Header;
use super::rebuild::Shape;
use super::segment::{Buckets, CROWDED_LOAD, PLANNED_LOAD, buckets_for};
use super::span::WAYS;
use super::table::HashTable;
use crate::collections::raw::until_error;
use crate::lock::Ownership;
use crate::lock::observers::Interest;
use crate::tx::{Label, Reads};
use crate::{Tx, TxResult};

/// `Tx::read`, or one of its ways to write.
type Lock<'scope> = fn(&mut Tx<'scope>, &Ownership, &Label) -> TxResult<()>;

/// Takes a header for a write that changes values.
fn write(tx: &mut Tx<'_>, header: &Ownership, label: &Label) -> TxResult<()> {
    // SAFETY: a header's lock protects the table.
    unsafe { tx.write(header, label) }
}

impl<K, V, S> HashTable<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    pub(super) fn read_segment(&self, tx: &mut Tx<'_>, hash: u64) -> TxResult<&Header<K, V>> {
        let read = |tx: &mut Tx<'_>, header: &Header<K, V>| tx.read(header.lock(), self.0.label());
        self.0.directory.live_header(tx, hash, read)
    }

    /// Takes each live header by `lock`, and then visits it.
    pub(super) fn for_each_segment<'scope>(
        &self,
        tx: &mut Tx<'scope>,
        lock: Lock<'scope>,
        mut visit: impl FnMut(&mut Tx<'scope>, &Header<K, V>) -> TxResult<()>,
    ) -> TxResult<()> {
        let mut next = Some(0);
        while let Some(hash) = next {
            let lock = |tx: &mut Tx<'scope>, it: &Header<K, V>| lock(tx, it.lock(), self.0.label());
            let header = self.0.directory.live_header(tx, hash, lock)?;
            visit(tx, header)?;
            next = header.span.end();
        }
        Ok(())
    }

    pub(crate) fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        tx.require_no_buffer(self.address())?;
        let mut length = 0_usize;
        self.for_each_segment(tx, Tx::read, |tx, header| {
            tx.locker.observers.note_interest(Interest::Count);
            // SAFETY: we hold the header.
            length = length.wrapping_add(unsafe { (*header.state.as_ptr()).length_delta });
            Ok(())
        })?;
        Ok(self.0.length.get(tx, self.0.label())?.wrapping_add(length))
    }

    pub(crate) fn capacity(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        let mut buckets = 0;
        self.for_each_segment(tx, Tx::read, |_, header| {
            // SAFETY: we hold the header.
            buckets += (unsafe { &*header.segment() }.scale() >> header.span.depth()) as usize;
            Ok(())
        })?;
        Ok(self.len(tx)?.max(CROWDED_LOAD * buckets))
    }

    pub(crate) fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        // SAFETY: we hold the segment for writing, which protects the table.
        self.for_each_segment(tx, write, |tx, header| unsafe {
            let count = self.clear_segment(tx, header);
            self.0.length.add(tx, self.0.label(), -count.cast_signed())
        })
    }

    pub(crate) fn retain(
        &self,
        tx: &mut Tx<'_>,
        mut keep: impl FnMut(&K, &V) -> bool,
    ) -> TxResult<()> {
        // SAFETY: we hold the whole segment, and with it its buckets and its count.
        self.for_each_segment(tx, write, |tx, header| unsafe {
            self.take_whole(tx, header)?;
            let count = &raw mut (*header.state.as_ptr()).length_delta;
            for placed in (*header.segment()).buckets() {
                let keep_or_save = |key: &K, value: &V| {
                    keep(key, value) || {
                        header.save(placed);
                        false
                    }
                };
                let unspill = |tx: &mut Tx<'_>| header.count_spill(tx, -1);
                Bucket::retain(placed.1.as_ptr(), tx, count, keep_or_save, unspill);
            }
            Ok(())
        })
    }

    pub(crate) fn reserve(&self, tx: &mut Tx<'_>, additional: usize) -> TxResult<()> {
        self.for_each_segment(tx, Tx::write_quietly, |tx, header| {
            // SAFETY: we hold the header, which is live.
            unsafe { self.reserve_in(tx, header, additional) }
        })
    }

    /// Makes room in a segment for its share of `additional` entries.
    ///
    /// # Safety
    /// `tx` holds the header, which is live, and no reference into its buckets is alive.
    unsafe fn reserve_in(
        &self,
        tx: &mut Tx<'_>,
        header: &Header<K, V>,
        additional: usize,
    ) -> TxResult<()> {
        // SAFETY: `take_whole` and `take_successors` take the headers for writing.
        unsafe {
            self.take_whole(tx, header)?;
            let (present, entries) = ((*header.segment()).buckets.len(), (*header.segment()).len());
            let room = entries.saturating_add(additional.div_ceil(1 << header.span.depth()));
            if room <= CROWDED_LOAD * present {
                return Ok(());
            }
            let buckets = buckets_for(room, PLANNED_LOAD).max(present + present / 2);
            let shape = self.shape_for(header, buckets);
            self.take_successors(tx, header, shape)?;
            if shape == Shape::Same {
                self.rebuild(tx, header, shape, &|_| buckets);
                return Ok(());
            }
            self.rebuild(tx, header, shape, &|_| present.div_ceil(WAYS));
            (header.parts().iter()).try_for_each(|part| self.reserve_in(tx, part, additional))
        }
    }

    pub(crate) fn shrink_to_fit(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        // SAFETY: we hold the whole segment, and give it buckets if it has entries.
        self.for_each_segment(tx, Tx::write_quietly, |tx, header| unsafe {
            self.take_whole(tx, header)?;
            let segment = &*header.segment();
            let buckets = buckets_for(segment.len(), PLANNED_LOAD);
            if buckets < (segment.scale() >> header.span.depth()) as usize {
                // One new bucket cannot have the notes of several old ones.
                segment.buckets().for_each(|placed| header.save(placed));
                self.rebuild(tx, header, Shape::Same, &|_| buckets);
            }
            Ok(())
        })
    }

    pub(crate) fn into_inner(self) -> Result<(Vec<(K, V)>, S), Self> {
        let (inner, mut entries) = (self.0.try_unwrap().map_err(Self)?, Vec::new());
        for header in inner.directory.headers() {
            // SAFETY: we own the table.
            unsafe { &mut *header.segment() }.move_entries_to(&mut entries);
        }
        Ok((entries, inner.hasher))
    }

    /// Every entry. Nothing follows an error.
    pub(crate) fn entries<'a>(
        &'a self,
        mut reads: impl Reads<'a>,
    ) -> TxResult<impl Iterator<Item = TxResult<(&'a K, &'a V)>>> {
        let (mut next, mut buckets, mut entries) = (Some(0), None::<Buckets<'a, K, V>>, None);
        // SAFETY: the iterator only reads, and locks each segment and bucket before it looks
        // inside. `reads` lets nothing else write during `'a`.
        unsafe {
            reads.with(|tx| tx.require_no_buffer(self.address()))?;
            Ok(until_error(move || {
                loop {
                    let entry: Option<*mut (K, V)> = entries.as_mut().and_then(Iterator::next);
                    if let Some((key, value)) = entry.map(|entry| &*entry) {
                        return Ok(Some((key, value)));
                    } else if let Some((_, bucket)) = buckets.as_mut().and_then(Iterator::next) {
                        reads.with(|tx| tx.read(&bucket.ownership, self.0.label()))?;
                        entries = Some(Bucket::entries(bucket.as_ptr()));
                    } else if let Some(hash) = next {
                        let header = reads.with(|tx| self.read_segment(tx, hash))?;
                        reads.with(|tx| tx.locker.observers.note_interest(Interest::All));
                        (next, buckets) = (header.span.end(), Some((*header.segment()).buckets()));
                    } else {
                        return Ok(None);
                    }
                }
            }))
        }
    }
}
