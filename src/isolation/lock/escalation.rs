//! Lock escalation. A *cover* is an object that stands above many parts, as a hash table's
//! segment does above its buckets.
//!
//! Whoever touches a part reads the cover first. So a region that holds the cover for writing has
//! all the parts, and need not take them one by one. A worker *seizes* a cover that way only if it
//! is free and a long run of transactions is ahead. If that gets in anyone's way, the worker goes
//! back to taking parts for a number of regions, four times as many each time.

use super::word::{Ownership, SHARED, WATCHED, WRITE};
use crate::TxResult;
use crate::isolation::Tx;
use crate::sync::unless_modelled;

/// A shorter run would not win back what a conflict costs.
const RUN_MIN: usize = unless_modelled(32, 1);
/// A cover or two may lie on the border with another worker's keys.
const REFUSALS_MAX: u32 = 3;
const STRIKES_MAX: u32 = 12;

/// How seizing has gone for one runner.
#[derive(Default)]
pub(crate) struct Appetite {
    has_seized: bool,
    refusals: u32,
    strikes: u32,
    /// Regions to go before it tries again.
    pause: u32,
}

impl Appetite {
    fn strike(&mut self) {
        self.strikes = (self.strikes + 2).min(STRIKES_MAX);
        self.pause = 1 << (self.strikes - 2);
    }

    #[inline]
    pub(crate) fn end_region(&mut self, met_another: impl FnOnce() -> bool) {
        if std::mem::take(&mut self.has_seized) {
            match met_another() {
                true => self.strike(),
                false => self.strikes = self.strikes.saturating_sub(1),
            }
        }
    }
}

impl Tx<'_> {
    /// Says how many transactions the runner means to run before it releases.
    pub(crate) fn expect_run(&mut self, transactions: usize) {
        let is_worth_it = transactions >= RUN_MIN && !self.is_observed();
        self.appetite.refusals = 0;
        self.pass.seizes = is_worth_it && self.appetite.pause == 0;
        self.appetite.pause = self.appetite.pause.saturating_sub(is_worth_it.into());
    }

    #[inline(always)]
    pub(crate) fn holds_whole(&self, cover: &Ownership) -> bool {
        self.pass.admits_writes(cover)
    }

    /// Reads `cover`. Returns whether this attempt may also write it, and all its parts.
    #[inline(always)]
    pub(crate) fn enter(&mut self, cover: &Ownership) -> TxResult<bool> {
        if self.holds_whole(cover) || self.pass.seizes && self.seize(cover) {
            return Ok(true);
        }
        self.read(cover).map(|()| false)
    }

    #[inline(never)]
    fn seize(&mut self, cover: &Ownership) -> bool {
        let (word, me) = (cover.load(), self.assembly.seat.identity.bits());
        if word & SHARED != 0 && self.assembly.seat.has_read_mark(cover.address()) {
            return false; // It has been refused in this region already.
        }
        let claim = me | WRITE | SHARED;
        // Writes to the parts must wake a watcher. And a claim that is already there was made in
        // earnest, so it must not be withdrawn below.
        if word & WATCHED == 0 && word & (WRITE | SHARED) != WRITE | SHARED {
            self.try_write(cover);
            if self.holds_whole(cover) {
                self.appetite.has_seized = true;
                return true;
            }
            cover.replace(claim, me | SHARED);
        }
        self.appetite.refusals += 1;
        if self.appetite.refusals == REFUSALS_MAX {
            self.pass.seizes = false;
            self.appetite.strike();
        }
        false
    }
}
