//! The order and pace of one `for_each`.
//!
//! With several workers, the slice is cut into chunks. Any worker may route the next chunk into
//! one batch for each lane, but chunks are *published* to the lanes in slice order, which keeps
//! each key's order. Only a window of items is under way at a time, which bounds memory and keeps
//! the items in cache.
//!
//! When routing by pairs, a chunk becomes one batch for each group of `partition::pairs`. Such a
//! batch waits here until the earlier ones that share a range with it have finished and released,
//! and the next chunk is published only when all of this one has.
//!
//! With one worker, a long stretch of the slice is one batch. It runs in slice order for a moment,
//! and gives back what it has not reached.
//!
//! A new plan or a new [`Mode`] may send a key to another lane. So neither takes effect until all
//! earlier items have finished. With few workers, that wait is long if the items have turned slow.
//! The job then *spreads* them: each batch that was merged into another lane moves to its own lane
//! when its turn comes, so one key's batches still arrive in order. A pair's batch does the same
//! for each of its items.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use crate::adapt::trial::Sample;
use crate::adapt::tuning::{
    BATCH_ITEMS, CHUNKS_PER_TRIAL, HOLD_UP_NANOS, MEASURED_ITEMS_MIN, MODE_WINDOW_NANOS,
};
use crate::adapt::{Mode, ModeChooser};
use crate::executor::loops::CallSite;
use crate::executor::shared::Shared;
use crate::partition::Plan;
use crate::partition::pairs::{PAIRED_WORKERS_MAX, RangeSet};
use crate::queue::task::Batch;
use crate::sync::unless_modelled;

/// An item's offset in its chunk has to fit in two bytes.
const CHUNK_ITEMS_MAX: usize = 1 << 16;
/// A change of mode waits for the chunks under way, so two of them fit in the mode's window.
const CHUNK_NANOS: u64 = MODE_WINDOW_NANOS / 2;
/// The size of a lone worker's batch: more than it runs in one lease. The rest is withdrawn.
const SERIAL_ITEMS_MAX: usize = 1 << 20;

pub(crate) struct Routed {
    pub(crate) end: usize,
    pub(crate) plan: Arc<Plan>,
    pub(crate) batches: Vec<RoutedBatch>,
}

pub(crate) struct RoutedBatch {
    pub(crate) lane: usize,
    /// The ranges that it needs to itself. There are none unless it was routed by pairs.
    pub(crate) ranges: RangeSet,
    pub(crate) batch: Box<dyn Batch>,
}

/// What the job is to start now.
pub(crate) enum Next {
    /// This many calls of `take_chunk`.
    Route(usize),
    RunInOrder(Range<usize>),
}

/// The job's copy of its loop's chooser, and when the job last reported to it.
struct Adapting {
    site: CallSite,
    chooser: ModeChooser,
    reported_at: u64,
    /// The executor's conflicts so far, and when they were added up.
    conflicts: u64,
    counted_at: u64,
}

pub(crate) struct ChunkOrder {
    length: usize,
    /// How far the slice has been scheduled and published, and how many items have finished.
    scheduled: usize,
    published: usize,
    finished: usize,
    /// The mode of all that is scheduled and not finished.
    mode: Mode,
    /// Whether the unfinished items are one unrouted batch, for a lone worker.
    is_serial: bool,
    /// Since when a change of mode has been waiting, and whether the wait has become too long.
    draining_since: Option<u64>,
    is_spreading: bool,
    /// The size of a trial's chunks, which is fixed when it begins.
    trial_chunk: Option<usize>,
    adapting: Option<Adapting>,
    /// Chunks that wait for a worker to route them, and those that wait to be published.
    unrouted: VecDeque<Range<usize>>,
    routed: BTreeMap<usize, Routed>,
    /// The plan of the last chunk published.
    plan: Option<Arc<Plan>>,
    /// Published batches that wait for their ranges, in order, and the ranges of those that run.
    waiting: VecDeque<RoutedBatch>,
    ranges_in_use: RangeSet,
}

impl ChunkOrder {
    /// For `items` of a slice, up to its end. `has_pairs` says whether they name second keys.
    pub(crate) fn new(
        items: Range<usize>,
        site: CallSite,
        has_pairs: impl FnOnce() -> bool,
        shared: &Shared,
    ) -> Self {
        let is_measured = items.len() >= unless_modelled(MEASURED_ITEMS_MIN, 0);
        let mut chooser = is_measured.then(|| shared.loops.get(site)).flatten();
        if let Some(chooser) = &mut chooser {
            chooser.offer_pairs(if has_pairs() { PAIRED_WORKERS_MAX } else { 0 });
        }
        let adapting = |chooser: ModeChooser| Adapting {
            site,
            chooser,
            reported_at: shared.now(),
            conflicts: shared.conflicts(),
            counted_at: 0,
        };
        Self {
            length: items.end,
            scheduled: items.start,
            published: items.start,
            finished: items.start,
            mode: Mode::parallel(shared.layout.workers),
            is_serial: false,
            draining_since: None,
            is_spreading: false,
            trial_chunk: None,
            adapting: chooser.map(adapting),
            unrouted: VecDeque::new(),
            routed: BTreeMap::new(),
            plan: None,
            waiting: VecDeque::new(),
            ranges_in_use: 0,
        }
    }

    /// The next chunk that `schedule` has announced, and the mode to run it in.
    pub(crate) fn take_chunk(&mut self) -> (Range<usize>, Mode) {
        let chunk = self.unrouted.pop_front().expect("each call has its chunk");
        (chunk, self.mode)
    }

    /// Once true, this stays true until all that is scheduled has finished.
    pub(crate) fn is_spreading(&self) -> bool {
        self.is_spreading
    }

    /// The plan of all that is published and not finished.
    pub(crate) fn plan(&self) -> Arc<Plan> {
        self.plan.clone().expect("a chunk has been published")
    }

    pub(crate) fn free(&mut self, ranges: RangeSet) {
        self.ranges_in_use &= !ranges;
    }

    pub(crate) fn is_over(&self) -> bool {
        self.finished == self.length
    }

    /// Keeps what has been learned so far. Items that are not run say nothing of a mode's speed.
    pub(crate) fn stop_adapting(&mut self, shared: &Shared) {
        if let Some(adapting) = self.adapting.take() {
            shared.loops.store(adapting.site, adapting.chooser);
        }
    }

    pub(crate) fn add_routed(&mut self, start: usize, routed: Routed) {
        self.routed.insert(start, routed);
    }

    /// Counts `items` as finished, and takes back the `withdrawn` last ones of a serial batch.
    pub(crate) fn finish(&mut self, items: usize, withdrawn: usize, shared: &Shared) {
        self.finished += items;
        self.scheduled -= withdrawn;
        self.published -= withdrawn;
        let Some(adapting) = &mut self.adapting else {
            return;
        };
        let now = shared.now();
        // Summing the conflicts reads a cache line of each worker's, so most batches skip it.
        let counts = now > adapting.counted_at + CHUNK_NANOS || self.finished == self.scheduled;
        let conflicts = if counts {
            shared.conflicts()
        } else {
            adapting.conflicts
        };
        if counts {
            adapting.counted_at = now;
        }
        let sample = Sample {
            items: items as u64,
            nanos: now.saturating_sub(std::mem::replace(&mut adapting.reported_at, now)),
            conflicts: conflicts - std::mem::replace(&mut adapting.conflicts, conflicts),
        };
        if adapting.chooser.report(self.mode, sample) || self.finished == self.length {
            shared.loops.store(adapting.site, adapting.chooser.clone());
        }
    }

    /// Queues each routed chunk whose turn has come, and returns the lanes that got work.
    pub(crate) fn publish(&mut self, shared: &Shared) -> Vec<usize> {
        while let Some(next) = self.routed.first_entry()
            && *next.key() == self.published
            && (self.finished == self.published
                || !self.mode.by_pairs
                    && (self.plan.as_ref()).is_some_and(|plan| Arc::ptr_eq(plan, &next.get().plan)))
        {
            let Routed { end, plan, batches } = next.remove();
            let dealt: usize = batches.iter().map(|it| it.batch.remaining()).sum();
            let failed = end - self.published - dealt;
            self.waiting.extend(batches);
            (self.published, self.plan) = (end, Some(plan));
            if failed > 0 {
                self.finish(failed, 0, shared);
            }
        }
        self.start_waiting(shared)
    }

    /// Queues each batch whose ranges no earlier one uses or waits for.
    fn start_waiting(&mut self, shared: &Shared) -> Vec<usize> {
        let (mut lanes, mut taken, mut index) = (Vec::new(), self.ranges_in_use, 0);
        while let Some(&RoutedBatch { ranges, .. }) = self.waiting.get(index)
            && (taken.count_ones() as usize) < 2 * self.mode.workers
        {
            if ranges & taken == 0 {
                let RoutedBatch { lane, batch, .. } =
                    self.waiting.remove(index).expect("it is there");
                shared.lanes[lane].push_batch(batch);
                lanes.push(lane);
                self.ranges_in_use |= ranges;
            } else {
                index += 1;
            }
            taken |= ranges;
        }
        lanes
    }

    /// Schedules as many items as may be under way now.
    pub(crate) fn schedule(&mut self, shared: &Shared) -> Next {
        let all_workers = Mode::parallel(shared.layout.workers);
        let chooser = self.adapting.as_ref().map(|adapting| &adapting.chooser);
        // A shutdown skips the chooser, because routing cancels a whole chunk at once.
        let chooser = chooser.filter(|_| !shared.lifecycle.is_cancelling());
        let (mode, quota) = chooser.map_or((all_workers, None), ModeChooser::next);
        let is_serial = mode.is_serial() && chooser.is_some();
        let quota = quota.map(|quota| usize::try_from(quota).unwrap_or(usize::MAX));
        if self.finished == self.scheduled {
            (self.mode, self.is_serial) = (mode, is_serial);
            self.trial_chunk = quota.map(|quota| quota.div_ceil(CHUNKS_PER_TRIAL));
            (self.draining_since, self.is_spreading) = (None, false);
        } else if mode != self.mode || self.is_serial || self.is_spreading {
            let now = shared.now();
            let waited = now.saturating_sub(*self.draining_since.get_or_insert(now));
            self.is_spreading |= waited > HOLD_UP_NANOS;
            return Next::Route(0);
        } else {
            self.draining_since = None;
            // For tests. Batches of pairs have to run as they are too.
            self.is_spreading |=
                shared.loops.is_forced() && (!mode.by_pairs || self.finished % 16 == 15);
        }
        let end = quota.map_or(self.length, |quota| self.finished.saturating_add(quota));
        let end = end.min(self.length);
        if is_serial && self.scheduled < end {
            let end = end.min(self.finished.saturating_add(SERIAL_ITEMS_MAX));
            (self.scheduled, self.published) = (end, end);
            return Next::RunInOrder(self.finished..end);
        }
        let chunk = self.chunk_items(chooser, shared);
        // Chunks of pairs run one at a time, while the next are routed.
        let chunks = if mode.by_pairs {
            mode.workers + 1
        } else {
            2 * mode.workers + 2
        };
        let window = chunk * chunks.min(16);
        let before = self.unrouted.len();
        while self.scheduled < end && self.scheduled - self.finished + chunk <= window {
            let start = self.scheduled;
            self.scheduled = end.min(start + chunk);
            self.unrouted.push_back(start..self.scheduled);
        }
        Next::Route(self.unrouted.len() - before)
    }

    fn chunk_items(&self, chooser: Option<&ModeChooser>, shared: &Shared) -> usize {
        let lanes = shared.lanes.len();
        let (least, most) = BATCH_ITEMS.into_inner();
        // A short slice still gets enough chunks for routing and running to overlap.
        let largest = (lanes.max(8) * most).min(self.length / 16);
        let timed = |chooser: &ModeChooser| match chooser.cost() {
            Some(cost) => (CHUNK_NANOS as f64 / cost) as usize,
            // Scheduled items cannot change their mode, so schedule few until they are timed.
            None => (self.finished).min(lanes.max(16) * MEASURED_ITEMS_MIN),
        };
        if self.mode.by_pairs {
            // A chunk has a group for each pair of ranges, and each should be worth a batch.
            let groups = 2 * self.mode.workers * self.mode.workers;
            let timed = chooser
                .map(timed)
                .map(|items| items * self.mode.workers / 2);
            let wanted = timed
                .unwrap_or(0)
                .max(groups * least)
                .min(self.length / unless_modelled(4, 1));
            return wanted
                .min(self.trial_chunk.unwrap_or(usize::MAX))
                .clamp(1, CHUNK_ITEMS_MAX);
        }
        let wanted = self.trial_chunk.or(chooser.map(timed));
        let wanted = wanted.map_or(usize::MAX, |wanted| wanted.max(lanes * least));
        wanted.min(largest.clamp(2 * most, CHUNK_ITEMS_MAX))
    }
}
