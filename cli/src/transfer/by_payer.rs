//! Runs a ledger's rows routed by payer. The workers find the accounts, so the thread that reads
//! the file does nothing else.

use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use keylane::{Tx, TxHashMap, TxResult, atomically};
use keylane_distributions::{Amount, AmountReader, Column, Row, TraceKey};

use super::{Args, Settled, amount_of};
use crate::input::Input;
use crate::routing;

/// One row, ready to run.
struct Transfer {
    from: TraceKey,
    to: TraceKey,
    amount: Amount,
    /// Every attempt sets it, so the one that commits has the last word.
    refused: AtomicBool,
}

struct Ledger<'a> {
    balances: TxHashMap<TraceKey, Amount>,
    opening: &'a Amount,
    no_overdraft: bool,
}

impl Ledger<'_> {
    /// A refused row still opens its accounts.
    #[inline]
    fn apply(&self, transfer: &Transfer, tx: &mut Tx) -> TxResult<()> {
        let (amount, opening) = (&transfer.amount, || self.opening.clone());
        let pay = |balance: &mut Amount| {
            let is_paid = !self.no_overdraft || amount <= balance;
            if is_paid {
                *balance -= amount;
            }
            is_paid
        };
        let is_paid = self.balances.upsert_ref(tx, &transfer.from, opening, pay)?;
        if self.no_overdraft {
            // Relaxed: it is read only after the whole chunk has been waited for.
            transfer.refused.store(!is_paid, Ordering::Relaxed);
        }
        (self.balances).upsert_ref(tx, &transfer.to, opening, |balance| {
            if is_paid {
                *balance += amount;
            }
        })
    }
}

pub(super) fn run(
    args: &Args,
    (input, columns): (&mut Input, &[Column]),
    amounts: &mut AmountReader,
    opening: &Amount,
) -> Result<Settled> {
    // The process ends soon after, and freeing each account would only delay that.
    let ledger = ManuallyDrop::new(Ledger {
        balances: TxHashMap::new(),
        opening,
        no_overdraft: args.no_overdraft,
    });
    let balances = &ledger.balances;
    let mut parse = |row: Row<'_>| {
        Ok(Transfer {
            from: TraceKey::new(row.field(0)),
            to: TraceKey::new(row.field(1)),
            amount: amount_of(row, amounts)?,
            refused: AtomicBool::new(false),
        })
    };
    let route = |payer: &TraceKey| routing::for_hash_map(balances, payer);
    let first = input.chunk(&mut parse)?;
    let file = (&args.form, args.file.as_path(), columns);
    let payers = first.iter().map(|transfer| &transfer.from);
    let executor = routing::executor_for(&args.executor, file, payers, route)?;

    let mut refused = 0;
    let mut run = |transfers: &[Transfer]| {
        executor.for_each_prefetched(
            transfers,
            |transfer| route(&transfer.from),
            |transfer, ahead| {
                ahead.prefetch(balances.key_of(&transfer.from));
                ahead.prefetch(balances.key_of(&transfer.to));
            },
            |transfer, tx| ledger.apply(transfer, tx),
        )?;
        if args.no_overdraft {
            let is_refused = |transfer: &&Transfer| transfer.refused.load(Ordering::Relaxed);
            refused += transfers.iter().filter(is_refused).count();
        }
        Ok(())
    };
    run(&first)?;
    input.stream(parse, run)?;

    let (stats, balances) = (executor.stats(), balances.clone());
    Ok(Settled {
        refused,
        accounts: atomically(|tx| balances.len(tx))?,
        conflicts: stats.conflicts,
        worker_committed: Some(stats.workers.iter().map(|w| w.committed).collect()),
        balances: Box::new(move || atomically(|tx| balances.iter(tx)?.collect())),
    })
}
