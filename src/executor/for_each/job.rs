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
use super::ordering::{ChunkOrder, Next, Routed};
use super::work::Work;
use crate::Error;
use crate::Mode;
use crate::executor::loops::CallSite;
use crate::executor::shared::Shared;
use crate::executor::submit::sampler::{Advice, Keys};
use crate::partition::{Plan, SPARSE_STRIDE};
use crate::queue::latch::LatchRef;
use crate::queue::task::Batch;
use crate::sync::{Mutex, MutexGuard};

/// Mapping keys and dealing them are separate loops, each of which then fits in registers.
const KEYS_AT_ONCE: usize = 256;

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
    order: CachePadded<Mutex<ChunkOrder>>,
}

// SAFETY: `work` stands for a `&dyn Work`, which is `Send` since `Work` is `Sync`.
unsafe impl Send for Job {}
// SAFETY: `work` gives only shared access, and `Work` is `Sync`.
unsafe impl Sync for Job {}

impl Job {
    /// Counts the items in the latch, and schedules the first ones. `work` must not be empty.
    ///
    /// # Safety
    /// `work` lasts until the items' latch opens, and the scope that its transactions borrow for
    /// until both latches do.
    pub(super) unsafe fn start(
        work: &dyn Work,
        site: CallSite,
        terms: Terms,
        shared: &Arc<Shared>,
    ) -> Arc<Self> {
        let length = work.len();
        terms.latch.start(length as u64);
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
            order: Mutex::new(ChunkOrder::new(length, site, shared)).into(),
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

    /// See `ChunkOrder::finish`.
    pub(super) fn finish(self: &Arc<Self>, items: usize, withdrawn: usize) {
        let mut order = self.order.lock();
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
        let room = items.len() / shared.lanes.len() * 5 / 4;
        let mut lists: Vec<Vec<u16>> = shared
            .lanes
            .iter()
            .map(|_| Vec::with_capacity(room))
            .collect();
        let failed = self.deal(&items, &advice.plan, &mut lists);
        if failed == 0 {
            self.sample(&items, &advice, true);
        }
        let lists = lists
            .into_iter()
            .enumerate()
            .filter(|(_, list)| !list.is_empty());
        let to_batch = |(lane, offsets): (usize, Vec<u16>)| {
            let merged = self.lane_under(mode, lane);
            let own_lane = (merged != lane).then_some(lane);
            let items = Items::routed(items.start, offsets, mode.short_regions, own_lane);
            (merged, self.batch(items))
        };
        let routed = Routed {
            end: items.end,
            batches: lists.map(to_batch).collect(),
            plan: advice.plan,
        };
        let mut order = self.order.lock();
        order.add_routed(items.start, routed);
        self.post_routing(self.schedule(order));
        if failed > 0 {
            self.terms.latch.finish(failed as u64);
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

    /// Deals a scheduled chunk's items to a list for each lane. Returns how many items failed.
    fn deal(&self, chunk: &Range<usize>, plan: &Plan, lists: &mut [Vec<u16>]) -> usize {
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
        let (mut dealt, mut failed, mut points) = (0, 0, [0; KEYS_AT_ONCE]);
        while dealt < chunk.len() {
            let (count, panic) = work.points(chunk.start + dealt..chunk.end, 1, &mut points);
            plan.deal(&points[..count], dealt, lists);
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
        let mut keys = vec![0; count];
        if let (_, None) = work.points(items.clone(), stride, &mut keys) {
            let keys = Keys::new(&keys, stride == 1);
            self.shared.sampler.report(keys, self.shared.now());
        }
    }
}
