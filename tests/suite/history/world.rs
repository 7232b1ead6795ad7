//! Runs scripts on the real collections, and records what each attempt saw.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use keylane::aggregate::Sum;
use keylane::{
    Prefetcher, Tx, TxAggregator, TxArray, TxBox, TxCell, TxHashMap, TxLog, TxQueue, TxResult,
    TxTreeMap, snapshot,
};

use super::script::{Ending, Script, Step, Store};
use super::tiny_segments::{self, Chosen, Large};
use crate::common::blow_up;

/// What one step saw.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Seen {
    Values(Vec<u64>),
    /// Each child's number and what it saw, in the order that they finished.
    Children(Vec<(usize, Vec<Seen>)>),
}

#[derive(Clone, Debug)]
pub(super) struct Attempt {
    pub(super) transaction: usize,
    /// A moment at the end of the body, when the attempt still held all that it had touched.
    pub(super) moment: u64,
    pub(super) seen: Vec<Seen>,
    /// False if a conflict cut it short.
    pub(super) complete: bool,
}

/// What goes in the log.
#[derive(Clone, Debug)]
pub(super) enum Event {
    /// The first event of the transaction with this number.
    Begin(usize),
    /// A step that changes data, wherever it is in the transaction.
    Step(Step),
}

/// All the data at one moment. Cells and elements that hold 0 are left out.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct State {
    pub(super) stores: [BTreeMap<u64, u64>; 4],
    pub(super) queue: VecDeque<u64>,
    pub(super) total: u64,
    pub(super) boxed: u64,
}

#[derive(Clone, Debug)]
pub(super) struct Snapshot {
    /// Moments just before and after it was taken.
    pub(super) taken: Range<u64>,
    pub(super) state: State,
    /// How many events it covers.
    pub(super) position: u64,
}

pub(super) struct World {
    cells: Vec<TxCell<u64>>,
    array: TxArray<u64>,
    hashed: TxHashMap<u64, Large, Chosen>,
    ordered: TxTreeMap<u64, u64>,
    queue: TxQueue<u64>,
    total: TxAggregator<Sum<u64>>,
    boxed: TxBox<u64>,
    log: Option<TxLog<Event>>,
    clock: AtomicU64,
    pub(super) attempts: Mutex<Vec<Attempt>>,
}

fn flatten(entries: impl Iterator<Item = TxResult<(u64, u64)>>) -> TxResult<Vec<u64>> {
    let entries: Vec<_> = entries.collect::<TxResult<_>>()?;
    Ok(entries.into_iter().flat_map(<[u64; 2]>::from).collect())
}

fn end(tx: &mut Tx, ending: Ending) -> TxResult<()> {
    match ending {
        Ending::Commit => Ok(()),
        Ending::Abort => tx.abort("as scripted"),
        Ending::Panic => blow_up(),
    }
}

impl World {
    pub(super) fn new(slots: u64, log: Option<TxLog<Event>>) -> Self {
        Self {
            cells: (0..slots).map(|_| TxCell::new(0)).collect(),
            array: (0..slots).map(|_| 0).collect(),
            hashed: tiny_segments::map(slots),
            ordered: TxTreeMap::new(),
            queue: TxQueue::unbounded(),
            total: TxAggregator::default(),
            boxed: TxBox::new(0),
            log,
            clock: AtomicU64::new(0),
            attempts: Mutex::default(),
        }
    }

    /// `SeqCst`, so that the order of moments is the order of real time.
    pub(super) fn moment(&self) -> u64 {
        self.clock.fetch_add(1, SeqCst)
    }

    /// Takes a snapshot now. The result reads it.
    pub(super) fn snapshot(&self) -> impl FnOnce() -> Snapshot + use<> {
        let before = self.moment();
        let stores = (&self.cells, &self.array, &self.hashed, &self.ordered);
        let views = snapshot((
            self.log.as_slice(),
            stores,
            &self.queue,
            &self.total,
            &self.boxed,
        ))
        .unwrap();
        let ((position, (cells, array, hashed, ordered), queue, total, boxed), after) =
            (views, self.moment());
        move || {
            let is_set = |entry: &(u64, u64)| entry.1 > 0;
            let stores = [
                (0..).zip(cells).filter(is_set).collect(),
                (0..).zip(array.iter()).filter(is_set).collect(),
                hashed.iter().map(|(key, value)| (key, *value.0)).collect(),
                ordered.iter().collect::<BTreeMap<_, _>>(),
            ];
            assert_eq!(
                [hashed.len(), ordered.len()],
                [stores[2].len(), stores[3].len()]
            );
            let queue = queue.iter().collect();
            Snapshot {
                taken: before..after,
                position: position.into_iter().sum(),
                state: State {
                    stores,
                    queue,
                    total,
                    boxed,
                },
            }
        }
    }

    pub(super) fn prefetch(&self, ahead: &mut Prefetcher, script: &Script) {
        for step in &script.steps {
            if let Step::Read(_, slot) | Step::Swap(_, slot, _) = step {
                ahead.prefetch(self.hashed.key_of(slot));
                self.ordered.prefetch(ahead, slot);
            }
        }
    }

    pub(super) fn run(&self, tx: &mut Tx, transaction: usize, script: &Script) -> TxResult<()> {
        let mut seen = Vec::new();
        let begun = self.append(tx, Event::Begin(transaction));
        let result = begun.and_then(|()| self.steps(tx, &script.steps, &mut seen));
        let attempt = Attempt {
            transaction,
            moment: self.moment(),
            seen,
            complete: result.is_ok(),
        };
        self.attempts.lock().unwrap().push(attempt);
        result.and_then(|()| end(tx, script.ending))
    }

    fn append(&self, tx: &mut Tx, event: Event) -> TxResult<()> {
        self.log
            .as_ref()
            .map_or(Ok(()), |log| log.append(tx, event))
    }

    fn steps(&self, tx: &mut Tx, steps: &[Step], seen: &mut Vec<Seen>) -> TxResult<()> {
        for step in steps {
            match step {
                Step::OrElse(first, retries, second) => {
                    let mut seen_second = Vec::new();
                    tx.or_else(
                        |tx| {
                            self.steps(tx, first, seen)?;
                            if *retries { tx.retry() } else { Ok(()) }
                        },
                        |tx| self.steps(tx, second, &mut seen_second),
                    )?;
                    seen.append(&mut seen_second);
                }
                Step::Savepoint(steps, refuses) => {
                    let outcome = tx.savepoint(|tx| {
                        self.steps(tx, steps, seen)?;
                        Ok(if *refuses { Err(()) } else { Ok(()) })
                    })?;
                    assert_eq!(outcome.is_err(), *refuses);
                }
                Step::Finish(scripts) => seen.push(self.finish(tx, scripts)?),
                simple => {
                    let values = self.step(tx, simple)?;
                    if simple.writes() {
                        self.append(tx, Event::Step(simple.clone()))?;
                    }
                    seen.push(Seen::Values(values));
                }
            }
        }
        Ok(())
    }

    fn finish(&self, tx: &mut Tx, scripts: &[Script]) -> TxResult<Seen> {
        let finished = Mutex::new(Vec::new());
        tx.finish(|children| {
            for (number, script) in scripts.iter().enumerate() {
                let finished = &finished;
                children.start(move |tx, _| {
                    let mut seen = Vec::new();
                    self.steps(tx, &script.steps, &mut seen)?;
                    finished.lock().unwrap().push((number, seen));
                    end(tx, script.ending)
                });
            }
        })?;
        Ok(Seen::Children(finished.into_inner().unwrap()))
    }

    fn step(&self, tx: &mut Tx, step: &Step) -> TxResult<Vec<u64>> {
        use {Step::*, Store::*};
        let (hashed, ordered) = (&self.hashed, &self.ordered);
        let nothing = |()| None;
        let seen = match *step {
            Read(Cells, slot) => Some(self.cells[slot as usize].get(tx)?),
            Read(Array, slot) => Some(self.array.get(tx, slot as usize)?),
            Read(Hashed, slot) => hashed.get_ref(tx, &slot)?.map(|value| *value.0),
            Read(Ordered, slot) => ordered.get(tx, &slot)?,
            Write(Cells, slot, value) => nothing(self.cells[slot as usize].set(tx, value)?),
            Write(Array, slot, value) => nothing(self.array.set(tx, slot as usize, value)?),
            Write(Hashed, slot, value) => nothing(hashed.put(tx, slot, value.into())?),
            Write(Ordered, slot, value) => nothing(ordered.put(tx, slot, value)?),
            Swap(Cells, slot, value) => Some(self.cells[slot as usize].replace(tx, value)?),
            Swap(Array, slot, value) => {
                let mut element = self.array.edit(tx, slot as usize)?;
                Some(std::mem::replace(element.field(|whole| whole), value))
            }
            Swap(Hashed, slot, value) => hashed.insert(tx, slot, value.into())?.map(|old| *old.0),
            Swap(Ordered, slot, value) => ordered.insert(tx, slot, value)?,
            Remove(Hashed, slot) => hashed.remove(tx, &slot)?.map(|old| *old.0),
            Remove(_, slot) => ordered.remove(tx, &slot)?,
            Length(Hashed) => Some(hashed.len(tx)? as u64),
            Length(_) => Some(ordered.len(tx)? as u64),
            Clear(Hashed) => nothing(hashed.clear(tx)?),
            Clear(_) => nothing(ordered.clear(tx)?),
            List(Hashed) => {
                let mut entries: Vec<_> = hashed.iter(tx)?.collect::<TxResult<_>>()?;
                entries.sort_by_key(|entry| entry.0);
                return flatten(entries.into_iter().map(|(key, value)| Ok((key, *value.0))));
            }
            List(_) => return flatten(ordered.iter(tx)?),
            Range(start, end) => return flatten(ordered.range(tx, start..end)?),
            Ends => {
                let ends = [ordered.first(tx)?, ordered.last(tx)?];
                return flatten(ends.into_iter().flatten().map(Ok));
            }
            Join(start, end) => {
                let (reader, mut joined) = (tx.read_only(), Vec::new());
                for entry in ordered.read_range_rev(&reader, start..end)? {
                    let (key, _) = entry?;
                    joined.extend(
                        hashed
                            .read(&reader, key)?
                            .into_iter()
                            .flat_map(|value| [*key, *value.0]),
                    );
                }
                return Ok(joined);
            }
            PopFirst => ordered.pop_first(tx)?.map(|entry| entry.1),
            Retain(Hashed, divisor) => {
                hashed.retain(tx, |key, _| key % divisor != 0)?;
                match divisor % 3 {
                    0 => nothing(hashed.reserve(tx, 40)?),
                    _ => nothing(hashed.shrink_to_fit(tx)?),
                }
            }
            Retain(_, divisor) => nothing(ordered.retain(tx, |key, _| key % divisor != 0)?),
            Boxed(value) => {
                let before = *self.boxed.get_ref(tx)?;
                self.boxed
                    .update(tx, move |boxed| *boxed = boxed.rotate_left(1) ^ value)?;
                Some(before)
            }
            Push(value) => nothing(self.queue.push(tx, value)?),
            Pop => tx.or_else(|tx| self.queue.pop(tx).map(Some), |_| Ok(None))?,
            Add(value) => nothing(self.total.update(tx, value)?),
            Total => Some(self.total.get(tx)?),
            TakeTotal => Some(self.total.take(tx)?),
            Yield => {
                thread::yield_now();
                None
            }
            OrElse(..) | Savepoint(..) | Finish(_) => unreachable!("`steps` runs these"),
        };
        Ok(Vec::from_iter(seen))
    }
}
