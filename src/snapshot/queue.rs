//! A snapshot of a queue, through that of the tree map which holds its items by number.

use super::TreeMapView;
use super::debug::Print;
use super::hold::view_basics;
use crate::{Tx, TxQueue, TxResult};

/// A [`TxQueue`] as it was at a [`snapshot`](super::snapshot).
pub struct QueueView<T> {
    pub(super) items: TreeMapView<u64, T>,
    front: u64,
    pub(super) print: Print<Self>,
}

view_basics!(QueueView<T>, |view| view.items.len(), { items, front });

impl<T: Clone + Send + Sync + 'static> QueueView<T> {
    pub(super) fn cut(queue: &TxQueue<T>, tx: &mut Tx<'_>) -> TxResult<Self> {
        Ok(Self {
            front: queue.front.get(tx)?,
            items: TreeMapView::cut(&queue.items, tx)?,
            print: Self::PRINT,
        })
    }

    /// A copy of the item that had `index` others before it.
    #[track_caller]
    pub fn get(&self, index: usize) -> Option<T> {
        self.items.get(&self.front.checked_add(index as u64)?)
    }

    /// Copies of the items, from the front.
    ///
    /// ```
    /// # use keylane::{TxQueue, atomically, snapshot};
    /// let jobs = TxQueue::unbounded();
    /// atomically(|tx| jobs.extend(tx, [4, 5]))?;
    /// assert!(snapshot(&jobs)?.iter().eq([4, 5]));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = T> {
        self.items.iter().map(|(_, item)| item)
    }
}
