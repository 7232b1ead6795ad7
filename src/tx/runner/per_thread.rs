//! The runner that a thread keeps for the transactions that it runs itself.
#![allow(unsafe_code)]

use std::cell::Cell;

use super::Runner;
use crate::sync::per_thread;

type Spare = Option<Box<Runner<'static>>>;

/// A thread's runner, between calls.
struct Idle(Cell<Spare>);

impl Drop for Idle {
    fn drop(&mut self) {
        close(self.0.take());
    }
}

per_thread! {
    static IDLE: Idle = Idle(Cell::new(None));
}

/// Lends the thread's runner to `code`, which leaves no lock, effect or spawn behind in it.
#[inline]
pub(crate) fn with_runner<'scope, R>(code: impl FnOnce(&mut Runner<'scope>) -> R) -> R {
    // There is no idle runner on the first call, in a callback, and while the thread is ending.
    let idle = IDLE.try_with(|idle| idle.0.take()).ok().flatten();
    let mut runner = idle.unwrap_or_else(new_runner);
    // SAFETY: a runner with no executor never hands its effects on, and `code` runs them all.
    let result = code(unsafe { runner.for_scope() });
    let mut spare = Some(runner);
    let _ = IDLE.try_with(|idle| spare = idle.0.replace(spare.take()));
    if let Some(spare) = spare {
        close(Some(spare));
    }
    result
}

pub(super) fn close_idle_runner() {
    let _ = IDLE.try_with(|idle| close(idle.0.take()));
}

#[cold]
fn new_runner() -> Box<Runner<'static>> {
    Box::new(Runner::new(0))
}

#[cold]
fn close(spare: Spare) {
    spare.into_iter().for_each(|runner| runner.close());
}
