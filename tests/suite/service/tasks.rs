//! Async tasks, which must neither block their thread nor starve the others on it.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Duration;

use keylane::{Error, Executor, Handle, Producer, Tx, TxArray, TxCell, TxResult};
use tokio::runtime::{self, Runtime};

use crate::common::*;

fn one_thread() -> Runtime {
    runtime::Builder::new_current_thread().build().unwrap()
}

fn poll_once<T>(future: &mut (impl Future<Output = T> + Unpin)) -> Poll<T> {
    Pin::new(future).poll(&mut Context::from_waker(Waker::noop()))
}

/// How many calls an endless loop of them makes in the first poll of its task, on no runtime.
fn calls_in_one_turn(mut call: impl AsyncFnMut()) -> usize {
    struct Woken(AtomicBool);
    impl Wake for Woken {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Relaxed);
        }
    }
    let (calls, woken) = (AtomicUsize::new(0), Arc::new(Woken(false.into())));
    let task = pin!(async {
        while calls.fetch_add(1, Relaxed) < 2_000 {
            call().await;
        }
    });
    let polled = task.poll(&mut Context::from_waker(&woken.clone().into()));
    assert_eq!(polled.is_pending(), woken.0.load(Relaxed));
    calls.load(Relaxed)
}

#[test]
fn a_task_whose_calls_are_always_ready_yields() -> Outcome {
    let _watchdog = watchdog();
    let (executor, quick) = (builder().build()?, |_: &mut Tx| Ok(()));
    let [mut first, mut second, mut third] = [(); 3].map(|()| executor.producer());
    for calls in [
        calls_in_one_turn(async || executor.run(0, quick).await.unwrap()),
        calls_in_one_turn(async || _ = executor.run(0, |tx| tx.abort::<()>("no")).await),
        calls_in_one_turn(async || first.run(0, quick).await.unwrap()),
        calls_in_one_turn(async || second.execute_async(0, quick).await),
        calls_in_one_turn(async || drop(third.submit_async(0, quick).await)),
    ] {
        assert!(calls <= 128, "{calls}");
    }
    executor.wait_idle();
    let slow = |_: &mut Tx| {
        thread::sleep(Duration::from_millis(2));
        Ok(())
    };
    assert!(calls_in_one_turn(async || executor.run(0, slow).await.unwrap()) <= 32);
    Ok(())
}

#[test]
fn a_task_that_takes_the_first_of_several_ready_calls_yields() -> Outcome {
    let _watchdog = watchdog();
    let (executor, quick) = (builder().build()?, |_: &mut Tx| Ok(()));
    let calls = calls_in_one_turn(async || {
        tokio::select! {
            _ = executor.run(0, quick) => {}
            _ = executor.run(1, quick) => {}
            _ = executor.run(2, quick) => {}
        }
    });
    assert!(calls <= 128, "{calls}");
    Ok(())
}

#[test]
fn a_handle_that_yields_keeps_its_result() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().build()?;
    for number in 0..1_000 {
        let mut handle = executor.run(0, move |_| Ok(number));
        let mut polls = [(); 2].into_iter().map(|()| poll_once(&mut handle));
        assert!(matches!(polls.find(Poll::is_ready), Some(Poll::Ready(Ok(got))) if got == number));
    }
    Ok(())
}

type Body = Box<dyn Fn(&mut Tx<'static>) -> TxResult<usize> + Send>;
type Way = fn(&Executor, &mut Producer, u64, Body) -> Handle<usize>;

const RUNS: [Way; 2] = [
    |executor, _, key, body| executor.run(key, body),
    |_, producer, key, body| producer.run(key, body),
];
const SUBMITS: [Way; 2] = [
    |executor, _, key, body| executor.submit(key, body),
    |_, producer, key, body| producer.submit(key, body),
];

#[test]
fn tasks_wait_behind_a_slow_transaction_in_order_and_their_thread_does_not() -> Outcome {
    const TASKS: usize = 3_000;
    const KEYS: usize = 8;
    let _watchdog = watchdog();
    for way in RUNS.into_iter().chain(SUBMITS) {
        let executor = restless().capacity(4).build()?;
        let (gate, counts) = (TxCell::new(0), TxArray::from(vec![0; KEYS]));
        let locked = gate.clone();
        let slow = hold_after(&executor, 0, move |tx| locked.set(tx, 1));
        let producer = Arc::new(std::sync::Mutex::new(executor.producer()));
        let task = |number: usize| {
            let (executor, producer, key) = (executor.clone(), producer.clone(), number % KEYS);
            let (gate, counts) = (gate.clone(), counts.clone());
            let body: Body = Box::new(move |tx| {
                gate.get(tx)?;
                counts.replace(tx, key, number / KEYS + 1)
            });
            tokio::spawn(async move {
                let handle = way(&executor, &mut producer.lock().unwrap(), key as u64, body);
                handle.await
            })
        };
        one_thread().block_on(async {
            let tasks = Vec::from_iter((0..TASKS).map(task));
            tokio::spawn(async { drop(slow) });
            for (number, task) in tasks.into_iter().enumerate() {
                assert_eq!(task.await.unwrap().unwrap(), number / KEYS);
            }
        });
    }
    Ok(())
}

/// An executor whose worker is held, and whose one lane has `capacity` calls of each producer.
fn full(capacity: usize) -> (Executor, Producer, Hold) {
    let executor = one_key_each(1).capacity(capacity).build().unwrap();
    let (hold, mut producer) = (hold(&executor, 0), executor.producer());
    while executor.try_execute(0, |_| Ok(())).is_ok() {}
    while producer.try_execute(0, |_| Ok(())).is_ok() {}
    (executor, producer, hold)
}

#[test]
fn calls_that_are_given_up_are_refused_before_they_fill_memory() {
    let _watchdog = watchdog();
    for way in RUNS {
        let (executor, mut producer, hold) = full(4);
        let mut time_out = || {
            let mut handle = way(&executor, &mut producer, 0, Box::new(|_| Ok(7)));
            let _ = handle.is_finished() || poll_once(&mut handle).is_ready();
            handle.is_finished().then(|| handle.wait())
        };
        let refused = (0..5_000).filter(|_| matches!(time_out(), Some(Err(Error::Overloaded))));
        assert_eq!(refused.count(), 5_000 - 1_024);
        assert_eq!(executor.stats().workers[0].queue_depth, 8 + 1_024);
        drop(hold);
        executor.wait_idle();
        assert!(matches!(time_out(), Some(Ok(7))));
    }
}

#[test]
fn a_task_that_gives_up_before_its_later_handles_is_refused_and_not_blocked() {
    let _watchdog = watchdog();
    for way in RUNS {
        let (executor, mut producer, _hold) = full(4);
        let mut call = || way(&executor, &mut producer, 0, Box::new(|_| Ok(7)));
        let mut handles = Vec::from_iter((0..2_000).map(|_| call()));
        assert!(poll_once(&mut handles[0]).is_pending());
        drop(handles);
        assert!(matches!(call().wait(), Err(Error::Overloaded)));
    }
}

#[test]
fn a_caller_that_drops_its_handles_unawaited_is_held_back() {
    let _watchdog = watchdog();
    for way in RUNS {
        let (executor, calls) = (
            one_key_each(1).capacity(4).build().unwrap(),
            Count::default(),
        );
        let (ran, mut producer) = (Count::default(), executor.producer());
        thread::scope(|threads| {
            let hold = hold(&executor, 0);
            threads.spawn(|| {
                executor.execute(0, |_| Ok(()));
                producer.execute(0, |_| Ok(()));
                for _ in 0..2_000 {
                    let counted = ran.clone();
                    drop(way(
                        &executor,
                        &mut producer,
                        0,
                        Box::new(move |_| Ok(counted.add())),
                    ));
                    assert!(calls.add() <= ran.get() + 2 * 4 + 1);
                }
            });
            calls.wait_for(7);
            drop(hold);
        });
        executor.wait_idle();
        assert_eq!(ran.get(), 2_000);
    }
}

#[test]
fn a_call_made_by_a_tasks_run_does_not_block_on_a_full_lane() -> Outcome {
    let _watchdog = watchdog();
    let executor = one_key_each(2).capacity(2).build()?;
    let hold = hold(&executor, 1);
    let runtime = one_thread();
    runtime.block_on(executor.run(0, |_| Ok(())))?;
    for _ in 0..10 {
        let inner = executor.clone();
        let outer = executor.run(0, move |tx| {
            inner.execute(1, |_| Ok(()));
            let inner = inner.clone();
            tx.on_commit(move || inner.execute(1, |_| Ok(())));
            Ok(())
        });
        runtime.block_on(outer)?;
    }
    drop(hold);
    executor.wait_idle();
    assert_eq!(executor.stats().committed, 32);
    Ok(())
}

#[test]
fn a_callback_that_needs_a_runtime_is_counted_unless_the_workers_have_entered_one() -> Outcome {
    let _watchdog = watchdog();
    let runtime = one_thread();
    let handle = runtime.handle().clone();
    let entering = builder().on_start(move |_| std::mem::forget(handle.enter()));
    for (builder, panics) in [(builder(), 2), (entering, 1)] {
        let (executor, failures) = with_failures(builder);
        let needs_runtime = |tx: &mut Tx| {
            tx.on_commit(|| runtime::Handle::try_current().map_or_else(|_| blow_up(), drop));
            Ok(())
        };
        executor.run(0, needs_runtime).wait()?;
        runtime.block_on(async { executor.run(0, needs_runtime).await })?;
        executor.submit(0, needs_runtime).wait()?;
        let stats = executor.stats();
        assert_eq!((stats.committed, stats.panicked), (3, 0));
        assert_eq!(stats.callback_panics, panics);
        assert_eq!(failures.try_iter().count() as u64, panics);
    }
    Ok(())
}
