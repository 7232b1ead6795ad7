//! The tables of what the `workloads` program has stored.

use std::collections::BTreeSet;

use keylane_benchmarks::comparison::{Comparison, Version};
use keylane_benchmarks::record::Recorded;
use keylane_benchmarks::sheet::{Sheet, figure};
use serde_json::json;

const CREDITS: &str = "Meshes, points and mazes: STAMP (Cao Minh et al., IISWC 2008). \
    rome99: Storchi, Dell'Olmo and Gentili, 9th DIMACS Challenge. le450_15a: C. Morgenstern. \
    Moby-Dick: Herman Melville.";

pub(crate) fn section(results: &[Recorded<Comparison>]) -> String {
    let mut ratios = Sheet::new(
        "One version's time over another's. Lower is better.",
        &["program", "input", "version", "over", "ratio"],
    );
    let mut versions = Sheet::new(
        "Each version's milliseconds, with its conflicts for each commit in brackets. Both include \
         those of nested children. Polka also pays for a slow path and a release in each transaction, \
         with or without conflicts: its version on 1 worker shows how much.",
        &["program", "input", "versions"],
    );
    for Recorded {
        result: contest, ..
    } in results
    {
        let (program, input) = (&contest.workload, &contest.input);
        for ratio in &contest.time_ratios {
            // The other table shows how the remaining versions compare with the baseline.
            let (version, over) = (&ratio.version, &ratio.over);
            if *over != contest.versions[0].version
                || ["1 worker", "2 workers"].contains(&&**version)
            {
                ratios.row(json!([program, input, version, over, ratio.median]));
            }
        }
        let describe = |one: &Version| {
            let conflicts = one.conflicts_per_commit().map(figure);
            let conflicts = conflicts.map_or(String::new(), |rate| format!(" ({rate})"));
            format!("{}: {}{conflicts}", one.version, figure(1e3 * one.seconds))
        };
        let all = Vec::from_iter(contest.versions.iter().map(describe));
        versions.row(json!([program, input, all.join("; ")]));
    }
    let rounds = BTreeSet::from_iter(results.iter().map(|stored| stored.result.rounds));
    let rounds = Vec::from_iter(rounds.iter().map(u16::to_string)).join(" or ");
    format!(
        "Versions take turns for {rounds} rounds, after one whose results are checked. Seconds are \
         medians. Ratios are taken within each round. Counts are sums over the rounds.\n\n\
         {ratios}\n{versions}\n{CREDITS}\n"
    )
}
