//! keylane's ways to run a transaction for each group of `N` operations.
//!
//! Only a group's first key orders it, so the final state is checked as unordered.

use keylane::{Key, Tx, TxResult};

use super::ours::{Run, TxMap, entry};
use super::{MapWork, Operation, Order, compute};
use crate::contest::Entry;
use crate::threads::Workers;

/// A key has room to name two places, so a pair needs no other prefetching.
#[inline]
fn key<M: TxMap, const N: usize>(map: &M, group: &[Operation<M::K>; N]) -> Key {
    match group.as_slice() {
        [first, second] => map.key(&first.key).also(map.key(&second.key)),
        longer => map.key(&longer[0].key),
    }
}

#[inline]
fn transact<M: TxMap>(
    map: &M,
    tx: &mut Tx<'_>,
    group: &[Operation<M::K>],
    steps: u32,
) -> TxResult<()> {
    group.iter().try_for_each(|step| map.apply(tx, step))?;
    compute(steps);
    Ok(())
}

/// Through `for_each`, with no call of `prefetch`.
pub fn for_each<M: TxMap, const N: usize>(workers: Workers) -> Entry<MapWork<M::K>> {
    let run: Run<M> = |executor, map, operations, steps| {
        let done = executor.for_each(
            operations.as_chunks::<N>().0,
            |group| key(map, group),
            |group, tx| transact(map, tx, group, steps),
        );
        done.expect("nothing panics");
    };
    entry(
        workers.for_each_name(),
        workers.builder(),
        Order::Unordered,
        run,
    )
}

/// Through `for_each`, with a body that begins by prefetching every key.
pub fn prefetching_in_body<M: TxMap, const N: usize>(workers: Workers) -> Entry<MapWork<M::K>> {
    let run: Run<M> = |executor, map, operations, steps| {
        let done = executor.for_each(
            operations.as_chunks::<N>().0,
            |group| key(map, group),
            |group, tx| {
                group
                    .iter()
                    .for_each(|step| map.prefetch_now(tx, &step.key));
                transact(map, tx, group, steps)
            },
        );
        done.expect("nothing panics");
    };
    entry(
        workers.for_each_name(),
        workers.builder(),
        Order::Unordered,
        run,
    )
}

/// Through `for_each_prefetched`, which names every key some transactions ahead.
pub fn prefetching_ahead<M: TxMap, const N: usize>(workers: Workers) -> Entry<MapWork<M::K>> {
    let run: Run<M> = |executor, map, operations, steps| {
        let done = executor.for_each_prefetched(
            operations.as_chunks::<N>().0,
            |group| key(map, group),
            |group, ahead| {
                group
                    .iter()
                    .for_each(|step| map.prefetch_ahead(ahead, &step.key))
            },
            |group, tx| transact(map, tx, group, steps),
        );
        done.expect("nothing panics");
    };
    let name = workers.prefetched_name();
    entry(name, workers.builder(), Order::Unordered, run)
}
