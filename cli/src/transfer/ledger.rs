//! Runs chunks of a ledger's rows on its accounts, and keeps count.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};
use keylane::speculate::Speculation;
use keylane::{Executor, Key, Tx, TxResult};
use keylane_distributions::{Amount, TraceKey};

use super::accounts::Accounts;
use crate::routing::{self, Pool};

/// One row, as it was read.
pub(super) struct Transfer {
    pub(super) from: TraceKey,
    pub(super) to: TraceKey,
    pub(super) amount: Amount,
}

/// One row with its accounts' numbers, ready to run.
struct Booking<'a> {
    transfer: &'a Transfer,
    from: usize,
    to: usize,
    /// For [`Ledger::apply`]. Every attempt sets it, so the one that commits has the last word.
    refused: AtomicBool,
}

pub(super) struct Ledger {
    pub(super) accounts: Accounts,
    no_overdraft: bool,
    pub(super) refused: usize,
    /// Rows that ran ahead of their turn in vain.
    pub(super) retries: u64,
}

impl Ledger {
    pub(super) fn new(opening: Amount, no_overdraft: bool) -> Self {
        Self {
            accounts: Accounts::new(opening),
            no_overdraft,
            refused: 0,
            retries: 0,
        }
    }

    /// In a loop of their own, the cache misses of many look-ups overlap.
    fn book<'a>(&mut self, transfers: &'a [Transfer]) -> Vec<Booking<'a>> {
        let book = |transfer: &'a Transfer| Booking {
            transfer,
            from: self.accounts.number_of(&transfer.from),
            to: self.accounts.number_of(&transfer.to),
            refused: AtomicBool::new(false),
        };
        transfers.iter().map(book).collect()
    }

    #[inline]
    fn refuses(&self, booking: &Booking<'_>, tx: &mut Tx) -> TxResult<bool> {
        let (page, payer) = self.accounts.balance(booking.from);
        Ok(self.no_overdraft && booking.transfer.amount > *page.get_ref(tx, payer)?)
    }

    #[inline]
    fn apply(&self, booking: &Booking<'_>, tx: &mut Tx) -> TxResult<()> {
        let refused = self.refuses(booking, tx)?;
        // Relaxed: it is read only after the whole chunk has been waited for.
        booking.refused.store(refused, Ordering::Relaxed);
        if refused {
            return Ok(());
        }
        let amount = &booking.transfer.amount;
        let (page, payer) = self.accounts.balance(booking.from);
        page.modify(tx, payer, |balance| *balance -= amount)?;
        let (page, payee) = self.accounts.balance(booking.to);
        page.modify(tx, payee, |balance| *balance += amount)
    }

    /// Returns whether the row was refused. The changes are blind, which costs two copies of the
    /// amount, so that only the look at the payer's balance can make a row run again.
    fn speculate(&self, booking: &Booking<'_>, tx: &mut Tx) -> TxResult<bool> {
        if self.refuses(booking, tx)? {
            return Ok(true);
        }
        let amount = &booking.transfer.amount;
        let (debit, credit) = (amount.clone(), amount.clone());
        let (page, payer) = self.accounts.balance(booking.from);
        page.update(tx, payer, move |balance| *balance -= &debit)?;
        let (page, payee) = self.accounts.balance(booking.to);
        page.update(tx, payee, move |balance| *balance += &credit)?;
        Ok(false)
    }

    pub(super) fn run_by_payer(&mut self, pool: &mut Pool, transfers: &[Transfer]) -> Result<()> {
        let bookings = self.book(transfers);
        pool.run(bookings.len(), |executor| {
            executor.for_each_prefetched(
                &bookings,
                |booking| Key::from(routing::ordered(&booking.transfer.from)),
                |booking, ahead| {
                    for number in [booking.from, booking.to] {
                        let (page, index) = self.accounts.balance(number);
                        ahead.prefetch(page.key_of(index));
                    }
                },
                |booking, tx| self.apply(booking, tx),
            )
        })?;
        let is_refused = |booking: &&Booking<'_>| booking.refused.load(Ordering::Relaxed);
        self.refused += bookings.iter().filter(is_refused).count();
        Ok(())
    }

    pub(super) fn run_in_order(
        &mut self,
        executor: &Executor,
        transfers: &[Transfer],
    ) -> Result<()> {
        let bookings = self.book(transfers);
        let outcome = Speculation::in_order().run(executor, &bookings, |booking, tx| {
            self.speculate(booking, tx)
        })?;
        self.retries += outcome.retries;
        for refused in outcome.results {
            self.refused += usize::from(refused.context("a transfer failed")?);
        }
        Ok(())
    }
}
