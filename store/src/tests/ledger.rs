//! Numbered transactions over three collections, whose state tells which prefix a store holds.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use keylane::{atomically, snapshot};

use super::simulated_disk::SimulatedDisk;
use crate::{Builder, Error, Store, StoredCell, StoredHashMap, StoredTreeMap};

pub(super) struct Ledger {
    pub(super) store: Store,
    disk: SimulatedDisk,
    count: StoredCell<u64>,
    sums: StoredHashMap<u64, u64>,
    recent: StoredTreeMap<u64, String>,
}

/// It syncs and makes checkpoints only when asked.
pub(super) fn on_request() -> Builder {
    Store::builder().sync_interval(Duration::MAX)
}

fn text(number: u64) -> String {
    "x".repeat(number as usize * 7 % 40)
}

impl Ledger {
    pub(super) fn open(settings: Builder, disk: &SimulatedDisk) -> Result<Self, Error> {
        let store = settings.open_on(Arc::new(disk.clone()))?;
        Ok(Self {
            count: store.cell("count", 0)?,
            sums: store.hash_map("sums")?,
            recent: store.tree_map("recent")?,
            disk: disk.clone(),
            store,
        })
    }

    /// Commits the next transaction, and returns how many there have been.
    pub(super) fn commit(&self) -> Result<u64, Error> {
        Ok(atomically(|tx| {
            let number = self.count.get(tx)? + 1;
            self.count.set(tx, number)?;
            if number % 11 == 0 {
                self.sums.clear(tx)?;
            }
            self.sums
                .upsert(tx, number % 5, || 0, |sum| *sum += number)?;
            self.recent.put(tx, number, text(number))?;
            self.recent.delete(tx, &number.wrapping_sub(3))?;
            Ok(number)
        })?)
    }

    /// Commits `transactions`, calls `wait`, and tells the disk what that has acknowledged.
    pub(super) fn commit_and(
        &self,
        transactions: u64,
        wait: fn(&Store) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let count = (0..transactions).try_fold(0, |_, _| self.commit())?;
        wait(&self.store)?;
        let image = &mut self.disk.state().image;
        image.acknowledged = image.acknowledged.max(count);
        Ok(())
    }

    /// How many transactions it holds. Panics unless those are whole, and the first ones.
    pub(super) fn check(&self) -> u64 {
        let sources = (
            self.count.source(),
            self.sums.source(),
            self.recent.source(),
        );
        let (count, sums, recent) = snapshot(sources).unwrap();
        let mut expected = BTreeMap::new();
        for number in (count / 11 * 11).max(1)..=count {
            *expected.entry(number % 5).or_insert(0) += number;
        }
        assert_eq!(BTreeMap::from_iter(sums.iter()), expected, "after {count}");
        let last = (count.saturating_sub(2).max(1)..=count).map(|number| (number, text(number)));
        assert_eq!(Vec::from_iter(recent.iter()), Vec::from_iter(last));
        count
    }
}

/// Three runs, of which the second opens no collection and so carries their changes over.
pub(super) fn history(disk: &SimulatedDisk) -> Result<(), Error> {
    let ledger = Ledger::open(on_request(), disk)?;
    ledger.commit_and(2, Store::sync)?;
    ledger.commit_and(3, Store::checkpoint)?;
    ledger.commit_and(1, Store::sync)?;
    ledger.commit_and(4, Store::sync)?;
    ledger.store.close()?;

    let store = on_request().open_on(Arc::new(disk.clone()))?;
    store.checkpoint()?;
    store.close()?;

    let ledger = Ledger::open(on_request(), disk)?;
    ledger.commit_and(3, Store::sync)?;
    ledger.commit_and(2, Store::checkpoint)?;
    ledger.commit_and(2, Store::sync)?;
    ledger.commit()?;
    ledger.store.close()
}
