//! Loops that are routed by both keys of their items.

use std::sync::Mutex;

use keylane::{
    Error, Executor, Key, Shutdown, Tx, TxArray, TxCell, TxHashMap, TxResult, TxShards, TxTreeMap,
};
use rand::RngExt;

use crate::common::*;

const ACCOUNTS: u64 = 1 << 14;

fn by_pairs(workers: usize) -> Executor {
    builder().workers(workers).__prefer_pairs().build().unwrap()
}

/// Each item's number, its first account and its second.
fn random_pairs(count: u64) -> Vec<(u64, u64, u64)> {
    let mut random = random(count);
    let mut draw = || random.random_range(0..ACCOUNTS);
    (0..count).map(|number| (number, draw(), draw())).collect()
}

/// Touches both accounts of each item, checks the first one's order, and returns the conflicts.
fn conflicts(
    executor: &Executor,
    key_of: impl Fn(u64) -> Key + Sync,
    touch: impl Fn(&mut Tx, u64) -> TxResult<()> + Sync,
) -> u64 {
    let (items, before) = (random_pairs(20_000), executor.stats().conflicts);
    let last = Vec::from_iter((0..ACCOUNTS).map(|_| TxCell::new(None)));
    let outcomes = executor.map(
        &items,
        |it| key_of(it.1).also(key_of(it.2)),
        |&(number, from, to), tx| {
            touch(tx, from).and_then(|()| touch(tx, to))?;
            Ok(last[from as usize].replace(tx, Some(number))? < Some(number))
        },
    );
    assert!(outcomes.unwrap().into_iter().all(Result::unwrap));
    executor.stats().conflicts - before
}

#[test]
fn workers_seldom_meet_on_any_collection_and_each_key_keeps_its_order() {
    let _watchdog = watchdog();
    for workers in [2, 3] {
        let (executor, entries) = (by_pairs(workers), || (0..ACCOUNTS).map(|it| (it, 0_u64)));
        let (hashed, ordered) = (
            TxHashMap::<_, _>::from_iter(entries()),
            TxTreeMap::from_iter(entries()),
        );
        let (array, shards) = (
            TxArray::from_fn(ACCOUNTS as usize, |_| 0),
            TxShards::hashed(64, |_| 0),
        );
        let all = [
            conflicts(
                &executor,
                |it| hashed.key_of(&it),
                |tx, it| hashed.put(tx, it, 1),
            ),
            conflicts(
                &executor,
                |it| ordered.key_of(&it),
                |tx, it| ordered.put(tx, it, 1),
            ),
            conflicts(
                &executor,
                |it| array.key_of(it as usize),
                |tx, it| array.set(tx, it as usize, 1),
            ),
            conflicts(
                &executor,
                |it| shards.key_of(it),
                |tx, it| shards.get(it).update(tx, |sum| *sum += 1),
            ),
        ];
        // A leaf, or on 3 workers a segment, may lie across a boundary.
        assert!(
            all[2..] == [0, 0] && all.iter().all(|&conflicts| conflicts < 200),
            "{all:?}"
        );
    }
}

#[test]
fn a_wrong_second_key_costs_only_speed() {
    let _watchdog = watchdog();
    let total = TxCell::new(0);
    conflicts(&by_pairs(4), Key::from, |tx, _| {
        total.modify(tx, |total| *total += 1)
    });
    assert_eq!(now(|tx| total.get(tx)), 40_000);
}

#[test]
fn pairs_that_share_no_range_run_at_the_same_time() {
    let _watchdog = watchdog();
    let (threads, meeting) = (Mutex::new(Vec::new()), Count::default());
    let items = Vec::from_iter((0..1_024_u64).map(|number| (number % 4, 3 - number % 4)));
    let done = by_pairs(2).for_each(
        &items,
        |&(from, to)| Key::from(from).also(to),
        |_, _| {
            let mut threads = threads.lock().unwrap();
            if !threads.contains(&std::thread::current().id()) {
                threads.push(std::thread::current().id());
                drop(threads);
                meeting.meet(2);
            }
            Ok(())
        },
    );
    assert!(done.is_ok() && meeting.get() == 2);
}

#[test]
fn an_item_may_panic_abort_or_wait_for_a_later_one() {
    let _watchdog = watchdog();
    let (items, is_open) = (random_pairs(5_000), TxCell::new(false));
    let key = |&(number, from, to): &(u64, u64, u64)| {
        if number % 1_000 == 7 {
            blow_up()
        } else {
            Key::from(from).also(to)
        }
    };
    let outcomes = by_pairs(3).map(&items, key, |&(number, ..), tx| match number {
        1 if !is_open.get(tx)? => tx.retry(),
        2 => tx.abort("no"),
        4_999 => is_open.set(tx, true),
        _ => Ok(()),
    });
    let failed = outcomes
        .unwrap()
        .into_iter()
        .enumerate()
        .filter(|it| it.1.is_err());
    assert!(failed.map(|it| it.0).eq([2, 7, 1_007, 2_007, 3_007, 4_007]));
}

#[test]
fn a_cancelling_shutdown_ends_the_pairs_that_wait() {
    let _watchdog = watchdog();
    let (executor, items) = (by_pairs(2), random_pairs(50_000));
    let outcomes = executor.map(
        &items,
        |it| Key::from(it.1).also(it.2),
        |&(number, ..), tx| {
            if number == 100 {
                tx.on_commit(|| {
                    drop(executor.shutdown(Shutdown::Cancel, std::time::Duration::ZERO))
                });
            }
            Ok(())
        },
    );
    let outcomes = outcomes.unwrap();
    assert!(outcomes[100].is_ok() && matches!(outcomes[49_999], Err(Error::ShutDown)));
    assert_eq!(finished(&executor) + executor.stats().cancelled, 50_000);
}
