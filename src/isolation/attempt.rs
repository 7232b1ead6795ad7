//! One attempt at a transaction: run the body, then commit or roll back.
#![allow(unsafe_code)]

use std::mem;

use super::contention::polka::Karma;
use super::lock::acquire::RecordedAccess;
use super::lock::word::RegionId;
use super::spawn::Spawn;
use super::undo_log::{AttemptEnd, Effects, owns_something};
use super::{Tx, context};
use crate::error::{Panic, contain};
use crate::{Error, TxError, TxResult};

/// Why the running attempt cannot commit, whatever its body goes on to return.
pub(crate) enum RollbackCause {
    Blocked(RegionId),
    Retry,
    Failed(Error),
}

/// Something that an attempt leaves to be done once its end is known.
pub(super) enum Hook<'scope> {
    OnCommit(Box<dyn FnOnce() + Send + 'scope>),
    OnAbort(Box<dyn FnOnce() + Send + 'scope>),
    /// The `OnAbort` of a nested child that did abort. It runs when the root is over.
    OnEnd(Box<dyn FnOnce() + Send + 'scope>),
    /// A call on an executor, which resolves its handle either way.
    Call(Box<dyn FnOnce(AttemptEnd) + Send + 'scope>),
    Spawn(Spawn<'scope>),
}

/// Why an attempt was rolled back.
pub(crate) enum AttemptError {
    /// The transaction aborted or panicked, and is over.
    Failed(Error),
    /// It met another region. See `Tx::settle_conflict`.
    Blocked,
    /// It called `retry`, having touched these objects.
    Parked(Vec<RecordedAccess>),
}

pub(super) fn endless_retry() -> Error {
    Error::Aborted("`retry` would wait for ever, as the transaction has read nothing".into())
}

/// A point in an attempt that it can roll back to.
#[derive(Clone, Copy)]
pub(super) struct Savepoint {
    records: usize,
    hooks: usize,
}

impl Savepoint {
    const START: Self = Self {
        records: 0,
        hooks: 0,
    };
}

impl<'scope> Tx<'scope> {
    /// Runs `body` once, and commits if it can. The caller is `inside_transaction`.
    ///
    /// After a `retry` the body must run again with its reads watched. That is reported as a
    /// conflict with nobody, so that this function needs only one copy of the body.
    #[inline(always)]
    pub(crate) fn attempt<R>(
        &mut self,
        body: impl FnOnce(&mut Self) -> TxResult<R>,
    ) -> Result<R, Box<AttemptError>> {
        match contain(|| body(self)) {
            Ok(Ok(value)) => {
                if !(self.needs_slow_commit | context::has_calls()) {
                    self.log.forget();
                } else if self.must_roll_back() {
                    // It need not be `Send`, so it cannot wait among the effects.
                    let _ = contain(|| drop(value));
                    return Err(self.fail(Ok(TxError::STOP)));
                } else {
                    self.commit();
                }
                Ok(value)
            }
            Ok(Err(stop)) => Err(self.fail(Ok(stop))),
            Err(panic) => Err(self.fail(Err(panic))),
        }
    }

    #[inline(never)]
    fn commit(&mut self) {
        // A merged region's effects come first, since this attempt may have read its writes.
        self.assembly.adopt();
        self.collect_calls();
        self.log
            .settle(0, AttemptEnd::Committed, &mut self.assembly.effects);
        if !self.hooks.is_empty() {
            let mut hooks = mem::take(&mut self.hooks);
            for hook in hooks.drain(..) {
                match hook {
                    Hook::OnCommit(callback) | Hook::OnEnd(callback) => {
                        self.after_prompt_release(callback)
                    }
                    Hook::OnAbort(callback) => self.after_release(move || drop(callback)),
                    Hook::Call(call) => {
                        self.after_prompt_release(move || call(AttemptEnd::Committed))
                    }
                    Hook::Spawn(spawn) => self.spawned.push(spawn),
                }
            }
            self.hooks = hooks;
        }
        self.end_attempt();
    }

    #[cold]
    fn fail(&mut self, stop: Result<TxError, Panic>) -> Box<AttemptError> {
        self.assembly.adopt();
        let cause = self.cause_of(stop);
        self.roll_back(Savepoint::START, matches!(cause, RollbackCause::Failed(_)));
        let footprint = if self.watching {
            self.footprint.take()
        } else {
            None
        };
        let karma = self.karma;
        self.end_attempt();
        Box::new(match (cause, footprint) {
            (RollbackCause::Failed(error), _) => AttemptError::Failed(error),
            (RollbackCause::Blocked(holder), _) => {
                (self.blocker, self.karma) = (holder, karma);
                AttemptError::Blocked
            }
            (RollbackCause::Retry, Some(footprint)) if footprint.is_empty() => {
                AttemptError::Failed(endless_retry())
            }
            (RollbackCause::Retry, Some(footprint)) => AttemptError::Parked(footprint),
            (RollbackCause::Retry, None) => {
                (self.watching, self.needs_slow_commit, self.footprint) =
                    (true, true, Some(Vec::new()));
                self.blocker = RegionId::NOBODY;
                self.refresh_fast_path();
                AttemptError::Blocked
            }
        })
    }

    /// Why a body that stopped did so. What the `Tx` recorded outranks what the body returned.
    fn cause_of(&mut self, stop: Result<TxError, Panic>) -> RollbackCause {
        match (self.cause.take(), stop) {
            (None | Some(RollbackCause::Failed(Error::Panicked(_))), Err(panic)) => {
                RollbackCause::Failed(Error::Panicked(panic))
            }
            (None, Ok(stop)) => RollbackCause::Failed(Error::Aborted(stop.into_reason())),
            (Some(cause), stop) => {
                self.assembly.effects.discard(stop);
                cause
            }
        }
    }

    /// What a part of a body returned, unless the `Tx` has recorded that it cannot stand.
    pub(super) fn check_result<R>(
        &mut self,
        result: Result<TxResult<R>, Panic>,
    ) -> Result<R, RollbackCause> {
        let stop = match result {
            Ok(Ok(value)) if !self.must_roll_back() => return Ok(value),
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
        let savepoint = self.savepoint();
        let result = contain(|| body(self));
        self.check_result(result).inspect_err(|cause| match cause {
            RollbackCause::Failed(_) => self.abort_child(savepoint),
            _ => self.roll_back(savepoint, false),
        })
    }

    pub(super) fn end_attempt(&mut self) {
        // Polka hazards `needs_slow_commit` set, so that each commit comes here to reset its karma and
        // end its region.
        self.karma = self.karma.map(|_| Karma::default());
        self.needs_slow_commit = self.karma.is_some();
        self.release_requested |= self.needs_slow_commit;
        if mem::take(&mut self.watching) {
            self.footprint = None;
            self.refresh_fast_path();
        }
    }

    pub(super) fn savepoint(&mut self) -> Savepoint {
        self.collect_calls();
        Savepoint {
            records: self.log.len(),
            hooks: self.hooks.len(),
        }
    }

    /// Takes back all that came after `savepoint`. `on_abort` callbacks run only if `aborted`.
    pub(super) fn roll_back(&mut self, savepoint: Savepoint, aborted: bool) {
        self.collect_calls();
        self.log.settle(
            savepoint.records,
            AttemptEnd::RolledBack,
            &mut self.assembly.effects,
        );
        for hook in self.hooks.split_off(savepoint.hooks) {
            match hook {
                Hook::OnAbort(callback) | Hook::OnEnd(callback) if aborted => {
                    self.after_prompt_release(callback)
                }
                Hook::Call(call) => self.after_prompt_release(move || call(AttemptEnd::RolledBack)),
                unused => self.after_release(move || drop(unused)),
            }
        }
    }

    /// Takes back a child that aborted, and hazards its `on_abort` callbacks for the root's end.
    fn abort_child(&mut self, savepoint: Savepoint) {
        self.collect_calls();
        let is_due = |hook: &mut Hook<'_>| matches!(hook, Hook::OnAbort(_) | Hook::OnEnd(_));
        let due: Vec<Hook<'scope>> = self.hooks.extract_if(savepoint.hooks.., is_due).collect();
        self.roll_back(savepoint, false);
        self.hooks.extend(due.into_iter().map(|hook| match hook {
            Hook::OnAbort(callback) => Hook::OnEnd(callback),
            other => other,
        }));
    }

    pub(super) fn add_hook(&mut self, hook: Hook<'scope>) {
        self.collect_calls();
        self.hooks.push(hook);
        self.needs_slow_commit = true;
    }

    #[inline]
    pub(super) fn collect_calls(&mut self) {
        if context::has_calls() {
            for call in context::take_calls() {
                self.hooks.push(Hook::Call(call));
            }
            self.needs_slow_commit = true;
        }
    }

    #[inline]
    pub(super) fn must_roll_back(&self) -> bool {
        self.cause.is_some()
    }

    /// Records why the attempt cannot commit. The first cause stands.
    #[cold]
    pub(super) fn set_rollback(&mut self, cause: RollbackCause) {
        match self.cause {
            None => self.cause = Some(cause),
            Some(_) => self.assembly.effects.discard(cause),
        }
        self.needs_slow_commit = true;
    }

    /// Runs an operation that calls a user's code. If that panics the attempt cannot commit,
    /// even if the body catches the panic, since the operation may be half done.
    #[inline(always)]
    pub(crate) fn guarded<R>(&mut self, operation: impl FnOnce(&mut Self) -> R) -> R {
        struct Guard<'a, 'scope>(&'a mut Tx<'scope>);
        impl Drop for Guard<'_, '_> {
            fn drop(&mut self) {
                let panic = Panic::new("the body caught a panic from inside an operation");
                self.0
                    .set_rollback(RollbackCause::Failed(Error::Panicked(panic)));
            }
        }
        let guard = Guard(self);
        let result = operation(guard.0);
        mem::forget(guard);
        result
    }

    /// Logs how to take back a write: `undo` gets `old` on a rollback. On commit, `old` is
    /// dropped after the release.
    ///
    /// # Safety
    /// `undo` runs no user's code. It is sound to call, on any thread, until the transaction
    /// ends, once all later writes have been taken back.
    #[inline(always)]
    pub(crate) unsafe fn log<T: Send + 'static>(
        &mut self,
        old: T,
        undo: impl FnOnce(T, &mut Effects) + Copy,
    ) {
        fn must_be_called<F>(_: &F) -> bool {
            owns_something::<F>()
        }
        let record = move |end: AttemptEnd, effects: &mut Effects| match end {
            AttemptEnd::Committed => effects.discard(old),
            AttemptEnd::RolledBack => undo(old, effects),
        };
        if must_be_called(&record) {
            self.needs_slow_commit = true;
        }
        // SAFETY: by the caller.
        unsafe { self.log.push(record) }
    }

    /// Logs a record that is also called on commit.
    ///
    /// # Safety
    /// As for `log`.
    #[inline(always)]
    pub(crate) unsafe fn log_both_ways(&mut self, record: impl FnOnce(AttemptEnd, &mut Effects)) {
        self.needs_slow_commit = true;
        // SAFETY: by the caller.
        unsafe { self.log.push(record) }
    }

    /// Drops `value` after the release, whatever becomes of the attempt.
    #[inline(always)]
    pub(crate) fn discard<T: Send + 'static>(&mut self, value: T) {
        self.assembly.effects.discard(value);
    }

    /// Like `discard`, for a value that borrows.
    #[inline(always)]
    pub(crate) fn dispose<T: Send + 'scope>(&mut self, value: T) {
        if mem::needs_drop::<T>() {
            self.after_release(move || drop(value));
        }
    }

    /// Runs `effect` after the release.
    #[inline(always)]
    pub(crate) fn after_release(&mut self, effect: impl FnOnce() + Send + 'scope) {
        // SAFETY: whoever made this a `Tx<'scope>` lets `'scope` end only after the effects of
        // its transaction have run. See `Tx::for_scope`.
        unsafe { self.assembly.effects.push_unchecked(effect) }
    }

    /// Like `after_release`, and asks for the release to come soon, since someone may be waiting.
    #[inline]
    pub(crate) fn after_prompt_release(&mut self, effect: impl FnOnce() + Send + 'scope) {
        self.after_release(effect);
        self.release_requested = true;
    }
}
