//! Runs a lane's lease, and all that is delegated meanwhile, as one assembly.
//!
//! 1. Run a region's worth of transactions from the first lease.
//! 2. If one is blocked, delegate all the pending work and stop, or try it again. But if answers
//!    are waiting for the release, go through 4 first. If it met a full log, go through 4, and
//!    wait for room with the lane still closed.
//! 3. Take in the work that others have delegated here. While any lease has a blocked transaction,
//!    go back to 1 with that lease, since this region now holds what that transaction had locked.
//!    The lanes stay closed meanwhile, so this cannot go on for ever.
//! 4. Release the region. Run its effects, and queue what it spawned.
//! 5. Only then credit scopes and reopen the lanes whose leases are over.
//!
//! Every assembly starts with a transaction of its own and merges at most once, so conflicts
//! never outnumber finished transactions.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::mem;

use crate::adapt::tuning::STUCK_NANOS;
use crate::error::contain;
use crate::executor::shared::Shared;
use crate::queue::counters::Counters;
use crate::queue::lease::LaneLease;
use crate::queue::lifecycle::{Lifecycle, Shutdown};

use crate::executor::submit::routers::RouterGuard;
use crate::queue::task::{FollowUp, TaskContext};

use crate::lock::Settlement;
use crate::sync::{SeqCst, fence};
use crate::tx::{FullLog, Runner, role};

/// Room for the spawns of an ordinary region.
const SPAWNS_KEPT: usize = 4_096;

/// The leases that an assembly holds.
#[derive(Default)]
struct Leases {
    /// Those with a blocked transaction come first.
    running: VecDeque<Box<LaneLease>>,
    #[expect(
        clippy::vec_box,
        reason = "leases pass between lists and lanes as pointers"
    )]
    finished: Vec<Box<LaneLease>>,
}

/// All that an assembly still has to do. It is delegated along with the region.
struct PendingWork(Leases, FollowUp);

pub(crate) struct LeaseRunner<'a> {
    pub(crate) tasks: TaskContext<'a>,
    shared: &'a Shared,
    /// `None` for a thread that only cancels what is left after the workers have stopped.
    worker: Option<usize>,
    leases: Leases,

    /// For spawns, which owe no order to the worker's other calls.
    router: Option<RouterGuard>,
}

impl<'a> LeaseRunner<'a> {
    /// `lifecycle` says whether to run transactions or to cancel them.
    pub(crate) fn new(shared: &'a Shared, worker: Option<usize>, lifecycle: &'a Lifecycle) -> Self {
        let mut runner = Runner::new(if worker.is_some() { shared.id } else { 0 });
        runner.prefer_stripe(worker.unwrap_or(0));
        Self {
            tasks: TaskContext::new(runner, lifecycle, &shared.hook),
            shared,
            worker,
            leases: Leases::default(),

            router: None,
        }
    }

    pub(crate) fn end(self) {
        self.tasks.runner.close();
    }

    fn counters(&self) -> &'a Counters {
        &self.shared.counters[self.worker.unwrap_or(0)]
    }

    /// Runs `lease` and all that is delegated meanwhile, or delegates them. Returns how many
    /// transactions finished here.
    pub(crate) fn run(&mut self, lease: Box<LaneLease>) -> u64 {
        let (mut finished, mut nanos) = (0, 0);
        self.leases.running.push_back(lease);
        while let Some(mut lease) = self.leases.running.pop_front() {
            let (count, took) = self.advance(&mut lease);
            finished += count as u64;
            nanos += took;

            if lease.is_blocked() {
                self.leases.running.push_front(lease);
                if let Some(log) = self.tasks.runner.take_full_log() {
                    self.wait_for_room(&*log);
                    continue;
                }
                let tasks = &mut self.tasks;
                // Release first, so that finished calls' answers do not wait for the lock's holder.
                match tasks.runner.has_answers() && tasks.may_release && tasks.runner.release() {
                    true => self.follow_release(),
                    false => self.settle_conflict(),
                }
                continue;
            }
            self.tasks.runner.abandon();
            if lease.is_over() {
                self.leases.finished.push(lease);
            } else {
                self.leases.running.push_back(lease);
            }
            // Delegated lanes must not keep a worker from its own until it counts as stuck.
            self.try_release(2 * nanos > STUCK_NANOS);
        }
        finished
    }

    /// Step 1. Returns how many transactions finished, and how long that took.
    fn advance(&mut self, lease: &mut LaneLease) -> (usize, u64) {
        let (shared, start) = (self.shared, self.shared.now());
        let next = self.leases.running.front();
        self.tasks.may_release = !next.is_some_and(|lease| lease.is_blocked());
        self.tasks.throttled = shared.throttle.mode();
        let progress = role::inside_transaction(|| lease.run(&mut self.tasks));
        let nanos = shared.now().saturating_sub(start);
        lease.account(&progress, nanos);
        if let Some(queued_at) = self.tasks.queued_at.take() {
            self.counters().waiting.add(start.saturating_sub(queued_at));
        }
        for to_park in self.tasks.to_park.drain(..) {
            let turn = shared.parked.add(&shared.to_arc(), lease.lane(), to_park);
            self.tasks.runner.dispose(turn);
        }
        (progress.finished, nanos)
    }

    /// Step 2: delegates the pending work, or lets the blocked transaction try again.
    #[cold]
    fn settle_conflict(&mut self) {
        let counters = self.counters();
        if let Some(object) = self.tasks.runner.blocked_on.take() {
            counters.hot_objects().add(object);
        }
        self.take_runners_counts();
        let (leases, tasks) = (&mut self.leases, &mut self.tasks);
        let (counts, follow_up) = (&mut tasks.counts, &mut tasks.follow_up);
        let settlement = tasks.runner.settle_conflict(|| {
            for lease in &mut leases.running {
                counts.delegations += lease.prepare_for_delegation() as u64;
            }
            counts.conflicts += 1;
            // The owner may finish the work at once, and its caller then read the statistics.
            counters.add(mem::take(counts));
            Box::new(PendingWork(mem::take(leases), mem::take(follow_up)))
        });
        match settlement {
            Settlement::Aborted => self.tasks.counts.conflicts += 1,
            Settlement::Again => {}
            Settlement::Delegated => {
                #[cfg(feature = "tracing")]
                let _ = contain(|| tracing::trace!(worker = self.worker, "delegated"));
            }
        }
    }

    /// Step 2, for a full log. The leases stay here, which keeps each key's order.
    #[cold]
    fn wait_for_room(&mut self, log: &dyn FullLog) {
        while !self.tasks.runner.release() {
            self.absorb_delegated();
        }
        self.take_runners_counts();
        self.counters().add(mem::take(&mut self.tasks.counts));
        self.follow_release();
        let wait = || log.wait_for_room(Some(&|| self.tasks.is_cancelling()));
        if let Some(worker) = self.worker {
            self.shared.sleep.sleep_in(worker, wait);
        }
    }

    /// Steps 3 to 5.
    fn try_release(&mut self, is_late: bool) {
        loop {
            self.absorb_delegated();
            let next = self.leases.running.front();
            if next.is_some_and(|lease| lease.is_blocked()) {
                return;
            }
            if self.tasks.runner.release() {
                if is_late {
                    self.leases.finished.extend(self.leases.running.drain(..));
                }
                return self.follow_release();
            }
        }
    }

    fn absorb_delegated(&mut self) {
        for work in self.tasks.runner.take_delegated() {
            self.absorb(*work.downcast().expect("workers delegate only this"));
        }
    }

    fn absorb(&mut self, PendingWork(mut leases, mut follow_up): PendingWork) {
        for lease in leases.running {
            match lease.is_blocked() {
                true => self.leases.running.push_front(lease),
                false => self.leases.running.push_back(lease),
            }
        }
        self.leases.finished.append(&mut leases.finished);
        self.tasks.follow_up.spawned.append(&mut follow_up.spawned);
        self.tasks.follow_up.credits.append(follow_up.credits);
    }

    fn take_runners_counts(&mut self) {
        let TaskContext { counts, runner, .. } = &mut self.tasks;
        counts.backoffs += runner.take_backoffs();
        counts.nested.add(runner.take_nested_counts());
    }

    fn follow_release(&mut self) {
        let shared = self.shared;
        let has_finished = !self.leases.finished.is_empty();
        if has_finished || self.tasks.runner.has_effects() {
            self.take_runners_counts();
            self.counters().add(mem::take(&mut self.tasks.counts));
            let report = |panic| shared.report_callback_panic(panic);
            self.tasks.runner.run_effects(report);
        }
        if !self.tasks.follow_up.spawned.is_empty() {
            self.queue_spawned();
        }
        if !has_finished {
            return;
        }
        while let Some((latch, count)) = self.tasks.follow_up.credits.pop() {
            if let Some((waves, outer)) = latch.finish(count) {
                let next = waves.into_spawn().map(|next| (next, outer));
                self.tasks.follow_up.spawned.extend(next);
                self.queue_spawned();
                self.tasks.credit(outer, 1);
            }
        }
        while let Some(lease) = self.leases.finished.pop() {
            let lane = lease.lane();
            shared.lanes[lane].reopen(lease, |waker| drop(contain(|| waker.wake())));
            // A worker comes back to its own lanes by itself.
            if self
                .worker
                .is_some_and(|worker| worker != shared.layout.home(lane))
            {
                shared.notify_lane(lane);
            }
        }
    }

    fn queue_spawned(&mut self) {
        let (shared, spawned) = (self.shared, &mut self.tasks.follow_up.spawned);
        let guard = self.router.get_or_insert_with(|| RouterGuard::new(shared));
        let mut router = guard.router(shared);
        router.forget_order();
        for run in spawned.chunk_by(|left, right| left.1 == right.1) {
            run[0].1.inspect(|latch| latch.start(run.len() as u64));
        }
        for (spawn, latch) in spawned.drain(..) {
            // SAFETY: the spawn borrows only what its parent could, and is counted in `latch`.
            shared.follow_up(unsafe { router.push_scoped_spawn(spawn, latch, shared) });
        }
        spawned.shrink_to(SPAWNS_KEPT);
    }
}

impl Shared {
    /// Cancels what is in a lane whose worker has stopped. If the lane is closed, whoever reopens
    /// it comes here after a fence of its own, and sees what this thread queued.
    #[cold]
    pub(crate) fn cancel_queued(&self, lane: usize) {
        // The executor's own phase may still be that of a drain.
        let cancelling = Lifecycle::default();
        cancelling.close(Shutdown::Cancel);
        let mut cx = None;
        loop {
            fence(SeqCst);
            let queued = self.lanes[lane].available();
            let claim = || self.lanes[lane].claim(queued);
            let Some(lease) = (queued > 0).then(claim).flatten() else {
                break;
            };
            cx.get_or_insert_with(|| LeaseRunner::new(self, None, &cancelling))
                .run(lease);
        }
        cx.into_iter().for_each(LeaseRunner::end);
        self.announce_if_idle();
    }
}
