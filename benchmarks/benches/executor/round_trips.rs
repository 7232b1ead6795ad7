//! One call and its answer, through each way in, with the cores idle and with them busy.

use std::collections::HashMap;
use std::hint::{black_box, spin_loop};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::unbounded;
use dashmap::DashMap;
use keylane::{Executor, Pinning, Tx, atomically};
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::quantile;
use keylane_benchmarks::sheet::{Sheet, verdict};
use keylane_benchmarks::threads::{THREADS, builder};
use keylane_distributions::Distribution::Uniform;
use rayon::prelude::*;
use serde_json::{Value, json};

use crate::{Map, operations, run_each};

const TURNS: usize = 10;
const CALLS_PER_TURN: u64 = 50;
/// Long enough for any thread to fall asleep.
const PAUSE: Duration = Duration::from_millis(1);
const RATIO_MAX: f64 = 10.0;

type Rival = DashMap<u64, u64, foldhash::fast::RandomState>;

/// A name, the name of the rival that it is held to, and a call that writes to a key or to 100.
type Way<'a> = (&'static str, Option<&'static str>, &'a dyn Fn(u64));

/// The median and the 99th percentile, in microseconds.
type Latency = [f64; 2];

fn time(pause: Duration, call: impl Fn(u64), samples: &mut Vec<f64>) {
    samples.extend((0..CALLS_PER_TURN).map(|key| {
        thread::sleep(pause);
        let start = Instant::now();
        call(key);
        start.elapsed().as_secs_f64() * 1e6
    }));
}

fn latency(samples: &[f64]) -> Latency {
    [0.5, 0.99].map(|share| quantile(samples, share))
}

/// Runs `measure` while `threads` others repeat `load`.
fn beside<T>(threads: usize, load: impl Fn() + Sync, measure: impl FnOnce() -> T) -> T {
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                while !stop.load(Relaxed) {
                    load();
                }
            });
        }
        let measured = measure();
        stop.store(true, Relaxed);
        measured
    })
}

/// A thread that owns a map, and answers each key with the value that it replaces.
fn serve(keys: impl IntoIterator<Item = u64>, reply: impl Fn(Option<u64>) -> bool) -> bool {
    let mut owned: HashMap<u64, u64, foldhash::fast::RandomState> = HashMap::default();
    keys.into_iter().all(|key| reply(owned.insert(key, key)))
}

/// Calls `measure` with the rivals, and then the ways into `executor`.
fn with_ways<T>(executor: &Executor, measure: impl FnOnce(&[Way<'_>]) -> T) -> T {
    let (map, rival, keys) = (&Map::new(), Rival::default(), Vec::from_iter(0..100));
    let ((requests, inbox), (outbox, replies)) = (mpsc::channel(), mpsc::channel());
    thread::spawn(move || serve(inbox, |old| outbox.send(old).is_ok()));
    let ((crossbeam_requests, inbox), (outbox, crossbeam_replies)) = (unbounded(), unbounded());
    thread::spawn(move || serve(inbox, |old| outbox.send(old).is_ok()));
    let insert = |key: u64| {
        let map = map.clone();
        move |tx: &mut Tx<'_>| map.insert(tx, key, key)
    };
    let key_of = |key: &u64| map.key_of(key);
    let insert_item = |&key: &u64, tx: &mut Tx<'_>| map.insert(tx, key, key);
    measure(&[
        ("dashmap", None, &|key| {
            _ = black_box(rival.insert(key, key))
        }),
        ("crossbeam channel", None, &|key| {
            crossbeam_requests.send(key).expect("its thread runs");
            crossbeam_replies.recv().expect("it answers");
        }),
        ("channel", None, &|key| {
            requests.send(key).expect("its thread runs");
            replies.recv().expect("it answers");
        }),
        ("rayon", None, &|_| {
            keys.par_iter().for_each(|&key| _ = rival.insert(key, key));
        }),
        ("`atomically`", Some("dashmap"), &|key| {
            atomically(|tx| insert_item(&key, tx)).expect("it commits");
        }),
        ("`run`", Some("dashmap"), &|key| {
            let handle = executor.run(key_of(&key), insert(key));
            handle.wait().expect("it commits");
        }),
        ("`submit`", Some("channel"), &|key| {
            let handle = executor.submit(key_of(&key), insert(key));
            handle.wait().expect("it commits");
        }),
        ("`execute`, `wait_idle`", Some("channel"), &|key| {
            executor.execute(key_of(&key), insert(key));
            executor.wait_idle();
        }),
        ("`scope`", Some("channel"), &|key| {
            let ended = executor.scope(|scope| scope.execute(key_of(&key), insert(key)));
            ended.expect("it commits");
        }),
        ("`for_each`", Some("rayon"), &|_| {
            (executor.for_each(&keys, key_of, insert_item)).expect("they commit");
        }),
        ("`map`", Some("rayon"), &|_| {
            (executor.map(&keys, key_of, insert_item)).expect("they commit");
        }),
    ])
}

fn in_turns(ways: &[Way<'_>], pause: Duration) -> Vec<Latency> {
    let mut samples = vec![Vec::new(); ways.len()];
    for _ in 0..TURNS {
        for ((.., call), samples) in ways.iter().zip(&mut samples) {
            time(pause, call, samples);
        }
    }
    samples.iter().map(|samples| latency(samples)).collect()
}

fn sheet_of(pause: Duration, calls: &str) -> Sheet {
    let mut sheet = Sheet::new(
        &format!(
            "Microseconds for a call and its answer, {calls}, on 2 workers. The contenders take 10 \
             turns of 50 calls. rayon, `for_each` and `map` write 100 keys, and the others one. \
             A channel leads to a thread that owns a map. crossbeam's yields, so on busy cores it \
             is either far faster or far slower than the standard library's. Busy means one more \
             thread for each core, spinning."
        ),
        &[
            "call",
            "idle, median",
            "p99",
            "busy, median",
            "p99",
            "busy and unpinned, median",
            "p99",
            "target",
        ],
    );
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let measure = |pinning: Pinning, spinners: usize| {
        let executor = builder().pinning(pinning).build().expect("it starts");
        with_ways(&executor, |ways| {
            let names = Vec::from_iter(ways.iter().map(|&(name, rival, _)| (name, rival)));
            (names, beside(spinners, spin_loop, || in_turns(ways, pause)))
        })
    };
    let (names, idle) = measure(Pinning::On, 0);
    let busy = [Pinning::On, Pinning::Off].map(|pinning| measure(pinning, cores).1);
    for (way, &(name, rival)) in names.iter().enumerate() {
        let target = rival.map(|rival| {
            let other = names.iter().position(|&(name, _)| name == rival);
            let other = other.expect("the rival is measured");
            let is_near = |all: &Vec<Latency>| all[way][0] <= RATIO_MAX * all[other][0];
            verdict(
                busy.iter().all(is_near),
                &format!("10 × {rival}, in both busy medians"),
            )
        });
        let figures = [idle[way], busy[0][way], busy[1][way]].concat();
        let figures = figures.into_iter().map(Value::from);
        sheet.row(Value::from_iter(
            [json!(name)]
                .into_iter()
                .chain(figures)
                .chain([json!(target)]),
        ));
    }
    sheet
}

pub(crate) fn back_to_back(_: &Options) -> Sheet {
    sheet_of(Duration::ZERO, "back to back")
}

pub(crate) fn lone(_: &Options) -> Sheet {
    sheet_of(PAUSE, "1 ms after the last")
}

pub(crate) fn beside_a_loop(_: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "Microseconds for one write, 0.1 ms after the last, while 2 threads write the same map as \
         fast as they can: a `for_each`, or rayon on dashmap. They take 10 turns of 500 calls.",
        &["call", "median", "p99", "target"],
    );
    let (executor, map, rival) = (
        builder().build().expect("it starts"),
        Map::new(),
        Rival::default(),
    );
    let pool = rayon::ThreadPoolBuilder::new().num_threads(THREADS).build();
    let (pool, load) = (pool.expect("it starts"), operations(Uniform, 1 << 18));
    let turn = |call: &dyn Fn(u64), samples: &mut Vec<f64>| {
        (0..10).for_each(|_| time(PAUSE / 10, call, samples));
    };
    let rivals_loop = || {
        load.par_iter().for_each(|one| match one.insert {
            true => _ = rival.insert(one.key, one.key),
            false => _ = rival.remove(&one.key),
        });
    };
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..TURNS {
        let write = |key: u64| atomically(|tx| map.put(tx, key, key)).expect("it commits");
        beside(
            1,
            || run_each(&executor, &map, &load),
            || turn(&write, &mut ours),
        );
        let write = |key: u64| _ = rival.insert(key, key);
        beside(
            1,
            || pool.install(rivals_loop),
            || turn(&write, &mut theirs),
        );
    }
    let (ours, theirs) = (latency(&ours), latency(&theirs));
    let target = verdict(ours[1] <= RATIO_MAX * theirs[1], "10 × dashmap's p99");
    sheet.row(json!(["dashmap", theirs[0], theirs[1], null]));
    sheet.row(json!(["`atomically`", ours[0], ours[1], target]));
    sheet
}
