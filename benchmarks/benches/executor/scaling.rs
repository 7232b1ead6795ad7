//! Longer runs, and more threads than cores.

use std::thread;

use keylane::Executor;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::sheet::{Sheet, verdict};
use keylane_benchmarks::threads::{THREADS, builder, on_threads, shares};
use keylane_benchmarks::turns::medians;
use keylane_distributions::Distribution::Uniform;
use keylane_distributions::Operation;
use serde_json::json;

use crate::{Map, apply, operations, run_each, speed};

/// Makes `passes` through `operations` in one scope.
fn produce(executor: &Executor, map: &Map, operations: &[Operation], passes: usize) {
    let done = executor.scope(|scope| {
        on_threads(shares(operations, 1), |share| {
            for one in std::iter::repeat_n(share, passes).flatten() {
                scope.execute(map.key_of(&one.key), move |tx| apply(map, tx, one));
            }
        });
    });
    done.expect("nothing panics");
}

fn half_full() -> Map {
    (0..1 << 16).step_by(2).map(|key| (key, key)).collect()
}

pub(crate) fn transaction_count(options: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "Inserts and removes on a hash map of 2^16 keys, on a new executor each time. Past 10^7 \
         the operations repeat, and the figure is from one run.",
        &["transactions", "`for_each`, ns each", "`execute`, ns each"],
    );
    let all = operations(Uniform, 10_000_000);
    for exponent in 5..=8 {
        let count = 10_usize.pow(exponent);
        let (slice, passes) = (&all[..count.min(all.len())], count.div_ceil(all.len()));
        let nanoseconds = |&in_bulk: &bool| {
            let (executor, map) = (builder().build().expect("it starts"), half_full());
            1e3 / speed(&executor, count, || match in_bulk {
                true => (0..passes).for_each(|_| run_each(&executor, &map, slice)),
                false => produce(&executor, &map, slice, passes),
            })
        };
        let [for_each, execute] = match passes {
            1 => medians([true, false], options, nanoseconds),
            _ => [true, false].each_ref().map(nanoseconds),
        };
        sheet.row(json!([format!("10^{exponent}"), for_each, execute]));
    }
    sheet
}

pub(crate) fn crowded_cores(options: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "Inserts and removes on a hash map of 2^16 keys. The share is of the first row's \
         throughput for each core.",
        &["through", "cores", "workers", "M/s", "share", "target"],
    );
    let (operations, map) = (operations(Uniform, 1 << 21), half_full());
    let cores = core_affinity::get_core_ids().expect("the cores can be listed");
    let all = cores.len();
    let settings = [(all, all), (all, 4 * all), (1, THREADS), (1, 4)];
    for (name, in_bulk) in [("`for_each`", true), ("`execute`", false)] {
        let speeds = medians(settings, options, |&(allowed, workers)| {
            // Threads inherit the cores of the one that starts them.
            let confined = || {
                assert!(allowed == all || core_affinity::set_for_current(cores[0]));
                let executor = builder().workers(workers).build().expect("it starts");
                speed(&executor, operations.len(), || match in_bulk {
                    true => run_each(&executor, &map, &operations),
                    false => produce(&executor, &map, &operations, 1),
                })
            };
            thread::scope(|threads| threads.spawn(confined).join()).expect("it runs")
        });
        for ((allowed, workers), speed) in settings.into_iter().zip(speeds) {
            let share = speed / allowed as f64 / (speeds[0] / all as f64);
            let target = (workers > allowed).then(|| verdict(share >= 0.25, "0.25"));
            sheet.row(json!([name, allowed, workers, speed, share, target]));
        }
    }
    sheet
}
