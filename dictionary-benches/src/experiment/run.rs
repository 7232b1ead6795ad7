//! One timed run: producers feed the workers until the time is up, and the queues then drain.
//!
//! The paper drops what is still queued. In a short run that would favour a scheduler which gets
//! to the cheap transactions first.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use keylane::{Contention, Error, Executor, Partition, Scheduler, atomically};
use keylane_distributions::Operation;

use super::Workload;

const CENTRAL_QUEUE_LENGTH: usize = 1 << 12;

/// The three arrangements of the paper's Figure 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ExecutorModel {
    /// Each worker runs its own transactions, and there are no producers.
    NoExecutor,
    /// Producers send everything to one thread, which routes it.
    Central,
    /// Each producer routes its own transactions.
    #[default]
    PerProducer,
}

impl ExecutorModel {
    /// All three, in the figure's order.
    pub const ALL: &[Self] = &[Self::NoExecutor, Self::Central, Self::PerProducer];

    /// Its name in results.
    pub fn name(self) -> &'static str {
        match self {
            Self::NoExecutor => "no-executor",
            Self::Central => "central",
            Self::PerProducer => "per-producer",
        }
    }
}

/// How a run is set up.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Setup {
    /// Who routes.
    pub model: ExecutorModel,
    /// How keys are dealt to workers.
    pub scheduler: Scheduler,
    /// How conflicts are settled.
    pub contention: Contention,
    /// Threads that run transactions.
    pub workers: usize,
    /// Threads that start them.
    pub producers: usize,
    /// How long transactions are started for.
    pub length: Duration,
}

impl Setup {
    /// A run with the default model, scheduler and conflict policy.
    pub fn new(workers: usize, producers: usize, length: Duration) -> Self {
        Self {
            model: ExecutorModel::default(),
            scheduler: Scheduler::default(),
            contention: Contention::default(),
            workers,
            producers,
            length,
        }
    }
}

/// What a run did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Run {
    /// From the start until the last commit.
    pub elapsed: Duration,
    /// Each worker's commits.
    pub worker_committed: Vec<u64>,
    /// Merges under delegation. Under Polka, back-offs: the paper's "contention instances".
    /// Nothing counts them when there is no executor.
    pub conflicts: u64,
    /// The executor's partition at the end.
    pub partition: Option<Partition>,
}

impl Run {
    /// Commits a second.
    pub fn throughput(&self) -> f64 {
        self.worker_committed.iter().sum::<u64>() as f64 / self.elapsed.as_secs_f64()
    }

    /// Conflicts for each commit.
    pub(super) fn conflict_rate(&self) -> f64 {
        self.conflicts as f64 / self.worker_committed.iter().sum::<u64>().max(1) as f64
    }
}

/// Tells the threads to stop, also on an early return. `Relaxed`: it publishes nothing.
struct Stopper<'a>(&'a AtomicBool);

impl Drop for Stopper<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

pub(super) fn spawn<'scope, T: Send + 'scope>(
    threads: &'scope thread::Scope<'scope, '_>,
    job: impl FnOnce() -> T + Send + 'scope,
) -> Result<ScopedJoinHandle<'scope, T>, Error> {
    let spawned = thread::Builder::new().spawn_scoped(threads, job);
    spawned.map_err(Error::Io)
}

impl Workload {
    /// Runs for `setup.length`, on a new executor.
    ///
    /// # Errors
    /// [`Error::Invalid`] for no workers or no producers, and whatever stops an executor from
    /// starting or a transaction from committing.
    pub fn run(&self, setup: &Setup) -> Result<Run, Error> {
        if setup.workers == 0 || setup.producers == 0 {
            return Err(Error::Invalid("a run needs a worker and a producer".into()));
        }
        match setup.model {
            ExecutorModel::NoExecutor => self.run_on_threads(setup),
            ExecutorModel::Central | ExecutorModel::PerProducer => self.run_on_executor(setup),
        }
    }

    /// The operations for one of `threads`, round and round until `stop`.
    fn stream(
        &self,
        (thread, threads): (usize, usize),
        stop: &AtomicBool,
    ) -> impl Iterator<Item = Operation> {
        let start = thread * self.operations.len() / threads;
        let endless = self.operations.iter().copied().cycle().skip(start);
        endless.take_while(|_| !stop.load(Relaxed))
    }

    fn run_on_threads(&self, setup: &Setup) -> Result<Run, Error> {
        let (stop, start) = (&AtomicBool::new(false), Instant::now());
        let worker_committed = thread::scope(|threads| {
            let stopper = Stopper(stop);
            let work = |worker| {
                let mut stream = self.stream((worker, setup.workers), stop);
                spawn(threads, move || {
                    stream.try_fold(0, |committed, operation| {
                        atomically(|tx| self.apply(tx, &operation)).map(|_| committed + 1)
                    })
                })
            };
            let workers: Vec<_> = (0..setup.workers).map(work).collect::<Result<_, _>>()?;
            thread::sleep(setup.length);
            drop(stopper);
            let joined = workers.into_iter().map(ScopedJoinHandle::join);
            joined
                .map(|ended| ended.expect("`atomically` contains panics"))
                .collect::<Result<_, _>>()
        })?;
        Ok(Run {
            elapsed: start.elapsed(),
            worker_committed,
            conflicts: 0,
            partition: None,
        })
    }

    fn run_on_executor(&self, setup: &Setup) -> Result<Run, Error> {
        let executor = Executor::builder()
            .workers(setup.workers)
            .scheduler(setup.scheduler)
            .contention(setup.contention)
            .key_range(self.key_range.clone())
            .capacity(self.queue_length)
            .build()?;
        let (stop, start) = (&AtomicBool::new(false), Instant::now());
        executor.scope(|scope| {
            let route = move |operation: Operation| {
                scope.execute(self.key_of(&operation), move |tx| {
                    self.apply(tx, &operation)
                });
            };
            thread::scope(|threads| {
                let _stopper = Stopper(stop);
                let streams = (0..setup.producers).map(|n| self.stream((n, setup.producers), stop));
                feed(threads, setup.model, streams, route).map(|()| thread::sleep(setup.length))
            })
        })??;
        let elapsed = start.elapsed();
        let stats = executor.stats();
        Ok(Run {
            elapsed,
            worker_committed: stats.workers.iter().map(|one| one.committed).collect(),
            conflicts: match setup.contention {
                Contention::Polka => stats.backoffs,
                _ => stats.conflicts,
            },
            partition: Some(executor.partition()),
        })
    }
}

/// Starts a producer for each stream.
fn feed<'scope>(
    threads: &'scope thread::Scope<'scope, '_>,
    model: ExecutorModel,
    streams: impl Iterator<Item = impl Iterator<Item = Operation> + Send + 'scope>,
    route: impl Fn(Operation) + Copy + Send + 'scope,
) -> Result<(), Error> {
    if model == ExecutorModel::PerProducer {
        for stream in streams {
            spawn(threads, move || stream.for_each(route))?;
        }
        return Ok(());
    }
    let (sender, central) = mpsc::sync_channel(CENTRAL_QUEUE_LENGTH);
    spawn(threads, move || central.into_iter().for_each(route))?;
    for mut stream in streams {
        let sender = sender.clone();
        spawn(threads, move || stream.try_for_each(|one| sender.send(one)))?;
    }
    Ok(())
}
