//! The tables of what the benchmark in `cluster/` has stored, and the projection from them.

use std::error::Error;
use std::fs;

use keylane_benchmarks::record;
use keylane_benchmarks::sheet::{Sheet, figure};
use serde::Deserialize;
use serde_json::json;

/// Assumed, not measured.
const NETWORK_MICROSECONDS: f64 = 200.0;
const MEASURED_CORES: f64 = 2.0;

#[derive(Deserialize)]
struct Report {
    command: String,
    commit: String,
    method: String,
    epoch_commands: f64,
    loads: Vec<Load>,
    empty_rounds: [Round; 3],
}

#[derive(Deserialize)]
struct Load {
    accounts: u64,
    spanning_percent: u64,
    commands_per_second: Speeds,
    ratio_to_one_process: f64,
    traffic_two_processes: Traffic,
    traffic_four_processes: Traffic,
}

#[derive(Deserialize)]
struct Speeds {
    two_processes: f64,
    one_process: f64,
    one_process_two_workers: f64,
    plain_hash_map_one_thread: f64,
}

#[derive(Deserialize)]
struct Traffic {
    bytes_per_command: f64,
    rounds_per_command: f64,
    rounds_per_epoch: f64,
}

#[derive(Deserialize)]
struct Round {
    processes: f64,
    microseconds: f64,
}

impl Report {
    /// The model of docs/cluster.md.
    fn project(&self, load: &Load, machines: f64) -> String {
        let (two, four) = (&load.traffic_two_processes, &load.traffic_four_processes);
        let remote_share = (machines - 1.0) / machines;
        let growth = four.bytes_per_command / two.bytes_per_command - 1.0;
        let command = MEASURED_CORES * 1e6 / load.commands_per_second.two_processes
            * (1.0 + growth * (remote_share - 0.5) / 0.25);
        let [fewest, _, most] = &self.empty_rounds;
        let peer = most.microseconds * MEASURED_CORES / (most.processes * (most.processes - 1.0));
        let round = fewest.microseconds + NETWORK_MICROSECONDS + peer * (machines - 1.0);
        let rounds = four.rounds_per_epoch.ceil() * round;
        let epoch = self.epoch_commands * command + rounds;
        let speed = figure(machines * self.epoch_commands / epoch);
        format!("{speed} ({:.0}%)", 100.0 * rounds / epoch)
    }
}

pub(crate) fn section() -> Result<String, Box<dyn Error>> {
    let report: Report = serde_json::from_str(&fs::read_to_string(record::path("cluster.json"))?)?;
    let mut speeds = Sheet::new(
        "Millions of commands a second. The stated share are transfers that span two processes, \
         and the rest are deposits on one key.",
        &[
            "load",
            "2 processes",
            "1 process",
            "ratio",
            "1 process, 2 workers",
            "plain `HashMap`",
        ],
    );
    let mut traffic = Sheet::new(
        "Traffic on 2 processes, with all framing, outcomes and progress reports.",
        &[
            "load",
            "bytes a command",
            "rounds for a million commands",
            "rounds an epoch",
        ],
    );
    let mut projection = Sheet::new(
        "**Modelled, not run**: millions of commands a second, with the share of the time that \
         rounds take. [The model](../docs/cluster.md#projection-to-10-and-100-machines).",
        &["load", "10 machines", "100 machines"],
    );
    for load in &report.loads {
        let name = format!(
            "{}% spanning, {} accounts",
            load.spanning_percent, load.accounts
        );
        let (speed, sent) = (&load.commands_per_second, &load.traffic_two_processes);
        speeds.row(json!([
            name,
            speed.two_processes / 1e6,
            speed.one_process / 1e6,
            load.ratio_to_one_process,
            speed.one_process_two_workers / 1e6,
            speed.plain_hash_map_one_thread / 1e6,
        ]));
        let rounds = 1e6 * sent.rounds_per_command;
        traffic.row(json!([
            name,
            sent.bytes_per_command,
            rounds,
            sent.rounds_per_epoch
        ]));
        // Few accounts make one chain, which the model does not cover.
        if load.accounts as f64 > report.epoch_commands {
            projection.row(json!([
                name,
                report.project(load, 10.0),
                report.project(load, 100.0)
            ]));
        }
    }
    Ok(format!(
        "## Cluster\n\nFrom [cluster.json](cluster.json): `{}`; commit {}. {}\n\n\
         {speeds}\n{traffic}\n{projection}",
        report.command, report.commit, report.method
    ))
}
