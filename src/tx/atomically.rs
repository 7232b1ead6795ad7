//! Transactions that run on their caller, with no executor.

use std::cell::Cell;
use std::collections::VecDeque;
use std::mem::ManuallyDrop;
use std::rc::Rc;

use super::attempt::RollbackCause;
use super::commit::AttemptError;
use super::runner::per_thread::with_runner;
use super::spawn::{Spawn, Waves};
use super::{Runner, Tx, Watch, role};
use crate::error::{Panic, contain};
use crate::hot::Identity;
use crate::lock::RecordedAccess;
use crate::sync::per_thread;
use crate::{Error, TxResult, wait};

/// Boxed, so that a small result stays in registers.
type Failure = Box<Error>;

per_thread! {
    /// Whether `attempt_here` is running effects. Nested inline calls could overflow the stack.
    static IN_CALLBACK: Cell<bool> = Cell::new(false);
}

/// Whether this is a callback of [`attempt_here`], whose caller must not be made to wait.
#[inline]
pub(crate) fn is_in_inline_callback() -> bool {
    IN_CALLBACK.try_with(Cell::get).unwrap_or(true)
}

/// Runs `body` as a transaction on the calling thread, and returns its result.
///
/// It may share data with any number of executors. On a conflict it waits, and the oldest
/// transaction goes first. Its callbacks, and the transactions that it spawns, run before it
/// returns.
///
/// ```
/// use keylane::{atomically, TxCell};
///
/// let (left, right) = (TxCell::new(1), TxCell::new(2));
/// atomically(|tx| {
///     let old = left.get(tx)?;
///     let new = right.replace(tx, old)?;
///     left.set(tx, new)
/// })?;
/// assert_eq!(atomically(|tx| left.get(tx))?, 2);
/// # Ok::<(), keylane::Error>(())
/// ```
///
/// # Errors
/// [`Error::Aborted`] or [`Error::Panicked`] if the transaction was rolled back, and
/// [`Error::InsideTransaction`] if called from another's body. What becomes of the transactions
/// that it spawned does not change the result; they can use [`Tx::on_abort`]. In a worker's
/// callback, a `retry` that would have to wait fails with `InsideTransaction`,
/// and the failures of spawns go to the executor's failure hook.
#[inline]
pub fn atomically<'scope, R>(body: impl Fn(&mut Tx<'scope>) -> TxResult<R>) -> Result<R, Error> {
    if role::in_transaction() {
        return Err(Error::InsideTransaction);
    }
    with_runner(|tx| {
        let result = run(tx, &body);
        if tx.has_spawned() {
            run_spawned(tx);
        }
        result
    })
    .map_err(|error| *error)
}

/// Makes one attempt on this thread, which is in no transaction, and runs its effects. Returns
/// `None`, having changed nothing, where `atomically` would wait. `on_commit` gets a small number
/// that no other runner has meanwhile.
#[inline]
pub(crate) fn attempt_here<R>(
    body: &impl Fn(&mut Tx<'static>) -> TxResult<R>,
    on_commit: impl FnOnce(usize),
    on_panic: impl FnMut(Panic),
    on_spawns: impl FnOnce(Vec<Spawn<'static>>),
) -> Option<Result<R, Failure>> {
    if is_in_inline_callback() {
        return None;
    }
    with_runner(|tx: &mut Runner<'static>| {
        tx.locker.contention.set_may_sleep(false);
        let attempt = loop {
            let attempt = role::inside_transaction(|| tx.attempt(|tx| body(tx)));
            if attempt.is_ok() || !tx.reruns.has_just_taken_turn() {
                break attempt;
            }
        };
        tx.locker.contention.set_may_sleep(true);
        let result = match attempt {
            Ok(value) => {
                on_commit(tx.locker.assembly.id().index());
                Some(Ok(value))
            }
            Err(error) => give_up(tx, *error).map(Err),
        };
        if !tx.release_if_plain() {
            IN_CALLBACK.with(|flag| flag.set(true));
            release_fully(tx, || (), on_panic);
            IN_CALLBACK.with(|flag| flag.set(false));
            if tx.has_spawned() {
                on_spawns(tx.take_spawned().collect());
            }
        }
        result
    })
}

/// The failure of an attempt, if that has ended its transaction.
#[cold]
fn give_up(tx: &mut Runner<'_>, error: AttemptError) -> Option<Failure> {
    match error {
        AttemptError::Failed(error) => Some(error.into()),
        AttemptError::Blocked | AttemptError::Parked(_) => {
            tx.give_way();
            None
        }
    }
}

/// Like `atomically`, but returns what the last attempt touched, also if it aborted. `identities`
/// gets the address of each lock that any attempt took, with its collection.
pub(crate) fn footprint_of<'scope, R>(
    identities: &mut Vec<(usize, Identity)>,
    body: impl Fn(&mut Tx<'scope>) -> TxResult<R>,
) -> Result<Vec<RecordedAccess>, Error> {
    let footprint: Cell<Option<Vec<RecordedAccess>>> = Cell::new(None);
    // Each attempt records anew. One that is watching for `retry` is recording already.
    let recorded = |tx: &mut Tx<'scope>| {
        if !tx.is_watching() {
            tx.locker.record(Some(Vec::new()));
        }
        let result = body(tx);
        footprint.set(Some(tx.locker.observers.recorded().to_vec()));
        result
    };
    if role::in_transaction() {
        return Err(Error::InsideTransaction);
    }
    let outcome = with_runner(|tx| {
        tx.identities = Some(std::mem::take(identities));
        let outcome = contain(|| run(tx, &recorded).err().map(|error| *error))
            .unwrap_or_else(|panic| Some(Error::Panicked(panic)));
        tx.locker.record(None);
        *identities = tx.identities.take().unwrap_or_default();
        run_spawned(tx);
        outcome
    });
    match outcome {
        None | Some(Error::Aborted(_)) => Ok(footprint.take().unwrap_or_default()),
        Some(error) => Err(error),
    }
}

/// Runs a transaction to its end, sleeping whenever it retries.
#[inline]
pub(super) fn run<'scope, R>(
    tx: &mut Runner<'scope>,
    body: &impl Fn(&mut Tx<'scope>) -> TxResult<R>,
) -> Result<R, Failure> {
    // `watch` is `None` at every return. `ManuallyDrop` removes a drop check that the optimizer
    // cannot prove dead.
    let mut watch = ManuallyDrop::new(None);
    loop {
        match run_until_parked(tx, body, &mut watch) {
            Ok(value) => return Ok(value),
            Err(Interruption::Failed(error)) => return Err(error),
            Err(Interruption::Parked) => sleep_until_fired(&mut watch)?,
        }
    }
}

enum Interruption {
    Failed(Failure),
    Parked,
}

/// A transaction's enrolment, if it has been parked. It is kept until the transaction ends.
type Enrolment = Option<Box<Watch>>;

fn has_fired(watch: &Enrolment) -> bool {
    watch.as_ref().is_none_or(|watch| watch.has_fired())
}

#[cold]
fn sleep_until_fired(watch: &mut Enrolment) -> Result<(), Failure> {
    Ok(sleep_until(|| has_fired(watch)).inspect_err(|_| *watch = None)?)
}

fn sleep_until(woken: impl FnMut() -> bool) -> Result<(), Error> {
    let slept = role::may_wait() && wait::sleep_until(None, woken);
    slept.then_some(()).ok_or(Error::InsideTransaction)
}

#[inline]
fn run_until_parked<'scope, R>(
    tx: &mut Runner<'scope>,
    body: &impl Fn(&mut Tx<'scope>) -> TxResult<R>,
    watch: &mut Enrolment,
) -> Result<R, Interruption> {
    loop {
        match role::inside_transaction(|| tx.attempt(|tx| body(tx))) {
            Ok(value) => {
                if watch.is_some() || !tx.release_if_plain() {
                    release_and_withdraw(tx, watch);
                }
                return Ok(value);
            }
            Err(error) => recover(tx, *error, watch)?,
        }
    }
}

/// Ignores a panic in an effect: the panic hook has printed it, and the outcome stands.
fn release(tx: &mut Runner<'_>, then: impl FnOnce()) {
    release_fully(tx, then, drop);
}

fn release_and_withdraw(tx: &mut Runner<'_>, watch: &mut Enrolment) {
    release(tx, || *watch = None);
}

/// Releases, calls `then`, and runs the effects. `then` passes on a waiter's turn, so it comes
/// before the effects, which may be slow.
#[inline(never)]
fn release_fully(tx: &mut Runner<'_>, then: impl FnOnce(), on_panic: impl FnMut(Panic)) {
    let released = tx.release();
    debug_assert!(released, "only an executor's runners are delegated to");
    then();
    if tx.has_effects() {
        tx.run_effects(on_panic);
    }
}

/// Gets ready for another attempt. Returns an error if the transaction has failed or is parked.
#[cold]
fn recover(
    tx: &mut Runner<'_>,
    error: AttemptError,
    watch: &mut Enrolment,
) -> Result<(), Interruption> {
    match error {
        AttemptError::Blocked => {
            let Some(log) = tx.take_full_log() else {
                tx.settle_conflict(|| unreachable!("only an executor's runners delegate"));
                return Ok(());
            };
            release(tx, || ());
            // A callback of `Executor::run` goes past the bound instead. Its thread may belong to
            // an async runtime, and may be the one that has to read the log.
            if !is_in_inline_callback() {
                log.wait_for_room(None);
            }
            Ok(())
        }
        AttemptError::Failed(error) => {
            release_and_withdraw(tx, watch);
            Err(Interruption::Failed(error.into()))
        }
        AttemptError::Parked(footprint) => {
            let previous = watch.take().map(|previous| *previous);
            let (new, turn) = Watch::new(&footprint, wait::waker(), previous);
            *watch = Some(new.into());
            release(tx, || drop(turn));
            Err(Interruption::Parked)
        }
    }
}

/// Waves that start when nothing refers to them any more.
struct Continuation<'scope> {
    waves: Waves<'scope>,
    outer: Option<Rc<Self>>,
}

/// A spawned transaction that has not ended.
struct Pending<'scope> {
    spawn: Spawn<'scope>,
    continuation: Option<Rc<Continuation<'scope>>>,
    watch: Enrolment,
    may_retry: bool,
}

impl<'scope> Pending<'scope> {
    fn new(spawn: Spawn<'scope>, continuation: Option<Rc<Continuation<'scope>>>) -> Self {
        Self {
            spawn,
            continuation,
            watch: None,
            may_retry: true,
        }
    }

    fn run(&mut self, tx: &mut Runner<'scope>) -> Result<(), Interruption> {
        if let Some(waves) = self.spawn.later.take() {
            let outer = self.continuation.take();
            self.continuation = Some(Rc::new(Continuation { waves, outer }));
        }
        let body = |tx: &mut Tx<'scope>| {
            let result = (self.spawn.body)(tx);
            if !self.may_retry && tx.attempt.take_retry() {
                tx.set_rollback(RollbackCause::Failed(Error::InsideTransaction));
            }
            result
        };
        run_until_parked(tx, &body, &mut self.watch)
    }
}

/// Runs spawned transactions depth first, which keeps each parent's order. One that retries is
/// set aside, since another may be about to wake it. If this thread may not sleep, it then fails.
#[cold]
fn run_spawned<'scope>(tx: &mut Runner<'scope>) {
    let mut stack = Vec::from_iter(
        tx.take_spawned()
            .rev()
            .map(|spawn| Pending::new(spawn, None)),
    );
    let mut parked: VecDeque<Pending<'scope>> = VecDeque::new();
    while !(stack.is_empty() && parked.is_empty()) {
        let Some(mut pending) = stack.pop() else {
            // The oldest is woken first, so the search is mostly short.
            let woken = || parked.iter().position(|pending| has_fired(&pending.watch));
            let index = woken().or_else(|| {
                sleep_until(|| woken().is_some())
                    .ok()
                    .and_then(|()| woken())
            });
            stack.extend(parked.remove(index.unwrap_or(0)));
            stack[0].may_retry = index.is_some();
            continue;
        };
        match pending.run(tx) {
            Ok(()) => {}
            Err(Interruption::Failed(error)) => drop(contain(|| role::report(*error))),
            Err(Interruption::Parked) => {
                parked.push_back(pending);
                continue;
            }
        }
        let continuation = pending.continuation.take();
        let _ = contain(|| drop(pending));
        let children = tx.take_spawned().rev();
        stack.extend(children.map(|child| Pending::new(child, continuation.clone())));
        if let Some(Continuation { waves, outer }) = continuation.and_then(Rc::into_inner) {
            stack.extend(waves.into_spawn().map(|next| Pending::new(next, outer)));
        }
    }
}
