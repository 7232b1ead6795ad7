//! A lane: the queue of one key range.
//!
//! Work comes in through one ring for each producer, and as batches from `for_each`. It goes out
//! through the lane's one `LaneLease`. Whoever holds the lease, by claiming it or by delegation, is the
//! only one to run the lane, and the lane is *closed* until the lease is put back. That keeps each
//! producer's order wherever the work runs.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::task::Waker;

use super::prefetch_trial::PrefetchTrial;
use super::ring::{Reader, Ring};
use crate::executor::worker::context::{Progress, WorkerContext};
use crate::sync::{Acquire, AtomicBool, AtomicU64, Mutex, OnceLock, Relaxed, Release};

/// How long a lease should last, so that the worker's other lanes do not wait long.
const LEASE_NANOS: u64 = 250_000;
/// How long a region should last, so that whoever waits for its objects does not wait long.
const REGION_NANOS: u64 = 30_000;
const REGION_FIRST: usize = 2;
/// A longer region takes fewer objects anew, but meets more conflicts by chance. So a lane's limit
/// halves at each conflict and creeps back up, within these bounds.
const REGION_LIMITS: RangeInclusive<usize> = 64..=1024;
const REGION_CREEP: usize = 1;
/// Conflicts closer together than this cost more than running in parallel gains.
pub(crate) const CONFLICT_GAP_NANOS_MIN: u64 = 10_000;
const CONTENTION_MAX: u32 = 8;

/// Transactions that are queued together and run in order.
pub(crate) trait Batch: Send {
    fn remaining(&self) -> usize;

    /// Runs up to `budget` of them, or until the region should end.
    fn run(&mut self, cx: &mut WorkerContext<'_>, budget: usize) -> Progress;

    /// Called when all have run, and so have their effects.
    fn retire(self: Box<Self>) {}
}

#[repr(align(128))]
pub(crate) struct Lane {
    /// A copy of `state.lease.is_none()`. Relaxed: `claim` decides under the lock, and the fences
    /// in `sleep` order it against a worker going to sleep.
    closed: AtomicBool,
    /// Counts of transactions in batches. They pair as a ring's `written` and `settled` do.
    batched: AtomicU64,
    batched_settled: AtomicU64,
    rings: OnceLock<Arc<Ring>>,
    state: Mutex<LaneState>,
}

struct LaneState {
    lease: Option<Box<LaneLease>>,
    new_readers: Vec<Reader>,
    new_batches: VecDeque<Box<dyn Batch>>,
    last_ring: Option<Arc<Ring>>,
}

impl Lane {
    pub(crate) fn new(index: usize) -> Self {
        let lease = LaneLease {
            lane: index,
            region: REGION_FIRST,
            region_limit: *REGION_LIMITS.end(),
            ..LaneLease::default()
        };
        Self {
            closed: AtomicBool::new(false),
            batched: AtomicU64::new(0),
            batched_settled: AtomicU64::new(0),
            rings: OnceLock::new(),
            state: Mutex::new(LaneState {
                lease: Some(Box::new(lease)),
                new_readers: Vec::new(),
                new_batches: VecDeque::new(),
                last_ring: None,
            }),
        }
    }

    pub(crate) fn connect(&self, ring: &Arc<Ring>, reader: Reader) {
        let mut state = self.state.lock();
        state.new_readers.push(reader);
        let last = state.last_ring.replace(ring.clone());
        last.as_ref()
            .map_or(&self.rings, |last| &last.next)
            .get_or_init(|| ring.clone());
    }

    pub(crate) fn push_batch(&self, batch: Box<dyn Batch>) {
        let mut state = self.state.lock();
        self.batched.fetch_add(batch.remaining() as u64, Release);
        state.new_batches.push_back(batch);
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

    /// Closes the lane and takes its lease, for about `gathered` transactions.
    pub(crate) fn claim(&self, gathered: u64) -> Option<Box<LaneLease>> {
        let mut state = self.state.lock();
        let mut lease = state.lease.take()?;
        self.closed.store(true, Relaxed);
        lease.readers.append(&mut state.new_readers);
        lease.batches.append(&mut state.new_batches);
        drop(state);
        lease.left = usize::try_from(gathered).unwrap_or(usize::MAX);
        (lease.nanos, lease.delegated) = (0, false);
        lease.next_source();
        Some(lease)
    }

    /// Opens the lane again, once the effects of its lease have run.
    pub(crate) fn reopen(&self, lease: Box<LaneLease>, wake: impl FnMut(Waker)) {
        lease
            .readers
            .iter()
            .filter_map(Reader::settle)
            .for_each(wake);
        self.batched_settled.store(lease.batched_finished, Release);
        let mut state = self.state.lock();
        state.lease = Some(lease);
        self.closed.store(false, Relaxed);
    }
}

/// The right to run a lane, and the reading end of all that feeds it.
#[derive(Default)]
pub(crate) struct LaneLease {
    pub(crate) lane: usize,
    readers: Vec<Reader>,
    batches: VecDeque<Box<dyn Batch>>,
    batched_finished: u64,
    /// The reader in use, or one past the last for the batches.
    source: usize,
    /// How many more transactions this lease may run.
    pub(crate) left: usize,
    /// How long it has run, in this lease and at home since its last conflict.
    nanos: u64,
    nanos_since_conflict: u64,
    /// Whether the next transaction has been rolled back, and needs what its region gathered.
    pub(crate) blocked: bool,
    delegated: bool,
    /// How many transactions of this lane fit in a region.
    region: usize,
    region_limit: usize,
    /// Rises with each conflict that closely follows another, and falls with each other one.
    contention: u32,
    fetching: PrefetchTrial,
}

impl LaneLease {
    fn next_source(&mut self) {
        self.source = if self.source < self.readers.len() {
            self.source + 1
        } else {
            0
        };
    }

    /// Runs as many transactions as belong in one region. Returns how many, and how long it took.
    pub(crate) fn advance(&mut self, cx: &mut WorkerContext<'_>) -> (usize, u64) {
        cx.fetches = self.fetching.is_on();
        let start = cx.shared.now();
        let Progress { finished, blocked } = self.run_any_source(cx);
        let nanos = cx.shared.now().saturating_sub(start);
        self.fetching.note(finished, nanos);
        self.nanos += nanos;
        self.nanos_since_conflict += if self.delegated { 0 } else { nanos };
        self.blocked = blocked;
        self.left -= finished;
        if !blocked && (finished == 0 || self.nanos >= LEASE_NANOS) {
            self.left = 0;
        }
        if finished > 0 {
            let fitting = REGION_NANOS * finished as u64 / nanos.max(1);
            self.region_limit = (self.region_limit + REGION_CREEP).min(*REGION_LIMITS.end());
            self.region = fitting.clamp(1, self.region_limit as u64) as usize;
        }
        (finished, nanos)
    }

    fn run_any_source(&mut self, cx: &mut WorkerContext<'_>) -> Progress {
        let budget = self.left.min(self.region);
        cx.tx.expect_run(budget);
        for _ in 0..=self.readers.len() {
            let progress = match self.readers.get_mut(self.source) {
                Some(reader) => reader.run(cx, budget),
                None => self.run_batch(cx, budget),
            };
            if progress.finished > 0 || progress.blocked {
                return progress;
            }
            self.next_source();
        }
        Progress::default()
    }

    fn run_batch(&mut self, cx: &mut WorkerContext<'_>, budget: usize) -> Progress {
        let Some(batch) = self.batches.front_mut() else {
            return Progress::default();
        };
        let progress = batch.run(cx, budget);
        self.batched_finished += progress.finished as u64;
        if let Some(done) = self.batches.pop_front_if(|batch| batch.remaining() == 0) {
            cx.tx.after_release(move || done.retire());
        }
        progress
    }

    /// Decides how much of the run goes to the owner, and returns that. After a chance conflict
    /// the lane should soon be home again. Where conflicts recur, its work belongs over there.
    pub(crate) fn prepare_for_delegation(&mut self) -> usize {
        if !std::mem::replace(&mut self.delegated, true) {
            self.region_limit = (self.region_limit / 2).max(*REGION_LIMITS.start());
            self.contention = match std::mem::take(&mut self.nanos_since_conflict) {
                ..CONFLICT_GAP_NANOS_MIN => (self.contention + 1).min(CONTENTION_MAX),
                _ => self.contention.saturating_sub(1),
            };
            self.left = self.left.min((self.region << self.contention).div_ceil(16));
        }
        self.left
    }
}
