//! What adapting all the time gains on moving traffic, and costs on steady traffic.

use std::hint::black_box;

use keylane::{Scheduler, TxTreeMap};
use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::sheet::{Sheet, verdict};
use keylane_benchmarks::threads::builder;
use keylane_benchmarks::turns::medians;
use keylane_distributions::Distribution::{Drifting, Exponential, Uniform};
use serde_json::json;

use crate::{operations, speed};

const HEAVY_STEPS: usize = 300;

pub(crate) fn adapting(options: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "`for_each` on a tree map of 2^16 keys, on a new executor each time. A heavy transaction \
         also mixes a number 300 times.",
        &[
            "keys",
            "transactions",
            "adaptive-once, M/s",
            "adaptive, M/s",
            "ratio",
            "target",
        ],
    );
    for (distribution, is_heavy, target) in [
        (Drifting, true, 1.5),
        (Uniform, true, 0.95),
        (Uniform, false, 0.95),
        (Exponential, false, 0.95),
    ] {
        let (weight, steps, count) = match is_heavy {
            true => ("heavy", HEAVY_STEPS, 400_000),
            false => ("light", 0, 3_000_000),
        };
        let operations = operations(distribution, count);
        let map: TxTreeMap<_, _> = (0..1_u64 << 16).step_by(2).map(|key| (key, key)).collect();
        let schedulers = [Scheduler::AdaptiveOnce, Scheduler::Adaptive];
        let [once, always] = medians(schedulers, options, |&scheduler| {
            let builder = builder().scheduler(scheduler).key_range(0..=65_535);
            let executor = builder.build().expect("it starts");
            speed(&executor, count, || {
                let done = executor.for_each(
                    &operations,
                    |operation| map.key_of(&operation.key),
                    |operation, tx| {
                        let key = operation.key;
                        let value = black_box((0..steps).fold(key, |value, _| scramble(value)));
                        match operation.insert {
                            true => map.insert(tx, key, value),
                            false => map.remove(tx, &key),
                        }
                    },
                );
                done.expect("nothing panics");
            })
        });
        let (name, ratio) = (distribution.name(), always / once);
        let target = verdict(ratio >= target, &format!("{target}×"));
        sheet.row(json!([name, weight, once, always, ratio, target]));
    }
    sheet
}
