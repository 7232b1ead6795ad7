//! The commit log's contract. All must compile and pass as they stand.

use std::thread;

use keylane::{Error, Executor, TxArray, TxCell, TxLog, atomically, snapshot};

#[test]
fn events_come_in_the_serial_order_and_only_from_commits() -> Result<(), Error> {
    let (log, reader) = TxLog::bounded(1_024);
    let (ticket, items) = (TxCell::new(0_u64), Vec::from_iter(0..20_000_u64));
    // The reader ends once every handle of the log has been dropped.
    let follower = thread::spawn(move || reader.collect::<Vec<u64>>());

    Executor::builder().on_failure(drop).build()?.for_each(
        &items,
        |&item| item,
        |&item, tx| {
            let number = ticket.modify(tx, |ticket| {
                *ticket += 1;
                *ticket
            })?;
            log.append(tx, number)?;
            if item % 2 == 0 {
                tx.abort("even")
            } else {
                Ok(())
            }
        },
    )?;

    drop(log);
    assert_eq!(follower.join().unwrap(), Vec::from_iter(1..=10_000));
    Ok(())
}

#[test]
fn a_snapshot_says_how_many_events_it_covers() -> Result<(), Error> {
    let ((log, mut reader), counts) = (TxLog::bounded(100_000), TxArray::from_fn(2, |_| 0_u64));

    let (view, position) = thread::scope(|threads| {
        for index in 0..2 {
            let (log, counts) = (&log, &counts);
            threads.spawn(move || {
                for _ in 0..10_000 {
                    atomically(|tx| {
                        counts.modify(tx, index, |count| *count += 1)?;
                        log.append(tx, index)
                    })
                    .unwrap();
                }
            });
        }
        while snapshot(&log)? < 5_000 {
            thread::yield_now();
        }
        snapshot((&counts, &log))
    })?;

    let mut replayed = [0, 0];
    while reader.position() < position {
        replayed[reader.next().unwrap()] += 1;
    }
    assert!(view.iter().eq(replayed));
    Ok(())
}
