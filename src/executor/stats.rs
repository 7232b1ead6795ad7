//! What an executor has done so far.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::shared::Shared;
use crate::Parallelism;
use crate::queue::counters::Counters;
use crate::queue::timing::{Timer, Timing};

/// A snapshot from [`Executor::stats`](crate::Executor::stats). It includes every transaction
/// that a handle, a scope or `wait_idle` has reported as over. Nested children are counted
/// only where a field says so.
///
/// ```
/// let (executor, stock) = (keylane::Executor::new()?, keylane::TxCell::new(3));
/// executor.submit(stock.key(), move |tx| stock.set(tx, 2)).wait()?;
/// let stats = executor.stats();
/// assert_eq!((stats.committed, stats.aborted), (1, 0));
/// # Ok::<(), keylane::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Stats {
    /// Transactions that committed.
    pub committed: u64,
    /// The part of `committed` that [`run`](crate::Executor::run) committed on the calling thread.
    /// No worker counts these. A short loop that runs on its caller counts as the first worker's.
    #[cfg_attr(feature = "serde", serde(default))]
    pub committed_inline: u64,
    /// Transactions that aborted.
    pub aborted: u64,
    /// Transactions that panicked, and were rolled back. See also `callback_panics`.
    pub panicked: u64,
    /// Panics after a transaction's outcome was settled: in a callback such as
    /// [`on_commit`](crate::Tx::on_commit), or in a destructor. The outcome stands, and each panic
    /// also goes to the [failure hook](crate::Builder::on_failure).
    #[cfg_attr(feature = "serde", serde(default))]
    pub callback_panics: u64,
    /// Transactions that a handle or a shutdown cancelled, and calls that were withdrawn because
    /// the attempt that made them rolled back.
    pub cancelled: u64,
    /// Transactions that are parked in [`retry`](crate::Tx::retry) now.
    pub parked: u64,
    /// Times that a worker [delegated](crate#terms) its work to another, or a nested child to its
    /// sibling or parent. Under Polka, attempts that a rival aborted.
    pub conflicts: u64,
    /// The part of `conflicts` that nested children had.
    #[cfg_attr(feature = "serde", serde(default))]
    pub nested_conflicts: u64,
    /// Times that a nested child on a worker committed into its parent, even if that then rolled
    /// back.
    #[cfg_attr(feature = "serde", serde(default))]
    pub nested_committed: u64,
    /// Transactions that conflicts handed to another worker.
    pub delegations: u64,
    /// Under [Polka](crate::Contention::Polka), times that a transaction backed off.
    pub backoffs: u64,
    /// Times that a worker took another's [lane](crate#terms).
    pub steals: u64,
    /// Times that the [`Partition`](crate::Partition) changed.
    pub repartitions: u64,
    /// How many workers were last chosen to take part, and why. More may be running other work.
    #[cfg_attr(feature = "serde", serde(default))]
    pub parallelism: Parallelism,
    /// How long sampled calls were queued.
    pub waiting: Timing,
    /// How long a transaction ran. Each sample is the mean over one run of a lane.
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
    /// Conflicts in which it gave its work away, and those of its transactions' children.
    pub conflicts: u64,
    /// Lanes that it took from others.
    pub steals: u64,
    /// Time that it spent working, up to the end of its last run of a lane.
    pub busy: Duration,
    /// Transactions that are queued or running in its lanes.
    pub queue_depth: u64,
    /// The core that it is pinned to. `None` if pinning is off or failed, as it does on macOS, or
    /// under a CPU quota.
    pub core: Option<usize>,
}

impl Stats {
    pub(super) fn collect(shared: &Shared, cores: &[Option<usize>]) -> Self {
        let counters = &shared.counters;
        // Nested conflicts are read once, so that `conflicts` and `nested_conflicts` agree.
        let nested = Vec::from_iter(counters.iter().map(|it| it.nested_conflicts.load(Relaxed)));
        let of_worker = |(worker, counters): (usize, &Counters)| WorkerStats {
            conflicts: counters.conflicts.load(Relaxed) + nested[worker],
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
        let committed_inline = shared.inline_commits.sum();
        Self {
            committed: sum(|worker| worker.committed) + committed_inline,
            committed_inline,
            aborted: sum(|worker| worker.aborted),
            panicked: sum(|worker| worker.panicked),
            callback_panics: total(|counters| &counters.callback_panics),
            conflicts: sum(|worker| worker.conflicts),
            nested_conflicts: nested.iter().sum(),
            nested_committed: total(|counters| &counters.nested_committed),
            steals: sum(|worker| worker.steals),
            cancelled: total(|counters| &counters.cancelled),
            delegations: total(|counters| &counters.delegations),
            backoffs: total(|counters| &counters.backoffs),
            parked: shared.parked.len() as u64,
            repartitions: shared.sampler.repartitions(),
            parallelism: shared.loops.latest(),
            waiting: Timer::summarize(counters.iter().map(|counters| &counters.waiting)),
            running: Timer::summarize(counters.iter().map(|counters| &counters.running)),
            workers,
        }
    }
}
