//! What keeps async tasks from starving their thread, and from blocking it.
//!
//! - A task whose calls are always ready would never yield. So each thread counts its tasks' calls,
//!   and now and then one of them yields.
//! - A call that a task is going to await is queued beyond its lane's capacity. The task then waits
//!   for the outcome, which bounds such calls by the number of tasks. A handle that is dropped
//!   escapes that bound, so each producer counts such calls.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll};

use crate::platform::Tick;

/// A task yields after this many calls, which matches tokio's budget for its own operations.
const CALLS_PER_TURN: u32 = 128;
/// The clock is read after this many calls. A turn ends if the coarse clock has ticked between two
/// readings, which mostly means that the bodies are slow.
const CALLS_PER_LOOK: u32 = 16;
/// A task that polls several calls returns to its runtime only if all of them yield. So once a turn
/// is over, up to this many calls yield. It is the most branches that tokio's `select!` takes.
const YIELDS_MAX: u32 = 64;
/// A burst of timeouts should neither block nor refuse calls, however small the capacity.
const DROPPED_MIN: usize = 1_024;

std::thread_local! {
    /// How many calls this turn has had, from 1 on. It is 0 if no task has awaited one here.
    static CALLS: Cell<u32> = const { Cell::new(0) };
    static LAST_LOOK: Cell<Option<Tick>> = const { Cell::new(None) };
}

/// Whether async tasks have used keylane on this thread.
pub(super) fn run_on_this_thread() -> bool {
    CALLS.get() != 0
}

/// How far one call's future has been polled.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Polled {
    #[default]
    Never,
    Yielded,
    Counted,
}

impl Polled {
    /// Counts the call at its first poll. If the task's turn is over, this wakes the task and is
    /// `Pending`, and the next poll begins a new turn.
    #[inline]
    pub(super) fn poll_turn(&mut self, context: &Context<'_>) -> Poll<()> {
        match std::mem::replace(self, Self::Counted) {
            Self::Never => {
                let calls = CALLS.get() + 1;
                CALLS.set(calls);
                if (calls.is_multiple_of(CALLS_PER_LOOK) || calls > CALLS_PER_TURN)
                    && yield_if_due(calls, context)
                {
                    *self = Self::Yielded;
                    return Poll::Pending;
                }
            }
            Self::Yielded => CALLS.set(1),
            Self::Counted => {}
        }
        Poll::Ready(())
    }
}

#[cold]
fn yield_if_due(calls: u32, context: &Context<'_>) -> bool {
    let now = Some(Tick::now());
    let is_late = LAST_LOOK.replace(now) != now && calls > CALLS_PER_LOOK;
    if calls < CALLS_PER_TURN && !is_late || cfg!(keylane_loom) {
        return false;
    }
    let is_last = calls >= CALLS_PER_TURN + YIELDS_MAX;
    CALLS.set(if is_last {
        1
    } else {
        calls.max(CALLS_PER_TURN)
    });
    context.waker().wake_by_ref();
    true
}

/// [`Polled::poll_turn`], for a call that has no handle to poll.
pub(crate) async fn take_turn() {
    let mut polled = Polled::Never;
    std::future::poll_fn(|context| polled.poll_turn(context)).await;
}

/// One producer's calls that are queued beyond the capacity, and whose handles are gone. Relaxed: a
/// stale count only moves the limit a little.
#[derive(Default)]
pub(super) struct Dropped {
    /// Calls whose caller wanted no outcome, as with `execute`.
    unwanted: AtomicUsize,
    /// Calls that a task meant to await and gave up on, as at a timeout.
    given_up: AtomicUsize,
    /// How many calls have been queued beyond the capacity so far.
    exceeded: AtomicUsize,
}

/// What becomes of a call with a handle that finds its lane full.
pub(super) enum WhenFull {
    Exceed(Excess),
    Block,
    Refuse,
}

impl Dropped {
    pub(super) fn when_full(self: &Arc<Self>, capacity: usize) -> WhenFull {
        let limit = capacity.max(DROPPED_MIN);
        let unwanted_max = if run_on_this_thread() {
            limit
        } else {
            capacity
        };
        if self.unwanted.load(Relaxed) >= unwanted_max {
            WhenFull::Block
        } else if self.given_up.load(Relaxed) >= limit {
            WhenFull::Refuse
        } else {
            WhenFull::Exceed(Excess {
                dropped: self.clone(),
                number: self.exceeded.fetch_add(1, Relaxed).wrapping_add(1),
                is_given_up: None,
            })
        }
    }

    fn count(&self, is_given_up: bool) -> &AtomicUsize {
        match is_given_up {
            true => &self.given_up,
            false => &self.unwanted,
        }
    }
}

/// Stands for one call that was queued beyond the capacity. It lives until the call has parked, or
/// has ended and lost its handle.
pub(crate) struct Excess {
    dropped: Arc<Dropped>,
    /// `Dropped::exceeded`, as of this call.
    number: usize,
    /// `None` while its handle lives.
    is_given_up: Option<bool>,
}

impl Excess {
    pub(super) fn lose_handle(&mut self, polled: Polled) {
        // A task that keeps a handle while it makes more calls means to await it later.
        let was_kept = self.number != self.dropped.exceeded.load(Relaxed) && run_on_this_thread();
        let is_given_up = polled != Polled::Never || was_kept;
        self.is_given_up = Some(is_given_up);
        self.dropped.count(is_given_up).fetch_add(1, Relaxed);
    }
}

impl Drop for Excess {
    fn drop(&mut self) {
        if let Some(is_given_up) = self.is_given_up {
            self.dropped.count(is_given_up).fetch_sub(1, Relaxed);
        }
    }
}
