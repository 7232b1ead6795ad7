//! How an executor ends.
//!
//! 1. `Shared::close` sets `DRAINING` or `CANCELLING`, and wakes all workers. From then on calls
//!    are refused, except those that its own transactions and callbacks make while it drains.
//! 2. Workers run what is queued, or while cancelling end it with `Error::ShutDown`.
//! 3. A worker that finds the executor idle cancels the parked transactions, since nothing is
//!    left to wake them. When there are none and no `for_each` is admitted, it declares the
//!    executor stopped, and all workers leave.
//! 4. A call that passed the check in step 1 may be queued after that. The leaving worker or the
//!    caller sees it (see `executor::worker::idle`) and cancels it, so its handle resolves once.
//!
//! Callers read the phase `Relaxed`: the barriers of step 4 cover whoever reads it late.

use crate::Error;
use crate::platform::Process;
use crate::sync::{Acquire, AtomicU8, Mutex, Relaxed, Release};

const OPEN: u8 = 0;
const DRAINING: u8 = 1;
const CANCELLING: u8 = 2;

/// What [`Executor::shutdown`](crate::Executor::shutdown) does with work that has not started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shutdown {
    /// Runs it, and all that it spawns.
    Drain,
    /// Ends it with [`Error::ShutDown`](crate::Error::ShutDown).
    Cancel,
}

#[derive(Default)]
pub(crate) struct Lifecycle {
    phase: AtomicU8,
    process: Process,
    callers: crossbeam_utils::CachePadded<Mutex<Callers>>,
}

#[derive(Default)]
struct Callers {
    admitted: usize,
    stopped: bool,
}

impl Lifecycle {
    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        (self.phase.load(Relaxed) == OPEN) & self.is_own()
    }

    /// False in the child of a `fork`, where there are no workers and any lock may be held for
    /// ever.
    #[inline]
    pub(crate) fn is_own(&self) -> bool {
        self.process.is_current()
    }

    /// The error for a call that the executor refuses.
    #[cold]
    pub(crate) fn refusal(&self) -> Error {
        if self.is_own() {
            Error::ShutDown
        } else {
            Error::forked()
        }
    }

    #[inline]
    pub(crate) fn is_cancelling(&self) -> bool {
        self.phase.load(Relaxed) == CANCELLING
    }

    /// Acquire: pairs with `close`, so a worker that may stop sees the calls made before it.
    pub(crate) fn is_closed(&self) -> bool {
        self.phase.load(Acquire) != OPEN
    }

    pub(crate) fn close(&self, how: Shutdown) {
        let phase = if how == Shutdown::Drain {
            DRAINING
        } else {
            CANCELLING
        };
        // Release: pairs with `is_closed`.
        self.phase.fetch_max(phase, Release);
    }

    /// Keeps the workers from stopping until `dismiss`. Returns false if it is too late.
    pub(crate) fn admit(&self, on_entry: impl FnOnce()) -> bool {
        let mut callers = self.callers.lock();
        let admitted = self.is_open() && !callers.stopped;
        if admitted {
            callers.admitted += 1;
            on_entry();
        }
        admitted
    }

    pub(crate) fn dismiss(&self) {
        self.callers.lock().admitted -= 1;
    }

    pub(crate) fn has_stopped(&self) -> bool {
        self.callers.lock().stopped
    }

    pub(crate) fn has_callers(&self) -> bool {
        self.callers.lock().admitted > 0
    }

    /// Declares the executor stopped, unless it has callers or is not `idle`.
    pub(crate) fn try_stop(&self, idle: impl FnOnce() -> bool) -> bool {
        let mut callers = self.callers.lock();
        callers.stopped = callers.stopped || callers.admitted == 0 && idle();
        if callers.stopped {
            self.close(Shutdown::Cancel);
        }
        callers.stopped
    }
}
