//! `Tx`: what a transaction's body can do besides reading and writing.

use std::fmt;
use std::marker::PhantomData;

use super::attempt::{Attempt, Hook, RollbackCause};
use super::nested::Nesting;
use super::objects::arena::Arena;
use super::prefetch::hints::Hints;
use super::runner::reruns::Reruns;
use super::spawn::{Spawn, boxed};
use super::speculative::View;
use crate::hot::Identity;
use crate::lock::closure_list::Callback;
use crate::lock::locker::Locker;
use crate::{Error, Key, TxError, TxResult};

/// A running transaction. Every operation on a cell or a collection takes one.
///
/// The closure that receives it is the transaction's *body*. One run of the body is an *attempt*:
/// it locks what it reads and writes, and either commits or is rolled back. After a conflict with
/// another transaction the body is attempted again, and only its last attempt counts. So keep
/// other side effects out of it, and put them in [`on_commit`](Self::on_commit).
///
/// Spawned transactions and callbacks may borrow anything that lives for `'scope`.
pub struct Tx<'scope> {
    pub(crate) locker: Locker,
    /// Which stripe of a striped object this runner last found free.
    pub(super) stripe: usize,
    /// Whether data is fetched ahead.
    pub(super) prefetches: bool,
    pub(super) hints: Hints,
    pub(super) attempt: Attempt<'scope>,
    /// For the results of changes in place.
    pub(super) arena: Arena,
    pub(super) nesting: Nesting,
    /// Where writes go while a speculative task runs ahead of its turn.
    pub(super) view: Option<Box<View>>,
    /// Whether the body is a speculative task, at its turn or ahead of it.
    pub(super) is_step: bool,
    pub(super) reruns: Reruns,
    /// The `epoch` in which a transaction was last parked.
    pub(super) parked_in: u64,
    /// The collection whose lock last stopped an attempt, until the executor counts it.
    pub(crate) blocked_on: Option<Identity>,
    /// While the tuner records: the address of each lock that is taken, and its collection.
    pub(super) identities: Option<Vec<(usize, Identity)>>,
    /// Invariant in `'scope`, and neither `Send` nor `Sync`.
    marker: PhantomData<*mut &'scope ()>,
}

impl<'scope> Tx<'scope> {
    pub(super) fn new(executor_id: u64) -> Self {
        let locker = Locker::new(executor_id);
        Self {
            stripe: locker.assembly.id().index(),
            prefetches: true,
            hints: Hints::default(),
            locker,
            attempt: Attempt::default(),
            arena: Arena::default(),
            nesting: Nesting::default(),
            view: None,
            is_step: false,
            reruns: Reruns::default(),
            parked_in: 0,
            blocked_on: None,
            identities: None,
            marker: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn hints(&mut self) -> &mut Hints {
        &mut self.hints
    }

    /// The id of the outermost transaction's region. It stays the same until that transaction ends,
    /// and is never reused after the region ends.
    #[inline]
    pub(crate) fn epoch(&self) -> u64 {
        let outermost = self.locker.ancestors().first();
        outermost
            .map_or(self.locker.assembly.id(), |&root| root)
            .bits()
    }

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
    /// A write counts as a read here: a transaction that has only written waits for another's write
    /// to the same place. One that has touched nothing aborts, since nothing could wake it.
    ///
    /// ```
    /// # use keylane::{atomically, Executor, TxCell};
    /// let (executor, is_open) = (Executor::new()?, TxCell::new(false));
    /// let door = is_open.clone();
    /// let entered = executor.submit(door.key(), move |tx| match door.get(tx)? {
    ///     true => Ok("in"),
    ///     false => tx.retry(),
    /// });
    /// atomically(|tx| is_open.set(tx, true))?;
    /// assert_eq!(entered.wait()?, "in");
    /// # Ok::<(), keylane::Error>(())
    /// ```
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
        if self.attempt.must_roll_back() {
            return Err(TxError::STOP);
        }
        self.refuse_speculation()?;
        let savepoint = self.attempt.savepoint();
        let result = first(self);
        if !self.attempt.take_retry() {
            return result;
        }
        drop(result);
        self.roll_back(savepoint, false);
        second(self)
    }

    /// Runs `part`. If that gives `Ok(Err(refusal))`, its writes, callbacks and spawns are taken
    /// back, and the transaction goes on with the refusal in hand.
    ///
    /// This is how to refuse with an error type of your own. Without it, a body that returns
    /// `Ok(Err(..))` commits. What `part` read stays locked, so its reason for refusing still holds
    /// at the commit. An outer `Err` is no refusal: pass it up with `?`, as from any other call.
    ///
    /// ```
    /// # use keylane::{atomically, TxCell};
    /// #[derive(Debug, PartialEq)]
    /// struct Overdrawn;
    ///
    /// let balance = TxCell::new(10);
    /// let paid = atomically(|tx| tx.savepoint(|tx| {
    ///     let left = balance.modify(tx, |balance| { *balance -= 25; *balance })?;
    ///     Ok(if left < 0 { Err(Overdrawn) } else { Ok(left) })
    /// }))?;
    /// assert_eq!((paid, atomically(|tx| balance.get(tx))?), (Err(Overdrawn), 10));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn savepoint<T, E>(
        &mut self,
        part: impl FnOnce(&mut Self) -> TxResult<Result<T, E>>,
    ) -> TxResult<Result<T, E>> {
        let savepoint = self.attempt.savepoint();
        let result = part(self)?;
        if self.attempt.must_roll_back() {
            return Err(TxError::STOP);
        }
        if result.is_err() {
            // A write buffer cannot be taken back in part, so the body runs again at its turn.
            self.refuse_speculation()?;
            self.roll_back(savepoint, false);
        }
        Ok(result)
    }

    /// Starts another transaction once this one has committed. Spawns with equal keys run in the
    /// order of these calls, and the enclosing scope waits for them all.
    ///
    /// Under [`atomically`](crate::atomically) they run on the caller, before it returns.
    ///
    /// ```
    /// # use keylane::{atomically, Executor, TxCell};
    /// let visits = &TxCell::new(0);
    /// Executor::new()?.scope(|scope| {
    ///     scope.execute(1, move |tx| {
    ///         tx.spawn(2, move |tx| visits.modify(tx, |visits| *visits += 1));
    ///         visits.set(tx, 10)
    ///     })
    /// })?;
    /// assert_eq!(atomically(|tx| visits.get(tx))?, 11);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn spawn<R: Send + 'scope>(
        &mut self,
        key: impl Into<Key>,
        body: impl Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope,
    ) {
        self.attempt.add_hook(Hook::Spawn(Spawn {
            key: key.into(),
            body: boxed(body),
            later: None,
        }));
    }

    /// Runs `callback` once if the transaction commits, after its locks have been released. In a
    /// long run of quick transactions from one place in the program, that is after their batch.
    ///
    /// It runs on the thread that ends the transaction: the caller of `atomically`, a worker, or
    /// under [`run`](crate::Executor::run) either of the two. A worker is in no async runtime
    /// unless it has [entered](crate::Builder::on_start) one. Callbacks on different threads may
    /// run in another order than their transactions committed in.
    ///
    /// A callback may call [`atomically`](crate::atomically) and `execute`, but may not wait for
    /// an executor. If it panics, the commit stands. An executor
    /// [counts](crate::Stats::callback_panics) that, and tells its
    /// [failure hook](crate::Builder::on_failure).
    ///
    /// ```
    /// # use keylane::{atomically, TxCell};
    /// let (tickets, (mail, inbox)) = (TxCell::new(7), std::sync::mpsc::channel());
    /// atomically(|tx| {
    ///     let (number, mail) = (tickets.replace(tx, 8)?, &mail);
    ///     tx.on_commit(move || mail.send(number).unwrap());
    ///     Ok(())
    /// })?;
    /// assert_eq!(inbox.try_recv(), Ok(7));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn on_commit(&mut self, callback: impl FnOnce() + Send + 'scope) {
        self.attempt
            .add_hook(Hook::OnCommit(Callback::new(callback)));
    }

    /// Runs `callback` once if the transaction aborts or panics after this call. An attempt that
    /// is rolled back only to run again does not count.
    ///
    /// ```
    /// # use keylane::atomically;
    /// let (log, lines) = std::sync::mpsc::channel();
    /// let result = atomically(|tx| {
    ///     tx.on_abort(|| log.send("refused").unwrap());
    ///     tx.abort::<()>("no stock")
    /// });
    /// assert!(result.is_err() && lines.try_recv() == Ok("refused"));
    /// ```
    pub fn on_abort(&mut self, callback: impl FnOnce() + Send + 'scope) {
        self.attempt
            .add_hook(Hook::OnAbort(Callback::new(callback)));
    }
}

impl fmt::Debug for Tx<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tx")
            .field("writes", &self.attempt.writes())
            .finish_non_exhaustive()
    }
}
