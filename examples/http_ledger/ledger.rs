//! The accounts, and async calls on them.

use std::fmt;

use keylane::snapshot::HashMapView;
use keylane::{Error, Executor, Key, Tx, TxHashMap, TxResult, snapshot};
use serde::Deserialize;
use tokio::task::spawn_blocking;

#[derive(Clone, Copy, Deserialize)]
pub(crate) struct Transfer {
    from: u64,
    to: u64,
    amount: u64,
}

/// Why a transaction aborts. The routes get it back by downcasting.
#[derive(Debug)]
pub(crate) enum Refusal {
    NoSuchAccount(u64),
    InsufficientFunds,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoSuchAccount(account) => write!(f, "there is no account {account}"),
            Self::InsufficientFunds => f.write_str("insufficient funds"),
        }
    }
}

impl std::error::Error for Refusal {}

#[derive(Clone)]
pub(crate) struct Ledger {
    executor: Executor,
    balances: TxHashMap<u64, u64>,
}

impl Ledger {
    pub(crate) fn new(balances: TxHashMap<u64, u64>) -> Result<Self, Error> {
        let executor = Executor::new()?;
        Ok(Self { executor, balances })
    }

    /// All balances at one moment. Transfers go on while it is read.
    pub(crate) fn snapshot(&self) -> Result<HashMapView<u64, u64>, Error> {
        snapshot(&self.balances)
    }

    pub(crate) fn executor(&self) -> &Executor {
        &self.executor
    }

    /// Returns what the payer has left.
    pub(crate) async fn transfer(&self, transfer: Transfer) -> Result<u64, Error> {
        let Transfer { from, to, amount } = transfer;
        let key = self.balances.key_of(&from).also(self.balances.key_of(&to));
        self.run(key, move |tx, balances| {
            let left = balance(tx, balances, from)?.checked_sub(amount);
            balances.put(tx, from, left.ok_or(Refusal::InsufficientFunds)?)?;
            // If the payee does not exist, the debit above is rolled back.
            let credited = balance(tx, balances, to)? + amount;
            balances.put(tx, to, credited)?;
            balance(tx, balances, from)
        })
        .await
    }

    pub(crate) async fn balance(&self, account: u64) -> Result<u64, Error> {
        let key = self.balances.key_of(&account);
        self.run(key, move |tx, balances| balance(tx, balances, account))
            .await
    }

    /// The sum of all balances at one moment.
    pub(crate) async fn total(&self) -> Result<u64, Error> {
        // It is long, so it gets a thread of its own, and the runtime's is free meanwhile.
        let ledger = self.clone();
        let add_up = move || Ok(ledger.snapshot()?.iter().map(|(_, balance)| balance).sum());
        spawn_blocking(add_up).await.map_err(|_| Error::Cancelled)?
    }

    /// Runs `body` on this thread, or after a conflict on a worker. Each request makes one call and
    /// awaits it, so there is no order to keep, and no need for a `Producer`.
    async fn run(
        &self,
        key: Key,
        body: impl Fn(&mut Tx, &TxHashMap<u64, u64>) -> TxResult<u64> + Send + 'static,
    ) -> Result<u64, Error> {
        let balances = self.balances.clone();
        self.executor.run(key, move |tx| body(tx, &balances)).await
    }
}

fn balance(tx: &mut Tx, balances: &TxHashMap<u64, u64>, account: u64) -> TxResult<u64> {
    Ok(balances
        .get(tx, &account)?
        .ok_or(Refusal::NoSuchAccount(account))?)
}
