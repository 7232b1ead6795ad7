//! The settings of one process.

use std::env;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use keylane::{Executor, Pinning, Scheduler};

use crate::balance::Balancer;
use crate::checkpoint::Checkpoints;
use crate::net::{Membership, Network};
use crate::store::Store;
use crate::{Command, Error, Hosts, Node, positions};

const SECRET_VARIABLE: &str = "KEYLANE_SECRET";
const EPOCH_COMMANDS_MAX: usize = 1 << 20;
const TIMEOUT_MAX: Duration = Duration::from_secs(24 * 60 * 60);

/// Sets up one process of a cluster.
///
/// All processes must have the same hosts, [`job`](Self::job), [`secret`](Self::secret),
/// [`epoch_commands`](Self::epoch_commands) and [`review_period`](Self::review_period), and either
/// all or none take checkpoints. That is checked when they join.
#[derive(Clone)]
#[must_use]
pub struct Builder {
    addresses: Vec<String>,
    process: usize,
    job: String,
    secret: Option<Vec<u8>>,
    workers: Option<usize>,
    scheduler: Scheduler,
    epoch_commands: usize,
    review_period: Option<u64>,
    message_bytes_max: usize,
    join_timeout: Duration,
    silence_timeout: Duration,
    checkpoint_folder: Option<PathBuf>,
    checkpoint_period: Duration,
}

impl Builder {
    /// The process with this number, counting from 0. It listens on its own line of `hosts` only.
    pub fn new(hosts: &Hosts, process: usize) -> Self {
        Self {
            addresses: hosts.addresses().to_vec(),
            process,
            ..Self::alone()
        }
    }

    /// A cluster of one process, which opens no socket.
    pub fn alone() -> Self {
        Self {
            addresses: vec![String::new()],
            process: 0,
            job: "unnamed job".into(),
            secret: None,
            workers: None,
            scheduler: Scheduler::Adaptive,
            epoch_commands: 16_384,
            review_period: Some(250_000),
            message_bytes_max: 64 << 20,
            join_timeout: Duration::from_secs(30),
            silence_timeout: Duration::from_secs(10),
            checkpoint_folder: None,
            checkpoint_period: Duration::from_secs(5),
        }
    }

    /// Names the program and whatever else decides what its commands mean. A peer or a checkpoint
    /// with another name is refused.
    pub fn job(mut self, job: impl Into<String>) -> Self {
        self.job = job.into();
        self
    }

    /// What a peer must know to join. The default is the variable `KEYLANE_SECRET`, and with
    /// neither, anyone who can reach the port can join. Traffic is not encrypted either way.
    pub fn secret(mut self, secret: impl Into<Vec<u8>>) -> Self {
        self.secret = Some(secret.into());
        self
    }

    /// The number of this process's executor threads. The default is the executor's own.
    pub fn workers(mut self, workers: usize) -> Self {
        self.workers = Some(workers);
        self
    }

    /// The scheduler of this process's executor. Round-robin keeps no order, and is refused.
    pub fn scheduler(mut self, scheduler: Scheduler) -> Self {
        self.scheduler = scheduler;
        self
    }

    /// The most commands that one process brings to one epoch: 1 to 2^20, by default 16,384.
    pub fn epoch_commands(mut self, commands: usize) -> Self {
        self.epoch_commands = commands;
        self
    }

    /// After how many commands, over all processes, the ranges are checked against the load.
    /// The default is 250,000. With `None` they move only through [`Node::move_ranges`].
    pub fn review_period(mut self, commands: Option<u64>) -> Self {
        self.review_period = commands;
        self
    }

    /// The most that this process sends to one peer, or takes from it, in one round: 128 KiB to
    /// 1 GiB, by default 64 MiB. One epoch's commands must fit, and so must the values they touch.
    pub fn message_bytes_max(mut self, bytes: usize) -> Self {
        self.message_bytes_max = bytes;
        self
    }

    /// How long to wait for all peers to start: up to a day, by default 30 seconds.
    pub fn join_timeout(mut self, timeout: Duration) -> Self {
        self.join_timeout = timeout;
        self
    }

    /// After how much silence a peer counts as lost: a second to a day, by default 10 seconds.
    /// A peer that is only slow still sends heartbeats, and is waited for.
    pub fn silence_timeout(mut self, timeout: Duration) -> Self {
        self.silence_timeout = timeout;
        self
    }

    /// Keeps checkpoints in this folder, which is made if need be. Processes may share one.
    pub fn checkpoints(mut self, folder: impl Into<PathBuf>) -> Self {
        self.checkpoint_folder = Some(folder.into());
        self
    }

    /// How long [`Node::run`] works between checkpoints, by default 5 seconds. Zero is every epoch.
    pub fn checkpoint_period(mut self, period: Duration) -> Self {
        self.checkpoint_period = period;
        self
    }

    /// Starts the executor and waits until all processes have joined.
    pub fn join<C: Command>(self) -> Result<Node<C>, Error> {
        self.check()?;
        let secret = self
            .secret
            .or_else(|| Some(env::var_os(SECRET_VARIABLE)?.into_encoded_bytes()));
        if secret.as_ref().is_some_and(Vec::is_empty) {
            return Err(Error::Usage(format!(
                "the secret ({SECRET_VARIABLE}) is set but empty"
            )));
        }
        let checkpoints = (self.checkpoint_folder)
            .map(|folder| Checkpoints::new(folder, self.process, self.checkpoint_period))
            .transpose()?;

        // Processes that share a machine would all pin their workers to the same cores.
        let mut executor = Executor::builder()
            .scheduler(self.scheduler)
            .pinning(Pinning::Off);
        if let Some(workers) = self.workers {
            executor = executor.workers(workers);
        }
        let store = Store::new(executor.build()?);

        // Checkpoints hold this text, so its form is part of their format.
        let job = format!(
            "{}; epochs of {}; review period {}; checkpoints {}",
            self.job,
            self.epoch_commands,
            self.review_period
                .map_or("none".into(), |period| period.to_string()),
            if checkpoints.is_some() { "on" } else { "off" },
        );
        let mut network = Network::join(Membership {
            addresses: self.addresses,
            process: self.process,
            job,
            secret: secret.unwrap_or_default(),
            join_timeout: self.join_timeout,
            silence_timeout: self.silence_timeout,
            message_bytes_max: self.message_bytes_max,
        })?;
        if network.processes() > 1 {
            positions::check_agreement::<C>(&mut network, positions::hash_fingerprint())?;
        }
        let balancer = Balancer::new(self.review_period);
        Ok(Node::new(
            network,
            store,
            balancer,
            checkpoints,
            self.epoch_commands,
        ))
    }

    fn check(&self) -> Result<(), Error> {
        let (process, last) = (self.process, self.addresses.len() - 1);
        let unlisted = format!("there is no process {process}: the hosts are numbered 0 to {last}");
        let problem = if process > last {
            unlisted.as_str()
        } else if self.scheduler == Scheduler::RoundRobin {
            "a cluster needs a key-based scheduler: round-robin keeps no order"
        } else if !(1..=EPOCH_COMMANDS_MAX).contains(&self.epoch_commands) {
            "an epoch takes from 1 to 1,048,576 commands of each process"
        } else if !(128 << 10..=1 << 30).contains(&self.message_bytes_max) {
            "the limit on messages must be from 128 KiB to 1 GiB"
        } else if self.join_timeout > TIMEOUT_MAX {
            "the join timeout must be at most a day"
        } else if !(Duration::from_secs(1)..=TIMEOUT_MAX).contains(&self.silence_timeout) {
            "the silence timeout must be from a second to a day"
        } else {
            return Ok(());
        };
        Err(Error::Usage(problem.into()))
    }
}

/// Leaves out the secret.
impl fmt::Debug for Builder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (formatter.debug_struct("Builder"))
            .field("hosts", &self.addresses)
            .field("process", &self.process)
            .field("job", &self.job)
            .finish_non_exhaustive()
    }
}
