//! The state that an executor's workers and producers share.
//!
//! # Idleness
//!
//! Work is counted as queued before it can run, and as settled only after all that it queued in
//! turn. `is_idle` adds up what is settled and then what is queued. If the sums agree, there was
//! a moment between the two with nothing to do.
//!
//! A waiter announces itself, fences and tests. A worker settles, fences, and looks for waiters.
//! Both fences are `SeqCst`, so the last to finish sees the waiter, or the waiter sees it finished.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::queue::lane::Lane;
use super::shutdown::{Lifecycle, Shutdown};
use super::stats::Counters;
use super::submit::router::{Outbox, Sent};
use super::submit::sampler::Sampler;
use super::task::failures::{Hook, Reporter};
use super::task::latch::LatchRef;
use super::worker::context::Shift;
use super::worker::idle::Sleep;
use super::worker::parked::Parked;
use crate::isolation::Crew;
use crate::partition::{Lanes, Policy};
use crate::sync::{
    Acquire, AtomicU64, AtomicUsize, Condvar, Mutex, Relaxed, Release, SegQueue, SeqCst, fence,
};
use crate::{Error, park};

/// Work for any worker that is not a transaction: routing a chunk, or sitting for children.
pub(super) type Chore = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct Chores {
    queue: SegQueue<Chore>,
    /// These pair as a ring's `written` and `settled` do.
    posted: AtomicU64,
    done: AtomicU64,
    /// Relaxed: `posted` orders the queue, and this only says whether to look in it.
    taken: AtomicU64,
    /// Errands are what guests do on their own threads. They pair in the same way.
    errands_begun: AtomicU64,
    errands_ended: AtomicU64,
}

#[derive(Default)]
struct IdleWaiters {
    count: AtomicUsize,
    lock: Mutex<()>,
    became_idle: Condvar,
}

pub(crate) struct Shared {
    /// Unique in the process, and never 0.
    pub(super) id: u64,
    pub(super) layout: Lanes,
    pub(super) capacity: usize,
    pub(super) lanes: Box<[Lane]>,
    pub(super) counters: Box<[Counters]>,
    pub(super) sleep: Sleep,
    pub(super) lifecycle: Lifecycle,
    pub(super) sampler: CachePadded<Sampler>,
    pub(super) parked: CachePadded<Parked>,
    /// Workers that are polling or asleep. Relaxed: it only advises.
    pub(super) idle_workers: CachePadded<AtomicUsize>,
    chores: Chores,
    idle_waiters: CachePadded<IdleWaiters>,
    /// The outboxes of producers that have ended, with whatever is still queued in them.
    outboxes: SegQueue<Box<Outbox>>,
    hook: Hook,
    started: Instant,
    this: Weak<Self>,
}

impl Shared {
    pub(super) fn new(workers: usize, policy: Policy, capacity: usize, hook: Hook) -> Arc<Self> {
        static NEXT_ID: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
        let layout = Lanes::new(policy.scheduler, workers);
        Arc::new_cyclic(|this| Self {
            // Relaxed: ids need only differ.
            id: NEXT_ID.fetch_add(1, Relaxed),
            layout,
            capacity,
            lanes: (0..layout.count()).map(Lane::new).collect(),
            counters: (0..workers).map(|_| Counters::default()).collect(),
            sleep: Sleep::new(workers, layout.stealing),
            lifecycle: Lifecycle::default(),
            sampler: CachePadded::new(Sampler::new(policy, layout)),
            parked: CachePadded::default(),
            idle_workers: CachePadded::new(AtomicUsize::new(workers)),
            chores: Chores::default(),
            idle_waiters: CachePadded::default(),
            outboxes: SegQueue::new(),
            hook,
            started: Instant::now(),
            this: this.clone(),
        })
    }

    pub(super) fn to_arc(&self) -> Arc<Self> {
        self.this.upgrade().expect("it is borrowed from an `Arc`")
    }

    /// Nanoseconds since the executor started, and never 0. Time stands still in a loom model.
    pub(super) fn now(&self) -> u64 {
        if cfg!(keylane_loom) {
            1
        } else {
            self.started.elapsed().as_nanos() as u64 + 1
        }
    }

    pub(super) fn take_outbox(&self) -> Box<Outbox> {
        self.outboxes.pop().unwrap_or_else(|| Outbox::new(self))
    }

    pub(super) fn return_outbox(&self, outbox: Box<Outbox>) {
        self.outboxes.push(outbox);
    }

    pub(super) fn reporter(&self, latch: Option<LatchRef>) -> Reporter {
        Reporter {
            hook: self.hook.clone(),
            scope: latch.map(LatchRef::scope),
        }
    }

    pub(super) fn report(&self, error: Error) {
        self.reporter(None).send(error);
    }

    pub(super) fn close(&self, how: Shutdown) {
        self.lifecycle.close(how);
        self.sleep.alert_all();
    }

    #[inline(always)]
    pub(super) fn follow_up(&self, sent: Sent) {
        if let Some(lane) = sent.orphaned {
            self.sweep(lane);
        }
    }

    /// Sees to it that what is in an open lane gets run.
    pub(super) fn hand_back(&self, lane: usize) {
        // Pairs with the barrier in `Sleep`, and with the fence in `sweep`.
        fence(SeqCst);
        if self.lanes[lane].available() > 0 && !self.sleep.alert(self.layout.home(lane)) {
            self.sweep(lane);
        }
    }

    /// Cancels what is in a lane whose worker has gone. If the lane is closed, whoever reopens it
    /// comes here after a fence of its own, and sees what this thread queued.
    #[cold]
    pub(super) fn sweep(&self, lane: usize) {
        let mut shift = None;
        loop {
            fence(SeqCst);
            let gathered = self.lanes[lane].available();
            let claim = || self.lanes[lane].claim(gathered);
            let Some(turn) = (gathered > 0).then(claim).flatten() else {
                break;
            };
            shift
                .get_or_insert_with(|| Shift::new(self, None))
                .run(turn);
        }
        shift.into_iter().for_each(Shift::end);
        self.announce_if_idle();
    }

    /// Only a guest of the lifecycle, or a worker, may post.
    pub(super) fn post(&self, chore: Chore) {
        self.chores.queue.push(chore);
        self.chores.posted.fetch_add(1, Release);
        self.sleep.alert_any();
    }

    pub(super) fn has_chore(&self) -> bool {
        self.chores.taken.load(Relaxed) < self.chores.posted.load(Acquire)
    }

    /// Does one chore, if there is one.
    pub(super) fn do_chore(&self, run: impl FnOnce(Chore)) -> bool {
        let Chores {
            queue,
            posted,
            done,
            taken,
            ..
        } = &self.chores;
        let claim = |count: u64| (count < posted.load(Acquire)).then_some(count + 1);
        if taken.fetch_update(Relaxed, Relaxed, claim).is_err() {
            return false;
        }
        run(queue.pop().expect("a chore is queued before it is counted"));
        done.fetch_add(1, Release);
        true
    }

    pub(super) fn begin_errand(&self) {
        self.chores.errands_begun.fetch_add(1, Release);
    }

    pub(super) fn end_errand(&self) {
        self.chores.errands_ended.fetch_add(1, Release);
        self.announce_if_idle();
        self.alert_if_closed();
    }

    /// Has the workers look again at whether they can stop.
    pub(super) fn alert_if_closed(&self) {
        // Pairs with the fence in `close`: we see the phase, or the workers that it wakes see us.
        fence(SeqCst);
        if !self.lifecycle.is_open() {
            self.sleep.alert_all();
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        let settled = self.lanes.iter().map(Lane::settled).sum::<u64>();
        let settled =
            settled + self.chores.done.load(Acquire) + self.chores.errands_ended.load(Acquire);
        let queued = self.lanes.iter().map(Lane::queued).sum::<u64>();
        settled
            == queued + self.chores.posted.load(Acquire) + self.chores.errands_begun.load(Acquire)
    }

    pub(super) fn wait_idle(&self) {
        let waiters = &self.idle_waiters;
        // Relaxed: ordered by the fence.
        waiters.count.fetch_add(1, Relaxed);
        fence(SeqCst);
        let mut lock = waiters.lock.lock();
        while !self.is_idle() {
            lock = waiters.became_idle.wait(lock, None);
        }
        waiters.count.fetch_sub(1, Relaxed);
    }

    /// Waits for what is in the rings now, whatever is added meanwhile. It polls, since each ring
    /// can wake only its writer, and only a thread that is ending comes here.
    pub(super) fn wait_for_queued(&self) {
        let rings = self.lanes.iter().flat_map(Lane::rings);
        for (ring, written) in rings.map(|ring| (ring, ring.written())).collect::<Vec<_>>() {
            while !park::soon(|| ring.settled() >= written) {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
    }

    pub(super) fn announce_if_idle(&self) {
        fence(SeqCst);
        if self.idle_waiters.count.load(Relaxed) > 0 && self.is_idle() {
            drop(self.idle_waiters.lock.lock());
            self.idle_waiters.became_idle.notify_all();
        }
    }
}

impl Crew for Shared {
    fn idle(&self) -> usize {
        let idle = self.idle_workers.load(Relaxed);
        if idle == 0 {
            return 0;
        }
        let taken = self.chores.taken.load(Relaxed);
        idle.saturating_sub(self.chores.posted.load(Relaxed).saturating_sub(taken) as usize)
    }

    fn recruit(&self, chore: Chore) {
        self.post(chore);
    }
}
