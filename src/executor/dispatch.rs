//! From a call on any thread to that thread's outbox.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::sync::{Arc, Weak};

use super::call::{Call, Reply};
use super::outbox::Outbox;
use super::shared::Shared;
use super::worker;
use crate::error::contain;
use crate::isolation::{Fate, context};
use crate::sync::per_thread;
use crate::{Error, Key, Tx, TxResult};

/// An outbox on loan from an executor's pool.
pub(super) struct Loan {
    executor: u64,
    lender: Weak<Shared>,
    outbox: Option<Box<Outbox>>,
}

impl Loan {
    pub(super) fn new(shared: &Shared) -> Self {
        let lender = Arc::downgrade(&shared.to_arc());
        Self {
            executor: shared.id,
            lender,
            outbox: Some(shared.take_outbox()),
        }
    }

    #[inline(always)]
    pub(super) fn outbox(&mut self) -> &mut Outbox {
        self.outbox.as_mut().expect("it is returned only on drop")
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        if let (Some(shared), Some(outbox)) = (self.lender.upgrade(), self.outbox.take()) {
            shared.return_outbox(outbox);
        }
    }
}

per_thread! {
    /// One for each executor that this thread has called, the latest first.
    static LOANS: RefCell<Vec<Loan>> = RefCell::new(Vec::new());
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
    #[inline(always)]
    pub(super) fn with_outbox<T>(&self, code: impl FnOnce(&mut Outbox) -> T) -> T {
        let mut code = Some(code);
        let done = LOANS.try_with(
            #[inline(always)]
            |loans| {
                let mut loans = loans.try_borrow_mut().ok()?;
                if loans.first().is_none_or(|loan| loan.executor != self.id) {
                    bring_to_front(&mut loans, self);
                }
                code.take().map(|code| code(loans[0].outbox()))
            },
        );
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
    pub(super) fn accepts(&self) -> bool {
        self.lifecycle.is_open() || worker::works_for(self) && !self.lifecycle.is_cancelling()
    }

    /// Queues `call` in this thread's order, waiting for room if this thread may.
    #[inline(always)]
    pub(super) fn dispatch<'scope, F, R, P>(&self, key: Key, call: Call<'scope, F, R, P>)
    where
        F: Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope,
        R: Send + 'scope,
        P: Reply<R> + 'scope,
    {
        if !(context::may_wait() & self.lifecycle.is_open()) {
            return self.dispatch_without_waiting(key, call);
        }
        let sent = self.with_outbox(
            #[inline(always)]
            |outbox| {
                let lane = outbox
                    .place(key, self)
                    .unwrap_or_else(|full| outbox.wait_for_room(key, full));
                call.latch.inspect(|&latch| outbox.count_in(latch));
                outbox.push(lane, key, call, self)
            },
        );
        self.follow_up(sent);
    }

    #[inline(never)]
    pub(super) fn dispatch_without_waiting<'scope, F, R, P>(
        &self,
        key: Key,
        call: Call<'scope, F, R, P>,
    ) where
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
            let lane = outbox.place_without_limit(key, self);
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
