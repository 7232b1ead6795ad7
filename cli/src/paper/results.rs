//! The findings as JSON and as text.

use std::fmt;

use keylane::Contention;
use keylane_dictionary_benches::experiment::{Figure, Findings, Point, Run, Study};
use serde_json::{Value, json};

use super::claims;
use super::tables::{self, NOISE_NOTE, UNRELIABLE_NOTE};
use crate::flags::cores;
use crate::interval::Interval;

pub(super) struct Results {
    pub(super) study: Study,
    pub(super) findings: Findings,
    pub(super) policy: String,
}

pub(super) fn throughput(point: &Point) -> Interval {
    match point.is_simulated() {
        true => Interval::exact(point.throughput()),
        false => Interval::of_mean(&Vec::from_iter(point.runs.iter().map(Run::throughput))),
    }
}

/// A cost is 0 if its measurement failed, which the reader must not take for a finding.
fn cost_note(seconds: [f64; 3]) -> String {
    let [dispatch, miss, conflict] = seconds.map(|seconds| seconds * 1e9);
    let mut note = format!(
        "Simulated points give every thread a core, and charge costs measured here: \
         {dispatch:.0} ns for an execute, {miss:.0} ns for a cache miss and \
         {conflict:.0} ns for a conflict."
    );
    if seconds.contains(&0.0) {
        note += " A cost of 0 could not be measured, so the simulation flatters round-robin; \
                 run this again with two idle cores.";
    }
    note
}

impl Results {
    pub(super) fn json(&self) -> Value {
        let (study, findings) = (&self.study, &self.findings);
        let points = findings.figures.iter().flat_map(|figure| {
            let points = figure.points.iter();
            points.map(move |point| self.point_json(figure, point))
        });
        let overhead = findings.overhead.iter().map(|point| {
            let Interval {
                value, low, high, ..
            } = Interval::of_mean(&point.throughputs);
            json!({
                "model": point.model.name(), "workers": point.workers,
                "throughput": value, "throughput_low": low, "throughput_high": high,
            })
        });
        let simulation = findings.costs.map(|costs| {
            let errors = findings.simulation_errors().into_iter();
            let errors = errors.map(|(workers, median, greatest)| {
                json!({"workers": workers, "median": median, "greatest": greatest})
            });
            json!({
                "dispatch_seconds": costs.dispatch, "cache_miss_seconds": costs.cache_miss,
                "conflict_seconds": costs.conflict, "errors": Vec::from_iter(errors),
            })
        });
        json!({
            "contention": self.policy, "cores": cores(), "notes": self.notes(),
            "runs": study.runs, "seconds": study.length.as_secs_f64(),
            "points": Vec::from_iter(points), "overhead": Vec::from_iter(overhead),
            "simulation": simulation,
            "claims": Vec::from_iter(findings.claims().iter().map(claims::json)),
        })
    }

    fn point_json(&self, figure: &Figure, point: &Point) -> Value {
        let Interval {
            value, low, high, ..
        } = throughput(point);
        let conflicts = match point.runs.len() as u64 {
            0 => (point.conflict_rate() * value * self.study.length.as_secs_f64()) as u64,
            runs => point
                .runs
                .iter()
                .map(|run| run.conflicts)
                .sum::<u64>()
                .div_ceil(runs),
        };
        json!({
            "structure": figure.structure.name(), "distribution": figure.distribution.name(),
            "scheduler": point.scheduler.to_string(), "workers": point.workers,
            "throughput": value, "throughput_low": low, "throughput_high": high,
            "conflicts": conflicts, "conflict_rate": point.conflict_rate(),
            "simulated": point.is_simulated(), "simulation_error": point.simulation_error(),
            "unreliable": tables::is_unreliable(figure, point),
        })
    }

    pub(super) fn method(&self) -> String {
        let producers = match self.study.producers {
            Some(producers) => producers.to_string(),
            None => "4 (8 for the hash table, 6 for empty transactions)".into(),
        };
        format!(
            "Inserts and deletes on 16-bit keys, with conflicts settled by {}.\n\
             Producers: {producers}. Runs for each point: {}, lasting {:.3} s each.",
            self.policy,
            self.study.runs,
            self.study.length.as_secs_f64(),
        )
    }

    /// What the executor counts under the study's policy.
    pub(super) fn contention_unit(&self) -> &'static str {
        match self.study.contention {
            Contention::Polka => "back-offs",
            _ => "conflicts",
        }
    }

    pub(super) fn notes(&self) -> Vec<String> {
        let (study, mut notes) = (&self.study, Vec::new());
        let usual = study.structures.iter().map(|one| one.producers()).max();
        let threads = study.workers_max + study.producers.or(usual).unwrap_or(0);
        if threads > cores() {
            notes.push(format!(
                "Threads outnumber cores (up to {threads} on {}), so they take turns. \
                 This hides much of the cost of an uneven load.",
                cores()
            ));
        }
        if let Some(costs) = self.findings.costs {
            notes.push(cost_note([
                costs.dispatch,
                costs.cache_miss,
                costs.conflict,
            ]));
        }
        if self
            .findings
            .figures
            .iter()
            .any(tables::has_unreliable_points)
        {
            notes.push(UNRELIABLE_NOTE.into());
        }
        for (workers, median, greatest) in self.findings.simulation_errors() {
            notes.push(format!(
                "Against the real {workers}-worker runs, the simulation is off by {:.0}% at the \
                 median and {:.0}% at most.",
                100.0 * median,
                100.0 * greatest,
            ));
        }
        if study
            .simulated_max
            .is_some_and(|most| most <= study.workers_max)
        {
            notes.push("No point is simulated: real runs reach that many workers.".into());
        }
        if cfg!(debug_assertions) {
            notes.push("This is a debug build; measure with `cargo run --release`.".into());
        }
        notes
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (schedulers, figures) = (&self.study.schedulers, &self.findings.figures);
        writeln!(f, "{}\n", self.method())?;
        let speeds = tables::throughput(schedulers, figures);
        writeln!(f, "Transactions a second (Figures 3 to 5)\n{speeds}")?;
        if self.study.workers_max > 1 {
            let (unit, table) = (
                self.contention_unit(),
                tables::contention(schedulers, figures),
            );
            writeln!(
                f,
                "Contention: {unit} for 1,000 commits (Figures 6 to 8)\n{table}"
            )?;
        }
        if schedulers.len() > 1 {
            writeln!(f, "{NOISE_NOTE}\n")?;
        }
        let overhead = tables::overhead(&self.findings.overhead);
        writeln!(f, "Empty transactions (Figure 9)\n{overhead}")?;
        let claims = claims::table(&self.findings.claims());
        writeln!(
            f,
            "The paper's claims (its adaptive is our adaptive-once)\n{claims}"
        )?;
        self.notes()
            .iter()
            .try_for_each(|note| writeln!(f, "{note}"))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use keylane::Scheduler;
    use keylane_dictionary_benches::experiment::Structure;

    use super::*;
    use crate::paper::page;

    #[test]
    fn only_the_lists_simulated_points_are_called_unreliable() {
        let mut study = Study::default();
        (study.structures, study.schedulers) = (vec![Structure::HashTable], vec![Scheduler::Fixed]);
        study.distributions.truncate(1);
        (study.workers_max, study.simulated_max) = (1, Some(2));
        (study.runs, study.length) = (1, Duration::from_millis(1));
        let mut results = Results {
            findings: study.run(|_| ()).unwrap(),
            policy: String::new(),
            study,
        };
        // Simulating a real list takes a minute in a debug build, so the table's points stand in.
        for (structure, right) in [(Structure::HashTable, false), (Structure::SortedList, true)] {
            results.findings.figures[0].structure = structure;
            let points = &results.json()["points"];
            assert_eq!(points[0]["unreliable"], false);
            assert_eq!(points[1]["unreliable"], right);
            let page = format!("{:?}", page::of(&results).unwrap());
            for text in [results.to_string(), page] {
                assert_eq!(text.contains("2 (simulated; unreliable)"), right);
                assert_eq!(text.contains(UNRELIABLE_NOTE), right);
            }
        }
    }

    #[test]
    fn a_cost_that_could_not_be_measured_is_pointed_out() {
        assert!(
            cost_note([1e-7, 4e-8, 2e-7])
                .ends_with("40 ns for a cache miss and 200 ns for a conflict.")
        );
        for costs in [[1e-7, 0.0, 2e-7], [1e-7, 4e-8, 0.0]] {
            assert!(cost_note(costs).ends_with("with two idle cores."));
        }
    }
}
