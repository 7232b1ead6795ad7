//! Transactions that called `retry`, until what they read changes.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::task::Wake;

use crate::executor::shared::Shared;
use crate::queue::task::{Batch, Budget, Progress, TaskContext, ToPark};
use crate::sync::Mutex;
use crate::tx::{Turn, Watch};

struct ParkedTransaction {
    lane: usize,
    transaction: Box<dyn Batch>,
    watch: Watch,
}

/// A transaction that has been woken, with its watch, which keeps its place among the waiters.
struct Woken {
    transaction: Box<dyn Batch>,
    watch: Option<Watch>,
}

impl Batch for Woken {
    fn remaining(&self) -> usize {
        self.transaction.remaining()
    }

    fn run(&mut self, cx: &mut TaskContext<'_>, budget: Budget) -> Progress {
        let parked_before = cx.to_park.len();
        let progress = self.transaction.run(cx, budget);
        if let Some(again) = cx.to_park.get_mut(parked_before) {
            again.previous = self.watch.take();
        }
        progress
    }
}

#[derive(Default)]
pub(crate) struct Parked(Mutex<Table>);

#[derive(Default)]
struct Table {
    transactions: BTreeMap<u64, ParkedTransaction>,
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
    /// Parks a transaction. The caller's region still holds every object of the footprint. Returns
    /// the `Turn` from `Watch::new`.
    pub(crate) fn add(&self, shared: &Arc<Shared>, lane: usize, to_park: ToPark) -> Option<Turn> {
        let ToPark {
            transaction,
            footprint,
            previous,
        } = to_park;
        // The table stays locked, since a late wake-up for another waiter may fire the watch now.
        let mut table = self.0.lock();
        let id = table.next_id;
        table.next_id += 1;
        let waker = Arc::new(Unpark {
            shared: Arc::downgrade(shared),
            id,
        })
        .into();
        transaction.on_park(&waker);
        let (watch, turn) = Watch::new(&footprint, waker, previous);
        table.transactions.insert(
            id,
            ParkedTransaction {
                lane,
                transaction,
                watch,
            },
        );
        turn
    }

    fn requeue(&self, id: u64, shared: &Shared) {
        // Queued under the lock, so that the transaction is always either parked or queued.
        let mut table = self.0.lock();
        if let Some(ParkedTransaction {
            lane,
            transaction,
            watch,
        }) = table.transactions.remove(&id)
        {
            let watch = Some(watch);
            shared.lanes[lane].push_batch(Box::new(Woken { transaction, watch }));
            drop(table);
            shared.notify_lane(lane);
        }
    }

    pub(crate) fn requeue_all(&self, shared: &Shared) {
        self.requeue_if(shared, |_| true);
    }

    /// Returns whether any of the job's items was parked.
    pub(crate) fn requeue_job(&self, job: u64, shared: &Shared) -> bool {
        self.requeue_if(shared, |transaction| transaction.job() == job)
    }

    fn requeue_if(&self, shared: &Shared, is_due: impl Fn(&dyn Batch) -> bool) -> bool {
        let table = self.0.lock();
        let due = (table.transactions.iter()).filter(|(_, parked)| is_due(&*parked.transaction));
        let ids = Vec::from_iter(due.map(|(&id, _)| id));
        drop(table);
        ids.iter().for_each(|&id| self.requeue(id, shared));
        !ids.is_empty()
    }

    pub(crate) fn len(&self) -> usize {
        self.0.lock().transactions.len()
    }
}
