//! From a call on any thread to that thread's router.
#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::mem;
use std::sync::Arc;

use super::body::{Body, SmallBody};
use super::call::{AnyCall, Call, Reply};
use super::handle::{self, Handle};
use super::router::{Router, Sent};
use super::routers::{InUse, RouterCell, RouterGuard};
use super::tasks;
use crate::error::contain;
use crate::executor::shared::Shared;
use crate::executor::worker::run_loop;
use crate::queue::latch::{Latch, LatchRef};
use crate::sync::per_thread;
use crate::tx::{AttemptEnd, Spawn, role};
use crate::{Error, Key};

per_thread! {
    /// One for each executor that this thread has called, the latest first.
    static ROUTERS: RefCell<Vec<RouterGuard>> = RefCell::new(Vec::new());
}

per_thread! {
    /// The id of the executor that this thread called last, and its cell in `ROUTERS`. It is
    /// cleared while `ROUTERS` is borrowed. It has no destructor, so reading it is one instruction.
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
        // SAFETY: a spawn outside any scope borrows only `'static` data, so it needs no latch.
        unsafe { self.push_scoped_spawn(spawn, None, shared) }
    }

    /// Queues a spawn, without waiting for room.
    ///
    /// # Safety
    /// The spawn has been counted in `latch`, and what it borrows lasts until the latch opens.
    pub(crate) unsafe fn push_scoped_spawn(
        &mut self,
        Spawn { key, body, later }: Spawn<'static>,
        latch: Option<LatchRef>,
        shared: &Shared,
    ) -> Sent {
        let latch = later.map_or(latch, |later| Some(Latch::before(later, latch)));
        // SAFETY: the caller has counted the spawn in `latch`, and its borrows last until that
        // latch opens. A wave's latch starts with the spawn counted, and holds that outer count.
        let call = unsafe { Call::scoped(body, (), latch) };
        let lane = self.place_without_limit(key, shared);
        self.push(lane, key, call, shared)
    }
}

impl Shared {
    /// Calls `code` with this thread's router. `code` runs no user's code.
    pub(crate) fn with_router<T>(&self, code: impl FnOnce(&mut Router) -> T) -> T {
        let (mut code, mut result) = (Some(code), None);
        self.lend_router(&mut |router| result = code.take().map(|code| code(router)));
        result.expect("it is called once")
    }

    fn lend_router(&self, code: &mut dyn FnMut(&mut Router)) {
        forget_latest();
        let done = ROUTERS.try_with(|guards| {
            let mut guards = guards.try_borrow_mut().ok()?;
            if guards.first().is_none_or(|guard| guard.executor != self.id) {
                bring_to_front(&mut guards, self);
            }
            code(&mut guards[0].router(self));
            LATEST.with(|latest| latest.set((self.id, Arc::as_ptr(&guards[0].cell))));
            Some(())
        });
        if !matches!(done, Ok(Some(()))) {
            // The thread is ending, and has given its router back with calls still in it.
            if role::may_wait() {
                self.wait_for_queued();
            }
            code(&mut RouterGuard::new(self).router(self));
        }
    }

    /// This thread's router, if `LATEST` names this executor and the cell is ready.
    ///
    /// # Safety
    /// No user's code runs while the result lives, and this thread does not ask for a router again.
    #[inline]
    unsafe fn latest_router(&self) -> Option<InUse<'_>> {
        let (executor, cell) = LATEST.try_with(Cell::get).unwrap_or(NO_LATEST);
        // SAFETY: `LATEST` is cleared before its guard is borrowed or dropped, so the cell is alive
        // and unused. The caller does neither while the result lives.
        (executor == self.id).then(|| unsafe { (*cell).try_use() })?
    }

    /// Whether all of this thread's calls with `key` are over.
    #[inline]
    pub(super) fn has_settled(&self, key: u64) -> bool {
        // SAFETY: `Router::has_settled` runs no user's code, and asks for no router.
        let known = unsafe { self.latest_router() }.map(|mut router| router.has_settled(key));
        known.unwrap_or_else(|| self.with_router(|router| router.has_settled(key)))
    }

    /// Notes that this thread has waited for its calls.
    pub(crate) fn note_pause(&self) {
        // SAFETY: `pause` runs no user's code, and asks for no router.
        if let Some(mut router) = unsafe { self.latest_router() } {
            router.pace.pause();
        }
    }

    /// Whether a call from this thread would be queued.
    #[inline]
    pub(crate) fn accepts(&self) -> bool {
        self.lifecycle.is_open()
            || self.lifecycle.is_own()
                && run_loop::is_worker_of(self)
                && !self.lifecycle.is_cancelling()
    }

    /// Queues `call` in this thread's order, waiting for room if this thread may.
    #[inline]
    pub(crate) fn dispatch<'scope, F, R, P>(&self, key: Key, call: Call<'scope, F, R, P>)
    where
        F: Body<'scope, R>,
        R: Send + 'scope,
        P: Reply<R> + 'scope,
    {
        if role::may_wait() & self.lifecycle.is_open()
            // SAFETY: the router is let go before `follow_up`, which may run users' code.
            && let Some(mut router) = unsafe { self.latest_router() }
            && let Some(room) = router.room_at_once(key.point(), call.latch)
        {
            let sent = room.push(key, call, self);
            drop(router);
            return self.follow_up(sent);
        }
        // The tuple is built only here, so the fast path keeps `key` and `call` in registers.
        self.dispatch_slowly((key, call));
    }

    /// Dispatches a call that has a handle. `is_awaited` says that a task is sure to await it.
    #[inline(never)]
    pub(crate) fn submit<R: Send + 'static>(
        &self,
        key: Key,
        body: SmallBody<'static, R>,
        is_awaited: bool,
    ) -> Handle<R> {
        let (reply, handle) = handle::pair(is_awaited || tasks::run_on_this_thread());
        self.dispatch(key, Call::detached(body, reply));
        handle
    }

    #[inline(never)]
    fn dispatch_slowly<'scope, F, R, P>(&self, (key, call): (Key, Call<'scope, F, R, P>))
    where
        F: Body<'scope, R>,
        R: Send + 'scope,
        P: Reply<R> + 'scope,
    {
        let (latch, mut call) = (call.latch, Some(call));
        match role::in_transaction() {
            true => self.defer(key, latch, Box::new(call)),
            false => self.queue(key, latch, &mut call),
        }
    }

    fn queue(&self, key: Key, latch: Option<LatchRef>, call: &mut dyn AnyCall) {
        if !self.accepts() {
            return call.refuse(self.lifecycle.refusal(), &self.hook);
        }
        let sent = self.with_router(|router| router.send(key, latch, call, self));
        self.follow_send(sent, call);
    }

    /// Finishes a `Router::send` once the router is let go, since this may run users' code.
    pub(super) fn follow_send(&self, sent: Option<Sent>, call: &mut dyn AnyCall) {
        match sent {
            Some(sent) => self.follow_up(sent),
            None => call.refuse(Error::Overloaded, &self.hook),
        }
    }

    /// Makes the call if the running attempt commits. The call's scope waits for the attempt's end.
    fn defer(&self, key: Key, latch: Option<LatchRef>, call: Box<dyn AnyCall + '_>) {
        let shared = self.to_arc();
        latch.inspect(|latch| latch.start(1));
        // SAFETY: only the lifetime changes, and the count above makes what the call borrows last
        // until `make` has returned.
        let call = unsafe { mem::transmute::<Box<dyn AnyCall + '_>, Box<dyn AnyCall>>(call) };
        let make = move |mut call: Box<dyn AnyCall>, end: AttemptEnd, shared: &Self| match end {
            AttemptEnd::Committed if role::in_transaction() => shared.defer(key, latch, call),
            AttemptEnd::Committed => shared.queue(key, latch, &mut *call),
            AttemptEnd::RolledBack => call.withdraw(shared),
        };
        // The call's borrows stay in their box. References passed by value must stay valid until
        // the function returns, but the credit below lets the scope free their targets sooner.
        role::defer(Box::new(move |end| {
            if let Err(panic) = contain(|| make(call, end, &shared)) {
                shared.reporter(latch).send(Error::Panicked(panic));
            }
            // Callers pass only a scope's own latch, which has no continuation.
            latch.and_then(|latch| latch.finish(1));
        }));
    }
}
