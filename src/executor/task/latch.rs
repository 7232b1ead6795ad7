//! Counts the transactions of a scope, a `for_each` or a wave until all have finished.
//!
//! Everything is under one lock, except that each producer counts its own calls in a tally that
//! only it writes. A transaction is counted before it is queued, and before its parent is
//! credited. So whoever credits it under the lock also sees it counted, and the two sums are
//! equal only when nothing is left.
#![allow(unsafe_code)]

use std::ptr::NonNull;
use std::sync::Arc;

use crossbeam_utils::CachePadded;

use crate::sync::{AtomicU64, Condvar, Mutex, Relaxed};
use crate::{Error, Waves};

/// One producer's count of calls. Relaxed: see the module's description.
pub(crate) type Tally = Arc<CachePadded<AtomicU64>>;
/// The waves that start when a latch opens, and the latch that they count in.
pub(crate) type Sequel = (Waves<'static>, Option<LatchRef>);

#[derive(Default)]
pub(crate) struct Latch {
    ledger: Mutex<Ledger>,
    opened: Condvar,
    /// For a wave's latch: the scope that hears of its failures.
    scope: Option<Arc<Latch>>,
}

#[derive(Default)]
struct Ledger {
    tallies: Vec<(usize, Tally)>,
    started: u64,
    finished: u64,
    /// Whether only its own transactions can still add to it.
    sealed: bool,
    /// Whether the scope has returned, and can report nothing more.
    reported: bool,
    failure: Option<Error>,
    /// A wave's latch has no waiter, so it keeps itself alive.
    sequel: Option<(Sequel, Arc<Latch>)>,
}

impl Ledger {
    fn is_open(&self) -> bool {
        let tallied = || {
            self.tallies
                .iter()
                .map(|(_, tally)| tally.load(Relaxed))
                .sum::<u64>()
        };
        self.sealed && self.finished == self.started + tallied()
    }
}

impl Latch {
    /// A latch for one transaction and its descendants, after which `later` starts. It stands
    /// for one count in `outer` until then.
    pub(crate) fn before(later: Waves<'static>, outer: Option<LatchRef>) -> LatchRef {
        let latch = Arc::new(Self {
            scope: outer.map(LatchRef::scope),
            ..Self::default()
        });
        let sequel = Some(((later, outer), latch.clone()));
        *latch.ledger.lock() = Ledger {
            started: 1,
            sealed: true,
            sequel,
            ..Ledger::default()
        };
        // SAFETY: it keeps itself alive until that one transaction has been credited.
        unsafe { LatchRef::new(&latch) }
    }

    /// The tally of the producer with this `id`.
    pub(crate) fn tally(&self, id: usize) -> Tally {
        let tallies = &mut self.ledger.lock().tallies;
        let known = tallies
            .iter()
            .position(|(owner, _)| *owner == id)
            .unwrap_or_else(|| {
                tallies.push((id, Tally::default()));
                tallies.len() - 1
            });
        tallies[known].1.clone()
    }

    /// Keeps the first panic or shutdown for the scope to return. Hands back any other failure.
    pub(crate) fn absorb(&self, error: Error) -> Option<Error> {
        let mut ledger = self.ledger.lock();
        // The latch of a wave outside any scope has nobody to tell.
        let can_report = !ledger.reported && ledger.sequel.is_none() && ledger.failure.is_none();
        if can_report && matches!(error, Error::Panicked(_) | Error::ShutDown) {
            ledger.failure = Some(error);
            return None;
        }
        Some(error)
    }

    /// Waits until all counted transactions have finished.
    pub(crate) fn wait(&self) -> Result<(), Error> {
        let mut ledger = self.ledger.lock();
        ledger.sealed = true;
        while !ledger.is_open() {
            ledger = self.opened.wait(ledger, None);
        }
        ledger.reported = true;
        ledger.failure.take().map_or(Ok(()), Err)
    }
}

/// A latch, borrowed by work that is counted in it. It costs no reference count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct LatchRef(NonNull<Latch>);

// SAFETY: it stands for a `&Latch`, and a latch is `Sync`.
unsafe impl Send for LatchRef {}
// SAFETY: as above.
unsafe impl Sync for LatchRef {}

impl LatchRef {
    /// # Safety
    /// The latch is kept until it opens, and the copies are used only while it cannot open.
    pub(crate) unsafe fn new(latch: &Arc<Latch>) -> Self {
        Self(NonNull::new(Arc::as_ptr(latch).cast_mut()).expect("an `Arc` is never null"))
    }

    pub(crate) fn to_arc(self) -> Arc<Latch> {
        // SAFETY: the pointer came from an `Arc` that is still alive. See `new`.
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

    #[inline(always)]
    pub(crate) fn is(self, latch: &Arc<Latch>) -> bool {
        std::ptr::eq(self.0.as_ptr(), Arc::as_ptr(latch))
    }

    pub(crate) fn start(self, count: u64) {
        self.to_arc().ledger.lock().started += count;
    }

    /// Credits `count` transactions, and returns the waves that this lets start.
    pub(crate) fn finish(self, count: u64) -> Option<Sequel> {
        // The waiter may let go of the latch as soon as it is unlocked.
        let latch = self.to_arc();
        let mut ledger = latch.ledger.lock();
        ledger.finished += count;
        if !ledger.is_open() {
            return None;
        }
        ledger.reported |= ledger.sequel.is_some();
        latch.opened.notify_all();
        ledger.sequel.take().map(|(sequel, _)| sequel)
    }
}
