//! The anomalies of Martin Kleppmann's Hermitage suite, which follows Adya's and Bailis's names.
//!
//! In each case a first transaction stops half way, a second is tried, and the first goes on. The
//! table starts as `{1: 10, 2: 20}`, in each kind of map.

use std::collections::BTreeMap;
use std::thread;

use keylane::{Tx, TxHashMap, TxResult, TxTreeMap, atomically};

use crate::common::*;

#[derive(Clone)]
enum Table {
    Hashed(TxHashMap<u64, u64>),
    Ordered(TxTreeMap<u64, u64>),
}

type Rows = BTreeMap<u64, u64>;

impl Table {
    fn get(&self, tx: &mut Tx, key: u64) -> TxResult<u64> {
        Ok(match self {
            Self::Hashed(map) => map.get(tx, &key)?,
            Self::Ordered(map) => map.get(tx, &key)?,
        }
        .unwrap_or(0))
    }

    fn set(&self, tx: &mut Tx, key: u64, value: u64) -> TxResult<u64> {
        match self {
            Self::Hashed(map) => map.put(tx, key, value),
            Self::Ordered(map) => map.put(tx, key, value),
        }
        .map(|()| value)
    }

    fn rows(&self, tx: &mut Tx) -> TxResult<Rows> {
        match self {
            Self::Hashed(map) => map.iter(tx)?.collect(),
            Self::Ordered(map) => map.iter(tx)?.collect(),
        }
    }

    fn thirties(&self, tx: &mut Tx) -> TxResult<u64> {
        Ok(self
            .rows(tx)?
            .values()
            .filter(|value| value.is_multiple_of(30))
            .count() as u64)
    }
}

type Whole = fn(&Table, &mut Tx) -> TxResult<u64>;
/// It gets what the first half returned.
type SecondHalf = fn(&Table, &mut Tx, u64) -> TxResult<u64>;

/// Checks what the two transactions return, with `None` for an abort, and the values left. Those
/// are given for the first going first. If it loses a conflict and goes second, they are worked
/// out.
#[track_caller]
fn check(
    before: Whole,
    between: Whole,
    after: SecondHalf,
    results: (Option<u64>, u64),
    values: &[u64],
) {
    let _watchdog = watchdog();
    let (executor, rows) = (builder().build().unwrap(), [(1, 10), (2, 20)]);
    for table in [
        Table::Hashed(rows.into_iter().collect()),
        Table::Ordered(rows.into_iter().collect()),
    ] {
        let (steps, theirs) = (Count::default(), table.clone());
        let first = |tx: &mut Tx| {
            let seen = before(&table, tx)?;
            steps.meet(2);
            after(&table, tx, seen)
        };
        let seen = thread::scope(|threads| {
            let first = threads.spawn(|| atomically(first).ok());
            steps.wait_for(1);
            // It makes an attempt here and now, and is queued only if that is blocked.
            let second = executor.run(0, move |tx| between(&theirs, tx));
            steps.add();
            (first.join().unwrap(), second.wait().unwrap())
        });
        let left = |table: &Table| Vec::from_iter(now(|tx| table.rows(tx)).into_values());
        let serial = Table::Ordered(rows.into_iter().collect());
        let second = now(|tx| between(&serial, tx));
        let first = atomically(|tx| before(&serial, tx).and_then(|seen| after(&serial, tx, seen)));
        let allowed = [
            (results, values.to_vec()),
            ((first.ok(), second), left(&serial)),
        ];
        let found = (seen, left(&table));
        assert!(
            allowed.contains(&found),
            "{found:?} is neither of {allowed:?}"
        );
    }
}

#[test]
fn g0_writes_do_not_interleave() {
    let both: Whole = |table, tx| table.set(tx, 1, 12).and_then(|_| table.set(tx, 2, 22));
    check(
        |table, tx| table.set(tx, 1, 11),
        both,
        |table, tx, _| table.set(tx, 2, 21),
        (Some(21), 22),
        &[12, 22],
    );
}

#[test]
fn g1a_an_aborted_write_is_never_read() {
    check(
        |table, tx| table.set(tx, 1, 101),
        |table, tx| table.get(tx, 1),
        |_, tx, _| tx.abort("undo"),
        (None, 10),
        &[10, 20],
    );
}

#[test]
fn g1b_an_intermediate_write_is_never_read() {
    check(
        |table, tx| table.set(tx, 1, 101),
        |table, tx| table.get(tx, 1),
        |table, tx, _| table.set(tx, 1, 11),
        (Some(11), 11),
        &[11, 20],
    );
}

#[test]
fn g1c_information_does_not_flow_in_a_circle() {
    let crossing: Whole = |table, tx| {
        table
            .get(tx, 1)
            .and_then(|seen| table.set(tx, 2, 22).map(|_| seen))
    };
    check(
        |table, tx| table.set(tx, 1, 11),
        crossing,
        |table, tx, _| table.get(tx, 2),
        (Some(20), 11),
        &[11, 22],
    );
}

#[test]
fn otv_a_transaction_is_seen_whole_or_not_at_all() {
    let sum: Whole = |table, tx| Ok(table.get(tx, 1)? + table.get(tx, 2)?);
    check(
        |table, tx| table.set(tx, 1, 11),
        sum,
        |table, tx, _| table.set(tx, 2, 19),
        (Some(19), 30),
        &[11, 19],
    );
}

#[test]
fn pmp_a_predicate_matches_the_same_rows_twice() {
    check(
        Table::thirties,
        |table, tx| table.set(tx, 3, 30),
        |table, tx, _| table.thirties(tx),
        (Some(0), 30),
        &[10, 20, 30],
    );
}

#[test]
fn p4_no_update_is_lost() {
    let add_one: Whole = |table, tx| table.get(tx, 1).and_then(|seen| table.set(tx, 1, seen + 1));
    check(
        |table, tx| table.get(tx, 1),
        add_one,
        |table, tx, seen| table.set(tx, 1, seen + 1),
        (Some(11), 12),
        &[12, 20],
    );
}

#[test]
fn g_single_reads_are_not_skewed() {
    let shift: Whole = |table, tx| table.set(tx, 1, 12).and_then(|_| table.set(tx, 2, 18));
    check(
        |table, tx| table.get(tx, 1),
        shift,
        |table, tx, seen| Ok(seen + table.get(tx, 2)?),
        (Some(30), 18),
        &[12, 18],
    );
}

/// Each empties its own row only if the other's is not empty.
#[test]
fn g2_item_writes_are_not_skewed() {
    let empty_second: Whole = |table, tx| {
        table
            .get(tx, 1)
            .and_then(|first| table.set(tx, 2, if first > 0 { 0 } else { 20 }))
    };
    let read_both: Whole = |table, tx| table.get(tx, 1).and_then(|_| table.get(tx, 2));
    let empty_first: SecondHalf =
        |table, tx, second| table.set(tx, 1, if second > 0 { 0 } else { 10 });

    check(
        read_both,
        empty_second,
        empty_first,
        (Some(0), 20),
        &[0, 20],
    );
}

/// Each adds a multiple of 30 only if there is none.
#[test]
fn g2_predicates_admit_no_cycle() {
    let add: Whole = |table, tx| {
        table
            .thirties(tx)
            .and_then(|found| table.set(tx, 4, 60 + found))
    };
    check(
        Table::thirties,
        add,
        |table, tx, found| table.set(tx, 3, 30 + found),
        (Some(30), 61),
        &[10, 20, 30, 61],
    );
}
