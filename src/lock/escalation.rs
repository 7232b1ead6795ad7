//! Lock escalation. A *coarse lock* stands above many objects, as a hash table's segment does
//! above its buckets.
//!
//! Whoever locks one of those objects reads the coarse lock first. So a region that holds the
//! coarse lock for writing has all the objects, and need not lock them one by one. A worker
//! *escalates* in that way only if the coarse lock is free and a long run of transactions is ahead.
//! If that gets in anyone's way, the worker does without for a number of regions, four times as
//! many each time.
//!
//! An array or a tree has one coarse lock, over all of it. Only a *lone* worker escalates to that:
//! one that has a job to itself.

use super::acquire::Requester;
use super::policy::Extent;
use super::region::id::RegionId;
use super::word::{Ownership, SHARED, WATCHED, WRITE};
use crate::adapt::tuning::{DOUBLINGS_MAX, REFUSALS_MAX};

/// Whether one runner escalates, and how that has gone.
#[derive(Default)]
pub(crate) struct Escalation {
    /// The largest coarse locks that the runner takes now.
    reach: Option<Extent>,
    /// Whether this region has escalated, and how often it has been refused.
    has_escalated: bool,
    refusals: u32,
    /// One back-off for each extent, since their conflicts differ, and the index of the one in use.
    backoffs: [Backoff; 2],
    current: usize,
}

#[derive(Default)]
struct Backoff {
    /// The exponent, and the regions to go before the next try.
    level: u32,
    pause: u32,
}

impl Escalation {
    #[inline]
    pub(crate) fn reaches(&self, extent: Extent) -> bool {
        self.reach >= Some(extent)
    }

    fn backoff(&mut self) -> &mut Backoff {
        &mut self.backoffs[self.current]
    }

    /// Escalates to `wanted` in this region, unless a back-off is under way.
    #[inline]
    pub(crate) fn begin(&mut self, wanted: Option<Extent>) {
        self.turn_off();
        if let Some(extent) = wanted {
            (self.refusals, self.current) = (0, extent as usize);
            match self.backoff().pause {
                0 => self.reach = wanted,
                _ => self.backoff().pause -= 1,
            }
        }
    }

    #[inline]
    pub(crate) fn turn_off(&mut self) {
        self.reach = None;
    }

    #[inline]
    pub(crate) fn end_region(&mut self, met_another: impl FnOnce() -> bool) {
        if std::mem::take(&mut self.has_escalated) {
            match met_another() {
                true => self.back_off(),
                false => self.backoff().level = self.backoff().level.saturating_sub(1),
            }
        }
    }

    fn back_off(&mut self) {
        let backoff = self.backoff();
        backoff.level = (backoff.level + 2).min(DOUBLINGS_MAX + 2);
        backoff.pause = 1 << (backoff.level - 2);
    }

    /// Takes `coarse` for writing, if nobody else is using it.
    pub(crate) fn try_escalate(
        &mut self,
        mut requester: Requester<'_>,
        coarse: &Ownership,
    ) -> bool {
        let (word, own) = (coarse.load(), requester.guard.id().bits());
        let has_read =
            || RegionId::of(word).bits() == own || requester.guard.marks.has_read(coarse.address());
        if word & SHARED != 0 && has_read() {
            return false; // It has been refused in this region already.
        }
        // With WATCHED set, writes must go through the objects' own words to wake the watcher.
        // And an existing claim is one that a write is waiting on, so it must not be withdrawn.
        if word & WATCHED == 0 && word & (WRITE | SHARED) != WRITE | SHARED {
            requester.try_write(coarse);
            if coarse.load() == own | WRITE {
                self.has_escalated = true;
                return true;
            }
            // Readers are there. Withdraw our claim, if we left one, so as not to block more.
            coarse.replace(own | WRITE | SHARED, own | SHARED);
        }
        self.refusals += 1;
        if self.refusals == REFUSALS_MAX {
            self.turn_off();
            self.back_off();
        }
        false
    }
}
