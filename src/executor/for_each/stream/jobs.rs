//! Runs one group of a stream as a job that can be cut short.
//!
//! A job that is cut short *leaves over* each item that has not begun, or that is parked. Once one
//! item of a lane has been left over, so are all behind it, which keeps each key's order. A job is
//! cut short for two reasons:
//!
//! - A worker finds that the job's time is up. It has just ended an item, so each group progresses.
//! - All that remain are parked, and may be waiting for an item that is not in the group.
//!
//! A spawn that is parked may be waiting for such an item too. So spawns count in a latch of their
//! own, which the stream can come back to.
#![allow(unsafe_code)]

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::adapt::tuning::{HOLD_UP_NANOS, OVERRUN_NANOS};
use crate::error::without_unwinding;
use crate::executor::for_each::caller::CallerGuard;
use crate::executor::for_each::job::{Job, Terms};
use crate::executor::for_each::work::Work;
use crate::executor::loops::CallSite;
use crate::executor::shared::Shared;
use crate::queue::latch::{Latch, LatchRef};

/// Runs a stream's groups. Dropping it waits for all that they have spawned.
pub(super) struct Jobs<'a> {
    shared: &'a Arc<Shared>,
    site: CallSite,
    /// The latches of spawns that have not ended, each with how many items had been taken by then.
    spawns: Vec<(u64, Arc<Latch>)>,
}

fn soon() -> Option<Instant> {
    Some(Instant::now() + Duration::from_nanos(HOLD_UP_NANOS))
}

impl<'a> Jobs<'a> {
    pub(super) fn new(shared: &'a Arc<Shared>, site: CallSite) -> Self {
        let spawns = Vec::new();
        Self {
            shared,
            site,
            spawns,
        }
    }

    /// Runs the items until each has had its outcome or has been left over. Returns whether a
    /// parked one was left over. With `waits_for_parked`, the job is not cut short until some item
    /// has ended.
    ///
    /// # Safety
    /// The scope that the transactions borrow from outlasts `self`, and `self` is not forgotten.
    pub(super) unsafe fn run(
        &mut self,
        mut caller: CallerGuard<'_>,
        work: &dyn Work,
        taken: u64,
        waits_for_parked: bool,
    ) -> bool {
        let [items, spawns] = [(); 2].map(|()| Arc::new(Latch::default()));
        self.spawns.push((taken, spawns.clone()));
        let shared = self.shared;
        let (ended, had_parked) = without_unwinding(|| {
            // SAFETY: we wait for `items` here, before `work` can end. `self` keeps `spawns`, and
            // waits for it before what the spawns borrow can end.
            let job = unsafe {
                let terms = Terms {
                    latch: LatchRef::new(&items),
                    spawns: LatchRef::new(&spawns),
                    deadline: Some(shared.now() + OVERRUN_NANOS),
                };
                Job::start(work, 0, self.site, terms, shared)
            };
            caller.start_waiting();
            let mut had_parked = false;
            while !items.wait_until(soon()) {
                if job.has_only_parked_items() && (!waits_for_parked || items.has_finished_any()) {
                    job.cut_short();
                }
                // An item that was running may have parked since the last time.
                had_parked |= job.is_cut_short() && shared.parked.requeue_job(job.id, shared);
            }
            let ended = items.wait();
            // Wait for the spawns, so that they cannot pile up. Stop if any transaction is parked,
            // since it may be a spawn that waits for a later item.
            while !spawns.wait_until(soon()) && shared.parked.len() == 0 {}
            (ended, had_parked)
        });
        ended.unwrap_or_else(|error| shared.report(error));
        had_parked
    }

    /// Waits for the spawns of the groups that ended before item `number`. Forgets those groups,
    /// and any later ones whose spawns have ended.
    pub(super) fn wait_for_spawns_before(&mut self, number: u64) {
        self.spawns.retain(|(taken, latch)| {
            let is_due = *taken < number || latch.wait_until(Some(Instant::now()));
            if is_due {
                (latch.wait()).unwrap_or_else(|error| self.shared.report(error));
            }
            !is_due
        });
    }
}

impl Drop for Jobs<'_> {
    fn drop(&mut self) {
        self.wait_for_spawns_before(u64::MAX);
    }
}
