//! A transaction that only reads for a while, and so can lend out many references at once.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::fmt;

use super::Tx;

/// A transaction that cannot write while this lives. The collections' `read` methods take it by
/// shared reference, so their results can be used together.
///
/// ```
/// use keylane::{atomically, TxHashMap, TxTreeMap};
///
/// let orders = TxTreeMap::from_iter([(1, "nut".to_owned()), (2, "bolt".to_owned())]);
/// let prices = TxHashMap::<String, u32>::from_iter([("nut".into(), 5), ("bolt".into(), 20)]);
/// let total = atomically(|tx| {
///     let (reader, mut total) = (tx.read_only(), 0);
///     for order in orders.read_range(&reader, 1..)? {
///         let (_, part) = order?;
///         total += prices.read(&reader, part)?.unwrap_or(&0);
///     }
///     Ok(total)
/// })?;
/// assert_eq!(total, 25);
/// # Ok::<(), keylane::Error>(())
/// ```
///
/// Under [speculation](crate::speculate), a task that reads in this way a collection that it has
/// written waits for its turn.
pub struct ReadOnly<'a, 'scope>(RefCell<&'a mut Tx<'scope>>);

impl<'scope> Tx<'scope> {
    /// Lends the transaction out for reading several things at once. See [`ReadOnly`].
    #[inline]
    pub fn read_only(&mut self) -> ReadOnly<'_, 'scope> {
        ReadOnly(RefCell::new(self))
    }
}

/// Access to a transaction that can neither write nor end during `'a`, except through `with`.
pub(crate) trait Reads<'a> {
    /// # Safety
    /// `read` changes no value, and gives up no lock.
    unsafe fn with<R>(&mut self, read: impl FnOnce(&mut Tx<'_>) -> R) -> R;
}

impl<'a> Reads<'a> for &'a mut Tx<'_> {
    #[inline]
    unsafe fn with<R>(&mut self, read: impl FnOnce(&mut Tx<'_>) -> R) -> R {
        read(self)
    }
}

impl<'a> Reads<'a> for &'a ReadOnly<'_, '_> {
    /// Panics if a key's `Hash` or `Ord` reads through the same `ReadOnly`.
    #[inline]
    unsafe fn with<R>(&mut self, read: impl FnOnce(&mut Tx<'_>) -> R) -> R {
        read(&mut self.0.borrow_mut())
    }
}

impl fmt::Debug for ReadOnly<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadOnly").finish_non_exhaustive()
    }
}
