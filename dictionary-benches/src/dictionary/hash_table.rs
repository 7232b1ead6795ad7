//! A hash table with external chaining.

use keylane::{Key, Tx, TxArray, TxResult};

use super::Dictionary;

const PAPER_BUCKETS: usize = 30_031;

/// A fixed array of chains, indexed by the key's remainder. A chain is one object, so
/// transactions conflict when they share a bucket. The transaction key is the bucket's number.
#[derive(Debug)]
pub struct HashTable {
    chains: TxArray<Box<[u64]>>,
}

impl HashTable {
    /// An empty table with the paper's 30,031 buckets.
    pub fn new() -> Self {
        Self::with_buckets(PAPER_BUCKETS)
    }

    /// An empty table.
    ///
    /// # Panics
    /// If `buckets` is 0.
    pub fn with_buckets(buckets: usize) -> Self {
        assert!(buckets > 0, "a hash table needs a bucket");
        Self {
            chains: TxArray::from_fn(buckets, |_| Box::default()),
        }
    }

    #[inline]
    fn bucket_of(&self, key: u64) -> usize {
        (key % self.chains.len() as u64) as usize
    }
}

impl Default for HashTable {
    fn default() -> Self {
        Self::new()
    }
}

impl Dictionary for HashTable {
    #[inline]
    fn key_of(&self, key: u64) -> Key {
        self.chains.key_of(self.bucket_of(key))
    }

    fn contains(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<bool> {
        Ok(self.chains.get_ref(tx, self.bucket_of(key))?.contains(&key))
    }

    fn insert(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<bool> {
        let bucket = self.bucket_of(key);
        let chain = self.chains.get_ref(tx, bucket)?;
        if chain.contains(&key) {
            return Ok(false);
        }
        let longer = chain.iter().copied().chain([key]).collect();
        self.chains.set(tx, bucket, longer).map(|()| true)
    }

    fn remove(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<bool> {
        let bucket = self.bucket_of(key);
        let chain = self.chains.get_ref(tx, bucket)?;
        let Some(place) = chain.iter().position(|&other| other == key) else {
            return Ok(false);
        };
        let shorter = [&chain[..place], &chain[place + 1..]].concat().into();
        self.chains.set(tx, bucket, shorter).map(|()| true)
    }

    fn keys(&self, tx: &mut Tx<'_>) -> TxResult<Vec<u64>> {
        let mut keys = self.chains.to_vec(tx)?.concat();
        keys.sort_unstable();
        Ok(keys)
    }
}
