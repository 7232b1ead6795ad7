//! Checkpoints that all processes take between the same two epochs.
//!
//! They are numbered. A process writes its part of checkpoint `n + 1`, waits until all have, and
//! only then deletes its part of `n`. So whenever a crash comes, some checkpoint is whole, and no
//! process is more than one ahead of it. A restart takes the highest number that all have, and
//! deletes any other before going on. Checkpoint 0 is empty: it marks that a run has begun, so
//! that a lost folder is not mistaken for a crash during the first real checkpoint.

mod bookmark;
mod file;
mod state;

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use keylane::Ranges;
use keylane_persistence::folder;

pub(crate) use self::bookmark::Bookmark;
use self::file::Heading;
pub(crate) use self::state::State;
use crate::net::{Network, Purpose};
use crate::store::Store;
use crate::{CheckpointProblem, Command, Error};

/// What a checkpoint holds beside the entries.
pub(crate) struct Snapshot {
    pub(crate) epochs: u64,
    pub(crate) ranges: Option<Ranges>,
    pub(crate) state: State,
}

pub(crate) struct Checkpoints {
    folder: PathBuf,
    process: usize,
    period: Duration,
    saved_at: Instant,
    /// The last checkpoint that is whole. `None` until the folder has been looked at.
    latest: Option<u64>,
    restored_format: u32,
}

impl Checkpoints {
    pub(crate) fn new(folder: PathBuf, process: usize, period: Duration) -> Result<Self, Error> {
        let checkpoints = Self {
            folder,
            process,
            period,
            saved_at: Instant::now(),
            latest: None,
            restored_format: file::VERSION,
        };
        folder::create(&checkpoints.folder).map_err(|cause| checkpoints.folder_error(cause))?;
        Ok(checkpoints)
    }

    pub(crate) fn is_due(&self) -> bool {
        self.saved_at.elapsed() >= self.period
    }

    pub(crate) fn is_restored(&self) -> bool {
        self.latest.is_some()
    }

    /// An error that names this process's part of the latest checkpoint.
    pub(crate) fn refuse(&self, problem: impl Into<CheckpointProblem>) -> Error {
        self.error(self.latest.unwrap_or(0), problem)
    }

    /// Fills `store` from the last checkpoint that all processes completed, if there is one.
    pub(crate) fn restore<C: Command>(
        &mut self,
        network: &mut Network,
        store: &Store<C>,
    ) -> Result<Option<Snapshot>, Error> {
        // A process killed just after a rename never synced it, and others may now rely on it.
        folder::sync_name(&self.path(0)).map_err(|cause| self.folder_error(cause))?;
        let all: Vec<Vec<u64>> = network.gather(Purpose::Restore, &self.list()?)?;
        let own = &all[self.process];
        let newest = all.iter().flatten().copied().max().unwrap_or(0);
        let whole = [newest, newest.saturating_sub(1)]
            .into_iter()
            .find(|number| all.iter().all(|numbers| numbers.contains(number)));

        let snapshot = match whole {
            None if newest > 0 && !own.contains(&newest) => {
                return Err(self.error(newest, CheckpointProblem::Missing));
            }
            None if newest > 0 => {
                // A process that lacks its part leaves now, and this round fails with its message.
                network.gather(Purpose::Restore, &())?;
                return Err(self.error(newest, CheckpointProblem::Missing));
            }
            None | Some(0) => None,
            Some(number) => {
                self.latest = Some(number);
                Some(self.load(number, network, store)?)
            }
        };
        self.keep_only(whole)?;
        if whole.is_none() {
            let empty = Snapshot {
                epochs: 0,
                ranges: None,
                state: State::default(),
            };
            self.save(network, store, empty)?;
        }
        self.latest = Some(whole.unwrap_or(0));
        self.saved_at = Instant::now();
        Ok(snapshot)
    }

    fn load<C: Command>(
        &mut self,
        number: u64,
        network: &mut Network,
        store: &Store<C>,
    ) -> Result<Snapshot, Error> {
        let contents = fs::read(self.path(number)).map_err(|cause| self.refuse(cause))?;
        let contents = file::parse(&contents).map_err(|problem| self.refuse(problem))?;
        self.restored_format = contents.format;
        let heading = contents.heading;
        let (process, processes) = (heading.process, heading.processes);
        if heading.job != network.us.job
            || (process, processes) != (self.process, network.processes())
        {
            let job = format!("{}; process {process} of {processes}", heading.job);
            return Err(self.refuse(CheckpointProblem::OtherJob(job)));
        }
        let stamps = network.gather(Purpose::Restore, &heading.stamp)?;
        if let Some(other) = stamps.iter().position(|&stamp| stamp != heading.stamp) {
            return Err(self.refuse(CheckpointProblem::OtherRun(other)));
        }
        store
            .put_encoded(contents.entries)
            .map_err(|cause| self.refuse_types(&cause))?;
        let ranges = heading.range_starts.map(Ranges::from_starts).transpose();
        Ok(Snapshot {
            epochs: heading.epochs,
            ranges: ranges.map_err(|_| self.refuse(CheckpointProblem::Damaged))?,
            state: contents.state,
        })
    }

    /// For contents that pass the checksum but do not decode: the fault is in the types.
    pub(crate) fn refuse_types(&self, cause: &Error) -> Error {
        let cause = format!("this program's types do not read it: {cause}");
        self.refuse(CheckpointProblem::Incompatible(cause))
    }

    /// Returns once all processes have saved.
    pub(crate) fn save<C: Command>(
        &mut self,
        network: &mut Network,
        store: &Store<C>,
        snapshot: Snapshot,
    ) -> Result<(), Error> {
        let number = self.latest.map_or(0, |latest| latest + 1);
        let random = getrandom::u64()
            .map_err(|cause| Error::System(std::io::Error::other(cause.to_string())))?;
        let heading = Heading {
            job: network.us.job.clone(),
            process: self.process,
            processes: network.processes(),
            // This round also shows that all have deleted any older file of this number.
            stamp: network.gather(Purpose::Checkpoint, &random)?[0],
            epochs: snapshot.epochs,
            range_starts: snapshot.ranges.map(|ranges| ranges.starts().to_vec()),
        };
        file::write(
            &self.path(number),
            &heading,
            &snapshot.state,
            &store.encode_checked()?,
        )
        .map_err(|cause| self.error(number, cause))?;

        network.gather(Purpose::Checkpoint, &())?;
        self.latest = Some(number);
        self.keep_only(self.latest)?;
        self.saved_at = Instant::now();
        Ok(())
    }

    fn path(&self, number: u64) -> PathBuf {
        self.folder
            .join(format!("process-{}-{number}.checkpoint", self.process))
    }

    /// The numbers of this process's files. The folder may hold other processes' files too.
    fn list(&self) -> Result<Vec<u64>, Error> {
        let prefix = format!("process-{}-", self.process);
        let mut numbers = Vec::new();
        for entry in fs::read_dir(&self.folder).map_err(|cause| self.folder_error(cause))? {
            let name = entry.map_err(|cause| self.folder_error(cause))?.file_name();
            let rest = name.to_str().and_then(|name| name.strip_prefix(&prefix));
            let number = rest.and_then(|rest| rest.strip_suffix(".checkpoint"));
            numbers.extend(number.and_then(|number| number.parse::<u64>().ok()));
        }
        Ok(numbers)
    }

    fn keep_only(&self, kept: Option<u64>) -> Result<(), Error> {
        for number in self
            .list()?
            .into_iter()
            .filter(|&number| Some(number) != kept)
        {
            fs::remove_file(self.path(number)).map_err(|cause| self.error(number, cause))?;
        }
        Ok(())
    }

    fn error(&self, number: u64, problem: impl Into<CheckpointProblem>) -> Error {
        Error::Checkpoint {
            path: self.path(number),
            problem: problem.into(),
        }
    }

    fn folder_error(&self, cause: std::io::Error) -> Error {
        Error::Checkpoint {
            path: self.folder.clone(),
            problem: cause.into(),
        }
    }
}
