//! The accounts of a ledger, numbered as they appear.
//!
//! Balances lie side by side in arrays, so a transaction hashes no name and follows no pointer, and
//! far more of them stay in the processor's cache than cells or the buckets of a map would.

use std::collections::HashMap;

use anyhow::Result;
use keylane::{RandomState, TxArray, atomically};
use keylane_distributions::{Amount, TraceKey};

/// An array cannot grow, so accounts are opened this many at a time.
const PAGE_ACCOUNTS: usize = 8_192;

pub(super) struct Accounts {
    opening: Amount,
    numbers: HashMap<TraceKey, usize, RandomState>,
    pages: Vec<TxArray<Amount>>,
}

impl Accounts {
    pub(super) fn new(opening: Amount) -> Self {
        Self {
            opening,
            numbers: HashMap::default(),
            pages: Vec::new(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.numbers.len()
    }

    /// The number of the account `name`, which is opened if it is new.
    #[inline]
    pub(super) fn number_of(&mut self, name: &TraceKey) -> usize {
        match self.numbers.get(name) {
            Some(&number) => number,
            None => self.open(name),
        }
    }

    #[cold]
    fn open(&mut self, name: &TraceKey) -> usize {
        let number = self.len();
        if number.is_multiple_of(PAGE_ACCOUNTS) {
            let page = TxArray::from_fn(PAGE_ACCOUNTS, |_| self.opening.clone());
            self.pages.push(page);
        }
        self.numbers.insert(name.clone(), number);
        number
    }

    /// The array that holds an account's balance, and its index there.
    #[inline]
    pub(super) fn balance(&self, number: usize) -> (&TxArray<Amount>, usize) {
        (&self.pages[number / PAGE_ACCOUNTS], number % PAGE_ACCOUNTS)
    }

    pub(super) fn sorted_balances(&self) -> Result<Vec<(TraceKey, Amount)>> {
        let mut balances = Vec::with_capacity(self.len());
        for (name, &number) in &self.numbers {
            let (page, index) = self.balance(number);
            balances.push((name.clone(), atomically(|tx| page.get(tx, index))?));
        }
        balances.sort_unstable();
        Ok(balances)
    }
}
