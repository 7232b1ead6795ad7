use std::sync::Mutex;

use keylane::tune::{Recording, Tuner};
use keylane::{
    HotObject, Tx, TxAggregator, TxArray, TxBox, TxCell, TxHashMap, TxHashSet, TxQueue, TxResult,
    TxShards, TxTreeMap, TxTreeSet, aggregate::Sum,
};

use crate::common::{Outcome, hold_after, one_key_each, until, watchdog};

/// What is reported when two workers both run `write`.
fn meet(write: impl Fn(&mut Tx) -> TxResult<()> + Clone + Send + 'static) -> HotObject {
    let executor = one_key_each(2).build().unwrap();
    let held = hold_after(&executor, 0, write.clone());
    assert_eq!(executor.hot_objects(9), []);
    executor.execute(1, move |tx| write(tx));
    until(|| executor.stats().conflicts > 0);
    drop(held);
    executor.wait_idle();
    let [object] = executor.hot_objects(9).try_into().unwrap();
    object
}

#[test]
fn every_kind_is_known_by_its_name_its_type_and_its_line() {
    let _watchdog = watchdog();
    macro_rules! check {
        ($kind:literal, $new:expr, |$it:ident, $tx:ident| $write:expr) => {
            let $it = $new;
            let same = $it.clone();
            let write = move |$tx: &mut Tx| $write.map(drop);
            let unnamed = meet(write.clone());
            assert!(
                unnamed.name.is_none() && unnamed.type_name.starts_with($kind),
                "{unnamed}"
            );
            assert!(unnamed.to_string().contains("hot_objects.rs:"), "{unnamed}");
            drop(same.named("ours"));
            assert_eq!(meet(write).name.as_deref(), Some("ours"));
        };
    }
    check!("TxCell<i32>", TxCell::new(0), |it, tx| it.set(tx, 1));
    check!("TxBox<i32>", TxBox::new(0), |it, tx| it.update(tx, |_| ()));
    check!("TxShards<i32>", TxShards::hashed(4, |_| 0), |it, tx| it
        .get(1)
        .update(tx, |_| ()));
    check!("TxArray<i32>", TxArray::from_fn(9, |_| 0), |it, tx| it
        .set(tx, 3, 1));
    check!("TxHashMap<", TxHashMap::new(), |it, tx| it.put(tx, 1, 1));
    check!("TxTreeMap<", TxTreeMap::new(), |it, tx| it.put(tx, 1, 1));
    check!("TxHashSet<", TxHashSet::<u8>::new(), |it, tx| it
        .remove(tx, &1)
        .and(it.insert(tx, 1)));
    check!("TxTreeSet<", TxTreeSet::<u8>::new(), |it, tx| it
        .remove(tx, &1)
        .and(it.insert(tx, 1)));
    check!("TxQueue<", TxQueue::unbounded(), |it, tx| it.push(tx, 1));
    check!(
        "TxAggregator<",
        TxAggregator::new(Sum::<u64>::new()),
        |it, tx| it.take(tx)
    );
}

#[test]
fn the_tuner_names_a_shared_cell_and_nothing_once_it_is_gone() -> Outcome {
    let (stock, fees) = (TxArray::from_fn(499, |_| 0), TxCell::new(0).named("fees"));
    let shelves = Vec::from_iter((0..30_000).map(|n| n * 7 % 499));
    for charges in [true, false] {
        let recording = Recording::of(&shelves, |&shelf, tx| {
            stock.modify(tx, shelf, |count| *count += 1)?;
            if charges {
                fees.modify(tx, |fees| *fees += 1)
            } else {
                Ok(())
            }
        })?;
        let tuner = || Tuner::new(&shelves, &recording);
        let report = tuner()
            .key_function("shelf", |&shelf| stock.key_of(shelf))
            .run(8)?;
        let text = report.to_string();
        assert!(charges || report.warning().is_none());
        assert_eq!(
            text.contains("\"fees\"") && text.contains("TxAggregator"),
            charges,
            "{text}"
        );
        assert_eq!(report.hot_objects().is_empty(), !charges, "{text}");
        if charges {
            let serial = tuner().key_function("fees", |_| fees.key()).run(8)?;
            assert!(serial.warning().is_some_and(|it| it.contains("idle")));
            assert_eq!(serial.hot_objects()[0].name.as_deref(), Some("fees"));
        }
    }
    Ok(())
}

#[test]
fn the_tuner_warns_of_a_recording_that_saw_nothing() -> Outcome {
    let (last, items) = (Mutex::new(0), Vec::from_iter(0..100_u64));
    let recording = Recording::of(&items, |n, _| {
        Ok(std::mem::replace(&mut *last.lock().unwrap(), *n))
    })?;
    let report = Tuner::new(&items, &recording)
        .key_function("n", |&n| n)
        .run(2)?;
    assert!(report.warning().is_some() && report.to_string().contains("no transactional data"));
    Ok(())
}
