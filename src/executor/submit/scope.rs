//! Transactions that borrow, and the call that waits for them (Aida's `finish`).
#![allow(unsafe_code)]

use std::fmt;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use super::body::SmallBody;
use super::call::Call;
use super::handle::{self, Handle};
use crate::executor::shared::Shared;
use crate::queue::latch::{Latch, LatchRef};
use crate::tx::role;
use crate::{Error, Executor, Key, Tx, TxResult};

/// Starts transactions that may borrow anything which outlives [`Executor::scope`].
///
/// Any number of threads may share it. The lifetimes mean what they do in
/// [`std::thread::Scope`].
///
/// ```
/// let (executor, stock) = (keylane::Executor::new()?, keylane::TxCell::new(3));
/// let left = executor.scope(|scope| {
///     scope.execute(stock.key(), |tx| stock.modify(tx, |count| *count -= 1));
///     scope.submit(stock.key(), |tx| stock.get(tx)).wait()
/// })?;
/// assert_eq!(left?, 2);
/// # Ok::<(), keylane::Error>(())
/// ```
pub struct Scope<'scope, 'env: 'scope> {
    shared: Arc<Shared>,
    latch: LatchRef,
    invariant: PhantomData<(&'scope mut &'scope (), &'env mut &'env ())>,
}

impl Executor {
    /// Runs `body`, and waits for the transactions that it starts, for all that those spawn, and
    /// for their callbacks.
    ///
    /// ```
    /// use keylane::{atomically, Executor, TxTreeMap};
    ///
    /// let squares = &TxTreeMap::new();
    /// Executor::new()?.scope(|scope| {
    ///     for n in 0..100_u64 {
    ///         scope.execute(n, move |tx| squares.put(tx, n, n * n));
    ///     }
    /// })?;
    /// assert_eq!(atomically(|tx| squares.last(tx))?, Some((99, 9_801)));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Errors
    /// After all other work has finished: the first panic of a transaction that no handle
    /// received, or [`Error::ShutDown`] if a shutdown refused one. An abort is an outcome, not an
    /// error of the scope. [`Error::InsideTransaction`] at once, in a transaction or on a worker.
    ///
    /// # Panics
    /// If `body` does, once its transactions have finished.
    pub fn scope<'env, T>(
        &self,
        body: impl for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> T,
    ) -> Result<T, Error> {
        let (mut body, mut value) = (Some(body), None);
        self.run_scope(&mut |scope| value = body.take().map(|body| body(scope)))?;
        Ok(value.expect("the body has returned"))
    }

    /// The body's type is hidden, so that this is not compiled again for each scope.
    fn run_scope<'env>(
        &self,
        body: &mut dyn for<'scope> FnMut(&'scope Scope<'scope, 'env>),
    ) -> Result<(), Error> {
        if !role::may_wait() {
            return Err(Error::InsideTransaction);
        }
        if !self.shared.lifecycle.is_open() {
            return Err(self.shared.lifecycle.refusal());
        }
        let latch = Arc::new(Latch::default());
        let scope = Scope {
            shared: self.shared.clone(),
            // SAFETY: we keep the latch, and seal it only when `body` is over. From then on only
            // counted work can reach the scope.
            latch: unsafe { LatchRef::new(&latch) },
            invariant: PhantomData,
        };
        let result = catch_unwind(AssertUnwindSafe(|| body(&scope)));
        let outcome = latch.wait();
        self.shared.note_pause();
        result.unwrap_or_else(|panic| resume_unwind(panic));
        outcome
    }
}

impl<'scope> Scope<'scope, '_> {
    /// Like [`Executor::execute`].
    #[inline]
    pub fn execute<F, R>(&'scope self, key: impl Into<Key>, body: F)
    where
        F: Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope,
        R: Send + 'scope,
    {
        // SAFETY: `dispatch` counts the call, and `Executor::scope` waits for the latch.
        self.shared.dispatch(key.into(), unsafe {
            Call::scoped(body, (), Some(self.latch))
        });
    }

    /// Like [`Executor::submit`].
    pub fn submit<F, R>(&'scope self, key: impl Into<Key>, body: F) -> Handle<R>
    where
        F: Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope,
        R: Send + 'scope,
    {
        self.submit_small(key.into(), SmallBody::new(body))
    }

    #[inline(never)]
    fn submit_small<R: Send + 'scope>(&self, key: Key, body: SmallBody<'scope, R>) -> Handle<R> {
        // A scope blocks its thread anyway, so its calls wait for room and are never `Overloaded`.
        let (reply, handle) = handle::pair(false);
        // SAFETY: `dispatch` counts the call, and `Executor::scope` waits for the latch.
        (self.shared).dispatch(key, unsafe { Call::scoped(body, reply, Some(self.latch)) });
        handle
    }
}

impl fmt::Debug for Scope<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").finish_non_exhaustive()
    }
}
