//! Encoding rows for surrealmx, loading it, and running a transaction on it.

use serde::{Deserialize, Serialize};
use surrealmx::{Database, Error, Transaction};

const ROWS_PER_COMMIT: usize = 1_000;

pub(super) const OPEN: &str = "the transaction is open";

/// What a transaction needs in order to be serializable.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Isolation {
    ReadOnly,
    /// Enough if it writes all that it reads, and spares surrealmx its read set.
    Snapshot,
    Serializable,
}

/// A row of up to `capacity` bytes takes one allocation.
pub(super) fn encode(row: &impl Serialize, capacity: usize) -> Vec<u8> {
    postcard::to_extend(row, Vec::with_capacity(capacity)).expect("a row can be encoded")
}

pub(super) fn decode<'a, R: Deserialize<'a>>(bytes: &'a [u8]) -> R {
    postcard::from_bytes(bytes).expect("it was encoded from such a row")
}

pub(super) fn load<K: AsRef<[u8]>>(database: &Database, rows: impl Iterator<Item = (K, Vec<u8>)>) {
    let mut rows = rows.peekable();
    while rows.peek().is_some() {
        let mut tx = database.transaction(true).with_snapshot_isolation();
        for (key, value) in rows.by_ref().take(ROWS_PER_COMMIT) {
            tx.set(key.as_ref(), value).expect(OPEN);
        }
        tx.commit().expect("nothing else writes");
    }
    // Or its background thread would do this during another contender's turn.
    database.run_cleanup();
}

/// Runs `body` until it commits without a conflict. If it fails, it is rolled back.
pub(super) fn transact<T, E>(
    database: &Database,
    isolation: Isolation,
    mut body: impl FnMut(&mut Transaction) -> Result<T, E>,
) -> Result<T, E> {
    let writes = isolation != Isolation::ReadOnly;
    loop {
        let tx = database.transaction(writes);
        let mut tx = match isolation {
            Isolation::ReadOnly | Isolation::Snapshot => tx.with_snapshot_isolation(),
            Isolation::Serializable => tx.with_serializable_snapshot_isolation(),
        };
        let output = body(&mut tx)?;
        if !writes {
            return Ok(output);
        }
        match tx.commit() {
            Ok(()) => return Ok(output),
            Err(Error::KeyReadConflict | Error::KeyWriteConflict) => {}
            Err(error) => panic!("surrealmx could not commit: {error}"),
        }
    }
}
