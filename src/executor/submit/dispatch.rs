//! From a call on any thread to that thread's router.
#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use super::call::{Call, Reply};
use super::router::{Router, Sent};
use super::routers::{InUse, RouterCell, RouterGuard};
use crate::error::contain;
use crate::executor::shared::Shared;
use crate::executor::task::latch::{Latch, LatchRef};
use crate::executor::worker::run_loop;
use crate::isolation::{AttemptEnd, Spawn, context};
use crate::sync::per_thread;
use crate::{Error, Key, Tx, TxResult};

per_thread! {
    /// One for each executor that this thread has called, the latest first.
    static ROUTERS: RefCell<Vec<RouterGuard>> = RefCell::new(Vec::new());
}

per_thread! {
    /// The executor that this thread called last, and its cell in `ROUTERS`, while nothing else
    /// refers to that. It has no destructor, so reading it is one instruction.
    static LATEST: Cell<(u64, *const RouterCell)> = Cell::new(NO_LATEST);
}
const NO_LATEST: (u64, *const RouterCell) = (0, std::ptr::null());

pub(super) fn forget_latest() {
    let _ = LATEST.try_with(|latest| latest.set(NO_LATEST));
}

#[cold]
fn bring_to_front(guards: &mut Vec<RouterGuard>, shared: &Shared) {
    guards.retain(|guard| guard.shared.strong_count() > 0);
    let found = guards
        .iter()
        .position(|guard| guard.executor == shared.id)
        .unwrap_or_else(|| {
            guards.push(RouterGuard::new(shared));
            guards.len() - 1
        });
    guards.swap(0, found);
}

impl Router {
    /// Queues a spawn that is in no scope.
    pub(super) fn push_spawn(&mut self, spawn: Spawn<'static>, shared: &Shared) -> Sent {
        // SAFETY: it borrows nothing.
        unsafe { self.push_scoped_spawn(spawn, None, shared) }
    }

    /// Queues a spawn, without waiting for room.
    ///
    /// # Safety
    /// It has been counted in `latch`, and what it borrows lasts until that opens.
    pub(crate) unsafe fn push_scoped_spawn(
        &mut self,
        Spawn { key, body, later }: Spawn<'static>,
        latch: Option<LatchRef>,
        shared: &Shared,
    ) -> Sent {
        let latch = later.map_or(latch, |later| Some(Latch::before(later, latch)));
        // SAFETY: by the caller. A wave's latch stands for the count in the outer one.
        let call = unsafe { Call::scoped(body, (), latch) };
        let lane = self.place_without_limit(key, shared);
        self.push(lane, key, call, shared)
    }
}

impl Shared {
    /// Calls `code` with this thread's router. `code` runs no user's code.
    pub(crate) fn with_router<T>(&self, code: impl FnOnce(&mut Router) -> T) -> T {
        forget_latest();
        let mut code = Some(code);
        let done = ROUTERS.try_with(|guards| {
            let mut guards = guards.try_borrow_mut().ok()?;
            if guards.first().is_none_or(|guard| guard.executor != self.id) {
                bring_to_front(&mut guards, self);
            }
            let result = code.take().map(|code| code(&mut guards[0].router(self)));
            LATEST.with(|latest| latest.set((self.id, Arc::as_ptr(&guards[0].cell))));
            result
        });
        match (done, code) {
            (Ok(Some(result)), _) => result,
            (_, code) => self.with_spare_router(code.expect("it was not called")),
        }
    }

    /// For a thread that is ending, and has given its router back with calls still in it.
    #[cold]
    fn with_spare_router<T>(&self, code: impl FnOnce(&mut Router) -> T) -> T {
        if context::may_wait() {
            self.wait_for_queued();
        }
        code(&mut RouterGuard::new(self).router(self))
    }

    /// This thread's router, if it is at hand.
    ///
    /// # Safety
    /// No user's code runs while the result lives, and nothing else here is called.
    #[inline(always)]
    unsafe fn latest_router(&self) -> Option<InUse<'_>> {
        let (executor, cell) = LATEST.try_with(Cell::get).unwrap_or(NO_LATEST);
        // SAFETY: `LATEST` is cleared before its guard is borrowed or dropped, and by the caller
        // neither happens meanwhile.
        (executor == self.id).then(|| unsafe { (*cell).try_use() })?
    }

    /// See `Router::has_settled`, for this thread's router.
    #[inline(always)]
    pub(super) fn has_settled(&self, key: u64) -> bool {
        // SAFETY: this only looks at the router.
        let known = unsafe { self.latest_router() }.map(|mut router| router.has_settled(key));
        known.unwrap_or_else(|| self.with_router(|router| router.has_settled(key)))
    }

    /// Whether a call from this thread would be queued.
    #[inline(always)]
    pub(crate) fn accepts(&self) -> bool {
        self.lifecycle.is_open()
            || self.lifecycle.is_own()
                && run_loop::is_worker_of(self)
                && !self.lifecycle.is_cancelling()
    }

    /// Queues `call` in this thread's order, waiting for room if this thread may.
    #[inline(always)]
    pub(crate) fn dispatch<'scope, F, R, P>(&self, key: Key, call: Call<'scope, F, R, P>)
    where
        F: Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope,
        R: Send + 'scope,
        P: Reply<R> + 'scope,
    {
        if context::may_wait() & self.lifecycle.is_open()
            // SAFETY: the router is let go before `follow_up`, which may run users' code.
            && let Some(mut router) = unsafe { self.latest_router() }
            && let Some(room) = router.room_at_once(key, call.latch)
        {
            let sent = room.push(key, call, self);
            drop(router);
            return self.follow_up(sent);
        }
        // The pair is a copy made only here, so the path above keeps both in registers.
        self.dispatch_slowly((key, call));
    }

    #[inline(never)]
    fn dispatch_slowly<'scope, F, R, P>(&self, (key, call): (Key, Call<'scope, F, R, P>))
    where
        F: Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope,
        R: Send + 'scope,
        P: Reply<R> + 'scope,
    {
        if context::in_transaction() {
            return self.defer(key, call);
        }
        if !self.accepts() {
            return call.refuse(self.lifecycle.refusal(), &self.hook);
        }
        let sent = self.with_router(|router| {
            let lane = router.place_when_possible(key, self);
            call.latch.inspect(|&latch| router.count_in(latch));
            router.push(lane, key, call, self)
        });
        self.follow_up(sent);
    }

    /// Makes the call if the running attempt commits. Its scope stays open until that is known.
    fn defer<'scope, F, R, P>(&self, key: Key, call: Call<'scope, F, R, P>)
    where
        F: Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope,
        R: Send + 'scope,
        P: Reply<R> + 'scope,
    {
        let (shared, latch) = (self.to_arc(), call.latch);
        latch.inspect(|latch| latch.start(1));
        let make: Deferred<'scope> = Box::new(move |end, shared| match end {
            AttemptEnd::Committed => shared.dispatch(key, call),
            AttemptEnd::RolledBack => call.withdraw(shared),
        });
        type Deferred<'a> = Box<dyn FnOnce(AttemptEnd, &Shared) + Send + 'a>;
        // SAFETY: only the lifetime changes, and the count above makes `'scope` last until `make`
        // has returned.
        let make = unsafe { std::mem::transmute::<Deferred<'scope>, Deferred<'static>>(make) };
        // The latch is credited by a closure that borrows nothing. A function's arguments have to
        // stay valid until it returns, and the credit lets the scope free what `make` borrows.
        context::defer(Box::new(move |end| {
            if let Err(panic) = contain(|| make(end, &shared)) {
                shared.reporter(latch).send(Error::Panicked(panic));
            }
            // Callers pass only a scope's own latch, which has no continuation.
            latch.and_then(|latch| latch.finish(1));
        }));
    }
}
