//! Consistent views of collections, to be read while their writers go on. See [`snapshot()`].

// # Protocol
//
// The *cut* is one short transaction. It takes all the coarse locks of each collection for writing,
// and adds a *capture* to their lists. So the cut has a place in the serial order.
//
// - A writer holds a coarse lock anyway, and so sees the list. Before it changes a bucket, a leaf
//   or an element, each capture *saves* the old data, unless it already has. The first save is of
//   the data as it was at the cut, so no rollback undoes a save.
// - A reader runs short transactions too. It locks the live data first and looks at the capture
//   second. What is not saved by then has not been changed since the cut.
//
// A save only appends to a log, since a search would miss the cache and double a small write's
// time. Readers put the log in order. Nobody waits for a transaction's lock while holding a
// capture's mutex.

mod array;
mod bit_set;
mod debug;
mod hash_map;
mod hold;
#[cfg(all(test, keylane_loom))]
mod models;
mod queue;
mod runs;
#[cfg(feature = "serde")]
mod serde;
mod sets;
mod sources;
mod tree_map;

pub use array::ArrayView;
pub use hash_map::HashMapView;
pub use queue::QueueView;
pub use sets::{HashSetView, TreeSetView};
pub use sources::Source;
pub use tree_map::TreeMapView;

use crate::{Error, atomically};

/// One moment of one or several collections, to be read at leisure, on any thread.
///
/// It is strictly serializable with all transactions, and takes the same few microseconds however
/// large the collections are. Writers go on. While a view lives, the first write to each bucket,
/// leaf or element saves a copy. So a view's memory grows with the writes, up to one full copy.
///
/// `sources` is a reference to a collection, or a tuple, array, slice or `Vec` of those. See
/// [`Source`] for what each gives.
///
/// ```
/// use keylane::{atomically, snapshot, TxCell, TxHashMap};
///
/// let (stock, sold) = (TxHashMap::<_, _>::from_iter([("bolt", 3)]), TxCell::new(0));
/// let (old_stock, old_sold) = snapshot((&stock, &sold))?;
/// atomically(|tx| { stock.put(tx, "bolt", 2)?; sold.set(tx, 1) })?;
/// assert_eq!((old_stock.get("bolt"), old_sold), (Some(3), 0));
/// # Ok::<(), keylane::Error>(())
/// ```
///
/// # Reading a view
/// Each read, and the drop, runs short transactions on the calling thread, and so may wait for a
/// writer as [`atomically`] does. A read panics inside a transaction's body. It also panics if a
/// `Clone` panicked while a writer was saving data for the view. That writer is not disturbed.
///
/// # Errors
/// [`Error::InsideTransaction`] in a transaction's body, [`Error::Panicked`] if the `Clone` of a
/// single value panics, and [`Error::Aborted`] for a poisoned [`TxBox`](crate::TxBox).
pub fn snapshot<S: Source>(sources: S) -> Result<S::View, Error> {
    atomically(|tx| sources.cut(tx, sources::Cut(())))
}
