//! `--hosts`: runs a file's rows as commands, as one process of several.
//!
//! Every process reads the whole file and submits every n-th block of rows. A block is one batch,
//! and an epoch runs its batches in the order of the processes, so the agreed order is file order.

use std::fmt::{self, Display};
use std::iter;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use keylane_cluster::{Builder, Command, Error, Failure, Hosts};
use keylane_distributions::{Column, InputError, Lines, Row, TraceKey};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use xxhash_rust::xxh3::Xxh3;

use crate::flags::{self, ExecutorFlags};
use crate::input::FileFlags;
use crate::output::{Output, Usage, count};
use crate::output_file::OutputFile;

const HOSTS_BYTES_MAX: usize = 1 << 20;

/// The flags for running on several machines.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Several machines")]
pub(crate) struct ClusterFlags {
    /// One host:port a line, for each process. Traffic is not encrypted; set KEYLANE_SECRET to keep
    /// others from joining
    #[arg(long, value_name = "FILE", requires = "process")]
    hosts: Option<PathBuf>,

    /// Which line of the hosts this process is, counting from 0
    #[arg(long, value_name = "I", requires = "hosts")]
    process: Option<usize>,

    /// Keep checkpoints in this folder, and resume from the last one there
    #[arg(long, value_name = "DIR", requires = "hosts")]
    checkpoint: Option<PathBuf>,

    /// Seconds between checkpoints; 0 is after every epoch [default: 1]
    #[arg(long, value_name = "S", value_parser = seconds, requires = "checkpoint")]
    checkpoint_seconds: Option<Duration>,

    /// Seconds to wait for the other processes to start [default: 30]
    #[arg(long, value_name = "S", value_parser = seconds, requires = "hosts")]
    join_seconds: Option<Duration>,

    /// Rows that each process submits in one epoch
    #[arg(long, value_name = "N", default_value = "16384", requires = "hosts",
          value_parser = flags::up_to::<{ 1 << 20 }>)]
    epoch_rows: usize,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds| (0.0..=86_400.0).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("give a number of seconds from 0 to 86400")
}

/// A key from a file, which travels as its text.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Name(pub(crate) TraceKey);

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(TraceKey::new(<&str>::deserialize(deserializer)?)))
    }
}

/// What to read, and what its rows mean.
pub(crate) struct Job<'a> {
    /// The subcommand, and any flag that a peer or a checkpoint must share.
    pub(crate) name: String,
    pub(crate) file: &'a Path,
    pub(crate) form: &'a FileFlags,
    pub(crate) columns: &'a [Column],
    pub(crate) executor: ExecutorFlags,
    pub(crate) dump: Option<OutputFile>,
}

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

impl ClusterFlags {
    pub(crate) fn is_on(&self) -> bool {
        self.hosts.is_some()
    }

    /// Runs the rows that `parse` makes, and dumps this process's entries. `kind_of` says which
    /// count of the tally an output adds to.
    pub(crate) fn run<C, const N: usize>(
        &self,
        job: Job<'_>,
        mut parse: impl FnMut(Row<'_>) -> Result<C, InputError>,
        kind_of: impl Fn(C::Output) -> usize,
    ) -> Result<Totals<N>>
    where
        C: Command<Key = Name>,
    {
        let builder = self.builder(&job)?;
        let mut input = job.form.open(job.file, job.columns)?;
        let mut node = builder.join::<C>().map_err(|error| match error {
            Error::Usage(message) => anyhow!(Usage(message)),
            other => other.into(),
        })?;
        let (process, processes, start) = (node.process(), node.processes(), Instant::now());

        let mut input_hash = Xxh3::new();
        let mut parse_own = |row: Row<'_>| {
            let block = (row.number - 1) / self.epoch_rows as u64;
            // Others' rows are parsed too, since an earlier row can settle how a later one is read.
            let command = parse(row)?;
            serde_json::to_writer(&mut input_hash, &command).expect("commands are plain data");
            Ok((block % processes as u64 == process as u64).then_some(command))
        };
        let mut chunk = Vec::new().into_iter().flatten();
        let commands = iter::from_fn(|| {
            loop {
                if let Some(command) = chunk.next() {
                    return Some(Ok(command));
                }
                match input.chunk(&mut parse_own) {
                    Ok(rows) if rows.is_empty() => return None,
                    Ok(rows) => chunk = rows.into_iter().flatten(),
                    Err(error) => return Some(Err(error)),
                }
            }
        });
        let record = |tally: &mut Result<Vec<u64>, Failure>, outcome| match (tally, outcome) {
            (Ok(counts), Ok(output)) => counts[kind_of(output)] += 1,
            (tally @ Ok(_), Err(failure)) => *tally = Err(failure),
            (Err(_), _) => {}
        };
        let tally = node.try_run(commands, Ok(vec![0; N]), record)?;

        let (entries, executor) = (node.entries()?, node.executor_stats());
        let shares = node.gather(&Share {
            input_hash: input_hash.digest(),
            tally: tally?,
            entries: entries.len(),
            conflicts: executor.conflicts,
            repartitions: executor.repartitions,
            worker_committed: executor
                .workers
                .iter()
                .map(|worker| worker.committed)
                .collect(),
        })?;
        if let Some(other) = shares
            .iter()
            .position(|share| share.input_hash != input_hash.digest())
        {
            let name = input.name();
            bail!(
                "process {other} read other rows than those of {name}; give every process the same input and flags"
            );
        }
        let stats = node.stats();
        let totals = Totals {
            seconds: start.elapsed().as_secs_f64(),
            rows: input.finish(),
            tally: std::array::from_fn(|kind| shares.iter().map(|share| share.tally[kind]).sum()),
            entries: shares.iter().map(|share| share.entries).sum(),
            conflicts: shares.iter().map(|share| share.conflicts).sum(),
            repartitions: shares.iter().map(|share| share.repartitions).sum(),
            worker_committed: shares
                .into_iter()
                .flat_map(|share| share.worker_committed)
                .collect(),
            part: Part {
                process,
                processes,
                entries_owned: entries.len(),
                epochs: stats.epochs,
                epochs_restored: stats.epochs_restored,
                range_moves: stats.range_moves,
                bytes_sent: stats.bytes_sent,
            },
        };
        if let Some(dump) = job.dump {
            let mut entries: Vec<_> = entries
                .into_iter()
                .map(|(name, value)| (name.0, value))
                .collect();
            entries.sort_unstable_by(|left, right| left.0.cmp(&right.0));
            dump.dump(&entries)?;
        }
        Ok(totals)
    }

    fn builder(&self, job: &Job<'_>) -> Result<Builder> {
        let (path, process) = self
            .hosts
            .as_ref()
            .zip(self.process)
            .context("--hosts needs --process")?;
        let mut builder = Builder::new(&read_hosts(path)?, process)
            .job(&job.name)
            .workers(job.executor.workers())
            .scheduler(job.executor.scheduler.scheduler())
            .epoch_commands(self.epoch_rows)
            .checkpoint_period(self.checkpoint_seconds.unwrap_or(Duration::from_secs(1)));
        if let Some(timeout) = self.join_seconds {
            builder = builder.join_timeout(timeout);
        }
        if let Some(folder) = &self.checkpoint {
            builder = builder.checkpoints(folder);
        }
        Ok(builder)
    }
}

fn read_hosts(path: &Path) -> Result<Hosts> {
    let (mut lines, mut text) = (Lines::open(path)?, String::new());
    while let Some(line) = lines.next_line()? {
        text.extend([line.text, "\n"]);
        if text.len() > HOSTS_BYTES_MAX {
            bail!(lines.error("a host list is at most 1 MiB"));
        }
    }
    text.parse().with_context(|| lines.name().to_owned())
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
