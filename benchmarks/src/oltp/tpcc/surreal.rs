//! TPC-C on surrealmx, which stores bytes: a row is encoded with postcard.

use std::ops::{ControlFlow, Deref, Range};

use surrealmx::{Database, Transaction};

use super::Tpcc;
use super::requests::{Input, Request};
use super::store::{ArrayRow, Fields, InvalidItem, PRESENT, Row, Store, TreeRow};
use crate::contest::Entry;
use crate::oltp::entry::{SURREALMX, entry};
use crate::oltp::surreal::{self, Isolation, OPEN, decode, transact};
use crate::row::Role;

/// The table, the warehouse, and the row's key with its highest byte first, to keep the order.
type StoredKey = [u8; 10];

fn stored_key<R: Row>(warehouse: u32, key: u64) -> StoredKey {
    let mut bytes: StoredKey = [0; _];
    bytes[..2].copy_from_slice(&[R::TABLE, warehouse as u8]);
    bytes[2..].copy_from_slice(&key.to_be_bytes());
    bytes
}

fn encode<R: Row>(row: &R) -> Vec<u8> {
    // Most rows then need no second allocation.
    surreal::encode(row, 2 * size_of::<R>())
}

/// A decoded row, which is stored again when it is dropped.
pub(super) struct WriteBack<'a, R: Row> {
    tx: &'a mut Transaction,
    key: StoredKey,
    row: R,
}

impl<R: Row> Deref for WriteBack<'_, R> {
    type Target = R;

    fn deref(&self) -> &R {
        &self.row
    }
}

impl<R: Row> Fields<R> for WriteBack<'_, R> {
    fn field<F>(&mut self, select: impl Fn(&mut R) -> &mut F) -> &mut F {
        select(&mut self.row)
    }
}

impl<R: Row> Drop for WriteBack<'_, R> {
    fn drop(&mut self) {
        self.tx.set(self.key, encode(&self.row)).expect(OPEN);
    }
}

fn fetch<R: Row>(tx: &Transaction, warehouse: u32, key: u64) -> R {
    let found = tx.with_value(stored_key::<R>(warehouse, key), |bytes| decode(bytes));
    found.expect(OPEN).expect(PRESENT)
}

fn open<R: Row>(tx: &mut Transaction, warehouse: u32, key: u64) -> WriteBack<'_, R> {
    WriteBack {
        row: fetch(tx, warehouse, key),
        key: stored_key::<R>(warehouse, key),
        tx,
    }
}

impl Store for Transaction {
    type Error = InvalidItem;
    type Edit<'a, R: Row> = WriteBack<'a, R>;

    const ROLLS_BACK: bool = true;

    fn read<R: ArrayRow, T>(
        &mut self,
        warehouse: u32,
        index: u32,
        look: impl FnOnce(&R) -> T,
    ) -> Result<T, InvalidItem> {
        Ok(look(&fetch(self, warehouse, index.into())))
    }

    fn edit<R: ArrayRow>(
        &mut self,
        warehouse: u32,
        index: u32,
    ) -> Result<WriteBack<'_, R>, InvalidItem> {
        Ok(open(self, warehouse, index.into()))
    }

    fn read_entry<R: TreeRow, T>(
        &mut self,
        warehouse: u32,
        key: u64,
        look: impl FnOnce(&R) -> T,
    ) -> Result<T, InvalidItem> {
        Ok(look(&fetch(self, warehouse, key)))
    }

    fn edit_entry<R: TreeRow>(
        &mut self,
        warehouse: u32,
        key: u64,
    ) -> Result<WriteBack<'_, R>, InvalidItem> {
        Ok(open(self, warehouse, key))
    }

    fn insert<R: TreeRow>(&mut self, warehouse: u32, key: u64, row: R) -> Result<(), InvalidItem> {
        self.set(stored_key::<R>(warehouse, key), encode(&row))
            .expect(OPEN);
        Ok(())
    }

    fn delete<R: TreeRow>(&mut self, warehouse: u32, key: u64) -> Result<(), InvalidItem> {
        self.del(stored_key::<R>(warehouse, key)).expect(OPEN);
        Ok(())
    }

    fn scan<R: TreeRow>(
        &mut self,
        warehouse: u32,
        keys: Range<u64>,
        mut visit: impl FnMut(u64, &R) -> ControlFlow<()>,
    ) -> Result<(), InvalidItem> {
        let keys = stored_key::<R>(warehouse, keys.start)..stored_key::<R>(warehouse, keys.end);
        let scanned = self.scan_with(keys, None, None, |key, bytes| {
            let key = key.last_chunk().expect("it ends with the row's key");
            visit(u64::from_be_bytes(*key), &decode(bytes)).is_continue()
        });
        scanned.expect(OPEN);
        Ok(())
    }
}

fn load(work: &Tpcc) -> Database {
    fn array<R: Row>(database: &Database, warehouse: u32, rows: &[R]) {
        let stored = |(index, row)| (stored_key::<R>(warehouse, index), encode(row));
        surreal::load(database, (0..).zip(rows).map(stored));
    }
    fn tree<R: Row>(database: &Database, warehouse: u32, rows: &[(u64, R)]) {
        let stored = |(key, row): &(u64, R)| (stored_key::<R>(warehouse, *key), encode(row));
        surreal::load(database, rows.iter().map(stored));
    }
    let database = Database::new();
    for (id, tables) in (0..).zip(&work.initial) {
        array(&database, id, &tables.warehouse);
        array(&database, id, &tables.districts);
        array(&database, id, &tables.customers);
        array(&database, id, &tables.stock);
        tree(&database, id, &tables.history);
        tree(&database, id, &tables.new_orders);
        tree(&database, id, &tables.orders);
        tree(&database, id, &tables.order_lines);
    }
    database
}

fn isolation(request: &Request) -> Isolation {
    match request.input {
        Input::OrderStatus { .. } | Input::StockLevel { .. } => Isolation::ReadOnly,
        // It writes every row that it reads.
        Input::Payment(_) => Isolation::Snapshot,
        Input::NewOrder { .. } | Input::Delivery { .. } => Isolation::Serializable,
    }
}

pub(super) fn contender() -> Entry<Tpcc> {
    entry(
        SURREALMX,
        Role::Peer,
        load,
        |database, work, count| {
            work.on_terminals(count, |requests| {
                for request in requests {
                    let body = |tx: &mut Transaction| work.execute(tx, request);
                    let (Ok(()) | Err(InvalidItem)) = transact(database, isolation(request), body);
                }
            });
        },
        |database, work, counts| {
            transact(database, Isolation::ReadOnly, |tx| work.check(tx, counts))
                .expect("a read cannot fail");
        },
    )
}
