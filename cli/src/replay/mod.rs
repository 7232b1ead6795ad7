//! `keylane replay`: each row of a trace is one transaction on a dictionary.

mod cluster;
mod words;

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use anyhow::Result;
use clap::ValueEnum;
use keylane::{Key, Tx, TxHashMap, TxResult, TxTreeMap, atomically};
use keylane_distributions::{Column, Row, TraceKey};
use serde::Serialize;

use crate::cluster::ClusterFlags;
use crate::flags::{self, ExecutorFlags, SchedulerName};
use crate::input::FileFlags;
use crate::output::{self, Output, count, shares};
use crate::routing;
use crate::table::Table;
use words::{Action, WordFlags, Words};

/// Run each row of a trace as one transaction on a dictionary
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  keylane replay keys.txt.gz
  keylane replay trace.csv --key block --op kind --read R --write W --dump final.jsonl")]
pub(crate) struct Args {
    /// Separated text or JSON Lines, plain or compressed; - is standard input
    file: PathBuf,

    /// The key's column, by header or by number from 1 [default: the only column]
    #[arg(long, value_name = "COLUMN", value_parser = flags::column)]
    key: Option<Column>,

    /// The operation's column. Without it, a row adds 1 to its key's value
    #[arg(long, value_name = "COLUMN", value_parser = flags::column, requires = "key")]
    op: Option<Column>,

    #[command(flatten)]
    words: WordFlags,

    /// The dictionary
    #[arg(
        long,
        value_name = "NAME",
        default_value = "tree-map",
        ignore_case = true
    )]
    structure: Structure,

    /// Write the final dictionary as JSON Lines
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
enum Structure {
    HashMap,
    TreeMap,
}

/// One row, ready to run.
struct Step {
    route: Key,
    key: TraceKey,
    action: Action,
    row: u64,
    /// Every attempt of a read sets this, so the attempt that commits has the last word.
    hit: AtomicBool,
}

enum Dictionary {
    Hash(TxHashMap<TraceKey, u64>),
    Tree(TxTreeMap<TraceKey, u64>),
}

/// The two maps have the same methods, but no trait in common.
macro_rules! with_map {
    ($dictionary:expr, |$map:ident| $body:expr) => {
        match $dictionary {
            Dictionary::Hash($map) => $body,
            Dictionary::Tree($map) => $body,
        }
    };
}

impl Dictionary {
    fn apply(&self, step: &Step, tx: &mut Tx) -> TxResult<()> {
        let key = &step.key;
        with_map!(self, |map| match step.action {
            Action::Count => map.upsert(tx, key.clone(), || 0, |seen| *seen += 1),
            Action::Read => {
                // Relaxed: it is read only after `for_each` has returned.
                step.hit
                    .store(map.contains_key(tx, key)?, Ordering::Relaxed);
                Ok(())
            }
            Action::Write => map.put(tx, key.clone(), step.row),
            Action::Delete => map.delete(tx, key),
        })
    }

    fn sorted_entries(&self) -> Result<Vec<(TraceKey, u64)>> {
        let mut entries: Vec<_> = with_map!(self, |map| atomically(|tx| map.iter(tx)?.collect())?);
        entries.sort_unstable();
        Ok(entries)
    }
}

#[derive(Debug, Default, Serialize)]
struct Summary {
    rows: u64,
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
    let dump = args
        .cluster
        .prepare_dump(args.dump.as_deref(), &args.file)?;
    let key = args.key.clone().unwrap_or(Column::Only);
    let columns: Vec<_> = [key].into_iter().chain(args.op.clone()).collect();
    let dictionary = match args.structure {
        Structure::HashMap => Dictionary::Hash(TxHashMap::new()),
        Structure::TreeMap => Dictionary::Tree(TxTreeMap::new()),
    };

    let words = args.op.is_some().then_some(&words);
    if args.cluster.is_on() {
        return cluster::run(args, &columns, words, dump);
    }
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
    let mut parse = |row: Row<'_>| {
        let action = words.map_or(Ok(Action::Count), |words| words.action(row.field(1)));
        let key = TraceKey::new(row.field(0));
        Ok(Step {
            route: routing::ordered(&key).into(),
            key,
            action: action.map_err(|cause| row.error(cause))?,
            row: row.number,
            hit: AtomicBool::new(false),
        })
    };
    let start = Instant::now();
    let mut input = args.form.open(&args.file, columns)?;
    let first = input.chunk(&mut parse)?;
    let file = (&args.form, args.file.as_path(), columns);
    let executor = routing::executor_for(&args.executor, file, first.iter().map(|s| s.route))?;

    let mut summary = Summary::default();
    let mut run = |steps: Vec<Step>| {
        executor.for_each(
            &steps,
            |step| step.route,
            |step, tx| dictionary.apply(step, tx),
        )?;
        for step in steps {
            summary.hits += u64::from(step.hit.into_inner());
            match step.action {
                Action::Read => summary.reads += 1,
                Action::Count | Action::Write => summary.writes += 1,
                Action::Delete => summary.deletes += 1,
            }
        }
        Ok(())
    };
    run(first)?;
    input.stream(parse, run)?;
    let stats = executor.stats();
    Ok(Summary {
        seconds: start.elapsed().as_secs_f64(),
        rows: input.finish(),
        entries: with_map!(dictionary, |map| atomically(|tx| map.len(tx))?),
        conflicts: stats.conflicts,
        repartitions: stats.repartitions,
        worker_committed: stats.workers.iter().map(|w| w.committed).collect(),
        ..summary
    })
}

fn table(summary: &Summary) -> Table {
    Table::of_pairs([
        ("rows", count(summary.rows)),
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
