//! Conflicts that are staged step by step, and the classic anomalies.

use std::hash::{BuildHasherDefault, Hasher};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use keylane::{Scheduler, Tx, TxArray, TxCell, TxHashMap, TxResult, TxTreeMap, atomically};

use crate::common::*;

#[test]
fn a_blocked_worker_delegates_and_goes_on() -> Outcome {
    let _watchdog = watchdog();
    let (executor, cell) = (one_key_each(2).build()?, TxCell::new(0));
    let owner = cell.clone();
    let hold = hold_after(&executor, 0, move |tx| owner.set(tx, 1));
    let name = || thread::current().name().map(str::to_owned);
    let blocked = executor.submit(1, move |tx| Ok((cell.get(tx)?, name())));
    until(|| executor.stats().conflicts == 1);
    drop(hold);

    assert_eq!(blocked.wait()?, (1, Some("keylane-0".into())));
    let stats = executor.stats();
    assert_eq!((stats.conflicts, stats.delegations), (1, 1));
    assert_eq!(
        executor.submit(1, move |_| Ok(name())).wait()?.unwrap(),
        "keylane-1"
    );
    Ok(())
}

#[test]
fn a_body_that_ignores_a_conflict_runs_again_and_commits_once() -> Outcome {
    let _watchdog = watchdog();
    let (executor, cells) = (one_key_each(2).build()?, TxArray::from_fn(2, |_| 0));
    let owner = cells.clone();
    let (cells, commits) = (&cells, &Count::default());
    executor.scope(|scope| {
        let _hold = hold_after(&executor, 0, move |tx| owner.set(tx, 0, 10));
        scope.execute(1, |tx| {
            tx.on_commit(|| _ = commits.add());
            tx.on_abort(|| unreachable!());
            let _ = cells.modify(tx, 0, |count| *count += 1);
            let _ = cells.modify(tx, 1, |count| *count += 1);
            Ok(())
        });
        until(|| executor.stats().conflicts == 1);
    })?;
    // The scope has waited for its borrowed work, though another worker ran it.
    assert_eq!(commits.get(), 1);
    assert_eq!(now(|tx| cells.to_vec(tx)), [11, 1]);
    Ok(())
}

#[test]
fn a_body_that_unwraps_a_conflict_runs_again() -> Outcome {
    let _watchdog = watchdog();
    let (executor, cell) = (one_key_each(2).build()?, TxCell::new(0));
    let owner = cell.clone();
    let hold = hold_after(&executor, 0, move |tx| owner.set(tx, 1));
    let blocked = executor.submit(1, move |tx| Ok(cell.get(tx).unwrap_or_else(|_| blow_up())));
    until(|| executor.stats().conflicts == 1);
    drop(hold);
    assert_eq!(blocked.wait()?, 1);
    Ok(())
}

#[test]
fn transactions_that_hold_what_the_other_wants_both_finish() -> Outcome {
    let _watchdog = watchdog();
    let (one, other) = (one_key_each(2).build()?, one_key_each(2).build()?);
    let pairs = [
        [Some(&one), Some(&one)],
        [Some(&one), Some(&other)],
        [Some(&one), None],
        [None, None],
    ];
    // Either each writes its own first, or both read everything and must upgrade.
    for (runners, upgrade) in pairs.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let (balances, both) = (&TxArray::from_fn(2, |_| 100), &Count::default());
        let pay = |from: usize, tx: &mut Tx| {
            match upgrade {
                true => drop(balances.to_vec(tx)?),
                false => balances.modify(tx, from, |_| ())?,
            }
            both.meet(2);
            balances.modify(tx, from, |balance| *balance -= 10 + from)?;
            balances.modify(tx, 1 - from, |balance| *balance += 10 + from)
        };
        thread::scope(|threads| {
            for (from, runner) in runners.into_iter().enumerate() {
                let body = move |tx: &mut Tx| pay(from, tx);
                threads.spawn(move || match runner {
                    Some(it) => it.scope(|scope| scope.execute(from as u64, body)).unwrap(),
                    None => now(body),
                });
            }
        });
        assert_eq!(now(|tx| balances.to_vec(tx)), [101, 99]);
    }
    Ok(())
}

#[test]
fn opposite_transfers_finish_in_one_bucket_and_on_one_key() -> Outcome {
    #[derive(Default)]
    struct OneBucket;
    impl Hasher for OneBucket {
        fn write(&mut self, _: &[u8]) {}
        fn finish(&self) -> u64 {
            0
        }
    }
    let _watchdog = watchdog();
    let executor = builder().scheduler(Scheduler::RoundRobin).build()?;
    let map: TxHashMap<_, _, BuildHasherDefault<OneBucket>> =
        [(0, 0), (1, 0)].into_iter().collect();
    let transfers = [(0, 1), (1, 0), (0, 0), (0, 1), (1, 1)].repeat(500);
    executor.for_each(
        &transfers,
        |_| 0,
        |(from, to), tx| {
            map.modify(tx, from, |balance| *balance -= 1)?;
            map.modify(tx, to, |balance| *balance += 1)
        },
    )?;
    assert_eq!(
        now(|tx| Ok([map.get(tx, &0)?, map.get(tx, &1)?])),
        [Some(-500), Some(500)]
    );
    Ok(())
}

#[test]
fn no_attempt_sees_a_broken_invariant() -> Outcome {
    let _watchdog = watchdog();
    for (name, setup) in all_setups(8) {
        let (executor, pair) = (setup.build()?, [TxCell::new(0), TxCell::new(0)]);
        let (looks, mismatches) = (AtomicU64::new(0), AtomicU64::new(0));
        let body = |&n: &u64, tx: &mut Tx| {
            let (x, y) = (&pair[n as usize % 2], &pair[1 - n as usize % 2]);
            let first = if n % 3 == 0 {
                x.replace(tx, n)?
            } else {
                x.get(tx)?
            };
            if n % 50 == 0 {
                thread::yield_now();
            }
            let second = if n % 3 == 0 {
                y.replace(tx, n)?
            } else {
                y.get(tx)?
            };
            looks.fetch_add(1, Relaxed);
            mismatches.fetch_add(u64::from(first != second), Relaxed);
            if n % 5 == 0 {
                x.set(tx, 1).and_then(|()| tx.abort("as planned"))
            } else {
                Ok(())
            }
        };
        let items = Vec::from_iter(0..1_000);
        thread::scope(|threads| {
            threads.spawn(|| {
                items
                    .iter()
                    .for_each(|n| drop(atomically(|tx| body(n, tx))))
            });
            executor.for_each(&items, |n| n % 8, body)
        })?;
        assert!(looks.into_inner() >= 2_000);
        assert_eq!(mismatches.into_inner(), 0, "{name}");
    }
    Ok(())
}

/// Runs `look` on eight threads until all have looked, then lets those that saw nothing `add`.
fn race_to_add(
    look: impl Fn(&mut Tx, u64) -> TxResult<bool> + Sync,
    add: impl Fn(&mut Tx, u64) -> TxResult<()> + Sync,
) -> Vec<u64> {
    let (all, winners) = (Count::default(), Mutex::new(Vec::new()));
    let race = |racer| {
        let won = now(|tx| {
            let is_free = look(tx, racer)?;
            all.meet(8);
            is_free.then(|| add(tx, racer)).transpose()
        });
        winners.lock().unwrap().extend(won.map(|()| racer));
    };
    thread::scope(|threads| (0..8).for_each(|racer| drop(threads.spawn(move || race(racer)))));
    winners.into_inner().unwrap()
}

#[test]
fn insert_if_absent_has_one_winner() {
    let _watchdog = watchdog();
    let (hashed, ordered) = (TxHashMap::new(), TxTreeMap::new());
    let winners = race_to_add(
        |tx, _| Ok(!hashed.contains_key(tx, &0)?),
        |tx, racer| hashed.put(tx, 0, racer),
    );
    assert_eq!(winners, [now(|tx| hashed.get(tx, &0)).unwrap()]);
    let winners = race_to_add(
        |tx, _| Ok(!ordered.contains_key(tx, &0)?),
        |tx, racer| ordered.put(tx, 0, racer),
    );
    assert_eq!(winners, [now(|tx| ordered.get(tx, &0)).unwrap()]);
}

#[test]
fn scans_of_empty_ranges_and_lengths_admit_no_phantom() {
    let _watchdog = watchdog();
    let ordered: TxTreeMap<u64, ()> = (0..1_000).map(|n| (100 * n, ())).collect();
    // Half look in one empty range and add to another, far away, and half do the reverse.
    let start = |racer: u64| 101 + racer % 2 * 90_000;
    let winners = race_to_add(
        |tx, racer| {
            Ok(ordered
                .range(tx, start(racer)..start(racer) + 50)?
                .next()
                .transpose()?
                .is_none())
        },
        |tx, racer| ordered.put(tx, start(racer + 1) + racer, ()),
    );
    assert_eq!(winners.len(), 4);
    assert!(winners.iter().all(|racer| racer % 2 == winners[0] % 2));

    let hashed = TxHashMap::new();
    let add = |tx: &mut Tx, racer| hashed.put(tx, racer, ());
    assert_eq!(race_to_add(|tx, _| hashed.is_empty(tx), add).len(), 1);
    now(|tx| hashed.clear(tx));
    let is_empty = |tx: &mut Tx, _| Ok(hashed.iter(tx)?.next().transpose()?.is_none());
    assert_eq!(race_to_add(is_empty, add).len(), 1);
}

#[test]
fn a_pointer_and_the_key_that_it_names_change_as_one() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder()
        .scheduler(Scheduler::Fixed)
        .key_range(0..=999)
        .build()?;
    let (pointer, slots) = (
        TxCell::new(0),
        TxArray::from_fn(1_000, |at| u64::from(at == 0)),
    );
    let items = Vec::from_iter(0..3_000_usize);
    executor.for_each(
        &items,
        |&n| n as u64 * 37 % 1_000,
        |&n, tx| {
            let token = pointer.get(tx).and_then(|at| slots.replace(tx, at, 0))?;
            pointer.set(tx, n % 1_000)?;
            slots.set(tx, n % 1_000, token + 1)
        },
    )?;
    assert_eq!(
        now(|tx| pointer.get(tx).and_then(|at| slots.get(tx, at))),
        3_001
    );
    Ok(())
}

#[test]
fn a_key_whose_place_has_been_freed_still_runs() -> Outcome {
    let _watchdog = watchdog();
    let (executor, count) = (builder().build()?, TxCell::new(0));
    let (array, map) = (
        TxArray::from_fn(200_000, |_| 0),
        TxHashMap::<usize, u8>::with_capacity(1_000),
    );
    let keys = Vec::from_iter((0..200).map(|n| map.key_of(&n).also(array.key_of(1_000 * n))));
    drop((array, map));
    executor.for_each(
        &keys,
        |&key| key,
        |_, tx| count.modify(tx, |count| *count += 1),
    )?;
    assert_eq!(now(|tx| count.get(tx)), 200);
    Ok(())
}
