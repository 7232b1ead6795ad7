//! The key-based executor, after Bai et al. (2006).
//!
//! - A **producer** is any thread or [`Producer`] that starts transactions. Its **router** sends
//!   each to a lane, by the current **plan**. See `submit`.
//! - A **lane** queues one key range, fed by one **ring** per producer. See `crate::queue`.
//! - A **worker** takes a lane's **lease**, and runs what is queued as one assembly. See `worker`.
//!
//! `shared` holds the state that they all use.

mod builder;
mod for_each;
mod loops;
#[cfg(all(test, keylane_loom))]
mod models;
mod shared;
mod stats;
mod submit;
mod worker;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use builder::{Builder, Contention};
use shared::Shared;
pub use stats::{Stats, WorkerStats};
use submit::body::SmallBody;
use submit::call::Call;
pub use submit::handle::Handle;
use submit::producer;
pub use submit::producer::{Producer, Refused};
pub use submit::scope::Scope;
pub(crate) use submit::tasks::take_turn;
pub use worker::pinning::Pinning;
use worker::threads::Threads;

use crate::hot::{HotObject, hottest};
use crate::queue::counters::Counters;
use crate::tx::role;
use crate::{Error, HotKey, Key, Partition, Shutdown, Tx, TxResult};

/// Runs transactions on a pool of workers, each on the worker that its key belongs to.
///
/// The crate's page explains the [terms](crate#terms) that are used here.
///
/// Clones share the pool. Dropping the last one finishes all accepted work first. If that
/// happens on a worker or inside a transaction, the work finishes in the background.
///
/// ```
/// use keylane::{Executor, TxHashMap};
///
/// let executor = Executor::new()?;
/// let stock = TxHashMap::new();
/// let (key, shelf) = (stock.key_of(&"bolt"), stock.clone());
/// executor.execute(key, move |tx| shelf.put(tx, "bolt", 40));
/// let bolts = executor.submit(key, move |tx| stock.get(tx, "bolt"));
/// assert_eq!(bolts.wait()?, Some(40));
/// # Ok::<(), keylane::Error>(())
/// ```
#[derive(Clone)]
pub struct Executor {
    shared: Arc<Shared>,
    threads: Arc<Threads>,
}

impl Executor {
    /// An adaptive executor with a worker for each core, [pinned](Pinning::On) unless a CPU quota
    /// says that the cores are shared.
    ///
    /// # Errors
    /// [`Error::Io`] if a thread cannot be started.
    pub fn new() -> Result<Self, Error> {
        Self::builder().build()
    }

    /// The default settings, to change.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Queues a transaction, and waits only if its queue is full. A failure goes to the
    /// [failure hook](Builder::on_failure).
    ///
    /// One thread's transactions with equal keys take effect in the order of its calls. A body of
    /// up to 64 bytes, aligned to at most 8, needs no allocation. A worker never waits here, nor
    /// does the body or callback of a task's [`run`](Self::run). A call inside a transaction is
    /// made once, if that commits.
    ///
    /// ```
    /// # use keylane::{atomically, Executor, TxCell};
    /// let (executor, hits) = (Executor::new()?, TxCell::new(0));
    /// let counter = hits.clone();
    /// executor.execute(hits.key(), move |tx| counter.modify(tx, |hits| *hits += 1));
    /// executor.wait_idle();
    /// assert_eq!(atomically(|tx| hits.get(tx))?, 1);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[inline]
    pub fn execute<F, R>(&self, key: impl Into<Key>, body: F)
    where
        F: Fn(&mut Tx<'static>) -> TxResult<R> + Send + 'static,
        R: Send + 'static,
    {
        self.shared.dispatch(key.into(), Call::detached(body, ()));
    }

    /// Like [`execute`](Self::execute), and returns a handle to the outcome.
    ///
    /// On a thread where async tasks have awaited a handle, a full queue does not block it: it is
    /// then queued as by [`run`](Self::run).
    ///
    /// ```
    /// # use keylane::{atomically, Executor, TxCell};
    /// let (executor, hits) = (Executor::new()?, TxCell::new(0));
    /// let counter = hits.clone();
    /// let old = executor.submit(hits.key(), move |tx| counter.replace(tx, 1));
    /// assert_eq!(old.wait()?, 0);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn submit<F, R>(&self, key: impl Into<Key>, body: F) -> Handle<R>
    where
        F: Fn(&mut Tx<'static>) -> TxResult<R> + Send + 'static,
        R: Send + 'static,
    {
        self.shared.submit(key.into(), SmallBody::new(body), false)
    }

    /// Like [`execute`](Self::execute), but never waits.
    ///
    /// ```
    /// # use keylane::{atomically, Executor, TxCell};
    /// let (executor, hits) = (Executor::new()?, TxCell::new(0));
    /// let counter = hits.clone();
    /// if let Err(refused) = executor.try_execute(hits.key(), move |tx| counter.set(tx, 1)) {
    ///     atomically(refused.into_inner())?;
    /// }
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Errors
    /// Hands `body` back if its queue is full or the executor has shut down.
    pub fn try_execute<F, R>(&self, key: impl Into<Key>, body: F) -> Result<(), Refused<F>>
    where
        F: Fn(&mut Tx<'static>) -> TxResult<R> + Send + 'static,
        R: Send + 'static,
    {
        producer::try_execute(&self.shared, None, key.into(), body)
    }

    /// A producer for a task that may change threads.
    pub fn producer(&self) -> Producer {
        Producer::new(self.shared.clone())
    }

    /// Blocks until nothing is queued or running and all callbacks have run. Transactions parked in
    /// [`retry`](Tx::retry) do not count. While other threads keep the executor busy, this waits
    /// on; use a [`scope`](Self::scope) to wait for just your own work.
    ///
    /// ```
    /// # use keylane::{Executor};
    /// let executor = Executor::new()?;
    /// (0..10).for_each(|key| executor.execute(key, |_| Ok(())));
    /// executor.wait_idle();
    /// assert_eq!(executor.stats().committed, 10);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Panics
    /// Inside a transaction or on a worker, where it could never return.
    #[track_caller]
    pub fn wait_idle(&self) {
        assert!(role::may_wait(), "wait_idle: {}", Error::InsideTransaction);
        self.shared.wait_idle();
        self.shared.note_pause();
    }

    /// Refuses new calls, drains or cancels what is queued, and waits for the workers to stop.
    /// Every handle resolves. A running transaction is never interrupted.
    ///
    /// ```
    /// # use keylane::{atomically, Executor, TxCell};
    /// let (executor, hits) = (Executor::new()?, TxCell::new(0));
    /// let counter = hits.clone();
    /// executor.execute(hits.key(), move |tx| counter.set(tx, 1));
    /// executor.shutdown(keylane::Shutdown::Drain, std::time::Duration::from_secs(60))?;
    /// assert_eq!(atomically(|tx| hits.get(tx))?, 1);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::TimedOut`], or [`Error::InsideTransaction`] where this may not wait. The shutdown
    /// then goes on in the background, and another call may turn a drain into a cancel.
    pub fn shutdown(&self, how: Shutdown, timeout: Duration) -> Result<(), Error> {
        self.threads.stop(how, timeout)
    }

    /// What has happened so far.
    ///
    /// ```
    /// # use keylane::{atomically, Executor, TxCell};
    /// let (executor, hits) = (Executor::new()?, TxCell::new(0));
    /// let counter = hits.clone();
    /// executor.submit(hits.key(), move |tx| counter.set(tx, 1)).wait()?;
    /// assert_eq!(executor.stats().committed, 1);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn stats(&self) -> Stats {
        Stats::collect(&self.shared, &self.threads.cores)
    }

    /// How many workers there are.
    pub fn workers(&self) -> usize {
        self.shared.layout.workers
    }

    /// How keys are dealt to [lanes](crate#terms) now.
    pub fn partition(&self) -> Partition {
        self.shared.sampler.plan().partition().clone()
    }

    /// Up to `count` of the most frequent keys in the latest sample, hottest first. Only the
    /// adaptive schedulers sample.
    pub fn hot_keys(&self, count: usize) -> Vec<HotKey> {
        self.shared.sampler.hot_keys(count)
    }

    /// Up to `count` of the cells and collections that have most often stopped a transaction on a
    /// worker since the executor started, hottest first. Nothing is counted without a conflict.
    ///
    /// If `Adaptive` has fallen back to one worker, this says why: the conflicts that led to that
    /// still count, and so do those of its later trials. Conflicts among nested children do not.
    ///
    /// ```
    /// use keylane::{Executor, TxCell};
    ///
    /// let (executor, fees) = (Executor::new()?, TxCell::new(0).named("fees"));
    /// let payments = Vec::from_iter(0..100_000);
    /// executor.for_each(&payments, |&n| n, |_, tx| fees.modify(tx, |fees| *fees += 1))?;
    /// for object in executor.hot_objects(3) {
    ///     println!("{object}. {}", object.cure());
    /// }
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn hot_objects(&self, count: usize) -> Vec<HotObject> {
        let of_worker = |counters: &Counters| counters.hot_objects().objects();
        hottest(self.shared.counters.iter().flat_map(of_worker), count)
    }
}

impl fmt::Debug for Executor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Executor")
            .field("workers", &self.workers())
            .finish_non_exhaustive()
    }
}
