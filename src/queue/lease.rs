//! A lane's lease: the right to run it, and how much of it goes into each region.

use std::collections::VecDeque;
use std::mem;
use std::task::Waker;

use super::ring::Reader;
use super::task::{Batch, Budget, Progress, TaskContext};
use crate::adapt::trial::{Choice, Sample, Trials};
use crate::adapt::tuning::{
    DOUBLINGS_MAX, LEASE_NANOS, LONG_RUN, REGION_FIRST, REGION_LIMITS, REGION_NANOS,
};

/// Whether to fetch ahead. For data that is in the cache anyway fetching costs a tenth of a small
/// transaction, and otherwise it can halve the time.
#[derive(Clone, Copy, PartialEq)]
struct Fetches(bool);

impl Choice for Fetches {
    const WINDOW_NANOS: u64 = LEASE_NANOS;

    fn threads(self) -> usize {
        1
    }
}

impl Default for Trials<Fetches> {
    fn default() -> Self {
        Self::new(Fetches(true))
    }
}

/// The right to run a lane, and the reading end of all that feeds it.
#[derive(Default)]
pub(crate) struct LaneLease {
    lane: usize,
    readers: Vec<Reader>,
    /// The batches of each job. The first job has this lease's turn.
    jobs: VecDeque<VecDeque<Box<dyn Batch>>>,
    /// The job whose transactions `region` was sized for.
    sized_for: u64,
    /// Whether the first job has had its turn. A lease may go to a ring instead.
    has_run_job: bool,
    batched_finished: u64,
    /// The reader in use, or one past the last for the batches.
    source: usize,
    /// How many more transactions may run before the lane is reopened.
    left: usize,
    /// The lease's running time since it was claimed, and on its own worker since its last
    /// conflict.
    nanos: u64,
    nanos_since_conflict: u64,
    /// Whether the next transaction has been rolled back, and needs what its region has locked.
    is_blocked: bool,
    is_delegated: bool,
    /// How many transactions of this lane fit in a region.
    region: usize,
    region_limit: usize,
    /// Rises with each conflict that closely follows another, and falls with each other one.
    contention: u32,
    fetching: Trials<Fetches>,
}

impl LaneLease {
    pub(crate) fn new(lane: usize) -> Self {
        Self {
            lane,
            region: REGION_FIRST,
            region_limit: *REGION_LIMITS.end(),
            ..Self::default()
        }
    }

    pub(crate) fn lane(&self) -> usize {
        self.lane
    }

    pub(crate) fn is_blocked(&self) -> bool {
        self.is_blocked
    }

    pub(crate) fn is_over(&self) -> bool {
        self.left == 0
    }

    /// Takes the lane's new sources, and gets ready to run about `queued` transactions.
    pub(crate) fn begin(
        &mut self,
        queued: u64,
        readers: &mut Vec<Reader>,
        batches: &mut VecDeque<Box<dyn Batch>>,
    ) {
        // This comes first, or a new ring would take the batches' index and give them a second turn.
        self.next_source();
        self.readers.extend(mem::take(readers));
        if mem::take(&mut self.has_run_job) {
            self.jobs.rotate_left(self.jobs.len().min(1));
        }
        for batch in mem::take(batches) {
            match self.jobs.iter_mut().find(|job| job[0].job() == batch.job()) {
                Some(job) => job.push_back(batch),
                None => self.jobs.push_back([batch].into()),
            }
        }
        self.left = usize::try_from(queued).unwrap_or(usize::MAX);
        (self.nanos, self.is_delegated) = (0, false);
    }

    /// Declares all that has run to be over. Returns the lane's total of finished batch items.
    pub(crate) fn settle(&self, wake: impl FnMut(Waker)) -> u64 {
        self.readers
            .iter()
            .filter_map(Reader::settle)
            .for_each(wake);
        self.batched_finished
    }

    /// Forgets the rings whose producers have gone. All their records have settled.
    pub(crate) fn drop_abandoned(&mut self) {
        self.readers.retain(|reader| !reader.ring().is_abandoned());
        self.readers.shrink_to(2 * self.readers.len());
        self.jobs.shrink_to(2 * self.jobs.len());
        self.source %= self.readers.len() + 1;
    }

    fn next_source(&mut self) {
        self.source = if self.source < self.readers.len() {
            self.source + 1
        } else {
            0
        };
    }

    /// Only a long run can be timed. A short run always fetches ahead, which costs little if wrong.
    fn fetches(&self) -> Fetches {
        Fetches(self.left.min(self.region) < LONG_RUN || self.fetching.next().0.0)
    }

    /// Runs as many transactions as belong in one region. Follow it with `account`.
    pub(crate) fn run(&mut self, cx: &mut TaskContext<'_>) -> Progress {
        let budget = self.left.min(self.region);
        cx.runner.set_prefetches(self.fetches().0);

        for _ in 0..=self.readers.len() {
            let progress = match self.readers.get_mut(self.source) {
                Some(reader) => reader.run(cx, budget),
                None => self.run_batch(cx, budget),
            };
            if progress.finished > 0 || progress.blocked {
                return progress;
            }
            self.next_source();
        }
        Progress::default()
    }

    fn run_batch(&mut self, cx: &mut TaskContext<'_>, region: usize) -> Progress {
        let Some(batches) = self.jobs.front_mut() else {
            return Progress::default();
        };
        let batch = &mut batches[0];
        self.has_run_job = true;
        let is_guess = self.sized_for != batch.job();
        let budget = Budget {
            region: region.min(if is_guess { REGION_FIRST } else { usize::MAX }),
            is_guess,
            lease: self.left,
        };
        let before = batch.remaining();
        let progress = batch.run(cx, budget);
        if progress.finished > 0 {
            self.sized_for = batch.job();
        }
        self.batched_finished += (before - batch.remaining()) as u64;
        if let Some(done) = batches.pop_front_if(|batch| batch.remaining() == 0) {
            self.jobs.pop_front_if(|batches| batches.is_empty());
            cx.runner.after_release(move || done.retire());
        }
        progress
    }

    /// Takes what `run` achieved and how long that took, and sizes the next region.
    pub(crate) fn account(&mut self, &Progress { finished, blocked }: &Progress, nanos: u64) {
        if finished >= LONG_RUN {
            let both = |_: &Trials<Fetches>| [true, false].map(Fetches);
            (self.fetching).report(self.fetches(), Sample::new(finished, nanos), both);
        }
        self.nanos += nanos;
        self.nanos_since_conflict += if self.is_delegated { 0 } else { nanos };
        self.is_blocked = blocked;
        self.left = self.left.saturating_sub(finished);
        if !blocked && (finished == 0 || self.nanos >= LEASE_NANOS) {
            self.left = 0;
        }
        if finished > 0 {
            let fitting = REGION_NANOS * finished as u64 / nanos.max(1);
            self.region_limit = (self.region_limit + 1).min(*REGION_LIMITS.end());
            self.region = fitting.clamp(1, self.region_limit as u64) as usize;
        }
    }

    /// Limits how many transactions are delegated to the lock's owner, and returns the limit. It is
    /// low after a rare conflict, so that the lane soon returns to its own worker. It is high where
    /// conflicts recur, since that work needs the owner's data anyway.
    pub(crate) fn prepare_for_delegation(&mut self) -> usize {
        if !mem::replace(&mut self.is_delegated, true) {
            self.region_limit = (self.region_limit / 2).max(*REGION_LIMITS.start());
            self.contention = match mem::take(&mut self.nanos_since_conflict) {
                ..REGION_NANOS => (self.contention + 1).min(DOUBLINGS_MAX),
                _ => self.contention.saturating_sub(1),
            };
            self.left = self.left.min((self.region << self.contention).div_ceil(16));
        }
        self.left
    }
}
