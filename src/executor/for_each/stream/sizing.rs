//! How many of a stream's items go into its next group.
//!
//! A larger group spreads the cost of waking the workers. A smaller one is answered sooner, and
//! holds less memory. So groups start at one item, and double while each phase of a group stays
//! short. The caller supplies counts and times, so this module reads no clock.

use crate::adapt::trial::Sample;
use crate::adapt::tuning::{GROUP_NANOS, PARTS_PER_WORKER};

/// Limits a group's items and outcomes by their own size. Heap data that they own is not counted.
const GROUP_BYTES_MAX: usize = 4 << 20;

/// How many items fit in a group, at the speed of one phase of the previous group.
fn fitting(phase: Sample) -> usize {
    match phase.items {
        0 => usize::MAX,
        items => (items * GROUP_NANOS / phase.nanos.max(1)) as usize,
    }
}

pub(super) struct GroupSizing {
    size: usize,
    size_max: usize,
    workers: usize,
}

impl GroupSizing {
    pub(super) fn new(window: usize, item_bytes: usize, workers: usize) -> Self {
        Self {
            size: 1,
            size_max: window.min(GROUP_BYTES_MAX.div_ceil(item_bytes.max(1))),
            workers,
        }
    }

    pub(super) fn size(&self) -> usize {
        self.size
    }

    pub(super) fn after(&mut self, gathering: Sample, running: Sample) {
        // With fewer slow items than this, the workers would mostly be idle.
        let for_workers = fitting(running).max(PARTS_PER_WORKER * self.workers);
        let grown = self.size.max(2 * running.items as usize);
        self.size = (grown.min(for_workers).min(fitting(gathering))).clamp(1, self.size_max);
    }

    /// Doubles the size, since a parked item may wait for a later one. Only the window limits it.
    pub(super) fn widen(&mut self) {
        self.size = self.size.saturating_mul(2);
    }
}

#[cfg(all(test, not(keylane_loom)))]
mod tests {
    use super::*;

    /// The sizes of the next groups, for items that take these nanoseconds to gather and to run.
    fn sizes(sizing: &mut GroupSizing, groups: usize, nanos: [u64; 2]) -> Vec<usize> {
        let next = |_| {
            let items = sizing.size();
            let [gathering, running] = nanos.map(|nanos| Sample::new(items, nanos * items as u64));
            sizing.after(gathering, running);
            sizing.size()
        };
        (0..groups).map(next).collect()
    }

    #[test]
    fn groups_double_up_to_the_window_and_shrink_at_once() {
        let mut sizing = GroupSizing::new(20, 8, 1);
        assert_eq!(sizes(&mut sizing, 6, [10, 10]), [2, 4, 8, 16, 20, 20]);
        assert_eq!(sizes(&mut sizing, 2, [10, 5_000_000]), [16, 16]);
        assert_eq!(sizes(&mut sizing, 2, [10_000_000, 10]), [1, 1]);
    }

    #[test]
    fn groups_follow_the_slower_phase_and_the_size_of_an_item() {
        for (bytes, nanos, size) in [
            (8, [1_000, 10], 2_000),
            (8, [10, 4_000], 500),
            (1 << 16, [10, 10], 64),
            (0, [0, 0], 32_768),
        ] {
            let mut sizing = GroupSizing::new(32_768, bytes, 2);
            assert!(sizes(&mut sizing, 20, nanos)[19].abs_diff(size) <= 1);
        }
    }
}
