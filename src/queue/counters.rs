//! The counters behind the statistics.
//!
//! Workers count in plain fields, and add those to their own counters before anyone can learn that
//! the transactions are over. All orderings are `Relaxed`: the handle, latch or ring that reports a
//! transaction as over also publishes its counts.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::timing::Timer;
use crate::Error;
use crate::adapt::tuning::STUCK_NANOS;
use crate::hot::Tally;
use crate::tx::NestedCounts;

#[derive(Default)]
pub(crate) struct Counts {
    pub(crate) committed: u64,
    pub(crate) aborted: u64,
    pub(crate) panicked: u64,
    pub(crate) cancelled: u64,
    pub(crate) conflicts: u64,
    pub(crate) delegations: u64,
    pub(crate) backoffs: u64,
    pub(crate) steals: u64,
    pub(crate) nested: NestedCounts,
}

impl Counts {
    pub(crate) fn add_failure(&mut self, error: &Error) {
        match error {
            Error::Aborted(_) => self.aborted += 1,
            Error::Panicked(_) => self.panicked += 1,
            _ => self.cancelled += 1,
        }
    }
}

#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Counters {
    pub(crate) committed: AtomicU64,
    pub(crate) aborted: AtomicU64,
    pub(crate) panicked: AtomicU64,
    pub(crate) callback_panics: AtomicU64,
    pub(crate) cancelled: AtomicU64,
    pub(crate) conflicts: AtomicU64,
    pub(crate) delegations: AtomicU64,
    pub(crate) backoffs: AtomicU64,
    pub(crate) steals: AtomicU64,
    /// Counted separately, since a conflict among children is no reason to use fewer workers.
    pub(crate) nested_committed: AtomicU64,
    pub(crate) nested_conflicts: AtomicU64,
    pub(crate) leases: AtomicU64,
    pub(crate) busy_nanos: AtomicU64,
    /// When the worker's current lease or helper task began, or 0 if it has none.
    pub(crate) busy_since: AtomicU64,
    /// What the worker's conflicts were over.
    hot_objects: Mutex<Tally>,
    pub(crate) waiting: Timer,
    pub(crate) running: Timer,
}

impl Counters {
    pub(crate) fn hot_objects(&self) -> MutexGuard<'_, Tally> {
        (self.hot_objects.lock()).unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn is_stuck(&self, now: u64) -> bool {
        let since = self.busy_since.load(Relaxed);
        since != 0 && now.saturating_sub(since) > STUCK_NANOS
    }

    pub(crate) fn add(&self, counts: Counts) {
        for (counter, count) in [
            (&self.committed, counts.committed),
            (&self.aborted, counts.aborted),
            (&self.panicked, counts.panicked),
            (&self.cancelled, counts.cancelled),
            (&self.conflicts, counts.conflicts),
            (&self.delegations, counts.delegations),
            (&self.backoffs, counts.backoffs),
            (&self.steals, counts.steals),
            (&self.nested_committed, counts.nested.committed),
            (&self.nested_conflicts, counts.nested.conflicts),
        ] {
            if count > 0 {
                counter.fetch_add(count, Relaxed);
            }
        }
    }
}

/// What all workers have done, up to a moment or between two.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub(crate) nanos: u64,
    pub(crate) busy_nanos: u64,
    pub(crate) leases: u64,
    pub(crate) transactions: u64,
    pub(crate) conflicts: u64,
}

impl Totals {
    pub(crate) fn of(workers: &[Counters], now: u64) -> Self {
        let mut totals = Self {
            nanos: now,
            ..Self::default()
        };
        for counters in workers {
            totals.busy_nanos += counters.busy_nanos.load(Relaxed);
            totals.leases += counters.leases.load(Relaxed);
            totals.transactions +=
                counters.committed.load(Relaxed) + counters.aborted.load(Relaxed);
            totals.conflicts += counters.conflicts.load(Relaxed);
        }
        totals
    }

    pub(crate) fn since(self, earlier: Self) -> Self {
        Self {
            // The two times may have been read on different threads.
            nanos: self.nanos.saturating_sub(earlier.nanos),
            busy_nanos: self.busy_nanos - earlier.busy_nanos,
            leases: self.leases - earlier.leases,
            transactions: self.transactions - earlier.transactions,
            conflicts: self.conflicts - earlier.conflicts,
        }
    }
}
