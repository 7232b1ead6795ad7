//! `map`, `map_stream` and `run`, and answers that share a release.

use std::thread;

use keylane::{Error, Key, Shutdown, TxArray, TxCell, Waves, atomically};

use crate::common::*;

#[test]
fn map_gives_each_item_its_own_outcome_however_it_ends() -> Outcome {
    let _watchdog = watchdog();
    for (name, setup) in ordered_setups(16) {
        let (census, counts) = (Census::default(), TxArray::from(vec![0; 16]));
        let (executor, failures) = with_failures(setup);
        let items = Vec::from_iter(0..6_000_u64);
        let key = |&item: &u64| {
            if item % 1_000 == 1 {
                blow_up()
            } else {
                item % 16
            }
        };
        let outcomes = executor.map(&items, key, |&item, tx| {
            let before = counts.replace(tx, item as usize % 16, item)?;
            match item % 1_000 {
                2 => tx.abort(item.to_string()),
                3 => blow_up(),
                _ => Ok(census.make(before)),
            }
        })?;
        let mut last = [0; 16];
        assert_eq!(outcomes.len(), items.len());
        for (item, outcome) in (0..).zip(outcomes) {
            match (item % 1_000, outcome) {
                (1 | 3, Err(Error::Panicked(_))) => {}
                (2, Err(Error::Aborted(reason))) => {
                    assert_eq!(reason.to_string(), item.to_string())
                }
                (0 | 4.., Ok(before)) => assert_eq!(
                    before.0,
                    std::mem::replace(&mut last[item as usize % 16], item),
                    "{name}"
                ),
                other => panic!("{name}: {other:?}"),
            }
        }
        assert_eq!((census.alive(), failures.try_iter().count()), (0, 0));
    }
    Ok(())
}

#[test]
fn a_shutdown_in_the_middle_of_map_leaves_no_item_without_an_outcome() -> Outcome {
    let _watchdog = watchdog();
    let (executor, count) = (builder().build()?, TxCell::new(0));
    let outcomes = executor.map(
        &Vec::from_iter(0..200_000_u64),
        |&item| item,
        |&item, tx| {
            if item == 500 {
                executor.shutdown(Shutdown::Cancel, LONG).unwrap_err();
            }
            count.modify(tx, |count| *count += 1)
        },
    )?;
    let cancelled = outcomes
        .iter()
        .filter(|outcome| matches!(outcome, Err(Error::ShutDown)))
        .count();
    assert!(cancelled > 0);
    assert_eq!(now(|tx| count.get(tx)) + cancelled, 200_000);
    Ok(())
}

#[test]
fn run_stays_on_its_caller_and_hands_its_spawns_to_the_workers() -> Outcome {
    let _watchdog = watchdog();
    let (executor, failures) = with_failures(builder());
    let (caller, steps) = (thread::current().id(), TxCell::new(Vec::new()));
    let log = steps.clone();
    let mut handle = executor.producer().run(0, move |tx| {
        let step = |number| {
            let log = log.clone();
            move |tx: &mut keylane::Tx| {
                log.modify(tx, |log| {
                    log.push((number, thread::current().id() == caller))
                })
            }
        };
        tx.schedule(Waves::new().then(1, step(1)).then(2, step(2)));
        tx.on_commit(blow_up);
        step(0)(tx)
    });
    assert!(handle.is_finished() && !handle.cancel());
    handle.wait_timeout(LONG)?;
    assert!(matches!(handle.wait(), Err(Error::Invalid(_))));
    executor.wait_idle();
    assert_eq!(now(|tx| steps.get(tx)), [(0, true), (1, false), (2, false)]);

    drop(executor.run(0, |tx| tx.abort::<()>("unread")));
    assert!(matches!(
        Vec::from_iter(failures.try_iter())[..],
        [Error::Panicked(_), Error::Aborted(_)]
    ));
    let stats = executor.stats();
    assert_eq!(
        (stats.committed, stats.committed_inline, stats.aborted),
        (3, 1, 1)
    );

    executor.shutdown(Shutdown::Drain, LONG)?;
    assert!(matches!(
        executor.run(0, |_| Ok(())).wait(),
        Err(Error::ShutDown)
    ));
    Ok(())
}

#[test]
fn run_returns_at_once_from_a_conflict_and_waits_behind_its_keys_calls() -> Outcome {
    let _watchdog = watchdog();
    let (executor, cell) = (one_key_each(2).build()?, TxCell::new(0));
    let swap = |value| {
        let cell = cell.clone();
        move |tx: &mut keylane::Tx| cell.replace(tx, value)
    };
    let first = swap(1);
    let held = hold_after(&executor, 0, move |tx| first(tx).map(drop));
    let blocked = executor.run(1, swap(2));
    let behind = executor.run(0, |_| Ok(()));
    assert!(!blocked.is_finished() && !behind.is_finished());
    drop(held);
    assert_eq!(blocked.wait()?, 1);
    behind.wait()?;

    let deferred = atomically(|_| Ok(executor.run(0, swap(3))))?;
    assert_eq!(deferred.wait()?, 2);
    Ok(())
}

#[test]
fn an_answer_of_a_long_run_does_not_wait_for_a_body_of_another_kind() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().workers(1).capacity(4_096).build()?;
    let (first, gate) = (hold(&executor, Key::CONSTANT), Count::default());
    let handles = Vec::from_iter((0..1_000).map(|_| executor.submit(Key::CONSTANT, |_| Ok(()))));
    for _ in 0..100 {
        let gate = gate.clone();
        executor.execute(Key::CONSTANT, move |_| {
            gate.wait_for(1);
            Ok(())
        });
    }
    drop(first);
    handles.into_iter().try_for_each(|handle| handle.wait())?;
    gate.add();
    Ok(())
}

#[test]
fn cancelling_a_parked_transaction_ends_it_and_lets_its_scope_return() -> Outcome {
    let _watchdog = watchdog();
    let (executor, door) = (builder().build()?, TxCell::new(false));
    executor.scope(|scope| {
        let handle = scope.submit(0, |tx| door.get(tx).and_then(|_| tx.retry::<()>()));
        until(|| executor.stats().parked == 1);
        assert!(handle.cancel());
        assert!(matches!(handle.wait(), Err(Error::Cancelled)));
    })?;
    assert_eq!(
        (executor.stats().parked, executor.stats().cancelled),
        (0, 1)
    );
    Ok(())
}

#[test]
fn an_answer_of_a_long_run_does_not_wait_for_a_later_conflict() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().workers(1).capacity(4_096).build()?;
    let (cell, steps) = (&TxCell::new(0), &Count::default());
    thread::scope(|threads| {
        threads.spawn(|| now(|tx| cell.set(tx, 1).map(|()| steps.meet(2))));
        steps.wait_for(1);
        executor.scope(|scope| {
            let first = hold(&executor, Key::CONSTANT);
            let call = |number| {
                scope.submit(Key::CONSTANT, move |tx| {
                    (number == 700).then(|| cell.get(tx)).transpose()
                })
            };
            let mut handles = Vec::from_iter((0..1_000).map(call));
            drop(first);
            assert!(handles.drain(..700).all(|handle| handle.wait().is_ok()));
            steps.add();
        })
    })
}

#[test]
fn a_chain_of_runs_from_callbacks_does_not_recurse() -> Outcome {
    fn link(executor: &keylane::Executor, left: u32) {
        let next = executor.clone();
        drop(executor.run(0, move |tx| {
            let next = next.clone();
            if left > 1 {
                tx.on_commit(move || link(&next, left - 1));
            }
            Ok(())
        }));
    }
    let _watchdog = watchdog();
    let executor = builder().build()?;
    link(&executor, 10_000);
    executor.wait_idle();
    assert_eq!(executor.stats().committed, 10_000);
    Ok(())
}
