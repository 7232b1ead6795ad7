//! Some of a job's items, as a lane holds them, and how long their regions last.
#![allow(unsafe_code)]

use std::ops::Range;
use std::sync::Arc;

use super::job::{Job, LEFT_OVER};
use super::work::Run;
use crate::Error;
use crate::adapt::tuning::{FETCH_AHEAD, LEASE_NANOS, REGION_NANOS};
use crate::lock::{RunPolicy, Sharing};
use crate::partition::pairs::RangeSet;
use crate::platform::Tick;
use crate::queue::task::{Batch, Budget, Overrun, Progress, TaskContext};
use crate::tx::AttemptError;

/// At most this many transactions run between two looks at the precise clock.
pub(super) const STEP_MAX: usize = 512;
/// The offsets of neighbouring items, so that routed and unrouted batches share one loop.
static NEIGHBOURS: [u16; STEP_MAX + 2 * FETCH_AHEAD] = {
    let (mut offsets, mut offset) = ([0; _], 0);
    while offset < offsets.len() {
        offsets[offset] = offset as u16;
        offset += 1;
    }
    offsets
};

/// The offsets of as many of the next `items` as one step can run and fetch.
pub(super) fn neighbours(items: usize) -> &'static [u16] {
    &NEIGHBOURS[..NEIGHBOURS.len().min(items)]
}

/// Which items a batch has.
pub(super) struct Items {
    start: usize,
    length: usize,
    kind: Kind,
}

enum Kind {
    /// One lane's items of one chunk, by their offsets from `start`.
    Routed {
        offsets: Vec<u16>,
        short_regions: bool,
        /// The lane of their keys, if they are queued in another so that fewer workers take part.
        own_lane: Option<usize>,
    },
    /// One group of a chunk that was routed by pairs, and the ranges that it has to itself.
    Paired { offsets: Vec<u16>, ranges: RangeSet },
    /// Consecutive items for a lone worker, and when the worker began to run them.
    InOrder { began_at: Option<u64> },
    /// An item that has been parked, and so has left its job's order.
    Parked,
}

impl Items {
    pub(super) fn routed(
        start: usize,
        offsets: Vec<u16>,
        short_regions: bool,
        own_lane: Option<usize>,
    ) -> Self {
        Self {
            start,
            length: offsets.len(),
            kind: Kind::Routed {
                offsets,
                short_regions,
                own_lane,
            },
        }
    }

    pub(super) fn paired(start: usize, offsets: Vec<u16>, ranges: RangeSet) -> Self {
        Self {
            start,
            length: offsets.len(),
            kind: Kind::Paired { offsets, ranges },
        }
    }

    pub(super) fn in_order(items: Range<usize>) -> Self {
        Self {
            start: items.start,
            length: items.len(),
            kind: Kind::InOrder { began_at: None },
        }
    }

    /// The items from the `next`th on: where offsets count from, and the first offsets.
    fn from(&self, next: usize) -> (usize, &[u16]) {
        match &self.kind {
            Kind::Routed { offsets, .. } | Kind::Paired { offsets, .. } => {
                (self.start, &offsets[next..])
            }
            _ => (self.start + next, neighbours(self.length - next)),
        }
    }
}

pub(super) struct JobBatch {
    job: Arc<Job>,
    items: Items,
    /// How many items have finished, and how many at the end are withdrawn. Withdrawn items go back
    /// to the job, or move to their own lane.
    finished: usize,
    withdrawn: usize,
    /// How many of the finished ones the job has been told of.
    reported: usize,
    /// When `report_if_slow` last read the clock.
    looked_at: Option<Tick>,
}

impl JobBatch {
    pub(super) fn new(job: Arc<Job>, items: Items) -> Self {
        Self {
            job,
            items,
            finished: 0,
            withdrawn: 0,
            reported: 0,
            looked_at: None,
        }
    }

    /// Runs up to `count` items. Returns whether the region may go on, or `None` if it is blocked.
    fn step(&mut self, cx: &mut TaskContext<'_>, count: usize) -> Option<bool> {
        let latch = Some(self.job.terms.latch);
        let (start, offsets) = self.items.from(self.finished);
        let is_routed = !matches!(self.items.kind, Kind::InOrder { .. });
        let run = Run {
            start,
            offsets,
            count: count.min(offsets.len()),
            is_routed,
            // A lone worker's batch goes on where the last one stopped.
            is_cold: is_routed && self.finished == 0,
            lifecycle: &self.job.shared.lifecycle,
        };
        let (committed, error) = match cx.is_cancelling() {
            true => (0, Some(Box::new(AttemptError::Failed(Error::ShutDown)))),
            // SAFETY: the offsets lead to unfinished items of the job, so its latch waits for them.
            // Their credit is paid only after their effects have run and their spawns are counted.
            false => unsafe { self.job.work().run(run, &mut cx.runner) },
        };
        cx.committed(latch, Some(self.job.terms.spawns), committed as u64);
        self.finished += committed;
        let stopped = || start + usize::from(offsets[committed]);
        match error.map(|error| *error) {
            None => return Some(!cx.runner.should_release() && self.remaining() > 0),
            Some(AttemptError::Blocked) => return None,
            Some(AttemptError::Failed(error)) => {
                // SAFETY: the item that stopped the run has had no outcome, and the latch waits for
                // it until its credit is paid, after the release.
                cx.failed(latch, error, |error| unsafe {
                    self.job.work().fail(stopped(), error)
                });
            }
            Some(AttemptError::Parked(footprint)) => {
                let alone = Items {
                    start: stopped(),
                    length: 1,
                    kind: Kind::Parked,
                };
                cx.park(self.job.batch(alone), footprint);
                self.finished += 1;
                return Some(false);
            }
        }
        self.finished += 1;
        Some(!cx.runner.should_release() && self.remaining() > 0 && !cx.is_cancelling())
    }

    /// Returns whether the next item is blocked.
    fn run_with_short_regions(&mut self, cx: &mut TaskContext<'_>, count: usize) -> bool {
        cx.runner
            .locker
            .follow(RunPolicy::new(Sharing::ShortRegions, 1));
        let mut overrun = Overrun::default();
        for _ in 1..count {
            match self.step(cx, 1) {
                Some(true) if !overrun.is_noticed() && cx.renew_short_region() => {}
                goes_on => return goes_on.is_none(),
            }
        }
        self.step(cx, 1).is_none()
    }

    /// Returns whether the next item is blocked.
    fn run_in_order(&mut self, cx: &mut TaskContext<'_>, budget: Budget, deadline: u64) -> bool {
        // A transaction that may be slow keeps its region to itself, and takes only small locks.
        let is_quick = !budget.is_guess && budget.region > 1;
        let regions = if is_quick {
            (LEASE_NANOS / REGION_NANOS) as usize
        } else {
            1
        };
        cx.runner
            .locker
            .follow(RunPolicy::new(Sharing::Alone, budget.region * regions));
        let end = self.finished.saturating_add(budget.lease);
        loop {
            let count = budget.region.min(STEP_MAX).min(end - self.finished);
            let Some(goes_on) = self.step(cx, count) else {
                return true;
            };
            if self.job.shared.now() >= deadline || cx.is_cancelling() {
                self.withdrawn = self.remaining();
                return false;
            }
            if !(goes_on && is_quick) || self.finished == end || cx.runner.has_answers() {
                return false;
            }
        }
    }

    /// Ends the rest of the items without running them.
    fn leave_over(&mut self, cx: &mut TaskContext<'_>) {
        cx.credit(Some(self.job.terms.latch), self.remaining() as u64);
        while self.remaining() > 0 {
            let (start, offsets) = self.items.from(self.finished);
            // SAFETY: the item has had no outcome, and its credit is paid only after the release.
            unsafe { (self.job.work()).fail(start + usize::from(offsets[0]), LEFT_OVER) };
            self.finished += 1;
        }
    }

    /// Reports a slow batch's progress, so that the job can change its mode in time.
    fn report_if_slow(&mut self, cx: &mut TaskContext<'_>) {
        let now = Tick::now();
        if self.looked_at.replace(now).is_some_and(|then| then != now) {
            let (job, count) = (self.job.clone(), self.finished - self.reported);
            self.reported = self.finished;
            cx.runner.after_release(move || job.finish(count, 0, 0));
        }
    }
}

impl Batch for JobBatch {
    fn remaining(&self) -> usize {
        self.items.length - self.finished - self.withdrawn
    }

    fn job(&self) -> u64 {
        self.job.id
    }

    fn run(&mut self, cx: &mut TaskContext<'_>, budget: Budget) -> Progress {
        let (before, parked_before) = (self.finished, cx.to_park.len());
        let timed = self.job.timer();
        let blocked = match &mut self.items.kind {
            _ if self.job.is_cut_short() && !cx.is_cancelling() => {
                self.leave_over(cx);
                false
            }
            Kind::InOrder { began_at } => {
                let began_at = *began_at.get_or_insert_with(|| self.job.shared.now());
                self.run_in_order(cx, budget, began_at + LEASE_NANOS)
            }
            Kind::Routed {
                own_lane: Some(_), ..
            }
            | Kind::Paired { .. }
                if self.job.is_spreading() =>
            {
                self.withdrawn = self.remaining();
                false
            }
            Kind::Routed {
                short_regions: true,
                ..
            } => self.run_with_short_regions(cx, budget.region),
            kind => {
                let sharing = match kind {
                    Kind::Paired {
                        ranges: RangeSet::MAX,
                        ..
                    } => Sharing::Alone,
                    _ => Sharing::LongRegions,
                };
                cx.runner
                    .locker
                    .follow(RunPolicy::new(sharing, budget.region));
                self.step(cx, budget.region).is_none()
            }
        };
        self.job.add_time_since(timed);
        if matches!(self.items.kind, Kind::Routed { .. } | Kind::Paired { .. })
            && self.remaining() > 0
        {
            self.report_if_slow(cx);
        }
        let finished = self.finished - before;
        let has_ended_some = finished > cx.to_park.len() - parked_before;
        if has_ended_some && !matches!(self.items.kind, Kind::Parked) {
            self.job.cut_short_if_late();
        }
        Progress { finished, blocked }
    }

    fn retire(mut self: Box<Self>) {
        match &mut self.items.kind {
            Kind::Parked => {}
            Kind::Routed { own_lane, .. } if self.withdrawn > 0 => {
                let lane = own_lane.take().expect("only those are withdrawn");
                let shared = self.job.shared.clone();
                self.withdrawn = 0;
                shared.lanes[lane].push_batch(self);
                shared.notify_lane(lane);
            }
            Kind::Paired { offsets, ranges } => {
                if self.withdrawn > 0 {
                    self.job.spread(self.items.start, &offsets[self.finished..]);
                }
                self.job.finish(self.finished - self.reported, 0, *ranges);
            }
            _ => (self.job).finish(self.finished - self.reported, self.withdrawn, 0),
        }
    }
}
