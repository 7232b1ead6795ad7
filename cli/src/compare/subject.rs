//! The dictionaries that can be measured.

use keylane::{Error, Key, Tx, TxHashMap, TxResult, TxTreeMap, atomically};
use keylane_dictionary_benches::Dictionary;

use super::work::Operation;

pub(super) trait Subject: Sync {
    fn route(&self, key: u64) -> Key;

    fn apply(&self, tx: &mut Tx, operation: Operation) -> TxResult<()>;

    #[inline]
    fn key(&self, operation: &Operation) -> Key {
        self.route(operation.key)
    }

    /// Gives it what it holds before the first run.
    fn fill(&self, keys: &[u64]) -> Result<(), Error> {
        // From the top down, so that a sorted list is never walked.
        keys.iter().rev().step_by(2).try_for_each(|&key| {
            let (insert, payee) = (true, 0);
            atomically(|tx| self.apply(tx, Operation { key, insert, payee }))
        })
    }
}

macro_rules! library_map {
    ($map:ty) => {
        impl Subject for $map {
            #[inline]
            fn route(&self, key: u64) -> Key {
                self.key_of(&key)
            }

            #[inline]
            fn apply(&self, tx: &mut Tx, Operation { key, insert, .. }: Operation) -> TxResult<()> {
                match insert {
                    true => self.insert(tx, key, key).map(drop),
                    false => self.remove(tx, &key).map(drop),
                }
            }
        }
    };
}

library_map!(TxHashMap<u64, u64>);
library_map!(TxTreeMap<u64, u64>);

/// One of the paper's sets, routed as the paper routes it.
pub(super) struct Paper<D>(pub(super) D);

impl<D: Dictionary> Subject for Paper<D> {
    #[inline]
    fn route(&self, key: u64) -> Key {
        self.0.key_of(key)
    }

    #[inline]
    fn apply(&self, tx: &mut Tx, Operation { key, insert, .. }: Operation) -> TxResult<()> {
        match insert {
            true => self.0.insert(tx, key).map(drop),
            false => self.0.remove(tx, key).map(drop),
        }
    }
}

/// Balances, of which each operation moves 1 from its key to its payee.
pub(super) enum Accounts {
    Hashed(TxHashMap<u64, u64>),
    Ordered(TxTreeMap<u64, u64>),
}

impl Accounts {
    /// Balances wrap, so that no transfer is refused however long a run lasts.
    #[inline]
    fn add(&self, tx: &mut Tx, account: u64, amount: i64) -> TxResult<()> {
        let add = |balance: &mut u64| *balance = balance.wrapping_add_signed(amount);
        match self {
            Self::Hashed(map) => map.modify(tx, &account, add).map(drop),
            Self::Ordered(map) => map.modify(tx, &account, add).map(drop),
        }
    }
}

impl Subject for Accounts {
    #[inline]
    fn route(&self, key: u64) -> Key {
        match self {
            Self::Hashed(map) => map.route(key),
            Self::Ordered(map) => map.route(key),
        }
    }

    #[inline]
    fn apply(&self, tx: &mut Tx, operation: Operation) -> TxResult<()> {
        [(operation.key, -1), (operation.payee.into(), 1)]
            .into_iter()
            .try_for_each(|(account, amount)| self.add(tx, account, amount))
    }

    #[inline]
    fn key(&self, operation: &Operation) -> Key {
        (self.route(operation.key)).also(self.route(operation.payee.into()))
    }

    fn fill(&self, keys: &[u64]) -> Result<(), Error> {
        let entries = || keys.iter().map(|&key| (key, 0));
        atomically(|tx| match self {
            Self::Hashed(map) => map.extend(tx, entries()),
            Self::Ordered(map) => map.extend(tx, entries()),
        })
    }
}
