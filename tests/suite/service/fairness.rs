//! Unrelated work does not wait, and waiters are served in order.

use std::thread;

use keylane::{Key, Tx, TxArray, TxHashMap, TxQueue, TxResult};

use crate::common::*;

#[test]
fn a_slow_scan_of_one_map_stops_no_write_to_another() {
    let _watchdog = watchdog();
    let [scanned, written] =
        [(); 2].map(|()| TxHashMap::<u64, u64>::from_iter((0..20_000).map(|key| (key, 0))));
    let scan = |tx: &mut Tx, map: &TxHashMap<u64, u64>| {
        map.iter(tx)?.try_for_each(|entry| entry.map(drop))
    };
    // Two readers at once make the buckets shared, so that later ones publish marks.
    for map in [&scanned, &written] {
        now(|tx| {
            scan(tx, map)
                .map(|()| thread::scope(|threads| drop(threads.spawn(|| now(|tx| scan(tx, map))))))
        });
    }
    let steps = Count::default();
    thread::scope(|threads| {
        threads.spawn(|| now(|tx| scan(tx, &scanned).map(|()| steps.meet(2))));
        steps.wait_for(1);
        (0..1_000).for_each(|key| now(|tx| written.put(tx, key, 1)));
        steps.add();
    });
}

#[test]
fn a_small_job_and_a_woken_transaction_take_turns_with_a_long_job() -> Outcome {
    const ITEMS: usize = 4_000;
    let _watchdog = watchdog();
    let (executor, queue) = (builder().workers(1).build()?, TxQueue::unbounded());
    let (begun, others_done, inbox) = (&Count::default(), &Count::default(), queue.clone());
    let pop = executor.submit(Key::CONSTANT, move |tx| inbox.pop(tx));
    until(|| executor.stats().parked == 1);
    let slow = |_: &(), _: &mut Tx| {
        begun.add();
        // Slow enough for each lease to hold one item, while that matters.
        if others_done.get() == 0 {
            thread::sleep(std::time::Duration::from_millis(2));
        }
        Ok(())
    };
    thread::scope(|threads| {
        let long = threads.spawn(|| executor.for_each(&[(); ITEMS], |()| Key::CONSTANT, slow));
        begun.wait_for(1);
        executor.for_each(&[()], |()| Key::CONSTANT, |(), _| Ok(()))?;
        now(|tx| queue.push(tx, ()));
        pop.wait()?;
        assert!(begun.get() < ITEMS / 2);
        others_done.add();
        long.join().unwrap()
    })
}

#[test]
fn consumers_of_a_queue_are_woken_one_at_a_time_and_oldest_first() -> Outcome {
    const CONSUMERS: u64 = 300;
    let _watchdog = watchdog();
    let (executor, queue, attempts) = (builder().build()?, TxQueue::unbounded(), Count::default());
    let park = |number: u64| {
        let (queue, attempts) = (queue.clone(), attempts.clone());
        let pop = executor.submit(number, move |tx| {
            attempts.add();
            queue.pop(tx)
        });
        executor.wait_idle();
        pop
    };
    let pops = Vec::from_iter((0..CONSUMERS).map(park));
    let before = attempts.get();
    for (item, pop) in (0..).zip(pops) {
        now(|tx| queue.push(tx, item));
        assert_eq!(pop.wait()?, item);
        executor.wait_idle();
    }
    assert!(attempts.get() - before <= 4 * CONSUMERS as usize);
    Ok(())
}

#[test]
fn a_waiter_that_does_not_take_its_item_passes_the_turn_on() -> Outcome {
    type Body = fn(&mut Tx, &[TxQueue<u8>; 2]) -> TxResult<u8>;
    let _watchdog = watchdog();
    let bodies: [Body; 4] = [
        |tx, [queue, _]| queue.pop(tx).and_then(|_| tx.abort("no")),
        |tx, [queue, _]| queue.pop(tx).and_then(|_| blow_up()),
        |tx, [queue, _]| queue.pop(tx).and_then(|_| queue.pop(tx)),
        |tx, [queue, other]| queue.pop(tx).and_then(|_| other.pop(tx)),
    ];
    let (executor, queues) = (builder().build()?, [(); 2].map(|()| TxQueue::unbounded()));
    let plain: Body = |tx, [queue, _]| queue.pop(tx);
    let mut handles = Vec::new();
    for (key, body) in (0..).zip(bodies.into_iter().chain([plain])) {
        let queues = queues.clone();
        handles.push(executor.submit(key, move |tx| body(tx, &queues)));
        executor.wait_idle();
    }
    now(|tx| queues[0].push(tx, 7));
    assert_eq!(handles.pop().unwrap().wait()?, 7);
    Ok(())
}

#[test]
fn many_producers_and_consumers_of_a_small_queue_lose_no_item_and_no_wake_up() -> Outcome {
    const ITEMS: usize = 1_200;
    let _watchdog = watchdog();
    let (queue, taken) = (&TxQueue::bounded(2), &TxArray::from_fn(ITEMS, |_| 0));
    let take = move |tx: &mut Tx| {
        queue
            .pop(tx)
            .and_then(|item| taken.modify(tx, item, |times| *times += 1))
    };
    builder().build()?.scope(|scope| {
        thread::scope(|threads| {
            for half in [0, 1] {
                threads.spawn(move || (0..ITEMS / 4).for_each(|_| now(take)));
                threads.spawn(move || {
                    (0..ITEMS / 4).for_each(|item| now(|tx| queue.push(tx, 4 * item + half)))
                });
            }
            for item in (0..ITEMS).filter(|item| item % 4 > 1) {
                scope.execute(item as u64, take);
                scope.execute(item as u64 / 3, move |tx| queue.push(tx, item));
            }
        });
    })?;
    assert_eq!(now(|tx| taken.to_vec(tx)), [1; ITEMS]);
    Ok(())
}

#[test]
fn a_producers_order_holds_while_a_crowd_comes_and_goes() -> Outcome {
    let _watchdog = watchdog();
    let (executor, last) = (builder().build()?, TxArray::from_fn(200, |_| 0));
    let mut producers = Vec::from_iter((0..200).map(|_| executor.producer()));
    for round in 1..=30 {
        for (index, producer) in producers.iter_mut().enumerate() {
            let last = last.clone();
            producer.execute(index as u64, move |tx| {
                match last.replace(tx, index, round)? + 1 == round {
                    true => Ok(()),
                    false => tx.abort("out of order"),
                }
            });
        }
        if round % 3 == 0 {
            executor.wait_idle();
        }
    }
    assert_eq!(executor.stats().committed, 200 * 30);
    Ok(())
}
