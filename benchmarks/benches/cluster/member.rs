//! One process of a measured cluster.

use std::collections::HashMap;
use std::hint::black_box;
use std::time::Instant;

use keylane::Ranges;
use keylane_cluster::{Builder, Command, Entries, Error, Hosts, Outcome};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

pub(crate) const EPOCH_COMMANDS: usize = 16_384;
/// Over all processes.
pub(crate) const COMMANDS: usize = 32 * EPOCH_COMMANDS;
const IDLE_EPOCHS: usize = 50;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Load {
    pub(crate) accounts: u64,
    /// The share of commands that are transfers between two ranges. The rest have one key.
    pub(crate) spanning_percent: u32,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Case {
    pub(crate) processes: usize,
    pub(crate) workers: usize,
    /// Without a load, epochs are empty and show what a round costs.
    pub(crate) load: Option<Load>,
}

/// Seconds are the slowest process's, and bytes are summed over all.
#[derive(Serialize, Deserialize)]
pub(crate) struct Measured {
    pub(crate) seconds: f64,
    pub(crate) bytes: u64,
    pub(crate) rounds: u64,
    pub(crate) epochs: u64,
    pub(crate) spanning: u64,
}

#[derive(Serialize, Deserialize)]
enum Order {
    Deposit([u64; 1], u64),
    Pay([u64; 2], u64),
}

impl Command for Order {
    type Key = u64;
    type Value = u64;
    type Output = u64;

    fn keys(&self) -> impl IntoIterator<Item = &u64> {
        match self {
            Self::Deposit(account, _) => &account[..],
            Self::Pay(accounts, _) => accounts,
        }
    }

    fn position(account: &u64) -> u64 {
        *account
    }

    fn run(&self, balances: &mut Entries<u64, u64>) -> Outcome<Self> {
        let (to, amount) = match self {
            Self::Deposit([to], amount) => (to, *amount),
            Self::Pay([from, to], amount) => {
                let balance = balances.get(from)?.copied().unwrap_or(0);
                let paid = balance.min(*amount);
                balances.insert(from, balance - paid)?;
                (to, paid)
            }
        };
        let balance = balances.get(to)?.copied().unwrap_or(0) + amount;
        balances.insert(to, balance)?;
        Ok(balance)
    }
}

/// Keys are uniform, so a submitter has no affinity to its own range.
fn orders(load: Load, processes: usize, process: usize) -> Vec<Order> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(process as u64);
    // One process runs the same mix as two.
    let ranges = processes.max(2) as u64;
    let width = load.accounts / ranges;
    let order = |_| {
        let (from, amount) = (
            random.random_range(0..load.accounts),
            random.random_range(1..100),
        );
        if random.random_range(0..100) >= load.spanning_percent {
            return Order::Deposit([from], amount);
        }
        let other = (from / width + random.random_range(1..ranges)) % ranges;
        Order::Pay(
            [from, other * width + random.random_range(0..width)],
            amount,
        )
    };
    (0..COMMANDS / processes).map(order).collect()
}

pub(crate) fn run(case: Case, hosts: &Hosts, process: usize) -> Result<Measured, Error> {
    let builder = Builder::new(hosts, process)
        .workers(case.workers)
        .epoch_commands(EPOCH_COMMANDS);
    let mut node = builder.join::<Order>()?;
    let (accounts, processes) = (
        case.load.map_or(8, |load| load.accounts),
        case.processes as u64,
    );
    let own = |process: u64| process * (accounts / processes);
    node.move_ranges(Ranges::from_starts((0..processes).map(own).collect()).expect("starts rise"))?;
    // Scattered, or the opening deposits would look like a skewed load.
    let opening = (own(process as u64)..own(process as u64 + 1))
        .map(|n| Order::Deposit([n * 611_953 % accounts], 100));
    node.run(opening, (), |(), _| {})?;

    let orders = case.load.map(|load| orders(load, case.processes, process));
    let deposited = orders.iter().flatten().map(|order| match order {
        Order::Deposit(_, amount) => *amount,
        Order::Pay(..) => 0,
    });
    let deposited = deposited.sum::<u64>() + 100 * accounts / processes;

    node.gather(&())?;
    let (before, start) = (node.stats(), Instant::now());
    if let Some(orders) = orders {
        let succeeded = node.run(orders, 0, |count, outcome| {
            *count += usize::from(outcome.is_ok())
        })?;
        assert_eq!(succeeded, COMMANDS / case.processes);
    } else {
        for _ in 0..IDLE_EPOCHS {
            node.run_epoch(Vec::new())?;
        }
    }
    let (seconds, after) = (start.elapsed().as_secs_f64(), node.stats());

    let held: u64 = node.entries()?.iter().map(|(_, balance)| balance).sum();
    let bytes = after.bytes_sent - before.bytes_sent;
    let all = node.gather(&(seconds, [bytes, after.spanning, deposited, held]))?;
    let sum = |column: usize| all.iter().map(|(_, counts)| counts[column]).sum::<u64>();
    assert_eq!(sum(2), sum(3), "money was made or lost");
    Ok(Measured {
        seconds: all.iter().map(|(seconds, _)| *seconds).fold(0.0, f64::max),
        bytes: sum(0),
        rounds: after.rounds - before.rounds,
        epochs: after.epochs - before.epochs,
        spanning: sum(1),
    })
}

/// The seconds that one thread takes for the same orders on a plain hash map.
pub(crate) fn run_plainly(load: Load) -> f64 {
    let mut balances: HashMap<u64, u64, foldhash::fast::RandomState> =
        (0..load.accounts).map(|account| (account, 100)).collect();
    let (orders, start) = (orders(load, 1, 0), Instant::now());
    for order in orders {
        let (to, amount) = match order {
            Order::Deposit([to], amount) => (to, amount),
            Order::Pay([from, to], amount) => {
                let balance = balances.entry(from).or_default();
                let paid = amount.min(*balance);
                *balance -= paid;
                (to, paid)
            }
        };
        *balances.entry(to).or_default() += amount;
    }
    black_box(&balances);
    start.elapsed().as_secs_f64()
}
