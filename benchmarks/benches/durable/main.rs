//! Transfers that are kept on disk, beside embedded databases, and what a log costs in memory.
//!
//! `cargo bench -p keylane-benchmarks -F databases --bench durable -- [FILTER...] [--runs N] [--save]`
//!
//! The files go in Cargo's target folder, which should be on the disk that is to be measured.

mod costs;
mod databases;
mod in_memory;
mod transfers;

use std::io;

use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::Row;
use keylane_benchmarks::sheet::publish_parts;
use tempfile::TempDir;

const ACCOUNTS: u64 = 1_000_000;
const OPENING_BALANCE: i64 = 1_000_000;

#[derive(Clone, Copy)]
struct Transfer {
    from: u64,
    to: u64,
    amount: i64,
}

fn random_transfers(count: usize) -> Vec<Transfer> {
    let transfer = |number: u64| Transfer {
        from: scramble(number) % ACCOUNTS,
        to: scramble(!number) % ACCOUNTS,
        amount: (number % 100 + 1) as i64,
    };
    (0..count as u64).map(transfer).collect()
}

/// The balances after the first `counts` of `transfers`, each in turn.
fn expected_balances(transfers: &[Transfer], counts: impl Iterator<Item = usize>) -> Vec<i64> {
    let mut balances = vec![OPENING_BALANCE; ACCOUNTS as usize];
    for transfer in counts.flat_map(|count| &transfers[..count]) {
        balances[transfer.from as usize] -= transfer.amount;
        balances[transfer.to as usize] += transfer.amount;
    }
    balances
}

fn new_folder() -> TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).expect("the target folder can be written")
}

type Case = (&'static str, fn(&str, &Options) -> Row);

const CASES: &[Case] = &[
    ("durable-loop", transfers::in_a_loop),
    ("durable-tasks", transfers::from_tasks),
    ("logged", in_memory::measure),
];

fn main() -> io::Result<()> {
    let mut options = Options::read(env!("CARGO_CRATE_NAME"));
    let mut selected = CASES.iter().filter(|case| options.select(case.0));
    selected.try_for_each(|(name, measure)| measure(name, &options).publish(&options))?;
    options.file = "durable_costs";
    publish_parts(
        &[("lone-sync", costs::lone_sync), ("opening", costs::opening)],
        &options,
    )
}
