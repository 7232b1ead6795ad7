//! The entries that this process owns, and the executor that works on them.

use std::any::type_name;

use keylane::{Executor, TxHashMap, atomically};

use crate::balance::Owners;
use crate::net::{Network, Purpose};
use crate::{Command, Error, codec, equal_keys};

pub(crate) struct Store<C: Command> {
    pub(crate) executor: Executor,
    pub(crate) map: TxHashMap<C::Key, C::Value>,
}

impl<C: Command> Store<C> {
    pub(crate) fn new(executor: Executor) -> Self {
        Self {
            executor,
            map: TxHashMap::new(),
        }
    }

    pub(crate) fn put(&self, key: &C::Key, value: &C::Value) -> Result<(), Error> {
        Ok(atomically(|tx| {
            self.map.put(tx, key.clone(), value.clone())
        })?)
    }

    pub(crate) fn remove(&self, key: &C::Key) -> Result<Option<C::Value>, Error> {
        Ok(atomically(|tx| self.map.remove(tx, key))?)
    }

    pub(crate) fn contains(&self, key: &C::Key) -> Result<bool, Error> {
        Ok(atomically(|tx| self.map.contains_key(tx, key))?)
    }

    /// Stores the encoded pairs that fill `bytes`. Fails rather than overwrite an entry.
    pub(crate) fn put_encoded(&self, mut bytes: &[u8]) -> Result<(), Error> {
        while !bytes.is_empty() {
            let (key, value) = codec::take(&mut bytes)?;
            if self.contains(&key)? {
                return Err(equal_keys::split(&key));
            }
            self.put(&key, &value)?;
        }
        Ok(())
    }

    /// Encodes all entries, and fails unless each one reads back.
    pub(crate) fn encode_checked(&self) -> Result<Vec<u8>, Error> {
        let append = |bytes: &mut Vec<u8>, key: &C::Key, value: &C::Value| {
            if codec::append_checked(bytes, key)? != *key {
                return Err(Error::Encoding(format!(
                    "a key of type {} reads back as another key: serialize all that Eq compares",
                    type_name::<C::Key>()
                )));
            }
            codec::append_checked(bytes, value).map(drop)
        };
        let (bytes, failure) =
            self.fold(|(bytes, failure): &mut (_, Option<Error>), key, value| {
                if failure.is_none() {
                    *failure = append(bytes, key, value).err();
                }
            })?;
        failure.map_or(Ok(bytes), Err)
    }

    /// Visits every entry, in no order, adding to a value that starts as its default.
    pub(crate) fn fold<T: Default>(
        &self,
        visit: impl Fn(&mut T, &C::Key, &C::Value),
    ) -> Result<T, Error> {
        Ok(atomically(|tx| {
            let mut folded = T::default();
            for entry in self.map.iter_ref(tx)? {
                let (key, value) = entry?;
                visit(&mut folded, key, value);
            }
            Ok(folded)
        })?)
    }

    /// Sends away the entries that `owners` gives to others, and takes in this process's own.
    /// Returns the number sent.
    pub(crate) fn hand_over(&self, network: &mut Network, owners: &Owners) -> Result<u64, Error> {
        let here = network.process();
        let strays = self.fold(|strays: &mut Vec<_>, key, _| {
            let owner = owners.of::<C>(key);
            if owner != here {
                strays.push((owner, key.clone()));
            }
        })?;
        let count = strays.len() as u64;
        let entries = strays.into_iter().filter_map(|(owner, key)| {
            let removed = self.remove(&key).transpose()?;
            Some(removed.map(|value| (owner, (key, value))))
        });
        network.stream(Purpose::Move, entries, |bytes| self.put_encoded(bytes))?;
        Ok(count)
    }
}
