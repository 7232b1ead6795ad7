//! A `for_each` under way: it schedules its items, and hears when they have finished.
#![allow(unsafe_code)]

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use super::batch::{Items, JobBatch};
use super::ordering::{ChunkOrder, Next};
use super::short;
use super::work::Work;
use crate::Error;
use crate::executor::loops::CallSite;
use crate::executor::shared::Shared;
use crate::executor::submit::sampler::Keys;
use crate::partition::pairs::RangeSet;
use crate::queue::latch::LatchRef;
use crate::queue::task::Batch;
use crate::sync::{Mutex, MutexGuard};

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
    pub(super) order: CachePadded<Mutex<ChunkOrder>>,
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
    pub(super) fn schedule(self: &Arc<Self>, mut order: MutexGuard<'_, ChunkOrder>) -> usize {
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

    pub(super) fn batch(self: &Arc<Self>, items: Items) -> Box<dyn Batch> {
        Box::new(JobBatch::new(self.clone(), items))
    }
}
