//! Notices that the process has forked. A child has none of its parent's other threads.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Relaxed: the count changes only in a child that has one thread.
static FORKS: AtomicU32 = AtomicU32::new(0);

/// The process in which this value was made.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Process(u32);

impl Default for Process {
    fn default() -> Self {
        #[cfg(unix)]
        {
            extern "C" fn in_child() {
                FORKS.fetch_add(1, Relaxed);
            }
            static REGISTERED: std::sync::Once = std::sync::Once::new();
            REGISTERED.call_once(|| {
                // SAFETY: the handler only changes an atomic, which a child may do. If registration
                // fails, forks go unnoticed.
                unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
            });
        }
        Self(FORKS.load(Relaxed))
    }
}

impl Process {
    #[inline]
    pub(crate) fn is_current(self) -> bool {
        FORKS.load(Relaxed) == self.0
    }
}
