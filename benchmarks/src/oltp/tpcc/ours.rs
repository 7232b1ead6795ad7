//! TPC-C on keylane. A request's key is its home warehouse.

use std::ops::{ControlFlow, Range};

use keylane::{Edit, Error, Executor, Key, Tx, TxArray, TxError, TxResult, TxTreeMap, atomically};

use super::Tpcc;
use super::requests::{ColdRow, Input};
use super::store::{ArrayRow, Fields, Layout, Load, PRESENT, Row, Store, Tables, TreeRow};
use crate::contest::Entry;
use crate::oltp::entry::{ATOMICALLY, Executors, entry};
use crate::row::Role;

struct Transactional;

impl Layout for Transactional {
    type Array<R: Row> = TxArray<R>;
    type Tree<R: Row> = TxTreeMap<u64, R>;
}

impl Load for Transactional {
    fn array<R: Row>(rows: &[R]) -> TxArray<R> {
        rows.iter().cloned().collect()
    }

    fn tree<R: Row>(rows: &[(u64, R)]) -> TxTreeMap<u64, R> {
        rows.iter().cloned().collect()
    }
}

impl<R: Row> Fields<R> for Edit<'_, '_, R> {
    #[inline]
    fn field<F: Clone + Send + 'static>(
        &mut self,
        select: impl Fn(&mut R) -> &mut F + Copy + Send + 'static,
    ) -> &mut F {
        Edit::field(self, select)
    }
}

struct Database(Vec<Tables<Transactional>>);

impl Database {
    fn load(work: &Tpcc) -> Self {
        Self(work.initial.iter().map(Tables::load).collect())
    }

    #[inline]
    fn tables(&self, warehouse: u32) -> &Tables<Transactional> {
        &self.0[warehouse as usize]
    }

    #[inline]
    fn key_of(&self, row: ColdRow) -> Key {
        match row {
            ColdRow::Customer { warehouse, index } => {
                self.tables(warehouse).customers.key_of(index as usize)
            }
            ColdRow::Stock { warehouse, item } => {
                self.tables(warehouse).stock.key_of(item as usize)
            }
        }
    }

    fn run_for_each(executor: &Executor, database: &mut Self, work: &Tpcc, count: usize) {
        let database = &*database;
        let done = executor.for_each_prefetched(
            &work.requests[..count],
            |request| u64::from(request.warehouse),
            |request, ahead| work.cold_rows(request, |row| ahead.prefetch(database.key_of(row))),
            |request, tx| work.execute(&mut Transaction { database, tx }, request),
        );
        done.expect("nothing panics");
    }

    fn run_atomically(&mut self, work: &Tpcc, count: usize) {
        let database = &*self;
        work.on_terminals(count, |requests| {
            for request in requests {
                let outcome = atomically(|tx| {
                    // A Payment would use its one cold row before it came.
                    if matches!(request.input, Input::NewOrder { .. }) {
                        work.cold_rows(request, |row| tx.prefetch(database.key_of(row)));
                    }
                    work.execute(&mut Transaction { database, tx }, request)
                });
                assert!(
                    matches!(outcome, Ok(()) | Err(Error::Aborted(_))),
                    "{outcome:?}"
                );
            }
        });
    }

    fn check(&self, work: &Tpcc, counts: &[usize]) {
        let checked = atomically(|tx| work.check(&mut Transaction { database: self, tx }, counts));
        checked.expect("the database is consistent");
    }
}

struct Transaction<'a, 'scope> {
    database: &'a Database,
    tx: &'a mut Tx<'scope>,
}

impl<'scope> Store for Transaction<'_, 'scope> {
    type Error = TxError;
    type Edit<'a, R: Row>
        = Edit<'a, 'scope, R>
    where
        Self: 'a;

    const ROLLS_BACK: bool = true;

    fn read<R: ArrayRow, T>(
        &mut self,
        warehouse: u32,
        index: u32,
        look: impl FnOnce(&R) -> T,
    ) -> TxResult<T> {
        let table = R::table(self.database.tables(warehouse));
        table.get_ref(self.tx, index as usize).map(look)
    }

    fn edit<R: ArrayRow>(&mut self, warehouse: u32, index: u32) -> TxResult<Self::Edit<'_, R>> {
        R::table(self.database.tables(warehouse)).edit(self.tx, index as usize)
    }

    fn read_entry<R: TreeRow, T>(
        &mut self,
        warehouse: u32,
        key: u64,
        look: impl FnOnce(&R) -> T,
    ) -> TxResult<T> {
        let table = R::table(self.database.tables(warehouse));
        Ok(look(table.get_ref(self.tx, &key)?.expect(PRESENT)))
    }

    fn edit_entry<R: TreeRow>(&mut self, warehouse: u32, key: u64) -> TxResult<Self::Edit<'_, R>> {
        let table = R::table(self.database.tables(warehouse));
        Ok(table.edit(self.tx, &key)?.expect(PRESENT))
    }

    fn insert<R: TreeRow>(&mut self, warehouse: u32, key: u64, row: R) -> TxResult<()> {
        R::table(self.database.tables(warehouse)).put(self.tx, key, row)
    }

    fn delete<R: TreeRow>(&mut self, warehouse: u32, key: u64) -> TxResult<()> {
        R::table(self.database.tables(warehouse)).delete(self.tx, &key)
    }

    fn scan<R: TreeRow>(
        &mut self,
        warehouse: u32,
        keys: Range<u64>,
        mut visit: impl FnMut(u64, &R) -> ControlFlow<()>,
    ) -> TxResult<()> {
        for entry in R::table(self.database.tables(warehouse)).range_ref(self.tx, keys)? {
            let (&key, row) = entry?;
            if visit(key, row).is_break() {
                break;
            }
        }
        Ok(())
    }
}

pub(super) fn entries(executors: &Executors) -> Vec<Entry<Tpcc>> {
    let (load, check) = (Database::load, Database::check);
    let mut entries = executors.entries(load, Database::run_for_each, check);
    entries.push(entry(
        ATOMICALLY,
        Role::Ours,
        load,
        Database::run_atomically,
        check,
    ));
    entries
}
