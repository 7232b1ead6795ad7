//! The transactional sets: maps whose values are `()`.

use std::borrow::Borrow;
use std::collections::{BTreeSet, HashSet};
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::RangeBounds;

use crate::{Key, RandomState, ToKey, Tx, TxHashMap, TxResult, TxTreeMap};

/// A hash set that transactions share. It works and conflicts as a [`TxHashMap`] does.
///
/// ```
/// use keylane::{atomically, TxHashSet};
///
/// let seen = TxHashSet::new();
/// assert!(atomically(|tx| seen.insert(tx, "ada"))?);
/// assert!(!atomically(|tx| seen.insert(tx, "ada"))?);
/// atomically(|tx| seen.extend(tx, ["bob", "cy"]))?;
/// assert!(atomically(|tx| seen.remove(tx, "ada"))?);
/// assert_eq!(atomically(|tx| Ok((seen.contains(tx, "bob")?, seen.len(tx)?)))?, (true, 2));
/// # Ok::<(), keylane::Error>(())
/// ```
#[doc(alias("HashSet"))]
pub struct TxHashSet<T, S = RandomState>(pub(crate) TxHashMap<T, (), S>);

/// An ordered set that transactions share. It works and conflicts as a [`TxTreeMap`] does.
///
/// ```
/// use keylane::{atomically, TxTreeSet};
///
/// let deadlines = TxTreeSet::from(vec![30, 10, 20]);
/// assert_eq!(atomically(|tx| deadlines.pop_first(tx))?, Some(10));
/// atomically(|tx| deadlines.insert(tx, 25))?;
/// let due: Vec<_> = atomically(|tx| deadlines.range(tx, ..30)?.collect())?;
/// assert_eq!(due, [20, 25]);
/// # Ok::<(), keylane::Error>(())
/// ```
#[doc(alias("BTreeSet"))]
pub struct TxTreeSet<T>(TxTreeMap<T, ()>);

fn member<T>((member, ()): (T, ())) -> T {
    member
}

/// Defines what both sets have, for members that are looked up by the `lookup` bounds.
macro_rules! set_methods {
    ($name:literal, $($lookup:tt)+) => {
        /// Gives it and its clones a name for reports. See [`HotObject`](crate::HotObject).
        #[must_use]
        pub fn named(self, name: impl AsRef<str>) -> Self {
            Self(self.0.named(name))
        }

        /// Adds `member`, and says whether it is new.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let seen = ", $name, "::<u64>::from_iter([1, 2]);")]
        /// assert_eq!(atomically(|tx| Ok((seen.insert(tx, 2)?, seen.insert(tx, 3)?)))?, (false, true));
        /// # Ok::<(), keylane::Error>(())
        /// ```
        #[inline]
        pub fn insert(&self, tx: &mut Tx<'_>, member: T) -> TxResult<bool> {
            Ok(self.0.insert(tx, member, ())?.is_none())
        }

        /// Removes `member`, and says whether it was there.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let seen = ", $name, "::<u64>::from_iter([1, 2]);")]
        /// assert!(atomically(|tx| seen.remove(tx, &1))?);
        /// # Ok::<(), keylane::Error>(())
        /// ```
        #[inline]
        pub fn remove<Q>(&self, tx: &mut Tx<'_>, member: &Q) -> TxResult<bool>
        where
            T: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
        {
            Ok(self.0.remove(tx, member)?.is_some())
        }

        /// Whether `member` is there.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let seen = ", $name, "::<u64>::from_iter([1, 2]);")]
        /// assert!(!atomically(|tx| seen.contains(tx, &3))?);
        /// # Ok::<(), keylane::Error>(())
        /// ```
        #[inline]
        pub fn contains<Q>(&self, tx: &mut Tx<'_>, member: &Q) -> TxResult<bool>
        where
            T: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
        {
            self.0.contains_key(tx, member)
        }

        /// The number of members. It conflicts with whatever adds or removes one.
        pub fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
            self.0.len(tx)
        }

        /// Whether there are no members.
        pub fn is_empty(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
            self.0.is_empty(tx)
        }

        /// Removes every member.
        pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
            self.0.clear(tx)
        }

        /// Adds each of `members`.
        pub fn extend(&self, tx: &mut Tx<'_>, members: impl IntoIterator<Item = T>) -> TxResult<()> {
            self.0.extend(tx, members.into_iter().map(|member| (member, ())))
        }

        /// Removes the members that `keep` refuses.
        pub fn retain(&self, tx: &mut Tx<'_>, mut keep: impl FnMut(&T) -> bool) -> TxResult<()> {
            self.0.retain(tx, |member, ()| keep(member))
        }

        /// Copies of all members.
        pub fn iter<'a>(&'a self, tx: &'a mut Tx<'_>) -> TxResult<impl Iterator<Item = TxResult<T>>>
        where
            T: Clone,
        {
            self.0.keys(tx)
        }
    };
}

impl<T: Send + Sync + 'static> TxHashSet<T> {
    /// An empty set.
    #[track_caller]
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty set with room for `members`.
    ///
    /// ```
    /// # use keylane::{atomically, TxHashSet};
    /// let seen = TxHashSet::<u64>::with_capacity(1_000);
    /// assert!(atomically(|tx| seen.capacity(tx))? >= 1_000);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[track_caller]
    pub fn with_capacity(members: usize) -> Self {
        Self(TxHashMap::with_capacity(members).known_as::<Self>())
    }
}

impl<T, S> TxHashSet<T, S>
where
    T: Hash + Eq + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// An empty set that hashes with `hasher`.
    #[track_caller]
    pub fn with_hasher(hasher: S) -> Self {
        Self::with_capacity_and_hasher(0, hasher)
    }

    /// An empty set with room for `members`, that hashes with `hasher`.
    #[track_caller]
    pub fn with_capacity_and_hasher(members: usize, hasher: S) -> Self {
        Self(TxHashMap::with_capacity_and_hasher(members, hasher).known_as::<Self>())
    }

    /// About how many members the set can hold before it grows. It is never below the length.
    pub fn capacity(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        self.0.capacity(tx)
    }

    /// The key for transactions on `member`.
    #[inline]
    pub fn key_of<Q: Hash + ?Sized>(&self, member: &Q) -> Key
    where
        T: Borrow<Q>,
    {
        self.0.key_of(member)
    }

    set_methods!("TxHashSet", Hash + Eq);

    /// The map that holds the members as keys, for what only maps have, such as `read` and
    /// `shrink_to_fit`.
    pub fn as_map(&self) -> &TxHashMap<T, (), S> {
        &self.0
    }

    /// The members. See [`TxCell::into_inner`](crate::TxCell::into_inner).
    ///
    /// # Errors
    /// Hands the set back if it has a clone.
    pub fn into_inner(self) -> Result<HashSet<T, S>, Self>
    where
        S: Clone,
    {
        let map = self.0.into_inner().map_err(Self)?;
        let mut set = HashSet::with_hasher(map.hasher().clone());
        set.extend(map.into_keys());
        Ok(set)
    }
}

impl<T: Ord + Clone + Send + Sync + 'static> TxTreeSet<T> {
    /// An empty set.
    #[track_caller]
    pub fn new() -> Self {
        Self::default()
    }

    /// The key for transactions on `member`.
    #[inline]
    pub fn key_of<Q: ToKey + ?Sized>(&self, member: &Q) -> Key
    where
        T: Borrow<Q>,
    {
        self.0.key_of(member)
    }

    set_methods!("TxTreeSet", Ord);

    /// A copy of the least member.
    pub fn first(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        Ok(self.0.first(tx)?.map(member))
    }

    /// A copy of the greatest member.
    pub fn last(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        Ok(self.0.last(tx)?.map(member))
    }

    /// Removes the least member, and returns a copy of it.
    ///
    /// ```
    /// # use keylane::{TxTreeSet, atomically};
    /// let due = TxTreeSet::from_iter([30, 10, 20]);
    /// assert_eq!(atomically(|tx| due.pop_first(tx))?, Some(10));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn pop_first(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        Ok(self.0.pop_first(tx)?.map(member))
    }

    /// Removes the greatest member, and returns a copy of it.
    pub fn pop_last(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        Ok(self.0.pop_last(tx)?.map(member))
    }

    /// Copies of the members in `range`, in order.
    ///
    /// ```
    /// # use keylane::{TxTreeSet, atomically};
    /// let due = TxTreeSet::from_iter([30, 10, 20]);
    /// let early: Vec<u64> = atomically(|tx| due.range(tx, ..25)?.collect())?;
    /// assert_eq!(early, [10, 20]);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn range<'a, Q, R>(
        &'a self,
        tx: &'a mut Tx<'_>,
        range: R,
    ) -> TxResult<impl Iterator<Item = TxResult<T>>>
    where
        T: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        Ok(self.0.range(tx, range)?.map(|entry| entry.map(member)))
    }

    /// The map that holds the members as keys, for what only maps have, such as `read` and
    /// `range_rev`.
    pub fn as_map(&self) -> &TxTreeMap<T, ()> {
        &self.0
    }

    /// The members. See [`TxCell::into_inner`](crate::TxCell::into_inner).
    ///
    /// # Errors
    /// Hands the set back if it has a clone.
    pub fn into_inner(self) -> Result<BTreeSet<T>, Self> {
        Ok(self.0.into_inner().map_err(Self)?.into_keys().collect())
    }
}

/// Implements the traits that both sets have. `stored` are the bounds for holding members.
macro_rules! set_traits {
    ($name:ident<T $(, $hasher:ident)?> in $map:ty, stored: [$($stored:tt)+]) => {
        impl<T $(, $hasher)?> Clone for $name<T $(, $hasher)?> {
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }

        impl<T $(, $hasher)?> fmt::Debug for $name<T $(, $hasher)?> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }

        impl<T $(, $hasher)?> Default for $name<T $(, $hasher)?>
        where
            T: Send + Sync + 'static,
            $($hasher: Default + Send + Sync + 'static,)?
        {
            #[track_caller]
            fn default() -> Self {
                Self(<$map>::default().known_as::<Self>())
            }
        }

        impl<T $(, $hasher)?> FromIterator<T> for $name<T $(, $hasher)?>
        where
            T: $($stored)+ + Send + Sync + 'static,
            $($hasher: BuildHasher + Default + Send + Sync + 'static,)?
        {
            #[track_caller]
            fn from_iter<I: IntoIterator<Item = T>>(members: I) -> Self {
                let entries = members.into_iter().map(|member| (member, ()));
                Self(<$map>::from_iter(entries).known_as::<Self>())
            }
        }

        impl<T: $($stored)+ + Send + Sync + 'static> From<Vec<T>> for $name<T> {
            #[track_caller]
            fn from(members: Vec<T>) -> Self {
                Self::from_iter(members)
            }
        }
    };
}

set_traits!(TxHashSet<T, S> in TxHashMap<T, (), S>, stored: [Hash + Eq]);
set_traits!(TxTreeSet<T> in TxTreeMap<T, ()>, stored: [Ord + Clone]);
