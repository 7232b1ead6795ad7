//! The initial database of clause 4.3.

use std::collections::HashMap;

use keylane::RandomState;

use super::Scale;
use super::requests::Selector;
use super::schema::{
    Address, Cents, Customer, DISTRICTS, District, History, Item, NewOrder, ORIGINAL, Order,
    OrderLine, Stock, Warehouse, key, line_key,
};
use super::store::{Layout, Load, Row, Tables};
use crate::oltp::random::Random;

/// What each customer has paid at the start.
pub(super) const FIRST_PAYMENT: Cents = 1_000;
/// Clause 2.1.6.1 wants it between 65 and 119 away from the constant of the run.
const LAST_NAME_CONSTANT: u32 = 157;

const SYLLABLES: [&str; 10] = [
    "BAR", "OUGHT", "ABLE", "PRI", "PRES", "ESE", "ANTI", "CALLY", "ATION", "EING",
];

/// The rows that every contender loads a copy of.
pub(super) struct Initial;

impl Layout for Initial {
    type Array<R: Row> = Vec<R>;
    type Tree<R: Row> = Vec<(u64, R)>;
}

impl Tables<Initial> {
    pub(super) fn load<L: Load>(&self) -> Tables<L> {
        Tables {
            warehouse: L::array(&self.warehouse),
            districts: L::array(&self.districts),
            customers: L::array(&self.customers),
            stock: L::array(&self.stock),
            history: L::tree(&self.history),
            new_orders: L::tree(&self.new_orders),
            orders: L::tree(&self.orders),
            order_lines: L::tree(&self.order_lines),
        }
    }
}

/// What no transaction changes.
pub(super) struct Catalog {
    pub items: Vec<Item>,
    /// For each district, the customers of each last name in order of their first names.
    by_last_name: Vec<HashMap<String, Vec<u32>, RandomState>>,
}

impl Catalog {
    pub(super) fn new(random: &mut Random, scale: Scale, initial: &[Tables<Initial>]) -> Self {
        let item = |_| Item {
            name: random.text(14..=24),
            price: random.within(100..=10_000).into(),
            data: item_data(random),
        };
        let index = |customers: &[Customer]| {
            let mut ids = Vec::from_iter(0..scale.customers);
            ids.sort_by_key(|&id| &customers[id as usize].first);
            let mut index: HashMap<String, Vec<u32>, RandomState> = HashMap::default();
            for id in ids {
                let last = customers[id as usize].last.clone();
                index.entry(last).or_default().push(id);
            }
            index
        };
        let districts = initial
            .iter()
            .flat_map(|tables| tables.customers.chunks(scale.customers as usize));
        Self {
            items: (0..scale.items).map(item).collect(),
            by_last_name: districts.map(index).collect(),
        }
    }

    /// Of several with one last name, clause 2.5.2.2 takes the middle one.
    #[inline]
    pub(super) fn customer(&self, warehouse: u32, district: u32, selector: &Selector) -> u32 {
        match selector {
            Selector::Id(id) => *id,
            Selector::LastName(name) => {
                let ids = &self.by_last_name[(warehouse * DISTRICTS + district) as usize][name];
                ids[(ids.len() - 1) / 2]
            }
        }
    }
}

/// The NURand of clause 2.1.6, over `0..limit`.
pub(super) fn non_uniform(random: &mut Random, mask: u32, constant: u32, limit: u32) -> u32 {
    ((random.within(0..=mask) | random.below(limit)) + constant) % limit
}

pub(super) fn last_name(number: u32) -> String {
    let digits = [number / 100, number / 10 % 10, number % 10];
    digits.map(|digit| SYLLABLES[digit as usize]).concat()
}

fn item_data(random: &mut Random) -> String {
    let mut data = random.text(26..=50);
    if random.percent(10) {
        let start = random.within(0..=(data.len() - ORIGINAL.len()) as u32) as usize;
        data.replace_range(start..start + ORIGINAL.len(), ORIGINAL);
    }
    data
}

fn address(random: &mut Random) -> Address {
    Address {
        street_1: random.text(10..=20),
        street_2: random.text(10..=20),
        city: random.text(10..=20),
        state: random.fixed_text(),
        zip: random.fixed_text(),
    }
}

fn stock(random: &mut Random) -> Stock {
    Stock {
        quantity: random.within(10..=100),
        district_info: std::array::from_fn(|_| random.fixed_text()),
        ytd: 0,
        order_count: 0,
        remote_count: 0,
        data: item_data(random),
    }
}

fn customer(random: &mut Random, scale: Scale, id: u32, latest_order: u32) -> Customer {
    let name = match id < scale.last_names() {
        true => id,
        false => non_uniform(random, 255, LAST_NAME_CONSTANT, scale.last_names()),
    };
    Customer {
        first: random.text(8..=16),
        middle: *b"OE",
        last: last_name(name),
        address: address(random),
        phone: random.fixed_text(),
        since: 0,
        credit: if random.percent(10) { *b"BC" } else { *b"GC" },
        credit_limit: 5_000_000,
        discount: random.within(0..=5_000).into(),
        balance: -FIRST_PAYMENT,
        ytd_payment: FIRST_PAYMENT,
        payment_count: 1,
        delivery_count: 0,
        data: random.text(300..=500),
        latest_order,
    }
}

pub(super) fn warehouse(random: &mut Random, scale: Scale, id: u32) -> Tables<Initial> {
    let warehouse = Warehouse {
        name: random.text(6..=10),
        address: address(random),
        tax: random.within(0..=2_000).into(),
        ytd: FIRST_PAYMENT * Cents::from(scale.customers * DISTRICTS),
    };
    let mut tables: Tables<Initial> = Tables {
        warehouse: vec![warehouse],
        districts: Vec::new(),
        customers: Vec::new(),
        stock: (0..scale.items).map(|_| stock(random)).collect(),
        history: Vec::new(),
        new_orders: Vec::new(),
        orders: Vec::new(),
        order_lines: Vec::new(),
    };
    for district in 0..DISTRICTS {
        tables.districts.push(District {
            name: random.text(6..=10),
            address: address(random),
            tax: random.within(0..=2_000).into(),
            ytd: FIRST_PAYMENT * Cents::from(scale.customers),
            next_order: scale.customers,
            next_history: scale.customers,
        });
        let mut buyers = Vec::from_iter(0..scale.customers);
        random.shuffle(&mut buyers);
        let mut orders = vec![0; buyers.len()];
        for (order, &buyer) in (0..).zip(&buyers) {
            orders[buyer as usize] = order;
            add_order(&mut tables, random, scale, (id, district, order), buyer);
        }
        for (buyer, order) in (0..).zip(orders) {
            tables.customers.push(customer(random, scale, buyer, order));
            let payment = History {
                customer_warehouse: id,
                customer_district: district,
                customer: buyer,
                date: 0,
                amount: FIRST_PAYMENT,
                data: random.text(12..=24),
            };
            tables.history.push((key(district, buyer), payment));
        }
    }
    tables
}

fn add_order(
    tables: &mut Tables<Initial>,
    random: &mut Random,
    scale: Scale,
    (warehouse, district, id): (u32, u32, u32),
    customer: u32,
) {
    let delivered = id < scale.delivered();
    let order = Order {
        customer,
        entry_date: 0,
        carrier: delivered.then(|| random.within(1..=10) as u8),
        line_count: random.within(5..=15) as u8,
        all_local: true,
    };
    for number in 0..order.line_count {
        let line = OrderLine {
            item: random.below(scale.items),
            supplier: warehouse,
            delivery_date: delivered.then_some(0),
            quantity: 5,
            amount: match delivered {
                true => 0,
                false => random.within(1..=999_999).into(),
            },
            district_info: random.fixed_text(),
        };
        tables
            .order_lines
            .push((line_key(district, id, number), line));
    }
    tables.orders.push((key(district, id), order));
    if !delivered {
        tables.new_orders.push((key(district, id), NewOrder));
    }
}
