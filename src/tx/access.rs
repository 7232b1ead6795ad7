//! Where an attempt meets its locker: each read and write locks its object here.
//!
//! Each names the `label` of the object's collection, which only the slow path looks at.
#![allow(unsafe_code)]

use super::attempt::RollbackCause;
use super::undo_log::AttemptEnd;
use super::{Label, Tx, retry};
use crate::lock::RecordedAccess;
use crate::lock::locker::Access;
use crate::lock::region::id::RegionId;
use crate::lock::word::{Ownership, WATCHED};
use crate::{TxError, TxResult};

impl Tx<'_> {
    /// On success nobody else writes the object until this attempt ends.
    #[inline]
    pub(crate) fn read(&mut self, object: &Ownership, label: &Label) -> TxResult<()> {
        let is_locked =
            self.locker.try_read(object) || self.lock_slowly(object, label, Access::Read);
        is_locked.then_some(()).ok_or(TxError::STOP)
    }

    /// On success nobody else reads or writes the object until this attempt ends.
    ///
    /// # Safety
    /// The object is not freed or moved until the undo log has been settled up to this point.
    #[inline]
    pub(crate) unsafe fn write(&mut self, object: &Ownership, label: &Label) -> TxResult<()> {
        let is_locked =
            self.locker.try_write(object) || self.lock_slowly(object, label, Access::Write);
        is_locked.then_some(()).ok_or(TxError::STOP)
    }

    /// Like `write`, but where that would conflict, this returns false and the attempt goes on.
    ///
    /// # Safety
    /// The object is not freed or moved until the undo log has been settled up to this point.
    #[inline]
    pub(crate) unsafe fn write_if_free(&mut self, object: &Ownership, label: &Label) -> bool {
        self.locker.try_write(object) || self.lock_slowly(object, label, Access::WriteIfFree)
    }

    /// Like `write`, for one that changes no value, and so wakes nobody.
    pub(crate) fn write_quietly(&mut self, object: &Ownership, label: &Label) -> TxResult<()> {
        let is_locked =
            self.locker.try_write(object) || self.lock_slowly(object, label, Access::WriteQuietly);
        is_locked.then_some(()).ok_or(TxError::STOP)
    }

    /// Like `write_quietly`, but if anyone else holds the object, this returns false at once.
    pub(crate) fn write_quietly_if_free(&mut self, object: &Ownership) -> bool {
        !self.is_speculating() && self.locker.write_if_unused(object)
    }

    /// Early release of a read lock. The caller holds no reference into the object.
    pub(crate) fn stop_reading(&mut self, object: &Ownership) {
        // An earlier transaction may have read the object too. Its events have to be published
        // before the next writer's.
        if self.attempt.outboxes.is_empty() {
            self.locker.stop_reading(object);
        }
    }

    /// Returns whether the lock was taken. If the attempt must roll back, records why.
    #[inline(never)]
    fn lock_slowly(&mut self, object: &Ownership, label: &Label, access: Access) -> bool {
        // A speculative run has no fast path, so every unbuffered write is refused here.
        if access != Access::Read && self.refuse_speculation().is_err()
            || self.count_step().is_err()
        {
            return false;
        }
        let locked = (self.locker).lock(object, access, !self.attempt.must_roll_back());
        match locked.map(|()| access) {
            Ok(Access::Write | Access::WriteIfFree) => self.wake_watchers_on_commit(object),
            Ok(Access::WriteQuietly) => self.unwatch_if_deserted(object),
            Ok(Access::Read) | Err(_) => {}
        }
        if let Some(identities) = &mut self.identities {
            identities.push((object.address(), label.identity()));
        }
        let locker = &mut self.locker;
        let blocker = match locked {
            _ if access == Access::WriteIfFree => return locked.is_ok(),
            Ok(()) if locker.contention.note_access(&mut locker.assembly) => return true,
            Ok(()) => RegionId::NOBODY,
            Err(holder) => {
                self.blocked_on = Some(label.identity());
                holder
            }
        };
        self.set_rollback(RollbackCause::Blocked(blocker));
        false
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
        self.locker.assembly.request_release();
    }

    /// Whether this attempt will wait for a change to what it reads, if it retries.
    pub(crate) fn is_watching(&self) -> bool {
        self.locker.observers.is_watching()
    }

    /// Calls `attempt`, and retries in turn if that finds nothing. Its answer must depend only on
    /// the objects `needed` and `other`, and only a write to `needed` can make it find something.
    pub(crate) fn or_wait_in_turn<T>(
        &mut self,
        [needed, other]: [&Ownership; 2],
        label: &Label,
        attempt: impl FnOnce(&mut Self) -> TxResult<Option<T>>,
    ) -> TxResult<T> {
        let before = self.locker.observers.recorded().len();
        if let Some(found) = attempt(self)? {
            return Ok(found);
        }
        // After a write of its own, what this attempt sees says nothing of what others would.
        let is_own = |access: &RecordedAccess| {
            access.writes && [needed.address(), other.address()].contains(&access.address)
        };
        if self.is_watching() && !self.locker.observers.recorded().iter().any(is_own) {
            self.read(needed, label)?;
            self.locker.observers.wait_in_turn(before);
        }
        self.retry()
    }
}
