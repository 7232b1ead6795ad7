//! Speculation: the retries that sequences avoid, and the tasks for which it pays.
//!
//! `cargo bench -p keylane-benchmarks --bench speculation -- [FILTER...] [--save]`

mod programs;

use std::hint::black_box;
use std::time::Instant;

use keylane::speculate::{Detector, Outcome, Rules, Speculation};
use keylane::{TxArray, atomically};
use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::sheet::{Sheet, figure, verdict};
use keylane_benchmarks::threads::builder;
use keylane_benchmarks::turns::medians;
use programs::{Colouring, Drawing, FileSync, Program, Saturation, Scanner};
use serde_json::json;

const TRAINING_TASKS: usize = 100;
const PRODUCTION_TASKS: usize = 10_000;

/// Runs `P` in order, and checks its results and state against the loop's.
fn run<P: Program>(settings: impl Fn(&P) -> Speculation) -> Outcome<i64> {
    let (ours, serial) = (P::new(PRODUCTION_TASKS), P::new(PRODUCTION_TASKS));
    let (executor, tasks) = (builder().build(), Vec::from_iter(0..PRODUCTION_TASKS));
    let outcome = executor
        .and_then(|on| settings(&ours).run(&on, &tasks, |&task, tx| ours.task(task, tx)))
        .expect("the executor runs");
    for (task, result) in outcome.results.iter().enumerate() {
        let expected = atomically(|tx| serial.task(task, tx)).expect("no task fails");
        assert_eq!(result.as_ref().ok(), Some(&expected));
    }
    assert!(atomically(|tx| Ok(ours.state(tx)? == serial.state(tx)?)).expect("it only reads"));
    outcome
}

/// Adds a row. Returns the retries for each guess under both detectors, and the share of misses.
fn compare<P: Program>(sheet: &mut Sheet) -> [f64; 3] {
    let (mut rules, small) = (Rules::new(), P::new(TRAINING_TASKS));
    let tasks = Vec::from_iter(0..TRAINING_TASKS);
    rules.train(&tasks, |&task, tx| small.task(task, tx));
    let baseline = run::<P>(|_| Speculation::in_order().detector(Detector::WriteSets));
    let ours = run::<P>(|program| program.relax(Speculation::in_order().rules(rules.clone())));
    let parts = [
        (baseline.retries, baseline.guesses),
        (ours.retries, ours.guesses),
        (ours.misses, ours.lookups),
    ];
    let [name, patterns] = P::NAME;
    let [write_sets, sequences, misses] = parts.map(|(part, whole)| format!("{part} of {whole}"));
    sheet.row(json!([name, patterns, write_sets, sequences, misses]));
    parts.map(|(part, whole)| part as f64 / whole as f64)
}

fn patterns(_: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "Models of the Janus paper's five applications, trained on 100 tasks and run in order on \
         10,000. Retries are counted among the tasks that ran ahead of their turn. Under write \
         sets those are few, since speculation pauses where it fails. Misses are counted among \
         distinct lookups, as in the paper.",
        &[
            "modelled on",
            "patterns",
            "retries, write sets",
            "retries, sequences",
            "misses",
        ],
    );
    let shares = [
        compare::<FileSync>(&mut sheet),
        compare::<Colouring>(&mut sheet),
        compare::<Saturation>(&mut sheet),
        compare::<Scanner>(&mut sheet),
        compare::<Drawing>(&mut sheet),
    ];
    let mean = |column: usize| shares.iter().map(|row| row[column]).sum::<f64>() / 5.0;
    let (fewer, misses) = (mean(0) / mean(1), 100.0 * mean(2));
    sheet.row(json!([
        "mean share",
        "",
        figure(mean(0)),
        format!(
            "{}: {fewer:.0}× fewer, {}",
            figure(mean(1)),
            verdict(fewer >= 22.0, "22×")
        ),
        format!("{misses:.1}%, {}", verdict(misses < 17.0, "17%")),
    ]));
    sheet
}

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
        &[("patterns", patterns), ("task-size", task_size)],
    )
}
