//! Shutdown and drop: every accepted transaction ends once, and later calls are refused visibly.

use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use keylane::{Error, Refused, Shutdown, Tx, TxCell};

use crate::common::*;

#[test]
fn a_drain_runs_what_is_queued_and_what_that_starts() -> Outcome {
    let _watchdog = watchdog();
    let (executor, runs) = (builder().build()?, Count::default());
    let (hold, inner, counted) = (hold(&executor, 0), executor.clone(), runs.clone());
    let count = move |_: &mut Tx| Ok(counted.add());
    let handle = executor.submit(0, move |tx| {
        tx.spawn(1, count.clone());
        inner.execute(2, count.clone());
        Ok(())
    });
    let early = executor.shutdown(Shutdown::Drain, Duration::from_millis(1));
    assert!(matches!(early, Err(Error::TimedOut)));
    drop(hold);
    executor.shutdown(Shutdown::Drain, Duration::MAX)?;
    assert!(handle.is_finished());
    assert_eq!(runs.get(), 2);
    handle.wait()
}

#[test]
fn a_cancel_ends_what_is_queued_but_not_what_is_running() -> Outcome {
    let _watchdog = watchdog();
    let (executor, failures) = with_failures(builder());
    let (cell, census) = (TxCell::new(0), Census::default());
    let (running, value) = (cell.clone(), census.make(0));
    let hold = hold_after(&executor, 0, move |tx| running.set(tx, 1));
    let queued = executor.submit(0, move |_| Ok(value.clone()));
    executor.execute(0, |_| Ok(()));
    for how in [Shutdown::Drain, Shutdown::Cancel] {
        assert!(executor.shutdown(how, Duration::ZERO).is_err());
    }
    drop(hold);
    executor.shutdown(Shutdown::Drain, LONG)?;

    assert!(matches!(queued.wait(), Err(Error::ShutDown)));
    assert!(matches!(
        Vec::from_iter(failures.try_iter())[..],
        [Error::ShutDown]
    ));
    assert_eq!((now(|tx| cell.get(tx)), census.alive()), (1, 0));
    assert_eq!(executor.stats().cancelled, 2);
    Ok(())
}

#[test]
fn every_call_after_shutdown_is_refused_visibly() -> Outcome {
    let _watchdog = watchdog();
    let (executor, failures) = with_failures(builder());
    let mut producer = executor.producer();
    executor.shutdown(Shutdown::Drain, LONG)?;
    let refused = |result: Outcome| assert!(matches!(result, Err(Error::ShutDown)));
    let body = |_: &mut Tx| Ok(());

    refused(executor.submit(0, body).wait());
    refused(executor.scope(|_| ()));
    refused(executor.for_each(&[0], |&key| key, |_, tx| body(tx)));
    assert!(matches!(
        executor.try_execute(0, body),
        Err(Refused::ShutDown(_))
    ));
    executor.execute(0, body);
    refused(Err(failures.try_recv().unwrap()));
    executor.wait_idle();
    drop(executor);
    refused(producer.submit(0, body).wait());
    Ok(())
}

#[test]
fn calls_that_race_with_shutdown_or_drop_each_end_once() -> Outcome {
    let _watchdog = watchdog();
    for round in 0..45 {
        let executor = restless().capacity([1, 64][round % 2]).build()?;
        let (count, census, sending) = (TxCell::new(0), Census::default(), Count::default());
        let send = |mut producer: keylane::Producer| {
            let submit = |key| {
                let (count, value) = (count.clone(), census.make(1));
                sending.add();
                producer.submit(key, move |tx| {
                    count.modify(tx, |count| *count += value.clone().0)
                })
            };
            let results = Vec::from_iter((0..60).map(submit))
                .into_iter()
                .map(|it| it.wait());
            let refused = results.filter_map(Result::err);
            60 - refused
                .inspect(|it| assert!(matches!(it, Error::ShutDown)))
                .count() as u64
        };
        let committed: u64 = thread::scope(|threads| {
            let producers = [(); 3].map(|()| executor.producer());
            let senders = producers.map(|producer| threads.spawn(|| send(producer)));
            sending.wait_for(3 * round);
            match round % 3 {
                0 => executor.shutdown(Shutdown::Drain, LONG).unwrap(),
                1 => executor.shutdown(Shutdown::Cancel, LONG).unwrap(),
                _ => {}
            }
            drop(executor);
            senders.map(|sender| sender.join().unwrap()).iter().sum()
        });
        assert_eq!((now(|tx| count.get(tx)), census.alive()), (committed, 0));
    }
    Ok(())
}

#[test]
fn a_cancel_ends_a_scope_and_a_for_each_with_an_error() -> Outcome {
    let _watchdog = watchdog();
    for in_scope in [true, false] {
        let (executor, steps) = (builder().build()?, Count::default());
        let body = |_: &mut Tx| {
            steps.meet(2);
            Ok(())
        };
        let result = thread::scope(|threads| {
            threads.spawn(|| {
                steps.wait_for(1);
                let _ = executor.shutdown(Shutdown::Cancel, Duration::ZERO);
                steps.add();
            });
            match in_scope {
                true => executor.scope(|scope| (0..20_000).for_each(|_| scope.execute(0, body))),
                false => executor.for_each(&[0; 20_000], |&key| key, |_, tx| body(tx)),
            }
        });
        assert!(matches!(result, Err(Error::ShutDown)));
        assert!(executor.stats().committed < 20_000);
    }
    Ok(())
}

#[test]
fn dropping_the_executor_finishes_what_it_accepted() -> Outcome {
    let _watchdog = watchdog();
    let (executor, count) = (builder().build()?, TxCell::new(0));
    for key in 0..5_000 {
        let count = count.clone();
        executor.execute(key, move |tx| count.modify(tx, |count| *count += 1));
    }
    drop(executor);
    assert_eq!(now(|tx| count.get(tx)), 5_000);
    Ok(())
}

#[test]
fn the_last_handle_may_be_dropped_on_a_worker() -> Outcome {
    let _watchdog = watchdog();
    for in_the_body in [true, false] {
        let census = Census::default();
        let (value, setup) = (census.make(0), builder());
        let executor = setup
            .on_failure(move |error| panic!("{error} {value:?}"))
            .build()?;
        let (hold, last) = (hold(&executor, 0), Mutex::new(Some(executor.clone())));
        executor.execute(0, move |_| {
            Ok(last.lock().unwrap().take_if(|_| in_the_body).is_some())
        });
        let after = executor.submit(0, |_| Ok(7));
        drop((executor, hold));
        assert_eq!(after.wait()?, 7);
        // The hook is freed when the workers have left.
        until(|| census.alive() == 0);
    }
    Ok(())
}
