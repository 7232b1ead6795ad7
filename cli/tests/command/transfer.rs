use std::collections::BTreeMap;

use keylane_distributions::{Distribution, Generator};
use serde_json::{Value, json};

use crate::Folder;

const COLUMNS: &str = "transfer in --from 1 --to 2 --amount 3 --dump out";

/// A ledger over 50 accounts, some of them hot, and its rows.
fn ledger() -> (Folder, Vec<(u64, u64, i64)>) {
    let keys = |seed| {
        Generator::new(Distribution::Zipf, seed)
            .keys(50)
            .map(|drawn| drawn.key)
    };
    let rows = keys(1).zip(keys(2)).zip(keys(3)).take(20_000);
    let rows: Vec<_> = rows
        .map(|((from, to), sum)| (from, to, sum as i64))
        .collect();
    let lines = rows
        .iter()
        .map(|(from, to, sum)| format!("{from},{to},{sum}\n"));
    (Folder::with(lines.collect::<String>()), rows)
}

/// The balances, and the number refused, when rows run in order from an opening of 100.
fn in_order(rows: &[(u64, u64, i64)], no_overdraft: bool) -> (BTreeMap<String, Value>, usize) {
    let (mut balances, mut refused) = ([100; 50], 0);
    for &(from, to, sum) in rows {
        if no_overdraft && sum > balances[from as usize] {
            refused += 1;
        } else {
            balances[from as usize] -= sum;
            balances[to as usize] += sum;
        }
    }
    let entries = (0..)
        .zip(balances)
        .map(|(key, sum)| (format!("{key}"), json!(sum.to_string())));
    (entries.collect(), refused)
}

#[test]
fn every_scheduler_ends_with_the_same_balances() {
    let (folder, rows) = ledger();
    for scheduler in ["round-robin", "fixed", "adaptive-once", "adaptive"] {
        let result = folder.json(&format!(
            "{COLUMNS} --opening 100 --workers 4 --scheduler {scheduler}"
        ));
        assert_eq!(
            (&result["rows"], &result["accounts"]),
            (&json!(20_000), &json!(50))
        );
        assert_eq!(folder.dump(), in_order(&rows, false).0, "{scheduler}");
    }
}

#[test]
fn no_overdraft_keeps_the_total_and_every_balance_above_zero() {
    let (folder, _) = ledger();
    let result = folder.json(&format!(
        "{COLUMNS} --opening 100 --no-overdraft --workers 4"
    ));
    let balance = |text: Value| text.as_str().unwrap().parse::<u64>().unwrap();
    assert_eq!(folder.dump().into_values().map(balance).sum::<u64>(), 5_000);
    assert!(result["refused"].as_u64().unwrap() > 0);
}

#[test]
fn in_order_gives_the_result_of_a_sequential_run() {
    // The ledger is longer than one chunk of the reader.
    let (folder, rows) = ledger();
    for (flags, no_overdraft) in [
        ("--workers 1", true),
        ("--workers 2", true),
        ("--workers 8", true),
        ("--workers 3 --scheduler round-robin", true),
        ("--workers 3 --scheduler fixed", false),
    ] {
        let rule = if no_overdraft { "--no-overdraft" } else { "" };
        let result = folder.json(&format!(
            "{COLUMNS} --opening 100 --in-order {rule} {flags}"
        ));
        let (balances, refused) = in_order(&rows, no_overdraft);
        assert_eq!(refused > 0, no_overdraft);
        assert_eq!(result["refused"], refused, "{flags}");
        assert_eq!(folder.dump(), balances, "{flags}");
    }
}

#[test]
fn in_order_lets_a_payer_spend_what_the_row_before_paid_in() {
    // Ahead of its turn, every row but the first sees a payer with too little.
    let chain = (0..500).map(|from| format!("{from},{},{}\n", from + 1, from + 1));
    let folder = Folder::with(String::from_iter(chain));
    let flags = "--opening 1 --no-overdraft --in-order --workers 4";
    let result = folder.json(&format!("{COLUMNS} {flags}"));
    assert_eq!(result["refused"], 0);
    assert!(result["conflicts"].as_u64().unwrap() > 0);
    assert_eq!(folder.dump()["500"], "501");
}

#[test]
fn a_payers_rows_run_in_order_and_a_refused_row_still_opens_its_accounts() {
    let folder = Folder::with("a,a,10\na,b,7\na,c,4\na,b,3\na,a,1\n");
    let result = folder.json(&format!("{COLUMNS} --opening 10 --no-overdraft"));
    assert_eq!(result["refused"], 2);
    assert_eq!(
        json!(folder.dump()),
        json!({"a": "0", "b": "20", "c": "10"})
    );
}

#[test]
fn amounts_are_exact() {
    let big = format!("1{}", "0".repeat(98));
    let folder = Folder::with(format!("a;b;0,1\na;b;0,2\nc;d;-{big},5\n"));
    folder.json(&format!("{COLUMNS} --opening -0.5"));
    let expected = json!({"a": "-0.8", "b": "-0.2", "c": big, "d": format!("-{}1", &big[..98])});
    assert_eq!(json!(folder.dump()), expected);
}
