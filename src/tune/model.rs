//! An executor of any size, at unit cost: its planner, its plans and its rules for taking lanes,
//! without its threads.

use std::ops::{Range, RangeInclusive};

use foldhash::HashMap;

use super::{Access, Recording};
use crate::partition::{Lanes, Planner, Policy, SPARSE_STRIDE};
use crate::{Error, Key, Partition, Scheduler};

const WINDOW: usize = 10_000;
const WORKERS_MAX: usize = 256;
/// Transactions in one region, as in a lane whose transactions take half a microsecond.
const REGION: u64 = 64;

/// What a [`Model`] found. All of it is modelled.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Score {
    /// The mean worker's load over the busiest worker's, each summed over windows. 1 is perfect.
    pub balance: f64,
    /// The share of accesses whose object was last touched by the same worker.
    pub locality: f64,
    /// The share of transactions that meet an object in another worker's region. Delegation
    /// then moves work together, so a real executor has fewer conflicts when this is high.
    pub conflict_rate: f64,
    /// How many transactions each worker ran, in all windows.
    pub worker_loads: Vec<u64>,
    /// How often the partition changed.
    pub repartitions: u64,
    /// The partition at the end.
    pub partition: Partition,
}

/// How many of a stream's transactions its score covers.
pub(super) fn scored_of(transactions: u64) -> u64 {
    match transactions / WINDOW as u64 {
        0 | 1 => transactions,
        windows => (windows - 1) * WINDOW as u64,
    }
}

/// The last use of an object.
#[derive(Clone, Copy, Debug)]
struct Holder {
    worker: usize,
    region: u64,
    wrote: bool,
    /// How often its uses have conflicted, in all windows.
    conflicts: u64,
}

#[derive(Clone, Copy, Debug, Default)]
struct Sums {
    transactions: u64,
    busiest: u64,
    accesses: u64,
    local: u64,
    conflicts: u64,
}

/// Models one scheduler on a stream of transactions, in memory that grows only with the objects.
///
/// Each window of 10,000 transactions is routed, with no knowledge of later ones, and then
/// drained at unit cost. The score covers the whole windows after the first. A stream that has
/// none is one window.
#[derive(Debug)]
pub struct Model {
    lanes: Lanes,
    planner: Planner,
    turn: usize,
    /// Keys skipped since the last call of `Planner::observe_sparse`.
    unseen: usize,
    /// The transactions that have been routed and not drained, and the lane of each.
    pending: Recording,
    routes: Vec<usize>,
    warmed_up: bool,
    holders: HashMap<u64, Holder>,
    regions: u64,
    loads: Vec<u64>,
    sums: Sums,
}

impl Model {
    /// A model of an executor with these settings.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless there are from 1 to 256 workers.
    pub fn new(scheduler: Scheduler, workers: usize) -> Result<Self, Error> {
        Self::with_policy(Policy::new(scheduler), workers)
    }

    /// Like [`new`](Self::new), for an executor with a [`key_range`](crate::Builder::key_range).
    ///
    /// # Errors
    /// Also if the range is empty.
    pub fn with_key_range(
        scheduler: Scheduler,
        workers: usize,
        key_range: RangeInclusive<u64>,
    ) -> Result<Self, Error> {
        Self::with_policy(
            Policy {
                key_range: Some(key_range),
                ..Policy::new(scheduler)
            },
            workers,
        )
    }

    fn with_policy(policy: Policy, workers: usize) -> Result<Self, Error> {
        if !(1..=WORKERS_MAX).contains(&workers) {
            let why = format!("the model takes from 1 to {WORKERS_MAX} workers, not {workers}");
            return Err(Error::Invalid(why));
        }
        policy.check()?;
        let lanes = Lanes::new(policy.scheduler, workers);
        Ok(Self {
            planner: Planner::new(policy, lanes),
            lanes,
            turn: lanes.count() - 1,
            unseen: 0,
            pending: Recording::new(),
            routes: Vec::new(),
            warmed_up: false,
            holders: HashMap::default(),
            regions: 0,
            loads: vec![0; workers],
            sums: Sums::default(),
        })
    }

    /// Adds the next transaction.
    pub fn push(&mut self, key: impl Into<Key>, footprint: &[Access]) {
        let key = key.into().point();
        self.routes
            .push(self.planner.plan().route(key, &mut self.turn));
        if self.planner.wanted() > 0 {
            self.planner.observe(&[key]);
        } else {
            self.unseen = (self.unseen + 1) % SPARSE_STRIDE;
            if self.unseen == 0 {
                self.planner.observe_sparse(key);
            }
        }
        self.pending.push_distinct(footprint);
        let unscored = if self.warmed_up { 0 } else { WINDOW };
        if self.routes.len() == unscored + WINDOW {
            self.drain(0..unscored, false);
            self.drain(unscored..unscored + WINDOW, true);
            (self.pending, self.warmed_up) = (Recording::new(), true);
            self.routes.clear();
        }
    }

    /// The score of all that was added.
    pub fn finish(mut self) -> Score {
        self.score()
    }

    /// The objects that have had conflicts, and how many.
    pub(super) fn conflicts(&self) -> impl Iterator<Item = (u64, u64)> {
        let counts = self
            .holders
            .iter()
            .map(|(&object, last)| (object, last.conflicts));
        counts.filter(|&(_, count)| count > 0)
    }

    /// Ends the stream.
    pub(super) fn score(&mut self) -> Score {
        self.drain(0..self.routes.len(), !self.warmed_up);
        let Sums {
            transactions,
            busiest,
            accesses,
            local,
            conflicts,
        } = self.sums;
        let share = |part: u64, whole: u64| part as f64 / whole.max(1) as f64;
        Score {
            balance: share(transactions.max(1), busiest * self.lanes.workers as u64),
            locality: share(local, accesses),
            conflict_rate: share(conflicts, transactions),
            worker_loads: std::mem::take(&mut self.loads),
            repartitions: self.planner.repartitions(),
            partition: self.planner.plan().partition().clone(),
        }
    }

    /// The transactions of `window` that each worker runs, in its order.
    fn schedule(&self, window: Range<usize>) -> Vec<Vec<usize>> {
        let mut queues = vec![Vec::new(); self.lanes.count()];
        window.for_each(|index| queues[self.routes[index]].push(index));
        let lengths: Vec<u64> = queues.iter().map(|queue| queue.len() as u64).collect();
        let mut schedule = vec![Vec::new(); self.lanes.workers];
        self.lanes.drain(&lengths, |worker, lane| {
            schedule[worker].append(&mut queues[lane])
        });
        schedule
    }

    fn drain(&mut self, window: Range<usize>, scored: bool) {
        let schedule = self.schedule(window);
        let busiest = schedule.iter().map(Vec::len).max().unwrap_or(0);
        let mut sums = self.sums;
        for time in 0..busiest {
            let region = self.regions + time as u64 / REGION;
            for (worker, transactions) in schedule.iter().enumerate() {
                if let Some(&index) = transactions.get(time) {
                    self.run(index, worker, region, &mut sums);
                }
            }
        }
        self.regions += busiest as u64 / REGION + 1;
        if scored {
            self.sums = Sums {
                busiest: sums.busiest + busiest as u64,
                ..sums
            };
        }
    }

    fn run(&mut self, index: usize, worker: usize, region: u64, sums: &mut Sums) {
        let mut conflicts = false;
        for &Access { object, writes } in self.pending.footprint(index) {
            let nobody = Holder {
                worker: usize::MAX,
                region: u64::MAX,
                wrote: false,
                conflicts: 0,
            };
            let last = self.holders.entry(object).or_insert(nobody);
            let (is_mine, is_live) = (last.worker == worker, last.region == region);
            let is_conflict = is_live && !is_mine && (writes || last.wrote);
            conflicts |= is_conflict;
            *last = Holder {
                worker,
                region,
                wrote: writes || is_live && is_mine && last.wrote,
                conflicts: last.conflicts + u64::from(is_conflict),
            };
            sums.accesses += 1;
            sums.local += u64::from(is_mine);
        }
        sums.transactions += 1;
        sums.conflicts += u64::from(conflicts);
        self.loads[worker] += 1;
    }
}
