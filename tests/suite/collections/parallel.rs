//! What runs side by side. A transaction is held open, and others must finish meanwhile.

use std::thread;

use keylane::{Tx, TxArray, TxCell, TxHashMap, TxResult, TxTreeMap};

use crate::common::*;

#[test]
fn readers_are_inside_the_same_objects_at_once() -> Outcome {
    let _watchdog = watchdog();
    let (executor, readers) = (one_key_each(3).build()?, Count::default());
    let (cell, array) = (TxCell::new(1), TxArray::from_fn(1, |_| 1));
    let (hashed, ordered) = (
        TxHashMap::<_, _>::from_iter([(0, 1)]),
        TxTreeMap::from_iter([(0, 1)]),
    );
    let read = |tx: &mut Tx| {
        let sum = cell.get(tx)? + array.get(tx, 0)? + hashed.len(tx)? + ordered.len(tx)?;
        let found = [hashed.get(tx, &0)?, ordered.get(tx, &0)?];
        readers.meet(4);
        Ok((sum, found))
    };
    executor.scope(|scope| {
        let handles = [0, 1, 2].map(|key| scope.submit(key, read));
        assert_eq!(now(read), (4, [Some(1); 2]));
        for handle in handles {
            assert_eq!(handle.wait().unwrap(), (4, [Some(1); 2]));
        }
    })?;
    assert_eq!((executor.stats().conflicts, readers.get()), (0, 4));
    Ok(())
}

#[test]
fn a_writer_is_not_starved_by_readers_that_overlap() -> Outcome {
    let _watchdog = watchdog();
    let (executor, cell) = (builder().build()?, &TxCell::new(0));
    let read = |tx: &mut Tx| cell.get(tx).inspect(|_| thread::yield_now());
    thread::scope(|threads| {
        for _ in 0..4 {
            threads.spawn(|| while now(read) < 40 {});
        }
        let add = |tx: &mut Tx| cell.modify(tx, |count| *count += 1);
        (0..20).try_for_each(|_| {
            now(add);
            executor.scope(|scope| scope.execute(0, add))
        })
    })?;
    assert_eq!(now(|tx| cell.get(tx)), 40);
    Ok(())
}

#[test]
fn neighbouring_elements_of_an_array_are_owned_apart() -> Outcome {
    let _watchdog = watchdog();
    let (executor, array) = (one_key_each(2).build()?, TxArray::from_fn(2, |_| 0_u8));
    let first = array.clone();
    let _hold = hold_after(&executor, 0, move |tx| first.set(tx, 0, 1));
    assert_eq!(
        executor
            .submit(1, move |tx| array.replace(tx, 1, 1))
            .wait()?,
        0
    );
    Ok(())
}

#[test]
fn distant_keys_run_while_a_tree_map_grows() -> Outcome {
    let _watchdog = watchdog();
    let executor = one_key_each(2).build()?;
    let map: TxTreeMap<u64, u64> = (0..5_000).map(|n| (n << 20, 0)).collect();
    let fill = |first: u64| {
        let map = map.clone();
        move |tx: &mut Tx| (first..first + 80).try_for_each(|key| map.put(tx, key, 1))
    };
    let hold = hold_after(&executor, 0, fill(1));
    // Both transactions split their leaves several times, and neither splits a branch.
    executor.submit(1, fill((4_000 << 20) + 1)).wait()?;
    drop(hold);
    assert_eq!(now(|tx| map.len(tx)), 5_160);
    assert_eq!(executor.stats().conflicts, 0);
    Ok(())
}

#[test]
fn distant_keys_run_while_a_hash_map_grows() -> Outcome {
    let _watchdog = watchdog();
    let (executor, map) = (one_key_each(2).build()?, TxHashMap::<u64, ()>::new());
    let mut keys: Vec<u64> = (0..8_000).collect();
    keys.sort_by_key(|key| map.key_of(key));
    let fill = |keys: &[u64]| {
        let (map, keys) = (map.clone(), keys.to_vec());
        move |tx: &mut Tx| -> TxResult<()> { keys.iter().try_for_each(|&key| map.put(tx, key, ())) }
    };
    let hold = hold_after(&executor, 0, fill(&keys[..2_000]));
    executor.submit(1, fill(&keys[6_000..])).wait()?;
    drop(hold);
    assert_eq!(now(|tx| map.len(tx)), 4_000);
    assert_eq!(executor.stats().conflicts, 0);
    Ok(())
}

#[test]
fn early_release_lets_a_writer_in_but_keeps_what_was_written() -> Outcome {
    let _watchdog = watchdog();
    let (executor, array) = (one_key_each(2).build()?, TxArray::from_fn(2, |_| 0));
    let walker = array.clone();
    let hold = hold_after(&executor, 0, move |tx| {
        walker.get(tx, 0)?;
        walker.set(tx, 1, 1)?;
        (0..2).for_each(|index| walker.release_early(tx, index));
        Ok(())
    });
    now(|tx| array.set(tx, 0, 5));
    let reader = executor.submit(1, move |tx| array.get(tx, 1));
    until(|| executor.stats().conflicts == 1);
    assert!(!reader.is_finished());
    drop(hold);
    assert_eq!(reader.wait()?, 1);
    Ok(())
}

#[test]
fn a_length_stays_the_same_for_a_reader_that_spreads_its_count() -> Outcome {
    let _watchdog = watchdog();
    let (executor, steps) = (builder().build()?, Count::default());
    let map = TxHashMap::<u64, u64>::from_iter([(0, 0)]);
    // Looking many keys up makes the directory full, so that the next growth spreads the count.
    now(|tx| (1..200).try_for_each(|key| map.get(tx, &key).map(drop)));
    let segment = |key: &u64| map.key_of(key).point() >> 58;
    let elsewhere = (1..).find(|key| segment(key) != segment(&0)).unwrap();
    thread::scope(|threads| {
        threads.spawn(|| {
            now(|tx| {
                let before = map.len(tx)?;
                map.put(tx, elsewhere, 0)?;
                steps.meet(2);
                map.len(tx).map(|after| assert_eq!(after, before + 1))
            })
        });
        steps.wait_for(1);
        let map = map.clone();
        let removal = executor.run(0, move |tx| map.delete(tx, &0));
        steps.add();
        removal.wait()
    })
}
