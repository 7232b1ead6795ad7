//! The `keylane` command. Each subcommand is a module with `Args` and `run`.

#![forbid(unsafe_code)]
// The shared modules have helpers that only an optional part uses.
#![cfg_attr(not(all(feature = "cluster", feature = "workloads")), allow(dead_code))]

#[cfg(feature = "cluster")]
mod cluster;
mod compare;
mod flags;
mod input;
mod interval;
mod output;
mod output_file;
mod paper;
mod replay;
mod report;
mod routing;
mod signals;
mod table;
mod transfer;
mod tune;
#[cfg(feature = "workloads")]
mod workload;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Runs small transactions on a key-based adaptive executor, and measures it.
#[derive(Debug, Parser)]
#[command(
    name = "keylane",
    version,
    arg_required_else_help = true,
    after_help = "Examples:
  keylane compare
  keylane replay trace.csv --key block
  keylane tune trace.csv --key block --workers 16

Run `keylane COMMAND --help` for a command's flags."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    Compare(compare::Args),
    Replay(replay::Args),
    Transfer(transfer::Args),
    Tune(tune::Args),
    Paper(paper::Args),
    #[cfg(feature = "workloads")]
    Workload(workload::Args),
}

fn main() -> ExitCode {
    output::exit_code(run(Cli::parse().command))
}

fn run(command: Command) -> anyhow::Result<()> {
    #[cfg(unix)]
    signals::watch()?;
    match command {
        Command::Compare(args) => compare::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::Transfer(args) => transfer::run(&args),
        Command::Tune(args) => tune::run(&args),
        Command::Paper(args) => paper::run(&args),
        #[cfg(feature = "workloads")]
        Command::Workload(args) => workload::run(&args),
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    /// Otherwise `--size -1` is refused as an unknown flag `-1`, with a tip that does not work.
    #[test]
    fn every_numeric_flag_judges_a_negative_number_itself() {
        const NUMERIC: [&str; 9] = ["N", "S", "R", "D", "K", "I", "ROWS", "STEPS", "DEGREES"];
        let mut commands = vec![super::Cli::command()];
        while let Some(command) = commands.pop() {
            for flag in command.get_arguments() {
                let names = flag.get_value_names().unwrap_or_default();
                if names.iter().any(|name| NUMERIC.contains(&name.as_str())) {
                    assert!(flag.is_allow_negative_numbers_set(), "{}", flag.get_id());
                }
            }
            commands.extend(command.get_subcommands().cloned());
        }
    }
}
