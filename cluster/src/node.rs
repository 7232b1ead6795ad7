//! One process's handle on the cluster.

use std::fmt;

use keylane::Ranges;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::balance::{Balancer, Owners};
use crate::checkpoint::{Checkpoints, Snapshot, State};
use crate::epoch::{self, Report};
use crate::net::{Network, Purpose};
use crate::store::Store;
use crate::{Command, Error, Outcome};

/// One process of a cluster, made by [`Builder::join`](crate::Builder::join).
///
/// Every method that takes `&mut self` is *collective*: all processes call it, in the same order,
/// and it waits for them. If it returns an error this process has left, and the others get an error
/// too. Dropping the node leaves as well.
pub struct Node<C: Command> {
    network: Network,
    store: Store<C>,
    balancer: Balancer,
    pub(crate) checkpoints: Option<Checkpoints>,
    pub(crate) epoch_commands: usize,
    stats: Stats,
    /// Whether an epoch has left any entry here, and it was read back.
    entries_checked: bool,
    left: bool,
}

/// What one process has done since it joined.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Epochs run.
    pub epochs: u64,
    /// Epochs that a checkpoint stood in for.
    pub epochs_restored: u64,
    /// Commands submitted here.
    pub commands: u64,
    /// Those of them whose keys had more than one owner.
    pub spanning: u64,
    /// Rounds of messages. In each, every process sends one message to every other.
    pub rounds: u64,
    /// Bytes written to peers, with framing, heartbeats and timely's progress reports.
    pub bytes_sent: u64,
    /// Times that the ranges moved.
    pub range_moves: u64,
    /// Entries that those moves took from this process.
    pub entries_moved: u64,
    /// Checkpoints completed.
    pub checkpoints: u64,
}

impl<C: Command> Node<C> {
    pub(crate) fn new(
        network: Network,
        store: Store<C>,
        balancer: Balancer,
        checkpoints: Option<Checkpoints>,
        epoch_commands: usize,
    ) -> Self {
        Self {
            network,
            store,
            balancer,
            checkpoints,
            epoch_commands,
            stats: Stats::default(),
            entries_checked: false,
            left: false,
        }
    }

    /// Runs one epoch, and returns the outcomes of `batch` in its order.
    ///
    /// The effect is that of running process 0's batch, then process 1's, and so on. A batch may
    /// be empty, and holds at most [`epoch_commands`](crate::Builder::epoch_commands).
    pub fn run_epoch(&mut self, batch: Vec<C>) -> Result<Vec<Outcome<C>>, Error> {
        self.collectively(|node| Ok(node.epoch(batch, false)?.outcomes))
    }

    /// Gives every process the `value` of every process, in their order.
    pub fn gather<T: Serialize + DeserializeOwned>(&mut self, value: &T) -> Result<Vec<T>, Error> {
        self.collectively(|node| node.network.gather(Purpose::Gather, value))
    }

    /// Gives range `p` to process `p`, with its entries. All processes must pass the same ranges.
    pub fn move_ranges(&mut self, ranges: Ranges) -> Result<(), Error> {
        self.collectively(|node| {
            node.check_restored()?;
            let (starts, processes) = (ranges.starts().to_vec(), node.processes());
            if starts.len() > processes {
                let count = starts.len();
                return Err(Error::Usage(format!(
                    "{count} ranges are too many for {processes} processes"
                )));
            }
            let all = node.network.gather(Purpose::Ranges, &starts)?;
            match all.iter().position(|theirs| *theirs != starts) {
                Some(other) => Err(node.network.us.differs(other, "was given other ranges")),
                None => node.adopt(ranges),
            }
        })
    }

    /// Loads the last checkpoint that all processes completed, and returns the state that this
    /// process saved with it. Returns `None` if there is none. If keys have other positions
    /// than when it was saved, the entries move to their new owners.
    ///
    /// A node with [`checkpoints`](crate::Builder::checkpoints) calls this before its first epoch,
    /// unless it leaves both restoring and saving to [`run`](Self::run).
    pub fn restore<S: DeserializeOwned>(&mut self) -> Result<Option<S>, Error> {
        self.collectively(|node| {
            let checkpoints = node.checkpoints.as_mut().ok_or_else(no_folder)?;
            if checkpoints.is_restored() {
                return Err(Error::Usage(
                    "a node with checkpoints calls restore or run only once".into(),
                ));
            }
            let Some(snapshot) = checkpoints.restore(&mut node.network, &node.store)? else {
                return Ok(None);
            };
            node.balancer.owners = Owners(snapshot.ranges);
            node.stats.epochs_restored = snapshot.epochs;
            let state =
                (snapshot.state.decode()).map_err(|cause| checkpoints.refuse_types(&cause))?;
            if let Some(ranges) = node
                .balancer
                .review_restored(&mut node.network, &node.store)?
            {
                node.adopt(ranges)?;
            }
            Ok(Some(state))
        })
    }

    /// Saves the entries and ranges, with any `state` that says how far this process's input got.
    /// When this returns, all processes have saved.
    ///
    /// An entry that does not read back is an [`Error::Encoding`], and the checkpoint before stays.
    pub fn checkpoint<S: Serialize>(&mut self, state: &S) -> Result<(), Error> {
        self.collectively(|node| node.save(State::unchecked(state)?))
    }

    /// A copy of the entries that this process owns, in no order.
    ///
    /// After an error they may be from the middle of an epoch, so this gives [`Error::Left`].
    #[expect(
        clippy::type_complexity,
        reason = "an alias would hide a plain list of pairs"
    )]
    pub fn entries(&self) -> Result<Vec<(C::Key, C::Value)>, Error> {
        if self.left {
            return Err(Error::Left);
        }
        self.store
            .fold(|all: &mut Vec<_>, key, value| all.push((key.clone(), value.clone())))
    }

    /// Range `p` is process `p`'s. They are first drawn in the first epoch that names a key, and
    /// never on a single process.
    pub fn ranges(&self) -> Option<&Ranges> {
        self.balancer.owners.0.as_ref()
    }

    /// This process's number.
    pub fn process(&self) -> usize {
        self.network.process()
    }

    /// The number of processes.
    pub fn processes(&self) -> usize {
        self.network.processes()
    }

    /// What this process has done so far.
    pub fn stats(&self) -> Stats {
        Stats {
            rounds: self.network.rounds,
            bytes_sent: self.network.bytes_sent(),
            ..self.stats.clone()
        }
    }

    /// The statistics of this process's executor. A command that spans processes is one
    /// transaction on each owner, and one more for each value that it sends.
    pub fn executor_stats(&self) -> keylane::Stats {
        self.store.executor.stats()
    }

    /// Runs `work`, and leaves the cluster if it fails.
    pub(crate) fn collectively<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        if self.left {
            return Err(Error::Left);
        }
        let result = work(self);
        if let Err(error) = &result {
            self.left = true;
            self.network.leave(error.to_string());
        }
        result
    }

    pub(crate) fn save(&mut self, state: State) -> Result<(), Error> {
        self.check_restored()?;
        let snapshot = Snapshot {
            epochs: self.stats.epochs_restored + self.stats.epochs,
            ranges: self.balancer.owners.0.clone(),
            state,
        };
        let checkpoints = self.checkpoints.as_mut().ok_or_else(no_folder)?;
        checkpoints.save(&mut self.network, &self.store, snapshot)?;
        self.stats.checkpoints += 1;
        Ok(())
    }

    pub(crate) fn epoch(
        &mut self,
        batch: Vec<C>,
        checkpoint_due: bool,
    ) -> Result<Report<C>, Error> {
        self.check_restored()?;
        if batch.len() > self.epoch_commands {
            return Err(Error::Usage(format!(
                "a batch of {} commands is over the limit of {} an epoch",
                batch.len(),
                self.epoch_commands
            )));
        }
        if let Some(ranges) = self.balancer.review(&mut self.network, &batch)? {
            self.adopt(ranges)?;
        }
        let report = epoch::run(
            &mut self.network,
            &self.store,
            &mut self.balancer,
            batch,
            checkpoint_due,
        )?;
        // A type that no checkpoint could hold is refused before its first outcomes are acted on.
        if self.checkpoints.is_some() && !self.entries_checked {
            self.entries_checked = !self.store.encode_checked()?.is_empty();
        }
        self.balancer
            .count(report.batch_sizes.iter().sum::<usize>() as u64);
        self.stats.epochs += 1;
        self.stats.commands += report.outcomes.len() as u64;
        self.stats.spanning += report.spanning;
        Ok(report)
    }

    fn adopt(&mut self, ranges: Ranges) -> Result<(), Error> {
        self.balancer.owners = Owners(Some(ranges).filter(|_| self.processes() > 1));
        self.stats.entries_moved += self
            .store
            .hand_over(&mut self.network, &self.balancer.owners)?;
        self.stats.range_moves += 1;
        Ok(())
    }

    fn check_restored(&self) -> Result<(), Error> {
        match &self.checkpoints {
            Some(checkpoints) if !checkpoints.is_restored() => Err(Error::Usage(
                "a node with checkpoints must start with restore or run".into(),
            )),
            _ => Ok(()),
        }
    }
}

fn no_folder() -> Error {
    Error::Usage("no folder for checkpoints was set".into())
}

impl<C: Command> fmt::Debug for Node<C> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (formatter.debug_struct("Node"))
            .field("process", &self.process())
            .field("processes", &self.processes())
            .field("stats", &self.stats())
            .finish_non_exhaustive()
    }
}
