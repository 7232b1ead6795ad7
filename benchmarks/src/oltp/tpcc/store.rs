//! What the transactions need from a database. It is all resolved at compile time, so an access
//! costs what a direct one would.

use std::fmt;
use std::ops::{ControlFlow, Deref, Range};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::schema::{
    Customer, DISTRICTS, District, History, NewOrder, Order, OrderLine, Stock, Warehouse,
    district_of,
};

pub(super) trait Row: Clone + Send + Sync + Serialize + DeserializeOwned + 'static {
    /// Tells the tables apart in a store that has one space of keys.
    #[cfg_attr(not(feature = "surrealmx"), allow(dead_code))]
    const TABLE: u8;
}

/// The collections that hold the tables.
pub(super) trait Layout {
    type Array<R: Row>;
    type Tree<R: Row>;
}

/// A layout that can be filled with rows.
pub(super) trait Load: Layout {
    fn array<R: Row>(rows: &[R]) -> Self::Array<R>;
    fn tree<R: Row>(rows: &[(u64, R)]) -> Self::Tree<R>;
}

/// One warehouse's part of the database.
pub(super) struct Tables<L: Layout> {
    /// It has one row.
    pub warehouse: L::Array<Warehouse>,
    pub districts: L::Array<District>,
    pub customers: L::Array<Customer>,
    pub stock: L::Array<Stock>,
    pub history: L::Tree<History>,
    pub new_orders: L::Tree<NewOrder>,
    pub orders: L::Tree<Order>,
    pub order_lines: L::Tree<OrderLine>,
}

/// A row of a table with dense ids.
pub(super) trait ArrayRow: Row {
    fn table<L: Layout>(tables: &Tables<L>) -> &L::Array<Self>;
    fn table_mut<L: Layout>(tables: &mut Tables<L>) -> &mut L::Array<Self>;
}

/// A row of a table that grows.
pub(super) trait TreeRow: Row {
    fn table<L: Layout>(tables: &Tables<L>) -> &L::Tree<Self>;
    fn table_mut<L: Layout>(tables: &mut Tables<L>) -> &mut L::Tree<Self>;
}

macro_rules! tables {
    ($($number:literal: $row:ty, $kind:ident in $collection:ident $field:ident;)+) => {$(
        impl Row for $row {
            const TABLE: u8 = $number;
        }

        impl $kind for $row {
            fn table<L: Layout>(tables: &Tables<L>) -> &L::$collection<Self> {
                &tables.$field
            }

            fn table_mut<L: Layout>(tables: &mut Tables<L>) -> &mut L::$collection<Self> {
                &mut tables.$field
            }
        }
    )+};
}

tables! {
    0: Warehouse, ArrayRow in Array warehouse;
    1: District, ArrayRow in Array districts;
    2: Customer, ArrayRow in Array customers;
    3: Stock, ArrayRow in Array stock;
    4: History, TreeRow in Tree history;
    5: NewOrder, TreeRow in Tree new_orders;
    6: Order, TreeRow in Tree orders;
    7: OrderLine, TreeRow in Tree order_lines;
}

/// Why one NewOrder in a hundred rolls back.
#[derive(Debug)]
pub(super) struct InvalidItem;

impl fmt::Display for InvalidItem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the item number is not valid")
    }
}

impl std::error::Error for InvalidItem {}

/// A row that is open for writing, in the manner of [`keylane::Edit`].
pub(super) trait Fields<R>: Deref<Target = R> {
    fn field<F: Clone + Send + 'static>(
        &mut self,
        select: impl Fn(&mut R) -> &mut F + Copy + Send + 'static,
    ) -> &mut F;
}

pub(super) const PRESENT: &str = "a row that another refers to exists";

/// The database, as one transaction sees it. To read or edit a missing row panics.
pub(super) trait Store {
    type Error: From<InvalidItem>;
    type Edit<'a, R: Row>: Fields<R>
    where
        Self: 'a;

    /// Whether an error undoes the writes before it.
    const ROLLS_BACK: bool;

    fn read<R: ArrayRow, T>(
        &mut self,
        warehouse: u32,
        index: u32,
        look: impl FnOnce(&R) -> T,
    ) -> Result<T, Self::Error>;

    fn edit<R: ArrayRow>(
        &mut self,
        warehouse: u32,
        index: u32,
    ) -> Result<Self::Edit<'_, R>, Self::Error>;

    fn read_entry<R: TreeRow, T>(
        &mut self,
        warehouse: u32,
        key: u64,
        look: impl FnOnce(&R) -> T,
    ) -> Result<T, Self::Error>;

    fn edit_entry<R: TreeRow>(
        &mut self,
        warehouse: u32,
        key: u64,
    ) -> Result<Self::Edit<'_, R>, Self::Error>;

    fn insert<R: TreeRow>(&mut self, warehouse: u32, key: u64, row: R) -> Result<(), Self::Error>;

    fn delete<R: TreeRow>(&mut self, warehouse: u32, key: u64) -> Result<(), Self::Error>;

    /// Visits rows in order until `visit` breaks.
    fn scan<R: TreeRow>(
        &mut self,
        warehouse: u32,
        keys: Range<u64>,
        visit: impl FnMut(u64, &R) -> ControlFlow<()>,
    ) -> Result<(), Self::Error>;

    fn scan_all<R: TreeRow>(
        &mut self,
        warehouse: u32,
        keys: Range<u64>,
        mut visit: impl FnMut(u64, &R),
    ) -> Result<(), Self::Error> {
        self.scan(warehouse, keys, |key, row| {
            visit(key, row);
            ControlFlow::Continue(())
        })
    }
}

/// A table that grows, as one hash map for each district.
pub(super) struct ByDistrict<M>(pub(super) Vec<M>);

impl<M> ByDistrict<M> {
    pub(super) fn load<R: Row>(rows: &[(u64, R)]) -> Self
    where
        M: FromIterator<(u64, R)>,
    {
        let of = |district| {
            rows.iter()
                .filter(move |row| district_of(row.0) == district)
        };
        Self(
            (0..DISTRICTS as usize)
                .map(|it| of(it).cloned().collect())
                .collect(),
        )
    }
}

/// Visits those of `rows` that are within `keys`, in order. Only the check scans a hash map.
pub(super) fn visit_sorted<'a, R: 'a>(
    rows: impl Iterator<Item = (&'a u64, &'a R)>,
    keys: Range<u64>,
    mut visit: impl FnMut(u64, &R) -> ControlFlow<()>,
) {
    let mut rows = Vec::from_iter(rows.filter(|(key, _)| keys.contains(key)));
    rows.sort_unstable_by_key(|&(key, _)| key);
    _ = rows.into_iter().try_for_each(|(&key, row)| visit(key, row));
}

/// The tables that grow are ordered maps.
pub(super) struct Ordered;

/// They are a hash map for each district.
pub(super) struct Hashed;
