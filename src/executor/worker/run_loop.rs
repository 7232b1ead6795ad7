//! What a worker does next.
//!
//! In each *pass* it does one helper task and runs each of its own lanes once, the longest first.
//! With nothing of its own to do it takes the longest lane of all, if the scheduler allows. It
//! polls for a moment, and then sleeps.
//!
//! Under a `throttle`, the lanes of workers that stand by count as their server's own.

use std::cell::Cell;
use std::sync::Arc;

use super::leases::LeaseRunner;
use crate::adapt::tuning::STUCK_NANOS;
use crate::executor::builder::Contention;
use crate::executor::shared::Shared;
use crate::partition::longest;
use crate::queue::lifecycle::Shutdown;
use crate::sync::{Relaxed, per_thread};
use crate::tx::role;

/// Polls before a worker steals. Its own work is worth a short wait, as its data is in cache.
const POLLS_BEFORE_STEALING: usize = 2;

per_thread! {
    static EXECUTOR_ID: Cell<u64> = Cell::new(0);
}

/// Whether this thread is one of the executor's workers.
pub(crate) fn is_worker_of(shared: &Shared) -> bool {
    EXECUTOR_ID.with(Cell::get) == shared.id
}

/// Runs `code` on a caller's thread with a worker's rights and limits. `code` does not unwind.
pub(crate) fn as_stand_in(shared: &Shared, code: impl FnOnce()) {
    let before = EXECUTOR_ID.with(|id| id.replace(shared.id));
    role::as_worker(code);
    EXECUTOR_ID.with(|id| id.set(before));
}

struct Worker<'a> {
    index: usize,
    shared: &'a Shared,
    cx: LeaseRunner<'a>,
    lengths: Vec<u64>,
    rescued_at: u64,
}

/// A worker thread's whole life.
pub(crate) fn work(shared: &Arc<Shared>, index: usize, contention: Contention) {
    role::as_worker(|| shared.reporting_failures(|| work_until_stopped(shared, index, contention)));
}

fn work_until_stopped(shared: &Arc<Shared>, index: usize, contention: Contention) {
    EXECUTOR_ID.with(|executor_id| executor_id.set(shared.id));
    let mut cx = LeaseRunner::new(shared, Some(index), &shared.lifecycle);
    cx.tasks.runner.set_helper_pool(Some(shared.clone()));
    if contention == Contention::Polka {
        cx.tasks.runner.use_polka();
    }
    let mut worker = Worker {
        index,
        shared,
        cx,
        lengths: Vec::new(),
        rescued_at: 0,
    };
    while let Some(victim) = worker.wait_for_work() {
        shared.idle_workers.fetch_sub(1, Relaxed);
        victim.inspect(|&lane| worker.steal(lane));
        while worker.pass() {}
        shared.idle_workers.fetch_add(1, Relaxed);
        shared.announce_if_idle();
    }
    worker.cx.end();
    shared.parked.requeue_all(shared);
    shared.sleep.leave(index);
    shared
        .layout
        .of(index)
        .for_each(|lane| shared.cancel_queued(lane));
}

impl Worker<'_> {
    /// Returns whether there was anything to do.
    fn pass(&mut self) -> bool {
        let shared = self.shared;
        if !self.is_active() {
            let stand_by = || shared.throttle.stand_by(self.index, shared);
            shared.sleep.sleep_in(self.index, stand_by);
        }
        let mut worked = self.run_helper_task();
        for home in self.homes() {
            worked |= self.serve(home);
        }
        if worked && shared.layout.stealing {
            self.rescue_stranded_lanes();
        }
        worked
    }

    fn is_active(&self) -> bool {
        self.shared.throttle.server_of(self.index) == self.index
    }

    /// The workers whose lanes this one serves.
    fn homes(&self) -> impl Iterator<Item = usize> + use<> {
        let workers = self.shared.layout.workers;
        let active = self.shared.throttle.mode().map(|mode| mode.workers);
        (self.index..workers).step_by(active.unwrap_or(workers))
    }

    fn run_helper_task(&mut self) -> bool {
        let shared = self.shared;
        shared.run_helper_task(|task| {
            self.timed(|_| task());
        })
    }

    /// Gives each lane of the worker `home` one lease.
    fn serve(&mut self, home: usize) -> bool {
        let (shared, lanes) = (self.shared, self.shared.layout.of(home));
        self.lengths.clear();
        self.lengths.extend(
            shared.lanes[lanes.clone()]
                .iter()
                .map(|lane| lane.available()),
        );
        let mut worked = false;
        while let Some(lane) = longest(lanes.clone(), |lane| self.lengths[lane - lanes.start]) {
            let queued = std::mem::take(&mut self.lengths[lane - lanes.start]);
            worked |= self.run_lane(lane, queued, home != self.index);
            if shared.throttle.server_of(home) != self.index {
                return true;
            }
        }
        worked
    }

    /// Runs `work`, and returns how long it took and when it ended.
    fn timed(&mut self, work: impl FnOnce(&mut LeaseRunner<'_>)) -> (u64, u64) {
        let (counters, start) = (&self.shared.counters[self.index], self.shared.now());
        counters.busy_since.store(start, Relaxed);
        work(&mut self.cx);
        counters.busy_since.store(0, Relaxed);
        let end = self.shared.now();
        let nanos = end.saturating_sub(start);
        counters.busy_nanos.fetch_add(nanos, Relaxed);
        (nanos, end)
    }

    fn run_lane(&mut self, lane: usize, queued: u64, stolen: bool) -> bool {
        let (shared, mut finished) = (self.shared, None);
        let (nanos, now) = self.timed(|cx| {
            if let Some(lease) = shared.lanes[lane].claim(queued) {
                cx.tasks.counts.steals += u64::from(stolen);
                finished = Some(cx.run(lease));
            }
        });
        if let Some(mean) = finished.and_then(|finished| nanos.checked_div(finished)) {
            let counters = &shared.counters[self.index];
            counters.running.add(mean);
            // Only this worker writes the count.
            (counters.leases).store(counters.leases.load(Relaxed) + 1, Relaxed);
        }
        shared.throttle.tick(shared, now);
        shared.routers.sweep_if_due(shared, now);
        finished.is_some()
    }

    fn steal(&mut self, lane: usize) {
        let queued = self.shared.lanes[lane].available();
        if queued > 0 {
            self.run_lane(lane, queued, true);
        }
    }

    fn rescue_stranded_lanes(&mut self) {
        let (shared, now) = (self.shared, self.shared.now());
        if now.saturating_sub(self.rescued_at) < STUCK_NANOS {
            return;
        }
        for (other, counters) in shared.counters.iter().enumerate() {
            if counters.is_stuck(now) {
                shared.layout.of(other).for_each(|lane| self.steal(lane));
            }
        }
        self.rescued_at = shared.now();
    }

    fn has_own_work(&self) -> bool {
        let mut lanes = self.homes().flat_map(|home| self.shared.layout.of(home));
        self.shared.has_helper_task() || lanes.any(|lane| self.shared.lanes[lane].available() > 0)
    }

    /// The longest lane of the workers that are too busy to take it themselves.
    fn victim(&self) -> Option<usize> {
        self.victim_among(0..self.shared.layout.workers)
    }

    fn victim_among(&self, workers: impl Iterator<Item = usize>) -> Option<usize> {
        let Shared {
            layout,
            lanes,
            counters,
            ..
        } = self.shared;
        let is_busy = |worker: &usize| counters[*worker].busy_since.load(Relaxed) != 0;
        let victims = workers.filter(|_| layout.stealing).filter(is_busy);
        longest(victims.flat_map(|worker| layout.of(worker)), |lane| {
            lanes[lane].available()
        })
    }

    /// Returns when there is work, with the lane to steal if it is not its own. Returns `None`
    /// when the executor has stopped.
    fn wait_for_work(&mut self) -> Option<Option<usize>> {
        loop {
            let (mut polls, mut victim) = (0, None);
            let (found, handed) = self.shared.sleep.poll(self.index, || {
                polls += 1;
                self.has_own_work() || {
                    // One other worker for each poll, so that a poll's cost does not grow with the
                    // number of workers.
                    let workers = self.shared.layout.workers;
                    let other = (self.index + 1 + polls % (workers - 1).max(1)) % workers;
                    victim = (polls > POLLS_BEFORE_STEALING)
                        .then(|| self.victim_among([other].into_iter()))
                        .flatten();
                    victim.is_some()
                }
            });
            if found || handed.is_some() {
                return Some(handed.or(victim));
            }
            if let Some(lane) = self.victim() {
                return Some(Some(lane));
            }
            if !self.is_active() {
                return Some(None);
            }
            self.shared.throttle.lift();
            self.shared.routers.sweep_if_crowded(self.shared);
            if self.try_stop() {
                return None;
            }
            let has_work = || {
                self.has_own_work() || self.could_stop() || self.shared.throttle.mode().is_some()
            };
            let can_steal = || self.victim().is_some();
            (self.shared.sleep).sleep(self.index, has_work, can_steal);
        }
    }

    fn could_stop(&self) -> bool {
        let Shared {
            lifecycle, parked, ..
        } = self.shared;
        lifecycle.is_closed()
            && (lifecycle.has_stopped()
                || self.shared.is_idle() && (parked.len() > 0 || !lifecycle.has_callers()))
    }

    fn try_stop(&self) -> bool {
        let shared = self.shared;
        if !self.could_stop() {
            return false;
        }
        if shared.parked.len() > 0 && shared.is_idle() {
            shared.lifecycle.close(Shutdown::Cancel);
            shared.parked.requeue_all(shared);
        }
        // A transaction may move between a lane and `parked`, so check the lanes on both sides.
        let is_over = || shared.is_idle() && shared.parked.len() == 0 && shared.is_idle();
        let stopped = shared.lifecycle.try_stop(is_over);
        if stopped {
            shared.sleep.notify_all();
        }
        stopped
    }
}
