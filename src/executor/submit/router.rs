//! One producer's routing state: its plan, its rings, its share of the sampling.
//!
//! # Repartitioning
//!
//! Nothing pauses, and workers never learn of it. Order is owed only among one producer's calls,
//! so each producer moves to a new plan by itself:
//!
//! 1. At a checkpoint it finds a new plan, and notes how much it has written to each ring.
//! 2. A key that has changed lanes goes on to its old lane until that ring has settled all that
//!    was sent there under the old plan. From then on, that lane's keys follow the new plan.
//! 3. A busy ring might never catch up. So after one more ring's worth, such keys find it full,
//!    and the producer waits as for any full ring.
//! 4. When every lane has moved, the old plan is dropped, and only then may another be adopted.
//!
//! So all of a producer's unsettled transactions with one key are always in one ring.

use std::sync::Arc;

use super::call::Task;
use super::sampler::Keys;
use crate::executor::queue::ring::{Ring, Writer};
use crate::executor::shared::Shared;
use crate::executor::task::latch::{Latch, LatchRef, Tally};
use crate::isolation::context;
use crate::partition::{GLIMPSE_STRIDE, Plan};
use crate::sync::Relaxed;
use crate::{Key, park};

/// Keys between visits to the planner, while it samples.
const SAMPLING_STRIDE: usize = 64;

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
    pub(crate) orphaned: Option<usize>,
}

struct Migration {
    old: Arc<Plan>,
    /// For each lane: the last record sent under the old plan, or 0 once that has settled.
    last_old: Vec<u64>,
    /// For each lane: how far the ring may be written under the old plan.
    limit: Vec<u64>,
}

struct Outlet {
    writer: Writer,
    /// How far the ring is known to have room.
    limit: u64,
    home: usize,
}

pub(crate) struct Outbox {
    plan: Arc<Plan>,
    turn: usize,
    outlets: Box<[Option<Outlet>]>,
    capacity: u64,
    /// Keys until the next checkpoint.
    due: usize,
    /// Whether keys are being sampled, or a migration is under way.
    careful: bool,
    sampling: bool,
    samples: Vec<u64>,
    migration: Option<Migration>,
    tally: Option<(Arc<Latch>, Tally)>,
}

impl Outbox {
    pub(crate) fn new(shared: &Shared) -> Box<Self> {
        Box::new(Self {
            plan: shared.sampler.plan(),
            turn: shared.lanes.len() - 1,
            outlets: shared.lanes.iter().map(|_| None).collect(),
            capacity: shared.capacity as u64,
            due: 0,
            careful: false,
            sampling: false,
            samples: Vec::with_capacity(SAMPLING_STRIDE),
            migration: None,
            tally: None,
        })
    }

    /// The lane for `key`, if that has room and there is nothing else to see to.
    #[inline(always)]
    pub(crate) fn place_at_once(&mut self, key: Key) -> Option<usize> {
        if self.careful | (self.due <= 1) {
            return None;
        }
        let mut turn = self.turn;
        let lane = self.plan.route(key.point(), &mut turn);
        let Outlet { writer, limit, .. } = self.outlets.get(lane)?.as_ref()?;
        if writer.written() >= *limit {
            return None;
        }
        (self.due, self.turn) = (self.due - 1, turn);
        Some(lane)
    }

    /// The lane for `key`, if it has room. After a `Full`, go on with `place_again`.
    #[inline(always)]
    pub(crate) fn place(&mut self, key: Key, shared: &Shared) -> Result<usize, Full> {
        self.place_at_once(key)
            .map_or_else(|| self.place_carefully(key.point(), shared, true), Ok)
    }

    pub(crate) fn place_again(&mut self, key: Key, full: Full) -> Result<usize, Full> {
        match self.migration {
            Some(_) => self.route(key.point(), true),
            None => self.check_room(full.lane),
        }
    }

    /// For workers, which must never wait for room.
    pub(crate) fn place_without_limit(&mut self, key: Key, shared: &Shared) -> usize {
        self.place_carefully(key.point(), shared, false)
            .unwrap_or_else(|full| full.lane)
    }

    /// Blocks until there is room, if this thread may.
    #[inline(never)]
    pub(crate) fn place_when_possible(&mut self, key: Key, shared: &Shared) -> usize {
        let mut placed = self.place_carefully(key.point(), shared, context::may_wait());
        loop {
            match placed {
                Ok(lane) => return lane,
                Err(full) => {
                    self.wait(full);
                    placed = self.place_again(key, full);
                }
            }
        }
    }

    fn check_room(&mut self, lane: usize) -> Result<usize, Full> {
        let Some(Outlet { writer, limit, .. }) = &mut self.outlets[lane] else {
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
    fn place_carefully(&mut self, key: u64, shared: &Shared, limited: bool) -> Result<usize, Full> {
        let mut checked_at = (self.due == 0).then(|| self.checkpoint(shared));
        if self.sampling || self.due == 1 {
            self.samples.push(key);
        }
        self.due -= 1;
        if self.due == 0 {
            checked_at = Some(self.checkpoint(shared));
        }
        let lane = self.route(key, limited)?;
        if let Some(now) = checked_at {
            self.outlet(lane, shared).writer.stamp(now);
        }
        Ok(lane)
    }

    fn route(&mut self, key: u64, limited: bool) -> Result<usize, Full> {
        let mut lane = self.plan.route(key, &mut self.turn);
        if let Some(migration) = &mut self.migration
            && let old = migration.old.lane_of(key)
            && old != lane
            && let Some(Outlet { writer, .. }) = &mut self.outlets[old]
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
        let outlets = &mut self.outlets;
        self.migration.take_if(|migration| {
            outlets
                .iter_mut()
                .zip(&migration.last_old)
                .all(|(outlet, &last)| {
                    outlet
                        .as_mut()
                        .is_none_or(|outlet| outlet.writer.has_settled(last))
                })
        });
        let now = shared.now();
        let advice = shared
            .sampler
            .try_report(Keys::new(&self.samples, self.sampling), now);
        self.samples.clear();
        (self.sampling, self.due) = match &advice {
            Some(advice) if advice.wanted > 0 => (true, advice.wanted.min(SAMPLING_STRIDE)),
            Some(_) => (false, GLIMPSE_STRIDE),
            None => (self.sampling, SAMPLING_STRIDE),
        };
        if let Some(advice) = advice
            && self.migration.is_none()
            && !Arc::ptr_eq(&advice.plan, &self.plan)
        {
            let written =
                |outlet: &Option<Outlet>| outlet.as_ref().map_or(0, |o| o.writer.written());
            let last_old: Vec<u64> = self.outlets.iter().map(written).collect();
            let limit = last_old.iter().map(|last| last + self.capacity).collect();
            let old = std::mem::replace(&mut self.plan, advice.plan);
            self.migration = Some(Migration {
                old,
                last_old,
                limit,
            });
        }
        self.careful = self.sampling || self.migration.is_some();
        now
    }

    /// Lets later calls overtake earlier ones, so that a migration need not wait.
    pub(crate) fn forget_order(&mut self) {
        self.migration = None;
    }

    #[inline(always)]
    fn outlet(&mut self, lane: usize, shared: &Shared) -> &mut Outlet {
        #[cold]
        fn connect(lane: usize, shared: &Shared) -> Outlet {
            let (writer, reader) = Ring::open(shared.capacity);
            shared.lanes[lane].connect(writer.ring(), reader);
            Outlet {
                writer,
                limit: 0,
                home: shared.layout.home(lane),
            }
        }
        self.outlets[lane].get_or_insert_with(|| connect(lane, shared))
    }

    /// Queues `task` on the lane that was just given for `key`.
    #[inline(always)]
    pub(crate) fn push(&mut self, lane: usize, key: Key, task: impl Task, shared: &Shared) -> Sent {
        let outlet = self.outlet(lane, shared);
        outlet.writer.push(key.places(), task);
        Sent {
            orphaned: (!shared.sleep.alert_after_push(outlet.home)).then_some(lane),
        }
    }

    /// Counts one call in a scope's latch.
    #[inline(always)]
    pub(crate) fn count_in(&mut self, latch: LatchRef) {
        let tally = match &self.tally {
            Some((current, tally)) if latch.is(current) => tally,
            _ => self.join(latch),
        };
        tally.store(tally.load(Relaxed) + 1, Relaxed);
    }

    #[cold]
    fn join(&mut self, latch: LatchRef) -> &Tally {
        let latch = latch.to_arc();
        let tally = latch.tally(std::ptr::from_mut(self).addr());
        &self.tally.insert((latch, tally)).1
    }

    fn writer(&mut self, lane: usize) -> &mut Writer {
        &mut self.outlets[lane]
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
        if !park::soon(|| self.writer(full.lane).has_settled(full.count)) {
            park::until(None, || self.poll(full, park::waker()));
        }
    }

    /// Blocks until all that this producer has queued is over.
    pub(crate) fn wait_until_settled(&mut self) {
        for lane in 0..self.outlets.len() {
            if let Some(outlet) = &self.outlets[lane] {
                self.wait(Full {
                    lane,
                    count: outlet.writer.written(),
                });
            }
        }
    }
}
