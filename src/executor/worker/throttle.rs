//! Concurrency throttling: how many workers run the calls that come through rings.
//!
//! Where nearly every transaction conflicts, one core with the data in its cache is faster than
//! several. So while conflicts are frequent and the workers are busy, a [`ModeChooser`] is told
//! what they achieve, and picks the [`Mode`]. The first workers are then *active*, and serve the
//! lanes of the others, which *stand by*. Lanes and their leases stay as they are, so order is not
//! at stake.
//!
//! - Whoever throttles wakes the active workers.
//! - An active worker *lifts* the throttle before it sleeps or stops, and looks at it once more
//!   after the barrier in `idle`. So no lane is left to a sleeping worker.
//! - A worker that stands by lifts it if the one that serves its lanes is stuck in a transaction.
//!
//! The mode changes under the lock. Its loads are `Relaxed`: the lock or the barrier in `idle`
//! orders them.

use std::panic::Location;
use std::time::Duration;

use crate::adapt::trial::Sample;
use crate::adapt::tuning::{
    LEASE_NANOS, MODE_WINDOW_NANOS, REGION_NANOS, REST_FACTORS, STUCK_NANOS,
    TRANSACTIONS_PER_CONFLICT,
};
use crate::adapt::{Mode, ModeChooser};
use crate::executor::shared::Shared;
use crate::queue::counters::Totals;
use crate::sync::{AtomicUsize, Condvar, Mutex, Relaxed};

const UNTHROTTLED: usize = 0;

struct State {
    /// `None` for an executor that is never throttled.
    chooser: Option<ModeChooser>,
    last: Totals,
    contended_until: u64,
}

pub(crate) struct Throttle {
    /// `UNTHROTTLED`, or twice the mode's workers, plus one for short regions.
    mode: AtomicUsize,
    /// The least time between ticks.
    interval: u64,
    /// When the next tick is due. Relaxed: a stale value only costs a try at the lock.
    due_at: std::sync::atomic::AtomicU64,
    state: Mutex<State>,
    changed: Condvar,
}

impl Throttle {
    pub(crate) fn new(chooser: Option<ModeChooser>) -> Self {
        let is_forced = chooser.as_ref().is_some_and(ModeChooser::is_forced);
        Self {
            mode: AtomicUsize::new(UNTHROTTLED),
            interval: if is_forced { 0 } else { LEASE_NANOS },
            due_at: chooser.as_ref().map_or(u64::MAX, |_| 0).into(),
            state: Mutex::new(State {
                chooser,
                last: Totals::default(),
                contended_until: 0,
            }),
            changed: Condvar::default(),
        }
    }

    /// `None` while all workers take part, with long regions.
    #[inline]
    pub(crate) fn mode(&self) -> Option<Mode> {
        let word = self.mode.load(Relaxed);
        (word != UNTHROTTLED).then_some(Mode {
            workers: word / 2,
            short_regions: word % 2 == 1,
            by_pairs: false,
        })
    }

    /// The active worker that serves the lanes of `worker`.
    pub(crate) fn server_of(&self, worker: usize) -> usize {
        self.mode().map_or(worker, |mode| worker % mode.workers)
    }

    /// Sets the mode, and returns whether it changed. The caller holds the lock.
    fn set(&self, mode: Option<Mode>) -> bool {
        let is_change = self.mode() != mode;
        if is_change {
            let word = |mode: Mode| 2 * mode.workers + usize::from(mode.short_regions);
            self.mode.store(mode.map_or(UNTHROTTLED, word), Relaxed);
            self.changed.notify_all();
        }
        is_change
    }

    /// Lets all workers take part, until the next tick.
    pub(crate) fn lift(&self) {
        if self.mode().is_some() {
            let _state = self.state.lock();
            self.set(None);
        }
    }

    /// Tells the chooser what has been done since the last tick, and takes up its mode.
    pub(crate) fn tick(&self, shared: &Shared, now: u64) {
        if now < self.due_at.load(Relaxed) {
            return;
        }
        let Some(mut state) = self.state.try_lock() else {
            return;
        };
        self.due_at.store(now + self.interval, Relaxed);
        let mode = state.decide(shared, now);
        let is_change = self.set(mode);
        drop(state);
        if let Some(mode) = mode.filter(|_| is_change)
            && !(0..mode.workers).all(|worker| shared.sleep.notify(worker))
        {
            self.lift();
        }
    }

    /// Returns when `worker` is active.
    pub(crate) fn stand_by(&self, worker: usize, shared: &Shared) {
        let mut state = self.state.lock();
        while let server = self.server_of(worker)
            && server != worker
        {
            let progress = || shared.counters[server].busy_nanos.load(Relaxed);
            let before = progress();
            state = self
                .changed
                .wait(state, Some(Duration::from_nanos(STUCK_NANOS)));
            if progress() == before && self.server_of(worker) == server {
                self.set(None);
            }
        }
    }
}

impl State {
    fn decide(&mut self, shared: &Shared, now: u64) -> Option<Mode> {
        let chooser = self.chooser.as_mut()?;
        let totals = Totals::of(&shared.counters, now);
        let done = totals.since(std::mem::replace(&mut self.last, totals));
        let sample = Sample {
            items: done.transactions,
            nanos: done.nanos,
            conflicts: done.conflicts,
        };
        if sample.conflicts > sample.nanos / REGION_NANOS
            || sample.conflicts * TRANSACTIONS_PER_CONFLICT > sample.items
        {
            // Long enough for the next round of trials to come.
            self.contended_until = now + REST_FACTORS.start() * MODE_WINDOW_NANOS;
        }
        let (all_workers, (mode, _)) = (Mode::parallel(shared.layout.workers), chooser.next());
        // Do not throttle idle workers, who keep up in any mode, or a `for_each`, which chooses its
        // own mode.
        let is_busy = 2 * done.busy_nanos > done.nanos;
        let is_of_use = is_busy && (mode != all_workers || now < self.contended_until);
        if shared.lifecycle.has_callers()
            || !(is_of_use || chooser.is_forced())
            || mode.workers < all_workers.workers && shared.has_stuck_worker(now)
        {
            return None;
        }
        let was_in_force = shared.throttle.mode().unwrap_or(all_workers) == mode;
        if (was_in_force || chooser.is_forced()) && chooser.report(mode, sample) {
            let site = (Location::caller(), "calls from rings");
            shared.loops.store(site, chooser.clone());
        }
        Some(chooser.next().0).filter(|&mode| mode != all_workers)
    }
}
