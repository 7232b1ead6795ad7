//! loom models of the executor, with its real workers. See `models` for the command.
//!
//! A timeout never fires in a model, so a lost wake-up shows as a deadlock.

use std::ops::Range;
use std::sync::Arc;

use super::shared::Shared;
use super::submit::call::Call;
use super::submit::handle;
use super::worker::leases::LeaseRunner;
use super::worker::run_loop;
use super::{Contention, Executor, Threads};
use crate::models::kit::{Counter, Witness, check, start};
use crate::partition::Policy;
use crate::queue::lifecycle::Shutdown;
use crate::{Error, Key, Scheduler, Tx, TxResult, atomically};

/// With two workers, these keys start in different lanes.
const LOW: u64 = 0;
const HIGH: u64 = 99;

fn policy(scheduler: Scheduler) -> Policy {
    Policy {
        key_range: Some(LOW..=HIGH),
        ..Policy::new(scheduler)
    }
}

/// As `Builder::build`, without pinning or waiting for the workers to start. The model itself stands
/// in for any workers before `workers`.
fn build(workers: Range<usize>, policy: Policy, capacity: usize) -> Executor {
    // Every model takes its outcomes itself, and a panic here would be contained.
    let hook = Arc::new(|error| {
        eprintln!("a failure was not received: {error}");
        std::process::abort();
    });
    let adapts = policy.scheduler == Scheduler::Adaptive;
    let shared = Shared::new(workers.end, policy, capacity, hook, adapts);
    let mut threads = Threads::new(shared.clone());
    for index in workers {
        let shared = shared.clone();
        threads.add(start(move || {
            run_loop::work(&shared, index, Contention::Delegation);
        }));
    }
    let threads = Arc::new(threads);
    Executor { shared, threads }
}

fn fixed(workers: usize) -> Executor {
    build(0..workers, policy(Scheduler::Fixed), 8)
}

/// Stops `executor` in just one order. The shutdown has models of its own.
fn finish(executor: Executor) {
    loom::skip_branch();
    drop(executor);
}

/// A body that must be the one to find `counter` at `turn`. It also reads what its producer wrote.
fn in_turn(counter: &Counter, turn: u64) -> impl Fn(&mut Tx<'_>) -> TxResult<()> + use<> {
    let (counter, captured) = (counter.clone(), Witness::default());
    captured.write();
    move |tx| {
        captured.read();
        assert_eq!(counter.bump(tx)?, turn, "out of order");
        Ok(())
    }
}

#[test]
fn a_sleeping_worker_is_woken_for_each_call() {
    check(2, || {
        let (executor, counter) = (fixed(1), Counter::default());
        for turn in 0..2 {
            executor
                .submit(LOW, in_turn(&counter, turn))
                .wait()
                .unwrap();
        }
        finish(executor);
    });
}

#[test]
fn a_call_that_is_handed_to_a_polling_worker_is_run_and_so_is_the_next() {
    check(2, || {
        loom::stop_exploring();
        let executor = build(0..2, policy(Scheduler::Adaptive), 8);
        let counter = Counter::default();
        executor.submit(LOW, in_turn(&counter, 0)).wait().unwrap();
        loom::explore();
        // This sets the second worker polling, while the first is asleep.
        executor.shared.sleep.notify(1);
        executor.execute(LOW, in_turn(&counter, 1));
        executor.submit(LOW, in_turn(&counter, 2)).wait().unwrap();
        finish(executor);
    });
}

#[test]
fn a_producer_that_finds_its_ring_full_is_woken() {
    check(2, || {
        let (executor, counter) = (build(0..1, policy(Scheduler::Fixed), 1), Counter::default());
        executor.execute(LOW, in_turn(&counter, 0));
        executor.submit(LOW, in_turn(&counter, 1)).wait().unwrap();
        finish(executor);
    });
}

#[test]
fn wait_idle_returns_after_the_callbacks() {
    check(2, || {
        let (executor, effect) = (fixed(1), Witness::default());
        let written = effect.clone();
        executor.execute(LOW, move |tx| {
            let written = written.clone();
            tx.on_commit(move || written.write());
            Ok(())
        });
        executor.wait_idle();
        effect.read();
        assert_eq!(executor.stats().committed, 1);
        finish(executor);
    });
}

#[test]
fn a_scope_outlasts_a_spawn_and_its_callback() {
    check(2, || {
        let (executor, local) = (fixed(1), &Witness::default());
        let scope = executor.scope(|scope| {
            scope.execute(LOW, move |tx| {
                tx.spawn(LOW, move |tx| {
                    tx.on_commit(|| local.read());
                    Ok(())
                });
                Ok(())
            });
        });
        scope.unwrap();
        local.write();
        assert_eq!(executor.stats().committed, 2);
        finish(executor);
    });
}

#[test]
fn for_each_follows_the_calls_before_it() {
    check(2, || {
        let (executor, counter) = (fixed(1), Counter::default());
        executor.execute(LOW, in_turn(&counter, 0));
        let bodies = [in_turn(&counter, 1), in_turn(&counter, 2)];
        let all = executor.for_each(&bodies, |_| LOW, |body, tx| body(tx));
        all.unwrap();
        assert_eq!(executor.stats().committed, 3);
        finish(executor);
    });
}

/// Two workers under `Adaptive`, which changes its mode after every transaction.
fn switching() -> Executor {
    let policy = Policy {
        repartitions_constantly: true,
        ..policy(Scheduler::Adaptive)
    };
    build(0..2, policy, 8)
}

#[test]
fn a_slice_keeps_its_order_through_changes_of_mode() {
    check(1, || {
        let (executor, counter) = (switching(), Counter::default());
        let bodies = [0, 1, 2].map(|turn| in_turn(&counter, turn));
        let all = executor.for_each(&bodies, |_| HIGH, |body, tx| body(tx));
        all.unwrap();
        assert!(executor.stats().parallelism.switches >= 2);
        finish(executor);
    });
}

#[test]
fn groups_of_pairs_that_share_a_range_follow_each_other() {
    check(1, || {
        let policy = Policy {
            prefers_pairs: true,
            ..policy(Scheduler::Adaptive)
        };
        loom::stop_exploring();
        let executor = build(0..2, policy, 8);
        // Each key has a range to itself, and plain memory that nothing else orders.
        let places = [0; 4].map(|_| Witness::default());
        let pairs = [[0, 3], [1, 2], [0, 2]];
        loom::explore();
        let all = executor.for_each(
            &pairs,
            |&[one, other]| Key::from(one << 20).also(other << 20),
            |pair: &[u64; 2], _| {
                pair.iter().for_each(|&key| places[key as usize].write());
                Ok(())
            },
        );
        all.unwrap();
        assert_eq!(executor.stats().committed, 3);
        finish(executor);
    });
}

#[test]
fn a_short_loop_follows_the_call_before_it_and_waits_for_its_spawn() {
    check(2, || {
        let executor = build(0..1, policy(Scheduler::Adaptive), 8);
        let (counter, caller) = (Counter::default(), loom::thread::current().id());
        let (spawned, local) = (&Witness::default(), Witness::default());
        let run = |is_short: bool| {
            let body = in_turn(&counter, 2 * u64::from(is_short) + 1);
            executor.execute(LOW, in_turn(&counter, 2 * u64::from(is_short)));
            executor.for_each(
                &[LOW],
                |&key| key,
                |_, tx| {
                    assert_eq!(loom::thread::current().id() == caller, is_short);
                    local.write();
                    tx.spawn(LOW, move |_| {
                        spawned.write();
                        Ok(())
                    });
                    body(tx)
                },
            )
        };
        loom::stop_exploring();
        run(false).unwrap();
        loom::explore();
        run(true).unwrap();
        spawned.read();
        finish(executor);
    });
}

#[test]
fn the_lanes_of_a_worker_that_stands_by_are_served() {
    check(1, || {
        // The first call makes a worker throttle the executor, and the second races with that.
        loom::stop_exploring();
        let (executor, counter) = (switching(), Counter::default());
        executor.submit(HIGH, in_turn(&counter, 0)).wait().unwrap();
        loom::explore();
        executor.submit(HIGH, in_turn(&counter, 1)).wait().unwrap();
        finish(executor);
    });
}

#[test]
fn a_delegated_lane_keeps_its_order_and_comes_home() {
    check(2, || {
        let executor = build(1..2, policy(Scheduler::Fixed), 8);
        let counter = Counter::default();
        // This thread is the first worker, in a region that holds the counter.
        let mut cx = LeaseRunner::new(&executor.shared, Some(0), &executor.shared.lifecycle);
        assert!(cx.tasks.runner.attempt(|tx| counter.get(tx)).is_ok());
        executor.execute(LOW, |_| Ok(()));
        let lease = executor.shared.lanes[0].claim(1).unwrap();

        executor.execute(HIGH, in_turn(&counter, 0));
        let last = executor.submit(HIGH, in_turn(&counter, 1));
        cx.run(lease);
        cx.end();
        last.wait().unwrap();
        finish(executor);
    });
}

#[test]
fn a_key_keeps_its_order_when_it_changes_lanes() {
    check(1, || {
        let policy = Policy {
            samples: 2,
            ..policy(Scheduler::AdaptiveOnce)
        };
        let (executor, counter) = (build(0..2, policy, 8), Counter::default());
        let lane = || executor.shared.sampler.plan().lane_of(LOW + 1);
        let old = lane();
        executor.execute(LOW + 1, in_turn(&counter, 0));
        executor.execute(LOW, |_| Ok(()));
        assert_ne!(lane(), old, "the model must move the key");
        executor
            .submit(LOW + 1, in_turn(&counter, 1))
            .wait()
            .unwrap();
        finish(executor);
    });
}

#[test]
fn a_parked_transaction_is_queued_again_by_a_write() {
    check(2, || {
        let (executor, counter) = (fixed(1), Counter::default());
        let awaited = counter.clone();
        let waiter = executor.submit(LOW, move |tx| match awaited.get(tx)? {
            0 => tx.retry(),
            count => Ok(count),
        });
        atomically(|tx| counter.bump(tx)).unwrap();
        assert_eq!(waiter.wait().unwrap(), 1);
        finish(executor);
    });
}

#[test]
fn a_sweep_takes_no_router_that_is_in_use() {
    check(2, || {
        // Nothing runs the lane, so the call stays queued in the ring that it was written to.
        let executor = build(1..1, policy(Scheduler::Fixed), 8);
        let shared = executor.shared.clone();
        shared.with_router(|_| ());
        let sweeper = start(move || shared.routers.sweep(&shared, true));
        executor.execute(LOW, |_| Ok(()));
        sweeper.join().unwrap();
        assert_eq!(executor.shared.lanes[0].depth(), 1);
        assert!(
            !executor
                .shared
                .with_router(|router| router.has_settled(LOW.into()))
        );
    });
}

#[test]
fn run_follows_the_call_before_it() {
    check(2, || {
        let (executor, counter) = (fixed(1), Counter::default());
        executor.execute(LOW, in_turn(&counter, 0));
        executor.run(LOW, in_turn(&counter, 1)).wait().unwrap();
        finish(executor);
    });
}

#[test]
fn a_parked_transaction_is_either_cancelled_or_woken() {
    check(1, || {
        let (executor, counter) = (fixed(1), Counter::default());
        let awaited = counter.clone();
        let waiter = executor.submit(LOW, move |tx| match awaited.bump(tx)? {
            0 => tx.retry(),
            _ => Ok(()),
        });
        executor.wait_idle();
        atomically(|tx| counter.bump(tx)).unwrap();
        let cancelled = waiter.cancel();
        assert_eq!(matches!(waiter.wait(), Err(Error::Cancelled)), cancelled);
        finish(executor);
        assert_eq!(counter.total(), 2 - u64::from(cancelled));
    });
}

/// Begins a drain, and then queues `body` as a call does that found the executor still open.
fn call_late(body: impl Fn(&mut Tx<'_>) -> TxResult<()> + Send + 'static) -> Result<(), Error> {
    let (executor, (promise, handle)) = (fixed(1), handle::pair(false));
    let (shared, key) = (&*executor.shared, Key::from(LOW));
    shared.close(Shutdown::Drain);
    shared.follow_up(shared.with_router(|router| {
        let lane = router.place_without_limit(key, shared);
        router.push(lane, key, Call::detached(body, promise), shared)
    }));
    let outcome = handle.wait();
    finish(executor);
    outcome
}

#[test]
fn a_call_that_races_a_drain_is_run_or_cancelled() {
    check(2, || {
        let counter = Counter::default();
        let outcome = call_late(in_turn(&counter, 0));
        assert!(matches!(outcome, Ok(()) | Err(Error::ShutDown)));
        assert_eq!(counter.total(), u64::from(outcome.is_ok()));
    });
}

#[test]
fn a_call_that_parks_during_a_drain_is_ended() {
    check(2, || {
        let counter = Counter::default();
        let outcome = call_late(move |tx| counter.get(tx).and_then(|_| tx.retry()));
        assert!(matches!(outcome, Err(Error::ShutDown)));
    });
}

#[test]
fn dropping_the_executor_runs_the_call_before_it() {
    check(2, || {
        let (executor, counter) = (fixed(1), Counter::default());
        let handle = executor.submit(LOW, in_turn(&counter, 0));
        drop(executor);
        handle.wait().unwrap();
    });
}

#[test]
fn a_handle_cancels_only_what_has_not_started() {
    check(2, || {
        let (executor, counter) = (fixed(1), Counter::default());
        let handle = executor.submit(LOW, in_turn(&counter, 0));
        let cancelled = handle.cancel();
        assert_eq!(matches!(handle.wait(), Err(Error::Cancelled)), cancelled);
        drop(executor);
        assert_eq!(counter.total(), u64::from(!cancelled));
    });
}
