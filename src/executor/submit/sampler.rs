//! The planner, shared by all producers. A router skips its report if the planner is locked.

use std::sync::Arc;

use super::engagement::Engagement;
use crate::adapt::tuning::QUIET_NANOS;
use crate::executor::shared::Shared;
use crate::partition::{HotKey, Lanes, Plan, Planner, Policy, SPARSE_STRIDE};
use crate::queue::counters::Totals;
use crate::sync::Mutex;

pub(crate) struct Sampler(Mutex<State>);

struct State {
    planner: Planner,
    sampled_at: u64,
    engagement: Engagement,
}

pub(crate) struct Advice {
    pub(crate) plan: Arc<Plan>,
    /// How many keys the planner wants to see next.
    pub(crate) wanted: usize,
}

/// What a producer has seen since its last visit.
pub(crate) enum Keys<'a> {
    Consecutive(&'a [u64]),
    /// One key in every `SPARSE_STRIDE`.
    Sparse(&'a [u64]),
}

impl<'a> Keys<'a> {
    pub(crate) const NONE: Self = Self::Sparse(&[]);

    pub(crate) fn new(keys: &'a [u64], consecutive: bool) -> Self {
        if consecutive {
            Self::Consecutive(keys)
        } else {
            Self::Sparse(keys)
        }
    }
}

impl State {
    /// The folded plan for routers, if there is one after this many more of their `calls`.
    fn folded(&mut self, calls: usize, now: u64, shared: &Shared) -> Option<Arc<Plan>> {
        match shared.loops.is_forced() {
            true => (self.engagement)
                .engage(shared.layout.workers >> (self.planner.repartitions() / 4 % 3)),
            false => (self.engagement).report(calls, now, || Totals::of(&shared.counters, now)),
        }
        self.engagement.fold(self.planner.plan())
    }

    fn report(&mut self, keys: Keys<'_>, now: u64) -> Advice {
        match keys {
            Keys::Consecutive(keys) => {
                self.planner.observe(keys);
                self.sampled_at = now;
            }
            Keys::Sparse(keys) => keys
                .iter()
                .for_each(|&key| self.planner.observe_sparse(key)),
        }
        // The planner counts its rest in keys, but slow traffic must be looked at too.
        if now.saturating_sub(self.sampled_at) > QUIET_NANOS {
            self.planner.end_rest();
        }
        Advice {
            plan: self.planner.plan().clone(),
            wanted: self.planner.wanted(),
        }
    }
}

impl Sampler {
    pub(crate) fn new(policy: Policy, lanes: Lanes) -> Self {
        Self(Mutex::new(State {
            planner: Planner::new(policy, lanes),
            sampled_at: 0,
            engagement: Engagement::new(lanes),
        }))
    }

    pub(crate) fn report(&self, keys: Keys<'_>, now: u64) -> Advice {
        self.0.lock().report(keys, now)
    }

    /// Like `report`, for a router, which also gets the folded plan if there is one. It drops the
    /// report if another thread holds the lock.
    pub(crate) fn try_report_calls(
        &self,
        keys: Keys<'_>,
        now: u64,
        shared: &Shared,
    ) -> Option<(Advice, Option<Arc<Plan>>)> {
        let calls = match keys {
            Keys::Consecutive(keys) => keys.len(),
            Keys::Sparse(keys) => keys.len() * SPARSE_STRIDE,
        };
        let mut state = self.0.try_lock()?;
        Some((state.report(keys, now), state.folded(calls, now, shared)))
    }

    pub(crate) fn plan(&self) -> Arc<Plan> {
        self.0.lock().planner.plan().clone()
    }

    pub(crate) fn repartitions(&self) -> u64 {
        self.0.lock().planner.repartitions()
    }

    pub(crate) fn hot_keys(&self, count: usize) -> Vec<HotKey> {
        let sample = self.0.lock().planner.sample().to_vec();
        Planner::hot_keys(sample, count)
    }
}
