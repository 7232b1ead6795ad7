//! Public traces with known answers, from the folder that `KEYLANE_DATA` names.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use keylane_distributions::{Amount, Column, Lines, Table, TableOptions};
use serde_json::Value;

use crate::tune::figure;
use crate::{Folder, json_of};

const TRACES: [(&str, &str, u64, usize); 5] = [
    ("cloudphysics.csv", "--key lbn", 113_872, 48_974),
    ("oltp.lis.zst", "--key 1", 914_145, 186_880),
    ("sprite.txt.gz", "", 133_996, 7_075),
    ("web07.txt.zst", "", 76_118, 20_484),
    ("orm-busy.txt.zst", "", 5_000_000, 76_349),
];
const TRANSFER: &str = "transfer --from from_address --to to_address --amount value --dump out";

fn path_of(file: &str) -> PathBuf {
    let data = std::env::var_os("KEYLANE_DATA").expect("KEYLANE_DATA names the data folder");
    Path::new(&data).join(file).canonicalize().expect(file)
}

fn run(folder: &Folder, arguments: &str, file: &str) -> Value {
    json_of(folder.keylane(arguments).arg(path_of(file)))
}

fn sum_of_values(folder: &Folder) -> u64 {
    folder.dump().values().map(|v| v.as_u64().unwrap()).sum()
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
fn traces_count_every_row_and_key() {
    let folder = Folder::with("");
    for (file, key, rows, entries) in &TRACES[1..] {
        let mut dumps = Vec::new();
        for (workers, structure) in [
            (1, "tree-map"),
            (2, "hash-map"),
            (2, "tree-map"),
            (8, "tree-map"),
        ] {
            let arguments =
                format!("replay {key} --workers {workers} --structure {structure} --dump out");
            let result = run(&folder, &arguments, &format!("traces/{file}"));
            assert_eq!(result["rows"], *rows, "{file}");
            assert_eq!(result["entries"], *entries, "{file}");
            dumps.push(folder.read("out"));
        }
        assert_eq!(sum_of_values(&folder), *rows, "{file}");
        assert!(dumps.iter().all(|dump| *dump == dumps[0]), "{file}");
    }
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
fn the_block_trace_gives_the_hits_and_values_of_file_order() {
    let folder = Folder::with("");
    for workers in [1, 2, 8] {
        for structure in ["hash-map", "tree-map"] {
            let arguments = format!(
                "replay --key lbn --op op --read 28 --write 2a --dump out \
                 --workers {workers} --structure {structure}"
            );
            let result = run(&folder, &arguments, "traces/cloudphysics.csv");
            let figures =
                ["rows", "reads", "hits", "writes", "entries"].map(|name| result[name].clone());
            assert_eq!(figures, [113_872, 46_974, 19_483, 66_898, 33_165]);
            assert_eq!(sum_of_values(&folder), 2_230_650_161);
        }
    }
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
fn token_transfers_give_the_known_balances() {
    let folder = Folder::with("");
    for (file, rows, accounts, negative) in [
        ("erc20.csv", 8_817, 4_669, 2_031),
        ("erc20.jsonl", 291, 319, 151),
    ] {
        let mut dumps = Vec::new();
        for workers in [1, 2, 8] {
            let arguments = format!("{TRANSFER} --workers {workers}");
            let result = run(&folder, &arguments, &format!("transfers/{file}"));
            assert_eq!(
                [result["rows"].clone(), result["accounts"].clone()],
                [rows, accounts]
            );
            dumps.push(folder.read("out"));
        }
        assert_eq!(dumps[0].matches("\"value\":\"-").count(), negative);
        assert!(dumps.iter().all(|dump| *dump == dumps[0]), "{file}");
    }
}

/// The balances after a plain loop over the rows that refuses overdrafts.
fn sequential_balances(file: &str, opening: &Amount) -> BTreeMap<String, Value> {
    let columns = ["from_address", "to_address", "value"].map(|name| Column::parse(name).unwrap());
    let lines = Lines::open(path_of(file)).unwrap();
    let mut table = Table::new(lines, &columns, &TableOptions::default()).unwrap();
    let mut balances = BTreeMap::new();
    while let Some(row) = table.next_row().unwrap() {
        let (from, to) = (row.field(0), row.field(1));
        let amount: Amount = row.field(2).parse().unwrap();
        for name in [from, to] {
            balances.entry(name.to_owned()).or_insert(opening.clone());
        }
        if amount <= balances[from] {
            *balances.get_mut(from).unwrap() -= &amount;
            *balances.get_mut(to).unwrap() += &amount;
        }
    }
    let as_dumped = |(name, balance): (String, Amount)| (name, balance.to_string().into());
    balances.into_iter().map(as_dumped).collect()
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
fn token_transfers_in_order_refuse_the_known_rows() {
    let folder = Folder::with("");
    let opening = 10_u128.pow(20).to_string();
    for (file, refused) in [
        ("transfers/erc20.csv", 4_304),
        ("transfers/erc20.jsonl", 71),
    ] {
        let balances = sequential_balances(file, &opening.parse().unwrap());
        for workers in [1, 2, 8] {
            let arguments = format!(
                "{TRANSFER} --opening {opening} --no-overdraft --in-order --workers {workers}"
            );
            let result = run(&folder, &arguments, file);
            assert_eq!(result["refused"], refused, "{file} on {workers}");
            assert!(folder.dump() == balances, "{file} on {workers}");
        }
    }
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
fn adaptive_stays_balanced_on_every_trace_with_ordered_keys() {
    let folder = Folder::with("");
    let mut uneven = Vec::new();
    for (file, key, rows, keys) in TRACES {
        for workers in [8, 16] {
            let arguments = format!("tune {key} --workers {workers} --scheduler adaptive");
            let advice = run(&folder, &arguments, &format!("traces/{file}"));
            assert!(advice["rows"] == rows && advice["keys"] == keys, "{file}");
            let balance = figure(&advice, "ordered", "adaptive", "balance");
            uneven.extend((balance < 0.85).then_some((file, workers, balance)));
        }
    }
    assert_eq!(uneven, []);
}

#[test]
#[ignore = "needs KEYLANE_DATA"]
fn tune_finds_the_hottest_account() {
    let arguments = "tune --from from_address --to to_address --workers 8";
    let advice = run(&Folder::with(""), arguments, "transfers/erc20.csv");
    let share = advice["hot_keys"][0]["share"].as_f64().unwrap();
    assert_eq!(format!("{:.1}", 100.0 * share), "15.7");
}
