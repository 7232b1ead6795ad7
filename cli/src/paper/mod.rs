//! `keylane paper`: the experiments of the paper's Figures 3 to 9.

mod claims;
mod page;
mod results;
mod tables;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::ValueEnum;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use keylane::Contention;
use keylane_dictionary_benches::experiment::{Structure, Study};
use keylane_distributions::Distribution;

use crate::compare::{distribution, seconds};
use crate::flags::{self, SchedulerName, THREADS_MAX};
use crate::output::{self, Output};
use crate::output_file::OutputFile;
use results::Results;

/// Rerun the experiments of the paper that keylane's executor comes from
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  keylane paper --quick
  keylane paper --quick --simulate 16 --report paper.html
  keylane paper --seconds 10 --runs 10 --contention polka    # the paper's method; takes hours")]
pub(crate) struct Args {
    /// Shorten the runs, to finish within 40 seconds
    #[arg(long, conflicts_with = "seconds")]
    quick: bool,

    /// Extend the curves to this many workers with simulated points
    #[arg(long, value_name = "N", value_parser = flags::threads, allow_negative_numbers = true)]
    simulate: Option<usize>,

    /// Measure 1, 2, 4 and so on up to this many workers [default: one for each core]
    #[arg(long, value_name = "N", value_parser = flags::threads, allow_negative_numbers = true)]
    workers: Option<usize>,

    /// Producer threads [default: 4; 8 for the hash table; 6 for empty transactions]
    #[arg(long, value_name = "N", value_parser = flags::threads, allow_negative_numbers = true)]
    producers: Option<usize>,

    /// The length of each run [default: 0.5]
    #[arg(long, value_name = "S", value_parser = seconds, allow_negative_numbers = true)]
    seconds: Option<f64>,

    /// Runs for each point [default: 3]
    #[arg(long, value_name = "R")]
    #[arg(value_parser = flags::up_to::<1_000>, allow_negative_numbers = true)]
    runs: Option<usize>,

    /// Only this dictionary
    #[arg(long, value_name = "NAME", value_parser = structure(), ignore_case = true)]
    structure: Option<Structure>,

    /// Only this distribution [default: uniform, gaussian and exponential]
    #[arg(long, value_name = "NAME", value_parser = distribution(), ignore_case = true)]
    distribution: Option<Distribution>,

    /// Only this scheduler
    #[arg(long, value_name = "NAME", ignore_case = true)]
    scheduler: Option<SchedulerName>,

    /// How conflicts are settled; the paper used polka
    #[arg(
        long,
        value_name = "NAME",
        default_value = "delegation",
        ignore_case = true
    )]
    contention: Policy,

    /// Write a self-contained page with each claim's verdict, and charts
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    #[command(flatten)]
    output: Output,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Policy {
    Delegation,
    Polka,
}

fn structure() -> impl TypedValueParser<Value = Structure> {
    let all = || Structure::ALL.iter().copied();
    PossibleValuesParser::new(all().map(Structure::name)).try_map(move |name| {
        let found = all().find(|known| known.name().eq_ignore_ascii_case(&name));
        found.ok_or("no such dictionary")
    })
}

impl Args {
    fn study(&self) -> Study {
        fn only<T>(all: &mut Vec<T>, chosen: Option<T>) {
            if let Some(chosen) = chosen {
                *all = vec![chosen];
            }
        }
        let mut study = Study::default();
        only(&mut study.structures, self.structure);
        only(&mut study.distributions, self.distribution);
        only(
            &mut study.schedulers,
            self.scheduler.map(SchedulerName::scheduler),
        );
        study.contention = match self.contention {
            Policy::Delegation => Contention::Delegation,
            Policy::Polka => Contention::Polka,
        };
        study.workers_max = self.workers.unwrap_or(study.workers_max.min(THREADS_MAX));
        study.simulated_max = self.simulate;
        study.producers = self.producers;
        study.runs = self.runs.unwrap_or(study.runs);
        study.length = self.seconds.map_or(study.length, Duration::from_secs_f64);
        if self.quick { study.quick() } else { study }
    }
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let report = OutputFile::prepare(args.report.as_deref(), None)?;
    let study = args.study();
    let bar = output::progress(Some(study.run_count() as u64));
    let findings = study.run(|subject| {
        bar.set_message(subject.to_owned());
        bar.inc(1);
    });
    drop(bar);
    let results = Results {
        findings: findings.context("a run failed")?,
        policy: flags::name_of(args.contention),
        study,
    };
    if let Some(report) = report {
        page::of(&results)?.save(&report)?;
    }
    args.output.print(&results.json(), &results)
}
