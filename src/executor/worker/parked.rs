//! Transactions that called `retry`, until what they read changes.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::task::Wake;

use crate::executor::shared::Shared;
use crate::executor::task::context::Batch;
use crate::isolation::{RecordedAccess, Watch};
use crate::sync::Mutex;

struct ParkedTransaction {
    lane: usize,
    transaction: Box<dyn Batch>,
    _watch: Watch,
}

#[derive(Default)]
pub(crate) struct Parked(Mutex<Table>);

#[derive(Default)]
struct Table {
    transactions: HashMap<u64, ParkedTransaction>,
    next_id: u64,
}

struct Unpark {
    shared: Weak<Shared>,
    id: u64,
}

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        if let Some(shared) = self.shared.upgrade() {
            shared.parked.requeue(self.id, &shared);
        }
    }
}

impl Parked {
    /// The caller's region still holds every object of `footprint`.
    pub(crate) fn add(
        &self,
        shared: &Arc<Shared>,
        lane: usize,
        transaction: Box<dyn Batch>,
        footprint: &[RecordedAccess],
    ) {
        // Locked throughout, since a late wake-up meant for another may fire the watch at once.
        let mut table = self.0.lock();
        let id = table.next_id;
        table.next_id += 1;
        let waker = Arc::new(Unpark {
            shared: Arc::downgrade(shared),
            id,
        })
        .into();
        transaction.on_park(&waker);
        table.transactions.insert(
            id,
            ParkedTransaction {
                lane,
                transaction,
                _watch: Watch::new(footprint, waker),
            },
        );
    }

    fn requeue(&self, id: u64, shared: &Shared) {
        // Queued under the lock, so that it is at all times either parked or queued.
        let mut table = self.0.lock();
        if let Some(ParkedTransaction {
            lane, transaction, ..
        }) = table.transactions.remove(&id)
        {
            shared.lanes[lane].push_batch(transaction);
            drop(table);
            shared.notify_lane(lane);
        }
    }

    pub(crate) fn requeue_all(&self, shared: &Shared) {
        let ids: Vec<u64> = self.0.lock().transactions.keys().copied().collect();
        ids.into_iter().for_each(|id| self.requeue(id, shared));
    }

    pub(crate) fn len(&self) -> usize {
        self.0.lock().transactions.len()
    }
}
