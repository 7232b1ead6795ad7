//! Routing by both keys: a schedule under which transactions on two keys each do not meet.
//!
//! For `w` workers, neighbouring lanes are joined into `2w` *ranges*. An item touches a pair of
//! ranges. The pairs are laid out as the games of a tournament in which everyone plays everyone:
//! `2w - 1` *rounds*, each with `w` pairs that share no range. The items of one pair form a *group*,
//! and a group starts once the earlier ones on both its ranges have finished.
//!
//! # Order
//!
//! Items with equal first keys share a range, so their groups run one after another, by rounds. An
//! item may therefore not go in an earlier round than the last item with its key. One that would
//! goes in the *tail*, and so do all later ones with its key. The tail runs last, and alone.
//!
//! An item with both keys in one range fits in any round, and takes the earliest that it may.

use super::key::Pair;
use super::{Key, Lanes, Plan, Planner, Policy, Scheduler};

/// A set of ranges, one bit each.
pub(crate) type RangeSet = u128;
pub(crate) const PAIRED_WORKERS_MAX: usize = RangeSet::BITS as usize / 2;
/// Keys that share a slot count as equal, so this many slots an item keep the tail small.
const SLOTS_PER_ITEM: usize = 8;

/// Items that run on one worker, in their order.
pub(crate) struct Group {
    /// Which of a round's pairs it is. The tail has the first.
    pub(crate) worker: usize,
    pub(crate) ranges: RangeSet,
    pub(crate) offsets: Vec<u16>,
}

/// Deals one chunk of a slice into groups.
pub(crate) struct PairDealer<'a> {
    plan: &'a Plan,
    ranges: usize,
    range_of_lane: Vec<u8>,
    /// The group that has a range in a round, by round and then by range. The tail is a last round.
    group_of: Vec<u16>,
    /// The round of two ranges, by one and then by the other. It is 0 for a range with itself.
    round_of: Vec<u8>,
    /// By a hash of the first key: the round of the last such item.
    last_rounds: Vec<u8>,
    /// In the order of their rounds.
    groups: Vec<Group>,
}

impl<'a> PairDealer<'a> {
    pub(crate) fn new(plan: &'a Plan, lanes: Lanes, workers: usize, items: usize) -> Self {
        let (ranges, rounds) = (2 * workers, 2 * workers - 1);
        let mut dealer = Self {
            plan,
            ranges,
            range_of_lane: (0..lanes.count())
                .map(|lane| (lane * ranges / lanes.count()) as u8)
                .collect(),
            group_of: vec![(rounds * workers) as u16; ranges * ranges],
            round_of: vec![0; ranges * ranges],
            last_rounds: vec![0; (SLOTS_PER_ITEM * items.max(1)).next_power_of_two()],
            groups: Vec::with_capacity(rounds * workers + 1),
        };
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
                dealer.round_of[one * ranges + other] = round as u8;
                dealer.group_of[round * ranges + one] = dealer.groups.len() as u16;
            }
            let share = items / (ranges * workers) * if round == 0 { 2 } else { 1 };
            dealer.groups.push(Group {
                worker,
                ranges: 1 << one | 1 << other,
                offsets: Vec::with_capacity(share * 5 / 4),
            });
        }
        dealer.groups.push(Group {
            worker: 0,
            ranges: RangeSet::MAX,
            offsets: Vec::new(),
        });
        dealer
    }

    /// Deals the next items, whose offsets in the chunk count from `first`.
    pub(crate) fn deal(&mut self, pairs: &[Pair], first: usize) {
        let (ranges, tail) = (self.ranges, self.ranges - 1);
        let shift = u64::BITS - self.last_rounds.len().ilog2();
        let (lane_of, range_of_lane) = (self.plan.lookup(), &*self.range_of_lane);
        let (round_of, group_of) = (&*self.round_of, &*self.group_of);
        let (last_rounds, groups) = (&mut *self.last_rounds, &mut *self.groups);
        for (offset, &[key, second]) in (first..).zip(pairs) {
            let [one, other] = [key, second].map(|key| usize::from(range_of_lane[lane_of(key)]));
            let slot =
                &mut last_rounds[(key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> shift) as usize];
            let (own, last) = (
                usize::from(round_of[one * ranges + other]),
                usize::from(*slot),
            );
            let late = std::hint::select_unpredictable(one == other, last, tail);
            let round = std::hint::select_unpredictable(own >= last, own, late);
            *slot = round as u8;
            groups[usize::from(group_of[round * ranges + one])]
                .offsets
                .push(offset as u16);
        }
    }

    /// The groups that have items, in the order in which they are to start.
    pub(crate) fn into_groups(self) -> impl Iterator<Item = Group> {
        self.groups
            .into_iter()
            .filter(|group| !group.offsets.is_empty())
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
    let lanes = Lanes::new(Scheduler::Adaptive, workers);
    let mut planner = Planner::new(Policy::new(Scheduler::Adaptive), lanes);
    let (mut free_at, mut in_tails) = (vec![0; 2 * workers], 0);
    for chunk in keys.chunks(chunk_items) {
        planner.observe(&Vec::from_iter(chunk.iter().map(|key| key.point())));
        let mut dealer = PairDealer::new(planner.plan(), lanes, workers, chunk.len());
        dealer.deal(&Vec::from_iter(chunk.iter().map(|key| key.pair())), 0);
        for group in dealer.into_groups() {
            let ranges = || (0..2 * workers).filter(|range| group.ranges >> range & 1 == 1);
            let start = ranges().map(|range| free_at[range]).max().unwrap_or(0);
            ranges().for_each(|range| free_at[range] = start + group.offsets.len());
            in_tails += group.offsets.len() * usize::from(group.ranges == RangeSet::MAX);
        }
    }
    let (items, time) = (
        keys.len() as f64,
        free_at.into_iter().max().unwrap_or(0) as f64,
    );
    (1.0 - in_tails as f64 / items, items / time)
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;
    use crate::{Partition, Ranges};

    #[test]
    fn each_item_is_in_a_group_with_its_ranges_and_after_those_with_its_key() {
        for (all, workers) in [(2, 2), (3, 3), (7, 3), (16, 16), (64, 64)] {
            let lanes = Lanes::new(Scheduler::Adaptive, all);
            let plan = Plan::new(
                Partition::Ranges(Ranges::even(0..=4_095, lanes.count())),
                lanes,
            );
            let draw = |number: u64| Key::hashed(number).point() % 4_096;
            let pairs = Vec::from_iter(
                (0..6_000).map(|it| [draw(it), draw(if it % 5 == 0 { it } else { !it })]),
            );
            let mut dealer = PairDealer::new(&plan, lanes, workers, pairs.len());
            dealer.deal(&pairs[..100], 0);
            dealer.deal(&pairs[100..], 100);
            for round in dealer.groups.chunks_exact(workers) {
                let ranges = round.iter().fold(0, |ranges, group| ranges | group.ranges);
                assert_eq!(ranges.count_ones() as usize, 2 * workers);
            }
            let (range_of_lane, mut last, mut count) =
                (dealer.range_of_lane.clone(), [None; 4_096], 0);
            for group in dealer.into_groups() {
                for offset in group.offsets {
                    let pair = pairs[usize::from(offset)];
                    assert!(
                        pair.iter()
                            .all(|&key| group.ranges >> range_of_lane[plan.lane_of(key)] & 1 == 1)
                    );
                    assert!(last[pair[0] as usize].replace(offset) < Some(offset));
                    count += 1;
                }
            }
            assert_eq!(count, pairs.len());
        }
    }

    #[test]
    fn the_model_finds_nothing_to_share_if_every_item_has_one_key() {
        let keys = Vec::from_iter((0..50_000_u64).map(|it| Key::from(7).also(Key::hashed(it))));
        assert_eq!(model(&keys, 4, 10_000).1, 1.0);
    }
}
