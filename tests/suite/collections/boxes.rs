//! `TxBox`: changes that are made in place, once.

use std::thread;

use keylane::speculate::Speculation;
use keylane::{Error, TxBox, TxCell, atomically};
use proptest::collection::vec;

use super::{Fate, fates, run_to};
use crate::common::*;

/// It is not `Clone`.
#[derive(Debug, Default, PartialEq)]
struct Log(Vec<u64>);

#[track_caller]
fn refusal<T: std::fmt::Debug>(result: Result<T, Error>) -> String {
    match result {
        Err(Error::Aborted(reason)) => reason.to_string(),
        other => panic!("{other:?}"),
    }
}

#[test]
fn only_the_changes_of_commits_are_made_and_in_order() {
    let _watchdog = watchdog();
    for_all(
        40,
        vec((vec(0..9_u64, 0..4), fates()), 1..8),
        |transactions| {
            let (log, census, mut due) = (
                TxBox::<Log>::default(),
                Census::default(),
                Vec::<u64>::new(),
            );
            for (entries, fate) in transactions {
                run_to(fate, None, &|tx| {
                    entries.iter().try_for_each(|&entry| {
                        let entry = census.make(entry);
                        log.update(tx, move |log| log.0.push(entry.clone().0))
                    })
                });
                due.extend(entries.iter().filter(|_| fate == Fate::Commit));
                assert_eq!(now(|tx| Ok(log.get_ref(tx)?.0.clone())), due);
                assert_eq!(census.alive(), 0);
            }
        },
    );
}

#[test]
fn each_change_is_made_once_among_conflicts_and_with_its_other_writes() -> Outcome {
    let _watchdog = watchdog();
    for (name, setup) in all_setups(16) {
        let (log, count) = (&TxBox::<Log>::default(), &TxCell::new(0));
        let append = |tx: &mut keylane::Tx| {
            let length = log.change(tx, |log| {
                log.0.push(0);
                log.0.len()
            })?;
            // A conflict here runs the body again, after the change was asked for.
            Ok((
                length,
                count.modify(tx, |count| std::mem::replace(count, *count + 1))?,
            ))
        };
        let (executor, keys) = (setup.build()?, Vec::from_iter((0..3_000).map(|n| n % 16)));
        let outcomes = thread::scope(|threads| {
            threads.spawn(|| {
                (0..1_000).for_each(|_| drop(now(|tx| count.get(tx).and_then(|_| append(tx)))))
            });
            executor.map(&keys, |&key| key, |_, tx| append(tx))
        })?;
        for outcome in outcomes {
            let (length, before) = outcome?;
            assert_eq!(length.into_inner(), before + 1, "{name}");
        }
        assert_eq!(now(|tx| Ok(log.get_ref(tx)?.0.len())), 4_000, "{name}");
    }
    Ok(())
}

#[test]
fn a_panic_rolls_back_the_other_writes_and_poisons_what_was_changed() {
    let ([before, broken, after], cell) =
        ([(); 3].map(|()| TxBox::<Log>::default()), TxCell::new(0));
    let result = atomically(|tx| {
        cell.set(tx, 1)?;
        before.update(tx, |log| log.0.push(1))?;
        broken.update(tx, |log| {
            log.0.push(2);
            blow_up()
        })?;
        after.update(tx, |log| log.0.push(3))
    });
    assert!(matches!(result, Err(Error::Panicked(_))));
    assert_eq!(
        now(|tx| Ok((cell.get(tx)?, after.get_ref(tx)?.0.len()))),
        (0, 0)
    );
    assert!(refusal(atomically(|tx| before.get_ref(tx).map(drop))).contains("poisoned"));
    assert!(refusal(atomically(|tx| broken.update(tx, |_| ()))).contains("poisoned"));

    let mended = now(|tx| {
        broken
            .clear_poison(tx)
            .and_then(|()| broken.change(tx, |log| log.0.pop()))
    });
    assert_eq!(mended.into_inner(), Some(2));
    assert_eq!(before.into_inner().ok(), Some(Log(vec![1])));
}

#[test]
fn a_panic_between_two_changes_of_one_box_poisons_it_and_drops_the_later_one() {
    let (log, census) = (TxBox::<Log>::default(), Census::default());
    let result = atomically(|tx| {
        let (first, last) = (census.make(1), census.make(3));
        let made = log.change(tx, move |log| (log.0.push(1), first))?;
        log.update(tx, |_| blow_up())?;
        Ok((made, log.change(tx, move |log| (log.0.push(3), last))?))
    });
    assert!(matches!(result, Err(Error::Panicked(_))));
    assert!(refusal(atomically(|tx| log.get_ref(tx).map(drop))).contains("poisoned"));
    assert_eq!(census.alive(), 0);
    assert_eq!(log.into_inner().ok(), Some(Log(vec![1])));
}

#[test]
fn what_would_not_see_a_change_is_refused() -> Outcome {
    let _watchdog = watchdog();
    let log = TxBox::<Log>::default();
    let push = |tx: &mut keylane::Tx| log.change(tx, |log| log.0.push(1));
    let reread = atomically(|tx| push(tx).and_then(|_| log.get_ref(tx).map(drop)));
    assert!(refusal(reread).contains("read it first"));
    let early = atomically(|tx| push(tx).map(|changed| changed.into_inner()));
    assert!(matches!(early, Err(Error::Panicked(_))));
    let outcome = Speculation::in_order().run(&builder().build()?, &[(); 50], |(), tx| push(tx))?;
    assert!(
        outcome
            .results
            .into_iter()
            .all(|result| refusal(result).contains("speculation"))
    );
    assert_eq!(log.into_inner().ok(), Some(Log::default()));
    Ok(())
}

#[test]
fn poisoning_ends_a_transaction_that_waits_on_the_box() -> Outcome {
    let _watchdog = watchdog();
    let (executor, log) = (builder().build()?, TxBox::<Log>::default());
    let awaited = log.clone();
    let waiter = executor.submit(0, move |tx| {
        awaited
            .get_ref(tx)
            .map(drop)
            .and_then(|()| tx.retry::<()>())
    });
    until(|| executor.stats().parked == 1);
    atomically(|tx| log.update(tx, |_| blow_up())).unwrap_err();
    assert!(refusal(waiter.wait()).contains("poisoned"));
    Ok(())
}

#[test]
fn a_result_that_nobody_takes_is_dropped_after_the_release() {
    struct Counts(TxCell<u32>);
    impl Drop for Counts {
        fn drop(&mut self) {
            now(|tx| self.0.set(tx, 1));
        }
    }
    let drops = TxCell::new(0);
    let held = TxBox::new(Some(Counts(drops.clone())));
    now(|tx| held.change(tx, Option::take).map(drop));
    assert_eq!(now(|tx| drops.get(tx)), 1);
}

#[test]
fn results_of_any_size_and_alignment_outlive_their_thread_in_any_order() {
    #[derive(Debug, PartialEq)]
    #[repr(align(256))]
    struct Aligned(u64);
    let _watchdog = watchdog();
    let (census, count) = (Census::default(), TxBox::new(0_u64));
    let make = |_| {
        now(|tx| {
            count.update(tx, |count| *count += 1)?;
            Ok((
                count.change(tx, |count| *count as u8)?,
                count.change(tx, |count| census.make(*count))?,
                count.change(tx, |count| [*count; 600])?,
                count.change(tx, |count| Aligned(*count))?,
            ))
        })
    };
    let on_a_thread = || Vec::from_iter((0..200).map(make));
    let results = std::thread::scope(|threads| threads.spawn(on_a_thread).join().unwrap());
    assert_eq!(census.alive(), 200);
    // Every other one is dropped unread.
    for (index, (small, counted, large, aligned)) in
        results.into_iter().enumerate().rev().step_by(2)
    {
        let due = index as u64 + 1;
        assert_eq!(
            (small.into_inner(), counted.into_inner().0),
            (due as u8, due)
        );
        assert_eq!(
            (large.into_inner(), aligned.into_inner()),
            ([due; 600], Aligned(due))
        );
    }
    assert_eq!(census.alive(), 0);
}

#[test]
fn a_result_is_dropped_after_the_release_if_a_later_change_panics() {
    struct Counts(keylane::TxCell<u8>);
    impl Drop for Counts {
        fn drop(&mut self) {
            let _ = atomically(|tx| self.0.set(tx, 1));
        }
    }
    let drops = keylane::TxCell::new(0);
    let (first, second) = (TxBox::new(Some(Counts(drops.clone()))), TxBox::new(()));
    let outcome = atomically(|tx| {
        let taken = first.change(tx, Option::take)?;
        second.update(tx, |()| blow_up())?;
        Ok(taken)
    });
    assert!(outcome.is_err());
    assert_eq!(now(|tx| drops.get(tx)), 1);
}
