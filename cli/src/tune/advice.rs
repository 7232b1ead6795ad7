//! The outcome of tuning as JSON, as text and as a page.

use std::cmp::Reverse;
use std::fmt;

use anyhow::{Context, Result};
use keylane::tune::{Candidate, Report};
use keylane::{Partition, Scheduler};
use serde::Serialize;

use super::functions::KeyFunction;
use super::trace::Trace;
use crate::interval::Interval;
use crate::output::{self, count, printable};
use crate::report::{Chart, KeySpread, Page};
use crate::table::Table;

const HOT_KEYS: usize = 10;

#[derive(Debug, Serialize)]
pub(super) struct Advice {
    modelled: bool,
    workers: usize,
    rows: u64,
    keys: usize,
    candidates: Vec<Scored>,
    recommended: Scored,
    rust: String,
    hot_keys: Vec<HotKey>,
    notes: Vec<String>,
    #[serde(skip)]
    file: String,
}

#[derive(Debug, PartialEq, Serialize)]
struct Scored {
    key_function: String,
    scheduler: String,
    balance: f64,
    locality: f64,
    conflict_rate: f64,
    repartitions: u64,
    worker_loads: Vec<u64>,
    ranges: String,
    #[serde(skip)]
    partition: Partition,
    #[serde(skip)]
    colour: usize,
}

#[derive(Debug, Serialize)]
struct HotKey {
    key: String,
    /// Of all accesses.
    share: f64,
}

impl Scored {
    fn new(candidate: &Candidate, function: &KeyFunction) -> Self {
        let score = &candidate.score;
        let colour = Scheduler::ALL
            .iter()
            .position(|&s| s == candidate.scheduler);
        Self {
            key_function: candidate.key_function.clone(),
            scheduler: candidate.scheduler.to_string(),
            balance: score.balance,
            locality: score.locality,
            conflict_rate: score.conflict_rate,
            repartitions: score.repartitions,
            worker_loads: score.worker_loads.clone(),
            ranges: output::partition(&score.partition, function.zero),
            partition: score.partition.clone(),
            colour: colour.unwrap_or(0),
        }
    }
}

fn hot_keys(trace: &Trace) -> Vec<HotKey> {
    let mut keys = Vec::from_iter(&trace.keys);
    keys.sort_unstable_by_key(|(key, accesses)| (Reverse(*accesses), key));
    let total = trace.rows as f64 * trace.columns as f64;
    let hottest = keys
        .into_iter()
        .take(HOT_KEYS)
        .map(|(key, accesses)| HotKey {
            key: key.to_string(),
            share: *accesses as f64 / total,
        });
    hottest.collect()
}

impl Advice {
    pub(super) fn new(
        trace: &Trace,
        functions: &[KeyFunction],
        candidates: Vec<Candidate>,
    ) -> Result<Self> {
        let report = Report::new(candidates).context("there is nothing to compare")?;
        let function_of = |candidate: &Candidate| {
            let found = functions.iter().find(|f| f.name == candidate.key_function);
            found.expect("every candidate was made from a function")
        };
        let scored = |candidate| Scored::new(candidate, function_of(candidate));
        let best = report.recommended();
        let workers = best.score.worker_loads.len();
        let hot_keys = hot_keys(trace);

        let mut notes = Vec::new();
        if hot_keys[0].share * workers as f64 > 1.0 {
            notes.push(format!(
                "The hottest key takes more than one worker's share, and its transactions run \
                 one at a time. To use {workers} workers, split it or use a TxAggregator."
            ));
        }
        let is_near_best = |other: &Candidate| {
            other.key_function == best.key_function.replace("hashed", "ordered")
                && other.scheduler == best.scheduler
                && other.score.balance > best.score.balance - 0.03
        };
        if best.key_function.starts_with("hashed") && report.candidates().iter().any(is_near_best) {
            notes.push(
                "Key::ordered is about as even. Prefer it for a tree or an array, where \
                        neighbours share memory."
                    .into(),
            );
        }
        if trace.rows < 20_000 {
            notes.push(
                "The adaptive schedulers need 20,000 rows or more to show their effect.".into(),
            );
        }
        Ok(Self {
            modelled: true,
            workers,
            rows: trace.rows,
            keys: trace.keys.len(),
            candidates: report.candidates().iter().map(scored).collect(),
            recommended: scored(best),
            rust: function_of(best).rust(best.scheduler, workers),
            hot_keys,
            notes,
            file: printable(&trace.name),
        })
    }

    fn method(&self) -> String {
        let (file, rows, keys) = (&self.file, count(self.rows), count(self.keys));
        let workers = self.workers;
        format!(
            "{file}: {rows} rows on {keys} keys.\n\
             Workers: {workers}. All figures are modelled, not measured."
        )
    }

    fn verdict(&self) -> String {
        let Scored {
            key_function,
            scheduler,
            ..
        } = &self.recommended;
        format!("Recommended: the {key_function} key function, with the {scheduler} scheduler")
    }

    fn table(&self) -> Table {
        let mut table = Table::new(&[
            "key function",
            "scheduler",
            "balance",
            "locality",
            "conflict rate",
            "",
        ]);
        // Round-robin ignores keys, so one row stands for all functions.
        let repeats = |scored: &Scored| {
            scored.partition == Partition::RoundRobin && *scored != self.candidates[0]
        };
        for scored in self.candidates.iter().filter(|scored| !repeats(scored)) {
            let ignores_keys = scored.partition == Partition::RoundRobin;
            table.row([
                if ignores_keys {
                    "any"
                } else {
                    &scored.key_function
                }
                .to_owned(),
                scored.scheduler.clone(),
                format!("{:.2}", scored.balance),
                format!("{:.2}", scored.locality),
                format!("{:.3}", scored.conflict_rate),
                if *scored == self.recommended {
                    "recommended"
                } else {
                    ""
                }
                .to_owned(),
            ]);
        }
        table
    }

    fn hot_table(&self, keys: usize) -> Table {
        let mut table = Table::new(&["hottest keys", "share of accesses"]);
        for HotKey { key, share } in self.hot_keys.iter().take(keys) {
            table.row([printable(key), format!("{:.2}%", 100.0 * share)]);
        }
        table
    }

    /// `spread` is of the first key function.
    pub(super) fn page(&self, spread: &KeySpread) -> Result<Page> {
        let mut page = Page::new("Key functions and schedulers compared");
        page.paragraph(&self.method());
        page.heading(&self.verdict()).code(&self.rust);
        for note in &self.notes {
            page.paragraph(note);
        }
        page.heading("Candidates (modelled)")
            .paragraph(MEANINGS)
            .table(&self.table());
        let by_function = || {
            self.candidates
                .chunk_by(|a, b| a.key_function == b.key_function)
        };
        let mut charts = Vec::new();
        for group in by_function() {
            let bars = group
                .iter()
                .map(|s| (&s.scheduler[..], s.colour, Interval::exact(s.balance)));
            let title = format!("Balance with {}", group[0].key_function);
            charts.push(Chart::bars(
                &title,
                "modelled balance",
                &Vec::from_iter(bars),
                1.0,
            )?);
        }
        page.charts(charts);

        let first = by_function().next().unwrap_or_default();
        page.heading("Keys and ranges with ordered");
        let partitions = first.iter().map(|s| (&s.scheduler[..], &s.partition));
        page.ranges(spread, &Vec::from_iter(partitions))?;

        let function = &self.recommended.key_function;
        let chosen = self
            .candidates
            .iter()
            .filter(|s| s.key_function == *function);
        let loads = chosen.map(|s| (&s.scheduler[..], s.colour, &s.worker_loads[..]));
        page.heading(&format!("Each worker's load with {function} (modelled)"));
        page.paragraph(
            "These are totals. A load that moves from worker to worker looks even here, \
             and still has a low balance.",
        );
        page.charts(Chart::loads(&Vec::from_iter(loads))?);
        page.heading("Hot keys").table(&self.hot_table(HOT_KEYS));
        Ok(page)
    }
}

const MEANINGS: &str = "Balance is the mean worker's load over the busiest worker's; 1 is even.\n\
    Locality is the share of accesses whose key was last touched by the same worker.";

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}\n{MEANINGS}\n", self.method(), self.table())?;
        writeln!(f, "{}.\n", self.verdict())?;
        for line in self.rust.lines() {
            writeln!(f, "    {line}")?;
        }
        writeln!(f, "\n{}", self.hot_table(5))?;
        self.notes.iter().try_for_each(|note| writeln!(f, "{note}"))
    }
}
