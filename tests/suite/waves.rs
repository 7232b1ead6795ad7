//! Task graphs: waves of transactions, each after the one before.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use keylane::aggregate::{SetUnion, Sum};
use keylane::{Tx, TxAggregator, TxArray, TxCell, TxResult, Waves, atomically};

use crate::common::*;

/// Spawns a binary tree of transactions. Half of its branches are waves of their own.
fn branch<'a>(tx: &mut Tx<'a>, levels: u64, sum: &'a TxAggregator<Sum<u64>>) -> TxResult<()> {
    if levels > 1 {
        let below = move |tx: &mut Tx<'a>| branch(tx, levels - 1, sum);
        match levels % 2 {
            0 => (0..2).for_each(|side| tx.spawn(2 * levels + side, below)),
            _ => tx.schedule(Waves::new().then(levels, below).then(levels + 9, below)),
        }
    }
    sum.update(tx, 1)
}

#[test]
fn a_wave_starts_after_all_descendants_of_the_one_before() -> Outcome {
    fn start<'a>(
        tx: &mut Tx<'a>,
        sum: &'a TxAggregator<Sum<u64>>,
        log: &'a TxCell<Vec<u64>>,
    ) -> TxResult<()> {
        let grow = move |tx: &mut Tx<'a>| branch(tx, 7, sum);
        let note =
            move |tx: &mut Tx<'a>| sum.take(tx).and_then(|n| log.modify(tx, |log| log.push(n)));
        tx.schedule(
            Waves::new()
                .then(0, grow)
                .then(1, note)
                .then(2, grow)
                .then(3, note),
        );
        Ok(())
    }
    let _watchdog = watchdog();
    let (sum, log) = (&TxAggregator::default(), &TxCell::default());
    for (name, setup) in all_setups(16) {
        setup
            .build()?
            .scope(|scope| scope.execute(0, |tx| start(tx, sum, log)))?;
        assert_eq!(now(|tx| log.replace(tx, Vec::new())), [127; 2], "{name}");
    }
    now(|tx| start(tx, sum, log));
    assert_eq!(now(|tx| log.get(tx)), [127; 2]);
    Ok(())
}

#[test]
fn a_loop_visits_each_index_once_whatever_the_chunk() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().build()?;
    for (indices, chunk) in [(3..90, 0), (3..90, 7), (3..90, usize::MAX), (5..5, 1)] {
        let visits = &TxArray::from_fn(100, |_| 0);
        let visit = |tx: &mut Tx, index| visits.modify(tx, index, |count| *count += 1);
        executor.scope(|scope| {
            scope.execute(0, |tx| {
                tx.schedule(Waves::new().then_loop(indices.clone(), chunk, visit));
                tx.schedule(Waves::new());
                Ok(())
            });
        })?;
        let due = (0..100).map(|index| u8::from(indices.contains(&index)));
        assert_eq!(now(|tx| visits.to_vec(tx)), Vec::from_iter(due));
    }
    Ok(())
}

#[test]
fn a_worklist_gathered_in_one_wave_is_the_next() -> Outcome {
    const SIDE: usize = 12;
    type Frontier = TxAggregator<SetUnion<usize>>;
    /// One level of a breadth-first search on a grid.
    fn level<'a>(
        tx: &mut Tx<'a>,
        depth: usize,
        depths: &'a TxArray<Option<usize>>,
        next: &'a Frontier,
    ) -> TxResult<()> {
        let visit = move |&node: &usize, tx: &mut Tx<'a>| {
            assert_eq!(depths.replace(tx, node, Some(depth))?, None);
            let right = (node % SIDE + 1 < SIDE).then_some(node + 1);
            let below = (node / SIDE + 1 < SIDE).then_some(node + SIDE);
            right
                .into_iter()
                .chain(below)
                .try_for_each(|node| next.update(tx, node))
        };
        if !next.get(tx)?.is_empty() {
            let waves = Waves::new().then_each(|tx| next.take(tx), |&node| node as u64, visit);
            tx.schedule(waves.then(0, move |tx| level(tx, depth + 1, depths, next)));
        }
        Ok(())
    }
    let _watchdog = watchdog();
    let (depths, next) = (
        &TxArray::from_fn(SIDE * SIDE, |_| None),
        &Frontier::default(),
    );
    now(|tx| next.update(tx, 0));
    restless()
        .build()?
        .scope(|scope| scope.execute(0, |tx| level(tx, 0, depths, next)))?;
    let due = (0..SIDE * SIDE).map(|node| Some(node / SIDE + node % SIDE));
    assert_eq!(now(|tx| depths.to_vec(tx)), Vec::from_iter(due));
    Ok(())
}

#[test]
fn later_waves_outlive_a_failure_but_not_their_schedulers_abort() -> Outcome {
    let _watchdog = watchdog();
    let (executor, runs) = (builder().build()?, Count::default());
    let start = move |tx: &mut Tx<'static>, commits: bool, runs: Count| {
        let failing = Waves::new()
            .then(0, |tx| tx.abort::<()>("as planned"))
            .then(1, |_| Ok(blow_up::<u8>()));
        tx.schedule(failing.then(2, move |_| Ok(runs.add())));
        if commits {
            Ok(())
        } else {
            tx.abort("as planned")
        }
    };
    for commits in [true, false] {
        assert_eq!(
            atomically(|tx| start(tx, commits, runs.clone())).is_ok(),
            commits
        );
        let runs = runs.clone();
        executor.execute(0, move |tx| start(tx, commits, runs.clone()));
    }
    executor.wait_idle();
    assert_eq!(runs.get(), 2);
    Ok(())
}

#[test]
fn waves_that_schedule_waves_do_not_grow_the_stack() -> Outcome {
    fn round<'a>(tx: &mut Tx<'a>, rounds: &'a AtomicU64) -> TxResult<()> {
        if rounds.fetch_add(1, Relaxed) < 9_999 {
            tx.schedule(
                Waves::new()
                    .then(0, |tx| round(tx, rounds))
                    .then(0, |_| Ok(())),
            );
        }
        Ok(())
    }
    let _watchdog = watchdog();
    let (executor, rounds) = (
        builder().workers(1).stack_size(256 << 10).build()?,
        &AtomicU64::new(0),
    );
    executor.scope(|scope| scope.execute(0, |tx| round(tx, rounds)))?;
    assert_eq!(executor.stats().committed, 19_999);
    Ok(())
}
