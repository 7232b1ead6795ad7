//! Short loops, which their caller runs in less time than it would take to wake a worker.
//!
//! The caller runs the items in slice order, which keeps each key's order, and all that it has queued
//! before is over. It stands in for a worker meanwhile, so that bodies and callbacks can do just what
//! they could there. It never sleeps for a lock. It leaves the rest of the slice to the workers:
//!
//! - when the items turn out too slow or too many, which it checks after 1, 3, 7 and so on,
//! - at an item that keeps meeting a lock, that calls `retry`, or that finds a log full,
//! - and when the executor is cancelling.
//!
//! A loop starts on its caller only if its items were quick the last time. So a first call, and a
//! loop of items that block, have all the workers from the start. A loop that is somewhat longer starts
//! there too if its trials have chosen one worker. The caller is then that worker, and reports to them.
#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::batch::{STEP_MAX, neighbours};
use super::work::{Run, Work};
use crate::Key;
use crate::adapt::trial::Sample;
use crate::adapt::tuning::{CALLER_NANOS, MODE_WINDOW_NANOS, REGION_NANOS};
use crate::executor::loops::CallSite;
use crate::executor::shared::Shared;
use crate::executor::submit::router::Router;
use crate::executor::worker::run_loop::as_stand_in;
use crate::lock::{RunPolicy, Sharing};
use crate::queue::counters::Counts;
use crate::queue::latch::{Latch, LatchRef};
use crate::sync::unless_modelled;
use crate::tx::{AttemptError, Runner, role, with_runner};

/// No longer slice could run within `MODE_WINDOW_NANOS`.
pub(super) const ITEMS_MAX: usize = 1 << 16;
const SLOTS: usize = 128;
const PROBES: usize = 4;

/// How long an item has lately taken in each loop.
///
/// Each word has a hash of the loop's call site above the nanoseconds. Relaxed: a wrong answer costs
/// only speed. A word is written only when its time has changed much, so callers share its line.
pub(crate) struct ItemCosts(Box<[AtomicU64]>);

/// One loop's place in `ItemCosts`.
#[derive(Clone, Copy)]
pub(super) struct ItemCost<'a> {
    word: &'a AtomicU64,
    tag: u64,
}

impl ItemCosts {
    pub(crate) fn new() -> Self {
        Self((0..SLOTS + PROBES).map(|_| AtomicU64::new(0)).collect())
    }

    pub(super) fn of(&self, (location, body): CallSite) -> ItemCost<'_> {
        let hash = Key::hashed((std::ptr::from_ref(location), body.as_ptr())).point();
        let (tag, words) = (hash >> 32 | 1, &self.0[hash as usize % SLOTS..][..PROBES]);
        let is_own_or_free = |word: &&AtomicU64| [tag, 0].contains(&(word.load(Relaxed) >> 32));
        let word = words.iter().find(is_own_or_free).unwrap_or(&words[0]);
        ItemCost { word, tag }
    }
}

impl ItemCost<'_> {
    fn nanos(self) -> Option<u64> {
        let word = self.word.load(Relaxed);
        (word >> 32 == self.tag).then_some(word & u64::from(u32::MAX))
    }

    pub(super) fn record(self, items: usize, nanos: u64) {
        let new = (nanos / items.max(1) as u64).min(u32::MAX.into());
        if self.nanos().is_none_or(|old| old.abs_diff(new) > old / 2) {
            self.word.store(self.tag << 32 | new, Relaxed);
        }
    }
}

/// A loop on its caller.
pub(super) struct OnCaller<'a> {
    shared: &'a Arc<Shared>,
    work: &'a dyn Work,
    /// How many items have ended.
    pub(super) done: usize,
    /// What this region has done. It counts as the first worker's.
    counts: Counts,
    /// It is made for the first spawn or failure.
    pub(super) latch: Option<Arc<Latch>>,
}

impl<'a> OnCaller<'a> {
    pub(super) fn new(shared: &'a Arc<Shared>, work: &'a dyn Work) -> Self {
        Self {
            shared,
            work,
            done: 0,
            counts: Counts::default(),
            latch: None,
        }
    }

    /// Runs the first items or all of them, if the loop at `site` is short.
    ///
    /// # Safety
    /// The caller waits for `latch`, if there is one, before what the transactions borrow can end.
    pub(super) unsafe fn run_if_short(&mut self, site: CallSite, cost: ItemCost<'_>) {
        let (loops, items) = (&self.shared.loops, self.work.len() as u64);
        match cost.nanos().map(|nanos| nanos.saturating_mul(items)) {
            // SAFETY: the caller waits for the latch.
            Some(..=CALLER_NANOS) => _ = unsafe { self.run(cost, CALLER_NANOS) },
            Some(..=MODE_WINDOW_NANOS) => {
                if let Some(mut chooser) = loops.get(site)
                    && let (mode, quota) = chooser.next()
                    && mode.is_serial()
                    && quota.is_none_or(|quota| quota >= items)
                {
                    // SAFETY: the caller waits for the latch.
                    let nanos = unsafe { self.run(cost, MODE_WINDOW_NANOS) };
                    chooser.report(mode, Sample::new(self.done, nanos));
                    loops.store(site, chooser);
                }
            }
            _ => {}
        }
    }

    /// Runs items while the rest look set to take at most `nanos_max`. Returns the time taken.
    ///
    /// # Safety
    /// As for `run_if_short`.
    unsafe fn run(&mut self, cost: ItemCost<'_>, nanos_max: u64) -> u64 {
        let mut nanos = 0;
        as_stand_in(self.shared, || {
            with_runner(|runner| {
                runner.locker.contention.set_may_sleep(false);
                // Children of this thread's earlier transactions are not this executor's.
                runner.take_nested_counts();
                runner.set_helper_pool(Some(self.shared.clone()));
                // SAFETY: the caller waits for the latch.
                nanos = unsafe { self.run_steps(runner, nanos_max) };
                runner.set_helper_pool(None);
                runner.locker.contention.set_may_sleep(true);
            });
        });
        cost.record(self.done, nanos);
        nanos
    }

    /// # Safety
    /// As for `run_if_short`.
    unsafe fn run_steps(&mut self, runner: &mut Runner<'static>, nanos_max: u64) -> u64 {
        let (shared, length) = (&**self.shared, self.work.len());
        let began = shared.now();
        let (mut now, mut last_stop, mut is_cold) = (began, None, true);
        while self.done < length && !shared.lifecycle.is_cancelling() {
            if is_cold {
                (runner.locker).follow(RunPolicy::new(Sharing::Alone, length - self.done));
            }
            let (before, then) = (self.done, now);
            // SAFETY: the caller waits for the latch.
            let is_stopped = unsafe { self.step(runner, is_cold) };
            is_cold = is_stopped || runner.should_release();
            if is_cold {
                // SAFETY: the caller waits for the latch.
                unsafe { self.release(runner) };
            }
            now = shared.now();
            let (ran, left) = ((self.done - before) as u64, (length - self.done) as u64);
            // The first items miss the cache, so a quick start says too little.
            let is_slow =
                now - began > REGION_NANOS / 2 && (now - then) * left > nanos_max * ran.max(1);
            let is_forced = shared.loops.is_forced() && self.done > unless_modelled(length % 7, 0);
            // An item gets a second try, once this region is out of the other's way.
            let is_stuck = is_stopped && last_stop.replace(self.done) == Some(self.done);
            if is_stuck || is_forced || is_slow && left > 1 {
                break;
            }
        }
        if !is_cold {
            // SAFETY: the caller waits for the latch.
            unsafe { self.release(runner) };
        }
        now - began
    }

    /// Runs about as many items again as have ended. Returns whether the next has been stopped.
    ///
    /// # Safety
    /// As for `run_if_short`.
    unsafe fn step(&mut self, runner: &mut Runner<'static>, is_cold: bool) -> bool {
        let (shared, left) = (&**self.shared, self.work.len() - self.done);
        let run = Run {
            start: self.done,
            offsets: neighbours(left),
            count: (self.done + 1).min(STEP_MAX).min(left),
            is_routed: false,
            is_cold,
            lifecycle: &shared.lifecycle,
        };
        // SAFETY: the items from `done` on have had no outcome. Their effects run before `run`
        // returns, and their spawns count in the latch, which the caller waits for.
        let (committed, error) = role::inside_transaction(|| unsafe { self.work.run(run, runner) });
        self.counts.committed += committed as u64;
        self.done += committed;
        match error.map(|error| *error) {
            None => false,
            Some(AttemptError::Failed(error)) => {
                self.counts.add_failure(&error);
                // SAFETY: this item has just ended, and has had no outcome.
                if let Some(error) = unsafe { self.work.fail(self.done, error) } {
                    let report = shared.reporter(Some(self.latch()));
                    runner.after_release(move || report.send(error));
                }
                self.done += 1;
                false
            }
            Some(AttemptError::Blocked | AttemptError::Parked(_)) => {
                runner.give_way();
                true
            }
        }
    }

    fn latch(&mut self) -> LatchRef {
        // SAFETY: the caller of `run_if_short` keeps the latch, and seals it only after that returns.
        unsafe { LatchRef::new(self.latch.get_or_insert_default()) }
    }

    /// Ends the region, runs its effects, and queues what it has spawned.
    ///
    /// # Safety
    /// As for `run_if_short`.
    unsafe fn release(&mut self, runner: &mut Runner<'static>) {
        let shared = &**self.shared;
        let released = runner.release();
        debug_assert!(released, "only an executor's runners are delegated to");
        self.counts.nested = runner.take_nested_counts();
        shared.counters[0].add(std::mem::take(&mut self.counts));
        if runner.has_effects() {
            shared.reporting_failures(|| {
                runner.run_effects(|panic| shared.report_callback_panic(panic))
            });
        }
        for spawn in runner.take_spawned() {
            let latch = self.latch();
            latch.start(1);
            // SAFETY: the spawn is counted in the latch, which the caller waits for.
            let push = |router: &mut Router| unsafe {
                router.push_scoped_spawn(spawn, Some(latch), shared)
            };
            shared.follow_up(shared.with_router(push));
        }
    }
}
