//! What all models share.
#![allow(unsafe_code)]

use std::sync::Arc;

use loom::cell::UnsafeCell;

use crate::lock::region::inbox::Inbox;
use crate::sync::thread::{Builder, JoinHandle};
use crate::tx::Runner;
use crate::{Tx, TxCell, TxResult, atomically};

/// Runs `model` in every order that needs at most `preemptions`, unless `LOOM_MAX_PREEMPTIONS`
/// says otherwise.
pub(crate) fn check(preemptions: usize, model: fn()) {
    let mut search = loom::model::Builder::new();
    search.preemption_bound.get_or_insert(preemptions);
    search.max_branches = 5_000;
    search.check(move || {
        let main = start(move || {
            // Makes the descriptors now. Made later, they would order their maker before all
            // others.
            let runner = Runner::new(0);
            drop(Inbox::lock(runner.locker.assembly.id()));
            runner.close();

            model();
        });
        main.join().unwrap();
    });
}

pub(crate) fn start<T: Send + 'static>(code: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    Builder::new().spawn(code).unwrap()
}

/// Commits `body` on a thread of its own.
pub(crate) fn transact<T: Send + 'static>(
    body: impl Fn(&mut Tx<'_>) -> TxResult<T> + Send + 'static,
) -> JoinHandle<T> {
    start(move || atomically(body).unwrap())
}

/// Stands for plain memory. loom fails the model if a write to it is not ordered with every other
/// access.
#[derive(Clone, Default)]
pub(crate) struct Witness(Arc<UnsafeCell<()>>);

// SAFETY: it holds no data, and a model's threads all run on one real thread.
unsafe impl Send for Witness {}
// SAFETY: as above.
unsafe impl Sync for Witness {}

impl Witness {
    #[track_caller]
    pub(crate) fn read(&self) {
        self.0.with(|_| ());
    }

    #[track_caller]
    pub(crate) fn write(&self) {
        self.0.with_mut(|_| ());
    }

    pub(crate) fn write_on_rollback(&self, tx: &mut Tx<'_>) {
        // SAFETY: the record owns all that it accesses.
        unsafe { tx.log(self.clone(), |witness, _| witness.write()) }
    }
}

/// A cell whose reads, writes and rollbacks loom can see.
#[derive(Clone, Default)]
pub(crate) struct Counter {
    cell: TxCell<u64>,
    witness: Witness,
    /// loom does not see this, so it orders nothing.
    unlocked: Arc<std::sync::atomic::AtomicU64>,
}

impl Counter {
    pub(crate) fn get(&self, tx: &mut Tx<'_>) -> TxResult<u64> {
        let count = self.cell.get(tx)?;
        self.witness.read();
        Ok(count)
    }

    /// Adds one, and returns the count before.
    pub(crate) fn bump(&self, tx: &mut Tx<'_>) -> TxResult<u64> {
        let add_one = |count: &mut u64| std::mem::replace(count, *count + 1);
        let before = self.cell.modify(tx, add_one)?;
        self.witness.write();
        self.witness.write_on_rollback(tx);
        Ok(before)
    }

    /// Like `bump`, on a count that something else has to guard.
    pub(crate) fn bump_unlocked(&self) -> u64 {
        self.witness.write();
        self.unlocked.fetch_add(1, crate::sync::Relaxed)
    }

    pub(crate) fn release_early(&self, tx: &mut Tx<'_>) {
        self.cell.release_early(tx);
    }

    pub(crate) fn total(&self) -> u64 {
        atomically(|tx| self.get(tx)).unwrap()
    }
}
