//! Accounts and payments. Every answer is given only once it is on disk.

use std::error::Error;
use std::path::Path;
use std::sync::Arc;

use keylane::{Executor, Key, Tx, TxResult};
use keylane_store::{Store, StoredHashMap, StoredTreeMap};
use serde::{Deserialize, Serialize};

/// For how many seconds a payment's key is remembered.
pub(crate) const KEY_LIFE: u64 = 24 * 60 * 60;
/// How many keys one transaction forgets, so that it holds up no payment for long.
const EXPIRED_AT_ONCE: usize = 100;

/// The request may or may not have taken effect. Send it again with the same key.
pub(crate) type Failure = Box<dyn Error + Send + Sync>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Payment {
    pub(crate) from: String,
    pub(crate) to: String,
    pub(crate) amount: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Refusal {
    AccountExists,
    NoSuchAccount(String),
    Overdrawn {
        balance: u64,
    },
    BalanceTooLarge,
    /// The key has been used for another payment.
    KeyReused,
}

/// The payer's new balance, or why nothing was paid.
pub(crate) type Answer = Result<u64, Refusal>;

#[derive(Clone, Serialize, Deserialize)]
struct Receipt {
    payment: Payment,
    answer: Answer,
}

struct Tables {
    balances: StoredHashMap<String, u64>,
    /// By the key that the client has chosen.
    receipts: StoredHashMap<String, Receipt>,
    /// Those keys, after the time at which each expires.
    expiries: StoredTreeMap<(u64, String), ()>,
}

impl Tables {
    fn pay_once(
        &self,
        tx: &mut Tx<'_>,
        key: &str,
        payment: &Payment,
        now: u64,
    ) -> TxResult<Answer> {
        match self.receipts.get(tx, key)? {
            Some(receipt) if receipt.payment == *payment => return Ok(receipt.answer),
            Some(_) => return Ok(Err(Refusal::KeyReused)),
            None => {}
        }
        // A refusal takes back the half of the payment that has been made, and is remembered too.
        let answer = tx.savepoint(|tx| self.pay(tx, payment))?;
        let receipt = Receipt {
            payment: payment.clone(),
            answer: answer.clone(),
        };
        self.receipts.put(tx, key.into(), receipt)?;
        self.expiries.put(tx, (now + KEY_LIFE, key.into()), ())?;
        Ok(answer)
    }

    fn pay(&self, tx: &mut Tx<'_>, Payment { from, to, amount }: &Payment) -> TxResult<Answer> {
        let debit = |balance: u64| {
            balance
                .checked_sub(*amount)
                .ok_or(Refusal::Overdrawn { balance })
        };
        let credit = |balance: u64| balance.checked_add(*amount).ok_or(Refusal::BalanceTooLarge);
        Ok(match self.change(tx, from, debit)? {
            Ok(left) => {
                (self.change(tx, to, credit)?).map(|new| if from == to { new } else { left })
            }
            refused => refused,
        })
    }

    fn change(&self, tx: &mut Tx<'_>, name: &str, new: impl Fn(u64) -> Answer) -> TxResult<Answer> {
        let apply = |balance: &mut u64| new(*balance).inspect(|new| *balance = *new);
        let answer = self.balances.modify(tx, name, apply)?;
        Ok(answer.unwrap_or_else(|| Err(Refusal::NoSuchAccount(name.into()))))
    }

    /// Returns whether more keys may be due.
    fn expire_some(&self, tx: &mut Tx<'_>, now: u64) -> TxResult<bool> {
        let due = self.expiries.range(tx, ..(now + 1, String::new()))?;
        let due: Vec<_> = due.take(EXPIRED_AT_ONCE).collect::<TxResult<_>>()?;
        for (expiry, ()) in &due {
            self.expiries.delete(tx, expiry)?;
            self.receipts.delete(tx, &expiry.1)?;
        }
        Ok(due.len() == EXPIRED_AT_ONCE)
    }
}

pub(crate) struct Wallet {
    executor: Executor,
    tables: Arc<Tables>,
    store: Store,
}

impl Wallet {
    pub(crate) fn open(folder: &Path) -> Result<Self, Failure> {
        // A small log makes checkpoints frequent enough to be seen in a short try.
        let store = Store::builder().checkpoint_bytes(64 << 10).open(folder)?;
        let tables = Arc::new(Tables {
            balances: store.hash_map("balances")?,
            receipts: store.hash_map("receipts")?,
            expiries: store.tree_map("expiries")?,
        });
        Ok(Self {
            executor: Executor::new()?,
            tables,
            store,
        })
    }

    /// Runs `body`, and waits for the disk. An answer that only reads has to wait too, since it may
    /// show a payment that a crash would still take back.
    async fn durably<R: Send + 'static>(
        &self,
        key: Key,
        body: impl Fn(&Tables, &mut Tx<'_>) -> TxResult<R> + Send + 'static,
    ) -> Result<R, Failure> {
        let tables = self.tables.clone();
        let answer = self.executor.run(key, move |tx| body(&tables, tx)).await?;
        self.store.sync_async().await?;
        Ok(answer)
    }

    pub(crate) async fn open_account(&self, name: String, balance: u64) -> Result<Answer, Failure> {
        let key = self.tables.balances.key_of(&name);
        let open = move |tables: &Tables, tx: &mut Tx<'_>| {
            if tables.balances.contains_key(tx, &name)? {
                return Ok(Err(Refusal::AccountExists));
            }
            tables.balances.put(tx, name.clone(), balance)?;
            Ok(Ok(balance))
        };
        self.durably(key, open).await
    }

    pub(crate) async fn balance(&self, name: String) -> Result<Answer, Failure> {
        let key = self.tables.balances.key_of(&name);
        let read = move |tables: &Tables, tx: &mut Tx<'_>| {
            let balance = tables.balances.get(tx, &name)?;
            Ok(balance.ok_or_else(|| Refusal::NoSuchAccount(name.clone())))
        };
        self.durably(key, read).await
    }

    /// Makes the payment, unless one with this `key` has been answered: then it repeats the answer.
    pub(crate) async fn pay(
        &self,
        key: String,
        payment: Payment,
        now: u64,
    ) -> Result<Answer, Failure> {
        let balances = &self.tables.balances;
        let accounts = balances
            .key_of(&payment.from)
            .also(balances.key_of(&payment.to));
        self.durably(accounts, move |tables, tx| {
            tables.pay_once(tx, &key, &payment, now)
        })
        .await
    }

    /// Forgets the keys that have expired.
    pub(crate) async fn expire(&self, now: u64) -> Result<(), Failure> {
        while self
            .durably(0.into(), move |tables, tx| tables.expire_some(tx, now))
            .await?
        {}
        Ok(())
    }
}
