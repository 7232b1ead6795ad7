//! How many threads can run at once, and where this one is running.

use std::num::NonZero;
use std::sync::LazyLock;

/// The available parallelism at the first call. It sizes the structures that threads share.
pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
    *CORES
}

/// The core that this thread is on, if the platform tells. It may move at any moment.
pub(crate) fn current_core() -> Option<usize> {
    std::cfg_select! {
        all(target_os = "linux", not(keylane_portable), not(keylane_loom)) => {
            // SAFETY: `sched_getcpu` takes no arguments and has no preconditions.
            usize::try_from(unsafe { libc::sched_getcpu() }).ok()
        }
        _ => None,
    }
}
