//! What all views share: a place in their collection's histories, and reading through those.

use std::any::Any;
use std::cell::OnceCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::history::{History, Index};
use crate::collections::raw::Recorder;
use crate::error::Panic;
use crate::sync::OnceLock;
use crate::tx::{drop_flat, role};
use crate::{Error, Tx, TxError, TxResult, atomically};

/// One transaction of an iterator copies at most this many items, and about this many bytes.
const BATCH_MAX: usize = 256;
const BATCH_BYTES: usize = 64 << 10;
/// Items that own memory may be of any size. A batch has at most this share of them.
const BATCHES_MIN: usize = 64;

/// How many of a view's `length` items to copy at once.
pub(super) fn batch_size<T>(length: usize) -> usize {
    let by_share = if std::mem::needs_drop::<T>() {
        length / BATCHES_MIN
    } else {
        usize::MAX
    };
    by_share
        .min(BATCH_BYTES / size_of::<T>().max(1))
        .clamp(1, BATCH_MAX)
}

/// The concrete history behind one that a collection holds.
pub(super) fn downcast<H: Any + Send + Sync>(history: Arc<dyn Any + Send + Sync>) -> Arc<H> {
    history
        .downcast()
        .expect("a collection's histories are all of one type")
}

/// The histories that a view has joined.
pub(super) trait Histories: Send + Sync + 'static {
    type Index: Index;

    fn iter(&self) -> impl Iterator<Item = &History<Self::Index>>;

    /// Takes the histories that have no view out of their collection.
    fn detach(&self, tx: &mut Tx<'_>) -> TxResult<()>;
}

type Leave = Box<dyn FnOnce() + Send + Sync>;

/// Keeps a view's versions in its histories, until this is dropped.
pub(super) struct Hold {
    pub(super) number: u64,
    loss: Arc<Loss>,
    leave: Option<Leave>,
}

impl Hold {
    /// The caller holds all the coarse locks of the collection for writing.
    pub(super) fn new(histories: Arc<impl Histories>) -> Arc<Self> {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        // Relaxed: the collection's coarse locks order the numbers that its views draw.
        let (number, loss) = (NEXT.fetch_add(1, Relaxed), Arc::new(Loss(OnceLock::new())));
        histories.iter().for_each(|it| it.join(number, &loss));
        let leave = move || {
            // A key's `Ord` or `Clone` runs under a history's mutex. Inside a transaction, it gets an
            // error and not a deadlock if it calls back. The body may run twice, but leaves once.
            let garbage = OnceCell::new();
            let leave = || Vec::from_iter(histories.iter().map(|it| it.leave(number)));
            atomically(|_| Ok(_ = garbage.get_or_init(leave))).expect("it contains its panics");
            if histories.iter().any(|history| history.newest() == 0) {
                atomically(|tx| histories.detach(tx)).expect("it runs no user's code");
            }
            // Old values may own other views. Drop them without recursion.
            drop_flat(Box::new((garbage, histories)));
        };
        let leave: Option<Leave> = Some(Box::new(leave));
        Arc::new(Self {
            number,
            loss,
            leave,
        })
    }

    /// Runs `read` as a transaction, and fails if a save has panicked. The check comes second,
    /// since `read` waits for each writer of the data that it reads.
    pub(super) fn read<R>(&self, read: impl Fn(&mut Tx<'_>) -> TxResult<R>) -> Result<R, Error> {
        let result = atomically(read);
        match self.loss.0.get() {
            None => result,
            Some(panic) => Err(Error::Invalid(format!(
                "saving an old value for it panicked: {panic}"
            ))),
        }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        match self.leave.take() {
            Some(leave) if role::in_transaction() => role::defer(Box::new(move |_| leave())),
            Some(leave) => leave(),
            None => {}
        }
    }
}

/// Whether saving something for a view has panicked, so that it can no longer be read.
pub(super) struct Loss(OnceLock<Panic>);

impl Loss {
    pub(super) fn record(&self, panic: &Panic) {
        self.0.get_or_init(|| Panic::new(panic.message()));
    }
}

/// For a part that has been written since the cut, and has no version.
pub(super) fn missing() -> TxError {
    TxError::new("an old value is missing, since a key's `Clone`, `Hash` or `Ord` is inconsistent")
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
