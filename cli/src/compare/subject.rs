//! The dictionaries that can be measured.

use keylane::{Key, Tx, TxHashMap, TxResult, TxTreeMap};
use keylane_dictionary_benches::Dictionary;

use super::work::Operation;

pub(super) trait Subject: Sync {
    fn route(&self, key: u64) -> Key;

    fn apply(&self, tx: &mut Tx, operation: Operation) -> TxResult<()>;
}

macro_rules! library_map {
    ($map:ty) => {
        impl Subject for $map {
            #[inline]
            fn route(&self, key: u64) -> Key {
                self.key_of(&key)
            }

            #[inline]
            fn apply(&self, tx: &mut Tx, Operation { key, insert }: Operation) -> TxResult<()> {
                match insert {
                    true => self.insert(tx, key, key).map(drop),
                    false => self.remove(tx, &key).map(drop),
                }
            }
        }
    };
}

library_map!(TxHashMap<u64, u64>);
library_map!(TxTreeMap<u64, u64>);

/// One of the paper's sets, routed as the paper routes it.
pub(super) struct Paper<D>(pub(super) D);

impl<D: Dictionary> Subject for Paper<D> {
    #[inline]
    fn route(&self, key: u64) -> Key {
        self.0.key_of(key)
    }

    #[inline]
    fn apply(&self, tx: &mut Tx, Operation { key, insert }: Operation) -> TxResult<()> {
        match insert {
            true => self.0.insert(tx, key).map(drop),
            false => self.0.remove(tx, key).map(drop),
        }
    }
}
