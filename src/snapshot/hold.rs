//! What all views share: keeping a capture in its collection, and reading through it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::collections::raw::Membership;
use crate::error::{Panic, contain};
use crate::sync::OnceLock;
use crate::tx::{drop_flat, role};
use crate::{Error, Tx, TxResult, atomically};

type Leave = Box<dyn Fn(&mut Tx<'_>) -> TxResult<()> + Send + Sync>;

/// Draws a capture's number, above all earlier ones. The caller holds the collection's locks.
pub(super) fn next_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    // Relaxed: the collection's coarse locks order the numbers that its captures draw.
    NEXT.fetch_add(1, Relaxed)
}

/// Keeps a capture in its collection's list, until this is dropped.
pub(super) struct Hold {
    leave: Option<Leave>,
    /// Whether the cut has committed. Relaxed: it is set before `snapshot` returns.
    has_joined: AtomicBool,
}

impl Hold {
    pub(super) fn new<C: ?Sized + Send + Sync + 'static>(
        tx: &mut Tx<'_>,
        capture: Arc<C>,
        change: impl Fn(&mut Tx<'_>, Membership<C>) -> TxResult<()> + Send + Sync + 'static,
    ) -> TxResult<Arc<Self>> {
        change(tx, Membership::Joins(capture.clone()))?;
        let leave = move |tx: &mut Tx<'_>| change(tx, Membership::Leaves(capture.clone()));
        let hold = Arc::new(Self {
            leave: Some(Box::new(leave)),
            has_joined: AtomicBool::new(false),
        });
        let same = hold.clone();
        tx.on_commit(move || same.has_joined.store(true, Relaxed));
        Ok(hold)
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let Some(leave) = self.leave.take().filter(|_| *self.has_joined.get_mut()) else {
            return;
        };
        let leave = move || {
            atomically(|tx| leave(tx)).expect("it runs no user's code");
            // The closure owns the capture, which may own other views. Drop them without recursion.
            drop_flat(Box::new(leave));
        };
        match role::in_transaction() {
            true => role::defer(Box::new(move |_| leave())),
            false => leave(),
        }
    }
}

/// Whether a capture has failed to save something, and so can no longer be read.
pub(super) struct Loss(OnceLock<Panic>);

impl Loss {
    pub(super) fn new() -> Self {
        Self(OnceLock::new())
    }

    /// Runs `save` for a writer. A panic is recorded here, and does not reach the writer.
    pub(super) fn guard(&self, save: impl FnOnce()) {
        if self.0.get().is_none()
            && let Err(panic) = contain(save)
        {
            self.0.get_or_init(|| panic);
        }
    }

    /// Runs `read` as a transaction, and fails if a save has panicked. The check comes second,
    /// since `read` waits for each writer of the data that it reads.
    pub(super) fn read<R>(&self, read: impl Fn(&mut Tx<'_>) -> TxResult<R>) -> Result<R, Error> {
        let result = atomically(read);
        match self.0.get() {
            None => result,
            Some(panic) => Err(Error::Invalid(format!(
                "saving an old value for it panicked: {panic}"
            ))),
        }
    }
}

#[track_caller]
pub(super) fn or_panic<T>(read: Result<T, Error>) -> T {
    match read {
        Ok(value) => value,
        Err(Error::InsideTransaction) => panic!("a snapshot cannot be read inside a transaction"),
        Err(error) => panic!("the snapshot cannot be read: {error}"),
    }
}

/// The items of each batch in turn.
pub(super) fn flatten<T>(
    batches: impl Iterator<Item = Result<Vec<T>, Error>>,
) -> impl Iterator<Item = Result<T, Error>> {
    batches.flat_map(|batch| {
        let (items, error) =
            batch.map_or_else(|error| (Vec::new(), Some(error)), |items| (items, None));
        items.into_iter().map(Ok).chain(error.map(Err))
    })
}

/// Defines what every view has.
macro_rules! view_basics {
    ($name:ident<$($parameter:ident),+>, |$this:ident| $length:expr, { $($field:tt),+ }) => {
        impl<$($parameter),+> $name<$($parameter),+> {
            /// How many items there were.
            pub fn len(&self) -> usize {
                let $this = self;
                $length
            }

            /// Whether there were no items.
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }
        }

        /// Clones share all that has been saved.
        impl<$($parameter),+> Clone for $name<$($parameter),+> {
            fn clone(&self) -> Self {
                Self { $($field: self.$field.clone(),)+ print: self.print }
            }
        }
    };
}
pub(super) use view_basics;
