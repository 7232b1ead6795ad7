//! The operations on all of a hash table, which go through it a segment at a time.

use std::hash::{BuildHasher, Hash};

use super::bucket::Bucket;
use super::directory::{Header, SPARSE_MAX};
use super::segment::{AlignedBucket, buckets_for};
use super::table::HashTable;
use crate::collections::raw::until_error;
use crate::tx::Reads;
use crate::{Tx, TxResult};

impl<K, V, S> HashTable<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    pub(crate) fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        tx.require_no_buffer(self.address())?;
        let mut length = 0_usize;
        for header in self.0.directory.headers(tx, self.0.label()) {
            length = length.wrapping_add(header.state.read(tx, self.0.label())?.length_delta);
        }
        Ok(self.0.length.get(tx, self.0.label())?.wrapping_add(length))
    }

    pub(crate) fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        for header in self.0.directory.headers(tx, self.0.label()) {
            // SAFETY: we first take the segment for writing, which protects the table.
            unsafe {
                tx.write(&header.state.ownership, self.0.label())?;
                let count = self.clear_segment(tx, header);
                self.0
                    .length
                    .add(tx, self.0.label(), -count.cast_signed())?;
            }
        }
        Ok(())
    }

    pub(crate) fn retain(
        &self,
        tx: &mut Tx<'_>,
        mut keep: impl FnMut(&K, &V) -> bool,
    ) -> TxResult<()> {
        for header in self.0.directory.headers(tx, self.0.label()) {
            // SAFETY: `write` takes the whole segment, and with it its buckets and its count.
            unsafe {
                let state = self.0.directory.write(tx, self.0.label(), header)?;
                for (index, AlignedBucket(bucket)) in (*state).segment.buckets.iter().enumerate() {
                    let keep_or_save = |key: &K, value: &V| {
                        keep(key, value) || {
                            header.save_bucket(index);
                            false
                        }
                    };
                    Bucket::retain(
                        bucket.as_ptr(),
                        tx,
                        &raw mut (*state).length_delta,
                        keep_or_save,
                    );
                }
            }
        }
        Ok(())
    }

    pub(crate) fn reserve(&self, tx: &mut Tx<'_>, additional: usize) -> TxResult<()> {
        if additional <= SPARSE_MAX {
            return Ok(());
        }
        self.0.directory.make_full();
        self.resize(
            tx,
            additional.div_ceil(self.0.directory.len()),
            |new, old| new > old,
        )
    }

    pub(crate) fn shrink_to_fit(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.resize(tx, 0, |new, old| new < old)
    }

    /// Resizes each segment for `spare` more entries, if `wants(new_buckets, old_buckets)`.
    fn resize(
        &self,
        tx: &mut Tx<'_>,
        spare: usize,
        wants: fn(usize, usize) -> bool,
    ) -> TxResult<()> {
        let directory = &self.0.directory;
        for header in directory.headers(tx, self.0.label()) {
            // SAFETY: `write` takes the whole segment, and `room` is at least its length.
            unsafe {
                let segment =
                    &raw mut (*self.0.directory.write(tx, self.0.label(), header)?).segment;
                let room = (*segment).len().saturating_add(spare);
                if wants(buckets_for(room), (*segment).buckets.len()) {
                    self.resize_segment(tx, header, room);
                }
            }
        }
        Ok(())
    }

    pub(crate) fn into_inner(self) -> Result<(Vec<(K, V)>, S), Self> {
        let (inner, mut entries) = (self.0.try_unwrap().map_err(Self)?, Vec::new());
        for segment in inner.directory.into_segments() {
            segment.move_entries_to(&mut entries);
        }
        Ok((entries, inner.hasher))
    }

    /// Every entry. Nothing follows an error.
    pub(crate) fn entries<'a>(
        &'a self,
        mut reads: impl Reads<'a>,
    ) -> TxResult<impl Iterator<Item = TxResult<(&'a K, &'a V)>>> {
        let (mut buckets, mut entries) = ([].iter(), None);
        // SAFETY: the iterator only reads, and locks each segment and bucket before it looks
        // inside. `reads` lets nothing else write during `'a`.
        unsafe {
            reads.with(|tx| tx.require_no_buffer(self.address()))?;
            let mut segments = reads.with(|tx| self.0.directory.headers(tx, self.0.label()));
            Ok(until_error(move || {
                loop {
                    let entry: Option<*mut (K, V)> = entries.as_mut().and_then(Iterator::next);
                    if let Some((key, value)) = entry.map(|entry| &*entry) {
                        return Ok(Some((key, value)));
                    } else if let Some(AlignedBucket(bucket)) = buckets.next() {
                        reads.with(|tx| tx.read(&bucket.ownership, self.0.label()))?;
                        entries = Some(Bucket::entries(bucket.as_ptr()));
                    } else if let Some(Header { state: segment, .. }) = segments.next() {
                        reads.with(|tx| tx.read(&segment.ownership, self.0.label()))?;
                        buckets = (*segment.as_ptr()).segment.buckets.iter();
                    } else {
                        return Ok(None);
                    }
                }
            }))
        }
    }
}
