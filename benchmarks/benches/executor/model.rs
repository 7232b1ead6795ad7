//! How closely the tuner's model predicts each worker's share of a real run.

use std::hint::black_box;

use keylane::Scheduler;
use keylane::tune::Model;
use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::sheet::Sheet;
use keylane_benchmarks::threads::{THREADS, builder};
use keylane_benchmarks::turns::medians;
use keylane_distributions::Distribution::{Drifting, Exponential, Gaussian, Uniform, Zipf};
use keylane_distributions::Operation;
use serde_json::json;

use crate::operations;

const TRANSACTIONS: usize = 300_000;
const STEPS: usize = 100;
const SCHEDULERS: [Scheduler; 4] = [
    Scheduler::RoundRobin,
    Scheduler::Fixed,
    Scheduler::AdaptiveOnce,
    Scheduler::Adaptive,
];

fn first_percent(loads: &[u64]) -> f64 {
    100.0 * loads[0] as f64 / loads.iter().sum::<u64>() as f64
}

fn modelled(scheduler: Scheduler, operations: &[Operation]) -> f64 {
    let mut model = Model::with_key_range(scheduler, THREADS, 0..=65_535).expect("it is valid");
    operations.iter().for_each(|one| model.push(one.key, &[]));
    first_percent(&model.finish().worker_loads)
}

fn real(scheduler: Scheduler, operations: &[Operation]) -> f64 {
    let builder = builder().scheduler(scheduler).key_range(0..=65_535);
    let executor = builder.build().expect("it starts");
    let done = executor.scope(|scope| {
        for &Operation { key, .. } in operations {
            let mix = move || (0..STEPS).fold(key, |value, _| scramble(value));
            scope.execute(key, move |_| Ok(black_box(mix())));
        }
    });
    done.expect("nothing panics");
    let workers = executor.stats().workers;
    first_percent(&Vec::from_iter(workers.iter().map(|one| one.committed)))
}

pub(crate) fn tuners_model(options: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "The first of 2 workers' percentage of 300,000 equal transactions from one producer: \
         modelled, then real.",
        &["keys", "round-robin", "fixed", "adaptive-once", "adaptive"],
    );
    for distribution in [Uniform, Gaussian, Exponential, Zipf, Drifting] {
        let operations = operations(distribution, TRANSACTIONS);
        let real = medians(SCHEDULERS, options, |&one| real(one, &operations));
        let cells = SCHEDULERS.iter().zip(real).map(|(&scheduler, real)| {
            format!("{:.1}, {real:.1}", modelled(scheduler, &operations))
        });
        let name = distribution.name().to_owned();
        sheet.row(json!(Vec::from_iter([name].into_iter().chain(cells))));
    }
    sheet
}
