//! The store's maps and cells. Each wraps one of keylane's, which it never hands out.
//!
//! Every write also appends a change to the store's log, in the same transaction. If either half
//! fails, the attempt cannot commit, whatever its body does next.
//!
//! A user's `Serialize` may panic, and the body may catch that. So no encoding comes between a write
//! and its append. It comes before both, or inside the closure of keylane's `modify`, where a panic
//! fails the attempt even if it is caught.

mod cell;
mod hash_map;
mod map_methods;
mod tree_map;

use std::any::Any;
use std::sync::Arc;

pub use cell::StoredCell;
pub use hash_map::StoredHashMap;
use keylane::{Tx, TxLog, TxResult};
use serde::Serialize;
use serde::de::DeserializeOwned;
pub use tree_map::StoredTreeMap;

use crate::Error;
use crate::checkpoint::DataFile;
use crate::format::change::{Action, Body, Change, Decoded, Refusal};
use crate::progress::Progress;
use crate::store::Shared;

/// A key or a value that a store can hold: any owned type that serde can write and read.
///
/// The encoding does not describe itself, so it cannot hold serde's `tag`, `untagged`, `flatten`
/// and `skip_serializing_if`, or a `serde_json::Value`. Each write reads its key and value back,
/// and aborts with [`Error::Encoding`] if they come out different.
///
/// Only what is written through a transaction is logged. So a value should have no mutex or atomic.
/// A field under `#[serde(skip)]` has its default when the store is opened again.
pub trait Storable: Serialize + DeserializeOwned + Clone + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + Clone + Send + Sync + 'static> Storable for T {}

/// An open collection of any type, as a checkpoint sees it.
pub(crate) trait Save: Any + Send + Sync {
    /// Writes the entries of a new snapshot.
    fn save(&self, file: &mut DataFile) -> Result<(), Error>;
}

/// A kind of collection, as the catalog sees it.
pub(crate) trait Load: Save + Clone {
    type Key: Storable;
    type Value: Storable;
    /// What it holds if nothing has been stored.
    type Initial;

    /// The words for it in the manifest. They are a part of the format.
    fn describe() -> Result<String, Error>;

    fn from_entries(
        entries: impl Iterator<Item = (Self::Key, Self::Value)>,
        initial: Self::Initial,
        name: &str,
        journal: Journal,
    ) -> Self;

    /// Makes a change again, without logging it.
    fn apply(&self, tx: &mut Tx<'_>, change: Decoded<Self::Key, Self::Value>) -> TxResult<()>;

    /// Called if nothing has been stored, so that a later run's `Initial` does not count.
    fn log_initial(&self) -> Result<(), Error> {
        Ok(())
    }
}

/// One collection's way to the log. It does not keep the store open.
#[derive(Clone)]
pub(crate) struct Journal(Arc<Destination>);

struct Destination {
    collection: u32,
    log: TxLog<Change<Body>>,
    progress: Arc<Progress>,
}

impl Journal {
    pub(crate) fn new(shared: &Shared, collection: usize) -> Self {
        Self(Arc::new(Destination {
            collection: collection as u32,
            log: shared.log.clone(),
            progress: shared.progress.clone(),
        }))
    }

    #[inline]
    fn append(&self, tx: &mut Tx<'_>, action: Action, body: Result<Body, Refusal>) -> TxResult<()> {
        let (body, own) = (or_abort(tx, body)?, &*self.0);
        if own.log.is_closed() {
            return self.abort_closed(tx);
        }
        let bytes = size_of::<Change<Body>>() + body.boxed.len();
        let change = Change {
            collection: own.collection,
            action,
            body,
        };
        (own.log).append_weighted(tx, change, u32::try_from(bytes).unwrap_or(u32::MAX))
    }

    #[cold]
    fn abort_closed(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        tx.abort(self.0.progress.check().err().unwrap_or(Error::Closed))
    }
}

#[inline]
fn or_abort<T>(tx: &mut Tx<'_>, result: Result<T, Refusal>) -> TxResult<T> {
    result.or_else(|refusal| tx.abort(*refusal))
}
