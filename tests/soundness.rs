//! Safe programs that aim at the seams: destructors that panic, wake-ups that could be lost, and
//! work that could wait for ever.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{fmt, panic, thread};

use keylane::{
    Builder, Error, Executor, Pinning, Scheduler, Shutdown, TxArray, TxCell, TxHashMap, TxQueue,
    TxTreeMap, atomically,
};

const PATIENCE: Duration = Duration::from_secs(30);

/// Fails instead of hanging.
fn watched(test: impl FnOnce() -> Result<(), Error> + Send + 'static) {
    let (alive, ended) = mpsc::channel::<()>();
    let runner = thread::spawn(move || {
        let _alive = alive;
        test()
    });
    let waited = ended.recv_timeout(PATIENCE);
    assert_ne!(waited, Err(RecvTimeoutError::Timeout), "the test hangs");
    let result = runner.join().unwrap_or_else(|p| panic::resume_unwind(p));
    result.expect("the test failed");
}

fn workers(count: usize) -> Builder {
    Executor::builder().workers(count).pinning(Pinning::Off)
}

fn wait_until(holds: impl Fn() -> bool) {
    while !holds() {
        thread::sleep(Duration::from_micros(200));
    }
}

/// An error, or a captured value, whose destructor panics.
#[derive(Debug)]
struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        if !thread::panicking() {
            panic!("a destructor panics");
        }
    }
}

impl fmt::Display for Bomb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a bomb")
    }
}

impl std::error::Error for Bomb {}

#[test]
fn a_child_whose_closure_and_reason_both_panic_when_dropped_is_contained() {
    watched(|| {
        let executor = workers(2).on_failure(drop).build()?;
        let marks = TxArray::from_fn(8, |_| 0);
        let written = marks.clone();
        let parent = executor.submit(0, move |tx| {
            let written = &written;
            tx.finish(|children| {
                for index in 0..8 {
                    children.start(move |tx, _| written.set(tx, index, 1));
                }
                let captured = Bomb;
                children.start(move |tx, _| {
                    let _captured = &captured;
                    tx.abort(Bomb)
                });
            })
            .map(std::mem::forget)
        });
        assert!(matches!(parent.wait(), Err(Error::Panicked(_))));
        assert_eq!(atomically(|tx| marks.to_vec(tx))?, [0; 8]);
        Ok(())
    });
}

/// Under Miri this also checks that the first record's pointer survives the later writes.
#[test]
fn a_value_is_restored_after_its_leaf_has_shifted_and_split() {
    let map: TxTreeMap<u64, String> = [(100, "old".into())].into_iter().collect();
    let aborted = atomically(|tx| {
        map.put(tx, 100, "new".into())?;
        (0..40).try_for_each(|key| map.put(tx, key, String::new()))?;
        tx.abort::<()>("undo")
    });
    assert!(matches!(aborted, Err(Error::Aborted(_))));
    let left = atomically(|tx| Ok((map.len(tx)?, map.get(tx, &100)?)));
    assert_eq!(left.unwrap(), (1, Some("old".into())));
}

#[test]
fn a_transaction_that_grew_a_map_before_it_retried_is_woken() {
    const ENTRIES: u64 = 2_000;
    watched(|| {
        let executor = workers(1).build()?;
        // It matters only if no write reaches the flag's bucket before the map grows, so try many.
        for flag in 0..24 {
            let map: TxHashMap<u64, bool> = (0..ENTRIES).map(|key| (key, false)).collect();
            let filled = map.clone();
            let waiter = executor.submit(0, move |tx| {
                (ENTRIES..3 * ENTRIES).try_for_each(|key| filled.put(tx, key, true))?;
                match filled.get(tx, &flag)? {
                    Some(true) => Ok(()),
                    _ => tx.retry(),
                }
            });
            wait_until(|| executor.stats().parked == 1);
            atomically(|tx| map.put(tx, flag, true))?;
            waiter.wait()?;
        }
        Ok(())
    });
}

#[test]
fn a_write_between_an_early_release_and_a_retry_wakes_the_transaction() {
    watched(|| {
        let (flag, attempts) = (TxCell::new(false), Cell::new(0));
        let ((go, released), (done, written)) = (mpsc::channel(), mpsc::channel());
        let raised = flag.clone();
        let writer = thread::spawn(move || {
            released.recv().expect("the reader says when");
            let result = atomically(|tx| raised.set(tx, true));
            done.send(()).map_or(Ok(()), |()| result)
        });
        atomically(|tx| {
            if flag.get(tx)? {
                return Ok(());
            }
            flag.release_early(tx);
            // The second attempt is the one that finds out what to wait for. The writer gets in
            // only if the cell was really let go.
            if attempts.replace(attempts.get() + 1) == 1 {
                go.send(())?;
                let _ = written.recv_timeout(Duration::from_millis(200));
            }
            tx.retry()
        })?;
        writer.join().expect("the writer does not panic")
    });
}

#[test]
fn a_spawn_that_retries_under_atomically_lets_its_siblings_run() {
    watched(|| {
        let (queue, received) = (&TxQueue::unbounded(), &TxCell::new(0));
        atomically(|tx| {
            tx.spawn(0, move |tx| {
                let item = queue.pop(tx)?;
                received.set(tx, item)
            });
            tx.spawn(1, move |tx| queue.push(tx, 7));
            Ok(())
        })?;
        assert_eq!(atomically(|tx| received.get(tx))?, 7);
        Ok(())
    });
}

#[test]
fn a_worker_that_others_keep_delegating_to_returns_to_its_own_lane() {
    const RIVALS: u64 = 400;
    watched(|| {
        let executor = workers(3)
            .scheduler(Scheduler::Fixed)
            .key_range(0..=299)
            .build()?;
        let (hot, executor) = (&TxCell::new(0), &executor);
        let [held, go, served] = &[const { AtomicBool::new(false) }; 3];
        let overtaken_by = executor.scope(|scope| {
            scope.execute(0, move |tx| {
                hot.set(tx, 0)?;
                held.store(true, SeqCst);
                wait_until(|| go.load(SeqCst));
                Ok(())
            });
            wait_until(|| held.load(SeqCst));
            for rival in 0..RIVALS {
                scope.execute(150 + rival % 2 * 100, move |tx| {
                    // A rival's own worker comes only while the first holds the cell.
                    if thread::current().name() != Some("keylane-0") {
                        wait_until(|| held.load(SeqCst) || served.load(SeqCst));
                    }
                    hot.modify(tx, |count| *count += 1)?;
                    if !served.load(SeqCst) {
                        // Slow enough for the other rival to be back before this turn is over.
                        held.store(true, SeqCst);
                        thread::sleep(Duration::from_millis(10));
                        held.store(false, SeqCst);
                    }
                    Ok(())
                });
            }
            let probe = scope.submit(0, move |tx| {
                served.store(true, SeqCst);
                hot.get(tx)
            });
            wait_until(|| executor.stats().conflicts == 2);
            go.store(true, SeqCst);
            probe.wait()
        })??;
        assert!(overtaken_by < RIVALS / 2, "{overtaken_by} went first");
        Ok(())
    });
}

thread_local!(static ALLOCATED: Cell<usize> = const { Cell::new(0) });

/// Adds up the bytes that each thread asks for.
struct Counting;

// SAFETY: it passes every call on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get().wrapping_add(layout.size()));
        // SAFETY: by the caller.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: by the caller.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Each short transaction holds the element that the long one wants next. If each wait cost a
/// descriptor, the process would in the end run out of them.
#[test]
fn a_long_transaction_that_waits_for_many_short_ones_takes_bounded_memory() {
    const WAITS: usize = 3_000;
    watched(|| {
        let cells = &TxArray::from_fn(WAITS, |_| 0);
        let (held, wanted) = (&AtomicUsize::new(0), &AtomicUsize::new(0));
        let reach = |counter: &AtomicUsize, index| wait_until(|| counter.load(SeqCst) > index);
        let allocated = thread::scope(|threads| {
            let short = threads.spawn(move || {
                for index in 0..WAITS {
                    atomically(|tx| {
                        cells.set(tx, index, 1)?;
                        held.store(index + 1, SeqCst);
                        reach(wanted, index);
                        Ok(())
                    })?;
                }
                Ok(ALLOCATED.get())
            });
            atomically(|tx| {
                (0..WAITS).try_for_each(|index| {
                    reach(held, index);
                    wanted.fetch_max(index + 1, SeqCst);
                    cells.modify(tx, index, |count| *count += 1)
                })
            })?;
            short.join().expect("the short ones do not panic")
        })?;
        assert_eq!(atomically(|tx| cells.to_vec(tx))?, [2; WAITS]);
        assert!(allocated < 6 << 20, "{allocated} bytes");
        Ok(())
    });
}

#[test]
fn a_drain_runs_a_for_each_that_is_still_routing_although_another_transaction_is_parked() {
    watched(|| {
        let (executor, queue) = (workers(1).build()?, TxQueue::unbounded());
        let inbox = queue.clone();
        let parked = executor.submit(0, move |tx| inbox.pop(tx));
        wait_until(|| executor.stats().parked == 1);
        let shut_down_meanwhile = |&item: &u64| {
            let waited = executor.shutdown(Shutdown::Drain, Duration::from_millis(100));
            assert!(matches!(waited, Err(Error::TimedOut)));
            item
        };
        executor.for_each(&[7], shut_down_meanwhile, |&item, tx| queue.push(tx, item))?;
        assert_eq!(parked.wait()?, 7);
        Ok(())
    });
}
