//! The rows whose transactions touch one key.

use std::collections::BTreeMap;

use keylane::{TxHashMap, TxTreeMap};
use keylane_benchmarks::contest::Entry;
use keylane_benchmarks::maps::plain::{self, StdHashMap};
use keylane_benchmarks::maps::shared::{Dash, Papaya, Scc, on_shared};
use keylane_benchmarks::maps::{Datum, Kind, MapWork, groups, ours, pool};
use keylane_benchmarks::row::{Role, Row};
use keylane_benchmarks::threads::Workers;
use keylane_distributions::Distribution::{Uniform, Zipf};

use crate::{Case, Contest, Keys, OPERATIONS};

pub(crate) const CASES: &[Case] = &[
    ("hash-16", small_hash_map),
    ("hash-20-zipf", |c| {
        writes(c, Keys(Zipf, 20), Vec::new(), IN_CACHE)
    }),
    ("hash-24", |c| {
        writes(c, Keys(Uniform, 24), Vec::new(), OUT_OF_CACHE)
    }),
    ("tree-16", |c| tree(c, Keys(Uniform, 16))),
    ("tree-22", |c| tree(c, Keys(Uniform, 22))),
    ("hash-reads-90", mostly_reads),
    ("hash-reads-100", only_reads),
    ("hash-text-writes", |c| text(c, 0)),
    ("hash-text-reads-90", |c| text(c, 90)),
];

#[derive(Clone, Copy)]
struct Targets {
    for_each: f64,
    execute: f64,
    /// For `for_each`. A pool is not a map that threads share, so it is judged apart.
    over_pool: Option<f64>,
}

#[rustfmt::skip]
const IN_CACHE: Targets = Targets { for_each: 1.5, execute: 1.0, over_pool: Some(1.0) };
#[rustfmt::skip]
const OUT_OF_CACHE: Targets = Targets { for_each: 2.5, execute: 2.0, over_pool: None };
#[rustfmt::skip]
const TREE: Targets = Targets { for_each: 2.0, execute: 1.5, over_pool: None };
const ATOMICALLY: f64 = 0.8;

const SMALL: Keys = Keys(Uniform, 16);
const HASH_RIVALS: &[&str] = &["dashmap", "scc"];
const TREE_RIVALS: &[&str] = &["mutex", "scc"];

type Hash = TxHashMap<u64, u64>;
type Entries<K> = Vec<Entry<MapWork<K>>>;

impl Targets {
    fn judge(self, mut row: Row, rivals: &[&str]) -> Row {
        row.compare_with_fastest("for_each", rivals, Some(self.for_each));
        row.compare_with_fastest("execute", rivals, Some(self.execute));
        row.compare("for_each", pool::BATCHED, self.over_pool);
        row
    }
}

fn work(Keys(distribution, bits): Keys) -> MapWork<u64> {
    MapWork::new(distribution, 1 << bits, OPERATIONS)
}

/// Those that contend in every row of hash maps, with `more` after `for_each`.
fn hash_maps<K: Datum>(more: Entries<K>) -> Entries<K> {
    let mut entries = vec![ours::for_each::<TxHashMap<K, u64>>()];
    entries.extend(more);
    entries.extend([
        on_shared::<Dash<K, u64>>("dashmap", Role::Favourite),
        on_shared::<Scc<K, u64>>("scc", Role::Favourite),
        pool::of_hash_maps::<K, u64>(true),
        plain::one_thread::<StdHashMap<K, u64>>(),
    ]);
    entries
}

fn writes(contest: Contest<'_>, keys: Keys, mut more: Entries<u64>, targets: Targets) -> Row {
    more.insert(0, ours::execute::<Hash>());
    let description = format!("hash map, {keys} keys");
    let row = contest.hold(&description, work(keys), hash_maps(more));
    targets.judge(row, HASH_RIVALS)
}

fn small_hash_map(contest: Contest<'_>) -> Row {
    let more = vec![
        ours::round_robin::<Hash>(),
        ours::without_executor::<Hash>(),
    ];
    let mut row = writes(contest, SMALL, more, IN_CACHE);
    row.compare("for_each", "for_each, round-robin", Some(1.3));
    row.compare_with_fastest("atomically", HASH_RIVALS, Some(ATOMICALLY));
    row
}

fn tree(contest: Contest<'_>, keys: Keys) -> Row {
    let entries = vec![
        ours::for_each::<TxTreeMap<u64, u64>>(),
        groups::prefetching_ahead::<TxTreeMap<u64, u64>, 1>(Workers::All),
        ours::execute::<TxTreeMap<u64, u64>>(),
        on_shared::<scc::TreeIndex<u64, u64>>("scc", Role::Favourite),
        plain::mutex::<BTreeMap<u64, u64>>(Role::Favourite),
        pool::of_trees::<u64, u64>(),
        plain::one_thread::<BTreeMap<u64, u64>>(),
    ];
    let row = contest.hold(&format!("tree map, {keys} keys"), work(keys), entries);
    let mut row = TREE.judge(row, TREE_RIVALS);
    row.compare_with_fastest("for_each_prefetched", TREE_RIVALS, None);
    row.compare("for_each_prefetched", pool::BATCHED, None);
    row
}

fn mostly_reads(contest: Contest<'_>) -> Row {
    let entries = hash_maps(vec![ours::without_executor::<Hash>()]);
    let description = format!("hash map, {SMALL} keys, 90% reads");
    let mut row = contest.hold(&description, work(SMALL).reading(Kind::Get, 90), entries);
    row.compare_with_fastest("for_each", HASH_RIVALS, None);
    row.compare("for_each", pool::BATCHED, None);
    row.compare_with_fastest("atomically", HASH_RIVALS, Some(ATOMICALLY));
    row
}

/// papaya is made for reading, and this is the one row where it comes near the fastest.
fn only_reads(contest: Contest<'_>) -> Row {
    let entries = hash_maps(vec![on_shared::<Papaya<u64, u64>>("papaya", Role::Peer)]);
    let description = format!("hash map, {SMALL} keys, only reads");
    let mut row = contest.hold(&description, work(SMALL).reading(Kind::Get, 100), entries);
    row.compare_with_fastest("for_each", HASH_RIVALS, Some(1.0));
    row.compare("for_each", "papaya", None);
    row.compare("for_each", pool::BATCHED, None);
    row
}

fn text(contest: Contest<'_>, read_percent: u64) -> Row {
    // These operations are slower, both to make and to run.
    let work = MapWork::<String>::new(SMALL.0, 1 << SMALL.1, OPERATIONS / 2);
    let work = work.reading(Kind::Get, read_percent);
    let description = format!("hash map, 2^{} String keys, {read_percent}% reads", SMALL.1);
    let mut row = contest.hold(&description, work, hash_maps(Vec::new()));
    row.compare_with_fastest("for_each", HASH_RIVALS, Some(1.2));
    row.compare("for_each", pool::BATCHED, None);
    row
}
