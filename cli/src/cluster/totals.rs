//! What the processes tell each other at the end, and how it is printed.

use std::fmt::{self, Display};
use std::time::Instant;

use anyhow::{Result, bail};
use keylane_cluster::{Command, Node};
use serde::{Deserialize, Serialize};

use crate::input::Input;
use crate::output::{Output, count};

/// The figures of the whole cluster.
pub(crate) struct Totals<const N: usize> {
    pub(crate) rows: u64,
    /// How many rows had each kind of output.
    pub(crate) tally: [u64; N],
    pub(crate) entries: usize,
    pub(crate) conflicts: u64,
    pub(crate) repartitions: u64,
    pub(crate) seconds: f64,
    pub(crate) worker_committed: Vec<u64>,
    pub(crate) part: Part,
}

/// The figures of this process.
#[derive(Debug, Serialize)]
pub(crate) struct Part {
    process: usize,
    processes: usize,
    entries_owned: usize,
    epochs: u64,
    epochs_restored: u64,
    range_moves: u64,
    bytes_sent: u64,
}

/// What each process tells the others at the end.
#[derive(Serialize, Deserialize)]
struct Share {
    input_hash: u64,
    tally: Vec<u64>,
    entries: usize,
    conflicts: u64,
    repartitions: u64,
    worker_committed: Vec<u64>,
}

impl<const N: usize> Totals<N> {
    /// Adds up all processes' figures, and checks that they read the same rows.
    pub(super) fn gather<C: Command>(
        node: &mut Node<C>,
        input: Input,
        input_hash: u64,
        tally: Vec<u64>,
        entries: usize,
        start: Instant,
    ) -> Result<Self> {
        let executor = node.executor_stats();
        let shares = node.gather(&Share {
            input_hash,
            tally,
            entries,
            conflicts: executor.conflicts,
            repartitions: executor.repartitions,
            worker_committed: executor.workers.iter().map(|w| w.committed).collect(),
        })?;
        if let Some(other) = shares.iter().position(|s| s.input_hash != input_hash) {
            bail!(
                "process {other} read other rows than those of {}; \
                 give every process the same input and flags",
                input.name()
            );
        }
        let stats = node.stats();
        Ok(Self {
            seconds: start.elapsed().as_secs_f64(),
            rows: input.finish(),
            tally: std::array::from_fn(|kind| shares.iter().map(|s| s.tally[kind]).sum()),
            entries: shares.iter().map(|s| s.entries).sum(),
            conflicts: shares.iter().map(|s| s.conflicts).sum(),
            repartitions: shares.iter().map(|s| s.repartitions).sum(),
            worker_committed: shares
                .into_iter()
                .flat_map(|s| s.worker_committed)
                .collect(),
            part: Part {
                process: node.process(),
                processes: node.processes(),
                entries_owned: entries,
                epochs: stats.epochs,
                epochs_restored: stats.epochs_restored,
                range_moves: stats.range_moves,
                bytes_sent: stats.bytes_sent,
            },
        })
    }
}

impl Part {
    /// Prints a subcommand's usual result, and this after it.
    pub(crate) fn print(
        &self,
        output: &Output,
        summary: &impl Serialize,
        table: impl Display,
    ) -> Result<()> {
        #[derive(Serialize)]
        struct Both<'a, S> {
            #[serde(flatten)]
            summary: &'a S,
            cluster: &'a Part,
        }
        let text = format!("{}\n\n{self}", table.to_string().trim_end());
        output.print(
            &Both {
                summary,
                cluster: self,
            },
            text,
        )
    }
}

impl Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (process, processes, owned) = (self.process, self.processes, count(self.entries_owned));
        write!(
            f,
            "Totals over {processes} processes. This is process {process}, which owns {owned} of the keys."
        )?;
        match self.epochs_restored {
            0 => Ok(()),
            epochs => write!(
                f,
                "\nResumed from a checkpoint after epoch {}.",
                count(epochs)
            ),
        }
    }
}
