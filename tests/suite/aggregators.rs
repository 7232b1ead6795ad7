//! Updates that commute.

use std::collections::{HashMap, HashSet};
use std::fmt::Debug;
use std::thread;

use keylane::aggregate::{Combine, Histogram, Max, Min, SetUnion, Sum, VectorSum};
use keylane::{Tx, TxAggregator, TxCell, atomically};

use crate::common::*;

/// Sends an update for each of 0..1,000. Those for multiples of 10 abort.
fn combines<C: Combine>(combine: C, update: impl Fn(u64) -> C::Update + Sync, due: C::Value)
where
    C::Value: PartialEq + Debug,
{
    let (executor, aggregator) = (restless().build().unwrap(), TxAggregator::new(combine));
    let body = |&n: &u64, tx: &mut Tx| {
        aggregator.update(tx, update(n))?;
        if n % 10 == 0 {
            tx.abort("as planned")
        } else {
            Ok(())
        }
    };
    executor
        .for_each(&Vec::from_iter(0..1_000), |&n| n, body)
        .unwrap();
    assert_eq!(now(|tx| aggregator.get(tx)), due);
    assert_eq!(executor.stats().conflicts, 0);
}

#[test]
fn each_kind_combines_the_committed_updates_without_a_conflict() {
    struct Product;
    impl Combine for Product {
        type Value = u64;
        type Update = u64;
        fn identity(&self) -> u64 {
            1
        }
        fn apply(&self, product: &mut u64, factor: &u64) {
            *product = *product * factor % 1_009;
        }
        fn merge(&self, product: &mut u64, part: &u64) {
            self.apply(product, part);
        }
    }
    let _watchdog = watchdog();
    let kept = || (0..1_000_u64).filter(|n| n % 10 != 0);
    let sum: u64 = kept().sum();
    combines(Sum::new(), |n| n, sum);
    combines(Sum::new(), |n| n as f64 / 2.0, sum as f64 / 2.0);
    combines(Sum::new(), |n| if n < 500 { i8::MAX } else { -i8::MAX }, 0);
    combines(
        VectorSum::new(),
        |n| vec![1; n as usize % 2 + 1],
        vec![900, 500],
    );
    combines(Min::new(), |n| n, Some(1));
    combines(Max::new(), |n| 1_000 - n, Some(999));
    combines(
        Histogram::new(),
        |n| (n % 2, 2),
        HashMap::from([(0, 800), (1, 1_000)]),
    );
    combines(SetUnion::new(), |n| n % 10, HashSet::from_iter(1..10));
    combines(
        Product,
        |n| n,
        kept().fold(1, |product, n| product * n % 1_009),
    );
}

#[test]
fn updates_are_open_at_the_same_time() -> Outcome {
    let _watchdog = watchdog();
    let (executor, all) = (one_key_each(3).build()?, Count::default());
    let sum = TxAggregator::new(Sum::new());
    let update = |tx: &mut Tx| sum.update(tx, 1).map(|()| all.meet(4));
    executor.scope(|scope| {
        (0..3).for_each(|key| scope.execute(key, update));
        now(update);
    })?;
    assert_eq!((now(|tx| sum.get(tx)), all.get()), (4, 4));
    Ok(())
}

#[test]
fn a_transaction_reads_and_overwrites_its_own_updates_and_an_abort_undoes_that() {
    let sum = TxAggregator::new(Sum::new());
    now(|tx| sum.update(tx, 100));
    let body = |tx: &mut Tx| {
        sum.update(tx, 1)?;
        let with_own = sum.get(tx)?;
        sum.set(tx, 10)?;
        sum.update(tx, 2)?;
        let taken = sum.take(tx)?;
        sum.update(tx, 3)?;
        tx.or_else(
            |tx| sum.update(tx, 50).and(sum.take(tx)).and(tx.retry()),
            |_| Ok(()),
        )?;
        Ok([with_own, taken, sum.get(tx)?])
    };
    assert!(atomically(|tx| body(tx).and(tx.abort::<()>("as planned"))).is_err());
    assert_eq!(now(body), [101, 12, 3]);
    assert_eq!(now(|tx| sum.get(tx)), 3);
}

#[test]
fn reads_are_not_starved_by_a_stream_of_updates_and_takes_lose_none() -> Outcome {
    let _watchdog = watchdog();
    let (executor, done) = (builder().capacity(64).build()?, Count::default());
    let sum = &TxAggregator::new(Sum::new());
    let taken = executor.scope(|scope| {
        thread::scope(|threads| {
            threads.spawn(|| {
                let keys = (0..).take_while(|_| done.get() == 0);
                keys.for_each(|key| scope.execute(key, |tx| sum.update(tx, 1)));
            });
            until(|| finished(&executor) > 100);
            let take = |tx: &mut Tx| sum.take(tx);
            let taken: u64 = (0..20)
                .map(|_| now(take) + scope.submit(0, take).wait().unwrap())
                .sum();
            done.add();
            taken
        })
    })?;
    assert_eq!(
        taken + now(|tx| sum.get(tx)),
        executor.stats().committed - 20
    );
    Ok(())
}

#[test]
fn an_update_wakes_a_transaction_that_waits_for_the_total() -> Outcome {
    let _watchdog = watchdog();
    let (executor, sum) = (builder().build()?, &TxAggregator::new(Sum::new()));
    let reached = &TxCell::new(0);
    executor.scope(|scope| {
        scope.execute(0, |tx| match sum.get(tx)? {
            ..100 => tx.retry(),
            total => reached.set(tx, total),
        });
        executor.wait_idle();
        (0..100).for_each(|key| scope.execute(key, |tx| sum.update(tx, 1)));
    })?;
    assert_eq!(now(|tx| reached.get(tx)), 100);
    Ok(())
}

#[test]
fn updates_and_values_are_dropped_once() -> Outcome {
    let _watchdog = watchdog();
    let (executor, census) = (builder().build()?, Census::default());
    let set = TxAggregator::new(SetUnion::new());
    let body = |&n: &u64, tx: &mut Tx| {
        set.update(tx, census.make(n % 50))?;
        TxAggregator::new(Max::new()).update(tx, census.make(n))?;
        if n % 40 < 2 {
            set.take(tx)?;
        }
        if n % 3 == 0 {
            tx.abort("as planned")
        } else {
            Ok(())
        }
    };
    executor.for_each(&Vec::from_iter(0..300), |&n| n, body)?;
    drop((executor, set));
    assert_eq!(census.alive(), 0);
    Ok(())
}
