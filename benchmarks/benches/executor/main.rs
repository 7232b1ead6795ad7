//! The executor by itself: latency, idle cost, scaling, adapting, and conflict policies.
//!
//! `cargo bench -p keylane-benchmarks -F rivals --bench executor -- [FILTER...] [--runs N] [--save]`

mod adapting;
mod latency;
mod model;
mod pairs;
mod policies;
mod round_trips;
mod scaling;

use std::time::Instant;

use keylane::{Executor, Tx, TxHashMap, TxResult};
use keylane_distributions::{Distribution, Generator, Operation};

type Map = TxHashMap<u64, u64>;

fn operations(distribution: Distribution, count: usize) -> Vec<Operation> {
    Generator::new(distribution, 1).take(count).collect()
}

#[inline]
fn apply(map: &Map, tx: &mut Tx<'_>, operation: &Operation) -> TxResult<Option<u64>> {
    match operation.insert {
        true => map.insert(tx, operation.key, operation.key),
        false => map.remove(tx, &operation.key),
    }
}

/// Millions of transactions a second. `run` must commit exactly `count`.
fn speed(executor: &Executor, count: usize, run: impl FnOnce()) -> f64 {
    let (before, start) = (executor.stats().committed, Instant::now());
    run();
    let seconds = start.elapsed().as_secs_f64();
    assert_eq!(executor.stats().committed - before, count as u64);
    count as f64 / seconds / 1e6
}

fn run_each(executor: &Executor, map: &Map, operations: &[Operation]) {
    let key_of = |operation: &Operation| map.key_of(&operation.key);
    let done = executor.for_each(operations, key_of, |one, tx| apply(map, tx, one));
    done.expect("nothing panics");
}

fn main() -> std::io::Result<()> {
    keylane_benchmarks::sheet::run_parts(
        env!("CARGO_CRATE_NAME"),
        &[
            ("latency", latency::latency),
            ("round-trips", round_trips::back_to_back),
            ("lone-round-trips", round_trips::lone),
            ("beside-a-loop", round_trips::beside_a_loop),
            ("idle-cpu", latency::idle_cpu),
            ("transaction-count", scaling::transaction_count),
            ("crowded-cores", scaling::crowded_cores),
            ("adapting", adapting::adapting),
            ("tuners-model", model::tuners_model),
            ("pairs-modelled", pairs::modelled),
            ("polka", policies::polka),
            ("executor-models", policies::executor_models),
        ],
    )
}
