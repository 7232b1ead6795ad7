//! Whatever is accepted ends, and someone can learn how.

use std::time::Duration;

use keylane::{Error, Executor, TxCell, TxQueue, atomically};

use crate::common::*;

#[test]
fn cancelled_pops_take_no_items() -> Outcome {
    let _watchdog = watchdog();
    let (executor, queue) = (builder().build()?, TxQueue::unbounded());
    for _ in 0..100 {
        let inbox = queue.clone();
        let mut pop = executor.submit(queue.key(), move |tx| inbox.pop(tx));
        executor.wait_idle();
        assert!(matches!(
            pop.wait_timeout(Duration::ZERO),
            Err(Error::TimedOut)
        ));
        assert!(pop.cancel());
    }
    (0..100).for_each(|item| now(|tx| queue.push(tx, item)));
    executor.wait_idle();
    assert_eq!(
        (now(|tx| queue.len(tx)), executor.stats().cancelled),
        (100, 100)
    );
    Ok(())
}

#[test]
fn a_call_that_a_rollback_withdraws_counts_as_cancelled() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().build()?;
    for commits in [true, false, false] {
        let _ = atomically(|tx| {
            executor.execute(0, |_| Ok(()));
            if commits { Ok(()) } else { tx.abort("undo") }
        });
    }
    executor.wait_idle();
    assert_eq!(
        (executor.stats().committed, executor.stats().cancelled),
        (1, 2)
    );
    Ok(())
}

#[test]
fn a_spawn_that_cannot_wait_in_a_workers_callback_is_reported() {
    let _watchdog = watchdog();
    let (executor, failures) = with_failures(builder());
    let aborts = &Count::default();
    let spawn_a_pop = move || {
        now(|tx| {
            let queue = TxQueue::<u8>::unbounded();
            tx.spawn(0, move |tx| {
                tx.on_abort(|| _ = aborts.add());
                queue.pop(tx)
            });
            Ok(())
        })
    };
    executor
        .for_each(
            &[()],
            |()| 0,
            |(), tx| {
                tx.on_commit(spawn_a_pop);
                Ok(())
            },
        )
        .unwrap();
    assert!(matches!(failures.try_recv(), Ok(Error::InsideTransaction)));
    assert_eq!(aborts.get(), 1);
}

#[test]
fn children_whose_captures_panic_in_drop_leave_the_worker_as_it_was() -> Outcome {
    struct Fragile;
    impl Drop for Fragile {
        fn drop(&mut self) {
            blow_up()
        }
    }
    let _watchdog = watchdog();
    let executor = builder().workers(1).build()?;
    for _ in 0..120 {
        let failed = executor.submit(0, |tx| {
            tx.finish(|children| {
                for fragile in [Fragile, Fragile, Fragile] {
                    children.start(move |_, _| {
                        let _captured = &fragile;
                        blow_up()
                    });
                }
            })
        });
        assert!(matches!(failed.wait(), Err(Error::Panicked(_))));
    }
    let healthy = executor.submit(0, |tx| tx.finish(|children| children.start(|_, _| Ok(()))));
    assert!(healthy.wait()?.is_empty());
    Ok(())
}

#[test]
fn a_retry_that_has_only_written_waits_for_another_write() -> Outcome {
    let _watchdog = watchdog();
    let (executor, cell, is_open) = (Executor::new()?, TxCell::new(0), Count::default());
    let (written, door) = (cell.clone(), is_open.clone());
    let waiter = executor.submit(0, move |tx| {
        written.set(tx, 1)?;
        if door.get() == 0 { tx.retry() } else { Ok(()) }
    });
    until(|| executor.stats().parked == 1);
    is_open.add();
    now(|tx| cell.set(tx, 2));
    waiter.wait()
}

/// What `panic = "abort"` rests on.
#[test]
fn aborts_conflicts_and_retries_do_not_unwind() -> Outcome {
    struct Frame<'a>(&'a Count);
    impl Drop for Frame<'_> {
        fn drop(&mut self) {
            if std::thread::panicking() {
                self.0.add();
            }
        }
    }
    let _watchdog = watchdog();
    let (executor, cells) = (one_key_each(2).build()?, [0, 0].map(TxCell::new));
    let (unwound, attempts) = (&Count::default(), &Count::default());
    executor.for_each(
        &[0, 1],
        |&side| side as u64,
        |&side: &usize, tx| {
            let _frame = Frame(unwound);
            cells[side].set(tx, 1)?;
            if attempts.add() <= 2 {
                attempts.wait_for(2);
            }
            cells[1 - side].get(tx)?;
            tx.or_else(|tx| tx.retry(), |tx| tx.abort::<()>("refused"))
        },
    )?;
    assert!(attempts.get() > 2, "there was no conflict");
    assert_eq!((executor.stats().aborted, unwound.get()), (2, 0));
    Ok(())
}
