//! The rows, the operations that tasks need on them, and those operations on plain maps.

use std::collections::BTreeMap;
use std::convert::Infallible;

/// What can be reserved. As a number, it is the index of its table in [`Database::items`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    /// Cars of one model.
    Car,
    /// Seats on one flight.
    Flight,
    /// Rooms in one hotel.
    Room,
}

impl Kind {
    pub(super) const ALL: [Self; 3] = [Self::Car, Self::Flight, Self::Room];
}

/// Names a row of one of the three tables of items.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ItemId {
    /// Its table.
    pub kind: Kind,
    /// Its key in that table.
    pub number: u32,
}

/// A stock of cars, seats or rooms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Item {
    /// How many there are. A row with none is removed.
    pub total: u32,
    /// How many of those are reserved.
    pub used: u32,
    /// What one costs now.
    pub price: u32,
}

/// One car, seat or room that a customer holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reservation {
    /// Where it was taken from.
    pub item: ItemId,
    /// What it cost then.
    pub price: u32,
}

/// All four tables, as plain data.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Database {
    /// A table for each [`Kind`].
    pub items: [BTreeMap<u32, Item>; 3],
    /// Each customer's reservations, in the order of their items.
    pub customers: BTreeMap<u32, Vec<Reservation>>,
}

impl Database {
    /// How many reservations the customers hold.
    pub fn reservations(&self) -> usize {
        self.customers.values().map(Vec::len).sum()
    }

    #[inline]
    pub(super) fn get(&self, id: ItemId) -> Option<Item> {
        self.items[id.kind as usize].get(&id.number).copied()
    }
}

/// The tables as one transaction sees them. Implement it to run the same tasks under another kind
/// of concurrency control. Every id that a task names is in the first database.
pub trait Store {
    /// Why the transaction cannot go on.
    type Error;

    /// A copy of an item, if it is there.
    fn item(&mut self, id: ItemId) -> Result<Option<Item>, Self::Error>;

    /// Stores an item, or removes it.
    fn set_item(&mut self, id: ItemId, item: Option<Item>) -> Result<(), Self::Error>;

    /// Changes an item, if it is there.
    fn modify_item(
        &mut self,
        id: ItemId,
        change: impl FnOnce(&mut Item),
    ) -> Result<(), Self::Error>;

    /// Changes a customer's reservations. A customer who is not there is first added, with none.
    fn upsert_customer(
        &mut self,
        customer: u32,
        change: impl FnOnce(&mut Vec<Reservation>),
    ) -> Result<(), Self::Error>;

    /// Removes a customer, and returns the reservations if there was one.
    fn remove_customer(&mut self, customer: u32) -> Result<Option<Vec<Reservation>>, Self::Error>;
}

impl Store for Database {
    type Error = Infallible;

    #[inline]
    fn item(&mut self, id: ItemId) -> Result<Option<Item>, Infallible> {
        Ok(self.get(id))
    }

    #[inline]
    fn set_item(&mut self, id: ItemId, item: Option<Item>) -> Result<(), Infallible> {
        let table = &mut self.items[id.kind as usize];
        match item {
            Some(item) => table.insert(id.number, item),
            None => table.remove(&id.number),
        };
        Ok(())
    }

    #[inline]
    fn modify_item(
        &mut self,
        id: ItemId,
        change: impl FnOnce(&mut Item),
    ) -> Result<(), Infallible> {
        if let Some(item) = self.items[id.kind as usize].get_mut(&id.number) {
            change(item);
        }
        Ok(())
    }

    #[inline]
    fn upsert_customer(
        &mut self,
        customer: u32,
        change: impl FnOnce(&mut Vec<Reservation>),
    ) -> Result<(), Infallible> {
        change(self.customers.entry(customer).or_default());
        Ok(())
    }

    #[inline]
    fn remove_customer(&mut self, customer: u32) -> Result<Option<Vec<Reservation>>, Infallible> {
        Ok(self.customers.remove(&customer))
    }
}
