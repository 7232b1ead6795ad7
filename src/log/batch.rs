//! The events that a reader has taken at once.

use std::ops::Deref;
use std::{slice, vec};

/// Consecutive events of a log, which end with a whole transaction. It is never empty.
///
/// ```
/// # use keylane::{atomically, TxLog};
/// let (log, mut reader) = TxLog::bounded(16);
/// atomically(|tx| { log.append(tx, "debit")?; log.append(tx, "credit") })?;
/// atomically(|tx| log.append(tx, "fee"))?;
///
/// let batch = reader.next_batch().unwrap();
/// assert_eq!(batch.len(), 3);
/// assert!(batch.transactions().eq([&["debit", "credit"][..], &["fee"]]));
/// # Ok::<(), keylane::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LogBatch<T> {
    pub(super) events: Vec<T>,
    /// Whether each event is the last of its transaction.
    pub(super) ends: Vec<bool>,
}

impl<T> LogBatch<T> {
    /// The events of each transaction. The first lacks any that the reader took one by one.
    pub fn transactions(&self) -> impl Iterator<Item = &[T]> {
        let lengths = self.ends.split_inclusive(|&is_end| is_end).map(<[_]>::len);
        let mut rest = &self.events[..];
        lengths.filter_map(move |length| rest.split_off(..length))
    }
}

impl<T> Deref for LogBatch<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.events
    }
}

impl<T> IntoIterator for LogBatch<T> {
    type Item = T;
    type IntoIter = vec::IntoIter<T>;

    fn into_iter(self) -> vec::IntoIter<T> {
        self.events.into_iter()
    }
}

impl<'a, T> IntoIterator for &'a LogBatch<T> {
    type Item = &'a T;
    type IntoIter = slice::Iter<'a, T>;

    fn into_iter(self) -> slice::Iter<'a, T> {
        self.events.iter()
    }
}
