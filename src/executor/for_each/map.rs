//! `for_each` with each item's outcome, for a slice or a stream.
#![allow(unsafe_code)]

use std::panic::Location;

use super::caller::CallerGuard;
use super::outcomes::Slots;
use super::work::Loop;
use crate::executor::controllers::CallSite;
use crate::platform::large_vec;
use crate::{Error, Executor, Key, Prefetcher, Tx, TxResult};

/// How many items of a stream are taken at a time: enough to make up for waking the workers.
const STREAM_ITEMS: usize = 32_768;

impl Executor {
    /// Like [`for_each`](Self::for_each), and returns each item's outcome, in the items' order.
    ///
    /// ```
    /// use keylane::{Error, Executor, TxCell};
    ///
    /// let stock = TxCell::new(5);
    /// let outcomes = Executor::new()?.map(&[3, 3, 2], |_| stock.key(), |&wanted, tx| {
    ///     let left = stock.modify(tx, |stock| { *stock -= wanted; *stock })?;
    ///     if left < 0 { tx.abort("out of stock") } else { Ok(left) }
    /// })?;
    /// assert!(matches!(outcomes[..], [Ok(2), Err(Error::Aborted(_)), Ok(0)]));
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// Only if nothing was run: [`Error::ShutDown`], or [`Error::InsideTransaction`]. An item's
    /// abort, panic or cancellation is its outcome. Failures of what the items spawn go to the
    /// [failure hook](crate::Builder::on_failure).
    #[track_caller]
    pub fn map<'scope, T, K, R>(
        &self,
        items: &'scope [T],
        key: impl Fn(&'scope T) -> K + Sync,
        body: impl Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R> + Sync,
    ) -> Result<Vec<Result<R, Error>>, Error>
    where
        T: Sync,
        K: Into<Key>,
        R: Send + 'scope,
    {
        let site = (Location::caller(), std::any::type_name_of_val(&body));
        let mut outcomes = large_vec(items.len());
        self.map_into(&mut outcomes, site, items, key, body)?;
        Ok(outcomes)
    }

    /// Like [`map`](Self::map), for any number of owned items. It takes up to 32,768 at a time,
    /// runs them, and passes each to `receive` with its outcome, in order and on this thread.
    ///
    /// An item is not run until its group is full or `items` ends. So where items arrive slowly and
    /// each needs a prompt answer, use [`run`](Self::run).
    ///
    /// ```
    /// use keylane::{Executor, TxHashMap};
    ///
    /// let (counts, mut repeats) = (TxHashMap::<String, u32>::new(), Vec::new());
    /// Executor::new()?.map_stream(
    ///     "to be or not to be".split(' ').map(String::from),
    ///     |word| counts.key_of(word),
    ///     |word, tx| counts.upsert_ref(tx, word, || 0, |count| { *count += 1; *count }),
    ///     |word, count| if matches!(count, Ok(2)) { repeats.push(word) },
    /// )?;
    /// assert_eq!(repeats, ["to", "be"]);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for `map`. The items that had been taken are passed to `receive` with that error, and the
    /// rest stay in the iterator.
    #[track_caller]
    pub fn map_stream<'scope, T, K, R>(
        &self,
        items: impl IntoIterator<Item = T>,
        key: impl Fn(&T) -> K + Sync,
        body: impl Fn(&T, &mut Tx<'scope>) -> TxResult<R> + Sync,
        mut receive: impl FnMut(T, Result<R, Error>),
    ) -> Result<(), Error>
    where
        T: Sync,
        K: Into<Key>,
        R: Send + 'scope,
    {
        let site = (Location::caller(), std::any::type_name_of_val(&body));
        drop(CallerGuard::admit(&self.shared)?);
        let (mut items, mut group, mut outcomes) =
            (items.into_iter().fuse(), Vec::new(), Vec::new());
        loop {
            group.extend(items.by_ref().take(STREAM_ITEMS));
            if group.is_empty() {
                return Ok(());
            }
            // This thread has been admitted before, so only a shutdown can refuse it.
            if let Err(error) = self.map_into(&mut outcomes, site, &group, &key, &body) {
                group
                    .into_iter()
                    .for_each(|item| receive(item, Err(Error::ShutDown)));
                return Err(error);
            }
            let ended = group.drain(..).zip(outcomes.drain(..));
            ended.for_each(|(item, outcome)| receive(item, outcome));
        }
    }

    fn map_into<'item, 'scope, T: Sync, K: Into<Key>, R: Send + 'scope>(
        &self,
        outcomes: &mut Vec<Result<R, Error>>,
        site: CallSite,
        items: &'item [T],
        key: impl Fn(&'item T) -> K + Sync,
        body: impl Fn(&'item T, &mut Tx<'scope>) -> TxResult<R> + Sync,
    ) -> Result<(), Error> {
        let caller = CallerGuard::admit(&self.shared)?;
        let key = |item: &'item T| -> Key { key(item).into() };
        let prefetch = |item: &'item T, ahead: &mut Prefetcher<'_>| ahead.prefetch(key(item));
        outcomes.reserve(items.len());
        // SAFETY: there is room for all, and when the job is over each item has had its outcome.
        let unreceived = unsafe {
            let slots = Slots::new(outcomes.spare_capacity_mut());
            let ended = self.run_job(caller, site, &Loop::new(items, key, prefetch, body, slots));
            outcomes.set_len(outcomes.len() + items.len());
            ended.err()
        };
        unreceived
            .into_iter()
            .for_each(|error| self.shared.report(error));
        Ok(())
    }
}
