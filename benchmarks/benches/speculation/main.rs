//! Speculation: the retries that sequences avoid, and the tasks for which it pays.
//!
//! `cargo bench -p keylane-benchmarks -F rivals --bench speculation -- [FILTER...] [--save]`

mod janus;
mod programs;

use std::hint::black_box;
use std::time::Instant;

use keylane::speculate::Speculation;
use keylane::{TxArray, atomically};
use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::sheet::{Sheet, verdict};
use keylane_benchmarks::threads::builder;
use keylane_benchmarks::turns::medians;
use serde_json::json;

/// A task's own work.
#[inline(never)]
fn work(seed: u64, steps: u64) -> u64 {
    (0..steps).fold(seed, |value, _| scramble(value))
}

fn steps_per_microsecond() -> f64 {
    let (start, steps) = (Instant::now(), 20_000_000);
    black_box(work(black_box(1), steps));
    steps as f64 / start.elapsed().as_secs_f64() / 1e6
}

fn task_size(options: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "Each task reads an element of an array, computes, and writes it back. Speculation in \
         order on 2 workers is compared with a plain loop over a `Vec`.",
        &["elements", "µs a task", "speed over the loop", "target"],
    );
    let (executor, pace) = (
        builder().build().expect("it starts"),
        steps_per_microsecond(),
    );
    for (elements, micros, target) in [
        (100_000, 0.5, None),
        (100_000, 1.0, None),
        (100_000, 2.0, None),
        (100_000, 4.0, None),
        (100_000, 10.0, Some(1.6)),
        (1, 10.0, Some(1.0 / 1.3)),
    ] {
        let steps = (micros * pace) as u64;
        let tasks = (0..(200_000.0 / micros) as u64).map(|task| scramble(task) as usize % elements);
        let (tasks, mut results) = (Vec::from_iter(tasks), Vec::new());
        let [plain, ours] = medians([false, true], options, |&speculates| {
            let mut values = Vec::from_iter(0..elements as u64);
            let (shared, start) = (TxArray::from_iter(values.clone()), Instant::now());
            if speculates {
                let run = Speculation::in_order().run(&executor, &tasks, |&index, tx| {
                    shared.modify(tx, index, |value| *value = work(*value, steps))
                });
                run.expect("the executor runs");
            } else {
                for &index in &tasks {
                    values[index] = work(values[index], steps);
                }
            }
            let seconds = start.elapsed().as_secs_f64();
            results.push(match speculates {
                true => atomically(|tx| shared.to_vec(tx)).expect("it only reads"),
                false => values,
            });
            seconds
        });
        assert!(results.iter().all(|result| *result == results[0]));
        let (micros, speed) = (1e6 * plain / tasks.len() as f64, plain / ours);
        let target = target.map(|least: f64| verdict(speed >= least, &format!("{least:.2}×")));
        sheet.row(json!([elements, micros, speed, target]));
    }
    sheet
}

fn main() -> std::io::Result<()> {
    keylane_benchmarks::sheet::run_parts(
        env!("CARGO_CRATE_NAME"),
        &[
            ("patterns", janus::retries),
            ("misses", janus::misses),
            ("speedups", janus::speedups),
            ("task-size", task_size),
        ],
    )
}
