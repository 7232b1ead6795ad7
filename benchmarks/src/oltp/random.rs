//! Seeded numbers and text for the generators.

use std::ops::RangeInclusive;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

const POOL_LENGTH: usize = 1 << 16;

pub(super) struct Random {
    numbers: Xoshiro256PlusPlus,
    /// Texts are cut from this, since drawing each letter would take most of the loading time.
    letters: String,
}

impl Random {
    pub(super) fn new(seed: u64) -> Self {
        let mut numbers = Xoshiro256PlusPlus::seed_from_u64(seed);
        let letters = (0..POOL_LENGTH).map(|_| numbers.random_range('a'..='z'));
        let letters: String = letters.collect();
        Self { numbers, letters }
    }

    pub(super) fn within(&mut self, range: RangeInclusive<u32>) -> u32 {
        self.numbers.random_range(range)
    }

    pub(super) fn below(&mut self, limit: u32) -> u32 {
        self.numbers.random_range(0..limit)
    }

    pub(super) fn percent(&mut self, chance: u32) -> bool {
        self.below(100) < chance
    }

    pub(super) fn shuffle<T>(&mut self, items: &mut [T]) {
        items.shuffle(&mut self.numbers);
    }

    fn letters(&mut self, length: usize) -> &str {
        let start = self.numbers.random_range(0..=POOL_LENGTH - length);
        &self.letters[start..start + length]
    }

    pub(super) fn text(&mut self, lengths: RangeInclusive<u32>) -> String {
        let length = self.within(lengths) as usize;
        self.letters(length).into()
    }

    pub(super) fn fixed_text<const LENGTH: usize>(&mut self) -> [u8; LENGTH] {
        let letters = self.letters(LENGTH).as_bytes();
        letters.try_into().expect("it has that length")
    }
}
