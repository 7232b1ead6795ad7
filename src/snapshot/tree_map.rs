//! A snapshot of a tree map, which saves the range of a leaf at a time.

use std::any::Any;
use std::borrow::Borrow;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::sync::Arc;

use super::both_ends::BothEnds;
use super::debug::Print;
use super::history::runs::{Run, Runs};
use super::history::{History, Wanted};
use super::hold::{Histories, Hold, batch_size, downcast, missing, or_panic, view_basics};
use crate::collections::raw::{Direction, Leaf, Probe, Tree, TreeHistory};
use crate::{Error, Tx, TxResult, TxTreeMap};

/// How many leaves one transaction of an iterator reads, at most.
const LEAVES_MAX: usize = 6;

impl<K, V> TreeHistory<K, V> for History<Runs<K, V>>
where
    K: Ord + Clone + Send + 'static,
    V: Clone + Send + 'static,
{
    fn save(&self, leaf: &Leaf<'_, K, V>, newest: u64) {
        let run = || run_of(leaf, leaf.keys.to_vec(), leaf.values.to_vec());
        self.append(
            Wanted {
                after: leaf.saved_for,
                newest,
            },
            |()| Some(run()),
        );
    }

    fn keep(&self, leaf: &Leaf<'_, K, V>, newest: u64, keys: Vec<K>, values: Vec<V>) {
        self.append(
            Wanted {
                after: leaf.saved_for,
                newest,
            },
            |()| Some(run_of(leaf, keys, values)),
        );
    }
}

fn run_of<K: Clone, V>(leaf: &Leaf<'_, K, V>, keys: Vec<K>, values: Vec<V>) -> Run<K, V> {
    let (start, end) = (leaf.start.cloned(), leaf.end.cloned());
    Run {
        start,
        end,
        keys,
        values,
    }
}

/// A tree and its history.
struct Recorded<K: Ord + Clone + Send + 'static, V: Send + 'static>(
    Tree<K, V>,
    Arc<History<Runs<K, V>>>,
);

impl<K: Ord + Clone + Send + Sync + 'static, V: Send + Sync + 'static> Histories
    for Recorded<K, V>
{
    type Index = Runs<K, V>;

    fn iter(&self) -> impl Iterator<Item = &History<Runs<K, V>>> {
        std::iter::once(&*self.1)
    }

    fn detach(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.detach(tx)
    }
}

/// A [`TxTreeMap`] as it was at a [`snapshot`](super::snapshot).
pub struct TreeMapView<K, V> {
    tree: Tree<K, V>,
    length: usize,
    /// The tree's `History`, whose type needs bounds that this one does not have.
    history: Arc<dyn Any + Send + Sync>,
    hold: Arc<Hold>,
    pub(super) print: Print<Self>,
}

view_basics!(TreeMapView<K, V>, |view| view.length, { tree, length, history, hold });

type Batch<K, V> = (Vec<(K, V)>, Option<Bound<K>>);
type Bounds<'a, Q> = (Bound<&'a Q>, Bound<&'a Q>);

impl<K, V> TreeMapView<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    pub(super) fn cut(map: &TxTreeMap<K, V>, tx: &mut Tx<'_>) -> TxResult<Self> {
        let history = map
            .0
            .attach(tx, || Arc::new(History::<Runs<K, V>>::default()))?;
        let history: Arc<History<Runs<K, V>>> = downcast(history);
        Ok(Self {
            tree: map.0.clone(),
            hold: Hold::new(Arc::new(Recorded(map.0.clone(), history.clone()))),
            length: map.len(tx)?,
            history,
            print: Self::PRINT,
        })
    }

    /// Calls `read` on the leaf that was at `probe` at the cut. The tree was not empty.
    fn with_leaf<Q, R>(
        &self,
        tx: &mut Tx<'_>,
        probe: Probe<'_, Q>,
        mut read: impl FnMut(Leaf<'_, K, V>) -> R,
    ) -> TxResult<R>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let history: &History<Runs<K, V>> = self.history.downcast_ref().expect("the cut stored it");
        let saved = |read: &mut dyn FnMut(Leaf<'_, K, V>) -> R| {
            let store = history.store();
            let Run {
                start,
                end,
                keys,
                values,
            } = store.index.at(probe, self.hold.number)?;
            let (start, end) = (start.as_ref(), end.as_ref());
            Some(read(Leaf {
                start,
                end,
                keys,
                values,
                saved_for: 0,
            }))
        };
        if let Some(result) = saved(&mut read) {
            return Ok(result);
        }
        match self.tree.read_leaf(tx, probe)? {
            Some(live) if live.saved_for < self.hold.number => Ok(read(live)),
            _ => saved(&mut read).ok_or_else(missing),
        }
    }

    #[track_caller]
    fn look_up<Q, R>(&self, key: &Q, look: impl Fn(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        or_panic(self.hold.read(|tx| match self.length {
            0 => Ok(None),
            _ => self.with_leaf(tx, Probe::At(key), |leaf| {
                let found = leaf.keys.binary_search_by(|other| other.borrow().cmp(key));
                found.ok().map(|index| look(&leaf.values[index]))
            }),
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

    /// Copies of the entries, in order, or with `rev` from the last.
    ///
    /// ```
    /// let scores = keylane::TxTreeMap::from_iter([(70, "bob"), (95, "ada"), (40, "cy")]);
    /// let view = keylane::snapshot(&scores)?;
    /// assert!(view.iter().rev().take(2).eq([(95, "ada"), (70, "bob")]));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (K, V)> {
        self.range::<K, _>(..)
    }

    /// Copies of the entries in `range`, in order, or with `rev` from the last.
    ///
    /// ```
    /// # use keylane::{TxTreeMap, snapshot};
    /// let view = snapshot(&TxTreeMap::from_iter([(10, 'a'), (20, 'b')]))?;
    /// assert!(view.range(15..).eq([(20, 'b')]));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn range<Q, R>(&self, range: R) -> impl DoubleEndedIterator<Item = (K, V)>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.try_range(range).map(or_panic)
    }

    pub(super) fn try_range<Q, R>(
        &self,
        range: R,
    ) -> impl DoubleEndedIterator<Item = Result<(K, V), Error>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        // `Unbounded` stands for that end of `range`.
        let mut unread: [Bound<K>; 2] = [Unbounded, Unbounded];
        // Each batch passes an entry or a leaf. The limit ends the walk if `Ord` is inconsistent.
        let mut batches_left = 2 * self.length;
        BothEnds::new(move |direction| {
            batches_left = batches_left.checked_sub(1)?;
            let bounds = (
                or_else(&unread[0], range.start_bound()),
                or_else(&unread[1], range.end_bound()),
            );
            let batch = self.hold.read(|tx| self.batch(tx, bounds, direction));
            let (entries, rest) =
                batch.map_or_else(|error| (Err(error), None), |it| (Ok(it.0), it.1));
            match rest {
                Some(bound) => unread[direction as usize] = bound,
                None => batches_left = 0,
            }
            Some(entries)
        })
    }

    /// Some entries from one end of `bounds`, in the order of `direction`, and the bound that then
    /// takes that end's place, unless there are no more.
    fn batch<Q>(
        &self,
        tx: &mut Tx<'_>,
        bounds: Bounds<'_, Q>,
        direction: Direction,
    ) -> TxResult<Batch<K, V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let size = batch_size::<(K, V)>(self.length);
        let (mut entries, mut rest) = (Vec::new(), Some(Unbounded));
        for _ in 0..LEAVES_MAX {
            let Some(resumed) = rest.take_if(|_| entries.len() < size) else {
                break;
            };
            let bounds = match direction {
                Direction::Up => (or_else(&resumed, bounds.0), bounds.1),
                Direction::Down => (bounds.0, or_else(&resumed, bounds.1)),
            };
            let probe = match (direction, bounds) {
                (Direction::Up, (Included(key) | Excluded(key), _))
                | (Direction::Down, (_, Included(key))) => Probe::At(key),
                (Direction::Down, (_, Excluded(key))) => Probe::JustBefore(key),
                (Direction::Up, _) => Probe::First,
                (Direction::Down, _) => Probe::Last,
            };
            let room = size - entries.len();
            let copy =
                |leaf: Leaf<'_, K, V>| copy_from(&leaf, bounds, direction, room, &mut entries);
            rest = self.with_leaf(tx, probe, copy)?;
        }
        Ok((entries, rest))
    }
}

fn or_else<'a, K: Borrow<Q>, Q: ?Sized>(bound: &'a Bound<K>, other: Bound<&'a Q>) -> Bound<&'a Q> {
    match bound {
        Unbounded => other,
        _ => bound.as_ref().map(K::borrow),
    }
}

/// Copies up to `room` of the leaf's entries within `bounds`. Returns where to go on, if anywhere.
fn copy_from<K, V, Q>(
    leaf: &Leaf<'_, K, V>,
    (low, high): Bounds<'_, Q>,
    direction: Direction,
    room: usize,
    entries: &mut Vec<(K, V)>,
) -> Option<Bound<K>>
where
    K: Borrow<Q> + Clone,
    V: Clone,
    Q: Ord + ?Sized,
{
    let is_above_low = |key: &K| (low, Unbounded).contains(key.borrow());
    let is_below_high = |key: &K| (Unbounded, high).contains(key.borrow());
    let within = leaf.keys.partition_point(|key| !is_above_low(key))
        ..leaf.keys.partition_point(is_below_high);
    let copies = within
        .clone()
        .map(|index| (leaf.keys[index].clone(), leaf.values[index].clone()));
    match direction {
        Direction::Up => entries.extend(copies.take(room)),
        Direction::Down => entries.extend(copies.rev().take(room)),
    }
    match direction {
        _ if within.len() > room => entries.last().map(|(key, _)| Excluded(key.clone())),
        Direction::Up => leaf
            .end
            .filter(|end| is_below_high(end))
            .cloned()
            .map(Included),
        Direction::Down => leaf
            .start
            .filter(|start| is_above_low(start))
            .cloned()
            .map(Excluded),
    }
}
