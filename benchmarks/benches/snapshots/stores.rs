//! Maps from `0..entries` to numbers, which one thread writes while another adds them up.

use std::collections::HashMap;

use keylane::{
    Executor, Pinning, RandomState, TxArray, TxHashMap, TxTreeMap, atomically, snapshot,
};
use keylane_benchmarks::threads::Workers;
use parking_lot::RwLock;

type Write = Box<dyn Fn(&[u64]) + Sync>;
type Report = Box<dyn Fn(&dyn Fn()) -> u64 + Sync>;

/// Every value is 1, and a write stores that again.
pub(crate) struct Store {
    /// Writes each key, in a transaction of its own.
    pub(crate) write: Write,
    /// Returns the sum. It calls its argument at the end, before it lets go of its moment.
    pub(crate) report: Report,
}

pub(crate) struct Contender {
    pub(crate) name: &'static str,
    /// How many writes are timed together.
    pub(crate) step: usize,
    /// Whether it is held to the targets.
    pub(crate) is_judged: bool,
    pub(crate) fill: fn(u64) -> Store,
}

fn store<M: Send + Sync + 'static>(
    map: M,
    write: fn(&M, &[u64]),
    report: fn(&M, &dyn Fn()) -> u64,
) -> Store {
    let map = std::sync::Arc::new(map);
    let same = map.clone();
    Store {
        write: Box::new(move |keys| write(&map, keys)),
        report: Box::new(move |at_end| report(&same, at_end)),
    }
}

fn ones<M: FromIterator<(u64, u64)>>(entries: u64) -> M {
    (0..entries).map(|key| (key, 1)).collect()
}

fn sum_then(values: impl Iterator<Item = u64>, at_end: &dyn Fn()) -> u64 {
    let sum = values.sum();
    at_end();
    sum
}

type Hashed = TxHashMap<u64, u64>;

fn write_hashed(map: &Hashed, keys: &[u64]) {
    for &key in keys {
        atomically(|tx| map.put(tx, key, 1)).expect("it commits");
    }
}

fn report_hashed(map: &Hashed, at_end: &dyn Fn()) -> u64 {
    let view = snapshot(map).expect("it is taken");
    sum_then(view.iter().map(|entry| entry.1), at_end)
}

fn hashed_under_for_each(entries: u64) -> Store {
    // The worker takes the place of the writing thread, and so stays off the reporter's core.
    let first_core = core_affinity::get_core_ids().and_then(|cores| cores.first().copied());
    let pinning = first_core.map_or(Pinning::Off, |core| Pinning::Cores(vec![core.id]));
    let builder = Workers::One.builder().pinning(pinning);
    let executor = builder.build().expect("it starts");
    store(
        (executor, ones(entries)),
        |(executor, map): &(Executor, Hashed), keys| {
            let done =
                executor.for_each(keys, |key| map.key_of(key), |&key, tx| map.put(tx, key, 1));
            done.expect("nothing panics");
        },
        |(_, map), at_end| report_hashed(map, at_end),
    )
}

fn hashed_without_snapshot(entries: u64) -> Store {
    store(ones(entries), write_hashed, |map, at_end| {
        let sum = atomically(|tx| map.values(tx)?.sum()).expect("it only reads");
        sum_then([sum].into_iter(), at_end)
    })
}

fn ordered(entries: u64) -> Store {
    store(
        ones(entries),
        |map: &TxTreeMap<u64, u64>, keys| {
            for &key in keys {
                atomically(|tx| map.put(tx, key, 1)).expect("it commits");
            }
        },
        |map, at_end| {
            let view = snapshot(map).expect("it is taken");
            sum_then(view.iter().map(|entry| entry.1), at_end)
        },
    )
}

fn array(entries: u64) -> Store {
    store(
        TxArray::from_fn(entries as usize, |_| 1),
        |array, keys| {
            for &key in keys {
                atomically(|tx| array.set(tx, key as usize, 1)).expect("it commits");
            }
        },
        |array, at_end| sum_then(snapshot(array).expect("it is taken").iter(), at_end),
    )
}

fn locked(entries: u64) -> Store {
    store(
        RwLock::new(ones::<HashMap<u64, u64, RandomState>>(entries)),
        |map, keys| keys.iter().for_each(|&key| _ = map.write().insert(key, 1)),
        |map, at_end| sum_then(map.read().values().copied(), at_end),
    )
}

#[cfg(feature = "surrealmx")]
fn surrealmx(entries: u64) -> Store {
    fn write(store: &surrealmx::Database, keys: &[u64]) {
        let mut tx = store.transaction(true).with_snapshot_isolation();
        for key in keys {
            tx.set(key.to_be_bytes(), 1_u64.to_le_bytes())
                .expect("it is open");
        }
        tx.commit().expect("there is one writer");
    }
    let database = surrealmx::Database::new();
    Vec::from_iter(0..entries)
        .chunks(1_000)
        .for_each(|keys| write(&database, keys));
    store(
        database,
        |database, keys| keys.chunks(1).for_each(|key| write(database, key)),
        |database, at_end| {
            let (tx, mut sum) = (database.transaction(false), 0);
            let scanned = tx.scan_with([0; 8]..[u8::MAX; 8], None, None, |_, value| {
                sum += u64::from_le_bytes(value.try_into().expect("a value has 8 bytes"));
                true
            });
            scanned.expect("a read cannot fail");
            at_end();
            sum
        },
    )
}

const fn contender(name: &'static str, is_judged: bool, fill: fn(u64) -> Store) -> Contender {
    Contender {
        name,
        step: 32,
        is_judged,
        fill,
    }
}

pub(crate) const CONTENDERS: &[Contender] = &[
    contender("`TxHashMap`", true, |entries| {
        store(ones(entries), write_hashed, report_hashed)
    }),
    Contender {
        step: 16_384,
        ..contender(
            "`TxHashMap`, written by `for_each` on 1 worker",
            true,
            hashed_under_for_each,
        )
    },
    contender("`TxTreeMap`", true, ordered),
    contender("`TxArray`", true, array),
    contender(
        "`TxHashMap`, read in one transaction",
        false,
        hashed_without_snapshot,
    ),
    contender("`RwLock<HashMap>`", false, locked),
    #[cfg(feature = "surrealmx")]
    contender("surrealmx", false, surrealmx),
];
