//! An executor's settings, and starting its workers.

use std::fmt;
use std::num::NonZero;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::shared::Shared;
use super::worker::pinning::{self, Pinning};
use super::worker::run_loop;
use super::{Executor, Threads};
use crate::error::contain;
use crate::partition::Policy;
use crate::queue::failures::{FailureHook, default_hook};
use crate::sync::thread;
use crate::tx::Reruns;
use crate::{Error, Ranges, Scheduler};

const WORKERS_MAX: usize = 1024;
const CAPACITY_MAX: usize = 1 << 24;
const STACK_BYTES_MIN: usize = 64 << 10;

/// How an executor's workers settle a conflict among themselves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Contention {
    /// The blocked worker hands its work to the owner, and goes on with another
    /// [lane](crate#terms).
    #[default]
    Delegation,
    /// Back off, then abort the owner, by Scherer and Scott's Polka. It is here for comparison:
    /// conflicts are not bounded by commits, and nested children do not run in parallel. It is also
    /// slower with no conflict at all, since it counts each access and releases its locks after
    /// each transaction.
    Polka,
}

/// Settings for an [`Executor`]. [`build`](Self::build) checks them all.
///
/// ```
/// use keylane::{Executor, Pinning, Scheduler};
///
/// let executor = Executor::builder()
///     .workers(4)
///     .scheduler(Scheduler::Fixed)
///     .key_range(0..=65_535)
///     .pinning(Pinning::Off)
///     .on_failure(|error| eprintln!("lost: {error}"))
///     .build()?;
/// # Ok::<(), keylane::Error>(())
/// ```
#[derive(Clone)]
#[must_use = "call `build` to start the executor"]
pub struct Builder {
    workers: Option<usize>,
    policy: Policy,
    capacity: usize,
    contention: Contention,
    pinning: Pinning,
    thread_name: String,
    stack_bytes: Option<usize>,
    on_start: Option<Arc<dyn Fn(usize) + Send + Sync>>,
    on_failure: Option<FailureHook>,
}

impl Default for Builder {
    fn default() -> Self {
        Self {
            workers: None,
            policy: Policy::new(Scheduler::default()),
            capacity: 4096,
            contention: Contention::default(),
            pinning: Pinning::default(),
            thread_name: "keylane".into(),
            stack_bytes: None,
            on_start: None,
            on_failure: None,
        }
    }
}

impl Builder {
    /// From 1 to 1,024. The default is the number of cores that this thread may use, within the
    /// container's CPU quota.
    pub fn workers(mut self, count: usize) -> Self {
        self.workers = Some(count);
        self
    }

    /// The default is [`Scheduler::Adaptive`].
    pub fn scheduler(mut self, scheduler: Scheduler) -> Self {
        self.policy.scheduler = scheduler;
        self
    }

    /// Where the keys are expected, to be cut into the first, equal ranges. Keys outside it still
    /// run. Without it `Adaptive` starts with [stripes](crate::Partition::Stripes), and the others
    /// cut the whole 64-bit line.
    pub fn key_range(mut self, range: RangeInclusive<u64>) -> Self {
        self.policy.key_range = Some(range);
        self
    }

    /// The ranges to start from, such as an earlier run's [`Executor::partition`]. They are
    /// spread over the workers in order, and replace those of `key_range`.
    pub fn ranges(mut self, ranges: Ranges) -> Self {
        self.policy.ranges = Some(ranges);
        self
    }

    /// How many keys an adaptive scheduler samples for one decision: from 1 to 2^24, and 10,000
    /// by default. [`sample_size`](crate::sample_size) derives it from a wanted accuracy.
    pub fn samples(mut self, count: usize) -> Self {
        self.policy.samples = count;
        self
    }

    /// Makes `Adaptive` change its partition after every sample, and its other choices as often as
    /// it can, needed or not. Use it to test that a program does not depend on where its keys run.
    pub fn repartition_constantly(mut self, constantly: bool) -> Self {
        self.policy.repartitions_constantly = constantly;
        self
    }

    /// Routes by pairs wherever that is possible, so that tests and benchmarks can be sure of the
    /// mode. It is not part of the API.
    #[doc(hidden)]
    pub fn __prefer_pairs(mut self) -> Self {
        self.policy.prefers_pairs = true;
        self
    }

    /// How many transactions one producer may have queued in one [lane](crate#terms) before it must
    /// wait: from 1 to 2^24, and 4,096 by default. Workers never wait, so spawns are not limited.
    /// Nor are calls that a task awaits: see [`run`](Executor::run).
    pub fn capacity(mut self, transactions: usize) -> Self {
        self.capacity = transactions;
        self
    }

    /// The default is [`Contention::Delegation`].
    pub fn contention(mut self, policy: Contention) -> Self {
        self.contention = policy;
        self
    }

    /// The default is [`Pinning::On`].
    pub fn pinning(mut self, pinning: Pinning) -> Self {
        self.pinning = pinning;
        self
    }

    /// Workers are named `{prefix}-{index}`. The default prefix is `keylane`.
    pub fn thread_name(mut self, prefix: impl Into<String>) -> Self {
        self.thread_name = prefix.into();
        self
    }

    /// Each worker's stack, at least 64 KiB. The default is the standard library's.
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.stack_bytes = Some(bytes);
        self
    }

    /// Runs on each worker, with its index, after it is pinned and before `build` returns.
    ///
    /// This lets callbacks use tokio wherever they run. The guard is forgotten so that it lasts.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), keylane::Error> {
    /// let runtime = tokio::runtime::Handle::current();
    /// let executor = keylane::Executor::builder()
    ///     .on_start(move |_| std::mem::forget(runtime.enter()))
    ///     .build()?;
    /// let spawns = |tx: &mut keylane::Tx| Ok(tx.on_commit(|| drop(tokio::spawn(async {}))));
    /// executor.submit(0, spawns).await?;
    /// assert_eq!(executor.stats().callback_panics, 0);
    /// # Ok(()) }
    /// ```
    pub fn on_start(mut self, hook: impl Fn(usize) + Send + Sync + 'static) -> Self {
        self.on_start = Some(Arc::new(hook));
        self
    }

    /// Receives each failure that no handle or scope delivers: aborts, panics, calls after
    /// shutdown, and panics in callbacks and destructors. It may run on any thread.
    ///
    /// By default the 1st, 10th, 100th failure and so on are printed to standard error.
    pub fn on_failure(mut self, hook: impl Fn(Error) + Send + Sync + 'static) -> Self {
        self.on_failure = Some(Arc::new(hook));
        self
    }

    fn check(&self, workers: usize) -> Result<(), Error> {
        let require = |holds: bool, rule: String| holds.then_some(()).ok_or(Error::Invalid(rule));
        require(
            (1..=WORKERS_MAX).contains(&workers),
            format!("workers must be from 1 to {WORKERS_MAX}, not {workers}"),
        )?;
        require(
            (1..=CAPACITY_MAX).contains(&self.capacity),
            format!(
                "capacity must be from 1 to {CAPACITY_MAX}, not {}",
                self.capacity
            ),
        )?;
        require(
            self.stack_bytes
                .is_none_or(|bytes| bytes >= STACK_BYTES_MIN),
            format!("stack_size must be at least {STACK_BYTES_MIN} bytes"),
        )?;
        require(
            !self.thread_name.contains('\0'),
            "thread_name must not contain a NUL".into(),
        )?;
        self.policy.check()
    }

    /// Starts the workers. On Linux, the first call in a process that has other threads can take
    /// 15 ms, in which the kernel registers it for `membarrier`.
    ///
    /// # Errors
    /// [`Error::Invalid`] for a bad setting, [`Error::Io`] if a thread cannot be started, and
    /// [`Error::Panicked`] if the start hook panics. A failed pin is no error: see
    /// [`WorkerStats::core`](crate::WorkerStats::core).
    pub fn build(self) -> Result<Executor, Error> {
        let cores = || {
            std::thread::available_parallelism()
                .map_or(1, NonZero::get)
                .min(WORKERS_MAX)
        };
        let workers = self.workers.unwrap_or_else(cores);
        self.check(workers)?;
        let mut claims = Vec::new();
        let wanted_cores = self.pinning.assign(workers, &mut claims)?;
        let hook = self.on_failure.clone().unwrap_or_else(default_hook);
        // A body may rely on what its thread has been set up with.
        let has_plain_workers = self.on_start.is_none()
            && self.stack_bytes.is_none()
            && self.contention == Contention::Delegation
            && !Reruns::of_thread().is_on();
        let callers_may_stand_in =
            has_plain_workers && self.policy.scheduler == Scheduler::Adaptive;
        let shared = Shared::new(
            workers,
            self.policy.clone(),
            self.capacity,
            hook,
            callers_may_stand_in,
        );

        // From here on, an early return drops `threads`, which stops the workers that did start.
        let mut threads = Threads::new(shared.clone());
        threads.claims = claims;
        for (index, core) in wanted_cores.into_iter().enumerate() {
            let (shared, enrolled) = (shared.clone(), threads.enrol());
            let (on_start, contention) = (self.on_start.clone(), self.contention);
            let mut thread = thread::Builder::new().name(format!("{}-{index}", self.thread_name));
            if let Some(bytes) = self.stack_bytes {
                thread = thread.stack_size(bytes);
            }
            let spawned = thread.spawn(move || {
                Reruns::set_for_thread(shared.reruns.is_on());
                let core = contain(|| {
                    let core = core.filter(|&core| pinning::pin(core));
                    on_start.inspect(|hook| hook(index));
                    core
                });
                enrolled.report(index, core);
                run_loop::work(&shared, index, contention);
            });
            threads.add(spawned.map_err(Error::Io)?);
        }
        threads.wait_for_starts()?;
        Ok(Executor {
            shared,
            threads: Arc::new(threads),
        })
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("workers", &self.workers)
            .field("scheduler", &self.policy.scheduler)
            .field("capacity", &self.capacity)
            .field("pinning", &self.pinning)
            .finish_non_exhaustive()
    }
}
