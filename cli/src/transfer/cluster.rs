//! `keylane transfer --hosts`. It always runs in file order, so `--in-order` changes nothing.

use anyhow::Result;
use keylane_cluster::{Command, Entries, Outcome};
use keylane_distributions::{Amount, Column, Row, TraceKey};
use serde::{Deserialize, Serialize};

use super::{Args, Summary, amount_of, table};
use crate::cluster::{Job, Name};
use crate::output;

/// A command may depend on nothing outside itself, so it carries the ledger's rules.
#[derive(Serialize, Deserialize)]
struct Payment {
    from: Name,
    to: Name,
    amount: Amount,
    opening: Amount,
    no_overdraft: bool,
}

impl Command for Payment {
    type Key = Name;
    type Value = Amount;
    /// Whether it was refused. That is no failure: a refused row still opens its accounts.
    type Output = bool;

    fn keys(&self) -> impl IntoIterator<Item = &Name> {
        [&self.from, &self.to]
    }

    fn position(account: &Name) -> u64 {
        account.position()
    }

    fn run(&self, balances: &mut Entries<Name, Amount>) -> Outcome<Self> {
        let (opening, nothing) = (|| self.opening.clone(), Amount::default());
        let payer = balances.remove(&self.from)?.unwrap_or_else(opening);
        let refused = self.no_overdraft && self.amount > payer;
        let paid = if refused { &nothing } else { &self.amount };
        balances.insert(&self.from, payer - paid)?;
        let payee = balances.remove(&self.to)?.unwrap_or_else(opening);
        balances.insert(&self.to, payee + paid)?;
        Ok(refused)
    }
}

pub(super) fn run(args: &Args, columns: &[Column], opening: &Amount) -> Result<()> {
    let rule = if args.no_overdraft {
        " --no-overdraft"
    } else {
        ""
    };
    let job = Job {
        name: format!("transfer --opening {opening}{rule}"),
        file: &args.file,
        form: &args.form,
        columns,
        executor: args.executor,
        dump: (args.cluster).prepare_dump(args.dump.as_deref(), &args.file)?,
    };
    let mut amounts = args.amount_reader();
    let parse = |row: Row<'_>| {
        Ok(Payment {
            from: Name(TraceKey::new(row.field(0))),
            to: Name(TraceKey::new(row.field(1))),
            amount: amount_of(row, &mut amounts)?,
            opening: opening.clone(),
            no_overdraft: args.no_overdraft,
        })
    };
    let totals = args.cluster.run(job, parse, usize::from)?;
    amounts.warning().iter().for_each(output::warn);
    let [_, refused] = totals.tally;
    let summary = Summary {
        rows: totals.rows,
        skipped: args.form.skipped(),
        refused: refused as usize,
        accounts: totals.entries,
        conflicts: totals.conflicts,
        seconds: totals.seconds,
        worker_committed: Some(totals.worker_committed),
    };
    totals.part.print(&args.output, &summary, table(&summary))
}
