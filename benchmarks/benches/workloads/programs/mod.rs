//! What is measured.

mod aggregators;
mod colour;
mod mst;
mod pool;
mod queens;
mod refine;
mod searches;

use std::path::PathBuf;

use keylane::{Contention, Executor};
use keylane_benchmarks::comparison::Comparison;
use keylane_benchmarks::options::Options;
use keylane_distributions::Lines;
use keylane_workloads::Error;

use self::pool::Pool;
use crate::contest::Contest;

type Measure = fn(&Bench<'_>) -> Vec<Comparison>;

pub(crate) const ALL: &[(&str, Measure)] = &[
    ("mst", mst::sorted),
    ("mst-unsorted", mst::unsorted),
    ("refine", refine::refine),
    ("triangulate", searches::triangulate),
    ("spanning-tree", searches::spanning_tree),
    ("queens", queens::queens),
    ("labyrinth", searches::labyrinth),
    ("kmeans", aggregators::kmeans),
    ("word-count", aggregators::word_count),
    ("colour", colour::colour),
    ("sum", aggregators::sum),
];

const SEQUENTIAL: &str = "sequential";
const ONE_WORKER: &str = "1 worker";
const TWO_WORKERS: &str = "2 workers";
const COARSE_LOCK: &str = "coarse lock, 2 threads";
const FINE_LOCKS: &str = "fine locks, 2 threads";

pub(crate) struct Bench<'o> {
    options: &'o Options,
    data: PathBuf,
    one: Executor,
    two: Executor,
    polka: Executor,
    polka_alone: Executor,
    pool: Pool,
}

/// The most that a version may take over the sequential one, on one worker and on two.
type Targets = [Option<f64>; 2];
const FASTER_ON_TWO: Targets = [None, Some(1.0)];

impl<'o> Bench<'o> {
    pub(crate) fn new(data: PathBuf, options: &'o Options) -> Self {
        let start = |workers, policy| {
            Executor::builder()
                .workers(workers)
                .contention(policy)
                .build()
                .unwrap()
        };
        Self {
            options,
            data,
            one: start(1, Contention::Delegation),
            two: start(2, Contention::Delegation),
            polka: start(2, Contention::Polka),
            polka_alone: start(1, Contention::Polka),
            pool: Pool::new(),
        }
    }

    fn lines(&self, name: &str) -> Lines {
        Lines::open(self.data.join(name)).unwrap()
    }

    /// Enters the sequential version, and the parallel one on 1 and 2 workers, under both policies.
    fn usual<'a, T>(
        &'a self,
        contest: Contest<'a, T>,
        targets: Targets,
        sequential: impl Fn() -> T + 'a,
        parallel: impl Fn(&Executor) -> Result<T, Error> + Copy + 'a,
    ) -> Contest<'a, T> {
        let parallel = move |executor: &Executor| parallel(executor).unwrap();
        let mut contest = contest
            .plain(SEQUENTIAL, sequential)
            .on("1 worker, Polka", &self.polka_alone, parallel)
            .on("2 workers, Polka", &self.polka, parallel);
        for ((name, executor), target) in [(ONE_WORKER, &self.one), (TWO_WORKERS, &self.two)]
            .into_iter()
            .zip(targets)
        {
            contest = contest.on(name, executor, parallel);
            if let Some(limit) = target {
                contest = contest.target(limit, SEQUENTIAL);
            }
        }
        contest
    }
}
