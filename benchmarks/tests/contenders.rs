//! Contenders end in the right state on small work. `hold` panics if one does not.

use clap::{Args, Command, FromArgMatches};
use keylane::{TxHashMap, TxTreeMap};
use keylane_benchmarks::contest::hold;
use keylane_benchmarks::maps::plain::{self, StdHashMap};
use keylane_benchmarks::maps::{MapWork, groups, ours, pool};
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::Role;
use keylane_benchmarks::threads::Workers::{All, One};
use keylane_benchmarks::transfers::{Transfers, array, tree};
use keylane_distributions::Distribution::{Uniform, Zipf};

const OPERATIONS: usize = 4_096;

fn one_run() -> Options {
    let command = Options::augment_args(Command::new("test"));
    Options::from_arg_matches(&command.get_matches_from(["test", "--runs=1"])).unwrap()
}

#[test]
fn on_groups_of_keys() {
    let entries = vec![
        groups::for_each::<TxHashMap<u64, u64>, 16>(One),
        groups::prefetching_in_body::<TxHashMap<u64, u64>, 16>(All),
        groups::prefetching_ahead::<TxHashMap<u64, u64>, 16>(All),
        groups::prefetching_in_body::<TxTreeMap<u64, u64>, 16>(All),
        groups::prefetching_ahead::<TxTreeMap<u64, u64>, 16>(All),
        plain::mutex::<StdHashMap<u64, u64>>(Role::Peer),
        plain::one_thread::<StdHashMap<u64, u64>>(),
    ];
    // The last group is incomplete, and must be left out.
    let work = MapWork::new(Uniform, 10_000, OPERATIONS + 5);
    for speed in hold(work.grouped(16).heavy(10), entries, &one_run()) {
        assert_eq!(speed.operations % 16, 0, "{}", speed.name);
    }
}

#[test]
fn on_single_keys() {
    let entries = vec![
        ours::for_each::<TxHashMap<String, u64>>(),
        pool::of_hash_maps::<String, u64>(false),
        pool::of_hash_maps::<String, u64>(true),
        groups::prefetching_ahead::<TxTreeMap<String, u64>, 1>(All),
        pool::of_trees::<String, u64>(),
    ];
    hold(
        MapWork::new(Uniform, 1_000, OPERATIONS),
        entries,
        &one_run(),
    );
}

#[test]
fn on_transfers() {
    let mut entries = vec![
        array::for_each(One),
        array::execute(),
        array::fast_stm(),
        tree::for_each(All),
        tree::prefetching_ahead(All),
        tree::without_executor(),
        tree::surrealmx(),
        tree::one_thread(),
    ];
    entries.extend(array::locks_and_one_thread());
    hold(Transfers::new(Zipf, 1_500, OPERATIONS), entries, &one_run());
}
