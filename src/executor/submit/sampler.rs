//! The planner, shared by all producers. A router skips its report if the planner is locked.

use std::sync::Arc;

use crate::adapt::tuning::QUIET_NANOS;
use crate::partition::{HotKey, Lanes, Plan, Planner, Policy};
use crate::sync::Mutex;

pub(crate) struct Sampler(Mutex<State>);

struct State {
    planner: Planner,
    sampled_at: u64,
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
        }))
    }

    pub(crate) fn report(&self, keys: Keys<'_>, now: u64) -> Advice {
        self.0.lock().report(keys, now)
    }

    /// Like `report`, but drops the report if another thread holds the lock.
    pub(crate) fn try_report(&self, keys: Keys<'_>, now: u64) -> Option<Advice> {
        Some(self.0.try_lock()?.report(keys, now))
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
