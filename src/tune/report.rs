//! Scores side by side, and which to choose.

use std::fmt;

use super::Score;
use crate::Scheduler;

/// What an access to another core's data and a conflict cost, in small transactions. These are
/// rough, and serve only to rank.
const REMOTE_COST: f64 = 1.0;
const CONFLICT_COST: f64 = 8.0;
/// A rival must be this much better than `Adaptive`, which also copes with what the sample lacks.
const ADAPTIVE_BONUS: f64 = 1.05;

/// One key function under one scheduler.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Candidate {
    /// The name that the key function was given.
    pub key_function: String,
    /// The scheduler.
    pub scheduler: Scheduler,
    /// How the pair did.
    pub score: Score,
}

impl Candidate {
    /// A candidate whose score came from your own [`Model`](super::Model).
    pub fn new(key_function: impl Into<String>, scheduler: Scheduler, score: Score) -> Self {
        Self {
            key_function: key_function.into(),
            scheduler,
            score,
        }
    }

    fn merit(&self) -> f64 {
        let Score {
            balance,
            locality,
            conflict_rate,
            ..
        } = self.score;
        let speed =
            balance / (1.0 + REMOTE_COST * (1.0 - locality) + CONFLICT_COST * conflict_rate);
        match self.scheduler {
            Scheduler::RoundRobin => 0.0,
            Scheduler::Adaptive => speed * ADAPTIVE_BONUS,
            _ => speed,
        }
    }
}

/// Candidates and a recommendation. It displays as a table.
#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    candidates: Vec<Candidate>,
    recommended: usize,
}

impl Report {
    /// A report on `candidates`, or `None` if there are none.
    pub fn new(candidates: Vec<Candidate>) -> Option<Self> {
        let merit = |index: &usize| candidates[*index].merit();
        let best = (0..candidates.len())
            .rev()
            .max_by(|a, b| merit(a).total_cmp(&merit(b)))?;
        Some(Self {
            candidates,
            recommended: best,
        })
    }

    /// All candidates, in the order given.
    pub fn candidates(&self) -> &[Candidate] {
        &self.candidates
    }

    /// The candidate with the best balance for its locality and conflicts, and the first among
    /// equals. Round-robin keeps no order, so it comes last.
    pub fn recommended(&self) -> &Candidate {
        &self.candidates[self.recommended]
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = self
            .candidates
            .iter()
            .map(|candidate| candidate.key_function.chars().count());
        let width = names.fold("key function".len(), usize::max);
        writeln!(
            f,
            "{:width$}  scheduler      balance  locality  conflicts  (modelled)",
            "key function"
        )?;
        for (
            index,
            Candidate {
                key_function,
                scheduler,
                score,
            },
        ) in self.candidates.iter().enumerate()
        {
            let Score {
                balance,
                locality,
                conflict_rate,
                ..
            } = score;
            let mark = if index == self.recommended {
                "  recommended"
            } else {
                ""
            };
            writeln!(
                f,
                "{key_function:width$}  {scheduler:13}  {balance:7.2}  {locality:8.2}  {conflict_rate:9.3}{mark}"
            )?;
        }
        Ok(())
    }
}
