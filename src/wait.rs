//! How a thread waits for another: it may *poll* for a moment, and then it sleeps until woken.
//!
//! It never yields. A yield hands the rest of a time slice to any busy thread, and that takes
//! milliseconds. A sleeper is mostly run as soon as it is woken. It sleeps behind the same wakers
//! that async tasks use, or on a condition variable.
//!
//! A thread that polls keeps others off its core, perhaps the very one that it waits for. So each
//! core has a note of the workers that are awake there, and of whether a caller is. Nobody polls
//! while another such thread needs the core. The notes only advise, so all orderings are `Relaxed`.
//! Where the platform does not tell the core, polling ends by its time limit alone.

use std::cell::OnceCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize, Ordering::Relaxed};
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use crate::adapt::tuning::POLLING_NANOS;
use crate::platform::current_core;
use crate::sync::spin_loop;
use crate::sync::thread::{self, Thread};

/// On a machine with more cores than this, some share a note.
const NOTES: usize = 256;
const NOWHERE: usize = usize::MAX;

struct Note {
    /// Signed, since a worker's decrement may land before the matching increment.
    awake_workers: AtomicIsize,
    /// A caller may fall asleep or move without telling. So this is not a count, and a worker that
    /// has given way to it clears it.
    has_caller: AtomicBool,
}

static CORES: [CachePadded<Note>; NOTES] = [const {
    CachePadded::new(Note {
        awake_workers: AtomicIsize::new(0),
        has_caller: AtomicBool::new(false),
    })
}; NOTES];

/// The index of this thread's note, or `NOWHERE`.
fn here() -> usize {
    current_core().map_or(NOWHERE, |core| core % NOTES)
}

fn note_caller(core: usize, is_awake: bool) {
    if let Some(note) = CORES.get(core) {
        note.has_caller.store(is_awake, Relaxed);
    }
}

/// Whether a worker is awake on this thread's core. For a caller, that worker is not running.
pub(crate) fn shares_core_with_worker() -> bool {
    (CORES.get(here())).is_some_and(|note| note.awake_workers.load(Relaxed) > 0)
}

/// One worker's part in the notes.
pub(crate) struct Presence {
    /// The core where the worker last ran, and the core where it is counted as awake.
    last: AtomicUsize,
    counted: AtomicUsize,
}

impl Default for Presence {
    fn default() -> Self {
        Self {
            last: NOWHERE.into(),
            counted: NOWHERE.into(),
        }
    }
}

impl Presence {
    fn count_on(&self, core: usize) {
        if self.counted.load(Relaxed) != core {
            for (core, change) in [(self.counted.swap(core, Relaxed), -1), (core, 1)] {
                CORES
                    .get(core)
                    .map(|note| note.awake_workers.fetch_add(change, Relaxed));
            }
        }
    }

    /// The worker says that it is running.
    pub(crate) fn run_here(&self) {
        let core = here();
        self.last.store(core, Relaxed);
        self.count_on(core);
    }

    /// The worker says that it is about to sleep or to stop.
    pub(crate) fn leave(&self) {
        self.count_on(NOWHERE);
        note_caller(here(), false);
    }

    /// Another thread says that it is waking the worker, which may take that thread's core.
    pub(crate) fn wake(&self, is_by_caller: bool) {
        self.count_on(self.last.load(Relaxed));
        if is_by_caller {
            note_caller(here(), true);
        }
    }

    /// Whether the worker last ran on this thread's core.
    pub(crate) fn was_here(&self) -> bool {
        current_core().is_some() && self.last.load(Relaxed) == here()
    }

    /// The worker's [`poll`].
    pub(crate) fn poll(&self, done: impl FnMut() -> bool) -> bool {
        self.run_here();
        let is_needed = |note: &CachePadded<Note>| {
            note.awake_workers.load(Relaxed) > 1 || note.has_caller.load(Relaxed)
        };
        poll_unless(|| CORES.get(here()).is_some_and(is_needed), done)
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        self.count_on(NOWHERE);
    }
}

struct Unpark {
    thread: Thread,
    /// The core where the thread sleeps.
    core: AtomicUsize,
}

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        note_caller(self.core.load(Relaxed), true);
        self.thread.unpark();
    }
}

fn own_unpark() -> Arc<Unpark> {
    std::thread_local!(static OWN: OnceCell<Arc<Unpark>> = const { OnceCell::new() });
    let new = || {
        let (thread, core) = (thread::current(), NOWHERE.into());
        Arc::new(Unpark { thread, core })
    };
    let own = (!cfg!(keylane_loom)).then(|| OWN.try_with(|own| own.get_or_init(new).clone()));
    own.and_then(Result::ok).unwrap_or_else(new)
}

/// A waker that ends the current thread's [`sleep_until`]. A thread allocates only its first.
pub(crate) fn waker() -> Waker {
    let unpark = own_unpark();
    unpark.core.store(here(), Relaxed);
    unpark.into()
}

/// Whether `done` holds within a moment, for a caller that waits for a worker.
pub(crate) fn poll(done: impl FnMut() -> bool) -> bool {
    poll_unless(shares_core_with_worker, done)
}

fn poll_unless(is_in_the_way: impl Fn() -> bool, mut done: impl FnMut() -> bool) -> bool {
    let mut start = None;
    while !done() {
        if cfg!(keylane_loom)
            || is_in_the_way()
            || start.get_or_insert_with(Instant::now).elapsed()
                > Duration::from_nanos(POLLING_NANOS)
        {
            return false;
        }
        spin_loop();
    }
    true
}

/// Sleeps until `done` holds, or returns false at the deadline.
pub(crate) fn sleep_until(deadline: Option<Instant>, mut done: impl FnMut() -> bool) -> bool {
    while !done() {
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        if left.is_some_and(|left| left.is_zero()) {
            return false;
        }
        let core = here();
        note_caller(core, false);
        left.map_or_else(thread::park, std::thread::park_timeout);
        note_caller(core, false);
        note_caller(here(), true);
    }
    true
}
