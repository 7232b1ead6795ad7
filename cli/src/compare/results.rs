//! The outcome of a comparison as JSON, as text and as a page.

use std::fmt;

use anyhow::Result;
use keylane::Partition;
use keylane::tune::{Row, Run};
use serde::Serialize;

use super::choice::{self, Choice};
use super::measure::Measured;
use super::sweep::Sweep;
use super::work::Work;
use super::{Args, Workload};
use crate::flags::{SchedulerName, cores, name_of};
use crate::interval::Interval;
use crate::output::{self, count, printable, rate, shares};
use crate::report::{Chart, KeySpread, Page, Series};
use crate::table::Table;

const SWEEP: &str = "Transactions a second by workers, and the ratio to one worker.";

#[derive(Debug, Serialize)]
pub(super) struct Comparison {
    structure: String,
    workload: String,
    keys: String,
    /// Rows of the trace that were left out.
    skipped: u64,
    producers: usize,
    runs: usize,
    seconds: f64,
    cores: usize,
    results: Vec<Outcome>,
    #[serde(skip_serializing_if = "Sweep::is_empty")]
    sweep: Sweep,
    notes: Vec<String>,
    #[serde(skip)]
    spread: KeySpread,
}

/// One scheduler's runs, taken together.
#[derive(Debug, Serialize)]
struct Outcome {
    scheduler: SchedulerName,
    workers: usize,
    throughput: f64,
    throughput_low: f64,
    throughput_high: f64,
    ratio: f64,
    ratio_low: f64,
    ratio_high: f64,
    within_noise: bool,
    committed: u64,
    conflicts: u64,
    worker_committed: Vec<u64>,
    run_throughputs: Vec<f64>,
    ranges: String,
    /// One for each run. Only `adaptive` makes a choice.
    #[serde(skip_serializing_if = "Option::is_none")]
    run_parallelism: Option<Vec<Choice>>,
    #[serde(skip)]
    partition: Partition,
    /// The mean of the runs.
    #[serde(skip)]
    warm_up_items: u64,
}

impl Outcome {
    fn new(row: &Row, zero: Option<u64>) -> Self {
        let (scheduler, runs) = (SchedulerName::of(row.scheduler), &row.runs);
        let last = &runs[runs.len() - 1];
        let workers = last.worker_committed.len();
        let total_of = |worker| runs.iter().map(|run| run.worker_committed[worker]).sum();
        let worker_committed: Vec<u64> = (0..workers).map(total_of).collect();
        let choices = runs.iter().map(|run| Choice::new(&run.parallelism));
        Self {
            scheduler,
            workers,
            throughput: row.throughput,
            throughput_low: row.throughput_low,
            throughput_high: row.throughput_high,
            ratio: row.ratio,
            ratio_low: row.ratio_low,
            ratio_high: row.ratio_high,
            within_noise: row.within_noise,
            committed: worker_committed.iter().sum(),
            conflicts: runs.iter().map(|run| run.conflicts).sum(),
            worker_committed,
            run_throughputs: runs.iter().map(Run::throughput).collect(),
            ranges: output::partition(&last.partition, zero),
            run_parallelism: (scheduler == SchedulerName::Adaptive).then(|| choices.collect()),
            partition: last.partition.clone(),
            warm_up_items: runs.iter().map(|run| run.warm_up_items).sum::<u64>()
                / runs.len() as u64,
        }
    }
}

impl Comparison {
    pub(super) fn new(args: &Args, work: &Work, measured: Measured, sweep: Sweep) -> Self {
        let zero = work.zero.filter(|_| measured.is_ordered);
        let results = measured
            .report
            .rows()
            .iter()
            .map(|row| Outcome::new(row, zero));
        let mut comparison = Self {
            structure: name_of(args.structure),
            workload: name_of(args.workload),
            keys: work.source.clone(),
            skipped: args.form.skipped(),
            producers: args.producers.unwrap_or(0),
            runs: args.runs,
            seconds: args.seconds,
            cores: cores(),
            results: results.collect(),
            sweep,
            notes: Vec::new(),
            spread: KeySpread::new(measured.points, zero),
        };
        comparison.notes = comparison.caveats();
        comparison
    }

    fn caveats(&self) -> Vec<String> {
        let mut notes = Vec::new();
        let unclear = self.results[1..]
            .iter()
            .filter(|result| result.within_noise);
        let unclear: Vec<_> = unclear.map(|result| name_of(result.scheduler)).collect();
        if self.runs == 1 {
            notes.push("One run cannot tell a difference from noise; use --runs 5 or more.".into());
        } else if !unclear.is_empty() {
            notes.push(format!(
                "The difference from round-robin is within the noise for {}. \
                 More --runs or --seconds narrow the interval.",
                unclear.join(", ")
            ));
        }
        let samples = |result: &&Outcome| {
            matches!(
                result.scheduler,
                SchedulerName::AdaptiveOnce | SchedulerName::Adaptive
            )
        };
        if self
            .results
            .iter()
            .filter(samples)
            .any(|result| result.warm_up_items < 10_000)
        {
            notes.push(
                "The adaptive schedulers had not sampled 10,000 keys when timing began; \
                        give more --seconds."
                    .into(),
            );
        }
        let (threads, cores) = (self.results[0].workers + self.producers, self.cores);
        if threads > cores {
            notes.push(format!(
                "Threads outnumber cores ({threads} on {cores}), so they take turns. \
                 This hides much of the cost of an uneven load."
            ));
        }
        if cfg!(debug_assertions) {
            notes.push("This is a debug build; measure with `cargo run --release`.".into());
        }
        notes
    }

    fn method(&self) -> [String; 2] {
        let fed = match self.producers {
            0 => "through for_each".to_owned(),
            producers => format!("through execute, producers: {producers}"),
        };
        let (workers, runs, seconds) = (self.results[0].workers, self.runs, self.seconds);
        let transactions = match self.workload == name_of(Workload::Transfers) {
            true => "Transfers between two keys",
            false => "Inserts and deletes",
        };
        [
            format!(
                "{transactions} on a {}, with {}.",
                self.structure,
                printable(&self.keys)
            ),
            format!(
                "Workers: {workers}, {fed}. Runs of each scheduler: {runs} of {seconds} s, in turns."
            ),
        ]
    }

    fn table(&self) -> Table {
        let mut table = Table::new(&[
            "scheduler",
            "tx/s",
            "95% interval",
            "vs round-robin",
            "conflicts",
            "worker shares",
        ]);
        for result in &self.results {
            let (low, high) = (rate(result.throughput_low), rate(result.throughput_high));
            let is_unclear = result.within_noise && result.scheduler != SchedulerName::RoundRobin;
            table.row([
                name_of(result.scheduler),
                rate(result.throughput),
                if self.runs > 1 {
                    format!("{low} to {high}")
                } else {
                    String::new()
                },
                format!(
                    "{:.2}x{}",
                    result.ratio,
                    if is_unclear { " (noise)" } else { "" }
                ),
                count(result.conflicts),
                shares(&result.worker_committed),
            ]);
        }
        table
    }

    fn ranges(&self) -> Table {
        let mut table = Table::new(&["scheduler", "ranges at the end of the last run"]);
        for result in &self.results[1..] {
            table.row([name_of(result.scheduler), result.ranges.clone()]);
        }
        table
    }

    fn choices(&self) -> Option<Table> {
        let mut results = self.results.iter();
        results.find_map(|result| result.run_parallelism.as_deref().map(choice::table))
    }

    pub(super) fn page(&self) -> Result<Page> {
        let names: Vec<_> = self.results.iter().map(|r| name_of(r.scheduler)).collect();
        let named = || names.iter().zip(&self.results);
        let mut page = Page::new(&format!("Schedulers compared on a {}", self.structure));
        page.paragraph(&self.method().join(" "));
        page.heading("Throughput").table(&self.table());
        for note in &self.notes {
            page.paragraph(note);
        }

        let unit = "transactions a second";
        let bars = named().map(|(name, result)| {
            let height = Interval::of_mean(&result.run_throughputs);
            (name.as_str(), result.scheduler as usize, height)
        });
        let rounds = named().map(|(name, result)| Series {
            name: name.clone(),
            colour: result.scheduler as usize,
            dashed: false,
            points: (1..)
                .map(f64::from)
                .zip(result.run_throughputs.iter().map(|&r| Interval::exact(r)))
                .collect(),
        });
        page.charts([
            Chart::bars(
                "Mean, with its 95% interval",
                unit,
                &Vec::from_iter(bars),
                0.0,
            )?,
            Chart::lines("Each run", ("round", unit), &Vec::from_iter(rounds))?,
        ]);

        if !self.sweep.is_empty() {
            page.heading("Scaling").paragraph(SWEEP);
            page.table(&self.sweep.table())
                .charts([self.sweep.chart()?]);
        }

        if let Some(choices) = self.choices() {
            page.heading("Workers that took part").table(&choices);
        }

        let partitions = named().map(|(name, result)| (name.as_str(), &result.partition));
        page.heading("Keys and ranges")
            .ranges(&self.spread, &Vec::from_iter(partitions))?;

        let loads =
            named().map(|(name, r)| (name.as_str(), r.scheduler as usize, &r.worker_committed[..]));
        page.heading("Each worker's load")
            .charts(Chart::loads(&Vec::from_iter(loads))?);
        Ok(page)
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}", self.method().join("\n"), self.table())?;
        if !self.sweep.is_empty() {
            writeln!(f, "{SWEEP}\n\n{}", self.sweep.table())?;
        }
        if self.results.len() > 1 {
            writeln!(f, "{}", self.ranges())?;
        }
        if let Some(choices) = self.choices() {
            writeln!(f, "{choices}")?;
        }
        self.notes.iter().try_for_each(|note| writeln!(f, "{note}"))
    }
}
