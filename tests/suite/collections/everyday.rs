//! Reading several things at once, taking collections apart, and the sets.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ops::Bound;
use std::thread;

use keylane::speculate::Speculation;
use keylane::{TxArray, TxCell, TxHashMap, TxHashSet, TxQueue, TxResult, TxTreeMap, TxTreeSet};
use proptest::collection::{btree_set, vec};
use proptest::prelude::*;

use crate::common::*;

#[test]
fn references_into_several_collections_are_used_together() {
    let (name, names) = (
        TxCell::new("ada".to_owned()),
        TxArray::from(vec!["bob".to_owned()]),
    );
    let ages = TxHashMap::from(vec![("ada".to_owned(), 36), ("bob".to_owned(), 41)]);
    let by_age = TxTreeMap::from(vec![(36, "ada"), (41, "bob")]);
    now(|tx| {
        let reader = &tx.read_only();
        let (ada, bob) = (name.read(reader)?, names.read(reader, 0)?);
        assert!(ages.read(reader, ada)? < ages.read(reader, bob)?);
        for entry in ages.read_all(reader)? {
            let (name, age) = entry?;
            assert_eq!(by_age.read(reader, age)?, Some(&name.as_str()));
        }
        let pairs = by_age
            .read_range(reader, 0..)?
            .zip(by_age.read_range_rev(reader, 0..)?);
        assert!(
            pairs
                .map(|(up, down)| up.unwrap().0 + down.unwrap().0)
                .eq([77, 77])
        );
        Ok(())
    });
}

#[test]
fn a_speculative_task_reads_its_own_writes_through_a_reader() -> Outcome {
    let _watchdog = watchdog();
    let (map, tasks) = (TxHashMap::new(), Vec::from_iter(0..300_u64));
    let outcome = Speculation::in_order().run(&builder().build()?, &tasks, |&task, tx| {
        map.put(tx, task % 7, task)?;
        Ok(map.read(&tx.read_only(), &(task % 7))?.copied())
    })?;
    assert!(
        outcome
            .results
            .into_iter()
            .map(Result::unwrap)
            .eq(tasks.iter().copied().map(Some))
    );
    Ok(())
}

#[test]
fn a_reverse_range_is_the_range_reversed() {
    let bound = || {
        prop_oneof![
            Just(Bound::Unbounded),
            (0..4_000_u64).prop_map(Bound::Included),
            (0..4_000_u64).prop_map(Bound::Excluded),
        ]
    };
    let inputs = (
        btree_set(0..4_000_u64, 0..2_500),
        vec((bound(), bound()), 20),
    );
    for_all(20, inputs, |(keys, ranges)| {
        let map = TxTreeMap::from_iter(keys.iter().map(|&key| (key, ())));
        for range in ranges {
            let within = keys
                .iter()
                .rev()
                .filter(|key| std::ops::RangeBounds::contains(&range, *key));
            let found: Vec<_> = now(|tx| map.range_rev(tx, range)?.collect());
            assert_eq!(found, Vec::from_iter(within.map(|&key| (key, ()))));
        }
    });
}

#[test]
fn into_inner_gives_each_value_back_once_and_only_to_the_last_handle() {
    let census = Census::default();
    let entries = || Vec::from_iter((0..2_000).map(|key| (key, census.make(key))));
    let (hashed, ordered) = (TxHashMap::from(entries()), TxTreeMap::from(entries()));
    let queue = TxQueue::from(entries());
    let second = (hashed.clone(), queue.clone());
    let (hashed, queue) = (
        hashed.into_inner().unwrap_err(),
        queue.into_inner().unwrap_err(),
    );
    drop(second);

    let due = BTreeMap::from_iter(entries());
    assert_eq!(BTreeMap::from_iter(hashed.into_inner().unwrap()), due);
    assert_eq!(ordered.into_inner().unwrap(), due);
    assert_eq!(queue.into_inner().unwrap(), entries());
    assert_eq!(TxArray::from(entries()).into_inner().unwrap(), entries());
    drop(due);
    assert_eq!(census.alive(), 0);
}

#[test]
fn into_inner_waits_for_a_transaction_that_has_written_and_let_go() {
    let _watchdog = watchdog();
    let (array, steps) = (TxArray::from(vec![0]), Count::default());
    let own = std::sync::Mutex::new(Some(array.clone()));
    thread::scope(|threads| {
        threads.spawn(|| {
            keylane::atomically(|tx| {
                own.lock().unwrap().take().unwrap().set(tx, 0, 1)?;
                steps.meet(2);
                tx.abort::<()>("undo")
            })
        });
        steps.meet(2);
        assert_eq!(array.into_inner().unwrap(), [0]);
    });
}

#[test]
fn the_sets_agree_with_the_standard_ones() {
    for_all(30, vec((0..5_u8, 0..40_u64), 0..120), |steps| {
        let (hashed, ordered, mut model) = (TxHashSet::new(), TxTreeSet::new(), BTreeSet::new());
        for (verb, member) in steps {
            let (seen, due) = match verb {
                0 | 1 => (
                    now(|tx| Ok([hashed.insert(tx, member)?, ordered.insert(tx, member)?])),
                    model.insert(member),
                ),
                2 => (
                    now(|tx| Ok([hashed.remove(tx, &member)?, ordered.remove(tx, &member)?])),
                    model.remove(&member),
                ),
                3 => (
                    now(|tx| {
                        Ok([
                            hashed.contains(tx, &member)?,
                            ordered.contains(tx, &member)?,
                        ])
                    }),
                    model.contains(&member),
                ),
                _ => {
                    let ends = [model.pop_first(), model.pop_last()];
                    assert_eq!(
                        now(|tx| Ok([ordered.pop_first(tx)?, ordered.pop_last(tx)?])),
                        ends
                    );
                    now(|tx| hashed.retain(tx, |member| !ends.contains(&Some(*member))));
                    continue;
                }
            };
            assert_eq!(seen, [due; 2]);
        }
        assert_eq!(
            now(|tx| ordered.iter(tx)?.collect::<TxResult<BTreeSet<_>>>()),
            model
        );
        assert_eq!(hashed.into_inner().unwrap(), HashSet::from_iter(model));
    });
}
