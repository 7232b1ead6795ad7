//! Named operations on any collection, and the journal that buffers them for a speculative task.

use std::borrow::Cow;
use std::hash::Hash;

use foldhash::HashMap;

use crate::error::contain;
use crate::operation::{Operation, Term};
use crate::tx::WriteBuffer;
use crate::{Tx, TxResult};

/// A collection as named operations see it: a value at each index or key.
pub(super) trait Entries<At>: Clone + Send + 'static {
    type Entry: Clone + Send + 'static;

    fn collection(&self) -> usize;

    /// The value that all tasks share, whatever this one has buffered.
    fn shared<'a>(&'a self, tx: &'a mut Tx<'_>, at: &At) -> TxResult<Cow<'a, Self::Entry>>;

    fn overwrite(&self, tx: &mut Tx<'_>, at: At, entry: Self::Entry) -> TxResult<()>;
}

pub(super) fn apply<C, At, O>(
    entries: &C,
    tx: &mut Tx<'_>,
    at: At,
    operation: O,
) -> TxResult<O::Output>
where
    C: Entries<At>,
    At: Clone + Hash + Eq + Send + Sync + 'static,
    O: Operation<C::Entry>,
{
    tx.guarded(|tx| match tx.is_speculating() {
        true => speculate(entries, tx, at, operation),
        false => perform(entries, tx, at, |entry| operation.apply(entry)),
    })
}

fn perform<C: Entries<At>, At, R>(
    entries: &C,
    tx: &mut Tx<'_>,
    at: At,
    change: impl FnOnce(&mut Cow<'_, C::Entry>) -> R,
) -> TxResult<R> {
    let old = entries.shared(tx, &at)?;
    let (result, new) = on_copy(&*old, change);
    drop(old);
    match new {
        Some(new) => entries.overwrite(tx, at, new).map(|()| result),
        None => Ok(result),
    }
}

/// What `change` returns, and the new value if it made one.
fn on_copy<T: Clone, R>(old: &T, change: impl FnOnce(&mut Cow<'_, T>) -> R) -> (R, Option<T>) {
    let mut value = Cow::Borrowed(old);
    let result = change(&mut value);
    let is_old = matches!(value, Cow::Borrowed(same) if std::ptr::eq(same, old));
    (result, (!is_old).then(|| value.into_owned()))
}

type Logged<T> = Box<dyn Fn(&mut Cow<'_, T>) + Send>;

struct Journal<C: Entries<At>, At> {
    target: C,
    /// The result of the operations on the state that the task saw.
    private: HashMap<At, C::Entry>,
    operations: Vec<(At, Logged<C::Entry>)>,
}

#[cold]
fn speculate<C, At, O>(entries: &C, tx: &mut Tx<'_>, at: At, operation: O) -> TxResult<O::Output>
where
    C: Entries<At>,
    At: Clone + Hash + Eq + Send + Sync + 'static,
    O: Operation<C::Entry>,
{
    let location = (entries.collection(), Term::new(at.clone()));
    let new = || Journal {
        target: entries.clone(),
        private: HashMap::default(),
        operations: Vec::new(),
    };
    let old = match tx.buffer_or(location.0, new)?.private.remove(&at) {
        Some(old) => old,
        None => tx.read_described(&location, |tx| entries.shared(tx, &at).map(Cow::into_owned))?,
    };
    // The operation may have panicked only on a stale value, so the task reruns at its turn.
    let (output, changed) = contain(|| on_copy(&old, |entry| operation.apply(entry)))
        .map_err(|_| tx.stop_speculating())?;
    tx.describe(&location, |into| operation.describe(&output, into));
    let journal = tx.buffer_or(location.0, new)?;
    journal.private.insert(at.clone(), changed.unwrap_or(old));
    journal
        .operations
        .push((at, Box::new(move |entry| drop(operation.apply(entry)))));
    Ok(output)
}

impl<C: Entries<At>, At: Send + 'static> WriteBuffer for Journal<C, At> {
    fn is_described(&self) -> bool {
        true
    }

    fn replay(self: Box<Self>, tx: &mut Tx<'_>, _by_sequence: bool) -> TxResult<()> {
        for (at, operation) in self.operations {
            perform(&self.target, tx, at, operation)?;
        }
        tx.discard(self.target);
        Ok(())
    }
}
