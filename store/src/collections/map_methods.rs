//! What both of the store's maps have.

/// Defines `$name`'s methods and traits over a keylane `$inner`, whose keys need `$lookup`.
macro_rules! stored_map {
    ($name:ident($inner:ident, $view:ident), $words:literal, $open:literal, lookup: [$($lookup:tt)+]) => {
        impl<K: Storable + $($lookup)+, V: Storable> $name<K, V> {
            /// A copy of the value for `key`.
            #[inline]
            pub fn get<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<V>>
            where
                K: Borrow<Q>,
                Q: $($lookup)+ + ?Sized,
            {
                self.map.get(tx, key)
            }

            /// The value for `key`, without copying it.
            #[inline]
            pub fn get_ref<'a, Q>(&'a self, tx: &'a mut Tx<'_>, key: &Q) -> TxResult<Option<&'a V>>
            where
                K: Borrow<Q>,
                Q: $($lookup)+ + ?Sized,
            {
                self.map.get_ref(tx, key)
            }

            /// Whether `key` has a value.
            #[inline]
            pub fn contains_key<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<bool>
            where
                K: Borrow<Q>,
                Q: $($lookup)+ + ?Sized,
            {
                self.map.contains_key(tx, key)
            }

            /// Stores `value` without looking at the old one.
            ///
            /// ```
            /// # let folder = tempfile::tempdir()?;
            /// # let store = keylane_store::Store::open(&folder)?;
            #[doc = concat!("let stock = store.", $open, "::<String, u32>(\"stock\")?;")]
            /// keylane::atomically(|tx| stock.put(tx, "bolt".into(), 3))?;
            /// assert_eq!(keylane::atomically(|tx| stock.get(tx, "bolt"))?, Some(3));
            /// # Ok::<(), Box<dyn std::error::Error>>(())
            /// ```
            #[inline]
            pub fn put(&self, tx: &mut Tx<'_>, key: K, value: V) -> TxResult<()> {
                self.log_put(tx, &key, &value)?;
                self.map.put(tx, key, value)
            }

            /// Stores `value`, and returns a copy of the old one.
            #[inline]
            pub fn insert(&self, tx: &mut Tx<'_>, key: K, value: V) -> TxResult<Option<V>> {
                self.log_put(tx, &key, &value)?;
                self.map.insert(tx, key, value)
            }

            /// Calls [`put`](Self::put) for each of `entries`.
            pub fn extend(
                &self,
                tx: &mut Tx<'_>,
                entries: impl IntoIterator<Item = (K, V)>,
            ) -> TxResult<()> {
                entries.into_iter().try_for_each(|(key, value)| self.put(tx, key, value))
            }

            /// Removes `key`, and returns a copy of its value.
            ///
            /// ```
            /// # let folder = tempfile::tempdir()?;
            /// # let store = keylane_store::Store::open(&folder)?;
            /// # use keylane::atomically;
            #[doc = concat!("let stock = store.", $open, "::<String, u32>(\"stock\")?;")]
            /// atomically(|tx| stock.put(tx, "bolt".into(), 3))?;
            /// assert_eq!(atomically(|tx| stock.remove(tx, "bolt"))?, Some(3));
            /// # Ok::<(), Box<dyn std::error::Error>>(())
            /// ```
            #[inline]
            pub fn remove<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<V>>
            where
                K: Borrow<Q>,
                Q: $($lookup)+ + Serialize + ?Sized,
            {
                let body = Body::encode::<K, Q, V>(key, None);
                let old = self.map.remove(tx, key)?;
                if old.is_some() {
                    self.journal.append(tx, Action::Remove, body)?;
                }
                Ok(old)
            }

            /// Removes `key`, if it is there, without looking at its value.
            #[inline]
            pub fn delete<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<()>
            where
                K: Borrow<Q>,
                Q: $($lookup)+ + Serialize + ?Sized,
            {
                if !self.map.contains_key(tx, key)? {
                    return Ok(());
                }
                let body = Body::encode::<K, Q, V>(key, None);
                self.journal.append(tx, Action::Remove, body)?;
                self.map.delete(tx, key)
            }

            /// Changes the value for `key` in place, and returns what `change` does, or `None` if
            /// there is no such key. The whole new value is logged.
            ///
            /// ```
            /// # let folder = tempfile::tempdir()?;
            /// # let store = keylane_store::Store::open(&folder)?;
            #[doc = concat!("# let stock = store.", $open, "::<String, u32>(\"stock\")?;")]
            /// let left = keylane::atomically(|tx| {
            ///     stock.put(tx, "bolt".into(), 3)?;
            ///     stock.modify(tx, "bolt", |count| { *count -= 1; *count })
            /// })?;
            /// assert_eq!(left, Some(2));
            /// # Ok::<(), Box<dyn std::error::Error>>(())
            /// ```
            #[doc(alias("get_mut"))]
            #[inline]
            pub fn modify<Q, R>(
                &self,
                tx: &mut Tx<'_>,
                key: &Q,
                change: impl FnOnce(&mut V) -> R,
            ) -> TxResult<Option<R>>
            where
                K: Borrow<Q>,
                Q: $($lookup)+ + Serialize + ?Sized,
            {
                let change = Self::and_encode(key, change);
                let Some((result, body)) = self.map.modify(tx, key, change)? else {
                    return Ok(None);
                };
                self.journal.append(tx, Action::Put, body).map(|()| Some(result))
            }

            /// Applies `change` to the value for `key`, or to a new one from `default`.
            ///
            /// ```
            /// # let folder = tempfile::tempdir()?;
            /// # let store = keylane_store::Store::open(&folder)?;
            /// # use keylane::atomically;
            #[doc = concat!("let stock = store.", $open, "::<String, u32>(\"stock\")?;")]
            /// atomically(|tx| stock.upsert(tx, "bolt".into(), || 0, |count| *count += 3))?;
            /// assert_eq!(atomically(|tx| stock.get(tx, "bolt"))?, Some(3));
            /// # Ok::<(), Box<dyn std::error::Error>>(())
            /// ```
            #[doc(alias("entry", "or_insert_with"))]
            #[inline]
            pub fn upsert<R>(
                &self,
                tx: &mut Tx<'_>,
                key: K,
                default: impl FnOnce() -> V,
                change: impl FnOnce(&mut V) -> R,
            ) -> TxResult<R> {
                self.upsert_ref(tx, &key, default, change)
            }

            /// Like [`upsert`](Self::upsert), with a borrowed key.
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
                Q: $($lookup)+ + Serialize + ToOwned<Owned = K> + ?Sized,
            {
                let change = Self::and_encode(key, change);
                let (result, body) = self.map.upsert_ref(tx, key, default, change)?;
                self.journal.append(tx, Action::Put, body).map(|()| result)
            }

            /// Removes the entries that `keep` refuses.
            pub fn retain(&self, tx: &mut Tx<'_>, mut keep: impl FnMut(&K, &V) -> bool) -> TxResult<()> {
                let mut bodies = Vec::new();
                self.map.retain(tx, |key, value| {
                    keep(key, value) || {
                        bodies.push(Body::encode::<K, K, V>(key, None));
                        false
                    }
                })?;
                bodies.into_iter().try_for_each(|body| self.journal.append(tx, Action::Remove, body))
            }

            /// Removes every entry.
            pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
                self.journal.append(tx, Action::Clear, Ok(Body::default()))?;
                self.map.clear(tx)
            }

            /// The number of entries. It conflicts with whatever adds or removes a key.
            pub fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
                self.map.len(tx)
            }

            /// Whether there are no entries. It conflicts as [`len`](Self::len) does.
            pub fn is_empty(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
                self.map.is_empty(tx)
            }

            /// Copies of all entries.
            pub fn iter<'a>(
                &'a self,
                tx: &'a mut Tx<'_>,
            ) -> TxResult<impl Iterator<Item = TxResult<(K, V)>>> {
                self.map.iter(tx)
            }

            /// All entries, without copying them.
            pub fn iter_ref<'a>(
                &'a self,
                tx: &'a mut Tx<'_>,
            ) -> TxResult<impl Iterator<Item = TxResult<(&'a K, &'a V)>>> {
                self.map.iter_ref(tx)
            }

            /// Copies of all keys.
            pub fn keys<'a>(&'a self, tx: &'a mut Tx<'_>) -> TxResult<impl Iterator<Item = TxResult<K>>> {
                self.map.keys(tx)
            }

            /// Copies of all values.
            pub fn values<'a>(&'a self, tx: &'a mut Tx<'_>) -> TxResult<impl Iterator<Item = TxResult<V>>> {
                self.map.values(tx)
            }

            /// The map as a source for [`keylane::snapshot()`], alone or with other data.
            ///
            /// ```
            /// # let folder = tempfile::tempdir()?;
            /// # let store = keylane_store::Store::open(&folder)?;
            #[doc = concat!("let stock = store.", $open, "::<String, u32>(\"stock\")?;")]
            /// let sold = store.cell("sold", 0_u32)?;
            /// let (stock, sold) = keylane::snapshot((stock.source(), sold.source()))?;
            /// assert_eq!((stock.len(), sold), (0, 0));
            /// # Ok::<(), Box<dyn std::error::Error>>(())
            /// ```
            pub fn source(&self) -> impl Source<View = $view<K, V>> {
                &self.map
            }

            #[inline]
            fn log_put(&self, tx: &mut Tx<'_>, key: &K, value: &V) -> TxResult<()> {
                let body = Body::encode::<K, K, V>(key, Some(value));
                self.journal.append(tx, Action::Put, body)
            }

            /// Extends `change` to encode the new value.
            #[inline]
            fn and_encode<Q, R>(
                key: &Q,
                change: impl FnOnce(&mut V) -> R,
            ) -> impl FnOnce(&mut V) -> (R, Result<Body, Refusal>)
            where
                K: Borrow<Q>,
                Q: Eq + Serialize + ?Sized,
            {
                |value| (change(value), Body::encode::<K, Q, V>(key, Some(value)))
            }
        }

        impl<K: Storable + $($lookup)+, V: Storable> Save for $name<K, V> {
            fn save(&self, file: &mut DataFile) -> Result<(), Error> {
                let view = keylane::snapshot(&self.map)?;
                view.iter().try_for_each(|(key, value)| file.put(&key, &value))
            }
        }

        impl<K: Storable + $($lookup)+, V: Storable> Load for $name<K, V> {
            type Key = K;
            type Value = V;
            type Initial = ();

            fn describe() -> Result<String, Error> {
                Ok(format!("a {} of {} to {}", $words, outline::<K>()?, outline::<V>()?))
            }

            fn from_entries(entries: impl Iterator<Item = (K, V)>, (): (), name: &str, journal: Journal) -> Self {
                Self { map: $inner::from_iter(entries).named(name), journal }
            }

            #[inline]
            fn apply(&self, tx: &mut Tx<'_>, change: Decoded<K, V>) -> TxResult<()> {
                match change {
                    Decoded::Put(key, value) => self.map.put(tx, key, value),
                    Decoded::Remove(key) => self.map.delete(tx, &key),
                    Decoded::Clear => self.map.clear(tx),
                }
            }
        }

        impl<K, V> Clone for $name<K, V> {
            fn clone(&self) -> Self {
                Self { map: self.map.clone(), journal: self.journal.clone() }
            }
        }

        impl<K, V> fmt::Debug for $name<K, V> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}
pub(super) use stored_map;
