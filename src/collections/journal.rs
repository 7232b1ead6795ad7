//! Named operations on any collection, and the journal that keeps a speculative task's.

use std::borrow::Cow;
use std::hash::Hash;

use foldhash::HashMap;

use crate::error::contain;
use crate::isolation::Draft;
use crate::operation::{Operation, Term};
use crate::{Tx, TxResult};

/// A collection as named operations see it: a value at each index or key.
pub(super) trait Entries<At>: Clone + Send + 'static {
    type Entry: Clone + Send + 'static;

    fn collection(&self) -> usize;

    /// The value that all tasks share, whatever this one has drafted.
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
    tx.guarded(|tx| match tx.is_guessing() {
        true => guess(entries, tx, at, operation),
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

/// One task's operations on one entry.
struct Page<T: Clone> {
    /// Their result on the state that the task saw.
    private: T,
    operations: Vec<Logged<T>>,
}

struct Journal<C: Entries<At>, At> {
    target: C,
    pages: HashMap<At, Page<C::Entry>>,
}

#[cold]
fn guess<C, At, O>(entries: &C, tx: &mut Tx<'_>, at: At, operation: O) -> TxResult<O::Output>
where
    C: Entries<At>,
    At: Clone + Hash + Eq + Send + Sync + 'static,
    O: Operation<C::Entry>,
{
    let location = (entries.collection(), Term::new(at.clone()));
    let new = || Journal {
        target: entries.clone(),
        pages: HashMap::default(),
    };
    let mut page = match tx.draft_or(location.0, new)?.pages.remove(&at) {
        Some(page) => page,
        None => Page {
            private: tx
                .read_described(&location, |tx| entries.shared(tx, &at).map(Cow::into_owned))?,
            operations: Vec::new(),
        },
    };
    // On the true value it might not have panicked, so the task has to run at its turn.
    let (output, changed) = contain(|| on_copy(&page.private, |entry| operation.apply(entry)))
        .map_err(|_| tx.stop_guessing())?;
    page.private = changed.unwrap_or(page.private);
    tx.describe(&location, |into| operation.describe(&output, into));
    page.operations
        .push(Box::new(move |entry| drop(operation.apply(entry))));
    tx.draft_or(location.0, new)?.pages.insert(at, page);
    Ok(output)
}

impl<C: Entries<At>, At: Send + 'static> Draft for Journal<C, At> {
    fn is_described(&self) -> bool {
        true
    }

    fn replay(self: Box<Self>, tx: &mut Tx<'_>, _by_sequence: bool) -> TxResult<()> {
        for (at, Page { operations, .. }) in self.pages {
            perform(&self.target, tx, at, |entry| {
                operations.iter().for_each(|operation| operation(entry));
            })?;
        }
        tx.discard(self.target);
        Ok(())
    }
}
