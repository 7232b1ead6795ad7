//! A `for_each` under way: routes its chunks, and runs the batches that they become.
//!
//! A batch holds only two bytes for each item. Carrying addresses to fetch would move twelve
//! times as much between cores, which costs more than asking for the key again.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem;
use std::sync::Arc;

use super::call::{Call, Task};
use super::flow::{Chunk, Flow, Routed};
use super::lane::Batch;
use super::latch::LatchRef;
use super::ring::{FETCH_AHEAD, FETCH_GROUP};
use super::sampler::Keys;
use super::shared::Shared;
use super::shift::{Progress, Shift};
use super::stats::Counts;
use crate::error::contain;
use crate::isolation::Setback;
use crate::partition::GLIMPSE_STRIDE;
use crate::platform::prefetch;
use crate::sync::{Mutex, MutexGuard};
use crate::{Error, Key, Tx, TxResult};

type Chore<'a> = Box<dyn FnOnce() + Send + 'a>;
type Again<'a, 'scope, R> = Box<dyn Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'a>;

/// Workers may keep a job after its `for_each` has returned, but only to drop it. They follow
/// its pointers only for an item that the latch is still waiting for.
#[repr(align(128))]
pub(super) struct Job<'scope, T, K, B, R> {
    items: *const [T],
    key: *const K,
    body: *const B,
    latch: LatchRef,
    shared: Arc<Shared>,
    flow: crossbeam_utils::CachePadded<Mutex<Flow>>,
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
    pub(super) unsafe fn start(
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
        let flow = Mutex::new(Flow::new(items.len(), shared)).into();
        let job = Arc::new(Self {
            items,
            key,
            body,
            latch,
            shared: shared.clone(),
            flow,
            result: PhantomData,
        });
        job.advance(job.flow.lock());
        job.route_chunk();
    }

    /// Publishes what may be, and has workers route as many chunks as there is room for.
    fn advance(self: &Arc<Self>, mut flow: MutexGuard<'_, Flow>) {
        let (published, chunks) = (flow.publish(&self.shared), flow.promise());
        drop(flow);
        if published {
            (0..self.shared.lanes.len()).for_each(|lane| self.shared.hand_back(lane));
        }
        for _ in 0..chunks {
            let job = self.clone();
            let chore: Chore<'_> = Box::new(move || job.route_chunk());
            // SAFETY: only the lifetime changes, and the latch waits for the promised chunk.
            self.shared
                .post(unsafe { mem::transmute::<Chore<'_>, Chore<'static>>(chore) });
        }
    }

    fn route_chunk(self: &Arc<Self>) {
        let mut chunk = self.flow.lock().take_chunk(&self.shared);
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
            let slice = Slice {
                job: self.clone(),
                start: items.start,
                offsets,
                next: 0,
            };
            let batch: Box<dyn Batch + '_> = Box::new(slice);
            // SAFETY: only the lifetime changes. See `Job`.
            batches.push((lane, unsafe {
                mem::transmute::<Box<dyn Batch + '_>, Box<dyn Batch>>(batch)
            }));
        }
        let mut flow = self.flow.lock();
        flow.add_routed(
            items.start,
            Routed {
                end: items.end,
                plan: advice.plan,
                batches,
            },
        );
        self.advance(flow);
        if failed > 0 {
            self.latch.finish(failed as u64);
        }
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

        let mut failed = 0;
        while let Err(panic) = contain(|| {
            let dealt = lists.iter().map(Vec::len).sum::<usize>() + failed;
            advice
                .plan
                .deal(items[dealt..].iter().map(point), dealt, lists);
        }) {
            failed += 1;
            fail(
                Counts {
                    panicked: 1,
                    ..Counts::default()
                },
                Error::Panicked(panic),
            );
        }

        let (stride, count) = if advice.wanted > 0 {
            (1, advice.wanted)
        } else {
            (GLIMPSE_STRIDE, usize::MAX)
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

    /// Ends or parks an item that did not commit, as a call of its own.
    #[cold]
    fn conclude(&self, item: &'scope T, setback: Box<Setback>, shift: &mut Shift<'_>) {
        // SAFETY: the latch waits for this item until the call is over. So the body outlives the
        // call, although it may not outlive `'scope`.
        let call = unsafe {
            let body = &*self.body;
            let again: Again<'_, 'scope, R> = Box::new(move |tx| body(item, tx));
            let again = mem::transmute::<Again<'_, 'scope, R>, Again<'scope, 'scope, R>>(again);
            Call::scoped(again, (), Some(self.latch))
        };
        call.conclude(Err(setback), shift);
    }
}

/// The items of one chunk that go to one lane.
struct Slice<J> {
    job: Arc<J>,
    start: usize,
    offsets: Vec<u16>,
    next: usize,
}

/// Runs `count` of the items at `offsets`, or fewer if the region should end. Returns how many
/// committed, and what stopped the next.
///
/// # Safety
/// The offsets are inside `items`.
#[inline(never)]
unsafe fn run_items<'scope, T, R: Send + 'scope>(
    items: &'scope [T],
    offsets: &[u16],
    count: usize,
    key: &impl Fn(&'scope T) -> Key,
    body: &impl Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R>,
    tx: &mut Tx<'scope>,
) -> (usize, Option<Box<Setback>>) {
    // SAFETY: by the caller.
    let item = |offset: u16| unsafe { items.get_unchecked(usize::from(offset)) };
    let group = |start: usize| {
        offsets
            .get(start..)
            .unwrap_or_default()
            .iter()
            .take(FETCH_GROUP)
    };
    for (done, &offset) in offsets[..count].iter().enumerate() {
        if done % FETCH_GROUP == 0 {
            // The items come first, since their keys say where the data is.
            for &far in group(done + FETCH_AHEAD + 2 * FETCH_GROUP) {
                prefetch(std::ptr::from_ref(item(far)).addr());
            }
            let fetch = |&near: &u16| key(item(near)).places().fetch();
            let _ = contain(|| group(done + FETCH_AHEAD).for_each(fetch));
        }
        match tx.attempt(
            #[inline(always)]
            |tx| body(item(offset), tx),
        ) {
            Ok(value) => tx.dispose(value),
            Err(setback) => return (done, Some(setback)),
        }
        if tx.is_awaited() {
            return (done + 1, None);
        }
    }
    (count, None)
}

impl<'scope, T, K, B, R> Batch for Slice<Job<'scope, T, K, B, R>>
where
    T: Sync,
    K: Fn(&'scope T) -> Key + Sync,
    B: Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R> + Sync,
    R: Send + 'scope,
{
    fn remaining(&self) -> usize {
        self.offsets.len() - self.next
    }

    fn run(&mut self, shift: &mut Shift<'_>, budget: usize) -> Progress {
        let (job, offsets) = (&*self.job, &self.offsets[self.next..]);
        // SAFETY: the latch is waiting for these items.
        let items: &'scope [T] = unsafe { &(&*job.items)[self.start..] };
        let (committed, setback) = if shift.is_cancelling() {
            (0, Some(Box::new(Setback::Failed(Error::ShutDown))))
        } else {
            let count = budget.min(offsets.len());
            // SAFETY: as above. The offsets were dealt from these items, which are credited
            // below, after their spawns have been counted.
            unsafe {
                run_items(
                    items,
                    offsets,
                    count,
                    &*job.key,
                    &*job.body,
                    shift.tx.for_scope(),
                )
            }
        };
        shift.committed(Some(job.latch), committed as u64);
        let blocked = matches!(setback.as_deref(), Some(Setback::Blocked));
        let mut finished = committed;
        if let Some(setback) = setback.filter(|_| !blocked) {
            job.conclude(&items[usize::from(offsets[committed])], setback, shift);
            finished += 1;
        }
        self.next += finished;
        Progress { finished, blocked }
    }

    fn retire(self: Box<Self>) {
        let mut flow = self.job.flow.lock();
        flow.finish(self.offsets.len());
        self.job.advance(flow);
    }
}
