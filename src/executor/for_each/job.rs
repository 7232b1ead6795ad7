//! A `for_each` under way: schedules its items, and routes its chunks into batches.
//!
//! A batch holds only two bytes for each item. Carrying addresses to fetch would move twelve
//! times as much between cores, which costs more than asking for the key again.
#![allow(unsafe_code)]

use std::mem;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use super::batch::{Items, JobBatch};
use super::ordering::{ChunkOrder, Next, Routed, RoutedBatch};
use super::short;
use super::work::Work;
use crate::Error;
use crate::Mode;
use crate::executor::loops::CallSite;
use crate::executor::shared::Shared;
use crate::executor::submit::sampler::{Advice, Keys};
use crate::partition::pairs::{Group, PairDealer, RangeSet};
use crate::partition::{Pair, Plan, SPARSE_STRIDE};
use crate::queue::latch::LatchRef;
use crate::queue::task::Batch;
use crate::sync::{Mutex, MutexGuard};

/// Mapping keys and dealing them are separate loops, each of which then fits in registers.
const KEYS_AT_ONCE: usize = 256;
/// This many items, spread over a slice, tell whether it names second keys.
const PAIRS_SAMPLED: usize = 16;

/// The outcome of an item that is left over. No transaction ends with it.
pub(super) const LEFT_OVER: Error = Error::TimedOut;

pub(super) fn is_left_over<R>(outcome: &Result<R, Error>) -> bool {
    matches!(outcome, Err(Error::TimedOut))
}

/// Who waits for a job, and for how long.
pub(super) struct Terms {
    /// The latch that counts the job's items, and the latch that counts their spawns.
    pub(super) latch: LatchRef,
    pub(super) spawns: LatchRef,
    /// When to cut the job short, by the executor's clock. See `stream::jobs`.
    pub(super) deadline: Option<u64>,
}

impl Terms {
    /// For a job that runs to its end, with all that it spawns.
    pub(super) fn whole(latch: LatchRef) -> Self {
        Self {
            latch,
            spawns: latch,
            deadline: None,
        }
    }
}

/// Workers may keep a job after its `for_each` has returned, but only to drop it. They follow
/// `work` only for an item that the latch is still waiting for.
#[repr(align(128))]
pub(super) struct Job {
    work: *const dyn Work,
    /// Unique and above 0. The job's address is no id, since a later job may reuse it.
    pub(super) id: u64,
    pub(super) terms: Terms,
    pub(super) shared: Arc<Shared>,
    /// The lane that the job runs in when it has a lone worker.
    serial_lane: usize,
    /// A copy of `ChunkOrder::is_spreading`. Relaxed: it changes under the lock of `order`, and a
    /// lane's lease orders its batches' loads. So once one batch sees it set, the later ones do.
    is_spreading: AtomicBool,
    /// It is never cleared. Relaxed: whatever orders two items of one key orders their loads too.
    is_cut_short: AtomicBool,
    /// The time that its items have taken, if there are so few that a caller might run them.
    /// Relaxed: the latch orders the additions before the caller's load.
    busy_nanos: Option<AtomicU64>,
    order: CachePadded<Mutex<ChunkOrder>>,
}

// SAFETY: `work` stands for a `&dyn Work`, which is `Send` since `Work` is `Sync`.
unsafe impl Send for Job {}
// SAFETY: `work` gives only shared access, and `Work` is `Sync`.
unsafe impl Sync for Job {}

impl Job {
    /// Counts the items from `first` on in the latch, and schedules some. There is at least one.
    ///
    /// # Safety
    /// `work` lasts until the items' latch opens, and the scope that its transactions borrow for
    /// until both latches do.
    pub(super) unsafe fn start(
        work: &dyn Work,
        first: usize,
        site: CallSite,
        terms: Terms,
        shared: &Arc<Shared>,
    ) -> Arc<Self> {
        let items = first..work.len();
        terms.latch.start(items.len() as u64);
        let has_pairs = || {
            let (mut pairs, stride) = ([[0; 2]; PAIRS_SAMPLED], (items.len() / PAIRS_SAMPLED) | 1);
            work.points(items.clone(), stride, &mut pairs);
            pairs.iter().any(|[key, second]| key != second)
        };
        let order = ChunkOrder::new(items.clone(), site, has_pairs, shared);
        // SAFETY: only the lifetime changes, and `work` is followed only while the latch waits.
        let work = unsafe { mem::transmute::<&dyn Work, *const (dyn Work + 'static)>(work) };
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        let job = Arc::new(Self {
            work,
            // Relaxed: ids need only differ.
            id: NEXT_ID.fetch_add(1, Relaxed),
            terms,
            shared: shared.clone(),
            serial_lane: shared.quietest_lane(),
            is_spreading: AtomicBool::new(false),
            is_cut_short: AtomicBool::new(false),
            busy_nanos: (items.len() <= short::ITEMS_MAX).then(AtomicU64::default),
            order: Mutex::new(order).into(),
        });
        // The caller routes the first chunk itself, while the workers wake up.
        if let Some(others) = job.schedule(job.order.lock()).checked_sub(1) {
            job.post_routing(others);
            job.route_chunk();
        }
        job
    }

    /// # Safety
    /// The latch waits for one of the job's items for as long as the result is used.
    pub(super) unsafe fn work(&self) -> &dyn Work {
        // SAFETY: `work` lasts until the latch opens, and the latch still waits for an item.
        unsafe { &*self.work }
    }

    /// The time now, if the job is timed.
    pub(super) fn timer(&self) -> Option<u64> {
        self.busy_nanos.as_ref().map(|_| self.shared.now())
    }

    pub(super) fn add_time_since(&self, timer: Option<u64>) {
        if let Some((busy_nanos, began)) = self.busy_nanos.as_ref().zip(timer) {
            busy_nanos.fetch_add(self.shared.now().saturating_sub(began), Relaxed);
        }
    }

    pub(super) fn busy_nanos(&self) -> Option<u64> {
        self.busy_nanos.as_ref().map(|nanos| nanos.load(Relaxed))
    }

    pub(super) fn is_spreading(&self) -> bool {
        self.is_spreading.load(Relaxed)
    }

    pub(super) fn is_cut_short(&self) -> bool {
        self.is_cut_short.load(Relaxed)
    }

    pub(super) fn cut_short(&self) {
        self.order.lock().stop_adapting(&self.shared);
        self.is_cut_short.store(true, Relaxed);
    }

    pub(super) fn cut_short_if_late(&self) {
        let is_late = |deadline: u64| !self.is_cut_short() && self.shared.now() > deadline;
        if self.terms.deadline.is_some_and(is_late) {
            self.cut_short();
        }
    }

    /// Whether every item has ended or has been parked.
    pub(super) fn has_only_parked_items(&self) -> bool {
        self.order.lock().is_over()
    }

    /// See `ChunkOrder::finish`. `ranges` are those of a batch that is over.
    pub(super) fn finish(self: &Arc<Self>, items: usize, withdrawn: usize, ranges: RangeSet) {
        let mut order = self.order.lock();
        order.free(ranges);
        order.finish(items, withdrawn, &self.shared);
        self.post_routing(self.schedule(order));
    }

    /// Queues what may be queued. Returns how many chunks the caller has to get routed.
    fn schedule(self: &Arc<Self>, mut order: MutexGuard<'_, ChunkOrder>) -> usize {
        let shared = &*self.shared;
        let (mut lanes, next) = (order.publish(shared), order.schedule(shared));
        if self.is_spreading() != order.is_spreading() {
            self.is_spreading.store(order.is_spreading(), Relaxed);
        }
        drop(order);
        let chunks = match next {
            Next::Route(chunks) => chunks,
            Next::RunInOrder(items) => {
                self.sample(
                    &items,
                    &shared.sampler.report(Keys::NONE, shared.now()),
                    false,
                );
                shared.lanes[self.serial_lane].push_batch(self.batch(Items::in_order(items)));
                lanes.push(self.serial_lane);
                0
            }
        };
        lanes.into_iter().for_each(|lane| shared.notify_lane(lane));
        chunks
    }

    fn post_routing(self: &Arc<Self>, chunks: usize) {
        for _ in 0..chunks {
            let job = self.clone();
            self.shared.post(Box::new(move || job.route_chunk()));
        }
    }

    fn route_chunk(self: &Arc<Self>) {
        let shared = &*self.shared;
        let (items, mode, advice) = {
            // The plan is taken under the lock, so that plans change in the order of the chunks.
            let mut order = self.order.lock();
            let (items, mode) = order.take_chunk();
            (items, mode, shared.sampler.report(Keys::NONE, shared.now()))
        };
        let (batches, failed) = match mode.by_pairs {
            true => self.route_by_pairs(&items, &advice.plan, mode),
            false => self.route_by_keys(&items, &advice.plan, mode),
        };
        if failed == 0 {
            self.sample(&items, &advice, true);
        }
        let routed = Routed {
            end: items.end,
            batches,
            plan: advice.plan,
        };
        let mut order = self.order.lock();
        order.add_routed(items.start, routed);
        self.post_routing(self.schedule(order));
        if failed > 0 {
            self.terms.latch.finish(failed as u64);
        }
    }

    /// Returns the chunk's batches, and how many of its items have failed.
    fn route_by_keys(
        self: &Arc<Self>,
        chunk: &Range<usize>,
        plan: &Plan,
        mode: Mode,
    ) -> (Vec<RoutedBatch>, usize) {
        let lanes = self.shared.lanes.len();
        let mut lists: Vec<Vec<u16>> = (0..lanes)
            .map(|_| Vec::with_capacity(chunk.len() / lanes * 5 / 4))
            .collect();
        let failed = self.deal(chunk, &mut |pairs, first| {
            plan.deal(pairs, first, &mut lists)
        });
        (self.lane_batches(chunk.start, lists, mode), failed)
    }

    fn lane_batches(
        self: &Arc<Self>,
        start: usize,
        lists: Vec<Vec<u16>>,
        mode: Mode,
    ) -> Vec<RoutedBatch> {
        let to_batch = |(lane, offsets): (usize, Vec<u16>)| {
            let merged = self.lane_under(mode, lane);
            let own_lane = (merged != lane).then_some(lane);
            RoutedBatch {
                lane: merged,
                ranges: 0,
                batch: self.batch(Items::routed(start, offsets, mode.short_regions, own_lane)),
            }
        };
        let lists = lists.into_iter().enumerate();
        lists
            .filter(|(_, list)| !list.is_empty())
            .map(to_batch)
            .collect()
    }

    /// Like `route_by_keys`.
    fn route_by_pairs(
        self: &Arc<Self>,
        chunk: &Range<usize>,
        plan: &Plan,
        mode: Mode,
    ) -> (Vec<RoutedBatch>, usize) {
        let layout = self.shared.layout;
        let mut dealer = PairDealer::new(plan, layout, mode.workers, chunk.len());
        let failed = self.deal(chunk, &mut |pairs, first| dealer.deal(pairs, first));
        let to_batch = |group: Group| RoutedBatch {
            lane: layout.of(group.worker).start,
            ranges: group.ranges,
            batch: self.batch(Items::paired(chunk.start, group.offsets, group.ranges)),
        };
        (dealer.into_groups().map(to_batch).collect(), failed)
    }

    /// Moves the unfinished items of a pair's batch to their first keys' lanes.
    pub(super) fn spread(self: &Arc<Self>, start: usize, offsets: &[u16]) {
        let (shared, plan) = (&*self.shared, self.order.lock().plan());
        let mut lists: Vec<Vec<u16>> = vec![Vec::new(); shared.lanes.len()];
        for &offset in offsets {
            // The key function has returned for this item before. If it panics now, it is not pure,
            // so there is no order to keep.
            let (index, mut pair) = (start + usize::from(offset), [[0; 2]]);
            // SAFETY: the latch is waiting for these items.
            unsafe { self.work() }.points(index..index + 1, 1, &mut pair);
            lists[plan.lane_of(pair[0][0])].push(offset);
        }
        for routed in self.lane_batches(start, lists, Mode::parallel(shared.layout.workers)) {
            shared.lanes[routed.lane].push_batch(routed.batch);
            shared.notify_lane(routed.lane);
        }
    }

    /// One worker at a time runs a lane. So with neighbouring lanes merged into as many as `mode`
    /// has workers, no more than those take part.
    fn lane_under(&self, mode: Mode, lane: usize) -> usize {
        let layout = self.shared.layout;
        if mode.workers == layout.workers {
            return lane;
        }
        layout.of(lane * mode.workers / layout.count()).start
    }

    pub(super) fn batch(self: &Arc<Self>, items: Items) -> Box<dyn Batch> {
        Box::new(JobBatch::new(self.clone(), items))
    }

    /// Gives `take` the keys of a scheduled chunk, a few at a time with the first one's offset.
    /// Returns how many items failed instead.
    fn deal(&self, chunk: &Range<usize>, take: &mut dyn FnMut(&[Pair], usize)) -> usize {
        // SAFETY: the latch is waiting for this chunk.
        let work = unsafe { self.work() };
        let fail = |items: Range<usize>, error: &dyn Fn() -> Error| {
            let mut unreceived = None;
            for index in items.clone() {
                self.shared.count_failure(&error());
                // SAFETY: the item is dealt to no lane, so this is its one outcome.
                unreceived = unsafe { work.fail(index, error()) };
            }
            let reporter = self.shared.reporter(Some(self.terms.latch));
            unreceived
                .into_iter()
                .for_each(|error| reporter.send(error));
            items.len()
        };
        if self.shared.lifecycle.is_cancelling() {
            return fail(chunk.clone(), &|| Error::ShutDown);
        }
        let (mut dealt, mut failed, mut points) = (0, 0, [[0; 2]; KEYS_AT_ONCE]);
        while dealt < chunk.len() {
            let (count, panic) = work.points(chunk.start + dealt..chunk.end, 1, &mut points);
            take(&points[..count], dealt);
            dealt += count;
            if let Some(panic) = panic {
                let index = chunk.start + dealt;
                failed += fail(index..index + 1, &|| Error::Panicked(panic.clone()));
                dealt += 1;
            }
        }
        failed
    }

    /// Gives the planner as many keys of the scheduled `items` as it wants. If it wants none,
    /// routed items still give it a sparse sample.
    fn sample(&self, items: &Range<usize>, advice: &Advice, is_routed: bool) {
        let (stride, count) = match advice.wanted {
            0 if is_routed => (SPARSE_STRIDE, items.len().div_ceil(SPARSE_STRIDE)),
            0 => return,
            wanted => (1, wanted.min(items.len())),
        };
        // SAFETY: the latch is waiting for these items, which have not been queued yet.
        let work = unsafe { self.work() };
        let mut pairs = vec![[0; 2]; count];
        if let (_, None) = work.points(items.clone(), stride, &mut pairs) {
            let keys = Vec::from_iter(pairs.into_iter().map(|[key, _]| key));
            let keys = Keys::new(&keys, stride == 1);
            self.shared.sampler.report(keys, self.shared.now());
        }
    }
}
