//! `keylane transfer`: each row of a ledger is one transaction on two accounts.

mod cluster;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use anyhow::Result;
use clap::ValueEnum;
use keylane::{Key, Tx, TxCell, TxResult, atomically};
use keylane_distributions::{Amount, AmountReader, Column, DecimalMark, Row, TraceKey};
use serde::Serialize;

use crate::cluster::ClusterFlags;
use crate::flags::{self, ExecutorFlags};
use crate::input::FileFlags;
use crate::output::{self, Output, Usage, count, shares};
use crate::output_file::OutputFile;
use crate::routing;
use crate::table::Table;

/// Run each row of a ledger as one transaction on two accounts
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:
  keylane transfer payments.csv --from payer --to payee --amount sum --dump balances.jsonl")]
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

    /// Refuse a row whose amount exceeds the payer's balance
    #[arg(long)]
    no_overdraft: bool,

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
    /// Every attempt sets this, so the attempt that commits has the last word.
    refused: AtomicBool,
}

impl Transfer {
    fn apply(&self, tx: &mut Tx, no_overdraft: bool) -> TxResult<()> {
        let refused = no_overdraft && self.amount > *self.from.get_ref(tx)?;
        // Relaxed: it is read only after the whole chunk has been waited for.
        self.refused.store(refused, Ordering::Relaxed);
        if refused {
            return Ok(());
        }
        self.from.modify(tx, |balance| *balance -= &self.amount)?;
        self.to.modify(tx, |balance| *balance += &self.amount)
    }
}

#[derive(Debug, Serialize)]
struct Summary {
    rows: u64,
    refused: usize,
    accounts: usize,
    conflicts: u64,
    seconds: f64,
    worker_committed: Vec<u64>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let opening = args.amount_reader().read(&args.opening);
    let opening = opening.map_err(|cause| Usage(format!("--opening: {cause}")))?;
    let dump = OutputFile::prepare(args.dump.as_deref(), Some(&args.file))?;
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
    let executor = routing::executor_for(&args.executor, file, first.iter().map(|t| t.route))?;

    let mut refused = 0;
    let mut run = |transfers: Vec<Transfer>| {
        executor.for_each(
            &transfers,
            |transfer| transfer.route,
            |transfer, tx| transfer.apply(tx, args.no_overdraft),
        )?;
        refused += transfers
            .iter()
            .filter(|t| t.refused.load(Ordering::Relaxed))
            .count();
        Ok(())
    };
    run(first)?;
    input.stream(parse, run)?;

    let stats = executor.stats();
    let summary = Summary {
        seconds: start.elapsed().as_secs_f64(),
        rows: input.finish(),
        refused,
        accounts: accounts.len(),
        conflicts: stats.conflicts,
        worker_committed: stats.workers.iter().map(|w| w.committed).collect(),
    };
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
    Table::of_pairs([
        ("rows", count(summary.rows)),
        ("refused", count(summary.refused)),
        ("accounts", count(summary.accounts)),
        ("conflicts", count(summary.conflicts)),
        ("worker shares", shares(&summary.worker_committed)),
        ("time", output::elapsed(summary.seconds, summary.rows)),
    ])
}
