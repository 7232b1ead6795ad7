//! `keylane tune`: models every key function under every scheduler on a trace.

mod advice;
mod figures;
mod functions;
mod page;
mod reason;
mod trace;

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;
use keylane::tune::{Candidate, Model};
use keylane_distributions::Column;

use crate::flags::{self, SchedulerName, THREADS_MAX};
use crate::input::FileFlags;
use crate::output::{self, Output};
use crate::output_file::OutputFile;
use advice::Advice;
use functions::KeyFunction;
use trace::Trace;

/// Model key functions and schedulers on a trace, and recommend a pair
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  keylane tune trace.csv --key block --workers 16
  keylane tune payments.csv --from payer --to payee --report report.html")]
pub(crate) struct Args {
    /// Separated text or JSON Lines, plain or compressed; - is standard input
    file: PathBuf,

    /// The key's column, by header or by number from 1 [default: the only column]
    #[arg(long, value_name = "COLUMN", value_parser = flags::column)]
    #[arg(conflicts_with_all = ["from", "to"])]
    key: Option<Column>,

    /// For rows that touch two keys, the first one's column
    #[arg(long, value_name = "COLUMN", value_parser = flags::column, requires = "to")]
    from: Option<Column>,

    /// The second one's column
    #[arg(long, value_name = "COLUMN", value_parser = flags::column, requires = "from")]
    to: Option<Column>,

    /// Workers to model, whatever this machine has [default: one for each core, at least 2]
    #[arg(long, value_name = "N", value_parser = flags::threads, allow_negative_numbers = true)]
    workers: Option<usize>,

    /// Model only this scheduler
    #[arg(long, value_name = "NAME", ignore_case = true)]
    scheduler: Option<SchedulerName>,

    /// Write a self-contained page with charts
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    #[command(flatten)]
    output: Output,

    #[command(flatten)]
    form: FileFlags,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let report = OutputFile::prepare(args.report.as_deref(), [args.file.as_path()])?;
    let columns = match (&args.from, &args.to) {
        (Some(from), Some(to)) => vec![from.clone(), to.clone()],
        _ => vec![args.key.clone().unwrap_or(Column::Only)],
    };
    let mut trace = Trace::read(args.form.open(&args.file, &columns)?, columns.len())?;
    let workers = args
        .workers
        .unwrap_or_else(|| flags::cores().clamp(2, THREADS_MAX));
    let functions = KeyFunction::all(&mut trace)?;
    let schedulers = args.scheduler.as_ref();
    let schedulers = schedulers.map_or(SchedulerName::value_variants(), std::slice::from_ref);

    let bar = output::progress(Some((functions.len() * schedulers.len()) as u64));
    let mut candidates = Vec::new();
    for function in &functions {
        for &name in schedulers {
            let scheduler = name.scheduler();
            bar.set_message(format!("{} under {scheduler}", function.name));
            // All start from the same range, or only some would pay for a first repartition.
            let mut model = Model::with_key_range(scheduler, workers, function.span.clone())?;
            trace.replay(trace.rows, |row| {
                model.push(function.point(row), row.footprint())
            })?;
            candidates.push(Candidate::new(function.name, scheduler, model.finish()));
            bar.inc(1);
        }
    }
    drop(bar);

    let advice = Advice::new(&trace, args.form.skipped(), &functions, candidates)?;
    if let Some(report) = report {
        page::of(&advice, &functions[0].spread(&mut trace)?)?.save(&report)?;
    }
    args.output.print(&advice, &advice)
}
