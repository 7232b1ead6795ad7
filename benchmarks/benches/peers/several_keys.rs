//! The rows whose transactions touch several keys.

use std::collections::BTreeMap;

use keylane::{TxHashMap, TxTreeMap};
use keylane_benchmarks::contest::Entry;
use keylane_benchmarks::maps::ours::TxMap;
use keylane_benchmarks::maps::plain::{self, PlainMap, StdHashMap};
use keylane_benchmarks::maps::{MapWork, groups};
use keylane_benchmarks::row::{Role, Row};
use keylane_benchmarks::threads::Workers::{All, One};
use keylane_benchmarks::transfers::{Transfers, array, tree};
use keylane_distributions::Distribution::{Uniform, Zipf};

use crate::{Case, Contest, Keys, OPERATIONS};

/// The numbers after the keys are the targets: over the locks, and then over one worker or fast-stm.
#[rustfmt::skip]
pub(crate) const CASES: &[Case] = &[
    ("keys2-16", |c| two_keys(c, Keys(Uniform, 16), 1.0, 1.15)),
    ("keys2-22", |c| two_keys(c, Keys(Uniform, 22), 2.0, 1.3)),
    ("keys2-20-zipf", |c| two_keys(c, Keys(Zipf, 20), 1.5, OVER_ONE_WORKER)),
    ("keys16-16", |c| sixteen_keys(c, Keys(Uniform, 16), 1.0)),
    ("keys16-22", |c| sixteen_keys(c, Keys(Uniform, 22), 1.5)),
    ("keys16-20-zipf", |c| sixteen_keys(c, Keys(Zipf, 20), 1.5)),
    ("keys16-20-heavy", |c| heavy_bodies(c, Keys(Uniform, 20))),
    ("keys16-ordered-22", |c| tree_prefetch(c, Keys(Uniform, 22))),
    ("transfer-6", |c| array_transfers(c, Keys(Uniform, 6), 1.5, 10.0)),
    ("transfer-20-uniform", |c| array_transfers(c, Keys(Uniform, 20), 1.5, 15.0)),
    ("transfer-20-zipf", |c| array_transfers(c, Keys(Zipf, 20), 1.0, 15.0)),
    ("transfer-tree-18", |c| tree_transfers(c, Keys(Uniform, 18), 15.0)),
];

/// A second worker must never cost more than this.
const OVER_ONE_WORKER: f64 = 0.9;
/// A step takes 4 cycles, so at 2.4 GHz these take 2 µs.
const HEAVY_STEPS: u32 = 1_200;
const NO_PREFETCH: &str = "for_each, no prefetch";

type Hash = TxHashMap<u64, u64>;
type Tree = TxTreeMap<u64, u64>;

fn grouped(Keys(distribution, bits): Keys, group: usize) -> MapWork<u64> {
    MapWork::new(distribution, 1 << bits, OPERATIONS).grouped(group)
}

fn transfers(Keys(distribution, bits): Keys) -> Transfers {
    Transfers::new(distribution, 1 << bits, OPERATIONS)
}

fn compared_with_one_worker(mut row: Row) -> Row {
    for of in ["for_each", "for_each_prefetched"] {
        row.compare(of, &format!("{of}, 1 worker"), Some(OVER_ONE_WORKER));
    }
    row
}

/// Both ways to prefetch 16 keys, and the standard map `P` with and without a lock.
fn prefetching<M: TxMap<K = u64>, P: PlainMap<K = u64>>() -> Vec<Entry<MapWork<u64>>> {
    vec![
        groups::prefetching_in_body::<M, 16>(All),
        groups::prefetching_in_body::<M, 16>(One),
        groups::prefetching_ahead::<M, 16>(All),
        groups::prefetching_ahead::<M, 16>(One),
        plain::mutex::<P>(Role::Favourite),
        plain::one_thread::<P>(),
    ]
}

fn two_keys(contest: Contest<'_>, keys: Keys, target: f64, over_one_worker: f64) -> Row {
    let entries = vec![
        groups::for_each::<Hash, 2>(All),
        groups::for_each::<Hash, 2>(One),
        plain::mutex::<StdHashMap<u64, u64>>(Role::Favourite),
        plain::one_thread::<StdHashMap<u64, u64>>(),
    ];
    let description = format!("hash map, 2 of {keys} keys");
    let mut row = contest.hold(&description, grouped(keys, 2), entries);
    row.compare("for_each", "mutex", Some(target));
    row.compare("for_each", "for_each, 1 worker", Some(over_one_worker));
    row
}

fn sixteen_keys(contest: Contest<'_>, keys: Keys, target: f64) -> Row {
    let entries = prefetching::<Hash, StdHashMap<u64, u64>>();
    let description = format!("hash map, 16 of {keys} keys");
    let mut row = contest.hold(&description, grouped(keys, 16), entries);
    row.compare("for_each", "mutex", Some(target));
    row.compare("for_each_prefetched", "mutex", Some(target));
    compared_with_one_worker(row)
}

fn heavy_bodies(contest: Contest<'_>, keys: Keys) -> Row {
    let entries = vec![
        groups::prefetching_in_body::<Hash, 16>(All),
        groups::prefetching_in_body::<Hash, 16>(One),
        plain::one_thread::<StdHashMap<u64, u64>>(),
    ];
    let description = format!("hash map, 16 of {keys} keys, heavy bodies");
    let work = grouped(keys, 16).heavy(HEAVY_STEPS);
    compared_with_one_worker(contest.hold(&description, work, entries))
}

fn tree_prefetch(contest: Contest<'_>, keys: Keys) -> Row {
    let mut unaided = groups::for_each::<Tree, 16>(All);
    unaided.name = NO_PREFETCH;
    let mut entries = prefetching::<Tree, BTreeMap<u64, u64>>();
    entries.push(unaided);
    let description = format!("tree map, 16 of {keys} keys");
    let mut row = contest.hold(&description, grouped(keys, 16), entries);
    for over in [NO_PREFETCH, "mutex"] {
        row.compare("for_each", over, None);
        row.compare("for_each_prefetched", over, None);
    }
    compared_with_one_worker(row)
}

fn array_transfers(contest: Contest<'_>, keys: Keys, over_locks: f64, over_stm: f64) -> Row {
    let mut entries = vec![
        array::for_each(All),
        array::for_each(One),
        array::fast_stm(),
    ];
    entries.extend(array::locks_and_one_thread());
    let description = format!("transfers, {keys} accounts");
    let mut row = contest.hold(&description, transfers(keys), entries);
    row.compare_with_fastest("for_each", &["mutex", "ordered locks"], Some(over_locks));
    row.compare("for_each", "fast-stm", Some(over_stm));
    compared_with_one_worker(row)
}

fn tree_transfers(contest: Contest<'_>, keys: Keys, target: f64) -> Row {
    let entries = vec![
        tree::for_each(All),
        tree::for_each(One),
        tree::prefetching_ahead(All),
        tree::prefetching_ahead(One),
        tree::without_executor(),
        tree::surrealmx(),
        tree::one_thread(),
    ];
    let description = format!("transfers on a tree map, {keys} accounts");
    let mut row = contest.hold(&description, transfers(keys), entries);
    row.compare("for_each", "surrealmx", Some(target));
    row.compare("for_each_prefetched", "surrealmx", Some(target));
    row.compare("atomically", "surrealmx", Some(target));
    compared_with_one_worker(row)
}
