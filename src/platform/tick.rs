//! A clock that is cheap enough to read between transactions.

use std::time::{Duration, Instant};

/// A moment, to within a few milliseconds. Two ticks that differ may still be very close in time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Tick(u32);

impl Tick {
    /// Time stands still in a loom model.
    #[inline]
    pub(crate) fn now() -> Self {
        std::cfg_select! {
            keylane_loom => Self(0),
            all(target_os = "linux", not(keylane_portable)) => {
                let mut time = std::mem::MaybeUninit::<libc::timespec>::zeroed();
                // SAFETY: the call writes only `time`, for which all zeros is a valid value too.
                let time = unsafe {
                    libc::clock_gettime(libc::CLOCK_MONOTONIC_COARSE, time.as_mut_ptr());
                    time.assume_init()
                };
                Self((time.tv_sec as u32).wrapping_add(time.tv_nsec as u32))
            }
            _ => {
                static START: std::sync::LazyLock<Instant> = std::sync::LazyLock::new(Instant::now);
                Self((START.elapsed().as_millis() / 4) as u32)
            }
        }
    }
}

/// A time limit for a loop of steps that may be very short. It is noticed up to a tick late.
#[derive(Clone, Copy)]
pub(crate) struct Deadline {
    at: Instant,
    /// The precise clock is read only when the current tick differs from this one.
    checked: Tick,
}

impl Deadline {
    pub(crate) fn after(nanos: u64) -> Self {
        Self {
            at: Instant::now() + Duration::from_nanos(nanos),
            checked: Tick::now(),
        }
    }

    #[inline]
    pub(crate) fn has_passed(&mut self) -> bool {
        let now = Tick::now();
        let has_passed = now != self.checked && Instant::now() >= self.at;
        if !has_passed {
            self.checked = now;
        }
        has_passed
    }
}
