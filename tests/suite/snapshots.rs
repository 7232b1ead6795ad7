//! Snapshots keep their moment through every kind of write. `history` has them among transactions.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use keylane::aggregate::Sum;
use keylane::snapshot::{ArrayView, HashMapView, TreeMapView};
use keylane::speculate::Speculation;
use keylane::{
    Error, Tx, TxAggregator, TxArray, TxBox, TxCell, TxHashMap, TxHashSet, TxQueue, TxResult,
    TxTreeMap, TxTreeSet, atomically, snapshot,
};
use rand::RngExt;

use crate::common::*;

const KEYS: u64 = 1_500;

type Model = BTreeMap<u64, u64>;
type Views = (
    HashMapView<u64, Counted>,
    TreeMapView<u64, Counted>,
    ArrayView<u64>,
);

/// The same entries three times over. In the array, 0 stands for none.
struct Stores {
    hashed: TxHashMap<u64, Counted>,
    ordered: TxTreeMap<u64, Counted>,
    array: TxArray<u64>,
}

impl Stores {
    fn remove(&self, tx: &mut Tx, key: u64) -> TxResult<()> {
        self.hashed.delete(tx, &key)?;
        self.ordered.delete(tx, &key)?;
        self.array.set(tx, key as usize, 0)
    }

    /// Makes one random change, here and in `model`.
    fn change(
        &self,
        tx: &mut Tx,
        model: &mut Model,
        random: &mut Random,
        census: &Census,
    ) -> TxResult<()> {
        let (start, value) = (random.random_range(0..KEYS), random.random_range(1..1_000));
        let keys = start..KEYS.min(start + [1, 5, 300][random.random_range(0..3)]);
        match random.random_range(0..20) {
            0 => {
                std::mem::take(model)
                    .keys()
                    .try_for_each(|&key| self.array.set(tx, key as usize, 0))?;
                self.hashed.clear(tx)?;
                self.ordered.clear(tx)
            }
            1 => {
                let mut refused = model.extract_if(.., |key, _| key % 7 == value % 7);
                refused.try_for_each(|(key, _)| self.array.set(tx, key as usize, 0))?;
                self.hashed.retain(tx, |key, _| key % 7 != value % 7)?;
                self.ordered.retain(tx, |key, _| key % 7 != value % 7)
            }
            2 => self.hashed.shrink_to_fit(tx),
            3 => self.hashed.reserve(tx, 500),
            4..7 => model.range_mut(keys).try_for_each(|(key, old)| {
                *old = value;
                self.hashed
                    .edit(tx, key)?
                    .unwrap()
                    .field(|it| &mut it.0)
                    .clone_from(&value);
                self.ordered.modify(tx, key, |it| it.0 = value)?;
                self.array.modify(tx, *key as usize, |it| *it = value)
            }),
            7..12 => keys.rev().try_for_each(|key| {
                model.remove(&key);
                self.remove(tx, key)
            }),
            _ => keys.into_iter().try_for_each(|key| {
                model.insert(key, value);
                self.hashed.put(tx, key, census.make(value))?;
                self.ordered.put(tx, key, census.make(value))?;
                self.array.set(tx, key as usize, value)
            }),
        }
    }
}

#[track_caller]
fn assert_shows((hashed, ordered, array): &Views, model: &Model, probe: u64) {
    let plain = |(key, value): (u64, Counted)| (key, value.0);
    let due = Vec::from_iter(model.clone());
    let mut unordered = Vec::from_iter(hashed.iter().map(plain));
    unordered.sort_unstable();
    assert_eq!(unordered, due);
    assert_eq!(Vec::from_iter(ordered.iter().map(plain)), due);
    assert_eq!(
        Vec::from_iter((0..).zip(array.iter()).filter(|entry| entry.1 > 0)),
        due
    );
    assert_eq!([hashed.len(), ordered.len()], [model.len(); 2]);
    for key in probe..KEYS.min(probe + 20) {
        let due = model.get(&key).copied();
        assert_eq!(
            [hashed.get(&key), ordered.get(&key)].map(|it| Some(it?.0)),
            [due; 2]
        );
        assert_eq!(array.get(key as usize), Some(due.unwrap_or(0)));
    }
    let span = (Excluded(probe), Included(probe + 200));
    assert!(
        ordered
            .range(span)
            .map(plain)
            .eq(model.range(span).map(|(&key, &value)| (key, value)))
    );
}

#[test]
fn several_at_once_keep_their_moments_through_writes_and_rollbacks_and_free_all() {
    let _watchdog = watchdog();
    for seed in 0..6 {
        let (mut random, census, mut model) = (random(seed), Census::default(), Model::new());
        let stores = Stores {
            hashed: TxHashMap::new(),
            ordered: TxTreeMap::new(),
            array: TxArray::from_fn(KEYS as usize, |_| 0),
        };
        let mut alive: Vec<(Views, Model)> = Vec::new();
        for _ in 0..120 {
            let (commits, changes) = (random.random_ratio(3, 4), random.random());
            let changed = atomically(|tx| {
                let (mut draft, mut random) = (model.clone(), self::random(changes));
                (0..2).try_for_each(|_| stores.change(tx, &mut draft, &mut random, &census))?;
                if commits { Ok(draft) } else { tx.abort("undo") }
            });
            assert_eq!(changed.is_ok(), commits);
            model = changed.unwrap_or(model);
            if random.random_ratio(1, 5) {
                let views = snapshot((&stores.hashed, &stores.ordered, &stores.array));
                alive.push((views.unwrap(), model.clone()));
            }
            if alive.len() > 3 {
                let (views, due) = alive.remove(random.random_range(0..3));
                assert_shows(&views, &due, 0);
            } else if let Some((views, due)) = alive.get(random.random_range(0..6)) {
                assert_shows(views, due, random.random_range(0..KEYS));
            }
        }
        drop(alive);
        assert_eq!(census.alive(), 2 * model.len());
    }
}

#[test]
fn an_iterator_goes_on_through_writes_between_its_steps() -> Outcome {
    let _watchdog = watchdog();
    let entries = || (0..5_000_u64).map(|key| (2 * key, key));
    let (hashed, ordered) = (
        TxHashMap::<_, _>::from_iter(entries()),
        TxTreeMap::from_iter(entries()),
    );
    let (old_hashed, old_ordered) = snapshot((&hashed, &ordered))?;
    let mut random = random(1);
    let mut disturb = |step: usize| {
        let key = random.random_range(0..10_000);
        now(|tx| match step {
            4_000 => hashed.clear(tx).and_then(|()| ordered.clear(tx)),
            _ if step.is_multiple_of(2) => hashed
                .put(tx, key, 0)
                .and_then(|()| ordered.put(tx, key, 0)),
            _ => hashed
                .delete(tx, &key)
                .and_then(|()| ordered.delete(tx, &key)),
        });
    };
    let both = old_hashed.iter().zip(old_ordered.iter()).enumerate();
    let (unordered, in_order): (Model, Vec<_>) = both
        .inspect(|(step, _)| disturb(*step))
        .map(|it| it.1)
        .unzip();
    assert!(unordered.into_iter().eq(entries()) && in_order.into_iter().eq(entries()));
    Ok(())
}

#[test]
fn totals_hold_while_workers_transfer_plainly_nested_and_speculatively() -> Outcome {
    const ACCOUNTS: u64 = 2_000;
    let _watchdog = watchdog();
    let executor = builder().build()?;
    let opening = || (0..ACCOUNTS).map(|account| (account, 0_i64));
    let (hashed, ordered) = (
        TxHashMap::<_, _>::from_iter(opening()),
        TxTreeMap::from_iter(opening()),
    );
    let array = TxArray::from_fn(ACCOUNTS as usize, |_| 0);
    let transfer = |&number: &u64, tx: &mut Tx| {
        let (from, to) = (number * 7 % ACCOUNTS, number * 13 % ACCOUNTS);
        let balance = hashed.get(tx, &from)?.unwrap();
        hashed.put(tx, from, balance - 2)?;
        ordered.upsert(tx, to, || 0, |balance| *balance += 1)?;
        array.modify(tx, to as usize, |balance| *balance += 1)
    };
    let (numbers, is_over) = (Vec::from_iter(0..3_000), AtomicBool::new(false));
    let moments = Count::default();
    thread::scope(|threads| {
        let reporter = threads.spawn(|| {
            while !is_over.load(SeqCst) {
                let (hashed, ordered, array) = snapshot((&hashed, &ordered, &array)).unwrap();
                let paid: i64 = hashed.iter().map(|entry| entry.1).sum();
                let received = [
                    ordered.iter().map(|entry| entry.1).sum(),
                    array.iter().sum::<i64>(),
                ];
                assert_eq!(received, [-paid / 2; 2]);
                moments.add();
            }
        });
        while moments.get() < 10 && !reporter.is_finished() {
            executor.for_each(&numbers, |number| hashed.key_of(number), transfer)?;
            Speculation::in_order()
                .without_pauses()
                .run(&executor, &numbers[..300], transfer)?;
            executor.for_each(
                numbers[..200].as_chunks::<4>().0,
                |four| four[0],
                |four, tx| {
                    let aborts = tx.finish(|children| {
                        for number in four {
                            children.start(move |tx, _| transfer(number, tx));
                        }
                    });
                    aborts.map(drop)
                },
            )?;
        }
        is_over.store(true, SeqCst);
        Ok(())
    })
}

#[test]
fn every_type_can_be_taken_and_read_on_another_thread_after_it_is_gone() -> Outcome {
    let _watchdog = watchdog();
    let (hashed, ordered) = (TxHashSet::from(vec![1]), TxTreeSet::from(vec![3, 1, 2]));
    let (queue, total) = (
        TxQueue::from(vec![4, 5, 6]),
        TxAggregator::<Sum<u64>>::default(),
    );
    let (cells, boxed) = (vec![TxCell::new(7), TxCell::new(8)], TxBox::new(9));
    now(|tx| queue.pop(tx).and_then(|first| total.update(tx, first)));
    let views = snapshot((&hashed, &ordered, &queue, &total, &cells, &boxed))?;
    now(|tx| {
        hashed.insert(tx, 2)?;
        ordered.pop_first(tx)?;
        queue.pop(tx).and_then(|first| queue.push(tx, first))
    });
    drop((hashed, ordered, queue));
    let read = move || {
        let (hashed, ordered, queue, total, cells, boxed) = views;
        assert!(hashed.iter().eq([1]) && hashed.contains(&1) && !hashed.contains(&2));
        assert!(
            ordered.iter().eq([1, 2, 3]) && ordered.range(2..).eq([2, 3]) && ordered.contains(&1)
        );
        assert!(queue.iter().eq([5, 6]));
        assert_eq!(
            [1, 2, usize::MAX].map(|index| queue.get(index)),
            [Some(6), None, None]
        );
        assert_eq!((total, cells, boxed), (4, vec![7, 8], 9));
    };
    thread::spawn(read).join().unwrap();
    Ok(())
}

#[test]
fn only_what_is_written_is_copied_and_a_clear_leaves_one_copy() -> Outcome {
    let _watchdog = watchdog();
    let census = Census::default();
    let entries = || (0..10_000_u64).map(|key| (key, census.make(key)));
    let (hashed, ordered) = (
        TxHashMap::<_, _>::from_iter(entries()),
        TxTreeMap::from_iter(entries()),
    );
    let array = TxArray::from_iter(entries().map(|entry| entry.1));
    let views = snapshot((&hashed, &ordered, &array))?;
    assert_eq!(census.alive(), 30_000);
    for _ in 0..100 {
        now(|tx| {
            hashed.put(tx, 5, census.make(0))?;
            ordered.put(tx, 5, census.make(0))?;
            array.set(tx, 5, census.make(0))
        });
    }
    assert!(
        (30_003..30_060).contains(&census.alive()),
        "{}",
        census.alive()
    );
    now(|tx| {
        let later = || (10_000..12_000).map(|key| (key, census.make(0)));
        hashed.extend(tx, later())?;
        ordered.extend(tx, later())?;
        hashed.clear(tx).and_then(|()| ordered.clear(tx))
    });
    assert_eq!(census.alive(), 30_001);
    assert_eq!(
        [views.0.get(&5), views.1.get(&9_999)].map(|it| it.unwrap().0),
        [5, 9_999]
    );
    drop(views);
    assert_eq!(census.alive(), 10_000);
    Ok(())
}

#[test]
fn a_view_that_is_never_read_does_not_grow_with_keys_that_come_and_go() -> Outcome {
    let _watchdog = watchdog();
    let census = Census::default();
    let entries = || (0..200_u64).map(|key| (key, census.make(key)));
    let (hashed, ordered) = (
        TxHashMap::<_, _>::from_iter(entries()),
        TxTreeMap::from_iter(entries()),
    );
    let views = snapshot((&hashed, &ordered))?;
    let remove = |tx: &mut Tx, key| {
        hashed
            .delete(tx, &key)
            .and_then(|()| ordered.delete(tx, &key))
    };
    for _ in 0..100 {
        // These merge leaves, and take that back.
        let aborted = atomically(|tx| {
            (0..47)
                .try_for_each(|key| remove(tx, key))
                .and_then(|()| tx.abort::<()>("undo"))
        });
        assert!(aborted.is_err());
    }
    now(|tx| (0..200).try_for_each(|key| remove(tx, key)));
    for key in 200..2_000 {
        now(|tx| {
            hashed
                .put(tx, key, census.make(0))
                .and_then(|()| ordered.put(tx, key, census.make(0)))
        });
        now(|tx| remove(tx, key));
    }
    assert!(census.alive() < 500, "{}", census.alive());
    assert!(views.1.iter().eq(entries()) && views.0.iter().count() == 200);
    Ok(())
}

#[test]
fn views_that_are_stored_in_what_they_show_are_freed() -> Outcome {
    #[derive(Clone)]
    #[expect(dead_code, reason = "they are only dropped")]
    enum Stored {
        End(Counted),
        Array(ArrayView<Stored>),
        Maps(HashMapView<u8, Stored>, TreeMapView<u8, Stored>),
    }
    let _watchdog = watchdog();
    let census = Census::default();
    let end = || Stored::End(census.make(0));
    let mut chain = end();
    for _ in 0..20_000 {
        let array = TxArray::from(vec![chain]);
        chain = Stored::Array(snapshot(&array)?);
        now(|tx| array.set(tx, 0, end()));
    }
    drop(chain);

    let hashed = TxHashMap::with_capacity(1_000);
    let ordered = TxTreeMap::from(vec![(0, end())]);
    let (old_hashed, old_ordered) = snapshot((&hashed, &ordered))?;
    let views = Stored::Maps(old_hashed, old_ordered);
    now(|tx| {
        hashed
            .put(tx, 1, views.clone())
            .and_then(|()| ordered.put(tx, 1, views.clone()))
    });
    drop(views);
    now(|tx| hashed.clear(tx).and_then(|()| ordered.clear(tx)));
    assert!(hashed.into_inner().is_ok() && ordered.into_inner().is_ok());
    assert_eq!(census.alive(), 0);
    Ok(())
}

#[test]
fn a_clone_that_panics_spoils_the_view_and_harms_no_writer() -> Outcome {
    #[derive(Debug)]
    struct Touchy(u64, Arc<AtomicBool>);
    impl Clone for Touchy {
        fn clone(&self) -> Self {
            if self.1.load(SeqCst) {
                blow_up()
            } else {
                Self(self.0, self.1.clone())
            }
        }
    }
    fn complaint<T>(read: impl FnOnce() -> T) -> String {
        let panic = catch_unwind(AssertUnwindSafe(read)).err().unwrap();
        *panic.downcast::<String>().unwrap()
    }
    let _watchdog = watchdog();
    let panics = Arc::new(AtomicBool::new(false));
    let value = |value: u64| Touchy(value, panics.clone());
    let (hashed, ordered) = (
        TxHashMap::from(vec![(0, value(1))]),
        TxTreeMap::from(vec![(0, value(1))]),
    );
    let (array, cell) = (TxArray::from(vec![value(1)]), TxCell::new(value(1)));
    let views = snapshot((&hashed, &ordered, &array))?;

    panics.store(true, SeqCst);
    assert!(matches!(
        snapshot((&hashed, &cell)),
        Err(Error::Panicked(_))
    ));
    assert!(complaint(|| views.0.get(&0)).contains("cannot be read"));
    panics.store(false, SeqCst);
    assert_eq!(views.0.get(&0).unwrap().0, 1);

    panics.store(true, SeqCst);
    atomically(|tx| {
        hashed.put(tx, 0, value(2))?;
        ordered.put(tx, 0, value(2))?;
        array.set(tx, 0, value(2))
    })?;
    panics.store(false, SeqCst);
    for said in [
        complaint(|| views.0.get(&0)),
        complaint(|| views.1.iter().count()),
        complaint(|| views.2.get(0)),
    ] {
        assert!(
            said.contains("saving an old value for it panicked"),
            "{said}"
        );
    }
    let later = snapshot((&hashed, &ordered, &array))?;
    assert_eq!(
        [later.0.get(&0), later.1.get(&0), later.2.get(0)].map(|it| it.unwrap().0),
        [2; 3]
    );
    drop((views, later));
    assert!(hashed.into_inner().is_ok());
    Ok(())
}

#[test]
fn a_body_cannot_take_or_read_one_but_may_drop_it() -> Outcome {
    let _watchdog = watchdog();
    let map = TxTreeMap::from(vec![(1, 1)]);
    let view = std::sync::Mutex::new(Some(snapshot(&map)?));
    assert!(now(|_| Ok(matches!(
        snapshot(&map),
        Err(Error::InsideTransaction)
    ))));
    let copy = view.lock().unwrap().clone().unwrap();
    let read = atomically(move |_| Ok(copy.get(&1)));
    assert!(
        read.unwrap_err()
            .to_string()
            .contains("inside a transaction")
    );
    builder().build()?.for_each(
        &[0],
        |&key| key,
        |_, tx| {
            map.put(tx, 1, 2)?;
            drop(view.lock().unwrap().take());
            Ok(())
        },
    )?;
    assert_eq!(map.into_inner().unwrap(), BTreeMap::from([(1, 2)]));
    Ok(())
}

#[cfg(feature = "serde")]
#[test]
fn views_and_collections_have_the_standard_forms() {
    use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};

    use serde::Serialize;
    use serde::de::DeserializeOwned;

    /// Loads what `standard` saves, and saves that again, in a text format and a binary one.
    fn round_trip<C, T>(standard: T)
    where
        C: DeserializeOwned + keylane::snapshot::Source<View: Serialize>,
        T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug,
    {
        let loaded: C = serde_json::from_str(&serde_json::to_string(&standard).unwrap()).unwrap();
        let bytes = postcard::to_allocvec(&snapshot(&loaded).unwrap()).unwrap();
        assert_eq!(postcard::from_bytes::<T>(&bytes).unwrap(), standard);
        assert!(postcard::from_bytes::<C>(&bytes[..bytes.len() - 1]).is_err());
        let loaded: C = postcard::from_bytes(&bytes).unwrap();
        let text = serde_json::to_string(&snapshot(&loaded).unwrap()).unwrap();
        assert_eq!(serde_json::from_str::<T>(&text).unwrap(), standard);
    }
    let _watchdog = watchdog();
    for length in [0, 1_000_u64] {
        let entries = || (0..length).map(|key| (key.to_string(), key));
        round_trip::<TxHashMap<String, u64>, HashMap<_, _>>(entries().collect());
        round_trip::<TxTreeMap<String, u64>, BTreeMap<_, _>>(entries().collect());
        round_trip::<TxHashSet<u64>, HashSet<_>>((0..length).collect());
        round_trip::<TxTreeSet<u64>, BTreeSet<_>>((0..length).collect());
        round_trip::<TxArray<u64>, Vec<_>>((0..length).collect());
        round_trip::<TxQueue<u64>, VecDeque<_>>((0..length).collect());
        round_trip::<TxCell<u64>, _>(length);
        round_trip::<TxBox<u64>, _>(length);
    }
    let claims_too_much = postcard::to_allocvec(&u64::from(u32::MAX)).unwrap();
    assert!(postcard::from_bytes::<TxHashMap<u64, u64>>(&claims_too_much).is_err());
}
