//! What keeps async tasks from starving their thread, and from blocking it.
//!
//! - A task whose calls are always ready would never yield. So each thread counts its tasks' calls,
//!   and now and then one of them yields.
//! - A call that a task is going to await is queued beyond its lane's capacity. The task then waits
//!   for the outcome, which bounds such calls by the number of tasks. A handle that is dropped
//!   escapes that bound, so each producer counts those.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll};

use crate::platform::Tick;

/// As many as tokio allows a task of its own operations.
const CALLS_PER_TURN: u32 = 128;
/// With slow bodies a turn ends sooner, by a look at the clock after this many.
const CALLS_PER_LOOK: u32 = 16;
/// A burst of timeouts should not refuse calls, however small the capacity.
const GIVEN_UP_MIN: usize = 1_024;

std::thread_local! {
    /// How many calls this turn has had, from 1 on. It is 0 if no task has awaited one here.
    static CALLS: Cell<u32> = const { Cell::new(0) };
    static TURN_BEGAN: Cell<Option<Tick>> = const { Cell::new(None) };
}

/// Whether async tasks have used keylane on this thread.
pub(super) fn run_on_this_thread() -> bool {
    CALLS.get() != 0
}

/// Counts a call. If the task's turn is over, it is woken for the next, and this is `Pending`.
#[inline]
pub(super) fn poll_turn(context: &Context<'_>) -> Poll<()> {
    let calls = CALLS.get() + 1;
    CALLS.set(calls);
    match calls.is_multiple_of(CALLS_PER_LOOK) {
        true => yield_if_due(calls, context),
        false => Poll::Ready(()),
    }
}

#[cold]
fn yield_if_due(calls: u32, context: &Context<'_>) -> Poll<()> {
    let now = Some(Tick::now());
    let is_late = TURN_BEGAN.replace(now) != now && calls > CALLS_PER_LOOK;
    if calls < CALLS_PER_TURN && !is_late || cfg!(keylane_loom) {
        return Poll::Ready(());
    }
    CALLS.set(1);
    context.waker().wake_by_ref();
    Poll::Pending
}

/// [`poll_turn`], for a call that is a future of its own.
pub(super) async fn take_turn() {
    let mut is_counted = false;
    std::future::poll_fn(|context| match std::mem::replace(&mut is_counted, true) {
        true => Poll::Ready(()),
        false => poll_turn(context),
    })
    .await;
}

/// One producer's calls that are queued beyond the capacity, and whose handles are gone. Relaxed: a
/// stale count only moves the limit a little.
#[derive(Default)]
pub(super) struct Dropped {
    /// Their caller wanted no outcome, as with `execute`.
    unawaited: AtomicUsize,
    /// A task awaited them and gave up, as at a timeout.
    given_up: AtomicUsize,
}

/// What becomes of a call with a handle that finds its lane full.
pub(super) enum WhenFull {
    Exceed(Excess),
    Block,
    Refuse,
}

impl Dropped {
    pub(super) fn when_full(self: &Arc<Self>, capacity: usize) -> WhenFull {
        if self.unawaited.load(Relaxed) >= capacity {
            WhenFull::Block
        } else if self.given_up.load(Relaxed) >= capacity.max(GIVEN_UP_MIN) {
            WhenFull::Refuse
        } else {
            WhenFull::Exceed(Excess {
                dropped: self.clone(),
                was_awaited: None,
            })
        }
    }

    fn count(&self, was_awaited: bool) -> &AtomicUsize {
        match was_awaited {
            true => &self.given_up,
            false => &self.unawaited,
        }
    }
}

/// Lives as long as one call is queued beyond the capacity.
pub(crate) struct Excess {
    dropped: Arc<Dropped>,
    /// `None` while its handle lives.
    was_awaited: Option<bool>,
}

impl Excess {
    pub(super) fn lose_handle(&mut self, was_awaited: bool) {
        self.was_awaited = Some(was_awaited);
        self.dropped.count(was_awaited).fetch_add(1, Relaxed);
    }
}

impl Drop for Excess {
    fn drop(&mut self) {
        if let Some(was_awaited) = self.was_awaited {
            self.dropped.count(was_awaited).fetch_sub(1, Relaxed);
        }
    }
}
