//! Runs a list of tasks in parallel with exactly the result of a loop, after Janus.
//!
//! Tasks are ordinary transaction bodies on the ordinary collections. They run in *rounds*. First
//! each task of a round runs against a private view of the state at the round's start, on any
//! worker. Then, in order, each is validated and its writes are replayed. A task that read
//! something which an earlier one has changed runs again.
//!
//! ```
//! use keylane::speculate::Speculation;
//! use keylane::{Executor, TxArray};
//!
//! let balances = TxArray::from_fn(3, |account| if account == 0 { 10 } else { 0 });
//! let payments = [(0, 1, 10), (1, 2, 7), (1, 0, 7)];
//! let outcome = Speculation::in_order().run(&Executor::new()?, &payments, |&(from, to, sum), tx| {
//!     if balances.get(tx, from)? < sum {
//!         return tx.abort("overdrawn");
//!     }
//!     balances.update(tx, from, move |balance| *balance -= sum)?;
//!     balances.update(tx, to, move |balance| *balance += sum)
//! })?;
//! let paid: Vec<bool> = outcome.results.iter().map(Result::is_ok).collect();
//! assert_eq!(paid, [true, true, false]);
//! # Ok::<(), keylane::Error>(())
//! ```
//!
//! # What runs in parallel
//!
//! Any read; `set`, `modify`, `replace` and `update` on cells and arrays; `put`, `insert` and
//! `upsert` on maps; `apply` on all; callbacks and spawns. A task that does anything else is still
//! correct, but runs at its turn and not ahead of it. That covers removing or modifying a map's key
//! that the task has not itself written, scanning a map that it has written, `clear`, aggregator
//! updates, `or_else`, a `savepoint` that refuses, `finish`, `retry`, calls on an executor, and
//! mixing `apply` with other writes or later reads on one collection.
//!
//! # What conflicts
//!
//! Writes are replayed in order, so they never conflict with each other. A plain read conflicts
//! with an earlier change to its cell, element, bucket or leaf. [Named
//! operations](crate::operation) are judged place by place, by proved [`Rules`]: they conflict only
//! if a read could differ.
//!
//! A round is one transaction to the outside, so the guarantees hold against other transactions,
//! and callbacks run when their round has committed. A panic that a task meets ahead of its turn
//! is printed, but counts only if the loop would have met it.

mod history;
mod proof;
mod round;
mod rules;
mod sizing;
mod training;

use std::sync::Arc;

use crate::sync::Mutex;
use crate::tx::Detail;
use crate::{Error, Executor, Key, Tx, TxCell, TxResult};
use history::RuleCache;
use round::{Remaining, Run};
pub use rules::Rules;
use sizing::RoundSizing;

/// How to tell that a task has to run again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Detector {
    /// Judges each task's whole sequence of operations on an object. A task conflicts only if it
    /// read a value that it had not itself written, and an earlier task has since changed that.
    /// Blind writes and updates never conflict, and updates that cancel out change nothing.
    #[default]
    Sequences,
    /// The baseline: a task conflicts if an earlier one wrote anything that it touched.
    WriteSets,
    /// Like `Sequences`, but a task's steps are looked up in the [`Rules`] as it made them, with no
    /// repeats folded away. It shows what that abstraction gains.
    ConcreteSequences,
}

impl Detector {
    fn detail(self) -> Detail {
        match self {
            Self::Sequences => Detail::Shapes,
            Self::WriteSets => Detail::WriteSets,
            Self::ConcreteSequences => Detail::Steps,
        }
    }
}

/// How to run a list of tasks. See the [module](self).
#[derive(Clone, Debug)]
#[must_use = "call `run`"]
pub struct Speculation {
    in_order: bool,
    detector: Detector,
    may_pause: bool,
    rules: Option<Rules>,
    /// The addresses of objects whose stale reads are harmless, and the cells that keep them.
    harmless: Vec<(usize, Arc<dyn std::any::Any + Send + Sync>)>,
}

/// What a speculative run produced.
#[derive(Debug)]
#[non_exhaustive]
pub struct Outcome<R> {
    /// Each task's result, in input order.
    pub results: Vec<Result<R, Error>>,
    /// How often a task ran ahead of its turn.
    pub guesses: u64,
    /// How many of those runs were in vain.
    pub retries: u64,
    /// How many different pairs of sequences were looked up in the [`Rules`].
    pub lookups: u64,
    /// How many of those had no rule yet.
    pub misses: u64,
}

impl Speculation {
    /// The state and every result are those of running the tasks one by one, in order.
    pub fn in_order() -> Self {
        Self {
            in_order: true,
            detector: Detector::default(),
            may_pause: true,
            rules: None,
            harmless: Vec::new(),
        }
    }

    /// The state and results are those of some serial order. A task that conflicts waits for the
    /// next round, and does not hold the others up.
    ///
    /// ```
    /// # use keylane::{Executor, TxCell, speculate::Speculation};
    /// let total = TxCell::new(0);
    /// let add = Speculation::any_order().run(&Executor::new()?, &[1, 2, 3], |&n, tx| total.update(tx, move |sum| *sum += n))?;
    /// assert!(add.results.iter().all(Result::is_ok));
    /// assert_eq!(keylane::atomically(|tx| total.get(tx))?, 6);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn any_order() -> Self {
        Self {
            in_order: false,
            ..Self::in_order()
        }
    }

    /// The default is [`Detector::Sequences`].
    pub fn detector(mut self, detector: Detector) -> Self {
        self.detector = detector;
        self
    }

    /// Runs every task ahead of its turn, given more than one worker. Without this call,
    /// speculation pauses while it is slower than running the tasks one by one, as it is where they
    /// are very small or most guesses fail.
    pub fn without_pauses(mut self) -> Self {
        self.may_pause = false;
        self
    }

    /// Judges [named operations](crate::operation) by these rules alone, and by write sets where
    /// there is none. Without this call, each rule is proved when it is first needed.
    pub fn rules(mut self, rules: Rules) -> Self {
        self.rules = Some(rules);
        self
    }

    /// Declares it harmless for a task to read a stale value of `cell`, as when it only asks
    /// whether to raise a maximum. **The result then equals the loop's only if you are right.**
    /// Write such a cell with [`update`](TxCell::update), which is applied to its true value.
    pub fn allow_stale_reads<T: Send + Sync + 'static>(mut self, cell: &TxCell<T>) -> Self {
        self.harmless.push((cell.address(), Arc::new(cell.clone())));
        self
    }

    /// Runs `body` for each of `items` on `executor`'s workers, and waits for them, for all that
    /// they spawn, and for their callbacks. A task's abort or panic is in its result.
    ///
    /// ```
    /// # use keylane::{Executor, TxCell, speculate::Speculation};
    /// let (executor, total) = (Executor::new()?, TxCell::new(0));
    /// let outcome = Speculation::in_order().run(&executor, &[1, 2, 3], |&n, tx| {
    ///     total.modify(tx, |total| { *total += n; *total })
    /// })?;
    /// assert!(outcome.results.into_iter().flatten().eq([1, 3, 6]));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`Executor::scope`].
    pub fn run<'scope, T, R>(
        &self,
        executor: &Executor,
        items: &'scope [T],
        body: impl Fn(&'scope T, &mut Tx<'scope>) -> TxResult<R> + Send + Sync + 'scope,
    ) -> Result<Outcome<R>, Error>
    where
        T: Sync,
        R: Send + 'scope,
    {
        let run = Arc::new(Run {
            settings: self.clone(),
            workers: executor.workers(),
            length: items.len(),
            task: Box::new(move |index, tx| body(&items[index], tx)),
            results: Mutex::new(items.iter().map(|_| None).collect()),
            counts: Mutex::default(),
            rule_cache: Mutex::new(RuleCache::new(self.rules.clone())),
        });
        let first = Remaining::all(RoundSizing::new(items.len(), run.workers, self.may_pause));
        executor.for_each(&[()], |()| Key::CONSTANT, |(), tx| run.round(tx, &first))?;
        let results: Option<Vec<Result<R, Error>>> = run.results.lock().drain(..).collect();
        let ((guesses, retries), rule_cache) = (*run.counts.lock(), run.rule_cache.lock());
        // Results are missing if a spawned round failed. That failure goes only to the hook.
        Ok(Outcome {
            results: results.ok_or(Error::Cancelled)?,
            guesses,
            retries,
            lookups: rule_cache.lookups.len() as u64,
            misses: rule_cache.misses.len() as u64,
        })
    }
}
