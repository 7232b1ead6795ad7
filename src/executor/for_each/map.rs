//! `for_each` with each item's outcome, for a slice.
#![allow(unsafe_code)]

use std::panic::Location;

use super::caller::CallerGuard;
use super::outcomes::Slots;
use super::work::{Loop, Work};
use crate::platform::large_vec;
use crate::{Error, Executor, Key, Prefetcher, Tx, TxResult};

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
        let (caller, mut outcomes) = (CallerGuard::admit(&self.shared)?, large_vec(items.len()));
        let run = |work: &dyn Work| self.run_job(caller, site, work);
        // SAFETY: `run_job` returns when every item has had its outcome.
        let ended = unsafe { with_outcomes(&mut outcomes, items, key, body, run) };
        ended.unwrap_or_else(|unreceived| self.shared.report(unreceived));
        Ok(outcomes)
    }
}

/// Has `run` run the items, and appends their outcomes.
///
/// # Safety
/// When `run` returns, each item has had its one outcome.
pub(super) unsafe fn with_outcomes<'item, 'scope, T: Sync, K: Into<Key>, R: Send + 'scope, E>(
    outcomes: &mut Vec<Result<R, Error>>,
    items: &'item [T],
    key: impl Fn(&'item T) -> K + Sync,
    body: impl Fn(&'item T, &mut Tx<'scope>) -> TxResult<R> + Sync,
    run: impl FnOnce(&dyn Work) -> E,
) -> E {
    let key = |item: &'item T| -> Key { key(item).into() };
    let prefetch = |item: &'item T, ahead: &mut Prefetcher<'_>| ahead.prefetch(key(item));
    outcomes.reserve(items.len());
    // SAFETY: `reserve` made a slot for each item, and `run` fills every slot before it returns.
    unsafe {
        let slots = Slots::new(outcomes.spare_capacity_mut());
        let ended = run(&Loop::new(items, key, prefetch, body, slots));
        outcomes.set_len(outcomes.len() + items.len());
        ended
    }
}
