//! TPC-C on the standard collections: on one thread, and under a lock for each warehouse.

use std::collections::BTreeMap;
use std::iter;
use std::marker::PhantomData;
use std::ops::{ControlFlow, Range};

use parking_lot::{Mutex, MutexGuard};

use super::Tpcc;
use super::requests::{ColdRow, Request};
use super::schema::district_of;
use super::store::{
    ArrayRow, ByDistrict, Fields, Hashed, InvalidItem, Layout, Load, Ordered, PRESENT, Row, Store,
    Tables, TreeRow, visit_sorted,
};
use crate::contest::Entry;
use crate::maps::plain::StdHashMap;
use crate::oltp::entry::entry;
use crate::oltp::prefetch::RowAddresses;
use crate::row::Role;
use crate::runs::PLAIN_THREAD;

/// A collection for a table that grows.
trait Table<R>: Send {
    fn load(rows: &[(u64, R)]) -> Self;
    fn row(&mut self, key: u64) -> Option<&mut R>;
    fn put(&mut self, key: u64, row: R);
    fn delete(&mut self, key: u64);
    fn scan(&self, keys: Range<u64>, visit: impl FnMut(u64, &R) -> ControlFlow<()>);
}

/// The methods of a `Table` that take one key, given how to find that key's map.
macro_rules! by_key {
    (|$this:ident, $key:ident| $map:expr) => {
        #[inline]
        fn row(&mut $this, $key: u64) -> Option<&mut R> {
            $map.get_mut(&$key)
        }

        #[inline]
        fn put(&mut $this, $key: u64, row: R) {
            $map.insert($key, row);
        }

        #[inline]
        fn delete(&mut $this, $key: u64) {
            $map.remove(&$key);
        }
    };
}

impl<R: Row> Table<R> for BTreeMap<u64, R> {
    by_key!(|self, key| self);

    fn load(rows: &[(u64, R)]) -> Self {
        rows.iter().cloned().collect()
    }

    fn scan(&self, keys: Range<u64>, mut visit: impl FnMut(u64, &R) -> ControlFlow<()>) {
        _ = self.range(keys).try_for_each(|(&key, row)| visit(key, row));
    }
}

impl<R: Row> Table<R> for ByDistrict<StdHashMap<u64, R>> {
    by_key!(|self, key| self.0[district_of(key)]);

    fn load(rows: &[(u64, R)]) -> Self {
        Self::load(rows)
    }

    fn scan(&self, keys: Range<u64>, visit: impl FnMut(u64, &R) -> ControlFlow<()>) {
        visit_sorted(self.0[district_of(keys.start)].iter(), keys, visit);
    }
}

/// How the growing tables are kept.
pub(super) trait Design: 'static {
    #[expect(private_bounds, reason = "only this file uses the tables")]
    type Table<R: Row>: Table<R>;
}

impl Design for Ordered {
    type Table<R: Row> = BTreeMap<u64, R>;
}

impl Design for Hashed {
    type Table<R: Row> = ByDistrict<StdHashMap<u64, R>>;
}

struct Plain<D>(PhantomData<D>);

impl<D: Design> Layout for Plain<D> {
    type Array<R: Row> = Vec<R>;
    type Tree<R: Row> = D::Table<R>;
}

impl<D: Design> Load for Plain<D> {
    fn array<R: Row>(rows: &[R]) -> Vec<R> {
        rows.to_vec()
    }

    fn tree<R: Row>(rows: &[(u64, R)]) -> D::Table<R> {
        Table::load(rows)
    }
}

/// Aligned so that two warehouses' locks never share a cache line.
#[repr(align(128))]
struct Locked<D: Design>(Mutex<Tables<Plain<D>>>);

/// Exclusive access to a warehouse.
trait Held {
    type Design: Design;

    fn tables(&mut self) -> &mut Tables<Plain<Self::Design>>;
}

impl<D: Design> Held for Locked<D> {
    type Design = D;

    #[inline]
    fn tables(&mut self) -> &mut Tables<Plain<D>> {
        self.0.get_mut()
    }
}

impl<D: Design> Held for Option<MutexGuard<'_, Tables<Plain<D>>>> {
    type Design = D;

    #[inline]
    fn tables(&mut self) -> &mut Tables<Plain<D>> {
        self.as_mut().expect("the request locked its warehouses")
    }
}

impl<R> Fields<R> for &mut R {
    fn field<F>(&mut self, select: impl Fn(&mut R) -> &mut F) -> &mut F {
        select(self)
    }
}

/// One element for each warehouse.
struct Direct<'a, H>(&'a mut [H]);

impl<H: Held> Direct<'_, H> {
    fn tables(&mut self, warehouse: u32) -> &mut Tables<Plain<H::Design>> {
        self.0[warehouse as usize].tables()
    }
}

impl<H: Held> Store for Direct<'_, H> {
    type Error = InvalidItem;
    type Edit<'a, R: Row>
        = &'a mut R
    where
        Self: 'a;

    const ROLLS_BACK: bool = false;

    fn read<R: ArrayRow, T>(
        &mut self,
        warehouse: u32,
        index: u32,
        look: impl FnOnce(&R) -> T,
    ) -> Result<T, InvalidItem> {
        Ok(look(&R::table(self.tables(warehouse))[index as usize]))
    }

    fn edit<R: ArrayRow>(&mut self, warehouse: u32, index: u32) -> Result<&mut R, InvalidItem> {
        Ok(&mut R::table_mut(self.tables(warehouse))[index as usize])
    }

    fn read_entry<R: TreeRow, T>(
        &mut self,
        warehouse: u32,
        key: u64,
        look: impl FnOnce(&R) -> T,
    ) -> Result<T, InvalidItem> {
        let table = R::table_mut(self.tables(warehouse));
        Ok(look(table.row(key).expect(PRESENT)))
    }

    fn edit_entry<R: TreeRow>(&mut self, warehouse: u32, key: u64) -> Result<&mut R, InvalidItem> {
        let table = R::table_mut(self.tables(warehouse));
        Ok(table.row(key).expect(PRESENT))
    }

    fn insert<R: TreeRow>(&mut self, warehouse: u32, key: u64, row: R) -> Result<(), InvalidItem> {
        R::table_mut(self.tables(warehouse)).put(key, row);
        Ok(())
    }

    fn delete<R: TreeRow>(&mut self, warehouse: u32, key: u64) -> Result<(), InvalidItem> {
        R::table_mut(self.tables(warehouse)).delete(key);
        Ok(())
    }

    fn scan<R: TreeRow>(
        &mut self,
        warehouse: u32,
        keys: Range<u64>,
        visit: impl FnMut(u64, &R) -> ControlFlow<()>,
    ) -> Result<(), InvalidItem> {
        R::table(self.tables(warehouse)).scan(keys, visit);
        Ok(())
    }
}

fn load<D: Design>(work: &Tpcc) -> Vec<Locked<D>> {
    let warehouses = work.initial.iter();
    warehouses
        .map(|tables| Locked(Mutex::new(tables.load())))
        .collect()
}

fn check<D: Design>(warehouses: &[Locked<D>], work: &Tpcc, counts: &[usize]) {
    let mut held = Vec::from_iter(warehouses.iter().map(|locked| Some(locked.0.lock())));
    let checked = work.check(&mut Direct(&mut held), counts);
    checked.expect("a read cannot fail");
}

/// Where the customers and the stock of each warehouse lie.
struct ColdTables(Vec<(RowAddresses, RowAddresses)>);

impl ColdTables {
    fn of<D: Design>(warehouses: &mut [Locked<D>]) -> Self {
        let addresses = |locked: &mut Locked<D>| {
            let tables = locked.tables();
            (
                RowAddresses::of(&tables.customers),
                RowAddresses::of(&tables.stock),
            )
        };
        Self(warehouses.iter_mut().map(addresses).collect())
    }

    /// Runs each request while the cold rows of the next are fetched.
    #[inline]
    fn run_prefetching<'a>(
        &self,
        work: &Tpcc,
        requests: impl Iterator<Item = &'a Request>,
        mut run: impl FnMut(&Request),
    ) {
        let mut requests = requests.peekable();
        while let Some(request) = requests.next() {
            if let Some(next) = requests.peek() {
                work.cold_rows(next, |row| match row {
                    ColdRow::Customer { warehouse, index } => {
                        self.0[warehouse as usize].0.prefetch(index)
                    }
                    ColdRow::Stock { warehouse, item } => {
                        self.0[warehouse as usize].1.prefetch(item)
                    }
                });
            }
            run(request);
        }
    }
}

/// The positions of the set bits, from the lowest.
#[inline]
fn members(mut set: u64) -> impl Iterator<Item = usize> {
    iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}

/// It takes no lock. It counts as a peer, since on few warehouses it is the one to beat.
pub(super) fn one_thread<D: Design>() -> Entry<Tpcc> {
    entry(
        PLAIN_THREAD,
        Role::Favourite,
        load::<D>,
        |warehouses, work, count| {
            let cold = ColdTables::of(warehouses);
            cold.run_prefetching(work, work.requests[..count].iter(), |request| {
                let (Ok(()) | Err(InvalidItem)) = work.execute(&mut Direct(warehouses), request);
            });
        },
        |warehouses, work, counts| check(warehouses, work, counts),
    )
}

/// A request locks all of its warehouses first, in order, so that there is no deadlock.
pub(super) fn warehouse_locks<D: Design>() -> Entry<Tpcc> {
    entry(
        "lock for each warehouse",
        Role::Favourite,
        load::<D>,
        |warehouses, work, count| {
            let cold = ColdTables::of(warehouses);
            work.on_terminals(count, |requests| {
                let mut held = Vec::from_iter(warehouses.iter().map(|_| None));
                cold.run_prefetching(work, requests, |request| {
                    let needed = request.warehouses();
                    members(needed).for_each(|id| held[id] = Some(warehouses[id].0.lock()));
                    let (Ok(()) | Err(InvalidItem)) = work.execute(&mut Direct(&mut held), request);
                    members(needed).for_each(|id| held[id] = None);
                });
            });
        },
        |warehouses, work, counts| check(warehouses, work, counts),
    )
}
