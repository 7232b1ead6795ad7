//! Making a table that nobody else can see yet, with no locks and no log.

use std::hash::{BuildHasher, Hash};

use super::bucket::{Bucket, Tag};
use super::directory::Header;
use super::growth::{GROWN_LOAD, staggered};
use super::rebuild::Shape;
use super::segment::{PLANNED_LOAD, buckets_for};
use super::span::WAYS;
use super::table::HashTable;
use crate::collections::raw::room_for;

/// Entries for every ten buckets in a table that is loaded. It is the mean of a table that has
/// grown, so that loading takes no more memory than the program that saved had.
const LOADED_LOAD: usize = 27;
/// Entries are hashed, and their buckets fetched, this many ahead of being stored.
const AHEAD: usize = 16;

/// How many entries are to come.
#[derive(Clone, Copy)]
pub(crate) enum Expected {
    AtLeast(usize),
    /// What a file says, which may be corrupt.
    #[cfg_attr(not(feature = "serde"), expect(dead_code))]
    Claimed(Option<usize>),
}

impl<K, V, S> HashTable<K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: Send + Sync + 'static,
{
    pub(crate) fn with_capacity(entries: usize, hasher: S) -> Self {
        let table = Self::new(hasher);
        let hash_of = |_: &K| unreachable!("it has no entries");
        // SAFETY: nobody else can see the table yet.
        unsafe { table.plan_for(buckets_for(entries, PLANNED_LOAD), &hash_of) };
        table
    }

    /// Gives the table at least this many buckets, evenly spread.
    ///
    /// # Safety
    /// Nobody else can see the table.
    unsafe fn plan_for(&self, buckets: usize, hash_of: &dyn Fn(&K) -> u64) {
        let directory = &self.0.directory;
        let mut pending: Vec<&Header<K, V>> = directory.roots().iter().collect();
        while let Some(header) = pending.pop().filter(|_| buckets > 0) {
            let share = buckets.div_ceil(1 << header.span.depth());
            // SAFETY: nobody else can see the table, and no count of buckets is 0.
            unsafe {
                let (is_live, segment) = (header.is_live(), header.segment());
                if !is_live || self.shape_for(header, share) == Shape::Split {
                    if is_live {
                        let present = (*segment).buckets.len().div_ceil(WAYS);
                        directory.rebuild(header, Shape::Split, &|_| present, hash_of);
                    }
                    pending.extend(header.parts());
                } else if share > (*segment).buckets.len() {
                    directory.rebuild(header, Shape::Same, &|_| share, hash_of);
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
    /// A table of `entries`, of which the last with each key stays.
    pub(crate) fn from_entries(
        entries: impl Iterator<Item = (K, V)>,
        expected: Expected,
        hasher: S,
    ) -> Self {
        let (table, mut room, claimed) = match expected {
            Expected::AtLeast(count) => (Self::with_capacity(count, hasher), usize::MAX, None),
            Expected::Claimed(count) => (Self::new(hasher), 0, count),
        };
        let (mut length, mut waiting) = (0, std::collections::VecDeque::new());
        let mut entries = entries.fuse();
        loop {
            for entry in entries.by_ref().take(AHEAD - waiting.len()) {
                let hash = table.hash(&entry.0);
                table.key_at(hash).places().fetch();
                waiting.push_back((hash, entry));
            }
            let Some((hash, entry)) = waiting.pop_front() else {
                break;
            };
            // SAFETY: nobody else can see the table yet.
            unsafe {
                if length == room {
                    room = room_for(length, claimed).unwrap_or(usize::MAX);
                    let buckets = if room == usize::MAX {
                        0
                    } else {
                        buckets_for(room, LOADED_LOAD)
                    };
                    table.plan_for(buckets, &|key| table.hash(key));
                }
                length += usize::from(table.add_unshared(hash, entry));
            }
        }
        // SAFETY: nobody else can see the table yet.
        unsafe { (*table.0.directory.header_for(0).state.as_ptr()).length_delta = length };
        table
    }

    /// Returns whether the key is new.
    ///
    /// # Safety
    /// Nobody else can see the table.
    #[inline]
    unsafe fn add_unshared(&self, hash: u64, (key, value): (K, V)) -> bool {
        // SAFETY: nobody else can see the table, and none of its segments is doubling.
        unsafe {
            let mut header = self.0.directory.header_for(hash);
            let segment = &mut *header.segment();
            if segment.scale() == 0 || *segment.spills.get_mut() >= segment.spills_max {
                self.grow_unshared(header);
                header = self.0.directory.header_for(hash);
            }
            let segment = &mut *header.segment();
            let bucket = segment
                .unmoved_bucket(hash)
                .expect("it has buckets")
                .as_ptr();
            match Bucket::find(bucket, Tag::of(hash), |other| *other == key) {
                Some((_, entry)) => {
                    (*entry).1 = value;
                    false
                }
                None => {
                    segment.add(hash, (key, value));
                    true
                }
            }
        }
    }

    /// # Safety
    /// Nobody else can see the table.
    #[cold]
    unsafe fn grow_unshared(&self, header: &Header<K, V>) {
        let (directory, hash_of) = (&self.0.directory, |key: &K| self.hash(key));
        // SAFETY: nobody else can see the table, and no count of buckets is 0.
        unsafe {
            let segment = &mut *header.segment();
            let buckets = segment.buckets.len();
            if buckets == 0 {
                directory.rebuild(header, Shape::Same, &|_| 1, &hash_of);
            } else if !segment.is_crowded() {
                segment.set_spills_max(header.span);
            } else if self.shape_for(header, 2 * buckets) == Shape::Split {
                let entries = buckets * 2 * GROWN_LOAD / 10;
                directory.rebuild(header, Shape::Split, &staggered(entries), &hash_of);
            } else {
                segment.double(header.span, buckets, hash_of);
                directory.announce(header);
            }
        }
    }
}
