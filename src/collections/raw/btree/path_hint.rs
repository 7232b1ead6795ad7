//! Path hints: the child that a runner expects to take at each level of a tree.
//!
//! A transaction often goes to a leaf that has been fetched ahead, or to the same leaf again. Checking
//! a choice takes two comparisons, where a search takes several steps that wait for each other. A
//! hint is only an index that is checked before use, so it cannot go stale.

use std::borrow::Borrow;

use super::search::child_index;

/// One path down a tree, with a byte for each level.
pub(super) struct PathHint {
    hinted: u64,
    taken: u64,
    shift: u32,
    /// Whether the path so far is the hinted one, whose pages are already in the cache.
    is_same: bool,
}

impl PathHint {
    #[inline]
    pub(super) fn new(hinted: Option<u64>) -> Self {
        Self {
            hinted: hinted.unwrap_or(0),
            taken: 0,
            shift: 0,
            is_same: hinted.is_some(),
        }
    }

    /// Chooses the child for `key` at the next level. Searches only if the hint is wrong.
    #[inline(always)]
    pub(super) fn child_index<K: Borrow<Q>, Q: Ord + ?Sized>(
        &mut self,
        keys: &[K],
        key: &Q,
    ) -> usize {
        let mut index = usize::from(self.hinted.rotate_right(self.shift) as u8);
        let is_at_or_after =
            |index: usize| keys.get(index).is_some_and(|bound| bound.borrow() <= key);
        // `&` avoids a branch between the two comparisons, which random keys would mispredict.
        self.is_same =
            self.is_same && ((index == 0 || is_at_or_after(index)) & !is_at_or_after(index + 1));
        if !self.is_same {
            index = child_index(keys, key);
        }
        self.taken |= (index as u64).rotate_left(self.shift);
        self.shift = self.shift.wrapping_add(8);
        index
    }

    #[inline]
    pub(super) fn is_same(&self) -> bool {
        self.is_same
    }

    /// The path that `child_index` has chosen, or `None` if it was never called.
    #[inline]
    pub(super) fn taken(&self) -> Option<u64> {
        (self.shift > 0).then_some(self.taken)
    }
}
