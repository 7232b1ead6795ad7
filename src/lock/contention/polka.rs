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
use std::time::Duration;

use crate::lock::region::descriptor::{Descriptor, PolkaState};
use crate::lock::region::id::RegionId;
use crate::lock::region::inbox::Inbox;
use crate::lock::region::registry::DescriptorGuard;
use crate::sync::{AtomicU64, Relaxed, per_process, spin_loop};

/// The longest back-off is 2 to this power spins. An owner that outlasts that may have lost its
/// core, so from there on a back-off is a sleep, until the owner's region ends or for `SLEEP_MAX`.
const DOUBLINGS_MAX: usize = 8;
const SLEEP_MAX: Duration = Duration::from_micros(50);
/// Bounds the wait for a rival with far more karma, which may be asleep.
const BACKOFFS_MAX: u64 = 64;
const ABORTS_MAX: u32 = 16;
/// Seniors' karma counts down from `u64::MAX`, and stays far above this value.
const SENIORS_FLOOR: u64 = 1 << 63;

per_process! {
    static NEXT_SENIOR: AtomicU64 = AtomicU64::new(u64::MAX);
}

/// One runner's state under Polka.
#[derive(Default)]
pub(super) struct Polka {
    /// The running transaction's priority, and how often it has been aborted.
    karma: u64,
    aborts: u32,
    backoffs: u64,
}

fn is_wounded(guard: &DescriptorGuard) -> bool {
    guard.descriptor().polka.wounded.load(Relaxed) == guard.id().bits()
}

impl Polka {
    pub(super) fn reset_karma(&mut self) {
        (self.karma, self.aborts) = (0, 0);
    }

    pub(super) fn take_backoffs(&mut self) -> u64 {
        std::mem::take(&mut self.backoffs)
    }

    /// Counts an abort and pauses. The aborted attempt's region has been released.
    pub(super) fn pause_after_abort(&mut self) {
        self.aborts = self.aborts.saturating_add(1);
        if self.aborts == ABORTS_MAX {
            self.karma = NEXT_SENIOR.fetch_sub(1, Relaxed);
        }
        // The rival may be asleep. Without a pause, each next attempt would take the object back
        // before the rival woke, and be aborted again.
        match self.aborts as usize > DOUBLINGS_MAX && !cfg!(keylane_loom) {
            true => std::thread::sleep(SLEEP_MAX),
            false => spin_loop(),
        }
    }

    /// Counts an access. Returns false if a rival has aborted this attempt.
    pub(super) fn earn_karma(&mut self, guard: &DescriptorGuard) -> bool {
        self.karma += u64::from(self.karma < SENIORS_FLOOR);
        guard.descriptor().polka.karma.store(self.karma, Relaxed);
        !is_wounded(guard)
    }

    /// Backs off for the `round`th time. Returns false if this attempt has been aborted.
    pub(super) fn back_off(
        &mut self,
        guard: &DescriptorGuard,
        owner: RegionId,
        round: usize,
    ) -> bool {
        let PolkaState { karma, wounded } = &*Descriptor::of(owner).polka;
        let theirs = karma.load(Relaxed);
        let deficit = theirs.saturating_sub(self.karma);
        if round as u64 > deficit.min(BACKOFFS_MAX) && (theirs < SENIORS_FLOOR || deficit == 0) {
            wounded.store(owner.bits(), Relaxed);
        }
        self.backoffs += 1;
        if round > DOUBLINGS_MAX && !cfg!(keylane_loom) {
            drop(Inbox::of_root(owner).map(|inbox| inbox.wait_for_change(Some(SLEEP_MAX))));
        } else {
            let random = foldhash::fast::FixedState::default().hash_one((guard.id().bits(), round));
            (0..random % (1 << round.min(DOUBLINGS_MAX))).for_each(|_| spin_loop());
        }
        // The owner may be asleep under wait-die, behind someone who waits for us. So the number
        // of rounds is bounded.
        !is_wounded(guard) && round as u64 <= 2 * BACKOFFS_MAX
    }
}
