//! The test mode in which each body is rolled back once. See `testing::rerun_bodies`.
//!
//! A runner in this mode takes the slow path at every commit, so no other runner pays for it.

use std::cell::Cell;
use std::sync::LazyLock;

use super::per_thread::close_idle_runner;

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
    /// Whether that rollback has just happened. It looks like a conflict, but needs no settling.
    is_fresh: bool,
}

impl Reruns {
    pub(crate) fn of_thread() -> Self {
        Self {
            is_on: IS_ON.get() || *IS_ON_FOR_PROCESS,
            ..Self::default()
        }
    }

    /// Sets the mode for this thread, and returns the old setting.
    pub(crate) fn set_for_thread(is_on: bool) -> bool {
        // A runner reads the setting when it is made, so the thread needs a new one.
        close_idle_runner();
        IS_ON.replace(is_on)
    }

    /// Runs `code` with this thread in the mode.
    pub(crate) fn during<R>(code: impl FnOnce() -> R) -> R {
        struct Restore(bool);
        impl Drop for Restore {
            fn drop(&mut self) {
                Reruns::set_for_thread(self.0);
            }
        }
        let _restore = Restore(Self::set_for_thread(true));
        code()
    }

    pub(crate) fn is_on(self) -> bool {
        self.is_on
    }

    /// Whether the attempt that is about to end its transaction must run again instead.
    #[inline]
    pub(crate) fn take_turn(&mut self) -> bool {
        let is_due = self.is_on && !self.is_done;
        if is_due {
            (self.is_done, self.is_fresh) = (true, true);
        }
        is_due
    }

    /// Whether the attempt that has just been blocked was only taking its turn.
    pub(crate) fn has_just_taken_turn(&mut self) -> bool {
        std::mem::take(&mut self.is_fresh)
    }

    pub(crate) fn end_transaction(&mut self) {
        (self.is_done, self.is_fresh) = (false, false);
    }
}
