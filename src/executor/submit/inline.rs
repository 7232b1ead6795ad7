//! `run`: a transaction that is first tried on its caller.
//!
//! Order is owed only among one producer's calls. So if none of those with this key is still under
//! way, running it at once keeps the order, and the locks do the rest.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use super::handle::{self, Handle};
use super::router::Router;
use crate::executor::shared::Shared;
use crate::isolation::{Ended, Spawn, attempt_here, context};
use crate::platform::cores;
use crate::{Error, Executor, Key, Tx, TxResult};

/// How many transactions have committed on their callers, in stripes that few threads share.
/// Relaxed: whoever has the handle is ordered after its count.
pub(crate) struct InlineCommits(Box<[CachePadded<AtomicU64>]>);

impl InlineCommits {
    pub(crate) fn new() -> Self {
        let stripes = (4 * cores()).next_power_of_two();
        Self((0..stripes).map(|_| CachePadded::default()).collect())
    }

    #[inline(always)]
    fn add_one(&self, thread: usize) {
        self.0[thread & (self.0.len() - 1)].fetch_add(1, Relaxed);
    }

    pub(crate) fn sum(&self) -> u64 {
        self.0.iter().map(|stripe| stripe.load(Relaxed)).sum()
    }
}

impl Executor {
    /// Like [`submit`](Self::submit), but if it can, it runs the transaction at once on this
    /// thread, with no allocation and no wake-up. The handle is then ready.
    ///
    /// The transaction goes to its lane instead if this thread has earlier calls under way there,
    /// if it meets a lock that is not freed within microseconds, or if it calls
    /// [`retry`](Tx::retry). So `run` never waits for other transactions, as `atomically` does, and
    /// suits async code. Like `submit`, it waits if the lane is full.
    ///
    /// A long body would hold up the caller: `submit` that. Like `atomically`, one that is running
    /// on its caller does not hold up `wait_idle` or a shutdown.
    ///
    /// ```
    /// # async fn example(executor: keylane::Executor) -> Result<(), keylane::Error> {
    /// let visits = keylane::TxCell::new(0);
    /// let before = executor.run(visits.key(), move |tx| visits.replace(tx, 1)).await?;
    /// assert_eq!(before, 0);
    /// # Ok(()) }
    /// ```
    #[inline]
    pub fn run<F, R>(&self, key: impl Into<Key>, body: F) -> Handle<R>
    where
        F: Fn(&mut Tx<'static>) -> TxResult<R> + Send + 'static,
        R: Send + 'static,
    {
        let (shared, key) = (&*self.shared, key.into());
        key.places().fetch_for_reading();
        let point = key.point();
        match shared.try_inline(|| shared.has_settled(point), &body) {
            Some(handle) => handle,
            None => out_of_line(move || self.submit(point, body)),
        }
    }
}

/// Keeps the way to the lane from taking up the registers and the stack of the usual way.
#[cold]
#[inline(never)]
pub(super) fn out_of_line<R>(submit: impl FnOnce() -> Handle<R>) -> Handle<R> {
    submit()
}

impl Shared {
    /// `None` if the transaction has to go to its lane.
    #[inline(always)]
    pub(super) fn try_inline<R>(
        &self,
        keeps_order: impl FnOnce() -> bool,
        body: &impl Fn(&mut Tx<'static>) -> TxResult<R>,
    ) -> Option<Handle<R>> {
        if !(context::may_wait() && self.lifecycle.is_open() && keeps_order()) {
            return None;
        }
        let on_panic = |panic| self.report(Error::Panicked(panic));
        let Ended { result, thread } = attempt_here(body, on_panic, |all| self.queue_spawns(all))?;
        Some(match result {
            Ok(value) => {
                self.inline_commits.add_one(thread);
                Handle::ready(value)
            }
            Err(error) => self.failed_inline(*error),
        })
    }

    #[cold]
    fn failed_inline<R>(&self, error: Error) -> Handle<R> {
        self.count_failure(&error);
        let (promise, handle) = handle::pair();
        promise.fail(error, self.reporter(None));
        handle
    }

    #[cold]
    fn queue_spawns(&self, spawns: Vec<Spawn<'static>>) {
        for spawn in spawns {
            let push = |router: &mut Router| router.push_spawn(spawn, self);
            self.follow_up(self.with_router(push));
        }
    }
}
