//! Nested transactions, after Otello (Zhao et al., OOPSLA 2013).
//!
//! A child runs in its parent's region behind a savepoint, which costs next to nothing. Only when
//! a thread is idle are children shared out; `tree` does that. A child that is blocked there
//! is delegated to its parent and runs here, so it conflicts at most once for each level.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use super::parallel::{HelperPool, NestTree};
use crate::error::{Reason, contain};
use crate::isolation::Tx;
use crate::isolation::attempt::RollbackCause;
use crate::{Error, TxError, TxResult};

/// Keeps the deepest nest well inside a thread's default stack.
const DEPTH_MAX: usize = 100;
/// Sharing out pays only if this many children finish before the first conflict.
const SHARED_MIN: usize = 16;

/// A transaction's place in a nest.
#[derive(Default)]
pub(crate) struct Nesting {
    pub(crate) depth: usize,
    pub(crate) pool: Option<Arc<dyn HelperPool>>,
    pub(crate) tree: Option<Arc<NestTree>>,
}

type ChildBody<'child, 'scope> =
    dyn Fn(&mut Tx<'scope>, &mut Children<'child, 'scope>) -> TxResult<()> + Send + 'child;

pub(crate) enum Child<'child, 'scope> {
    Isolated(Box<ChildBody<'child, 'scope>>),
    Weak(Box<dyn FnOnce() + Send + 'child>),
}

/// How a child's attempt ended.
pub(crate) enum ChildEnd<'child, 'scope> {
    Committed,
    Aborted(Reason),
    /// It was rolled back, for a cause that only an ancestor can deal with.
    Stopped(RollbackCause, Option<Child<'child, 'scope>>),
}

/// The children of one [`Tx::finish`] that have yet to run.
///
/// They may borrow for `'child`, which covers the parent's locals. What they spawn or leave for
/// after the commit may borrow only for `'scope`.
pub struct Children<'child, 'scope> {
    pub(crate) queue: VecDeque<Child<'child, 'scope>>,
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
    /// Runs the child transactions that `open` starts, in any order and in parallel on idle
    /// workers, and returns when all have finished.
    ///
    /// Children see this transaction's writes and are isolated from each other. To the outside,
    /// this transaction and all its descendants are one atomic step.
    ///
    /// A child that aborts undoes only itself: the result lists the reasons. A child that panics
    /// or retries does so for this transaction too. Nesting more than 100 deep aborts.
    ///
    /// ```
    /// use keylane::{Executor, TxArray};
    ///
    /// let squares = TxArray::from_fn(8, |_| 0);
    /// let sum = Executor::new()?.submit(0, move |tx| {
    ///     let squares = &squares;
    ///     tx.finish(|children| {
    ///         for n in 0..8 {
    ///             children.start(move |tx, _| squares.set(tx, n, n * n));
    ///         }
    ///     })?;
    ///     Ok(squares.to_vec(tx)?.iter().sum::<usize>())
    /// });
    /// assert_eq!(sum.wait()?, 140);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn finish<'child>(
        &mut self,
        open: impl FnOnce(&mut Children<'child, 'scope>),
    ) -> TxResult<Vec<Box<dyn std::error::Error + Send + Sync>>> {
        if self.must_roll_back() {
            return Err(TxError::STOP);
        }
        self.refuse_speculation()?;
        if self.nesting.depth == DEPTH_MAX {
            return self.abort(format!("transactions nest at most {DEPTH_MAX} deep"));
        }
        let mut children = Children {
            queue: VecDeque::new(),
        };
        open(&mut children);
        self.nesting.depth += 1;
        let aborts = self.run_children(&mut children);
        self.nesting.depth -= 1;
        aborts.map_err(|cause| {
            self.set_rollback(cause);
            TxError::STOP
        })
    }

    /// Lets `pool` help with this runner's children.
    pub(crate) fn set_helper_pool(&mut self, pool: Option<Arc<dyn HelperPool>>) {
        self.nesting.pool = pool;
    }

    fn run_children(
        &mut self,
        children: &mut Children<'_, 'scope>,
    ) -> Result<Vec<Reason>, RollbackCause> {
        let mut aborts = Vec::new();
        // How many children to run here before sharing out again.
        let (mut alone, mut round) = (0, 1);
        loop {
            if alone == 0 && children.queue.len() > 1 && self.can_run_in_parallel() {
                let shared = self.run_in_parallel(children, &mut aborts)?;
                round = if shared.finished < SHARED_MIN {
                    2 * round
                } else {
                    1
                };
                alone = shared.delegated + round - 1;
                continue;
            }
            let Some(child) = children.queue.pop_front() else {
                return Ok(aborts);
            };
            alone = alone.saturating_sub(1);
            match self.run_child(child, children) {
                ChildEnd::Committed => {}
                ChildEnd::Aborted(reason) => aborts.push(reason),
                ChildEnd::Stopped(cause, _) => return Err(cause),
            }
        }
    }

    /// Runs one child in this region. It does not unwind.
    pub(crate) fn run_child<'child>(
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
