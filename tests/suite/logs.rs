//! `TxLog`: what its reader gets, its bound, and its end. The history checker has its order.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Duration;

use keylane::speculate::Speculation;
use keylane::{
    Error, LogClosed, LogReader, Shutdown, Tx, TxCell, TxHashMap, TxLog, TxResult, atomically,
    snapshot,
};

use crate::common::*;

fn transactions<T: Clone>(reader: &mut LogReader<T>) -> Vec<Vec<T>> {
    let batches = std::iter::from_fn(|| reader.try_next_batch());
    (batches.flat_map(|batch| Vec::from_iter(batch.transactions().map(<[T]>::to_vec)))).collect()
}

fn draw(tx: &mut Tx, ticket: &TxCell<u64>) -> TxResult<u64> {
    ticket.modify(tx, |ticket| std::mem::replace(ticket, *ticket + 1))
}

#[track_caller]
fn assert_closed(result: Outcome) {
    assert!(matches!(result, Err(Error::Aborted(reason)) if reason.is::<LogClosed>()));
}

#[test]
fn what_is_taken_back_leaves_no_event_and_no_value() {
    let (census, (log, mut reader)) = (Census::default(), TxLog::bounded(4));
    let append = |tx: &mut Tx, value| log.append(tx, census.make(value));
    now(|tx| {
        append(tx, 1)?;
        let _ = tx.savepoint(|tx| (0..9).try_for_each(|_| append(tx, 0)).map(Err::<(), ()>))?;
        tx.or_else(
            |tx| append(tx, 0).and_then(|()| tx.retry()),
            |tx| append(tx, 2),
        )?;
        let abort = |tx: &mut Tx| append(tx, 0).and_then(|()| tx.abort("no"));
        tx.finish(|children| children.start(move |tx, _| abort(tx)))
            .map(drop)
    });
    assert!(atomically(|tx| append(tx, 0).map(|()| blow_up::<()>())).is_err());
    // Had those counted, the log would be full by now.
    now(|tx| append(tx, 3));
    now(|tx| append(tx, 4));
    assert_eq!(census.alive(), 4);
    let values = |events: Vec<Counted>| Vec::from_iter(events.iter().map(|event| event.0));
    let read = Vec::from_iter(transactions(&mut reader).into_iter().map(values));
    assert_eq!(read, [vec![1, 2], vec![3], vec![4]]);
}

#[test]
fn a_full_log_keeps_each_keys_order_although_they_share_no_data() {
    let _watchdog = watchdog();
    for (name, setup) in ordered_setups(8) {
        let (executor, (log, reader)) = (setup.build().unwrap(), TxLog::bounded(5));
        let follower = thread::spawn(move || Vec::from_iter(reader));
        let items = Vec::from_iter(0..3_000_u64);
        let (first, second) = items.split_at(1_500);
        for &item in first {
            let log = log.clone();
            executor.execute(item % 8, move |tx| log.append(tx, item));
        }
        let append = |&item: &u64, tx: &mut Tx| log.append(tx, item);
        executor.for_each(second, |item| item % 8, append).unwrap();
        drop(log);
        let mut read = follower.join().unwrap();
        read.sort_by_key(|item| item % 8);
        let mut expected = items;
        expected.sort_by_key(|item| item % 8);
        assert_eq!(read, expected, "{name}");
    }
}

#[test]
fn appends_do_not_conflict() {
    let _watchdog = watchdog();
    let executor = one_key_each(2).build().unwrap();
    let ((log, reader), meeting) = (TxLog::bounded(8), Count::default());
    let both = executor.for_each(
        &[0, 1],
        |&key| key,
        |&key, tx| {
            log.append(tx, key)?;
            meeting.meet(2);
            Ok(())
        },
    );
    drop(log);
    assert_eq!(
        (both.is_ok(), reader.count(), executor.stats().conflicts),
        (true, 2, 0)
    );
}

#[test]
fn appenders_stop_at_the_bound_and_hold_no_lock() {
    let _watchdog = watchdog();
    let executor = builder().workers(2).build().unwrap();
    let (ticket, (log, mut reader)) = (TxCell::new(0), TxLog::bounded(100));
    let body = |tx: &mut Tx| draw(tx, &ticket).and_then(|number| log.append(tx, number));
    thread::scope(|threads| {
        threads.spawn(|| (0..2_000).for_each(|_| now(body)));
        threads.spawn(|| executor.for_each(&[0; 2_000], |&key| key, |_, tx| body(tx)));
        while reader.position() < 3_800 {
            until(|| snapshot(&log).unwrap() >= reader.position() + 100);
            // This would never get the cell from an appender that waited with its lock.
            let drawn = now(|tx| ticket.modify(tx, |ticket| *ticket));
            assert!(drawn <= reader.position() + 100 + 3 * 51, "{drawn}");
            let start = reader.position();
            assert!(
                reader
                    .next_batch()
                    .unwrap()
                    .into_iter()
                    .eq(start..reader.position())
            );
        }
        while reader.position() < 4_000 {
            reader.next();
        }
    });
}

#[test]
fn a_transaction_that_is_larger_than_the_log_goes_in_whole() {
    let _watchdog = watchdog();
    let (log, mut reader) = TxLog::bounded(1_000);
    now(|tx| (0..5).try_for_each(|event| log.append_weighted(tx, event, 900)));
    let executor = builder().build().unwrap();
    let next = executor.run(0, move |tx| log.append(tx, 5));
    assert!(!next.is_finished());
    assert_eq!(*reader.next_batch().unwrap(), [0, 1, 2, 3, 4]);
    assert!(next.wait().is_ok() && reader.eq([5]));
}

#[test]
fn waiting_for_one_log_does_not_lift_the_bound_of_another() {
    let _watchdog = watchdog();
    let ((quick, quick_reader), (slow, slow_reader)) = (TxLog::bounded(1), TxLog::bounded(10));
    thread::scope(|threads| {
        threads.spawn(move || quick_reader.count());
        let slow = &slow;
        let both = move |tx: &mut Tx| quick.append(tx, ()).and_then(|()| slow.append(tx, ()));
        let appender =
            threads.spawn(move || (0..100).take_while(|_| atomically(&both).is_ok()).count());
        until(|| snapshot(slow).unwrap() >= 10);
        drop(slow_reader);
        assert_eq!(appender.join().unwrap(), 10);
    });
}

#[test]
fn tasks_and_their_reader_share_one_thread() {
    let _watchdog = watchdog();
    let executor = builder().capacity(2).build().unwrap();
    let (ticket, (log, mut reader)) = (TxCell::new(0), TxLog::bounded(2));
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    for key in 0..20 {
        let (executor, ticket, log) = (executor.clone(), ticket.clone(), log.clone());
        let body = move |tx: &mut Tx| draw(tx, &ticket).and_then(|number| log.append(tx, number));
        runtime.spawn(async move {
            for _ in 0..50 {
                executor.run(key, body.clone()).await.unwrap();
            }
        });
    }
    drop(log);
    runtime.block_on(async {
        while let Some(number) = reader.next_async().await {
            assert_eq!(number + 1, reader.position());
        }
    });
    assert_eq!(reader.position(), 1_000);
}

#[test]
fn a_task_that_always_finds_events_yields() {
    let (log, mut reader) = TxLog::bounded(1_000);
    now(|tx| (0..1_000).try_for_each(|event| log.append(tx, event)));
    drop(log);
    let read_all = pin!(async { while reader.next_async().await.is_some() {} });
    assert!(
        read_all
            .poll(&mut Context::from_waker(Waker::noop()))
            .is_pending()
    );
}

#[test]
fn the_reader_tells_an_empty_log_from_one_that_has_ended() {
    let (log, mut reader) = TxLog::bounded(8);
    let context = &mut Context::from_waker(Waker::noop());
    assert!(reader.try_next().is_none() && !reader.wait_timeout(Duration::from_millis(1)));
    assert!(reader.poll_ready(context).is_pending() && !reader.has_ended());
    now(|tx| (0..3).try_for_each(|event| log.append(tx, event)));
    now(|tx| log.append(tx, 3));
    drop(log);
    assert!(reader.wait_timeout(Duration::MAX) && !reader.has_ended());
    assert_eq!(
        (reader.try_next(), reader.is_between_transactions()),
        (Some(0), false)
    );
    assert_eq!(transactions(&mut reader), [vec![1, 2], vec![3]]);
    assert_eq!(reader.poll_ready(context), Poll::Ready(false));
    assert!(reader.has_ended() && reader.next_batch().is_none() && reader.position() == 4);
}

#[test]
fn a_reader_that_is_gone_frees_the_events_and_those_who_wait() {
    let _watchdog = watchdog();
    let (census, (log, reader)) = (Arc::new(Census::default()), TxLog::bounded(1));
    let (theirs, counted) = (log.clone(), census.clone());
    let append = move |tx: &mut Tx| theirs.append(tx, counted.make(0));
    let executor = one_key_each(2).build().unwrap();
    let running = hold_after(&executor, 0, append.clone());
    now(&append);
    let waiting = executor.submit(1, append.clone());
    drop((reader, running));
    assert_closed(waiting.wait());
    assert_closed(atomically(|tx| Ok(_ = append(tx))));
    executor.wait_idle();
    assert!(log.is_closed() && census.alive() == 0);
}

#[test]
fn a_closed_reader_still_gets_what_a_running_transaction_commits() {
    let _watchdog = watchdog();
    let (executor, (log, mut reader)) = (builder().build().unwrap(), TxLog::bounded(8));
    let theirs = log.clone();
    let running = hold_after(&executor, 0, move |tx| theirs.append(tx, "in time"));
    reader.close();
    assert_closed(atomically(|tx| log.append(tx, "late")));
    assert!(!reader.has_ended());
    drop(running);
    assert_eq!(Vec::from_iter(reader), ["in time"]);
}

#[test]
fn a_shutdown_cancels_what_waits_for_room() {
    let _watchdog = watchdog();
    let (executor, (log, _reader)) = (builder().build().unwrap(), TxLog::bounded(1));
    now(|tx| log.append(tx, ()));
    let tried = Count::default();
    let inside = tried.clone();
    let waiting = executor.submit(0, move |tx| {
        let appended = log.append(tx, ());
        inside.add();
        appended
    });
    tried.wait_for(1);
    executor.shutdown(Shutdown::Cancel, LONG).unwrap();
    assert!(matches!(waiting.wait(), Err(Error::ShutDown)));
}

#[test]
fn a_read_that_is_released_early_stays_before_the_next_write() {
    let _watchdog = watchdog();
    let executor = builder().workers(1).build().unwrap();
    let (cell, (log, reader)) = (TxCell::new(0_u64), TxLog::bounded(1 << 20));
    thread::scope(|threads| {
        let write = |tx: &mut Tx| draw(tx, &cell).and_then(|old| log.append(tx, (old, true)));
        threads.spawn(move || (0..2_000).for_each(|_| now(write)));
        let read = |&item: &u64, tx: &mut Tx| match item % 2 {
            0 => cell.get(tx).and_then(|seen| log.append(tx, (seen, false))),
            _ => {
                cell.release_early(tx);
                Ok(())
            }
        };
        executor
            .for_each(&Vec::from_iter(0..40_000), |_| 0, read)
            .unwrap();
    });
    drop(log);
    reader.fold(0, |value, (seen, is_write)| {
        assert_eq!(seen, value);
        value + u64::from(is_write)
    });
}

#[test]
fn growth_lets_no_writer_get_ahead_of_an_earlier_one() {
    let _watchdog = watchdog();
    let executor = builder().workers(1).build().unwrap();
    for _ in 0..20 {
        let (map, (log, reader)) = (TxHashMap::new(), TxLog::bounded(1 << 20));
        let count = |&key: &u64, tx: &mut Tx| {
            let before = map.upsert(tx, key, || 0, |count| std::mem::replace(count, *count + 1))?;
            log.append(tx, (key, before))
        };
        let keys = Vec::from_iter(0..1_000);
        thread::scope(|threads| {
            threads.spawn(|| executor.for_each(&keys, |_| 0, count).unwrap());
            keys.iter().for_each(|key| now(|tx| count(key, tx)));
        });
        drop(log);
        let mut counts = [0; 1_000];
        for (key, before) in reader {
            assert_eq!(
                std::mem::replace(&mut counts[key as usize], before + 1),
                before
            );
        }
    }
}

#[test]
fn speculative_tasks_append_at_their_turn_and_each_is_a_transaction() {
    let _watchdog = watchdog();
    let (executor, (log, mut reader)) = (builder().build().unwrap(), TxLog::bounded(64));
    let follower = thread::spawn(move || {
        let mut all = Vec::new();
        while reader.wait_timeout(LONG) {
            all.extend(transactions(&mut reader));
        }
        all
    });
    let (ticket, items) = (TxCell::new(0), Vec::from_iter(0..600_u64));
    let task = |&item: &u64, tx: &mut Tx| {
        log.append(tx, item)?;
        match item % 10 {
            0 => draw(tx, &ticket).and_then(|number| log.append(tx, number)),
            1 => tx.abort("no"),
            _ => Ok(()),
        }
    };
    let speculation = Speculation::in_order().without_pauses();
    let outcome = speculation.run(&executor, &items, task).unwrap();
    assert!(outcome.retries < outcome.guesses / 2, "{outcome:?}");
    drop(log);
    let events = |item: u64| match item % 10 {
        0 => Some(vec![item, item / 10]),
        1 => None,
        _ => Some(vec![item]),
    };
    assert_eq!(
        follower.join().unwrap(),
        Vec::from_iter((0..600).filter_map(events))
    );
}

#[test]
fn two_exclusive_logs_are_refused_also_through_children() {
    let _watchdog = watchdog();
    let [(left, mut reader), (right, _right), (plain, _plain)] =
        [(); 3].map(|()| TxLog::bounded(99));
    let (left, right) = (&left.exclusive(), &right.exclusive());
    let executor = builder().build().unwrap();
    let outcomes = executor.map(
        &[0, 1, 2, 3],
        |_| 0,
        |&item, tx| match item {
            0 => left.append(tx, item).and_then(|()| plain.append(tx, item)),
            1 => right.append(tx, item),
            2 => left.append(tx, item).and_then(|()| right.append(tx, item)),
            _ => {
                let aborts = tx.finish(|children| {
                    for log in [left, right] {
                        children.start(move |tx, _| log.append(tx, item));
                    }
                });
                aborts.map(drop)
            }
        },
    );
    let committed = Vec::from_iter(outcomes.unwrap().iter().map(Result::is_ok));
    assert_eq!(committed, [true, true, false, false]);
    assert_eq!(transactions(&mut reader), [[0]]);
}

#[test]
fn a_callback_may_wait_for_the_reader_and_for_room() {
    let _watchdog = watchdog();
    let (executor, (log, reader), read) = (
        builder().build().unwrap(),
        TxLog::bounded(1),
        Count::default(),
    );
    let (log, read) = (&log, &read);
    let body = move |&round: &usize, tx: &mut Tx<'_>| log.append(tx, round);
    thread::scope(|threads| {
        threads.spawn(move || reader.take(400).for_each(|_| _ = read.add()));
        for round in 0..100 {
            let done = executor.for_each(
                &[()],
                |()| 0,
                |(), tx| {
                    tx.on_commit(move || {
                        read.wait_for(4 * round + 1);
                        (0..3).for_each(|_| now(|tx| body(&round, tx)));
                    });
                    body(&round, tx)
                },
            );
            done.unwrap();
        }
    });
}
