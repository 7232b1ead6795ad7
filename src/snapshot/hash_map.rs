//! A snapshot of a hash map, which saves whole buckets.

use std::any::Any;
use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use super::debug::Print;
use super::history::pages::Pages;
use super::history::{History, Index, Validity, Wanted};
use super::hold::{Histories, Hold, batch_size, downcast, flatten, missing, or_panic, view_basics};
use crate::collections::raw::{ByFirstHash, HashHistory, HashTable, LiveBucket, Slice};
use crate::platform::prefetch;
use crate::{Error, RandomState, Tx, TxHashMap, TxResult};

/// How many buckets one transaction of an iterator reads, at most.
const BUCKETS_MAX: usize = 64;
/// A batch smaller than this may take only some of a bucket's entries.
const BUCKET_ENTRIES: usize = 8;

type Entries<K, V> = Box<[(K, V)]>;

/// Saved buckets, by their scale. There are several scales only if the map has grown.
struct Buckets<K, V>(Vec<(u64, Pages<Entries<K, V>>)>);

impl<K, V> Default for Buckets<K, V> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<K, V> Buckets<K, V> {
    /// The bucket for `hash` that was saved for `view`.
    #[inline]
    fn at(&self, hash: u64, view: u64) -> Option<(Slice, &[(K, V)])> {
        self.0.iter().find_map(|(scale, pages)| {
            let slice = Slice::of(hash, *scale);
            Some((
                slice,
                &**pages.page_of(slice.index)?.get(slice.index, view)?,
            ))
        })
    }

    /// The buckets that were saved for `view`, from that of `hash` to the first gap at its scale.
    fn run_from(&self, hash: u64, view: u64) -> impl Iterator<Item = (Slice, &[(K, V)])> {
        let first = self.at(hash, view);
        let at_scale = first.and_then(|(slice, _)| self.0.iter().find(|it| it.0 == slice.scale));
        std::iter::successors(first, move |(slice, _)| {
            let (slice, (_, pages)) = (slice.next()?, at_scale?);
            Some((
                slice,
                &**pages.page_of(slice.index)?.get(slice.index, view)?,
            ))
        })
    }
}

impl<K: Send + 'static, V: Send + 'static> Index for Buckets<K, V> {
    type Version = (Slice, Entries<K, V>);
    type Part = Slice;
    type Removed = Self::Version;
    type Shared = ();

    /// A rollback of growth forgets the new buckets' notes.
    fn note_before(&self, (slice, _): &Self::Version) -> u64 {
        let known = self.0.iter().find(|it| it.0 == slice.scale);
        known.map_or(0, |(_, pages)| pages.last_view(slice.index))
    }

    fn add(
        &mut self,
        (slice, entries): Self::Version,
        validity: Validity,
    ) -> Result<Slice, Self::Version> {
        let known = self.0.iter().position(|it| it.0 == slice.scale);
        let place = known.unwrap_or_else(|| {
            self.0.push((slice.scale, Pages::default()));
            self.0.len() - 1
        });
        let added = self.0[place].1.add(slice.index, validity, entries);
        added.map(|()| slice).map_err(|entries| (slice, entries))
    }

    fn remove(&mut self, &slice: &Slice, validity: Validity) -> Option<Self::Version> {
        let (_, pages) = self.0.iter_mut().find(|it| it.0 == slice.scale)?;
        let entries = pages.remove(slice.index, validity)?;
        self.0.retain(|(_, pages)| !pages.is_empty());
        Some((slice, entries))
    }
}

impl<K: Clone + Send + 'static, V: Clone + Send + 'static> HashHistory<K, V>
    for History<Buckets<K, V>>
{
    fn save(&self, bucket: &LiveBucket<'_, K, V>, newest: u64) {
        self.append(
            Wanted {
                after: bucket.saved_for,
                newest,
            },
            |()| {
                let mut entries = Vec::with_capacity(bucket.len());
                bucket
                    .entries()
                    .for_each(|entry| entries.push(entry.clone()));
                Some((bucket.slice, entries.into()))
            },
        );
    }

    fn keep(&self, bucket: &LiveBucket<'_, K, V>, newest: u64, entries: Entries<K, V>) {
        self.append(
            Wanted {
                after: bucket.saved_for,
                newest,
            },
            |()| Some((bucket.slice, entries)),
        );
    }

    fn drop_repeats(&self) {
        self.drop_garbage();
    }
}

/// A table and its histories.
struct Recorded<K: Send + 'static, V: Send + 'static, S> {
    table: HashTable<K, V, S>,
    histories: ByFirstHash<History<Buckets<K, V>>>,
}

impl<K: Send + 'static, V: Send + 'static, S> Recorded<K, V, S> {
    fn history_of(&self, hash: u64) -> &History<Buckets<K, V>> {
        &self.histories[self.histories.partition_point(|it| it.0 <= hash) - 1].1
    }
}

impl<K, V, S> Histories for Recorded<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    type Index = Buckets<K, V>;

    fn iter(&self) -> impl Iterator<Item = &History<Buckets<K, V>>> {
        self.histories.iter().map(|it| &*it.1)
    }

    fn detach(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.table.detach(tx)
    }
}

/// A [`TxHashMap`] as it was at a [`snapshot`](super::snapshot).
pub struct HashMapView<K, V, S = RandomState> {
    table: HashTable<K, V, S>,
    length: usize,
    /// Its `Recorded`, whose type needs bounds that this one does not have.
    recorded: Arc<dyn Any + Send + Sync>,
    hold: Arc<Hold>,
    pub(super) print: Print<Self>,
}

view_basics!(HashMapView<K, V, S>, |view| view.length, { table, length, recorded, hold });

/// Copies of some entries, and the hash where the next ones start, if there may be any.
struct Batch<K, V> {
    entries: Vec<(K, V)>,
    next: Option<u64>,
    /// How many entries are enough.
    size: usize,
}

impl<K, V, S> HashMapView<K, V, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    pub(super) fn cut(map: &TxHashMap<K, V, S>, tx: &mut Tx<'_>) -> TxResult<Self> {
        let histories = map
            .0
            .attach(tx, || Arc::new(History::<Buckets<K, V>>::default()))?;
        let concrete = |(start, it): (u64, Arc<dyn HashHistory<K, V>>)| (start, downcast(it));
        let recorded = Arc::new(Recorded {
            table: map.0.clone(),
            histories: histories.into_iter().map(concrete).collect(),
        });
        Ok(Self {
            table: map.0.clone(),
            hold: Hold::new(recorded.clone()),
            length: map.len(tx)?,
            recorded,
            print: Self::PRINT,
        })
    }

    fn history_of(&self, hash: u64) -> &History<Buckets<K, V>> {
        let recorded: Option<&Recorded<K, V, S>> = self.recorded.downcast_ref();
        recorded.expect("the cut stored it").history_of(hash)
    }

    #[track_caller]
    fn look_up<Q, R>(&self, key: &Q, look: impl Fn(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let (hash, view) = (self.table.hash(key), self.hold.number);
        let pick = |(other, value): &(K, V)| (other.borrow() == key).then(|| look(value));
        let saved = || {
            let store = self.history_of(hash).store();
            store
                .index
                .at(hash, view)
                .map(|(_, entries)| entries.iter().find_map(pick))
        };
        or_panic(self.hold.read(|tx| {
            if let Some(found) = saved() {
                return Ok(found);
            }
            match self.table.read_buckets(tx, hash, 1)?.next() {
                Some(live) if live.saved_for < view => Ok(live.entries().find_map(pick)),
                _ => saved().ok_or_else(missing),
            }
        }))
    }

    /// A copy of the value that `key` had.
    ///
    /// ```
    /// # use keylane::{TxHashMap, atomically, snapshot};
    /// let stock = TxHashMap::<_, _>::from_iter([("bolt", 3)]);
    /// let view = snapshot(&stock)?;
    /// atomically(|tx| stock.clear(tx))?;
    /// assert_eq!(view.get("bolt"), Some(3));
    /// # Ok::<(), keylane::Error>(())
    /// ```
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
        let mut next = Some(0);
        flatten(std::iter::from_fn(move || {
            let start = next.take()?;
            Some(self.hold.read(|tx| self.batch(tx, start)).map(|batch| {
                next = batch.next;
                batch.entries
            }))
        }))
    }

    /// The entries from the hash `start` on.
    fn batch(&self, tx: &mut Tx<'_>, start: u64) -> TxResult<Batch<K, V>> {
        let (history, view) = (self.history_of(start), self.hold.number);
        let size = batch_size::<(K, V)>(self.length);
        let buckets = BUCKETS_MAX.min(BUCKET_ENTRIES * size);
        let mut batch = Batch {
            entries: Vec::with_capacity(size),
            next: Some(start),
            size,
        };

        // First what has been saved. The map may have many more buckets there by now.
        let store = history.store();
        let saved = Vec::from_iter(store.index.run_from(start, view).take(buckets));
        saved
            .iter()
            .for_each(|(_, entries)| prefetch(entries.as_ptr().addr()));
        for &(slice, entries) in &saved {
            if !self.add(&mut batch, slice, entries.iter()) {
                return Ok(batch);
            }
        }
        let is_enough = saved.len() == buckets;
        drop(store);

        let Some(start) = batch.next.filter(|_| !is_enough) else {
            return Ok(batch);
        };
        let history = self.history_of(start);
        let mut store = None;
        for live in self.table.read_buckets(tx, start, buckets)? {
            let Some(next) = batch
                .next
                .filter(|&next| Slice::of(next, live.slice.scale) == live.slice)
            else {
                continue; // A saved bucket has covered this one too.
            };
            let goes_on = if live.saved_for < view {
                self.add(&mut batch, live.slice, live.entries())
            } else {
                let store = store.get_or_insert_with(|| history.store());
                let (slice, entries) = store.index.at(next, view).ok_or_else(missing)?;
                self.add(&mut batch, slice, entries.iter())
            };
            if !goes_on {
                break;
            }
        }
        Ok(batch)
    }

    /// Copies a bucket's entries, from the batch's next hash on. Returns whether there is room for
    /// another bucket.
    #[inline]
    fn add<'a>(
        &self,
        batch: &mut Batch<K, V>,
        slice: Slice,
        entries: impl Iterator<Item = &'a (K, V)>,
    ) -> bool {
        let (start, end) = (batch.next.unwrap_or(0), slice.next().map(Slice::start));
        let starts_inside = start > 0 && Slice::of(start - 1, slice.scale) == slice;
        batch.next = end;
        if starts_inside || batch.size < BUCKET_ENTRIES {
            let is_due = |hash: u64| hash >= start && end.is_none_or(|end| hash < end);
            let hashed = entries.map(|entry| (self.table.hash(&entry.0), entry));
            let mut due = Vec::from_iter(hashed.filter(|it| is_due(it.0)));
            due.sort_by_key(|it| it.0);
            for equals in due.chunk_by(|left, right| left.0 == right.0) {
                if batch.entries.len() >= batch.size {
                    batch.next = Some(equals[0].0);
                    break;
                }
                batch.entries.extend(equals.iter().map(|it| it.1.clone()));
            }
        } else {
            entries.for_each(|entry| batch.entries.push(entry.clone()));
        }
        batch.entries.len() < batch.size
    }
}
