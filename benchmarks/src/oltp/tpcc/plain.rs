//! TPC-C on the standard collections: on one thread, and under a lock for each warehouse.

use std::collections::BTreeMap;
use std::iter;
use std::ops::{ControlFlow, Range};

use parking_lot::{Mutex, MutexGuard};

use super::Tpcc;
use super::requests::{ColdRow, Request};
use super::store::{
    ArrayRow, Fields, InvalidItem, Layout, Load, PRESENT, Row, Store, Tables, TreeRow,
};
use crate::contest::Entry;
use crate::oltp::entry::entry;
use crate::oltp::prefetch::RowAddresses;
use crate::row::Role;
use crate::runs::PLAIN_THREAD;

struct Plain;

impl Layout for Plain {
    type Array<R: Row> = Vec<R>;
    type Tree<R: Row> = BTreeMap<u64, R>;
}

impl Load for Plain {
    fn array<R: Row>(rows: &[R]) -> Vec<R> {
        rows.to_vec()
    }

    fn tree<R: Row>(rows: &[(u64, R)]) -> BTreeMap<u64, R> {
        rows.iter().cloned().collect()
    }
}

/// Aligned so that two warehouses' locks never share a cache line.
#[repr(align(128))]
struct Locked(Mutex<Tables<Plain>>);

/// Exclusive access to a warehouse.
trait Held {
    fn tables(&mut self) -> &mut Tables<Plain>;
}

impl Held for Locked {
    #[inline]
    fn tables(&mut self) -> &mut Tables<Plain> {
        self.0.get_mut()
    }
}

impl Held for Option<MutexGuard<'_, Tables<Plain>>> {
    #[inline]
    fn tables(&mut self) -> &mut Tables<Plain> {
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
    fn tables(&mut self, warehouse: u32) -> &mut Tables<Plain> {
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
        let table = R::table(self.tables(warehouse));
        Ok(look(table.get(&key).expect(PRESENT)))
    }

    fn edit_entry<R: TreeRow>(&mut self, warehouse: u32, key: u64) -> Result<&mut R, InvalidItem> {
        let table = R::table_mut(self.tables(warehouse));
        Ok(table.get_mut(&key).expect(PRESENT))
    }

    fn insert<R: TreeRow>(&mut self, warehouse: u32, key: u64, row: R) -> Result<(), InvalidItem> {
        R::table_mut(self.tables(warehouse)).insert(key, row);
        Ok(())
    }

    fn delete<R: TreeRow>(&mut self, warehouse: u32, key: u64) -> Result<(), InvalidItem> {
        R::table_mut(self.tables(warehouse)).remove(&key);
        Ok(())
    }

    fn scan<R: TreeRow>(
        &mut self,
        warehouse: u32,
        keys: Range<u64>,
        mut visit: impl FnMut(u64, &R) -> ControlFlow<()>,
    ) -> Result<(), InvalidItem> {
        let mut rows = R::table(self.tables(warehouse)).range(keys);
        _ = rows.try_for_each(|(&key, row)| visit(key, row));
        Ok(())
    }
}

fn load(work: &Tpcc) -> Vec<Locked> {
    let warehouses = work.initial.iter();
    warehouses
        .map(|tables| Locked(Mutex::new(tables.load())))
        .collect()
}

fn check(warehouses: &[Locked], work: &Tpcc, counts: &[usize]) {
    let mut held = Vec::from_iter(warehouses.iter().map(|locked| Some(locked.0.lock())));
    let checked = work.check(&mut Direct(&mut held), counts);
    checked.expect("a read cannot fail");
}

/// Where the customers and the stock of each warehouse lie.
struct ColdTables(Vec<(RowAddresses, RowAddresses)>);

impl ColdTables {
    fn of(warehouses: &mut [Locked]) -> Self {
        let addresses = |locked: &mut Locked| {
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
pub(super) fn one_thread() -> Entry<Tpcc> {
    entry(
        PLAIN_THREAD,
        Role::Favourite,
        load,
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
pub(super) fn warehouse_locks() -> Entry<Tpcc> {
    entry(
        "lock for each warehouse",
        Role::Favourite,
        load,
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
