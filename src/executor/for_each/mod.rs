//! One transaction for each item of a slice: the fastest way in, since the workers do the
//! routing and nothing is copied. `job` runs it, and `ordering` keeps the order.
#![allow(unsafe_code)]

mod caller;
mod job;
mod ordering;

use std::sync::Arc;

use self::caller::CallerGuard;
use self::job::Job;
use crate::error::without_unwinding;
use crate::executor::task::latch::{Latch, LatchRef};
use crate::{Error, Executor, Key, Tx, TxResult};

impl Executor {
    /// Runs `body` as one transaction for each of `items`, routed by `key`, and waits for them,
    /// for all that they spawn, and for their callbacks.
    ///
    /// Items with equal keys take effect in slice order, and after all that this thread has
    /// queued before. `key` should be quick and pure: it is called on any thread, once to route an
    /// item and again to fetch its data ahead.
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
        let mut caller = CallerGuard::admit(&self.shared)?;
        let latch = Arc::new(Latch::default());
        without_unwinding(|| {
            // SAFETY: we keep the latch and all that the job borrows, and wait for the latch.
            unsafe { Job::start(items, &key, &body, LatchRef::new(&latch), &self.shared) };
            caller.start_waiting();
            latch.wait()
        })
    }
}
