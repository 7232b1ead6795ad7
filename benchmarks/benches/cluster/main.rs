//! Clusters of real processes on loopback. The program starts itself as each process.
//!
//! `cargo bench -p keylane-benchmarks -F rivals --bench cluster -- [--runs N] [--save]`

mod hosts;
mod member;

use std::env;
use std::error::Error;
use std::process::{Command, Stdio};

use keylane_benchmarks::cluster_report::{EmptyRound, LoadResult, Report, Speeds, Traffic};
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::quantile;
use keylane_benchmarks::turns::try_take_turns;
use keylane_cluster::Hosts;
use serde_json::json;

use self::member::{COMMANDS, Case, EPOCH_COMMANDS, Load, Measured};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const ROLE_VARIABLE: &str = "KEYLANE_BENCH_ROLE";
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
    let options = &Options::read(env!("CARGO_CRATE_NAME"));
    if !options.select("cluster") {
        return Ok(());
    }
    let measure = |(accounts, spanning_percent)| {
        measure_load(
            Load {
                accounts,
                spanning_percent,
            },
            options,
        )
    };
    let report = Report {
        method: "Processes on one machine over loopback, one worker each unless stated. \
                 Medians of runs that take turns."
            .into(),
        runs: options.runs,
        commands: COMMANDS,
        epoch_commands: EPOCH_COMMANDS,
        loads: LOADS.into_iter().map(measure).collect::<Result<_>>()?,
        empty_rounds: [
            measure_rounds(2, options)?,
            measure_rounds(4, options)?,
            measure_rounds(8, options)?,
        ],
    };
    Ok(report.publish(options)?)
}

fn measure_load(load: Load, options: &Options) -> Result<LoadResult> {
    let run = |processes, workers| {
        launch(Case {
            processes,
            workers,
            load: Some(load),
        })
    };
    let contenders: [&dyn Fn() -> Result<f64>; 4] = [
        &|| Ok(run(2, 1)?.seconds),
        &|| Ok(run(1, 1)?.seconds),
        &|| Ok(run(1, 2)?.seconds),
        &|| Ok(member::run_plainly(load)),
    ];
    let seconds = try_take_turns(contenders.len(), options, |index| contenders[index]())?;
    let [two, one, two_workers, plain] = [0, 1, 2, 3].map(|index| &seconds[index][..]);
    let rate = |seconds: &[f64], share| {
        let rates = Vec::from_iter(seconds.iter().map(|seconds| COMMANDS as f64 / seconds));
        quantile(&rates, share).round()
    };
    let ratio_to = |other: &[f64]| median(other.iter().zip(two).map(|(other, two)| other / two));
    Ok(LoadResult {
        accounts: load.accounts,
        spanning_percent: load.spanning_percent,
        commands_per_second: Speeds {
            two_processes: rate(two, 0.5),
            two_processes_slowest_run: rate(two, 0.0),
            two_processes_fastest_run: rate(two, 1.0),
            one_process: rate(one, 0.5),
            one_process_two_workers: rate(two_workers, 0.5),
            plain_hash_map_one_thread: rate(plain, 0.5),
        },
        ratio_to_one_process: ratio_to(one),
        ratio_to_one_process_two_workers: ratio_to(two_workers),
        // Counts hardly vary between runs, so one run of each size shows how they grow.
        traffic_two_processes: traffic(&run(2, 1)?),
        traffic_four_processes: traffic(&run(4, 1)?),
    })
}

fn traffic(measured: &Measured) -> Traffic {
    let per_command = |count: u64| count as f64 / COMMANDS as f64;
    // A run ends with one empty epoch, whose rounds are charged to the others.
    let full_epochs = measured.epochs - 1;
    Traffic {
        spanning_share: per_command(measured.spanning),
        bytes_per_command: per_command(measured.bytes),
        rounds_per_command: per_command(measured.rounds),
        rounds_per_epoch: measured.rounds as f64 / full_epochs as f64,
    }
}

fn measure_rounds(processes: usize, options: &Options) -> Result<EmptyRound> {
    let case = Case {
        processes,
        workers: 1,
        load: None,
    };
    let runs = (0..options.runs)
        .map(|_| launch(case))
        .collect::<Result<Vec<_>>>()?;
    let per_round =
        |of: fn(&Measured) -> f64| median(runs.iter().map(|run| of(run) / run.rounds as f64));
    Ok(EmptyRound {
        processes,
        microseconds: per_round(|run| run.seconds * 1e6).round(),
        bytes_per_process: (per_round(|run| run.bytes as f64) / processes as f64).round(),
    })
}

fn launch(case: Case) -> Result<Measured> {
    let (addresses, program) = (hosts::free_addresses(case.processes)?, env::current_exe()?);
    let start = |process| {
        let role = json!((case, &addresses, process)).to_string();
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
    quantile(&Vec::from_iter(values), 0.5)
}
