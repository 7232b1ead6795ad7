//! `Tx`: what a transaction's body can do besides reading and writing.

use std::fmt;
use std::marker::PhantomData;

use super::attempt::{Hook, RollbackCause};
use super::contention::polka::Karma;
use super::lock::acquire::{FastPath, RecordedAccess};
use super::lock::escalation::EscalationBackoff;
use super::lock::word::RegionId;
use super::nested::finish::Nesting;
use super::region::assembly::Assembly;
use super::region::registry::EpochCache;
use super::spawn::{Spawn, boxed};
use super::speculative::View;
use super::undo_log::UndoLog;
use crate::{Error, Key, TxError, TxResult};

/// A running transaction. Every operation on a cell or a collection takes one.
///
/// A body may be attempted more than once, and only its last attempt counts. So keep other side
/// effects out of it, and put them in [`on_commit`](Self::on_commit).
///
/// `'scope` is how long the things last that spawned transactions and callbacks may borrow.
pub struct Tx<'scope> {
    pub(super) fast_path: FastPath,
    pub(super) epochs: EpochCache,
    pub(super) log: UndoLog,
    pub(super) assembly: Assembly,
    /// Whether a commit has more to do than forget the log.
    pub(super) needs_slow_commit: bool,
    /// Whether someone may be waiting for one of the region's effects.
    pub(super) release_requested: bool,
    /// Whether this attempt follows a `retry`, to find what to wait for.
    pub(super) watching: bool,
    pub(super) cause: Option<RollbackCause>,
    /// Who blocked the last attempt.
    pub(super) blocker: RegionId,
    pub(super) hooks: Vec<Hook<'scope>>,
    pub(super) spawned: Vec<Spawn<'scope>>,
    /// The attempt's accesses, while they are being recorded.
    pub(super) footprint: Option<Vec<RecordedAccess>>,
    /// Where writes go while a speculative task runs ahead of its turn.
    pub(super) view: Option<Box<View>>,
    /// The transaction's priority, under Polka.
    pub(super) karma: Option<Karma>,
    pub(super) backoffs: u64,
    pub(super) escalation: EscalationBackoff,
    /// Which part of a striped object this thread last found free.
    pub(super) stripe: usize,
    /// The regions that a nested child's region lies in, outermost first.
    pub(super) ancestors: Vec<RegionId>,
    pub(super) nesting: Nesting,
    /// Invariant in `'scope`, and neither `Send` nor `Sync`.
    pub(super) marker: PhantomData<*mut &'scope ()>,
}

impl<'scope> Tx<'scope> {
    /// Rolls the transaction back, and reports `reason` as [`Error::Aborted`].
    ///
    /// The transaction cannot commit after this call, even if its result is ignored.
    ///
    /// ```
    /// # use keylane::{atomically, Error, TxCell};
    /// let balance = TxCell::new(10);
    /// let result = atomically(|tx| {
    ///     let left = balance.modify(tx, |balance| { *balance -= 25; *balance })?;
    ///     if left < 0 { tx.abort("overdrawn") } else { Ok(left) }
    /// });
    /// assert!(matches!(result, Err(Error::Aborted(_))));
    /// assert_eq!(atomically(|tx| balance.get(tx))?, 10);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn abort<T>(
        &mut self,
        reason: impl Into<Box<dyn std::error::Error + Send + Sync>>,
    ) -> TxResult<T> {
        self.set_rollback(RollbackCause::Failed(Error::Aborted(reason.into())));
        Err(TxError::STOP)
    }

    /// Rolls the transaction back, and runs it again once something that it read has changed.
    ///
    /// On an executor the transaction is parked and its worker goes on. It steps out of its
    /// key's order: later transactions with the same key run meanwhile. `scope` and `for_each`
    /// wait for it, `wait_idle` does not, and shutdown ends it with [`Error::ShutDown`] once
    /// nothing else is left to run. Under [`atomically`](crate::atomically) the caller sleeps.
    ///
    /// A transaction that has read nothing aborts, since nothing could wake it.
    pub fn retry<T>(&mut self) -> TxResult<T> {
        self.set_rollback(RollbackCause::Retry);
        Err(TxError::STOP)
    }

    /// Runs `first`, and if that calls [`retry`](Self::retry), takes back its writes and runs
    /// `second`. If both retry, the transaction waits for a change to what either read.
    ///
    /// ```
    /// # use keylane::{atomically, TxQueue};
    /// let (urgent, routine) = (TxQueue::unbounded(), TxQueue::unbounded());
    /// atomically(|tx| routine.push(tx, "sweep"))?;
    /// let job = atomically(|tx| tx.or_else(|tx| urgent.pop(tx), |tx| routine.pop(tx)))?;
    /// assert_eq!(job, "sweep");
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn or_else<T>(
        &mut self,
        first: impl FnOnce(&mut Self) -> TxResult<T>,
        second: impl FnOnce(&mut Self) -> TxResult<T>,
    ) -> TxResult<T> {
        if self.must_roll_back() {
            return Err(TxError::STOP);
        }
        self.refuse_speculation()?;
        let savepoint = self.savepoint();
        let result = first(self);
        if self
            .cause
            .take_if(|cause| matches!(cause, RollbackCause::Retry))
            .is_none()
        {
            return result;
        }
        drop(result);
        self.roll_back(savepoint, false);
        second(self)
    }

    /// Starts another transaction once this one has committed. Spawns with equal keys run in the
    /// order of these calls, and the enclosing scope waits for them all.
    ///
    /// Under [`atomically`](crate::atomically) they run on the caller, before it returns.
    pub fn spawn<R: Send + 'scope>(
        &mut self,
        key: impl Into<Key>,
        body: impl Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope,
    ) {
        self.add_hook(Hook::Spawn(Spawn {
            key: key.into(),
            body: boxed(body),
            later: None,
        }));
    }

    /// Runs `callback` once if the transaction commits, after its objects have been released.
    ///
    /// A callback may call [`atomically`](crate::atomically) and `execute`, but may not wait for
    /// an executor. If it panics, the commit stands and the failure hook is told.
    pub fn on_commit(&mut self, callback: impl FnOnce() + Send + 'scope) {
        self.add_hook(Hook::OnCommit(Box::new(callback)));
    }

    /// Runs `callback` once if the transaction aborts or panics after this call. An attempt that
    /// is rolled back only to run again does not count.
    pub fn on_abort(&mut self, callback: impl FnOnce() + Send + 'scope) {
        self.add_hook(Hook::OnAbort(Box::new(callback)));
    }
}

impl fmt::Debug for Tx<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tx")
            .field("writes", &self.log.len())
            .finish_non_exhaustive()
    }
}
