//! A producer that can change threads, and calls that do not block on a full queue.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use super::body::{Body, SmallBody};
use super::call::{Call, Reply};
use super::handle::{self, Handle};
use super::router::Router;
use super::routers::RouterGuard;
use super::tasks;
use crate::executor::shared::Shared;
use crate::platform::out_of_line;
use crate::tx::role;
use crate::{Key, Tx, TxResult};

/// A transaction that `try_execute` did not take, with its body.
#[non_exhaustive]
pub enum Refused<F> {
    /// Its queue is full. Try again later.
    Full(F),
    /// The executor has shut down.
    ShutDown(F),
}

impl<F> Refused<F> {
    /// The body that was handed back.
    pub fn into_inner(self) -> F {
        let (Self::Full(body) | Self::ShutDown(body)) = self;
        body
    }
}

impl<F> fmt::Debug for Refused<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if matches!(self, Self::Full(_)) {
            "Full(..)"
        } else {
            "ShutDown(..)"
        })
    }
}

impl<F> fmt::Display for Refused<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Full(_) => f.write_str("the transaction's queue is full"),
            Self::ShutDown(_) => crate::Error::ShutDown.fmt(f),
        }
    }
}

impl<F> std::error::Error for Refused<F> {}

/// Queues `body` if there is room, in a producer's `own` router or else in the thread's.
pub(crate) fn try_execute<F, R>(
    shared: &Shared,
    own: Option<&mut RouterGuard>,
    key: Key,
    body: F,
) -> Result<(), Refused<F>>
where
    F: Fn(&mut Tx<'static>) -> TxResult<R> + Send + 'static,
    R: Send + 'static,
{
    if !shared.accepts() {
        return Err(Refused::ShutDown(body));
    }
    let mut body = Some(body);
    offer(shared, own, key, &mut || body.take().map(SmallBody::new));
    body.map_or(Ok(()), |body| Err(Refused::Full(body)))
}

/// Calls `take_body` once if there is room.
#[inline(never)]
fn offer<R: Send + 'static>(
    shared: &Shared,
    own: Option<&mut RouterGuard>,
    key: Key,
    take_body: &mut dyn FnMut() -> Option<SmallBody<'static, R>>,
) {
    let mut call = || Call::detached(take_body().expect("it is taken once"), ());
    if role::in_transaction() {
        return shared.dispatch(key, call());
    }
    let mut push = |router: &mut Router| {
        let lane = router.place(key, shared).ok()?;
        Some(router.push(lane, key, call(), shared))
    };
    let sent = match own {
        Some(guard) => push(&mut guard.router(shared)),
        None => shared.with_router(push),
    };
    sent.into_iter().for_each(|sent| shared.follow_up(sent));
}

/// Sends transactions in an order of its own, from whichever thread it is on.
///
/// Per-key order holds among the calls of one thread. An async task may change threads between
/// two calls, so give it one of these. One that is idle costs little, and it does not keep the
/// executor running. Inside a transaction's body, its calls are deferred like the executor's own,
/// and then take the order of the thread that makes them.
///
/// ```
/// # async fn example(executor: keylane::Executor) -> Result<(), keylane::Error> {
/// let visits = keylane::TxCell::new(0);
/// let mut producer = executor.producer();
/// let handle = producer.submit_async(7, move |tx| visits.replace(tx, 1)).await;
/// assert_eq!(handle.await?, 0);
/// # Ok(()) }
/// ```
pub struct Producer {
    guard: RouterGuard,
    shared: Arc<Shared>,
}

impl Producer {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self {
            guard: RouterGuard::new(&shared),
            shared,
        }
    }

    /// Like [`Executor::execute`](crate::Executor::execute).
    #[inline]
    pub fn execute<F, R>(&mut self, key: impl Into<Key>, body: F)
    where
        F: Fn(&mut Tx<'static>) -> TxResult<R> + Send + 'static,
        R: Send + 'static,
    {
        self.send(key.into(), Call::detached(body, ()));
    }

    /// Like [`Executor::submit`](crate::Executor::submit).
    pub fn submit<F, R>(&mut self, key: impl Into<Key>, body: F) -> Handle<R>
    where
        F: Fn(&mut Tx<'static>) -> TxResult<R> + Send + 'static,
        R: Send + 'static,
    {
        self.submit_small(key.into(), SmallBody::new(body), false)
    }

    /// Like [`Executor::run`](crate::Executor::run).
    #[inline]
    pub fn run<F, R>(&mut self, key: impl Into<Key>, body: F) -> Handle<R>
    where
        F: Fn(&mut Tx<'static>) -> TxResult<R> + Send + 'static,
        R: Send + 'static,
    {
        let key = key.into();
        key.places().fetch_for_reading();
        let handle = (self.shared).try_inline(Some(&mut self.guard), key.point(), &body);
        handle.unwrap_or_else(|| self.submit_small(key, SmallBody::new(body), true))
    }

    /// Like [`Executor::try_execute`](crate::Executor::try_execute).
    ///
    /// # Errors
    /// Hands `body` back if its queue is full or the executor has shut down.
    ///
    /// ```
    /// let (executor, visits) = (keylane::Executor::new()?, keylane::TxCell::new(0));
    /// let (mut producer, counted) = (executor.producer(), visits.clone());
    /// if let Err(refused) = producer.try_execute(7, move |tx| counted.modify(tx, |n| *n += 1)) {
    ///     producer.execute(7, refused.into_inner());
    /// }
    /// assert_eq!(producer.submit(7, move |tx| visits.get(tx)).wait()?, 1);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn try_execute<F, R>(&mut self, key: impl Into<Key>, body: F) -> Result<(), Refused<F>>
    where
        F: Fn(&mut Tx<'static>) -> TxResult<R> + Send + 'static,
        R: Send + 'static,
    {
        try_execute(&self.shared, Some(&mut self.guard), key.into(), body)
    }

    /// Like [`execute`](Self::execute), but waits for room without blocking the thread. If the
    /// future is dropped before it is ready, nothing is queued.
    pub async fn execute_async<F, R>(&mut self, key: impl Into<Key>, body: F)
    where
        F: Fn(&mut Tx<'static>) -> TxResult<R> + Send + 'static,
        R: Send + 'static,
    {
        self.send_async(key.into(), Call::detached(SmallBody::new(body), ()))
            .await;
    }

    /// Like [`submit`](Self::submit), but waits for room without blocking the thread. It is ready
    /// when the transaction is queued; await the handle for its result.
    pub async fn submit_async<F, R>(&mut self, key: impl Into<Key>, body: F) -> Handle<R>
    where
        F: Fn(&mut Tx<'static>) -> TxResult<R> + Send + 'static,
        R: Send + 'static,
    {
        let (reply, handle) = handle::pair(true);
        self.send_async(key.into(), Call::detached(SmallBody::new(body), reply))
            .await;
        handle
    }

    /// `is_awaited` says that a task is sure to await the handle.
    #[inline(never)]
    fn submit_small<R: Send + 'static>(
        &mut self,
        key: Key,
        body: SmallBody<'static, R>,
        is_awaited: bool,
    ) -> Handle<R> {
        let (reply, handle) = handle::pair(is_awaited || tasks::run_on_this_thread());
        self.send(key, Call::detached(body, reply));
        handle
    }

    #[inline]
    fn send<F, R, P>(&mut self, key: Key, call: Call<'static, F, R, P>)
    where
        F: Body<'static, R>,
        R: Send + 'static,
        P: Reply<R> + 'static,
    {
        let shared = &*self.shared;
        if role::in_transaction() || !shared.accepts() {
            return shared.dispatch(key, call);
        }
        let mut router = self.guard.router(shared);
        if let Some(room) = router.room_at_once(key.point(), None) {
            let sent = room.push(key, call, shared);
            drop(router);
            return shared.follow_up(sent);
        }
        out_of_line(move || {
            let mut call = Some(call);
            let sent = router.send(key, None, &mut call, shared);
            drop(router);
            shared.follow_send(sent, &mut call);
        });
    }

    async fn send_async<F, R, P>(&mut self, key: Key, call: Call<'static, F, R, P>)
    where
        F: Body<'static, R>,
        R: Send + 'static,
        P: Reply<R> + 'static,
    {
        tasks::take_turn().await;
        if !role::may_wait() || !self.shared.accepts() {
            return self.send(key, call);
        }
        let shared = &*self.shared;
        let mut router = self.guard.router(shared);
        let mut placed = router.place(key, shared);
        loop {
            match placed {
                Ok(lane) => return shared.follow_up(router.push(lane, key, call, shared)),
                Err(full) => {
                    poll_fn(|context| match router.poll(full, context.waker().clone()) {
                        true => Poll::Ready(()),
                        false => Poll::Pending,
                    })
                    .await;
                    if !role::may_wait() {
                        drop(router);
                        return self.send(key, call);
                    }
                    placed = router.place_again(key, full);
                }
            }
        }
    }
}

impl fmt::Debug for Producer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Producer").finish_non_exhaustive()
    }
}
