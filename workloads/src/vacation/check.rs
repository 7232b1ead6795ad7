//! Judges a database by what holds in every order of the tasks, without running any.

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};

use super::task::{Action, LOT, Update};
use super::{Database, Input, Item, ItemId, Kind, Reservation};
use crate::Error;
use crate::error::require;

/// What the tasks ask of one item.
#[derive(Default)]
struct ItemTasks {
    additions: u64,
    removals: u64,
    /// The distinct prices that additions set.
    prices: Vec<u32>,
    is_queried: bool,
    /// Queries by customers who are deleted: at most this many reservations were given back.
    cancellable: u32,
}

/// What the tasks ask of one customer.
#[derive(Clone, Default)]
struct CustomerTasks<'a> {
    queries: Vec<&'a [ItemId]>,
    is_deleted: bool,
}

struct Checker<'a> {
    first: &'a Database,
    last: &'a Database,
    items: HashMap<ItemId, ItemTasks>,
    customers: Vec<CustomerTasks<'a>>,
}

impl<'a> Checker<'a> {
    fn new(input: &'a Input, last: &'a Database) -> Self {
        let first = input.database();
        let mut items = HashMap::<ItemId, ItemTasks>::default();
        let mut customers = vec![CustomerTasks::default(); first.customers.len()];
        let mut count_update = |&(id, update): &(ItemId, Update)| {
            let item = items.entry(id).or_default();
            let Update::Add { price } = update else {
                return item.removals += 1;
            };
            item.additions += 1;
            if !item.prices.contains(&price) {
                item.prices.push(price);
            }
        };
        for task in input.tasks() {
            match &task.0 {
                Action::Reserve { customer, queries } => {
                    customers[*customer as usize].queries.push(queries);
                }
                Action::DeleteCustomer(customer) => customers[*customer as usize].is_deleted = true,
                Action::UpdateTables(updates) => updates.iter().for_each(&mut count_update),
            }
        }
        for customer in &customers {
            for &id in customer.queries.iter().copied().flatten() {
                let item = items.entry(id).or_default();
                item.is_queried = true;
                item.cancellable += u32::from(customer.is_deleted);
            }
        }
        Self {
            first,
            last,
            items,
            customers,
        }
    }

    /// The item that these queries pick, if no update can change that.
    fn certain_choice(&self, queries: impl Iterator<Item = ItemId> + Clone) -> Option<ItemId> {
        let is_fixed = |id| self.items[&id].additions + self.items[&id].removals == 0;
        let price = |id: &ItemId| Reverse(self.first.get(*id).map(|item| item.price));
        let is_certain = queries.clone().all(is_fixed);
        is_certain.then(|| queries.min_by_key(price))?
    }

    fn was_never_sold_out(&self, id: ItemId) -> bool {
        let has_room =
            |item: Item| item.used.saturating_add(self.items[&id].cancellable) < item.total;
        self.last.get(id).is_some_and(has_room)
    }

    fn check_customer(&self, number: u32, tasks: &CustomerTasks<'_>) -> Result<(), Error> {
        let Some(held) = self.last.customers.get(&number) else {
            require!(tasks.is_deleted, "customer {number} is missing");
            return Ok(());
        };
        require!(
            !tasks.is_deleted || !tasks.queries.is_empty(),
            "customer {number} was not deleted"
        );
        require!(
            held.is_sorted_by(|a, b| a.item < b.item),
            "customer {number} has reservations twice or out of order"
        );
        let mut possible = HashSet::default();
        for (queries, kind) in (tasks.queries.iter()).flat_map(|all| Kind::ALL.map(|k| (all, k))) {
            let queries = queries.iter().copied().filter(|id| id.kind == kind);
            let Some(id) = self.certain_choice(queries.clone()) else {
                possible.extend(queries);
                continue;
            };
            possible.insert(id);
            let is_held = held.binary_search_by_key(&id, |held| held.item).is_ok();
            require!(
                is_held || tasks.is_deleted || !self.was_never_sold_out(id),
                "customer {number} lacks a reservation of {}",
                name(id)
            );
        }
        for &Reservation { item, price } in held {
            require!(
                possible.contains(&item),
                "customer {number} holds {}, which no task would pick",
                name(item)
            );
            let is_first_price = self.first.get(item).is_some_and(|it| it.price == price);
            require!(
                is_first_price || self.items[&item].prices.contains(&price),
                "customer {number} paid {price} for {}, which never cost that",
                name(item)
            );
        }
        Ok(())
    }

    fn check_item(&self, id: ItemId, first: Item, holders: u32) -> Result<(), Error> {
        let untouched = ItemTasks::default();
        let tasks = self.items.get(&id).unwrap_or(&untouched);
        let last = self.last.get(id);
        let (total, used) = last.map_or((0, 0), |item| (item.total, item.used));
        require!(
            used == holders,
            "{} counts {used} reservations, but customers hold {holders}",
            name(id)
        );
        require!(used <= total, "{} is overbooked", name(id));

        let unreduced = u64::from(first.total) + u64::from(LOT) * tasks.additions;
        let least = match id.kind {
            Kind::Flight if tasks.removals > 0 => 0,
            _ => unreduced.saturating_sub(u64::from(LOT) * tasks.removals),
        };
        // Without reservations and additions, what removals do depends on no order.
        let is_certain = !tasks.is_queried && tasks.additions == 0;
        let most = if is_certain { least } else { unreduced };
        require!(
            (least..=most).contains(&total.into()) && total.is_multiple_of(LOT),
            "{} has a stock of {total}, where its updates leave {least} to {most} in lots of {LOT}",
            name(id)
        );
        let Some(Item { price, .. }) = last else {
            return Ok(());
        };
        require!(total > 0, "{} is kept with no stock", name(id));
        require!(
            tasks.prices.contains(&price) || tasks.additions == 0 && price == first.price,
            "{} cannot end at a price of {price}",
            name(id)
        );
        Ok(())
    }
}

fn name(id: ItemId) -> String {
    format!("{:?} {}", id.kind, id.number).to_lowercase()
}

/// Checks that each item's count equals the reservations that customers hold, that a task accounts
/// for every reservation, stock and price, and that no effect is missing which the tasks have in
/// every order.
///
/// # Errors
/// [`Error::Wrong`] with the first fault.
pub fn check(input: &Input, database: &Database) -> Result<(), Error> {
    let checker = Checker::new(input, database);
    let item_numbers = database.items.iter().flat_map(|table| table.keys());
    for &number in item_numbers.chain(database.customers.keys()) {
        let is_known = (number as usize) < checker.customers.len();
        require!(is_known, "no task adds a row {number}");
    }
    for (number, tasks) in (0..).zip(&checker.customers) {
        checker.check_customer(number, tasks)?;
    }
    let mut holders = HashMap::<ItemId, u32>::default();
    for reservation in database.customers.values().flatten() {
        *holders.entry(reservation.item).or_default() += 1;
    }
    for (kind, table) in Kind::ALL.into_iter().zip(&checker.first.items) {
        for (&number, &first) in table {
            let id = ItemId { kind, number };
            checker.check_item(id, first, holders.get(&id).copied().unwrap_or(0))?;
        }
    }
    Ok(())
}
