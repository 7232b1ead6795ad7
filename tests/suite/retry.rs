//! Blocking composition: `retry`, `or_else` and queues.

use std::thread;

use keylane::tune::{Access, Recording};
use keylane::{Error, Shutdown, Tx, TxCell, TxHashMap, TxQueue, TxResult, TxTreeMap, atomically};

use crate::common::*;

fn await_true(tx: &mut Tx, flag: &TxCell<bool>) -> TxResult<()> {
    if flag.get(tx)? { Ok(()) } else { tx.retry() }
}

#[test]
fn a_parked_transaction_frees_its_worker_and_steps_out_of_its_keys_order() -> Outcome {
    let _watchdog = watchdog();
    let (executor, flag) = (builder().workers(1).build()?, TxCell::new(false));
    let awaited = flag.clone();
    let parked = executor.submit(0, move |tx| await_true(tx, &awaited));
    executor.wait_idle();
    assert!(!parked.is_finished());
    assert_eq!(executor.stats().parked, 1);

    executor.execute(0, move |tx| flag.set(tx, true));
    parked.wait()?;
    assert_eq!(executor.stats().parked, 0);
    Ok(())
}

#[test]
fn scope_and_for_each_wait_for_parked_transactions() -> Outcome {
    let _watchdog = watchdog();
    let (executor, queue) = (builder().build()?, &TxQueue::unbounded());
    thread::scope(|threads| {
        threads.spawn(|| {
            for item in 0..2 {
                until(|| executor.stats().parked == 1);
                now(|tx| queue.push(tx, item));
            }
        });
        executor.scope(|scope| scope.execute(0, |tx| queue.pop(tx)))?;
        assert_eq!(executor.stats().committed, 1);
        executor.for_each(&[0], |&key| key, |_, tx| queue.pop(tx))
    })?;
    assert_eq!(executor.stats().committed, 2);
    Ok(())
}

#[test]
fn a_write_that_races_with_parking_wakes_either_branch() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().build()?;
    for round in 0..400 {
        let flags = &[TxCell::new(false), TxCell::new(false)];
        let either = |tx: &mut Tx| {
            tx.or_else(
                |tx| await_true(tx, &flags[0]).map(|()| 0),
                |tx| await_true(tx, &flags[1]).map(|()| 1),
            )
        };
        let raise = |tx: &mut Tx| flags[round % 2].set(tx, true);
        let branch = executor.scope(|scope| match round % 4 {
            0 | 1 => {
                let handle = scope.submit(0, either);
                (0..round * 10).for_each(|_| std::hint::spin_loop());
                now(raise);
                handle.wait()
            }
            _ => {
                scope.execute(0, raise);
                atomically(either)
            }
        })??;
        assert_eq!(branch, round % 2);
    }
    Ok(())
}

#[test]
fn a_write_that_rolls_back_does_not_use_up_the_wake_up() -> Outcome {
    let _watchdog = watchdog();
    let (executor, flag) = (builder().build()?, TxCell::new(false));
    let awaited = flag.clone();
    let parked = executor.submit(0, move |tx| await_true(tx, &awaited));
    executor.wait_idle();
    let _ = atomically(|tx| {
        flag.set(tx, true)
            .and_then(|()| tx.abort::<()>("as planned"))
    });
    now(|tx| flag.set(tx, false));
    executor.wait_idle();
    assert!(!parked.is_finished());
    now(|tx| flag.set(tx, true));
    parked.wait()
}

#[test]
fn waiting_for_a_key_survives_the_growth_and_clearing_of_its_map() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().build()?;
    let (hashed, ordered) = (&TxHashMap::new(), &TxTreeMap::new());
    let fill =
        || (0..600).for_each(|key| now(|tx| hashed.put(tx, key, 0).and(ordered.put(tx, key, 0))));
    executor.scope(|scope| {
        let or_retry = |found: Option<u8>, tx: &mut Tx| found.map_or_else(|| tx.retry(), Ok);
        let handles = [
            scope.submit(0, move |tx| or_retry(hashed.get(tx, &1_000)?, tx)),
            scope.submit(1, move |tx| or_retry(ordered.get(tx, &1_000)?, tx)),
        ];
        executor.wait_idle();
        fill();
        now(|tx| hashed.clear(tx).and(ordered.clear(tx)));
        fill();
        executor.wait_idle();
        now(|tx| hashed.put(tx, 1_000, 7).and(ordered.put(tx, 1_000, 7)));
        assert_eq!(handles.map(|handle| handle.wait().unwrap()), [7, 7]);
    })
}

#[test]
fn or_else_takes_back_only_its_first_branch() {
    let (log, calls) = (TxCell::new(String::new()), Count::default());
    let note = |tx: &mut Tx, letter| log.modify(tx, |log| log.push(letter));
    now(|tx| {
        note(tx, 'a')?;
        tx.or_else(
            |tx| {
                note(tx, 'x')?;
                tx.on_commit(|| _ = calls.add());
                tx.spawn(0, |tx| note(tx, 'y'));
                tx.or_else(|tx| tx.retry(), |tx| tx.retry())
            },
            |tx| tx.or_else(|tx| note(tx, 'b'), |tx| note(tx, 'z')),
        )?;
        note(tx, 'c')
    });
    assert_eq!((&*now(|tx| log.get(tx)), calls.get()), ("abc", 0));

    let aborted = atomically(|tx| tx.or_else(|tx| tx.abort("as planned"), |_| Ok(())));
    assert!(matches!(aborted, Err(Error::Aborted(_))));
}

#[test]
fn a_retry_that_has_read_nothing_aborts() -> Outcome {
    let _watchdog = watchdog();
    let on_executor = builder().build()?.submit(0, |tx| tx.retry::<()>()).wait();
    for result in [on_executor, atomically(|tx| tx.retry())] {
        assert!(matches!(result, Err(Error::Aborted(why)) if why.to_string().contains("for ever")));
    }
    Ok(())
}

#[test]
fn shutdown_ends_a_parked_transaction_after_running_those_that_could_wake_it() -> Outcome {
    let _watchdog = watchdog();
    let (executor, queue) = (builder().workers(1).build()?, TxQueue::unbounded());
    let pops = [queue.clone(), queue.clone()].map(|it| executor.submit(0, move |tx| it.pop(tx)));
    let hold = hold(&executor, 0);
    executor.execute(0, move |tx| queue.push(tx, 7));
    assert!(
        executor
            .shutdown(Shutdown::Drain, Default::default())
            .is_err()
    );
    drop(hold);

    let results = pops.map(|handle| handle.wait());
    assert!(matches!(
        results,
        [Ok(7), Err(Error::ShutDown)] | [Err(Error::ShutDown), Ok(7)]
    ));
    executor.shutdown(Shutdown::Drain, LONG)
}

#[test]
fn a_bounded_queue_delivers_each_item_once_and_in_order() -> Outcome {
    let _watchdog = watchdog();
    for capacity in [1, 8] {
        let (executor, queue) = (restless().build()?, &TxQueue::bounded(capacity));
        let taken = &TxCell::new(Vec::new());
        let take = |tx: &mut Tx| {
            assert!(queue.len(tx)? <= capacity);
            let item = queue.pop(tx)?;
            taken.modify(tx, |taken| taken.push(item))
        };
        thread::scope(|threads| {
            for source in 0..2 {
                threads.spawn(move || (0..100).for_each(|n| now(|tx| queue.push(tx, (source, n)))));
            }
            threads.spawn(|| (0..100).for_each(|_| now(take)));
            (0..10).try_for_each(|_| executor.for_each(&[(); 10], |_| 0, |_, tx| take(tx)))
        })?;
        let mut taken = now(|tx| taken.get(tx));
        taken.sort_by_key(|&(source, _)| source);
        assert_eq!(taken, Vec::from_iter((0..200).map(|n| (n / 100, n % 100))));
    }
    Ok(())
}

#[test]
fn a_recording_has_the_last_attempt_of_a_transaction_that_retried() -> Outcome {
    let _watchdog = watchdog();
    let (flag, done, attempts) = (TxCell::new(false), TxCell::new(false), Count::default());
    let recording = thread::scope(|threads| {
        threads.spawn(|| {
            attempts.wait_for(1);
            now(|tx| flag.set(tx, true));
        });
        Recording::of(&[()], |(), tx| {
            await_true(tx, &flag).inspect_err(|_| _ = attempts.add())?;
            done.set(tx, true)
        })
    })?;
    assert!(recording.iter().eq([[Access::read(0), Access::write(1)]]));
    Ok(())
}

#[test]
fn no_wake_up_is_lost_while_the_mode_changes() -> Outcome {
    let _watchdog = watchdog();
    let executor = restless().build()?;
    let doors = &Vec::from_iter((0..2_000).map(|_| TxCell::new(false)));
    executor.scope(|scope| {
        for (number, door) in (0..).zip(doors) {
            scope.execute(number, move |tx| match door.get(tx)? {
                true => Ok(()),
                false => tx.retry(),
            });
            scope.execute(number + 1, move |tx| door.set(tx, true));
        }
    })
}
