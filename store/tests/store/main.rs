//! The store on a real disk, through its public API. Crashes are simulated in `src/tests`.

mod collections;
mod files;
mod sample;
mod types;
mod watchdog;

use keylane::{Tx, TxResult, atomically};
use keylane_store::{Error, Store};
use tempfile::TempDir;
use watchdog::watchdog;

fn new_store() -> (TempDir, Store) {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(&folder).unwrap();
    (folder, store)
}

fn reopen(folder: &TempDir, store: Store) -> Store {
    store.close().unwrap();
    Store::open(folder).unwrap()
}

#[track_caller]
fn now<R>(body: impl Fn(&mut Tx<'_>) -> TxResult<R>) -> R {
    atomically(body).unwrap()
}

/// The store's error that `body` aborts with, although it ignores that.
#[track_caller]
fn refusal<R>(body: impl Fn(&mut Tx<'_>) -> TxResult<R>) -> Error {
    match atomically(|tx| Ok(body(tx).is_ok())) {
        Err(keylane::Error::Aborted(reason)) => *reason.downcast().unwrap(),
        other => panic!("{other:?}"),
    }
}
