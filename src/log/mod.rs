//! The commit log. `tx::outboxes` keeps its order, and `channel` carries events to its reader.

mod batch;
mod channel;
#[cfg(all(test, keylane_loom))]
mod models;
mod reader;

use std::fmt;
use std::sync::Arc;

pub use batch::LogBatch;
use channel::{Channel, FULL, LogOutbox, OPEN};
pub use reader::LogReader;

use crate::snapshot::{Cut, Source};
use crate::sync::Relaxed;
use crate::tx::WriteBuffer;
use crate::{Tx, TxResult};

/// Tells one reader what transactions have committed, in order. Clones append to the same log.
///
/// The reader gets each event of a committed transaction once, and no others. They come in a
/// serial order of the transactions, which keeps each key's order too, and one transaction's events
/// are adjacent. So replaying them rebuilds the data. Appends never conflict with each other.
///
/// ```
/// use keylane::{atomically, TxCell, TxLog};
///
/// let (balance, (log, reader)) = (TxCell::new(10), TxLog::bounded(1_024));
/// for amount in [4, 9, 5] {
///     let _ = atomically(|tx| {
///         let left = balance.modify(tx, |balance| { *balance -= amount; *balance })?;
///         log.append(tx, left)?;
///         if left < 0 { tx.abort("overdrawn") } else { Ok(()) }
///     });
/// }
/// drop(log);
/// assert_eq!(Vec::from_iter(reader), [6, 1]);
/// ```
///
/// # When the reader is behind
/// A transaction that finds the log full is rolled back, and runs again when the reader has made
/// room. It holds no lock meanwhile. Under [`atomically`](crate::atomically) its caller sleeps. On
/// an executor its worker sleeps and its lane waits, so [`run`](crate::Executor::run) and a
/// [`Producer`](crate::Producer) still never block a task.
///
/// The reader may therefore call `atomically` and take snapshots. But it must not append to its
/// own log, or wait for an executor that does: with a full log, each would wait for the other.
///
/// `atomically` in a callback waits too, even through a cancelling shutdown. The exception is a
/// callback that `run` runs on its caller: that must not block, so it goes past the bound.
///
/// # In a snapshot
/// [`snapshot`](crate::snapshot()) gives the number of events that came before its moment. The
/// reader has read exactly those when its [`position`](LogReader::position) is that number.
pub struct TxLog<T>(Arc<Channel<T>>);

/// Why an [`append`](TxLog::append) aborted: the log's reader has been closed or dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogClosed;

impl fmt::Display for LogClosed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the log takes no more events, since its reader has been closed or dropped")
    }
}

impl std::error::Error for LogClosed {}

impl<T: Send + 'static> TxLog<T> {
    /// A log that is full when `capacity` events wait for its reader.
    ///
    /// A transaction is never split, and workers hand their events over in batches. So the log can
    /// exceed its capacity, for each thread that appends, by one transaction and by a share of at
    /// most half the capacity. A round of [speculation](crate::speculate) counts as one transaction
    /// here. The reader takes all that waits at once, and holds as much again.
    ///
    /// # Panics
    /// If `capacity` is 0.
    #[track_caller]
    pub fn bounded(capacity: usize) -> (Self, LogReader<T>) {
        assert!(capacity > 0, "a log needs a capacity of at least 1");
        let channel = Arc::new(Channel::new(capacity));
        (Self(channel.clone()), LogReader::new(channel))
    }

    /// Makes a transaction abort if it appends both to this log and to another exclusive one.
    ///
    /// Use it where readers keep their logs apart, as in two files. After a crash, such a
    /// transaction could be in one and not in the other.
    #[must_use]
    pub fn exclusive(self) -> Self {
        self.0.is_exclusive.store(true, Relaxed);
        self
    }

    /// Gives the reader `event`, if the transaction commits.
    ///
    /// It aborts the transaction with [`LogClosed`] if the reader has been closed or dropped.
    ///
    /// ```
    /// # use keylane::{atomically, TxLog};
    /// let (log, mut reader) = TxLog::bounded(16);
    /// atomically(|tx| log.append(tx, "opened"))?;
    /// assert_eq!(reader.next(), Some("opened"));
    /// drop(reader);
    /// assert!(atomically(|tx| log.append(tx, "unheard")).is_err());
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[inline]
    pub fn append(&self, tx: &mut Tx<'_>, event: T) -> TxResult<()> {
        self.append_weighted(tx, event, 1)
    }

    /// Like [`append`](Self::append), for an event that uses `weight` of the capacity, and at
    /// least 1. With sizes as weights, the capacity is a number of bytes.
    #[inline]
    pub fn append_weighted(&self, tx: &mut Tx<'_>, event: T, weight: u32) -> TxResult<()> {
        if tx.is_speculating() {
            return self.append_later(tx, event, weight);
        }
        let (status, weight) = (self.0.status(), weight.max(1));
        if status == FULL
            && let Err(stop) = tx.wait_for_room(self.0.clone())
        {
            tx.discard(event);
            return Err(stop);
        }
        if matches!(status, OPEN | FULL)
            && let Some(outbox) = tx.outbox(self.address(), weight, || LogOutbox::open(&self.0))
        {
            outbox.events.push(event, weight);
            return Ok(());
        }
        tx.discard(event);
        tx.abort(LogClosed)
    }

    /// Keeps a speculative task's event until the task's turn.
    #[cold]
    fn append_later(&self, tx: &mut Tx<'_>, event: T, weight: u32) -> TxResult<()> {
        let new = || Buffered(self.clone(), Vec::new());
        tx.buffer_or(self.address(), new)?.1.push((event, weight));
        Ok(())
    }

    /// Whether the reader has been closed or dropped, so that appends abort.
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    #[inline]
    fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }
}

/// A speculative task's events, with their weights.
struct Buffered<T>(TxLog<T>, Vec<(T, u32)>);

impl<T: Send + 'static> WriteBuffer for Buffered<T> {
    fn replay(self: Box<Self>, tx: &mut Tx<'_>, _by_sequence: bool) -> TxResult<()> {
        let (log, mut events) = (self.0, self.1.into_iter());
        let result = events.try_for_each(|(event, weight)| log.append_weighted(tx, event, weight));
        tx.discard((log, events));
        result
    }
}

impl<T> Source for TxLog<T> {
    type View = u64;

    fn cut(&self, _: &mut Tx<'_>, _: Cut) -> TxResult<u64> {
        Ok(0)
    }

    /// Whoever wrote the other sources before the cut has published by now, and whoever writes
    /// them after it cannot have committed.
    fn complete(&self, position: &mut u64, _: Cut) {
        *position = self.0.position();
    }
}

impl<T> Clone for TxLog<T> {
    fn clone(&self) -> Self {
        self.0.add_handle();
        Self(self.0.clone())
    }
}

impl<T> Drop for TxLog<T> {
    fn drop(&mut self) {
        self.0.remove_handle();
    }
}

impl<T> fmt::Debug for TxLog<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TxLog").finish_non_exhaustive()
    }
}
