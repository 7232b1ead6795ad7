//! Full queues. `tests/memory.rs` checks that memory stays flat meanwhile.

use std::pin::pin;
use std::task::{Context, Waker};
use std::thread;

use keylane::{Refused, Scheduler, Tx, TxArray, TxCell};

use crate::common::*;

#[test]
fn try_execute_hands_the_work_back_at_the_capacity() -> Outcome {
    let _watchdog = watchdog();
    for capacity in [1, 3, 100, 1_000] {
        let executor = one_key_each(1).capacity(capacity).build()?;
        let (hold, runs) = (hold(&executor, 0), Count::default());
        let counted = runs.clone();
        let body = move |_: &mut Tx| Ok(counted.add());
        let mut producer = executor.producer();
        for _ in 0..capacity {
            producer.try_execute(0, body.clone()).unwrap();
        }
        let Err(Refused::Full(returned)) = producer.try_execute(0, body.clone()) else {
            panic!("a queue of {capacity} took one more")
        };
        // This thread's own queue also holds the running transaction.
        let taken = (0..).take_while(|_| executor.try_execute(0, body.clone()).is_ok());
        let taken = taken.count();
        assert!((capacity - 1..=capacity).contains(&taken));

        drop(hold);
        executor.wait_idle();
        producer.try_execute(0, returned).unwrap();
        executor.wait_idle();
        assert_eq!(runs.get(), capacity + taken + 1);
    }
    Ok(())
}

#[test]
fn execute_waits_for_room() -> Outcome {
    let _watchdog = watchdog();
    let executor = one_key_each(1).capacity(4).build()?;
    let sent = Count::default();
    thread::scope(|threads| {
        let _hold = hold(&executor, 0);
        threads.spawn(|| {
            for _ in 0..100 {
                executor.execute(0, |_| Ok(()));
                sent.add();
            }
        });
        sent.wait_for(4);
        for _ in 0..20 {
            thread::yield_now();
            assert_eq!(sent.get(), 4);
        }
    });
    executor.wait_idle();
    assert_eq!(executor.stats().committed, 101);
    Ok(())
}

#[test]
fn an_async_call_is_pending_on_a_full_queue_and_queues_nothing_if_dropped() -> Outcome {
    let _watchdog = watchdog();
    let executor = one_key_each(1).capacity(1).build()?;
    let (hold, mut producer) = (hold(&executor, 0), executor.producer());
    let mut context = Context::from_waker(Waker::noop());
    for has_room in [true, false, false] {
        let call = pin!(producer.execute_async(0, |_| Ok(())));
        assert_eq!(call.poll(&mut context).is_ready(), has_room);
    }
    drop(hold);
    producer.submit(0, |_| Ok(())).wait()?;
    assert_eq!(executor.stats().committed, 3);
    Ok(())
}

#[test]
fn many_blocked_producers_on_the_smallest_queue_all_finish_in_order() -> Outcome {
    let _watchdog = watchdog();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .build()
        .unwrap();
    for setup in [one_key_each(1), restless()] {
        let (executor, latest) = (setup.capacity(1).build()?, TxArray::from_fn(16, |_| 0));
        let step = |source: usize, number| {
            let latest = latest.clone();
            move |tx: &mut Tx| latest.modify(tx, source, |it| *it += u64::from(*it == number))
        };
        let task = |source| {
            let (mut producer, steps) = (executor.producer(), (0..100).map(|n| step(source, n)));
            let steps = Vec::from_iter(steps);
            runtime.spawn(async move {
                for step in steps {
                    producer.execute_async(source as u64, step).await;
                    tokio::task::yield_now().await;
                }
            })
        };
        let tasks = Vec::from_iter((0..8).map(task));
        thread::scope(|threads| {
            for source in 8..16 {
                let (executor, step) = (&executor, &step);
                threads.spawn(move || {
                    (0..100).for_each(|n| executor.execute(source as u64, step(source, n)))
                });
            }
        });
        tasks
            .into_iter()
            .for_each(|task| runtime.block_on(task).unwrap());
        executor.wait_idle();
        assert_eq!(now(|tx| latest.to_vec(tx)), [100; 16]);
    }
    Ok(())
}

#[test]
fn a_thousand_producer_threads_come_and_go() -> Outcome {
    let _watchdog = watchdog();
    let (executor, count) = (restless().capacity(4).build()?, TxCell::new(0));
    let add = move |tx: &mut Tx| count.modify(tx, |it| std::mem::replace(it, *it + 1));
    for _ in 0..20 {
        thread::scope(|threads| {
            for key in 0..50 {
                let (executor, add) = (&executor, &add);
                threads.spawn(move || (0..3).for_each(|_| executor.execute(key, add.clone())));
            }
        });
    }
    executor.wait_idle();
    assert_eq!(now(add), 3_000);
    Ok(())
}

#[test]
fn a_lone_call_runs_with_no_flush() -> Outcome {
    let _watchdog = watchdog();
    for &scheduler in Scheduler::ALL {
        let (executor, runs) = (builder().scheduler(scheduler).build()?, Count::default());
        let mut producer = executor.producer();
        for call in 1..=100_u64 {
            // The pauses sweep across the moment when a worker goes to sleep.
            thread::sleep(std::time::Duration::from_micros(call * 3));
            let counted = runs.clone();
            match call % 2 {
                0 => executor.execute(call << 57, move |_| Ok(counted.add())),
                _ => producer.execute(call << 57, move |_| Ok(counted.add())),
            }
            runs.wait_for(call as usize);
        }
        executor.wait_idle();
        assert_eq!(executor.stats().committed, 100);
    }
    Ok(())
}

#[test]
fn bodies_of_any_size_and_alignment_arrive_intact() -> Outcome {
    #[derive(Clone, Copy)]
    #[repr(align(512))]
    struct Aligned(u8);

    fn send<const SIZE: usize>(executor: &keylane::Executor, byte: u8) -> keylane::Handle<bool> {
        let bytes = [byte; SIZE];
        executor.submit(0, move |_| Ok(bytes.iter().all(|&it| it == byte)))
    }
    let _watchdog = watchdog();
    let executor = builder().build()?;
    let round = |byte| {
        let aligned = Aligned(byte);
        let is_intact = move |_: &mut Tx| {
            let place = &aligned;
            Ok(std::ptr::from_ref(place).is_aligned() && place.0 == byte)
        };
        let sizes = [send::<0>, send::<7>, send::<64>, send::<65>, send::<20_000>];
        let handles = sizes.map(|send| send(&executor, byte));
        handles.into_iter().chain([executor.submit(0, is_intact)])
    };
    for handle in Vec::from_iter((0..=255).flat_map(round)) {
        assert!(handle.wait()?);
    }
    Ok(())
}
