//! The outcome of tuning, as JSON and as text.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Context, Result};
use keylane::tune::{Candidate, Report, Score};
use keylane::{Partition, Scheduler};
use serde::Serialize;

use super::figures::{FIGURES, MARGIN};
use super::functions::KeyFunction;
use super::reason::reason;
use super::trace::Trace;
use crate::input::rows_text;
use crate::output::{self, count, printable};
use crate::table::Table;

pub(super) const HOT_KEYS: usize = 10;

#[derive(Debug, Serialize)]
pub(super) struct Advice {
    modelled: bool,
    workers: usize,
    rows: u64,
    skipped: u64,
    keys: usize,
    pub(super) candidates: Vec<Scored>,
    pub(super) recommended: Scored,
    pub(super) reason: String,
    pub(super) margin: f64,
    definitions: BTreeMap<&'static str, &'static str>,
    pub(super) rust: String,
    hot_keys: Vec<HotKey>,
    pub(super) notes: Vec<String>,
    #[serde(skip)]
    file: String,
}

#[derive(Debug, PartialEq, Serialize)]
pub(super) struct Scored {
    pub(super) key_function: String,
    pub(super) scheduler: String,
    balance: f64,
    locality: f64,
    conflict_rate: f64,
    pub(super) efficiency: f64,
    /// Whether it is the best, or within the margin of the best.
    pub(super) tied: bool,
    repartitions: u64,
    ranges: String,
    worker_loads: Vec<u64>,
    #[serde(skip)]
    pub(super) score: Score,
    #[serde(skip)]
    pub(super) colour: usize,
}

#[derive(Debug, Serialize)]
struct HotKey {
    key: String,
    /// Of all accesses.
    share: f64,
}

impl Scored {
    fn new(candidate: &Candidate, function: &KeyFunction, report: &Report) -> Self {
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
            efficiency: score.efficiency(),
            tied: report.tied().any(|tied| tied == candidate),
            repartitions: score.repartitions,
            worker_loads: score.worker_loads.clone(),
            ranges: output::partition(&score.partition, function.zero),
            score: score.clone(),
            colour: colour.unwrap_or(0),
        }
    }

    fn ignores_keys(&self) -> bool {
        self.score.partition == Partition::RoundRobin
    }

    pub(super) fn function_shown(&self) -> &str {
        match self.ignores_keys() {
            true => "any",
            false => &self.key_function,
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
        skipped: u64,
        functions: &[KeyFunction],
        candidates: Vec<Candidate>,
    ) -> Result<Self> {
        let report = Report::new(candidates).context("there is nothing to compare")?;
        let function_of = |candidate: &Candidate| {
            let found = functions.iter().find(|f| f.name == candidate.key_function);
            found.expect("every candidate was made from a function")
        };
        let scored = |candidate| Scored::new(candidate, function_of(candidate), &report);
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
            skipped,
            keys: trace.keys.len(),
            candidates: report.candidates().iter().map(scored).collect(),
            recommended: scored(best),
            reason: reason(&report),
            margin: report.margin(),
            definitions: (FIGURES
                .iter()
                .map(|figure| (figure.field, figure.definition)))
            .chain([("margin", MARGIN)])
            .collect(),
            rust: function_of(best).rust(best.scheduler, workers),
            hot_keys,
            notes,
            file: printable(&trace.name),
        })
    }

    pub(super) fn method(&self) -> String {
        let (file, rows, keys) = (
            &self.file,
            rows_text(self.rows, self.skipped),
            count(self.keys),
        );
        let workers = self.workers;
        format!(
            "{file}: {rows} rows on {keys} keys.\n\
             Workers: {workers}. All figures are modelled, not measured."
        )
    }

    pub(super) fn verdict(&self) -> String {
        let Scored {
            key_function,
            scheduler,
            ..
        } = &self.recommended;
        format!("Recommended: the {key_function} key function, with the {scheduler} scheduler")
    }

    /// The candidates to show. Round-robin ignores keys, so one stands for all functions.
    pub(super) fn distinct(&self) -> impl Iterator<Item = &Scored> {
        let candidates = self.candidates.iter();
        candidates.filter(|&scored| !scored.ignores_keys() || *scored == self.candidates[0])
    }

    pub(super) fn standing(&self, scored: &Scored) -> Option<&'static str> {
        match *scored == self.recommended {
            true => Some("recommended"),
            false => scored.tied.then_some("tied"),
        }
    }

    pub(super) fn table(&self, with_bars: bool) -> Table {
        let names = FIGURES.iter().map(|figure| figure.name);
        let headings = ["key function", "scheduler"].into_iter().chain(names);
        let mut table = Table::new(&Vec::from_iter(headings.chain([""])));
        for scored in self.distinct() {
            let figures = FIGURES.iter().map(|figure| match with_bars {
                true => figure.with_bar(&scored.score, self.distinct().map(|other| &other.score)),
                false => figure.shown(&scored.score),
            });
            let names = [scored.function_shown().to_owned(), scored.scheduler.clone()];
            let standing = self.standing(scored).unwrap_or_default().to_owned();
            table.row(names.into_iter().chain(figures).chain([standing]));
        }
        table
    }

    pub(super) fn hot_table(&self, keys: usize) -> Table {
        let mut table = Table::new(&["hottest keys", "share of accesses"]);
        for HotKey { key, share } in self.hot_keys.iter().take(keys) {
            table.row([printable(key), format!("{:.2}%", 100.0 * share)]);
        }
        table
    }
}

/// Breaks a paragraph at blanks, to fit beneath the table.
fn wrapped(text: &str) -> String {
    const COLUMNS: usize = 90;
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < COLUMNS => line.extend([" ", word]),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.join("\n")
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}", self.method(), self.table(true))?;
        for definition in FIGURES
            .iter()
            .map(|figure| figure.definition)
            .chain([MARGIN])
        {
            writeln!(f, "{}", wrapped(definition))?;
        }
        writeln!(f, "A full bar is the greatest value in its column.")?;
        writeln!(f, "\n{}.\n{}\n", self.verdict(), wrapped(&self.reason))?;
        for line in self.rust.lines() {
            writeln!(f, "    {line}")?;
        }
        writeln!(f, "\n{}", self.hot_table(5))?;
        self.notes.iter().try_for_each(|note| writeln!(f, "{note}"))
    }
}
