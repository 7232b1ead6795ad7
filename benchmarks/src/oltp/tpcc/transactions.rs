//! The five transactions: clauses 2.4.2 to 2.8.2. What a terminal would display goes to
//! `black_box`, by reference.

use std::hint::black_box;
use std::ops::ControlFlow;

use super::Tpcc;
use super::requests::{Input, Line, Payment, Request, Selector};
use super::schema::{
    CUSTOMER_DATA_MAX, Cents, Customer, DISTRICTS, District, History, Item, NewOrder, ORIGINAL,
    Order, OrderLine, Stock, WHOLE_RATE, Warehouse, district_keys, key, keys, line_key, serial_of,
};
use super::store::{Fields, InvalidItem, Store};

/// How many of a district's latest orders StockLevel looks at.
const RECENT_ORDERS: u32 = 20;

impl Tpcc {
    pub(super) fn execute<S: Store>(&self, store: &mut S, at: &Request) -> Result<(), S::Error> {
        match &at.input {
            Input::NewOrder { customer, lines } => self.new_order(store, at, *customer, lines),
            Input::Payment(payment) => self.payment(store, at, payment),
            Input::OrderStatus { customer } => self.order_status(store, at, customer),
            Input::Delivery { carrier } => self.delivery(store, at, *carrier),
            Input::StockLevel { threshold } => stock_level(store, at, *threshold),
        }
    }

    #[inline]
    pub(super) fn item(&self, line: &Line) -> Result<&Item, InvalidItem> {
        self.catalog
            .items
            .get(line.item as usize)
            .ok_or(InvalidItem)
    }

    /// The payer's id within its district.
    #[inline]
    pub(super) fn payer(&self, payment: &Payment) -> u32 {
        let (warehouse, district) = (payment.customer_warehouse, payment.customer_district);
        self.catalog
            .customer(warehouse, district, &payment.customer)
    }

    fn new_order<S: Store>(
        &self,
        store: &mut S,
        at: &Request,
        customer: u32,
        lines: &[Line],
    ) -> Result<(), S::Error> {
        // Hand-written code does this in place of keeping an undo log.
        if !S::ROLLS_BACK {
            lines
                .iter()
                .try_for_each(|line| self.item(line).map(drop))?;
        }
        let home = at.warehouse;
        let warehouse_tax = store.read(home, 0, |row: &Warehouse| row.tax)?;
        let (id, district_tax) = {
            let mut district = store.edit::<District>(home, at.district)?;
            *district.field(|row| &mut row.next_order) += 1;
            (district.next_order - 1, district.tax)
        };
        let discount = {
            let index = self.scale.customer_index(at.district, customer);
            let mut customer = store.edit::<Customer>(home, index)?;
            *customer.field(|row| &mut row.latest_order) = id;
            black_box((customer.last.as_str(), customer.credit));
            customer.discount
        };
        let order = Order {
            customer,
            entry_date: at.date,
            carrier: None,
            line_count: lines.len() as u8,
            all_local: lines.iter().all(|line| line.supplier == home),
        };
        store.insert(home, key(at.district, id), order)?;
        store.insert(home, key(at.district, id), NewOrder)?;

        let mut total: Cents = 0;
        for (number, line) in (0..).zip(lines) {
            let row = self.supply(store, at, line)?;
            total += row.amount;
            store.insert(home, line_key(at.district, id, number), row)?;
        }
        let taxes = WHOLE_RATE + warehouse_tax + district_tax;
        black_box(total * (WHOLE_RATE - discount) * taxes / (WHOLE_RATE * WHOLE_RATE));
        Ok(())
    }

    /// Takes one line's goods from the stock.
    fn supply<S: Store>(
        &self,
        store: &mut S,
        at: &Request,
        line: &Line,
    ) -> Result<OrderLine, S::Error> {
        let item = self.item(line)?;
        let mut stock = store.edit::<Stock>(line.supplier, line.item)?;
        let refill = if stock.quantity < line.quantity + 10 {
            91
        } else {
            0
        };
        let left = stock.quantity + refill - line.quantity;
        *stock.field(|row| &mut row.quantity) = left;
        *stock.field(|row| &mut row.ytd) += line.quantity;
        *stock.field(|row| &mut row.order_count) += 1;
        if line.supplier != at.warehouse {
            *stock.field(|row| &mut row.remote_count) += 1;
        }
        let brand = item.data.contains(ORIGINAL) && stock.data.contains(ORIGINAL);
        black_box((item.name.as_str(), brand));
        Ok(OrderLine {
            item: line.item,
            supplier: line.supplier,
            delivery_date: None,
            quantity: line.quantity,
            amount: item.price * Cents::from(line.quantity),
            district_info: stock.district_info[at.district as usize],
        })
    }

    fn payment<S: Store>(
        &self,
        store: &mut S,
        at: &Request,
        payment: &Payment,
    ) -> Result<(), S::Error> {
        let amount = payment.amount;
        let mut data = String::with_capacity(24);
        {
            let mut warehouse = store.edit::<Warehouse>(at.warehouse, 0)?;
            *warehouse.field(|row| &mut row.ytd) += amount;
            data.extend([&warehouse.name, "    "]);
            black_box(&warehouse.address);
        }
        let serial = {
            let mut district = store.edit::<District>(at.warehouse, at.district)?;
            *district.field(|row| &mut row.ytd) += amount;
            *district.field(|row| &mut row.next_history) += 1;
            data.push_str(&district.name);
            black_box(&district.address);
            district.next_history - 1
        };
        let history = History {
            customer_warehouse: payment.customer_warehouse,
            customer_district: payment.customer_district,
            customer: self.payer(payment),
            date: at.date,
            amount,
            data,
        };
        {
            let (id, district) = (history.customer, history.customer_district);
            let index = self.scale.customer_index(district, id);
            let mut customer = store.edit::<Customer>(payment.customer_warehouse, index)?;
            *customer.field(|row| &mut row.balance) -= amount;
            *customer.field(|row| &mut row.ytd_payment) += amount;
            *customer.field(|row| &mut row.payment_count) += 1;
            if customer.credit == *b"BC" {
                let note = format!(
                    "{id} {district} {} {} {} {amount} ",
                    payment.customer_warehouse, at.district, at.warehouse
                );
                let data = customer.field(|row| &mut row.data);
                data.truncate(CUSTOMER_DATA_MAX - note.len());
                data.insert_str(0, &note);
            }
            black_box(&*customer);
        }
        store.insert(at.warehouse, key(at.district, serial), history)
    }

    fn order_status<S: Store>(
        &self,
        store: &mut S,
        at: &Request,
        customer: &Selector,
    ) -> Result<(), S::Error> {
        let (home, district) = (at.warehouse, at.district);
        let customer = self.catalog.customer(home, district, customer);
        let index = self.scale.customer_index(district, customer);
        let id = store.read(home, index, |row: &Customer| black_box(row).latest_order)?;
        let order = store.read_entry(home, key(district, id), Order::clone)?;
        let mut line_count: u8 = 0;
        store.scan_all(home, keys(district, id..id + 1), |_, line: &OrderLine| {
            black_box((line.item, line.amount, line.delivery_date));
            line_count += 1;
        })?;
        assert!(
            (order.customer, order.line_count) == (customer, line_count),
            "OrderStatus saw part of a NewOrder"
        );
        Ok(())
    }

    fn delivery<S: Store>(&self, store: &mut S, at: &Request, carrier: u8) -> Result<(), S::Error> {
        let home = at.warehouse;
        for district in 0..DISTRICTS {
            let mut oldest: Option<u32> = None;
            store.scan(home, district_keys(district), |key, _: &NewOrder| {
                oldest = Some(serial_of(key));
                ControlFlow::Break(())
            })?;
            let Some(id) = oldest else { continue };
            store.delete::<NewOrder>(home, key(district, id))?;
            let (customer, line_count) = {
                let mut order = store.edit_entry::<Order>(home, key(district, id))?;
                *order.field(|row| &mut row.carrier) = Some(carrier);
                (order.customer, order.line_count)
            };
            let mut total: Cents = 0;
            for number in 0..line_count {
                let key = line_key(district, id, number);
                let mut line = store.edit_entry::<OrderLine>(home, key)?;
                *line.field(|row| &mut row.delivery_date) = Some(at.date);
                total += line.amount;
            }
            let index = self.scale.customer_index(district, customer);
            let mut customer = store.edit::<Customer>(home, index)?;
            *customer.field(|row| &mut row.balance) += total;
            *customer.field(|row| &mut row.delivery_count) += 1;
        }
        Ok(())
    }
}

fn stock_level<S: Store>(store: &mut S, at: &Request, threshold: u32) -> Result<(), S::Error> {
    let next = store.read(at.warehouse, at.district, |row: &District| row.next_order)?;
    let recent = keys(at.district, next.saturating_sub(RECENT_ORDERS)..next);
    let mut items: Vec<u32> = Vec::with_capacity(15 * RECENT_ORDERS as usize);
    store.scan_all(at.warehouse, recent, |_, line: &OrderLine| {
        items.push(line.item);
    })?;
    items.sort_unstable();
    items.dedup();
    let mut low: u32 = 0;
    for item in items {
        low += store.read(at.warehouse, item, |row: &Stock| {
            u32::from(row.quantity < threshold)
        })?;
    }
    black_box(low);
    Ok(())
}
