//! One speculative task's writes to a map.

use crate::tx::WriteBuffer;
use crate::{Tx, TxResult};

type Replay<M, E> = fn(&M, &mut Tx<'_>, E) -> TxResult<()>;

/// `E` is a standard map from each written key to its value, or to `None` if it was removed.
pub(super) struct MapBuffer<M, E> {
    pub(super) target: M,
    pub(super) entries: E,
    /// A function pointer, since only the method that makes the buffer has the bounds to add keys.
    pub(super) replay: Replay<M, E>,
}

impl<M: Send + 'static, E: Send + 'static> WriteBuffer for MapBuffer<M, E> {
    fn replay(self: Box<Self>, tx: &mut Tx<'_>, _by_sequence: bool) -> TxResult<()> {
        (self.replay)(&self.target, tx, self.entries)?;
        tx.discard(self.target);
        Ok(())
    }
}

/// Defines the operations that a map uses while speculating. The buffer needs an owned key, so
/// removing or modifying a key that the task has not itself written ends the speculative run.
macro_rules! buffer_methods {
    (entries: $entries:ty, lookup: [$($lookup:tt)+], add: [$($add:tt)*]) => {
        fn buffered<'a, Q>(&self, tx: &'a mut Tx<'_>, key: &Q) -> TxResult<Option<&'a mut Option<V>>>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
        {
            let buffer = tx.buffer::<MapBuffer<Self, $entries>>(self.0.address())?;
            Ok(buffer.and_then(|buffer| buffer.entries.get_mut(key)))
        }

        fn restore(&self, tx: &mut Tx<'_>, key: K, entry: Option<V>) -> TxResult<()>
        where
            $($add)*
        {
            match entry {
                Some(value) => self.put(tx, key, value),
                None => self.delete(tx, &key),
            }
        }

        #[cold]
        fn speculative_get<'a, Q>(&'a self, tx: &'a mut Tx<'_>, key: &Q) -> TxResult<Option<&'a V>>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
        {
            if tx.guarded(|tx| self.buffered(tx, key).map(|entry| entry.is_none()))? {
                return self.0.get(tx, key);
            }
            Ok(self.buffered(tx, key)?.and_then(|value| value.as_ref()))
        }

        #[cold]
        fn speculative_put(&self, tx: &mut Tx<'_>, key: K, value: V) -> TxResult<()>
        where
            $($add)*
        {
            if tx.detects_by_write_sets() {
                self.0.get(tx, &key)?;
            }
            // The task has removed this key. A replay would keep the map's old key, which may
            // differ from the new one although they are equal.
            if tx.guarded(|tx| self.buffered(tx, &key).map(|entry| matches!(entry, Some(None))))? {
                return Err(tx.stop_speculating());
            }
            let new = || MapBuffer {
                target: self.clone(),
                entries: <$entries>::default(),
                replay: |map: &Self, tx, entries| {
                    entries.into_iter().try_for_each(|(key, value)| map.restore(tx, key, value))
                },
            };
            tx.guarded(|tx| {
                let old = tx.buffer_or(self.0.address(), new)?.entries.insert(key, Some(value));
                tx.discard(old);
                Ok(())
            })
        }

        #[cold]
        fn speculative_change<Q, R>(
            &self,
            tx: &mut Tx<'_>,
            key: &Q,
            change: impl FnOnce(&mut Option<V>) -> R,
        ) -> TxResult<R>
        where
            K: Borrow<Q>,
            Q: $($lookup)+ + ?Sized,
        {
            tx.guarded(|tx| self.buffered(tx, key)?.map(change).ok_or_else(|| tx.stop_speculating()))
        }
    };
}
pub(super) use buffer_methods;

/// Lets named operations work on a map's entries.
macro_rules! map_entries {
    ([$($generics:tt)+] $map:ty) => {
        impl<$($generics)+> journal::Entries<K> for $map {
            type Entry = Option<V>;

            fn collection(&self) -> usize {
                self.0.address()
            }

            fn shared<'a>(&'a self, tx: &'a mut Tx<'_>, key: &K) -> TxResult<Cow<'a, Option<V>>> {
                Ok(Cow::Owned(self.0.get(tx, key)?.cloned()))
            }

            fn overwrite(&self, tx: &mut Tx<'_>, key: K, entry: Option<V>) -> TxResult<()> {
                self.restore(tx, key, entry)
            }
        }
    };
}
pub(super) use map_entries;
