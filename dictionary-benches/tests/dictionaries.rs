//! The three dictionaries against the standard library's set.

mod common;

use std::collections::BTreeSet;

use common::with_watchdog;
use keylane::{Contention, Executor, Scheduler, Tx, TxArray, TxResult, atomically};
use keylane_dictionary_benches::{Dictionary, HashTable, RedBlackTree, SortedList};
use keylane_distributions::{Distribution, Generator, Operation};

const KEYS: u64 = 48;

fn dictionaries() -> [Box<dyn Dictionary>; 3] {
    [
        Box::new(HashTable::with_buckets(7)),
        Box::new(RedBlackTree::new()),
        Box::new(SortedList::new()),
    ]
}

fn operations(seed: u64) -> Vec<Operation> {
    let generator = Generator::new(Distribution::Uniform, seed).keys(KEYS);
    generator.take(6_000).collect()
}

fn apply(dictionary: &dyn Dictionary, tx: &mut Tx<'_>, operation: &Operation) -> TxResult<bool> {
    match operation.insert {
        true => dictionary.insert(tx, operation.key),
        false => dictionary.remove(tx, operation.key),
    }
}

fn apply_to_model(model: &mut BTreeSet<u64>, operation: &Operation) -> bool {
    match operation.insert {
        true => model.insert(operation.key),
        false => model.remove(&operation.key),
    }
}

fn keys_of(dictionary: &dyn Dictionary) -> Vec<u64> {
    atomically(|tx| dictionary.keys(tx)).unwrap()
}

#[test]
fn every_result_is_the_models_and_an_abort_changes_nothing() {
    for dictionary in dictionaries() {
        let mut model = BTreeSet::new();
        for (step, operation) in operations(1).iter().enumerate() {
            let outcome = atomically(|tx| {
                let changed = apply(&*dictionary, tx, operation)?;
                assert_eq!(dictionary.contains(tx, operation.key)?, operation.insert);
                if step % 5 == 0 {
                    tx.abort("undo")
                } else {
                    Ok(changed)
                }
            });
            match step % 5 {
                0 => assert!(matches!(outcome, Err(keylane::Error::Aborted(_)))),
                _ => assert_eq!(outcome.unwrap(), apply_to_model(&mut model, operation)),
            }
            assert!(keys_of(&*dictionary).iter().eq(&model), "step {step}");
        }
    }
}

/// Whatever the order, a key's successful inserts and removes alternate. With an order for each
/// key, every result is the model's.
fn run_concurrently(scheduler: Scheduler, contention: Contention) {
    let builder = Executor::builder().workers(4).key_range(0..=KEYS - 1);
    let builder = builder.scheduler(scheduler).contention(contention);
    let executor = builder.build().unwrap();
    let steps: Vec<_> = operations(2).into_iter().enumerate().collect();
    for dictionary in dictionaries() {
        let results = TxArray::from_fn(steps.len(), |_| false);
        let done = executor.for_each(
            &steps,
            |(_, operation)| dictionary.key_of(operation.key),
            |(step, operation), tx| {
                let changed = apply(&*dictionary, tx, operation)?;
                results.set(tx, *step, changed)
            },
        );
        done.unwrap();

        let results = atomically(|tx| results.to_vec(tx)).unwrap();
        let (mut model, mut surplus) = (BTreeSet::new(), [0; KEYS as usize]);
        for ((_, operation), changed) in steps.iter().zip(results) {
            let expected = apply_to_model(&mut model, operation);
            assert!(changed == expected || scheduler == Scheduler::RoundRobin);
            let change = if operation.insert { 1 } else { -1 };
            surplus[operation.key as usize] += i32::from(changed) * change;
        }
        let keys = keys_of(&*dictionary);
        assert!(keys.is_sorted_by(|a, b| a < b));
        for (key, surplus) in (0..).zip(surplus) {
            assert_eq!(surplus, i32::from(keys.contains(&key)), "key {key}");
        }
    }
}

#[test]
fn no_update_is_lost_under_any_scheduler_or_conflict_policy() {
    with_watchdog(|| {
        for &scheduler in Scheduler::ALL {
            run_concurrently(scheduler, Contention::Delegation);
            run_concurrently(scheduler, Contention::Polka);
        }
    });
}

#[test]
fn the_hash_table_is_keyed_by_bucket() {
    assert_eq!(HashTable::new().key_of(30_031 + 5).point(), 5);
}

#[test]
fn a_long_list_drops_on_a_small_stack() {
    let small = std::thread::Builder::new().stack_size(256 << 10);
    let dropping = small.spawn(|| {
        let list = SortedList::new();
        for key in (0..100_000).rev() {
            assert!(atomically(|tx| list.insert(tx, key)).unwrap());
        }
    });
    dropping.unwrap().join().unwrap();
}
