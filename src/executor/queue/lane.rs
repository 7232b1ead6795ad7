//! A lane: the queue of one key range.
//!
//! Work comes in through one ring for each producer, and as batches from `for_each`. It goes out
//! through the lane's one `Turn`. Whoever holds the turn, by claiming it or by delegation, is the
//! only one to run the lane, and the lane is *closed* until the turn is put back. That keeps each
//! producer's order wherever the work runs.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::task::Waker;

use super::prefetch_trial::Fetching;
use super::ring::{Reader, Ring};
use crate::executor::worker::context::{Progress, Shift};
use crate::sync::{Acquire, AtomicBool, AtomicU64, Mutex, OnceLock, Relaxed, Release};

/// How long a turn should last, so that the worker's other lanes do not wait long.
const TURN_NANOS: u64 = 250_000;
/// How long a region should last, so that whoever waits for its objects does not wait long.
const REGION_NANOS: u64 = 30_000;
const REGION_FIRST: usize = 2;
/// A longer region takes fewer objects anew, but meets more conflicts by chance. So a lane's limit
/// halves at each conflict and creeps back up, within these bounds.
const REGION_LIMITS: RangeInclusive<usize> = 64..=1024;
const REGION_CREEP: usize = 1;
/// Conflicts closer together than this cost more than running in parallel gains.
pub(crate) const CALM_NANOS: u64 = 10_000;
const CONTENTION_MAX: u32 = 8;

/// Transactions that are queued together and run in order.
pub(crate) trait Batch: Send {
    fn remaining(&self) -> usize;

    /// Runs up to `budget` of them, or until the region should end.
    fn run(&mut self, shift: &mut Shift<'_>, budget: usize) -> Progress;

    /// Called when all have run, and so have their effects.
    fn retire(self: Box<Self>) {}
}

#[repr(align(128))]
pub(crate) struct Lane {
    /// A copy of `gate.turn.is_none()`. Relaxed: `claim` decides under the lock, and the fences
    /// in `sleep` order it against a worker going to sleep.
    closed: AtomicBool,
    /// Counts of transactions in batches. They pair as a ring's `written` and `settled` do.
    batched: AtomicU64,
    batched_settled: AtomicU64,
    rings: OnceLock<Arc<Ring>>,
    gate: Mutex<Gate>,
}

struct Gate {
    turn: Option<Box<Turn>>,
    new_readers: Vec<Reader>,
    new_batches: VecDeque<Box<dyn Batch>>,
    last_ring: Option<Arc<Ring>>,
}

impl Lane {
    pub(crate) fn new(index: usize) -> Self {
        let turn = Turn {
            lane: index,
            region: REGION_FIRST,
            region_limit: *REGION_LIMITS.end(),
            ..Turn::default()
        };
        Self {
            closed: AtomicBool::new(false),
            batched: AtomicU64::new(0),
            batched_settled: AtomicU64::new(0),
            rings: OnceLock::new(),
            gate: Mutex::new(Gate {
                turn: Some(Box::new(turn)),
                new_readers: Vec::new(),
                new_batches: VecDeque::new(),
                last_ring: None,
            }),
        }
    }

    pub(crate) fn connect(&self, ring: &Arc<Ring>, reader: Reader) {
        let mut gate = self.gate.lock();
        gate.new_readers.push(reader);
        let last = gate.last_ring.replace(ring.clone());
        last.as_ref()
            .map_or(&self.rings, |last| &last.next)
            .get_or_init(|| ring.clone());
    }

    pub(crate) fn push_batch(&self, batch: Box<dyn Batch>) {
        let mut gate = self.gate.lock();
        self.batched.fetch_add(batch.remaining() as u64, Release);
        gate.new_batches.push_back(batch);
    }

    pub(crate) fn rings(&self) -> impl Iterator<Item = &Arc<Ring>> {
        std::iter::successors(self.rings.get(), |ring| ring.next.get())
    }

    /// How many transactions have ever been queued.
    pub(crate) fn queued(&self) -> u64 {
        self.rings().map(|ring| ring.written()).sum::<u64>() + self.batched.load(Acquire)
    }

    /// How many of them are over. Read this first, and it cannot exceed `queued`.
    pub(crate) fn settled(&self) -> u64 {
        self.rings().map(|ring| ring.settled()).sum::<u64>() + self.batched_settled.load(Acquire)
    }

    pub(crate) fn depth(&self) -> u64 {
        let settled = self.settled();
        self.queued() - settled
    }

    /// How much a worker could take now.
    pub(crate) fn available(&self) -> u64 {
        if self.closed.load(Relaxed) {
            0
        } else {
            self.depth()
        }
    }

    /// Closes the lane and takes its turn, for about `gathered` transactions.
    pub(crate) fn claim(&self, gathered: u64) -> Option<Box<Turn>> {
        let mut gate = self.gate.lock();
        let mut turn = gate.turn.take()?;
        self.closed.store(true, Relaxed);
        turn.readers.append(&mut gate.new_readers);
        turn.batches.append(&mut gate.new_batches);
        drop(gate);
        turn.left = usize::try_from(gathered).unwrap_or(usize::MAX);
        (turn.nanos, turn.delegated) = (0, false);
        turn.next_source();
        Some(turn)
    }

    /// Opens the lane again, once the effects of its turn have run.
    pub(crate) fn reopen(&self, turn: Box<Turn>, wake: impl FnMut(Waker)) {
        turn.readers
            .iter()
            .filter_map(Reader::settle)
            .for_each(wake);
        self.batched_settled.store(turn.batched_finished, Release);
        let mut gate = self.gate.lock();
        gate.turn = Some(turn);
        self.closed.store(false, Relaxed);
    }
}

/// The right to run a lane, and the reading end of all that feeds it.
#[derive(Default)]
pub(crate) struct Turn {
    pub(crate) lane: usize,
    readers: Vec<Reader>,
    batches: VecDeque<Box<dyn Batch>>,
    batched_finished: u64,
    /// The reader in use, or one past the last for the batches.
    source: usize,
    /// How many more transactions this turn may run.
    pub(crate) left: usize,
    /// How long it has run, in this turn and at home since its last conflict.
    nanos: u64,
    calm_nanos: u64,
    /// Whether the next transaction has been rolled back, and needs what its region gathered.
    pub(crate) stuck: bool,
    delegated: bool,
    /// How many transactions of this lane fit in a region.
    region: usize,
    region_limit: usize,
    /// Rises with each conflict that closely follows another, and falls with each other one.
    contention: u32,
    fetching: Fetching,
}

impl Turn {
    fn next_source(&mut self) {
        self.source = if self.source < self.readers.len() {
            self.source + 1
        } else {
            0
        };
    }

    /// Runs as many transactions as belong in one region. Returns how many, and how long it took.
    pub(crate) fn advance(&mut self, shift: &mut Shift<'_>) -> (usize, u64) {
        shift.fetches = self.fetching.is_on();
        let start = shift.shared.now();
        let Progress { finished, blocked } = self.run_any_source(shift);
        let nanos = shift.shared.now().saturating_sub(start);
        self.fetching.note(finished, nanos);
        self.nanos += nanos;
        self.calm_nanos += if self.delegated { 0 } else { nanos };
        self.stuck = blocked;
        self.left -= finished;
        if !blocked && (finished == 0 || self.nanos >= TURN_NANOS) {
            self.left = 0;
        }
        if finished > 0 {
            let fitting = REGION_NANOS * finished as u64 / nanos.max(1);
            self.region_limit = (self.region_limit + REGION_CREEP).min(*REGION_LIMITS.end());
            self.region = fitting.clamp(1, self.region_limit as u64) as usize;
        }
        (finished, nanos)
    }

    fn run_any_source(&mut self, shift: &mut Shift<'_>) -> Progress {
        let budget = self.left.min(self.region);
        shift.tx.expect_run(budget);
        for _ in 0..=self.readers.len() {
            let progress = match self.readers.get_mut(self.source) {
                Some(reader) => reader.run(shift, budget),
                None => self.run_batch(shift, budget),
            };
            if progress.finished > 0 || progress.blocked {
                return progress;
            }
            self.next_source();
        }
        Progress::default()
    }

    fn run_batch(&mut self, shift: &mut Shift<'_>, budget: usize) -> Progress {
        let Some(batch) = self.batches.front_mut() else {
            return Progress::default();
        };
        let progress = batch.run(shift, budget);
        self.batched_finished += progress.finished as u64;
        if let Some(done) = self.batches.pop_front_if(|batch| batch.remaining() == 0) {
            shift.tx.afterwards(move || done.retire());
        }
        progress
    }

    /// Decides how much of the run goes to the owner, and returns that. After a chance conflict
    /// the lane should soon be home again. Where conflicts recur, its work belongs over there.
    pub(crate) fn prepare_for_delegation(&mut self) -> usize {
        if !std::mem::replace(&mut self.delegated, true) {
            self.region_limit = (self.region_limit / 2).max(*REGION_LIMITS.start());
            self.contention = match std::mem::take(&mut self.calm_nanos) {
                ..CALM_NANOS => (self.contention + 1).min(CONTENTION_MAX),
                _ => self.contention.saturating_sub(1),
            };
            self.left = self.left.min((self.region << self.contention).div_ceil(16));
        }
        self.left
    }
}
