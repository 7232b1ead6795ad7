//! Helps a test find what would otherwise show only under load.
//!
//! # A repeatable order
//!
//! With `.workers(1).scheduler(Scheduler::Fixed)` an executor runs one thread's calls in the order
//! of those calls, and a slice in its order, whatever their keys. [`atomically`](crate::atomically)
//! needs no executor at all. To test the opposite, that a program does not depend on the order of
//! different keys, see [`repartition_constantly`](crate::Builder::repartition_constantly).

use crate::tx::Reruns;

/// Runs `test` with every transaction's body rolled back once, at its end, and run again.
///
/// A real conflict does the same, but seldom on a quiet machine. So a body with a side effect, such
/// as sending a message or counting in an atomic, shows it here at once. Results, callbacks and
/// changes to boxes are as without this. A body that panics is not run again.
///
/// It covers what this thread runs, and the executors that `test` builds. To cover every thread of
/// a program, set the environment variable `KEYLANE_RERUN_BODIES=1` before it starts.
///
/// ```
/// use std::cell::Cell;
/// use keylane::{TxCell, atomically, testing::rerun_bodies};
///
/// let (stock, mails_sent) = (TxCell::new(5), Cell::new(0));
/// rerun_bodies(|| {
///     atomically(|tx| {
///         mails_sent.set(mails_sent.get() + 1); // The mistake: this belongs in `on_commit`.
///         stock.modify(tx, |stock| *stock -= 1)
///     })
/// })?;
/// assert_eq!((atomically(|tx| stock.get(tx))?, mails_sent.get()), (4, 2));
/// # Ok::<(), keylane::Error>(())
/// ```
pub fn rerun_bodies<R>(test: impl FnOnce() -> R) -> R {
    Reruns::during(test)
}
