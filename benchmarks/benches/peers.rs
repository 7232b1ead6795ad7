//! The speed table: keylane against its peers, with a target for each cell.
//!
//! `cargo bench -p keylane-benchmarks --bench peers -- [FILTER...] [--runs N] [--ours] [--save]`

use std::io;

use keylane::TxHashMap;
use keylane_benchmarks::contenders;
use keylane_benchmarks::contest::hold;
use keylane_benchmarks::maps::{MapWork, ours};
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::Row;
use keylane_benchmarks::transfers::{self, Transfers};
use keylane_distributions::Distribution::{self, Uniform, Zipf};

const OPERATIONS: usize = 1 << 23;

#[derive(Clone, Copy)]
enum Structure {
    HashMap,
    /// Also under round-robin, and with no executor.
    HashMapEveryWay,
    TreeMap,
    Accounts {
        over_stm: f64,
    },
}
use Structure::{Accounts, HashMap, HashMapEveryWay, TreeMap};

/// Name, structure, distribution, log2 of the keys, and the targets for `for_each` and `execute`.
type Cell = (&'static str, Structure, Distribution, u32, f64, Option<f64>);

#[rustfmt::skip]
const TABLE: &[Cell] = &[
    ("hash-16", HashMapEveryWay, Uniform, 16, 1.5, Some(1.0)),
    ("hash-20-zipf", HashMap, Zipf, 20, 1.5, Some(1.0)),
    ("hash-24", HashMap, Uniform, 24, 2.5, Some(2.0)),
    ("tree-16", TreeMap, Uniform, 16, 2.0, Some(1.5)),
    ("tree-22", TreeMap, Uniform, 22, 2.0, Some(1.5)),
    ("transfer-6", Accounts { over_stm: 10.0 }, Uniform, 6, 1.5, Some(1.0)),
    ("transfer-20-uniform", Accounts { over_stm: 15.0 }, Uniform, 20, 1.5, Some(1.0)),
    ("transfer-20-zipf", Accounts { over_stm: 15.0 }, Zipf, 20, 1.0, None),
];

fn measure(
    &(name, structure, distribution, bits, for_each, execute): &Cell,
    options: &Options,
) -> Row {
    let on_map = |entries| {
        let work = MapWork::new(distribution, 1 << bits, OPERATIONS);
        hold(work, entries, options)
    };
    let speeds = match structure {
        HashMap => on_map(contenders::hash_maps::<u64, u64>()),
        HashMapEveryWay => {
            let mut entries = contenders::hash_maps::<u64, u64>();
            entries.insert(2, ours::round_robin::<TxHashMap<u64, u64>>());
            entries.insert(3, ours::without_executor::<TxHashMap<u64, u64>>());
            on_map(entries)
        }
        TreeMap => on_map(contenders::tree_maps::<u64, u64>()),
        Accounts { .. } => {
            let mut entries = transfers::entries();
            entries.extend([transfers::fast_stm(), transfers::skipdb()]);
            let work = Transfers::new(distribution, 1 << bits, OPERATIONS);
            hold(work, entries, options)
        }
    };
    let work = match structure {
        HashMap | HashMapEveryWay => format!("hash map, 2^{bits} {distribution} keys"),
        TreeMap => format!("tree map, 2^{bits} {distribution} keys"),
        Accounts { .. } => format!("transfers, 2^{bits} {distribution} accounts"),
    };
    let mut row = Row::new(name, &work, speeds);
    row.compare_with_peers("for_each", Some(for_each));
    row.compare_with_peers("execute", execute);
    row.compare_with_peers("atomically", Some(0.5));
    row.compare("for_each", "for_each, round-robin", Some(1.3));
    if let Accounts { over_stm } = structure {
        row.compare("for_each", "fast-stm", Some(over_stm));
    }
    row
}

fn main() -> io::Result<()> {
    let options = Options::read(env!("CARGO_CRATE_NAME"));
    let mut selected = TABLE.iter().filter(|cell| options.select(cell.0));
    selected.try_for_each(|cell| measure(cell, &options).publish(&options))
}
