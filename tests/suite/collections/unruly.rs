//! Keys and values whose `Hash`, `Eq`, `Ord`, `Clone` and `Drop` panic, lie or call back in.

use std::cell::Cell;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;

use keylane::{Error, Tx, TxArray, TxCell, TxHashMap, TxQueue, TxResult, TxTreeMap, atomically};

use super::{Fate, run_to};
use crate::common::*;

thread_local! {
    /// How many more calls of a `Fragile`'s traits succeed.
    static FUSE: Cell<u64> = const { Cell::new(u64::MAX) };
    /// The state of a `Fragile`'s random answers, or 0 while it tells the truth.
    static LIES: Cell<u64> = const { Cell::new(0) };
}

struct Fragile(Counted);

impl Fragile {
    fn number(&self) -> u64 {
        if FUSE.replace(FUSE.get().wrapping_sub(1)) == 0 {
            blow_up()
        }
        LIES.set(LIES.get().wrapping_mul(0x9e37_79b9_7f4a_7c15));
        self.0.0 ^ LIES.get() >> 61
    }
}

impl Clone for Fragile {
    fn clone(&self) -> Self {
        self.number();
        Self(self.0.clone())
    }
}

impl Hash for Fragile {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.number().hash(state);
    }
}

impl Ord for Fragile {
    fn cmp(&self, other: &Self) -> Ordering {
        self.number().cmp(&other.0.0)
    }
}

impl PartialOrd for Fragile {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Fragile {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Fragile {}

struct Maps(TxHashMap<Fragile, Fragile>, TxTreeMap<Fragile, Fragile>);

impl Maps {
    fn new(census: &Census, length: u64) -> Self {
        let entry = |key| (Fragile(census.make(key)), Fragile(census.make(key)));
        let entries = || (0..length).map(entry);
        Self(entries().collect(), entries().collect())
    }

    /// Adds keys until both maps have changed shape, then removes the first hundred.
    fn churn(&self, tx: &mut Tx, census: &Census) -> TxResult<()> {
        let make = |number| Fragile(census.make(number));
        for key in 50..250 {
            self.0.insert(tx, make(key), make(0))?;
            self.1.upsert(tx, make(key), || make(0), |_| ())?;
        }
        for key in 0..100 {
            self.0.remove(tx, &make(key))?;
            self.1.remove(tx, &make(key))?;
        }
        Ok(())
    }

    #[track_caller]
    fn assert_untouched(&self, census: &Census, length: u64) {
        now(|tx| {
            assert_eq!([self.0.len(tx)?, self.1.len(tx)?], [length as usize; 2]);
            assert_eq!(self.0.iter_ref(tx)?.count(), length as usize);
            assert_eq!(self.1.iter_ref(tx)?.count(), length as usize);
            for key in (0..length).map(|key| Fragile(census.make(key))) {
                assert!(self.0.get_ref(tx, &key)? == Some(&key));
                assert!(self.1.get_ref(tx, &key)? == Some(&key));
            }
            Ok(())
        });
    }
}

#[test]
fn a_panic_in_hash_eq_ord_or_clone_rolls_back_even_if_the_body_catches_it() {
    let _watchdog = watchdog();
    let census = Census::default();
    for (round, fuse) in (0..).step_by(37).enumerate() {
        let maps = Maps::new(&census, 60);
        let result = atomically(|tx| {
            FUSE.set(fuse);
            let churned = catch_unwind(AssertUnwindSafe(|| maps.churn(tx, &census)));
            FUSE.set(u64::MAX);
            churned.unwrap_or_else(|_| if round % 2 == 0 { blow_up() } else { Ok(()) })?;
            maps.0.len(tx)
        });
        if let Ok(length) = result {
            assert!(round > 50 && length == 150, "committed with fuse {fuse}");
            break;
        }
        assert!(matches!(result, Err(Error::Panicked(_))));
        maps.assert_untouched(&census, 60);
    }
    assert_eq!(census.alive(), 0);
}

#[test]
fn a_rollback_calls_none_of_them() {
    let census = Census::default();
    let maps = Maps::new(&census, 60);
    run_to(Fate::Abort, None, &|tx| {
        maps.churn(tx, &census).map(|()| FUSE.set(0))
    });
    assert_eq!(FUSE.replace(u64::MAX), 0);
    maps.assert_untouched(&census, 60);
}

#[test]
fn keys_that_lie_are_rolled_back_and_dropped_once() {
    let _watchdog = watchdog();
    let census = Census::default();
    for seed in 0..10 {
        let maps = Maps::new(&census, 60);
        LIES.set(2 * seed + 1);
        run_to(Fate::Abort, None, &|tx| maps.churn(tx, &census));
        LIES.set(0);
        maps.assert_untouched(&census, 60);

        LIES.set(2 * seed + 1);
        run_to(Fate::Commit, None, &|tx| maps.churn(tx, &census));
        LIES.set(0);
        now(|tx| {
            let listed = maps.0.iter_ref(tx)?.count();
            assert_eq!(maps.0.len(tx)?, listed);
            maps.1.clear(tx)
        });
    }
    assert_eq!(census.alive(), 0);
}

/// Runs its closure when dropped.
struct OnDrop(Box<dyn Fn() + Send + Sync>);

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0();
    }
}

#[test]
fn a_panic_in_a_stored_values_drop_is_reported_and_the_commit_stands() -> Outcome {
    let _watchdog = watchdog();
    let (executor, failures) = with_failures(builder());
    let entry = |key| {
        (
            key,
            OnDrop(Box::new(move || {
                if key < 2 {
                    blow_up()
                }
            })),
        )
    };
    let bombs = || (0..40).map(entry);
    let (hashed, ordered): (TxHashMap<_, _>, TxTreeMap<_, _>) =
        (bombs().collect(), bombs().collect());
    executor.scope(|scope| {
        scope.execute(0, |tx| hashed.delete(tx, &0));
        scope.execute(0, |tx| ordered.delete(tx, &0));
    })?;
    assert_eq!(failures.try_iter().count(), 2);

    executor.scope(|scope| {
        scope.execute(0, |tx| hashed.clear(tx));
        scope.execute(0, |tx| ordered.clear(tx));
    })?;
    assert_eq!(failures.try_iter().count(), 2);
    assert_eq!(now(|tx| Ok(hashed.len(tx)? + ordered.len(tx)?)), 0);
    Ok(())
}

#[test]
fn a_panic_in_one_values_drop_leaks_no_other() {
    let census = Census::default();
    let value = |key| {
        let counted = census.make(key);
        OnDrop(Box::new(move || {
            if { &counted }.0 == 0 {
                blow_up()
            }
        }))
    };
    let map: TxHashMap<_, _> = (0..20_000).map(|key| (key, value(key))).collect();
    assert!(catch_unwind(AssertUnwindSafe(|| drop(map))).is_err());
    assert_eq!(census.alive(), 0);
}

#[test]
fn a_destructor_may_run_a_transaction_on_the_map_that_held_it() -> Outcome {
    let _watchdog = watchdog();
    let (executor, map) = (builder().build()?, TxHashMap::<u8, OnDrop>::new());
    let (sender, lengths) = mpsc::channel();
    let curious = || {
        let (map, sender) = (map.clone(), sender.clone());
        let look = move || sender.send(atomically(|tx| map.len(tx)).ok()).unwrap();
        OnDrop(Box::new(look))
    };
    for executor in [None, Some(&executor)] {
        run_to(Fate::Abort, executor, &|tx| map.put(tx, 1, curious()));
        run_to(Fate::Commit, executor, &|tx| map.put(tx, 1, curious()));
        run_to(Fate::Commit, executor, &|tx| map.delete(tx, &1));
        assert_eq!(Vec::from_iter(lengths.try_iter()), [Some(0); 2]);
    }
    Ok(())
}

#[test]
fn a_clone_that_calls_back_in_is_refused() {
    let _watchdog = watchdog();
    struct Nosy(Option<Outcome>);
    impl Clone for Nosy {
        fn clone(&self) -> Self {
            Self(Some(atomically(|_| Ok(()))))
        }
    }
    let cell = TxCell::new(Nosy(None));
    let copy = now(|tx| cell.get(tx));
    assert!(matches!(copy.0, Some(Err(Error::InsideTransaction))));
}

#[test]
fn collections_can_be_made_written_moved_and_dropped_in_one_transaction() -> Outcome {
    let _watchdog = watchdog();
    let (executor, census) = (builder().build()?, Census::default());
    let kept = TxCell::new(None);
    let writes = |tx: &mut Tx| {
        let value = || census.make(0);
        let (cell, array) = (TxCell::new(value()), TxArray::from_fn(100, |_| value()));
        let (hashed, ordered, queue) = (TxHashMap::new(), TxTreeMap::new(), TxQueue::unbounded());
        for index in 0..100 {
            cell.set(tx, value())?;
            array.set(tx, index, value())?;
            hashed.put(tx, index, value())?;
            ordered.put(tx, index, value())?;
            queue.push(tx, value())?;
        }
        drop(Box::new((array, hashed, ordered, queue)));
        kept.set(tx, Some(cell))?;
        kept.set(tx, None)
    };
    for executor in [None, Some(&executor)] {
        use Fate::*;
        for fate in [Abort, Panic, Withdrawn, ChildAborts, Commit] {
            run_to(fate, executor, &writes);
            assert_eq!(census.alive(), 0, "{fate:?}");
        }
    }
    Ok(())
}

#[test]
fn another_thread_may_drop_a_cell_that_a_running_transaction_has_written() -> Outcome {
    let _watchdog = watchdog();
    let (executor, census) = (builder().build()?, Census::default());
    let (cell, steps) = (TxCell::new(census.make(1)), Count::default());
    let lent = std::sync::Mutex::new(Some(cell.clone()));
    let result = executor.scope(|scope| {
        let handle = scope.submit(0, |tx| {
            let cell = lent.lock().unwrap().take().unwrap();
            cell.set(tx, census.make(2))?;
            drop(cell);
            steps.meet(2);
            tx.abort::<()>("as planned")
        });
        steps.wait_for(1);
        drop(cell);
        steps.add();
        handle.wait()
    })?;
    assert!(matches!(result, Err(Error::Aborted(_))));
    assert_eq!(census.alive(), 0);
    Ok(())
}

#[test]
fn an_abort_does_not_rehash_the_keys_that_stay() {
    let census = Census::default();
    // At some of these lengths, growth is due or under way.
    for length in (0..400).step_by(3) {
        let (map, make) = (TxHashMap::new(), |number| Fragile(census.make(number)));
        (0..length).for_each(|key| now(|tx| map.put(tx, make(key), ())));
        run_to(Fate::Abort, None, &|tx| {
            (length..length + 30).try_for_each(|key| map.put(tx, make(key), ()))?;
            FUSE.set(0);
            Ok(())
        });
        assert_eq!(FUSE.replace(u64::MAX), 0, "with {length} keys");
    }
}
