//! The transactions that are counted. All but the passes over them costs the same at every size.

use foldhash::fast::FixedState;
use keylane::{Error, TxArray, TxHashMap, atomically};
use keylane_benchmarks::real_transfers;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

use crate::passes::run_passes;

const PASS_TRANSACTIONS: usize = 1 << 15;
/// The keys of the map, and the accounts of the array.
const KEYS: usize = 1 << 10;
/// Among few keys, most items would repeat one within their chunk, and so not run by pairs.
const PAIRED_KEYS: usize = 1 << 20;
const REAL_ACCOUNTS: usize = 4_669;
/// With more workers than this there are as many more keys and transactions.
const WORKERS_AT_SMALLEST: usize = 4;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Data {
    HashMap,
    Array,
    /// An array, with the accounts of `real_transfers`.
    RealTransfers,
}

impl Data {
    pub(crate) const ALL: [Self; 2] = [Self::HashMap, Self::Array];

    pub(crate) fn description(self) -> &'static str {
        match self {
            Self::HashMap => "`TxHashMap` inserts and removes",
            Self::Array => "`TxArray` transfers",
            Self::RealTransfers => "`TxArray`, real transfers",
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum EntryPoint {
    ForEach,
    /// Routed by both keys, whether or not that is the fastest mode.
    ForEachByPairs,
    Execute,
    /// The workers start only when all of a pass has been queued, as if they could not keep up.
    ExecuteWithBacklog,
    Atomically,
}

impl EntryPoint {
    pub(crate) const ALL: [Self; 4] = [
        Self::ForEach,
        Self::Execute,
        Self::ExecuteWithBacklog,
        Self::Atomically,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::ForEach => "`for_each`",
            Self::ForEachByPairs => "`for_each`, by both keys",
            Self::Execute => "`execute`",
            Self::ExecuteWithBacklog => "`execute`, with a backlog",
            Self::Atomically => "`atomically`",
        }
    }
}

/// One run under valgrind.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Case {
    pub(crate) data: Data,
    pub(crate) entry_point: EntryPoint,
    pub(crate) workers: usize,
    pub(crate) scheduler: String,
    pub(crate) passes: u64,
    /// How many of the passes come before the counting starts.
    pub(crate) warm_up_passes: u64,
    /// Whether to tell `sharing.c` where each transaction begins.
    pub(crate) marks_transactions: bool,
}

impl Case {
    fn scale(&self) -> usize {
        self.workers.div_ceil(WORKERS_AT_SMALLEST)
    }

    pub(crate) fn keys(&self) -> usize {
        match (self.data, self.entry_point) {
            (Data::RealTransfers, _) => REAL_ACCOUNTS,
            (_, EntryPoint::ForEachByPairs) => PAIRED_KEYS,
            _ => KEYS * self.scale(),
        }
    }

    pub(crate) fn pass_transactions(&self) -> usize {
        PASS_TRANSACTIONS * self.scale()
    }
}

/// Runs the case, and panics unless it leaves the right state.
pub(crate) fn run(case: &Case) -> Result<(), Error> {
    let random = Xoshiro256PlusPlus::seed_from_u64(1);
    match case.data {
        Data::HashMap => write_map(case, random),
        Data::Array | Data::RealTransfers => transfer(case, random),
    }
}

fn write_map(case: &Case, mut random: Xoshiro256PlusPlus) -> Result<(), Error> {
    let keys = case.keys();
    let draw = |value| {
        (
            random.random_range(0..keys as u64),
            random.random::<bool>().then_some(value),
        )
    };
    let writes = Vec::from_iter((0..case.pass_transactions() as u64).map(draw));
    // The default hash function, but with a fixed seed, since the seed decides how long probes are.
    let map = TxHashMap::<u64, u64, _>::with_capacity_and_hasher(keys, FixedState::default());
    run_passes(
        case,
        &writes,
        |&(key, _)| key as usize,
        |(key, _)| map.key_of(key),
        #[inline(always)]
        |(key, value), tx| match value {
            Some(value) => map.insert(tx, key, value).map(drop),
            None => map.remove(tx, &key).map(drop),
        },
    )?;
    let mut expected = vec![None; keys];
    for (key, value) in writes {
        expected[key as usize] = value;
    }
    for (key, value) in (0..).zip(expected) {
        assert_eq!(atomically(|tx| map.get(tx, &key))?, value, "key {key}");
    }
    Ok(())
}

fn transfer(case: &Case, mut random: Xoshiro256PlusPlus) -> Result<(), Error> {
    let keys = case.keys();
    let real = matches!(case.data, Data::RealTransfers)
        .then(real_transfers::read)
        .flatten();
    let draw = |number: usize| {
        let from = random.random_range(0..keys);
        let to = (from + random.random_range(1..keys)) % keys;
        let (from, to) = real
            .as_ref()
            .map_or((from, to), |real| real[number % real.len()]);
        (from, to, random.random_range(1..100_i64))
    };
    let transfers = Vec::from_iter((0..case.pass_transactions()).map(draw));
    let balances = TxArray::from_fn(keys, |_| 0);
    run_passes(
        case,
        &transfers,
        |&(from, _, _)| from,
        |&(from, to, _)| balances.key_of(from).also(balances.key_of(to)),
        #[inline(always)]
        |(from, to, amount), tx| {
            balances.modify(tx, from, |balance| *balance -= amount)?;
            balances.modify(tx, to, |balance| *balance += amount)
        },
    )?;
    let mut expected = vec![0; keys];
    for (from, to, amount) in transfers {
        expected[from] -= amount * case.passes as i64;
        expected[to] += amount * case.passes as i64;
    }
    assert!(
        atomically(|tx| balances.to_vec(tx))? == expected,
        "balances differ"
    );
    Ok(())
}
