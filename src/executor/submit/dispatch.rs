//! From a call on any thread to that thread's router.
#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Weak};

use super::call::{Call, Reply};
use super::router::{Router, Sent};
use crate::error::contain;
use crate::executor::shared::Shared;
use crate::executor::task::latch::{Latch, LatchRef};
use crate::executor::worker::run_loop;
use crate::isolation::{AttemptEnd, Spawn, context};
use crate::sync::per_thread;
use crate::{Error, Key, Tx, TxResult};

/// A router that is borrowed from an executor's pool.
pub(crate) struct RouterGuard {
    executor: u64,
    pool: Weak<Shared>,
    router: Option<Box<Router>>,
}

impl RouterGuard {
    pub(crate) fn new(shared: &Shared) -> Self {
        let pool = Arc::downgrade(&shared.to_arc());
        Self {
            executor: shared.id,
            pool,
            router: Some(shared.take_router()),
        }
    }

    #[inline(always)]
    pub(crate) fn router(&mut self) -> &mut Router {
        self.router.as_mut().expect("it is returned only on drop")
    }
}

impl Drop for RouterGuard {
    fn drop(&mut self) {
        forget_latest();
        if let (Some(shared), Some(router)) = (self.pool.upgrade(), self.router.take()) {
            shared.return_router(router);
        }
    }
}

per_thread! {
    /// One for each executor that this thread has called, the latest first.
    static ROUTERS: RefCell<Vec<RouterGuard>> = RefCell::new(Vec::new());
}

per_thread! {
    /// The executor that this thread called last, and its router in `ROUTERS`, while nothing else
    /// refers to that. It has no destructor, so reading it is one instruction.
    static LATEST: Cell<(u64, *mut Router)> = Cell::new(NO_LATEST);
}
const NO_LATEST: (u64, *mut Router) = (0, std::ptr::null_mut());

fn forget_latest() {
    let _ = LATEST.try_with(|latest| latest.set(NO_LATEST));
}

#[cold]
fn bring_to_front(guards: &mut Vec<RouterGuard>, shared: &Shared) {
    guards.retain(|guard| guard.pool.strong_count() > 0);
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
            let result = code.take().map(|code| code(guards[0].router()));
            LATEST.with(|latest| latest.set((self.id, guards[0].router())));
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
        code(RouterGuard::new(self).router())
    }

    /// See `Router::has_settled`, for this thread's router.
    #[inline(always)]
    pub(super) fn has_settled(&self, key: Key) -> bool {
        match LATEST.try_with(Cell::get).unwrap_or(NO_LATEST) {
            // SAFETY: as in `dispatch`.
            (executor, router) if executor == self.id => unsafe { &mut *router }.has_settled(key),
            _ => self.with_router(|router| router.has_settled(key)),
        }
    }

    /// Whether a call from this thread would be queued.
    #[inline(always)]
    pub(crate) fn accepts(&self) -> bool {
        self.lifecycle.is_open() || run_loop::is_worker_of(self) && !self.lifecycle.is_cancelling()
    }

    /// Queues `call` in this thread's order, waiting for room if this thread may.
    #[inline(always)]
    pub(crate) fn dispatch<'scope, F, R, P>(&self, key: Key, call: Call<'scope, F, R, P>)
    where
        F: Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope,
        R: Send + 'scope,
        P: Reply<R> + 'scope,
    {
        let (executor, router) = LATEST.try_with(Cell::get).unwrap_or(NO_LATEST);
        if executor == self.id && context::may_wait() & self.lifecycle.is_open() {
            // SAFETY: `LATEST` is cleared before its router is borrowed or returned, and neither
            // happens, nor does any user's code run, before this reference ends.
            let router = unsafe { &mut *router };
            if let Some(lane) = router.place_at_once(key) {
                call.latch.inspect(|&latch| router.count_in(latch));
                return self.follow_up(router.push(lane, key, call, self));
            }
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
            return call.refuse(Error::ShutDown, &self.hook);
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
            AttemptEnd::RolledBack => call.withdraw(),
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
