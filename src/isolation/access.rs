//! The steps that every read and write passes through: lock the object, deal with its holder,
//! and tell the observers.
#![allow(unsafe_code)]

use super::attempt::RollbackCause;
use super::lock::acquire::{Requester, Try};
use super::lock::word::{Ownership, WATCHED};
use super::region::id::RegionId;
use super::undo_log::AttemptEnd;
use super::{RecordedAccess, Tx, retry};
use crate::adapt::tuning::LONG_RUN;
use crate::{TxError, TxResult};

impl Tx<'_> {
    /// Whether every access has to take the slow path.
    #[inline]
    pub(super) fn is_observed(&self) -> bool {
        self.observers.is_recording() || self.contention.is_polka()
    }

    /// Brings the fast path up to date after the region or the observers have changed.
    #[inline]
    pub(super) fn refresh_fast_path(&mut self) {
        let region = (!self.is_observed()).then(|| self.assembly.id());
        self.fast_path.reset(region);
        self.escalation.turn_off();
    }

    fn requester(&mut self) -> Requester<'_> {
        Requester {
            guard: self.assembly.guard(),
            ancestors: self.nesting.ancestors(),
        }
    }

    /// On success nobody else writes the object until this attempt ends.
    #[inline(always)]
    pub(crate) fn read(&mut self, object: &Ownership) -> TxResult<()> {
        let marks = &mut self.assembly.guard().marks;
        if self.fast_path.try_read(object, marks) || self.lock_slowly(object, false) {
            Ok(())
        } else {
            Err(TxError::STOP)
        }
    }

    /// On success nobody else reads or writes the object until this attempt ends.
    ///
    /// # Safety
    /// The object is not freed or moved until the undo log has been settled up to this point.
    #[inline(always)]
    pub(crate) unsafe fn write(&mut self, object: &Ownership) -> TxResult<()> {
        if self.fast_path.try_write(object) || self.lock_slowly(object, true) {
            Ok(())
        } else {
            Err(TxError::STOP)
        }
    }

    /// Like `write`, for one stripe of an object. It returns false where `write` would conflict.
    ///
    /// # Safety
    /// As for `write`.
    #[inline(always)]
    pub(super) unsafe fn write_if_free(&mut self, stripe: &Ownership) -> bool {
        self.fast_path.try_write(stripe) || self.write_slowly_if_free(stripe)
    }

    /// Like `write_if_free`, for a lock that is only a short cut. Observers need the long way.
    ///
    /// # Safety
    /// As for `write`.
    pub(crate) unsafe fn write_if_free_and_unobserved(&mut self, lock: &Ownership) -> bool {
        // SAFETY: by the caller.
        !self.is_observed() && unsafe { self.write_if_free(lock) }
    }

    #[inline(always)]
    pub(crate) fn holds_coarse(&self, coarse: &Ownership) -> bool {
        self.fast_path.holds_for_writing(coarse)
    }

    /// Whether this region is known to have read an array's coarse lock.
    #[inline(always)]
    pub(crate) fn has_entered(&self, coarse: &Ownership) -> bool {
        self.fast_path.has_entered(coarse)
    }

    /// Reads a coarse lock. Returns whether this attempt also holds it for writing, and with it
    /// all the objects below.
    #[inline(always)]
    pub(crate) fn enter_coarse(&mut self, coarse: &Ownership) -> TxResult<bool> {
        if self.holds_coarse(coarse) || self.escalation.is_on() && self.escalate(coarse) {
            return Ok(true);
        }
        self.read(coarse).map(|()| false)
    }

    /// The usual case of `enter_coarse` for a runner that does not escalate, which calls nothing.
    /// Returns whether it has read the lock.
    #[inline(always)]
    pub(crate) fn try_read_coarse(&mut self, coarse: &Ownership) -> bool {
        let marks = &mut self.assembly.guard().marks;
        !self.escalation.is_on() && self.fast_path.try_read_coarse(coarse, marks)
    }

    /// The usual case of `write`, or of `read`, which calls nothing. Returns whether it has locked.
    ///
    /// # Safety
    /// If `writes`, as for `write`.
    #[inline(always)]
    pub(crate) unsafe fn try_lock(&mut self, object: &Ownership, writes: bool) -> bool {
        match writes {
            true => self.fast_path.try_write(object),
            false => self.fast_path.try_read_alone(object),
        }
    }

    /// Like `enter_coarse`, for a lock over a whole collection.
    #[inline(always)]
    pub(crate) fn enter_collection(&mut self, coarse: &Ownership) -> TxResult<bool> {
        if self.holds_coarse(coarse) || self.escalation.takes_collections() && self.escalate(coarse)
        {
            return Ok(true);
        }
        self.read(coarse).map(|()| false)
    }

    /// Says how many transactions the runner means to run before it releases.
    pub(crate) fn expect_run(&mut self, transactions: usize) {
        self.prepare_for(transactions, false);
    }

    /// Like `expect_run`, when no other worker is meant to use the same data.
    pub(crate) fn expect_lone_run(&mut self, transactions: usize) {
        self.prepare_for(transactions, true);
    }

    /// Like `expect_lone_run`, for the steps of this one transaction. Its region ends with it.
    pub(crate) fn expect_lone_steps(&mut self, steps: usize) {
        self.plan_escalation(steps, true);
        self.assembly.request_release();
    }

    /// Says that this runner, and the others of its job, release after each transaction.
    #[inline]
    pub(crate) fn expect_short_regions(&mut self) {
        self.escalation.turn_off();
        self.contention.set_patient(true);
        self.assembly.set_batching(false);
    }

    fn prepare_for(&mut self, transactions: usize, is_lone: bool) {
        self.plan_escalation(transactions, is_lone);
        self.contention.set_patient(false);
        self.assembly.set_batching(transactions >= LONG_RUN);
    }

    fn plan_escalation(&mut self, transactions: usize, is_lone: bool) {
        let unobserved = if self.is_observed() { 0 } else { transactions };
        self.escalation.expect_run(unobserved, is_lone);
    }

    #[inline(never)]
    fn escalate(&mut self, coarse: &Ownership) -> bool {
        let (guard, ancestors) = (self.assembly.guard(), self.nesting.ancestors());
        let requester = Requester { guard, ancestors };
        self.escalation.try_escalate(requester, coarse)
    }

    #[inline(never)]
    fn write_slowly_if_free(&mut self, stripe: &Ownership) -> bool {
        if self.refuse_speculation().is_err() {
            return false;
        }
        loop {
            match self.requester().try_write(stripe) {
                Try::Taken => break,
                Try::Raced => {}
                Try::Held(_) => return false,
            }
        }
        self.wake_watchers_on_commit(stripe);
        self.observers.observe(stripe, true, true);
        true
    }

    /// Returns false if the attempt must roll back, having recorded why.
    #[inline(never)]
    fn lock_slowly(&mut self, object: &Ownership, writes: bool) -> bool {
        if writes && self.refuse_speculation().is_err() || self.count_step().is_err() {
            return false;
        }
        self.count_mark(object, writes);
        let mut round = 0;
        loop {
            let mut requester = self.requester();
            let tried = match writes {
                true => requester.try_write(object),
                false => requester.try_read(object),
            };
            match tried {
                Try::Taken => break,
                Try::Raced => {}
                Try::Held(holder) if self.wait_for(holder, &mut round) => {}
                Try::Held(holder) => {
                    self.set_rollback(RollbackCause::Blocked(holder));
                    return false;
                }
            }
        }
        if writes {
            self.wake_watchers_on_commit(object);
        }
        self.observers.observe(object, writes, false);
        let goes_on = self.contention.note_access(&mut self.assembly);
        if !goes_on {
            self.set_rollback(RollbackCause::Blocked(RegionId::NOBODY));
        }
        goes_on
    }

    /// Returns false if the attempt must roll back instead. A nested helper never waits, since
    /// the holder may be waiting for its parent.
    fn wait_for(&mut self, holder: RegionId, round: &mut usize) -> bool {
        if self.assembly.has_answers() && !self.assembly.is_release_requested() {
            // Earlier transactions' answers go out first. The holder may be waiting for one.
            self.assembly.request_release();
            return false;
        }
        !self.attempt.must_roll_back()
            && self.nesting.ancestors().is_empty()
            && self.contention.wait(&mut self.assembly, holder, round)
    }

    /// Arranges for the transactions parked on a newly written object to wake if this commits.
    fn wake_watchers_on_commit(&mut self, object: &Ownership) {
        if object.load() & WATCHED == 0 {
            return;
        }
        if !retry::has_waiters_in_turn(object.address()) {
            object.set_watched(false);
        }
        let (address, object) = (object.address(), std::ptr::from_ref(object));
        // SAFETY: only `write` and `write_if_free` lead here, and their callers keep the object
        // in place until this record is settled.
        unsafe {
            self.attempt.log_both_ways(move |end, effects| match end {
                AttemptEnd::Committed => effects.push(move || retry::wake(address)),
                AttemptEnd::RolledBack => (*object).set_watched(true),
            });
        }
        self.assembly.request_release();
    }

    /// Whether this attempt will wait for a change to what it reads, if it retries.
    pub(crate) fn is_watching(&self) -> bool {
        self.observers.is_watching()
    }

    /// Calls `attempt`, and retries in turn if that finds nothing. Its answer must depend only on
    /// the objects `needed` and `other`, and only a write to `needed` can make it find something.
    pub(crate) fn or_wait_in_turn<T>(
        &mut self,
        [needed, other]: [&Ownership; 2],
        attempt: impl FnOnce(&mut Self) -> TxResult<Option<T>>,
    ) -> TxResult<T> {
        let before = self.observers.recorded().len();
        if let Some(found) = attempt(self)? {
            return Ok(found);
        }
        // After a write of its own, what this attempt sees says nothing of what others would.
        let is_own = |access: &RecordedAccess| {
            access.writes && [needed.address(), other.address()].contains(&access.address)
        };
        if self.is_watching() && !self.observers.recorded().iter().any(is_own) {
            self.read(needed)?;
            self.observers.wait_in_turn(before);
        }
        self.retry()
    }

    /// Early release of a read lock. The caller holds no reference into the object.
    pub(crate) fn stop_reading(&mut self, object: &Ownership) {
        // Observers rely on the lock: without it a write could slip in before a watch begins, or
        // before a speculative run is validated.
        if !self.observers.is_recording() {
            self.requester().unlock_read(object);
        }
    }
}
