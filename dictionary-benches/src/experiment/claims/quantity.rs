//! The quantities that claims speak of, and how each is found among a study's points.

use std::ops::RangeInclusive;

use keylane::{Contention, Scheduler};
use keylane_distributions::Distribution;

use super::{Comparison, Evidence, Expected, Verdict};
use crate::experiment::ratios::paired;
use crate::experiment::{ExecutorModel, Figure, Findings, Interval, Point, Structure};

/// The paper's curves begin here, so a change "with more workers" is measured from here.
const BASE_WORKERS: usize = 2;

type Workers = RangeInclusive<usize>;

/// A quantity of one dictionary under one distribution.
#[derive(Clone, Copy)]
pub(super) enum Quantity {
    /// The first scheduler's throughput over the second's.
    Throughput(Scheduler, Scheduler),
    /// That ratio, over the same ratio on two workers.
    ThroughputChange(Scheduler, Scheduler),
    /// Throughput over the same scheduler's on two workers.
    Speedup(Scheduler),
    /// The first scheduler's conflicts for each commit, over the second's.
    Conflicts(Scheduler, Scheduler),
    /// Back-offs for 1,000 commits.
    Backoffs(Scheduler),
    /// Transactions in 1,000 that back off. Nothing counts them, but each backs off at least once,
    /// so the back-offs can show that they are few, and never that they are many.
    Contended(Scheduler),
}

/// A part of a claim.
pub(super) enum Test {
    /// Each quantity, for each of these dictionaries under each of these distributions.
    Dictionaries(
        &'static [Structure],
        &'static [Distribution],
        &'static [Quantity],
        Expected,
    ),
    /// For empty transactions, the first model's throughput over the second's.
    Empty(ExecutorModel, ExecutorModel, Expected),
    /// That ratio, over the same ratio on two workers.
    EmptyChange(ExecutorModel, ExecutorModel, Expected),
}

impl Test {
    pub(super) fn comparisons(&self, findings: &Findings, workers: &Workers) -> Vec<Comparison> {
        match *self {
            Self::Dictionaries(structures, distributions, quantities, expected) => {
                let mut comparisons = Vec::new();
                for &structure in structures {
                    for &keys in distributions {
                        comparisons.extend(quantities.iter().map(|quantity| Comparison {
                            subject: format!("{}, {keys}: {}", structure.name(), quantity.name()),
                            expected,
                            evidence: quantity.evidence(
                                findings,
                                (structure, keys),
                                workers,
                                expected,
                            ),
                        }));
                    }
                }
                comparisons
            }
            Self::Empty(of, over, expected) | Self::EmptyChange(of, over, expected) => {
                let is_change = matches!(self, Self::EmptyChange(..));
                vec![Comparison {
                    subject: format!("empty: {} / {}", of.name(), over.name()),
                    expected,
                    evidence: of_empty_transactions(findings, (of, over), is_change, workers),
                }]
            }
        }
    }
}

impl Quantity {
    fn name(self) -> String {
        match self {
            Self::Throughput(of, over)
            | Self::ThroughputChange(of, over)
            | Self::Conflicts(of, over) => {
                format!("{of} / {over}")
            }
            Self::Speedup(of) | Self::Backoffs(of) | Self::Contended(of) => of.to_string(),
        }
    }

    /// The most workers that the figure has real runs of, or failing that, trustworthy simulated
    /// points of. The simulation counts conflicts in another way, so it serves only for throughput.
    fn workers_in(self, figure: &Figure, range: &Workers) -> Result<(usize, bool), String> {
        let is_throughput = matches!(
            self,
            Self::Throughput(..) | Self::ThroughputChange(..) | Self::Speedup(_)
        );
        let may_simulate = is_throughput && figure.structure.is_modelled();
        let points = figure
            .points
            .iter()
            .filter(|at| range.contains(&at.workers));
        let points = points.filter(|at| may_simulate || !at.is_simulated());
        let chosen = points.max_by_key(|at| (!at.is_simulated(), at.workers));
        let chosen = chosen.ok_or_else(|| in_words(range, may_simulate))?;
        Ok((chosen.workers, chosen.is_simulated()))
    }

    fn evidence(
        self,
        findings: &Findings,
        (structure, keys): (Structure, Distribution),
        range: &Workers,
        expected: Expected,
    ) -> Result<Evidence, String> {
        let counts_backoffs = findings.contention == Contention::Polka;
        if matches!(self, Self::Backoffs(_) | Self::Contended(_)) && !counts_backoffs {
            return Err("Polka's back-offs".into());
        }
        let mut figures = findings.figures.iter();
        let figure = figures.find(|it| (it.structure, it.distribution) == (structure, keys));
        let figure = figure.ok_or_else(|| format!("{} with {keys} keys", structure.name()))?;
        let (workers, is_simulated) = self.workers_in(figure, range)?;
        let point = |scheduler, workers| {
            let mut points = figure.points.iter();
            let point = points.find(|at| (at.scheduler, at.workers) == (scheduler, workers));
            point.ok_or_else(|| format!("{scheduler} on {workers} workers"))
        };
        let at = |scheduler| point(scheduler, workers);
        let base = |scheduler| point(scheduler, BASE_WORKERS);
        let interval = match self {
            Self::Throughput(of, over) => figure.throughput_ratio(at(of)?, at(over)?),
            Self::ThroughputChange(of, over) => {
                figure.ratio_of_products(&[at(of)?, base(over)?], &[at(over)?, base(of)?])
            }
            Self::Speedup(of) => figure.throughput_ratio(at(of)?, base(of)?),
            Self::Conflicts(of, over) => at(of)?.conflict_ratio(at(over)?),
            Self::Backoffs(of) | Self::Contended(of) => backoffs(at(of)?),
        };
        if matches!(self, Self::Contended(_)) && expected.judge(interval) == Verdict::DoesNotHold {
            return Err("a count of the transactions that back off".into());
        }
        Ok(Evidence {
            interval,
            workers,
            is_simulated,
        })
    }
}

fn backoffs(point: &Point) -> Interval {
    match &Vec::from_iter(point.runs.iter().map(|run| 1e3 * run.conflict_rate()))[..] {
        &[only] => Interval::unbounded(only),
        rates => Interval::of_mean(rates),
    }
}

fn of_empty_transactions(
    findings: &Findings,
    (of, over): (ExecutorModel, ExecutorModel),
    is_change: bool,
    range: &Workers,
) -> Result<Evidence, String> {
    let counts = findings.overhead.iter().map(|at| at.workers);
    let workers = counts.filter(|workers| range.contains(workers)).max();
    let workers = workers.ok_or_else(|| in_words(range, false))?;
    let rates = |model: ExecutorModel, workers| {
        let mut points = findings.overhead.iter();
        let point = points.find(|at| (at.model, at.workers) == (model, workers));
        let point = point.ok_or_else(|| format!("{} on {workers} workers", model.name()));
        point.map(|at| at.throughputs.clone())
    };
    let (mut above, mut below) = (vec![rates(of, workers)?], vec![rates(over, workers)?]);
    if is_change {
        above.push(rates(over, BASE_WORKERS)?);
        below.push(rates(of, BASE_WORKERS)?);
    }
    Ok(Evidence {
        interval: paired(&above, &below),
        workers,
        is_simulated: false,
    })
}

fn in_words(range: &Workers, may_simulate: bool) -> String {
    let kind = if may_simulate {
        "real or simulated"
    } else {
        "real"
    };
    match (range.start(), range.end()) {
        (least, most) if least == most => format!("{most} {kind} workers"),
        (least, most) => format!("{least} to {most} {kind} workers"),
    }
}
