//! Cells and arrays against a `Vec`, and queues against a `VecDeque`.

use std::collections::VecDeque;

use keylane::{Error, TxArray, TxCell, TxQueue, atomically};
use proptest::collection::vec;
use proptest::prelude::*;

use super::{Fate, fates, run_to};
use crate::common::*;

#[test]
fn cells_and_arrays_agree_with_a_vector() {
    let _watchdog = watchdog();
    let writes = vec((0..3_u8, 0..6_usize, 0..1_000_u64), 0..10);
    for_all(100, vec((writes, fates()), 1..10), |transactions| {
        let census = Census::default();
        let cells = [0; 6].map(|value| TxCell::new(census.make(value)));
        let array = TxArray::from_fn(6, |_| census.make(0));
        let mut model = [0; 6];
        for (writes, fate) in transactions {
            run_to(fate, None, &|tx| {
                let mut model = model;
                for &(verb, index, value) in &writes {
                    let (cell, new) = (&cells[index], || census.make(value));
                    let swap = |old: &mut Counted| std::mem::replace(old, new());
                    let olds = match verb {
                        0 => [cell.replace(tx, new())?, array.replace(tx, index, new())?],
                        1 => [cell.modify(tx, swap)?, array.modify(tx, index, swap)?],
                        _ => {
                            let olds = [cell.get(tx)?, array.get_ref(tx, index)?.clone()];
                            cell.set(tx, new())?;
                            array.set(tx, index, new()).map(|()| olds)?
                        }
                    };
                    assert_eq!(olds.map(|old| old.0), [model[index]; 2]);
                    model[index] = value;
                }
                Ok(())
            });
            if fate == Fate::Commit {
                writes.iter().for_each(|write| model[write.1] = write.2);
            }
            assert_eq!(cells.each_ref().map(|cell| now(|tx| cell.get(tx)).0), model);
            let elements = now(|tx| array.to_vec(tx)).into_iter();
            assert_eq!(Vec::from_iter(elements.map(|it| it.0)), model);
            assert_eq!(census.alive(), 12);
        }
        drop((cells, array));
        assert_eq!(census.alive(), 0);
    });
}

#[test]
fn a_queue_agrees_with_a_deque() {
    let _watchdog = watchdog();
    let transactions = vec((0..80_u64, 0..80_usize, fates()), 1..10);
    let inputs = (prop::option::of(1..100_usize), transactions);
    for_all(40, inputs, |(capacity, transactions)| {
        let census = Census::default();
        let queue = capacity.map_or_else(TxQueue::unbounded, TxQueue::bounded);
        let mut model = VecDeque::new();
        for (round, (pushes, pops, fate)) in (0..).zip(transactions) {
            let items = 100 * round..100 * round + pushes;
            let mut after = model.clone();
            after.extend(items.clone());
            after.truncate(capacity.unwrap_or(usize::MAX));
            run_to(fate, None, &|tx| {
                for item in items.clone() {
                    let taken = queue.try_push(tx, census.make(item))?.is_ok();
                    assert_eq!(taken, after.contains(&item));
                }
                for position in 0..pops {
                    let due = after.get(position).copied();
                    assert_eq!(queue.peek(tx)?.map(|it| it.0), due);
                    assert_eq!(queue.try_pop(tx)?.map(|it| it.0), due);
                }
                Ok(())
            });
            if fate == Fate::Commit {
                model = after.into_iter().skip(pops).collect();
            }
            assert_eq!(now(|tx| queue.len(tx)), model.len());
            assert_eq!(census.alive(), model.len());
        }
        drop(queue);
        assert_eq!(census.alive(), 0);
    });
}

#[test]
fn an_index_out_of_range_panics_and_rolls_back() {
    let array = TxArray::from_fn(2, |_| 0);
    let result = atomically(|tx| (0..3).try_for_each(|index| array.set(tx, index, 1)));
    assert!(matches!(result, Err(Error::Panicked(_))));
    assert_eq!(now(|tx| array.to_vec(tx)), [0, 0]);
    assert_eq!(array.key_of(usize::MAX).point(), usize::MAX as u64);
    assert!(TxArray::<u8>::from_iter([]).is_empty());
}

#[test]
#[should_panic(expected = "at least one item")]
fn a_queue_with_no_room_is_refused() {
    TxQueue::<u8>::bounded(0);
}
