//! Waiting for, polling, awaiting and cancelling a handle.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use keylane::{Error, TxCell};

use crate::common::*;

impl Wake for Count {
    fn wake(self: Arc<Self>) {
        self.add();
    }
}

#[test]
fn a_handle_that_timed_out_can_be_used_again_and_delivers_once() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().build()?;
    let hold = hold(&executor, 0);
    let mut handle = executor.submit(0, |_| Ok(7));
    for timeout in [Duration::ZERO, Duration::from_millis(2)] {
        assert!(matches!(handle.wait_timeout(timeout), Err(Error::TimedOut)));
    }
    assert!(!handle.is_finished());
    drop(hold);
    assert_eq!(handle.wait_timeout(Duration::MAX)?, 7);
    assert!(handle.is_finished());
    assert!(matches!(handle.wait(), Err(Error::Invalid(_))));
    Ok(())
}

#[test]
fn a_handle_needs_no_runtime_and_wakes_the_waker_that_polled_last() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().build()?;
    let hold = hold(&executor, 0);
    let mut handle = executor.submit(0, |_| Ok(7));
    let mut poll = |wakes: &Count| {
        let waker = Waker::from(Arc::new(wakes.clone()));
        Pin::new(&mut handle).poll(&mut Context::from_waker(&waker))
    };
    let (earlier, later) = (Count::default(), Count::default());
    assert!(poll(&earlier).is_pending() && poll(&later).is_pending());
    drop(hold);
    later.wait_for(1);
    assert!(matches!(poll(&later), Poll::Ready(Ok(7))));
    assert_eq!(earlier.get(), 0);
    Ok(())
}

#[tokio::test]
async fn handles_are_awaited_on_a_runtime_of_one_thread() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().capacity(1).build()?;
    let hold = hold(&executor, 0);
    // This task runs only if the calls below leave the thread free.
    tokio::spawn(async move { drop(hold) });
    let (mut producer, mut handles) = (executor.producer(), Vec::new());
    for number in 0..20 {
        handles.push(producer.submit_async(0, move |_| Ok(number)).await);
    }
    for (number, handle) in (0..).zip(handles) {
        assert_eq!(handle.await?, number);
    }
    Ok(())
}

#[test]
fn cancelled_work_is_skipped_and_dropped() {
    let _watchdog = watchdog();
    let ((executor, failures), census) = (with_failures(builder()), Census::default());
    let (hold, value) = (hold(&executor, 0), census.make(0));
    let handle = executor.submit(0, move |_| -> Result<(), _> { unreachable!("{value:?}") });
    assert!(handle.cancel());
    assert!(!handle.cancel());
    assert!(matches!(handle.wait(), Err(Error::Cancelled)));
    drop(hold);
    executor.wait_idle();
    assert_eq!((executor.stats().cancelled, finished(&executor)), (1, 1));
    assert_eq!((census.alive(), failures.try_iter().count()), (0, 0));
}

#[test]
fn a_cancel_that_races_with_the_start_tells_the_truth() -> Outcome {
    let _watchdog = watchdog();
    let (executor, count) = (builder().build()?, &TxCell::new(0));
    let committed = executor.scope(|scope| {
        let race = |round: &u64| {
            let handle = scope.submit(*round, |tx| count.modify(tx, |count| *count += 1));
            (0..round % 50 * 20).for_each(|_| std::hint::spin_loop());
            let (in_time, result) = (handle.cancel(), handle.wait());
            assert_eq!(in_time, matches!(result, Err(Error::Cancelled)));
            result.is_ok()
        };
        (0..1_000).filter(race).count()
    })?;
    assert_eq!(now(|tx| count.get(tx)), committed);
    Ok(())
}

#[test]
fn a_failure_reaches_the_hook_unless_a_handle_delivered_it() {
    let _watchdog = watchdog();
    let (executor, failures) = with_failures(builder());
    let fail = |why: &'static str| executor.submit(0, move |tx| tx.abort::<()>(why));
    let hold = hold(&executor, 0);
    executor.execute(0, |tx| tx.abort::<()>("executed"));
    drop(fail("dropped early"));
    let (late, received) = (fail("dropped late"), fail("received"));
    drop(hold);
    assert!(received.wait().is_err());
    executor.wait_idle();
    drop(late);

    let reasons = failures.try_iter().map(|failure| failure.to_string());
    let due = ["executed", "dropped early", "dropped late"];
    let due = due.map(|why| format!("the transaction aborted: {why}"));
    assert_eq!(Vec::from_iter(reasons), due);
}
