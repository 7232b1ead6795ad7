//! What the runner of transactions does between them: delegate, release, run effects.
#![allow(unsafe_code)]

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::Tx;
use super::contention::polka::Karma;
use super::lock::acquire::{FastPath, RecordedAccess};
use super::lock::escalation::EscalationBackoff;
use super::lock::word::RegionId;
use super::nested::finish::Nesting;
use super::region::assembly::{Assembly, Work};
use super::region::registry::EpochCache;
use super::spawn::Spawn;
use super::undo_log::UndoLog;
use crate::error::Panic;

/// What became of a transaction that was blocked.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Settlement {
    /// It, its assembly's work and its region now belong to the owner.
    Delegated,
    /// Under Polka: it gave up its region, and may be attempted again.
    Aborted,
    /// It may be attempted again.
    Again,
}

impl<'scope> Tx<'scope> {
    /// A runner with a descriptor of its own. Runners of the same `executor_id`, other than 0, delegate to
    /// each other.
    pub(crate) fn new(executor_id: u64) -> Self {
        let assembly = Assembly::new(executor_id);
        Self {
            fast_path: FastPath::new(assembly.guard.id),
            epochs: EpochCache::default(),
            assembly,
            log: UndoLog::default(),
            needs_slow_commit: false,
            release_requested: false,
            watching: false,
            cause: None,
            blocker: RegionId::NOBODY,
            hooks: Vec::new(),
            spawned: Vec::new(),
            footprint: None,
            view: None,
            karma: None,
            backoffs: 0,
            escalation: EscalationBackoff::default(),
            stripe: 0,
            ancestors: Vec::new(),
            nesting: Nesting::default(),
            marker: std::marker::PhantomData,
        }
    }

    /// Spreads runners over the parts of striped objects from the start.
    pub(crate) fn prefer_stripe(&mut self, stripe: usize) {
        self.stripe = stripe;
    }

    /// A number that stays the same until the outermost transaction ends, and is never seen again
    /// once its region has.
    #[inline]
    pub(crate) fn epoch(&self) -> u64 {
        self.ancestors
            .first()
            .unwrap_or(&self.assembly.guard.id)
            .bits()
    }

    /// Settles conflicts within the executor by Polka instead of delegation.
    pub(crate) fn use_polka(&mut self) {
        (self.karma, self.needs_slow_commit) = (Some(Karma::default()), true);
        self.refresh_fast_path();
    }

    /// How often Polka has backed off since the last call.
    pub(crate) fn take_backoffs(&mut self) -> u64 {
        mem::take(&mut self.backoffs)
    }

    /// Records accesses in `footprint` from now on, or not at all. Returns the record so far.
    pub(super) fn record(
        &mut self,
        footprint: Option<Vec<RecordedAccess>>,
    ) -> Option<Vec<RecordedAccess>> {
        let recorded = mem::replace(&mut self.footprint, footprint);
        self.refresh_fast_path();
        recorded
    }

    /// Records accesses while `code` runs, and stops even if it panics.
    pub(crate) fn recording<R>(&mut self, code: impl FnOnce(&mut Self) -> R) -> R {
        self.record(Some(Vec::new()));
        let result = catch_unwind(AssertUnwindSafe(|| code(self)));
        self.record(None);
        result.unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// Lends this runner to a transaction that borrows for `'other`.
    ///
    /// # Safety
    /// `'other` lasts until that transaction's effects have run and what it spawned has
    /// finished, on whichever thread that happens.
    #[inline(always)]
    pub(crate) unsafe fn for_scope<'other>(&mut self) -> &mut Tx<'other> {
        // SAFETY: the types differ only in a lifetime, for which the caller answers.
        unsafe { &mut *std::ptr::from_mut(self).cast() }
    }

    /// Whether someone may be waiting for one of the region's effects.
    #[inline(always)]
    pub(crate) fn is_release_requested(&self) -> bool {
        self.release_requested
    }

    /// Whether someone is waiting for the region's objects, or has delegated to it.
    #[inline(always)]
    pub(crate) fn is_notified(&self) -> bool {
        self.assembly.guard.is_notified()
    }

    #[inline(always)]
    pub(crate) fn has_spawned(&self) -> bool {
        !self.spawned.is_empty()
    }

    /// What the last commit spawned.
    pub(crate) fn take_spawned(&mut self) -> impl DoubleEndedIterator<Item = Spawn<'scope>> {
        self.spawned.drain(..)
    }

    /// Deals with the region that blocked the last attempt. `work` is called to hand over
    /// whatever the runner still has to do.
    pub(crate) fn settle_conflict(&mut self, work: impl FnOnce() -> Work) -> Settlement {
        let holder = mem::replace(&mut self.blocker, RegionId::NOBODY);
        let owner = holder
            .root()
            .filter(|&owner| owner != self.assembly.guard.id);
        let mut settlement = Settlement::Again;
        self.escalation.end_region(|| owner.is_some());
        match owner {
            _ if self.watching => {}
            Some(owner) if !self.assembly.is_same_executor(owner) => {
                self.assembly.give_way();
                Assembly::wait_for(holder);
            }
            _ if let Some(karma) = &mut self.karma => {
                karma.count_abort();
                self.assembly.give_way();
                crate::sync::thread::yield_now();
                settlement = Settlement::Aborted;
            }
            Some(_) if self.assembly.delegate(holder, work) => {
                self.release_requested = false;
                settlement = Settlement::Delegated;
            }
            _ => {}
        }
        self.refresh_fast_path();
        settlement
    }

    /// Forgets a blocked transaction, in case it was cancelled before its next attempt.
    #[inline]
    pub(crate) fn abandon(&mut self) {
        self.end_attempt();
    }

    /// The work that other assemblies have delegated to this one.
    pub(crate) fn take_delegated(&mut self) -> Vec<Work> {
        self.assembly.adopt();
        mem::take(&mut self.assembly.delegated_work)
    }

    /// Ends the region. Returns false if there is delegated_work work to do first.
    #[inline]
    pub(crate) fn release(&mut self) -> bool {
        let guard = &self.assembly.guard;
        self.escalation.end_region(|| guard.is_notified());
        let released = self.assembly.release();
        // Even a release that fails has wiped the marks.
        self.refresh_fast_path();
        if !released {
            return false;
        }
        self.release_requested = false;
        self.log.trim();
        true
    }

    #[inline]
    pub(crate) fn has_effects(&self) -> bool {
        !self.assembly.effects.is_empty()
    }

    /// Runs what waited for the release.
    pub(crate) fn run_effects(&mut self, on_panic: impl FnMut(Panic)) {
        self.assembly.effects.run(on_panic);
    }

    /// Gives up the descriptor, after a release.
    pub(crate) fn close(self) {
        self.assembly.close();
    }
}
