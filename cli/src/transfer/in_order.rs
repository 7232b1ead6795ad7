//! Runs a ledger's rows by speculation, for the result of file order. Each account is a cell,
//! because a cell can be changed without being read.

use std::collections::HashMap;

use anyhow::{Context, Result};
use keylane::speculate::Speculation;
use keylane::{RandomState, Tx, TxCell, TxResult, atomically};
use keylane_distributions::{Amount, AmountReader, Row, TraceKey};

use super::{Args, Settled, amount_of};
use crate::input::Input;

/// One row, ready to run.
struct Transfer {
    from: TxCell<Amount>,
    to: TxCell<Amount>,
    amount: Amount,
}

impl Transfer {
    /// Returns whether the row was refused. The changes are blind, which costs two copies of the
    /// amount, so that only the look at the payer's balance can make a row run again.
    fn speculate(&self, tx: &mut Tx, no_overdraft: bool) -> TxResult<bool> {
        if no_overdraft && self.amount > *self.from.get_ref(tx)? {
            return Ok(true);
        }
        let (debit, credit) = (self.amount.clone(), self.amount.clone());
        self.from.update(tx, move |balance| *balance -= &debit)?;
        self.to.update(tx, move |balance| *balance += &credit)?;
        Ok(false)
    }
}

pub(super) fn run(
    args: &Args,
    input: &mut Input,
    amounts: &mut AmountReader,
    opening: &Amount,
) -> Result<Settled> {
    let mut accounts = HashMap::with_hasher(RandomState::default());
    let parse = |row: Row<'_>| {
        let mut account = |name| {
            let entry = accounts.entry(TraceKey::new(name));
            TxCell::clone(entry.or_insert_with(|| TxCell::new(opening.clone())))
        };
        Ok(Transfer {
            from: account(row.field(0)),
            to: account(row.field(1)),
            amount: amount_of(row, amounts)?,
        })
    };
    // Speculation routes no row by its key, so there is no range to find.
    let executor = args.executor.build(0..=u64::MAX)?;
    let (mut refused, mut retries) = (0, 0);
    input.stream(parse, |transfers| {
        let outcome = Speculation::in_order().run(&executor, transfers, |transfer, tx| {
            transfer.speculate(tx, args.no_overdraft)
        })?;
        retries += outcome.retries;
        for is_refused in outcome.results {
            refused += usize::from(is_refused.context("a transfer failed")?);
        }
        Ok(())
    })?;

    let balance = |(name, cell): (_, TxCell<Amount>)| Ok((name, atomically(|tx| cell.get(tx))?));
    Ok(Settled {
        refused,
        accounts: accounts.len(),
        conflicts: executor.stats().conflicts + retries,
        worker_committed: None,
        balances: Box::new(move || accounts.into_iter().map(balance).collect()),
    })
}
