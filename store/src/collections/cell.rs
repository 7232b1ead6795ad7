//! The store's cell, which is kept like a map with one entry and a key of no bytes.

use std::{fmt, mem};

use keylane::snapshot::Source;
use keylane::{Key, Tx, TxCell, TxResult, atomically};

use super::{Journal, Load, Save, Storable};
use crate::Error;
use crate::checkpoint::DataFile;
use crate::format::change::{Action, Body, Decoded, Refusal};
use crate::format::outline::outline;

/// A [`TxCell`] whose writes are kept by a [`Store`](crate::Store). Clones refer to the same value.
///
/// Its writes can abort as those of a [`StoredHashMap`](crate::StoredHashMap) can.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let store = keylane_store::Store::open(&folder)?;
/// let next = store.cell("next ticket", 1_u64)?;
/// let ticket = keylane::atomically(|tx| next.modify(tx, |next| { *next += 1; *next - 1 }))?;
/// assert_eq!(ticket, 1);
/// assert_eq!(keylane::atomically(|tx| next.get(tx))?, 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct StoredCell<T> {
    cell: TxCell<T>,
    journal: Journal,
}

fn encode<T: Storable>(value: &T) -> Result<Body, Refusal> {
    Body::encode::<(), (), T>(&(), Some(value))
}

impl<T: Storable> StoredCell<T> {
    /// The key for transactions on this cell.
    #[inline]
    pub fn key(&self) -> Key {
        self.cell.key()
    }

    /// A copy of the value.
    #[inline]
    pub fn get(&self, tx: &mut Tx<'_>) -> TxResult<T> {
        self.cell.get(tx)
    }

    /// The value, without copying it.
    #[inline]
    pub fn get_ref<'a>(&'a self, tx: &'a mut Tx<'_>) -> TxResult<&'a T> {
        self.cell.get_ref(tx)
    }

    /// Stores `value`.
    #[inline]
    pub fn set(&self, tx: &mut Tx<'_>, value: T) -> TxResult<()> {
        self.journal.append(tx, Action::Put, encode(&value))?;
        self.cell.set(tx, value)
    }

    /// Stores `value`, and returns the old one.
    #[inline]
    pub fn replace(&self, tx: &mut Tx<'_>, value: T) -> TxResult<T> {
        self.modify(tx, |old| mem::replace(old, value))
    }

    /// Changes the value in place, and returns what `change` does. The whole new value is logged.
    #[inline]
    pub fn modify<R>(&self, tx: &mut Tx<'_>, change: impl FnOnce(&mut T) -> R) -> TxResult<R> {
        let (result, body) = self
            .cell
            .modify(tx, |value| (change(value), encode(value)))?;
        self.journal.append(tx, Action::Put, body).map(|()| result)
    }

    /// The cell as a source for [`keylane::snapshot()`], alone or with other data.
    pub fn source(&self) -> impl Source<View = T> {
        &self.cell
    }
}

impl<T: Storable> Save for StoredCell<T> {
    fn save(&self, file: &mut DataFile) -> Result<(), Error> {
        file.put(&(), &keylane::snapshot(&self.cell)?)
    }
}

impl<T: Storable> Load for StoredCell<T> {
    type Key = ();
    type Value = T;
    type Initial = T;

    fn describe() -> Result<String, Error> {
        Ok(format!("a cell of {}", outline::<T>()?))
    }

    fn from_entries(
        entries: impl Iterator<Item = ((), T)>,
        initial: T,
        name: &str,
        journal: Journal,
    ) -> Self {
        let value = entries.last().map_or(initial, |((), stored)| stored);
        Self {
            cell: TxCell::new(value).named(name),
            journal,
        }
    }

    fn apply(&self, tx: &mut Tx<'_>, change: Decoded<(), T>) -> TxResult<()> {
        match change {
            Decoded::Put((), value) => self.cell.set(tx, value),
            Decoded::Remove(()) | Decoded::Clear => tx.abort("a cell's value cannot be removed"),
        }
    }

    fn log_initial(&self) -> Result<(), Error> {
        let own = |error: keylane::Error| match error {
            keylane::Error::Aborted(reason) => reason
                .downcast()
                .map_or_else(|other| keylane::Error::Aborted(other).into(), |own| *own),
            other => other.into(),
        };
        atomically(|tx| self.modify(tx, |_| ())).map_err(own)
    }
}

impl<T> Clone for StoredCell<T> {
    fn clone(&self) -> Self {
        Self {
            cell: self.cell.clone(),
            journal: self.journal.clone(),
        }
    }
}

impl<T> fmt::Debug for StoredCell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoredCell").finish_non_exhaustive()
    }
}
