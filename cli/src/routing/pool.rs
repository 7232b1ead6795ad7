//! Leaves a core to the thread that reads the file, unless a worker makes better use of it.
//!
//! With a worker pinned to every core, the reader takes turns with one of them, and each chunk
//! waits for that worker. The executor cannot see this: its own transactions still look faster on
//! more workers. So under `adaptive` the pool holds trials of its own, with and without the last
//! worker, and times the file as a whole.

use std::ops::RangeInclusive;
use std::time::Instant;

use anyhow::Result;
use keylane::__trial::{Choice, Sample, Trials};
use keylane::Executor;

use crate::flags::{self, ExecutorFlags, SchedulerName};

#[derive(Clone, Copy, Debug, PartialEq)]
struct Workers(usize);

impl Choice for Workers {
    /// Each change starts a new executor, which has to find its own best mode within a trial.
    const WINDOW_NANOS: u64 = 16_000_000;

    fn threads(self) -> usize {
        self.0
    }
}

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
    trials: Option<Trials<Workers>>,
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
            trials: (fills_cores && flags.scheduler == SchedulerName::Adaptive)
                .then(|| Trials::new(Workers(workers))),
            last_chunk_end: Instant::now(),
            counts: Counts {
                worker_committed: vec![0; workers],
                ..Counts::default()
            },
        })
    }

    /// Lends the executor to `work`, for a chunk of so many `rows`.
    pub(crate) fn run(
        &mut self,
        rows: usize,
        work: impl FnOnce(&Executor) -> Result<(), keylane::Error>,
    ) -> Result<()> {
        let all = self.counts.worker_committed.len();
        let workers = (self.trials.as_ref()).map_or(all, |trials| trials.next().0.0);
        if workers != self.executor.workers() {
            self.counts.add(&self.executor);
            let flags = ExecutorFlags {
                workers: Some(workers),
                ..self.flags
            };
            self.executor = flags.build(self.key_range.clone())?;
        }
        work(&self.executor)?;
        let end = Instant::now();
        let elapsed = end - std::mem::replace(&mut self.last_chunk_end, end);
        if let Some(trials) = &mut self.trials {
            let sample = Sample::new(rows, elapsed.as_nanos() as u64);
            trials.report(Workers(workers), sample, |_| [all - 1, all].map(Workers));
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Counts {
        self.counts.add(&self.executor);
        self.counts
    }
}
