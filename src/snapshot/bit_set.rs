//! The set of saved indices, one bit each, so that it stays in the cache.

#[derive(Default)]
pub(super) struct BitSet(Vec<u64>);

impl BitSet {
    pub(super) fn contains(&self, index: usize) -> bool {
        let word = self.0.get(index / 64);
        word.is_some_and(|word| word >> (index % 64) & 1 == 1)
    }

    /// Returns whether `index` is new. `index` is below `length`, which is the same in every call.
    pub(super) fn insert(&mut self, index: usize, length: usize) -> bool {
        if self.0.is_empty() {
            self.0 = vec![0; length.div_ceil(64)];
        }
        let is_new = !self.contains(index);
        self.0[index / 64] |= 1 << (index % 64);
        is_new
    }
}
