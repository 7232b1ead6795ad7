//! Long runs, in which a worker locks whole segments of a hash map, or a whole array or tree.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Debug;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use keylane::{Key, Tx, TxArray, TxHashMap, TxResult, TxTreeMap};

use crate::common::*;

const STEPS: u64 = 60_000;

fn draw(seed: impl std::hash::Hash, bound: u64) -> u64 {
    Key::hashed(seed).point() % bound
}

/// Each step writes its key up to three times, checks the old values, and may abort.
fn matches_the_standard_map<V>(keys: u64, value: fn(u64) -> V) -> Outcome
where
    V: Clone + Debug + PartialEq + Send + Sync + 'static,
{
    let (mut model, mut steps) = (HashMap::new(), Vec::new());
    for step in 0..STEPS {
        let (key, aborts) = (draw(step, keys), draw((step, "fate"), 8) == 0);
        let mut entry = model.remove(&key);
        let before = entry.clone();
        let write = |turn| {
            let new = (draw((step, turn), 5) < 3).then(|| value(step + turn));
            (new.clone(), std::mem::replace(&mut entry, new))
        };
        steps.push((key, aborts, Vec::from_iter((0..=step % 3).map(write))));
        model.extend(if aborts { before } else { entry }.map(|value| (key, value)));
    }
    for workers in [1, workers()] {
        let map = TxHashMap::new();
        builder().workers(workers).build()?.for_each(
            &steps,
            |(key, ..)| map.key_of(key),
            |(key, aborts, writes), tx| {
                for (new, expected) in writes {
                    let old = match new {
                        Some(new) => map.insert(tx, *key, new.clone())?,
                        None => map.remove(tx, key)?,
                    };
                    assert_eq!((&old, &map.get(tx, key)?), (expected, new));
                }
                if *aborts {
                    tx.abort("as planned")
                } else {
                    Ok(())
                }
            },
        )?;
        assert_eq!(now(|tx| map.len(tx)), model.len());
        assert!(now(|tx| map.iter(tx)?.collect::<TxResult<HashMap<_, _>>>()) == model);
    }
    Ok(())
}

#[test]
fn long_runs_match_the_standard_map() -> Outcome {
    let _watchdog = watchdog();
    matches_the_standard_map(300, |number| number)?;
    matches_the_standard_map(20_000, |number| number as u8)?;
    matches_the_standard_map(5_000, |number| number.to_string())
}

/// Moves a token between two keys, of which exactly one is present.
fn pass_on(map: &TxHashMap<u64, u64>, pair: u64, tx: &mut Tx) -> TxResult<()> {
    let (even, odd) = (
        map.remove(tx, &(2 * pair))?,
        map.remove(tx, &(2 * pair + 1))?,
    );
    assert_ne!(even.is_some(), odd.is_some());
    let moves = even.or(odd).unwrap_or(0) + 1;
    map.put(tx, 2 * pair + moves % 2, moves)
}

#[test]
fn others_see_only_whole_transactions_of_a_long_run() -> Outcome {
    const PAIRS: u64 = 500;
    let _watchdog = watchdog();
    let map = &TxHashMap::from_iter((0..PAIRS).map(|pair| (2 * pair, 0)));
    let pairs = Vec::from_iter((0..STEPS).map(|step| draw(step, PAIRS)));
    let (executor, done) = (builder().build()?, AtomicBool::new(false));
    let outside = thread::scope(|threads| {
        let outsider = threads.spawn(|| {
            let turns = (0..).take_while(|_| !done.load(Relaxed));
            let turn = |turn: u64| {
                now(|tx| pass_on(map, turn % PAIRS, tx));
                assert_eq!(now(|tx| map.len(tx)), PAIRS as usize);
                thread::yield_now();
            };
            turns.map(turn).count() as u64
        });
        let key = |pair: &u64| map.key_of(&(2 * pair));
        let ran = executor.for_each(&pairs, key, |&pair, tx| pass_on(map, pair, tx));
        done.store(true, Relaxed);
        ran.map(|()| outsider.join().unwrap())
    })?;
    let moves = now(|tx| {
        map.iter(tx)?
            .map(|entry| Ok(entry?.1))
            .sum::<TxResult<u64>>()
    });
    assert_eq!(moves, STEPS + outside);
    Ok(())
}

#[test]
fn a_write_in_a_long_run_wakes_what_is_parked_on_its_key_or_the_length() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().workers(1).build()?;
    for awaits_length in [false, true] {
        let map = TxHashMap::<u64, u64>::with_capacity(4 * STEPS as usize);
        let seen = map.clone();
        let waiter = executor.submit(0, move |tx| {
            let has_come = match awaits_length {
                true => !seen.is_empty(tx)?,
                false => seen.contains_key(tx, &0)?,
            };
            if has_come { Ok(()) } else { tx.retry() }
        });
        until(|| executor.stats().parked == 1);
        let steps = Vec::from_iter(0..STEPS);
        executor.for_each(
            &steps,
            |_| Key::CONSTANT,
            |&step, tx| match step == STEPS / 2 {
                true => map.put(tx, 0, step),
                false => map.get(tx, &(step % 64)).map(drop),
            },
        )?;
        waiter.wait()?;
    }
    Ok(())
}

#[test]
fn others_see_only_whole_transactions_of_a_lone_worker() -> Outcome {
    const SLOTS: u64 = 100;
    let _watchdog = watchdog();
    let array = &TxArray::from_fn(SLOTS as usize, |_| 0);
    let tree = &TxTreeMap::from_iter((0..SLOTS).map(|slot| (slot, 0)));
    let count = |slot: u64, tx: &mut Tx| {
        let in_array = array.modify(tx, slot as usize, |count| {
            std::mem::replace(count, *count + 1)
        })?;
        assert_eq!(tree.insert(tx, slot, in_array + 1)?, Some(in_array));
        Ok(())
    };
    let slots = Vec::from_iter((0..STEPS).map(|step| draw(step, SLOTS)));
    let (executor, done) = (builder().workers(1).build()?, AtomicBool::new(false));
    let outside = thread::scope(|threads| {
        let outsider = threads.spawn(|| {
            let turns = (0..).take_while(|_| !done.load(Relaxed));
            let turn = |turn: u64| {
                now(|tx| count(turn % SLOTS, tx));
                thread::yield_now();
            };
            turns.map(turn).count() as u64
        });
        let ran = executor.for_each(&slots, |&slot| slot, |&slot, tx| count(slot, tx));
        done.store(true, Relaxed);
        ran.map(|()| outsider.join().unwrap())
    })?;
    assert_eq!(
        now(|tx| array.to_vec(tx)).iter().sum::<u64>(),
        STEPS + outside
    );
    Ok(())
}

#[test]
fn a_write_by_a_lone_worker_wakes_what_is_parked_on_an_array_or_a_tree() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().workers(1).build()?;
    let array = TxArray::from_fn(2, |_| 0);
    let tree = TxTreeMap::from_iter((0..100).map(|key| (key, 0)));
    let (seen_array, seen_tree) = (array.clone(), tree.clone());
    let waiters = [
        executor.submit(0, move |tx| match seen_array.get(tx, 0)? {
            0 => tx.retry(),
            step => Ok(step),
        }),
        executor.submit(0, move |tx| match seen_tree.get(tx, &0)? {
            Some(0) | None => tx.retry(),
            Some(step) => Ok(step),
        }),
    ];
    until(|| executor.stats().parked == 2);
    executor.for_each(
        &Vec::from_iter(0..STEPS),
        |_| Key::CONSTANT,
        |&step, tx| {
            let slot = usize::from(step != STEPS / 2);
            array.set(tx, slot, step)?;
            tree.put(tx, 99 * slot, step)
        },
    )?;
    for waiter in waiters {
        assert_eq!(waiter.wait()?, STEPS / 2);
    }
    Ok(())
}

/// The way to a leaf is found some transactions ahead, and pages split and merge meanwhile.
#[test]
fn a_tree_that_is_fetched_ahead_matches_the_standard_map_while_it_changes_shape() -> Outcome {
    let (mut model, mut steps) = (BTreeMap::new(), Vec::new());
    for step in 0..STEPS / 2 {
        let key = draw(step, 3_000);
        // It fills and empties in turn.
        let new = (step / 7_000 % 2 == 0).then_some(step);
        let old = match new {
            Some(new) => model.insert(key, new),
            None => model.remove(&key),
        };
        steps.push((key, new, old, draw((step, "named"), 4)));
    }
    for workers in [1, workers()] {
        let map = TxTreeMap::new();
        builder().workers(workers).build()?.for_each_prefetched(
            &steps,
            |(key, ..)| map.key_of(key),
            |&(key, .., named), ahead| {
                (0..named).for_each(|n| map.prefetch(ahead, &(key + 90 * n)))
            },
            |&(key, new, old, _), tx| {
                let found = match new {
                    Some(new) => map.insert(tx, key, new)?,
                    None => map.remove(tx, &key)?,
                };
                assert_eq!(found, old);
                Ok(())
            },
        )?;
        assert!(now(|tx| map.iter(tx)?.collect::<TxResult<BTreeMap<_, _>>>()) == model);
    }
    Ok(())
}

#[test]
fn a_prefetch_function_that_panics_costs_no_transaction() -> Outcome {
    let _watchdog = watchdog();
    let (map, steps) = (TxHashMap::new(), Vec::from_iter(0..2_000_u64));
    builder().build()?.for_each_prefetched(
        &steps,
        |step| map.key_of(step),
        |_, _| blow_up(),
        |&step, tx| map.put(tx, step, ()),
    )?;
    assert_eq!(now(|tx| map.len(tx)), steps.len());
    Ok(())
}
