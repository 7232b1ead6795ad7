//! The tables of what the `cluster` program has stored, and the projection from them.

use keylane_benchmarks::cluster_report::{LoadResult, Report};
use keylane_benchmarks::sheet::{Sheet, figure};
use serde_json::json;

/// Assumed, not measured.
const NETWORK_MICROSECONDS: f64 = 200.0;
const MEASURED_CORES: f64 = 2.0;

/// The model of docs/cluster.md.
fn project(report: &Report, load: &LoadResult, machines: f64) -> String {
    let (two, four) = (&load.traffic_two_processes, &load.traffic_four_processes);
    let remote_share = (machines - 1.0) / machines;
    let growth = four.bytes_per_command / two.bytes_per_command - 1.0;
    let command = MEASURED_CORES * 1e6 / load.commands_per_second.two_processes
        * (1.0 + growth * (remote_share - 0.5) / 0.25);
    let [fewest, _, most] = &report.empty_rounds;
    let (processes, epoch_commands) = (most.processes as f64, report.epoch_commands as f64);
    let peer = most.microseconds * MEASURED_CORES / (processes * (processes - 1.0));
    let round = fewest.microseconds + NETWORK_MICROSECONDS + peer * (machines - 1.0);
    let rounds = four.rounds_per_epoch.ceil() * round;
    let epoch = epoch_commands * command + rounds;
    let speed = figure(machines * epoch_commands / epoch);
    format!("{speed} ({:.0}%)", 100.0 * rounds / epoch)
}

pub(crate) fn section(report: &Report) -> String {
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
        if load.accounts > report.epoch_commands as u64 {
            projection.row(json!([
                name,
                project(report, load, 10.0),
                project(report, load, 100.0)
            ]));
        }
    }
    format!("{}\n\n{speeds}\n{traffic}\n{projection}", report.method)
}
