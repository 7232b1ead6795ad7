//! Commands whose results depend on their order, and a serial model written apart from them.

use std::collections::BTreeMap;

use keylane_cluster::{Command, Entries, Failure, Outcome};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

pub(crate) const OPENING: u64 = 100;

pub(crate) type Balances = BTreeMap<u64, u64>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Order {
    Deposit([u64; 1], u64),
    /// Credits first, so that a refusal has a write to discard.
    Pay([u64; 2], u64),
    /// Closes all accounts but the first, which gets their money.
    Sweep(Vec<u64>),
}

fn refused() -> Failure {
    Failure::Aborted("insufficient funds".into())
}

impl Command for Order {
    type Key = u64;
    type Value = u64;
    type Output = u64;

    fn keys(&self) -> impl IntoIterator<Item = &u64> {
        match self {
            Self::Deposit(accounts, _) => &accounts[..],
            Self::Pay(accounts, _) => accounts,
            Self::Sweep(accounts) => accounts,
        }
    }

    /// Pairs of accounts share a position, as keys may.
    fn position(account: &u64) -> u64 {
        account & !1
    }

    fn run(&self, entries: &mut Entries<u64, u64>) -> Outcome<Self> {
        let add = |entries: &mut Entries<u64, u64>, account, amount: i64| {
            let old = entries.get(account)?.copied().unwrap_or(OPENING);
            let new = old.checked_add_signed(amount).ok_or_else(refused)?;
            entries.insert(account, new)?;
            Ok(new)
        };
        match self {
            Self::Deposit([account], amount) => add(entries, account, *amount as i64),
            Self::Pay([from, to], amount) => {
                add(entries, to, *amount as i64)?;
                add(entries, from, -(*amount as i64))
            }
            Self::Sweep(accounts) => {
                let mut sum = 0;
                for account in accounts {
                    sum += entries.remove(account)?.unwrap_or(0);
                }
                if let Some(first) = accounts.first() {
                    entries.insert(first, sum)?;
                }
                Ok(sum)
            }
        }
    }
}

pub(crate) fn apply(balances: &mut Balances, order: &Order) -> Outcome<Order> {
    let changes = match *order {
        Order::Deposit([account], amount) => vec![(account, amount as i64)],
        Order::Pay([from, to], amount) => {
            if from != to && *balances.get(&from).unwrap_or(&OPENING) < amount {
                return Err(refused());
            }
            vec![(to, amount as i64), (from, -(amount as i64))]
        }
        Order::Sweep(ref accounts) => {
            let sum = accounts
                .iter()
                .filter_map(|account| balances.remove(account))
                .sum();
            balances.extend(accounts.first().map(|&first| (first, sum)));
            return Ok(sum);
        }
    };
    let mut last = 0;
    for (account, change) in changes {
        let balance = balances.entry(account).or_insert(OPENING);
        *balance = balance.strict_add_signed(change);
        last = *balance;
    }
    Ok(last)
}

/// The final balances and each process's outcomes, when epochs take `batch_size` from each input.
pub(crate) fn serial(
    inputs: &[Vec<Order>],
    batch_size: usize,
) -> (Balances, Vec<Vec<Outcome<Order>>>) {
    let (mut balances, mut outcomes) = (Balances::new(), vec![Vec::new(); inputs.len()]);
    let longest = inputs.iter().map(Vec::len).max().unwrap();
    for start in (0..longest).step_by(batch_size) {
        for (input, outcomes) in inputs.iter().zip(&mut outcomes) {
            let batch = input.iter().skip(start).take(batch_size);
            outcomes.extend(batch.map(|order| apply(&mut balances, order)));
        }
    }
    (balances, outcomes)
}

pub(crate) fn random_orders(seed: u64, count: usize, accounts: std::ops::Range<u64>) -> Vec<Order> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let order = |_| {
        let (kind, amount) = (random.random_range(0..20), random.random_range(0..120));
        let mut account = || random.random_range(accounts.clone());
        match kind {
            0 => Order::Sweep((0..amount % 6).map(|_| account()).collect()),
            1..8 => Order::Deposit([account()], amount / 10),
            _ => Order::Pay([account(), account()], amount),
        }
    };
    (0..count).map(order).collect()
}

/// Joins the processes' entries, and fails if two hold the same key.
pub(crate) fn merge(parts: impl IntoIterator<Item = Vec<(u64, u64)>>) -> Balances {
    let mut balances = Balances::new();
    for (account, balance) in parts.into_iter().flatten() {
        assert_eq!(
            balances.insert(account, balance),
            None,
            "{account} has two owners"
        );
    }
    balances
}
