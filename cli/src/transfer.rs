//! `keylane transfer`: each row of a ledger is one transaction on two accounts.

mod accounts;
#[cfg(feature = "cluster")]
mod cluster;
mod ledger;

use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use clap::ValueEnum;
use keylane_distributions::{Amount, AmountReader, Column, DecimalMark, InputError, Row, TraceKey};
use serde::Serialize;

use crate::flags::{self, ExecutorFlags};
use crate::input::{self, FileFlags};
use crate::output::{self, Output, Usage, count, shares};
use crate::output_file::OutputFile;
use crate::routing;
use crate::table::Table;
use ledger::{Ledger, Transfer};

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

    #[cfg(feature = "cluster")]
    #[command(flatten)]
    cluster: crate::cluster::ClusterFlags,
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

#[inline(always)]
fn amount_of(row: Row<'_>, amounts: &mut AmountReader) -> Result<Amount, InputError> {
    amounts.read_field(row, 2).map_err(|cause| row.error(cause))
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
    let columns = [&args.from, &args.to, &args.amount].map(Column::clone);
    #[cfg(feature = "cluster")]
    if args.cluster.is_on() {
        return cluster::run(args, &columns, &opening);
    }
    let dump = OutputFile::prepare(args.dump.as_deref(), [args.file.as_path()])?;

    // The process ends soon after, and freeing each account would only delay that.
    let mut ledger = ManuallyDrop::new(Ledger::new(opening, args.no_overdraft));
    let mut amounts = args.amount_reader();
    let mut parse = |row: Row<'_>| {
        Ok(Transfer {
            amount: amount_of(row, &mut amounts)?,
            from: TraceKey::new(row.field(0)),
            to: TraceKey::new(row.field(1)),
        })
    };
    let start = Instant::now();
    let mut input = args.form.open(&args.file, &columns)?;
    let (conflicts, worker_committed) = if args.in_order {
        // Speculation routes no row by its key, so there is no range to find.
        let executor = args.executor.build(0..=u64::MAX)?;
        input.stream(parse, |transfers| ledger.run_in_order(&executor, transfers))?;
        (executor.stats().conflicts + ledger.retries, None)
    } else {
        let first = input.chunk(&mut parse)?;
        let file = (&args.form, args.file.as_path(), &columns[..]);
        let payers = first.iter().map(|transfer| &transfer.from);
        let route = |payer: &TraceKey| routing::ordered(payer).into();
        let mut pool = routing::pool_for(&args.executor, file, payers, route)?;
        let mut run = |rows: &[Transfer]| ledger.run_by_payer(&mut pool, rows);
        run(&first)?;
        input.stream(parse, run)?;
        let counts = pool.finish();
        (counts.conflicts, Some(counts.worker_committed))
    };
    let summary = Summary {
        seconds: start.elapsed().as_secs_f64(),
        rows: input.finish(),
        skipped: args.form.skipped(),
        refused: ledger.refused,
        accounts: ledger.accounts.len(),
        conflicts,
        worker_committed,
    };
    amounts.warning().iter().for_each(output::warn);
    if let Some(dump) = dump {
        dump.dump(&ledger.accounts.sorted_balances()?)?;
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
