//! Polka, the contention manager of Scherer and Scott, as an alternative to delegation.
//!
//! A transaction's *karma* counts its accesses, over all its attempts. On a conflict it backs
//! off, for a random time that doubles, once for each point by which the owner's karma exceeds
//! its own. Then it aborts the owner. Writes are in place here, so only the owner can roll
//! itself back: it is asked to, and notices at its next access or back-off.
//!
//! Rivals with equal karma could abort each other for ever. So a transaction that has been aborted
//! many times becomes a *senior*, which only an earlier senior may abort.
//!
//! All orderings are `Relaxed`: these values steer who waits, never who may access what.

use std::hash::BuildHasher;

use crate::isolation::Tx;
use crate::isolation::attempt::RollbackCause;
use crate::isolation::lock::word::RegionId;
use crate::isolation::region::registry::Descriptor;
use crate::sync::{AtomicU64, Relaxed, per_process, spin_loop, thread};

/// The longest back-off is 2 to this power spins. From there on the thread yields as well.
const DOUBLINGS_MAX: usize = 8;
/// Bounds the wait for a rival with far more karma, which may be asleep.
const BACKOFFS_MAX: u64 = 64;
const ABORTS_MAX: u32 = 16;
/// Seniors count down from the top, and never come near this.
const SENIORS_FLOOR: u64 = 1 << 63;

per_process! {
    static NEXT_SENIOR: AtomicU64 = AtomicU64::new(u64::MAX);
}

/// A transaction's priority.
#[derive(Clone, Copy, Default)]
pub(crate) struct Karma {
    points: u64,
    aborts: u32,
}

impl Karma {
    pub(crate) fn count_abort(&mut self) {
        self.aborts = self.aborts.saturating_add(1);
        if self.aborts == ABORTS_MAX {
            self.points = NEXT_SENIOR.fetch_sub(1, Relaxed);
        }
    }
}

impl Tx<'_> {
    fn is_wounded(&self) -> bool {
        let guard = &self.assembly.guard;
        guard.descriptor.karma.1.load(Relaxed) == guard.id.bits()
    }

    /// Counts an access. Returns false if a rival has aborted this attempt.
    pub(crate) fn earn_karma(&mut self) -> bool {
        let Some(karma) = &mut self.karma else {
            return true;
        };
        karma.points += u64::from(karma.points < SENIORS_FLOOR);
        self.assembly
            .guard
            .descriptor
            .karma
            .0
            .store(karma.points, Relaxed);
        let wounded = self.is_wounded();
        if wounded {
            self.set_rollback(RollbackCause::Blocked(RegionId::NOBODY));
        }
        !wounded
    }

    /// Backs off for the `round`th time. Returns false if this attempt has been aborted.
    pub(crate) fn contend_by_karma(&mut self, owner: RegionId, round: usize) -> bool {
        let (theirs, wounded) = &*Descriptor::of(owner).karma;
        let theirs = theirs.load(Relaxed);
        let deficit = theirs.saturating_sub(self.karma.unwrap_or_default().points);
        if round as u64 > deficit.min(BACKOFFS_MAX) && (theirs < SENIORS_FLOOR || deficit == 0) {
            wounded.store(owner.bits(), Relaxed);
        }
        self.backoffs += 1;
        let seed = (self.assembly.guard.id.bits(), round);
        let random = foldhash::fast::FixedState::default().hash_one(seed);
        (0..random % (1 << round.min(DOUBLINGS_MAX))).for_each(|_| spin_loop());
        if round >= DOUBLINGS_MAX {
            thread::yield_now();
        }
        // The owner may be asleep, waiting by age for someone who waits for us.
        !self.is_wounded() && round as u64 <= 2 * BACKOFFS_MAX
    }
}
