//! The test mode in which each body is rolled back once. See `testing::rerun_bodies`.
//!
//! A runner in this mode takes the slow path at every commit, so no other runner pays for it.

use std::cell::Cell;
use std::sync::LazyLock;

thread_local! {
    static IS_ON: Cell<bool> = const { Cell::new(false) };
}

static IS_ON_FOR_PROCESS: LazyLock<bool> = LazyLock::new(|| {
    std::env::var_os("KEYLANE_RERUN_BODIES").is_some_and(|value| !value.is_empty() && value != "0")
});

/// One runner's part in the mode.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reruns {
    is_on: bool,
    /// Whether the current transaction has had its extra rollback.
    is_done: bool,
}

impl Reruns {
    pub(crate) fn of_thread() -> Self {
        Self {
            is_on: IS_ON.get() || *IS_ON_FOR_PROCESS,
            is_done: false,
        }
    }

    /// Sets the mode for the runners that this thread makes from now on. Returns the old setting.
    pub(crate) fn set_for_thread(is_on: bool) -> bool {
        IS_ON.replace(is_on)
    }

    pub(crate) fn is_on(self) -> bool {
        self.is_on
    }

    /// Whether the attempt that is about to end its transaction must run again instead.
    #[inline]
    pub(crate) fn take_turn(&mut self) -> bool {
        self.is_on && !std::mem::replace(&mut self.is_done, true)
    }

    pub(crate) fn end_transaction(&mut self) {
        self.is_done = false;
    }
}
