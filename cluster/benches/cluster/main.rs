//! Measures clusters of real processes on loopback, and rewrites `bench-results/cluster.json`.
//!
//! Run it with `cargo bench -p keylane-cluster`. The program starts itself as each process.

#[path = "../../tests/cluster/common/hosts.rs"]
mod hosts;
mod member;
#[path = "../../../dictionary-benches/benches/common/provenance.rs"]
mod provenance;

use std::error::Error;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use keylane_cluster::Hosts;
use serde_json::{Value, json};

use self::member::{COMMANDS, Case, EPOCH_COMMANDS, Load, Measured};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const ROLE_VARIABLE: &str = "KEYLANE_BENCH_ROLE";
const RUNS: usize = 5;
/// Accounts and percent spanning. In the last, nearly every command depends on a recent one.
const LOADS: [(u64, u32); 5] = [
    (1 << 18, 0),
    (1 << 18, 1),
    (1 << 18, 10),
    (1 << 18, 100),
    (64, 100),
];

fn main() -> Result<()> {
    if let Ok(role) = env::var(ROLE_VARIABLE) {
        let (case, addresses, process): (Case, Vec<String>, usize) = serde_json::from_str(&role)?;
        let measured = member::run(case, &Hosts::new(addresses)?, process)?;
        println!("{}", json!(measured));
        return Ok(());
    }
    // `cargo test --all-targets` runs this too, unoptimized and without the flag.
    if !env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }

    let loads = LOADS.map(|(accounts, spanning_percent)| Load {
        accounts,
        spanning_percent,
    });
    let results = json!({
        "command": "cargo bench -p keylane-cluster",
        "commit": provenance::commit(),
        "compiler": provenance::compiler(),
        "hardware": provenance::hardware(),
        "method": "Processes on one machine over loopback, one worker each unless stated. \
                   Medians of runs that take turns.",
        "runs": RUNS,
        "commands": COMMANDS,
        "epoch_commands": EPOCH_COMMANDS,
        "loads": loads.into_iter().map(measure_load).collect::<Result<Vec<_>>>()?,
        "empty_rounds": [measure_rounds(2)?, measure_rounds(4)?, measure_rounds(8)?],
    });
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../bench-results");
    fs::create_dir_all(&folder)?;
    fs::write(folder.join("cluster.json"), format!("{results:#}\n"))?;
    println!("{results:#}");
    Ok(())
}

fn measure_load(load: Load) -> Result<Value> {
    let case = |processes, workers| Case {
        processes,
        workers,
        load: Some(load),
    };
    let mut turns = Vec::new();
    for _ in 0..RUNS {
        let (two, one) = (launch(case(2, 1))?, launch(case(1, 1))?.seconds);
        turns.push((
            two,
            one,
            launch(case(1, 2))?.seconds,
            member::run_plainly(load),
        ));
    }
    let rate = |seconds: f64| (COMMANDS as f64 / seconds).round();
    let rates = || turns.iter().map(|turn| rate(turn.0.seconds));
    // Counts hardly vary between runs, so one run of four processes shows how they grow.
    let (two, four) = (&turns[0].0, launch(case(4, 1))?);
    Ok(json!({
        "accounts": load.accounts,
        "spanning_percent": load.spanning_percent,
        "commands_per_second": {
            "two_processes": median(rates()),
            "two_processes_slowest_run": rates().fold(f64::MAX, f64::min),
            "two_processes_fastest_run": rates().fold(0.0, f64::max),
            "one_process": median(turns.iter().map(|turn| rate(turn.1))),
            "one_process_two_workers": median(turns.iter().map(|turn| rate(turn.2))),
            "plain_hash_map_one_thread": median(turns.iter().map(|turn| rate(turn.3))),
        },
        "ratio_to_one_process": median(turns.iter().map(|turn| turn.1 / turn.0.seconds)),
        "ratio_to_one_process_two_workers": median(turns.iter().map(|turn| turn.2 / turn.0.seconds)),
        "traffic_two_processes": traffic(two),
        "traffic_four_processes": traffic(&four),
    }))
}

fn traffic(measured: &Measured) -> Value {
    let per_command = |count: u64| count as f64 / COMMANDS as f64;
    // A run ends with one empty epoch, whose rounds are charged to the others.
    let full_epochs = measured.epochs - 1;
    json!({
        "spanning_share": per_command(measured.spanning),
        "bytes_per_command": per_command(measured.bytes),
        "rounds_per_command": per_command(measured.rounds),
        "rounds_per_epoch": measured.rounds as f64 / full_epochs as f64,
    })
}

fn measure_rounds(processes: usize) -> Result<Value> {
    let case = Case {
        processes,
        workers: 1,
        load: None,
    };
    let runs = (0..RUNS)
        .map(|_| launch(case))
        .collect::<Result<Vec<_>>>()?;
    let per_round =
        |of: fn(&Measured) -> f64| median(runs.iter().map(|run| of(run) / run.rounds as f64));
    Ok(json!({
        "processes": processes,
        "microseconds": per_round(|run| run.seconds * 1e6).round(),
        "bytes_per_process": (per_round(|run| run.bytes as f64) / processes as f64).round(),
    }))
}

fn launch(case: Case) -> Result<Measured> {
    let (hosts, program) = (hosts::free_hosts(case.processes), env::current_exe()?);
    let start = |process| {
        let role = json!((case, hosts.addresses(), process)).to_string();
        Command::new(&program)
            .env(ROLE_VARIABLE, role)
            .stdout(Stdio::piped())
            .spawn()
    };
    let children: Vec<_> = (0..case.processes).map(start).collect();
    let mut printed = Vec::new();
    for child in children {
        let output = child?.wait_with_output()?;
        if !output.status.success() {
            return Err(format!("a process failed: {}", output.status).into());
        }
        printed = output.stdout;
    }
    Ok(serde_json::from_slice(&printed)?)
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
