//! Counts the transactions of a scope, a `for_each` or a wave until all have finished.
//!
//! Everything is under one lock, except that each producer counts its own calls in a counter
//! that only it writes. A transaction is counted before it is queued, and before its parent is
//! credited. So whoever credits it under the lock also sees it counted, and the two sums are equal
//! only when nothing is left.
#![allow(unsafe_code)]

use std::ptr::NonNull;
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

use crossbeam_utils::CachePadded;

use crate::sync::{AtomicBool, AtomicU64, Mutex, Relaxed};
use crate::{Error, Waves, wait};

/// One producer's count of calls. Relaxed: queueing a call publishes its count.
pub(crate) type CallCount = Arc<CachePadded<AtomicU64>>;
/// The waves that start when a latch opens, and the latch that they count in.
pub(crate) type Continuation = (Waves<'static>, Option<LatchRef>);

#[derive(Default)]
pub(crate) struct Latch {
    state: Mutex<LatchState>,
    /// The waiter polls this, to leave the lock to the workers. Relaxed: the waiter then locks.
    has_opened: AtomicBool,
    /// For a wave's latch: the scope that hears of its failures.
    scope: Option<Arc<Latch>>,
}

#[derive(Default)]
struct LatchState {
    call_counts: Vec<(usize, CallCount)>,
    started: u64,
    finished: u64,
    /// Whether only the transactions already counted can add more.
    sealed: bool,
    /// Whether the scope has returned, and can report nothing more.
    reported: bool,
    failure: Option<Error>,
    waiter: Option<Waker>,
    /// A wave's latch has no waiter, so it keeps itself alive.
    continuation: Option<(Continuation, Arc<Latch>)>,
}

impl LatchState {
    fn is_open(&self) -> bool {
        let counted = || {
            self.call_counts
                .iter()
                .map(|(_, call_count)| call_count.load(Relaxed))
                .sum::<u64>()
        };
        self.sealed && self.finished == self.started + counted()
    }
}

impl Latch {
    /// A latch for one transaction and its descendants, after which `later` starts. Until then, the
    /// latch holds one count in `outer`.
    pub(crate) fn before(later: Waves<'static>, outer: Option<LatchRef>) -> LatchRef {
        let latch = Arc::new(Self {
            scope: outer.map(LatchRef::scope),
            ..Self::default()
        });
        let continuation = Some(((later, outer), latch.clone()));
        *latch.state.lock() = LatchState {
            started: 1,
            sealed: true,
            continuation,
            ..LatchState::default()
        };
        // SAFETY: the latch holds an `Arc` of itself in `continuation` until it opens.
        unsafe { LatchRef::new(&latch) }
    }

    /// The counter of the producer with this `id`.
    pub(crate) fn call_count(&self, id: usize) -> CallCount {
        let state = &mut *self.state.lock();
        let call_counts = &mut state.call_counts;
        // Whenever the list is full, the counts that no router holds any more are added up.
        if call_counts.len() == call_counts.capacity() {
            let ended = call_counts.extract_if(.., |(_, count)| Arc::get_mut(count).is_some());
            state.started += ended.map(|(_, count)| count.load(Relaxed)).sum::<u64>();
        }
        let known = call_counts
            .iter()
            .position(|(owner, _)| *owner == id)
            .unwrap_or_else(|| {
                call_counts.push((id, CallCount::default()));
                call_counts.len() - 1
            });
        call_counts[known].1.clone()
    }

    /// Keeps the first panic or shutdown for the scope to return. Hands back any other failure.
    pub(crate) fn absorb(&self, error: Error) -> Option<Error> {
        let mut state = self.state.lock();
        // The latch of a wave outside any scope has nobody to tell.
        let can_report = !state.reported && state.continuation.is_none() && state.failure.is_none();
        if can_report && matches!(error, Error::Panicked(_) | Error::ShutDown) {
            state.failure = Some(error);
            return None;
        }
        Some(error)
    }

    pub(crate) fn has_finished_any(&self) -> bool {
        self.state.lock().finished > 0
    }

    /// Waits until all counted transactions have finished, or returns false at the deadline. Either
    /// way it seals the latch, so only its own transactions may add to it afterwards.
    pub(crate) fn wait_until(&self, deadline: Option<Instant>) -> bool {
        wait::sleep_until(deadline, || {
            let mut state = self.state.lock();
            state.sealed = true;
            state.waiter = (!state.is_open()).then(wait::waker);
            state.waiter.is_none()
        })
    }

    /// Waits until all counted transactions have finished, and returns the failure that was kept.
    pub(crate) fn wait(&self) -> Result<(), Error> {
        let mut state = self.state.lock();
        state.sealed = true;
        if !state.is_open() {
            drop(state);
            wait::poll(|| self.has_opened.load(Relaxed));
            self.wait_until(None);
            state = self.state.lock();
        }
        state.reported = true;
        state.failure.take().map_or(Ok(()), Err)
    }
}

/// A latch, borrowed by work that is counted in it. It costs no reference count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct LatchRef(NonNull<Latch>);

// SAFETY: a `LatchRef` stands for an `&Arc<Latch>`, and `Latch` is `Send` and `Sync`.
unsafe impl Send for LatchRef {}
// SAFETY: a `LatchRef` gives only shared access, and `Latch` is `Send` and `Sync`.
unsafe impl Sync for LatchRef {}

impl LatchRef {
    /// # Safety
    /// The latch is kept until it opens, and the copies are used only while it cannot open.
    pub(crate) unsafe fn new(latch: &Arc<Latch>) -> Self {
        Self(NonNull::new(Arc::as_ptr(latch).cast_mut()).expect("an `Arc` is never null"))
    }

    pub(crate) fn to_arc(self) -> Arc<Latch> {
        // SAFETY: the pointer came from an `Arc` that is kept until the latch opens, and a
        // `LatchRef` is used only before then.
        unsafe {
            Arc::increment_strong_count(self.0.as_ptr());
            Arc::from_raw(self.0.as_ptr())
        }
    }

    /// The latch that hears of failures.
    pub(crate) fn scope(self) -> Arc<Latch> {
        let latch = self.to_arc();
        latch.scope.clone().unwrap_or(latch)
    }

    #[inline]
    pub(crate) fn is(self, latch: &Arc<Latch>) -> bool {
        std::ptr::eq(self.0.as_ptr(), Arc::as_ptr(latch))
    }

    pub(crate) fn start(self, count: u64) {
        self.to_arc().state.lock().started += count;
    }

    /// Credits `count` transactions, and returns the waves that this lets start.
    pub(crate) fn finish(self, count: u64) -> Option<Continuation> {
        // The waiter may let go of the latch as soon as it is unlocked.
        let latch = self.to_arc();
        let mut state = latch.state.lock();
        state.finished += count;
        if !state.is_open() {
            return None;
        }
        state.reported |= state.continuation.is_some();
        let (waiter, continuation) = (state.waiter.take(), state.continuation.take());
        drop(state);
        latch.has_opened.store(true, Relaxed);
        waiter.into_iter().for_each(Waker::wake);
        continuation.map(|(continuation, _)| continuation)
    }
}
