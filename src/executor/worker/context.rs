//! A worker's shift: runs turns as one assembly, region after region.
//!
//! 1. Run a region's worth of the first turn.
//! 2. If a transaction is blocked, delegate all the cargo and stop, or try it again.
//! 3. Take in delegated cargo. While any turn is stuck, go back to 1 with that one: the region
//!    holds what it has gathered. Lanes stay closed meanwhile, so this cannot go on for ever.
//! 4. Release the region. Run its effects, and queue what it spawned.
//! 5. Only then credit scopes and reopen the lanes whose turns are over.
//!
//! Every assembly starts with a transaction of its own and merges at most once, so conflicts
//! never outnumber finished transactions.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use crate::error::contain;
use crate::executor::queue::lane::{Batch, CALM_NANOS, Turn};
use crate::executor::shared::Shared;
use crate::executor::stats::{Counters, Counts};
use crate::executor::submit::call::Call;
use crate::executor::submit::router::Outbox;
use crate::executor::task::latch::{Latch, LatchRef};
use crate::isolation::{Settlement, Spawn, Touch, context};
use crate::{Error, Tx};

/// After this long a worker stops running others' lanes, which might else keep it from its own.
const SHIFT_NANOS: u64 = 1_000_000;
const STRIKES_MAX: u32 = 10;

/// What one call on a ring or a batch achieved.
#[derive(Default)]
pub(crate) struct Progress {
    pub(crate) finished: usize,
    /// Whether the next transaction met another region.
    pub(crate) blocked: bool,
}

/// All that an assembly still has to do. It travels with the region.
#[derive(Default)]
struct Cargo {
    /// Stuck turns come first.
    turns: VecDeque<Box<Turn>>,
    #[expect(
        clippy::vec_box,
        reason = "turns pass between lists and lanes as pointers"
    )]
    finished: Vec<Box<Turn>>,
    spawned: Vec<(Spawn<'static>, Option<LatchRef>)>,
    credits: Vec<(LatchRef, u64)>,
}

impl Cargo {
    fn absorb(&mut self, mut other: Self) {
        for turn in other.turns {
            if turn.stuck {
                self.turns.push_front(turn)
            } else {
                self.turns.push_back(turn)
            }
        }
        self.finished.append(&mut other.finished);
        self.spawned.append(&mut other.spawned);
        self.credits.append(&mut other.credits);
    }
}

pub(crate) struct Shift<'a> {
    pub(crate) tx: Tx<'static>,
    pub(crate) shared: &'a Shared,
    /// `None` for a thread that only sweeps up after the workers have stopped.
    worker: Option<usize>,
    lane: usize,
    cargo: Cargo,
    pub(crate) counts: Counts,
    /// How long this worker has run since it last delegated.
    calm_nanos: u64,
    /// Rises with each delegation that closely follows another, and falls with each other one.
    pub(crate) strikes: u32,
    /// Whether it has delegated since the worker last looked.
    pub(crate) delegated: bool,
    /// Whether this region's transactions have their data fetched ahead.
    pub(crate) fetches: bool,
    /// For spawns, which owe no order to the worker's other calls.
    outbox: Option<Box<Outbox>>,
}

impl<'a> Shift<'a> {
    pub(crate) fn new(shared: &'a Shared, worker: Option<usize>) -> Self {
        let mut tx = Tx::new(if worker.is_some() { shared.id } else { 0 });
        tx.prefer_stripe(worker.unwrap_or(0));
        let (cargo, counts) = (Cargo::default(), Counts::default());
        Self {
            tx,
            shared,
            worker,
            lane: 0,
            cargo,
            counts,
            calm_nanos: 0,
            strikes: 0,
            delegated: false,
            fetches: true,
            outbox: None,
        }
    }

    pub(crate) fn end(self) {
        self.tx.disband();
    }

    fn counters(&self) -> &'a Counters {
        &self.shared.counters[self.worker.unwrap_or(0)]
    }

    /// Runs `turn` and all that is delegated meanwhile, or delegates them. Returns how many
    /// transactions finished here.
    pub(crate) fn run(&mut self, turn: Box<Turn>) -> u64 {
        let (mut finished, mut nanos) = (0, 0);
        self.cargo.turns.push_back(turn);
        while let Some(mut turn) = self.cargo.turns.pop_front() {
            self.lane = turn.lane;
            let (count, took) = context::inside_transaction(|| turn.advance(self));
            finished += count as u64;
            nanos += took;
            self.calm_nanos += took;
            if turn.stuck {
                self.cargo.turns.push_front(turn);
                self.settle_conflict();
                continue;
            }
            self.tx.abandon();
            if turn.left == 0 {
                self.cargo.finished.push(turn);
            } else {
                self.cargo.turns.push_back(turn);
            }
            self.try_release(nanos > SHIFT_NANOS);
        }
        finished
    }

    #[cold]
    fn settle_conflict(&mut self) {
        let counters = self.counters();
        let (cargo, counts) = (&mut self.cargo, &mut self.counts);
        let settlement = self.tx.settle_conflict(|| {
            let turns = cargo.turns.iter_mut();
            counts.delegations += turns
                .map(|turn| turn.prepare_for_delegation() as u64)
                .sum::<u64>();
            counts.conflicts += 1;
            // The owner may finish the work at once, and its caller then read the statistics.
            counters.add(mem::take(counts));
            Box::new(mem::take(cargo))
        });
        match settlement {
            Settlement::Aborted => self.counts.conflicts += 1,
            Settlement::Again => {}
            Settlement::Delegated => {
                self.delegated = true;
                self.strikes = match mem::take(&mut self.calm_nanos) {
                    ..CALM_NANOS => (self.strikes + 2).min(STRIKES_MAX),
                    _ => self.strikes.saturating_sub(1),
                };
                #[cfg(feature = "tracing")]
                let _ = contain(|| tracing::trace!(lane = self.lane, "delegated"));
            }
        }
    }

    fn try_release(&mut self, is_late: bool) {
        loop {
            for work in self.tx.take_inherited() {
                self.cargo
                    .absorb(*work.downcast().expect("teammates delegate only cargo"));
            }
            if self.cargo.turns.front().is_some_and(|turn| turn.stuck) {
                return;
            }
            if self.tx.release() {
                if is_late {
                    self.cargo.finished.extend(self.cargo.turns.drain(..));
                }
                return self.follow_release();
            }
        }
    }

    fn follow_release(&mut self) {
        let shared = self.shared;
        let has_finished = !self.cargo.finished.is_empty();
        if has_finished || self.tx.has_effects() {
            self.counts.backoffs += self.tx.take_contentions();
            self.counters().add(mem::take(&mut self.counts));
            self.tx
                .run_effects(|panic| shared.report(Error::Panicked(panic)));
        }
        if !self.cargo.spawned.is_empty() {
            self.queue_spawned();
        }
        if !has_finished {
            return;
        }
        while let Some((latch, count)) = self.cargo.credits.pop() {
            if let Some((waves, outer)) = latch.finish(count) {
                self.cargo
                    .spawned
                    .extend(waves.into_spawn().map(|next| (next, outer)));
                self.queue_spawned();
                self.credit(outer, 1);
            }
        }
        while let Some(turn) = self.cargo.finished.pop() {
            let lane = turn.lane;
            shared.lanes[lane].reopen(turn, |waker| drop(contain(|| waker.wake())));
            if self
                .worker
                .is_some_and(|worker| worker != shared.layout.home(lane))
            {
                shared.hand_back(lane);
            }
        }
    }

    fn queue_spawned(&mut self) {
        let shared = self.shared;
        let outbox = self.outbox.get_or_insert_with(|| shared.take_outbox());
        outbox.forget_order();
        for run in self.cargo.spawned.chunk_by(|left, right| left.1 == right.1) {
            run[0].1.inspect(|latch| latch.start(run.len() as u64));
        }
        for (Spawn { key, body, later }, latch) in self.cargo.spawned.drain(..) {
            let latch = later.map_or(latch, |later| Some(Latch::before(later, latch)));
            // SAFETY: it borrows what its parent could, and is counted in its parent's latch,
            // directly or through a wave's.
            let call = unsafe { Call::scoped(body, (), latch) };
            let lane = outbox.place_without_limit(key, shared);
            let sent = outbox.push(lane, key, call, shared);
            shared.follow_up(sent);
        }
    }

    /// Whether someone is waiting for the region to end.
    #[inline(always)]
    pub(crate) fn should_release(&self) -> bool {
        self.tx.is_awaited() || self.tx.is_wanted()
    }

    /// Whether transactions are to be refused, not run.
    #[inline(always)]
    pub(crate) fn is_cancelling(&self) -> bool {
        self.worker.is_none() | self.shared.lifecycle.is_cancelling()
    }

    /// Counts transactions that have just committed, and takes what they spawned.
    #[inline(always)]
    pub(crate) fn committed(&mut self, latch: Option<LatchRef>, count: u64) {
        self.counts.committed += count;
        self.credit(latch, count);
        if self.tx.has_spawned() {
            self.collect_spawned(latch);
        }
    }

    #[inline(never)]
    fn collect_spawned(&mut self, latch: Option<LatchRef>) {
        self.cargo
            .spawned
            .extend(self.tx.take_spawned().map(|spawn| (spawn, latch)));
    }

    /// Ends a transaction that has no handle to tell.
    #[cold]
    pub(crate) fn failed(&mut self, latch: Option<LatchRef>, error: Error) {
        self.count_failure(&error);
        self.credit(latch, 1);
        let report = self.shared.reporter(latch);
        self.tx.afterwards(move || report.send(error));
    }

    pub(crate) fn count_failure(&mut self, error: &Error) {
        match error {
            Error::Aborted(_) => self.counts.aborted += 1,
            Error::Panicked(_) => self.counts.panicked += 1,
            _ => self.counts.cancelled += 1,
        }
    }

    /// Notes that `count` of a latch's transactions are over once their effects have run.
    #[inline(always)]
    pub(crate) fn credit(&mut self, latch: Option<LatchRef>, count: u64) {
        match (latch, self.cargo.credits.last_mut()) {
            (None, _) => {}
            (Some(latch), Some((last, sum))) if *last == latch => *sum += count,
            (Some(latch), _) if count > 0 => self.cargo.credits.push((latch, count)),
            _ => {}
        }
    }

    pub(crate) fn park(&mut self, transaction: Box<dyn Batch>, footprint: &[Touch]) {
        let shared: Arc<Shared> = self.shared.to_arc();
        self.shared
            .parked
            .add(&shared, self.lane, transaction, footprint);
    }

    pub(crate) fn sample_waiting(&self, since: u64) {
        self.counters()
            .waiting
            .add(self.shared.now().saturating_sub(since));
    }
}
