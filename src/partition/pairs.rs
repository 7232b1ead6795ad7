//! Routing by both keys: a schedule under which transactions on two keys each do not meet.
//!
//! For `w` workers, the keys of a chunk are cut into `2w` *ranges*. An item touches a pair of
//! ranges. The pairs are laid out as the games of a tournament in which everyone plays everyone:
//! `2w - 1` *rounds*, each with `w` pairs that share no range. The items of one pair form a *group*,
//! and a group starts once the earlier ones on both its ranges have finished. Each chunk has ranges
//! of its own, so it starts when the chunk before it has finished.
//!
//! # Order
//!
//! Items with equal first keys share a range, so their groups run one after another, by rounds. An
//! item may therefore not go in an earlier round than the last item with its key. One that would
//! goes in the *tail*, and so do all later ones with its key. The tail runs last, and alone.
//!
//! An item with both keys in one range fits in any round, and takes the earliest that it may.

use std::hint::select_unpredictable;

use super::key::Pair;
use super::{Key, Ranges};

/// A set of ranges, one bit each.
pub(crate) type RangeSet = u128;
pub(crate) const PAIRED_WORKERS_MAX: usize = RangeSet::BITS as usize / 2;
/// Keys that share a slot count as equal, so this many slots an item keep the tail small.
const SLOTS_PER_ITEM: usize = 4;
/// How many items the ranges are cut from, for each worker.
pub(crate) const SAMPLED_PER_WORKER: usize = 128;
const CELLS: usize = 1 << 10;

/// Ranges whose boundaries all lie on a grid, so that finding a key's takes one load.
///
/// The grid covers the sample's span and a margin. Beyond that it repeats, which costs only speed.
struct Grid {
    shift: u32,
    cells: [u8; CELLS],
}

impl Grid {
    fn new(sample: &[Pair], ranges: usize) -> Self {
        let keys = sample.as_flattened();
        let (low, high) = (
            *keys.iter().min().unwrap_or(&0),
            *keys.iter().max().unwrap_or(&0),
        );
        let shift = (u64::BITS - ((high - low) / (CELLS as u64 / 2)).leading_zeros())
            .min(u64::BITS - CELLS.ilog2());
        let last_first = (u64::MAX >> shift) - (CELLS as u64 - 1);
        let first = (low >> shift)
            .saturating_sub(CELLS as u64 / 4)
            .min(last_first);
        let mut cells = [0; CELLS];
        // Round boundaries keep each segment of a hash map, which is locked whole, in one range.
        let ranges = Ranges::from_samples(keys, ranges).rounded(low..=high, 8);
        for (range, start) in (0..).zip(ranges.starts()) {
            cells[((start >> shift).saturating_sub(first) as usize).min(CELLS)..].fill(range);
        }
        cells.rotate_right(first as usize % CELLS);
        Self { shift, cells }
    }

    #[inline]
    fn range_of(&self, key: u64) -> u8 {
        self.cells[(key >> self.shift) as usize % CELLS]
    }
}

/// Items that run on one worker, in their order.
pub(crate) struct Group {
    /// Which of a round's pairs it is. The tail has the first.
    pub(crate) worker: usize,
    pub(crate) ranges: RangeSet,
    pub(crate) offsets: Vec<u16>,
}

/// Deals one chunk of a slice into groups.
///
/// `add` only notes what each item touches, so its calls can be spread over time and threads.
/// `into_groups` does the rest in one go, with its tables in one core's cache.
pub(crate) struct PairDealer {
    grid: Grid,
    workers: usize,
    notes: Vec<Note>,
}

/// What an item touches.
#[derive(Clone, Copy)]
struct Note {
    offset: u16,
    /// The ranges of its two keys.
    ranges: [u8; 2],
    /// A hash of its first key.
    hash: u32,
}

impl PairDealer {
    /// For a chunk of this many `items`, whose keys are like those of `sample`.
    pub(crate) fn new(sample: &[Pair], workers: usize, items: usize) -> Self {
        Self {
            grid: Grid::new(sample, 2 * workers),
            workers,
            notes: Vec::with_capacity(items),
        }
    }

    /// Takes the next items, whose offsets in the chunk count from `first`.
    pub(crate) fn add(&mut self, pairs: &[Pair], first: usize) {
        let grid = &self.grid;
        self.notes.extend(
            pairs
                .iter()
                .enumerate()
                .map(|(index, &[key, second])| Note {
                    offset: (first + index) as u16,
                    ranges: [grid.range_of(key), grid.range_of(second)],
                    hash: (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32,
                }),
        );
    }

    /// The groups that have items, in the order in which they are to start.
    pub(crate) fn into_groups(self) -> Vec<Group> {
        let Tournament {
            mut groups,
            round_of,
            group_of,
        } = Tournament::new(self.workers, self.notes.len());
        let (ranges, tail) = (2 * self.workers, 2 * self.workers as u8 - 1);
        let slots = (SLOTS_PER_ITEM * self.notes.len().max(1)).next_power_of_two();
        // By the first key's hash: the round of the last such item.
        let (mut last_rounds, shift) = (vec![0; slots], u32::BITS - slots.ilog2());
        for Note {
            offset,
            ranges: [one, other],
            hash,
        } in self.notes
        {
            let row = usize::from(one) * ranges;
            let (own, last) = (
                round_of[row + usize::from(other)],
                &mut last_rounds[(hash >> shift) as usize],
            );
            let if_late = select_unpredictable(one == other, *last, tail);
            *last = select_unpredictable(own >= *last, own, if_late);
            groups[usize::from(group_of[row + usize::from(*last)])]
                .offsets
                .push(offset);
        }
        groups.retain(|group| !group.offsets.is_empty());
        groups
    }
}

/// Which ranges meet when. Both tables have a row for each range.
struct Tournament {
    /// Empty groups, in the order of their rounds, and the tail.
    groups: Vec<Group>,
    /// The round in which the range meets each other one. It is 0 for the range itself.
    round_of: Vec<u8>,
    /// The range's group in each round. The tail is one more round.
    group_of: Vec<u16>,
}

impl Tournament {
    fn new(workers: usize, items: usize) -> Self {
        let (ranges, rounds) = (2 * workers, 2 * workers - 1);
        let (mut round_of, mut groups) = (vec![0; ranges * ranges], Vec::new());
        let mut group_of = vec![(rounds * workers) as u16; ranges * ranges];
        for (round, worker) in (0..rounds).flat_map(|round| (0..workers).map(move |it| (round, it)))
        {
            // The last range stays in place, and the others rotate past it.
            let one = (round + worker) % rounds;
            let other = if worker == 0 {
                rounds
            } else {
                (round + rounds - worker) % rounds
            };
            for (one, other) in [(one, other), (other, one)] {
                round_of[one * ranges + other] = round as u8;
                group_of[one * ranges + round] = groups.len() as u16;
            }
            let share = items / (ranges * workers) * if round == 0 { 2 } else { 1 };
            groups.push(Group {
                worker,
                ranges: 1 << one | 1 << other,
                offsets: Vec::with_capacity(share * 5 / 4),
            });
        }
        groups.push(Group {
            worker: 0,
            ranges: RangeSet::MAX,
            offsets: Vec::new(),
        });
        Self {
            groups,
            round_of,
            group_of,
        }
    }
}

/// Models routing `keys` by pairs on `workers`, in chunks of `chunk_items`, with each item taking
/// the same time and nothing else taking any. Returns the share of the items that are not in a
/// tail, and how many times as fast as one worker the whole is.
///
/// # Panics
/// Unless there are 2 to 64 workers, and 1 to 65,536 items in a chunk.
pub fn model(keys: &[Key], workers: usize, chunk_items: usize) -> (f64, f64) {
    assert!((2..=PAIRED_WORKERS_MAX).contains(&workers) && (1..=1 << 16).contains(&chunk_items));
    let (mut time, mut in_tails) = (0, 0);
    for chunk in keys.chunks(chunk_items) {
        let pairs = Vec::from_iter(chunk.iter().map(|key| key.pair()));
        let sample = &pairs[..pairs.len().min(SAMPLED_PER_WORKER * workers)];
        let (mut dealer, mut free_at) = (
            PairDealer::new(sample, workers, pairs.len()),
            vec![0; 2 * workers],
        );
        dealer.add(&pairs, 0);
        for group in dealer.into_groups() {
            let ranges = || (0..2 * workers).filter(|range| group.ranges >> range & 1 == 1);
            let start = ranges().map(|range| free_at[range]).max().unwrap_or(0);
            ranges().for_each(|range| free_at[range] = start + group.offsets.len());
            in_tails += group.offsets.len() * usize::from(group.ranges == RangeSet::MAX);
        }
        time += free_at.into_iter().max().unwrap_or(0);
    }
    let items = keys.len() as f64;
    (1.0 - in_tails as f64 / items, items / time as f64)
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;

    #[test]
    fn each_item_is_in_a_group_with_its_ranges_and_after_those_with_its_key() {
        let spreads: [fn(u64) -> u64; 4] = [|it| it, |it| it << 52, |it| !(it * it), |it| it % 3];
        for (workers, spread) in [2, 3, 16, 64]
            .into_iter()
            .flat_map(|it| spreads.map(|spread| (it, spread)))
        {
            let draw = |number: u64| spread(Key::hashed(number).point() % 4_096);
            let pairs = Vec::from_iter(
                (0..3_000).map(|it| [draw(it), draw(if it % 5 == 0 { it } else { !it })]),
            );
            let mut dealer = PairDealer::new(&pairs[..500], workers, pairs.len());
            dealer.add(&pairs[..100], 0);
            dealer.add(&pairs[100..], 100);
            for round in Tournament::new(workers, 0).groups.chunks_exact(workers) {
                let ranges = round.iter().fold(0, |ranges, group| ranges | group.ranges);
                assert_eq!(ranges.count_ones() as usize, 2 * workers);
            }
            let (mut last, mut count) = (std::collections::HashMap::new(), 0);
            let grid = Grid::new(&pairs[..500], 2 * workers);
            for group in dealer.into_groups() {
                for &offset in &group.offsets {
                    let pair = pairs[usize::from(offset)];
                    assert!(
                        pair.iter()
                            .all(|&key| group.ranges >> grid.range_of(key) & 1 == 1)
                    );
                    assert!(last.insert(pair[0], offset) < Some(offset));
                    count += 1;
                }
            }
            assert_eq!(count, pairs.len());
        }
    }

    #[test]
    fn the_model_shares_random_pairs_and_not_those_with_one_first_key() {
        let keys = |first: fn(u64) -> Key| {
            Vec::from_iter((0..50_000).map(|it| first(it).also(Key::hashed(!it))))
        };
        assert_eq!(model(&keys(|_| Key::from(7)), 4, 10_000).1, 1.0);
        assert!(model(&keys(Key::hashed), 4, 10_000).1 > 3.0);
    }
}
