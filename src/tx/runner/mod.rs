//! What happens between attempts: settling a conflict, releasing the region, running effects.
#![allow(unsafe_code)]

pub(super) mod per_thread;
pub(super) mod reruns;

use std::ops::{Deref, DerefMut};

use self::reruns::Reruns;
use super::Tx;
use super::commit::AttemptError;
use super::nested::NestedCounts;
use super::spawn::Spawn;
use crate::TxResult;
use crate::error::Panic;
use crate::lock::Settlement;
use crate::lock::region::inbox::DelegatedWork;

/// The long-lived owner of a region, which lends its [`Tx`] to one body after another. A body has
/// only the `Tx`, so it cannot release the locks that its references depend on.
#[repr(transparent)]
pub(crate) struct Runner<'scope>(Tx<'scope>);

impl<'scope> Runner<'scope> {
    /// Runners with the same `executor_id`, other than 0, delegate to each other.
    pub(crate) fn new(executor_id: u64) -> Self {
        let mut tx = Tx::new(executor_id);
        tx.reruns = Reruns::of_thread();
        tx.attempt.set_needs_slow_commit(tx.reruns.is_on());
        Self(tx)
    }

    /// Spreads runners over the stripes of striped objects from the start.
    pub(crate) fn prefer_stripe(&mut self, stripe: usize) {
        self.0.stripe = stripe;
    }

    /// Settles conflicts within the executor by Polka instead of delegation.
    pub(crate) fn use_polka(&mut self) {
        self.0.locker.contention.use_polka();
        self.0.attempt.set_needs_slow_commit(true);
        self.0.locker.refresh();
    }

    /// How often Polka has backed off since the last call.
    pub(crate) fn take_backoffs(&mut self) -> u64 {
        self.0.locker.contention.take_backoffs()
    }

    /// What this runner's transactions' children have done since the last call.
    pub(crate) fn take_nested_counts(&mut self) -> NestedCounts {
        std::mem::take(&mut self.0.nesting.counts)
    }

    /// Lends this runner to a transaction that borrows for `'other`.
    ///
    /// # Safety
    /// `'other` lasts until that transaction's effects have run and what it spawned has
    /// finished, on whichever thread that happens.
    #[inline]
    pub(crate) unsafe fn for_scope<'other>(&mut self) -> &mut Runner<'other> {
        // SAFETY: the types differ only in a lifetime, and the caller keeps `'other` alive until
        // the effects and spawns that borrow for it have finished.
        unsafe { &mut *std::ptr::from_mut(self).cast() }
    }

    /// Runs `body` once, and commits if it can. The caller is in `role::inside_transaction`.
    #[inline]
    pub(crate) fn attempt<R>(
        &mut self,
        body: impl FnOnce(&mut Tx<'scope>) -> TxResult<R>,
    ) -> Result<R, Box<AttemptError>> {
        self.0.run_attempt(body)
    }

    /// Whether someone may be waiting for one of the region's effects.
    #[inline]
    pub(crate) fn has_answers(&self) -> bool {
        self.0.locker.assembly.has_answers()
    }

    /// Whether the region is to end before the next transaction: a release has been requested, or
    /// someone is waiting for its objects or has delegated to it.
    #[inline]
    pub(crate) fn should_release(&self) -> bool {
        self.0.locker.assembly.is_release_requested() | self.0.locker.assembly.is_notified()
    }

    #[inline]
    pub(crate) fn has_spawned(&self) -> bool {
        self.0.attempt.has_spawned()
    }

    /// What the last commit spawned.
    pub(crate) fn take_spawned(&mut self) -> impl DoubleEndedIterator<Item = Spawn<'scope>> {
        self.0.attempt.take_spawned()
    }

    /// Deals with the region that blocked the last attempt. `work` is called to hand over
    /// whatever the runner still has to do.
    pub(crate) fn settle_conflict(&mut self, work: impl FnOnce() -> DelegatedWork) -> Settlement {
        if self.0.reruns.has_just_taken_turn() {
            return Settlement::Again;
        }
        self.0.publish_events();
        let settlement = self.0.locker.settle_conflict(work);
        if settlement == Settlement::Delegated {
            self.0.reruns.end_transaction();
        }
        settlement
    }

    /// Forgets a blocked transaction, in case it was cancelled before its next attempt.
    #[inline]
    pub(crate) fn abandon(&mut self) {
        self.0.end_transaction();
        self.0.end_attempt();
    }

    /// Forgets a transaction that was stopped and will not be waited for here. The caller releases.
    pub(crate) fn give_way(&mut self) {
        self.0.attempt.outboxes.stop_awaiting();
        self.0.locker.note_meeting();
        self.abandon();
    }

    /// The work that other assemblies have delegated to this one.
    pub(crate) fn take_delegated(&mut self) -> Vec<DelegatedWork> {
        self.0.locker.assembly.take_delegated()
    }

    /// Ends the region. Returns false if there is delegated work to do first.
    #[inline]
    pub(crate) fn release(&mut self) -> bool {
        self.0.attempt.trim();
        self.0.publish_events();
        self.0.locker.release()
    }

    /// Ends the region of a runner that has no executor, if that leaves nothing else to do.
    /// Otherwise the caller has to `release` at once.
    #[inline]
    pub(super) fn release_if_plain(&mut self) -> bool {
        self.0.attempt.is_plain() && self.0.locker.release_if_plain()
    }

    #[inline]
    pub(crate) fn has_effects(&self) -> bool {
        self.0.locker.assembly.has_effects()
    }

    /// Runs what waited for the release.
    pub(crate) fn run_effects(&mut self, on_panic: impl FnMut(Panic)) {
        self.0.locker.assembly.effects().run(on_panic);
    }

    /// Gives up the descriptor, after a release.
    pub(crate) fn close(self) {
        self.0.locker.assembly.close();
    }
}

impl<'scope> Deref for Runner<'scope> {
    type Target = Tx<'scope>;

    #[inline]
    fn deref(&self) -> &Tx<'scope> {
        &self.0
    }
}

impl<'scope> DerefMut for Runner<'scope> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Tx<'scope> {
        &mut self.0
    }
}
