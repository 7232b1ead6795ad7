//! A process that stops tells the others why, and one that is only slow is waited for.

use std::panic::{self, AssertUnwindSafe};
use std::time::Duration;

use keylane_cluster::Error;

use crate::common::ledger::Order;
use crate::common::{assert_fails, cluster};

#[test]
fn an_input_error_reaches_every_process() {
    let results = cluster(3, |builder, process| {
        let orders = (0..).map(|n| match (process, n) {
            (1, 25) => Err("row 25 is not a number"),
            _ => Ok(Order::Deposit([n], 1)),
        });
        builder
            .epoch_commands(10)
            .join()?
            .try_run(orders, (), |(), _| {})
    });
    assert!(matches!(results[1], Err(Error::Input(_))));
    for result in results {
        assert_fails(&result, "row 25 is not a number");
    }
}

#[test]
fn a_process_that_leaves_early_or_panics_is_named() {
    for (panics, expected) in [
        (false, "left before the others had finished"),
        (true, "it panicked"),
    ] {
        let results = cluster(2, |builder, process| {
            let mut node = builder.join::<Order>()?;
            if process == 0 {
                return node.run_epoch(Vec::new()).map(drop);
            }
            let leave = move || {
                let _dropped_here = node;
                assert!(!panics);
            };
            assert_eq!(
                panic::catch_unwind(AssertUnwindSafe(leave)).is_err(),
                panics
            );
            Ok(())
        });
        assert!(matches!(
            results[0],
            Err(Error::PeerStopped { process: 1, .. })
        ));
        assert_fails(&results[0], expected);
    }
}

#[test]
fn leaving_straight_after_the_last_round_disturbs_no_one() {
    for _ in 0..20 {
        for result in cluster(4, |builder, process| {
            builder.workers(1).join::<Order>()?.gather(&process)
        }) {
            assert_eq!(result.unwrap(), [0, 1, 2, 3]);
        }
    }
}

#[test]
fn processes_that_make_different_calls_are_told_so() {
    for result in cluster(2, |builder, process| {
        let mut node = builder.join::<Order>()?;
        match process {
            0 => node.run_epoch(Vec::new()).map(drop),
            _ => node.gather(&1).map(drop),
        }
    }) {
        assert_fails(&result, "is out of step");
    }
}

#[test]
fn a_peer_that_is_busy_for_longer_than_the_silence_timeout_is_not_lost() {
    for result in cluster(2, |builder, process| {
        let mut node = builder
            .silence_timeout(Duration::from_secs(3))
            .join::<Order>()?;
        std::thread::sleep(Duration::from_secs(4 * process as u64));
        node.gather(&process)
    }) {
        assert_eq!(result.unwrap(), [0, 1]);
    }
}
