//! One producer's routing state: its plan, its rings, its share of the sampling.
//!
//! # Repartitioning
//!
//! Repartitioning pauses nothing, and workers never learn of it. Order is owed only among one
//! producer's calls, so each producer moves to a new plan by itself:
//!
//! 1. At a checkpoint it finds a new plan, and notes how much it has written to each ring.
//! 2. A key that has changed lanes goes on to its old lane until that ring has settled all that
//!    was sent there under the old plan. From then on, that lane's keys follow the new plan.
//! 3. A busy ring might never catch up. So after one more ring's worth, such keys find it full,
//!    and the producer waits as for any full ring. A task's call does not wait (see `tasks`), so
//!    tasks keep those keys on the old lane until it has once caught up with them.
//! 4. When every lane has moved, the old plan is dropped, and only then may another be adopted.
//!
//! So all of a producer's unsettled transactions with one key are always in one ring.

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::call::AnyCall;
use super::pace::{Pace, SAMPLING_STRIDE};
use super::sampler::Keys;
use super::tasks::{self, Dropped, WhenFull};
use crate::executor::shared::Shared;
use crate::partition::{Plan, SPARSE_STRIDE};
use crate::queue::latch::{CallCount, Latch, LatchRef};
use crate::queue::ring::{Ring, Writer};
use crate::queue::task::Task;
use crate::sync::Relaxed;
use crate::tx::{is_in_inline_callback, role};
use crate::{Key, wait};

/// After a push, this many calls of `has_settled` pass before one checks all rings.
const LOOKS: u8 = 64;

/// The producer must wait until a ring has settled `count` records.
#[derive(Clone, Copy)]
pub(crate) struct Full {
    lane: usize,
    count: u64,
}

/// What `push` leaves for `Shared::follow_up`, which may run users' code.
#[must_use]
pub(crate) struct Sent {
    /// A lane whose worker has stopped.
    pub(crate) stopped_lane: Option<usize>,
}

struct Migration {
    old: Arc<Plan>,
    /// For each lane: the last record sent under the old plan, or 0 once that has settled.
    last_old: Vec<u64>,
    /// For each lane: how far the ring may be written under the old plan.
    limit: Vec<u64>,
}

struct Sender {
    writer: Writer,
    /// How far the ring is known to have room.
    limit: u64,
    lane: usize,
    home: usize,
}

/// The ring that a call is to go into.
pub(crate) struct Room<'a> {
    sender: &'a mut Sender,
    pace: &'a mut Pace,
}

impl Room<'_> {
    #[inline]
    pub(crate) fn push(self, key: Key, task: impl Task, shared: &Shared) -> Sent {
        self.sender.writer.push(key.places(), task);
        match shared.sleep.is_awake_after_push(self.sender.home) {
            true => Sent { stopped_lane: None },
            false => self.wake(shared),
        }
    }

    #[cold]
    fn wake(self, shared: &Shared) -> Sent {
        let Sender { lane, home, .. } = *self.sender;
        let is_served = shared.sleep.wake_or_hand_over(home, lane);
        self.pace.wake(|| shared.now());
        Sent {
            stopped_lane: (!is_served).then_some(lane),
        }
    }
}

/// Only this router writes the count, so it needs no atomic addition.
#[inline]
fn count_one(call_count: &CallCount) {
    call_count.store(call_count.load(Relaxed) + 1, Relaxed);
}

impl Sender {
    #[cold]
    fn connect(lane: usize, shared: &Shared) -> Self {
        let (writer, reader) = Ring::open(shared.capacity);
        shared.lanes[lane].connect(reader);
        Self {
            writer,
            limit: 0,
            lane,
            home: shared.layout.home(lane),
        }
    }
}

pub(crate) struct Router {
    plan: Arc<Plan>,
    pub(super) round_robin: usize,
    senders: Box<[Option<Sender>]>,
    capacity: u64,
    pub(super) pace: Pace,
    sampling: bool,
    /// Keys for the planner. A checkpoint empties the list before it can overflow.
    samples: ArrayVec<u64, SAMPLING_STRIDE>,
    migration: Option<Migration>,
    call_count: Option<(Arc<Latch>, CallCount)>,
    dropped: Option<Arc<Dropped>>,
    /// 0 if all its calls are known to have settled. Else how many more calls of `has_settled` look
    /// only at their key's ring.
    looks_left: u8,
}

fn is_over(sender: &mut Option<Sender>) -> bool {
    let writer = sender.as_mut().map(|sender| &mut sender.writer);
    writer.is_none_or(|writer| writer.has_settled(writer.written()))
}

impl Router {
    pub(crate) fn new(shared: &Shared) -> Box<Self> {
        Box::new(Self {
            plan: shared.sampler.plan(),
            round_robin: shared.lanes.len() - 1,
            senders: shared.lanes.iter().map(|_| None).collect(),
            capacity: shared.capacity as u64,
            pace: Pace::default(),
            sampling: false,
            samples: ArrayVec::new(),
            migration: None,
            call_count: None,
            dropped: None,
            looks_left: 0,
        })
    }

    /// The fast path: the ring for a key at `point`, if it has room, no checkpoint is due and no
    /// migration is under way. On success the call has been counted in `latch`.
    #[inline(never)]
    pub(crate) fn room_at_once(&mut self, point: u64, latch: Option<LatchRef>) -> Option<Room<'_>> {
        if self.migration.is_some() | (self.pace.keys_left() <= 1) {
            return None;
        }
        let call_count = match (latch, &self.call_count) {
            (None, _) => None,
            (Some(latch), Some((current, call_count))) if latch.is(current) => Some(call_count),
            _ => return None,
        };
        let mut round_robin = self.round_robin;
        let lane = self.plan.route(point, &mut round_robin);
        let sender = self.senders.get_mut(lane)?.as_mut()?;
        if sender.writer.written() >= sender.limit {
            return None;
        }
        self.pace.count_key();
        (self.round_robin, self.looks_left) = (round_robin, LOOKS);
        call_count.inspect(|call_count| count_one(call_count));
        if self.sampling {
            let _ = self.samples.try_push(point);
        }
        Some(Room {
            sender,
            pace: &mut self.pace,
        })
    }

    /// The lane for `key`, if it has room. After a `Full`, go on with `place_again`.
    #[inline]
    pub(crate) fn place(&mut self, key: Key, shared: &Shared) -> Result<usize, Full> {
        match self.room_at_once(key.point(), None) {
            Some(room) => Ok(room.sender.lane),
            None => self.place_slowly(key.point(), shared, true),
        }
    }

    pub(crate) fn place_again(&mut self, key: Key, full: Full) -> Result<usize, Full> {
        match self.migration {
            Some(_) => self.route(key.point(), true),
            None => self.check_room(full.lane),
        }
    }

    /// For workers, which must never wait for room.
    pub(crate) fn place_without_limit(&mut self, key: Key, shared: &Shared) -> usize {
        self.place_slowly(key.point(), shared, false)
            .unwrap_or_else(|full| full.lane)
    }

    /// Queues `call`, and blocks for room if it has to and may. `None` if the call is refused.
    pub(super) fn send(
        &mut self,
        key: Key,
        latch: Option<LatchRef>,
        call: &mut dyn AnyCall,
        shared: &Shared,
    ) -> Option<Sent> {
        // Calls made by the body or callbacks of a task's `run` never wait, as on a worker.
        let is_made_by_run = is_in_inline_callback() && tasks::run_on_this_thread();
        let may_block = role::may_wait() && !is_made_by_run;
        let (mut placed, mut excess) = (self.place_slowly(key.point(), shared, may_block), None);
        let lane = loop {
            let full = match placed {
                Ok(lane) => break lane,
                Err(full) => full,
            };
            let when_full = match call.is_for_task() {
                true => (self.dropped.get_or_insert_default()).when_full(shared.capacity),
                false => WhenFull::Block,
            };
            placed = match when_full {
                WhenFull::Refuse => return None,
                WhenFull::Block => {
                    self.wait(full);
                    self.place_again(key, full)
                }
                WhenFull::Exceed(beyond) => {
                    excess = Some(beyond);
                    match self.migration {
                        Some(_) => self.route(key.point(), false),
                        None => Ok(full.lane),
                    }
                }
            };
        };
        latch.inspect(|&latch| self.count_in(latch));
        Some(call.push(self.room(lane, shared), key, excess, shared))
    }

    fn check_room(&mut self, lane: usize) -> Result<usize, Full> {
        let Some(Sender { writer, limit, .. }) = &mut self.senders[lane] else {
            return Ok(lane);
        };
        let written = writer.written();
        if written >= *limit {
            *limit = writer.ring().settled() + self.capacity;
        }
        if written < *limit {
            return Ok(lane);
        }
        // Waiting for half the ring spreads the cost of the wake-up over many calls.
        Err(Full {
            lane,
            count: written - self.capacity / 2,
        })
    }

    #[inline(never)]
    fn place_slowly(&mut self, key: u64, shared: &Shared, limited: bool) -> Result<usize, Full> {
        let mut checked_at = (self.pace.keys_left() == 0).then(|| self.checkpoint(shared));
        if self.sampling || self.pace.keys_left() == 1 {
            self.samples.push(key);
        }
        self.pace.count_key();
        if self.pace.keys_left() == 0 {
            checked_at = Some(self.checkpoint(shared));
        }
        let lane = self.route(key, limited)?;
        if let Some(now) = checked_at {
            self.room(lane, shared).sender.writer.stamp(now);
        }
        Ok(lane)
    }

    fn route(&mut self, key: u64, limited: bool) -> Result<usize, Full> {
        let mut lane = self.plan.route(key, &mut self.round_robin);
        if let Some(migration) = &mut self.migration
            && let old = migration.old.lane_of(key)
            && old != lane
            && let Some(Sender { writer, .. }) = &mut self.senders[old]
            && !writer.has_settled(migration.last_old[old])
        {
            let written = writer.written();
            let is_full = !writer.has_settled((written + 1).saturating_sub(self.capacity));
            if limited && (is_full || written >= migration.limit[old]) {
                return Err(Full {
                    lane: old,
                    count: migration.last_old[old],
                });
            }
            migration.last_old[old] = written + 1;
            lane = old;
        }
        if limited {
            self.check_room(lane)
        } else {
            Ok(lane)
        }
    }

    /// Reports to the planner, and takes up its latest plan. Returns the time.
    fn checkpoint(&mut self, shared: &Shared) -> u64 {
        let senders = &mut self.senders;
        self.migration.take_if(|migration| {
            senders
                .iter_mut()
                .zip(&migration.last_old)
                .all(|(sender, &last)| {
                    sender
                        .as_mut()
                        .is_none_or(|sender| sender.writer.has_settled(last))
                })
        });
        let now = shared.now();
        let keys = Keys::new(&self.samples, self.sampling);
        let advice = shared.sampler.try_report_calls(keys, now, shared);
        self.samples.clear();
        let (sampling, stride) = match &advice {
            Some((advice, _)) if advice.wanted > 0 => (true, advice.wanted.min(SAMPLING_STRIDE)),
            Some(_) => (false, SPARSE_STRIDE),
            None => (self.sampling, SAMPLING_STRIDE),
        };
        let calls = || {
            let writers = self.senders.iter().flatten().map(|sender| &sender.writer);
            writers.fold((0, 0), |(made, finished), writer| {
                (made + writer.written(), finished + writer.ring().settled())
            })
        };
        let plan = advice.map(|(advice, folded)| self.pace.choose(advice.plan, folded, calls));
        self.sampling = sampling;
        self.pace.restart(stride, now);
        if let Some(plan) = plan
            && self.migration.is_none()
            && !Arc::ptr_eq(&plan, &self.plan)
        {
            let written =
                |sender: &Option<Sender>| sender.as_ref().map_or(0, |o| o.writer.written());
            let last_old: Vec<u64> = self.senders.iter().map(written).collect();
            let limit = last_old.iter().map(|last| last + self.capacity).collect();
            let old = std::mem::replace(&mut self.plan, plan);
            self.migration = Some(Migration {
                old,
                last_old,
                limit,
            });
        }
        now
    }

    /// Lets later calls overtake earlier ones, so that a migration need not wait.
    pub(crate) fn forget_order(&mut self) {
        self.migration = None;
    }

    /// Queues `task` on the lane that was just given for `key`.
    #[inline]
    pub(crate) fn push(&mut self, lane: usize, key: Key, task: impl Task, shared: &Shared) -> Sent {
        self.room(lane, shared).push(key, task, shared)
    }

    /// The place for one call, in the lane that was just given for its key.
    #[inline]
    fn room(&mut self, lane: usize, shared: &Shared) -> Room<'_> {
        self.looks_left = LOOKS;
        let sender = self.senders[lane].get_or_insert_with(|| Sender::connect(lane, shared));
        Room {
            sender,
            pace: &mut self.pace,
        }
    }

    /// Whether all of this producer's calls with `key` are over. Any unfinished call in the key's
    /// ring makes this false, whatever its key.
    #[inline]
    pub(crate) fn has_settled(&mut self, key: u64) -> bool {
        self.looks_left == 0 || self.has_ring_settled(key)
    }

    #[inline(never)]
    fn has_ring_settled(&mut self, key: u64) -> bool {
        self.looks_left -= 1;
        if self.looks_left == 0 && !self.is_drained() {
            self.looks_left = u8::MAX;
        }
        let old = self.migration.as_ref().map(|migration| &migration.old);
        let mut plans = old.into_iter().chain([&self.plan]);
        plans.all(|plan| is_over(&mut self.senders[plan.lane_of(key)]))
    }

    /// Whether all of this producer's calls are over.
    pub(super) fn is_drained(&mut self) -> bool {
        self.senders.iter_mut().all(is_over)
    }

    /// Gives up the rings of a router that is drained.
    pub(super) fn abandon(self) {
        let senders = self.senders.into_iter().flatten();
        senders.for_each(|sender| sender.writer.abandon());
    }

    /// Counts one call in a scope's latch.
    #[inline]
    fn count_in(&mut self, latch: LatchRef) {
        let call_count = match &self.call_count {
            Some((current, call_count)) if latch.is(current) => call_count,
            _ => self.join(latch),
        };
        count_one(call_count);
    }

    #[cold]
    fn join(&mut self, latch: LatchRef) -> &CallCount {
        let latch = latch.to_arc();
        let call_count = latch.call_count(std::ptr::from_mut(self).addr());
        &self.call_count.insert((latch, call_count)).1
    }

    fn writer(&mut self, lane: usize) -> &mut Writer {
        &mut self.senders[lane]
            .as_mut()
            .expect("only a ring in use is waited for")
            .writer
    }

    /// Whether the wait for `full` is over. If not, `waker` will be woken when it is.
    pub(crate) fn poll(&mut self, full: Full, waker: std::task::Waker) -> bool {
        let writer = self.writer(full.lane);
        writer.wake_at(full.count, waker);
        writer.has_settled(full.count)
    }

    fn wait(&mut self, full: Full) {
        if !wait::poll(|| self.writer(full.lane).has_settled(full.count)) {
            wait::sleep_until(None, || self.poll(full, wait::waker()));
        }
    }

    /// Blocks until all that this producer has queued is over.
    pub(crate) fn wait_until_settled(&mut self) {
        if std::mem::take(&mut self.looks_left) == 0 {
            return;
        }
        self.pace.pause();
        for lane in 0..self.senders.len() {
            if let Some(sender) = &self.senders[lane] {
                let count = sender.writer.written();
                self.wait(Full { lane, count });
            }
        }
    }
}
