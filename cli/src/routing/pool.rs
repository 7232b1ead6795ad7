//! Leaves a core to the thread that reads the file, unless a worker makes better use of it.
//!
//! With a worker pinned to every core, the reader takes turns with one of them, and each chunk
//! waits for that worker. The executor cannot see this: its own transactions still look faster on
//! more workers. So under `adaptive` the pool times windows of chunks. It gives up the last worker
//! after the first window, takes it back if running is far slower than reading, and keeps it only
//! while the file as a whole goes faster for that.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use anyhow::Result;
use keylane::Executor;

use super::policy::Policy;
use crate::flags::{self, ExecutorFlags, SchedulerName};

/// What all of a pool's executors have done.
#[derive(Debug, Default)]
pub(crate) struct Counts {
    pub(crate) conflicts: u64,
    pub(crate) repartitions: u64,
    pub(crate) worker_committed: Vec<u64>,
}

impl Counts {
    fn add(&mut self, executor: &Executor) {
        let stats = executor.stats();
        self.conflicts += stats.conflicts;
        self.repartitions += stats.repartitions;
        for (total, worker) in self.worker_committed.iter_mut().zip(&stats.workers) {
            *total += worker.committed;
        }
    }
}

/// The workers that run a file's chunks.
#[derive(Debug)]
pub(crate) struct Pool {
    flags: ExecutorFlags,
    key_range: RangeInclusive<u64>,
    executor: Executor,
    /// `None` unless there is a worker for every core, and the scheduler may choose how many run.
    policy: Option<Policy>,
    last_chunk_end: Instant,
    counts: Counts,
}

impl Pool {
    pub(super) fn new(flags: ExecutorFlags, key_range: RangeInclusive<u64>) -> Result<Self> {
        let workers = flags.workers();
        let fills_cores = workers > 1 && workers == flags::cores();
        Ok(Self {
            executor: flags.build(key_range.clone())?,
            flags,
            key_range,
            policy: (fills_cores && flags.scheduler == SchedulerName::Adaptive).then(Policy::new),
            last_chunk_end: Instant::now(),
            counts: Counts {
                worker_committed: vec![0; workers],
                ..Counts::default()
            },
        })
    }

    /// Lends the executor to `work`, for a chunk that took `reading` to read.
    pub(crate) fn run(
        &mut self,
        reading: Duration,
        work: impl FnOnce(&Executor) -> Result<(), keylane::Error>,
    ) -> Result<()> {
        let frees_core = self.policy.as_ref().is_some_and(Policy::frees_core);
        let workers = self.counts.worker_committed.len() - usize::from(frees_core);
        if workers != self.executor.workers() {
            self.counts.add(&self.executor);
            let flags = ExecutorFlags {
                workers: Some(workers),
                ..self.flags
            };
            self.executor = flags.build(self.key_range.clone())?;
        }
        let start = Instant::now();
        work(&self.executor)?;
        let end = Instant::now();
        let elapsed = end - std::mem::replace(&mut self.last_chunk_end, end);
        if let Some(policy) = &mut self.policy {
            policy.report(reading, end - start, elapsed);
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Counts {
        self.counts.add(&self.executor);
        self.counts
    }
}
