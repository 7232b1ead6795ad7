//! A travel agency's database, from STAMP (Cao Minh et al., IISWC 2008).
//!
//! Cars, flights, rooms and customers are four ordered maps, and each task is one transaction. It
//! makes reservations for a customer, deletes a customer, or updates the tables of items. A task's
//! key is its customer, so tasks on different workers meet only over items.
//!
//! ```
//! use keylane::Executor;
//! use keylane_workloads::vacation::{self, Input, Parameters};
//!
//! let mut parameters = Parameters::HIGH_CONTENTION;
//! parameters.tasks = 1_000;
//! let input = Input::generate(parameters)?;
//! let database = vacation::parallel(&Executor::new()?, &input)?;
//! vacation::check(&input, &database)?;
//! # Ok::<(), keylane_workloads::Error>(())
//! ```

mod check;
mod database;
mod input;
mod task;

pub use check::check;
pub use database::{Database, Item, ItemId, Kind, Reservation, Store};
pub use input::{Input, Parameters};
use keylane::{Executor, Tx, TxError, TxResult, TxTreeMap};
pub use task::Task;

use crate::Error;
use crate::parameters::spread_keys;

struct Tables {
    items: [TxTreeMap<u32, Item>; 3],
    customers: TxTreeMap<u32, Vec<Reservation>>,
}

struct Transaction<'a, 'scope> {
    tables: &'a Tables,
    tx: &'a mut Tx<'scope>,
}

impl Store for Transaction<'_, '_> {
    type Error = TxError;

    #[inline]
    fn item(&mut self, id: ItemId) -> TxResult<Option<Item>> {
        self.tables.items[id.kind as usize].get(self.tx, &id.number)
    }

    #[inline]
    fn set_item(&mut self, id: ItemId, item: Option<Item>) -> TxResult<()> {
        let table = &self.tables.items[id.kind as usize];
        match item {
            Some(item) => table.put(self.tx, id.number, item),
            None => table.delete(self.tx, &id.number),
        }
    }

    #[inline]
    fn modify_item(&mut self, id: ItemId, change: impl FnOnce(&mut Item)) -> TxResult<()> {
        let table = &self.tables.items[id.kind as usize];
        table.modify(self.tx, &id.number, change).map(drop)
    }

    #[inline]
    fn upsert_customer(
        &mut self,
        customer: u32,
        change: impl FnOnce(&mut Vec<Reservation>),
    ) -> TxResult<()> {
        (self.tables.customers).upsert(self.tx, customer, Vec::new, change)
    }

    #[inline]
    fn remove_customer(&mut self, customer: u32) -> TxResult<Option<Vec<Reservation>>> {
        self.tables.customers.remove(self.tx, &customer)
    }
}

/// The database after all tasks. It depends on the order in which they run.
///
/// # Errors
/// If the executor fails.
pub fn parallel(executor: &Executor, input: &Input) -> Result<Database, Error> {
    let Database { items, customers } = input.database();
    let tables = Tables {
        items: (items.each_ref()).map(|table| table.iter().map(|(&n, &item)| (n, item)).collect()),
        customers: customers
            .iter()
            .map(|(&n, held)| (n, held.clone()))
            .collect(),
    };
    let key = spread_keys(customers.len());
    executor.for_each(
        input.tasks(),
        |task| key(task.first_row()),
        |task, tx| {
            let tables = &tables;
            task.run(&mut Transaction { tables, tx })
        },
    )?;
    const UNSHARED: &str = "no handle was cloned";
    Ok(Database {
        items: (tables.items).map(|table| table.into_inner().expect(UNSHARED)),
        customers: tables.customers.into_inner().expect(UNSHARED),
    })
}

/// The same on one thread, in the order of the tasks.
pub fn sequential(input: &Input) -> Database {
    let mut database = input.database().clone();
    for task in input.tasks() {
        let Ok(()) = task.run(&mut database);
    }
    database
}
