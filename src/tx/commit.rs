//! One attempt from start to end: run the body, log its writes, then commit or roll back.
#![allow(unsafe_code)]

use std::mem;

use super::Tx;
use super::attempt::{RollbackCause, Savepoint};
use super::undo_log::AttemptEnd;
use crate::error::{Panic, contain};
use crate::lock::effects::Effects;
use crate::lock::observers::RecordedAccess;
use crate::lock::region::id::RegionId;
use crate::{Error, TxError, TxResult};

/// Why an attempt was rolled back.
pub(crate) enum AttemptError {
    /// The transaction aborted or panicked, and is over.
    Failed(Error),
    /// The attempt met another region, or a full log. See `Runner::settle_conflict` and
    /// `Tx::take_full_log`.
    Blocked,
    /// The body called `retry`, having accessed these objects.
    Parked(Vec<RecordedAccess>),
}

pub(super) fn endless_retry() -> Error {
    Error::Aborted("`retry` would wait for ever, as the transaction has read nothing".into())
}

impl<'scope> Tx<'scope> {
    /// Runs `body` once, and commits or rolls back.
    #[inline]
    pub(super) fn run_attempt<R>(
        &mut self,
        body: impl FnOnce(&mut Self) -> TxResult<R>,
    ) -> Result<R, Box<AttemptError>> {
        match contain(|| body(self)) {
            Ok(Ok(value)) => {
                if !self.attempt.try_commit_quickly() && !self.commit() {
                    // `value` need not be `Send`, so its drop cannot wait among the effects.
                    let _ = contain(|| drop(value));
                    return Err(self.fail(Ok(TxError::STOP)));
                }
                Ok(value)
            }
            Ok(Err(stop)) => Err(self.fail(Ok(stop))),
            Err(panic) => Err(self.fail(Err(panic))),
        }
    }

    /// Returns false if the attempt has to roll back instead.
    #[inline(never)]
    fn commit(&mut self) -> bool {
        if self.attempt.must_roll_back() {
            return false;
        }
        if self.reruns.take_turn() {
            self.set_rollback(RollbackCause::Blocked(RegionId::NOBODY));
            return false;
        }
        let has_events = self.attempt.outboxes.appended() > 0;
        if has_events && self.end_events().is_err() {
            return false;
        }
        if let Err(panic) = self.attempt.make_changes(self.locker.assembly.effects()) {
            self.set_rollback(RollbackCause::Failed(Error::Panicked(panic)));
            return false;
        }
        if has_events {
            self.attempt.outboxes.commit();
        }
        if !self.attempt.try_commit_quickly() {
            self.commit_the_rest();
        }
        true
    }

    #[inline(never)]
    fn commit_the_rest(&mut self) {
        // A merged region's effects come first, since this attempt may have read its writes.
        self.locker.assembly.poll_inbox();
        let writes = self.attempt.writes();
        self.attempt.commit(&mut self.locker.assembly);
        if self.attempt.has_upkeep() {
            self.do_upkeep(writes);
        }
        self.end_transaction();
        self.end_attempt();
    }

    #[cold]
    fn fail(&mut self, stop: Result<TxError, Panic>) -> Box<AttemptError> {
        self.locker.assembly.poll_inbox();
        let mut cause = self.cause_of(stop);
        if matches!(cause, RollbackCause::Failed(Error::Aborted(_))) && self.reruns.take_turn() {
            self.discard(mem::replace(
                &mut cause,
                RollbackCause::Blocked(RegionId::NOBODY),
            ));
        }
        self.roll_back(Savepoint::START, matches!(cause, RollbackCause::Failed(_)));
        // Upkeep hashes keys, and a transaction that fails leaves no trace even if `Hash` lies.
        drop(self.attempt.take_upkeep());
        match cause {
            RollbackCause::Blocked(_) | RollbackCause::Full(_) => {}
            // The body is about to run again, to find what to wait for.
            RollbackCause::Retry if !self.is_watching() => self.locker.contention.end_transaction(),
            _ => self.end_transaction(),
        }
        Box::new(match (cause, self.end_attempt()) {
            (RollbackCause::Failed(error), _) => AttemptError::Failed(error),
            (RollbackCause::Blocked(holder), _) => {
                self.locker.contention.set_blocker(holder);
                AttemptError::Blocked
            }
            (RollbackCause::Full(log), _) => {
                self.attempt.outboxes.await_room(log);
                AttemptError::Blocked
            }
            (RollbackCause::Retry, Some(watched)) if watched.is_empty() => {
                AttemptError::Failed(endless_retry())
            }
            (RollbackCause::Retry, Some(watched)) => {
                self.parked_in = self.epoch();
                AttemptError::Parked(watched)
            }
            // The body has to run once more, with its accesses recorded, to find what to wait for.
            // Reporting a conflict with nobody makes the caller's loop rerun it, so the body is
            // compiled only once.
            (RollbackCause::Retry, None) => {
                self.locker.observers.start_watching();
                self.attempt.set_needs_slow_commit(true);
                self.locker.contention.set_blocker(RegionId::NOBODY);
                self.locker.refresh();
                AttemptError::Blocked
            }
        })
    }

    #[inline]
    pub(super) fn end_transaction(&mut self) {
        self.locker.contention.end_transaction();
        self.reruns.end_transaction();
    }

    /// Gets ready for the next attempt. Returns what this one watched, if it was watching.
    pub(super) fn end_attempt(&mut self) -> Option<Vec<RecordedAccess>> {
        // Under Polka every commit is slow, since it resets the karma and ends the region.
        let is_polka = self.locker.contention.is_polka();
        self.attempt
            .set_needs_slow_commit(is_polka || self.reruns.is_on());
        if is_polka {
            self.locker.assembly.request_release();
        }
        let watched = self.locker.observers.stop_watching()?;
        self.locker.refresh();
        Some(watched)
    }

    /// Why a body that stopped did so. What the `Tx` recorded outranks what the body returned.
    fn cause_of(&mut self, stop: Result<TxError, Panic>) -> RollbackCause {
        match (self.attempt.take_cause(), stop) {
            (None | Some(RollbackCause::Failed(Error::Panicked(_))), Err(panic)) => {
                RollbackCause::Failed(Error::Panicked(panic))
            }
            (None, Ok(stop)) => RollbackCause::Failed(Error::Aborted(stop.into_reason())),
            (Some(cause), stop) => {
                self.discard(stop);
                cause
            }
        }
    }

    /// What a part of a body returned, unless the `Tx` has recorded a cause for rollback.
    pub(super) fn check_result<R>(
        &mut self,
        result: Result<TxResult<R>, Panic>,
    ) -> Result<R, RollbackCause> {
        let stop = match result {
            Ok(Ok(value)) if !self.attempt.must_roll_back() => return Ok(value),
            Ok(result) => contain(|| result.err().unwrap_or(TxError::STOP)),
            Err(panic) => Err(panic),
        };
        Err(self.cause_of(stop))
    }

    /// Runs `body`, and takes back what it did unless it succeeds. It does not unwind.
    pub(super) fn behind_savepoint<R>(
        &mut self,
        body: impl FnOnce(&mut Self) -> TxResult<R>,
    ) -> Result<R, RollbackCause> {
        let savepoint = self.attempt.savepoint();
        let result = contain(|| body(self));
        self.check_result(result).inspect_err(|cause| match cause {
            RollbackCause::Failed(_) => self
                .attempt
                .abort_child(savepoint, &mut self.locker.assembly),
            _ => self.roll_back(savepoint, false),
        })
    }

    pub(super) fn roll_back(&mut self, savepoint: Savepoint, aborted: bool) {
        self.attempt
            .roll_back(savepoint, aborted, &mut self.locker.assembly);
    }

    #[cold]
    pub(super) fn set_rollback(&mut self, cause: RollbackCause) {
        self.attempt
            .set_rollback(cause, self.locker.assembly.effects());
    }

    /// Runs an operation that calls a user's code. If that panics the attempt cannot commit,
    /// even if the body catches the panic, since the operation may be half done.
    #[inline(always)]
    pub(crate) fn guarded<R>(&mut self, operation: impl FnOnce(&mut Self) -> R) -> R {
        struct FailOnUnwind<'a, 'scope>(&'a mut Tx<'scope>);
        impl Drop for FailOnUnwind<'_, '_> {
            fn drop(&mut self) {
                let panic = Panic::new("the body caught a panic from inside an operation");
                self.0
                    .set_rollback(RollbackCause::Failed(Error::Panicked(panic)));
            }
        }
        let guard = FailOnUnwind(self);
        let result = operation(guard.0);
        mem::forget(guard);
        result
    }

    /// Logs how to take back a write: `undo` gets `old` on a rollback. On commit, `old` is
    /// dropped after the release.
    ///
    /// # Safety
    /// `undo` does not unwind. It is sound to call, on any thread, until the transaction ends,
    /// once all later writes have been taken back.
    #[inline]
    pub(crate) unsafe fn log<T: Send + 'static>(
        &mut self,
        old: T,
        undo: impl FnOnce(T, &mut Effects) + Copy,
    ) {
        let record = move |end: AttemptEnd, effects: &mut Effects| match end {
            AttemptEnd::Committed => effects.discard(old),
            AttemptEnd::RolledBack => undo(old, effects),
        };
        // SAFETY: the caller's `undo` is sound to call on any thread until the transaction ends.
        // The record's other captures are `Send + 'static`.
        unsafe { self.attempt.log(record) }
    }

    /// Logs a record that is called when the attempt commits too, with its locks still held.
    ///
    /// # Safety
    /// As for `log`, and `record` owns nothing that is not `Send + 'static`.
    pub(crate) unsafe fn log_both_ways(&mut self, record: impl FnOnce(AttemptEnd, &mut Effects)) {
        // SAFETY: the caller's `record` is sound to call on any thread until the transaction ends.
        unsafe { self.attempt.log_both_ways(record) }
    }

    /// Forgets the backups within `moved`, since other values may now come to have those addresses.
    #[inline]
    pub(crate) fn note_moved<T>(&mut self, moved: *const [T]) {
        if !self.attempt.backups.is_empty() {
            let start = moved.addr();
            self.attempt
                .backups
                .forget(start..start + moved.len() * size_of::<T>(), 0);
        }
    }

    /// Like `log`, for a map's entry, whose key and value are discarded one by one.
    ///
    /// # Safety
    /// `undo` does not unwind. It is sound to call, on any thread, until the transaction ends, once
    /// all later writes have been taken back.
    #[inline]
    pub(crate) unsafe fn log_entry<K: Send + 'static, V: Send + 'static>(
        &mut self,
        (key, value): (K, V),
        undo: impl FnOnce((K, V)) + Copy,
    ) {
        let record = move |end: AttemptEnd, effects: &mut Effects| match end {
            AttemptEnd::Committed => {
                effects.discard(key);
                effects.discard(value);
            }
            AttemptEnd::RolledBack => undo((key, value)),
        };
        // SAFETY: the caller's `undo` is sound to call on any thread until the transaction ends.
        // The record's other captures are `Send + 'static`.
        unsafe { self.attempt.log(record) }
    }

    /// Drops `value` after the release, whatever becomes of the attempt.
    #[inline]
    pub(crate) fn discard<T: Send + 'static>(&mut self, value: T) {
        self.locker.assembly.effects().discard(value);
    }

    /// Like `discard`, for a value that borrows.
    #[inline]
    pub(crate) fn dispose<T: Send + 'scope>(&mut self, value: T) {
        if const { mem::needs_drop::<T>() } {
            self.after_release(move || drop(value));
        }
    }

    /// Runs `effect` after the release.
    #[inline]
    pub(crate) fn after_release(&mut self, effect: impl FnOnce() + Send + 'scope) {
        // SAFETY: `effect` is `Send` and borrows for `'scope`. The caller of `Runner::for_scope`
        // lets `'scope` end only after the transaction's effects have run.
        unsafe { self.locker.assembly.effects().push_unchecked(effect) }
    }

    /// Like `after_release`, for an effect that someone may be waiting for.
    #[inline]
    pub(crate) fn after_prompt_release(&mut self, effect: impl FnOnce() + Send + 'scope) {
        self.after_release(effect);
        self.locker.assembly.note_answer();
    }
}
