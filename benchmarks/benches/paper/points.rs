//! The sheets of measured and simulated points.

use keylane::Contention;
use keylane_benchmarks::sheet::Sheet;
use keylane_dictionary_benches::experiment::{Findings, Interval, Point, Study};
use serde_json::{Value, json};

use crate::Measured;

/// The policy's name, and what its runs count as conflicts.
fn policy(study: &Study) -> (&'static str, &'static str) {
    match study.contention {
        Contention::Polka => ("Polka", "back-offs (the paper's contention instances)"),
        _ => ("delegation", "merges of regions"),
    }
}

/// A row for each panel and number of workers, and a column for each scheduler. It has either the
/// real points, or the simulated ones.
fn by_scheduler(
    method: &str,
    Measured { study, findings }: &Measured,
    is_simulated: bool,
    value: impl Fn(&Point) -> f64,
) -> Sheet {
    let schedulers = Vec::from_iter(study.schedulers.iter().map(ToString::to_string));
    let mut columns = vec!["structure", "keys", "workers"];
    columns.extend(schedulers.iter().map(String::as_str));
    let mut sheet = Sheet::new(method, &columns);
    for figure in &findings.figures {
        let rows = figure.points.chunks(schedulers.len());
        for points in rows.filter(|points| points[0].is_simulated() == is_simulated) {
            let workers = match is_simulated {
                true => json!(format!("{}, simulated", points[0].workers)),
                false => json!(points[0].workers),
            };
            let names = [figure.structure.name(), figure.distribution.name()];
            let cells = names.map(Value::from).into_iter().chain([workers]);
            sheet.row(
                cells
                    .chain(points.iter().map(|at| value(at).into()))
                    .collect(),
            );
        }
    }
    sheet
}

fn millions(point: &Point) -> f64 {
    point.throughput() / 1e6
}

pub(crate) fn throughput(measured: &Measured) -> Sheet {
    let method = format!(
        "Figures 3 to 5 under {}: millions of transactions a second, the mean of {} runs of \
         {:.2} s. There are 4 producers, and 8 for the hash table.",
        policy(&measured.study).0,
        measured.study.runs,
        measured.study.length.as_secs_f64(),
    );
    by_scheduler(&method, measured, false, millions)
}

pub(crate) fn contention(measured: &Measured) -> Sheet {
    let (name, unit) = policy(&measured.study);
    let method =
        format!("Figures 6 to 8 under {name}: {unit} for each 1,000 commits, in the same runs.");
    by_scheduler(&method, measured, false, |at| 1e3 * at.conflict_rate())
}

pub(crate) fn simulated(measured: &Measured) -> Sheet {
    let method = "Simulated millions of transactions a second under delegation, with a core for \
                  every thread. The list is left out, since the simulation lacks what limits it.";
    by_scheduler(method, measured, true, millions)
}

pub(crate) fn overhead(all: &[&Measured]) -> Sheet {
    let mut sheet = Sheet::new(
        "Figure 9: millions of empty transactions a second, the mean of the runs. An executor has \
         6 producers. The policy is the executor's: without one, threads call `atomically`.",
        &["workers", "policy", "model", "M/s"],
    );
    for Measured { study, findings } in all {
        for point in &findings.overhead {
            let speed = Interval::of_mean(&point.throughputs).value / 1e6;
            sheet.row(json!([
                point.workers,
                policy(study).0,
                point.model.name(),
                speed
            ]));
        }
    }
    sheet
}

pub(crate) fn simulation_error(findings: &Findings) -> Sheet {
    let costs = findings.costs.expect("the study simulates");
    let method = format!(
        "How far the simulation is from the real runs of the hash table and the tree. \
         It charged {:.0} ns for an `execute`, \
         {:.0} ns for a cache miss and {:.0} ns for a conflict.",
        costs.dispatch * 1e9,
        costs.cache_miss * 1e9,
        costs.conflict * 1e9,
    );
    let mut sheet = Sheet::new(&method, &["workers", "median error, %", "greatest, %"]);
    for (workers, median, greatest) in findings.simulation_errors() {
        sheet.row(json!([workers, 100.0 * median, 100.0 * greatest]));
    }
    sheet
}
