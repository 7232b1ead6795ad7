//! What one transaction promises: its outcome, its callbacks, and calls made from inside it.

use std::error::Error as StdError;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, mpsc};
use std::{fmt, mem};

use keylane::{Error, Executor, Shutdown, Tx, TxArray, TxCell, TxHashMap, atomically};
use rayon::prelude::*;

use crate::common::*;

#[derive(Debug, PartialEq)]
struct Overdrawn(u32);

impl fmt::Display for Overdrawn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "overdrawn by {}", self.0)
    }
}

impl StdError for Overdrawn {}

struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        blow_up()
    }
}

#[test]
fn the_caller_recovers_its_own_error_type() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().build()?;
    let results: [Outcome; 3] = [
        executor.submit(0, |tx| tx.abort(Overdrawn(5))).wait(),
        executor.submit(0, |_| Err(Overdrawn(5))?).wait(),
        atomically(|_| Err(Overdrawn(5))?),
    ];
    for result in results {
        let Err(Error::Aborted(reason)) = result else {
            panic!("expected an abort, got {result:?}")
        };
        assert_eq!(reason.downcast_ref(), Some(&Overdrawn(5)));
    }
    Ok(())
}

#[test]
fn a_panic_rolls_back_and_the_next_transaction_on_the_key_runs() -> Outcome {
    let _watchdog = watchdog();
    let (executor, cell) = (builder().workers(1).build()?, &TxCell::new(1));
    executor.scope(|scope| {
        let failed = scope.submit(0, |tx| cell.set(tx, 2).map(|()| blow_up::<()>()));
        let next = scope.submit(0, |tx| cell.get(tx));
        assert!(matches!(failed.wait(), Err(Error::Panicked(it)) if it.message() == "on purpose"));
        assert_eq!(next.wait().unwrap(), 1);
    })
}

#[test]
fn after_a_commit_and_an_abort_the_third_sees_only_the_first() -> Outcome {
    let _watchdog = watchdog();
    let (executor, map) = (restless().build()?, &TxHashMap::new());
    executor.scope(|scope| {
        let round = |n: u64| {
            let key = n % 3;
            scope.execute(key, move |tx| map.put(tx, key, n));
            scope.execute(key, move |tx| {
                map.put(tx, key, 0)?;
                tx.abort::<()>("as planned")
            });
            scope.submit(key, move |tx| map.remove(tx, &key))
        };
        for (n, third) in (1..).zip(Vec::from_iter((1..500).map(round))) {
            assert_eq!(third.wait().unwrap(), Some(n));
        }
    })
}

#[test]
fn a_body_that_ignores_its_abort_does_not_commit() {
    let cell = TxCell::new(0);
    let result = atomically(|tx| {
        let _ = tx.abort::<()>("as planned");
        cell.set(tx, 1)
    });
    assert!(matches!(result, Err(Error::Aborted(why)) if why.to_string() == "as planned"));
    assert_eq!(now(|tx| cell.get(tx)), 0);
}

#[test]
fn a_body_that_catches_a_panic_from_modify_does_not_commit() {
    let cell = TxCell::new((0, 0));
    let result = atomically(|tx| {
        let half = |pair: &mut (u8, u8)| {
            pair.0 = 1;
            pair.1 = blow_up();
        };
        assert!(catch_unwind(AssertUnwindSafe(|| cell.modify(tx, half))).is_err());
        Ok(())
    });
    assert!(matches!(result, Err(Error::Panicked(_))));
    assert_eq!(now(|tx| cell.get(tx)), (0, 0));
}

#[test]
fn a_stop_signal_kept_from_another_attempt_aborts() {
    let kept = Mutex::new(None);
    let _ = atomically(|tx| {
        Ok(mem::replace(
            &mut *kept.lock().unwrap(),
            tx.retry::<()>().err(),
        ))
    });
    let result: Outcome = atomically(|_| Err(kept.lock().unwrap().take().unwrap()));
    assert!(matches!(result, Err(Error::Aborted(_))));
}

#[test]
fn an_abort_is_an_outcome_but_an_unreceived_panic_fails_the_scope_at_its_end() {
    let _watchdog = watchdog();
    let (executor, failures) = with_failures(builder());
    let done = &TxArray::from_fn(100, |_| false);
    let items = Vec::from_iter(0..100);
    let body = |&index: &usize, tx: &mut Tx| match index {
        0 => blow_up(),
        1 => tx.abort("as planned"),
        _ => done.modify(tx, index, |done| *done = !*done),
    };
    let count_done = || now(|tx| done.to_vec(tx)).iter().filter(|&&it| it).count();
    let in_scope = |items: &[usize]| {
        executor.scope(|scope| {
            for item in items {
                scope.execute(0, move |tx| body(item, tx));
            }
        })
    };

    assert!(matches!(in_scope(&items), Err(Error::Panicked(_))));
    assert_eq!(count_done(), 98);
    let result = executor.for_each(&items, |_| 0, body);
    assert!(matches!(result, Err(Error::Panicked(_))));
    assert_eq!(count_done(), 0);
    assert!(in_scope(&items[1..]).is_ok());
    assert!(executor.for_each(&items[1..], |_| 0, body).is_ok());
    let aborts = failures
        .try_iter()
        .map(|it| matches!(it, Error::Aborted(_)));
    assert_eq!(Vec::from_iter(aborts), [true; 4]);
}

#[test]
fn a_scope_whose_body_panics_still_waits_for_its_transactions() -> Outcome {
    let _watchdog = watchdog();
    let (executor, runs) = (builder().build()?, &TxCell::new(0));
    let unwound = catch_unwind(AssertUnwindSafe(|| {
        executor.scope(|scope| {
            (0..1_000).for_each(|key| scope.execute(key, |tx| runs.modify(tx, |it| *it += 1)));
            blow_up::<()>()
        })
    }));
    assert!(unwound.is_err());
    assert_eq!(now(|tx| runs.get(tx)), 1_000);
    Ok(())
}

#[test]
fn a_leaked_handle_holds_up_neither_its_scope_nor_shutdown() -> Outcome {
    let _watchdog = watchdog();
    let (executor, cell) = (builder().build()?, &TxCell::new(0));
    executor.scope(|scope| mem::forget(scope.submit(0, |tx| cell.set(tx, 1))))?;
    assert_eq!(now(|tx| cell.get(tx)), 1);
    executor.shutdown(Shutdown::Drain, LONG)
}

#[test]
fn panics_in_results_captures_callbacks_and_the_hook_are_contained() -> Outcome {
    let _watchdog = watchdog();
    let reports = Count::default();
    let counted = reports.clone();
    let hook = move |error| {
        if matches!(error, Error::Panicked(_)) {
            counted.add();
        }
        blow_up()
    };
    let executor = builder().workers(1).on_failure(hook).build()?;
    let (cell, bomb) = (TxCell::new(0), Bomb);
    let written = cell.clone();

    executor.execute(0, |_| Ok(Bomb));
    executor.execute(0, move |_| Ok(size_of_val(&bomb)));
    executor.execute(0, |_| -> Result<(), _> {
        std::panic::resume_unwind(Box::new(Bomb))
    });
    executor.execute(0, move |tx| {
        tx.on_commit(blow_up);
        written.set(tx, 1)
    });
    executor.execute(0, |tx| {
        tx.on_abort(blow_up);
        tx.abort::<()>("as planned")
    });
    executor.wait_idle();

    assert_eq!(reports.get(), 5);
    assert_eq!(executor.submit(0, move |tx| cell.get(tx)).wait()?, 1);
    Ok(())
}

#[test]
fn a_panic_in_a_key_function_skips_only_its_item() -> Outcome {
    let _watchdog = watchdog();
    let (executor, sum) = (builder().build()?, TxCell::new(0));
    let items = Vec::from_iter(0..10_000_u64);
    let key = |&item: &u64| if item % 5_000 == 7 { blow_up() } else { item };
    let result = executor.for_each(&items, key, |item, tx| sum.modify(tx, |sum| *sum += item));
    assert!(matches!(result, Err(Error::Panicked(_))));
    assert_eq!(now(|tx| sum.get(tx)), items.iter().sum::<u64>() - 7 - 5_007);
    Ok(())
}

#[test]
fn callbacks_run_once_in_commit_order_before_the_scope_ends() -> Outcome {
    let _watchdog = watchdog();
    let (executor, shared) = (restless().build()?, &TxCell::new(0));
    let log = &Mutex::new(Vec::new());
    let items = Vec::from_iter(0..2_000_u64);
    executor.for_each(
        &items,
        |item| item % 8,
        |&item, tx| {
            tx.on_commit(move || log.lock().unwrap().push((item, true)));
            tx.on_abort(move || log.lock().unwrap().push((item, false)));
            shared.set(tx, item)?;
            if item % 7 == 0 {
                tx.abort("as planned")
            } else {
                Ok(())
            }
        },
    )?;
    let mut log = log.lock().unwrap();
    log.sort_by_key(|(item, _)| item % 8);
    let mut due = Vec::from_iter(items.iter().map(|&item| (item, item % 7 != 0)));
    due.sort_by_key(|(item, _)| item % 8);
    assert_eq!(*log, due);
    Ok(())
}

#[test]
fn a_callback_may_call_atomically_on_what_its_transaction_wrote() -> Outcome {
    let _watchdog = watchdog();
    let (executor, cell) = (builder().build()?, &TxCell::new(0));
    executor.scope(|scope| {
        for key in 0..200 {
            scope.execute(key, |tx| {
                tx.on_commit(|| now(|tx| cell.modify(tx, |count| *count += 1_000)));
                cell.modify(tx, |count| *count += 1)
            });
        }
    })?;
    assert_eq!(now(|tx| cell.get(tx)), 200_200);
    Ok(())
}

/// Every call that waits, each of which must be refused at once.
fn try_to_wait(executor: &Executor) {
    let refused = |result: Outcome| assert!(matches!(result, Err(Error::InsideTransaction)));
    refused(executor.submit(0, |_| Ok(())).wait());
    refused(executor.submit(0, |_| Ok(())).wait_timeout(LONG));
    refused(executor.scope(|_| ()));
    refused(executor.for_each(&[0], |&key| key, |_, _| Ok(())));
    assert!(catch_unwind(AssertUnwindSafe(|| executor.wait_idle())).is_err());
}

#[test]
fn waiting_inside_a_transaction_or_a_workers_callback_is_refused() -> Outcome {
    let _watchdog = watchdog();
    let (executor, failures) = with_failures(builder().workers(1));
    let body = |tx: &mut Tx| {
        try_to_wait(&executor);
        assert!(matches!(
            atomically(|_| Ok(())),
            Err(Error::InsideTransaction)
        ));
        tx.on_abort(|| unreachable!());
        Ok(())
    };
    atomically(body)?;
    executor.scope(|scope| {
        scope.execute(0, body);
        scope.execute(0, |tx| {
            tx.on_commit(|| try_to_wait(&executor));
            Ok(())
        });
    })?;
    assert_eq!(failures.try_iter().count(), 0);
    Ok(())
}

#[test]
fn a_call_inside_a_transaction_is_made_on_commit_and_cancelled_on_rollback() -> Outcome {
    let _watchdog = watchdog();
    let (executor, runs) = (builder().build()?, Count::default());
    let handles = Mutex::new(Vec::new());
    let call = |number: u8| {
        let runs = runs.clone();
        let handle = executor.submit(0, move |_| Ok((runs.add(), number)));
        handles.lock().unwrap().push(handle);
    };
    let _ = atomically(|tx| {
        call(1);
        tx.abort::<()>("as planned")
    });
    now(|tx| {
        let withdrawn = |tx: &mut Tx| {
            call(2);
            tx.retry()
        };
        tx.or_else(withdrawn, |_| Ok(()))?;
        call(3);
        Ok(())
    });
    let results = handles
        .into_inner()
        .unwrap()
        .into_iter()
        .map(|it| it.wait());
    use Error::Cancelled;
    assert!(matches!(
        Vec::from_iter(results)[..],
        [Err(Cancelled), Err(Cancelled), Ok((1, 3))]
    ));
    Ok(())
}

#[test]
fn bodies_and_callbacks_call_execute_on_full_queues_without_blocking() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().capacity(1).build()?;
    let count = &TxCell::new(0);
    executor.scope(|scope| {
        let flood = move || {
            (0..20).for_each(|key| scope.execute(key % 2, |tx| count.modify(tx, |it| *it += 1)));
        };
        for key in 0..50 {
            scope.execute(key, move |tx| {
                flood();
                tx.on_commit(flood);
                // It conflicts, so some attempts roll back with their calls made.
                count.modify(tx, |_| std::thread::yield_now())
            });
        }
    })?;
    assert_eq!(now(|tx| count.get(tx)), 50 * 40);
    Ok(())
}

#[test]
fn spawns_start_only_if_their_parent_commits() -> Outcome {
    let _watchdog = watchdog();
    let (executor, runs) = (builder().build()?, &AtomicU64::new(0));
    executor.for_each(
        &[1, 10, 100],
        |&key| key,
        |&weight, tx| {
            tx.spawn(0, move |_| Ok(runs.fetch_add(weight, Relaxed)));
            if weight == 10 {
                tx.abort("as planned")
            } else {
                Ok(())
            }
        },
    )?;
    assert_eq!(runs.load(Relaxed), 101);
    Ok(())
}

#[test]
fn a_long_chain_of_spawns_does_not_grow_the_stack() -> Outcome {
    fn link<'a>(tx: &mut Tx<'a>, left: u64, end: &'a TxCell<bool>) -> keylane::TxResult<()> {
        if left > 0 {
            tx.spawn(0, move |tx| link(tx, left - 1, end));
        }
        end.set(tx, left == 0)
    }
    let _watchdog = watchdog();
    let (executor, end) = (
        builder().workers(1).stack_size(256 << 10).build()?,
        &TxCell::new(false),
    );
    executor.scope(|scope| scope.execute(0, |tx| link(tx, 20_000, end)))?;
    assert!(now(|tx| end.replace(tx, false)));
    now(|tx| link(tx, 50_000, end));
    assert!(now(|tx| end.get(tx)));
    Ok(())
}

#[test]
fn rayon_runs_inside_a_transaction_and_submits_from_its_jobs() -> Outcome {
    let _watchdog = watchdog();
    let (executor, sum) = (builder().build()?, TxCell::new(0));
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(2)
        .build()
        .unwrap();
    let add = |n: u64| {
        let sum = sum.clone();
        executor.submit(n, move |tx| sum.modify(tx, |sum| *sum += n))
    };
    pool.install(|| (0..200).into_par_iter().try_for_each(|n| add(n).wait()))?;

    let add_in_parallel = |_: &u64, tx: &mut Tx| {
        let more: u64 = pool.install(|| (0..200_u64).into_par_iter().sum());
        sum.modify(tx, |sum| *sum += more)
    };
    executor.for_each(&[0, 1, 2, 3], |&key| key, add_in_parallel)?;
    assert_eq!(now(|tx| sum.get(tx)), 5 * 19_900);
    Ok(())
}

#[test]
fn a_thread_locals_destructor_may_still_send_transactions() -> Outcome {
    struct Farewell(Box<dyn Fn()>);
    impl Drop for Farewell {
        fn drop(&mut self) {
            self.0();
        }
    }
    thread_local!(static LAST: std::cell::OnceCell<Farewell> = const { std::cell::OnceCell::new() });

    let _watchdog = watchdog();
    let (executor, (sender, order)) = (builder().build()?, mpsc::channel());
    let inner = executor.clone();
    let send = move |number: u8| {
        let sender = sender.clone();
        inner.execute(0, move |_| Ok(sender.send(number)?));
        now(|_| Ok(()));
    };
    let thread = std::thread::spawn(move || {
        let later = send.clone();
        LAST.with(|last| drop(last.set(Farewell(Box::new(move || later(2))))));
        send(1);
    });
    thread.join().unwrap();
    executor.wait_idle();
    assert_eq!(Vec::from_iter(order.try_iter()), [1, 2]);
    Ok(())
}
