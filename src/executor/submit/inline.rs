//! `run`: a transaction that is first tried on its caller.
//!
//! Order is owed only among one producer's calls. So if the producer has no unfinished call with
//! this key, running the transaction at once keeps the order. The locks keep it isolated.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use super::body::{AnyBody, SmallBody};
use super::handle::{self, Handle};
use super::router::Router;
use super::routers::RouterGuard;
use crate::executor::shared::Shared;
use crate::platform::cores;
use crate::tx::{Reruns, Spawn, attempt_here, role};
use crate::{Error, Executor, Key, Tx, TxResult};

/// How many transactions have committed on their callers. Each runner with a low number has its own
/// count, which needs no atomic addition. The other runners share a few counts.
///
/// Relaxed: a commit is counted before its handle is returned, and before another runner reuses the
/// runner's number.
pub(crate) struct InlineCommits {
    own: Box<[CachePadded<AtomicU64>]>,
    shared: Box<[CachePadded<AtomicU64>]>,
}

impl InlineCommits {
    pub(crate) fn new() -> Self {
        let counts = |length: usize| (0..length).map(|_| CachePadded::default()).collect();
        Self {
            own: counts(16 + 4 * cores()),
            shared: counts(2 * cores()),
        }
    }

    #[inline]
    fn add_one(&self, runner: usize) {
        match self.own.get(runner) {
            Some(count) => count.store(count.load(Relaxed) + 1, Relaxed),
            None => _ = self.shared[runner % self.shared.len()].fetch_add(1, Relaxed),
        }
    }

    pub(crate) fn sum(&self) -> u64 {
        let counts = self.own.iter().chain(&self.shared);
        counts.map(|count| count.load(Relaxed)).sum()
    }
}

impl Executor {
    /// Like [`submit`](Self::submit), but if it can, it runs the transaction at once on this
    /// thread, with no allocation and no wake-up. The handle is then ready.
    ///
    /// The transaction goes to its lane instead if this thread has earlier calls under way there,
    /// if it meets a lock that is not freed within microseconds, or if it calls
    /// [`retry`](Tx::retry). So `run` never waits for other transactions, as `atomically` does, and
    /// suits async code. Its callbacks run wherever it commits: see [`Tx::on_commit`].
    ///
    /// If the lane is full, the call is queued all the same, since a caller that awaits each handle
    /// cannot run ahead. One that drops its handles could, so such calls are limited for each
    /// thread or `Producer`: to the [capacity](crate::Builder::capacity), and for tasks to at least
    /// 1,024. If the handles were dropped at once, the next call then blocks as `execute` does. If
    /// a task gave them up later, as at a timeout, it fails with [`Error::Overloaded`].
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
        let handle = shared.try_inline(None, point, &body);
        handle.unwrap_or_else(|| shared.submit(point.into(), SmallBody::new(body), true))
    }
}

impl Shared {
    /// `None` if the transaction has to go to its lane. The order to keep is that of a producer's
    /// `own` router, or else of this thread's.
    #[inline]
    pub(super) fn try_inline<R>(
        &self,
        own: Option<&mut RouterGuard>,
        key: u64,
        body: &dyn AnyBody<'static, R>,
    ) -> Option<Handle<R>> {
        let keeps_order = || match own {
            Some(guard) => guard.router(self).has_settled(key),
            None => self.has_settled(key),
        };
        if !(role::may_wait() && self.lifecycle.is_open() && keeps_order()) {
            return None;
        }
        match self.reruns.is_on() {
            true => self.attempt_inline_twice(body),
            false => self.attempt_inline(body),
        }
    }

    #[cold]
    fn attempt_inline_twice<R>(&self, body: &dyn AnyBody<'static, R>) -> Option<Handle<R>> {
        Reruns::during(|| self.attempt_inline(body))
    }

    #[inline]
    fn attempt_inline<R>(&self, body: &dyn AnyBody<'static, R>) -> Option<Handle<R>> {
        let on_panic = |panic| self.report_callback_panic(panic);
        let count = |runner| self.inline_commits.add_one(runner);
        Some(
            match attempt_here(&|tx| body.call(tx), count, on_panic, |all| {
                self.queue_spawns(all)
            })? {
                Ok(value) => Handle::ready(value),
                Err(error) => self.failed_inline(*error),
            },
        )
    }

    #[cold]
    fn failed_inline<R>(&self, error: Error) -> Handle<R> {
        self.count_failure(&error);
        let (promise, handle) = handle::pair(false);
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
