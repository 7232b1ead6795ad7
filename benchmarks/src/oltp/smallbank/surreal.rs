//! SmallBank on surrealmx. A transaction that writes also writes every row that it reads, so
//! snapshot isolation is enough to make it serializable.

use surrealmx::{Database, Error, Transaction};

use super::transactions::{Store, execute};
use super::{Account, Funds, Kind, SmallBank};
use crate::contest::Entry;
use crate::oltp::entry::{SURREALMX, entry};
use crate::oltp::surreal::{self, Isolation, OPEN, decode, encode, transact};
use crate::row::Role;
use crate::threads::{on_threads, shares};

const PRESENT: &str = "every customer has an account";
const ROW_BYTES_MAX: usize = 64;

/// An [`Account`] whose name is borrowed from the stored bytes.
type Stored<'a> = (&'a str, Funds);

impl Store for Transaction {
    type Error = Error;

    fn read(&mut self, customer: u32) -> Result<Funds, Error> {
        let found = self.with_value(customer.to_be_bytes(), |bytes| {
            decode::<Stored<'_>>(bytes).1
        })?;
        Ok(found.expect(PRESENT))
    }

    fn change<T>(
        &mut self,
        customer: u32,
        change: impl FnOnce(&mut Funds) -> T,
    ) -> Result<T, Error> {
        let key = customer.to_be_bytes();
        let found = self.with_value(key, |bytes| {
            let mut row: Stored<'_> = decode(bytes);
            (change(&mut row.1), encode(&row, ROW_BYTES_MAX))
        })?;
        let (output, changed) = found.expect(PRESENT);
        self.set(key, changed)?;
        Ok(output)
    }
}

fn load(work: &SmallBank) -> Database {
    let database = Database::new();
    let stored = |(id, row): (u32, &Account)| (id.to_be_bytes(), encode(row, ROW_BYTES_MAX));
    surreal::load(&database, (0..).zip(&work.initial).map(stored));
    database
}

fn run(database: &mut Database, work: &SmallBank, count: usize) {
    on_threads(shares(&work.requests[..count], 1), |share| {
        for request in share {
            let isolation = match request.kind {
                Kind::Balance => Isolation::ReadOnly,
                _ => Isolation::Snapshot,
            };
            transact(database, isolation, |tx| execute(tx, request)).expect(OPEN);
        }
    });
}

fn check(database: &Database, work: &SmallBank, counts: &[usize]) {
    let found: Result<Vec<Funds>, _> = transact(database, Isolation::ReadOnly, |tx| {
        (0..work.initial.len() as u32)
            .map(|id| tx.read(id))
            .collect()
    });
    work.check(counts, &found.expect(OPEN));
}

pub(super) fn contender() -> Entry<SmallBank> {
    entry(SURREALMX, Role::Peer, load, run, check)
}
