//! keylane's maps, and the three ways to run operations on them.

use std::hint::black_box;
use std::mem::needs_drop;

use keylane::{
    Builder, Executor, Key, Prefetcher, Scheduler, Tx, TxHashMap, TxResult, TxTreeMap, atomically,
};

use super::{Datum, Kind, MapWork, Operation, Order};
use crate::contest::{Contender, Entry};
use crate::row::Role;
use crate::threads::{builder, on_threads, shares};

/// One of keylane's maps.
pub trait TxMap: FromIterator<(Self::K, Self::V)> + Sync + 'static {
    /// The key.
    type K: Datum;
    /// The value.
    type V: Datum;

    /// The key that routes an operation.
    fn key(&self, key: &Self::K) -> Key;
    /// Starts loading the entry, from within its transaction.
    fn prefetch_now(&self, tx: &mut Tx<'_>, key: &Self::K);
    /// Starts loading the entry, before its transaction.
    fn prefetch_ahead(&self, ahead: &mut Prefetcher<'_>, key: &Self::K);
    /// Reads every entry in the operation's span.
    fn scan_span(&self, tx: &mut Tx<'_>, operation: &Operation<Self::K>) -> TxResult<()>;
    /// Performs one operation.
    fn apply(&self, tx: &mut Tx<'_>, operation: &Operation<Self::K>) -> TxResult<()>;
    /// Visits every entry.
    fn entries(&self, visit: &mut dyn FnMut(&Self::K, &Self::V));
}

macro_rules! shared_methods {
    () => {
        type K = K;
        type V = V;

        #[inline]
        fn key(&self, key: &K) -> Key {
            self.key_of(key)
        }

        /// Peers hand back an old value by moving it. Where a copy would cost more than that,
        /// this writes blind. It is inlined, as a body is that has one call site, and as the peers'
        /// are.
        #[inline(always)]
        fn apply(&self, tx: &mut Tx<'_>, operation: &Operation<K>) -> TxResult<()> {
            let (key, blind) = (&operation.key, needs_drop::<V>());
            match operation.kind {
                Kind::Insert if blind => self.put(tx, key.clone(), operation.value()),
                Kind::Insert => self.insert(tx, key.clone(), operation.value()).map(drop),
                Kind::Remove if blind => self.delete(tx, key),
                Kind::Remove => self.remove(tx, key).map(drop),
                Kind::Get => {
                    black_box(self.get_ref(tx, key)?.map(V::number));
                    Ok(())
                }
                Kind::Scan => self.scan_span(tx, operation),
            }
        }

        fn entries(&self, visit: &mut dyn FnMut(&K, &V)) {
            let visit = std::cell::RefCell::new(visit);
            let walk = atomically(|tx| {
                self.iter_ref(tx)?
                    .try_for_each(|entry| entry.map(|(key, value)| visit.borrow_mut()(key, value)))
            });
            walk.expect("a read cannot fail");
        }
    };
}

impl<K: Datum, V: Datum> TxMap for TxHashMap<K, V> {
    shared_methods!();

    #[inline]
    fn prefetch_now(&self, tx: &mut Tx<'_>, key: &K) {
        tx.prefetch(self.key_of(key));
    }

    #[inline]
    fn prefetch_ahead(&self, ahead: &mut Prefetcher<'_>, key: &K) {
        ahead.prefetch(self.key_of(key));
    }

    fn scan_span(&self, _: &mut Tx<'_>, _: &Operation<K>) -> TxResult<()> {
        unreachable!("a hash map has no ranges")
    }
}

impl<K: Datum, V: Datum> TxMap for TxTreeMap<K, V> {
    shared_methods!();

    #[inline]
    fn prefetch_now(&self, tx: &mut Tx<'_>, key: &K) {
        self.prefetch(tx, key);
    }

    #[inline]
    fn prefetch_ahead(&self, ahead: &mut Prefetcher<'_>, key: &K) {
        self.prefetch(ahead, key);
    }

    #[inline(never)]
    fn scan_span(&self, tx: &mut Tx<'_>, operation: &Operation<K>) -> TxResult<()> {
        let entries = self.range_ref(tx, operation.span())?;
        let values = entries.map(|entry| entry.map(|(_, value)| value.number()));
        black_box(values.sum::<TxResult<u64>>()?);
        Ok(())
    }
}

struct Keylane<M: TxMap> {
    map: M,
    executor: Executor,
    order: Order,
    run: Run<M>,
}

/// The last argument is the steps of arithmetic that end a transaction.
pub(super) type Run<M> = fn(&Executor, &M, &[Operation<<M as TxMap>::K>], u32);

impl<M: TxMap> Contender<MapWork<M::K>> for Keylane<M> {
    fn run(&mut self, work: &MapWork<M::K>, count: usize) {
        let operations = &work.operations[..count];
        (self.run)(&self.executor, &self.map, operations, work.steps);
    }

    fn check(&self, work: &MapWork<M::K>, counts: &[usize]) {
        work.check(counts, self.order, |visit| self.map.entries(visit));
    }
}

pub(super) fn entry<M: TxMap>(
    name: &'static str,
    builder: Builder,
    order: Order,
    run: Run<M>,
) -> Entry<MapWork<M::K>> {
    Entry::new(name, Role::Ours, move |work: &MapWork<M::K>| Keylane::<M> {
        map: work.initial().collect(),
        executor: builder.clone().build().expect("the executor starts"),
        order,
        run,
    })
}

fn run_each<M: TxMap>(executor: &Executor, map: &M, operations: &[Operation<M::K>], _: u32) {
    let done = executor.for_each(
        operations,
        |operation| map.key(&operation.key),
        |operation, tx| map.apply(tx, operation),
    );
    done.expect("nothing panics");
}

/// A transaction for each operation, through `for_each`.
pub fn for_each<M: TxMap>() -> Entry<MapWork<M::K>> {
    entry::<M>("for_each", builder(), Order::Slice, run_each)
}

/// Like [`for_each`], with a scheduler that ignores keys.
pub fn round_robin<M: TxMap>() -> Entry<MapWork<M::K>> {
    let builder = builder().scheduler(Scheduler::RoundRobin);
    entry::<M>("for_each, round-robin", builder, Order::Unordered, run_each)
}

/// Producer threads call `execute` for each operation.
pub fn execute<M: TxMap>() -> Entry<MapWork<M::K>> {
    let run: Run<M> = |executor, map, operations, _| {
        let done = executor.scope(|scope| {
            on_threads(shares(operations, 1), |share| {
                for operation in share {
                    // By value, as a producer that reads requests would pass it.
                    let operation = operation.clone();
                    scope.execute(map.key(&operation.key), move |tx| map.apply(tx, &operation));
                }
            });
        });
        done.expect("nothing panics");
    };
    entry("execute", builder(), Order::EachThread, run)
}

/// Threads call `atomically` for each operation.
pub fn without_executor<M: TxMap>() -> Entry<MapWork<M::K>> {
    let run: Run<M> = |_, map, operations, _| {
        on_threads(shares(operations, 1), |share| {
            for operation in share {
                atomically(|tx| map.apply(tx, operation)).expect("nothing aborts");
            }
        });
    };
    entry("atomically", builder(), Order::EachThread, run)
}
