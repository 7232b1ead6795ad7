//! A structure of the user's own, divided among many boxes.

use std::fmt;
use std::sync::Arc;

use crate::tx::role;
use crate::{Key, Ranges, TxBox};

/// A structure of your own, divided among many [`TxBox`]es so that workers can change it in
/// parallel. It takes the place of a `Vec<Mutex<T>>`. Clones refer to the same shards.
///
/// [`get`](Self::get) finds the shard of a key. Give the transaction that shard's
/// [`key`](TxBox::key), and the executor balances the shards among its workers. A transaction may
/// use any number of shards, in any order, and is atomic over all of them. A
/// [snapshot](crate::snapshot()) copies them all.
///
/// ```
/// use std::collections::BTreeSet;
/// use keylane::{Executor, Key, TxShards, snapshot};
///
/// let seen = TxShards::hashed(64, |_index| BTreeSet::new());
/// Executor::new()?.for_each(
///     &["to", "be", "or", "not", "to", "be"],
///     |word| seen.key_of(Key::hashed(word)),
///     |&word, tx| seen.get(Key::hashed(word)).update(tx, move |set| { set.insert(word); }),
/// )?;
/// assert_eq!(snapshot(&seen)?.iter().map(BTreeSet::len).sum::<usize>(), 4);
/// # Ok::<(), keylane::Error>(())
/// ```
///
/// A shard has one lock, so use at least eight shards for each worker.
pub struct TxShards<T> {
    boxes: Arc<[TxBox<T>]>,
    /// `None` if the shards are hashed.
    ranges: Option<Arc<Ranges>>,
}

impl<T: Send + Sync + 'static> TxShards<T> {
    /// `count` shards, over which keys are spread evenly. `make` gets each shard's index.
    ///
    /// # Panics
    /// If `count` is 0.
    #[track_caller]
    pub fn hashed(count: usize, make: impl FnMut(usize) -> T) -> Self {
        assert!(count > 0, "`TxShards` needs at least one shard");
        Self::new(count, None, make)
    }

    /// A shard for each of `ranges`, so that the shards are in the order of their keys.
    ///
    /// ```
    /// use keylane::{Ranges, TxShards};
    ///
    /// let sample: Vec<u64> = (0..1_000).map(|n| n * n).collect();
    /// let prices = TxShards::ranged(Ranges::from_samples(&sample, 4), |_index| Vec::<u64>::new());
    /// assert_eq!((prices.index_of(10_000), prices.index_of(900_000)), (0, 3));
    /// ```
    #[track_caller]
    pub fn ranged(ranges: Ranges, make: impl FnMut(usize) -> T) -> Self {
        Self::new(ranges.starts().len(), Some(Arc::new(ranges)), make)
    }

    #[track_caller]
    fn new(count: usize, ranges: Option<Arc<Ranges>>, mut make: impl FnMut(usize) -> T) -> Self {
        // The shards' keys are evenly spaced, so that even fixed ranges divide them equally.
        let spacing = u64::MAX / count as u64;
        let mut boxes = Vec::with_capacity(count);
        for index in 0..count {
            let point = spacing * index as u64 + spacing / 2;
            boxes.push(TxBox::part_of::<Self>(make(index), point));
        }
        Self {
            boxes: boxes.into(),
            ranges,
        }
    }

    /// Gives all the shards one name for reports. See [`HotObject`](crate::HotObject).
    #[must_use]
    pub fn named(self, name: impl AsRef<str>) -> Self {
        let name: Arc<str> = name.as_ref().into();
        self.iter()
            .for_each(|shard| shard.label().set_name(name.clone()));
        self
    }

    /// The shard that holds `key`: any `u64`, or a [`Key`] such as `Key::hashed(name)`.
    ///
    /// ```
    /// # use keylane::{Key, TxShards, atomically};
    /// let names = TxShards::hashed(16, |_index| Vec::new());
    /// let shard = names.get(Key::hashed("ada"));
    /// atomically(|tx| shard.update(tx, |names| names.push("ada")))?;
    /// assert_eq!(atomically(|tx| Ok(shard.get_ref(tx)?.len()))?, 1);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[inline]
    pub fn get(&self, key: impl Into<Key>) -> &TxBox<T> {
        &self.boxes[self.index_of(key)]
    }

    /// The key for transactions on the shard that holds `key`. It is `get(key).key()`.
    #[inline]
    pub fn key_of(&self, key: impl Into<Key>) -> Key {
        self.get(key).key()
    }

    /// The index of the shard that holds `key`.
    #[inline]
    pub fn index_of(&self, key: impl Into<Key>) -> usize {
        let point = key.into().point();
        match &self.ranges {
            Some(ranges) => ranges.index_of(point),
            None => ((u128::from(mix(point)) * self.boxes.len() as u128) >> 64) as usize,
        }
    }

    /// The shards, by index.
    pub fn iter(&self) -> std::slice::Iter<'_, TxBox<T>> {
        self.boxes.iter()
    }

    /// The shards, to index or to count.
    pub fn as_slice(&self) -> &[TxBox<T>] {
        &self.boxes
    }

    /// The shards' values, by index. See [`TxBox::into_inner`].
    ///
    /// # Errors
    /// Hands the shards back if they, or any one of them, have a clone, or if it is called inside a
    /// transaction.
    pub fn into_inner(mut self) -> Result<Vec<T>, Self> {
        let is_alone = |boxes: &mut [TxBox<T>]| boxes.iter().all(TxBox::is_only_handle);
        if role::in_transaction() || !Arc::get_mut(&mut self.boxes).is_some_and(is_alone) {
            return Err(self);
        }
        let boxes = self.boxes.to_vec();
        drop(self);
        let value = |shard: TxBox<T>| shard.into_inner().expect("it has no other handle");
        Ok(boxes.into_iter().map(value).collect())
    }
}

/// Spreads any pattern of keys over the high bits. One multiplication alone would send multiples of
/// some strides to one shard.
#[inline]
fn mix(point: u64) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let once = point.wrapping_mul(ODD);
    (once ^ once >> 32).wrapping_mul(ODD)
}

impl<'a, T> IntoIterator for &'a TxShards<T> {
    type Item = &'a TxBox<T>;
    type IntoIter = std::slice::Iter<'a, TxBox<T>>;

    fn into_iter(self) -> Self::IntoIter {
        self.boxes.iter()
    }
}

impl<T> Clone for TxShards<T> {
    fn clone(&self) -> Self {
        Self {
            boxes: self.boxes.clone(),
            ranges: self.ranges.clone(),
        }
    }
}

impl<T> fmt::Debug for TxShards<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TxShards")
            .field("count", &self.boxes.len())
            .field("ranges", &self.ranges)
            .finish_non_exhaustive()
    }
}
