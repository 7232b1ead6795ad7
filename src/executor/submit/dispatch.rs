//! From a call on any thread to that thread's outbox.
#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Weak};

use super::call::{Call, Reply};
use super::router::Outbox;
use crate::error::contain;
use crate::executor::shared::Shared;
use crate::executor::worker::run_loop;
use crate::isolation::{Fate, context};
use crate::sync::per_thread;
use crate::{Error, Key, Tx, TxResult};

/// An outbox on loan from an executor's pool.
pub(crate) struct Loan {
    executor: u64,
    lender: Weak<Shared>,
    outbox: Option<Box<Outbox>>,
}

impl Loan {
    pub(crate) fn new(shared: &Shared) -> Self {
        let lender = Arc::downgrade(&shared.to_arc());
        Self {
            executor: shared.id,
            lender,
            outbox: Some(shared.take_outbox()),
        }
    }

    #[inline(always)]
    pub(crate) fn outbox(&mut self) -> &mut Outbox {
        self.outbox.as_mut().expect("it is returned only on drop")
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        forget_latest();
        if let (Some(shared), Some(outbox)) = (self.lender.upgrade(), self.outbox.take()) {
            shared.return_outbox(outbox);
        }
    }
}

per_thread! {
    /// One for each executor that this thread has called, the latest first.
    static LOANS: RefCell<Vec<Loan>> = RefCell::new(Vec::new());
}

per_thread! {
    /// The executor that this thread called last, and its outbox in `LOANS`, while nothing else
    /// refers to that. It has no destructor, so reading it is one instruction.
    static LATEST: Cell<(u64, *mut Outbox)> = Cell::new(NO_LATEST);
}
const NO_LATEST: (u64, *mut Outbox) = (0, std::ptr::null_mut());

fn forget_latest() {
    let _ = LATEST.try_with(|latest| latest.set(NO_LATEST));
}

#[cold]
fn bring_to_front(loans: &mut Vec<Loan>, shared: &Shared) {
    loans.retain(|loan| loan.lender.strong_count() > 0);
    let found = loans
        .iter()
        .position(|loan| loan.executor == shared.id)
        .unwrap_or_else(|| {
            loans.push(Loan::new(shared));
            loans.len() - 1
        });
    loans.swap(0, found);
}

impl Shared {
    /// Calls `code` with this thread's outbox. `code` runs no user's code.
    pub(crate) fn with_outbox<T>(&self, code: impl FnOnce(&mut Outbox) -> T) -> T {
        forget_latest();
        let mut code = Some(code);
        let done = LOANS.try_with(|loans| {
            let mut loans = loans.try_borrow_mut().ok()?;
            if loans.first().is_none_or(|loan| loan.executor != self.id) {
                bring_to_front(&mut loans, self);
            }
            let result = code.take().map(|code| code(loans[0].outbox()));
            LATEST.with(|latest| latest.set((self.id, loans[0].outbox())));
            result
        });
        match (done, code) {
            (Ok(Some(result)), _) => result,
            (_, code) => self.with_spare_outbox(code.expect("it was not called")),
        }
    }

    /// For a thread that is ending, and has given its outbox back with calls still in it.
    #[cold]
    fn with_spare_outbox<T>(&self, code: impl FnOnce(&mut Outbox) -> T) -> T {
        if context::may_wait() {
            self.wait_for_queued();
        }
        code(Loan::new(self).outbox())
    }

    /// Whether a call from this thread would be queued.
    #[inline(always)]
    pub(crate) fn accepts(&self) -> bool {
        self.lifecycle.is_open() || run_loop::works_for(self) && !self.lifecycle.is_cancelling()
    }

    /// Queues `call` in this thread's order, waiting for room if this thread may.
    #[inline(always)]
    pub(crate) fn dispatch<'scope, F, R, P>(&self, key: Key, call: Call<'scope, F, R, P>)
    where
        F: Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope,
        R: Send + 'scope,
        P: Reply<R> + 'scope,
    {
        let (executor, outbox) = LATEST.try_with(Cell::get).unwrap_or(NO_LATEST);
        if executor == self.id && context::may_wait() & self.lifecycle.is_open() {
            // SAFETY: `LATEST` is cleared before its outbox is borrowed or returned, and neither
            // happens, nor does any user's code run, before this reference ends.
            let outbox = unsafe { &mut *outbox };
            if let Some(lane) = outbox.place_at_once(key) {
                call.latch.inspect(|&latch| outbox.count_in(latch));
                return self.follow_up(outbox.push(lane, key, call, self));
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
            return call.refuse(Error::ShutDown, self);
        }
        let sent = self.with_outbox(|outbox| {
            let lane = outbox.place_when_possible(key, self);
            call.latch.inspect(|&latch| outbox.count_in(latch));
            outbox.push(lane, key, call, self)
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
        let deferred: Box<dyn FnOnce(Fate) + Send + 'scope> = Box::new(move |fate| {
            let made = contain(|| match fate {
                Fate::Committed => shared.dispatch(key, call),
                Fate::RolledBack => call.withdraw(),
            });
            if let Err(panic) = made {
                shared.reporter(latch).send(Error::Panicked(panic));
            }
            // Callers pass only a scope's own latch, which has no sequel.
            latch.and_then(|latch| latch.finish(1));
        });
        type Deferred<'a> = Box<dyn FnOnce(Fate) + Send + 'a>;
        // SAFETY: only the lifetime changes, and the count above makes `'scope` last.
        context::defer(unsafe {
            std::mem::transmute::<Deferred<'scope>, Deferred<'static>>(deferred)
        });
    }
}
