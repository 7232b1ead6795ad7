//! What a comparison measured, which choice that suggests, and what to doubt.

use std::fmt;

use super::interval;
use super::run::Run;
use crate::hot::{REPORTED, advise, hottest};
use crate::{HotObject, Scheduler};

/// Conflicts are worth a remark once they hand this share of the items to another worker.
const DELEGATED_SHARE: f64 = 0.05;
/// With fewer items than this, starting a loop is a large part of its time.
const ITEMS_ADVISED: usize = 10_000;

/// One key function under one scheduler, in a [`ComparisonReport`].
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Row {
    /// The name that the key function was given.
    pub key_function: String,
    /// The scheduler.
    pub scheduler: Scheduler,
    /// Items a second, as the mean of the runs.
    pub throughput: f64,
    /// The lower end of its 95% interval.
    pub throughput_low: f64,
    /// The upper end.
    pub throughput_high: f64,
    /// The throughput over round-robin's with the same key function. Round-robin does not route by
    /// the key, but fetches its data ahead as the others do.
    pub ratio: f64,
    /// The lower end of its 95% interval.
    pub ratio_low: f64,
    /// The upper end.
    pub ratio_high: f64,
    /// Whether the difference from round-robin may be chance: the interval includes 1, or there was
    /// only one run.
    pub within_noise: bool,
    /// What its transactions conflicted over most, hottest first.
    pub hot_objects: Vec<HotObject>,
    /// One for each round.
    pub runs: Vec<Run>,
}

fn rates(runs: &[Run]) -> Vec<f64> {
    runs.iter().map(Run::throughput).collect()
}

impl Row {
    /// A row with no `baseline` is one itself.
    pub(super) fn new(
        key_function: &str,
        scheduler: Scheduler,
        runs: Vec<Run>,
        baseline: Option<&Self>,
        hot_objects: Vec<HotObject>,
    ) -> Self {
        let baseline = rates(baseline.map_or(&runs, |row| &row.runs));
        let (throughput, throughput_low, throughput_high) = interval::of_mean(&rates(&runs));
        let (ratio, ratio_low, ratio_high) = interval::of_ratio(&rates(&runs), &baseline);
        Self {
            key_function: key_function.to_owned(),
            scheduler,
            throughput,
            throughput_low,
            throughput_high,
            ratio,
            ratio_low,
            ratio_high,
            within_noise: runs.len() == 1 || (ratio_low..=ratio_high).contains(&1.0),
            hot_objects: hottest(hot_objects, REPORTED),
            runs,
        }
    }

    /// How many workers took part at the end of a run, as the median of the runs.
    pub fn workers(&self) -> usize {
        let mut counts = Vec::from_iter(self.runs.iter().map(|run| run.parallelism.mode.workers));
        counts.sort_unstable();
        counts.get(counts.len() / 2).copied().unwrap_or(0)
    }

    fn sum(&self, count: fn(&Run) -> u64) -> u64 {
        self.runs.iter().map(count).sum()
    }

    fn share_of_items(&self, count: fn(&Run) -> u64) -> f64 {
        self.sum(count) as f64 / self.sum(|run| run.items) as f64
    }

    /// Whether it is slower than `other` by more than chance explains.
    fn is_slower_than(&self, other: &Self) -> bool {
        let (_, _, high) = interval::of_ratio(&rates(&self.runs), &rates(&other.runs));
        self.runs.len() > 1 && high < 1.0
    }

    fn keeps_order(&self) -> bool {
        self.scheduler != Scheduler::RoundRobin
    }
}

/// The result of a [`Comparison`](super::Comparison), which has an example. It displays as a
/// table, with its advice.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct ComparisonReport {
    rows: Vec<Row>,
    /// An index into `rows`.
    recommended: usize,
    hot_objects: Vec<HotObject>,
    notes: Vec<String>,
}

impl ComparisonReport {
    pub(super) fn new(rows: Vec<Row>, items: usize, producers: Option<usize>) -> Self {
        let recommended = recommend(&rows);
        let name = &rows[recommended].key_function;
        // `Adaptive` avoids conflicts by using fewer workers, so the other rows show them better.
        let keyed = || (rows.iter()).filter(|row| row.key_function == *name && row.keeps_order());
        let is_contended = |row: &Row| row.share_of_items(|run| run.delegations) >= DELEGATED_SHARE;
        let has_fallen_back = |row: &Row| {
            row.workers() < row.runs[0].worker_committed.len() && row.sum(|run| run.conflicts) > 0
        };
        let mut hot_objects = Vec::new();
        if keyed().any(|row| is_contended(row) || has_fallen_back(row)) {
            hot_objects = hottest(keyed().flat_map(|row| row.hot_objects.clone()), REPORTED);
        }
        let mut report = Self {
            rows,
            recommended,
            hot_objects,
            notes: Vec::new(),
        };
        report.notes = report.caveats(items, producers.unwrap_or(0));
        report
    }

    /// All rows: the key functions in the order given, and round-robin first under each.
    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    /// The row of this pair, if it was measured.
    pub fn row(&self, key_function: &str, scheduler: Scheduler) -> Option<&Row> {
        (self.rows.iter())
            .find(|row| row.key_function == key_function && row.scheduler == scheduler)
    }

    /// The fastest row that keeps each key's order. If [`Scheduler::Adaptive`] with the same key
    /// function is within the noise of that, it is chosen: it copes with what the items lack.
    pub fn recommended(&self) -> &Row {
        &self.rows[self.recommended]
    }

    /// What transactions still meet on under the recommended key function, hottest first. It is
    /// empty if their conflicts are too few to matter.
    pub fn hot_objects(&self) -> &[HotObject] {
        &self.hot_objects
    }

    /// Reasons to doubt the figures, and other remarks, in sentences.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    fn caveats(&self, items: usize, producers: usize) -> Vec<String> {
        let (chosen, mut notes) = (self.recommended(), Vec::new());
        let mut note = |applies: bool, text: &str| notes.extend(applies.then(|| text.to_owned()));
        let others = || (self.rows.iter()).filter(|&row| !std::ptr::eq(row, chosen));
        let has_rounds = chosen.runs.len() > 1;
        note(!has_rounds, "One run cannot tell a difference from noise.");
        let is_tied = |row: &&Row| {
            row.key_function != chosen.key_function
                && row.keeps_order()
                && !row.is_slower_than(chosen)
        };
        let mut tied = Vec::from_iter(others().filter(is_tied).map(|row| &*row.key_function));
        tied.dedup();
        note(
            has_rounds && !tied.is_empty(),
            &format!(
                "Its lead over {tied:?} is within the noise. More time narrows the intervals."
            ),
        );
        note(
            others().any(|row| !row.keeps_order() && chosen.is_slower_than(row)),
            "Round-robin is faster, but does not keep the order of equal keys.",
        );
        let aborted = 100.0 * chosen.share_of_items(|run| run.aborted);
        note(
            aborted > 0.0,
            &format!("{aborted:.1}% of the items aborted, and count as done."),
        );
        note(
            items < ITEMS_ADVISED,
            &format!(
                "There are only {items} items, so the cost of starting a loop weighs heavily."
            ),
        );
        let threads = chosen.runs[0].worker_committed.len() + producers;
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        note(
            threads > cores,
            &format!(
                "Threads outnumber cores ({threads} on {cores}), which hides much of the cost of an uneven load."
            ),
        );
        note(
            cfg!(debug_assertions),
            "This is a debug build. Measure with --release.",
        );
        notes
    }
}

fn recommend(rows: &[Row]) -> usize {
    let mut best = 0;
    for (index, row) in rows.iter().enumerate() {
        let rank = |row: &Row| (row.keeps_order(), row.throughput);
        if rank(row) > rank(&rows[best]) {
            best = index;
        }
    }
    let is_as_good = |row: &Row| {
        row.scheduler == Scheduler::Adaptive
            && row.key_function == rows[best].key_function
            && !row.is_slower_than(&rows[best])
    };
    rows.iter().position(is_as_good).unwrap_or(best)
}

/// Three digits and a prefix, such as `12.3 M`.
fn rate(value: f64) -> String {
    let (scaled, prefix) = match value {
        1e6.. => (value / 1e6, "M"),
        1e3.. => (value / 1e3, "k"),
        _ => (value, " "),
    };
    let decimals = usize::from(scaled < 100.0) + usize::from(scaled < 10.0);
    format!("{scaled:.decimals$} {prefix}")
}

impl fmt::Display for ComparisonReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = self.rows.iter().map(|row| row.key_function.chars().count());
        let width = names.fold("key function".len(), usize::max);
        writeln!(
            f,
            "{:width$}  scheduler       items/s  workers  conflicts/M  vs round-robin (95% interval)",
            "key function"
        )?;
        for row in &self.rows {
            let (name, scheduler, speed) = (&row.key_function, row.scheduler, rate(row.throughput));
            let (workers, conflicts) =
                (row.workers(), 1e6 * row.share_of_items(|run| run.conflicts));
            write!(
                f,
                "{name:width$}  {scheduler:13}  {speed:>8}  {workers:7}  {conflicts:11.0}  {:.2}x",
                row.ratio
            )?;
            if row.keeps_order() && row.runs.len() > 1 {
                write!(f, " ({:.2} to {:.2})", row.ratio_low, row.ratio_high)?;
            }
            let is_unclear = row.keeps_order() && row.within_noise;
            writeln!(f, "{}", if is_unclear { "  noise" } else { "" })?;
        }
        let Row {
            key_function,
            scheduler,
            ..
        } = self.recommended();
        writeln!(
            f,
            "\nRecommended: the key {key_function:?}, with the {scheduler} scheduler."
        )?;
        self.notes
            .iter()
            .try_for_each(|note| writeln!(f, "{note}"))?;
        advise(f, &self.hot_objects)
    }
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;
    use crate::{Parallelism, Partition, Ranges};
    use Scheduler::{Adaptive, Fixed, RoundRobin};

    fn report(rows: &[(&str, Scheduler, [u64; 3])]) -> ComparisonReport {
        let run = |items| Run {
            items,
            seconds: 1.0,
            warm_up_items: 0,
            aborted: 0,
            conflicts: 0,
            delegations: 0,
            worker_committed: vec![items],
            partition: Partition::Ranges(Ranges::even(0..=0, 1)),
            parallelism: Parallelism::default(),
        };
        let mut made: Vec<Row> = Vec::new();
        for &(name, scheduler, rates) in rows {
            let baseline = made.iter().find(|row| row.key_function == name);
            made.push(Row::new(
                name,
                scheduler,
                rates.map(run).into(),
                baseline,
                Vec::new(),
            ));
        }
        ComparisonReport::new(made, ITEMS_ADVISED, None)
    }

    #[test]
    fn adaptive_wins_a_tie_and_loses_to_a_steady_lead() {
        let baseline = ("k", RoundRobin, [100, 200, 400]);
        let fixed = ("k", Fixed, [200, 400, 800]);
        let tied = report(&[baseline, fixed, ("k", Adaptive, [210, 380, 790])]);
        assert_eq!(tied.recommended().scheduler, Adaptive);
        assert!(!tied.recommended().within_noise && (tied.rows[1].ratio - 2.0).abs() < 1e-9);
        let behind = report(&[baseline, fixed, ("k", Adaptive, [120, 180, 410])]);
        assert_eq!(behind.recommended().scheduler, Fixed);
        assert!(behind.rows[2].within_noise && behind.to_string().contains("  noise"));
    }

    #[test]
    fn a_faster_round_robin_and_a_tied_key_are_mentioned_and_not_chosen() {
        let report = report(&[
            ("a", RoundRobin, [200, 201, 202]),
            ("a", Adaptive, [100, 95, 102]),
            ("b", RoundRobin, [200, 201, 202]),
            ("b", Adaptive, [99, 105, 101]),
        ]);
        let text = report.to_string();
        assert!(
            text.contains("Recommended: the key \"b\", with the adaptive"),
            "{text}"
        );
        assert!(
            text.contains("Round-robin is faster") && text.contains("over [\"a\"]"),
            "{text}"
        );
    }
}
