//! The paper's Figures 3 to 9, as `keylane paper --quick --simulate 16` runs them.
//!
//! `cargo bench -p keylane-benchmarks --bench paper -- [--runs N] [--save]`

use std::io;

use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::quantile;
use keylane_benchmarks::sheet::Sheet;
use keylane_dictionary_benches::experiment::{Findings, Point, Study};
use serde_json::{Value, json};

const SIMULATED_WORKERS: usize = 16;

/// A row for each panel and number of workers that `shows` admits, and a column for each scheduler.
fn by_scheduler(
    method: &str,
    (study, findings): (&Study, &Findings),
    shows: impl Fn(&Point) -> bool,
    value: impl Fn(&Point) -> f64,
) -> Sheet {
    let schedulers = Vec::from_iter(study.schedulers.iter().map(ToString::to_string));
    let mut columns = vec!["structure", "keys", "workers"];
    columns.extend(schedulers.iter().map(String::as_str));
    let mut sheet = Sheet::new(method, &columns);
    for figure in &findings.figures {
        let rows = figure.points.chunks(schedulers.len());
        for points in rows.filter(|points| shows(&points[0])) {
            let workers = match &points[0] {
                point if point.is_simulated() => json!(format!("{}, simulated", point.workers)),
                point => json!(point.workers),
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

fn overhead(findings: &Findings) -> Sheet {
    let mut sheet = Sheet::new(
        "Figure 9: empty transactions. An executor has 6 producers.",
        &["workers", "model", "M/s"],
    );
    for point in &findings.overhead {
        let speed = quantile(&point.throughputs, 0.5) / 1e6;
        sheet.row(json!([point.workers, point.model.name(), speed]));
    }
    sheet
}

fn simulation_error(findings: &Findings) -> Sheet {
    let costs = findings.costs.expect("the study simulates");
    let method = format!(
        "How far the simulation is from the real runs. It charged {:.0} ns for an `execute`, \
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

fn main() -> io::Result<()> {
    let options = Options::read(env!("CARGO_CRATE_NAME"));
    if !options.select("paper") {
        return Ok(());
    }
    let mut study = Study::default().quick();
    (study.runs, study.simulated_max) = (options.runs.into(), Some(SIMULATED_WORKERS));
    let findings = study.run(|_| ()).map_err(io::Error::other)?;
    let (all, millions) = ((&study, &findings), |at: &Point| at.throughput() / 1e6);

    let method = format!(
        "Figures 3 to 5: millions of transactions a second, the mean of {} runs of {:.2} s. There \
         are 4 producers, and 8 for the hash table.",
        study.runs,
        study.length.as_secs_f64(),
    );
    by_scheduler(&method, all, |at| !at.is_simulated(), millions)
        .publish("paper-throughput", &options)?;
    let method = "Figures 6 to 8: conflicts for each 1,000 commits, in the same runs.";
    let is_contended = |at: &Point| !at.is_simulated() && at.workers > 1;
    by_scheduler(method, all, is_contended, |at| 1e3 * at.conflict_rate())
        .publish("paper-conflicts", &options)?;
    overhead(&findings).publish("paper-overhead", &options)?;
    let method = "Simulated millions of transactions a second, with a core for every thread.";
    by_scheduler(method, all, Point::is_simulated, millions)
        .publish("paper-simulated", &options)?;
    simulation_error(&findings).publish("paper-simulation-error", &options)
}
