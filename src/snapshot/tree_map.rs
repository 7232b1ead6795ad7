//! A snapshot of a tree map, which saves the range of a leaf at a time.

use std::borrow::Borrow;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::sync::Arc;

use super::debug::Print;
use super::hold::{Hold, Loss, flatten, next_number, or_panic, view_basics};
use super::runs::{Run, Runs};
use crate::collections::raw::{Direction, Tree, TreeCapture};
use crate::sync::{Mutex, MutexGuard};
use crate::{Error, Tx, TxResult, TxTreeMap, atomically};

/// How many entries one transaction of an iterator reads, at most.
const BATCH: usize = 128;

/// What writers have saved for the capture.
struct Saved<K, V> {
    /// Saved runs and their starts. Where two overlap, the earlier one has the cut's entries.
    log: Vec<(Option<K>, Run<K, V>)>,
    /// Whether the tree with the unsaved entries may also have entries added after the cut.
    has_later_entries: bool,
    /// The tree that holds the unsaved entries, once the map has been cleared.
    cleared: Option<Tree<K, V>>,
}

struct Capture<K, V> {
    number: u64,
    length: usize,
    saved: Mutex<Saved<K, V>>,
    /// The log's runs, in key order. Locked before `saved`, and never by a writer's save.
    runs: Mutex<Runs<K, V>>,
    loss: Loss,
}

impl<K: Ord + Clone, V> Capture<K, V> {
    /// Moves the log into `runs`, and returns all that has been saved so far.
    fn runs(&self) -> MutexGuard<'_, Runs<K, V>> {
        let mut runs = self.runs.lock();
        let log = std::mem::take(&mut self.saved.lock().log);
        self.loss.guard(|| {
            log.into_iter()
                .for_each(|(start, run)| runs.fill(start, run))
        });
        runs
    }
}

impl<K, V> TreeCapture<K, V> for Capture<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn number(&self) -> u64 {
        self.number
    }

    fn save(&self, start: Option<&K>, end: Option<&K>, keys: &[K], values: &[V]) {
        let mut saved = self.saved.lock();
        if saved.cleared.is_none() {
            saved.has_later_entries = true;
            self.loss.guard(|| {
                let entries = keys.iter().cloned().zip(values.iter().cloned()).collect();
                let end = end.cloned();
                saved.log.push((start.cloned(), Run { end, entries }));
            });
        }
    }

    fn keep_cleared(&self, cleared: &Tree<K, V>) {
        self.saved
            .lock()
            .cleared
            .get_or_insert_with(|| cleared.clone());
    }

    fn give_back(&self, cleared: &Tree<K, V>) {
        let is_it = |kept: &mut Tree<K, V>| kept.address() == cleared.address();
        self.saved.lock().cleared.take_if(is_it);
    }

    /// Replaces the cleared tree by copies in the log, if it may have entries newer than the cut.
    fn settle_cleared(&self) {
        let mut saved = self.saved.lock();
        let is_due = std::mem::take(&mut saved.has_later_entries);
        let Some(cleared) = saved.cleared.clone().filter(|_| is_due) else {
            return;
        };
        drop(saved);
        let cleared = TxTreeMap(cleared);
        match atomically(|tx| cleared.iter(tx)?.collect()) {
            Ok(entries) => {
                let mut saved = self.saved.lock();
                saved.log.push((None, Run { end: None, entries }));
                saved.cleared = Some(Tree::new());
            }
            // A `Clone` has panicked. The view can go on reading the tree itself.
            Err(_) => return,
        }
        drop(self.runs());
    }
}

/// A [`TxTreeMap`] as it was at a [`snapshot`](super::snapshot).
pub struct TreeMapView<K, V> {
    tree: Tree<K, V>,
    capture: Arc<Capture<K, V>>,
    hold: Arc<Hold>,
    pub(super) print: Print<Self>,
}

view_basics!(TreeMapView<K, V>, |view| view.capture.length, { tree, capture, hold });

/// Some entries in order, and where the next ones start, if there may be any.
type Batch<K, V> = (Vec<(K, V)>, Option<Bound<K>>);

fn key_of<Q: ?Sized>(bound: Bound<&Q>) -> Option<&Q> {
    match bound {
        Included(key) | Excluded(key) => Some(key),
        Unbounded => None,
    }
}

impl<K, V> TreeMapView<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    pub(super) fn cut(map: &TxTreeMap<K, V>, tx: &mut Tx<'_>) -> TxResult<Self> {
        map.0.write_root(tx)?;
        let length = map.len(tx)?;
        let capture = Arc::new(Capture {
            number: next_number(),
            length,
            saved: Mutex::new(Saved {
                log: Vec::new(),
                has_later_entries: false,
                // An empty tree has no leaf whose first write would save it.
                cleared: (length == 0).then(Tree::new),
            }),
            runs: Mutex::new(Runs::new()),
            loss: Loss::new(),
        });
        let (tree, raw) = (map.0.clone(), map.0.clone());
        let member: Arc<dyn TreeCapture<K, V>> = capture.clone();
        let hold = Hold::new(tx, member, move |tx, change| {
            raw.change_captures(tx, change)
        })?;
        Ok(Self {
            tree,
            capture,
            hold,
            print: Self::PRINT,
        })
    }

    fn read<R>(&self, read: impl Fn(&mut Tx<'_>) -> TxResult<R>) -> Result<R, Error> {
        // Sort a long log now, so that the transaction does not hold its locks meanwhile.
        drop(self.capture.runs());
        self.capture.loss.read(read)
    }

    /// The tree that has the entries which have not been saved.
    fn unsaved(&self, tx: &mut Tx<'_>) -> TxResult<Tree<K, V>> {
        self.tree.read_root(tx)?;
        Ok(self
            .capture
            .saved
            .lock()
            .cleared
            .as_ref()
            .unwrap_or(&self.tree)
            .clone())
    }

    #[track_caller]
    fn look_up<Q, R>(&self, key: &Q, look: impl Fn(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        or_panic(self.read(|tx| {
            let tree = self.unsaved(tx)?;
            let live = tree.get(tx, key)?;
            let runs = self.capture.runs();
            let Some(run) = runs.containing(Some(key)) else {
                return Ok(live.map(&look));
            };
            let found = run
                .entries
                .binary_search_by(|(other, _)| other.borrow().cmp(key));
            Ok(found.ok().map(|index| look(&run.entries[index].1)))
        }))
    }

    /// A copy of the value that `key` had.
    #[track_caller]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.look_up(key, V::clone)
    }

    /// Whether `key` had a value.
    #[track_caller]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.look_up(key, |_| ()).is_some()
    }

    /// Copies of the entries, in order.
    pub fn iter(&self) -> impl Iterator<Item = (K, V)> {
        self.range::<K, _>(..)
    }

    /// Copies of the entries in `range`, in order.
    pub fn range<Q, R>(&self, range: R) -> impl Iterator<Item = (K, V)>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.try_range(range).map(or_panic)
    }

    pub(super) fn try_range<Q, R>(&self, range: R) -> impl Iterator<Item = Result<(K, V), Error>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        // `Unbounded` stands for the start of `range`.
        let mut next: Option<Bound<K>> = Some(Unbounded);
        flatten(std::iter::from_fn(move || {
            let resumed = next.take()?;
            let start = match resumed {
                Unbounded => range.start_bound(),
                _ => resumed.as_ref().map(K::borrow),
            };
            let batch = self.read(|tx| self.batch(tx, (start, range.end_bound())));
            Some(batch.map(|(entries, after)| {
                next = after;
                entries
            }))
        }))
    }

    /// The first entries of `range`: the rest of a saved run, or live entries up to the next run.
    fn batch<Q>(&self, tx: &mut Tx<'_>, range: (Bound<&Q>, Bound<&Q>)) -> TxResult<Batch<K, V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let start = key_of(range.0);
        let reaches = |key: &&K| (Unbounded, range.1).contains((*key).borrow());
        let next_start = {
            let runs = self.capture.runs();
            if let Some(run) = runs.containing(start) {
                return Ok(batch_of_run(run, range));
            }
            runs.next_start(start).filter(reaches).cloned()
        };
        let end = next_start
            .as_ref()
            .map_or(range.1, |next| Excluded(next.borrow()));
        let tree = self.unsaved(tx)?;
        let live = tree
            .range::<Q>(tx, (range.0, end), Direction::Up)?
            .take(BATCH);
        let mut live: Vec<(&K, &V)> = live.collect::<TxResult<_>>()?;
        // Writers may have saved more before we had the locks.
        let runs = self.capture.runs();
        if let Some(run) = runs.containing(start) {
            return Ok(batch_of_run(run, range));
        }
        let next_start = runs.next_start(start).filter(reaches).cloned();
        drop(runs);
        live.retain(|&(key, _)| next_start.as_ref().is_none_or(|next| key < next));
        Ok(batch_of(live.into_iter(), next_start))
    }
}

/// Copies up to `BATCH` of `entries`. If there are fewer, the next batch begins at `next_start`.
fn batch_of<'a, K: Clone + 'a, V: Clone + 'a>(
    entries: impl Iterator<Item = (&'a K, &'a V)>,
    next_start: Option<K>,
) -> Batch<K, V> {
    let copies = entries.map(|(key, value)| (key.clone(), value.clone()));
    let copies = Vec::from_iter(copies.take(BATCH));
    let after_last = copies.get(BATCH - 1).map(|(key, _)| Excluded(key.clone()));
    (copies, after_last.or(next_start.map(Included)))
}

/// The first batch of `run`'s entries from `start` to `end`. `start` lies within `run`.
fn batch_of_run<K, V, Q>(run: &Run<K, V>, (start, end): (Bound<&Q>, Bound<&Q>)) -> Batch<K, V>
where
    K: Borrow<Q> + Clone,
    V: Clone,
    Q: Ord + ?Sized,
{
    let reaches = |key: &K| (Unbounded, end).contains(key.borrow());
    let is_before = |(key, _): &(K, V)| !(start, Unbounded).contains(key.borrow());
    let entries = &run.entries[run.entries.partition_point(is_before)..];
    let entries = entries.iter().map(|(key, value)| (key, value));
    batch_of(
        entries.take_while(|(key, _)| reaches(key)),
        run.end.clone().filter(reaches),
    )
}
