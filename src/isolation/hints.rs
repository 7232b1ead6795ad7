//! A runner's guesses of where in a collection its next access will go.
//!
//! A guess is one word that only the collection understands, and that it checks before use. So a
//! wrong one costs only time.

use std::collections::VecDeque;

const RECENT: usize = 16;
/// More than a loop fetches ahead.
const FORESEEN_MAX: usize = 128;

/// Collections are known by their addresses.
#[derive(Default)]
pub(crate) struct Hints {
    /// Where the last access went. Collections may share a word.
    recent: [u64; RECENT],
    /// The places that have been fetched ahead, oldest first. Bodies mostly use them in that order.
    foreseen: VecDeque<(usize, u64)>,
    /// How many accesses in a row have gone to none of those, with no new one foreseen.
    misses: usize,
}

#[inline(always)]
fn index_of(collection: usize) -> usize {
    ((collection as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - RECENT.ilog2()))
        as usize
}

impl Hints {
    #[inline(always)]
    pub(crate) fn guess(&self, collection: usize) -> u64 {
        match self.foreseen.front() {
            Some(&(of, place)) if of == collection => place,
            _ => self.recent[index_of(collection)],
        }
    }

    /// Takes a place that is being fetched ahead.
    #[inline]
    pub(crate) fn foresee(&mut self, collection: usize, place: u64) {
        if self.foreseen.len() == FORESEEN_MAX {
            self.foreseen.pop_front();
        }
        self.foreseen.push_back((collection, place));
        self.misses = 0;
    }

    /// Takes the place that an access went to.
    #[inline(always)]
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
