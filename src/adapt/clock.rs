//! The precise clock.

use std::time::Instant;

/// It starts when it is made.
#[derive(Clone, Copy)]
pub(crate) struct Clock(Instant);

impl Default for Clock {
    fn default() -> Self {
        Self(Instant::now())
    }
}

impl Clock {
    /// Nanoseconds since the start, and never 0. Time stands still in a loom model, which has to
    /// take the same steps in each run.
    pub(crate) fn now(self) -> u64 {
        match cfg!(keylane_loom) {
            true => 1,
            false => self.0.elapsed().as_nanos() as u64 + 1,
        }
    }
}
