//! What can stop a process. The failure of one command is a [`Failure`](crate::Failure).

use std::io;
use std::path::PathBuf;
use std::time::Duration;

/// Why a process could not join its cluster, or cannot go on.
///
/// An error ends the run for every process: the others get [`Error::PeerStopped`] with its text.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting, the host list or the order of calls is wrong.
    #[error("{0}")]
    Usage(String),

    /// This process could not listen on its own address.
    #[error("cannot listen on {address}: {cause}")]
    #[non_exhaustive]
    Listen {
        /// This process's line of the host list.
        address: String,
        /// What the system said.
        cause: io::Error,
    },

    /// A peer did not join in time.
    #[error(
        "process {process} at {address} did not join within {timeout:?}: {cause}. \
         Check that it has been started, or allow more time to join"
    )]
    #[non_exhaustive]
    PeerAbsent {
        /// The first peer that is missing.
        process: usize,
        /// Its line of the host list.
        address: String,
        /// How long this process waited.
        timeout: Duration,
        /// The last thing that went wrong.
        cause: String,
    },

    /// A peer is not running the same thing as this process.
    #[error("process {process} at {address} {difference}")]
    #[non_exhaustive]
    PeerDiffers {
        /// The peer.
        process: usize,
        /// Its line of the host list.
        address: String,
        /// How it differs.
        difference: String,
    },

    /// A peer crashed, fell silent or was cut off.
    #[error("lost process {process} at {address}: {cause}. Start all the processes again")]
    #[non_exhaustive]
    PeerLost {
        /// The peer.
        process: usize,
        /// Its line of the host list.
        address: String,
        /// How the loss showed.
        cause: String,
    },

    /// A peer left while this process still needed it.
    #[error("process {process} at {address} stopped: {reason}")]
    #[non_exhaustive]
    PeerStopped {
        /// The peer.
        process: usize,
        /// Its line of the host list.
        address: String,
        /// The peer's own account.
        reason: String,
    },

    /// This process had more to send to one peer at once than the limit allows.
    #[error(
        "a message of {bytes} bytes is over the limit of {bytes_max}: \
         put fewer commands in an epoch, or raise the limit"
    )]
    #[non_exhaustive]
    MessageTooLarge {
        /// The size of the message.
        bytes: usize,
        /// See [`Builder::message_bytes_max`](crate::Builder::message_bytes_max).
        bytes_max: usize,
    },

    /// A checkpoint could not be written, or is refused.
    #[error("checkpoint {}: {problem}", path.display())]
    #[non_exhaustive]
    Checkpoint {
        /// The file or folder.
        path: PathBuf,
        /// What is wrong with it.
        problem: CheckpointProblem,
    },

    /// A command, key, value or output could not be serialized or deserialized.
    #[error("{0}")]
    Encoding(String),

    /// The iterator given to [`Node::try_run`](crate::Node::try_run) gave this error.
    #[error(transparent)]
    Input(Box<dyn std::error::Error + Send + Sync>),

    /// This process's executor failed.
    #[error(transparent)]
    Executor(#[from] keylane::Error),

    /// The system refused a file descriptor, a thread, a socket option or random bytes.
    #[error("the system refused a resource: {0}")]
    System(io::Error),

    /// An earlier call on this node returned an error.
    #[error("this process has already left the cluster")]
    Left,
}

/// Never advises deleting: a refused checkpoint, or the other parts of it, may be the only copy.
const START_AFRESH: &str =
    "To start afresh, keep these files and choose another checkpoint folder on every machine";

/// What is wrong with a checkpoint.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CheckpointProblem {
    /// It could not be read or written.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// Its checksum or its layout is wrong.
    #[error("the file is damaged. {START_AFRESH}")]
    Damaged,
    /// It has this format version, which this release cannot read.
    #[error("format version {0} is not one that this release reads. Resume with a later release")]
    Version(u32),
    /// The commands that led to it are not those that the input now starts with.
    #[error("it was made from other input. To resume, give the same input. {START_AFRESH}")]
    OtherInput,
    /// It belongs to the job described, which is not this one.
    #[error("it was made by another job: {0}. {START_AFRESH}")]
    OtherJob(String),
    /// It was not written together with the other processes' checkpoints.
    #[error("it is from another run than the checkpoint of process {0}. {START_AFRESH}")]
    OtherRun(usize),
    /// Other processes have it, and no earlier one is complete.
    #[error("the file is missing, though other processes have their part of it. {START_AFRESH}")]
    Missing,
    /// The file is intact, but this program cannot resume from it, for the reason given.
    #[error("the file is intact, so keep it, but {0}")]
    Incompatible(String),
}
