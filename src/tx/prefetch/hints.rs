//! A runner's guesses of the path down a tree that its next access will take: the one that it has
//! fetched ahead, or else the last one, as when a transaction appends several entries.
//!
//! A path is one word that only its tree understands, and that the tree checks before use. So a
//! wrong path costs only time.

use std::collections::VecDeque;

/// The most paths kept. It is more than a loop fetches ahead.
const FORESEEN_MAX: usize = 128;

const RECENT: usize = 16;

fn index_of(tree: usize) -> usize {
    ((tree as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - RECENT.ilog2())) as usize
}

#[derive(Default)]
pub(crate) struct Hints {
    /// The last path taken in each tree. Trees may share a word.
    recent: [u64; RECENT],
    /// A tree's address and a path in it, oldest first. Bodies mostly use them in that order.
    foreseen: VecDeque<(usize, u64)>,
    /// How many accesses in a row have matched no foreseen path, since one was last added.
    misses: usize,
}

impl Hints {
    #[inline]
    pub(crate) fn guess(&self, collection: usize) -> u64 {
        match self.foreseen.front() {
            Some(&(of, place)) if of == collection => place,
            _ => self.recent[index_of(collection)],
        }
    }

    /// Records a place that is being fetched ahead.
    #[inline]
    pub(crate) fn foresee(&mut self, collection: usize, place: u64) {
        if self.foreseen.len() == FORESEEN_MAX {
            self.foreseen.pop_front();
        }
        self.foreseen.push_back((collection, place));
        self.misses = 0;
    }

    /// Records the place that an access went to.
    #[inline]
    pub(crate) fn note(&mut self, collection: usize, place: u64) {
        self.recent[index_of(collection)] = place;
        if !self.foreseen.is_empty() {
            self.pass((collection, place));
        }
    }

    /// Forgets what was foreseen up to `access`. A body may have left some of it out.
    #[inline(never)]
    fn pass(&mut self, access: (usize, u64)) {
        match self.foreseen.iter().position(|&other| other == access) {
            Some(index) => (0..=index).for_each(|_| _ = self.foreseen.pop_front()),
            None if self.misses == FORESEEN_MAX => self.foreseen.clear(),
            None => self.misses += 1,
        }
    }
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;

    const TREE: usize = 64;

    fn foreseeing(places: std::ops::Range<u64>) -> Hints {
        let mut hints = Hints::default();
        places.for_each(|place| hints.foresee(TREE, place));
        hints
    }

    #[test]
    fn guesses_get_back_in_step_when_a_body_leaves_places_out_or_adds_some() {
        let mut hints = foreseeing(1..6);
        for (guess, access) in [(1, 1), (2, 3), (4, 99), (4, 4), (5, 5), (5, 7), (7, 7)] {
            assert_eq!(hints.guess(TREE), guess);
            hints.note(TREE, access);
        }
    }

    #[test]
    fn places_that_are_never_used_are_forgotten() {
        let mut hints = foreseeing(0..1_000);
        assert_eq!(hints.foreseen.len(), FORESEEN_MAX);
        (0..=FORESEEN_MAX).for_each(|_| hints.note(TREE, 7));
        assert_eq!(hints.guess(TREE), 7);
    }
}
