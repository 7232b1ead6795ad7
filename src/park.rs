//! Lets a thread wait for the same wakers that async tasks use.

use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

use crate::sync::thread::{self, Thread};

/// How long to poll before sleeping: about what a sleep and a wake-up cost.
const POLLING: Duration = Duration::from_micros(40);

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// A waker that ends the current thread's `until`. Only a thread's first is allocated.
pub(crate) fn waker() -> Waker {
    let new = || Waker::from(Arc::new(Unpark(thread::current())));
    if cfg!(keylane_loom) {
        return new();
    }
    std::thread_local!(static WAKER: std::cell::OnceCell<Waker> = const { std::cell::OnceCell::new() });
    WAKER
        .try_with(|waker| waker.get_or_init(new).clone())
        .unwrap_or_else(|_| new())
}

/// Whether `done` holds within a moment. It yields between looks, since the thread that it is
/// waiting for may need this core.
pub(crate) fn soon(mut done: impl FnMut() -> bool) -> bool {
    let mut start = None;
    while !done() {
        if cfg!(keylane_loom) || start.get_or_insert_with(Instant::now).elapsed() > POLLING {
            return false;
        }
        thread::yield_now();
    }
    true
}

/// Sleeps until `done` holds, or returns false at the deadline.
pub(crate) fn until(deadline: Option<Instant>, mut done: impl FnMut() -> bool) -> bool {
    while !done() {
        match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
            None => thread::park(),
            Some(left) if left.is_zero() => return false,
            Some(left) => std::thread::park_timeout(left),
        }
    }
    true
}
