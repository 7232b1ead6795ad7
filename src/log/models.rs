//! loom models of a log's order, its bound and its end. `models` says how to run them.

use super::TxLog;
use crate::lock::Settlement;
use crate::models::kit::{Counter, check, start, transact};
use crate::tx::{Runner, role};
use crate::{Tx, TxCell, TxResult, atomically, snapshot};

/// A body that draws the next number from `counter`, and appends it.
fn draw(counter: &Counter, log: &TxLog<u64>) -> impl Fn(&mut Tx<'_>) -> TxResult<()> + use<> {
    let (counter, log) = (counter.clone(), log.clone());
    move |tx| counter.bump(tx).and_then(|number| log.append(tx, number))
}

#[test]
fn conflicting_transactions_are_published_in_their_order() {
    check(2, || {
        let (counter, (log, reader)) = (Counter::default(), TxLog::bounded(8));
        let other = transact(draw(&counter, &log));
        atomically(draw(&counter, &log)).unwrap();
        drop(log);
        assert_eq!(Vec::from_iter(reader), [0, 1]);
        other.join().unwrap();
    });
}

#[test]
fn a_region_is_published_before_it_is_delegated() {
    check(2, || {
        let (counter, held) = (Counter::default(), Counter::default());
        let (log, reader) = TxLog::bounded(8);
        let attempt = |runner: &mut Runner<'static>, body: &dyn Fn(&mut Tx<'_>) -> TxResult<()>| {
            role::inside_transaction(|| runner.attempt(|tx| body(tx)).is_ok())
        };
        let (mut owner, body) = (Runner::new(1), draw(&counter, &log));
        assert!(attempt(&mut owner, &|tx| held.bump(tx).map(drop)));
        let delegator = start({
            let (first, held) = (draw(&counter, &log), held.clone());
            move || {
                let mut runner = Runner::new(1);
                if attempt(&mut runner, &first)
                    && !attempt(&mut runner, &|tx| held.bump(tx).map(drop))
                    && runner.settle_conflict(|| Box::new(())) == Settlement::Delegated
                {
                    assert!(!runner.has_effects());
                }
                while !runner.release() {
                    runner.take_delegated();
                }
                runner.run_effects(drop);
                runner.close();
            }
        });
        // This commits if it comes first, or if the other region has merged into this one or ended.
        attempt(&mut owner, &body);
        while !owner.release() {
            owner.take_delegated();
        }
        owner.run_effects(drop);
        owner.close();
        delegator.join().unwrap();
        drop((log, body));
        let numbers = Vec::from_iter(reader);
        assert_eq!(numbers, Vec::from_iter(0..counter.total()));
    });
}

#[test]
fn a_snapshot_counts_an_event_if_it_shows_the_write() {
    check(2, || {
        let (cell, (log, _reader)) = (TxCell::new(0), TxLog::bounded(8));
        let theirs = (cell.clone(), log.clone());
        let writer = transact(move |tx| theirs.1.append(tx, ()).and_then(|()| theirs.0.set(tx, 1)));
        let (position, written) = snapshot((&log, &cell)).unwrap();
        assert_eq!(position, written);
        writer.join().unwrap();
    });
}

#[test]
fn a_full_log_and_an_empty_one_wake_who_waits() {
    check(2, || {
        let (log, reader) = TxLog::bounded(1);
        let append = move |number| atomically(|tx| log.append(tx, number)).unwrap();
        let appender = start(move || (0..3).for_each(append));
        assert_eq!(Vec::from_iter(reader), [0, 1, 2]);
        appender.join().unwrap();
    });
}

#[test]
fn a_closed_log_has_the_events_of_all_that_commits() {
    check(3, || {
        let (log, mut reader) = TxLog::bounded(1);
        let theirs = log.clone();
        let appender = start(move || atomically(|tx| theirs.append(tx, ())).is_ok());
        reader.close();
        assert_eq!(reader.count(), usize::from(appender.join().unwrap()));
    });
}
