//! A fixed number of transactional values, side by side.

use std::fmt;

use super::journal;
use super::raw::{RawArray, lend_value};
use super::values::Values;
use crate::operation::Operation;
use crate::{Edit, Key, ReadOnly, Tx, TxResult};

/// An array of fixed length. Each element is owned, and backed up, by itself. Clones share the
/// elements.
///
/// Like a slice, it panics on an index out of range, which rolls the transaction back.
///
/// ```
/// use keylane::{atomically, TxArray};
///
/// let seats = TxArray::from_fn(100, |_| None);
/// atomically(|tx| seats.set(tx, 12, Some("ada")))?;
/// assert_eq!(atomically(|tx| seats.get(tx, 12))?, Some("ada"));
/// # Ok::<(), keylane::Error>(())
/// ```
pub struct TxArray<T>(pub(crate) RawArray<T>);

impl<T: Send + Sync + 'static> TxArray<T> {
    /// An array of `length` elements, made from their indices.
    #[track_caller]
    pub fn from_fn(length: usize, element: impl FnMut(usize) -> T) -> Self {
        Self::from_iter((0..length).map(element))
    }

    /// Gives it and its clones a name for reports. See [`HotObject`](crate::HotObject).
    #[must_use]
    pub fn named(self, name: impl AsRef<str>) -> Self {
        self.0.label().set_name(name.as_ref().into());
        self
    }

    /// The number of elements, which never changes.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.objects().len()
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The key for transactions on the element at `index`. Its point is the index.
    #[inline]
    pub fn key_of(&self, index: usize) -> Key {
        self.0.key_of(index)
    }

    /// A copy of an element.
    ///
    /// ```
    /// # use keylane::{atomically, TxArray};
    /// let scores = TxArray::from_iter([10, 20]);
    /// assert_eq!(atomically(|tx| scores.get(tx, 1))?, 20);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[inline(always)]
    #[track_caller]
    pub fn get(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<T>
    where
        T: Clone,
    {
        tx.guarded(
            #[inline(always)]
            |tx| self.0.get_ref(tx, index).cloned(),
        )
    }

    /// An element, without copying it.
    #[inline]
    #[track_caller]
    pub fn get_ref<'a>(&'a self, tx: &'a mut Tx<'_>, index: usize) -> TxResult<&'a T> {
        self.0.get_ref(tx, index)
    }

    /// Like [`get_ref`](Self::get_ref), beside other reads. See [`ReadOnly`].
    #[inline]
    #[track_caller]
    pub fn read<'a>(&'a self, reader: &'a ReadOnly<'_, '_>, index: usize) -> TxResult<&'a T> {
        lend_value(&self.0, reader, index)
    }

    /// The elements. See [`TxCell::into_inner`](crate::TxCell::into_inner).
    ///
    /// # Errors
    /// Hands the array back if it has a clone.
    pub fn into_inner(self) -> Result<Vec<T>, Self> {
        self.0.into_inner().map_err(Self)
    }

    /// Stores an element.
    ///
    /// ```
    /// # use keylane::{atomically, TxArray};
    /// let scores = TxArray::from_iter([10, 20]);
    /// atomically(|tx| scores.set(tx, 0, 5))?;
    /// assert_eq!(atomically(|tx| scores.to_vec(tx))?, [5, 20]);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[inline(always)]
    #[track_caller]
    pub fn set(&self, tx: &mut Tx<'_>, index: usize, value: T) -> TxResult<()> {
        self.0.set(tx, index, value)
    }

    /// Stores an element, and returns a copy of the old one.
    ///
    /// ```
    /// # use keylane::{TxArray, atomically};
    /// let seats = TxArray::from_fn(3, |index| index * 10);
    /// assert_eq!(atomically(|tx| seats.replace(tx, 1, 7))?, 10);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn replace(&self, tx: &mut Tx<'_>, index: usize, value: T) -> TxResult<T>
    where
        T: Clone,
    {
        self.modify(tx, index, |old| std::mem::replace(old, value))
    }

    /// Changes an element in place, and returns what `change` does. It copies the whole element
    /// first, for a rollback. For a large one, see [`edit`](Self::edit).
    ///
    /// ```
    /// # use keylane::{atomically, TxArray};
    /// let scores = TxArray::from_iter([10, 20]);
    /// atomically(|tx| scores.modify(tx, 1, |score| *score += 1))?;
    /// assert_eq!(atomically(|tx| scores.get(tx, 1))?, 21);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("get_mut"))]
    #[inline(always)]
    #[track_caller]
    pub fn modify<R>(
        &self,
        tx: &mut Tx<'_>,
        index: usize,
        change: impl FnOnce(&mut T) -> R,
    ) -> TxResult<R>
    where
        T: Clone,
    {
        self.0.modify(tx, index, change)
    }

    /// Locks an element, to change some of its fields without copying the rest. See [`Edit`].
    #[inline]
    #[track_caller]
    pub fn edit<'a, 'scope>(
        &'a self,
        tx: &'a mut Tx<'scope>,
        index: usize,
    ) -> TxResult<Edit<'a, 'scope, T>> {
        self.0.edit(tx, index)
    }

    /// Applies `change` without looking at the value. It is [`modify`](Self::modify), except that
    /// under [speculation](crate::speculate) it is replayed on whatever the value is by then, and
    /// so never conflicts. `change` must be pure, and equal values must be interchangeable.
    #[inline]
    #[track_caller]
    pub fn update(
        &self,
        tx: &mut Tx<'_>,
        index: usize,
        change: impl Fn(&mut T) + Send + 'static,
    ) -> TxResult<()>
    where
        T: Clone + PartialEq,
    {
        self.0.update(tx, index, change)
    }

    /// Performs a [named operation](crate::operation) on an element.
    pub fn apply<O: Operation<T>>(
        &self,
        tx: &mut Tx<'_>,
        index: usize,
        operation: O,
    ) -> TxResult<O::Output>
    where
        T: Clone,
    {
        journal::apply(&self.0, tx, index, operation)
    }

    /// Copies of all elements.
    ///
    /// ```
    /// # use keylane::{TxArray, atomically};
    /// let seats = TxArray::from_fn(3, |index| index * 10);
    /// assert_eq!(atomically(|tx| seats.to_vec(tx))?, [0, 10, 20]);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn to_vec(&self, tx: &mut Tx<'_>) -> TxResult<Vec<T>>
    where
        T: Clone,
    {
        (0..self.len()).map(|index| self.get(tx, index)).collect()
    }

    /// Copies of the elements, in order. Each is locked only when its turn comes.
    ///
    /// ```
    /// # use keylane::{atomically, TxArray};
    /// let balances = TxArray::from(vec![3, 0, 5]);
    /// let total: i32 = atomically(|tx| balances.iter(tx)?.sum())?;
    /// assert_eq!(total, 8);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn iter<'a>(
        &'a self,
        tx: &'a mut Tx<'_>,
    ) -> TxResult<impl DoubleEndedIterator<Item = TxResult<T>> + ExactSizeIterator>
    where
        T: Clone,
    {
        Ok((0..self.len()).map(|index| self.get(tx, index)))
    }

    /// Like [`iter`](Self::iter), without copying, and beside other reads. See [`ReadOnly`].
    pub fn read_all<'a>(
        &'a self,
        reader: &'a ReadOnly<'_, '_>,
    ) -> TxResult<impl DoubleEndedIterator<Item = TxResult<&'a T>> + ExactSizeIterator> {
        Ok((0..self.len()).map(|index| self.read(reader, index)))
    }

    /// Early release of one element. **This weakens isolation**: see
    /// [`TxCell::release_early`](crate::TxCell::release_early).
    #[inline]
    #[track_caller]
    pub fn release_early(&self, tx: &mut Tx<'_>, index: usize) {
        tx.stop_reading(&self.0.objects()[index].ownership);
    }
}

impl<T> Clone for TxArray<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Send + Sync + 'static> FromIterator<T> for TxArray<T> {
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        Self(RawArray::new(elements.into_iter()).known_as::<Self>())
    }
}

impl<T: Send + Sync + 'static> From<Vec<T>> for TxArray<T> {
    #[track_caller]
    fn from(elements: Vec<T>) -> Self {
        Self::from_iter(elements)
    }
}

impl<T> fmt::Debug for TxArray<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TxArray")
            .field("len", &self.0.objects().len())
            .finish_non_exhaustive()
    }
}
