//! Times several versions of one program, taking turns.

use std::hint::black_box;
use std::time::Instant;

use keylane::Executor;
use serde_json::{Value, json};

pub(crate) const ROUNDS: usize = 7;

struct Entrant<'a> {
    name: String,
    executor: Option<&'a Executor>,
    /// Runs once, checks the result if asked to, and returns the seconds.
    run: Box<dyn Fn(bool) -> f64 + 'a>,
    seconds: Vec<f64>,
    committed: u64,
    conflicts: u64,
}

impl Entrant<'_> {
    fn counts(&self) -> (u64, u64) {
        let stats = self.executor.map(Executor::stats).unwrap_or_default();
        (stats.committed, stats.conflicts)
    }
}

/// The versions of one program on one input. The first is the baseline.
pub(crate) struct Contest<'a, T> {
    workload: &'static str,
    input: String,
    check: &'a dyn Fn(&T),
    entrants: Vec<Entrant<'a>>,
    ratios: Vec<(usize, usize, Option<f64>)>,
}

fn median(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    [0, values.len() / 2, values.len() - 1].map(|place| rounded(values[place]))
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
            self.ratios.push((self.entrants.len(), 0, None));
        }
        self.entrants.push(Entrant {
            name: name.into(),
            executor,
            run,
            seconds: Vec::new(),
            committed: 0,
            conflicts: 0,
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

    /// The last version should take at most `limit` times as long as `rival`.
    pub(crate) fn target(mut self, limit: f64, rival: &str) -> Self {
        let rival = self
            .entrants
            .iter()
            .position(|entrant| entrant.name == rival);
        let pair = (
            self.entrants.len() - 1,
            rival.expect("the rival has been entered"),
        );
        self.ratios
            .retain(|&(version, over, _)| (version, over) != pair);
        self.ratios.push((pair.0, pair.1, Some(limit)));
        self
    }

    pub(crate) fn run(mut self) -> Value {
        // A first round warms up and checks the results.
        for entrant in &self.entrants {
            (entrant.run)(true);
        }
        for _ in 0..ROUNDS {
            for entrant in &mut self.entrants {
                let before = entrant.counts();
                entrant.seconds.push((entrant.run)(false));
                let after = entrant.counts();
                entrant.committed += after.0 - before.0;
                entrant.conflicts += after.1 - before.1;
            }
        }
        println!("{}: {}", self.workload, self.input);
        let versions: Vec<_> = self.entrants.iter().map(describe).collect();
        let ratios: Vec<_> = self
            .ratios
            .iter()
            .map(|&ratio| self.compare(ratio))
            .collect();
        json!({"workload": self.workload, "input": self.input, "versions": versions, "time_ratios": ratios})
    }

    fn compare(&self, (version, over, limit): (usize, usize, Option<f64>)) -> Value {
        let (version, over) = (&self.entrants[version], &self.entrants[over]);
        let [low, ratio, high] = median(
            version
                .seconds
                .iter()
                .zip(&over.seconds)
                .map(|(a, b)| a / b),
        );
        let mut row = json!({"version": version.name, "over": over.name, "median": ratio, "low": low, "high": high});
        print!(
            "    {} / {}: {ratio:.2} ({low:.2} to {high:.2})",
            version.name, over.name
        );
        if let Some(limit) = limit {
            (row["target_at_most"], row["met"]) = (limit.into(), (ratio <= limit).into());
            print!(
                ", target {limit}: {}",
                if ratio <= limit { "met" } else { "MISSED" }
            );
        }
        println!();
        row
    }
}

fn describe(entrant: &Entrant<'_>) -> Value {
    let [_, seconds, _] = median(entrant.seconds.iter().copied());
    let mut row = json!({"version": entrant.name, "seconds": seconds});
    print!("  {:32}{:9.2} ms", entrant.name, 1e3 * seconds);
    if entrant.committed > 0 {
        let rate = rounded(entrant.conflicts as f64 / entrant.committed as f64);
        (row["committed"], row["conflicts"]) = (entrant.committed.into(), entrant.conflicts.into());
        row["conflicts_per_commit"] = rate.into();
        print!(
            "{:10} commits a run, {rate} conflicts a commit",
            entrant.committed / ROUNDS as u64
        );
    }
    println!();
    row
}
