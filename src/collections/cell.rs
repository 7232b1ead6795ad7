//! One transactional value.

use std::fmt;

use super::raw::Slot;
use crate::{Key, Tx, TxResult};

/// One value that transactions share. Clones refer to the same value, and are equal.
///
/// ```
/// use keylane::{atomically, TxCell};
///
/// let names = TxCell::new(vec!["ada"]);
/// atomically(|tx| names.modify(tx, |names| names.push("grace")))?;
/// assert_eq!(atomically(|tx| Ok(names.get_ref(tx)?.len()))?, 2);
/// # Ok::<(), keylane::Error>(())
/// ```
///
/// Like `Arc`s, cells that refer to each other in a cycle are never freed. A value's own interior
/// mutability, such as an atomic or a mutex, is not rolled back.
pub struct TxCell<T>(Slot<T>);

impl<T: Send + Sync + 'static> TxCell<T> {
    /// A cell that holds `value`.
    pub fn new(value: T) -> Self {
        Self(Slot::new(value))
    }

    /// The key for transactions on this cell.
    #[inline]
    pub fn key(&self) -> Key {
        let object = std::ptr::from_ref(self.0.object());
        Key::fetching(Key::hashed(object.addr()).point(), object)
    }

    /// A copy of the value.
    #[inline]
    pub fn get(&self, tx: &mut Tx<'_>) -> TxResult<T>
    where
        T: Clone,
    {
        tx.guarded(|tx| self.get_ref(tx).cloned())
    }

    /// The value, without copying it.
    #[inline]
    pub fn get_ref<'a>(&'a self, tx: &'a mut Tx<'_>) -> TxResult<&'a T> {
        self.0.object().read(tx)
    }

    /// Stores `value`.
    #[inline]
    pub fn set(&self, tx: &mut Tx<'_>, value: T) -> TxResult<()> {
        self.0.write(tx).map(|place| place.set(tx, value))
    }

    /// Stores `value`, and returns a copy of the old one.
    #[inline]
    pub fn replace(&self, tx: &mut Tx<'_>, value: T) -> TxResult<T>
    where
        T: Clone,
    {
        self.modify(tx, |old| std::mem::replace(old, value))
    }

    /// Changes the value in place, and returns what `change` does. The old value is copied into
    /// the undo log first.
    #[inline]
    pub fn modify<R>(&self, tx: &mut Tx<'_>, change: impl FnOnce(&mut T) -> R) -> TxResult<R>
    where
        T: Clone,
    {
        tx.guarded(|tx| Ok(self.0.write(tx)?.modify(tx, change)))
    }

    /// Early release: lets others write this cell although `tx` has read it.
    ///
    /// **This weakens isolation** for this cell: the transaction may commit after the value that
    /// it read has changed. It suits walking a list, where nodes left behind no longer matter.
    /// It is a hint. A cell that was written stays held, and another may.
    #[inline]
    pub fn release_early(&self, tx: &mut Tx<'_>) {
        tx.stop_reading(&self.0.object().ownership);
    }
}

impl<T> Clone for TxCell<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> PartialEq for TxCell<T> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0.object(), other.0.object())
    }
}

impl<T> Eq for TxCell<T> {}

impl<T> std::hash::Hash for TxCell<T> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        std::ptr::hash(self.0.object(), state);
    }
}

impl<T: Default + Send + Sync + 'static> Default for TxCell<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> fmt::Debug for TxCell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TxCell").finish_non_exhaustive()
    }
}
