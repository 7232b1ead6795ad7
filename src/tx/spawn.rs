//! Transactions that follow a commit, singly or in waves (Aggro's task graphs).

use std::collections::VecDeque;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::Tx;
use super::attempt::Hook;
use crate::{Key, TxResult};

pub(crate) type Body<'scope> = Box<dyn Fn(&mut Tx<'scope>) -> TxResult<()> + Send + 'scope>;

pub(super) fn boxed<'scope, R: Send + 'scope>(
    body: impl Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope,
) -> Body<'scope> {
    Box::new(move |tx| body(tx).map(|result| tx.dispose(result)))
}

/// A transaction that starts when its parent has committed.
pub(crate) struct Spawn<'scope> {
    pub(crate) key: Key,
    pub(crate) body: Body<'scope>,
    /// What starts when this transaction has finished, with all its descendants.
    pub(crate) later: Option<Waves<'scope>>,
}

/// Steps that run one after another. Each starts when the one before has finished, along with
/// everything that it spawned or scheduled. Hand them to [`Tx::schedule`].
///
/// A transaction that aborts or panics has finished too: later waves still run.
///
/// ```
/// use keylane::aggregate::Sum;
/// use keylane::{atomically, Executor, TxAggregator, TxCell, Waves};
///
/// let (sum, mean) = (&TxAggregator::new(Sum::new()), &TxCell::new(0));
/// Executor::new()?.scope(|scope| {
///     scope.execute(0, move |tx| {
///         let waves = Waves::new()
///             .then_loop(0..1_001, 100, move |tx, n| sum.update(tx, n))
///             .then(0, move |tx| {
///                 let total = sum.get(tx)?;
///                 mean.set(tx, total / 1_001)
///             });
///         tx.schedule(waves);
///         Ok(())
///     })
/// })?;
/// assert_eq!(atomically(|tx| mean.get(tx))?, 500);
/// # Ok::<(), keylane::Error>(())
/// ```
#[derive(Default)]
#[must_use = "waves run only when given to `Tx::schedule`"]
pub struct Waves<'scope>(VecDeque<(Key, Body<'scope>)>);

impl<'scope> Waves<'scope> {
    /// No waves yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a wave that begins with one transaction.
    pub fn then<R: Send + 'scope>(
        mut self,
        key: impl Into<Key>,
        body: impl Fn(&mut Tx<'scope>) -> TxResult<R> + Send + 'scope,
    ) -> Self {
        self.0.push_back((key.into(), boxed(body)));
        self
    }

    /// Adds a wave that calls `body` for each index. Each `chunk` of indices, at least one, is a
    /// transaction.
    pub fn then_loop(
        self,
        indices: Range<usize>,
        chunk: usize,
        body: impl Fn(&mut Tx<'scope>, usize) -> TxResult<()> + Send + Sync + 'scope,
    ) -> Self {
        let (body, chunk) = (Arc::new(body), chunk.max(1));
        self.then(Key::CONSTANT, move |tx| {
            for start in indices.clone().step_by(chunk) {
                let (body, end) = (body.clone(), indices.end.min(start.saturating_add(chunk)));
                tx.spawn(Key::hashed(start), move |tx| {
                    (start..end).try_for_each(|index| body(tx, index))
                });
            }
            Ok(())
        })
    }

    /// Adds a wave with a transaction for each item that `worklist` returns when the wave
    /// begins. That is usually [`take`](crate::TxAggregator::take) on a set union which the wave
    /// before has filled.
    pub fn then_each<T: Send + 'scope, I: IntoIterator<Item = T>, K: Into<Key>>(
        self,
        worklist: impl Fn(&mut Tx<'scope>) -> TxResult<I> + Send + 'scope,
        key: impl Fn(&T) -> K + Send + 'scope,
        body: impl Fn(&T, &mut Tx<'scope>) -> TxResult<()> + Send + Sync + 'scope,
    ) -> Self {
        let body = Arc::new(body);
        self.then(Key::CONSTANT, move |tx| {
            for item in worklist(tx)? {
                let body = body.clone();
                tx.spawn(key(&item), move |tx| body(&item, tx));
            }
            Ok(())
        })
    }

    /// The first wave, carrying the rest.
    pub(crate) fn into_spawn(mut self) -> Option<Spawn<'scope>> {
        let (key, body) = self.0.pop_front()?;
        Some(Spawn {
            key,
            body,
            later: (!self.0.is_empty()).then_some(self),
        })
    }
}

impl fmt::Debug for Waves<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Waves")
            .field("count", &self.0.len())
            .finish()
    }
}

impl<'scope> Tx<'scope> {
    /// Starts `waves` once this transaction has committed. The enclosing scope waits for them.
    pub fn schedule(&mut self, waves: Waves<'scope>) {
        if let Some(first) = waves.into_spawn() {
            self.attempt.add_hook(Hook::Spawn(first));
        }
    }
}
