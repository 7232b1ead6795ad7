//! `keylane compare`: the same transactions under every scheduler, in turns.

mod choice;
mod measure;
mod results;
mod subject;
mod sweep;
mod work;

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::ValueEnum;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use keylane::{TxHashMap, TxTreeMap};
use keylane_dictionary_benches::{HashTable, RedBlackTree, SortedList};
use keylane_distributions::{Column, Distribution};

use crate::flags::{self, SchedulerName};
use crate::input::FileFlags;
use crate::output::{Output, Usage};
use crate::output_file::OutputFile;
use measure::Measured;
use results::Comparison;
use subject::{Accounts, Paper};
use sweep::Sweep;
use work::Work;

/// Run the same transactions under every scheduler, and compare their throughput
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  keylane compare
  keylane compare --structure tree-map --distribution exponential --report report.html
  keylane compare --workload transfers --sweep --report scaling.html
  keylane compare --trace trace.csv --key block")]
pub(crate) struct Args {
    /// The dictionary: the library's two maps, or the paper's three sets
    #[arg(
        long,
        value_name = "NAME",
        default_value = "hash-map",
        ignore_case = true
    )]
    structure: Structure,

    /// What each transaction does: insert or delete one key, or pay from one key to another
    #[arg(
        long,
        value_name = "NAME",
        default_value = "dictionary",
        ignore_case = true
    )]
    workload: Workload,

    /// How the 65,536 keys are drawn
    #[arg(
        long,
        value_name = "NAME",
        default_value = "uniform",
        ignore_case = true
    )]
    #[arg(value_parser = distribution(), conflicts_with = "trace")]
    distribution: Distribution,

    /// Take the keys from this file instead; - is standard input
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,

    /// The trace's key column, by header or by number from 1 [default: the only column]
    #[arg(long, value_name = "COLUMN", value_parser = flags::column, requires = "trace")]
    key: Option<Column>,

    /// Worker threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = flags::threads, allow_negative_numbers = true)]
    workers: Option<usize>,

    /// Also measure 1, 2, 4 and so on workers, to show how each scheduler scales
    #[arg(long)]
    sweep: bool,

    /// Whether each worker stays on one core
    #[arg(long, value_name = "WHETHER", default_value = "on", ignore_case = true)]
    pinning: flags::PinningName,

    /// Call `execute` from this many more threads [default: none, use `for_each`]
    #[arg(long, value_name = "N", value_parser = flags::threads, allow_negative_numbers = true)]
    producers: Option<usize>,

    /// Compare only this scheduler with round-robin
    #[arg(long, value_name = "NAME", ignore_case = true)]
    scheduler: Option<SchedulerName>,

    /// The length of each run
    #[arg(long, value_name = "S", default_value = "0.25")]
    #[arg(value_parser = seconds, allow_negative_numbers = true)]
    seconds: f64,

    /// Runs of each scheduler
    #[arg(long, value_name = "R", default_value = "8")]
    #[arg(value_parser = flags::up_to::<1_000>, allow_negative_numbers = true)]
    runs: usize,

    /// Add this many steps of arithmetic to each transaction, to make it heavier
    #[arg(long, value_name = "STEPS")]
    #[arg(value_parser = flags::up_to::<1_000_000>, allow_negative_numbers = true)]
    work: Option<usize>,

    /// Seeds the keys and the choice between insert and delete
    #[arg(long, value_name = "N", default_value = "1")]
    #[arg(value_parser = flags::whole::<u64>, allow_negative_numbers = true)]
    seed: u64,

    /// Write a self-contained page with charts
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    #[command(flatten)]
    output: Output,

    #[command(flatten)]
    form: FileFlags,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Structure {
    HashMap,
    TreeMap,
    HashTable,
    RedBlackTree,
    SortedList,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Workload {
    Dictionary,
    Transfers,
}

pub(crate) fn distribution() -> impl TypedValueParser<Value = Distribution> {
    let names = Distribution::ALL.iter().map(|known| known.name());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Distribution>())
}

pub(crate) fn seconds(text: &str) -> Result<f64, &'static str> {
    let seconds = text.parse().ok().filter(|s| (0.001..=3_600.0).contains(s));
    seconds.ok_or("give a number of seconds from 0.001 to 3600")
}

pub(crate) fn run(args: &Args) -> Result<()> {
    if args.workload == Workload::Transfers {
        if args.trace.is_some() {
            bail!(Usage(
                "transfers draw their own keys; to run a file of them, use `keylane transfer`"
                    .into()
            ));
        }
        if ![Structure::HashMap, Structure::TreeMap].contains(&args.structure) {
            bail!(Usage(
                "the paper's sets hold no balances; give --structure hash-map or tree-map".into()
            ));
        }
    }
    let report = OutputFile::prepare(args.report.as_deref(), args.trace.as_deref())?;
    let work = match &args.trace {
        Some(path) => {
            let key = args.key.clone().unwrap_or(Column::Only);
            Work::from_trace(args.form.open(path, &[key])?, args.seed)?
        }
        None => Work::generated(args.distribution, args.seed),
    };
    let mut sweep = Sweep::default();
    if args.sweep {
        for workers in Sweep::counts_below(args.workers.unwrap_or_else(flags::cores)) {
            sweep.add(&measure_on(args, Some(workers), &work)?.report);
        }
    }
    let measured = measure_on(args, args.workers, &work)?;
    if args.sweep {
        sweep.add(&measured.report);
    }
    let comparison = Comparison::new(args, &work, measured, sweep);
    if let Some(report) = report {
        comparison.page()?.save(&report)?;
    }
    args.output.print(&comparison, &comparison)
}

fn measure_on(args: &Args, workers: Option<usize>, work: &Work) -> Result<Measured> {
    match args.structure {
        structure if args.workload == Workload::Transfers => {
            let accounts = match structure {
                Structure::TreeMap => Accounts::Ordered(TxTreeMap::new()),
                _ => Accounts::Hashed(TxHashMap::new()),
            };
            measure::all(args, workers, work, &accounts)
        }
        Structure::HashMap => measure::all(args, workers, work, &TxHashMap::new()),
        Structure::TreeMap => measure::all(args, workers, work, &TxTreeMap::new()),
        Structure::HashTable => measure::all(args, workers, work, &Paper(HashTable::new())),
        Structure::RedBlackTree => measure::all(args, workers, work, &Paper(RedBlackTree::new())),
        Structure::SortedList => measure::all(args, workers, work, &Paper(SortedList::new())),
    }
}
