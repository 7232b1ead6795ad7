//! The table of what the benchmark in `workloads/` has stored.

use std::error::Error;
use std::fs;

use keylane_benchmarks::record;
use keylane_benchmarks::sheet::{Sheet, figure, verdict};
use serde::Deserialize;
use serde_json::json;

#[derive(Deserialize)]
struct Report {
    command: String,
    commit: String,
    method: String,
    credits: String,
    results: Vec<Contest>,
}

#[derive(Deserialize)]
struct Contest {
    workload: String,
    input: String,
    versions: Vec<Version>,
    time_ratios: Vec<Ratio>,
}

#[derive(Deserialize)]
struct Version {
    version: String,
    seconds: f64,
    conflicts_per_commit: Option<f64>,
}

#[derive(Deserialize)]
struct Ratio {
    version: String,
    over: String,
    median: f64,
    target_at_most: Option<f64>,
}

pub(crate) fn section() -> Result<String, Box<dyn Error>> {
    let text = fs::read_to_string(record::path("workloads.json"))?;
    let report: Report = serde_json::from_str(&text)?;
    let mut targets = Sheet::new(
        "One version's time over another's. Lower is better.",
        &["program", "input", "version", "over", "ratio", "target"],
    );
    let mut versions = Sheet::new(
        "Each version's milliseconds, with its conflicts for each commit in brackets.",
        &["program", "input", "versions"],
    );
    for contest in &report.results {
        let (program, input) = (&contest.workload, &contest.input);
        for ratio in &contest.time_ratios {
            if let Some(limit) = ratio.target_at_most {
                let target = verdict(ratio.median <= limit, &format!("{limit}×"));
                let (version, over) = (&ratio.version, &ratio.over);
                targets.row(json!([program, input, version, over, ratio.median, target]));
            }
        }
        let describe = |one: &Version| {
            let conflicts = one.conflicts_per_commit.map(figure);
            let conflicts = conflicts.map_or(String::new(), |rate| format!(" ({rate})"));
            format!("{}: {}{conflicts}", one.version, figure(1e3 * one.seconds))
        };
        let all = Vec::from_iter(contest.versions.iter().map(describe));
        versions.row(json!([program, input, all.join("; ")]));
    }
    Ok(format!(
        "## Workloads\n\nFrom [workloads.json](workloads.json): `{}`; commit {}. {}\n\n\
         {targets}\n{versions}\n{}\n",
        report.command, report.commit, report.method, report.credits
    ))
}
