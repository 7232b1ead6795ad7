//! The planner, shared by all producers. They visit it now and then, and never wait for it.

use std::sync::Arc;

use crate::partition::{HotKey, Lanes, Plan, Planner, Policy};
use crate::sync::Mutex;

/// A rest is counted in keys, but slow traffic must be looked at too.
const REST_NANOS_MAX: u64 = 50_000_000;

pub(super) struct Sampler(Mutex<State>);

struct State {
    planner: Planner,
    sampled_at: u64,
}

pub(super) struct Advice {
    pub(super) plan: Arc<Plan>,
    /// How many keys the planner wants to see next.
    pub(super) wanted: usize,
}

impl State {
    fn report(&mut self, samples: &[u64], skipped: usize, now: u64) -> Advice {
        self.planner.skip(skipped);
        if !samples.is_empty() {
            self.planner.observe(samples);
            self.sampled_at = now;
        } else if now.saturating_sub(self.sampled_at) > REST_NANOS_MAX {
            self.planner.end_rest();
        }
        Advice {
            plan: self.planner.plan().clone(),
            wanted: self.planner.wanted(),
        }
    }
}

impl Sampler {
    pub(super) fn new(policy: Policy, lanes: Lanes) -> Self {
        Self(Mutex::new(State {
            planner: Planner::new(policy, lanes),
            sampled_at: 0,
        }))
    }

    /// Hands in consecutive keys, or a count of keys that were not sampled.
    pub(super) fn report(&self, samples: &[u64], skipped: usize, now: u64) -> Advice {
        self.0.lock().report(samples, skipped, now)
    }

    /// Like `report`, but drops the report if another producer is here.
    pub(super) fn try_report(&self, samples: &[u64], skipped: usize, now: u64) -> Option<Advice> {
        Some(self.0.try_lock()?.report(samples, skipped, now))
    }

    pub(super) fn plan(&self) -> Arc<Plan> {
        self.0.lock().planner.plan().clone()
    }

    pub(super) fn repartitions(&self) -> u64 {
        self.0.lock().planner.repartitions()
    }

    pub(super) fn hot_keys(&self, count: usize) -> Vec<HotKey> {
        let sample = self.0.lock().planner.sample().to_vec();
        Planner::hot_keys(sample, count)
    }
}
