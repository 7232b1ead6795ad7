//! A `SeqCst` fence whose whole cost falls on one side.
//!
//! A producer writes a queue and then reads whether the worker sleeps. A worker writes that it
//! sleeps and then reads the queues. One must see the other, which takes a fence on each side.
//! Producers pass here on every call and workers only before they sleep, so on Linux the worker
//! has the kernel fence every running thread, and producers only restrain the compiler.

use std::sync::atomic::compiler_fence;

use crate::sync::{SeqCst, fence};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Barrier {
    asymmetric: bool,
}

impl Barrier {
    pub(crate) fn new() -> Self {
        Self {
            asymmetric: kernel::register(),
        }
    }

    /// The frequent side. Pairs with [`Self::heavy`], not with itself.
    #[inline]
    pub(crate) fn light(self) {
        if self.asymmetric {
            compiler_fence(SeqCst);
        } else {
            fence(SeqCst);
        }
    }

    /// The rare side. Pairs with [`Self::light`] and with any `SeqCst` fence. Returns false if
    /// the kernel refused, as it may under a filter installed since `new`.
    #[must_use]
    pub(crate) fn heavy(self) -> bool {
        fence(SeqCst);
        let fenced = !self.asymmetric || kernel::fence_all_threads();
        fence(SeqCst);
        fenced
    }
}

#[cfg(all(target_os = "linux", not(keylane_portable), not(keylane_loom)))]
mod kernel {
    const PRIVATE_EXPEDITED: libc::c_int = 1 << 3;
    const REGISTER_PRIVATE_EXPEDITED: libc::c_int = 1 << 4;

    fn membarrier(command: libc::c_int) -> bool {
        // SAFETY: the call takes three integers and touches none of our memory.
        unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
    }

    pub(super) fn register() -> bool {
        membarrier(REGISTER_PRIVATE_EXPEDITED) && fence_all_threads()
    }

    pub(super) fn fence_all_threads() -> bool {
        membarrier(PRIVATE_EXPEDITED)
    }
}

#[cfg(not(all(target_os = "linux", not(keylane_portable), not(keylane_loom))))]
mod kernel {
    pub(super) fn register() -> bool {
        false
    }

    pub(super) fn fence_all_threads() -> bool {
        false
    }
}
