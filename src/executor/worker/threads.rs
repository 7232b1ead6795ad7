//! The worker threads, which stop when the last handle to their executor is dropped.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::pinning::CoreClaim;
use crate::Error;
use crate::error::Panic;
use crate::executor::shared::Shared;
use crate::queue::lifecycle::Shutdown;
use crate::sync::{Condvar, Mutex, thread};
use crate::tx::role;

/// What a worker's start came to: the core that it is pinned to, or its hook's panic.
type Start = Result<Option<usize>, Panic>;

/// Which workers have started, and how many are still running.
#[derive(Default)]
struct Roster {
    state: Mutex<RosterState>,
    changed: Condvar,
}

#[derive(Default)]
struct RosterState {
    started: Vec<(usize, Start)>,
    running: usize,
}

/// One worker's entry in the roster. Dropping it says that the worker has left.
pub(crate) struct Enrolled(Arc<Roster>);

impl Enrolled {
    pub(crate) fn report(&self, index: usize, start: Start) {
        self.0.state.lock().started.push((index, start));
        self.0.changed.notify_all();
    }
}

impl Drop for Enrolled {
    fn drop(&mut self) {
        self.0.state.lock().running -= 1;
        self.0.changed.notify_all();
    }
}

pub(crate) struct Threads {
    shared: Arc<Shared>,
    roster: Arc<Roster>,
    /// Emptied once a shutdown has timed out, so that the drop does not hang instead.
    handles: Mutex<Vec<thread::JoinHandle<()>>>,
    pub(crate) cores: Vec<Option<usize>>,
    pub(crate) claims: Vec<CoreClaim>,
}

impl Threads {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        let cores = vec![None; shared.layout.workers];
        Self {
            shared,
            roster: Arc::default(),
            handles: Mutex::default(),
            claims: Vec::new(),
            cores,
        }
    }

    pub(crate) fn enrol(&self) -> Enrolled {
        self.roster.state.lock().running += 1;
        Enrolled(self.roster.clone())
    }

    /// Waits until every worker has reported, and notes their cores.
    pub(crate) fn wait_for_starts(&mut self) -> Result<(), Error> {
        let mut state = self.roster.state.lock();
        while state.started.len() < self.cores.len() {
            state = self.roster.changed.wait(state, None);
        }
        for (index, start) in std::mem::take(&mut state.started) {
            self.cores[index] = start.map_err(Error::Panicked)?;
        }
        Ok(())
    }

    pub(crate) fn add(&mut self, handle: thread::JoinHandle<()>) {
        self.handles.lock().push(handle);
    }

    pub(crate) fn stop(&self, how: Shutdown, timeout: Duration) -> Result<(), Error> {
        if !self.shared.lifecycle.is_own() {
            return Err(Error::forked());
        }
        self.shared.close(how);
        if !role::may_wait() {
            return Err(Error::InsideTransaction);
        }
        let (start, mut state) = (Instant::now(), self.roster.state.lock());
        while state.running > 0 {
            let Some(left) = timeout.checked_sub(start.elapsed()) else {
                drop(state);
                self.handles.lock().clear();
                return Err(Error::TimedOut);
            };
            state = self.roster.changed.wait(state, Some(left));
        }
        Ok(())
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        if !self.shared.lifecycle.is_own() {
            // In the child of a `fork` the workers do not exist, and the parent runs their work.
            return std::mem::forget((std::mem::take(&mut self.handles), self.shared.clone()));
        }
        self.shared.close(Shutdown::Drain);
        // A worker cannot join itself, and a transaction may hold locks that the workers need.
        if role::may_wait() {
            for handle in self.handles.lock().drain(..) {
                // A worker catches users' panics. Any other panic has already been printed.
                let _ = handle.join();
            }
        }
    }
}
