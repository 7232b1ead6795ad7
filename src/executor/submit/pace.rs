//! When a router next visits the planner, and whether it may take a folded plan there.
//!
//! `engagement` folds a plan for the calls that it has seen, and calls that follow a pause may be of
//! another kind. They get the whole plan, until one of them has finished.

use std::sync::Arc;

use crate::adapt::tuning::STUCK_NANOS;
use crate::partition::Plan;

/// Keys between visits to the planner, while it samples.
pub(super) const SAMPLING_STRIDE: usize = 64;

#[derive(Default)]
pub(super) struct Pace {
    keys_left: usize,
    /// When the router last read the clock.
    seen_at: u64,
    /// Whether a folded plan was on offer at the last checkpoint.
    is_offered: bool,
    caution: Caution,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Caution {
    /// The next calls may be of another kind than the last, and block.
    #[default]
    Paused,
    /// This many calls were made before the pause, and no later one is known to have finished.
    Since(u64),
    None,
}

impl Pace {
    /// Keys until the next checkpoint.
    #[inline]
    pub(super) fn keys_left(&self) -> usize {
        self.keys_left
    }

    #[inline]
    pub(super) fn count_key(&mut self) {
        self.keys_left -= 1;
    }

    /// Ends a checkpoint. The next comes after `stride` keys, or sooner if a plan waits for it.
    pub(super) fn restart(&mut self, stride: usize, now: u64) {
        self.seen_at = now;
        self.keys_left = match self.is_cautious() {
            true => stride.min(SAMPLING_STRIDE),
            false => stride,
        };
    }

    /// The producer has waited for its calls, or made none for a while.
    pub(super) fn pause(&mut self) {
        if self.is_offered {
            (self.caution, self.keys_left) = (Caution::Paused, 0);
        }
    }

    /// The producer has had to wake a worker, as it does at the end of any pause.
    pub(super) fn wake(&mut self, now: impl FnOnce() -> u64) {
        if self.is_offered {
            let now = now();
            if now > std::mem::replace(&mut self.seen_at, now) + STUCK_NANOS {
                self.pause();
            }
        }
    }

    /// Whether a folded plan waits for a call to finish.
    fn is_cautious(&self) -> bool {
        self.is_offered && self.caution != Caution::None
    }

    /// The plan to take. `calls` gives how many the router has made, and how many have finished.
    pub(super) fn choose(
        &mut self,
        whole: Arc<Plan>,
        folded: Option<Arc<Plan>>,
        calls: impl FnOnce() -> (u64, u64),
    ) -> Arc<Plan> {
        self.is_offered = folded.is_some();
        if !self.is_offered {
            // Pauses go unnoticed meanwhile.
            self.caution = Caution::Paused;
        } else if self.is_cautious() {
            self.caution = match (self.caution, calls()) {
                (Caution::Paused, (made, _)) => Caution::Since(made),
                (Caution::Since(before), (_, finished)) if finished > before => Caution::None,
                (caution, _) => caution,
            };
        }
        folded.filter(|_| !self.is_cautious()).unwrap_or(whole)
    }
}
