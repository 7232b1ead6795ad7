//! The result of timing several versions of one whole program on one input.

use std::{fmt, io};

use serde::{Deserialize, Serialize};

use crate::options::Options;
use crate::record;
use crate::sheet::verdict;

/// The times of all versions, and the ratios between them.
#[derive(Debug, Serialize, Deserialize)]
pub struct Comparison {
    /// The program.
    pub workload: String,
    /// Its input, in words.
    pub input: String,
    /// How many times each version was timed.
    pub rounds: u16,
    /// The first is the baseline.
    pub versions: Vec<Version>,
    /// Each version over the baseline, and the pairs that have a target.
    pub time_ratios: Vec<TimeRatio>,
}

/// One version's time, and its executor's counts if it has one.
#[derive(Debug, Serialize, Deserialize)]
pub struct Version {
    /// Its name.
    pub version: String,
    /// The median over the rounds.
    pub seconds: f64,
    /// The sum over the rounds.
    pub committed: u64,
    /// The sum over the rounds.
    pub conflicts: u64,
}

impl Version {
    /// `None` for a version that runs no transactions.
    pub fn conflicts_per_commit(&self) -> Option<f64> {
        (self.committed > 0).then(|| self.conflicts as f64 / self.committed as f64)
    }
}

/// One version's time over another's, taken within each round.
#[derive(Debug, Serialize, Deserialize)]
pub struct TimeRatio {
    /// The version in the numerator.
    pub version: String,
    /// The version in the denominator.
    pub over: String,
    /// The least over the rounds.
    pub low: f64,
    /// The median over the rounds.
    pub median: f64,
    /// The greatest over the rounds.
    pub high: f64,
    /// The greatest median that is aimed for.
    pub target_at_most: Option<f64>,
}

impl TimeRatio {
    /// Whether the target is met, if there is one.
    pub fn verdict(&self) -> Option<String> {
        let limit = self.target_at_most?;
        Some(verdict(self.median <= limit, &format!("{limit}×")))
    }
}

impl Comparison {
    /// Prints it, and stores it if asked to.
    pub fn publish(self, options: &Options) -> io::Result<()> {
        println!("{self}");
        record::save(
            self,
            |one| (one.workload.clone(), one.input.clone()),
            options,
        )
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {}", self.workload, self.input)?;
        for one in &self.versions {
            write!(f, "  {:32}{:9.2} ms", one.version, 1e3 * one.seconds)?;
            if let Some(rate) = one.conflicts_per_commit() {
                let commits = one.committed / u64::from(self.rounds);
                write!(
                    f,
                    "{commits:10} commits a run, {rate:.6} conflicts a commit"
                )?;
            }
            writeln!(f)?;
        }
        for ratio in &self.time_ratios {
            let TimeRatio {
                version,
                over,
                low,
                median,
                high,
                ..
            } = ratio;
            let verdict = ratio.verdict().unwrap_or_default();
            writeln!(
                f,
                "  = {version} / {over}: {median:.2}× ({low:.2} to {high:.2})  {verdict}"
            )?;
        }
        Ok(())
    }
}
