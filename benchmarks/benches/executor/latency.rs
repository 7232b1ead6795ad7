//! An executor that has little to do.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use cpu_time::ProcessTime;
use keylane::Executor;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::quantile;
use keylane_benchmarks::sheet::{Sheet, verdict};
use keylane_benchmarks::threads::builder;
use keylane_distributions::Distribution::Uniform;
use serde_json::json;

use crate::{Map, apply, operations};

const CALLS: u64 = 1_000;
/// Long enough for the workers to fall asleep.
const PAUSE: Duration = Duration::from_millis(2);

/// The median and the 99th percentile, in microseconds.
fn sample(pause: Duration, mut call: impl FnMut(u64) -> Duration) -> [f64; 2] {
    let samples = (0..CALLS).map(|key| {
        thread::sleep(pause);
        call(key).as_secs_f64() * 1e6
    });
    let samples: Vec<_> = samples.collect();
    [0.5, 0.99].map(|share| quantile(&samples, share))
}

fn round_trip(executor: &Executor, map: &Map, key: u64) -> Duration {
    let (map, start) = (map.clone(), Instant::now());
    let handle = executor.submit(map.key_of(&key), move |tx| map.insert(tx, key, key));
    handle.wait().expect("it commits");
    start.elapsed()
}

fn under_load(executor: &Executor, map: &Map) -> [f64; 2] {
    let (load, stop) = (operations(Uniform, 1 << 20), AtomicBool::new(false));
    thread::scope(|threads| {
        threads.spawn(|| {
            let done = executor.scope(|scope| {
                for one in load.iter().cycle().take_while(|_| !stop.load(Relaxed)) {
                    scope.execute(map.key_of(&one.key), move |tx| apply(map, tx, one));
                }
            });
            done.expect("nothing panics");
        });
        let figures = sample(PAUSE / 10, |key| round_trip(executor, map, key));
        stop.store(true, Relaxed);
        figures
    })
}

pub(crate) fn latency(_: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "1,000 calls each, on 2 workers. A lone call comes 2 ms after the last. \
         The load is one more thread that calls `execute` as fast as it can.",
        &["call", "median, µs", "99th percentile, µs", "target"],
    );
    let (executor, map) = (builder().build().expect("it starts"), Map::new());
    let (sender, starts) = mpsc::channel();
    let [median, tail] = sample(PAUSE, |key| {
        let (sender, called) = (sender.clone(), Instant::now());
        executor.execute(key, move |_| Ok(sender.send(Instant::now())?));
        starts.recv().expect("it runs") - called
    });
    let target = verdict(median < 100.0, "100 µs");
    sheet.row(json!([
        "lone `execute`, until it starts",
        median,
        tail,
        target
    ]));

    let [median, tail] = under_load(&executor, &map);
    sheet.row(json!(["`submit` and `wait`, under load", median, tail, ""]));
    sheet
}

pub(crate) fn idle_cpu(_: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "The whole process's CPU time over 2 seconds, with 2 workers.",
        &["traffic", "% of a core", "target"],
    );
    let executor = builder().build().expect("it starts");
    for (name, calls, limit) in [("none", 0, 1.0), ("a call every 10 ms", 200, 5.0)] {
        executor.submit(0, |_| Ok(())).wait().expect("it commits");
        let (start, cpu) = (Instant::now(), ProcessTime::now());
        for key in 0..calls {
            executor.execute(key, |_| Ok(()));
            thread::sleep(Duration::from_millis(10));
        }
        thread::sleep(Duration::from_secs(2).saturating_sub(start.elapsed()));
        let percent = 100.0 * cpu.elapsed().div_duration_f64(start.elapsed());
        let target = verdict(percent < limit, &format!("{limit}%"));
        sheet.row(json!([name, percent, target]));
    }
    sheet
}
