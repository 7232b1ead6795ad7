//! A hash map that grows from empty: its throughput, its pauses, and what many views cost.
//!
//! `cargo bench -p keylane-benchmarks -F rivals --bench growth -- [FILTER...] [--runs N] [--save]`
//!
//! A map that grows asks for no huge pages. Set `GLIBC_TUNABLES=glibc.malloc.hugetlb=0`, so that
//! `malloc` does not either.

use std::hint::black_box;
use std::sync::Mutex;
use std::time::Instant;

use keylane::{RandomState, TxArray, TxHashMap, TxTreeMap, atomically, snapshot};
use keylane_benchmarks::maps::plain::StdHashMap;
use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::maps::shared::Dash;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::quantile;
use keylane_benchmarks::sheet::{Sheet, run_parts, verdict};
use keylane_benchmarks::threads::{THREADS, builder, on_threads, shares};
use keylane_benchmarks::turns::{medians, take_turns};
use serde_json::json;

const INSERTS: u64 = 2_000_000;
const PAUSE_INSERTS: u64 = 20_000_000;
const VIEWED: u64 = 1 << 18;

fn dashmap() -> Dash<u64, u64> {
    Dash::with_hasher_and_shard_amount(RandomState::default(), 1_024)
}

/// The seconds that `work` takes. Dropping its result is not timed.
fn seconds<T>(work: impl FnOnce() -> T) -> f64 {
    let began = Instant::now();
    let _made: T = black_box(work());
    began.elapsed().as_secs_f64()
}

fn inserts(options: &Options) -> Sheet {
    let keys = &Vec::from_iter((0..INSERTS).map(scramble));
    let executor = builder().build().expect("it starts");
    let for_each = || {
        let map = TxHashMap::new();
        let done = executor.for_each(
            keys,
            |key| map.key_of(key),
            |&key, tx| map.put(tx, key, key),
        );
        assert!(done.is_ok() && atomically(|tx| map.len(tx)).ok() == Some(keys.len()));
        map
    };
    let on_callers = || {
        let map = TxHashMap::new();
        let put = |&key: &u64| atomically(|tx| map.put(tx, key, key)).expect("it commits");
        on_threads(shares(keys, 1), |share| share.iter().for_each(put));
        map
    };
    let shared = || {
        let map = dashmap();
        on_threads(shares(keys, 1), |share| {
            share.iter().for_each(|&key| _ = map.insert(key, key))
        });
        map
    };
    let plain = || {
        let mut map = StdHashMap::default();
        keys.iter().for_each(|&key| _ = map.insert(key, key));
        map
    };
    let contenders: [&dyn Fn() -> f64; 4] = [
        &|| seconds(for_each),
        &|| seconds(on_callers),
        &|| seconds(shared),
        &|| seconds(plain),
    ];
    let rates = medians(contenders, options, |run| INSERTS as f64 / run() / 1e6);
    let method = format!(
        "{INSERTS} inserts into an empty map, from {THREADS} workers or threads: medians of {} runs.",
        options.runs
    );
    let mut sheet = Sheet::new(&method, &["through", "M/s", "over dashmap", "target"]);
    let names = [
        "`for_each`",
        "`atomically`",
        "dashmap, 1,024 shards",
        "one plain thread",
    ];
    for (index, (name, rate)) in names.into_iter().zip(rates).enumerate() {
        let ratio = rate / rates[2];
        let target = (index == 0).then(|| verdict(ratio >= 1.3, "1.3"));
        sheet.row(json!([name, rate, ratio, target.unwrap_or_default()]));
    }
    sheet
}

/// The p99, the p99.99 and the longest of the times that `insert` takes, in µs.
fn pauses_of(insert: impl Fn(u64) + Sync) -> [f64; 3] {
    let all = Mutex::new(Vec::new());
    on_threads(0..THREADS as u64, |thread| {
        let mut nanos = vec![1_u32; PAUSE_INSERTS as usize / THREADS];
        let mut last = Instant::now();
        for (number, took) in (thread..).step_by(THREADS).zip(&mut nanos) {
            insert(scramble(number));
            let now = Instant::now();
            *took = (now - std::mem::replace(&mut last, now)).as_nanos() as u32;
        }
        all.lock().expect("nothing panics").push(nanos);
    });
    let mut nanos = all.into_inner().expect("nothing panics").concat();
    let last = (nanos.len() - 1) as f64;
    [0.99, 0.9999, 1.0]
        .map(|share| f64::from(*nanos.select_nth_unstable((last * share) as usize).1) / 1e3)
}

fn pauses(options: &Options) -> Sheet {
    let runs = take_turns(3, options, |index| match index {
        0 => {
            let map = TxHashMap::new();
            pauses_of(|key| atomically(|tx| map.put(tx, key, key)).expect("it commits"))
        }
        1 => {
            let map = dashmap();
            pauses_of(|key| _ = map.insert(key, key))
        }
        _ => pauses_of(|key| _ = (0..60).fold(key, |sum, _| black_box(scramble(sum)))),
    });
    let method = format!(
        "The time of each insert, in µs, as {THREADS} threads fill an empty map with {PAUSE_INSERTS} \
         entries: medians of {} runs. Arithmetic alone shows the machine's own pauses.",
        options.runs
    );
    let mut sheet = Sheet::new(&method, &["map", "p99", "p99.99", "longest"]);
    for (name, runs) in ["`TxHashMap`", "dashmap, 1,024 shards", "arithmetic alone"]
        .into_iter()
        .zip(runs)
    {
        let median =
            |column: usize| quantile(&Vec::from_iter(runs.iter().map(|run| run[column])), 0.5);
        sheet.row(json!([name, median(0), median(1), median(2)]));
    }
    sheet
}

/// A row of `views` for one collection, from expressions that write it and read its views.
macro_rules! views_row {
    ($sheet:ident, $options:ident, $name:literal, $new:expr, |$it:ident, $tx:ident, $key:ident| $write:expr, $get:expr) => {{
        let $it = $new;
        let keys = || (0..VIEWED).map(|number| scramble(number) % VIEWED);
        let write = |$key: u64| atomically(|$tx| $write).expect("it commits");
        let cycle = |&count: &u64| {
            let take_and_write = |number| {
                let view = snapshot(&$it).expect("it is not in a transaction");
                write(scramble(number) % VIEWED);
                view
            };
            seconds(|| drop(Vec::from_iter((0..count).map(take_and_write)))) * 1e6 / count as f64
        };
        let [few, many] = medians([100, 10_000], $options, cycle);
        let read = |&(is_stale, iterates): &(bool, bool)| {
            let $it = snapshot(&$it).expect("it is not in a transaction");
            (0..VIEWED)
                .chain(keys())
                .rev()
                .filter(|_| is_stale)
                .for_each(write);
            match iterates {
                true => seconds(|| $it.iter().for_each(|item| _ = black_box(item))),
                false => seconds(|| keys().for_each(|$key| _ = black_box($get))),
            }
        };
        let cases = [(false, false), (true, false), (false, true), (true, true)];
        let [fresh_get, get, fresh_iter, iter] =
            medians(cases, $options, read).map(|it| it * 1e9 / VIEWED as f64);
        let target = verdict(
            get <= 4.0 * fresh_get && iter <= 4.0 * fresh_iter,
            "4 times",
        );
        $sheet.row(json!([
            $name, few, many, fresh_get, get, fresh_iter, iter, target
        ]));
    }};
}

fn views(options: &Options) -> Sheet {
    let method = format!(
        "Collections of {VIEWED} numbers: medians of {} runs. A cycle takes a view, writes one entry, \
         and later drops the view, with up to 100 or 10,000 views alive. Reads are of each entry once, \
         on a fresh view and on one whose every entry has since been written.",
        options.runs
    );
    #[rustfmt::skip]
    let columns = [
        "collection", "cycle of 100, µs", "cycle of 10,000, µs", "fresh `get`, ns", "`get`, ns",
        "fresh `iter`, ns", "`iter`, ns", "target",
    ];
    let (mut sheet, entries) = (Sheet::new(&method, &columns), || {
        (0..VIEWED).map(|key| (key, key))
    });
    views_row!(
        sheet,
        options,
        "`TxHashMap`",
        TxHashMap::<_, _>::from_iter(entries()),
        |it, tx, key| it.put(tx, key, 0),
        it.get(&key)
    );
    views_row!(
        sheet,
        options,
        "`TxTreeMap`",
        TxTreeMap::from_iter(entries()),
        |it, tx, key| it.put(tx, key, 0),
        it.get(&key)
    );
    views_row!(
        sheet,
        options,
        "`TxArray`",
        TxArray::from_iter(0..VIEWED),
        |it, tx, key| it.set(tx, key as usize, 0),
        it.get(key as usize)
    );
    sheet
}

fn main() -> std::io::Result<()> {
    run_parts(
        env!("CARGO_CRATE_NAME"),
        &[("inserts", inserts), ("pauses", pauses), ("views", views)],
    )
}
