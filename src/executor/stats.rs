//! What an executor has done so far.
//!
//! Workers count in plain fields, and add those to their own counters before anyone can learn
//! that the transactions are over. All orderings are `Relaxed`: that learning orders them.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::shared::Shared;

/// A snapshot from [`Executor::stats`](crate::Executor::stats). It includes every transaction
/// that a handle, a scope or `wait_idle` has reported as over. Nested children are not counted.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Stats {
    /// Transactions that committed.
    pub committed: u64,
    /// Transactions that aborted.
    pub aborted: u64,
    /// Transactions that panicked.
    pub panicked: u64,
    /// Queued transactions that a handle or a shutdown cancelled.
    pub cancelled: u64,
    /// Transactions that are parked in `retry` now.
    pub parked: u64,
    /// Times that one assembly merged into another. Under Polka, attempts that a rival aborted.
    pub conflicts: u64,
    /// Transactions that those conflicts handed to another worker.
    pub delegations: u64,
    /// Under Polka, times that a transaction backed off.
    pub backoffs: u64,
    /// Times that a worker took another's lane.
    pub steals: u64,
    /// Times that the partition changed.
    pub repartitions: u64,
    /// How long sampled calls were queued.
    pub waiting: Timing,
    /// How long a transaction ran. Each sample is the mean of one lease of a lane.
    pub running: Timing,
    /// One entry for each worker.
    pub workers: Vec<WorkerStats>,
}

/// One worker's part of [`Stats`].
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct WorkerStats {
    /// Transactions that committed on this worker.
    pub committed: u64,
    /// Transactions that aborted on it.
    pub aborted: u64,
    /// Transactions that panicked on it.
    pub panicked: u64,
    /// Conflicts in which it gave its work away.
    pub conflicts: u64,
    /// Lanes that it took from others.
    pub steals: u64,
    /// Time that it spent working, up to the end of its last lease.
    pub busy: Duration,
    /// Transactions that are queued or running in its lanes.
    pub queue_depth: u64,
    /// The core that it is pinned to. `None` if pinning is off or failed.
    pub core: Option<usize>,
}

/// A summary of sampled durations.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Timing {
    /// How many samples there are.
    pub samples: u64,
    /// Their mean.
    pub mean: Duration,
    /// The longest.
    pub max: Duration,
}

#[derive(Default)]
pub(crate) struct Counts {
    pub(super) committed: u64,
    pub(super) aborted: u64,
    pub(super) panicked: u64,
    pub(super) cancelled: u64,
    pub(super) conflicts: u64,
    pub(super) delegations: u64,
    pub(super) backoffs: u64,
    pub(super) steals: u64,
}

#[derive(Default)]
pub(super) struct Timer {
    samples: AtomicU64,
    sum_nanos: AtomicU64,
    max_nanos: AtomicU64,
}

impl Timer {
    pub(super) fn add(&self, nanos: u64) {
        self.samples.fetch_add(1, Relaxed);
        self.sum_nanos.fetch_add(nanos, Relaxed);
        self.max_nanos.fetch_max(nanos, Relaxed);
    }

    fn summarize<'a>(timers: impl Iterator<Item = &'a Self>) -> Timing {
        let (mut samples, mut sum, mut max) = (0, 0_u64, 0);
        for timer in timers {
            samples += timer.samples.load(Relaxed);
            sum = sum.saturating_add(timer.sum_nanos.load(Relaxed));
            max = max.max(timer.max_nanos.load(Relaxed));
        }
        let mean = Duration::from_nanos(sum / samples.max(1));
        Timing {
            samples,
            mean,
            max: Duration::from_nanos(max),
        }
    }
}

#[derive(Default)]
#[repr(align(128))]
pub(super) struct Counters {
    committed: AtomicU64,
    aborted: AtomicU64,
    panicked: AtomicU64,
    cancelled: AtomicU64,
    conflicts: AtomicU64,
    delegations: AtomicU64,
    backoffs: AtomicU64,
    steals: AtomicU64,
    pub(super) busy_nanos: AtomicU64,
    /// When the lease or helper task that it is in began, or 0.
    pub(super) busy_since: AtomicU64,
    /// Whether others should serve its lanes. On a line of its own, as they read it often.
    pub(super) is_backing_off: CachePadded<AtomicBool>,
    pub(super) waiting: Timer,
    pub(super) running: Timer,
}

impl Counters {
    pub(super) fn add(&self, counts: Counts) {
        for (counter, count) in [
            (&self.committed, counts.committed),
            (&self.aborted, counts.aborted),
            (&self.panicked, counts.panicked),
            (&self.cancelled, counts.cancelled),
            (&self.conflicts, counts.conflicts),
            (&self.delegations, counts.delegations),
            (&self.backoffs, counts.backoffs),
            (&self.steals, counts.steals),
        ] {
            if count > 0 {
                counter.fetch_add(count, Relaxed);
            }
        }
    }
}

impl Stats {
    pub(super) fn collect(shared: &Shared, cores: &[Option<usize>]) -> Self {
        let counters = &shared.counters;
        let of_worker = |(worker, counters): (usize, &Counters)| WorkerStats {
            conflicts: counters.conflicts.load(Relaxed),
            committed: counters.committed.load(Relaxed),
            aborted: counters.aborted.load(Relaxed),
            panicked: counters.panicked.load(Relaxed),
            steals: counters.steals.load(Relaxed),
            busy: Duration::from_nanos(counters.busy_nanos.load(Relaxed)),
            queue_depth: shared
                .layout
                .of(worker)
                .map(|lane| shared.lanes[lane].depth())
                .sum(),
            core: cores[worker],
        };
        let workers: Vec<WorkerStats> = counters.iter().enumerate().map(of_worker).collect();
        let sum = |field: fn(&WorkerStats) -> u64| workers.iter().map(field).sum();
        let total = |field: fn(&Counters) -> &AtomicU64| {
            counters
                .iter()
                .map(|counters| field(counters).load(Relaxed))
                .sum()
        };
        Self {
            committed: sum(|worker| worker.committed),
            aborted: sum(|worker| worker.aborted),
            panicked: sum(|worker| worker.panicked),
            conflicts: sum(|worker| worker.conflicts),
            steals: sum(|worker| worker.steals),
            cancelled: total(|counters| &counters.cancelled),
            delegations: total(|counters| &counters.delegations),
            backoffs: total(|counters| &counters.backoffs),
            parked: shared.parked.len() as u64,
            repartitions: shared.sampler.repartitions(),
            waiting: Timer::summarize(counters.iter().map(|counters| &counters.waiting)),
            running: Timer::summarize(counters.iter().map(|counters| &counters.running)),
            workers,
        }
    }
}
