//! The paper's claims, judged by the points of one study.
//!
//! A *claim* is made of *comparisons*. Each is one quantity, such as a ratio of throughputs, and
//! the values that the paper leads one to expect of it. Its *evidence* is that quantity's interval
//! in this study. `definitions` lists the claims, `quantity` finds the evidence, and `verdict`
//! holds the rule that judges it.

mod definitions;
mod quantity;
#[cfg(test)]
mod tests;
mod verdict;

use super::{Findings, Interval};
use definitions::{DEFINITIONS, Definition};
pub use verdict::{Expected, Verdict};

/// One of the paper's claims, with what a study found of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Claim {
    /// What scripts know it by.
    pub name: &'static str,
    /// The claim in a line.
    pub title: &'static str,
    /// The whole claim. The paper's adaptive scheduler is our `adaptive-once`.
    pub statement: &'static str,
    /// What the figures of its comparisons are.
    pub unit: &'static str,
    /// All of these must hold for the claim to hold.
    pub comparisons: Vec<Comparison>,
}

/// One quantity, beside the values that a claim expects of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// What is compared, and on which work.
    pub subject: String,
    /// The values that agree with the claim.
    pub expected: Expected,
    /// What the study found, or else what it would need, in words.
    pub evidence: Result<Evidence, String>,
}

/// A quantity as a study found it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Evidence {
    /// Its value and interval.
    pub interval: Interval,
    /// The number of workers that it was taken at.
    pub workers: usize,
    /// Whether it comes from the simulation.
    pub is_simulated: bool,
}

impl Findings {
    /// Every claim of the paper, in the same order whatever the study ran.
    ///
    /// A claim is judged on the real runs with the most workers that it speaks of. The simulation
    /// stands in only where there are none, and only for the throughput of a
    /// [modelled](super::Structure::is_modelled) structure.
    ///
    /// ```
    /// use std::time::Duration;
    /// use keylane_dictionary_benches::experiment::{Study, Verdict};
    ///
    /// let mut study = Study::default();
    /// study.structures.clear();
    /// (study.workers_max, study.length) = (1, Duration::from_millis(1));
    /// for claim in study.run(|_| ())?.claims() {
    ///     // The paper claims nothing of a single worker.
    ///     assert_eq!(claim.verdict(), Verdict::NotMeasured);
    /// }
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn claims(&self) -> Vec<Claim> {
        let judge = |definition: &Definition| {
            let tests = definition.tests.iter();
            let comparisons = tests.flat_map(|test| test.comparisons(self, &definition.workers));
            Claim {
                name: definition.name,
                title: definition.title,
                statement: definition.statement,
                unit: definition.unit,
                comparisons: comparisons.collect(),
            }
        };
        DEFINITIONS.iter().map(judge).collect()
    }
}

impl Comparison {
    /// Where the interval lies: among the expected values, outside them, or across their edge.
    pub fn verdict(&self) -> Verdict {
        let judge = |evidence: &Evidence| self.expected.judge(evidence.interval);
        self.evidence.as_ref().map_or(Verdict::NotMeasured, judge)
    }
}

impl Claim {
    fn count(&self, verdict: Verdict) -> usize {
        let comparisons = self.comparisons.iter();
        comparisons.filter(|one| one.verdict() == verdict).count()
    }

    fn evidence(&self) -> impl Iterator<Item = &Evidence> {
        self.comparisons.iter().flat_map(|one| &one.evidence)
    }

    /// One comparison that does not hold refutes the claim. Short of that, the claim is not
    /// measured if one of them is not, and within the noise if one of them is.
    pub fn verdict(&self) -> Verdict {
        let mut doubts = [
            Verdict::DoesNotHold,
            Verdict::NotMeasured,
            Verdict::WithinNoise,
        ]
        .into_iter();
        let doubt = doubts.find(|&verdict| self.count(verdict) > 0);
        doubt.unwrap_or(Verdict::Holds)
    }

    /// Whether the verdict rests on simulated points.
    pub fn is_simulated(&self) -> bool {
        self.verdict() != Verdict::NotMeasured && self.evidence().any(|one| one.is_simulated)
    }

    /// The verdict in words, which say so if it rests on simulated points.
    pub fn verdict_label(&self) -> String {
        let kind = if self.is_simulated() {
            " (simulated)"
        } else {
            ""
        };
        format!("{}{kind}", self.verdict())
    }

    /// In words, the workers that it was judged at, how its comparisons fell, and what is missing.
    pub fn basis(&self) -> String {
        let found = self.evidence().next().map(|first| {
            let kind = if first.is_simulated { "simulated " } else { "" };
            let words = [
                (Verdict::Holds, "for"),
                (Verdict::DoesNotHold, "against"),
                (Verdict::WithinNoise, "unclear"),
            ];
            let counts = words.map(|(verdict, word)| (self.count(verdict), word));
            let counts = counts.iter().filter(|(count, _)| *count > 0);
            let counts = Vec::from_iter(counts.map(|(count, word)| format!("{count} {word}")));
            format!("{} {kind}workers: {}", first.workers, counts.join(", "))
        });
        let missing = self
            .comparisons
            .iter()
            .find_map(|one| one.evidence.as_ref().err());
        let missing = missing.map(|missing| format!("needs {missing}"));
        Vec::from_iter(found.into_iter().chain(missing)).join("; ")
    }
}
