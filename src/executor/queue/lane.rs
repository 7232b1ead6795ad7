//! A lane: the queue of one key range.
//!
//! Work comes in through one ring for each producer, and as batches from `for_each`. It goes out
//! through the lane's one `LaneLease`. Whoever holds the lease, by claiming it or by delegation, is
//! the only one to run the lane, and the lane is *closed* until the lease is put back. That keeps
//! each producer's order wherever the work runs.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;

use super::lease::LaneLease;
use super::ring::{Reader, Ring};
use crate::executor::task::context::Batch;
use crate::sync::{Acquire, AtomicBool, AtomicU64, Mutex, OnceLock, Relaxed, Release};

#[repr(align(128))]
pub(crate) struct Lane {
    /// A copy of `state.lease.is_none()`. Relaxed: `claim` decides under the lock, and the fences
    /// in `worker::idle` order it against a worker going to sleep.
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
        let lease = LaneLease::new(index);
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

    /// Closes the lane and takes its lease, for about `queued` transactions.
    pub(crate) fn claim(&self, queued: u64) -> Option<Box<LaneLease>> {
        let state = &mut *self.state.lock();
        let mut lease = state.lease.take()?;
        self.closed.store(true, Relaxed);
        lease.begin(queued, &mut state.new_readers, &mut state.new_batches);
        Some(lease)
    }

    /// Opens the lane again, once the effects of its lease have run.
    pub(crate) fn reopen(&self, lease: Box<LaneLease>, wake: impl FnMut(Waker)) {
        self.batched_settled.store(lease.settle(wake), Release);
        let mut state = self.state.lock();
        state.lease = Some(lease);
        self.closed.store(false, Relaxed);
    }
}
