//! All of an executor's routers. An idle producer's router is taken away, with its rings, so that
//! time and memory follow the producers that have work. Its next call makes a new one.
//!
//! Each producer keeps its router in a *cell*. A *sweep* holds the lock of the list of cells.
//!
//! - The producer writes `BUSY`, passes the light barrier, and reads `is_ready`. If that is false,
//!   it takes the lock before it touches the router.
//! - The sweep clears `is_ready`, passes the heavy barrier, and reads the state. If that is `BUSY`,
//!   it leaves the router alone.
//!
//! So one side sees the other. The Release stores of `USED` and of `is_ready` pair with the other
//! side's Acquire loads, and pass the router over. Only a router whose calls are all over is taken,
//! so no order is lost.
#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Weak};

use super::router::Router;
use crate::adapt::tuning::{QUIET_NANOS, STUCK_NANOS};
use crate::executor::shared::Shared;
use crate::platform::{Barrier, cores};
use crate::sync::{Acquire, AtomicBool, AtomicU8, Mutex, Relaxed, Release};

/// A sweep turns `USED` into `IDLE`, and takes what it finds `IDLE`.
const IDLE: u8 = 0;
const BUSY: u8 = 1;
const USED: u8 = 2;

/// Sweeps take at most one part in this many of a worker's time.
const SWEEP_SHARE: u64 = 10;

#[repr(align(64))]
pub(super) struct RouterCell {
    barrier: Barrier,
    state: AtomicU8,
    /// Whether there is a router, and no sweep is looking at it.
    is_ready: AtomicBool,
    router: UnsafeCell<Option<Box<Router>>>,
    /// Where the last router was in the round robin. Relaxed: the lock orders it.
    round_robin: std::sync::atomic::AtomicUsize,
}

// SAFETY: the router is `Send`, and `state` and `is_ready` admit one thread to it at a time.
unsafe impl Sync for RouterCell {}

/// A router that its producer is using.
pub(crate) struct InUse<'a>(&'a RouterCell);

impl RouterCell {
    /// `None` if there may be no router.
    ///
    /// # Safety
    /// The caller is the cell's one producer, and is not using it already.
    #[inline]
    pub(super) unsafe fn try_use(&self) -> Option<InUse<'_>> {
        self.state.store(BUSY, Relaxed);
        self.barrier.light();
        self.is_ready.load(Acquire).then(|| InUse(self))
    }
}

impl Deref for InUse<'_> {
    type Target = Router;

    #[inline]
    fn deref(&self) -> &Router {
        // SAFETY: the cell was ready while `BUSY`, so it has a router that no sweep will touch.
        unsafe { (*self.0.router.get()).as_ref().unwrap_unchecked() }
    }
}

impl DerefMut for InUse<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Router {
        // SAFETY: the cell was ready while `BUSY`, so it has a router that no sweep will touch.
        // This is the cell's only `InUse`, and it is borrowed mutably.
        unsafe { (*self.0.router.get()).as_mut().unwrap_unchecked() }
    }
}

impl Drop for InUse<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.state.store(USED, Release);
    }
}

/// One producer's ownership of a cell.
pub(crate) struct RouterGuard {
    pub(super) executor: u64,
    pub(super) shared: Weak<Shared>,
    pub(super) cell: Arc<RouterCell>,
    marker: PhantomData<Box<Router>>,
}

impl RouterGuard {
    /// Takes over the router of a producer that has ended, if there is one, so that producers which
    /// come and go cannot evade the capacity.
    pub(crate) fn new(shared: &Shared) -> Self {
        let routers = &shared.routers;
        let ownerless = shared
            .lifecycle
            .is_own()
            .then(|| routers.lists.lock().ownerless.pop());
        let new = || RouterCell {
            barrier: routers.barrier,
            state: AtomicU8::new(IDLE),
            is_ready: AtomicBool::new(false),
            router: UnsafeCell::new(None),
            round_robin: (shared.lanes.len() - 1).into(),
        };
        Self {
            executor: shared.id,
            shared: Arc::downgrade(&shared.to_arc()),
            cell: ownerless.flatten().unwrap_or_else(|| Arc::new(new())),
            marker: PhantomData,
        }
    }

    /// `shared` must be the executor that this guard was made for.
    #[inline]
    pub(crate) fn router(&mut self, shared: &Shared) -> InUse<'_> {
        // SAFETY: the guard is the cell's one producer, and `&mut self` rules out a second use.
        unsafe { self.cell.try_use() }.unwrap_or_else(|| self.renew(shared))
    }

    /// Waits out any sweep, and makes a router if the cell has none. The cell is already `BUSY`.
    #[cold]
    fn renew(&self, shared: &Shared) -> InUse<'_> {
        assert_eq!(self.executor, shared.id);
        let routers = &shared.routers;
        let mut lists = routers.lists.lock();
        // SAFETY: we hold the lock, so no sweep is under way, and the producer has no `InUse`.
        let router = unsafe { &mut *self.cell.router.get() };
        if router.is_none() {
            router.insert(Router::new(shared)).round_robin = self.cell.round_robin.load(Relaxed);
            lists.filled.push(self.cell.clone());
            routers.count.store(lists.filled.len(), Relaxed);
            self.cell.is_ready.store(true, Release);
        }
        InUse(&self.cell)
    }
}

impl Drop for RouterGuard {
    fn drop(&mut self) {
        super::dispatch::forget_latest();
        if let Some(shared) = self
            .shared
            .upgrade()
            .filter(|shared| shared.lifecycle.is_own())
        {
            self.cell.state.store(USED, Release);
            let mut lists = shared.routers.lists.lock();
            if self.cell.is_ready.load(Relaxed) {
                lists.ownerless.push(self.cell.clone());
            }
        }
    }
}

#[derive(Default)]
struct Lists {
    /// The cells that have a router, and those of them whose producer has ended.
    filled: Vec<Arc<RouterCell>>,
    ownerless: Vec<Arc<RouterCell>>,
}

pub(crate) struct Routers {
    barrier: Barrier,
    lists: Mutex<Lists>,
    /// With more routers than this, sweeps come more often.
    usual: usize,
    // Relaxed: these only say when to sweep.
    count: std::sync::atomic::AtomicUsize,
    /// When the last sweep ended, plus a pause for what it cost.
    swept_at: std::sync::atomic::AtomicU64,
}

impl Routers {
    pub(crate) fn new(workers: usize) -> Self {
        Self {
            barrier: Barrier::new(),
            lists: Mutex::default(),
            usual: workers + cores() + 4,
            count: 0.into(),
            swept_at: 0.into(),
        }
    }

    fn is_crowded(&self) -> bool {
        self.count.load(Relaxed) > self.usual
    }

    /// Takes the routers that have not been used since the last sweep, if one is due.
    #[inline]
    pub(crate) fn sweep_if_due(&self, shared: &Shared, now: u64) {
        let interval = if self.is_crowded() {
            STUCK_NANOS
        } else {
            QUIET_NANOS
        };
        let last = self.swept_at.load(Relaxed);
        if now > last + interval
            && self
                .swept_at
                .compare_exchange(last, now, Relaxed, Relaxed)
                .is_ok()
        {
            self.sweep(shared, false);
            self.swept_at.store(
                now + SWEEP_SHARE * shared.now().saturating_sub(now),
                Relaxed,
            );
        }
    }

    /// Sweeps if there are too many routers. Called on going idle, when no sweep may come for long.
    pub(crate) fn sweep_if_crowded(&self, shared: &Shared) {
        if self.is_crowded() {
            self.sweep(shared, true);
        }
    }

    #[cold]
    pub(crate) fn sweep(&self, shared: &Shared, takes_used: bool) {
        let mut lists = self.lists.lock();
        let is_suspect = |cell: &&Arc<RouterCell>| {
            let found = cell.state.compare_exchange(USED, IDLE, Relaxed, Relaxed);
            found == Err(IDLE) || takes_used && found.is_ok()
        };
        let suspects = Vec::from_iter(lists.filled.iter().filter(is_suspect));
        if suspects.is_empty() {
            return;
        }
        suspects
            .iter()
            .for_each(|cell| cell.is_ready.store(false, Relaxed));
        let is_fenced = self.barrier.heavy();
        let mut taken: Vec<Box<Router>> = Vec::new();
        for cell in suspects {
            let is_free = is_fenced && cell.state.load(Acquire) != BUSY;
            // SAFETY: `take` runs only if the cell is not `BUSY` after the barrier. Its producer
            // then sees `is_ready` cleared, and waits for our lock.
            let take = || unsafe { &mut *cell.router.get() }.take_if(|router| router.is_drained());
            match is_free.then(take).flatten() {
                Some(router) => {
                    cell.round_robin.store(router.round_robin, Relaxed);
                    taken.push(router);
                }
                None => cell.is_ready.store(true, Release),
            }
        }
        let Lists { filled, ownerless } = &mut *lists;
        for list in [&mut *filled, ownerless] {
            list.retain(|cell| cell.is_ready.load(Relaxed));
            list.shrink_to(2 * list.len());
        }
        self.count.store(filled.len(), Relaxed);
        if !taken.is_empty() {
            taken.into_iter().for_each(|router| router.abandon());
            shared.lanes.iter().for_each(|lane| lane.drop_abandoned());
        }
    }
}
