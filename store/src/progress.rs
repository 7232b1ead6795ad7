//! Where callers ask the writer's thread for something, and wait for it.
//!
//! A caller notes its request under the lock and then unparks the writer, which reads the requests
//! at the start of each round. So none is missed. A *position* is a count of this run's changes.
//!
//! The first failure is kept for good, and from then on every wait ends with it.

use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::task::{Context, Poll, Waker};
use std::thread::Thread;

use crate::Error;

/// A mutex's data is never left half changed, so poisoning says nothing.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Requests {
    /// The position that callers want on disk.
    pub(crate) position: u64,
    /// How many checkpoints have been asked for.
    pub(crate) checkpoints: u64,
    pub(crate) is_checkpointing: bool,
    pub(crate) is_closing: bool,
}

/// What is on disk: a position, and the length of the last log there.
#[derive(Clone, Copy, Default)]
pub(crate) struct Durable {
    pub(crate) position: u64,
    pub(crate) log_bytes: u64,
}

#[derive(Default)]
struct State {
    requests: Requests,
    durable: Durable,
    /// How many of the requests for a checkpoint have been met.
    checkpoints: u64,
    failure: Option<Arc<Error>>,
    /// Tasks, with the positions that they wait for.
    tasks: Vec<(u64, Waker)>,
}

impl State {
    fn check(&self) -> Result<(), Error> {
        self.failure.clone().map(Error::Failed).map_or(Ok(()), Err)
    }
}

#[derive(Default)]
pub(crate) struct Progress {
    state: Mutex<State>,
    changed: Condvar,
    pub(crate) writer: OnceLock<Thread>,
}

impl Progress {
    pub(crate) fn check(&self) -> Result<(), Error> {
        lock(&self.state).check()
    }

    pub(crate) fn requests(&self) -> Result<Requests, Error> {
        let state = lock(&self.state);
        state.check().map(|()| state.requests)
    }

    fn request<R>(&self, change: impl FnOnce(&mut Requests) -> R) -> R {
        let result = change(&mut lock(&self.state).requests);
        self.writer.get().into_iter().for_each(Thread::unpark);
        result
    }

    pub(crate) fn request_sync(&self, position: u64) {
        self.request(|requests| requests.position = requests.position.max(position));
    }

    /// Returns the request's number. The checkpoint will cover `position`.
    pub(crate) fn request_checkpoint(&self, position: u64) -> u64 {
        self.request(|requests| {
            requests.position = requests.position.max(position);
            requests.checkpoints += 1;
            requests.checkpoints
        })
    }

    pub(crate) fn request_close(&self) {
        self.request(|requests| requests.is_closing = true);
    }

    fn wait_until(&self, is_done: impl Fn(&State) -> bool) -> Result<Durable, Error> {
        let goes_on = |state: &mut State| state.failure.is_none() && !is_done(state);
        let state = self.changed.wait_while(lock(&self.state), goes_on);
        let state = state.unwrap_or_else(PoisonError::into_inner);
        state.check().map(|()| state.durable)
    }

    pub(crate) fn sync(&self, position: u64) -> Result<Durable, Error> {
        self.request_sync(position);
        self.wait_until(|state| state.durable.position >= position)
    }

    pub(crate) fn wait_for_checkpoint(&self, request: u64) -> Result<(), Error> {
        self.wait_until(|state| state.checkpoints >= request)
            .map(drop)
    }

    pub(crate) fn acknowledge(&self, durable: Durable) {
        let mut state = lock(&self.state);
        state.durable = durable;
        self.wake(state, durable.position);
    }

    pub(crate) fn begin_checkpoint(&self) {
        lock(&self.state).requests.is_checkpointing = true;
    }

    pub(crate) fn end_checkpoint(&self, requests_met: u64) {
        lock(&self.state).checkpoints = requests_met;
        self.request(|requests| requests.is_checkpointing = false);
        self.changed.notify_all();
    }

    /// Stops the store, and returns the error that callers get from now on.
    pub(crate) fn fail(&self, cause: Error) -> Error {
        let mut state = lock(&self.state);
        let first = state.failure.get_or_insert_with(|| cause.into()).clone();
        self.wake(state, u64::MAX);
        self.request(|_| ());
        Error::Failed(first)
    }

    /// Wakes all threads, and the tasks that wait for no more than `position`.
    fn wake(&self, mut state: MutexGuard<'_, State>, position: u64) {
        let (due, later): (Vec<_>, Vec<_>) =
            state.tasks.drain(..).partition(|task| task.0 <= position);
        state.tasks = later;
        drop(state);
        self.changed.notify_all();
        due.into_iter().for_each(|(_, waker)| waker.wake());
    }
}

/// The future of [`Store::sync_async`](crate::Store::sync_async). It does not borrow the store.
#[must_use = "nothing is known to be on disk until this has been awaited"]
pub struct Synced {
    progress: Arc<Progress>,
    /// `None` if the call was made inside a transaction.
    position: Option<u64>,
    /// The waker that has been left with `progress`.
    waker: Option<Waker>,
}

impl Synced {
    pub(crate) fn new(progress: Arc<Progress>, position: Option<u64>) -> Self {
        position
            .into_iter()
            .for_each(|it| progress.request_sync(it));
        Self {
            progress,
            position,
            waker: None,
        }
    }
}

impl Future for Synced {
    type Output = Result<(), Error>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let (this, waker) = (self.get_mut(), context.waker());
        let position = this.position.ok_or(keylane::Error::InsideTransaction)?;
        let mut state = lock(&this.progress.state);
        state.check()?;
        if state.durable.position >= position {
            return Poll::Ready(Ok(()));
        }
        if !this
            .waker
            .as_ref()
            .is_some_and(|left| left.will_wake(waker))
        {
            state.tasks.push((position, waker.clone()));
            drop(state);
            this.waker = Some(waker.clone());
        }
        Poll::Pending
    }
}

impl fmt::Debug for Synced {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Synced").finish_non_exhaustive()
    }
}
