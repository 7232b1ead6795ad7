//! How many workers `adaptive` chose to use, and why.
//!
//! The JSON has types of its own, so that it stays the same when the library's types change.

use keylane::{Measurement, Parallelism};
use serde::Serialize;

use crate::output::count;
use crate::table::Table;

/// The choice as it stood at the end of one run.
#[derive(Debug, Serialize)]
pub(super) struct Choice {
    workers: usize,
    short_regions: bool,
    by_pairs: bool,
    switches: u64,
    /// The latest comparison, with the chosen mode first.
    measurements: Vec<Measured>,
    summary: String,
}

#[derive(Debug, Serialize)]
struct Measured {
    workers: usize,
    short_regions: bool,
    by_pairs: bool,
    throughput: f64,
    conflict_rate: f64,
}

impl Choice {
    pub(super) fn new(parallelism: &Parallelism) -> Self {
        let measured = |measurement: &Measurement| Measured {
            workers: measurement.mode.workers,
            short_regions: measurement.mode.short_regions,
            by_pairs: measurement.mode.by_pairs,
            throughput: measurement.throughput,
            conflict_rate: measurement.conflict_rate,
        };
        Self {
            workers: parallelism.mode.workers,
            short_regions: parallelism.mode.short_regions,
            by_pairs: parallelism.mode.by_pairs,
            switches: parallelism.switches,
            measurements: parallelism.measurements.iter().map(measured).collect(),
            summary: parallelism.to_string(),
        }
    }
}

/// A line for each run, since each has a new executor that chooses for itself.
pub(super) fn table(choices: &[Choice]) -> Table {
    let mut table = Table::new(&["what adaptive chose, and why", "run", "switches"]);
    for (run, choice) in (1_u64..).zip(choices) {
        table.row([choice.summary.clone(), count(run), count(choice.switches)]);
    }
    table
}
