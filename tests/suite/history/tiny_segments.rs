//! A hash map that splits and doubles in steps while it has only a hundred entries.

use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;

use keylane::TxHashMap;

/// A segment's sizes are set in bytes, so large values make it tiny. The box gives a destructor.
#[derive(Clone)]
pub(super) struct Large(pub(super) Box<u64>, #[expect(dead_code)] [u8; 500]);

impl From<u64> for Large {
    fn from(value: u64) -> Self {
        Self(value.into(), [0; _])
    }
}

/// Gives each slot the hash in a table, or with no table its own number.
#[derive(Clone, Default)]
pub(super) struct Chosen(Arc<[u64]>, u64);

impl BuildHasher for Chosen {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        self.clone()
    }
}

impl Hasher for Chosen {
    fn write(&mut self, _: &[u8]) {
        unreachable!("slots are numbers")
    }

    fn write_u64(&mut self, slot: u64) {
        self.1 = self.0.get(slot as usize).copied().unwrap_or(slot);
    }

    fn finish(&self) -> u64 {
        self.1
    }
}

/// Three slots in four fall in the first 64th of the hashes, and so in one segment.
pub(super) fn map(slots: u64) -> TxHashMap<u64, Large, Chosen> {
    let probe = TxHashMap::<u64, (), _>::with_hasher(Chosen::default());
    let mut hashes = 0..;
    let mut next = |is_crowded: bool| {
        let suits = |hash: &u64| (probe.key_of(hash).point() >> 58 == 0) == is_crowded;
        hashes.find(suits).unwrap()
    };
    TxHashMap::with_hasher(Chosen(
        (0..slots).map(|slot| next(slot % 4 > 0)).collect(),
        0,
    ))
}
