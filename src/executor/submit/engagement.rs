//! How many workers the calls that come through rings are dealt to.
//!
//! A few producers of quick calls cannot keep many workers busy. Each worker would then find a call
//! or two in a lane, and spend its time polling, sleeping and being woken. So the plan that routers
//! get is *folded* onto the lanes of the first few workers, who are *engaged*. The others sleep,
//! but still take lanes that are stranded. To a router a new folding is a new plan like any other,
//! so each key keeps its order.
//!
//! How long a lease lasts tells the backlog. Short leases halve the engaged workers, and long ones
//! on busy workers double them. Slow bodies, or a quiet time, engage them all.
//!
//! That judgement comes too late for calls that are queued already, which `pace` allows for.

use std::sync::Arc;

use crate::adapt::tuning::{
    DOUBLINGS_MAX, ENGAGED_MIN, HEAVY_NANOS, HOLD_UP_NANOS, JUDGED_CALLS, MODE_WINDOW_NANOS,
    QUIET_NANOS, REGION_NANOS,
};
use crate::partition::{Lanes, Plan};
use crate::queue::counters::Totals;

pub(super) struct Engagement {
    lanes: Lanes,
    workers: usize,
    /// The planner's plan, and what `workers` folds it to.
    folded: Option<[Arc<Plan>; 2]>,
    /// The totals at the last judgement.
    judged: Totals,
    /// When the totals were last added up, and how many calls there have been since.
    looked_at: u64,
    calls: usize,
    /// Judgements in a row that fewer workers would do. Halving takes 2 to the power of `widenings`
    /// of those, so that a load between two numbers of workers does not keep changing the plan.
    spare: u64,
    widenings: u32,
}

impl Engagement {
    pub(super) fn new(lanes: Lanes) -> Self {
        Self {
            lanes,
            workers: lanes.workers,
            folded: None,
            judged: Totals::default(),
            looked_at: 0,
            calls: 0,
            spare: 0,
            widenings: 0,
        }
    }

    /// Takes a producer's count of calls. `totals` reads a cache line of each worker's.
    pub(super) fn report(&mut self, calls: usize, now: u64, totals: impl FnOnce() -> Totals) {
        self.calls += calls;
        let waited = now.saturating_sub(self.looked_at);
        if !self.can_change() || self.calls < JUDGED_CALLS && waited < MODE_WINDOW_NANOS {
            return;
        }
        (self.calls, self.looked_at) = (0, now);
        let totals = totals();
        let since = totals.since(self.judged);
        if waited > QUIET_NANOS {
            self.engage(self.lanes.workers);
            (self.judged, self.widenings) = (totals, 0);
        } else if since.transactions >= JUDGED_CALLS as u64 || since.nanos >= HOLD_UP_NANOS {
            self.judged = totals;
            self.judge(since);
        }
    }

    fn can_change(&self) -> bool {
        self.lanes.stealing && self.lanes.workers > ENGAGED_MIN
    }

    fn judge(&mut self, done: Totals) {
        let lease_nanos = done.busy_nanos / done.leases.max(1);
        let available_nanos = done.nanos * self.workers as u64;
        // If nothing has finished, the first bodies may still be running.
        if done.busy_nanos as f64 >= HEAVY_NANOS * done.transactions as f64 {
            self.engage(self.lanes.workers);
        } else if lease_nanos > REGION_NANOS && 2 * done.busy_nanos > available_nanos {
            self.engage(2 * self.workers);
        } else if 4 * lease_nanos < REGION_NANOS || 8 * done.busy_nanos < available_nanos {
            self.spare += 1;
            if self.spare >> self.widenings > 0 {
                self.engage(self.workers / 2);
            }
        } else {
            self.spare = 0;
        }
    }

    /// Keeps the number within its bounds.
    pub(super) fn engage(&mut self, workers: usize) {
        let workers = workers.max(ENGAGED_MIN).min(self.lanes.workers);
        if self.can_change() && workers != self.workers {
            let has_widened = workers > self.workers;
            self.widenings = (self.widenings + u32::from(has_widened)).min(DOUBLINGS_MAX);
            (self.workers, self.folded) = (workers, None);
        }
        self.spare = 0;
    }

    /// `plan`, for the workers that are engaged, unless all are.
    pub(super) fn fold(&mut self, plan: &Arc<Plan>) -> Option<Arc<Plan>> {
        if self.workers == self.lanes.workers {
            return None;
        }
        self.folded.take_if(|[whole, _]| !Arc::ptr_eq(whole, plan));
        let lanes = self.lanes.first(self.workers);
        let fold = || [plan.clone(), Arc::new(plan.folded(lanes))];
        Some(self.folded.get_or_insert_with(fold)[1].clone())
    }
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;
    use crate::Scheduler;

    /// Modelled traffic on 64 workers.
    struct Traffic(Engagement, Totals);

    impl Traffic {
        fn new() -> Self {
            Self(
                Engagement::new(Lanes::new(Scheduler::Adaptive, 64)),
                Totals::default(),
            )
        }

        /// Calls of `body_nanos` that come every `gap_nanos`, for a second. Returns the workers that
        /// are engaged at the end, and how often that number changed.
        fn run(&mut self, gap_nanos: u64, body_nanos: u64) -> (usize, usize) {
            let (Self(engagement, totals), mut changes) = (self, 0);
            let end = totals.nanos + 1_000_000_000;
            while totals.nanos < end {
                let (before, busy_nanos) = (engagement.workers, 512 * body_nanos);
                let nanos = (512 * gap_nanos).max(busy_nanos / before as u64);
                let has_backlog = nanos > 512 * gap_nanos;
                totals.nanos += nanos;
                totals.busy_nanos += busy_nanos;
                totals.transactions += 512;
                totals.leases += if has_backlog {
                    busy_nanos / 250_000 + 1
                } else {
                    256
                };
                engagement.report(512, totals.nanos, || *totals);
                changes += usize::from(engagement.workers != before);
            }
            (engagement.workers, changes)
        }
    }

    #[test]
    fn the_workers_follow_the_load_and_seldom_change() {
        let mut traffic = Traffic::new();
        assert_eq!(traffic.run(50, 30), (2, 5));
        let (workers, changes) = traffic.run(50, 600);
        assert!(
            [8, 16].contains(&workers) && changes < 50,
            "{workers}, {changes}"
        );
        assert_eq!(traffic.run(50, 10_000).0, 64);
        assert_eq!(traffic.run(50, 30).0, 2);
    }

    #[test]
    fn the_hottest_keys_keep_their_lanes_in_a_folded_plan() {
        let (mut traffic, isolated) = (Traffic::new(), Vec::from_iter(0..100));
        traffic.run(50, 30);
        let stripes = crate::Partition::Stripes { width: 1, isolated };
        let whole = Arc::new(Plan::new(stripes, traffic.0.lanes));
        let folded = traffic.0.fold(&whole).unwrap();
        let lanes = Vec::from_iter((0..10_000).map(|key| folded.lane_of(key)));
        assert_eq!(lanes.iter().max(), Some(&15));
        for hot in 0..8 {
            assert_eq!(lanes.iter().filter(|&&lane| lane == lanes[hot]).count(), 1);
        }
    }

    #[test]
    fn slow_bodies_and_a_pause_engage_all_workers() {
        let mut traffic = Traffic::new();
        traffic.run(50, 30);
        assert_eq!(traffic.run(100_000, 50_000), (64, 1));
        traffic.run(50, 30);
        let later = traffic.1.nanos + 2 * QUIET_NANOS;
        traffic.0.report(0, later, || traffic.1);
        assert_eq!(traffic.0.workers, 64);
    }
}
