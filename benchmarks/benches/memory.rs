//! Bytes an entry and allocations a call. It has its own program, since counting slows allocation.
//!
//! `cargo bench -p keylane-benchmarks -F rivals --bench memory -- [FILTER...] [--save]`

use std::alloc::System;
use std::collections::BTreeMap;
use std::hint::black_box;

use keylane::{TxHashMap, TxTreeMap, atomically};
use keylane_benchmarks::maps::plain::StdHashMap;
use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::maps::shared::Dash;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::sheet::{Sheet, run_parts, verdict};
use keylane_benchmarks::threads::builder;
use serde_json::json;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// A table's overhead swings between its doublings, so this takes the worst of many sizes.
const ENTRIES: std::ops::RangeInclusive<u64> = 1_000_000..=4_000_000;
const STEP: u64 = 10_000;
const CALLS: u64 = 1_000_000;

/// The least and the most bytes an entry, as a map grows from empty.
fn bytes_an_entry<M: Default>(insert: impl Fn(&mut M, u64)) -> (f64, f64) {
    let (region, mut map) = (Region::new(ALLOCATOR), M::default());
    let (mut least, mut most) = (f64::MAX, 0.0_f64);
    for entries in 1..=*ENTRIES.end() {
        insert(&mut map, scramble(entries));
        if ENTRIES.contains(&entries) && entries.is_multiple_of(STEP) {
            let change = region.change();
            let bytes = change.bytes_allocated - change.bytes_deallocated;
            let bytes = bytes as f64 / entries as f64;
            (least, most) = (least.min(bytes), most.max(bytes));
        }
    }
    (least, most)
}

fn entries(_: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "Heap bytes for each entry of two `u64`s, as a map grows by inserts from 1 to 4 million.",
        &["map", "least", "most", "target"],
    );
    let (least, most) = bytes_an_entry::<TxHashMap<_, _>>(|map, key| {
        atomically(|tx| map.put(tx, key, key)).expect("it commits");
    });
    sheet.row(json!([
        "`TxHashMap`",
        least,
        most,
        verdict(most <= 64.0, "64")
    ]));
    let tree = bytes_an_entry::<TxTreeMap<_, _>>(|map, key| {
        atomically(|tx| map.put(tx, key, key)).expect("it commits");
    });
    let dashmap = bytes_an_entry::<Dash<_, _>>(|map, key| _ = map.insert(key, key));
    let hash = bytes_an_entry::<StdHashMap<_, _>>(|map, key| _ = map.insert(key, key));
    let ordered = bytes_an_entry::<BTreeMap<_, _>>(|map, key| _ = map.insert(key, key));
    for (name, (least, most)) in [
        ("`TxTreeMap`", tree),
        ("dashmap", dashmap),
        ("`HashMap`", hash),
        ("`BTreeMap`", ordered),
    ] {
        sheet.row(json!([name, least, most, ""]));
    }
    sheet
}

/// Bytes an entry in a map that has grown to `entries`, as the mean of enough maps.
fn bytes_at<M: Default>(entries: u64, insert: impl Fn(&mut M, u64)) -> f64 {
    let count = (100_000 / entries).clamp(1, 1_000);
    let mut maps = Vec::with_capacity(count as usize);
    let region = Region::new(ALLOCATOR);
    maps.extend((0..count).map(|_| M::default()));
    for map in &mut maps {
        (0..entries).for_each(|number| insert(map, scramble(number)));
    }
    let change = region.change();
    (change.bytes_allocated - change.bytes_deallocated) as f64 / (count * entries) as f64
}

fn sizes(_: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "Heap bytes for each entry of two `u64`s, in a map that has grown to each size by inserts.",
        &["entries", "`TxHashMap`", "`HashMap`"],
    );
    for entries in (1..=7).map(|digits| 10_u64.pow(digits)) {
        let ours = bytes_at::<TxHashMap<_, _>>(entries, |map, key| {
            atomically(|tx| map.put(tx, key, key)).expect("it commits");
        });
        let plain = bytes_at::<StdHashMap<_, _>>(entries, |map, key| _ = map.insert(key, key));
        sheet.row(json!([entries, ours, plain]));
    }
    sheet
}

fn allocations_a_call<const WORDS: usize>() -> f64 {
    let executor = builder().build().expect("it starts");
    let pass = || {
        let region = Region::new(ALLOCATOR);
        for key in 0..CALLS {
            let captured = [key; WORDS];
            executor.execute(scramble(key), move |_| Ok(black_box(&captured)[0]));
        }
        executor.wait_idle();
        region.change().allocations as f64 / CALLS as f64
    };
    pass();
    pass()
}

fn allocations(_: &Options) -> Sheet {
    let mut sheet = Sheet::new(
        "Allocations on all threads during a million calls of `execute`, after as many to warm \
         up. Queues and the sampler account for a few.",
        &["closure, bytes", "allocations for 1,000 calls"],
    );
    sheet.row(json!([8, 1e3 * allocations_a_call::<1>()]));
    sheet.row(json!([64, 1e3 * allocations_a_call::<8>()]));
    sheet.row(json!([512, 1e3 * allocations_a_call::<64>()]));
    sheet
}

fn main() -> std::io::Result<()> {
    run_parts(
        env!("CARGO_CRATE_NAME"),
        &[
            ("bytes-an-entry", entries),
            ("bytes-by-size", sizes),
            ("allocations", allocations),
        ],
    )
}
