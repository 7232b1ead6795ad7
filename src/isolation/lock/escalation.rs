//! Lock escalation. A *coarse* is an object that stands above many parts, as a hash table's
//! segment does above its buckets.
//!
//! Whoever accesses a part reads the coarse first. So a region that holds the coarse for writing has
//! all the parts, and need not take them one by one. A worker *escalates* a coarse that way only if it
//! is free and a long run of transactions is ahead. If that gets in anyone's way, the worker goes
//! back to taking parts for a number of regions, four times as many each time.

use super::word::{Ownership, SHARED, WATCHED, WRITE};
use crate::TxResult;
use crate::isolation::Tx;
use crate::sync::unless_modelled;

/// A shorter run would not win back what a conflict costs.
const RUN_MIN: usize = unless_modelled(32, 1);
/// A coarse or two may lie on the border with another worker's keys.
const REFUSALS_MAX: u32 = 3;
const LEVEL_MAX: u32 = 12;

/// How seizing has gone for one runner.
#[derive(Default)]
pub(crate) struct EscalationBackoff {
    has_escalated: bool,
    refusals: u32,
    level: u32,
    /// Regions to go before it tries again.
    pause: u32,
}

impl EscalationBackoff {
    fn back_off(&mut self) {
        self.level = (self.level + 2).min(LEVEL_MAX);
        self.pause = 1 << (self.level - 2);
    }

    #[inline]
    pub(crate) fn end_region(&mut self, met_another: impl FnOnce() -> bool) {
        if std::mem::take(&mut self.has_escalated) {
            match met_another() {
                true => self.back_off(),
                false => self.level = self.level.saturating_sub(1),
            }
        }
    }
}

impl Tx<'_> {
    /// Says how many transactions the runner means to run before it releases.
    pub(crate) fn expect_run(&mut self, transactions: usize) {
        let is_worth_it = transactions >= RUN_MIN && !self.is_observed();
        self.escalation.refusals = 0;
        self.fast_path.escalates = is_worth_it && self.escalation.pause == 0;
        self.escalation.pause = self.escalation.pause.saturating_sub(is_worth_it.into());
    }

    #[inline(always)]
    pub(crate) fn holds_coarse(&self, coarse: &Ownership) -> bool {
        self.fast_path.admits_writes(coarse)
    }

    /// Reads `coarse`. Returns whether this attempt may also write it, and all its parts.
    #[inline(always)]
    pub(crate) fn enter_coarse(&mut self, coarse: &Ownership) -> TxResult<bool> {
        if self.holds_coarse(coarse) || self.fast_path.escalates && self.escalate(coarse) {
            return Ok(true);
        }
        self.read(coarse).map(|()| false)
    }

    #[inline(never)]
    fn escalate(&mut self, coarse: &Ownership) -> bool {
        let (word, me) = (coarse.load(), self.assembly.guard.id.bits());
        if word & SHARED != 0 && self.assembly.guard.has_read_mark(coarse.address()) {
            return false; // It has been refused in this region already.
        }
        let claim = me | WRITE | SHARED;
        // Writes to the parts must wake a watcher. And a claim that is already there was made in
        // earnest, so it must not be withdrawn below.
        if word & WATCHED == 0 && word & (WRITE | SHARED) != WRITE | SHARED {
            self.try_write(coarse);
            if self.holds_coarse(coarse) {
                self.escalation.has_escalated = true;
                return true;
            }
            coarse.replace(claim, me | SHARED);
        }
        self.escalation.refusals += 1;
        if self.escalation.refusals == REFUSALS_MAX {
            self.fast_path.escalates = false;
            self.escalation.back_off();
        }
        false
    }
}
