//! Work that does not suit keylane as well, and maps of rising size. No row has a target.
//!
//! `cargo bench -p keylane-benchmarks -F rivals --bench limits -- [FILTER...] [--runs N] [--ours] [--save]`

use std::collections::BTreeMap;
use std::io;

use keylane::{TxHashMap, TxTreeMap};
use keylane_benchmarks::contenders::{hash_maps, tree_maps};
use keylane_benchmarks::contest::hold;
use keylane_benchmarks::maps::plain::{self, StdHashMap};
use keylane_benchmarks::maps::shared::{Dash, Scc, SkipDb, on_shared};
use keylane_benchmarks::maps::{Datum, Kind, MapWork, groups, ours, pool};
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::{Role, Row, Speed};
use keylane_benchmarks::threads::Workers;
use keylane_benchmarks::transfers::{Transfers, array};
use keylane_distributions::Distribution::Uniform;

const OPERATIONS: usize = 1 << 22;
const GROUP: usize = 20;

type Case = (&'static str, &'static str, fn(&Options) -> Vec<Speed>);

#[rustfmt::skip]
const CASES: &[Case] = &[
    ("tree-reads-90", "tree map, 2^16 keys, 90% reads", |o| hold(reads(90), tree_maps::<u64, u64>(), o)),
    ("tree-reads-100", "tree map, 2^16 keys, only reads", |o| hold(reads(100), tree_maps::<u64, u64>(), o)),
    ("tree-text", "tree map, 2^16 keys of 16 characters", |o| hold(writes(16), tree_maps::<String, u64>(), o)),
    ("hash-1kb", "hash map, 2^16 keys, 1 KB values", |o| hold(writes(16), hash_maps::<u64, Vec<u8>>(), o)),
    ("tree-groups", "tree map, 2^16 keys, 20 operations a transaction", tree_groups),
    ("tree-scans", "tree map, 2^16 keys, 10% scans of about 100 entries", scans),
    ("crossing-000", "transfers, 2^20 accounts, none between the halves", |o| crossing(0, o)),
    ("crossing-001", "transfers, 2^20 accounts, 1% between the halves", |o| crossing(1, o)),
    ("crossing-010", "transfers, 2^20 accounts, 10% between the halves", |o| crossing(10, o)),
    ("crossing-050", "transfers, 2^20 accounts, 50% between the halves", |o| crossing(50, o)),
    ("crossing-100", "transfers, 2^20 accounts, all between the halves", |o| crossing(100, o)),
    ("hash-growth", "hash map, 2^20 inserts from empty", |o| hold(growth(20), hash_maps::<u64, u64>(), o)),
    ("tree-growth", "tree map, 2^18 inserts from empty", tree_growth),
    ("entries-20", "hash map, 2^20 entries", |o| entries(20, o)),
    ("entries-22", "hash map, 2^22 entries", |o| entries(22, o)),
    ("entries-24", "hash map, 2^24 entries", |o| entries(24, o)),
];

fn writes<K: Datum>(key_bits: u32) -> MapWork<K> {
    MapWork::new(Uniform, 1 << key_bits, OPERATIONS)
}

fn reads(percent: u64) -> MapWork<u64> {
    writes(16).reading(Kind::Get, percent)
}

/// Four keys for each insert, so that most inserts add an entry.
fn growth(insert_bits: u32) -> MapWork<u64> {
    MapWork::new(Uniform, 4 << insert_bits, 1 << insert_bits).growing()
}

/// skipdb would take minutes over a fixed number of inserts.
fn tree_growth(options: &Options) -> Vec<Speed> {
    let mut entries = tree_maps::<u64, u64>();
    entries.retain(|entry| entry.name != "skipdb");
    hold(growth(18), entries, options)
}

/// Only a mutex and the store make a group atomic.
fn tree_groups(options: &Options) -> Vec<Speed> {
    let entries = vec![
        groups::for_each::<TxTreeMap<u64, u64>, GROUP>(Workers::All),
        plain::mutex::<BTreeMap<u64, u64>>(Role::Favourite),
        on_shared::<SkipDb<u64, u64>>("skipdb", Role::Peer),
        plain::one_thread::<BTreeMap<u64, u64>>(),
    ];
    hold(writes(16).grouped(GROUP), entries, options)
}

fn scans(options: &Options) -> Vec<Speed> {
    let work = writes(16).reading(Kind::Scan, 10);
    hold(work, tree_maps::<u64, u64>(), options)
}

fn crossing(percent: u64, options: &Options) -> Vec<Speed> {
    let work = Transfers::new(Uniform, 1 << 20, OPERATIONS).crossing(percent);
    let mut entries = vec![array::for_each(Workers::All), array::execute()];
    entries.extend(array::locks_and_one_thread());
    hold(work, entries, options)
}

/// Only the quicker maps: the others take long to fill.
fn entries(entry_bits: u32, options: &Options) -> Vec<Speed> {
    let entries = vec![
        ours::for_each::<TxHashMap<u64, u64>>(),
        on_shared::<Dash<u64, u64>>("dashmap", Role::Favourite),
        on_shared::<Scc<u64, u64>>("scc", Role::Peer),
        pool::of_hash_maps::<u64, u64>(true),
        plain::one_thread::<StdHashMap<u64, u64>>(),
    ];
    hold(writes(entry_bits + 1), entries, options)
}

fn main() -> io::Result<()> {
    let options = Options::read(env!("CARGO_CRATE_NAME"));
    for (name, work, measure) in CASES.iter().filter(|case| options.select(case.0)) {
        let mut row = Row::new(name, work, measure(&options));
        row.compare_with_peers("for_each", None);
        row.compare_with_peers("execute", None);
        row.publish(&options)?;
    }
    Ok(())
}
