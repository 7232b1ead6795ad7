//! A snapshot of a hash map, which saves whole buckets.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::ops::Range;
use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::debug::Print;
use super::hold::{Hold, Loss, flatten, next_number, or_panic, view_basics};
use crate::collections::raw::{Buckets, Cleared, HashCapture, HashTable};
use crate::platform::prefetch_for_write;
use crate::sync::Mutex;
use crate::{Error, RandomState, Tx, TxHashMap, TxResult};

/// How many buckets one transaction of an iterator reads.
const BATCH: usize = u64::BITS as usize;

/// Where to find a segment's unsaved buckets.
enum Rest<K, V> {
    InTheMap,
    Cleared(Cleared<K, V>),
    /// Every bucket has been saved.
    AllSaved,
}

/// What has been saved of one segment.
struct Saved<K, V> {
    /// Each saved bucket's index, and where in `entries` it ends.
    log: Vec<(u32, u32)>,
    entries: Vec<(K, V)>,
    /// For each bucket, its position in the log plus 1, or 0. Covers the first `placed` log items.
    places: Vec<u32>,
    placed: usize,
    rest: Rest<K, V>,
}

/// Indices are `u32` to halve the log's size, since writers pay for its page faults.
fn narrow(index: usize) -> u32 {
    index.try_into().expect("a segment is not that large")
}

impl<K: Clone, V: Clone> Saved<K, V> {
    /// Copies the buckets that have not been saved for this capture, whose number is `number`.
    fn add(&mut self, buckets: &Buckets<'_, K, V>, number: u64) {
        for index in buckets.unsaved(number) {
            buckets
                .entries(index)
                .for_each(|entry| self.entries.push(entry.clone()));
            self.log.push((narrow(index), narrow(self.entries.len())));
            // Prefetch the ends of both lists. The processor cannot track every segment's log, and
            // unlocking the mutex waits for these writes.
            prefetch_for_write(self.entries.as_ptr_range().end.addr() + 128);
            prefetch_for_write(self.log.as_ptr_range().end.addr() + 64);
        }
    }

    /// Indexes the log's new items in `places`. The segment had `count` buckets at the cut.
    fn update_places(&mut self, count: usize) {
        while let Some(&(index, _)) = self.log.get(self.placed) {
            self.places.resize(count, 0);
            self.placed += 1;
            self.places[index as usize] = narrow(self.placed);
        }
    }

    /// The saved entries of a bucket, if it has been saved. Call `update_places` first.
    fn bucket(&self, index: usize) -> Option<&[(K, V)]> {
        let place = self.places.get(index)?.checked_sub(1)? as usize;
        let start = place.checked_sub(1).map_or(0, |before| self.log[before].1);
        Some(&self.entries[start as usize..self.log[place].1 as usize])
    }
}

struct Capture<K, V> {
    number: u64,
    length: usize,
    /// How many buckets each segment had.
    buckets: Vec<usize>,
    segments: Vec<CachePadded<Mutex<Saved<K, V>>>>,
    loss: Loss,
}

impl<K: Clone + Send + Sync, V: Clone + Send + Sync> HashCapture<K, V> for Capture<K, V> {
    fn number(&self) -> u64 {
        self.number
    }

    fn save(&self, segment: usize, buckets: Buckets<'_, K, V>) {
        let mut saved = self.segments[segment].lock();
        if matches!(saved.rest, Rest::InTheMap) {
            self.loss.guard(|| saved.add(&buckets, self.number));
        }
    }

    fn save_all(&self, segment: usize, buckets: Buckets<'_, K, V>) {
        self.save(segment, buckets);
        let rest = &mut self.segments[segment].lock().rest;
        if matches!(rest, Rest::InTheMap) {
            *rest = Rest::AllSaved;
        }
    }

    fn keep_cleared(&self, segment: usize, cleared: Cleared<K, V>) {
        let rest = &mut self.segments[segment].lock().rest;
        if matches!(rest, Rest::InTheMap) {
            *rest = Rest::Cleared(cleared);
        }
    }

    fn give_back(&self, segment: usize, cleared: &Cleared<K, V>) {
        let rest = &mut self.segments[segment].lock().rest;
        if matches!(rest, Rest::Cleared(kept) if kept.is(cleared)) {
            *rest = Rest::InTheMap;
        }
    }

    /// A segment written since the cut holds entries that the view does not need. So this copies
    /// the unsaved buckets, and drops the cleared segment.
    fn settle_cleared(&self, segment: usize) {
        let mut saved = self.segments[segment].lock();
        if saved.log.is_empty() {
            return;
        }
        let rest = std::mem::replace(&mut saved.rest, Rest::AllSaved);
        if let Rest::Cleared(cleared) = &rest {
            let count = self.buckets[segment];
            self.loss
                .guard(|| saved.add(&cleared.buckets(0..count), self.number));
        }
        // The entries' destructors run without the lock.
        drop(saved);
    }
}

/// A [`TxHashMap`] as it was at a [`snapshot`](super::snapshot).
pub struct HashMapView<K, V, S = RandomState> {
    table: HashTable<K, V, S>,
    capture: Arc<Capture<K, V>>,
    hold: Arc<Hold>,
    pub(super) print: Print<Self>,
}

view_basics!(HashMapView<K, V, S>, |view| view.capture.length, { table, capture, hold });

impl<K, V, S> HashMapView<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    pub(super) fn cut(map: &TxHashMap<K, V, S>, tx: &mut Tx<'_>) -> TxResult<Self> {
        let buckets = map.0.lock_segments(tx)?;
        let nothing_saved = |&buckets: &usize| {
            CachePadded::new(Mutex::new(Saved {
                log: Vec::new(),
                entries: Vec::new(),
                places: Vec::new(),
                placed: 0,
                rest: if buckets > 0 {
                    Rest::InTheMap
                } else {
                    Rest::AllSaved
                },
            }))
        };
        let capture = Arc::new(Capture {
            number: next_number(),
            length: map.len(tx)?,
            segments: buckets.iter().map(nothing_saved).collect(),
            buckets,
            loss: Loss::new(),
        });
        let (table, raw) = (map.0.clone(), map.0.clone());
        let member: Arc<dyn HashCapture<K, V>> = capture.clone();
        let hold = Hold::new(tx, member, move |tx, change| {
            raw.change_captures(tx, change)
        })?;
        Ok(Self {
            table,
            capture,
            hold,
            print: Self::PRINT,
        })
    }

    /// Collects what `pick` makes of the entries that some of a segment's buckets had.
    fn read<R>(
        &self,
        segment: usize,
        indices: Range<usize>,
        pick: impl Fn(&(K, V)) -> Option<R>,
    ) -> Result<Vec<R>, Error> {
        self.capture.loss.read(|tx| {
            let live = self.table.read_buckets(tx, segment, indices.clone())?;
            let mut saved = self.capture.segments[segment].lock();
            saved.update_places(self.capture.buckets[segment]);
            let (mut picked, mut unsaved) = (Vec::with_capacity(3 * indices.len()), 0_u64);
            for index in indices.clone() {
                match saved.bucket(index) {
                    Some(entries) => picked.extend(entries.iter().filter_map(&pick)),
                    None => unsaved |= 1 << (index - indices.start),
                }
            }
            let mut pick_unsaved = |rest: Buckets<'_, K, V>| {
                let is_unsaved = |index: &usize| unsaved >> (index - indices.start) & 1 == 1;
                for index in indices.clone().filter(is_unsaved) {
                    picked.extend(rest.entries(index).filter_map(&pick));
                }
            };
            match &saved.rest {
                Rest::InTheMap => {
                    // `tx` holds `live`, so release the mutex for writers of other buckets.
                    drop(saved);
                    pick_unsaved(live);
                }
                Rest::Cleared(cleared) => pick_unsaved(cleared.buckets(indices.clone())),
                Rest::AllSaved => {}
            }
            Ok(picked)
        })
    }

    #[track_caller]
    fn look_up<Q, R>(&self, key: &Q, look: impl Fn(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let (segment, index) = self.table.place_of(key, &self.capture.buckets);
        let pick = |(other, value): &(K, V)| (other.borrow() == key).then(|| look(value));
        or_panic(self.read(segment, index..index + 1, pick)).pop()
    }

    /// A copy of the value that `key` had.
    #[track_caller]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.look_up(key, V::clone)
    }

    /// Whether `key` had a value.
    #[track_caller]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.look_up(key, |_| ()).is_some()
    }

    /// Copies of the entries, in no order.
    pub fn iter(&self) -> impl Iterator<Item = (K, V)> {
        self.try_iter().map(or_panic)
    }

    pub(super) fn try_iter(&self) -> impl Iterator<Item = Result<(K, V), Error>> {
        let batches_of = move |(segment, &count): (usize, &usize)| {
            (0..count).step_by(BATCH).map(move |start| {
                self.read(segment, start..count.min(start + BATCH), |entry| {
                    Some(entry.clone())
                })
            })
        };
        flatten(self.capture.buckets.iter().enumerate().flat_map(batches_of))
    }
}
