//! `keylane transfer`: each row of a ledger is one transaction on two accounts.

mod cluster;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use anyhow::{Context, Result};
use clap::ValueEnum;
use keylane::speculate::Speculation;
use keylane::{Executor, Key, Tx, TxCell, TxResult, atomically};
use keylane_distributions::{Amount, AmountReader, Column, DecimalMark, Row, TraceKey};
use serde::Serialize;

use crate::cluster::ClusterFlags;
use crate::flags::{self, ExecutorFlags};
use crate::input::FileFlags;
use crate::output::{self, Output, Usage, count, shares};
use crate::routing;
use crate::table::Table;

/// Run each row of a ledger as one transaction on two accounts
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  keylane transfer payments.csv --from payer --to payee --amount sum --dump balances.jsonl
  keylane transfer payments.csv --from 1 --to 2 --amount 3 --opening 100 --no-overdraft --in-order")]
pub(crate) struct Args {
    /// Separated text or JSON Lines, plain or compressed; - is standard input
    file: PathBuf,

    /// The payer's column, by header or by number from 1
    #[arg(long, value_name = "COLUMN", value_parser = flags::column)]
    from: Column,

    /// The payee's column
    #[arg(long, value_name = "COLUMN", value_parser = flags::column)]
    to: Column,

    /// The amount's column: exact signed decimals of up to 100 digits
    #[arg(long, value_name = "COLUMN", value_parser = flags::column)]
    amount: Column,

    /// Every account's first balance
    #[arg(
        long,
        value_name = "AMOUNT",
        default_value = "0",
        allow_hyphen_values = true
    )]
    opening: String,

    /// Refuse a row whose amount exceeds the payer's balance. Without --in-order, which rows are
    /// refused can vary between runs
    #[arg(long)]
    no_overdraft: bool,

    /// Give the result of running the rows in file order, as --hosts always does
    #[arg(long)]
    in_order: bool,

    /// What starts an amount's fraction [default: found from the amounts]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    decimal_mark: Option<MarkName>,

    /// Write the final balances as JSON Lines
    #[arg(long, value_name = "FILE")]
    dump: Option<PathBuf>,

    #[command(flatten)]
    executor: ExecutorFlags,

    #[command(flatten)]
    output: Output,

    #[command(flatten)]
    form: FileFlags,

    #[command(flatten)]
    cluster: ClusterFlags,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum MarkName {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

impl Args {
    fn amount_reader(&self) -> AmountReader {
        AmountReader::new(self.decimal_mark.map(|name| match name {
            MarkName::Point => DecimalMark::Point,
            MarkName::Comma => DecimalMark::Comma,
        }))
    }
}

/// One row, ready to run.
struct Transfer {
    route: Key,
    from: TxCell<Amount>,
    to: TxCell<Amount>,
    amount: Amount,
    /// For [`Transfer::apply`]. Every attempt sets it, so the one that commits has the last word.
    refused: AtomicBool,
}

impl Transfer {
    fn overdraws(&self, tx: &mut Tx) -> TxResult<bool> {
        Ok(self.amount > *self.from.get_ref(tx)?)
    }

    fn apply(&self, tx: &mut Tx, no_overdraft: bool) -> TxResult<()> {
        let refused = no_overdraft && self.overdraws(tx)?;
        // Relaxed: it is read only after the whole chunk has been waited for.
        self.refused.store(refused, Ordering::Relaxed);
        if refused {
            return Ok(());
        }
        self.from.modify(tx, |balance| *balance -= &self.amount)?;
        self.to.modify(tx, |balance| *balance += &self.amount)
    }

    /// Returns whether the row was refused. The changes are blind, which costs two copies of the
    /// amount, so that only the look at the payer's balance can make a row run again.
    fn speculate(&self, tx: &mut Tx, no_overdraft: bool) -> TxResult<bool> {
        if no_overdraft && self.overdraws(tx)? {
            return Ok(true);
        }
        let (debit, credit) = (self.amount.clone(), self.amount.clone());
        self.from.update(tx, move |balance| *balance -= &debit)?;
        self.to.update(tx, move |balance| *balance += &credit)?;
        Ok(false)
    }
}

/// Runs chunks of rows, and keeps count.
struct Teller {
    executor: Executor,
    no_overdraft: bool,
    refused: usize,
    /// Rows that ran ahead of their turn in vain.
    retries: u64,
}

impl Teller {
    fn run_by_payer(&mut self, transfers: &[Transfer]) -> Result<()> {
        self.executor.for_each(
            transfers,
            |transfer| transfer.route,
            |transfer, tx| transfer.apply(tx, self.no_overdraft),
        )?;
        let is_refused = |transfer: &&Transfer| transfer.refused.load(Ordering::Relaxed);
        self.refused += transfers.iter().filter(is_refused).count();
        Ok(())
    }

    fn run_in_order(&mut self, transfers: &[Transfer]) -> Result<()> {
        let outcome = Speculation::in_order().run(&self.executor, transfers, |transfer, tx| {
            transfer.speculate(tx, self.no_overdraft)
        })?;
        self.retries += outcome.retries;
        for refused in outcome.results {
            self.refused += usize::from(refused.context("a transfer failed")?);
        }
        Ok(())
    }
}

#[derive(Debug, Serialize)]
struct Summary {
    rows: u64,
    refused: usize,
    accounts: usize,
    conflicts: u64,
    seconds: f64,
    /// Absent under speculation, where workers commit whole rounds and not rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    worker_committed: Option<Vec<u64>>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut reader = args.amount_reader();
    let opening = reader.read(&args.opening);
    let opening = opening.map_err(|cause| Usage(format!("--opening: {cause}")))?;
    reader.warning().iter().for_each(output::warn);
    let dump = args
        .cluster
        .prepare_dump(args.dump.as_deref(), &args.file)?;
    let columns = [&args.from, &args.to, &args.amount].map(Column::clone);
    if args.cluster.is_on() {
        return cluster::run(args, &columns, &opening, dump);
    }

    let mut accounts = HashMap::new();
    let mut amounts = args.amount_reader();
    let mut parse = |row: Row<'_>| {
        let (from, to) = (TraceKey::new(row.field(0)), TraceKey::new(row.field(1)));
        let mut account = |name| {
            let cell = accounts
                .entry(name)
                .or_insert_with(|| TxCell::new(opening.clone()));
            cell.clone()
        };
        Ok(Transfer {
            route: routing::ordered(&from).into(),
            from: account(from),
            to: account(to),
            amount: amounts
                .read(row.field(2))
                .map_err(|cause| row.error(cause))?,
            refused: AtomicBool::new(false),
        })
    };
    let start = Instant::now();
    let mut input = args.form.open(&args.file, &columns)?;
    let first = input.chunk(&mut parse)?;
    let file = (&args.form, args.file.as_path(), &columns[..]);
    let executor = match args.in_order {
        // Speculation routes no row by its key, so there is no range to find.
        true => args.executor.build(0..=u64::MAX)?,
        false => routing::executor_for(&args.executor, file, first.iter().map(|t| t.route))?,
    };

    let mut teller = Teller {
        executor,
        no_overdraft: args.no_overdraft,
        refused: 0,
        retries: 0,
    };
    let mut run = |transfers: Vec<Transfer>| match args.in_order {
        true => teller.run_in_order(&transfers),
        false => teller.run_by_payer(&transfers),
    };
    run(first)?;
    input.stream(parse, run)?;

    let stats = teller.executor.stats();
    let committed = stats.workers.iter().map(|worker| worker.committed);
    let summary = Summary {
        seconds: start.elapsed().as_secs_f64(),
        rows: input.finish(),
        refused: teller.refused,
        accounts: accounts.len(),
        conflicts: stats.conflicts + teller.retries,
        worker_committed: (!args.in_order).then(|| committed.collect()),
    };
    amounts.warning().iter().for_each(output::warn);
    if let Some(dump) = dump {
        dump.dump(&balances(accounts)?)?;
    }
    args.output.print(&summary, table(&summary))
}

fn balances(accounts: HashMap<TraceKey, TxCell<Amount>>) -> Result<Vec<(TraceKey, Amount)>> {
    let mut balances = Vec::with_capacity(accounts.len());
    for (name, cell) in accounts {
        balances.push((name, atomically(|tx| cell.get(tx))?));
    }
    balances.sort_unstable();
    Ok(balances)
}

fn table(summary: &Summary) -> Table {
    let counts = [
        ("rows", count(summary.rows)),
        ("refused", count(summary.refused)),
        ("accounts", count(summary.accounts)),
        ("conflicts", count(summary.conflicts)),
    ];
    let loads = summary.worker_committed.as_ref();
    let loads = loads.map(|committed| ("worker shares", shares(committed)));
    let time = ("time", output::elapsed(summary.seconds, summary.rows));
    Table::of_pairs(counts.into_iter().chain(loads).chain([time]))
}
