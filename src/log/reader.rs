//! The reading end of a log.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::iter::FusedIterator;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};
use std::{fmt, mem};

use super::LogBatch;
use super::channel::Channel;
use crate::adapt::tuning::LEASE_NANOS;
use crate::executor::take_turn;
use crate::wait;

/// Reads the events of a [`TxLog`](crate::TxLog), in order.
///
/// | To get | Blocking | Without waiting | In a task |
/// | --- | --- | --- | --- |
/// | One event | [`next`](Iterator::next) | [`try_next`](Self::try_next) | [`next_async`](Self::next_async) |
/// | All that there are | [`next_batch`](Self::next_batch) | [`try_next_batch`](Self::try_next_batch) | [`next_batch_async`](Self::next_batch_async) |
/// | Only whether there is one | [`wait_timeout`](Self::wait_timeout) | [`poll_ready`](Self::poll_ready) | |
///
/// While events come by the hundred, a blocking call lets them gather for 250 µs.
///
/// The log ends when every handle has been dropped or the reader is [closed](Self::close), and all
/// events have been read. Dropping the reader drops the unread events, and later appends abort.
///
/// ```
/// let (log, mut reader) = keylane::TxLog::bounded(100);
/// keylane::atomically(|tx| ["opened", "paid", "closed"].into_iter().try_for_each(|it| log.append(tx, it)))?;
/// assert_eq!(reader.try_next(), Some("opened"));
/// assert_eq!(Vec::from_iter(reader.next_batch().into_iter().flatten()), ["paid", "closed"]);
/// assert_eq!(reader.position(), 3);
/// drop(log);
/// assert!(reader.has_ended());
/// # Ok::<(), keylane::Error>(())
/// ```
pub struct LogReader<T> {
    channel: Arc<Channel<T>>,
    /// Events that have been taken from the log, and whether each is the last of its transaction.
    events: VecDeque<T>,
    ends: VecDeque<bool>,
    position: u64,
    is_between_transactions: bool,
    is_streaming: bool,
}

impl<T> LogReader<T> {
    pub(super) fn new(channel: Arc<Channel<T>>) -> Self {
        Self {
            channel,
            events: VecDeque::new(),
            ends: VecDeque::new(),
            position: 0,
            is_between_transactions: true,
            is_streaming: false,
        }
    }

    /// How many events have been read.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Whether the events read so far are those of whole transactions. If not, the rest of the
    /// last one can be read without waiting.
    ///
    /// ```
    /// # use keylane::{atomically, TxLog};
    /// let (log, mut reader) = TxLog::bounded(16);
    /// atomically(|tx| { log.append(tx, "debit")?; log.append(tx, "credit") })?;
    /// assert_eq!((reader.next(), reader.is_between_transactions()), (Some("debit"), false));
    /// assert_eq!((reader.next(), reader.is_between_transactions()), (Some("credit"), true));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn is_between_transactions(&self) -> bool {
        self.is_between_transactions
    }

    /// The next event, if there is one now. [`has_ended`](Self::has_ended) says whether more may
    /// come.
    ///
    /// ```
    /// # use keylane::{TxLog, atomically};
    /// let (log, mut reader) = TxLog::bounded(16);
    /// atomically(|tx| log.append(tx, "paid"))?;
    /// assert_eq!((reader.try_next(), reader.try_next()), (Some("paid"), None));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("try_recv"))]
    pub fn try_next(&mut self) -> Option<T> {
        let _ = self.fill(None);
        self.pop()
    }

    /// Waits for the next event. `None` once the log has ended. Cancelling it loses nothing.
    ///
    /// ```
    /// # async fn example(mut reader: keylane::LogReader<String>) {
    /// while let Some(event) = reader.next_async().await {
    ///     println!("{event}");
    /// }
    /// # }
    /// ```
    pub async fn next_async(&mut self) -> Option<T> {
        self.ready().await;
        self.pop()
    }

    /// Blocks until there are events, and takes them. `None` once the log has ended.
    ///
    /// ```
    /// # use keylane::{TxLog, atomically};
    /// let (log, mut reader) = TxLog::bounded(16);
    /// atomically(|tx| log.append(tx, "paid"))?;
    /// assert_eq!(reader.next_batch().as_deref(), Some(&["paid"][..]));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn next_batch(&mut self) -> Option<LogBatch<T>> {
        self.wait_until(None);
        self.pop_batch()
    }

    /// Takes events, if there are any now.
    pub fn try_next_batch(&mut self) -> Option<LogBatch<T>> {
        let _ = self.fill(None);
        self.pop_batch()
    }

    /// Like [`next_batch`](Self::next_batch), for a task. Cancelling it loses nothing.
    pub async fn next_batch_async(&mut self) -> Option<LogBatch<T>> {
        self.ready().await;
        self.pop_batch()
    }

    /// Blocks for at most `timeout`, until there is an event or the log has ended. Returns whether
    /// there is an event.
    pub fn wait_timeout(&mut self, timeout: Duration) -> bool {
        self.wait_until(Instant::now().checked_add(timeout));
        !self.events.is_empty()
    }

    /// Ready with true if there is an event, and with false if the log has ended. Otherwise the
    /// context's waker is woken when that changes. It is the part to build a `Stream` from.
    pub fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<bool> {
        self.fill(Some(context.waker()))
    }

    /// Whether every event has been read, and no more can come.
    pub fn has_ended(&mut self) -> bool {
        self.fill(None) == Poll::Ready(false)
    }

    /// Makes later appends abort. The events of every transaction that commits can still be read,
    /// also of one that is running now, and then the log ends.
    ///
    /// ```
    /// # use keylane::{atomically, TxLog};
    /// let (log, mut reader) = TxLog::bounded(16);
    /// atomically(|tx| log.append(tx, 1))?;
    /// reader.close();
    /// assert!(atomically(|tx| log.append(tx, 2)).is_err());
    /// assert_eq!(Vec::from_iter(reader), [1]);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn close(&mut self) {
        self.channel.close();
    }

    /// Takes the log's events if none is left here. The result is that of `poll_ready`.
    #[inline]
    fn fill(&mut self, waker: Option<&Waker>) -> Poll<bool> {
        if !self.events.is_empty() {
            return Poll::Ready(true);
        }
        (self.events, self.ends) = Default::default();
        self.channel.take(waker).map(|taken| {
            let Some(taken) = taken else { return false };
            self.is_streaming = self.channel.is_streaming(&taken);
            (self.events, self.ends) = (taken.items.into(), taken.ends.into());
            true
        })
    }

    #[inline]
    fn wait_until(&mut self, deadline: Option<Instant>) {
        if self.fill(None).is_pending() {
            if mem::take(&mut self.is_streaming) && deadline.is_none() {
                std::thread::sleep(Duration::from_nanos(LEASE_NANOS));
            }
            let waker = wait::waker();
            wait::sleep_until(deadline, || self.fill(Some(&waker)).is_ready());
        }
    }

    async fn ready(&mut self) {
        // A log that is never empty would otherwise keep the thread from its other tasks.
        take_turn().await;
        poll_fn(|context| self.poll_ready(context)).await;
    }

    #[inline]
    fn pop(&mut self) -> Option<T> {
        self.is_between_transactions = self.ends.pop_front()?;
        self.position += 1;
        self.events.pop_front()
    }

    fn pop_batch(&mut self) -> Option<LogBatch<T>> {
        self.position += self.events.len() as u64;
        self.is_between_transactions = true;
        (!self.events.is_empty()).then(|| LogBatch {
            events: mem::take(&mut self.events).into(),
            ends: mem::take(&mut self.ends).into(),
        })
    }
}

/// `next` blocks until there is an event, and gives `None` once the log has ended.
impl<T> Iterator for LogReader<T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        self.wait_until(None);
        self.pop()
    }
}

impl<T> FusedIterator for LogReader<T> {}

impl<T> Drop for LogReader<T> {
    fn drop(&mut self) {
        self.channel.remove_reader();
    }
}

impl<T> fmt::Debug for LogReader<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogReader")
            .field("position", &self.position)
            .finish_non_exhaustive()
    }
}
