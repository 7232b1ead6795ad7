//! A `for_each` under way: routes its chunks, and runs the batches that they become.
//!
//! A batch holds only two bytes for each item. Carrying addresses to fetch would move twelve
//! times as much between cores, which costs more than asking for the key again.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem;
use std::sync::Arc;

use super::ordering::{Chunk, ChunkOrder, Routed};
use crate::error::{Panic, contain};
use crate::executor::counters::Counts;
use crate::executor::queue::ring::{FETCH_AHEAD, FETCH_GROUP};
use crate::executor::shared::Shared;
use crate::executor::submit::sampler::Keys;
use crate::executor::task::context::{Batch, Progress, TaskContext};
use crate::executor::task::latch::LatchRef;

use crate::isolation::{AttemptError, Runner};
use crate::partition::SPARSE_STRIDE;
use crate::platform::prefetch;
use crate::sync::{Mutex, MutexGuard};
use crate::{Error, Key, Tx, TxResult};

/// Mapping keys and dealing them are separate loops, each of which then fits in registers.
const KEYS_AT_ONCE: usize = 256;

type HelperTask<'a> = Box<dyn FnOnce() + Send + 'a>;

/// Workers may keep a job after its `for_each` has returned, but only to drop it. They follow
/// its pointers only for an item that the latch is still waiting for.
#[repr(align(128))]
pub(crate) struct Job<'scope, T, K, B, R> {
    items: *const [T],
    key: *const K,
    body: *const B,
    latch: LatchRef,
    shared: Arc<Shared>,
    order: crossbeam_utils::CachePadded<Mutex<ChunkOrder>>,
    result: PhantomData<fn(&'scope T, &mut Tx<'scope>) -> R>,
}

// SAFETY: the pointers stand for shared references to `Sync` values.
unsafe impl<T: Sync, K: Sync, B: Sync, R> Send for Job<'_, T, K, B, R> {}
// SAFETY: as above.
unsafe impl<T: Sync, K: Sync, B: Sync, R> Sync for Job<'_, T, K, B, R> {}

impl<'scope, T, K, B, R> Job<'scope, T, K, B, R>
where
    T: Sync,
    K: Fn(&'scope T) -> Key + Sync,
    B: Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R> + Sync,
    R: Send + 'scope,
{
    /// Counts the items in `latch`, and routes the first chunk.
    ///
    /// # Safety
    /// `key`, `body` and `'scope` last until the latch opens.
    pub(crate) unsafe fn start(
        items: &'scope [T],
        key: &K,
        body: &B,
        latch: LatchRef,
        shared: &Arc<Shared>,
    ) {
        if items.is_empty() {
            return;
        }
        latch.start(items.len() as u64);
        let order = Mutex::new(ChunkOrder::new(items.len(), shared)).into();
        let job = Arc::new(Self {
            items,
            key,
            body,
            latch,
            shared: shared.clone(),
            order,
            result: PhantomData,
        });
        job.advance(job.order.lock());
        job.route_chunk();
    }

    /// Publishes what may be, and has workers route as many chunks as there is room for.
    fn advance(self: &Arc<Self>, mut order: MutexGuard<'_, ChunkOrder>) {
        let (published, chunks) = (order.publish(&self.shared), order.promise());
        drop(order);
        if published {
            (0..self.shared.lanes.len()).for_each(|lane| self.shared.notify_lane(lane));
        }
        for _ in 0..chunks {
            let job = self.clone();
            let task: HelperTask<'_> = Box::new(move || job.route_chunk());
            // SAFETY: only the lifetime changes, and the latch waits for the promised chunk.
            self.shared
                .post(unsafe { mem::transmute::<HelperTask<'_>, HelperTask<'static>>(task) });
        }
    }

    fn route_chunk(self: &Arc<Self>) {
        let mut chunk = self.order.lock().take_chunk(&self.shared);
        let failed = self.deal(&mut chunk);
        let Chunk {
            items,
            advice,
            lists,
        } = chunk;
        let mut batches = Vec::new();
        for (lane, offsets) in lists
            .into_iter()
            .enumerate()
            .filter(|(_, list)| !list.is_empty())
        {
            batches.push((lane, self.batch(items.start, offsets, true)));
        }
        let mut order = self.order.lock();
        order.add_routed(
            items.start,
            Routed {
                end: items.end,
                plan: advice.plan,
                batches,
            },
        );
        self.advance(order);
        if failed > 0 {
            self.latch.finish(failed as u64);
        }
    }

    fn batch(
        self: &Arc<Self>,
        start: usize,
        offsets: Vec<u16>,
        is_ordered: bool,
    ) -> Box<dyn Batch> {
        let batch: Box<dyn Batch + '_> = Box::new(LaneItems {
            job: self.clone(),
            start,
            offsets,
            next: 0,
            is_ordered,
        });
        // SAFETY: only the lifetime changes. See `Job`.
        unsafe { mem::transmute::<Box<dyn Batch + '_>, Box<dyn Batch>>(batch) }
    }

    /// Deals a chunk's items to its lists. Returns how many could not be.
    fn deal(&self, chunk: &mut Chunk) -> usize {
        let shared = &*self.shared;
        let Chunk {
            items,
            advice,
            lists,
        } = chunk;
        let fail = |counts: Counts, error: Error| {
            shared.counters[0].add(counts);
            shared.reporter(Some(self.latch)).send(error);
        };
        if shared.lifecycle.is_cancelling() {
            fail(
                Counts {
                    cancelled: items.len() as u64,
                    ..Counts::default()
                },
                Error::ShutDown,
            );
            return items.len();
        }
        // SAFETY: the latch is waiting for this chunk.
        let (items, key): (&'scope [T], &K) =
            unsafe { (&(&*self.items)[items.clone()], &*self.key) };
        let point = |item: &'scope T| key(item).point();

        let (mut dealt, mut failed, mut points) = (0, 0, [0; KEYS_AT_ONCE]);
        while dealt < items.len() {
            let (count, panic) = points_of(&items[dealt..], &point, &mut points);
            advice.plan.deal(&points[..count], dealt, lists);
            dealt += count;
            if let Some(panic) = panic {
                (dealt, failed) = (dealt + 1, failed + 1);
                let counts = Counts {
                    panicked: 1,
                    ..Counts::default()
                };
                fail(counts, Error::Panicked(panic));
            }
        }

        let (stride, count) = if advice.wanted > 0 {
            (1, advice.wanted)
        } else {
            (SPARSE_STRIDE, usize::MAX)
        };
        let sample = || {
            items
                .iter()
                .step_by(stride)
                .take(count)
                .map(point)
                .collect::<Vec<u64>>()
        };
        if failed == 0
            && let Ok(keys) = contain(sample)
        {
            shared
                .sampler
                .report(Keys::new(&keys, stride == 1), shared.now());
        }
        failed
    }
}

/// Fills `points` from the first of `items`. Returns how many, and what stopped the next.
#[inline(never)]
fn points_of<'scope, T>(
    items: &'scope [T],
    point: &impl Fn(&'scope T) -> u64,
    points: &mut [u64; KEYS_AT_ONCE],
) -> (usize, Option<Panic>) {
    let mut count = 0;
    let filled = contain(|| {
        for (slot, item) in points.iter_mut().zip(items) {
            *slot = point(item);
            count += 1;
        }
    });
    (count, filled.err())
}

/// The items of one chunk that go to one lane.
struct LaneItems<J> {
    job: Arc<J>,
    start: usize,
    offsets: Vec<u16>,
    next: usize,
    /// False for an item that has been parked, and so has left the order.
    is_ordered: bool,
}

/// Runs `count` of the items at `offsets`, or fewer if the region should end. Returns how many
/// committed, and what stopped the next.
///
/// This is the only call of `body`, which the compiler therefore inlines whatever its size.
///
/// # Safety
/// The offsets are inside `items`.
#[inline(never)]
unsafe fn run_items<'scope, T, R: Send + 'scope>(
    items: &'scope [T],
    offsets: &[u16],
    count: usize,
    fetches: bool,
    key: &impl Fn(&'scope T) -> Key,
    body: &impl Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R>,
    tx: &mut Runner<'scope>,
) -> (usize, Option<Box<AttemptError>>) {
    // SAFETY: by the caller.
    let item = |offset: u16| unsafe { items.get_unchecked(usize::from(offset)) };
    let (mut rest, mut left) = (offsets, count);
    while left > 0 {
        // The items come first, since their keys say where the data is.
        if let Some(far) = rest.get(2 * FETCH_AHEAD..2 * FETCH_AHEAD + FETCH_GROUP) {
            far.iter()
                .for_each(|&far| prefetch(std::ptr::from_ref(item(far)).addr()));
        }
        if fetches && let Some(near) = rest.get(FETCH_AHEAD..FETCH_AHEAD + FETCH_GROUP) {
            let _ = contain(|| {
                near.iter()
                    .for_each(|&near| key(item(near)).places().fetch())
            });
        }
        let group;
        (group, rest) = rest.split_at(left.min(FETCH_GROUP));
        for &offset in group {
            match tx.attempt(
                #[inline(always)]
                |tx| body(item(offset), tx),
            ) {
                Ok(value) => tx.dispose(value),
                Err(error) => return (count - left, Some(error)),
            }
            left -= 1;
            if tx.is_release_requested() {
                return (count - left, None);
            }
        }
    }
    (count, None)
}

impl<'scope, T, K, B, R> Batch for LaneItems<Job<'scope, T, K, B, R>>
where
    T: Sync,
    K: Fn(&'scope T) -> Key + Sync,
    B: Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R> + Sync,
    R: Send + 'scope,
{
    fn remaining(&self) -> usize {
        self.offsets.len() - self.next
    }

    fn run(&mut self, cx: &mut TaskContext<'_>, budget: usize) -> Progress {
        let (job, offsets) = (&*self.job, &self.offsets[self.next..]);
        // SAFETY: the latch is waiting for these items.
        let items: &'scope [T] = unsafe { &(&*job.items)[self.start..] };
        let (committed, error) = if cx.is_cancelling() {
            (0, Some(Box::new(AttemptError::Failed(Error::ShutDown))))
        } else {
            let count = budget.min(offsets.len());
            // SAFETY: as above. The offsets were dealt from these items, which are credited
            // below, after their spawns have been counted.
            unsafe {
                run_items(
                    items,
                    offsets,
                    count,
                    cx.prefetches,
                    &*job.key,
                    &*job.body,
                    cx.runner.for_scope(),
                )
            }
        };
        cx.committed(Some(job.latch), committed as u64);
        let blocked = matches!(error.as_deref(), Some(AttemptError::Blocked));
        let finished = committed + usize::from(error.is_some() && !blocked);
        match error.map(|error| *error) {
            None | Some(AttemptError::Blocked) => {}
            Some(AttemptError::Failed(error)) => cx.failed(Some(job.latch), error),
            Some(AttemptError::Parked(footprint)) => {
                let alone = self.job.batch(self.start, vec![offsets[committed]], false);
                cx.to_park.push((alone, footprint));
            }
        }
        self.next += finished;
        Progress { finished, blocked }
    }

    fn retire(self: Box<Self>) {
        if self.is_ordered {
            let mut order = self.job.order.lock();
            order.finish(self.offsets.len());
            self.job.advance(order);
        }
    }
}
