//! Runs the same transactions several times over, through one entry point.

use std::sync::{Barrier, Once};
use std::thread;

use keylane::{Error, Executor, Key, Pinning, Tx, TxResult, atomically};

use crate::marks;
use crate::work::{Case, EntryPoint};

/// Items with the same `group` keep their order under `atomically`, as equal keys do elsewhere.
/// Callers force `body` inline, as it would be in a program that used only one entry point.
pub(crate) fn run_passes<T: Copy + Send + Sync>(
    case: &Case,
    items: &[T],
    group: impl Fn(&T) -> usize,
    key: impl Fn(&T) -> Key + Sync,
    body: impl Fn(T, &mut Tx<'_>) -> TxResult<()> + Copy + Send + Sync,
) -> Result<(), Error> {
    // The marks are compiled apart, so that they add nothing to the instructions that are counted.
    if !case.marks_transactions {
        return through_entry_point(case, items, group, key, body, || ());
    }
    let marked = move |item, tx: &mut Tx<'_>| {
        marks::body();
        body(item, tx)
    };
    through_entry_point(case, items, group, key, marked, || marks::submit())
}

fn through_entry_point<T: Copy + Send + Sync>(
    case: &Case,
    items: &[T],
    group: impl Fn(&T) -> usize,
    key: impl Fn(&T) -> Key + Sync,
    body: impl Fn(T, &mut Tx<'_>) -> TxResult<()> + Copy + Send + Sync,
    before_submit: impl Fn(),
) -> Result<(), Error> {
    // Only one thread runs at a time, and a pinned one would wait for its core on a busy machine.
    let builder = Executor::builder()
        .workers(case.workers)
        .scheduler(case.scheduler.parse()?)
        .pinning(Pinning::Off)
        // On the virtual clock every loop is short. This keeps it from running on its caller.
        .on_start(drop);
    match case.entry_point {
        EntryPoint::ForEach | EntryPoint::ForEachByPairs => {
            let executor = match case.entry_point {
                EntryPoint::ForEach => builder.build()?,
                _ => builder.__prefer_pairs().build()?,
            };
            repeat(case, || {
                executor.for_each(items, &key, move |&item, tx| body(item, tx))
            })
        }
        EntryPoint::Execute => {
            let executor = builder.build()?;
            repeat(case, || {
                executor.scope(|scope| {
                    for &item in items {
                        before_submit();
                        scope.execute(key(&item), move |tx| body(item, tx));
                    }
                })
            })
        }
        EntryPoint::ExecuteWithBacklog => {
            let (executor, before_submit) =
                (builder.capacity(items.len()).build()?, &before_submit);
            repeat(case, || {
                let queued = &Once::new();
                executor.scope(|scope| {
                    for &item in items {
                        before_submit();
                        scope.execute(key(&item), move |tx| {
                            queued.wait();
                            body(item, tx)
                        });
                    }
                    queued.call_once(|| ());
                })
            })
        }
        EntryPoint::Atomically => {
            let mut shares = vec![Vec::new(); case.workers];
            for item in items {
                shares[group(item) % case.workers].push(*item);
            }
            on_threads(case, &shares, move |item| atomically(|tx| body(item, tx)))
        }
    }
}

/// The threads last for all passes, so that their start is not counted.
fn on_threads<T: Copy + Sync>(
    case: &Case,
    shares: &[Vec<T>],
    transact: impl Fn(T) -> Result<(), Error> + Copy + Send,
) -> Result<(), Error> {
    let barrier = &Barrier::new(shares.len() + 1);
    thread::scope(|threads| {
        for share in shares {
            threads.spawn(move || {
                for _ in 0..case.passes {
                    barrier.wait();
                    if let Err(why) = share.iter().copied().try_for_each(transact) {
                        // Returning would leave the other threads at the barrier for ever.
                        eprintln!("a transaction failed: {why}");
                        std::process::exit(1);
                    }
                    barrier.wait();
                }
            });
        }
        repeat(case, || {
            barrier.wait();
            barrier.wait();
            Ok(())
        })
    })
}

fn repeat(case: &Case, pass: impl Fn() -> Result<(), Error>) -> Result<(), Error> {
    for done in 0..case.passes {
        if case.warm_up_passes == done {
            marks::start();
        }
        pass()?;
    }
    marks::stop();
    Ok(())
}
