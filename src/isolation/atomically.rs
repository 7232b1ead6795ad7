//! Transactions that run on their caller, with no executor.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::rc::Rc;

use super::commit::AttemptError;
use super::spawn::{Spawn, Waves};
use super::{RecordedAccess, Runner, Tx, Watch, context};
use crate::error::{Panic, contain};
use crate::sync::per_thread;
use crate::{Error, TxResult, park};

/// Boxed, so that a small result stays in registers.
type Failure = Box<Error>;

/// A thread's runner, between calls.
struct Idle(Option<Box<Runner<'static>>>);

impl Drop for Idle {
    #[inline]
    fn drop(&mut self) {
        if let Some(runner) = self.0.take() {
            runner.close();
        }
    }
}

per_thread! {
    static RUNNER: Cell<Idle> = Cell::new(Idle(None));
}

per_thread! {
    /// Whether `attempt_here` is running effects. A chain of them would overflow the stack.
    static IN_CALLBACK: Cell<bool> = Cell::new(false);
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
/// that it spawned does not change the result; they can use [`Tx::on_abort`].
#[inline]
pub fn atomically<'scope, R>(body: impl Fn(&mut Tx<'scope>) -> TxResult<R>) -> Result<R, Error> {
    with_runner(|tx| {
        let result = run(tx, &body);
        if tx.has_spawned() {
            run_spawned(tx);
        }
        result
    })
    .map_err(|error| *error)
}

/// A transaction that has ended on its caller.
pub(crate) struct Ended<R> {
    pub(crate) result: Result<R, Failure>,
    /// A small number that few other running threads have.
    pub(crate) thread: usize,
}

/// Makes one attempt on this thread, which is in no transaction, and runs its effects. Returns
/// `None`, having changed nothing, where `atomically` would wait.
#[inline(always)]
pub(crate) fn attempt_here<R>(
    body: &impl Fn(&mut Tx<'static>) -> TxResult<R>,
    on_panic: impl FnMut(Panic),
    on_spawns: impl FnOnce(Vec<Spawn<'static>>),
) -> Option<Ended<R>> {
    if IN_CALLBACK.try_with(Cell::get).unwrap_or(true) {
        return None;
    }
    let attempt = |tx: &mut Runner<'static>| {
        tx.contention.set_may_sleep(false);
        let attempt = context::inside_transaction(|| {
            tx.attempt(
                #[inline(always)]
                |tx| body(tx),
            )
        });
        tx.contention.set_may_sleep(true);
        let result = match attempt.map_err(|error| *error) {
            Ok(value) => Some(Ok(value)),
            Err(AttemptError::Failed(error)) => Some(Err(error.into())),
            Err(AttemptError::Blocked | AttemptError::Parked(_)) => {
                tx.abandon();
                None
            }
        };
        let has_effects = tx.release() && tx.has_effects();
        if has_effects {
            IN_CALLBACK.with(|flag| flag.set(true));
            tx.run_effects(on_panic);
            IN_CALLBACK.with(|flag| flag.set(false));
        }
        if tx.has_spawned() {
            on_spawns(tx.take_spawned().collect());
        }
        let thread = tx.assembly.id().index();
        Ok(result.map(|result| Ended { result, thread }))
    };
    with_runner(attempt).ok().flatten()
}

/// Like `atomically`, but returns what the last attempt touched, also if it aborted.
pub(crate) fn footprint_of<'scope, R>(
    body: impl Fn(&mut Tx<'scope>) -> TxResult<R>,
) -> Result<Vec<RecordedAccess>, Error> {
    let footprint: Cell<Option<Vec<RecordedAccess>>> = Cell::new(None);
    // Each attempt records anew. One that is watching for `retry` is recording already.
    let recorded = |tx: &mut Tx<'scope>| {
        if !tx.is_watching() {
            tx.record(Some(Vec::new()));
        }
        let result = body(tx);
        footprint.set(Some(tx.observers.recorded().to_vec()));
        result
    };
    with_runner(|tx| {
        let outcome = contain(|| run(tx, &recorded).err().map(|error| *error))
            .unwrap_or_else(|panic| Some(Error::Panicked(panic)));
        tx.record(None);
        run_spawned(tx);
        match outcome {
            None | Some(Error::Aborted(_)) => Ok(footprint.take().unwrap_or_default()),
            Some(error) => Err(error.into()),
        }
    })
    .map_err(|error| *error)
}

/// Lends the thread's runner to `code`, which leaves no effect or spawn behind in it.
#[inline(always)]
pub(super) fn with_runner<'scope, R>(
    code: impl FnOnce(&mut Runner<'scope>) -> Result<R, Failure>,
) -> Result<R, Failure> {
    if context::in_transaction() {
        return Err(Error::InsideTransaction.into());
    }
    // It is absent on the first call, in a callback, and while the thread is ending.
    let idle = RUNNER.try_with(|idle| idle.replace(Idle(None)).0.take());
    let mut runner = idle.ok().flatten().unwrap_or_else(new_runner);
    // SAFETY: a runner with no executor never hands its effects on, and `code` runs them all.
    let result = code(unsafe { runner.for_scope() });
    let runner = Idle(Some(runner));
    let _ = RUNNER.try_with(move |idle| idle.set(runner));
    result
}

#[cold]
fn new_runner() -> Box<Runner<'static>> {
    Box::new(Runner::new(0))
}

/// Runs a transaction to its end, sleeping whenever it retries.
#[inline(always)]
pub(super) fn run<'scope, R>(
    tx: &mut Runner<'scope>,
    body: &impl Fn(&mut Tx<'scope>) -> TxResult<R>,
) -> Result<R, Failure> {
    loop {
        match run_until_parked(tx, body) {
            Ok(value) => return Ok(value),
            Err(Interruption::Failed(error)) => return Err(error),
            Err(Interruption::Parked(watch)) => sleep_until(|| watch.has_fired())?,
        }
    }
}

enum Interruption {
    Failed(Failure),
    Parked(Box<Watch>),
}

#[cold]
fn sleep_until(woken: impl FnMut() -> bool) -> Result<(), Error> {
    let slept = context::may_wait() && park::until(None, woken);
    slept.then_some(()).ok_or(Error::InsideTransaction)
}

#[inline(always)]
fn run_until_parked<'scope, R>(
    tx: &mut Runner<'scope>,
    body: &impl Fn(&mut Tx<'scope>) -> TxResult<R>,
) -> Result<R, Interruption> {
    loop {
        match context::inside_transaction(|| {
            tx.attempt(
                #[inline(always)]
                |tx| body(tx),
            )
        }) {
            Ok(value) => {
                release(tx);
                return Ok(value);
            }
            Err(error) => recover(tx, *error)?,
        }
    }
}

#[inline(always)]
fn release(tx: &mut Runner<'_>) {
    let released = tx.release();
    debug_assert!(released, "only an executor's runners are delegated to");
    if tx.has_effects() {
        // A panic has been printed already, and the transaction's outcome stands.
        tx.run_effects(drop);
    }
}

/// Gets ready for another attempt, unless there is to be none for now.
#[cold]
fn recover(tx: &mut Runner<'_>, error: AttemptError) -> Result<(), Interruption> {
    let interruption = match error {
        AttemptError::Blocked => {
            tx.settle_conflict(|| unreachable!("only an executor's runners delegate"));
            return Ok(());
        }
        AttemptError::Failed(error) => Interruption::Failed(error.into()),
        AttemptError::Parked(footprint) => {
            Interruption::Parked(Watch::new(&footprint, park::waker()).into())
        }
    };
    release(tx);
    Err(interruption)
}

/// Waves that start when nothing refers to them any more.
struct Continuation<'scope> {
    waves: Waves<'scope>,
    outer: Option<Rc<Self>>,
}

/// Runs spawned transactions depth first, which keeps each parent's order. One that retries is
/// set aside, since another may be about to wake it.
#[cold]
fn run_spawned<'scope>(tx: &mut Runner<'scope>) {
    type Pending<'scope> = (Spawn<'scope>, Option<Rc<Continuation<'scope>>>);
    let mut stack: Vec<Pending<'scope>> =
        tx.take_spawned().rev().map(|spawn| (spawn, None)).collect();
    let mut parked: Vec<(Watch, Pending<'scope>)> = Vec::new();
    loop {
        let Some((mut spawn, mut continuation)) = stack.pop() else {
            if parked.is_empty()
                || sleep_until(|| parked.iter().any(|(watch, _)| watch.has_fired())).is_err()
            {
                let _ = contain(|| drop(parked));
                return;
            }
            stack.extend(
                parked
                    .extract_if(.., |(watch, _)| watch.has_fired())
                    .map(|(_, pending)| pending),
            );
            continue;
        };
        if let Some(waves) = spawn.later.take() {
            continuation = Some(Rc::new(Continuation {
                waves,
                outer: continuation,
            }));
        }
        match run_until_parked(tx, &spawn.body) {
            Err(Interruption::Parked(watch)) => parked.push((*watch, (spawn, continuation))),
            outcome => {
                let _ = contain(|| drop(outcome));
                let _ = contain(|| drop(spawn));
                stack.extend(
                    tx.take_spawned()
                        .rev()
                        .map(|child| (child, continuation.clone())),
                );
                if let Some(Continuation { waves, outer }) = continuation.and_then(Rc::into_inner) {
                    stack.extend(waves.into_spawn().map(|next| (next, outer)));
                }
            }
        }
    }
}
