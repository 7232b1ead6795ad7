//! `keylane transfer`: each row of a ledger is one transaction on two accounts.

mod by_payer;
mod cluster;
mod in_order;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use clap::ValueEnum;
use keylane_distributions::{Amount, AmountReader, Column, DecimalMark, InputError, Row, TraceKey};
use serde::Serialize;

use crate::cluster::ClusterFlags;
use crate::flags::{self, ExecutorFlags};
use crate::input::{self, FileFlags};
use crate::output::{self, Output, Usage, count, shares};
use crate::table::Table;

/// Run each row of a ledger as one transaction on two accounts
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  keylane transfer payments.csv --from payer --to payee --amount sum --dump balances.jsonl
  keylane transfer payments.csv --from 1 --to 2 --amount 3 --opening 100 --no-overdraft --in-order")]
pub(crate) struct Args {
    /// Separated text, a log or JSON, plain or compressed; - is standard input
    file: PathBuf,

    /// The payer's column, by header or by number from 1
    #[arg(long, value_name = "COLUMN", value_parser = flags::column)]
    from: Column,

    /// The payee's column
    #[arg(long, value_name = "COLUMN", value_parser = flags::column)]
    to: Column,

    /// The amount's column: exact signed decimals of up to 100 digits, in one currency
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

#[inline]
fn amount_of(row: Row<'_>, amounts: &mut AmountReader) -> Result<Amount, InputError> {
    amounts.read_field(row, 2).map_err(|cause| row.error(cause))
}

type Balances = Vec<(TraceKey, Amount)>;

/// A ledger whose rows have all been run.
struct Settled {
    refused: usize,
    accounts: usize,
    conflicts: u64,
    worker_committed: Option<Vec<u64>>,
    /// Copies them out, in any order. Only a dump needs that.
    balances: Box<dyn FnOnce() -> Result<Balances, keylane::Error>>,
}

#[derive(Debug, Serialize)]
struct Summary {
    rows: u64,
    skipped: u64,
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

    let (mut amounts, start) = (args.amount_reader(), Instant::now());
    let mut input = args.form.open(&args.file, &columns)?;
    let settled = match args.in_order {
        true => in_order::run(args, &mut input, &mut amounts, &opening)?,
        false => by_payer::run(args, (&mut input, &columns), &mut amounts, &opening)?,
    };
    let summary = Summary {
        seconds: start.elapsed().as_secs_f64(),
        rows: input.finish(),
        skipped: args.form.skipped(),
        refused: settled.refused,
        accounts: settled.accounts,
        conflicts: settled.conflicts,
        worker_committed: settled.worker_committed,
    };
    amounts.warning().iter().for_each(output::warn);
    if let Some(dump) = dump {
        let mut balances = (settled.balances)()?;
        balances.sort_unstable();
        dump.dump(&balances)?;
    }
    args.output.print(&summary, table(&summary))
}

fn table(summary: &Summary) -> Table {
    let counts = [
        ("rows", input::rows_text(summary.rows, summary.skipped)),
        ("refused", count(summary.refused)),
        ("accounts", count(summary.accounts)),
        ("conflicts", count(summary.conflicts)),
    ];
    let loads = summary.worker_committed.as_ref();
    let loads = loads.map(|committed| ("worker shares", shares(committed)));
    let time = ("time", output::elapsed(summary.seconds, summary.rows));
    Table::of_pairs(counts.into_iter().chain(loads).chain([time]))
}
