//! Growth and snapshots cost what they hold, counted in hashes, copies and attempts. `tests/bytes.rs`
//! counts their memory.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::hash::{BuildHasherDefault, Hash, Hasher};
use std::ops::Bound::{Excluded, Included};

use keylane::{
    Executor, Handle, Tx, TxArray, TxHashMap, TxHashSet, TxQueue, TxResult, TxTreeMap, TxTreeSet,
    atomically, snapshot,
};
use rand::RngExt;

use crate::common::*;

thread_local! {
    static HASHES: Cell<u64> = const { Cell::new(0) };
    static COMPARISONS: Cell<u64> = const { Cell::new(0) };
    static COPIES: Cell<u64> = const { Cell::new(0) };
}

/// A number that counts what this thread does with it.
#[derive(Debug, Eq)]
struct Spy(u64);

impl Hash for Spy {
    fn hash<H: Hasher>(&self, state: &mut H) {
        HASHES.set(HASHES.get() + 1);
        self.0.hash(state);
    }
}

impl PartialEq for Spy {
    fn eq(&self, other: &Self) -> bool {
        COMPARISONS.set(COMPARISONS.get() + 1);
        self.0 == other.0
    }
}

impl Clone for Spy {
    fn clone(&self) -> Self {
        COPIES.set(COPIES.get() + 1);
        Self(self.0)
    }
}

fn count(of: &'static std::thread::LocalKey<Cell<u64>>, work: impl FnOnce()) -> u64 {
    let before = of.get();
    work();
    of.get() - before
}

#[test]
fn one_insert_moves_a_bounded_number_of_entries() {
    let _watchdog = watchdog();
    let map = TxHashMap::new();
    let insert = |key| count(&HASHES, || now(|tx| map.put(tx, Spy(key), ())));
    let (total, most) = (0..600_000)
        .map(insert)
        .fold((0, 0), |(total, most), it| (total + it, it.max(most)));
    assert!(most < 6_000 && total < 4 * 600_000, "{most}, {total}");
    assert!(now(|tx| Ok(
        map.len(tx)? == 600_000 && map.keys(tx)?.count() == 600_000
    )));
}

#[test]
fn aborts_do_not_repeat_growth() {
    let _watchdog = watchdog();
    let (map, other) = (TxHashMap::new(), TxArray::from(vec![0]));
    let mut hashes = 0;
    for key in 0..20_000 {
        hashes += count(&HASHES, || {
            for tried in 0..4 {
                let aborted = atomically(|tx| {
                    other.set(tx, 0, 1)?;
                    map.put(tx, Spy(1 << 40 | key << 2 | tried), ())?;
                    map.delete(tx, &Spy(key / 2))?;
                    tx.abort::<()>("no")
                });
                assert!(aborted.is_err());
            }
        });
        now(|tx| map.put(tx, Spy(key), ()));
    }
    assert!(hashes < 20_000 * (8 + 3), "{hashes}");
    assert_eq!(now(|tx| map.len(tx)), 20_000);
}

#[test]
fn growth_copies_nothing_for_a_view() -> Outcome {
    let _watchdog = watchdog();
    for length in [100, 20_000] {
        let map = TxHashMap::<_, _>::from_iter((0..length).map(|key| (key, Spy(key))));
        let view = snapshot(&map)?;
        assert_eq!(count(&COPIES, || now(|tx| map.reserve(tx, 100_000))), 0);
        assert!(count(&COPIES, || now(|tx| map.put(tx, 7, Spy(0)))) < 12);
        let shown: BTreeMap<u64, Spy> = view.iter().collect();
        assert!(shown.into_iter().eq((0..length).map(|key| (key, Spy(key)))));
        assert_eq!(view.iter().count() as u64, length);
    }
    Ok(())
}

#[test]
fn a_view_stays_right_through_steps_of_growth_and_undone_ones() -> Outcome {
    let _watchdog = watchdog();
    let (map, mut views) = (TxHashMap::<u64, [u64; 40]>::new(), Vec::new());
    for key in 0..30_000 {
        if key % 1_500 == 7 {
            views.push((snapshot(&map)?, key));
            let undone = atomically(|tx| {
                map.reserve(tx, 2 * key as usize)?;
                (0..key)
                    .step_by(9)
                    .try_for_each(|key| map.put(tx, key, [0; _]))?;
                tx.abort::<()>("no")
            });
            assert!(undone.is_err());
        }
        now(|tx| map.put(tx, key, [key; _]));
    }
    for (view, length) in views {
        let mut shown = Vec::from_iter(view.iter().map(|(key, value)| (key, value[0])));
        shown.sort_unstable();
        assert!(
            shown.into_iter().eq((0..length).map(|key| (key, key))),
            "{length}"
        );
        assert!(view.get(&length).is_none() && view.contains_key(&(length - 1)));
    }
    Ok(())
}

/// Parks a transaction for each of `waits`, and returns their handles and count of attempts.
fn park<W>(executor: &Executor, waits: impl Iterator<Item = W>) -> (Vec<Handle<()>>, Count)
where
    W: Fn(&mut Tx) -> TxResult<bool> + Send + 'static,
{
    let (attempts, before) = (Count::default(), executor.stats().parked);
    let handles = Vec::from_iter(waits.map(|is_ready| {
        let attempts = attempts.clone();
        executor.submit(0, move |tx| {
            attempts.add();
            if is_ready(tx)? { Ok(()) } else { tx.retry() }
        })
    }));
    until(|| executor.stats().parked == before + handles.len() as u64);
    executor.wait_idle();
    (handles, attempts)
}

#[test]
fn growth_reruns_no_parked_transaction_and_loses_none() -> Outcome {
    let _watchdog = watchdog();
    for length in [0, 3, 5_000] {
        let executor = builder().build()?;
        let map = TxHashMap::<u64, ()>::from_iter((0..length).map(|key| (key, ())));
        let awaited = || (1 << 40)..(1 << 40) + 50;
        let wait = |key: u64| {
            let map = map.clone();
            move |tx: &mut Tx| match key % 25 {
                0 => Ok(map.len(tx)? as u64 > length),
                1 => Ok(map.keys(tx)?.collect::<TxResult<Vec<_>>>()?.contains(&key)),
                _ => map.contains_key(tx, &key),
            }
        };
        let (handles, attempts) = park(&executor, awaited().map(wait));
        let before = attempts.get();
        now(|tx| map.reserve(tx, 30_000));
        now(|tx| map.shrink_to_fit(tx));
        now(|tx| map.reserve(tx, 100));
        assert!(atomically(|tx| map.reserve(tx, 9_000).and(tx.abort::<()>("no"))).is_err());
        executor.wait_idle();
        assert_eq!(attempts.get(), before, "{length}");
        awaited().for_each(|key| now(|tx| map.put(tx, key, ())));
        handles.into_iter().try_for_each(Handle::wait)?;
    }
    Ok(())
}

#[test]
fn growth_by_distant_inserts_reruns_nothing() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().build()?;
    let hashed = TxHashMap::<u64, ()>::with_capacity(2_000);
    let ordered = TxTreeMap::from_iter((1..100).map(|key| (key, ())));
    // All in one segment: the awaited key in its first half, and the others in its second.
    let in_part = |part: u64| {
        let hashed = hashed.clone();
        (0..).filter(move |key| hashed.key_of(key).point() >> 57 == part)
    };
    let awaited = (0..)
        .find(|key| hashed.key_of(key).point() >> 55 == 0)
        .unwrap();
    let maps = (hashed.clone(), ordered.clone());
    let wait =
        move |tx: &mut Tx| Ok(maps.1.contains_key(tx, &0)? | maps.0.contains_key(tx, &awaited)?);
    let (handles, attempts) = park(&executor, [wait].into_iter());
    let (before, capacity) = (attempts.get(), now(|tx| hashed.capacity(tx)));
    for (number, key) in (100..2_000).zip(in_part(1)) {
        now(|tx| hashed.put(tx, key, ()).and(ordered.put(tx, number, ())));
    }
    executor.wait_idle();
    assert!(attempts.get() == before && now(|tx| hashed.capacity(tx)) > capacity + 500);
    now(|tx| hashed.put(tx, awaited, ()));
    handles.into_iter().try_for_each(Handle::wait)
}

#[test]
fn a_transaction_that_is_parked_in_the_same_run_as_the_growth_is_not_lost() -> Outcome {
    let _watchdog = watchdog();
    let (executor, map) = (
        one_key_each(1).build()?,
        &TxHashMap::<u64, ()>::with_capacity(9),
    );
    let held = hold(&executor, 0);
    executor.scope(|scope| {
        for key in 0..50 {
            scope.execute(0, move |tx| {
                if map.contains_key(tx, &key)? {
                    Ok(())
                } else {
                    tx.retry()
                }
            });
            scope.execute(0, move |tx| map.reserve(tx, 100 << (key / 8)));
        }
        drop(held);
        executor.wait_idle();
        (0..50).for_each(|key| now(|tx| map.put(tx, key, ())));
    })
}

#[test]
fn taking_and_dropping_a_snapshot_reruns_no_parked_transaction() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().build()?;
    let all = (
        TxHashMap::<u8, ()>::new(),
        TxTreeMap::<u8, ()>::new(),
        TxArray::from(vec![false]),
        TxQueue::<u8>::unbounded(),
    );
    let wait = |kind: u8| {
        let all = all.clone();
        move |tx: &mut Tx| match kind {
            0 => all.0.contains_key(tx, &0),
            1 => all.1.contains_key(tx, &0),
            2 => all.2.get(tx, 0),
            _ => all.3.pop(tx).map(|_| true),
        }
    };
    let (handles, attempts) = park(&executor, (0..4).map(wait));
    let before = attempts.get();
    (0..3).for_each(|_| drop(snapshot(&all)));
    executor.wait_idle();
    assert_eq!(attempts.get(), before);
    let _view = snapshot(&all)?;
    now(|tx| {
        all.0
            .put(tx, 0, ())
            .and(all.1.put(tx, 0, ()))
            .and(all.2.set(tx, 0, true))
            .and(all.3.push(tx, 0))
    });
    handles.into_iter().try_for_each(Handle::wait)
}

#[test]
fn an_old_value_is_kept_once_and_only_while_a_view_needs_it() -> Outcome {
    let _watchdog = watchdog();
    let census = Census::default();
    let entries = || (0..1_000).map(|key| (key, census.make(0)));
    let all = (
        TxHashMap::<_, _>::from_iter(entries()),
        TxTreeMap::from_iter(entries()),
        TxArray::from_iter(entries().map(|it| it.1)),
    );
    let write_all = |value: u64| {
        now(|tx| {
            (0..1_000).try_for_each(|key| {
                all.0.put(tx, key, census.make(value))?;
                all.1.put(tx, key, census.make(value))?;
                all.2.set(tx, key, census.make(value))
            })
        });
    };
    let mut moments = Vec::new();
    for value in 0..3 {
        moments.push(Vec::from_iter((0..50).map(|_| snapshot(&all).unwrap())));
        write_all(value + 1);
        assert_eq!(census.alive() as u64, 3_000 * (value + 2));
    }
    for (place, value) in [(1, 1), (1, 2), (0, 0)] {
        let mut views = moments.remove(place);
        let view = views.swap_remove(20);
        drop(views);
        assert_eq!(
            [view.0.get(&9), view.1.get(&9), view.2.get(9)].map(|it| it.unwrap().0),
            [value; 3]
        );
        drop(view);
        assert_eq!(census.alive(), 3_000 * (moments.len() + 1));
    }
    Ok(())
}

#[test]
fn many_views_of_many_moments_each_show_their_own() -> Outcome {
    let _watchdog = watchdog();
    let (mut random, mut model, mut views) = (random(5), BTreeMap::new(), Vec::new());
    let all = (
        TxHashMap::<u64, u64>::new(),
        TxTreeMap::new(),
        TxArray::from_fn(600, |_| 0),
    );
    for moment in 1..=1_500 {
        for _ in 0..4 {
            // The keys drift, so that leaves split at one end and are unlinked at the other.
            let key: u64 = moment / 5 + random.random_range(0..300);
            let keys = [(key, moment), (key.saturating_sub(150), 0), (moment / 5, 0)];
            for (key, value) in keys {
                now(|tx| match value {
                    0 => all.0.delete(tx, &key).and(all.1.delete(tx, &key)),
                    _ => all.0.put(tx, key, value).and(all.1.put(tx, key, value)),
                });
                now(|tx| all.2.set(tx, key as usize, value));
                _ = if value == 0 {
                    model.remove(&key)
                } else {
                    model.insert(key, value)
                };
            }
        }
        views.push((snapshot(&all)?, model.clone()));
        if moment % 2 == 0 {
            let ((hashed, ordered, array), due) =
                views.swap_remove(random.random_range(0..views.len()));
            assert_eq!(BTreeMap::from_iter(hashed.iter()), due);
            assert!(ordered.iter().rev().eq(due.clone().into_iter().rev()));
            assert!((0..).zip(array.iter()).filter(|it| it.1 > 0).eq(due));
        }
    }
    Ok(())
}

#[test]
fn a_trees_view_is_read_from_both_ends() -> Outcome {
    let _watchdog = watchdog();
    let model = BTreeMap::from_iter((0..2_000).map(|key| (2 * key, key.to_string())));
    let map = TxTreeMap::from_iter(model.clone());
    let (view, mut random) = (snapshot(&map)?, random(3));
    for round in 0..200 {
        now(|tx| (0..30).try_for_each(|key| map.delete(tx, &(round * 37 % 100 * 40 + key))));
        let low = random.random_range(0..4_000);
        let high = low + random.random_range(1..900);
        let bounds = [
            (Included(low), Excluded(high)),
            (Excluded(low), Included(high)),
        ][round as usize % 2];
        let (mut shown, mut due) = (
            view.range(bounds),
            model.range(bounds).map(|(key, text)| (*key, text.clone())),
        );
        loop {
            let (shown, due) = match random.random_ratio(round as u32 % 5, 4) {
                true => (shown.next(), due.next()),
                false => (shown.next_back(), due.next_back()),
            };
            assert_eq!(shown, due);
            if due.is_none() {
                break;
            }
        }
    }
    assert!(
        snapshot(&TxTreeSet::from(vec![1, 2, 3]))?
            .range(..3)
            .rev()
            .eq([2, 1])
    );
    Ok(())
}

#[test]
fn a_hasher_that_only_multiplies_spreads_keys_of_any_stride() {
    #[derive(Default)]
    struct OldFx(u64);
    impl Hasher for OldFx {
        fn write(&mut self, _: &[u8]) {
            unreachable!("the keys are numbers")
        }
        fn write_u64(&mut self, word: u64) {
            self.0 = (self.0.rotate_left(5) ^ word).wrapping_mul(0x517c_c1b7_2722_0a95);
        }
        fn finish(&self) -> u64 {
            self.0
        }
    }
    let _watchdog = watchdog();
    for stride in (0..40)
        .step_by(2)
        .map(|bits| 1 << bits)
        .chain([1_000, 86_400])
    {
        let keys = || (0..20_000).map(|n| Spy(n * stride));
        let map: TxHashMap<_, _, BuildHasherDefault<OldFx>> = keys().map(|key| (key, ())).collect();
        let find_all = || assert!(keys().all(|key| now(|tx| map.contains_key(tx, &key))));
        assert!(count(&COMPARISONS, find_all) < 21_000, "{stride}");
    }
}

#[test]
fn the_capacity_covers_what_was_asked_for_and_what_is_there() {
    for wanted in [0, 1, 9, 100, 5_000] {
        let set = TxHashSet::with_capacity(wanted);
        assert!((wanted..2 * wanted + 13).contains(&now(|tx| set.capacity(tx))));
        now(|tx| set.extend(tx, 0..3 * wanted));
        assert!(now(|tx| set.capacity(tx)) >= 3 * wanted);
        now(|tx| set.as_map().reserve(tx, wanted));
        assert!(now(|tx| set.capacity(tx)) >= 4 * wanted);
        now(|tx| set.clear(tx));
        assert_eq!(now(|tx| set.capacity(tx)), 0);
    }
}

#[test]
fn a_large_transaction_rolls_back_to_any_savepoint() {
    let (map, array) = (TxHashMap::<u64, String>::new(), TxArray::from_fn(9, |_| 0));
    let fill = |tx: &mut Tx, keys: std::ops::Range<u64>| {
        keys.into_iter().try_for_each(|key| {
            map.put(tx, key % 9_000, key.to_string())
                .and(array.set(tx, key as usize % 9, key))
        })
    };
    now(|tx| {
        fill(tx, 0..5_000)?;
        let _ = tx.savepoint(|tx| fill(tx, 5_000..20_000).map(Err::<(), _>))?;
        fill(tx, 5_000..5_001)
    });
    assert_eq!(
        now(|tx| array
            .iter(tx)?
            .map(Result::unwrap)
            .max()
            .ok_or(keylane::TxError::new("empty"))),
        5_000
    );
    let entries = map.into_inner().unwrap();
    assert!(entries.len() == 5_001 && entries.iter().all(|(key, text)| *text == key.to_string()));
}

#[test]
fn undone_growth_under_short_views_adds_nothing_to_a_long_one() -> Outcome {
    let _watchdog = watchdog();
    let census = Census::default();
    let entries = || (0..50_u64).map(|key| (key, census.make(key)));
    let map = TxHashMap::<_, _>::from_iter(entries());
    let long = snapshot(&map)?;
    for _ in 0..30 {
        let _short = snapshot(&map)?;
        let undone = atomically(|tx| {
            map.reserve(tx, 500)?;
            map.extend(tx, entries())?;
            tx.abort::<()>("no")
        });
        assert!(undone.is_err());
    }
    assert_eq!((census.alive(), long.iter().count()), (100, 50));
    Ok(())
}

#[test]
fn a_keys_destructor_may_read_a_view_while_another_is_dropped() -> Outcome {
    thread_local!(static ON_DROP: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) });
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
    struct CallsBack(u64);
    impl Drop for CallsBack {
        fn drop(&mut self) {
            if self.0 == 24 {
                ON_DROP.take().into_iter().for_each(|call| call());
            }
        }
    }
    let _watchdog = watchdog();
    // The second leaf starts at 24, so that is a key of the history's index.
    let map = TxTreeMap::from_iter((0..100).map(|key| (CallsBack(key), 0)));
    let views = [1, 2].map(|value| {
        let view = snapshot(&map).unwrap();
        now(|tx| map.put(tx, CallsBack(30), value));
        view
    });
    let ([older, newer], reads) = (views, Count::default());
    let counted = reads.clone();
    ON_DROP.set(Some(Box::new(move || {
        assert_eq!(older.get(&CallsBack(30)), Some(0));
        counted.add();
    })));
    drop(newer);
    assert_eq!(reads.get(), 1);
    Ok(())
}
