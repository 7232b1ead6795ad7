//! TPC-C on keylane. A request's key is its home warehouse, or with hash maps its district.

use std::marker::PhantomData;
use std::ops::{ControlFlow, Range};

use keylane::{
    Edit, Error, Executor, Key, Tx, TxArray, TxError, TxHashMap, TxResult, TxTreeMap, atomically,
};

use super::Tpcc;
use super::requests::{ColdRow, Input, Request};
use super::schema::district_of;
use super::store::{
    ArrayRow, ByDistrict, Fields, Hashed, Layout, Load, Ordered, PRESENT, Row, Store, Tables,
    TreeRow, visit_sorted,
};
use crate::contest::Entry;
use crate::oltp::entry::{ATOMICALLY, Executors, entry};
use crate::row::Role;

/// A collection for a table that grows.
trait Table<R>: Sync {
    fn load(rows: &[(u64, R)]) -> Self;
    fn get<'a>(&'a self, tx: &'a mut Tx<'_>, key: u64) -> TxResult<Option<&'a R>>;
    fn edit<'a, 's>(&'a self, tx: &'a mut Tx<'s>, key: u64) -> TxResult<Option<Edit<'a, 's, R>>>;
    fn put(&self, tx: &mut Tx<'_>, key: u64, row: R) -> TxResult<()>;
    fn delete(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<()>;
    fn scan(
        &self,
        tx: &mut Tx<'_>,
        keys: Range<u64>,
        visit: impl FnMut(u64, &R) -> ControlFlow<()>,
    ) -> TxResult<()>;
}

/// The methods of a `Table` that take one key, given how to find that key's map.
macro_rules! by_key {
    (|$this:ident, $key:ident| $map:expr) => {
        #[inline]
        fn get<'a>(&'a $this, tx: &'a mut Tx<'_>, $key: u64) -> TxResult<Option<&'a R>> {
            $map.get_ref(tx, &$key)
        }

        #[inline]
        fn edit<'a, 's>(&'a $this, tx: &'a mut Tx<'s>, $key: u64) -> TxResult<Option<Edit<'a, 's, R>>> {
            $map.edit(tx, &$key)
        }

        #[inline]
        fn put(&$this, tx: &mut Tx<'_>, $key: u64, row: R) -> TxResult<()> {
            $map.put(tx, $key, row)
        }

        #[inline]
        fn delete(&$this, tx: &mut Tx<'_>, $key: u64) -> TxResult<()> {
            $map.delete(tx, &$key)
        }
    };
}

impl<R: Row> Table<R> for TxTreeMap<u64, R> {
    by_key!(|self, key| self);

    fn load(rows: &[(u64, R)]) -> Self {
        rows.iter().cloned().collect()
    }

    fn scan(
        &self,
        tx: &mut Tx<'_>,
        keys: Range<u64>,
        mut visit: impl FnMut(u64, &R) -> ControlFlow<()>,
    ) -> TxResult<()> {
        for entry in self.range_ref(tx, keys)? {
            let (&key, row) = entry?;
            if visit(key, row).is_break() {
                break;
            }
        }
        Ok(())
    }
}

impl<R: Row> Table<R> for ByDistrict<TxHashMap<u64, R>> {
    by_key!(|self, key| self.0[district_of(key)]);

    fn load(rows: &[(u64, R)]) -> Self {
        Self::load(rows)
    }

    fn scan(
        &self,
        tx: &mut Tx<'_>,
        keys: Range<u64>,
        visit: impl FnMut(u64, &R) -> ControlFlow<()>,
    ) -> TxResult<()> {
        let rows = self.0[district_of(keys.start)].iter_ref(tx)?;
        visit_sorted(rows.collect::<TxResult<Vec<_>>>()?.into_iter(), keys, visit);
        Ok(())
    }
}

/// How the growing tables are kept, and so how requests are routed.
pub(super) trait Design: Sync + 'static {
    #[expect(private_bounds, reason = "only this file uses the tables")]
    type Table<R: Row>: Table<R>;

    fn route(request: &Request) -> u32;
}

impl Design for Ordered {
    type Table<R: Row> = TxTreeMap<u64, R>;

    fn route(request: &Request) -> u32 {
        request.warehouse
    }
}

impl Design for Hashed {
    type Table<R: Row> = ByDistrict<TxHashMap<u64, R>>;

    fn route(request: &Request) -> u32 {
        request.terminal()
    }
}

struct Transactional<D>(PhantomData<D>);

impl<D: Design> Layout for Transactional<D> {
    type Array<R: Row> = TxArray<R>;
    type Tree<R: Row> = D::Table<R>;
}

impl<D: Design> Load for Transactional<D> {
    fn array<R: Row>(rows: &[R]) -> TxArray<R> {
        rows.iter().cloned().collect()
    }

    fn tree<R: Row>(rows: &[(u64, R)]) -> D::Table<R> {
        Table::load(rows)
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

struct Database<D: Design>(Vec<Tables<Transactional<D>>>);

impl<D: Design> Database<D> {
    fn load(work: &Tpcc) -> Self {
        Self(work.initial.iter().map(Tables::load).collect())
    }

    #[inline]
    fn tables(&self, warehouse: u32) -> &Tables<Transactional<D>> {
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
            |request| u64::from(D::route(request)),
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

struct Transaction<'a, 'scope, D: Design> {
    database: &'a Database<D>,
    tx: &'a mut Tx<'scope>,
}

impl<'scope, D: Design> Store for Transaction<'_, 'scope, D> {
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
        Ok(look(table.get(self.tx, key)?.expect(PRESENT)))
    }

    fn edit_entry<R: TreeRow>(&mut self, warehouse: u32, key: u64) -> TxResult<Self::Edit<'_, R>> {
        let table = R::table(self.database.tables(warehouse));
        Ok(table.edit(self.tx, key)?.expect(PRESENT))
    }

    fn insert<R: TreeRow>(&mut self, warehouse: u32, key: u64, row: R) -> TxResult<()> {
        R::table(self.database.tables(warehouse)).put(self.tx, key, row)
    }

    fn delete<R: TreeRow>(&mut self, warehouse: u32, key: u64) -> TxResult<()> {
        R::table(self.database.tables(warehouse)).delete(self.tx, key)
    }

    fn scan<R: TreeRow>(
        &mut self,
        warehouse: u32,
        keys: Range<u64>,
        visit: impl FnMut(u64, &R) -> ControlFlow<()>,
    ) -> TxResult<()> {
        R::table(self.database.tables(warehouse)).scan(self.tx, keys, visit)
    }
}

pub(super) fn entries<D: Design>(executors: &Executors) -> Vec<Entry<Tpcc>> {
    let (load, check) = (Database::<D>::load, Database::check);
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
