//! `--hosts`: runs a file's rows as commands, as one process of several.
//!
//! Every process reads the whole file and submits every n-th block of rows. A block is one batch,
//! and an epoch runs its batches in the order of the processes, so the agreed order is file order.

mod totals;

use std::iter;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use keylane_cluster::{Builder, Command, Error, Failure, Hosts, Node};
use keylane_distributions::{Column, InputError, Lines, Row, TraceKey};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use self::totals::Totals;
use crate::flags::{self, ExecutorFlags};
use crate::input::{FileFlags, Input};
use crate::output::Usage;
use crate::output_file::{Claim, OutputFile};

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
    #[arg(value_parser = flags::whole::<usize>, allow_negative_numbers = true)]
    process: Option<usize>,

    /// Keep checkpoints in this folder, and resume from the last one there
    #[arg(long, value_name = "DIR", requires = "hosts")]
    checkpoint: Option<PathBuf>,

    /// Seconds between checkpoints; 0 is after every epoch [default: 1]
    #[arg(long, value_name = "S", value_parser = seconds, requires = "checkpoint")]
    #[arg(allow_negative_numbers = true)]
    checkpoint_seconds: Option<Duration>,

    /// Seconds to wait for the other processes to start [default: 30]
    #[arg(long, value_name = "S", value_parser = seconds, requires = "hosts")]
    #[arg(allow_negative_numbers = true)]
    join_seconds: Option<Duration>,

    /// Rows that each process submits in one epoch
    #[arg(long, value_name = "N", default_value = "16384", requires = "hosts",
          value_parser = flags::up_to::<{ 1 << 20 }>)]
    #[arg(allow_negative_numbers = true)]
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

impl Name {
    /// Whole numbers in numeric order, and other text by its XXH3-64. All processes must agree on
    /// this, so it cannot use the executor's hash, which differs between builds.
    pub(crate) fn position(&self) -> u64 {
        let of_text = || xxh3_64(self.0.word().unwrap_or_default().as_bytes());
        self.0.point().unwrap_or_else(of_text)
    }
}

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

impl ClusterFlags {
    pub(crate) fn is_on(&self) -> bool {
        self.hosts.is_some()
    }

    /// Checks the value of `--dump`, which must be neither `file` nor the host list.
    pub(crate) fn prepare_dump(
        &self,
        path: Option<&Path>,
        file: &Path,
    ) -> Result<Option<OutputFile>> {
        OutputFile::prepare(path, iter::once(file).chain(self.hosts.as_deref()))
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
        refuse_shared_dump(&mut node, job.dump.as_ref())?;
        let (process, processes, start) = (node.process(), node.processes(), Instant::now());

        let mut input_hash = Xxh3::new();
        let parse_own = |row: Row<'_>| {
            let block = (row.number - 1) / self.epoch_rows as u64;
            // Others' rows are parsed too, since an earlier row can settle how a later one is read.
            let command = parse(row)?;
            serde_json::to_writer(&mut input_hash, &command).expect("commands are plain data");
            Ok((block % processes as u64 == process as u64).then_some(command))
        };
        let commands = own_commands(&mut input, parse_own);
        let record = |tally: &mut Result<Vec<u64>, Failure>, outcome| match (tally, outcome) {
            (Ok(counts), Ok(output)) => counts[kind_of(output)] += 1,
            (tally @ Ok(_), Err(failure)) => *tally = Err(failure),
            (Err(_), _) => {}
        };
        let tally = node.try_run(commands, Ok(vec![0; N]), record)?;

        let entries = node.entries()?;
        let totals = Totals::gather(
            &mut node,
            input,
            input_hash.digest(),
            tally?,
            entries.len(),
            start,
        )?;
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

/// Each process would replace the keys that the others had dumped.
fn refuse_shared_dump<C: Command>(node: &mut Node<C>, dump: Option<&OutputFile>) -> Result<()> {
    let (_marker, claim) = dump.map_or(Ok(None), OutputFile::claim)?.unzip();
    let claims = node.gather(&claim)?;
    let is_mine = |claim: &&Claim| dump.is_some_and(|dump| dump.is_named_by(claim));
    let is_shared = claims.iter().flatten().filter(is_mine).count() > 1;
    // This round also keeps every marker in place until all have looked.
    if node.gather(&is_shared)?.contains(&true) {
        bail!(Usage(
            "several processes would --dump to one file; put each one's number in its name".into()
        ));
    }
    Ok(())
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

/// The commands that `parse` keeps, read a chunk at a time.
fn own_commands<C>(
    input: &mut Input,
    mut parse: impl FnMut(Row<'_>) -> Result<Option<C>, InputError>,
) -> impl Iterator<Item = Result<C>> {
    let mut chunk = Vec::new().into_iter().flatten();
    iter::from_fn(move || {
        loop {
            if let Some(command) = chunk.next() {
                return Some(Ok(command));
            }
            match input.chunk(&mut parse) {
                Ok(rows) if rows.is_empty() => return None,
                Ok(rows) => chunk = rows.into_iter().flatten(),
                Err(error) => return Some(Err(error)),
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A change here needs a new protocol number in `keylane-cluster`.
    #[test]
    fn positions_are_the_same_in_every_build() {
        let position = |text| Name(TraceKey::new(text)).position();
        assert_eq!(position(""), 0x2D06_8005_38D3_94C2);
        assert_eq!(position("café"), xxh3_64(b"caf\xc3\xa9"));
        assert_eq!(["-1", "007"].map(position), [(1 << 63) - 1, (1 << 63) + 7]);
    }
}
