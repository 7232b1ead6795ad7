//! The thread that moves committed changes to the log file, syncs it, and starts checkpoints.
//!
//! Each round reads the callers' requests, writes all that has committed as one frame, and syncs if
//! someone waits or the interval is over. So all who ask during one sync share the next.
//!
//! Any error ends the thread, and nothing is tried again: after a failed sync the system may have
//! dropped the data, and a second sync would still succeed.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};
use std::{io, mem};

use keylane::LogReader;

use crate::checkpoint::checkpoint;
use crate::format::change::{Body, Change};
use crate::format::frame::FrameWriter;
use crate::progress::{Durable, Requests, lock};
use crate::recovery::create_log;
use crate::store::Shared;
use crate::usage::Usage;
use crate::{Builder, Error};

/// While changes keep coming, they are collected this often. Waking this thread for each commit
/// would cost the committing thread a system call.
const PAUSE: Duration = Duration::from_millis(1);

pub(crate) struct Writer {
    shared: Arc<Shared>,
    settings: Builder,
    reader: LogReader<Change<Body>>,
    log: FrameWriter,
    /// The size of the logs before the last, unless a checkpoint is about to retire them.
    earlier_log_bytes: u64,
    usage: Usage,
    durable: Durable,
    /// When the oldest change that has not been synced was written.
    unsynced_since: Option<Instant>,
    checkpoint: Option<JoinHandle<()>>,
    /// How many requests for a checkpoint the latest one meets.
    checkpoints: u64,
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Runs the work of one of the store's threads. An error or a panic stops the store.
fn run_or_fail(shared: &Shared, work: impl FnOnce() -> Result<(), Error>) {
    let result = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied());
        let cause = format!("panicked: {}", text.unwrap_or("no message"));
        Err(shared.disk.about("")(io::Error::other(cause)))
    });
    if let Err(cause) = result {
        shared.progress.fail(cause);
    }
}

fn spawn(
    shared: &Shared,
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> Result<JoinHandle<()>, Error> {
    let no_thread = |cause: io::Error| io::Error::other(format!("cannot start a thread: {cause}"));
    let thread = thread::Builder::new().name(name.into()).spawn(work);
    thread.map_err(no_thread).map_err(shared.disk.about(""))
}

impl Writer {
    pub(crate) fn start(
        shared: &Arc<Shared>,
        settings: Builder,
        reader: LogReader<Change<Body>>,
        (log, usage): (FrameWriter, Usage),
    ) -> Result<JoinHandle<()>, Error> {
        let log_bytes: u64 = lock(&shared.manifest)
            .logs
            .iter()
            .map(|log| log.bytes)
            .sum();
        let durable = Durable {
            position: 0,
            log_bytes: log.length,
        };
        shared.progress.acknowledge(durable);
        let mut writer = Self {
            shared: shared.clone(),
            settings,
            reader,
            earlier_log_bytes: log_bytes - log.length,
            log,
            usage,
            durable,
            unsynced_since: None,
            checkpoint: None,
            checkpoints: 0,
        };
        spawn(shared, "keylane-store", move || {
            writer.shared.progress.writer.get_or_init(thread::current);
            run_or_fail(&writer.shared.clone(), || writer.run());
            // Later writes abort, also while a checkpoint is still running.
            drop(writer.reader);
            writer
                .checkpoint
                .into_iter()
                .for_each(|thread| drop(thread.join()));
        })
    }

    fn run(&mut self) -> Result<(), Error> {
        let waker = Waker::from(Arc::new(Unpark(thread::current())));
        loop {
            let requests = self.shared.progress.requests()?;
            if requests.is_closing {
                self.reader.close();
            }
            let has_written = self.write(requests.position)?;
            let is_overdue = self.time_to_sync() == Duration::ZERO;
            if is_overdue || requests.position > self.durable.position {
                self.sync()?;
            }
            self.tend_checkpoints(requests)?;
            if has_written && !requests.is_closing {
                thread::park_timeout(self.time_to_sync().min(PAUSE));
                continue;
            }
            match self.reader.poll_ready(&mut Context::from_waker(&waker)) {
                Poll::Ready(true) => {}
                Poll::Ready(false) if self.checkpoint.is_none() => return self.close(),
                _ if self.unsynced_since.is_none() => thread::park(),
                _ => thread::park_timeout(self.time_to_sync()),
            }
        }
    }

    fn time_to_sync(&self) -> Duration {
        let left = |since: Instant| self.settings.sync_interval.saturating_sub(since.elapsed());
        self.unsynced_since.map_or(Duration::MAX, left)
    }

    /// Writes what has committed, at least up to `position`. Returns whether there was anything.
    fn write(&mut self, position: u64) -> Result<bool, Error> {
        let before = self.reader.position();
        while let Some(batch) = self.reader.try_next_batch() {
            for change in &batch {
                change.write(self.log.buffer());
                self.usage.count(change.collection, change.action);
            }
            self.log.write_frame()?;
            self.unsynced_since.get_or_insert_with(Instant::now);
            if self.reader.position() >= position {
                break;
            }
        }
        Ok(self.reader.position() > before)
    }

    fn sync(&mut self) -> Result<(), Error> {
        self.sync_file()?;
        // The sync mark. It reaches the disk with the next sync.
        self.log.write_frame()?;
        self.shared.progress.acknowledge(self.durable);
        Ok(())
    }

    fn sync_file(&mut self) -> Result<(), Error> {
        if self.durable.log_bytes < self.log.length {
            self.log.sync()?;
        }
        self.unsynced_since = None;
        self.durable = Durable {
            position: self.reader.position(),
            log_bytes: self.log.length,
        };
        Ok(())
    }

    /// Notices the end of a checkpoint, and starts the next if it is due.
    fn tend_checkpoints(&mut self, requests: Requests) -> Result<(), Error> {
        if requests.is_checkpointing {
            return Ok(());
        }
        if let Some(thread) = self.checkpoint.take() {
            let _ = thread.join();
            self.usage.read_sizes(&lock(&self.shared.manifest));
        }
        let log_bytes = self.earlier_log_bytes + self.log.length;
        // Before the first write, the program is still opening its collections.
        let is_due = self.reader.position() > 0
            && (self.usage).is_checkpoint_due(log_bytes, self.settings.checkpoint_bytes);
        if !is_due && requests.checkpoints == self.checkpoints {
            return Ok(());
        }
        self.begin_log()?;
        self.checkpoints = requests.checkpoints;
        let (shared, changed) = (self.shared.clone(), self.usage.take_changed());
        shared.progress.begin_checkpoint();
        self.checkpoint = Some(spawn(&self.shared, "keylane-checkpoint", move || {
            run_or_fail(&shared, || checkpoint(&shared, &changed));
            shared.progress.end_checkpoint(requests.checkpoints);
        })?);
        Ok(())
    }

    /// Ends the last log and goes on in a new one. The manifest has the old one's length before
    /// anything is written to the new one, so only the last log can have a torn tail.
    fn begin_log(&mut self) -> Result<(), Error> {
        self.sync_file()?;
        let shared = &*self.shared;
        let new = lock(&shared.manifest).new_file();
        let old = mem::replace(&mut self.log, create_log(&shared.disk, new, shared.salt)?);
        shared.update_manifest(|manifest| {
            manifest.last_log().bytes = old.length;
            manifest.logs.push(new);
        })?;
        (self.earlier_log_bytes, self.durable.log_bytes) = (0, 0);
        shared.progress.acknowledge(self.durable);
        Ok(())
    }

    fn close(&mut self) -> Result<(), Error> {
        self.sync_file()?;
        self.shared.update_manifest(|manifest| {
            (manifest.last_log().bytes, manifest.is_closed) = (self.log.length, true);
        })?;
        self.shared.progress.acknowledge(self.durable);
        Ok(())
    }
}
