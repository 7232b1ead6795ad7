//! One attempt at a transaction: run the body, then commit or roll back.
#![allow(unsafe_code)]

use std::mem;

use super::contention::polka::Karma;
use super::lock::acquire::Touch;
use super::lock::word::Identity;
use super::spawn::Spawn;
use super::undo_log::{Effects, Fate, owns_something};
use super::{Tx, context};
use crate::error::{Panic, contain};
use crate::{Error, TxError, TxResult};

/// Why the running attempt cannot commit, whatever its body goes on to return.
pub(crate) enum Doom {
    Blocked(Identity),
    Retry,
    Failed(Error),
}

/// Something that an attempt leaves to be done once its fate is known.
pub(super) enum Hook<'scope> {
    OnCommit(Box<dyn FnOnce() + Send + 'scope>),
    OnAbort(Box<dyn FnOnce() + Send + 'scope>),
    /// The `OnAbort` of a nested child that did abort. It runs when the root is over.
    OnEnd(Box<dyn FnOnce() + Send + 'scope>),
    /// A call on an executor, which resolves its handle either way.
    Call(Box<dyn FnOnce(Fate) + Send + 'scope>),
    Spawn(Spawn<'scope>),
}

/// Why an attempt was rolled back.
pub(crate) enum Setback {
    /// The transaction aborted or panicked, and is over.
    Failed(Error),
    /// It met another region. See `Tx::settle_conflict`.
    Blocked,
    /// It called `retry`, having touched these objects.
    Parked(Vec<Touch>),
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
    ) -> Result<R, Box<Setback>> {
        match contain(|| body(self)) {
            Ok(Ok(value)) => {
                if !(self.eventful | context::has_calls()) {
                    self.log.forget();
                } else if self.is_doomed() {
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
            .settle(0, Fate::Committed, &mut self.assembly.effects);
        if !self.hooks.is_empty() {
            let mut hooks = mem::take(&mut self.hooks);
            for hook in hooks.drain(..) {
                match hook {
                    Hook::OnCommit(callback) | Hook::OnEnd(callback) => self.promptly(callback),
                    Hook::OnAbort(callback) => self.afterwards(move || drop(callback)),
                    Hook::Call(call) => self.promptly(move || call(Fate::Committed)),
                    Hook::Spawn(spawn) => self.spawned.push(spawn),
                }
            }
            self.hooks = hooks;
        }
        self.end_attempt();
    }

    #[cold]
    fn fail(&mut self, stop: Result<TxError, Panic>) -> Box<Setback> {
        self.assembly.adopt();
        let doom = self.verdict(stop);
        self.roll_back(Savepoint::START, matches!(doom, Doom::Failed(_)));
        let footprint = if self.watching {
            self.footprint.take()
        } else {
            None
        };
        let karma = self.karma;
        self.end_attempt();
        Box::new(match (doom, footprint) {
            (Doom::Failed(error), _) => Setback::Failed(error),
            (Doom::Blocked(holder), _) => {
                (self.blocker, self.karma) = (holder, karma);
                Setback::Blocked
            }
            (Doom::Retry, Some(footprint)) if footprint.is_empty() => {
                Setback::Failed(endless_retry())
            }
            (Doom::Retry, Some(footprint)) => Setback::Parked(footprint),
            (Doom::Retry, None) => {
                (self.watching, self.eventful, self.footprint) = (true, true, Some(Vec::new()));
                self.blocker = Identity::NOBODY;
                self.renew_pass();
                Setback::Blocked
            }
        })
    }

    /// Why a body that stopped did so. What the `Tx` recorded outranks what the body returned.
    fn verdict(&mut self, stop: Result<TxError, Panic>) -> Doom {
        match (self.doom.take(), stop) {
            (None | Some(Doom::Failed(Error::Panicked(_))), Err(panic)) => {
                Doom::Failed(Error::Panicked(panic))
            }
            (None, Ok(stop)) => Doom::Failed(Error::Aborted(stop.into_reason())),
            (Some(doom), stop) => {
                self.assembly.effects.discard(stop);
                doom
            }
        }
    }

    /// What a part of a body returned, unless the `Tx` has recorded that it cannot stand.
    pub(super) fn judge<R>(&mut self, result: Result<TxResult<R>, Panic>) -> Result<R, Doom> {
        let stop = match result {
            Ok(Ok(value)) if !self.is_doomed() => return Ok(value),
            Ok(result) => contain(|| result.err().unwrap_or(TxError::STOP)),
            Err(panic) => Err(panic),
        };
        Err(self.verdict(stop))
    }

    /// Runs `body`, and takes back what it did unless it succeeds. It does not unwind.
    pub(super) fn behind_savepoint<R>(
        &mut self,
        body: impl FnOnce(&mut Self) -> TxResult<R>,
    ) -> Result<R, Doom> {
        let savepoint = self.savepoint();
        let result = contain(|| body(self));
        self.judge(result).inspect_err(|doom| match doom {
            Doom::Failed(_) => self.abort_child(savepoint),
            _ => self.roll_back(savepoint, false),
        })
    }

    pub(super) fn end_attempt(&mut self) {
        // Polka keeps `eventful` set, so that each commit comes here to reset its karma and
        // end its region.
        self.karma = self.karma.map(|_| Karma::default());
        self.eventful = self.karma.is_some();
        self.awaited |= self.eventful;
        if mem::take(&mut self.watching) {
            self.footprint = None;
            self.renew_pass();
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
            Fate::RolledBack,
            &mut self.assembly.effects,
        );
        for hook in self.hooks.split_off(savepoint.hooks) {
            match hook {
                Hook::OnAbort(callback) | Hook::OnEnd(callback) if aborted => {
                    self.promptly(callback)
                }
                Hook::Call(call) => self.promptly(move || call(Fate::RolledBack)),
                unused => self.afterwards(move || drop(unused)),
            }
        }
    }

    /// Takes back a child that aborted, and keeps its `on_abort` callbacks for the root's end.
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
        self.eventful = true;
    }

    #[inline]
    pub(super) fn collect_calls(&mut self) {
        if context::has_calls() {
            for call in context::take_calls() {
                self.hooks.push(Hook::Call(call));
            }
            self.eventful = true;
        }
    }

    #[inline]
    pub(super) fn is_doomed(&self) -> bool {
        self.doom.is_some()
    }

    /// Records why the attempt cannot commit. The first cause stands.
    #[cold]
    pub(super) fn condemn(&mut self, doom: Doom) {
        match self.doom {
            None => self.doom = Some(doom),
            Some(_) => self.assembly.effects.discard(doom),
        }
        self.eventful = true;
    }

    /// Runs an operation that calls a user's code. If that panics the attempt cannot commit,
    /// even if the body catches the panic, since the operation may be half done.
    #[inline(always)]
    pub(crate) fn guarded<R>(&mut self, operation: impl FnOnce(&mut Self) -> R) -> R {
        struct Guard<'a, 'scope>(&'a mut Tx<'scope>);
        impl Drop for Guard<'_, '_> {
            fn drop(&mut self) {
                let panic = Panic::new("the body caught a panic from inside an operation");
                self.0.condemn(Doom::Failed(Error::Panicked(panic)));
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
        let record = move |fate: Fate, effects: &mut Effects| match fate {
            Fate::Committed => effects.discard(old),
            Fate::RolledBack => undo(old, effects),
        };
        if must_be_called(&record) {
            self.eventful = true;
        }
        // SAFETY: by the caller.
        unsafe { self.log.push(record) }
    }

    /// Logs a record that is also called on commit.
    ///
    /// # Safety
    /// As for `log`.
    #[inline(always)]
    pub(crate) unsafe fn log_both_ways(&mut self, record: impl FnOnce(Fate, &mut Effects)) {
        self.eventful = true;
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
            self.afterwards(move || drop(value));
        }
    }

    /// Runs `effect` after the release.
    #[inline(always)]
    pub(crate) fn afterwards(&mut self, effect: impl FnOnce() + Send + 'scope) {
        // SAFETY: whoever made this a `Tx<'scope>` lets `'scope` end only after the effects of
        // its transaction have run. See `Tx::for_scope`.
        unsafe { self.assembly.effects.push_unchecked(effect) }
    }

    /// Like `afterwards`, and asks for the release to come soon, since someone may be waiting.
    #[inline]
    pub(crate) fn promptly(&mut self, effect: impl FnOnce() + Send + 'scope) {
        self.afterwards(effect);
        self.awaited = true;
    }
}
