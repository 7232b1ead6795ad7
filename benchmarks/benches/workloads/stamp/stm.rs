//! The programs on fast-stm.
//!
//! It has no map, and a tree made of `TVar`s would log every node on the way to a row. So it gets
//! a plain ordered map that never changes, with a `TVar` for every id that can occur. A row that is
//! absent is `None`.

use std::any::Any;
use std::collections::BTreeMap;

use fast_stm::{StmClosureResult, StmError, TVar, Transaction, atomically};
use keylane_benchmarks::threads::{on_threads, shares};
use keylane_workloads::intruder::{Flow, Fragments, Stream};
use keylane_workloads::vacation::{Database, Input, Item, ItemId, Reservation, Store};

use super::detect_on_threads;

type Table<V> = BTreeMap<u32, TVar<Option<V>>>;

fn load<V: Any + Clone + Send + Sync>(rows: &BTreeMap<u32, V>) -> Table<V> {
    let share = |(&id, row): (&u32, &V)| (id, TVar::new(Some(row.clone())));
    rows.iter().map(share).collect()
}

fn unload<V: Any + Clone + Send + Sync>(table: Table<V>) -> BTreeMap<u32, V> {
    let read = |(id, row): (u32, TVar<Option<V>>)| Some((id, row.read_atomic()?));
    table.into_iter().filter_map(read).collect()
}

struct Attempt<'a> {
    items: &'a [Table<Item>; 3],
    customers: &'a Table<Vec<Reservation>>,
    tx: &'a mut Transaction,
}

impl<'a> Attempt<'a> {
    fn row(&self, id: ItemId) -> &'a TVar<Option<Item>> {
        &self.items[id.kind as usize][&id.number]
    }
}

impl Store for Attempt<'_> {
    type Error = StmError;

    fn item(&mut self, id: ItemId) -> StmClosureResult<Option<Item>> {
        self.row(id).read(self.tx)
    }

    fn set_item(&mut self, id: ItemId, item: Option<Item>) -> StmClosureResult<()> {
        self.row(id).write(self.tx, item)
    }

    fn modify_item(&mut self, id: ItemId, change: impl FnOnce(&mut Item)) -> StmClosureResult<()> {
        self.row(id).modify(self.tx, |mut item| {
            item.as_mut().map(change);
            item
        })
    }

    fn upsert_customer(
        &mut self,
        customer: u32,
        change: impl FnOnce(&mut Vec<Reservation>),
    ) -> StmClosureResult<()> {
        self.customers[&customer].modify(self.tx, |mut held| {
            change(held.get_or_insert_default());
            held
        })
    }

    fn remove_customer(&mut self, customer: u32) -> StmClosureResult<Option<Vec<Reservation>>> {
        self.customers[&customer].exchange(self.tx, None)
    }
}

pub(super) fn vacation(input: &Input) -> Database {
    let items = input.database().items.each_ref().map(load);
    let customers = load(&input.database().customers);
    on_threads(shares(input.tasks(), 1), |share| {
        let (items, customers) = (&items, &customers);
        for task in share {
            atomically(|tx| {
                task.run(&mut Attempt {
                    items,
                    customers,
                    tx,
                })
            });
        }
    });
    let mut database = Database::default();
    (database.items, database.customers) = (items.map(unload), unload(customers));
    database
}

pub(super) fn intruder(stream: &Stream) -> Vec<Flow> {
    let ids = 0..stream.flows() as u32;
    let unfinished: Table<Fragments> = ids.map(|id| (id, TVar::new(None))).collect();
    detect_on_threads(stream, |packet| {
        if packet.is_whole_flow() {
            return Some(Fragments::new(packet));
        }
        let flow = &unfinished[&packet.flow()];
        atomically(|tx| {
            let mut fragments = flow.read(tx)?;
            match &mut fragments {
                Some(fragments) => fragments.add(packet),
                None => fragments = Some(Fragments::new(packet)),
            }
            let finished = fragments.take_if(|fragments| fragments.is_complete());
            flow.write(tx, fragments).map(|()| finished)
        })
    })
}
