//! One epoch: every process brings a batch, and the result is that of running process 0's batch,
//! then process 1's, and so on.
//!
//! 1. **Route** (one round). Each command goes to every process that owns one of its keys. Its
//!    place in the agreed order is its [`Id`], so no one has to hand out sequence numbers.
//! 2. **Waves** (one round each). A process runs every command that waits for nothing. When a
//!    command that spans processes is next on its keys here, this process *offers* their values to
//!    the other owners and holds those keys. In the wave after the last offer, all owners run the
//!    command on the same values. They reach the same outcome, so there is nothing to vote on.
//!    Outcomes ride on the same messages. The earliest unfinished command never waits for more
//!    than one round, so there is no deadlock.
//! 3. **Lend** (two rounds, only if needed). A chain of dependent commands would take a wave a
//!    link. So when a wave finishes under a quarter of what was left, the rest is lent, with its
//!    entries, to the process that has most of it. That one runs it alone and sends the entries
//!    back. All owners run a command in the same wave, so they agree on what the rest is.

mod lend;
mod plan;
mod route;
mod wave;

use serde::{Deserialize, Serialize};

use self::plan::Plan;
use crate::balance::Balancer;
use crate::net::Network;
use crate::store::Store;
use crate::{Command, Error, Outcome};

/// A command's place in the agreed order of its epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
struct Id {
    submitter: u32,
    index: u32,
}

/// A command in which this process has a part.
#[derive(Serialize, Deserialize)]
struct Task<C> {
    id: Id,
    command: C,
}

/// What all processes learn from an epoch, and what became of this one's batch.
pub(crate) struct Report<C: Command> {
    pub(crate) outcomes: Vec<Outcome<C>>,
    /// How many of this process's commands spanned processes.
    pub(crate) spanning: u64,
    /// The size of each process's batch.
    pub(crate) batch_sizes: Vec<usize>,
    /// Whether any process asked for a checkpoint.
    pub(crate) checkpoint_due: bool,
}

struct Epoch<'a, C: Command> {
    network: &'a mut Network,
    store: &'a Store<C>,
    balancer: &'a mut Balancer,
    outcomes: Vec<Option<Outcome<C>>>,
}

pub(crate) fn run<C: Command>(
    network: &mut Network,
    store: &Store<C>,
    balancer: &mut Balancer,
    batch: Vec<C>,
    checkpoint_due: bool,
) -> Result<Report<C>, Error> {
    let mut epoch = Epoch {
        network,
        store,
        balancer,
        outcomes: batch.iter().map(|_| None).collect(),
    };
    let (tasks, mut report) = epoch.route(batch, checkpoint_due)?;
    let owners = &epoch.balancer.owners;
    let mut plan = Plan::new(&tasks, epoch.network.process(), |key| owners.of::<C>(key))?;

    let mut left_before = None;
    loop {
        let left_by_process = epoch.wave(&mut plan)?;
        let left: usize = left_by_process.iter().sum();
        if left == 0 {
            break;
        }
        if left_before.is_some_and(|before: usize| left * 4 > before * 3) {
            let processes = 0..left_by_process.len();
            let borrower = processes.max_by_key(|&process| left_by_process[process]);
            epoch.lend(&plan, borrower.unwrap_or(0))?;
            break;
        }
        left_before = Some(left);
    }

    let outcomes: Option<_> = epoch.outcomes.into_iter().collect();
    report.outcomes = outcomes.ok_or_else(not_deterministic)?;
    Ok(report)
}

fn not_deterministic() -> Error {
    Error::Usage(
        "the processes disagree on where a command runs: \
         Command::keys and Command::position must give the same answers on all of them"
            .into(),
    )
}
