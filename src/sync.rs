//! The types that threads synchronize with. Under `--cfg keylane_loom` they are loom's, so that
//! loom checks the code we ship.
//!
//! Statistics, id counters, hints and some flags use `std`'s atomics directly. They are `Relaxed`
//! and publish no data, so modelling them would only multiply loom's search. `Arc` and a few cells
//! that are set once also come from `std`, and loom does not see the order that they give.

#[cfg(keylane_loom)]
pub(crate) mod stand_ins;

use std::sync::{PoisonError, TryLockError};
use std::time::Duration;

#[cfg(keylane_loom)]
use loom as base;
#[cfg(not(keylane_loom))]
use std as base;

pub(crate) use base::alloc::{alloc, dealloc};
pub(crate) use base::hint::spin_loop;
pub(crate) use base::sync::MutexGuard;
pub(crate) use base::sync::atomic::{
    AtomicBool, AtomicPtr, AtomicU8, AtomicU64, AtomicUsize, fence,
};
pub(crate) use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

#[cfg(keylane_loom)]
pub(crate) use stand_ins::{OnceLock, thread};
#[cfg(not(keylane_loom))]
pub(crate) use std::{sync::OnceLock, thread};

/// Picks the second value under loom, where every step multiplies the search.
pub(crate) const fn unless_modelled(shipped: usize, modelled: usize) -> usize {
    if cfg!(keylane_loom) {
        modelled
    } else {
        shipped
    }
}

/// Declares a thread-local with a constant initializer.
macro_rules! per_thread {
    ($(#[$doc:meta])* static $name:ident: $kind:ty = $value:expr;) => {
        #[cfg(not(keylane_loom))]
        std::thread_local!($(#[$doc])* static $name: $kind = const { $value });
        #[cfg(keylane_loom)]
        static $name: $crate::sync::stand_ins::Local<$kind> =
            $crate::sync::stand_ins::Local(|| $value);
    };
}
pub(crate) use per_thread;

/// Declares a static that is built on first use, and afresh for each run of a loom model.
macro_rules! per_process {
    ($(#[$doc:meta])* static $name:ident: $kind:ty = $value:expr;) => {
        #[cfg(not(keylane_loom))]
        $(#[$doc])*
        static $name: std::sync::LazyLock<$kind> = std::sync::LazyLock::new(|| $value);
        #[cfg(keylane_loom)]
        loom::lazy_static!(static ref $name: $kind = $value;);
    };
}
pub(crate) use per_process;

/// A mutex whose `lock` ignores poisoning: no user's code runs while its data is half updated.
#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(base::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(base::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        match self.0.try_lock() {
            Ok(guard) => Some(guard),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Condvar(base::sync::Condvar);

impl Condvar {
    /// Waits for a notification, or for the timeout if there is one.
    pub(crate) fn wait<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: Option<Duration>,
    ) -> MutexGuard<'a, T> {
        match timeout {
            None => self.0.wait(guard).unwrap_or_else(PoisonError::into_inner),
            Some(timeout) => {
                let waited = self.0.wait_timeout(guard, timeout);
                waited.unwrap_or_else(PoisonError::into_inner).0
            }
        }
    }

    pub(crate) fn notify_all(&self) {
        self.0.notify_all();
    }
}
