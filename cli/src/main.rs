//! The `keylane` command. Each subcommand is a module with `Args` and `run`.

#![forbid(unsafe_code)]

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
mod table;
mod transfer;
mod tune;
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
    Workload(workload::Args),
}

fn main() -> ExitCode {
    let command = Cli::parse().command;
    output_file::clean_up_on_interrupt();
    output::exit_code(match command {
        Command::Compare(args) => compare::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::Transfer(args) => transfer::run(&args),
        Command::Tune(args) => tune::run(&args),
        Command::Paper(args) => paper::run(&args),
        Command::Workload(args) => workload::run(&args),
    })
}
