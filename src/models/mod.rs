//! loom models of isolation. Run them, and the executor's, with
//!
//! ```text
//! RUSTFLAGS="--cfg keylane_loom" cargo test -p keylane --release --lib --target-dir target/loom
//! ```

pub(crate) mod kit;
mod nested;

use std::sync::Arc;

use kit::{Counter, Witness, check, start, transact};

use crate::aggregate::Combine;
use crate::lock::{Extent, Ownership, RunPolicy, Settlement, Sharing};
use crate::sync::thread::JoinHandle;
use crate::tx::{AttemptError, Runner, Tx, Watch, role};
use crate::{TxAggregator, TxArray, TxBox, TxCell, TxHashMap, TxQueue, TxResult, atomically};

/// Makes `counter` a shared object that nobody holds.
fn share(counter: &Counter) {
    share_by(|tx| counter.get(tx).map(drop));
}

fn share_by(read: impl Fn(&mut Tx<'_>) -> TxResult<()>) {
    let readers = [Runner::new(0), Runner::new(0)].map(|mut tx| {
        read(&mut tx).unwrap();
        tx
    });
    for mut tx in readers {
        assert!(tx.release());
        tx.close();
    }
}

fn bump_elsewhere(counter: &Counter) -> JoinHandle<u64> {
    let counter = counter.clone();
    transact(move |tx| counter.bump(tx))
}

fn bump_both(first: &Counter, second: &Counter, tx: &mut Tx<'_>) -> TxResult<u64> {
    let (first, second) = (first.bump(tx)?, second.bump(tx)?);
    assert_eq!(first, second, "half of another transaction is visible");
    Ok(first)
}

#[test]
fn ownership_passes_on_commits_and_rollbacks() {
    check(2, || {
        let counter = Counter::default();
        let other = bump_elsewhere(&counter);
        atomically(|tx| counter.bump(tx).and_then(|_| tx.abort::<()>("undo"))).unwrap_err();
        let mine = atomically(|tx| counter.bump(tx)).unwrap();
        assert_eq!(mine + other.join().unwrap(), 1);
        assert_eq!(counter.total(), 2);
    });
}

#[test]
fn a_marked_reader_and_a_writer_exclude_each_other() {
    check(3, || {
        let counter = Counter::default();
        share(&counter);
        let writer = bump_elsewhere(&counter);
        let (first, second) = atomically(|tx| Ok((counter.get(tx)?, counter.get(tx)?))).unwrap();
        assert_eq!(first, second);
        assert_eq!(writer.join().unwrap(), 0);
    });
}

#[test]
fn an_escalated_lock_excludes_whoever_takes_the_objects_below() {
    /// Returns the count before. The part's own word is used only if the coarse is not whole.
    fn bump(coarse: &Ownership, part: &Counter, tx: &mut Tx<'_>) -> TxResult<u64> {
        if tx.locker.try_enter(coarse, Extent::Segment) != Some(true) {
            tx.read(coarse, TxCell::new(()).label())?;
            part.bump(tx)?;
        }
        Ok(part.bump_unlocked())
    }
    check(3, || {
        let (coarse, part) = (Arc::new(Ownership::new()), Counter::default());
        let theirs = (coarse.clone(), part.clone());
        let other = transact(move |tx| bump(&theirs.0, &theirs.1, tx));
        let escalate = |tx: &mut Tx<'_>| {
            tx.locker
                .follow(RunPolicy::new(Sharing::LongRegions, usize::MAX));
            bump(&coarse, &part, tx)
        };
        assert_eq!(atomically(escalate).unwrap() + other.join().unwrap(), 1);
    });
}

#[test]
fn a_lone_worker_that_takes_a_whole_array_excludes_whoever_takes_an_element() {
    check(3, || {
        let array = TxArray::from_iter([Counter::default()]);
        let bump = move |tx: &mut Tx<'_>| Ok(array.edit(tx, 0)?.bump_unlocked());
        let other = transact(bump.clone());
        let mine = atomically(|tx| {
            tx.locker.follow(RunPolicy::new(Sharing::Alone, usize::MAX));
            bump(tx)
        });
        assert_eq!(mine.unwrap() + other.join().unwrap(), 1);
    });
}

/// A model has room for one mark, so the second overflows.
#[test]
fn a_mark_that_has_overflowed_keeps_a_writer_out() {
    check(2, || {
        let (first, second) = (Counter::default(), Counter::default());
        share(&first);
        share(&second);
        let writer = bump_elsewhere(&second);
        let reads = atomically(|tx| {
            first
                .get(tx)
                .and_then(|_| Ok([second.get(tx)?, second.get(tx)?]))
        });
        assert!(matches!(reads, Ok([0, 0] | [1, 1])));
        assert_eq!(writer.join().unwrap(), 0);
    });
}

/// The write of `other` finds the reader's group unmarked, and clears it from the summary.
#[test]
fn a_reader_is_found_although_its_group_was_being_cleared() {
    check(3, || {
        let (counter, other) = (Counter::default(), Counter::default());
        share(&counter);
        share(&other);
        let written = counter.clone();
        let writer = transact(move |tx| other.bump(tx).and_then(|_| written.bump(tx)));
        let (first, second) = atomically(|tx| Ok((counter.get(tx)?, counter.get(tx)?))).unwrap();
        assert_eq!((first, writer.join().unwrap()), (second, 0));
    });
}

#[test]
fn two_readers_begin_to_share_while_a_writer_comes() {
    check(1, || {
        let counter = Counter::default();
        let readers = [counter.clone(), counter.clone()];
        let readers = readers.map(|counter| transact(move |tx| counter.get(tx)));
        assert_eq!(atomically(|tx| counter.bump(tx)).unwrap(), 0);
        for reader in readers {
            assert!(reader.join().unwrap() <= 1);
        }
    });
}

#[test]
fn a_read_comes_before_the_write_that_its_early_release_lets_in() {
    for model in [(|| release_early(|_| ())) as fn(), || release_early(share)] {
        check(3, model);
    }

    fn release_early(prepare: fn(&Counter)) {
        let counter = Counter::default();
        prepare(&counter);
        let writer = bump_elsewhere(&counter);
        atomically(|tx| counter.get(tx).map(|_| counter.release_early(tx))).unwrap();
        assert_eq!(writer.join().unwrap(), 0);
    }
}

#[test]
fn opposite_orders_are_settled_by_age() {
    check(3, || {
        let (left, right) = (Counter::default(), Counter::default());
        let theirs = (right.clone(), left.clone());
        let other = transact(move |tx| bump_both(&theirs.0, &theirs.1, tx));
        let mine = atomically(|tx| bump_both(&left, &right, tx)).unwrap();
        assert_eq!(mine + other.join().unwrap(), 1);
    });
}

#[test]
fn a_region_passes_to_its_next_owner_while_a_third_waits() {
    check(1, || {
        let counter = Counter::default();
        let others = atomically(|tx| {
            counter.bump(tx)?;
            Ok([bump_elsewhere(&counter), bump_elsewhere(&counter)])
        });
        let [first, second] = others.unwrap().map(|other| other.join().unwrap());
        assert_eq!((first.min(second), first.max(second)), (1, 2));
    });
}

/// Runs one transaction over `pair` as a worker would, and all that is delegated to it. Returns
/// its commits and its conflicts.
fn assemble(pair: (Counter, Counter)) -> (u64, u64) {
    let (mut tx, mut work) = (Runner::new(1), vec![pair]);
    let (mut commits, mut conflicts) = (0, 0);
    loop {
        while let Some((first, second)) = work.last() {
            match role::inside_transaction(|| tx.attempt(|tx| bump_both(first, second, tx))) {
                Ok(_) => commits += u64::from(work.pop().is_some()),
                Err(error) => {
                    assert!(matches!(*error, AttemptError::Blocked));
                    let settled = tx.settle_conflict(|| Box::new(std::mem::take(&mut work)));
                    conflicts += u64::from(settled == Settlement::Delegated);
                }
            }
        }
        for delegated_work in tx.take_delegated() {
            work.append(&mut delegated_work.downcast::<Vec<_>>().unwrap());
        }
        if work.is_empty() && tx.release() {
            tx.run_effects(|panic| panic!("{panic}"));
            tx.close();
            return (commits, conflicts);
        }
    }
}

#[test]
fn of_two_assemblies_that_block_each_other_one_does_all_the_work() {
    check(3, || {
        let (left, right) = (Counter::default(), Counter::default());
        let theirs = (right.clone(), left.clone());
        let other = start(|| assemble(theirs));
        let (mine, theirs) = (assemble((left.clone(), right)), other.join().unwrap());
        assert_eq!(mine.0 + theirs.0, 2);
        assert!(mine.1 + theirs.1 <= 1);
        assert_eq!(left.total(), 2);
    });
}

#[test]
fn an_outsider_waits_through_a_delegation() {
    check(2, || {
        let (left, right) = (Counter::default(), Counter::default());
        let [mut owner, mut blocked] = [Runner::new(1), Runner::new(1)];
        owner.attempt(|tx| left.bump(tx)).ok().unwrap();
        assert!(
            blocked
                .attempt(|tx| right.bump(tx).and(left.bump(tx)))
                .is_err()
        );

        let outsider = bump_elsewhere(&right);
        assert_eq!(
            blocked.settle_conflict(|| Box::new(())),
            Settlement::Delegated
        );
        blocked.close();
        assert_eq!(owner.take_delegated().len(), 1);
        owner.attempt(|tx| right.bump(tx)).ok().unwrap();
        assert!(owner.release());
        owner.run_effects(|panic| panic!("{panic}"));
        owner.close();
        assert_eq!(outsider.join().unwrap(), 1, "it got in before the release");
    });
}

#[test]
fn a_retry_is_woken_by_a_commit_that_follows_a_rollback() {
    check(3, || {
        let counter = Counter::default();
        let release_requested = counter.clone();
        let waiter = transact(move |tx| match release_requested.get(tx)? {
            0 => tx.retry(),
            count => Ok(count),
        });
        atomically(|tx| counter.bump(tx).and_then(|_| tx.abort::<()>("undo"))).unwrap_err();
        atomically(|tx| counter.bump(tx)).unwrap();
        assert_eq!(waiter.join().unwrap(), 1);
    });
}

/// A stored value whose destructor writes the memory that a rollback writes.
struct Stored(Witness);

impl Drop for Stored {
    fn drop(&mut self) {
        self.0.write();
    }
}

/// One thread writes through its handle, drops that and rolls back. Another drops the other.
fn drop_during_rollback<H: Clone + Send + 'static>(
    make: fn(Stored) -> H,
    write: fn(&H, &mut Tx<'_>) -> TxResult<()>,
) {
    let witness = Witness::default();
    let handle = make(Stored(witness.clone()));
    let own = std::cell::Cell::new(Some(handle.clone()));
    let other = start(|| drop(handle));
    let aborted = atomically(|tx| {
        // Logged first, so that it runs just after the write has been taken back.
        witness.write_on_rollback(tx);
        write(&own.take().unwrap(), tx)?;
        tx.abort::<()>("undo")
    });
    assert!(matches!(aborted, Err(crate::Error::Aborted(_))));
    other.join().unwrap();
}

#[test]
fn a_cell_outlives_the_undo_log_that_points_into_it() {
    check(4, || {
        drop_during_rollback(
            |stored| TxCell::new(Some(stored)),
            |cell, tx| cell.set(tx, None),
        );
    });
}

#[test]
fn a_collection_outlives_the_undo_log_that_points_into_it() {
    check(4, || {
        drop_during_rollback(
            |stored| TxArray::from_iter([Some(stored), None]),
            |array, tx| array.set(tx, 1, None),
        );
    });
}

#[test]
fn the_turn_passes_from_a_waiter_that_leaves() {
    check(2, || {
        let (queue, mut first) = (TxQueue::unbounded(), Runner::new(0));
        // The first attempt only finds out that it has to watch.
        assert!(first.attempt(|tx| queue.pop(tx)).is_err());
        let Err(AttemptError::Parked(footprint)) =
            first.attempt(|tx| queue.pop(tx)).map_err(|error| *error)
        else {
            panic!("the queue is empty");
        };
        let (oldest, _) = Watch::new(&footprint, std::task::Waker::noop().clone(), None);
        assert!(first.release());
        first.close();
        let theirs = queue.clone();
        let second = transact(move |tx| theirs.pop(tx));
        atomically(|tx| queue.push(tx, ())).unwrap();
        drop(oldest);
        second.join().unwrap();
    });
}

#[test]
fn a_walk_misses_no_entry_in_a_segment_that_was_empty() {
    check(2, || {
        let map = TxHashMap::with_hasher(foldhash::fast::FixedState::default());
        let theirs = map.clone();
        let other = transact(move |tx| theirs.put(tx, 1, ()));
        let count = |tx: &mut Tx<'_>| {
            map.keys(tx)?
                .try_fold(0, |count, key| key.map(|_| count + 1))
        };
        let (walked, found) = atomically(|tx| Ok((count(tx)?, map.contains_key(tx, &1)?))).unwrap();
        assert_eq!(walked == 1, found);
        other.join().unwrap();
    });
}

#[test]
fn a_first_mark_keeps_out_whoever_takes_the_whole_segment() {
    check(2, || {
        let hasher = foldhash::fast::FixedState::default();
        let map = TxHashMap::with_capacity_and_hasher(4, hasher);
        atomically(|tx| map.put(tx, 1, Witness::default())).unwrap();
        share_by(|tx| map.contains_key(tx, &1).map(drop));
        let theirs = map.clone();
        let reader = transact(move |tx| Ok(theirs.get_ref(tx, &1)?.map(Witness::read)));
        let write = |_: &i32, witness: &Witness| {
            witness.write();
            true
        };
        atomically(|tx| map.retain(tx, write)).unwrap();
        assert!(reader.join().unwrap().is_some());
    });
}

#[test]
fn a_segments_holder_finds_its_buckets_after_a_resize_that_rolled_back() {
    check(2, || {
        let map = TxHashMap::with_hasher(foldhash::fast::FixedState::default());
        atomically(|tx| map.put(tx, 1, ())).unwrap();
        let theirs = map.clone();
        let resize = move |tx: &mut Tx<'_>| theirs.reserve(tx, 20).and_then(|()| tx.abort("undo"));
        let other = start(move || atomically::<()>(resize).is_err());
        let found = atomically(|tx| {
            map.retain(tx, |_, ()| true)?;
            map.contains_key(tx, &1)
        });
        assert!(found.unwrap() && other.join().unwrap());
    });
}

/// A lookup and a write race with a split of their segment, which commits or rolls back.
#[test]
fn a_split_loses_no_entry_and_no_write() {
    fn race(commits: bool) {
        let map = TxHashMap::with_hasher(foldhash::fast::FixedState::default());
        atomically(|tx| map.put(tx, 1, Witness::default())).unwrap();
        let theirs = map.clone();
        let split = move |tx: &mut Tx<'_>| {
            theirs.reserve(tx, 8)?;
            if commits { Ok(()) } else { tx.abort("undo") }
        };
        let other = start(move || atomically(split).is_ok());
        let write = |tx: &mut Tx<'_>| Ok(map.edit(tx, &1)?.map(|witness| witness.write()));
        assert!(atomically(write).unwrap().is_some());
        assert_eq!(other.join().unwrap(), commits);
        assert_eq!(atomically(|tx| map.len(tx)).unwrap(), 1);
    }
    check(2, || race(true));
    check(2, || race(false));
}

/// Six entries fill a bucket, and the eighth asks for upkeep, which splits the segment.
#[test]
fn upkeep_moves_no_bucket_under_a_reader() {
    check(1, || {
        let map = TxHashMap::with_hasher(foldhash::fast::FixedState::default());
        let in_first = |key: &u64| map.key_of(key).point() >> 63 == 0;
        let keys = Vec::from_iter((0..).filter(in_first).take(8));
        atomically(|tx| map.extend(tx, keys[..6].iter().map(|&key| (key, key)))).unwrap();
        let (theirs, first) = (map.clone(), keys[0]);
        let reader = transact(move |tx| theirs.get(tx, &first));
        atomically(|tx| map.extend(tx, keys[6..].iter().map(|&key| (key, key)))).unwrap();
        assert_eq!(reader.join().unwrap(), Some(first));
    });
}

#[test]
fn a_page_of_results_is_freed_after_its_last_use() {
    check(3, || {
        let count = TxBox::new(Witness::default());
        let copy = |witness: &mut Witness| {
            witness.write();
            witness.clone()
        };
        let change = move |tx: &mut Tx<'_>| Ok([count.change(tx, copy)?, count.change(tx, copy)?]);
        let [first, second] = transact(change).join().unwrap();
        let other = start(move || drop(first));
        second.into_inner().read();
        other.join().unwrap();
    });
}

#[test]
fn a_result_is_freed_once_when_its_reader_lets_go_during_the_commit() {
    check(3, || {
        let (count, dropper) = (TxBox::new(Witness::default()), std::cell::Cell::new(None));
        atomically(|tx| {
            let changed = count.change(tx, |witness| {
                witness.write();
                witness.clone()
            })?;
            dropper.set(Some(start(move || drop(changed))));
            Ok(())
        })
        .unwrap();
        dropper.take().unwrap().join().unwrap();
    });
}

#[test]
fn a_read_mark_keeps_a_collection_alive_for_the_undo_log() {
    fn shared_array(stored: Stored) -> TxArray<Option<Stored>> {
        let array = TxArray::from_iter([Some(stored), None]);
        share_by(|tx| array.get_ref(tx, 0).map(drop));
        array
    }

    check(4, || {
        drop_during_rollback(shared_array, |array, tx| array.set(tx, 1, None))
    });
}

/// Counts updates, and shows loom each use of one.
struct Count;

impl Combine for Count {
    type Value = u64;
    type Update = Witness;

    fn identity(&self) -> u64 {
        0
    }

    fn apply(&self, count: &mut u64, update: &Witness) {
        update.read();
        *count += 1;
    }

    fn merge(&self, count: &mut u64, part: &u64) {
        *count += part;
    }
}

fn count_one(count: &TxAggregator<Count>, tx: &mut Tx<'_>) -> TxResult<()> {
    let update = Witness::default();
    update.write();
    count.update(tx, update)
}

#[test]
fn an_aggregator_shows_whole_commits_only() {
    check(2, || {
        let count = TxAggregator::new(Count);
        let theirs = count.clone();
        let other = start(move || {
            let twice = |tx: &mut Tx<'_>| count_one(&theirs, tx).and(count_one(&theirs, tx));
            atomically(twice).unwrap();
            atomically(|tx| count_one(&theirs, tx).and_then(|()| tx.abort::<()>("undo")))
        });
        atomically(|tx| count_one(&count, tx)).unwrap();
        assert!(matches!(atomically(|tx| count.get(tx)).unwrap(), 1 | 3));
        assert!(matches!(
            other.join().unwrap(),
            Err(crate::Error::Aborted(_))
        ));
        assert_eq!(atomically(|tx| count.get(tx)).unwrap(), 3);
    });
}
