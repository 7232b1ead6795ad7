//! `keylane replay`: each row of a trace is one transaction on a dictionary.

#[cfg(feature = "cluster")]
mod cluster;
mod dictionary;
mod words;

use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use anyhow::Result;
use keylane_distributions::{Column, Row, TraceKey};
use serde::Serialize;

use crate::flags::{self, ExecutorFlags, SchedulerName};
use crate::input::{self, FileFlags};
use crate::output::{self, Output, count, shares};
use crate::output_file::OutputFile;
use crate::routing;
use crate::table::Table;
use dictionary::{Dictionary, Step, Structure};
use words::{Action, WordFlags, Words};

/// Run each row of a trace as one transaction on a dictionary
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  keylane replay keys.txt.gz
  keylane replay access.log --key 1 --skip-bad-rows
  keylane replay trace.csv --key block --op kind --read R --write W --dump final.jsonl")]
pub(crate) struct Args {
    /// Separated text, a log or JSON, plain or compressed; - is standard input
    file: PathBuf,

    /// The key's column, by header or by number from 1 [default: the only column]
    #[arg(long, value_name = "COLUMN", value_parser = flags::column)]
    key: Option<Column>,

    /// The operation's column. Without it, a row adds 1 to its key's value
    #[arg(long, value_name = "COLUMN", value_parser = flags::column, requires = "key")]
    op: Option<Column>,

    #[command(flatten)]
    words: WordFlags,

    /// The dictionary [default: tree-map for whole numbers, hash-map for text]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    structure: Option<Structure>,

    /// Write the final dictionary as JSON Lines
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

#[derive(Debug, Default, Serialize)]
struct Summary {
    rows: u64,
    skipped: u64,
    reads: u64,
    hits: u64,
    writes: u64,
    deletes: u64,
    entries: usize,
    conflicts: u64,
    repartitions: u64,
    seconds: f64,
    worker_committed: Vec<u64>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let words = Words::new(&args.words)?;
    let key = args.key.clone().unwrap_or(Column::Only);
    let columns: Vec<_> = [key].into_iter().chain(args.op.clone()).collect();
    let words = args.op.is_some().then_some(&words);
    #[cfg(feature = "cluster")]
    if args.cluster.is_on() {
        return cluster::run(args, &columns, words);
    }
    let dump = OutputFile::prepare(args.dump.as_deref(), [args.file.as_path()])?;

    // The process ends soon after, and freeing each entry would only delay that.
    let dictionary = ManuallyDrop::new(Dictionary::new(args.structure));
    let summary = replay(args, &columns, words, &dictionary)?;
    if args.op.is_some()
        && args.executor.scheduler == SchedulerName::RoundRobin
        && args.executor.workers() > 1
    {
        output::warn("round-robin does not keep a key's rows in order, so results can vary");
    }

    if let Some(dump) = dump {
        dump.dump(&dictionary.sorted_entries()?)?;
    }
    args.output.print(&summary, table(&summary))
}

fn replay(
    args: &Args,
    columns: &[Column],
    words: Option<&Words>,
    dictionary: &Dictionary,
) -> Result<Summary> {
    let mut summary = Summary::default();
    let mut parse = |row: Row<'_>| {
        let action = words.map_or(Ok(Action::Count), |words| words.action(row.field(1)));
        let action = action.map_err(|cause| row.error(cause))?;
        Ok(Step {
            key: TraceKey::new(row.field(0)),
            action,
            row: row.number,
            hit: AtomicBool::new(false),
        })
    };
    let start = Instant::now();
    let mut input = args.form.open(&args.file, columns)?;
    let first = input.chunk(&mut parse)?;
    let file = (&args.form, args.file.as_path(), columns);
    let keys = first.iter().map(|step| &step.key);
    let mut pool = routing::pool_for(&args.executor, file, keys, |key| dictionary.route(key))?;

    let mut run = |steps: &[Step]| {
        pool.run(steps.len(), |executor| {
            executor.for_each_prefetched(
                steps,
                |step| dictionary.route(&step.key),
                |step, ahead| dictionary.prefetch(&step.key, ahead),
                |step, tx| dictionary.apply(step, tx),
            )
        })?;
        if words.is_none() {
            summary.writes += steps.len() as u64;
            return Ok(());
        }
        for step in steps {
            summary.hits += u64::from(step.hit.load(Ordering::Relaxed));
            match step.action {
                Action::Read => summary.reads += 1,
                Action::Count | Action::Write => summary.writes += 1,
                Action::Delete => summary.deletes += 1,
            }
        }
        Ok(())
    };
    run(&first)?;
    input.stream(parse, run)?;
    let counts = pool.finish();
    Ok(Summary {
        seconds: start.elapsed().as_secs_f64(),
        rows: input.finish(),
        skipped: args.form.skipped(),
        entries: dictionary.len()?,
        conflicts: counts.conflicts,
        repartitions: counts.repartitions,
        worker_committed: counts.worker_committed,
        ..summary
    })
}

fn table(summary: &Summary) -> Table {
    Table::of_pairs([
        ("rows", input::rows_text(summary.rows, summary.skipped)),
        (
            "reads",
            format!("{} ({} hits)", count(summary.reads), count(summary.hits)),
        ),
        ("writes", count(summary.writes)),
        ("deletes", count(summary.deletes)),
        ("entries", count(summary.entries)),
        ("conflicts", count(summary.conflicts)),
        ("repartitions", count(summary.repartitions)),
        ("worker shares", shares(&summary.worker_committed)),
        ("time", output::elapsed(summary.seconds, summary.rows)),
    ])
}
