//! Statistics that explain a slowdown.

use std::thread;
use std::time::Duration;

use keylane::{Contention, Partition, TxCell};

use crate::common::*;

#[test]
fn each_workers_outcomes_and_busy_time_are_its_own() -> Outcome {
    let _watchdog = watchdog();
    let (executor, nap) = (one_key_each(3).build()?, Duration::from_millis(5));
    executor.execute(0, move |_| {
        thread::sleep(nap);
        Ok(())
    });
    (0..2).for_each(|_| executor.execute(1, |tx| tx.abort::<()>("as planned")));
    (0..3).for_each(|_| executor.execute(2, |_| Ok(blow_up::<u8>())));
    executor.wait_idle();
    until(|| executor.stats().running.max >= nap);

    let stats = executor.stats();
    let counts = stats
        .workers
        .iter()
        .map(|it| [it.committed, it.aborted, it.panicked]);
    assert_eq!(Vec::from_iter(counts), [[1, 0, 0], [0, 2, 0], [0, 0, 3]]);
    assert_eq!([stats.committed, stats.aborted, stats.panicked], [1, 2, 3]);
    assert!(stats.workers[0].busy >= nap);
    Ok(())
}

#[test]
fn a_backlog_shows_as_queue_depth_and_waiting_time() -> Outcome {
    let _watchdog = watchdog();
    let (executor, nap) = (one_key_each(2).build()?, Duration::from_millis(5));
    let depths = || Vec::from_iter(executor.stats().workers.iter().map(|it| it.queue_depth));
    let hold = hold(&executor, 1);
    (0..3_000).for_each(|_| executor.execute(1, |_| Ok(())));
    assert_eq!(depths(), [0, 3_001]);
    thread::sleep(nap);
    drop(hold);
    executor.wait_idle();
    assert_eq!(depths(), [0, 0]);
    assert!(executor.stats().waiting.max >= nap);
    Ok(())
}

#[test]
fn hot_keys_name_the_cause_of_an_overload() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().samples(1_000).build()?;
    assert!(executor.hot_keys(3).is_empty());
    for n in 0..5_000 {
        let key = [42, 42, 42, 7, 1_000 + n][n as usize % 5];
        executor.execute(key, |_| Ok(()));
    }
    let hot = executor.hot_keys(3);
    assert_eq!(Vec::from_iter(hot.iter().map(|hot| hot.key)), [42, 7]);
    assert!((hot[0].share - 0.6).abs() < 0.02 && (hot[1].share - 0.2).abs() < 0.02);
    assert!(
        matches!(executor.partition(), Partition::Stripes { isolated, .. } if isolated.contains(&42))
    );
    Ok(())
}

#[test]
fn polka_backs_off_and_never_delegates() -> Outcome {
    let _watchdog = watchdog();
    let executor = one_key_each(2).contention(Contention::Polka).build()?;
    let (cells, both) = (&[TxCell::new(0), TxCell::new(0)], &Count::default());
    executor.scope(|scope| {
        for first in 0..2 {
            scope.execute(first as u64, move |tx| {
                cells[first].modify(tx, |count| *count += 1)?;
                both.meet(2);
                cells[1 - first].modify(tx, |count| *count += 1)
            });
        }
    })?;
    let stats = executor.stats();
    assert!(
        stats.backoffs > 0 && stats.conflicts > 0 && stats.delegations == 0,
        "{stats:?}"
    );
    assert_eq!(cells.each_ref().map(|cell| now(|tx| cell.get(tx))), [2, 2]);
    Ok(())
}

#[test]
#[cfg(feature = "serde")]
fn statistics_and_ranges_survive_serde_and_bad_ranges_do_not() -> Outcome {
    use serde_json::{from_str, to_string};
    let _watchdog = watchdog();
    let executor = one_key_each(2).build()?;
    executor.submit(1, |_| Ok(())).wait()?;
    let both = (executor.stats(), executor.partition());
    assert_eq!(from_str(&to_string(&both).unwrap()).ok(), Some(both));
    assert!(from_str::<keylane::Ranges>("[0, 9, 3]").is_err());
    Ok(())
}
