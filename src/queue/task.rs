//! What queued transactions are, and all that they may use of the thread that runs them.

use std::task::Waker;

use super::counters::Counts;
use super::failures::{FailureHook, Reporter};
use super::latch::LatchRef;
use super::lifecycle::Lifecycle;
use crate::adapt::tuning::STEPS_PER_LOOK;
use crate::lock::{RecordedAccess, RunPolicy, Sharing};
use crate::platform::Tick;
use crate::tx::{Runner, Spawn, Watch};
use crate::{Error, Mode};

/// One transaction, as a ring stores it.
pub(crate) trait Task: Send + Sized {
    type Outcome;

    /// `None` if the attempt was blocked, and has to be made again.
    fn attempt(&self, cx: &mut TaskContext<'_>) -> Option<Self::Outcome>;

    fn conclude(self, outcome: Self::Outcome, cx: &mut TaskContext<'_>);

    /// Tells apart tasks of one type whose bodies have different hidden types.
    fn origin(&self) -> usize;

    /// Called as the task is parked. Waking `unpark` queues it again.
    fn on_park(&self, unpark: &Waker);
}

impl<T: Task> Task for Box<T> {
    type Outcome = T::Outcome;

    #[inline]
    fn attempt(&self, cx: &mut TaskContext<'_>) -> Option<T::Outcome> {
        T::attempt(self, cx)
    }

    fn conclude(self, outcome: T::Outcome, cx: &mut TaskContext<'_>) {
        T::conclude(*self, outcome, cx);
    }

    fn origin(&self) -> usize {
        T::origin(self)
    }

    fn on_park(&self, unpark: &Waker) {
        T::on_park(self, unpark);
    }
}

/// Transactions that are queued together and run in order.
pub(crate) trait Batch: Send {
    fn remaining(&self) -> usize;

    /// The batches of one job run in order, and jobs take turns. Woken transactions all have job 0.
    fn job(&self) -> u64 {
        0
    }

    /// Runs transactions until the region should end. It may also withdraw those that it has not
    /// run, to queue them again when it retires.
    fn run(&mut self, cx: &mut TaskContext<'_>, budget: Budget) -> Progress;

    /// Called as a batch of one is parked. Waking `unpark` queues it again.
    fn on_park(&self, _unpark: &Waker) {}

    /// Called when all have run, and so have their effects.
    fn retire(self: Box<Self>) {}
}

/// How many transactions one call on a batch may run.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    /// As many as fit in an ordinary region.
    pub(crate) region: usize,
    /// Whether `region` is a guess, since none of the job's transactions has been timed yet.
    pub(crate) is_guess: bool,
    /// All that the lease has left, for a batch that decides itself when its region ends.
    pub(crate) lease: usize,
}

/// Notices that a run which was sized for quick transactions has met slow ones.
#[derive(Default)]
pub(crate) struct Overrun {
    groups: usize,
    began: Option<Tick>,
}

impl Overrun {
    /// Whether the run should end, between two groups of a few transactions. A quick run is now and
    /// then ended too, which does no harm.
    #[inline]
    pub(crate) fn is_noticed(&mut self) -> bool {
        self.groups += 1;
        self.groups % STEPS_PER_LOOK == 1 && self.look()
    }

    #[inline(never)]
    fn look(&mut self) -> bool {
        let now = Tick::now();
        *self.began.get_or_insert(now) != now
    }
}

/// What one call on a ring or a batch achieved.
#[derive(Default)]
pub(crate) struct Progress {
    pub(crate) finished: usize,
    /// Whether the next transaction met another region.
    pub(crate) blocked: bool,
}

/// What finished transactions leave to be done after the region's release.
#[derive(Default)]
pub(crate) struct FollowUp {
    pub(crate) spawned: Vec<(Spawn<'static>, Option<LatchRef>)>,
    pub(crate) credits: Credits,
}

/// How many transactions of each latch are over. Soundness rests on these being paid only after the
/// effects have run and the spawns have been counted: both may borrow from a scope, and the last
/// credit ends it.
#[derive(Default)]
pub(crate) struct Credits {
    /// Most transactions have the same latch as the one before, or like it have none.
    latest: (Option<LatchRef>, u64),
    earlier: Vec<(LatchRef, u64)>,
}

impl Credits {
    #[inline]
    fn add(&mut self, latch: Option<LatchRef>, count: u64) {
        if self.latest.0 != latch {
            self.turn_to(latch);
        }
        self.latest.1 += count;
    }

    #[cold]
    fn turn_to(&mut self, latch: Option<LatchRef>) {
        if let (Some(latest), count @ 1..) = std::mem::replace(&mut self.latest, (latch, 0)) {
            self.earlier.push((latest, count));
        }
    }

    pub(crate) fn pop(&mut self) -> Option<(LatchRef, u64)> {
        self.turn_to(None);
        self.earlier.pop()
    }

    pub(crate) fn append(&mut self, mut other: Self) {
        other.turn_to(None);
        self.earlier.append(&mut other.earlier);
    }
}

/// A transaction that has called `retry`.
pub(crate) struct ToPark {
    pub(crate) transaction: Box<dyn Batch>,
    pub(crate) footprint: Vec<RecordedAccess>,
    /// Its watch, if it has been parked before.
    pub(crate) previous: Option<Watch>,
}

pub(crate) struct TaskContext<'a> {
    pub(crate) runner: Runner<'static>,
    pub(crate) counts: Counts,
    pub(crate) follow_up: FollowUp,
    /// Transactions that called `retry`. The region still holds all that they accessed.
    pub(crate) to_park: Vec<ToPark>,
    /// When a sampled call that has just been reached was queued.
    pub(crate) queued_at: Option<u64>,
    /// How calls from rings are run while the executor is throttled.
    pub(crate) throttled: Option<Mode>,
    /// Whether a batch may release the region between transactions. It may not while a blocked
    /// transaction waits for its turn, since that one's progress rests on what the region holds.
    pub(crate) may_release: bool,
    lifecycle: &'a Lifecycle,
    hook: &'a FailureHook,
}

impl<'a> TaskContext<'a> {
    pub(crate) fn new(
        runner: Runner<'static>,
        lifecycle: &'a Lifecycle,
        hook: &'a FailureHook,
    ) -> Self {
        Self {
            runner,
            counts: Counts::default(),
            follow_up: FollowUp::default(),
            to_park: Vec::new(),
            queued_at: None,
            throttled: None,
            may_release: false,
            lifecycle,
            hook,
        }
    }

    /// Releases the region between two transactions, under short regions. Returns false if the
    /// release has to be left to the worker's loop.
    #[inline]
    pub(crate) fn renew_short_region(&mut self) -> bool {
        // A transaction has to be parked while the region still holds what it read.
        let is_renewed = self.may_release && self.to_park.is_empty() && self.runner.release();
        self.runner
            .locker
            .follow(RunPolicy::new(Sharing::ShortRegions, 1));
        is_renewed
    }

    pub(crate) fn park(&mut self, transaction: Box<dyn Batch>, footprint: Vec<RecordedAccess>) {
        let previous = None;
        self.to_park.push(ToPark {
            transaction,
            footprint,
            previous,
        });
    }

    /// Whether transactions are to be refused, not run.
    #[inline]
    pub(crate) fn is_cancelling(&self) -> bool {
        self.lifecycle.is_cancelling()
    }

    pub(crate) fn reporter(&self, latch: Option<LatchRef>) -> Reporter {
        Reporter::new(self.hook, latch)
    }

    /// Counts transactions that have just committed, and takes what they spawned, which is to
    /// count in `spawns`.
    #[inline]
    pub(crate) fn committed(
        &mut self,
        latch: Option<LatchRef>,
        spawns: Option<LatchRef>,
        count: u64,
    ) {
        self.counts.committed += count;
        self.credit(latch, count);
        if self.runner.has_spawned() {
            self.collect_spawned(spawns);
        }
    }

    #[inline(never)]
    fn collect_spawned(&mut self, latch: Option<LatchRef>) {
        let spawned = self.runner.take_spawned().map(|spawn| (spawn, latch));
        self.follow_up.spawned.extend(spawned);
    }

    /// Ends a transaction that has no handle. If `deliver` hands the error back, it is reported.
    #[cold]
    pub(crate) fn failed(
        &mut self,
        latch: Option<LatchRef>,
        error: Error,
        deliver: impl FnOnce(Error) -> Option<Error>,
    ) {
        self.counts.add_failure(&error);
        self.credit(latch, 1);
        if let Some(error) = deliver(error) {
            let report = self.reporter(latch);
            self.runner.after_release(move || report.send(error));
        }
    }

    /// Notes that `count` of a latch's transactions are over once their effects have run.
    #[inline]
    pub(crate) fn credit(&mut self, latch: Option<LatchRef>, count: u64) {
        self.follow_up.credits.add(latch, count);
    }
}
