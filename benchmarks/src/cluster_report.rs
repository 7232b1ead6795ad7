//! The result of the `cluster` program. It is stored whole, since the projection in `tables`
//! combines its parts, and they should come from one machine.

use std::io;

use serde::{Deserialize, Serialize};

use crate::options::Options;
use crate::record;

/// All that one run of the program measures.
#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    /// How it was measured, in words.
    pub method: String,
    /// How many runs each median is of.
    pub runs: u16,
    /// The commands in a run, over all processes.
    pub commands: usize,
    /// The most commands that a process puts in one epoch.
    pub epoch_commands: usize,
    /// One for each mix of commands.
    pub loads: Vec<LoadResult>,
    /// On 2, 4 and 8 processes.
    pub empty_rounds: [EmptyRound; 3],
}

/// Speed and traffic under one mix of commands.
#[derive(Debug, Serialize, Deserialize)]
pub struct LoadResult {
    /// How many accounts the commands choose from.
    pub accounts: u64,
    /// The share of commands that are transfers between two processes' ranges.
    pub spanning_percent: u32,
    /// The speed of each arrangement.
    pub commands_per_second: Speeds,
    /// The speed of two processes over that of one, taken within each round of turns.
    pub ratio_to_one_process: f64,
    /// Likewise, over one process with two workers.
    pub ratio_to_one_process_two_workers: f64,
    /// What two processes send.
    pub traffic_two_processes: Traffic,
    /// What four processes send.
    pub traffic_four_processes: Traffic,
}

/// Commands a second. They are medians, with one worker in a process, unless named otherwise.
#[derive(Debug, Serialize, Deserialize)]
pub struct Speeds {
    /// A cluster of two.
    pub two_processes: f64,
    /// The low end of its range.
    pub two_processes_slowest_run: f64,
    /// The high end of its range.
    pub two_processes_fastest_run: f64,
    /// A cluster of one, which sends nothing.
    pub one_process: f64,
    /// The same cores as a cluster of two, without the network.
    pub one_process_two_workers: f64,
    /// The same commands without transactions.
    pub plain_hash_map_one_thread: f64,
}

/// The counts of one run.
#[derive(Debug, Serialize, Deserialize)]
pub struct Traffic {
    /// The share of commands that did span processes.
    pub spanning_share: f64,
    /// Summed over all processes.
    pub bytes_per_command: f64,
    /// Rounds of messages, over the commands of all processes.
    pub rounds_per_command: f64,
    /// Rounds of messages, over the epochs that had commands.
    pub rounds_per_epoch: f64,
}

/// The cost of a round of messages that carries no commands.
#[derive(Debug, Serialize, Deserialize)]
pub struct EmptyRound {
    /// The size of the cluster.
    pub processes: usize,
    /// The median time.
    pub microseconds: f64,
    /// The median of what a process sends.
    pub bytes_per_process: f64,
}

impl Report {
    /// Prints it as JSON, and stores it in place of the last one if asked to.
    pub fn publish(self, options: &Options) -> io::Result<()> {
        println!("{}", serde_json::to_string_pretty(&self)?);
        record::save(self, |_| (), options)
    }
}
