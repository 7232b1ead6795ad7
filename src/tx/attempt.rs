//! What the running attempt has done so far: its undo log, its hooks, and whether it can commit.
#![allow(unsafe_code)]

use std::mem;
use std::sync::Arc;

use super::objects::backups::Backups;
use super::objects::changes::Changes;
use super::outboxes::{FullLog, Outboxes};
use super::role;
use super::spawn::Spawn;
use super::undo_log::{AttemptEnd, UndoLog, owns_something};
use super::upkeep::Upkeep;
use crate::Error;
use crate::error::Panic;
use crate::lock::closure_list::{Callback, ENTRIES_KEPT};
use crate::lock::effects::Effects;
use crate::lock::region::assembly::Assembly;
use crate::lock::region::id::RegionId;

/// Why the running attempt cannot commit, whatever its body goes on to return.
pub(crate) enum RollbackCause {
    Blocked(RegionId),
    Full(Arc<dyn FullLog>),
    Retry,
    Failed(Error),
}

/// Something that an attempt leaves to be done once it has committed or rolled back.
pub(crate) enum Hook<'scope> {
    OnCommit(Callback<'scope>),
    OnAbort(Callback<'scope>),
    /// The `OnAbort` of a nested child that did abort. It runs when the root is over.
    OnEnd(Callback<'scope>),
    /// A call on an executor, which resolves its handle either way.
    Call(Box<dyn FnOnce(AttemptEnd) + Send + 'scope>),
    Spawn(Spawn<'scope>),
}

/// A point in an attempt that it can roll back to.
#[derive(Clone, Copy)]
pub(super) struct Savepoint {
    records: usize,
    changes: usize,
    events: usize,
    hooks: usize,
}

impl Savepoint {
    pub(super) const START: Self = Self {
        records: 0,
        changes: 0,
        events: 0,
        hooks: 0,
    };
}

/// A commit has changes in place to make, or events to keep.
const CHANGES: u8 = 1;
/// It has any other work.
const MORE: u8 = 1 << 1;

/// Hooks borrow for `'scope`, and become effects with that lifetime erased. That is sound because
/// `'scope` lasts until the effects have run: see `Runner::for_scope`.
#[derive(Default)]
pub(super) struct Attempt<'scope> {
    log: UndoLog,
    /// A quick commit need not clear this: logging a costly copy makes the commit slow.
    pub(super) backups: Backups,
    changes: Changes,
    /// These also hold the events of the region's earlier transactions.
    pub(super) outboxes: Outboxes,
    hooks: Vec<Hook<'scope>>,
    cause: Option<RollbackCause>,
    /// What a commit has to do besides forgetting the log: `CHANGES`, `MORE`, both or neither.
    duties: u8,
    /// No rollback takes these back.
    upkeep: Vec<Upkeep>,
    /// What the last commit spawned, until the runner takes it.
    spawned: Vec<Spawn<'scope>>,
}

impl<'scope> Attempt<'scope> {
    /// Logs an undo record. A commit may skip the record if it owns nothing.
    ///
    /// # Safety
    /// `record` does not unwind. It is sound to call, on any thread, until the transaction ends,
    /// once all later records have been called.
    #[inline]
    pub(super) unsafe fn log<F: FnOnce(AttemptEnd, &mut Effects)>(&mut self, record: F) {
        if owns_something::<F>() {
            self.duties |= MORE;
        }
        // SAFETY: the caller's `record` is sound to call on any thread until the transaction ends.
        // Every method leaves the log with room.
        unsafe { self.log.push(record) }
        if self.log.is_full() {
            self.make_room_in_log();
        }
    }

    #[cold]
    fn make_room_in_log(&mut self) {
        if self.log.make_room() {
            self.duties |= MORE;
        }
    }

    /// Logs a record that has to be called on commit, even if it owns nothing.
    ///
    /// # Safety
    /// `record` does not unwind. It is sound to call, on any thread, until the transaction ends,
    /// once all later records have been called.
    pub(super) unsafe fn log_both_ways(&mut self, record: impl FnOnce(AttemptEnd, &mut Effects)) {
        self.duties |= MORE;
        // SAFETY: the caller's `record` is sound to call on any thread until the transaction ends.
        unsafe { self.log(record) }
    }

    pub(super) fn writes(&self) -> usize {
        self.log.len()
    }

    pub(super) fn add_hook(&mut self, hook: Hook<'scope>) {
        self.collect_calls();
        self.hooks.push(hook);
        self.duties |= MORE;
    }

    pub(super) fn add_upkeep(&mut self, upkeep: Upkeep) {
        self.upkeep.push(upkeep);
        self.duties |= MORE;
    }

    #[inline]
    pub(super) fn has_upkeep(&self) -> bool {
        !self.upkeep.is_empty()
    }

    pub(super) fn take_upkeep(&mut self) -> Vec<Upkeep> {
        mem::take(&mut self.upkeep)
    }

    /// Turns the calls that the body has made on executors into hooks.
    #[inline]
    pub(super) fn collect_calls(&mut self) {
        if role::has_calls() {
            let calls = role::take_calls().into_iter();
            self.hooks
                .extend(calls.map(|call| -> Hook<'scope> { Hook::Call(call) }));
            self.duties |= MORE;
        }
    }

    /// Removes the hooks after `savepoint`, unless one of them is a call on an executor.
    pub(super) fn take_hooks_unless_calls(
        &mut self,
        savepoint: Savepoint,
    ) -> Option<Vec<Hook<'scope>>> {
        self.collect_calls();
        let is_call = |hook: &Hook<'_>| matches!(hook, Hook::Call(_));
        let has_calls = self.hooks[savepoint.hooks..].iter().any(is_call);
        (!has_calls).then(|| self.hooks.split_off(savepoint.hooks))
    }

    /// Continues this attempt with the writes and hooks of a nested helper's.
    pub(super) fn append(&mut self, later: &mut Self) {
        self.backups.clear();
        self.log.append(&mut later.log);
        self.changes.append(&mut later.changes);
        self.outboxes.append(&mut later.outboxes);
        self.hooks.append(&mut later.hooks);
        self.upkeep.append(&mut later.upkeep);
        self.duties |= MORE;
    }

    #[inline]
    pub(super) fn must_roll_back(&self) -> bool {
        self.cause.is_some()
    }

    /// Records why the attempt cannot commit. The first cause stands.
    pub(super) fn set_rollback(&mut self, cause: RollbackCause, effects: &mut Effects) {
        match self.cause {
            None => self.cause = Some(cause),
            Some(_) => effects.discard(cause),
        }
        self.duties |= MORE;
    }

    pub(super) fn take_cause(&mut self) -> Option<RollbackCause> {
        self.cause.take()
    }

    /// Forgets a call of `retry`, and says whether there was one.
    pub(super) fn take_retry(&mut self) -> bool {
        let is_retry = |cause: &mut RollbackCause| matches!(cause, RollbackCause::Retry);
        self.cause.take_if(is_retry).is_some()
    }

    #[inline]
    pub(super) fn set_needs_slow_commit(&mut self, needs: bool) {
        self.duties = if needs { MORE } else { 0 };
    }

    /// Commits, if that takes no more than forgetting the log.
    #[inline]
    pub(super) fn try_commit_quickly(&mut self) -> bool {
        let is_quick = (self.duties == 0) & !role::has_calls();
        if is_quick {
            self.log.forget();
        }
        is_quick
    }

    #[inline]
    pub(super) fn changes_to_add_to(&mut self) -> &mut Changes {
        self.duties |= CHANGES;
        &mut self.changes
    }

    #[inline]
    pub(super) fn outboxes_to_add_to(&mut self) -> &mut Outboxes {
        self.duties |= CHANGES;
        &mut self.outboxes
    }

    /// Makes the changes in place, which is the first step of a commit.
    #[inline]
    pub(super) fn make_changes(&mut self, effects: &mut Effects) -> Result<(), Panic> {
        self.duties &= !CHANGES;
        self.changes.make(effects)
    }

    pub(super) fn commit(&mut self, assembly: &mut Assembly) {
        self.collect_calls();
        self.backups.clear();
        self.log
            .settle(0, AttemptEnd::Committed, assembly.effects());
        if self.hooks.is_empty() {
            return;
        }
        for hook in self.hooks.drain(..) {
            match hook {
                Hook::OnCommit(callback) | Hook::OnEnd(callback) => {
                    Self::run_soon(assembly, callback)
                }
                Hook::OnAbort(callback) => Self::drop_later(assembly, callback),
                Hook::Call(call) => {
                    Self::run_soon(assembly, Callback::new(|| call(AttemptEnd::Committed)))
                }
                Hook::Spawn(spawn) => self.spawned.push(spawn),
            }
        }
    }

    pub(super) fn savepoint(&mut self) -> Savepoint {
        self.collect_calls();
        self.backups.clear();
        Savepoint {
            records: self.log.len(),
            changes: self.changes.len(),
            events: self.outboxes.appended(),
            hooks: self.hooks.len(),
        }
    }

    /// Takes back all that came after `savepoint`. `on_abort` callbacks run only if `aborted`.
    pub(super) fn roll_back(
        &mut self,
        savepoint: Savepoint,
        aborted: bool,
        assembly: &mut Assembly,
    ) {
        self.collect_calls();
        self.backups.clear();
        let end = AttemptEnd::RolledBack;
        self.changes.cancel(savepoint.changes, assembly.effects());
        (self.outboxes).roll_back(savepoint.events, assembly.effects());
        self.log.settle(savepoint.records, end, assembly.effects());
        for hook in self.hooks.drain(savepoint.hooks..) {
            match hook {
                Hook::OnAbort(callback) | Hook::OnEnd(callback) if aborted => {
                    Self::run_soon(assembly, callback);
                }
                Hook::Call(call) => Self::run_soon(assembly, Callback::new(move || call(end))),
                unused => Self::drop_later(assembly, unused),
            }
        }
    }

    /// Takes back a child that aborted, and keeps its `on_abort` callbacks for the root's end.
    pub(super) fn abort_child(&mut self, savepoint: Savepoint, assembly: &mut Assembly) {
        self.collect_calls();
        let is_due = |hook: &mut Hook<'_>| matches!(hook, Hook::OnAbort(_) | Hook::OnEnd(_));
        let due: Vec<Hook<'scope>> = self.hooks.extract_if(savepoint.hooks.., is_due).collect();
        self.roll_back(savepoint, false, assembly);
        self.hooks.extend(due.into_iter().map(|hook| match hook {
            Hook::OnAbort(callback) => Hook::OnEnd(callback),
            other => other,
        }));
    }

    fn run_soon(assembly: &mut Assembly, callback: Callback<'scope>) {
        // SAFETY: this is `Send` and borrows for `'scope`, which lasts until the effects have run.
        unsafe { assembly.effects().push_callback(callback) };
        assembly.note_answer();
    }

    fn drop_later(assembly: &mut Assembly, value: impl Send + 'scope) {
        // SAFETY: this is `Send` and borrows for `'scope`, which lasts until the effects have run.
        unsafe { assembly.effects().push_unchecked(move || mem::drop(value)) };
    }

    #[inline]
    pub(super) fn has_spawned(&self) -> bool {
        !self.spawned.is_empty()
    }

    pub(super) fn take_spawned(&mut self) -> impl DoubleEndedIterator<Item = Spawn<'scope>> {
        self.spawned.drain(..)
    }

    /// Whether the attempt has no spawns to be taken, and no memory to give back.
    #[inline]
    pub(super) fn is_plain(&self) -> bool {
        !(self.has_spawned() || self.is_large())
    }

    #[inline]
    fn is_large(&self) -> bool {
        self.log.capacity() | self.hooks.capacity() | self.spawned.capacity() >= 2 * ENTRIES_KEPT
    }

    /// Gives back memory that one large transaction needed.
    #[inline]
    pub(super) fn trim(&mut self) {
        if self.is_large() {
            self.shrink();
        }
    }

    #[cold]
    fn shrink(&mut self) {
        self.log.shrink();
        self.hooks.shrink_to(ENTRIES_KEPT);
        self.spawned.shrink_to(ENTRIES_KEPT);
    }
}
