//! Fetching a transaction's data into the processor's cache before it is needed.

pub(super) mod hints;

use std::fmt;
use std::panic::RefUnwindSafe;

use self::hints::Hints;
use super::Tx;
use crate::Key;
use crate::lock::locker::Locker;
use crate::lock::policy::Extent;
use crate::lock::word::Ownership;

mod sealed {
    pub trait Sealed {
        /// Calls `fetch`, unless prefetching is off.
        fn with_prefetcher(&mut self, fetch: impl FnOnce(&mut super::Prefetcher<'_>));
    }
}

/// What data can be fetched ahead through: a [`Tx`], or a [`Prefetcher`] before the transaction
/// runs. See [`TxTreeMap::prefetch`](crate::TxTreeMap::prefetch).
pub trait Prefetch: sealed::Sealed {}

/// Names the places that a transaction will touch, before it runs. See
/// [`Executor::for_each_prefetched`](crate::Executor::for_each_prefetched).
pub struct Prefetcher<'a> {
    locker: &'a mut Locker,
    hints: &'a mut Hints,
    places: usize,
}

// SAFETY: no method reaches `locker` or `hints` through `&self`, so threads share only `places`.
#[allow(unsafe_code)]
unsafe impl<'a> Sync for Prefetcher<'a> {}

impl<'a> RefUnwindSafe for Prefetcher<'a> {}

impl<'a> Prefetcher<'a> {
    #[inline]
    pub(crate) fn new(tx: &'a mut Tx<'_>) -> Self {
        Self {
            locker: &mut tx.locker,
            hints: &mut tx.hints,
            places: 0,
        }
    }

    /// Like [`Tx::prefetch`].
    #[inline]
    pub fn prefetch(&mut self, key: impl Into<Key>) {
        key.into().places().fetch();
        self.places += 1;
    }

    /// How many places have been named.
    #[inline]
    pub(crate) fn places(&self) -> usize {
        self.places
    }

    #[inline]
    pub(crate) fn hints(&mut self) -> &mut Hints {
        self.hints
    }

    /// Locks `object` for reading until the region ends, if that takes no waiting.
    #[inline]
    pub(crate) fn try_read(&mut self, object: &Ownership) -> bool {
        // A runner's own read would keep it from locking the whole collection.
        !self.locker.escalates_to(Extent::Collection) && self.locker.try_read(object)
    }

    #[inline]
    pub(crate) fn holds(&mut self, object: &Ownership) -> bool {
        self.locker.holds(object)
    }

    #[inline]
    pub(crate) fn of(source: &mut impl Prefetch, fetch: impl FnOnce(&mut Prefetcher<'_>)) {
        source.with_prefetcher(fetch);
    }
}

impl Tx<'_> {
    /// Starts loading the data behind `key`, which comes from the `key_of` of a hash map or an
    /// array, or a cell's `key`. It is a hint, and locks nothing. For a tree map, use
    /// [`TxTreeMap::prefetch`](crate::TxTreeMap::prefetch).
    ///
    /// A body that names all its keys first waits for memory once, and not once for each key.
    /// [`for_each_prefetched`](crate::Executor::for_each_prefetched) hides that wait too.
    ///
    /// ```
    /// # use keylane::{atomically, TxHashMap};
    /// let prices = TxHashMap::<u64, u64>::from_iter([(3, 20), (50, 7)]);
    /// let total = atomically(|tx| {
    ///     [3, 50].iter().for_each(|item| tx.prefetch(prices.key_of(item)));
    ///     Ok(prices.get(tx, &3)?.unwrap_or(0) + prices.get(tx, &50)?.unwrap_or(0))
    /// })?;
    /// assert_eq!(total, 27);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[inline]
    pub fn prefetch(&mut self, key: impl Into<Key>) {
        if self.prefetches {
            key.into().places().fetch();
        }
    }

    /// Turns prefetching on or off. It is off while the data is in the cache anyway. Computing a
    /// key has no side effect, so the compiler then skips the computation too.
    pub(crate) fn set_prefetches(&mut self, prefetches: bool) {
        self.prefetches = prefetches;
    }

    #[inline]
    pub(crate) fn prefetches(&self) -> bool {
        self.prefetches
    }
}

impl Prefetch for Tx<'_> {}
impl sealed::Sealed for Tx<'_> {
    #[inline]
    fn with_prefetcher(&mut self, fetch: impl FnOnce(&mut Prefetcher<'_>)) {
        if self.prefetches {
            fetch(&mut Prefetcher::new(self));
        }
    }
}

impl Prefetch for Prefetcher<'_> {}
impl sealed::Sealed for Prefetcher<'_> {
    #[inline]
    fn with_prefetcher(&mut self, fetch: impl FnOnce(&mut Prefetcher<'_>)) {
        // A tree's page is several lines.
        self.places += 4;
        fetch(self);
    }
}

impl fmt::Debug for Prefetcher<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Prefetcher").finish_non_exhaustive()
    }
}
