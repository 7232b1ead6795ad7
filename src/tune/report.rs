//! Scores side by side, and which to choose.

use std::fmt;

use super::Score;
use super::model::scored_of;
use crate::hot::advise;
use crate::{HotObject, Scheduler};

/// What an access to another core's data and a conflict cost, in small transactions. These are
/// rough, and serve only to rank.
const REMOTE_COST: f64 = 1.0;
const CONFLICT_COST: f64 = 8.0;
/// Efficiencies this close are equal, given how rough those costs are.
const MARGIN_MIN: f64 = 0.05;
/// From this conflict rate on, or below this balance, a report says what transactions meet on.
const CONFLICT_RATE_NOTED: f64 = 0.02;
const BALANCE_NOTED: f64 = 0.6;

impl Score {
    /// The share of ideal throughput that is left after idle workers, accesses to another
    /// worker's data, and conflicts: `balance / (1 + (1 - locality) + 8 * conflict_rate)`.
    /// The weights are rough, serve only to rank, and may change.
    pub fn efficiency(&self) -> f64 {
        let remote = 1.0 - self.locality;
        self.balance / (1.0 + REMOTE_COST * remote + CONFLICT_COST * self.conflict_rate)
    }

    /// How far chance moves the efficiency, as a share of it. A count of `n` random arrivals
    /// has a standard deviation of `sqrt(n)`, and balance rests on one worker's count.
    fn standard_error(&self) -> f64 {
        let transactions = scored_of(self.worker_loads.iter().sum()).max(1);
        (self.worker_loads.len() as f64 / transactions as f64).sqrt()
    }
}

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
}

/// Candidates and a recommendation. It displays as a table.
#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    candidates: Vec<Candidate>,
    /// The candidates within the margin of the best, simplest first. There is at least one.
    tied: Vec<usize>,
    margin: f64,
    hot_objects: Vec<HotObject>,
    is_blind: bool,
}

impl Report {
    /// A report on `candidates`, or `None` if there are none. Give simpler key functions first.
    pub fn new(candidates: Vec<Candidate>) -> Option<Self> {
        let keeps_order = |&index: &usize| candidates[index].scheduler != Scheduler::RoundRobin;
        let mut tied = Vec::from_iter(0..candidates.len());
        if tied.iter().any(keeps_order) {
            tied.retain(keeps_order);
        }
        let efficiency = |index: usize| candidates[index].score.efficiency();
        let best =
            (tied.iter().copied()).max_by(|&a, &b| efficiency(a).total_cmp(&efficiency(b)))?;
        let margin = MARGIN_MIN + 2.0 * candidates[best].score.standard_error();
        tied.retain(|&index| {
            index == best || efficiency(index) * (1.0 + margin) >= efficiency(best)
        });
        tied.sort_by_key(|&index| {
            let Candidate {
                key_function,
                scheduler,
                ..
            } = &candidates[index];
            let function = candidates
                .iter()
                .position(|other| other.key_function == *key_function);
            (function, *scheduler != Scheduler::Adaptive)
        });
        Some(Self {
            candidates,
            tied,
            margin,
            hot_objects: Vec::new(),
            is_blind: false,
        })
    }

    /// Adds what only the recording tells. `hot_objects` has a list for each candidate.
    pub(super) fn with_findings(
        mut self,
        mut hot_objects: Vec<Vec<HotObject>>,
        has_accesses: bool,
    ) -> Self {
        let score = &self.recommended().score;
        if score.conflict_rate >= CONFLICT_RATE_NOTED || score.balance < BALANCE_NOTED {
            // A key may avoid conflicts by leaving workers idle. What no key avoids is seen where
            // the workers are all busy and the conflicts are fewest.
            let total = |objects: &[HotObject]| objects.iter().map(|it| it.conflicts).sum::<u64>();
            let balanced = (self.candidates.iter().zip(&mut hot_objects))
                .filter(|(candidate, _)| candidate.score.balance >= BALANCE_NOTED);
            let fewest = balanced
                .map(|(_, objects)| objects)
                .min_by_key(|it| total(it));
            self.hot_objects = fewest.map(std::mem::take).unwrap_or_default();
        }
        self.is_blind = !has_accesses;
        self
    }

    /// What keeps even the best key from running in parallel, hottest first, with modelled
    /// conflicts. It is empty if nothing does, and unless the footprints are from
    /// [`Recording::of`](super::Recording::of).
    pub fn hot_objects(&self) -> &[HotObject] {
        &self.hot_objects
    }

    /// Why the recommendation should not be trusted, if there is a reason.
    pub fn warning(&self) -> Option<&str> {
        let score = &self.recommended().score;
        if self.is_blind {
            Some(
                "The recording touched no transactional data, so only balance was judged. Data \
                 behind a mutex or in atomics is not seen: put it in TxShards or another collection.",
            )
        } else if score.balance < BALANCE_NOTED && !self.hot_objects.is_empty() {
            Some(
                "The recommended pair wins only by leaving workers idle. Cure what the transactions \
                 meet on, and tune again.",
            )
        } else {
            None
        }
    }

    /// All candidates, in the order given.
    pub fn candidates(&self) -> &[Candidate] {
        &self.candidates
    }

    /// The simplest of the candidates that are [`tied`](Self::tied) for the best.
    pub fn recommended(&self) -> &Candidate {
        &self.candidates[self.tied[0]]
    }

    /// The candidate with the best [`efficiency`](Score::efficiency), and those within the
    /// [`margin`](Self::margin) of it, simplest first. Round-robin keeps no order, so it counts
    /// only if there is nothing else.
    ///
    /// Key functions are in the order given. Under each, [`Scheduler::Adaptive`] is first: it is
    /// the default, and copes with what the sample lacks.
    pub fn tied(&self) -> impl ExactSizeIterator<Item = &Candidate> {
        self.tied.iter().map(|&index| &self.candidates[index])
    }

    /// By what share the best efficiency must exceed another to count as better. It allows for
    /// the model's rough costs and for chance, so a longer sample has a smaller margin.
    pub fn margin(&self) -> f64 {
        self.margin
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
            "{:width$}  scheduler      balance  locality  conflicts  efficiency  (modelled)",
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
            let mark = match self.tied.iter().position(|&tied| tied == index) {
                Some(0) => "  recommended",
                Some(_) => "  tied",
                None => "",
            };
            let efficiency = score.efficiency();
            writeln!(
                f,
                "{key_function:width$}  {scheduler:13}  {balance:7.2}  {locality:8.2}  {conflict_rate:9.3}  \
                 {efficiency:10.2}{mark}"
            )?;
        }
        if let Some(warning) = self.warning() {
            writeln!(f, "Warning: {warning}")?;
        }
        advise(f, &self.hot_objects)
    }
}
