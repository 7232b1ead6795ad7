//! A child transaction, and running one in the current region.

use std::collections::VecDeque;
use std::fmt;

use crate::error::{Reason, contain};
use crate::tx::Tx;
use crate::tx::attempt::RollbackCause;
use crate::{Error, TxResult};

type ChildBody<'child, 'scope> =
    dyn Fn(&mut Tx<'scope>, &mut Children<'child, 'scope>) -> TxResult<()> + Send + 'child;

pub(super) enum Child<'child, 'scope> {
    Isolated(Box<ChildBody<'child, 'scope>>),
    Weak(Box<dyn FnOnce() + Send + 'child>),
}

/// How a child's attempt ended.
pub(super) enum ChildEnd<'child, 'scope> {
    Committed,
    Aborted(Reason),
    /// The child was rolled back, for a cause that only an ancestor can deal with.
    Stopped(RollbackCause, Option<Child<'child, 'scope>>),
}

/// The children of one [`Tx::finish`] that have yet to run.
///
/// They may borrow for `'child`, which covers the parent's locals. What they spawn or leave for
/// after the commit may borrow only for `'scope`.
///
/// ```
/// let squares = keylane::TxArray::from_fn(3, |_| 0);
/// keylane::atomically(|tx| {
///     tx.finish(|children| {
///         let squares = &squares;
///         (0..3).for_each(|n| children.start(move |tx, _| squares.set(tx, n, n * n)));
///     })
/// })?;
/// assert_eq!(keylane::atomically(|tx| squares.get(tx, 2))?, 4);
/// # Ok::<(), keylane::Error>(())
/// ```
pub struct Children<'child, 'scope> {
    pub(super) queue: VecDeque<Child<'child, 'scope>>,
}

impl<'child, 'scope> Children<'child, 'scope> {
    /// Adds a child transaction. It may add siblings in turn, which start if it commits.
    pub fn start(
        &mut self,
        body: impl Fn(&mut Tx<'scope>, &mut Self) -> TxResult<()> + Send + 'child,
    ) {
        self.queue.push_back(Child::Isolated(Box::new(body)));
    }

    /// Adds a weak task: work outside isolation, which has no `Tx` and so accesses no shared
    /// object. Nothing that it does is rolled back, and each attempt of the parent starts its own.
    pub fn start_weak(&mut self, task: impl FnOnce() + Send + 'child) {
        self.queue.push_back(Child::Weak(Box::new(task)));
    }
}

impl fmt::Debug for Children<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Children")
            .field("waiting", &self.queue.len())
            .finish()
    }
}

impl<'scope> Tx<'scope> {
    /// Runs one child in this region. It does not unwind.
    pub(super) fn run_child<'child>(
        &mut self,
        child: Child<'child, 'scope>,
        siblings: &mut Children<'child, 'scope>,
    ) -> ChildEnd<'child, 'scope> {
        // What a child captured may borrow the parent's locals, so it is dropped here and now.
        let unless_panicked = |outcome: Result<(), _>| match outcome {
            Ok(()) => ChildEnd::Committed,
            Err(panic) => ChildEnd::Stopped(RollbackCause::Failed(Error::Panicked(panic)), None),
        };
        let body = match child {
            Child::Weak(task) => return unless_panicked(contain(task)),
            Child::Isolated(body) => body,
        };
        let started = siblings.queue.len();
        let Err(cause) = self.behind_savepoint(|tx| body(tx, siblings)) else {
            self.nesting.counts.committed += 1;
            return unless_panicked(contain(|| drop(body)));
        };
        while siblings.queue.len() > started {
            let _ = contain(|| drop(siblings.queue.pop_back()));
        }
        let RollbackCause::Failed(Error::Aborted(reason)) = cause else {
            return ChildEnd::Stopped(cause, Some(Child::Isolated(body)));
        };
        match unless_panicked(contain(|| drop(body))) {
            ChildEnd::Committed => ChildEnd::Aborted(reason),
            stopped => {
                self.discard(reason);
                stopped
            }
        }
    }
}
