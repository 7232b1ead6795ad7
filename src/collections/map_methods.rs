//! The operations on one key, which are the same for both maps.

/// Defines the methods over `self.0`, for keys that are looked up by the `lookup` bounds. Methods
/// that may add a key also need the `add` bounds.
macro_rules! map_methods {
    (name: $name:literal, lookup: [$($lookup:tt)+], add: [$($add:tt)*]) => {
        /// A copy of the value for `key`.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// assert_eq!(atomically(|tx| stock.get(tx, "bolt"))?, Some(3));
        /// # Ok::<(), keylane::Error>(())
        /// ```
        #[inline]
        pub fn get<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<V>>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
            V: Clone,
        {
            tx.guarded(|tx| Ok(self.get_ref(tx, key)?.cloned()))
        }

        /// The value for `key`, without copying it.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// assert!(atomically(|tx| Ok(stock.get_ref(tx, "bolt")? == Some(&3)))?);
        /// # Ok::<(), keylane::Error>(())
        /// ```
        #[inline(always)]
        pub fn get_ref<'a, Q>(&'a self, tx: &'a mut Tx<'_>, key: &Q) -> TxResult<Option<&'a V>>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
        {
            if tx.is_speculating() { self.speculative_get(tx, key) } else { self.0.get(tx, key) }
        }

        /// Like [`get_ref`](Self::get_ref), beside other reads. See [`ReadOnly`].
        #[inline]
        pub fn read<'a, Q>(
            &'a self,
            reader: &'a ReadOnly<'_, '_>,
            key: &Q,
        ) -> TxResult<Option<&'a V>>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
        {
            self.0.lend(reader, key)
        }

        /// Whether `key` has a value.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// assert!(!atomically(|tx| stock.contains_key(tx, "nut"))?);
        /// # Ok::<(), keylane::Error>(())
        /// ```
        #[inline]
        pub fn contains_key<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<bool>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
        {
            Ok(self.get_ref(tx, key)?.is_some())
        }

        /// Stores `value`, and returns a copy of the old one. [`put`](Self::put) makes no copy.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// assert_eq!(atomically(|tx| stock.insert(tx, "bolt", 9))?, Some(3));
        /// # Ok::<(), keylane::Error>(())
        /// ```
        #[inline(always)]
        pub fn insert(&self, tx: &mut Tx<'_>, key: K, value: V) -> TxResult<Option<V>>
        where
            V: Clone,
            $($add)*
        {
            if tx.is_speculating() {
                let old = self.get(tx, &key)?;
                return self.speculative_put(tx, key, value).map(|()| old);
            }
            tx.guarded(#[inline(always)] |tx| self.0.store(tx, key, value, V::clone))
        }

        /// Stores `value` without looking at the old one.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// atomically(|tx| stock.put(tx, "nut", 5))?;
        /// assert_eq!(atomically(|tx| stock.len(tx))?, 2);
        /// # Ok::<(), keylane::Error>(())
        /// ```
        #[inline(always)]
        pub fn put(&self, tx: &mut Tx<'_>, key: K, value: V) -> TxResult<()>
        where
            $($add)*
        {
            if tx.is_speculating() {
                return self.speculative_put(tx, key, value);
            }
            tx.guarded(#[inline(always)] |tx| self.0.store(tx, key, value, |_| ()).map(drop))
        }

        /// Removes `key`, and returns a copy of its value. [`delete`](Self::delete) makes no copy.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// assert_eq!(atomically(|tx| stock.remove(tx, "bolt"))?, Some(3));
        /// # Ok::<(), keylane::Error>(())
        /// ```
        #[inline(always)]
        pub fn remove<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<V>>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
            V: Clone,
        {
            if tx.is_speculating() {
                return self.speculative_change(tx, key, Option::take);
            }
            tx.guarded(#[inline(always)] |tx| self.0.remove(tx, key, V::clone))
        }

        /// Removes `key`, if it is there, without looking at its value.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// atomically(|tx| stock.delete(tx, "bolt"))?;
        /// assert!(atomically(|tx| stock.is_empty(tx))?);
        /// # Ok::<(), keylane::Error>(())
        /// ```
        #[inline(always)]
        pub fn delete<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<()>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
        {
            if tx.is_speculating() {
                return self.speculative_change(tx, key, |value| *value = None);
            }
            tx.guarded(#[inline(always)] |tx| self.0.remove(tx, key, |_| ()).map(drop))
        }

        /// Changes the value for `key` in place, if there is one, and returns what `change` does.
        /// It copies the whole value first, for a rollback. For a large one, see
        /// [`edit`](Self::edit) and [`TxBox`](crate::TxBox).
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// let take_one = |count: &mut u32| { *count -= 1; *count };
        /// assert_eq!(atomically(|tx| stock.modify(tx, "bolt", take_one))?, Some(2));
        /// assert_eq!(atomically(|tx| stock.modify(tx, "nut", take_one))?, None);
        /// # Ok::<(), keylane::Error>(())
        /// ```
        #[doc(alias("get_mut", "and_modify"))]
        #[inline]
        pub fn modify<Q, R>(
            &self,
            tx: &mut Tx<'_>,
            key: &Q,
            change: impl FnOnce(&mut V) -> R,
        ) -> TxResult<Option<R>>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
            V: Clone,
        {
            if tx.is_speculating() {
                return self.speculative_change(tx, key, |value| value.as_mut().map(change));
            }
            tx.guarded(|tx| match self.0.find(tx, key)? {
                Found::Value(place) => Ok(Some(place.modify(change))),
                Found::Vacant(_) => Ok(None),
            })
        }

        /// Locks the value for `key`, if there is one, to change some of its fields without copying
        /// the rest. See [`Edit`].
        #[inline]
        pub fn edit<'a, 'scope, Q>(
            &'a self,
            tx: &'a mut Tx<'scope>,
            key: &Q,
        ) -> TxResult<Option<Edit<'a, 'scope, V>>>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
        {
            // Taking a write lock refuses speculation, but an empty map takes none.
            tx.refuse_speculation()?;
            // A lookup changes nothing, so a panic in it needs no guard.
            Ok(match self.0.find(tx, key)? {
                Found::Value(place) => Some(place.edit()),
                Found::Vacant(_) => None,
            })
        }

        /// Applies `change` to the value for `key`, or to a new one from `default`, in one lookup.
        /// Like [`modify`](Self::modify), it copies an old value first.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// atomically(|tx| stock.upsert(tx, "nut", || 0, |count| *count += 5))?;
        /// assert_eq!(atomically(|tx| stock.get(tx, "nut"))?, Some(5));
        /// # Ok::<(), keylane::Error>(())
        /// ```
        #[doc(alias("entry", "or_insert", "or_insert_with", "or_default"))]
        #[inline]
        pub fn upsert<R>(
            &self,
            tx: &mut Tx<'_>,
            key: K,
            default: impl FnOnce() -> V,
            change: impl FnOnce(&mut V) -> R,
        ) -> TxResult<R>
        where
            V: Clone,
            $($add)*
        {
            if tx.is_speculating() {
                let old = self.get(tx, &key)?;
                return tx.guarded(|tx| {
                    let mut value = old.unwrap_or_else(default);
                    let result = change(&mut value);
                    self.speculative_put(tx, key, value).map(|()| result)
                });
            }
            tx.guarded(|tx| match self.0.find(tx, &key)? {
                Found::Value(mut place) => {
                    place.discard(key);
                    Ok(place.modify(change))
                }
                Found::Vacant(vacancy) => {
                    let mut value = default();
                    let result = change(&mut value);
                    vacancy.fill(key, value).map(|()| result)
                }
            })
        }

        /// Like [`upsert`](Self::upsert), and makes an owned key only if the entry is new.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let counts = ", $name, "::<String, u32>::new();")]
        /// for word in "to be or not to be".split(' ') {
        ///     atomically(|tx| counts.upsert_ref(tx, word, || 0, |count| *count += 1))?;
        /// }
        /// assert_eq!(atomically(|tx| counts.get(tx, "be"))?, Some(2));
        /// # Ok::<(), keylane::Error>(())
        /// ```
        #[doc(alias("entry_ref"))]
        #[inline]
        pub fn upsert_ref<Q, R>(
            &self,
            tx: &mut Tx<'_>,
            key: &Q,
            default: impl FnOnce() -> V,
            change: impl FnOnce(&mut V) -> R,
        ) -> TxResult<R>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ToOwned<Owned = K> + ?Sized,
            V: Clone,
            $($add)*
        {
            if tx.is_speculating() {
                return self.upsert(tx, key.to_owned(), default, change);
            }
            tx.guarded(|tx| match self.0.find(tx, key)? {
                Found::Value(place) => Ok(place.modify(change)),
                Found::Vacant(vacancy) => {
                    let mut value = default();
                    let result = change(&mut value);
                    vacancy.fill(key.to_owned(), value).map(|()| result)
                }
            })
        }

        /// Performs a [named operation](crate::operation) on the entry for `key`, which is `None`
        /// if the key is absent.
        pub fn apply<O>(&self, tx: &mut Tx<'_>, key: K, operation: O) -> TxResult<O::Output>
        where
            K: Clone + Hash,
            V: Clone,
            O: Operation<Option<V>>,
        {
            journal::apply(self, tx, key, operation)
        }

        /// The number of entries. It is quick, but conflicts with whatever adds or removes a key.
        pub fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
            self.0.len(tx)
        }

        /// Whether there are no entries. It conflicts as [`len`](Self::len) does.
        pub fn is_empty(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
            Ok(self.len(tx)? == 0)
        }

        /// Removes every entry.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// atomically(|tx| stock.clear(tx))?;
        /// assert_eq!(atomically(|tx| stock.len(tx))?, 0);
        /// # Ok::<(), keylane::Error>(())
        /// ```
        pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
            self.0.clear(tx)
        }

        /// Copies of all entries. The iterator borrows `tx`, so use [`scan`](Self::scan) to write.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// let all: Vec<_> = atomically(|tx| stock.iter(tx)?.collect())?;
        /// assert_eq!(all, [("bolt", 3)]);
        /// # Ok::<(), keylane::Error>(())
        /// ```
        pub fn iter<'a>(
            &'a self,
            tx: &'a mut Tx<'_>,
        ) -> TxResult<impl Iterator<Item = TxResult<(K, V)>>>
        where
            K: Clone,
            V: Clone,
        {
            Ok(self.iter_ref(tx)?.map(|entry| entry.map(copy)))
        }

        /// Copies of all keys.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// let parts: Vec<&str> = atomically(|tx| stock.keys(tx)?.collect())?;
        /// assert_eq!(parts, ["bolt"]);
        /// # Ok::<(), keylane::Error>(())
        /// ```
        pub fn keys<'a>(&'a self, tx: &'a mut Tx<'_>) -> TxResult<impl Iterator<Item = TxResult<K>>>
        where
            K: Clone,
        {
            Ok(self.iter_ref(tx)?.map(|entry| entry.map(|(key, _)| key.clone())))
        }

        /// Copies of all values.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, TxResult, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// atomically(|tx| stock.extend(tx, [("nut", 5), ("pin", 0)]))?;
        /// assert_eq!(atomically(|tx| stock.values(tx)?.sum::<TxResult<u32>>())?, 8);
        /// # Ok::<(), keylane::Error>(())
        /// ```
        pub fn values<'a>(&'a self, tx: &'a mut Tx<'_>) -> TxResult<impl Iterator<Item = TxResult<V>>>
        where
            V: Clone,
        {
            Ok(self.iter_ref(tx)?.map(|entry| entry.map(|(_, value)| value.clone())))
        }

        /// Calls [`put`](Self::put) for each of `entries`.
        ///
        /// ```
        #[doc = concat!("# use keylane::{atomically, ", $name, "};")]
        #[doc = concat!("let stock = ", $name, "::<&str, u32>::from_iter([(\"bolt\", 3)]);")]
        /// atomically(|tx| stock.extend(tx, [("nut", 5), ("bolt", 4)]))?;
        /// assert_eq!(atomically(|tx| stock.len(tx))?, 2);
        /// # Ok::<(), keylane::Error>(())
        /// ```
        pub fn extend(
            &self,
            tx: &mut Tx<'_>,
            entries: impl IntoIterator<Item = (K, V)>,
        ) -> TxResult<()>
        where
            $($add)*
        {
            entries.into_iter().try_for_each(|(key, value)| self.put(tx, key, value))
        }
    };
}
pub(super) use map_methods;

pub(super) fn copy<K: Clone, V: Clone>((key, value): (&K, &V)) -> (K, V) {
    (key.clone(), value.clone())
}
