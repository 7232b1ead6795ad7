//! Which worker drains which lane: the rules, and what they give at unit cost.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::Scheduler;
use crate::sync::unless_modelled;

const LANES_PER_WORKER: usize = unless_modelled(8, 1);

/// How many lanes there are, and whose they are. A worker's lanes are neighbours, and so are
/// their key ranges.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lanes {
    pub(crate) workers: usize,
    per_worker: usize,
    /// Whether an idle worker may take another's lane.
    pub(crate) stealing: bool,
}

impl Lanes {
    pub(crate) fn new(scheduler: Scheduler, workers: usize) -> Self {
        let stealing = scheduler == Scheduler::Adaptive;
        let per_worker = if stealing { LANES_PER_WORKER } else { 1 };
        Self {
            workers,
            per_worker,
            stealing,
        }
    }

    /// The lanes of the first `workers`.
    pub(crate) fn first(self, workers: usize) -> Self {
        Self { workers, ..self }
    }

    pub(crate) fn count(self) -> usize {
        self.workers * self.per_worker
    }

    pub(crate) fn home(self, lane: usize) -> usize {
        lane / self.per_worker
    }

    pub(crate) fn of(self, worker: usize) -> Range<usize> {
        worker * self.per_worker..(worker + 1) * self.per_worker
    }

    /// Drains lanes of the given lengths at unit cost. Whichever worker is free first takes its
    /// own longest lane, or failing that the longest of all. Calls `take(worker, lane)`
    /// in order of time, and returns each worker's load.
    pub(crate) fn drain(self, lengths: &[u64], mut take: impl FnMut(usize, usize)) -> Vec<u64> {
        let mut left = lengths.to_vec();
        let mut loads = vec![0; self.workers];
        // At equal times, workers with lanes of their own choose before thieves do.
        let mut free: BinaryHeap<Reverse<(u64, bool, usize)>> = (0..self.workers)
            .map(|worker| Reverse((0, false, worker)))
            .collect();
        while let Some(Reverse((now, thief, worker))) = free.pop() {
            let choices = if thief {
                0..self.count()
            } else {
                self.of(worker)
            };
            match longest(choices, |lane| left[lane]) {
                Some(lane) => {
                    take(worker, lane);
                    loads[worker] += std::mem::take(&mut left[lane]);
                    free.push(Reverse((loads[worker], thief, worker)));
                }
                None if self.stealing && !thief => free.push(Reverse((now, true, worker))),
                None => {}
            }
        }
        loads
    }

    /// The mean worker's load over the busiest worker's, where 1 is perfect.
    pub(super) fn balance(self, lengths: &[u64]) -> f64 {
        let loads = self.drain(lengths, |_, _| {});
        let busiest = loads.iter().copied().max().unwrap_or(0).max(1);
        loads.iter().sum::<u64>() as f64 / (busiest as f64 * self.workers as f64)
    }
}

/// The lane to take next among `choices`: the longest that is not empty.
pub(crate) fn longest(
    choices: impl Iterator<Item = usize>,
    length: impl Fn(usize) -> u64,
) -> Option<usize> {
    let (length, Reverse(lane)) = choices.map(|lane| (length(lane), Reverse(lane))).max()?;
    (length > 0).then_some(lane)
}
