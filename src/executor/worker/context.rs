//! A worker's cx: runs leases as one assembly, region after region.
//!
//! 1. Run a region's worth of the first lease.
//! 2. If a transaction is blocked, delegate all the pending work and stop, or try it again.
//! 3. Take in delegated pending work. While any lease is blocked, go back to 1 with that one: the region
//!    holds what it has gathered. Lanes stay closed meanwhile, so this cannot go on for ever.
//! 4. Release the region. Run its effects, and queue what it spawned.
//! 5. Only then credit scopes and reopen the lanes whose leases are over.
//!
//! Every assembly starts with a transaction of its own and merges at most once, so conflicts
//! never outnumber finished transactions.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use crate::error::contain;
use crate::executor::queue::lane::{Batch, CONFLICT_GAP_NANOS_MIN, LaneLease};
use crate::executor::shared::Shared;
use crate::executor::stats::{Counters, Counts};
use crate::executor::submit::call::Call;
use crate::executor::submit::router::Router;
use crate::executor::task::latch::{Latch, LatchRef};
use crate::isolation::{RecordedAccess, Settlement, Spawn, context};
use crate::{Error, Tx};

/// After this long a worker stops running others' lanes, which might else keep it from its own.
const DELEGATED_NANOS_MAX: u64 = 1_000_000;
const BACKOFF_LEVEL_MAX: u32 = 10;

/// What one call on a ring or a batch achieved.
#[derive(Default)]
pub(crate) struct Progress {
    pub(crate) finished: usize,
    /// Whether the next transaction met another region.
    pub(crate) blocked: bool,
}

/// All that an assembly still has to do. It travels with the region.
#[derive(Default)]
struct PendingWork {
    /// Stuck leases come first.
    leases: VecDeque<Box<LaneLease>>,
    #[expect(
        clippy::vec_box,
        reason = "leases pass between lists and lanes as pointers"
    )]
    finished: Vec<Box<LaneLease>>,
    spawned: Vec<(Spawn<'static>, Option<LatchRef>)>,
    credits: Vec<(LatchRef, u64)>,
}

impl PendingWork {
    fn absorb(&mut self, mut other: Self) {
        for lease in other.leases {
            if lease.blocked {
                self.leases.push_front(lease)
            } else {
                self.leases.push_back(lease)
            }
        }
        self.finished.append(&mut other.finished);
        self.spawned.append(&mut other.spawned);
        self.credits.append(&mut other.credits);
    }
}

pub(crate) struct WorkerContext<'a> {
    pub(crate) tx: Tx<'static>,
    pub(crate) shared: &'a Shared,
    /// `None` for a thread that only sweeps up after the workers have stopped.
    worker: Option<usize>,
    lane: usize,
    pending: PendingWork,
    pub(crate) counts: Counts,
    /// How long this worker has run since it last delegated.
    nanos_since_conflict: u64,
    /// Rises with each delegation that closely follows another, and falls with each other one.
    pub(crate) backoff_level: u32,
    /// Whether it has delegated since the worker last looked.
    pub(crate) delegated: bool,
    /// Whether this region's transactions have their data fetched ahead.
    pub(crate) fetches: bool,
    /// For spawns, which owe no order to the worker's other calls.
    router: Option<Box<Router>>,
}

impl<'a> WorkerContext<'a> {
    pub(crate) fn new(shared: &'a Shared, worker: Option<usize>) -> Self {
        let mut tx = Tx::new(if worker.is_some() { shared.id } else { 0 });
        tx.prefer_stripe(worker.unwrap_or(0));
        let (pending, counts) = (PendingWork::default(), Counts::default());
        Self {
            tx,
            shared,
            worker,
            lane: 0,
            pending,
            counts,
            nanos_since_conflict: 0,
            backoff_level: 0,
            delegated: false,
            fetches: true,
            router: None,
        }
    }

    pub(crate) fn end(self) {
        self.tx.close();
    }

    fn counters(&self) -> &'a Counters {
        &self.shared.counters[self.worker.unwrap_or(0)]
    }

    /// Runs `lease` and all that is delegated meanwhile, or delegates them. Returns how many
    /// transactions finished here.
    pub(crate) fn run(&mut self, lease: Box<LaneLease>) -> u64 {
        let (mut finished, mut nanos) = (0, 0);
        self.pending.leases.push_back(lease);
        while let Some(mut lease) = self.pending.leases.pop_front() {
            self.lane = lease.lane;
            let (count, took) = context::inside_transaction(|| lease.advance(self));
            finished += count as u64;
            nanos += took;
            self.nanos_since_conflict += took;
            if lease.blocked {
                self.pending.leases.push_front(lease);
                self.settle_conflict();
                continue;
            }
            self.tx.abandon();
            if lease.left == 0 {
                self.pending.finished.push(lease);
            } else {
                self.pending.leases.push_back(lease);
            }
            self.try_release(nanos > DELEGATED_NANOS_MAX);
        }
        finished
    }

    #[cold]
    fn settle_conflict(&mut self) {
        let counters = self.counters();
        let (pending, counts) = (&mut self.pending, &mut self.counts);
        let settlement = self.tx.settle_conflict(|| {
            let leases = pending.leases.iter_mut();
            counts.delegations += leases
                .map(|lease| lease.prepare_for_delegation() as u64)
                .sum::<u64>();
            counts.conflicts += 1;
            // The owner may finish the work at once, and its caller then read the statistics.
            counters.add(mem::take(counts));
            Box::new(mem::take(pending))
        });
        match settlement {
            Settlement::Aborted => self.counts.conflicts += 1,
            Settlement::Again => {}
            Settlement::Delegated => {
                self.delegated = true;
                self.backoff_level = match mem::take(&mut self.nanos_since_conflict) {
                    ..CONFLICT_GAP_NANOS_MIN => (self.backoff_level + 2).min(BACKOFF_LEVEL_MAX),
                    _ => self.backoff_level.saturating_sub(1),
                };
                #[cfg(feature = "tracing")]
                let _ = contain(|| tracing::trace!(lane = self.lane, "delegated"));
            }
        }
    }

    fn try_release(&mut self, is_late: bool) {
        loop {
            for work in self.tx.take_delegated() {
                self.pending
                    .absorb(*work.downcast().expect("teammates delegate only pending"));
            }
            if self
                .pending
                .leases
                .front()
                .is_some_and(|lease| lease.blocked)
            {
                return;
            }
            if self.tx.release() {
                if is_late {
                    self.pending.finished.extend(self.pending.leases.drain(..));
                }
                return self.follow_release();
            }
        }
    }

    fn follow_release(&mut self) {
        let shared = self.shared;
        let has_finished = !self.pending.finished.is_empty();
        if has_finished || self.tx.has_effects() {
            self.counts.backoffs += self.tx.take_backoffs();
            self.counters().add(mem::take(&mut self.counts));
            self.tx
                .run_effects(|panic| shared.report(Error::Panicked(panic)));
        }
        if !self.pending.spawned.is_empty() {
            self.queue_spawned();
        }
        if !has_finished {
            return;
        }
        while let Some((latch, count)) = self.pending.credits.pop() {
            if let Some((waves, outer)) = latch.finish(count) {
                self.pending
                    .spawned
                    .extend(waves.into_spawn().map(|next| (next, outer)));
                self.queue_spawned();
                self.credit(outer, 1);
            }
        }
        while let Some(lease) = self.pending.finished.pop() {
            let lane = lease.lane;
            shared.lanes[lane].reopen(lease, |waker| drop(contain(|| waker.wake())));
            if self
                .worker
                .is_some_and(|worker| worker != shared.layout.home(lane))
            {
                shared.notify_lane(lane);
            }
        }
    }

    fn queue_spawned(&mut self) {
        let shared = self.shared;
        let router = self.router.get_or_insert_with(|| shared.take_router());
        router.forget_order();
        for run in self
            .pending
            .spawned
            .chunk_by(|left, right| left.1 == right.1)
        {
            run[0].1.inspect(|latch| latch.start(run.len() as u64));
        }
        for (Spawn { key, body, later }, latch) in self.pending.spawned.drain(..) {
            let latch = later.map_or(latch, |later| Some(Latch::before(later, latch)));
            // SAFETY: it borrows what its parent could, and is counted in its parent's latch,
            // directly or through a wave's.
            let call = unsafe { Call::scoped(body, (), latch) };
            let lane = router.place_without_limit(key, shared);
            let sent = router.push(lane, key, call, shared);
            shared.follow_up(sent);
        }
    }

    /// Whether someone is waiting for the region to end.
    #[inline(always)]
    pub(crate) fn should_release(&self) -> bool {
        self.tx.is_release_requested() || self.tx.is_notified()
    }

    /// Whether transactions are to be refused, not run.
    #[inline(always)]
    pub(crate) fn is_cancelling(&self) -> bool {
        self.worker.is_none() | self.shared.lifecycle.is_cancelling()
    }

    /// Counts transactions that have just committed, and takes what they spawned.
    #[inline(always)]
    pub(crate) fn committed(&mut self, latch: Option<LatchRef>, count: u64) {
        self.counts.committed += count;
        self.credit(latch, count);
        if self.tx.has_spawned() {
            self.collect_spawned(latch);
        }
    }

    #[inline(never)]
    fn collect_spawned(&mut self, latch: Option<LatchRef>) {
        self.pending
            .spawned
            .extend(self.tx.take_spawned().map(|spawn| (spawn, latch)));
    }

    /// Ends a transaction that has no handle to tell.
    #[cold]
    pub(crate) fn failed(&mut self, latch: Option<LatchRef>, error: Error) {
        self.count_failure(&error);
        self.credit(latch, 1);
        let report = self.shared.reporter(latch);
        self.tx.after_release(move || report.send(error));
    }

    pub(crate) fn count_failure(&mut self, error: &Error) {
        match error {
            Error::Aborted(_) => self.counts.aborted += 1,
            Error::Panicked(_) => self.counts.panicked += 1,
            _ => self.counts.cancelled += 1,
        }
    }

    /// Notes that `count` of a latch's transactions are over once their effects have run.
    #[inline(always)]
    pub(crate) fn credit(&mut self, latch: Option<LatchRef>, count: u64) {
        match (latch, self.pending.credits.last_mut()) {
            (None, _) => {}
            (Some(latch), Some((last, sum))) if *last == latch => *sum += count,
            (Some(latch), _) if count > 0 => self.pending.credits.push((latch, count)),
            _ => {}
        }
    }

    pub(crate) fn park(&mut self, transaction: Box<dyn Batch>, footprint: &[RecordedAccess]) {
        let shared: Arc<Shared> = self.shared.to_arc();
        self.shared
            .parked
            .add(&shared, self.lane, transaction, footprint);
    }

    pub(crate) fn sample_waiting(&self, since: u64) {
        self.counters()
            .waiting
            .add(self.shared.now().saturating_sub(since));
    }
}
