//! `Tx::finish`: runs a transaction's children, with helpers for as long as that pays.

use std::collections::VecDeque;

use super::child::{ChildEnd, Children};
use super::pacing::Pacing;
use crate::error::{Reason, contain};
use crate::tx::Tx;
use crate::tx::attempt::RollbackCause;
use crate::{TxError, TxResult};

/// Keeps the deepest nesting well inside a thread's default stack.
const DEPTH_MAX: usize = 100;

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
        if self.attempt.must_roll_back() {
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
        // One at a time, since a second panic during unwinding would end the process.
        children
            .queue
            .into_iter()
            .for_each(|child| drop(contain(|| drop(child))));
        aborts.map_err(|cause| {
            self.set_rollback(cause);
            TxError::STOP
        })
    }

    /// Runs all children without unwinding. After an error, the unfinished ones are in the queue.
    fn run_children(
        &mut self,
        children: &mut Children<'_, 'scope>,
    ) -> Result<Vec<Reason>, RollbackCause> {
        let mut aborts = Vec::new();
        let (mut delegated, mut pacing) = (0_usize, None::<Box<Pacing>>);
        loop {
            let is_alone = delegated > 0 || pacing.as_deref().is_some_and(Pacing::should_pause);
            if !is_alone && children.queue.len() > 1 && self.can_run_in_parallel() {
                delegated = self.run_in_parallel(children, &mut aborts, &mut pacing)?;
                continue;
            }
            let Some(child) = children.queue.pop_front() else {
                return Ok(aborts);
            };
            let is_below_delegated = self.nesting.is_delegated;
            self.nesting.is_delegated |= delegated > 0;
            let end = self.run_child(child, children);
            self.nesting.is_delegated = is_below_delegated;
            delegated = delegated.saturating_sub(1);
            pacing.iter_mut().for_each(|pacing| pacing.count_child());
            match end {
                ChildEnd::Committed => {}
                ChildEnd::Aborted(reason) => aborts.push(reason),
                ChildEnd::Stopped(cause, child) => {
                    children.queue.extend(child);
                    return Err(cause);
                }
            }
        }
    }
}
