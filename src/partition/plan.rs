//! A plan: the function from a key to its lane.

use super::{Lanes, Pair, Ranges};

/// The target of a range whose keys are dealt in stripes.
const STRIPED: u32 = u32::MAX;
/// The lookup table has this many cells for each range, so that few hold a boundary.
const CELLS_PER_RANGE: usize = 16;
const CELLS_MIN: usize = 1024;
/// Up to this many isolated keys are each compared with every key of a slice.
const COMPARED_MAX: usize = 4;

/// How an executor deals keys to its [lanes](crate#terms) at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Partition {
    /// Keys are ignored.
    RoundRobin,
    /// Each range has a lane.
    Ranges(Ranges),
    /// The line is cut into equal stripes, which are dealt to lanes by hash.
    #[non_exhaustive]
    Stripes {
        /// How many neighbouring keys make a stripe.
        width: u64,
        /// The keys that have a lane to themselves, hottest first. While a few workers keep up with
        /// single calls, that may hold for only the first 8.
        isolated: Vec<u64>,
    },
}

/// A partition, compiled for lookup. It never changes: repartitioning makes a new one.
#[derive(Debug)]
pub(crate) struct Plan {
    partition: Partition,
    lane_count: usize,
    ranges: Ranges,
    /// A lane or `STRIPED` for each range.
    targets: Box<[u32]>,
    stripe_shift: u32,
    stripe_lanes: Box<[u32]>,
    table: LookupTable,
}

/// A table over equal cells of the key line that answers most lookups without a search.
#[derive(Debug)]
struct LookupTable {
    origin: u64,
    shift: u32,
    /// The target of each cell's keys, or `MIXED` if a boundary falls inside it.
    cells: Box<[u32]>,
}

impl LookupTable {
    const MIXED: u32 = STRIPED - 1;

    fn new(ranges: &Ranges, targets: &[u32]) -> Self {
        let starts = ranges.starts();
        let last_cell = (CELLS_PER_RANGE * starts.len()).max(CELLS_MIN) as u64 - 1;
        let (first, last) = (
            starts.get(1).map_or(0, |cut| cut - 1),
            starts[starts.len() - 1],
        );
        // Two cells to spare: one for rounding the origin down, and one past the last boundary.
        let shift = u64::BITS - ((last - first) / (last_cell - 1)).leading_zeros();
        let origin = first >> shift << shift;
        let start_of = |cell: u64| origin.saturating_add(cell << shift);
        let cells = (0..=last_cell).map(|cell| {
            let low = start_of(cell);
            let high = low.saturating_add((1 << shift) - 1);
            let low = if cell == 0 { 0 } else { low };
            let high = if cell == last_cell { u64::MAX } else { high };
            match (ranges.index_of(low), ranges.index_of(high)) {
                (range, other) if range == other => targets[range],
                _ => Self::MIXED,
            }
        });
        Self {
            origin,
            shift,
            cells: cells.collect(),
        }
    }

    /// The lookup, holding copies of the fields so that a loop can keep them in registers.
    #[inline]
    fn view(&self) -> impl Fn(u64) -> u32 + '_ {
        let (origin, shift, cells) = (self.origin, self.shift, &*self.cells);
        let last = cells.len().checked_sub(1).expect("a table has cells") as u64;
        move |key| cells[(key.saturating_sub(origin) >> shift).min(last) as usize]
    }
}

impl Plan {
    pub(crate) fn new(partition: Partition, lanes: Lanes) -> Self {
        let count = lanes.count();
        let mut stripe_lanes: Vec<u32> = (0..count as u32).collect();
        let (ranges, targets, width): (Ranges, Box<[u32]>, u64) = match &partition {
            Partition::RoundRobin => (Ranges::from_cuts([]), [STRIPED].into(), 1),
            Partition::Ranges(ranges) => {
                let parts = ranges.starts().len();
                let targets = (0..parts).map(|index| (index * count / parts) as u32);
                (ranges.clone(), targets.collect(), 1)
            }
            Partition::Stripes { width, isolated } => {
                // One hot key for each worker before any worker gets a second.
                let lane_of = |rank: usize| {
                    (lanes.of(rank % lanes.workers).start + rank / lanes.workers) as u32
                };
                stripe_lanes.retain(|&lane| (0..isolated.len()).all(|rank| lane_of(rank) != lane));
                let cuts = isolated
                    .iter()
                    .flat_map(|&key| [key, key.saturating_add(1)]);
                let ranges = Ranges::from_cuts(cuts);
                let targets = ranges.starts().iter().map(|start| {
                    isolated
                        .iter()
                        .position(|key| key == start)
                        .map_or(STRIPED, lane_of)
                });
                let targets = targets.collect();
                (ranges, targets, *width)
            }
        };
        Self {
            table: LookupTable::new(&ranges, &targets),
            partition,
            lane_count: count,
            ranges,
            targets,
            stripe_shift: width.ilog2(),
            stripe_lanes: stripe_lanes.into(),
        }
    }

    /// The same partition on fewer `lanes`. The hottest keys keep lanes to themselves.
    pub(crate) fn folded(&self, lanes: Lanes) -> Self {
        let mut partition = self.partition.clone();
        if let Partition::Stripes { isolated, .. } = &mut partition {
            isolated.truncate(lanes.count() / 2);
        }
        Self::new(partition, lanes)
    }

    pub(crate) fn partition(&self) -> &Partition {
        &self.partition
    }

    /// The lane for a producer's next transaction. `round_robin` is the producer's place in the
    /// round robin.
    #[inline]
    pub(crate) fn route(&self, key: u64, round_robin: &mut usize) -> usize {
        if matches!(self.partition, Partition::RoundRobin) {
            *round_robin = if *round_robin + 1 < self.lane_count {
                *round_robin + 1
            } else {
                0
            };
            return *round_robin;
        }
        self.lane_of(key)
    }

    #[inline(always)]
    pub(crate) fn lane_of(&self, key: u64) -> usize {
        self.resolve(key, self.table.view()(key))
    }

    #[inline]
    fn resolve(&self, key: u64, mut target: u32) -> usize {
        if target >= LookupTable::MIXED {
            if target == LookupTable::MIXED {
                target = self.targets[self.ranges.index_of(key)];
            }
            if target == STRIPED {
                target = self.stripe_lanes
                    [stripe_lane(key >> self.stripe_shift, self.stripe_lanes.len())];
            }
        }
        target as usize
    }

    /// Appends each first key's position, counted from `first`, to its lane's list. Each fits a `u16`.
    pub(crate) fn deal(&self, keys: &[Pair], first: usize, lists: &mut [Vec<u16>]) {
        // One loop for each kind of plan, so that none tests which kind it is.
        #[inline(never)]
        fn each(
            keys: &[Pair],
            first: usize,
            lists: &mut [Vec<u16>],
            mut lane: impl FnMut(u64) -> usize,
        ) {
            for (index, &[key, _]) in keys.iter().enumerate() {
                lists[lane(key)].push((first + index) as u16);
            }
        }
        let (mut round_robin, count) = (
            (first + self.lane_count - 1) % self.lane_count,
            self.lane_count,
        );
        let (shift, table) = (self.stripe_shift, self.table.view());
        match &self.partition {
            Partition::RoundRobin => {
                each(keys, first, lists, |key| self.route(key, &mut round_robin))
            }
            Partition::Stripes { isolated, .. } if isolated.is_empty() => {
                each(keys, first, lists, move |key| {
                    stripe_lane(key >> shift, count)
                });
            }
            // The search for a hot key mispredicts, and such keys are frequent.
            Partition::Stripes { isolated, .. } if isolated.len() <= COMPARED_MAX => {
                let hot: [(u64, usize); COMPARED_MAX] = std::array::from_fn(|rank| {
                    let key = isolated[rank % isolated.len()];
                    (key, self.lane_of(key))
                });
                let lanes = &*self.stripe_lanes;
                each(keys, first, lists, move |key| {
                    let striped = lanes[stripe_lane(key >> shift, lanes.len())] as usize;
                    hot.iter().fold(striped, |lane, &(hot_key, own_lane)| {
                        std::hint::select_unpredictable(key == hot_key, own_lane, lane)
                    })
                });
            }
            _ => each(keys, first, lists, move |key| self.resolve(key, table(key))),
        }
    }

    /// How many of `keys` go to each lane.
    pub(super) fn lengths(&self, keys: &[u64]) -> Vec<u64> {
        let mut lengths = vec![0; self.lane_count];
        for &key in keys {
            lengths[self.lane_of(key)] += 1;
        }
        lengths
    }
}

/// Deals a stripe by hash, since a remainder would send strided keys to few lanes.
#[inline]
fn stripe_lane(stripe: u64, lanes: usize) -> usize {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let mixed = stripe.wrapping_mul(ODD);
    let mixed = (mixed ^ mixed >> 32).wrapping_mul(ODD);
    (((mixed >> 32) * lanes as u64) >> 32) as usize
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;
    use crate::Scheduler;

    #[test]
    fn a_slice_is_dealt_as_its_keys_are_one_by_one() {
        let lanes = Lanes::new(Scheduler::Adaptive, 4);
        let keys = Vec::from_iter((0..200).chain([u64::MAX]));
        for hot in 0..=COMPARED_MAX + 2 {
            let isolated = [u64::MAX, 0, 17, 18, 99, 150][..hot].to_vec();
            let plan = Plan::new(Partition::Stripes { width: 4, isolated }, lanes);
            let mut lists = vec![Vec::new(); lanes.count()];
            plan.deal(
                &Vec::from_iter(keys.iter().map(|&key| [key, 0])),
                0,
                &mut lists,
            );
            for (index, &key) in (0..).zip(&keys) {
                assert!(lists[plan.lane_of(key)].contains(&index), "{hot}, {key}");
            }
        }
    }
}
