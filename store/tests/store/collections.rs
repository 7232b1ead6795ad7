//! Whatever is in memory is what a store opens with.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread;

use keylane::speculate::Speculation;
use keylane::{Executor, Tx, TxCell, TxResult, atomically, snapshot};
use keylane_store::{Error, Store, StoredCell, StoredHashMap, StoredTreeMap};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::*;

struct Data {
    hashed: StoredHashMap<String, u64>,
    ordered: StoredTreeMap<u64, Vec<u64>>,
    cell: StoredCell<u64>,
}

type State = (BTreeMap<String, u64>, Vec<(u64, Vec<u64>)>, u64);

impl Data {
    fn open(store: &Store) -> Self {
        Self {
            hashed: store.hash_map("hashed").unwrap(),
            ordered: store.tree_map("ordered").unwrap(),
            cell: store.cell("cell", 1).unwrap(),
        }
    }

    fn state(&self) -> State {
        let sources = (
            self.hashed.source(),
            self.ordered.source(),
            self.cell.source(),
        );
        let (hashed, ordered, cell) = snapshot(sources).unwrap();
        (hashed.iter().collect(), ordered.iter().collect(), cell)
    }

    /// Random writes of every kind, of which few commute.
    fn write(&self, tx: &mut Tx<'_>, seed: u64) -> TxResult<()> {
        let (
            random,
            Self {
                hashed,
                ordered,
                cell,
            },
        ) = (&mut Xoshiro256PlusPlus::seed_from_u64(seed), self);
        for _ in 0..random.random_range(1..4) {
            let (key, value) = (random.random_range(0..200_u64), random.random::<u64>());
            let (name, mix) = (key.to_string(), |old: &mut u64| {
                *old = old.rotate_left(1) ^ value
            });
            match random.random_range(0..1_000) {
                0..100 => hashed.put(tx, name, value)?,
                100..150 => drop(hashed.insert(tx, name, value)?),
                150..200 => drop(hashed.remove(tx, &*name)?),
                200..250 => hashed.delete(tx, &name)?,
                250..350 => drop(hashed.modify(tx, &*name, mix)?),
                350..400 => hashed.upsert(tx, name, || 0, mix)?,
                400..450 => hashed.upsert_ref(tx, &*name, || 0, mix)?,
                450..455 => hashed.retain(tx, |_, value| value % 3 > 0)?,
                455 => hashed.clear(tx)?,
                456 => ordered.clear(tx)?,
                457..460 => ordered.retain(tx, |key, _| key % 7 > 0)?,
                460..480 => drop(ordered.pop_first(tx)?),
                480..500 => drop(ordered.pop_last(tx)?),
                500..550 => ordered.extend(tx, [(key, vec![]), (key + 1, vec![value])])?,
                550..580 => cell.modify(tx, mix)?,
                580..590 => drop(cell.replace(tx, value)?),
                590..600 => cell.set(tx, value)?,
                600..630 => drop(tx.savepoint(|tx| self.write(tx, value).map(Err::<(), ()>))?),
                630..660 => drop(tx.finish(|children| {
                    (0..3).for_each(|child| {
                        children.start(move |tx, _| self.write(tx, value ^ child))
                    });
                })?),
                660..700 => return tx.abort("by chance"),
                _ => ordered.upsert(tx, key, Vec::new, |list| list.push(value))?,
            }
        }
        Ok(())
    }
}

#[test]
fn writes_of_every_kind_through_every_way_in_are_kept_among_checkpoints() {
    let (_watchdog, folder) = (watchdog(), tempfile::tempdir().unwrap());
    let executor = Executor::builder()
        .workers(4)
        .repartition_constantly(true)
        .on_failure(drop);
    let (executor, mut last) = (executor.build().unwrap(), None);
    for round in 0..5 {
        let store = Store::builder()
            .checkpoint_bytes(1 << (4 * round))
            .open(&folder)
            .unwrap();
        let data = &Data::open(&store);
        assert!(
            last.is_none_or(|last| data.state() == last),
            "in round {round}"
        );
        let seeds = |way: u64| Vec::from_iter((0..500).map(|seed| (round * 4 + way) << 32 | seed));
        let write = |&seed: &u64, tx: &mut Tx<'_>| data.write(tx, seed);
        thread::scope(|threads| {
            threads.spawn(|| {
                seeds(0)
                    .iter()
                    .for_each(|seed| drop(atomically(|tx| write(seed, tx))))
            });
            threads.spawn(|| executor.for_each(&seeds(1), |&seed| seed, write).unwrap());
            threads.spawn(|| {
                Speculation::in_order()
                    .without_pauses()
                    .run(&executor, &seeds(2), write)
                    .unwrap()
            });
            let call = |seed: u64| move |tx: &mut Tx<'_>| data.write(tx, seed);
            executor
                .scope(|scope| {
                    seeds(3)
                        .into_iter()
                        .for_each(|it| scope.execute(it, call(it)))
                })
                .unwrap();
        });
        last = Some(data.state());
    }
}

#[test]
fn reads_see_what_was_stored() {
    let (folder, store) = new_store();
    let data = Data::open(&store);
    now(|tx| data.ordered.extend(tx, (1..=4).map(|key| (key, vec![key]))));
    let store = reopen(&folder, store);
    let Data { ordered, .. } = Data::open(&store);
    now(|tx| {
        assert_eq!(
            (ordered.first(tx)?, ordered.last(tx)?),
            (Some((1, vec![1])), Some((4, vec![4])))
        );
        assert!(
            ordered
                .range(tx, 2..)?
                .map(|it| it.unwrap().0)
                .eq([2, 3, 4])
        );
        assert!(
            ordered
                .range_rev(tx, ..3)?
                .map(|it| it.unwrap().0)
                .eq([2, 1])
        );
        assert!(ordered.contains_key(tx, &2)? && !ordered.is_empty(tx)?);
        Ok(())
    });
    assert_eq!(store.names(), ["hashed", "ordered", "cell"]);
}

#[test]
fn a_cell_keeps_its_first_value() {
    let (folder, store) = new_store();
    store.cell("limit", 5).unwrap();
    let store = reopen(&folder, store);
    assert_eq!(
        snapshot(store.cell("limit", 9).unwrap().source()).unwrap(),
        5
    );
}

#[test]
fn a_panic_that_the_body_catches_leaves_no_write_without_its_change() {
    let (_folder, store) = new_store();
    let data = Data::open(&store);
    let result = atomically(|tx| {
        let half = |value: &mut u64| {
            *value = 7;
            resume_unwind(Box::new(()))
        };
        Ok(catch_unwind(AssertUnwindSafe(|| data.cell.modify::<()>(tx, half))).is_err())
    });
    assert!(result.is_err() && data.state().2 == 1);
}

#[test]
fn a_transaction_may_write_to_memory_but_not_to_a_second_store() {
    let stores = [new_store(), new_store()];
    let ([left, right], memory) = (
        stores.each_ref().map(|it| Data::open(&it.1)),
        TxCell::new(0),
    );
    now(|tx| left.cell.set(tx, 2).and_then(|()| memory.set(tx, 2)));
    let both = atomically(|tx| left.cell.set(tx, 3).and_then(|()| right.cell.set(tx, 3)));
    assert!(both.unwrap_err().to_string().contains("only one store"));
    assert_eq!(
        [left.state().2, right.state().2, now(|tx| memory.get(tx))],
        [2, 1, 2]
    );
}

#[test]
fn every_write_that_commits_while_the_store_closes_is_kept_and_later_ones_abort() {
    let (_watchdog, folder) = (watchdog(), tempfile::tempdir().unwrap());
    let executor = Executor::builder().on_failure(drop).build().unwrap();
    let mut committed = 0;
    for _ in 0..10 {
        let store = Store::open(&folder).unwrap();
        let count = store.cell("count", 0_u64).unwrap();
        assert_eq!(now(|tx| count.get(tx)), committed);
        let add = |tx: &mut Tx<'_>| count.modify(tx, |count| *count += 1);
        thread::scope(|threads| {
            threads.spawn(|| while atomically(add).is_ok() {});
            threads.spawn(|| {
                while executor.map(&[0; 500], |_| 0, |_, tx| add(tx)).unwrap()[0].is_ok() {}
            });
            while now(|tx| count.get(tx)) < committed + 1_000 {}
            drop(store);
        });
        assert!(matches!(refusal(add), Error::Closed));
        committed = now(|tx| count.get(tx));
    }
}

#[test]
fn calls_that_wait_are_refused_inside_a_transaction() {
    let (_watchdog, (folder, store)) = (watchdog(), new_store());
    let (data, store) = (Data::open(&store), std::sync::Mutex::new(Some(store)));
    now(|tx| {
        data.cell.set(tx, 2)?;
        if let Some(store) = store.lock().unwrap().take() {
            let opened = store.hash_map::<u8, u8>("new").map(drop);
            for result in [store.sync(), store.checkpoint(), opened, store.close()] {
                assert!(matches!(
                    result,
                    Err(Error::Transaction(keylane::Error::InsideTransaction))
                ));
            }
        }
        Ok(())
    });
    let store = std::iter::repeat_with(|| Store::open(&folder))
        .flatten()
        .next()
        .unwrap();
    assert_eq!(Data::open(&store).state().2, 2);
}
