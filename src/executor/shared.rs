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

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::for_each::ItemCosts;
use super::loops::Loops;
use super::submit::inline::InlineCommits;
use super::submit::router::Sent;
use super::submit::routers::Routers;
use super::submit::sampler::Sampler;
use crate::adapt::Clock;
use crate::queue::counters::{Counters, Counts};
use crate::queue::failures::{FailureHook, Reporter};
use crate::queue::lane::Lane;
use crate::queue::latch::LatchRef;
use crate::queue::lifecycle::{Lifecycle, Shutdown};
use crate::tx::role;

use super::worker::idle::Sleep;
use super::worker::parked::Parked;
use super::worker::throttle::Throttle;
use crate::error::Panic;
use crate::partition::{Lanes, Policy};
use crate::sync::{
    Acquire, AtomicU64, AtomicUsize, Condvar, Mutex, Relaxed, Release, SeqCst, fence,
};
use crate::tx::HelperPool;
use crate::tx::Reruns;
use crate::{Error, wait};

/// Work for any worker that is not a transaction: routing a chunk, or running nested children.
pub(super) type HelperTask = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct HelperTasks {
    queue: Mutex<VecDeque<HelperTask>>,
    /// Tasks queued and tasks finished. Release increments pair with Acquire loads in `is_idle`.
    posted: AtomicU64,
    done: AtomicU64,
    /// Relaxed: `posted` orders the queue, and this only says whether to look in it.
    taken: AtomicU64,
    /// Routing that callers of `for_each` do themselves. Ordered like `posted` and `done`.
    caller_work_begun: AtomicU64,
    caller_work_ended: AtomicU64,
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
    /// The test mode, as it was on the thread that built the executor.
    pub(crate) reruns: Reruns,
    pub(super) inline_commits: InlineCommits,
    pub(super) sleep: Sleep,
    pub(super) lifecycle: Lifecycle,
    pub(super) sampler: CachePadded<Sampler>,
    pub(super) loops: CachePadded<Loops>,
    /// `None` if no loop may run on its caller.
    pub(super) item_costs: Option<ItemCosts>,
    pub(super) throttle: CachePadded<Throttle>,
    pub(super) parked: CachePadded<Parked>,
    /// Workers that are polling or asleep. Relaxed: it only advises.
    pub(super) idle_workers: CachePadded<AtomicUsize>,
    helper_tasks: HelperTasks,
    idle_waiters: CachePadded<IdleWaiters>,
    pub(super) routers: CachePadded<Routers>,
    pub(super) hook: FailureHook,
    clock: Clock,
    this: Weak<Self>,
}

impl Shared {
    pub(super) fn new(
        workers: usize,
        policy: Policy,
        capacity: usize,
        hook: FailureHook,
        callers_may_stand_in: bool,
    ) -> Arc<Self> {
        static NEXT_ID: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
        let layout = Lanes::new(policy.scheduler, workers);
        let loops = Loops::new(&policy, workers);
        Arc::new_cyclic(|this| Self {
            // Relaxed: ids need only differ.
            id: NEXT_ID.fetch_add(1, Relaxed),
            layout,
            capacity,
            lanes: (0..layout.count()).map(Lane::new).collect(),
            counters: (0..workers).map(|_| Counters::default()).collect(),
            reruns: Reruns::of_thread(),
            inline_commits: InlineCommits::new(),
            sleep: Sleep::new(workers, layout.stealing),
            lifecycle: Lifecycle::default(),
            item_costs: callers_may_stand_in.then(ItemCosts::new),
            throttle: CachePadded::new(Throttle::new(loops.for_rings())),
            loops: CachePadded::new(loops),
            sampler: CachePadded::new(Sampler::new(policy, layout)),
            parked: CachePadded::default(),
            idle_workers: CachePadded::new(AtomicUsize::new(workers)),
            helper_tasks: HelperTasks::default(),
            idle_waiters: CachePadded::default(),
            routers: CachePadded::new(Routers::new(workers)),
            hook,
            clock: Clock::default(),
            this: this.clone(),
        })
    }

    pub(super) fn to_arc(&self) -> Arc<Self> {
        self.this.upgrade().expect("it is borrowed from an `Arc`")
    }

    pub(super) fn now(&self) -> u64 {
        self.clock.now()
    }

    /// Of each worker's first lane, the one with the least queued.
    pub(super) fn quietest_lane(&self) -> usize {
        let firsts = (0..self.layout.workers).map(|worker| self.layout.of(worker).start);
        firsts
            .min_by_key(|&lane| self.lanes[lane].depth())
            .unwrap_or(0)
    }

    pub(super) fn conflicts(&self) -> u64 {
        let of_worker = |counters: &Counters| counters.conflicts.load(Relaxed);
        self.counters.iter().map(of_worker).sum()
    }

    pub(super) fn has_stuck_worker(&self, now: u64) -> bool {
        self.counters.iter().any(|counters| counters.is_stuck(now))
    }

    /// Counts a transaction that has ended without reaching a worker, as the first worker's.
    pub(super) fn count_failure(&self, error: &Error) {
        let mut counts = Counts::default();
        counts.add_failure(error);
        self.counters[0].add(counts);
    }

    /// Runs `work`, in which callbacks may spawn transactions whose failures only the hook can get.
    pub(super) fn reporting_failures(&self, work: impl FnOnce()) {
        let reporter = self.reporter(None);
        role::reporting_to(Rc::new(move |error| reporter.send(error)), work);
    }

    pub(super) fn reporter(&self, latch: Option<LatchRef>) -> Reporter {
        Reporter::new(&self.hook, latch)
    }

    pub(super) fn report(&self, error: Error) {
        self.reporter(None).send(error);
    }

    #[cold]
    pub(super) fn report_callback_panic(&self, panic: Panic) {
        self.counters[0].callback_panics.fetch_add(1, Relaxed);
        self.report(Error::Panicked(panic));
    }

    pub(super) fn close(&self, how: Shutdown) {
        self.lifecycle.close(how);
        self.sleep.notify_all();
    }

    #[inline]
    pub(super) fn follow_up(&self, sent: Sent) {
        if let Some(lane) = sent.stopped_lane {
            self.cancel_queued(lane);
        }
    }

    /// Wakes the worker of an open lane that has work. Cancels the work if the worker has stopped.
    pub(super) fn notify_lane(&self, lane: usize) {
        // Pairs with the barrier in `Sleep`, and with the fence in `cancel_queued`.
        fence(SeqCst);
        if self.lanes[lane].available() > 0 && !self.sleep.notify(self.layout.home(lane)) {
            self.cancel_queued(lane);
        }
    }

    /// Only a worker or a thread with a `CallerGuard` may post, since those keep the workers alive.
    pub(super) fn post(&self, task: HelperTask) {
        self.helper_tasks.queue.lock().push_back(task);
        self.helper_tasks.posted.fetch_add(1, Release);
        self.sleep.notify_any();
    }

    pub(super) fn has_helper_task(&self) -> bool {
        self.helper_tasks.taken.load(Relaxed) < self.helper_tasks.posted.load(Acquire)
    }

    /// Does one helper task, if there is one.
    pub(super) fn run_helper_task(&self, run: impl FnOnce(HelperTask)) -> bool {
        let HelperTasks {
            queue,
            posted,
            done,
            taken,
            ..
        } = &self.helper_tasks;
        let claim = |count: u64| (count < posted.load(Acquire)).then_some(count + 1);
        if taken.fetch_update(Relaxed, Relaxed, claim).is_err() {
            return false;
        }
        let task = queue.lock().pop_front();
        run(task.expect("a task is queued before it is counted"));
        done.fetch_add(1, Release);
        true
    }

    pub(super) fn begin_caller_work(&self) {
        self.helper_tasks.caller_work_begun.fetch_add(1, Release);
    }

    pub(super) fn end_caller_work(&self) {
        self.helper_tasks.caller_work_ended.fetch_add(1, Release);
        self.announce_if_idle();
        self.notify_if_closed();
    }

    /// Has the workers look again at whether they can stop.
    pub(super) fn notify_if_closed(&self) {
        // Pairs with the fence in `Sleep::notify`, which `close` calls. Either we see the new
        // phase, or the workers that `close` wakes see our writes.
        fence(SeqCst);
        if !self.lifecycle.is_open() {
            self.sleep.notify_all();
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        let settled = self.lanes.iter().map(Lane::settled).sum::<u64>();
        let settled = settled
            + self.helper_tasks.done.load(Acquire)
            + self.helper_tasks.caller_work_ended.load(Acquire);
        let queued = self.lanes.iter().map(Lane::queued).sum::<u64>();
        settled
            == queued
                + self.helper_tasks.posted.load(Acquire)
                + self.helper_tasks.caller_work_begun.load(Acquire)
    }

    pub(super) fn wait_idle(&self) {
        if !self.lifecycle.is_own() {
            return;
        }
        if !wait::poll(|| self.is_idle()) {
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
        self.routers.sweep_if_crowded(self);
    }

    /// Waits for what is in the rings now, whatever is added meanwhile. It sleeps 1 ms at a time,
    /// since a ring can wake only its writer. Only a thread that is ending comes here.
    pub(super) fn wait_for_queued(&self) {
        let rings = self.lanes.iter().flat_map(Lane::rings);
        for (ring, written) in rings
            .map(|ring| (ring.clone(), ring.written()))
            .collect::<Vec<_>>()
        {
            while ring.settled() < written {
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

impl HelperPool for Shared {
    fn idle(&self) -> usize {
        let idle = self.idle_workers.load(Relaxed);
        if idle == 0 {
            return 0;
        }
        let taken = self.helper_tasks.taken.load(Relaxed);
        idle.saturating_sub(self.helper_tasks.posted.load(Relaxed).saturating_sub(taken) as usize)
    }

    fn recruit(&self, task: HelperTask) {
        self.post(task);
    }

    fn is_forced(&self) -> bool {
        self.loops.is_forced()
    }
}
