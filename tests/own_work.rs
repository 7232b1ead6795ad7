//! The calls by which users bring their own structures and workloads. See `contract.rs`.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use keylane::tune::Comparison;
use keylane::{Error, Executor, Key, Ranges, Scheduler, TxArray, TxCell, TxShards, atomically};

#[test]
fn hashed_shards_hold_a_structure_of_ones_own() -> Result<(), Error> {
    let seen = TxShards::hashed(64, |_index| BTreeSet::new());
    let words = ["to", "be", "or", "not", "to", "be"];

    let outcomes = Executor::new()?.map(
        &words,
        |word| seen.get(Key::hashed(word)).key(),
        |&word, tx| {
            seen.get(Key::hashed(word))
                .change(tx, move |set| set.insert(word))
        },
    )?;

    let is_new = outcomes
        .into_iter()
        .map(|outcome| outcome.unwrap().into_inner());
    assert!(is_new.eq([true, true, true, true, false, false]));
    Ok(())
}

#[test]
fn ranged_shards_follow_a_sample_and_keep_their_order() -> Result<(), Error> {
    let squares: Vec<u64> = (0..10_000).map(|n| n * n).collect();
    let shards = TxShards::ranged(Ranges::from_samples(&squares, 8), |_index| Vec::new());

    Executor::new()?.for_each(
        &squares,
        |&square| shards.get(square).key(),
        |&square, tx| shards.get(square).update(tx, move |list| list.push(square)),
    )?;

    let lists: Vec<Vec<u64>> = atomically(|tx| {
        shards
            .iter()
            .map(|shard| shard.get_ref(tx).cloned())
            .collect()
    })?;
    assert!(lists.len() == 8 && lists.iter().all(|list| list.len() > 1_000));
    assert_eq!(lists.concat(), squares);
    Ok(())
}

#[test]
fn a_savepoint_undoes_its_own_writes_and_hands_back_a_typed_error() -> Result<(), Error> {
    #[derive(Debug, PartialEq)]
    struct Overdrawn;
    let (tries, balance) = (TxCell::new(0), TxCell::new(30));
    let withdraw = || {
        atomically(|tx| {
            tries.modify(tx, |tries| *tries += 1)?;
            tx.savepoint(|tx| {
                let left = balance.modify(tx, |balance| {
                    *balance -= 25;
                    *balance
                })?;
                Ok(if left < 0 { Err(Overdrawn) } else { Ok(left) })
            })
        })
    };

    assert_eq!((withdraw()?, withdraw()?), (Ok(5), Err(Overdrawn)));
    assert_eq!(
        atomically(|tx| Ok((tries.get(tx)?, balance.get(tx)?)))?,
        (2, 5)
    );
    Ok(())
}

#[test]
fn a_comparison_measures_ones_own_work() -> Result<(), Error> {
    let deliveries: Vec<(u64, usize)> = (0..30_000).map(|id| (id, id as usize * 7 % 499)).collect();

    let report = Comparison::new(
        &deliveries,
        || TxArray::from_fn(499, |_| 0),
        |stock, &(_, shelf), tx| stock.modify(tx, shelf, |count| *count += 1),
    )
    .key_function("delivery", |_, &(id, _)| id)
    .key_function("shelf", |stock, &(_, shelf)| stock.key_of(shelf))
    .workers(2)
    .time(Duration::from_millis(500))
    .run()?;

    // The ratio is to round-robin, with its 95% interval.
    let row = report.row("shelf", Scheduler::Adaptive).unwrap();
    assert!(row.throughput > 0.0 && row.ratio_low <= row.ratio && row.ratio <= row.ratio_high);
    assert!(report.to_string().contains("round-robin"));
    Ok(())
}

#[test]
fn hot_objects_name_what_transactions_meet_on() -> Result<(), Error> {
    let executor = Executor::builder()
        .workers(2)
        .scheduler(Scheduler::Fixed)
        .key_range(0..=1)
        .build()?;
    let (fees, is_held) = (&TxCell::new(0).named("fees"), &AtomicBool::new(false));
    let deadline = Instant::now() + Duration::from_secs(20);
    let wait_until = |is_done: &dyn Fn() -> bool| {
        while !is_done() && Instant::now() < deadline {
            thread::yield_now();
        }
    };

    executor.scope(|scope| {
        scope.execute(0, |tx| {
            fees.set(tx, 1)?;
            is_held.store(true, SeqCst);
            wait_until(&|| executor.stats().conflicts > 0);
            Ok(())
        });
        wait_until(&|| is_held.load(SeqCst));
        scope.execute(1, |tx| fees.set(tx, 2));
    })?;

    assert!(executor.hot_objects(1)[0].to_string().contains("fees"));
    Ok(())
}
