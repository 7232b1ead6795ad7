//! Flags that several subcommands share.

use std::num::{IntErrorKind, ParseIntError};
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::thread;

use anyhow::{Context, Result};
use clap::ValueEnum;
use keylane::{Builder, Executor, Pinning, Scheduler};
use keylane_distributions::Column;
use serde::Serialize;

pub(crate) const THREADS_MAX: usize = 256;

/// A scheduler as the command line and JSON spell it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum SchedulerName {
    RoundRobin,
    Fixed,
    AdaptiveOnce,
    Adaptive,
}

impl SchedulerName {
    pub(crate) fn of(scheduler: Scheduler) -> Self {
        let mut names = Self::value_variants().iter().copied();
        let name = names.find(|name| name.scheduler() == scheduler);
        name.expect("every scheduler has a name")
    }

    pub(crate) fn scheduler(self) -> Scheduler {
        match self {
            Self::RoundRobin => Scheduler::RoundRobin,
            Self::Fixed => Scheduler::Fixed,
            Self::AdaptiveOnce => Scheduler::AdaptiveOnce,
            Self::Adaptive => Scheduler::Adaptive,
        }
    }
}

/// How the command line spells a flag's value.
pub(crate) fn name_of(value: impl ValueEnum) -> String {
    let spelling = value.to_possible_value();
    spelling.map_or(String::new(), |value| value.get_name().to_owned())
}

/// Whether workers are pinned, as the command line spells it.
#[derive(Debug, Clone, Copy, ValueEnum)]
pub(crate) enum PinningName {
    On,
    Off,
}

/// `--workers`, `--scheduler` and `--pinning`.
#[derive(Debug, Clone, Copy, clap::Args)]
pub(crate) struct ExecutorFlags {
    /// Worker threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = threads, allow_negative_numbers = true)]
    pub(crate) workers: Option<usize>,

    /// How transactions are shared among the workers
    #[arg(
        long,
        value_name = "NAME",
        default_value = "adaptive",
        ignore_case = true
    )]
    pub(crate) scheduler: SchedulerName,

    /// Whether each worker stays on one core. In a cluster none does
    #[arg(long, value_name = "WHETHER", default_value = "on", ignore_case = true)]
    pub(crate) pinning: PinningName,
}

impl ExecutorFlags {
    pub(crate) fn workers(&self) -> usize {
        self.workers.unwrap_or_else(|| cores().min(THREADS_MAX))
    }

    pub(crate) fn builder(&self) -> Builder {
        Executor::builder()
            .workers(self.workers())
            .pinning(match self.pinning {
                PinningName::On => Pinning::On,
                PinningName::Off => Pinning::Off,
            })
            .scheduler(self.scheduler.scheduler())
    }

    /// Starts the workers. `key_range` is what fixed ranges divide; `adaptive` needs none.
    pub(crate) fn build(&self, key_range: RangeInclusive<u64>) -> Result<Executor> {
        let builder = self.builder();
        let builder = match self.scheduler {
            SchedulerName::Adaptive => builder,
            _ => builder.key_range(key_range),
        };
        (builder.build()).context("cannot start the workers; try fewer with --workers")
    }
}

pub(crate) fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Parses a number of threads.
pub(crate) fn threads(text: &str) -> Result<usize, String> {
    up_to::<THREADS_MAX>(text)
}

/// Parses a whole number from 1 to `MAX`.
pub(crate) fn up_to<const MAX: usize>(text: &str) -> Result<usize, String> {
    let number = text.parse().ok().filter(|n| (1..=MAX).contains(n));
    number.ok_or_else(|| format!("give a whole number from 1 to {MAX}"))
}

/// Parses a whole number that may be 0.
pub(crate) fn whole<T: FromStr<Err = ParseIntError>>(text: &str) -> Result<T, &'static str> {
    text.parse()
        .map_err(|error: ParseIntError| match error.kind() {
            IntErrorKind::PosOverflow => "give a smaller number",
            _ => "give a whole number from 0, in digits only",
        })
}

/// Parses a column's header or number.
pub(crate) fn column(text: &str) -> Result<Column, &'static str> {
    Column::parse(text).ok_or("give a column's header, or its number from 1")
}
