//! One transaction for each item of a slice: the fastest way in, since the workers do the
//! routing and nothing is copied. `flow` keeps the order.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem;
use std::sync::Arc;

use super::call::{Call, Task};
use super::flow::{Chunk, Entry, Flow, Routed};
use super::lane::Batch;
use super::latch::{Latch, LatchRef};
use super::outbox::Outbox;
use super::ring::FETCH_AHEAD;
use super::sampler::Keys;
use super::shared::Shared;
use super::shift::{Progress, Shift};
use super::stats::Counts;
use crate::error::contain;
use crate::isolation::{Setback, context};
use crate::partition::GLIMPSE_STRIDE;
use crate::platform::prefetch;
use crate::sync::{Mutex, MutexGuard};
use crate::{Error, Executor, Key, Tx, TxResult};

impl Executor {
    /// Runs `body` as one transaction for each of `items`, routed by `key`, and waits for them,
    /// for all that they spawn, and for their callbacks.
    ///
    /// Items with equal keys take effect in slice order, and after all that this thread has
    /// queued before. `key` is called once for each item, on any thread.
    ///
    /// ```
    /// use keylane::{atomically, Executor, TxHashMap};
    ///
    /// let counts = TxHashMap::new();
    /// Executor::new()?.for_each(
    ///     &["to", "be", "or", "not", "to", "be"],
    ///     |word| counts.key_of(word),
    ///     |&word, tx| counts.upsert(tx, word, || 0, |count| *count += 1),
    /// )?;
    /// assert_eq!(atomically(|tx| counts.get(tx, "be"))?, Some(2));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`scope`](Self::scope). An item whose key function panics is not run.
    pub fn for_each<'scope, T, K, R>(
        &self,
        items: &'scope [T],
        key: impl Fn(&'scope T) -> K + Sync,
        body: impl Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R> + Sync,
    ) -> Result<(), Error>
    where
        T: Sync,
        K: Into<Key>,
        R: Send + 'scope,
    {
        let key = |item: &'scope T| -> Key { key(item).into() };
        self.as_guest(|| {
            let latch = Arc::new(Latch::default());
            let job = Arc::new(Job {
                items,
                key: &key,
                body: &body,
                // SAFETY: we keep the latch and wait for it, and every item is counted in it.
                latch: unsafe { LatchRef::new(&latch) },
                shared: self.shared.clone(),
                flow: Mutex::new(Flow::new(items.len(), &self.shared)),
                result: PhantomData,
            });
            job.latch.start(items.len() as u64);
            if !items.is_empty() {
                job.advance(job.flow.lock());
                job.route_chunk();
            }
            latch.wait()
        })?
    }

    /// Runs `code` after all that this thread has queued, and keeps the workers for it.
    pub(crate) fn as_guest<T>(&self, code: impl FnOnce() -> T) -> Result<T, Error> {
        struct Dismissal<'a>(&'a Shared);
        impl Drop for Dismissal<'_> {
            fn drop(&mut self) {
                self.0.lifecycle.dismiss();
                if !self.0.lifecycle.is_open() {
                    self.0.sleep.alert_all();
                }
            }
        }
        if !context::may_wait() {
            return Err(Error::InsideTransaction);
        }
        if !self.shared.lifecycle.admit() {
            return Err(Error::ShutDown);
        }
        let _dismissal = Dismissal(&self.shared);
        self.shared.with_outbox(Outbox::wait_until_settled);
        Ok(code())
    }
}

/// Workers may keep a job after its `for_each` has returned, but only to drop it. They follow
/// its pointers only for an item that the latch is still waiting for.
struct Job<'scope, T, K, B, R> {
    items: *const [T],
    key: *const K,
    body: *const B,
    latch: LatchRef,
    shared: Arc<Shared>,
    flow: Mutex<Flow>,
    result: PhantomData<fn(&'scope T, &mut Tx<'scope>) -> R>,
}

// SAFETY: the pointers stand for shared references to `Sync` values.
unsafe impl<T: Sync, K: Sync, B: Sync, R> Send for Job<'_, T, K, B, R> {}
// SAFETY: as above.
unsafe impl<T: Sync, K: Sync, B: Sync, R> Sync for Job<'_, T, K, B, R> {}

/// What the pieces of a job need of it.
trait Workload: Send + Sync {
    fn route_chunk(self: &Arc<Self>);
    fn run(self: &Arc<Self>, entries: &[Entry], budget: usize, shift: &mut Shift<'_>) -> Progress;
    fn fetch(&self, entry: &Entry);
    fn finish(self: &Arc<Self>, entries: Vec<Entry>);
    fn advance(self: &Arc<Self>, flow: MutexGuard<'_, Flow>);
}

impl<'scope, T, K, B, R> Workload for Job<'scope, T, K, B, R>
where
    T: Sync,
    K: Fn(&'scope T) -> Key + Sync,
    B: Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R> + Sync,
    R: Send + 'scope,
{
    fn route_chunk(self: &Arc<Self>) {
        let shared = &*self.shared;
        let mut chunk = self.flow.lock().take_chunk(shared);
        let failed = self.fill(&mut chunk);
        let Chunk {
            items,
            advice,
            lists,
        } = chunk;
        let mut batches = Vec::new();
        let mut flow = self.flow.lock();
        for (lane, entries) in lists.into_iter().enumerate() {
            if entries.is_empty() {
                flow.finish(0, entries);
                continue;
            }
            let batch: Box<dyn Batch + '_> = Box::new(Slice {
                job: self.clone(),
                entries,
                next: 0,
            });
            // SAFETY: only the lifetime changes. See `Job`.
            batches.push((lane, unsafe {
                mem::transmute::<Box<dyn Batch + '_>, Box<dyn Batch>>(batch)
            }));
        }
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
            self.latch.finish(failed);
        }
    }

    #[inline(always)]
    fn fetch(&self, entry: &Entry) {
        entry.places.fetch();
        prefetch(self.items.cast::<T>().wrapping_add(entry.index).addr());
    }

    fn run(self: &Arc<Self>, entries: &[Entry], budget: usize, shift: &mut Shift<'_>) -> Progress {
        // SAFETY: the latch is waiting for these entries.
        let (items, body): (&'scope [T], &B) = unsafe { (&*self.items, &*self.body) };
        let (mut committed, mut setback) = (0, None);
        for entry in &entries[..budget] {
            entries
                .get(committed + FETCH_AHEAD)
                .inspect(|ahead| self.fetch(ahead));
            if shift.is_cancelling() {
                setback = Some(Box::new(Setback::Failed(Error::ShutDown)));
                break;
            }
            // SAFETY: the item is credited below, and its spawns count in the latch first.
            let tx: &mut Tx<'scope> = unsafe { shift.tx.for_scope() };
            match tx.attempt(|tx| body(&items[entry.index], tx)) {
                Ok(value) => tx.dispose(value),
                Err(stopped) => {
                    setback = Some(stopped);
                    break;
                }
            }
            committed += 1;
            if tx.should_release() {
                break;
            }
        }
        shift.counts.committed += committed as u64;
        shift.credit(Some(self.latch), committed as u64);
        if shift.tx.has_spawned() {
            shift.collect_spawned(Some(self.latch));
        }
        match setback {
            None => Progress {
                finished: committed,
                blocked: false,
            },
            Some(setback) if matches!(*setback, Setback::Blocked) => Progress {
                finished: committed,
                blocked: true,
            },
            Some(setback) => {
                self.conclude(entries[committed].index, setback, shift);
                Progress {
                    finished: committed + 1,
                    blocked: false,
                }
            }
        }
    }

    fn finish(self: &Arc<Self>, entries: Vec<Entry>) {
        let mut flow = self.flow.lock();
        flow.finish(entries.len(), entries);
        self.advance(flow);
    }

    fn advance(self: &Arc<Self>, mut flow: MutexGuard<'_, Flow>) {
        let (published, chunks) = (flow.publish(&self.shared), flow.promise());
        drop(flow);
        for _ in 0..chunks {
            let job = self.clone();
            type Chore<'a> = Box<dyn FnOnce() + Send + 'a>;
            let chore: Chore<'_> = Box::new(move || job.route_chunk());
            // SAFETY: only the lifetime changes, and the latch waits for the promised chunk.
            self.shared
                .post(unsafe { mem::transmute::<Chore<'_>, Chore<'static>>(chore) });
        }
        if published {
            (0..self.shared.lanes.len()).for_each(|lane| self.shared.hand_back(lane));
        }
    }
}

impl<'scope, T, K, B, R> Job<'scope, T, K, B, R>
where
    T: Sync,
    K: Fn(&'scope T) -> Key + Sync,
    B: Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R> + Sync,
    R: Send + 'scope,
{
    /// Deals a chunk's items to its lists. Returns how many could not be.
    fn fill(&self, chunk: &mut Chunk) -> u64 {
        let shared = &*self.shared;
        let Chunk {
            items: range,
            advice,
            lists,
        } = chunk;
        if shared.lifecycle.is_cancelling() {
            let cancelled = range.len() as u64;
            shared.counters[0].add(Counts {
                cancelled,
                ..Counts::default()
            });
            shared.reporter(Some(self.latch)).send(Error::ShutDown);
            return cancelled;
        }
        // SAFETY: the latch is waiting for this chunk.
        let (items, key): (&'scope [T], &K) = unsafe { (&*self.items, &*self.key) };
        let stride = if advice.wanted > 0 { 1 } else { GLIMPSE_STRIDE };
        let mut samples = Vec::with_capacity(range.len() / stride);
        let plan = &*advice.plan;
        let mut failed = 0;
        loop {
            let start = range.start + lists.iter().map(Vec::len).sum::<usize>() + failed;
            let Err(panic) = contain(|| {
                let mut turn = (start + lists.len() - 1) % lists.len();
                for (item, index) in items[start..range.end].iter().zip(start..) {
                    let key = key(item);
                    if !index & (stride - 1) == 0 {
                        samples.push(key.point());
                    }
                    lists[plan.route(key.point(), &mut turn)].push(Entry {
                        index,
                        places: key.places(),
                    });
                }
            }) else {
                break;
            };
            failed += 1;
            shared.counters[0].add(Counts {
                panicked: 1,
                ..Counts::default()
            });
            shared
                .reporter(Some(self.latch))
                .send(Error::Panicked(panic));
        }
        shared
            .sampler
            .report(Keys::new(&samples, stride == 1), shared.now());
        failed as u64
    }

    /// Ends or parks an item that did not commit, as a call of its own.
    #[cold]
    fn conclude(&self, index: usize, setback: Box<Setback>, shift: &mut Shift<'_>) {
        // SAFETY: the latch waits for this item until the call is over.
        let (item, body): (&'scope T, &B) = unsafe { (&(&*self.items)[index], &*self.body) };
        let again: Again<'_, 'scope, R> = Box::new(move |tx| body(item, tx));
        // SAFETY: as above, so the body outlives the call although it may not outlive `'scope`.
        let call = unsafe {
            let again = mem::transmute::<Again<'_, 'scope, R>, Again<'scope, 'scope, R>>(again);
            Call::scoped(again, (), Some(self.latch))
        };
        call.conclude(Err(setback), shift);
    }
}

type Again<'a, 'scope, R> = Box<dyn Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'a>;

/// The items of one chunk that go to one lane.
struct Slice<J: Workload> {
    job: Arc<J>,
    entries: Vec<Entry>,
    next: usize,
}

impl<J: Workload> Batch for Slice<J> {
    fn remaining(&self) -> usize {
        self.entries.len() - self.next
    }

    fn run(&mut self, shift: &mut Shift<'_>, budget: usize) -> Progress {
        let entries = &self.entries[self.next..];
        if self.next == 0 {
            entries
                .iter()
                .take(FETCH_AHEAD)
                .for_each(|entry| self.job.fetch(entry));
        }
        let progress = self.job.run(entries, budget.min(entries.len()), shift);
        self.next += progress.finished;
        progress
    }

    fn retire(self: Box<Self>) {
        self.job.finish(self.entries);
    }
}
