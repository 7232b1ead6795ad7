//! Runs keylane transactions across several machines, on timely dataflow.
//!
//! - A [`Command`] is a transaction as data. It is deterministic and declares its keys.
//! - A *process* is one member of the cluster, and [`Node`] is its handle. It owns one *range* of
//!   key positions, and runs the commands on those keys on its own keylane executor.
//! - An *epoch* is one batch of commands from each process. The result is that of running epochs
//!   in turn, and within one the batches in the order of their processes. Only one epoch is in
//!   flight, so fast input or a slow peer makes a process wait rather than buffer.
//! - A *round* is one message from every process to every other.
//!
//! A lost process stops all others with an [`Error`]. With [`Builder::checkpoints`], starting them
//! all again resumes the work. **Traffic is not encrypted**; see [`Builder::secret`].
//!
//! ```
//! use keylane_cluster::{Builder, Command, Entries, Failure, Outcome};
//! use serde::{Deserialize, Serialize};
//!
//! #[derive(Serialize, Deserialize)]
//! struct Pay {
//!     from: u64,
//!     to: u64,
//!     amount: u64,
//! }
//!
//! impl Command for Pay {
//!     type Key = u64;
//!     type Value = u64;
//!     type Output = u64;
//!
//!     fn keys(&self) -> impl IntoIterator<Item = &u64> {
//!         [&self.from, &self.to]
//!     }
//!
//!     fn run(&self, balances: &mut Entries<u64, u64>) -> Outcome<Self> {
//!         let had = balances.get(&self.from)?.copied().unwrap_or(100);
//!         let left = had.checked_sub(self.amount);
//!         let left = left.ok_or_else(|| Failure::Aborted("insufficient funds".into()))?;
//!         balances.insert(&self.from, left)?;
//!         let other = balances.get(&self.to)?.copied().unwrap_or(100);
//!         balances.insert(&self.to, other + self.amount)?;
//!         Ok(left)
//!     }
//! }
//!
//! // On several machines: Builder::new(&"alpha:7000\nbeta:7000".parse()?, process)
//! let mut node = Builder::alone().job("payments").join::<Pay>()?;
//! let pay = |amount| Pay { from: 1, to: 2, amount };
//! let outcomes = node.run_epoch(vec![pay(60), pay(60)])?;
//! assert_eq!(outcomes, [Ok(40), Err(Failure::Aborted("insufficient funds".into()))]);
//! # Ok::<(), keylane_cluster::Error>(())
//! ```

#![forbid(unsafe_code)]

mod balance;
mod builder;
mod checkpoint;
mod codec;
mod command;
mod epoch;
mod equal_keys;
mod error;
mod hosts;
mod input;
mod net;
mod node;
mod positions;
mod store;

// The unit tests take their loopback addresses from the integration tests' module.
#[cfg(test)]
extern crate self as keylane_cluster;
#[cfg(test)]
#[path = "../tests/cluster/common/hosts.rs"]
mod test_hosts;

pub use builder::Builder;
pub use command::{Command, Entries, Failure, Outcome};
pub use error::{CheckpointProblem, Error};
pub use hosts::Hosts;
pub use node::{Node, Stats};
