//! An executor's clock.

use std::time::Instant;

#[derive(Clone, Copy)]
pub(crate) struct Clock(Instant);

impl Clock {
    pub(crate) fn start() -> Self {
        Self(Instant::now())
    }

    /// Nanoseconds since the start, and never 0. Time stands still in a loom model.
    pub(crate) fn now(self) -> u64 {
        if cfg!(keylane_loom) {
            1
        } else {
            self.0.elapsed().as_nanos() as u64 + 1
        }
    }
}
