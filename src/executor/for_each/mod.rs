//! One transaction for each item of a slice: the fastest way in, since the workers do the
//! routing and nothing is copied. `job` runs it, and `ordering` keeps the order. `short` runs a
//! quick one on its caller instead.
#![allow(unsafe_code)]

mod batch;
mod caller;
mod job;
mod map;
mod ordering;
mod outcomes;
mod routing;
mod short;
mod stream;
mod work;

use std::panic::Location;

use self::caller::CallerGuard;
use self::job::{Job, Terms};
use self::outcomes::Discard;
pub(super) use self::short::ItemCosts;
use self::short::OnCaller;
use self::work::{Loop, Work};
use crate::error::without_unwinding;
use crate::executor::loops::CallSite;
use crate::queue::latch::LatchRef;
use crate::{Error, Executor, Key, Prefetcher, Tx, TxResult};

impl Executor {
    /// Runs `body` as one transaction for each of `items`, routed by `key`, and waits for them,
    /// for all that they spawn, and for their callbacks.
    ///
    /// Items with equal keys take effect in slice order, and after all that this thread has
    /// queued before. `key` should be quick and pure: it is called on any thread, to route an
    /// item and again to fetch its data ahead. Under the default scheduler the slice runs on as
    /// many workers as turn out to be fastest: see [`Parallelism`](crate::Parallelism). If the items
    /// were quick the last time and are few, this thread runs them itself, and calls in the workers
    /// only if they turn out slow. It does not if the workers have a
    /// [start hook](crate::Builder::on_start) or a [stack size](crate::Builder::stack_size).
    ///
    /// ```
    /// use keylane::{atomically, Executor, TxHashMap};
    ///
    /// let counts = TxHashMap::new();
    /// Executor::new()?.for_each(
    ///     &["to", "be", "or", "not", "to", "be"],
    ///     |word| counts.key_of(word),
    ///     |&word, tx| counts.upsert(tx, word, || 0, |count| *count += 1),
    /// )?;
    /// assert_eq!(atomically(|tx| counts.get(tx, "be"))?, Some(2));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`scope`](Self::scope). An item whose key function panics is not run.
    #[doc(alias("par_iter"))]
    #[track_caller]
    pub fn for_each<'scope, T, K, R>(
        &self,
        items: &'scope [T],
        key: impl Fn(&'scope T) -> K + Sync,
        body: impl Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R> + Sync,
    ) -> Result<(), Error>
    where
        T: Sync,
        K: Into<Key>,
        R: Send + 'scope,
    {
        let key = |item: &'scope T| -> Key { key(item).into() };
        let prefetch = |item: &'scope T, ahead: &mut Prefetcher<'_>| ahead.prefetch(key(item));
        self.for_each_prefetched(items, key, prefetch, body)
    }

    /// Like [`for_each`](Self::for_each), for transactions that touch more places than a [`Key`]
    /// holds. `prefetch` names any number of them. It is called a few transactions before the
    /// item's own, so that the data is in the processor's cache by then.
    ///
    /// `prefetch` is only a hint. It may be called for an item any number of times or not at all,
    /// and its panics are ignored. Only what it names is fetched, so include the first key.
    ///
    /// ```
    /// use keylane::{atomically, Executor, TxHashMap};
    ///
    /// let sold = TxHashMap::new();
    /// Executor::new()?.for_each_prefetched(
    ///     &[vec![3, 50, 99], vec![50, 7]],
    ///     |basket| sold.key_of(&basket[0]),
    ///     |basket, ahead| basket.iter().for_each(|item| ahead.prefetch(sold.key_of(item))),
    ///     |basket, tx| basket.iter().try_for_each(|&item| sold.upsert(tx, item, || 0, |n| *n += 1)),
    /// )?;
    /// assert_eq!(atomically(|tx| sold.get(tx, &50))?, Some(2));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`for_each`](Self::for_each).
    #[track_caller]
    pub fn for_each_prefetched<'scope, T, K, R>(
        &self,
        items: &'scope [T],
        key: impl Fn(&'scope T) -> K + Sync,
        prefetch: impl Fn(&'scope T, &mut Prefetcher<'_>) + Sync,
        body: impl Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R> + Sync,
    ) -> Result<(), Error>
    where
        T: Sync,
        K: Into<Key>,
        R: Send + 'scope,
    {
        let site = (Location::caller(), std::any::type_name_of_val(&body));
        let key = move |item: &'scope T| -> Key { key(item).into() };
        let work = Loop::new(items, key, prefetch, body, Discard);
        self.run_job(CallerGuard::admit(&self.shared)?, site, &work)
    }

    /// Returns when every item has had its outcome, with the first failure that nothing received.
    fn run_job(
        &self,
        mut caller: CallerGuard<'_>,
        site: CallSite,
        work: &dyn Work,
    ) -> Result<(), Error> {
        if work.len() == 0 {
            return Ok(());
        }
        let (shared, mut start) = (&self.shared, OnCaller::new(&self.shared, work));
        let cost = shared.item_costs.as_ref().map(|costs| costs.of(site));
        without_unwinding(|| {
            if let Some(cost) = cost {
                // SAFETY: we wait for the latch below.
                unsafe { start.run_if_short(site, cost) };
            }
            let (first, left) = (start.done, work.len() - start.done);
            let job = (left > 0).then(|| {
                let latch = start.latch.get_or_insert_default();
                // SAFETY: we keep the latch and all that the job borrows, and wait for the latch.
                unsafe {
                    Job::start(
                        work,
                        first,
                        site,
                        Terms::whole(LatchRef::new(latch)),
                        shared,
                    )
                }
            });
            caller.start_waiting();
            let result = start.latch.map_or(Ok(()), |latch| latch.wait());
            if let Some((cost, nanos)) = cost.zip(job.and_then(|job| job.busy_nanos())) {
                // Workers find the items in another core's cache, and in smaller batches.
                let is_timed = !shared.loops.is_forced();
                cost.record(left, if is_timed { nanos / 2 } else { 0 });
            }
            result
        })
    }
}
