//! Times several versions of one program, taking turns.

use std::hint::black_box;
use std::time::Instant;

use keylane::Executor;
use keylane_benchmarks::comparison::{Comparison, TimeRatio, Version};
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::quantile;
use keylane_benchmarks::turns::take_turns;

struct Entrant<'a> {
    name: String,
    executor: Option<&'a Executor>,
    /// Runs once, checks the result if asked to, and returns the seconds.
    run: Box<dyn Fn(bool) -> f64 + 'a>,
}

/// One timed run of one version.
struct Sample {
    seconds: f64,
    committed: u64,
    conflicts: u64,
}

impl Entrant<'_> {
    fn sample(&self) -> Sample {
        let stats = || self.executor.map(Executor::stats).unwrap_or_default();
        let (before, seconds, after) = (stats(), (self.run)(false), stats());
        Sample {
            seconds,
            committed: after.committed + after.nested_committed
                - before.committed
                - before.nested_committed,
            conflicts: after.conflicts - before.conflicts,
        }
    }
}

/// The versions of one program on one input. The first is the baseline.
pub(crate) struct Contest<'a, T> {
    workload: &'static str,
    input: String,
    check: &'a dyn Fn(&T),
    entrants: Vec<Entrant<'a>>,
    ratios: Vec<Ratio>,
}

/// A ratio of times to report, between entrants by their indices.
struct Ratio {
    version: usize,
    /// The one with the least median time is taken.
    rivals: Vec<usize>,
    target_at_most: Option<f64>,
}

/// The least, the median and the greatest.
fn spread(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let values = Vec::from_iter(values);
    [0.0, 0.5, 1.0].map(|share| rounded(quantile(&values, share)))
}

/// Four significant digits are more than a run can be trusted for.
fn rounded(value: f64) -> f64 {
    format!("{value:.3e}").parse().expect("it was a float")
}

impl<'a, T> Contest<'a, T> {
    pub(crate) fn new(
        workload: &'static str,
        input: impl Into<String>,
        check: &'a dyn Fn(&T),
    ) -> Self {
        Self {
            workload,
            input: input.into(),
            check,
            entrants: Vec::new(),
            ratios: Vec::new(),
        }
    }

    fn enter(
        mut self,
        name: &str,
        executor: Option<&'a Executor>,
        run: impl Fn() -> T + 'a,
    ) -> Self {
        let check = self.check;
        let run = Box::new(move |checked| {
            let start = Instant::now();
            let result = black_box(run());
            let seconds = start.elapsed().as_secs_f64();
            if checked {
                check(&result);
            }
            seconds
        });
        if !self.entrants.is_empty() {
            self.add_ratio(self.entrants.len(), vec![0], None);
        }
        self.entrants.push(Entrant {
            name: name.into(),
            executor,
            run,
        });
        self
    }

    /// Adds a version that does not use keylane.
    pub(crate) fn plain(self, name: &str, run: impl Fn() -> T + 'a) -> Self {
        self.enter(name, None, run)
    }

    /// Adds a version that runs on `executor`.
    pub(crate) fn on(
        self,
        name: &str,
        executor: &'a Executor,
        run: impl Fn(&Executor) -> T + 'a,
    ) -> Self {
        self.enter(name, Some(executor), move || run(executor))
    }

    fn index_of(&self, name: &str) -> usize {
        let mut entrants = self.entrants.iter();
        let index = entrants.position(|entrant| entrant.name == name);
        index.expect("the version has been entered")
    }

    fn add_ratio(&mut self, version: usize, rivals: Vec<usize>, target_at_most: Option<f64>) {
        self.ratios
            .retain(|ratio| (ratio.version, &ratio.rivals) != (version, &rivals));
        self.ratios.push(Ratio {
            version,
            rivals,
            target_at_most,
        });
    }

    /// The last version should take at most `limit` times as long as `rival`.
    pub(crate) fn target(self, limit: f64, rival: &str) -> Self {
        self.target_over_fastest(limit, &[rival])
    }

    /// Like [`target`](Self::target), for whichever of `rivals` turns out fastest.
    pub(crate) fn target_over_fastest(mut self, limit: f64, rivals: &[&str]) -> Self {
        let rivals = rivals.iter().map(|rival| self.index_of(rival)).collect();
        self.add_ratio(self.entrants.len() - 1, rivals, Some(limit));
        self
    }

    /// Reports the time of `version` over that of each of `rivals`, with no target.
    pub(crate) fn compare(mut self, version: &str, rivals: &[&str]) -> Self {
        for rival in rivals {
            self.add_ratio(self.index_of(version), vec![self.index_of(rival)], None);
        }
        self
    }

    pub(crate) fn run(self, options: &Options) -> Comparison {
        // A first round warms up and checks the results.
        for entrant in &self.entrants {
            (entrant.run)(true);
        }
        let samples = take_turns(self.entrants.len(), options, |index| {
            self.entrants[index].sample()
        });
        let name = |index: usize| self.entrants[index].name.clone();
        let seconds = |index: usize| spread(samples[index].iter().map(|sample| sample.seconds))[1];
        let version = |(index, samples): (usize, &Vec<Sample>)| Version {
            version: name(index),
            seconds: seconds(index),
            committed: samples.iter().map(|sample| sample.committed).sum(),
            conflicts: samples.iter().map(|sample| sample.conflicts).sum(),
        };
        let ratio = |ratio: &Ratio| {
            let (version, rivals) = (ratio.version, ratio.rivals.iter().copied());
            let over = rivals.min_by(|&a, &b| seconds(a).total_cmp(&seconds(b)));
            let over = over.expect("a ratio has a rival");
            let rounds = samples[version].iter().zip(&samples[over]);
            let [low, median, high] = spread(rounds.map(|(a, b)| a.seconds / b.seconds));
            TimeRatio {
                version: name(version),
                over: name(over),
                low,
                median,
                high,
                target_at_most: ratio.target_at_most,
            }
        };
        Comparison {
            workload: self.workload.into(),
            input: self.input,
            rounds: options.runs,
            versions: samples.iter().enumerate().map(version).collect(),
            time_ratios: self.ratios.iter().map(ratio).collect(),
        }
    }
}
