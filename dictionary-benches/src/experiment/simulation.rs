//! Throughput for any number of workers, from real footprints and the executor's own routing.
//!
//! [`Model`] gives the balance, the share of accesses that find their object on another worker,
//! and the share of transactions that conflict. A transaction then takes a worker its time
//! alone, a cache miss for each such access, and that share of a conflict. The slowest of the
//! workers, the producers and the cores sets the pace.

use std::ops::RangeInclusive;
use std::time::Instant;

use keylane::tune::{Model, Recording, Score};
use keylane::{Error, Executor, Key, Partition, Scheduler};

use super::costs::typical;
use super::{Costs, Setup, Workload};

/// The model warms up on its first transactions, and scores whole windows of as many.
const WARM_UP: usize = 10_000;
const TRANSACTIONS: usize = 2 * WARM_UP;

/// A workload's footprints, and its speed on one worker. All that it predicts is simulated.
#[derive(Debug)]
pub struct Simulation {
    keys: Vec<Key>,
    key_range: RangeInclusive<u64>,
    recording: Recording,
    seconds_alone: f64,
    locality_alone: f64,
    costs: Costs,
}

/// One simulated point.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// Commits a second, if every worker and every producer has a core.
    pub throughput: f64,
    /// The share of transactions that meet another worker's object. A real executor counts far
    /// fewer conflicts, since each hands over many transactions.
    pub conflict_rate: f64,
    /// How many of the recorded transactions each worker ran, after the warm-up.
    pub worker_loads: Vec<u64>,
    /// The partition at the end.
    pub partition: Partition,
    /// A worker's and a producer's time for one transaction.
    pub(super) core_seconds: f64,
}

impl Prediction {
    /// Commits a second if the threads must share `cores`: what to compare with a real run.
    pub fn throughput_on(&self, cores: usize) -> f64 {
        self.throughput.min(cores as f64 / self.core_seconds)
    }
}

impl Simulation {
    /// Records `workload`'s footprints, and times it on one worker that no producer disturbs.
    ///
    /// # Errors
    /// If a worker cannot be started, or a transaction panics.
    pub fn new(workload: &Workload, costs: Costs) -> Result<Self, Error> {
        let mut samples = workload.operations.chunks_exact(TRANSACTIONS).cycle();
        let mut next_sample = || samples.next().expect("there are operations");
        let recorded = next_sample();
        let executor = Executor::builder().workers(1).build()?;
        let seconds_alone = typical(|| {
            let (sample, start) = (next_sample(), Instant::now());
            let key_of = |operation| workload.key_of(operation);
            executor.for_each(sample, key_of, |one, tx| workload.apply(tx, one))?;
            Ok(start.elapsed().as_secs_f64() / TRANSACTIONS as f64)
        })?;
        let mut simulation = Self {
            keys: recorded.iter().map(|one| workload.key_of(one)).collect(),
            key_range: workload.key_range.clone(),
            recording: Recording::of(recorded, |one, tx| workload.apply(tx, one))?,
            seconds_alone,
            locality_alone: 1.0,
            costs,
        };
        simulation.locality_alone = simulation
            .score(Scheduler::Fixed, 1, TRANSACTIONS)?
            .locality;
        Ok(simulation)
    }

    fn score(&self, scheduler: Scheduler, workers: usize, count: usize) -> Result<Score, Error> {
        let mut model = Model::with_key_range(scheduler, workers, self.key_range.clone())?;
        for (&key, footprint) in self.keys[..count].iter().zip(self.recording.iter()) {
            model.push(key, footprint);
        }
        Ok(model.finish())
    }

    /// The point for `setup`'s scheduler, workers and producers, each of which routes its own.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless there are from 1 to 256 workers.
    pub fn predict(&self, setup: &Setup) -> Result<Prediction, Error> {
        let score_of = |count| self.score(setup.scheduler, setup.workers, count);
        let (score, warm_up, costs) = (score_of(TRANSACTIONS)?, score_of(WARM_UP)?, self.costs);
        let loads = score.worker_loads.iter().zip(warm_up.worker_loads);
        // An object's first use is never local. That is no cost in a long run, so take the share
        // among the accesses that one worker finds local.
        let foreign = 1.0 - (score.locality / self.locality_alone).min(1.0);
        let accesses: usize = self.recording.iter().map(<[_]>::len).sum();
        let misses = foreign * accesses as f64 / TRANSACTIONS as f64;
        let seconds =
            self.seconds_alone + misses * costs.cache_miss + score.conflict_rate * costs.conflict;
        let by_workers = setup.workers as f64 * score.balance / seconds;
        Ok(Prediction {
            throughput: by_workers.min(setup.producers as f64 / costs.dispatch),
            conflict_rate: score.conflict_rate,
            worker_loads: loads.map(|(all, early)| all - early).collect(),
            partition: score.partition,
            core_seconds: seconds + costs.dispatch,
        })
    }
}
