//! Operations on a map, and the check of what they leave behind.

pub mod groups;
pub mod ours;
pub mod plain;
pub mod pool;
pub mod shared;

use std::hash::Hash;
use std::hint::black_box;

use keylane::ToKey;
use keylane_distributions::{Distribution, Generator};

use super::contest::Work;
use super::threads::shares;

/// How many keys a range scan spans. Half of them are present.
pub(crate) const SCAN_WIDTH: u64 = 200;

/// A key or value that stands for a number.
pub trait Datum: Clone + Hash + Ord + ToKey + Send + Sync + 'static {
    /// The datum that stands for `number`.
    fn of(number: u64) -> Self;
    /// The inverse of [`of`](Self::of).
    fn number(&self) -> u64;
}

impl Datum for u64 {
    #[inline]
    fn of(number: u64) -> Self {
        number
    }

    #[inline]
    fn number(&self) -> u64 {
        *self
    }
}

impl Datum for String {
    fn of(number: u64) -> Self {
        format!("user{number:012}")
    }

    fn number(&self) -> u64 {
        self["user".len()..].parse().expect("made by `of`")
    }
}

/// A value of 1 KB.
impl Datum for Vec<u8> {
    fn of(number: u64) -> Self {
        let mut bytes = vec![1; 1024];
        bytes[..8].copy_from_slice(&number.to_le_bytes());
        bytes
    }

    fn number(&self) -> u64 {
        u64::from_le_bytes(*self.first_chunk().expect("made by `of`"))
    }
}

/// What an operation does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Inserts or overwrites the key.
    Insert,
    /// Removes the key, if it is there.
    Remove,
    /// Reads the key.
    Get,
    /// Reads a range that starts at the key.
    Scan,
}

/// One operation on a map.
#[derive(Clone, Debug)]
pub struct Operation<K> {
    pub(crate) key: K,
    pub(crate) kind: Kind,
    /// The value to insert: the number of the run.
    stamp: u32,
}

impl<K: Datum> Operation<K> {
    #[inline]
    pub(crate) fn value<V: Datum>(&self) -> V {
        V::of(self.stamp.into())
    }

    pub(crate) fn span(&self) -> std::ops::Range<K> {
        self.key.clone()..K::of(self.key.number() + SCAN_WIDTH)
    }
}

/// The order in which a contender promises to apply operations on one key.
#[derive(Clone, Copy, Debug)]
pub enum Order {
    /// The order of the whole slice.
    Slice,
    /// The order within each thread's share.
    EachThread,
    /// Any order.
    Unordered,
}

/// Pre-generated operations, and the map that they start from.
#[derive(Debug)]
pub struct MapWork<K> {
    /// In the order in which they are submitted.
    pub operations: Vec<Operation<K>>,
    /// Keys stand for the numbers below this.
    pub keys: u64,
    /// Operations in one transaction.
    pub group: usize,
    /// Steps of arithmetic that end each transaction.
    steps: u32,
    growing: bool,
    run: u32,
}

/// SplitMix64's finalizer: cheap enough to redraw millions of bits between runs.
#[inline]
pub fn scramble(number: u64) -> u64 {
    let number = (number ^ (number >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let number = (number ^ (number >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    number ^ (number >> 31)
}

/// A chain of dependent multiplications that the compiler cannot remove.
#[inline]
fn compute(steps: u32) {
    if steps > 0 {
        let step = |value: u64, _| value.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(23);
        black_box((0..steps).fold(black_box(1), step));
    }
}

impl<K: Datum> MapWork<K> {
    /// Half inserts and half removes, on a map that holds half of the keys.
    pub fn new(distribution: Distribution, keys: u64, length: usize) -> Self {
        let drawn = Generator::new(distribution, 1).keys(keys).take(length);
        let operations = drawn.map(|drawn| Operation {
            key: K::of(drawn.key),
            kind: Kind::Insert,
            stamp: 0,
        });
        Self {
            operations: operations.collect(),
            keys,
            group: 1,
            steps: 0,
            growing: false,
            run: 0,
        }
    }

    /// Turns `percent` of the operations into reads of this kind.
    pub fn reading(mut self, kind: Kind, percent: u64) -> Self {
        for (index, operation) in (0..).zip(&mut self.operations) {
            if scramble(index) % 100 < percent {
                operation.kind = kind;
            }
        }
        self
    }

    /// Puts `group` operations in each transaction.
    pub fn grouped(self, group: usize) -> Self {
        Self { group, ..self }
    }

    /// Ends each group with `steps` dependent multiplications. Only the contenders of [`groups`]
    /// and the plain thread perform them.
    pub fn heavy(self, steps: u32) -> Self {
        Self { steps, ..self }
    }

    /// Only inserts, into a map that starts empty and with no room.
    pub fn growing(self) -> Self {
        Self {
            growing: true,
            ..self
        }
    }

    fn starts_with(&self, key: u64) -> bool {
        !self.growing && scramble(key) & 1 == 0
    }

    /// The entries that every map starts with.
    pub fn initial<V: Datum>(&self) -> impl Iterator<Item = (K, V)> {
        let present = (0..self.keys).filter(|&key| self.starts_with(key));
        present.map(|key| (K::of(key), V::of(0)))
    }

    /// The room that every rival's hash map is given.
    pub fn capacity(&self) -> usize {
        if self.growing {
            0
        } else {
            self.keys as usize * 5 / 8
        }
    }

    /// Every key must be as it started, if never written, or else as a write that may have come
    /// last in the last run left it. `entries` calls its argument for each entry of the map.
    pub fn check<V: Datum>(
        &self,
        counts: &[usize],
        order: Order,
        entries: impl FnOnce(&mut dyn FnMut(&K, &V)),
    ) {
        const MAY_STAY: u8 = 1;
        const MAY_GO: u8 = 2;
        const FOUND: u8 = 4;
        let ran = &self.operations[..counts[counts.len() - 1]];
        let streams: Vec<_> = match order {
            Order::EachThread => shares(ran, self.group).collect(),
            Order::Slice | Order::Unordered => vec![ran],
        };
        let mut marks = vec![0; self.keys as usize];
        for (index, stream) in streams.into_iter().enumerate() {
            let settled = match order {
                Order::Unordered => 0,
                _ => 8 << index,
            };
            for operation in stream.iter().rev() {
                let mark = &mut marks[operation.key.number() as usize];
                match operation.kind {
                    Kind::Insert if *mark & settled == 0 => *mark |= settled | MAY_STAY,
                    Kind::Remove if *mark & settled == 0 => *mark |= settled | MAY_GO,
                    _ => {}
                }
            }
        }
        entries(&mut |key, value| {
            let (key, stamp) = (key.number(), value.number());
            let mark = &mut marks[key as usize];
            let right = match *mark {
                0 => self.starts_with(key) && stamp == 0,
                mark => mark & (MAY_STAY | FOUND) == MAY_STAY && stamp == u64::from(self.run),
            };
            assert!(right, "key {key} should not hold {stamp}");
            *mark |= FOUND;
        });
        for (key, mark) in (0..).zip(marks) {
            let right = mark & (FOUND | MAY_GO) != 0 || (mark == 0 && !self.starts_with(key));
            assert!(right, "key {key} is missing");
        }
    }
}

impl<K> Work for MapWork<K> {
    fn operation_count(&self) -> usize {
        self.operations.len()
    }

    fn operations_per_transaction(&self) -> usize {
        self.group
    }

    /// Redraws which writes insert. A mere repeat would find most of its work done already.
    fn refresh(&mut self, count: usize) {
        self.run += 1;
        let seeds = u64::from(self.run) << 32..;
        for (seed, operation) in seeds.zip(&mut self.operations[..count]) {
            operation.stamp = self.run;
            if !self.growing && matches!(operation.kind, Kind::Insert | Kind::Remove) {
                operation.kind = [Kind::Insert, Kind::Remove][scramble(seed) as usize & 1];
            }
        }
    }

    fn starts_afresh(&self) -> bool {
        self.growing
    }
}
