//! One transaction on its way through an executor, and where its outcome goes.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::task::Waker;

use super::body::Body;
use super::handle::Promise;
use super::router::{Room, Sent};
use super::tasks::Excess;
use crate::executor::shared::Shared;
use crate::lock::RecordedAccess;
use crate::queue::failures::{FailureHook, Reporter};
use crate::queue::latch::LatchRef;
use crate::queue::ring::Single;
use crate::queue::task::{Batch, Task, TaskContext};
use crate::tx::AttemptError;
use crate::{Error, Key, Tx};

/// Who learns a transaction's outcome: a handle's promise, or with `()` only the failure hook.
pub(crate) trait Reply<R>: Send + Sized {
    /// Returns false if the transaction was cancelled in time.
    fn start(&self) -> bool;

    fn promise(&self) -> Option<&Promise<R>>;

    fn into_promise(self) -> Option<Promise<R>>;
}

impl<R> Reply<R> for () {
    #[inline]
    fn start(&self) -> bool {
        true
    }

    #[inline]
    fn promise(&self) -> Option<&Promise<R>> {
        None
    }

    #[inline]
    fn into_promise(self) -> Option<Promise<R>> {
        None
    }
}

impl<R: Send> Reply<R> for Promise<R> {
    fn start(&self) -> bool {
        Promise::start(self)
    }

    fn promise(&self) -> Option<&Promise<R>> {
        Some(self)
    }

    fn into_promise(self) -> Option<Promise<R>> {
        Some(self)
    }
}

pub(crate) struct Call<'scope, F, R, P> {
    body: F,
    reply: P,
    pub(crate) latch: Option<LatchRef>,
    marker: PhantomData<fn(&mut Tx<'scope>) -> R>,
}

impl<F, R, P> Call<'static, F, R, P> {
    #[inline]
    pub(crate) fn detached(body: F, reply: P) -> Self {
        Self {
            body,
            reply,
            latch: None,
            marker: PhantomData,
        }
    }
}

impl<'scope, F, R, P> Call<'scope, F, R, P> {
    /// # Safety
    /// The call is counted in `latch` before it is queued, and `'scope` lasts until the latch
    /// opens. With no latch, all that the call can borrow is `'static`.
    #[inline]
    pub(crate) unsafe fn scoped(body: F, reply: P, latch: Option<LatchRef>) -> Self {
        Self {
            body,
            reply,
            latch,
            marker: PhantomData,
        }
    }
}

impl<'scope, F, R, P> Call<'scope, F, R, P>
where
    F: Body<'scope, R>,
    R: Send + 'scope,
    P: Reply<R> + 'scope,
{
    #[cold]
    fn park(self, footprint: Vec<RecordedAccess>, cx: &mut TaskContext<'_>) {
        let batch: Box<dyn Batch + 'scope> = Box::new(Single::new(self));
        // SAFETY: the call's latch cannot open while it is parked, so `'scope` lasts.
        let batch =
            unsafe { std::mem::transmute::<Box<dyn Batch + 'scope>, Box<dyn Batch>>(batch) };
        cx.park(batch, footprint);
    }

    #[cold]
    fn fail(self, error: Error, cx: &mut TaskContext<'_>) {
        // SAFETY: `'scope` lasts until the credit is paid, after the effects have run.
        unsafe { cx.runner.for_scope() }.dispose(self.body);
        fail_queued(self.reply.into_promise(), self.latch, error, cx);
    }
}

/// Fails a queued call. It is not a method of `Call`, so it is not compiled again for each body.
#[inline(never)]
fn fail_queued<R: Send>(
    promise: Option<Promise<R>>,
    latch: Option<LatchRef>,
    error: Error,
    cx: &mut TaskContext<'_>,
) {
    cx.counts.add_failure(&error);
    cx.credit(latch, 1);
    let report = cx.reporter(latch);
    // SAFETY: the call's borrows last until its credit is paid, after the effects have run.
    let tx = unsafe { cx.runner.for_scope() };
    match promise {
        Some(promise) => tx.after_prompt_release(move || promise.fail(error, report)),
        None => tx.after_release(move || report.send(error)),
    }
}

/// A call of any type that has not been queued. Each method that takes `&mut self` uses it up.
pub(super) trait AnyCall: Send {
    /// Whether a task may be about to await it.
    fn is_for_task(&self) -> bool;

    fn push(&mut self, room: Room<'_>, key: Key, excess: Option<Excess>, shared: &Shared) -> Sent;

    /// Ends the call with `error`. It does not credit the call's latch.
    fn refuse(&mut self, error: Error, hook: &FailureHook);

    /// Ends a call that was made by an attempt which rolled back.
    fn withdraw(&mut self, shared: &Shared);
}

impl<'scope, F, R, P> AnyCall for Option<Call<'scope, F, R, P>>
where
    F: Body<'scope, R>,
    R: Send + 'scope,
    P: Reply<R> + 'scope,
{
    fn is_for_task(&self) -> bool {
        let promise = self.as_ref().expect(UNUSED).reply.promise();
        promise.is_some_and(Promise::is_for_task)
    }

    fn push(&mut self, room: Room<'_>, key: Key, excess: Option<Excess>, shared: &Shared) -> Sent {
        let call = self.take().expect(UNUSED);
        if let Some((promise, excess)) = call.reply.promise().zip(excess) {
            promise.set_excess(excess);
        }
        room.push(key, call, shared)
    }

    fn refuse(&mut self, error: Error, hook: &FailureHook) {
        let call = self.take().expect(UNUSED);
        refuse(call.reply.into_promise(), call.latch, hook, error);
    }

    fn withdraw(&mut self, shared: &Shared) {
        let call = self.take().expect(UNUSED);
        shared.count_failure(&Error::Cancelled);
        if let Some(promise) = call.reply.into_promise() {
            promise.cancel();
        }
    }
}

#[inline(never)]
fn refuse<R>(
    promise: Option<Promise<R>>,
    latch: Option<LatchRef>,
    hook: &FailureHook,
    error: Error,
) {
    let report = Reporter::new(hook, latch);
    match promise {
        Some(promise) => promise.fail(error, report),
        None => report.send(error),
    }
}

const UNUSED: &str = "a call is used once";

impl<'scope, F, R, P> Task for Call<'scope, F, R, P>
where
    F: Body<'scope, R>,
    R: Send + 'scope,
    P: Reply<R> + 'scope,
{
    type Outcome = Result<R, Box<AttemptError>>;

    fn origin(&self) -> usize {
        self.body.origin()
    }

    fn on_park(&self, unpark: &Waker) {
        (self.reply.promise()).inspect(|promise| promise.park(unpark.clone()));
    }

    #[inline]
    fn attempt(&self, cx: &mut TaskContext<'_>) -> Option<Self::Outcome> {
        if !self.reply.start() {
            return Some(Err(Box::new(AttemptError::Failed(Error::Cancelled))));
        }
        if cx.is_cancelling() {
            return Some(Err(Box::new(AttemptError::Failed(Error::ShutDown))));
        }
        // SAFETY: `'scope` lasts until the latch opens. The call's credit is paid only after its
        // effects have run and its spawns are counted.
        match unsafe { cx.runner.for_scope() }.attempt(|tx| self.body.run(tx)) {
            Err(error) if matches!(*error, AttemptError::Blocked) => None,
            outcome => Some(outcome),
        }
    }

    #[inline]
    fn conclude(self, outcome: Self::Outcome, cx: &mut TaskContext<'_>) {
        match outcome {
            Ok(value) => {
                cx.committed(self.latch, self.latch, 1);
                // SAFETY: `'scope` lasts until the credit is paid, after the effects have run.
                let tx: &mut Tx<'scope> = unsafe { cx.runner.for_scope() };
                tx.dispose(self.body);
                match self.reply.into_promise() {
                    Some(promise) => tx.after_prompt_release(move || promise.fulfil(value)),
                    None => tx.dispose(value),
                }
            }
            Err(error) => match *error {
                AttemptError::Failed(error) => self.fail(error, cx),
                AttemptError::Parked(footprint) => self.park(footprint, cx),
                AttemptError::Blocked => unreachable!("a blocked attempt is not concluded"),
            },
        }
    }
}
