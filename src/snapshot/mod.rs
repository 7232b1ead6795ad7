//! Consistent views of collections, to be read while their writers go on. See [`snapshot()`].

// # Protocol
//
// The *cut* is one short transaction. It takes all the coarse locks of each collection for writing,
// draws a number for the view, and joins the locks' *histories*. So the cut has a place in the
// serial order. It changes no value, and wakes nobody.
//
// - A writer holds a coarse lock anyway, and so sees its history. Before it changes a bucket, a leaf
//   or an element, it *saves* the old data there, unless that has been done since the newest cut.
//   No rollback undoes a save.
// - A reader runs short transactions too. It uses live data only if, with that locked, nothing of
//   it has been saved since the view's cut.

mod array;
mod both_ends;
mod debug;
mod hash_map;
mod history;
mod hold;
#[cfg(all(test, keylane_loom))]
mod models;
mod queue;
#[cfg(feature = "serde")]
mod serde;
mod sets;
mod sources;
mod tree_map;

pub use array::ArrayView;
pub use hash_map::HashMapView;
pub use queue::QueueView;
pub use sets::{HashSetView, TreeSetView};
pub(crate) use sources::Cut;
pub use sources::Source;
pub use tree_map::TreeMapView;

use crate::{Error, atomically};

/// One moment of one or several collections, to be read at leisure, on any thread.
///
/// It is strictly serializable with all transactions, and takes some microseconds however
/// large the collections are. Writers go on. While a view lives, the first write to each bucket,
/// leaf or element saves a copy, which all views share. So memory grows with the writes, up to one
/// full copy for each moment that has a view.
///
/// A view copies values with `Clone`. A [`TxCell`](crate::TxCell) or another handle in a value is
/// therefore still live in the view, and a sum over such cells may never have existed. Store plain
/// values, or give the cells to `snapshot` too, as a `Vec`.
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
/// Each read, and dropping a collection's last view, runs short transactions on the calling thread, and so may wait for a
/// writer as [`atomically`] does. A read panics inside a transaction's body. It also panics if a
/// `Clone` panicked while a writer was saving data for the view. That writer is not disturbed.
///
/// # Errors
/// [`Error::InsideTransaction`] in a transaction's body, [`Error::Panicked`] if the `Clone` of a
/// single value panics, and [`Error::Aborted`] for a poisoned [`TxBox`](crate::TxBox).
pub fn snapshot<S: Source>(sources: S) -> Result<S::View, Error> {
    atomically(|tx| {
        let mut view = sources.cut(tx, Cut(()))?;
        sources.complete(&mut view, Cut(()));
        Ok(view)
    })
}
