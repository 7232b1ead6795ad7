//! The three transactions.

use super::{Item, ItemId, Kind, Reservation, Store};

/// Stock is added and removed this many at a time.
pub(super) const LOT: u32 = 100;

/// One transaction of an [`Input`](super::Input).
#[derive(Clone, Debug)]
pub struct Task(pub(super) Action);

#[derive(Clone, Debug)]
pub(super) enum Action {
    Reserve {
        customer: u32,
        queries: Box<[ItemId]>,
    },
    DeleteCustomer(u32),
    /// Never empty.
    UpdateTables(Box<[(ItemId, Update)]>),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Update {
    /// Adds a lot, and sets the price of the whole stock.
    Add { price: u32 },
    /// Removes a lot if that many are free. A flight goes whole, if no seat is reserved.
    Remove,
}

impl Task {
    /// Runs the task as one transaction's body.
    ///
    /// # Errors
    /// The first that `store` returns.
    #[inline]
    pub fn run<S: Store>(&self, store: &mut S) -> Result<(), S::Error> {
        match &self.0 {
            Action::Reserve { customer, queries } => reserve(store, *customer, queries),
            Action::DeleteCustomer(customer) => delete_customer(store, *customer),
            Action::UpdateTables(updates) => {
                (updates.iter()).try_for_each(|&(id, update)| update_item(store, id, update))
            }
        }
    }

    /// Its customer, or if it has none, the number of its first item.
    pub(super) fn first_row(&self) -> u32 {
        match &self.0 {
            Action::Reserve { customer, .. } | Action::DeleteCustomer(customer) => *customer,
            Action::UpdateTables(updates) => updates[0].0.number,
        }
    }
}

/// Of each kind, picks the first of the dearest items queried. The customer gets one of it, unless
/// it is sold out or the customer has one already.
#[inline]
fn reserve<S: Store>(store: &mut S, customer: u32, queries: &[ItemId]) -> Result<(), S::Error> {
    let mut dearest: [Option<(ItemId, Item)>; 3] = [None; 3];
    for &id in queries {
        let best = &mut dearest[id.kind as usize];
        if let Some(item) = store.item(id)?
            && best.is_none_or(|(_, best)| item.price > best.price)
        {
            *best = Some((id, item));
        }
    }
    if dearest.iter().all(Option::is_none) {
        return Ok(());
    }
    let mut taken = [None; 3];
    store.upsert_customer(customer, |held| {
        for &(item, Item { total, used, price }) in dearest.iter().flatten() {
            if used < total
                && let Err(place) = held.binary_search_by_key(&item, |held| held.item)
            {
                held.insert(place, Reservation { item, price });
                taken[item.kind as usize] = Some(item);
            }
        }
    })?;
    (taken.into_iter().flatten()).try_for_each(|id| store.modify_item(id, |item| item.used += 1))
}

fn delete_customer<S: Store>(store: &mut S, customer: u32) -> Result<(), S::Error> {
    for Reservation { item, .. } in store.remove_customer(customer)?.unwrap_or_default() {
        // A store that validates only at the commit may show an attempt a count that is too low.
        store.modify_item(item, |item| item.used = item.used.saturating_sub(1))?;
    }
    Ok(())
}

fn update_item<S: Store>(store: &mut S, id: ItemId, update: Update) -> Result<(), S::Error> {
    let old = store.item(id)?;
    let (total, used) = old.map_or((0, 0), |old| (old.total, old.used));
    let (total, price) = match (update, old) {
        (Update::Add { price }, _) => (total + LOT, price),
        (Update::Remove, None) => return Ok(()),
        (Update::Remove, Some(old)) => {
            let removed = if id.kind == Kind::Flight { total } else { LOT };
            if used + removed > total {
                return Ok(());
            }
            (total - removed, old.price)
        }
    };
    store.set_item(id, (total > 0).then_some(Item { total, used, price }))
}
