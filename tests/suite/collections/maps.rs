//! Both maps against a `BTreeMap`. Keys and values are counted, so a leak or a second drop shows.

use std::collections::BTreeMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::ops::{Bound, ControlFlow, RangeBounds};
use std::sync::Mutex;

use keylane::{RandomState, Tx, TxHashMap, TxResult, TxTreeMap};
use proptest::collection::vec;
use proptest::prelude::*;

use super::{Fate, fates, run_to};
use crate::common::*;

type Model = BTreeMap<u64, u64>;

#[derive(Clone, Copy, Debug)]
enum Verb {
    Get,
    Insert,
    Put,
    Remove,
    Delete,
    Modify,
    Upsert,
    UpsertRef,
    Edit,
}

#[derive(Clone, Copy, Debug)]
enum Operation {
    /// On `count` keys from `first`, `stride` apart. Long runs make splits, growth and pruning.
    Keys {
        verb: Verb,
        first: u64,
        count: u64,
        stride: u64,
    },
    /// A `scan` that deletes the multiples of this number, and adds 1 to other values.
    Thin(u64),
    /// A `retain` that refuses the multiples of this number. A hash map is resized before and
    /// after.
    Retain(u64),
    Clear,
    Compare,
}

fn operations(keys: u64) -> impl Strategy<Value = Operation> {
    use Verb::*;
    let verbs = prop::sample::select(
        &[
            Get, Insert, Put, Remove, Delete, Modify, Upsert, UpsertRef, Edit,
        ][..],
    );
    let counts = prop_oneof![1..3_u64, 1..keys / 2];
    let strides = prop_oneof![3 => Just(1), 1 => Just(keys - 1), 1 => 1..keys];
    let on_keys = |(verb, first, count, stride)| Operation::Keys {
        verb,
        first,
        count,
        stride,
    };
    prop_oneof![
            24 => (verbs, 0..keys, counts, strides).prop_map(on_keys),
            1 => (1..4_u64).prop_map(Operation::Thin),
            2 => (1..4_u64).prop_map(Operation::Retain),
    1 => Just(Operation::Clear),
            2 => Just(Operation::Compare),
        ]
}

fn plain(entries: impl Iterator<Item = TxResult<(Counted, Counted)>>) -> TxResult<Vec<(u64, u64)>> {
    let numbers = |(key, value): (Counted, Counted)| (key.0, value.0);
    entries.map(|entry| entry.map(numbers)).collect()
}

trait Map: FromIterator<(Counted, Counted)> + Sync {
    /// The old value, if the verb tells it.
    fn apply(&self, tx: &mut Tx, verb: Verb, key: Counted, value: Counted)
    -> TxResult<Option<u64>>;
    fn thin(&self, tx: &mut Tx, divisor: u64) -> TxResult<usize>;
    fn empty(&self, tx: &mut Tx) -> TxResult<()>;
    fn refuse(&self, tx: &mut Tx, divisor: u64) -> TxResult<()>;
    fn compare(&self, tx: &mut Tx, model: &Model) -> TxResult<()>;
}

/// The two maps have the same methods, but share no trait.
macro_rules! common_methods {
    ($($everything:tt)*) => {
        fn apply(&self, tx: &mut Tx, verb: Verb, key: Counted, value: Counted) -> TxResult<Option<u64>> {
            let old = match verb {
                Verb::Get => {
                    let found = self.get(tx, &key)?;
                    assert_eq!(self.get_ref(tx, &key)?, found.as_ref());
                    assert_eq!(self.contains_key(tx, &key)?, found.is_some());
                    found
                }
                Verb::Insert => self.insert(tx, key, value)?,
                Verb::Put => self.put(tx, key, value).map(|()| None)?,
                Verb::Remove => self.remove(tx, &key)?,
                Verb::Delete => self.delete(tx, &key).map(|()| None)?,
                Verb::Modify => self.modify(tx, &key, |old| std::mem::replace(old, value))?,
                Verb::Upsert => Some(self.upsert(tx, key, || value, |old| {
                    old.0 += 1;
                    old.clone()
                })?),
                Verb::UpsertRef => Some(self.upsert_ref(tx, &key, || value, |old| {
                    old.0 += 1;
                    old.clone()
                })?),
                Verb::Edit => self.edit(tx, &key)?.map(|mut entry| {
                    // A part, and then the whole that it lies in.
                    *entry.field(|entry| &mut entry.0) += 1;
                    let mut old = std::mem::replace(entry.field(|entry| entry), value);
                    old.0 -= 1;
                    old
                }),
            };
            Ok(old.map(|old| old.0))
        }

        fn thin(&self, tx: &mut Tx, divisor: u64) -> TxResult<usize> {
            let mut visits = 0;
            self.scan(tx, $($everything)* |tx, key: &Counted, mut value| {
                (visits, value.0) = (visits + 1, value.0 + 1);
                match key.0 % divisor {
                    0 => self.delete(tx, key)?,
                    _ => self.put(tx, key.clone(), value)?,
                }
                Ok(ControlFlow::Continue(()))
            })?;
            Ok(visits)
        }

        fn empty(&self, tx: &mut Tx) -> TxResult<()> {
            self.clear(tx)
        }
    };
}

impl<S> Map for TxHashMap<Counted, Counted, S>
where
    S: std::hash::BuildHasher + Default + Send + Sync + 'static,
{
    common_methods!();

    fn refuse(&self, tx: &mut Tx, divisor: u64) -> TxResult<()> {
        self.reserve(tx, 300 * divisor as usize)?;
        self.retain(tx, |key, _| key.0 % divisor != 0)?;
        self.shrink_to_fit(tx)
    }

    fn compare(&self, tx: &mut Tx, model: &Model) -> TxResult<()> {
        let mut entries = plain(self.iter(tx)?)?;
        entries.sort_unstable();
        assert_eq!(entries, Vec::from_iter(model.clone()));
        assert_eq!(self.len(tx)?, model.len());
        assert_eq!(self.is_empty(tx)?, model.is_empty());
        Ok(())
    }
}

impl Map for TxTreeMap<Counted, Counted> {
    common_methods!(..,);

    fn refuse(&self, tx: &mut Tx, divisor: u64) -> TxResult<()> {
        self.retain(tx, |key, _| key.0 % divisor != 0)
    }

    fn compare(&self, tx: &mut Tx, model: &Model) -> TxResult<()> {
        let entries = Vec::from_iter(model.clone());
        assert_eq!(plain(self.iter(tx)?)?, entries);
        assert_eq!(self.len(tx)?, model.len());
        let ends = [self.first(tx)?, self.last(tx)?].into_iter().flatten();
        let due = entries.first().into_iter().chain(entries.last());
        assert_eq!(plain(ends.map(Ok))?, Vec::from_iter(due.copied()));
        Ok(())
    }
}

/// Does to `model` what `verb` does to a map, and returns the same.
fn predict(model: &mut Model, verb: Verb, key: u64, value: u64) -> Option<u64> {
    match verb {
        Verb::Get => model.get(&key).copied(),
        Verb::Insert => model.insert(key, value),
        Verb::Put => model.insert(key, value).and(None),
        Verb::Remove => model.remove(&key),
        Verb::Delete => model.remove(&key).and(None),
        Verb::Modify | Verb::Edit => model.get_mut(&key).map(|old| std::mem::replace(old, value)),
        Verb::Upsert | Verb::UpsertRef => {
            let stored = model.entry(key).or_insert(value);
            *stored += 1;
            Some(*stored)
        }
    }
}

fn agrees_with_the_model<M: Map>(cases: u64, keys: u64) {
    let _watchdog = watchdog();
    let transactions = vec((vec(operations(keys), 1..4), fates()), 1..12);
    let inputs = (prop_oneof![Just(0), 0..keys], any::<bool>(), transactions);
    for_all(cases, inputs, |(filled, on_executor, transactions)| {
        let census = Census::default();
        let executor = on_executor.then(|| builder().workers(1).build().unwrap());
        let mut model: Model = (0..filled).map(|key| (key, key)).collect();
        let entry = |key| (census.make(key), census.make(key));
        // Some keys come twice.
        let map: M = (0..filled).chain(0..filled / 8).map(entry).collect();
        for (round, (operations, fate)) in (1..).zip(transactions) {
            let after = Mutex::new(Model::new());
            run_to(fate, executor.as_ref(), &|tx| {
                let mut model = model.clone();
                for &operation in &operations {
                    let place = (&map, &mut model, &census);
                    perform(tx, place, operation, keys, round * keys)?;
                }
                *after.lock().unwrap() = model;
                Ok(())
            });
            if fate == Fate::Commit {
                model = after.into_inner().unwrap();
            }
            now(|tx| map.compare(tx, &model));
        }
        drop((executor, map));
        assert_eq!(census.alive(), 0);
    });
}

fn perform(
    tx: &mut Tx,
    (map, model, census): (&impl Map, &mut Model, &Census),
    operation: Operation,
    keys: u64,
    base: u64,
) -> TxResult<()> {
    match operation {
        Operation::Keys {
            verb,
            first,
            count,
            stride,
        } => {
            for step in 0..count {
                let (key, value) = ((first + step * stride) % keys, base + step);
                let seen = map.apply(tx, verb, census.make(key), census.make(value))?;
                assert_eq!(seen, predict(model, verb, key, value), "{verb:?} {key}");
            }
        }
        Operation::Thin(divisor) => {
            assert_eq!(map.thin(tx, divisor)?, model.len());
            model.retain(|key, _| key % divisor != 0);
            model.values_mut().for_each(|value| *value += 1);
        }
        Operation::Retain(divisor) => {
            map.refuse(tx, divisor)?;
            model.retain(|key, _| key % divisor != 0);
        }
        Operation::Clear => {
            map.empty(tx)?;
            model.clear();
        }
        Operation::Compare => map.compare(tx, model)?,
    }
    Ok(())
}

/// Gives only `HASHES` different hashes.
#[derive(Default)]
struct Colliding<const HASHES: u64>(u64);

impl<const HASHES: u64> Hasher for Colliding<HASHES> {
    fn write(&mut self, bytes: &[u8]) {
        self.0 += bytes.iter().map(|&byte| u64::from(byte)).sum::<u64>();
    }

    fn finish(&self) -> u64 {
        self.0 % HASHES
    }
}

type Hashed<S> = TxHashMap<Counted, Counted, S>;
type Ordered = TxTreeMap<Counted, Counted>;

#[test]
fn a_hash_map_agrees_with_the_standard_map() {
    agrees_with_the_model::<Hashed<RandomState>>(40, 24);
    agrees_with_the_model::<Hashed<RandomState>>(16, 1_000);
}

#[test]
fn a_hash_map_with_a_colliding_hasher_does_too() {
    agrees_with_the_model::<Hashed<BuildHasherDefault<Colliding<1>>>>(16, 100);
    agrees_with_the_model::<Hashed<BuildHasherDefault<Colliding<7>>>>(12, 300);
}

#[test]
fn a_tree_map_agrees_with_the_standard_map() {
    agrees_with_the_model::<Ordered>(40, 100);
    agrees_with_the_model::<Ordered>(12, 3_000);
}

#[test]
#[ignore = "long"]
fn maps_agree_with_the_standard_map_at_length() {
    agrees_with_the_model::<Hashed<RandomState>>(300 * scale(), 2_000);
    agrees_with_the_model::<Hashed<BuildHasherDefault<Colliding<7>>>>(100 * scale(), 500);
    agrees_with_the_model::<Ordered>(300 * scale(), 3_000);
    agrees_with_the_model::<Ordered>(10 * scale(), 100_000);
}

#[test]
fn a_range_and_a_scan_give_what_lies_between_their_bounds() {
    let bounds = || {
        let key = || 0..420_u64;
        let closed = key().prop_map(Bound::Included);
        prop_oneof![
            Just(Bound::Unbounded),
            closed,
            key().prop_map(Bound::Excluded)
        ]
    };
    let inputs = (bounds(), bounds(), 0..400_u64, 0..200_u64, 1..50_usize);
    for_all(100, inputs, |(start, end, gap, width, limit)| {
        let map: TxTreeMap<_, _> = (0..200).map(|n| (2 * n, n)).collect();
        let gap = gap..gap + width;
        now(|tx| gap.clone().try_for_each(|key| map.delete(tx, &key)));
        let is_due = |(key, _): &(u64, u64)| (start, end).contains(key) && !gap.contains(key);
        let due: Vec<_> = (0..200).map(|n| (2 * n, n)).filter(is_due).collect();

        let ranged: Vec<_> = now(|tx| map.range(tx, (start, end))?.collect());
        assert_eq!(ranged, due);
        let scanned = now(|tx| {
            let mut seen = Vec::new();
            map.scan(tx, (start, end), |_, &key, value| {
                seen.push((key, value));
                Ok(match seen.len() == limit {
                    true => ControlFlow::Break(()),
                    false => ControlFlow::Continue(()),
                })
            })?;
            Ok(seen)
        });
        assert_eq!(scanned, due[..limit.min(due.len())]);
    });
}

#[test]
fn maps_hold_values_that_cannot_be_cloned_and_look_up_by_borrowed_keys() {
    struct Unique(u32);
    let (hashed, ordered) = (TxHashMap::new(), TxTreeMap::new());
    now(|tx| {
        hashed.put(tx, "a".to_owned(), Unique(1))?;
        ordered.put(tx, "b".to_owned(), Unique(2))
    });
    run_to(Fate::Abort, None, &|tx| {
        hashed.delete(tx, "a")?;
        ordered.put(tx, "b".to_owned(), Unique(3))
    });
    assert_eq!(now(|tx| Ok(hashed.get_ref(tx, "a")?.unwrap().0)), 1);
    assert_eq!(now(|tx| Ok(ordered.get_ref(tx, "b")?.unwrap().0)), 2);
    assert_eq!(hashed.key_of("a"), hashed.key_of(&"a".to_owned()));
    assert_eq!(ordered.key_of("b"), ordered.key_of(&"b".to_owned()));
}

#[test]
fn maps_hold_empty_and_large_and_overaligned_entries() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    #[repr(align(256))]
    struct Wide([u8; 1_000]);

    fn round_trip<V: Copy + PartialEq + std::fmt::Debug + Send + Sync + 'static>(value: V) {
        let (hashed, ordered) = (TxHashMap::new(), TxTreeMap::new());
        for (fate, keys) in [(Fate::Commit, 0..100_u8), (Fate::Abort, 50..200)] {
            run_to(fate, None, &|tx| {
                keys.clone().try_for_each(|key| {
                    hashed.put(tx, key, value)?;
                    ordered.put(tx, key, value)
                })
            });
        }
        for key in 0..200 {
            let found = now(|tx| Ok([hashed.get(tx, &key)?, ordered.get(tx, &key)?]));
            assert_eq!(found, [(key < 100).then_some(value); 2]);
        }
        assert!(now(|tx| Ok(std::ptr::from_ref(hashed.get_ref(tx, &7)?.unwrap()))).is_aligned());
    }
    round_trip(());
    round_trip(7_u8);
    round_trip(Wide([7; 1_000]));
}

#[test]
fn a_key_stays_the_same_while_its_map_grows_and_each_map_has_its_own_seed() {
    let map = TxHashMap::new();
    let keys = |map: &TxHashMap<u64, ()>| Vec::from_iter((0..100).map(|key| map.key_of(&key)));
    let before = keys(&map);
    now(|tx| (0..5_000).try_for_each(|key| map.put(tx, key, ())));
    assert_eq!(keys(&map), before);
    now(|tx| map.clear(tx));
    assert_eq!(keys(&map), before);
    assert_ne!(keys(&TxHashMap::new()), before);
}

#[test]
fn removed_values_are_dropped_while_their_map_lives() {
    let (census, hashed, ordered) = (Census::default(), TxHashMap::new(), TxTreeMap::new());
    for key in 0..500 {
        now(|tx| hashed.put(tx, key, census.make(0)));
        now(|tx| ordered.put(tx, key, census.make(0)));
    }
    now(|tx| (0..400).try_for_each(|key| hashed.delete(tx, &key)));
    now(|tx| (0..400).try_for_each(|key| ordered.delete(tx, &key)));
    assert_eq!(census.alive(), 200);
    now(|tx| hashed.clear(tx).and_then(|()| ordered.clear(tx)));
    assert_eq!(census.alive(), 0);
}
