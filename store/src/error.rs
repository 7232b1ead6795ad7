//! What can go wrong with a store.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

/// Why a call on a store failed, or why a write aborted its transaction.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file or the folder could not be read, written or synced.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file or the folder.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },

    /// The store is open already, in this process or another.
    #[error("the store in {} is open already, here or in another process", path.display())]
    #[non_exhaustive]
    Locked {
        /// The folder.
        path: PathBuf,
    },

    /// A file is damaged or missing. Nothing in the folder has been changed.
    #[error(
        "{} is damaged: {problem}. The files are left as they are. Restore the folder from a copy",
        path.display()
    )]
    #[non_exhaustive]
    Damaged {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        problem: String,
    },

    /// The store was written in a format that this release does not know.
    #[error(
        "{} has format version {version}, which this release cannot read. Open it with a newer one",
        path.display()
    )]
    #[non_exhaustive]
    Version {
        /// The file that gives the version.
        path: PathBuf,
        /// That version.
        version: u32,
    },

    /// A collection was asked for with other types than it holds. It is kept as it is.
    #[error(
        "`{name}` cannot be opened as {asked}: {difference}. \
         To change its types, move its entries to a collection with a new name"
    )]
    #[non_exhaustive]
    OtherTypes {
        /// The collection's name.
        name: String,
        /// The type that was asked for.
        asked: String,
        /// How the stored data differs.
        difference: String,
    },

    /// A key, a value or a type would not read back as it was written.
    #[error("{0}")]
    Encoding(String),

    /// A collection was written after its store had been closed or dropped.
    #[error("the store is closed")]
    Closed,

    /// Writing has failed for this cause, so nothing more is acknowledged. What is in memory may
    /// be ahead of the disk. Drop the store, and open it again.
    #[error("the store has stopped after a failure: {0}")]
    Failed(Arc<Error>),

    /// The call was made inside a transaction, or the code of a stored type panicked.
    #[error(transparent)]
    Transaction(#[from] keylane::Error),
}
