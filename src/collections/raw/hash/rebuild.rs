//! Moving all of a segment's entries at once: to new buckets, or in a split to four new segments.
//!
//! Earlier undo records may point into the old buckets. So those are kept, and a rollback moves the
//! entries back. `growth` says when this is done.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::{ptr, slice};

use super::directory::{Directory, Header};
use super::history::HashHistory;
use super::segment::Segment;
use super::span::{Slice, Span};
use super::table::HashTable;
use crate::Tx;
use crate::lock::effects::Effects;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    Same,
    Split,
}

impl Shape {
    /// The headers that get `header`'s entries.
    pub(super) fn successors<K, V>(self, header: &Header<K, V>) -> &[Header<K, V>] {
        match self {
            Self::Same => slice::from_ref(header),
            Self::Split => header.parts(),
        }
    }
}

/// What a rebuild leaves behind.
pub(super) struct Replaced<K, V> {
    old: Segment<K, V>,
    /// Where each of the old segment's entries is now.
    places: Vec<*mut (K, V)>,
}

// SAFETY: the pointers are used only to move entries back, and the entries are `Send`.
unsafe impl<K, V> Send for Replaced<K, V> where Segment<K, V>: Send {}

impl<K, V, S> HashTable<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Rebuilds a segment, and logs that. `buckets` says how many each successor is to have.
    ///
    /// # Safety
    /// `tx` holds `header`, which is live, and its successors for writing. No reference into its
    /// buckets is alive. If it has entries, `buckets` never gives 0.
    pub(super) unsafe fn rebuild(
        &self,
        tx: &mut Tx<'_>,
        header: &Header<K, V>,
        shape: Shape,
        buckets: &dyn Fn(Span) -> usize,
    ) {
        let (directory, place) = (&raw const self.0.directory, ptr::from_ref(header));
        // SAFETY: `tx` holds the headers for writing, now and when the record runs, and their locks
        // protect the directory.
        unsafe {
            let replaced = self
                .0
                .directory
                .rebuild(header, shape, buckets, &|key| self.hash(key));
            tx.log(replaced, move |replaced, effects| {
                (*directory).restore(&*place, shape, replaced, effects)
            });
            for successor in shape.successors(header) {
                successor.move_watchers(tx, header);
            }
        }
    }
}

impl<K, V> Directory<K, V> {
    /// Rebuilds a segment. If `hash_of` panics, nothing has changed.
    ///
    /// # Safety
    /// The caller has `header`, which is live, and its successors to itself. No reference into its
    /// buckets is alive. If it has entries, `buckets` never gives 0.
    pub(super) unsafe fn rebuild(
        &self,
        header: &Header<K, V>,
        shape: Shape,
        buckets: &dyn Fn(Span) -> usize,
        hash_of: &dyn Fn(&K) -> u64,
    ) -> Replaced<K, V>
    where
        K: 'static,
        V: 'static,
    {
        let (span, successors) = (header.span, shape.successors(header));
        // SAFETY: the caller has the headers to itself. The user's `Hash` runs for all entries
        // before any moves. Each entry is then owned by the one segment without `moved_out`.
        unsafe {
            let old = &*header.segment();
            let mut hashes = Vec::with_capacity(old.len());
            (old.entries()).for_each(|entry| hashes.push(span.confine(hash_of(&(*entry).0))));
            let notes = header.notes();
            let mut new = Vec::from_iter(
                successors
                    .iter()
                    .map(|it| notes.segment(it.span, buckets(it.span))),
            );
            let mut places = Vec::with_capacity(hashes.len());
            for (entry, hash) in old.entries().zip(hashes) {
                let part = if shape == Shape::Split {
                    span.part_for(hash)
                } else {
                    0
                };
                places.push(new[part].add(hash, entry.read()));
            }
            let mut old = header.segment().replace(Segment::empty(span, 0));
            old.moved_out = true;
            if shape == Shape::Split {
                self.make_rows();
                hand_over(slice::from_ref(header), successors);
            }
            for (successor, mut segment) in successors.iter().zip(new) {
                segment.set_spills_max(successor.span);
                *successor.segment() = segment;
                self.announce(successor);
            }
            Replaced { old, places }
        }
    }

    /// # Safety
    /// The caller holds the headers for writing, and they are as `rebuild` left them.
    unsafe fn restore(
        &self,
        header: &Header<K, V>,
        shape: Shape,
        Replaced { mut old, places }: Replaced<K, V>,
        effects: &mut Effects,
    ) where
        K: Send + 'static,
        V: Send + 'static,
    {
        // SAFETY: the caller holds the headers. The old buckets still have their tags and lists, so
        // they name their entries' places in the same order as before.
        unsafe {
            (old.entries().zip(places)).for_each(|(entry, place)| entry.copy_from(place, 1));
            for successor in shape.successors(header) {
                let mut new = successor
                    .segment()
                    .replace(Segment::empty(successor.span, 0));
                new.moved_out = true;
                effects.discard(new);
            }
            if shape == Shape::Split {
                hand_over(header.parts(), slice::from_ref(header));
            }
            old.moved_out = false;
            *header.segment() = old;
            self.announce(header);
            if let Some(history) = header.state.history().cloned() {
                // The old buckets do not know what has been saved meanwhile, and will save it again.
                effects.push(move || history.drop_repeats());
            }
        }
    }
}

/// Makes `to` live in place of `from`, with its history and its part of the length.
///
/// # Safety
/// The caller has all the headers to itself.
unsafe fn hand_over<K, V>(from: &[Header<K, V>], to: &[Header<K, V>]) {
    let mut history: Option<Arc<dyn HashHistory<K, V>>> = None;
    // SAFETY: the caller has all the headers to itself.
    unsafe {
        for header in from {
            let (state, first) = (header.state.as_ptr(), to[0].state.as_ptr());
            let delta = std::mem::take(&mut (*state).length_delta);
            (*first).length_delta = (*first).length_delta.wrapping_add(delta);
            header.set_live(false);
            history = header.state.replace_history(None);
        }
        for header in to {
            header.set_live(true);
            header.state.replace_history(history.clone());
        }
    }
}

/// What a segment's successors have to know of what has been saved for views. See `history`.
pub(super) enum Notes<'a, K, V> {
    /// Every new bucket has this note.
    Uniform(u64),
    /// Each new bucket lies within one of this segment's, and has that one's note.
    Inherited(&'a Segment<K, V>),
}

impl<K, V> Notes<'_, K, V> {
    /// A new segment with at least `count` buckets.
    ///
    /// # Safety
    /// Nobody else uses the old segment.
    unsafe fn segment(&self, span: Span, count: usize) -> Segment<K, V> {
        match *self {
            Self::Uniform(note) if count == 0 => Segment::empty(span, note),
            Self::Uniform(note) => Segment::new(span, count, |_| note),
            Self::Inherited(old) => {
                let least = old.scale() >> old.scale().trailing_zeros().min(span.depth());
                let note = |slice: Slice| {
                    let (_, bucket) = old.bucket(slice.start()).expect("it is in the old span");
                    // SAFETY: nobody else uses the old segment.
                    unsafe { (*bucket.as_ptr()).saved_for }
                };
                Segment::new(span, count.max(1).next_multiple_of(least as usize), note)
            }
        }
    }
}
