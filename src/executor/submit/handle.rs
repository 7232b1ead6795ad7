//! The result of a submitted transaction.
//!
//! A slot goes from `QUEUED` to `STARTED` or `CANCELLED`, whichever swaps first, and then to
//! `RESOLVED`. Only the winner resolves it. A transaction that is parked goes back to `QUEUED`. The
//! result and the waker are under a lock, so the state is `Relaxed`: it picks the winner, and says
//! when the lock is worth taking.

use std::fmt;
use std::future::Future;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use super::tasks::{Excess, Polled};
use crate::platform::Process;
use crate::queue::failures::Reporter;
use crate::sync::{AtomicU8, Mutex, Relaxed};
use crate::tx::role;
use crate::{Error, wait};

const QUEUED: u8 = 0;
const STARTED: u8 = 1;
const CANCELLED: u8 = 2;
const RESOLVED: u8 = 4;

struct Oneshot<R> {
    process: Process,
    /// Whether a task may be about to await the handle, so that the call must not block.
    is_for_task: bool,
    state: AtomicU8,
    completion: Mutex<Completion<R>>,
}

struct Completion<R> {
    result: Option<Result<R, Error>>,
    waker: Option<Waker>,
    /// Queues the transaction again if it is parked, so that it finds out that it is cancelled.
    unpark: Option<Waker>,
    /// Who to tell if the result is a failure that nobody takes.
    reporter: Option<Reporter>,
    abandoned: bool,
    excess: Option<Excess>,
}

impl<R> Oneshot<R> {
    fn cancel(&self) -> bool {
        let in_time = self
            .state
            .compare_exchange(QUEUED, CANCELLED, Relaxed, Relaxed)
            .is_ok();
        if in_time {
            let unpark = self.completion.lock().unpark.take();
            unpark.into_iter().for_each(Waker::wake);
            self.resolve(Err(Error::Cancelled), None);
        }
        in_time
    }

    fn is_resolved(&self) -> bool {
        self.state.load(Relaxed) & RESOLVED != 0
    }

    fn take(&self, mut waker: Option<Waker>) -> Option<Result<R, Error>> {
        let mut completion = self.completion.lock();
        if !self.is_resolved() {
            std::mem::swap(&mut completion.waker, &mut waker);
            return None;
        }
        Some(completion.result.take().unwrap_or_else(delivered))
    }

    fn abandon(&self, polled: Polled) {
        let mut completion = self.completion.lock();
        completion.abandoned = true;
        if let Some(excess) = &mut completion.excess {
            excess.lose_handle(polled);
        }
        let (result, reporter) = (completion.result.take(), completion.reporter.take());
        drop(completion);
        if let Some(result) = result {
            discard(result, reporter);
        }
    }

    fn resolve(&self, result: Result<R, Error>, reporter: Option<Reporter>) {
        let mut completion = self.completion.lock();
        if completion.abandoned {
            drop(completion);
            return discard(result, reporter);
        }
        (completion.result, completion.reporter) = (Some(result), reporter);
        self.state.fetch_or(RESOLVED, Relaxed);
        let waker = completion.waker.take();
        drop(completion);
        waker.into_iter().for_each(Waker::wake);
    }
}

fn discard<R>(result: Result<R, Error>, reporter: Option<Reporter>) {
    if let (Err(error), Some(reporter)) = (result, reporter) {
        reporter.send(error);
    }
}

/// The executor's end of a [`Handle`].
pub(crate) struct Promise<R>(Arc<Oneshot<R>>);

pub(in crate::executor) fn pair<R>(is_for_task: bool) -> (Promise<R>, Handle<R>) {
    let completion = Completion {
        result: None,
        waker: None,
        unpark: None,
        reporter: None,
        abandoned: false,
        excess: None,
    };
    let slot = Arc::new(Oneshot {
        process: Process::default(),
        is_for_task,
        state: AtomicU8::new(QUEUED),
        completion: Mutex::new(completion),
    });
    (Promise(slot.clone()), Handle::new(Source::Queued(slot)))
}

impl<R> Promise<R> {
    pub(super) fn is_for_task(&self) -> bool {
        self.0.is_for_task
    }

    pub(super) fn set_excess(&self, excess: Excess) {
        self.0.completion.lock().excess = Some(excess);
    }

    /// Returns false if the handle has cancelled.
    pub(crate) fn start(&self) -> bool {
        let started = self
            .0
            .state
            .compare_exchange(QUEUED, STARTED, Relaxed, Relaxed);
        matches!(started, Ok(_) | Err(STARTED))
    }

    /// Lets the handle cancel again, until the next `start`.
    pub(crate) fn park(&self, unpark: Waker) {
        let mut completion = self.0.completion.lock();
        // A parked call has left its lane, so it no longer exceeds the lane's capacity.
        (completion.unpark, completion.excess) = (Some(unpark), None);
        self.0.state.store(QUEUED, Relaxed);
    }

    pub(crate) fn fulfil(self, value: R) {
        self.0.resolve(Ok(value), None);
    }

    pub(crate) fn fail(self, error: Error, reporter: Reporter) {
        if self.start() {
            self.0.resolve(Err(error), Some(reporter));
        }
    }

    pub(crate) fn cancel(self) {
        self.0.cancel();
    }
}

/// The outcome of a submitted transaction. Wait for it, or `.await` it on any runtime.
///
/// Now and then a handle is pending at its first poll although its result is there, and wakes its
/// task at once. So a task that awaits calls in a loop lets the others on its thread have a turn.
///
/// In a long run of quick transactions from one place in the program, handles resolve a batch at a
/// time. So a body must not wait for the handle of an earlier one from the same place.
///
/// Dropping a handle does not cancel the transaction, even a parked one: a `pop` whose handle was
/// dropped after a timeout still takes the next item. Call [`cancel`](Self::cancel) first. A
/// failure that the handle never delivered goes to the [failure hook](crate::Builder::on_failure).
#[must_use = "use `execute` for a transaction whose outcome is not needed"]
pub struct Handle<R> {
    source: Source<R>,
    polled: Polled,
}

enum Source<R> {
    /// The transaction committed on its caller. The lock only makes the handle `Sync`.
    Ready(std::sync::Mutex<Option<R>>),
    Queued(Arc<Oneshot<R>>),
}

/// The result is never pinned.
impl<R> Unpin for Handle<R> {}

fn delivered<R>() -> Result<R, Error> {
    Err(Error::Invalid(
        "this handle has already delivered its result".into(),
    ))
}

impl<R> Handle<R> {
    #[inline]
    fn new(source: Source<R>) -> Self {
        let polled = Polled::Never;
        Self { source, polled }
    }

    #[inline]
    pub(crate) fn ready(value: R) -> Self {
        Self::new(Source::Ready(Some(value).into()))
    }

    /// Blocks until the transaction is over, and returns its result.
    ///
    /// ```
    /// # use keylane::{Executor};
    /// let handle = Executor::new()?.submit(7, |_| Ok("done"));
    /// assert_eq!(handle.wait()?, "done");
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Errors
    /// Whatever ended the transaction. [`Error::InsideTransaction`] if it is not over and this is
    /// a transaction's body or a worker's callback.
    #[doc(alias("join"))]
    pub fn wait(mut self) -> Result<R, Error> {
        self.wait_until(None)
    }

    /// Like [`wait`](Self::wait), but gives up after `timeout`.
    ///
    /// ```
    /// # use keylane::{Error, Executor, TxQueue};
    /// let (executor, jobs) = (Executor::new()?, TxQueue::<u32>::unbounded());
    /// let mut job = executor.submit(jobs.key(), move |tx| jobs.pop(tx));
    /// let waited = job.wait_timeout(std::time::Duration::from_millis(1));
    /// assert!(matches!(waited, Err(Error::TimedOut)));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Errors
    /// Also [`Error::TimedOut`], after which the handle can be used again. Any other result is
    /// delivered once; asking again gives [`Error::Invalid`].
    pub fn wait_timeout(&mut self, timeout: Duration) -> Result<R, Error> {
        self.wait_until(Instant::now().checked_add(timeout))
    }

    /// Whether the result is there, so that waiting would not block.
    pub fn is_finished(&self) -> bool {
        match &self.source {
            Source::Ready(_) => true,
            Source::Queued(slot) => slot.is_resolved(),
        }
    }

    /// Withdraws the transaction if it is queued, or parked in [`retry`](crate::Tx::retry), and
    /// says whether it was. If so it never takes effect, and the result is [`Error::Cancelled`].
    ///
    /// ```
    /// # use keylane::{Error, Executor, TxQueue};
    /// let (executor, jobs) = (Executor::new()?, TxQueue::<u32>::unbounded());
    /// let job = executor.submit(jobs.key(), move |tx| jobs.pop(tx));
    /// executor.wait_idle(); // The queue is empty, so it is parked now.
    /// assert!(job.cancel() && matches!(job.wait(), Err(Error::Cancelled)));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("abort"))]
    pub fn cancel(&self) -> bool {
        matches!(&self.source, Source::Queued(slot) if slot.cancel())
    }

    #[inline]
    fn wait_until(&mut self, deadline: Option<Instant>) -> Result<R, Error> {
        match self.source {
            Source::Ready(_) => self.take(|| None).unwrap_or_else(delivered),
            Source::Queued(_) => self.wait_for_worker(deadline),
        }
    }

    fn wait_for_worker(&mut self, deadline: Option<Instant>) -> Result<R, Error> {
        if !self.is_finished() && !role::may_wait() {
            return Err(Error::InsideTransaction);
        }
        let waker = (!wait::poll(|| self.is_finished())).then(wait::waker);
        let mut result = None;
        wait::sleep_until(deadline, || {
            result = self.take(|| waker.clone());
            result.is_some()
        });
        result.unwrap_or(Err(Error::TimedOut))
    }

    /// The result, or else leaves `waker` to be woken for it.
    #[inline]
    fn take(&mut self, waker: impl FnOnce() -> Option<Waker>) -> Option<Result<R, Error>> {
        match &mut self.source {
            Source::Ready(value) => {
                let value = value.get_mut().ok().and_then(Option::take);
                Some(value.map_or_else(delivered, Ok))
            }
            Source::Queued(slot) if !slot.process.is_current() => Some(Err(Error::forked())),
            Source::Queued(slot) => slot.take(waker()),
        }
    }
}

impl<R> Future for Handle<R> {
    type Output = Result<R, Error>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        ready!(self.polled.poll_turn(context));
        self.take(|| Some(context.waker().clone()))
            .map_or(Poll::Pending, Poll::Ready)
    }
}

impl<R> Drop for Handle<R> {
    #[inline]
    fn drop(&mut self) {
        if let Source::Queued(slot) = &self.source {
            slot.abandon(self.polled);
        }
    }
}

impl<R> fmt::Debug for Handle<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle")
            .field("finished", &self.is_finished())
            .finish()
    }
}
