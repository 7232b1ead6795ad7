//! The operations on one key, which are the same for both maps.

/// Defines them over `self.0`, for keys that are looked up by the `lookup` bounds. Methods that
/// may add a key also need the `add` bounds.
macro_rules! map_methods {
    (lookup: [$($lookup:tt)+], add: [$($add:tt)*]) => {
        /// A copy of the value for `key`.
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
        #[inline]
        pub fn get_ref<'a, Q>(&'a self, tx: &'a mut Tx<'_>, key: &Q) -> TxResult<Option<&'a V>>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
        {
            if tx.is_speculating() { self.speculative_get(tx, key) } else { self.0.get(tx, key) }
        }

        /// Whether `key` has a value.
        #[inline]
        pub fn contains_key<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<bool>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
        {
            Ok(self.get_ref(tx, key)?.is_some())
        }

        /// Stores `value`, and returns a copy of the old one. [`put`](Self::put) makes no copy.
        #[inline]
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
        #[inline]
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
        #[inline]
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
        #[inline]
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
                Found::Value(place) => Ok(Some(place.modify(tx, change))),
                Found::Vacant(_) => Ok(None),
            })
        }

        /// Applies `change` to the value for `key`, or to a new one from `default`, in one lookup.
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
                Found::Value(place) => {
                    tx.discard(key);
                    Ok(place.modify(tx, change))
                }
                Found::Vacant(vacancy) => {
                    let mut value = default();
                    let result = change(&mut value);
                    self.0.fill(tx, vacancy, key, value).map(|()| result)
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
        pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
            self.0.clear(tx)
        }

        /// Copies of all entries. It holds `tx`; to write on the way, use [`scan`](Self::scan).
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
    };
}
pub(super) use map_methods;

pub(super) fn copy<K: Clone, V: Clone>((key, value): (&K, &V)) -> (K, V) {
    (key.clone(), value.clone())
}
