//! One transactional value.

use std::fmt;

use super::journal;
use super::raw::{RawCell, lend_value};
use super::values::Values;
use crate::lock::Ownership;
use crate::operation::Operation;
use crate::tx::Label;
use crate::{Edit, Key, ReadOnly, Tx, TxResult};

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
pub struct TxCell<T>(RawCell<T>);

impl<T: Send + Sync + 'static> TxCell<T> {
    /// A cell that holds `value`.
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self::known_as::<Self>(value)
    }

    /// A cell that reports call a `Public`, since it is a part of one.
    #[track_caller]
    pub(super) fn known_as<Public>(value: T) -> Self {
        Self(RawCell::new(value).known_as::<Public>())
    }

    /// Gives it and its clones a name for reports. See [`HotObject`](crate::HotObject).
    #[must_use]
    pub fn named(self, name: impl AsRef<str>) -> Self {
        self.label().set_name(name.as_ref().into());
        self
    }

    pub(crate) fn label(&self) -> &Label {
        self.0.label()
    }

    /// The key for transactions on this cell.
    #[inline]
    pub fn key(&self) -> Key {
        let object = std::ptr::from_ref(self.0.only());
        Key::fetching(Key::hashed(object.addr()).point(), object, 0)
    }

    pub(super) fn lock(&self) -> &Ownership {
        &self.0.only().ownership
    }

    /// The address that identifies this cell in recorded accesses.
    pub(crate) fn address(&self) -> usize {
        self.0.only().ownership.address()
    }

    /// A copy of the value.
    ///
    /// ```
    /// # use keylane::{atomically, TxCell};
    /// let hits = TxCell::new(1);
    /// assert_eq!(atomically(|tx| hits.get(tx))?, 1);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("load"))]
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
        self.0.get_ref(tx, 0)
    }

    /// Like [`get_ref`](Self::get_ref), beside other reads. See [`ReadOnly`].
    #[inline]
    pub fn read<'a>(&'a self, reader: &'a ReadOnly<'_, '_>) -> TxResult<&'a T> {
        lend_value(&self.0, reader, 0)
    }

    pub(super) fn raw(&self) -> &RawCell<T> {
        &self.0
    }

    /// The value, if this is the only handle. Waits for any transaction that still has the cell
    /// locked.
    ///
    /// ```
    /// let names = keylane::TxCell::new(vec!["ada"]);
    /// assert_eq!(names.into_inner().ok(), Some(vec!["ada"]));
    /// ```
    ///
    /// # Errors
    /// Hands the cell back if it has a clone, or if it would have to wait inside a transaction.
    pub fn into_inner(self) -> Result<T, Self> {
        self.0.into_inner().map_err(Self)
    }

    /// Stores `value`.
    ///
    /// ```
    /// # use keylane::{atomically, TxCell};
    /// let hits = TxCell::new(1);
    /// atomically(|tx| hits.set(tx, 2))?;
    /// assert_eq!(atomically(|tx| hits.get(tx))?, 2);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("store"))]
    #[inline]
    pub fn set(&self, tx: &mut Tx<'_>, value: T) -> TxResult<()> {
        self.0.set(tx, 0, value)
    }

    /// Stores `value`, and returns a copy of the old one.
    ///
    /// ```
    /// # use keylane::{atomically, TxCell};
    /// let hits = TxCell::new(1);
    /// assert_eq!(atomically(|tx| hits.replace(tx, 0))?, 1);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("swap"))]
    #[inline]
    pub fn replace(&self, tx: &mut Tx<'_>, value: T) -> TxResult<T>
    where
        T: Clone,
    {
        self.modify(tx, |old| std::mem::replace(old, value))
    }

    /// Changes the value in place, and returns what `change` does. It copies the whole value first,
    /// for a rollback. For a large one, see [`edit`](Self::edit) and [`TxBox`](crate::TxBox).
    ///
    /// ```
    /// # use keylane::{atomically, TxCell};
    /// let hits = TxCell::new(1);
    /// assert_eq!(atomically(|tx| hits.modify(tx, |hits| { *hits += 1; *hits }))?, 2);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("get_mut", "borrow_mut", "fetch_update"))]
    #[inline]
    pub fn modify<R>(&self, tx: &mut Tx<'_>, change: impl FnOnce(&mut T) -> R) -> TxResult<R>
    where
        T: Clone,
    {
        self.0.modify(tx, 0, change)
    }

    /// Locks the value, to change some of its fields without copying the rest. See [`Edit`].
    #[inline]
    pub fn edit<'a, 'scope>(&'a self, tx: &'a mut Tx<'scope>) -> TxResult<Edit<'a, 'scope, T>> {
        Ok(self.0.write(tx, 0)?.edit())
    }

    /// Applies `change` without looking at the value. It is [`modify`](Self::modify), except that
    /// under [speculation](crate::speculate) it is replayed on whatever the value is by then, and
    /// so never conflicts. `change` must be pure, and equal values must be interchangeable.
    #[inline]
    pub fn update(&self, tx: &mut Tx<'_>, change: impl Fn(&mut T) + Send + 'static) -> TxResult<()>
    where
        T: Clone + PartialEq,
    {
        self.0.update(tx, 0, change)
    }

    /// Performs a [named operation](crate::operation) on the value.
    pub fn apply<O: Operation<T>>(&self, tx: &mut Tx<'_>, operation: O) -> TxResult<O::Output>
    where
        T: Clone,
    {
        journal::apply(&self.0, tx, 0, operation)
    }

    /// Early release: lets others write this cell although `tx` has read it.
    ///
    /// **This weakens isolation** for this cell: the transaction may commit after the value that
    /// it read has changed. It suits walking a list, where nodes left behind no longer matter.
    /// The call is a hint: a written cell stays locked, and a cell that was only read may too. In a
    /// nested child, the call may release the cell for the child's relatives too.
    #[inline]
    pub fn release_early(&self, tx: &mut Tx<'_>) {
        tx.stop_reading(&self.0.only().ownership);
    }
}

impl<T> Clone for TxCell<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> PartialEq for TxCell<T> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0.only(), other.0.only())
    }
}

impl<T> Eq for TxCell<T> {}

impl<T> std::hash::Hash for TxCell<T> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        std::ptr::hash(self.0.only(), state);
    }
}

impl<T: Default + Send + Sync + 'static> Default for TxCell<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> fmt::Debug for TxCell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TxCell").finish_non_exhaustive()
    }
}
