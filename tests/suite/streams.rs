//! `map_stream`: answers that are prompt, in order, and never lost.

use std::cell::Cell;
use std::ops::ControlFlow::{Break, Continue};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use keylane::{Error, Key, Shutdown, TxArray, TxCell, TxQueue};

use crate::common::*;

fn pause(millis: u64) {
    thread::sleep(Duration::from_millis(millis));
}

#[test]
fn a_stream_is_answered_in_order_and_never_far_ahead_of_its_answers() -> Outcome {
    let _watchdog = watchdog();
    let (taken, mut received, last) = (Cell::new(0), 0_u64, TxArray::from(vec![0_u64; 4]));
    builder().build()?.map_stream(
        (0..100_000_u64)
            .map(Box::new)
            .inspect(|_| taken.set(taken.get() + 1)),
        |item| **item % 4,
        |item, tx| last.replace(tx, **item as usize % 4, **item),
        |item, before| {
            assert_eq!(
                (*item, before.unwrap()),
                (received, received.saturating_sub(4))
            );
            assert!(taken.get() - received <= 32_768);
            received += 1;
        },
    )?;
    assert_eq!(received, 100_000);
    Ok(())
}

#[test]
fn a_slow_input_is_answered_item_by_item_also_after_a_quick_one() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().build()?;
    for quick in [0, 100_000] {
        let received = Cell::new(0_u64);
        let items = (0..quick + 12).inspect(|&item| {
            if item >= quick {
                assert!(item < quick + 2 || received.get() + 1 >= item, "at {item}");
                pause(15);
            }
        });
        let receive = |_, _| received.set(received.get() + 1);
        executor.map_stream(items, |&item| item, |_, _| Ok(()), receive)?;
        assert_eq!(received.get(), quick + 12);
    }
    Ok(())
}

#[test]
fn answers_go_on_in_each_keys_order_when_bodies_turn_slow() -> Outcome {
    const QUICK: u64 = 100_001;
    const SLOW: u64 = 1_500;
    let _watchdog = watchdog();
    for (name, builder) in ordered_setups(64) {
        let (executor, last) = (builder.workers(2).build()?, TxArray::from(vec![None; 64]));
        let (slow_runs, mut received) = (AtomicU64::new(0), 0);
        let is_answered = std::sync::atomic::AtomicBool::new(false);
        executor.map_stream(
            0..QUICK + SLOW,
            |item| item % 64,
            |&item, tx| {
                if item >= QUICK && !is_answered.load(Relaxed) {
                    slow_runs.fetch_add(1, Relaxed);
                    pause(1);
                }
                last.replace(tx, item as usize % 64, Some(item))
            },
            |item, before| {
                assert_eq!((item, before.unwrap()), (received, item.checked_sub(64)));
                is_answered.store(item >= QUICK, Relaxed);
                received += 1;
            },
        )?;
        assert!(slow_runs.into_inner() < SLOW / 2, "{name}");
        let stats = executor.stats();
        assert_eq!((stats.committed, stats.cancelled), (QUICK + SLOW, 0));
    }
    Ok(())
}

#[test]
fn large_items_are_held_a_few_at_a_time() -> Outcome {
    const BYTES: usize = 1 << 14;
    let _watchdog = watchdog();
    let (taken, mut received) = (Cell::new(0), 0);
    let items = (0..3_000).map(|_| [taken.replace(taken.get() + 1) as u8; BYTES]);
    let receive = |_, _| {
        assert!((taken.get() - received) * BYTES <= 4 << 20);
        received += 1;
    };
    (builder().build()?).map_stream(items, |item| u64::from(item[0]), |_, _| Ok(()), receive)
}

#[test]
fn after_a_panic_of_the_input_or_of_receive_every_item_taken_is_received() -> Outcome {
    let _watchdog = watchdog();
    for (in_input, at) in [(false, 10), (true, 10), (false, 30_000), (true, 30_000)] {
        let executor = builder().build()?;
        let (taken, mut received, mut committed) = (Cell::new(0_u64), 0, 0);
        let items = (0_u64..).inspect(|&item| match in_input && item == at {
            true => blow_up(),
            false => taken.set(item + 1),
        });
        let receive = |item: u64, outcome: Outcome| {
            assert_eq!(item, received);
            (received, committed) = (received + 1, committed + u64::from(outcome.is_ok()));
            if item == at {
                blow_up()
            }
        };
        let stream = || executor.map_stream(items, |&item| item, |_, _| Ok(()), receive);
        let panic = catch_unwind(AssertUnwindSafe(stream)).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&"on purpose"));
        assert_eq!(
            (received, committed),
            (taken.get(), executor.stats().committed)
        );
        assert!((at..=2 * at + 1).contains(&committed), "{committed}");
    }
    Ok(())
}

#[test]
fn a_shutdown_ends_a_stream_with_an_outcome_for_every_item_taken() -> Outcome {
    let _watchdog = watchdog();
    let (executor, mut items) = (builder().build()?, 0_u64..);
    let (mut committed, mut refused) = (0, 0);
    let body = |&item: &u64, _: &mut keylane::Tx| {
        Ok(item == 5_000 && executor.shutdown(Shutdown::Cancel, LONG).is_err())
    };
    let ended = executor.map_stream(
        &mut items,
        |&item| item,
        body,
        |_, outcome| match outcome {
            Ok(_) => committed += 1,
            Err(error) => refused += u64::from(matches!(error, Error::ShutDown)),
        },
    );
    assert!(matches!(ended, Err(Error::ShutDown)));
    assert_eq!(Some(committed + refused), items.next());
    assert_eq!(committed, executor.stats().committed);
    Ok(())
}

#[test]
fn an_item_or_its_spawn_may_wait_for_a_later_item() -> Outcome {
    const ITEMS: u64 = 3_000;
    let _watchdog = watchdog();
    let executor = builder().build()?;
    for spawns in [false, true] {
        let (queue, sum, mut received) = (&TxQueue::unbounded(), &TxCell::new(0), 0);
        let take = move |tx: &mut keylane::Tx| {
            let item = queue.pop(tx)?;
            sum.modify(tx, |sum| *sum += item)
        };
        executor.map_stream(
            0..ITEMS,
            |&item| item,
            |&item, tx| match item {
                0 | 5 | 700 if spawns => {
                    tx.spawn(item, take);
                    Ok(())
                }
                0 | 5 | 700 => take(tx),
                1 | 2_000 | 2_999 => queue.push(tx, item),
                _ => Ok(()),
            },
            |item, outcome| {
                assert_eq!((item, outcome.unwrap()), (received, ()));
                received += 1;
            },
        )?;
        assert_eq!((received, now(|tx| sum.get(tx))), (ITEMS, 5_000));
    }
    Ok(())
}

#[test]
fn a_parked_item_waits_for_another_thread_after_the_earlier_ones_are_received() -> Outcome {
    let _watchdog = watchdog();
    let (executor, queue, received) = (builder().build()?, TxQueue::unbounded(), Count::default());
    thread::scope(|threads| {
        threads.spawn(|| {
            received.wait_for(5);
            now(|tx| queue.push(tx, 7));
        });
        executor.map_stream(
            0..7,
            |&item| item,
            |&item, tx| if item == 5 { queue.pop(tx) } else { Ok(7) },
            |_, outcome| assert_eq!((outcome.unwrap(), received.add() > 0), (7, true)),
        )
    })?;
    assert_eq!((received.get(), executor.stats().committed), (7, 7));
    Ok(())
}

#[test]
fn a_window_bounds_what_is_taken_and_a_break_stops_the_stream() -> Outcome {
    let _watchdog = watchdog();
    for window in [1, 2, 7, 1_000, usize::MAX] {
        let executor = builder().build()?;
        let (taken, mut received, mut committed) = (Cell::new(0), 0, 0);
        let items = (0_usize..).inspect(|&item| taken.set(item + 1));
        let receive = |item: usize, outcome: Outcome| {
            assert!(item == received && taken.get() - received <= window);
            assert!(matches!(outcome, Ok(()) | Err(Error::Cancelled)));
            (received, committed) = (received + 1, committed + u64::from(outcome.is_ok()));
            if item == 1_500 {
                Break(())
            } else {
                Continue(())
            }
        };
        executor.map_stream_windowed(items, window, |&item| item as u64, |_, _| Ok(()), receive)?;
        assert_eq!(
            (received, committed),
            (taken.get(), executor.stats().committed)
        );
        assert!(received <= 1_500 + window.min(1_501));
    }
    let none = |(), _| Continue(());
    let refused = (builder().build()?).map_stream_windowed([()], 0, |()| 0, |(), _| Ok(()), none);
    assert!(matches!(refused, Err(Error::Invalid(why)) if why.contains("window")));
    Ok(())
}

#[test]
fn a_break_cancels_the_items_that_a_slow_group_left_over() -> Outcome {
    const QUICK: usize = 1_100;
    let _watchdog = watchdog();
    let (executor, mut outcomes) = (builder().build()?, Vec::new());
    executor.map_stream_windowed(
        0..2 * QUICK,
        usize::MAX,
        |_| Key::CONSTANT,
        |&item, _| Ok((item >= QUICK).then(|| pause(10))),
        |item, outcome| {
            outcomes.push(outcome);
            if item < QUICK {
                Continue(())
            } else {
                Break(())
            }
        },
    )?;
    let committed = outcomes.iter().take_while(|it| it.is_ok()).count();
    let is_cancelled = |outcome: &Result<_, _>| matches!(outcome, Err(Error::Cancelled));
    assert!(outcomes[committed..].iter().all(is_cancelled));
    assert_eq!(committed as u64, executor.stats().committed);
    assert!((QUICK + 1..QUICK + 64).contains(&committed), "{committed}");
    Ok(())
}

#[test]
fn the_window_moves_on_while_some_of_its_items_are_parked() -> Outcome {
    let _watchdog = watchdog();
    let (queue, mut popped) = (TxQueue::unbounded(), Vec::new());
    builder().build()?.map_stream_windowed(
        0..4,
        3,
        |_| queue.key(),
        |&item, tx| match item {
            0 | 1 => queue.pop(tx).map(Some),
            _ => queue.push(tx, item).map(|()| None),
        },
        |_, outcome| {
            popped.extend(outcome.unwrap());
            Continue(())
        },
    )?;
    assert_eq!(popped, [2, 3]);
    Ok(())
}

#[test]
fn an_item_that_is_parked_does_not_hold_back_the_inputs_panic() -> Outcome {
    let _watchdog = watchdog();
    let (executor, queue) = (builder().build()?, TxQueue::<u8>::unbounded());
    let mut outcomes = Vec::new();
    let items = (0_u64..).inspect(|&item| assert!(item < 2, "on purpose"));
    let receive = |_, outcome| outcomes.push(outcome);
    let stream = || executor.map_stream(items, |&item| item, |_, tx| queue.pop(tx), receive);
    assert!(catch_unwind(AssertUnwindSafe(stream)).is_err());
    assert!(matches!(
        outcomes[..],
        [Err(Error::Cancelled), Err(Error::Cancelled)]
    ));
    Ok(())
}
