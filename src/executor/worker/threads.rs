//! The worker threads, which stop when the last handle to their executor is dropped.

use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::pinning::CoreClaim;
use crate::Error;
use crate::executor::shared::Shared;
use crate::executor::shutdown::Shutdown;
use crate::isolation::context;
use crate::sync::{Mutex, thread};

pub(crate) struct Threads {
    shared: Arc<Shared>,
    /// Carries nothing. It disconnects when the last worker has left.
    exits: Receiver<()>,
    /// Emptied once a shutdown has timed out, so that the drop does not hang instead.
    handles: Mutex<Vec<thread::JoinHandle<()>>>,
    pub(crate) cores: Vec<Option<usize>>,
    pub(crate) claims: Vec<CoreClaim>,
}

impl Threads {
    pub(crate) fn new(shared: Arc<Shared>, exits: Receiver<()>) -> Self {
        let cores = vec![None; shared.layout.workers];
        Self {
            shared,
            exits,
            handles: Mutex::default(),
            claims: Vec::new(),
            cores,
        }
    }

    pub(crate) fn add(&mut self, handle: thread::JoinHandle<()>) {
        self.handles.lock().push(handle);
    }

    pub(crate) fn stop(&self, how: Shutdown, timeout: Duration) -> Result<(), Error> {
        if !self.shared.lifecycle.is_own() {
            return Err(Error::forked());
        }
        self.shared.close(how);
        if !context::may_wait() {
            return Err(Error::InsideTransaction);
        }
        if self.exits.recv_timeout(timeout) == Err(RecvTimeoutError::Timeout) {
            self.handles.lock().clear();
            return Err(Error::TimedOut);
        }
        Ok(())
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        if !self.shared.lifecycle.is_own() {
            // These threads do not exist here, and what they had queued is the parent's to run.
            return std::mem::forget((std::mem::take(&mut self.handles), self.shared.clone()));
        }
        self.shared.close(Shutdown::Drain);
        // A worker cannot wait for itself, nor a transaction for those that it may be blocking.
        if context::may_wait() {
            for handle in self.handles.lock().drain(..) {
                // A worker contains users' panics, and one of its own has been printed.
                let _ = handle.join();
            }
        }
    }
}
