//! A value of the user's own that is changed in place, and never copied.

use std::fmt;

use super::raw::lend_value;
use super::values::Values;
use crate::tx::{InPlace, Label, ResultSlot};
use crate::{Key, ReadOnly, Tx, TxCell, TxResult};

/// A structure of your own, such as a heap or an order book, that transactions change in place. It
/// need not be `Clone`. Clones of the box refer to the same value.
///
/// A change cannot be rolled back without a copy. So [`change`](Self::change) only locks the value,
/// and its closure runs as the transaction commits: exactly once, or never if the transaction
/// aborts. Other transactions see it together with the transaction's other writes. Where those
/// depend on the value, [read](Self::get_ref) it first.
///
/// ```
/// use std::collections::BinaryHeap;
/// use keylane::{atomically, TxBox, TxCell};
///
/// let (jobs, total) = (TxBox::new(BinaryHeap::from([3, 9])), TxCell::new(0));
/// let taken = atomically(|tx| {
///     let largest = jobs.get_ref(tx)?.peek().copied().unwrap_or(0);
///     total.modify(tx, |total| *total += largest)?;
///     jobs.change(tx, |jobs| jobs.pop())
/// })?;
/// assert_eq!(taken.into_inner(), Some(9));
/// # Ok::<(), keylane::Error>(())
/// ```
///
/// # If a change panics
///
/// The transaction ends with [`Error::Panicked`](crate::Error::Panicked). Its ordinary writes are
/// rolled back, and its later changes are not made. That box, and each that it had changed before,
/// stays as it was left and is *poisoned*: transactions that use it abort, until one calls
/// [`clear_poison`](Self::clear_poison).
///
/// Under [speculation](crate::speculate), a task that changes a box aborts.
#[doc(alias("Mutex", "RwLock"))]
pub struct TxBox<T> {
    cell: TxCell<InPlace<T>>,
    /// The key's point. It is in the handle, so that routing reads no line that a worker writes.
    point: u64,
}

impl<T: Send + Sync + 'static> TxBox<T> {
    /// A box that holds `value`.
    #[track_caller]
    pub fn new(value: T) -> Self {
        let cell = TxCell::known_as::<Self>(InPlace::new(value));
        let point = cell.key().point();
        Self { cell, point }
    }

    /// A box with the given key, which reports call a `Public`.
    #[track_caller]
    pub(super) fn part_of<Public>(value: T, point: u64) -> Self {
        let cell = TxCell::known_as::<Public>(InPlace::new(value));
        Self { cell, point }
    }

    pub(super) fn is_only_handle(&self) -> bool {
        self.cell.raw().is_only_handle()
    }

    /// Gives it and its clones a name for reports. See [`HotObject`](crate::HotObject).
    #[must_use]
    pub fn named(self, name: impl AsRef<str>) -> Self {
        self.label().set_name(name.as_ref().into());
        self
    }

    pub(super) fn label(&self) -> &Label {
        self.cell.label()
    }

    /// The key for transactions on this box.
    #[inline]
    pub fn key(&self) -> Key {
        self.cell.key().moved_to(self.point)
    }

    /// The value.
    ///
    /// ```
    /// # use keylane::{TxBox, atomically};
    /// let orders = TxBox::new(vec![4, 5]);
    /// assert_eq!(atomically(|tx| Ok(orders.get_ref(tx)?.len()))?, 2);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the box is poisoned, or this transaction has called `change` on it, whose effect it could
    /// not see. Passing that up with `?` aborts the transaction.
    #[inline]
    pub fn get_ref<'a>(&'a self, tx: &'a mut Tx<'_>) -> TxResult<&'a T> {
        self.cell.get_ref(tx)?.get()
    }

    /// Like [`get_ref`](Self::get_ref), beside other reads. See [`ReadOnly`].
    #[inline]
    pub fn read<'a>(&'a self, reader: &'a ReadOnly<'_, '_>) -> TxResult<&'a T> {
        lend_value(self.cell.raw(), reader, 0)?.get()
    }

    /// Queues `change` to run on the value when the transaction commits, after any earlier changes.
    /// Return the [`Changed`] from the body, and call its `into_inner` after the commit.
    ///
    /// An error that `change` returns is only its result, and does not abort the transaction.
    ///
    /// ```
    /// # use keylane::{TxBox, atomically};
    /// let orders = TxBox::new(vec![4, 5]);
    /// let last = atomically(|tx| orders.change(tx, |orders| orders.pop()))?;
    /// assert_eq!(last.into_inner(), Some(5));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("lock", "write"))]
    #[inline]
    pub fn change<'scope, R: Send + 'scope>(
        &self,
        tx: &mut Tx<'scope>,
        change: impl FnOnce(&mut T) -> R + Send + 'scope,
    ) -> TxResult<Changed<R>> {
        let place = self.cell.raw().write(tx, 0)?;
        place
            .change_for_result(self.cell.address(), change)
            .map(Changed)
    }

    /// Like [`change`](Self::change), with no result. That saves an allocation.
    ///
    /// ```
    /// # use keylane::{TxBox, atomically};
    /// let orders = TxBox::new(vec![4, 5]);
    /// atomically(|tx| orders.update(tx, |orders| orders.push(6)))?;
    /// assert_eq!(orders.into_inner().ok(), Some(vec![4, 5, 6]));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[inline]
    pub fn update<'scope>(
        &self,
        tx: &mut Tx<'scope>,
        change: impl FnOnce(&mut T) + Send + 'scope,
    ) -> TxResult<()> {
        let place = self.cell.raw().write(tx, 0)?;
        place.change_at_commit(self.cell.address(), move |value, _| change(value))
    }

    /// Accepts the value as a panic left it. A `change` in the same transaction can then repair it.
    pub fn clear_poison(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.cell
            .raw()
            .write(tx, 0)
            .map(|place| place.clear_poison())
    }

    /// The value, even if it is poisoned. See [`TxCell::into_inner`].
    ///
    /// # Errors
    /// Hands the box back if it has a clone.
    pub fn into_inner(self) -> Result<T, Self> {
        let value = self.cell.into_inner().map(InPlace::into_inner);
        value.map_err(|cell| Self { cell, ..self })
    }
}

impl<T> Clone for TxBox<T> {
    fn clone(&self) -> Self {
        Self {
            cell: self.cell.clone(),
            point: self.point,
        }
    }
}

impl<T: Default + Send + Sync + 'static> Default for TxBox<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> fmt::Debug for TxBox<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TxBox").finish_non_exhaustive()
    }
}

/// The result of [`TxBox::change`], which is there once its transaction has committed.
pub struct Changed<R>(ResultSlot<R>);

impl<R> Changed<R> {
    /// What the change returned.
    ///
    /// # Panics
    /// If the change has not been made: inside its transaction, or after that was rolled back.
    #[track_caller]
    pub fn into_inner(self) -> R {
        let result = self.0.take();
        result.expect("a change to a `TxBox` has a result only once its transaction has committed")
    }
}

impl<R> fmt::Debug for Changed<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changed").finish_non_exhaustive()
    }
}
