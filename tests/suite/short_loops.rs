//! Loops that run on their caller. Each test repeats its loop until that has been found quick.

use std::thread::{self, ThreadId};
use std::time::Duration;

use keylane::{Error, Executor, Scheduler, Tx, TxCell, TxLog, TxResult};

use crate::common::*;

type Body<'a> = &'a (dyn Fn(u64, &mut Tx<'a>) -> TxResult<()> + Sync);

/// One place in the program, whatever the body. Returns where each item ran, if it committed.
fn run<'a>(executor: &Executor, items: &'a [u64], body: Body<'a>) -> Vec<Result<ThreadId, Error>> {
    let outcomes = executor.map(
        items,
        |&item| item,
        |&item, tx| body(item, tx).map(|()| thread::current().id()),
    );
    outcomes.unwrap()
}

fn is_here(outcome: &Result<ThreadId, Error>) -> bool {
    matches!(outcome, Ok(id) if *id == thread::current().id())
}

fn make_quick(executor: &Executor) {
    while !run(executor, &[0; 8], &|_, _| Ok(())).iter().all(is_here) {}
}

/// Repeats `attempt` on a quick loop until it says that the loop did start on its caller. A thread
/// that has lost its core for a moment takes the items for slow.
fn on_a_quick_loop(mut attempt: impl FnMut(&Executor) -> bool) {
    let (_watchdog, executor) = (watchdog(), builder().build().unwrap());
    loop {
        make_quick(&executor);
        if attempt(&executor) {
            return;
        }
    }
}

#[test]
fn a_loop_that_is_new_or_long_or_has_special_workers_never_runs_on_its_caller() {
    let _watchdog = watchdog();
    let executor = builder().build().unwrap();
    assert!(!is_here(&run(&executor, &[0], &|_, _| Ok(()))[0]));
    make_quick(&executor);
    assert!(
        !run(&executor, &vec![0; 200_000], &|_, _| Ok(()))
            .iter()
            .any(is_here)
    );
    for special in [
        builder().on_start(drop),
        builder().stack_size(1 << 20),
        builder().scheduler(Scheduler::Fixed),
    ] {
        let executor = special.build().unwrap();
        assert!(!(0..200).any(|_| is_here(&run(&executor, &[0], &|_, _| Ok(()))[0])));
    }
}

#[test]
fn items_that_turn_slow_go_to_the_workers_after_the_first() {
    on_a_quick_loop(|executor| {
        let slow = |_, _: &mut Tx<'_>| {
            thread::sleep(Duration::from_millis(2));
            Ok(())
        };
        let outcomes = run(executor, &[1, 2, 3, 4, 5, 6], &slow);
        assert!(!outcomes[1..].iter().any(is_here));
        assert!(!run(executor, &[1, 2], &slow).iter().any(is_here));
        is_here(&outcomes[0])
    });
}

#[test]
fn it_follows_earlier_calls_and_waits_for_its_spawns_and_callbacks() {
    on_a_quick_loop(|executor| {
        let (seen, called, before) = (
            TxCell::new(Vec::new()),
            &Count::default(),
            finished(executor),
        );
        let (earlier, seen) = (seen.clone(), &seen);
        executor.execute(1, move |tx| earlier.modify(tx, |seen| seen.push(0)));
        let body = |item: u64, tx: &mut Tx<'_>| seen.modify(tx, |seen| seen.push(item));
        let outcomes = run(executor, &[1], &|item, tx| {
            (2..5).for_each(|later| tx.spawn(1, move |tx| body(later, tx)));
            tx.on_commit(|| _ = called.add());
            body(item, tx)
        });
        assert_eq!(
            (now(|tx| seen.get(tx)), called.get()),
            (vec![0, 1, 2, 3, 4], 1)
        );
        let stats = executor.stats();
        assert_eq!(
            stats.workers.iter().map(|it| it.committed).sum::<u64>(),
            before + 5
        );
        is_here(&outcomes[0])
    });
}

#[test]
fn failures_end_as_they_do_on_a_worker() {
    let (_watchdog, (executor, failures)) = (watchdog(), with_failures(builder()));
    let (me, on_caller) = (thread::current().id(), Count::default());
    let each = |items: &[u64]| {
        executor.for_each(
            items,
            |&item| if item == 1 { blow_up() } else { 0 },
            |&item, tx| {
                if item == 2 && thread::current().id() == me {
                    on_caller.add();
                }
                match item {
                    2 => tx.abort("no"),
                    3 => {
                        tx.on_commit(|| {
                            assert!(executor.for_each(&[0], |&key| key, |_, _| Ok(())).is_err())
                        });
                        Ok(())
                    }
                    _ => Ok(()),
                }
            },
        )
    };
    while on_caller.get() == 0 {
        (0..5).for_each(|_| each(&[0; 8]).unwrap());
        assert!(matches!(each(&[2, 1, 3]), Err(Error::Panicked(_))));
        assert!(matches!(
            Vec::from_iter(failures.try_iter())[..],
            [Error::Aborted(_)]
        ));
    }
}

#[test]
fn an_item_that_has_to_wait_goes_to_a_worker_with_those_after_it() {
    on_a_quick_loop(|executor| {
        let is_open = TxCell::new(false);
        let outcomes = run(executor, &[0, 1, 2], &|item, tx| match item {
            1 if !is_open.get(tx)? => tx.retry(),
            _ => is_open.set(tx, item == 2),
        });
        assert!(outcomes.iter().all(Result::is_ok) && !is_here(&outcomes[1]));
        is_here(&outcomes[0])
    });
    on_a_quick_loop(|executor| {
        let (log, reader) = TxLog::bounded(1);
        let follower = thread::spawn(move || Vec::from_iter(reader));
        let number = TxCell::new(0);
        let outcomes = run(executor, &[0; 5], &|_, tx| {
            let next = number.modify(tx, |number| std::mem::replace(number, *number + 1))?;
            log.append(tx, next)
        });
        drop(log);
        assert_eq!(follower.join().unwrap(), [0, 1, 2, 3, 4]);
        is_here(&outcomes[0])
    });
}

#[test]
fn a_spawn_that_fails_under_a_callbacks_atomically_reaches_the_hook() {
    let (_watchdog, (executor, failures)) = (watchdog(), with_failures(builder()));
    loop {
        make_quick(&executor);
        let outcomes = run(&executor, &[0], &|_, tx| {
            let spawn = |tx: &mut Tx<'_>| {
                tx.spawn(0, |tx| tx.abort::<()>("no"));
                Ok(())
            };
            tx.on_commit(move || now(spawn));
            Ok(())
        });
        assert!(matches!(failures.try_recv(), Ok(Error::Aborted(_))));
        if is_here(&outcomes[0]) {
            return;
        }
    }
}
