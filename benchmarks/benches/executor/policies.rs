//! Polka against delegation, and the paper's three executor models.

use std::collections::BTreeSet;
use std::time::Duration;

use keylane::{Contention, atomically};
use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::quantile;
use keylane_benchmarks::sheet::Sheet;
use keylane_benchmarks::threads::{THREADS, builder};
use keylane_benchmarks::turns::medians;
use keylane_dictionary_benches::experiment::{ExecutorModel, Setup, Structure, Workload};
use keylane_dictionary_benches::{Dictionary, HashTable, RedBlackTree};
use keylane_distributions::Distribution::Uniform;
use serde_json::json;

use crate::speed;

const TASKS: usize = 40_000;
const TASK_OPERATIONS: usize = 20;
/// Aida's paper does not give the range of its keys.
const TASK_KEYS: u64 = 1 << 12;

/// Thousands of tasks a second, conflicts, and back-offs.
fn run_tasks(dictionary: &dyn Dictionary, contention: Contention, workers: usize) -> [f64; 3] {
    for key in (0..TASK_KEYS).step_by(2) {
        atomically(|tx| dictionary.insert(tx, key)).expect("it commits");
    }
    let draw = |step| (scramble(step) % TASK_KEYS, (scramble(step) >> 32) % 20);
    let steps: Vec<_> = (0..(TASKS * TASK_OPERATIONS) as u64).map(draw).collect();
    let tasks: Vec<_> = steps.chunks(TASK_OPERATIONS).collect();
    let settings = builder().workers(workers).contention(contention);
    let executor = settings.build().expect("it starts");
    let speed = speed(&executor, TASKS, || {
        let done = executor.for_each(
            &tasks,
            |task| dictionary.key_of(task[0].0),
            |task, tx| {
                task.iter().try_fold(false, |_, &(key, kind)| match kind {
                    0 => dictionary.insert(tx, key),
                    1 => dictionary.remove(tx, key),
                    _ => dictionary.contains(tx, key),
                })
            },
        );
        done.expect("nothing panics");
    });
    let keys = atomically(|tx| dictionary.keys(tx)).expect("a read cannot fail");
    assert!(keys.iter().eq(BTreeSet::from_iter(&keys)), "keys repeat");
    let stats = executor.stats();
    [speed * 1e3, stats.conflicts as f64, stats.backoffs as f64]
}

pub(crate) fn polka(options: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "Aida's experiment on 2 workers: 40,000 tasks of 20 operations on 4,096 keys, 90% \
         lookups. A conflict is a merge under delegation, and an abort under Polka. The policies \
         differ in more than how they settle one: Polka counts each access on a slow path, and \
         releases its locks after each transaction. One worker has no conflicts and shows that \
         cost, so compare the policies by their speed on 2 workers over that on 1.",
        &[
            "structure",
            "policy",
            "thousand tasks/s",
            "on 1 worker",
            "2 over 1",
            "conflicts",
            "back-offs",
        ],
    );
    type New = fn() -> Box<dyn Dictionary>;
    let structures: [(_, New); 2] = [
        ("256 buckets", || Box::new(HashTable::with_buckets(256))),
        ("red-black tree", || Box::new(RedBlackTree::new())),
    ];
    for (structure, new) in structures {
        let policies = [Contention::Delegation, Contention::Polka];
        let measure = |policy: Contention| {
            let [alone, ..] = run_tasks(&*new(), policy, 1);
            let [speed, conflicts, backoffs] = run_tasks(&*new(), policy, THREADS);
            [speed, alone, speed / alone, conflicts, backoffs]
        };
        let round = |_| policies.map(measure);
        let rounds: Vec<_> = (0..options.runs).map(round).collect();
        for (place, policy) in ["delegation", "Polka"].into_iter().enumerate() {
            let [speed, alone, gain, conflicts, backoffs] = std::array::from_fn(|figure| {
                let samples = rounds.iter().map(|round| round[place][figure]);
                quantile(&Vec::from_iter(samples), 0.5)
            });
            sheet.row(json!([
                structure,
                policy,
                speed,
                alone,
                gain,
                conflicts as u64,
                backoffs as u64
            ]));
        }
    }
    sheet
}

pub(crate) fn executor_models(options: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "Millions of transactions a second on the paper's dictionaries, with uniform keys, 2 \
         workers and 2 producers, in runs of 0.1 s.",
        &[
            "structure",
            "no executor",
            "one central executor",
            "one in each producer",
        ],
    );
    let models = [
        ExecutorModel::NoExecutor,
        ExecutorModel::Central,
        ExecutorModel::PerProducer,
    ];
    for &structure in Structure::ALL {
        let workload = Workload::new(structure, Uniform).expect("it fills");
        let [none, central, parallel] = medians(models, options, |&model| {
            let mut setup = Setup::new(THREADS, THREADS, Duration::from_millis(100));
            setup.model = model;
            workload.run(&setup).expect("it runs").throughput() / 1e6
        });
        sheet.row(json!([structure.name(), none, central, parallel]));
    }
    sheet
}
