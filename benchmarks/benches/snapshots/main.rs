//! What a report over a whole map costs the thread that is writing it, and how fast a map loads.
//!
//! `cargo bench -p keylane-benchmarks -F rivals --bench snapshots -- [FILTER...] [--runs N] [--save]`

mod loading;
mod stores;

use std::alloc::System;
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Barrier, Mutex};
use std::time::{Duration, Instant};

use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::quantile;
use keylane_benchmarks::sheet::{Sheet, run_parts, verdict};
use keylane_benchmarks::threads::on_threads;
use serde_json::json;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

use crate::stores::{CONTENDERS, Store};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const UNDISTURBED: Duration = Duration::from_millis(50);

fn heap_megabytes() -> f64 {
    let stats = ALLOCATOR.stats();
    (stats.bytes_allocated as f64 - stats.bytes_deallocated as f64) / 1e6
}

/// What the writer achieved.
#[derive(Clone, Copy, Default)]
struct Writing {
    per_second: f64,
    longest_step: Duration,
}

/// What the other thread saw of itself.
#[derive(Clone, Copy, Default)]
struct Reporting {
    took: Duration,
    megabytes: f64,
}

/// Writes random keys on one pinned thread for as long as `other` runs on another.
fn beside(
    store: &Store,
    keys: &[u64],
    step: usize,
    other: impl Fn() -> Reporting + Sync,
) -> (Writing, Reporting) {
    let (start, is_over, results) = (Barrier::new(2), AtomicBool::new(false), Mutex::default());
    let results: &Mutex<(Writing, Reporting)> = &results;
    on_threads([true, false], |writes| {
        start.wait();
        if !writes {
            let reporting = other();
            is_over.store(true, Relaxed);
            return results.lock().expect("nothing panics").1 = reporting;
        }
        let (began, mut written, mut longest_step) = (Instant::now(), 0, Duration::ZERO);
        let mut last = began;
        for keys in keys.chunks(step).cycle() {
            (store.write)(keys);
            let now = Instant::now();
            longest_step = longest_step.max(now - std::mem::replace(&mut last, now));
            written += keys.len();
            if is_over.load(Relaxed) {
                break;
            }
        }
        let per_second = written as f64 / (last - began).as_secs_f64();
        results.lock().expect("nothing panics").0 = Writing {
            per_second,
            longest_step,
        };
    });
    *results.lock().expect("nothing panics")
}

fn reports(entries: u64, options: &Options) -> Sheet {
    let method = format!(
        "One thread adds up all {entries} values while another overwrites random ones, each in a \
         transaction: medians of {} runs. The stall is the longest time for 32 writes, or for \
         16,384 under `for_each`. Alone means with the other thread only spinning. Extra memory is \
         the heap's growth at the end of the report, and after it.",
        options.runs
    );
    #[rustfmt::skip]
    let columns = [
        "store", "report, ms", "stall, ms", "stall alone, ms", "writes alone, M/s", "share kept",
        "store, MB", "extra, MB", "extra after, MB", "target",
    ];
    let mut sheet = Sheet::new(&method, &columns);
    let keys = Vec::from_iter((0..1 << 22).map(|number| scramble(number) % entries));
    for contender in CONTENDERS {
        let empty = heap_megabytes();
        let store = (contender.fill)(entries);
        let size = heap_megabytes() - empty;
        let spin = || {
            let began = Instant::now();
            while began.elapsed() < UNDISTURBED {}
            Reporting::default()
        };
        let run = |_| {
            let (alone, _) = beside(&store, &keys, contender.step, spin);
            let before = heap_megabytes();
            let report = || {
                let (began, at_end) = (Instant::now(), Cell::new(0.0));
                let sum = (store.report)(&|| at_end.set(heap_megabytes()));
                assert_eq!(sum, entries);
                Reporting {
                    took: began.elapsed(),
                    megabytes: at_end.get() - before,
                }
            };
            let (writing, reporting) = beside(&store, &keys, contender.step, report);
            let [took, stall, stall_alone] =
                [reporting.took, writing.longest_step, alone.longest_step]
                    .map(|time| time.as_secs_f64() * 1e3);
            let (rate, kept) = (
                alone.per_second / 1e6,
                writing.per_second / alone.per_second,
            );
            [
                took,
                stall,
                stall_alone,
                rate,
                kept,
                reporting.megabytes,
                heap_megabytes() - before,
            ]
        };
        let runs = Vec::from_iter((0..options.runs).map(run));
        let median =
            |column: usize| quantile(&Vec::from_iter(runs.iter().map(|run| run[column])), 0.5);
        let [took, stall, stall_alone, rate, kept, extra, after] = std::array::from_fn(median);
        let targets = [
            verdict(stall < took / 10.0, "a stall of a tenth of the report"),
            verdict(kept >= 0.5, "half the throughput"),
        ];
        let targets = (contender.is_judged && entries >= 1 << 22).then(|| targets.join(", "));
        let name = contender.name;
        sheet.row(json!([
            name,
            took,
            stall,
            stall_alone,
            rate,
            kept,
            size,
            extra,
            after,
            targets.unwrap_or_default()
        ]));
    }
    sheet
}

fn main() -> std::io::Result<()> {
    run_parts(
        env!("CARGO_CRATE_NAME"),
        &[
            ("report-20", |options| reports(1 << 20, options)),
            ("report-22", |options| reports(1 << 22, options)),
            ("loading", loading::loading),
        ],
    )
}
