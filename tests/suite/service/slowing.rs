//! Work that was sized for quick items, when slow ones come.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use keylane::speculate::Speculation;
use keylane::{Error, Executor, Key, Shutdown, Tx, TxArray, TxCell, TxResult};

use crate::common::*;

const QUICK: usize = 300_001;
const SLOW: usize = 2_000;
/// Far fewer than a step of quick items, and far more than a test's thread is kept from its core.
const FEW: usize = 150;

fn be_slow() {
    thread::sleep(Duration::from_millis(2));
}

/// Runs quick and then slow items on one worker, and calls `meanwhile` during the first slow one.
/// Returns how many more began before that returned.
fn slow_items_during(meanwhile: impl FnOnce(&Executor, &TxArray<u64>)) -> usize {
    let (executor, array) = (
        builder().workers(1).build().unwrap(),
        TxArray::from(vec![0; 4_096]),
    );
    let (begun, returned, items) = (
        Count::default(),
        Count::default(),
        Vec::from_iter(0..QUICK + SLOW),
    );
    let body = |&item: &usize, tx: &mut Tx| {
        if item >= QUICK && returned.get() == 0 {
            begun.add();
            be_slow();
        }
        array.set(tx, item % 2_048, 1)
    };
    thread::scope(|threads| {
        threads.spawn(|| executor.for_each(&items, |&item| item as u64, body));
        begun.wait_for(1);
        meanwhile(&executor, &array);
        returned.add();
        begun.get() - 1
    })
}

#[test]
fn a_waiter_gets_in_between_slow_items_that_follow_quick_ones() {
    let _watchdog = watchdog();
    type Waiter = fn(&Executor, &TxArray<u64>);
    let waiters: [(&str, Waiter); 4] = [
        ("another element", |_, array| {
            now(|tx| array.set(tx, 4_000, 1))
        }),
        ("a snapshot", |_, array| {
            drop(keylane::snapshot(array).unwrap())
        }),
        ("a call", |executor, _| {
            executor.submit(0, |_| Ok(())).wait().unwrap()
        }),
        ("a shutdown", |executor, _| {
            executor.shutdown(Shutdown::Cancel, LONG).unwrap()
        }),
    ];
    for (name, waiter) in waiters {
        let slow_items = slow_items_during(waiter);
        assert!(slow_items < FEW / 3, "{name} waited for {slow_items}");
    }
}

#[test]
fn another_lane_has_its_turn_between_slow_calls_that_follow_quick_ones() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().workers(1).capacity(2 * QUICK).build()?;
    let (begun, returned) = (&Count::default(), &Count::default());
    executor.scope(|scope| {
        let held = hold(&executor, Key::CONSTANT);
        for item in 0..QUICK + SLOW {
            scope.execute(Key::CONSTANT, move |_| {
                if item >= QUICK && returned.get() == 0 {
                    begun.add();
                    be_slow();
                }
                Ok(())
            });
        }
        drop(held);
        begun.wait_for(1);
        let other = executor.producer().submit(Key::CONSTANT, |_| Ok(()));
        other.wait().map(|()| _ = returned.add())
    })??;
    assert!(begun.get() < FEW, "{}", begun.get());
    Ok(())
}

#[test]
fn slow_items_are_spread_in_order_although_quick_ones_left_a_trial_of_few_workers() -> Outcome {
    const WORKERS: usize = 16;
    const KEYS: usize = 256;
    let _watchdog = watchdog();
    let (executor, total) = (builder().workers(WORKERS).build()?, TxCell::new(0_u64));
    let last = Vec::from_iter((0..KEYS).map(|_| TxCell::new(None)));
    let (running, beside_many) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let slow = |item: usize, tx: &mut Tx| -> TxResult<()> {
        assert_eq!(
            last[item % KEYS].replace(tx, Some(item))?,
            item.checked_sub(KEYS)
        );
        let others = running.fetch_add(1, Relaxed);
        beside_many.fetch_add(usize::from(others >= WORKERS / 4), Relaxed);
        be_slow();
        running.fetch_sub(1, Relaxed);
        Ok(())
    };
    // One place in the source, so that the loops share what is learned.
    let run = |items: &[usize], are_slow: bool| -> Result<(), Error> {
        let key = |item: &usize| (item % KEYS) as u64;
        executor.for_each(items, key, |&item, tx| match are_slow {
            true => slow(item, tx),
            false => total.modify(tx, |total| *total += 1),
        })
    };
    let items = Vec::from_iter(0..SLOW);
    // Only a routed item of a lone worker's loop can be run by another worker.
    let workers_in_use = |items: &[usize]| -> Result<usize, Error> {
        let before = executor.stats().workers;
        run(items, false)?;
        let after = executor.stats().workers.into_iter().zip(before);
        Ok(after
            .filter(|(now, then)| now.committed > then.committed)
            .count())
    };
    // A round begins with all the workers, and tries two of them last.
    let is_serial = || executor.stats().parallelism.mode.workers == 1;
    for _ in 0..20_000 {
        if workers_in_use(&items[..512])? == 2 && is_serial() {
            break;
        }
    }
    run(&items, true)?;
    assert!(beside_many.into_inner() > SLOW / 2);
    Ok(())
}

#[test]
fn a_round_of_speculation_ends_soon_when_its_tasks_turn_slow() -> Outcome {
    let _watchdog = watchdog();
    let (executor, tasks) = (
        builder().workers(2).build()?,
        Vec::from_iter(0..40_001 + 400),
    );
    for speculation in [
        Speculation::in_order(),
        Speculation::any_order().without_pauses(),
    ] {
        let (begun, at_first_commit) = (&AtomicUsize::new(0), &AtomicUsize::new(usize::MAX));
        let outcome = speculation.run(&executor, &tasks, |&task, tx| {
            if task >= 40_001 && at_first_commit.load(Relaxed) == usize::MAX {
                begun.fetch_add(1, Relaxed);
                be_slow();
                tx.on_commit(|| at_first_commit.store(begun.load(Relaxed), Relaxed));
            }
            Ok(task)
        })?;
        assert!(outcome.results.into_iter().flatten().eq(0..tasks.len()));
        assert!(at_first_commit.load(Relaxed) < FEW);
    }
    Ok(())
}
